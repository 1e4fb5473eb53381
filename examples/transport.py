"""Tuy's transportation problem with concave costs: on each lane, and then at each plant."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

PLANTS, TOWNS = range(5), range(16)
RANDOM = np.random.default_rng(4)
PLANT_AT, TOWN_AT = RANDOM.uniform(1, 9, (len(PLANTS), 2)), RANDOM.uniform(0, 10, (len(TOWNS), 2))
DISTANCE = np.linalg.norm(PLANT_AT[:, None] - TOWN_AT, axis=2)
DEMAND = RANDOM.integers(5, 25, len(TOWNS)).tolist()


def shipments(capacity):
    model = pyo.ConcreteModel()
    model.ship = pyo.Var(PLANTS, TOWNS, domain=pyo.NonNegativeReals)
    model.output = pyo.Var(PLANTS, bounds=(0, capacity))
    model.made = pyo.Constraint(PLANTS, rule=lambda m, p: m.output[p] == sum(m.ship[p, :]))
    model.served = pyo.Constraint(TOWNS, rule=lambda m, t: sum(m.ship[:, t]) == DEMAND[t])
    return model


def solved(model, cost):
    model.cost = pyo.Objective(expr=cost)
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def concave_lanes(capacity=60):
    """Four times the load on a lane costs twice as much."""
    model = shipments(capacity)
    return solved(model, sum(DISTANCE[lane] * pyo.sqrt(load) for lane, load in model.ship.items()))


def concave_plants(capacity=150):
    """Freight is linear, and a plant's cost grows with the root of its output."""
    model = shipments(capacity)
    freight = sum(DISTANCE[lane] * load for lane, load in model.ship.items())
    return solved(model, freight + sum(30 * pyo.sqrt(model.output[p]) for p in PLANTS))


def draw(ax, model, title):
    for (plant, town), load in model.ship.items():
        if load.value > 1e-6:
            ax.plot(
                *np.array([PLANT_AT[plant], TOWN_AT[town]]).T,
                color="#8fa6bb",
                linewidth=load.value / 7,
            )
    ax.scatter(*TOWN_AT.T, s=3 * np.array(DEMAND), color="#2a6fb0", zorder=2)
    faces = ["#d9622b" if model.output[p].value > 1e-6 else "white" for p in PLANTS]
    ax.scatter(*PLANT_AT.T, s=110, marker="s", c=faces, edgecolors="#d9622b", zorder=3)
    ax.set(title=title, aspect="equal", xticks=[], yticks=[])


def main():
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
    for ax, build, title in zip(
        axes, (concave_lanes, concave_plants), ("Concave lanes", "Concave plants"), strict=True
    ):
        model = build()
        lanes = sum(load.value > 1e-6 for load in model.ship.values())
        plants = sum(output.value > 1e-6 for output in model.output.values())
        print(f"{title}: cost {pyo.value(model.cost):.2f}, {plants} plants, {lanes} lanes")
        draw(ax, model, title)
    figure.savefig("transport.png", dpi=100)


if __name__ == "__main__":
    main()
