"""Freight between many towns, where full lorries are cheaper by the tonne than part loads."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay

import pyomo_revcvx  # noqa: F401

RANDOM = np.random.default_rng(1)
PLACES = 40 * (np.array(list(np.ndindex(5, 4))) + RANDOM.uniform(-0.36, 0.36, (20, 2)))
TOWNS, LONGEST_ROAD, POWER = range(len(PLACES)), 64, 0.6
NEIGHBOURS = {
    pair
    for corners in Delaunay(PLACES).simplices.tolist()
    for pair in itertools.combinations(sorted(corners), 2)
}
ROADS = {
    road: length
    for road in sorted(NEIGHBOURS)
    if (length := math.dist(*PLACES[list(road)])) < LONGEST_ROAD
}
LANES = [*ROADS, *(road[::-1] for road in ROADS)]
#: Each of four works sends goods to every other town, in proportion to its size.
SIZE, WORKS = RANDOM.integers(1, 10, len(PLACES)), [1, 7, 12, 18]
TONNES = {(works, town): int(SIZE[town]) for works in WORKS for town in TOWNS if town != works}


def cost_of(loads, power=POWER):
    return sum(length * loads[road] ** power for road, length in ROADS.items())


def solve(power=POWER):
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(WORKS, LANES, domain=pyo.NonNegativeReals)

    @model.Constraint(list(TONNES))
    def balance(model, works, town):
        arriving, leaving = model.flow[works, :, town], model.flow[works, town, :]
        return sum(arriving) - sum(leaving) == TONNES[works, town]

    @model.Expression(list(ROADS))
    def carried(model, i, j):
        return sum(model.flow[:, i, j]) + sum(model.flow[:, j, i])

    model.cost = pyo.Objective(expr=cost_of(model.carried, power))
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def shortest_path_loads():
    lengths, loads = np.zeros((len(PLACES), len(PLACES))), dict.fromkeys(ROADS, 0)
    for road, length in ROADS.items():
        lengths[road] = length
    before = dijkstra(lengths, directed=False, return_predecessors=True)[1]
    for (works, town), tonnes in TONNES.items():
        while town != works:
            loads[tuple(sorted((town, before[works, town])))] += tonnes
            town = before[works, town]
    return loads


def draw(plans):
    figure, axes = pyplot.subplots(1, 2, figsize=(8.4, 3.6), layout="constrained")
    for ax, (title, loads) in zip(axes, plans.items(), strict=True):
        for road, load in loads.items():
            ends = PLACES[list(road)].T
            ax.plot(*ends, color="#d5dde5", linewidth=1, zorder=0)
            ax.plot(*ends, color="#d9622b", linewidth=0.7 * load**0.5, solid_capstyle="round")
        ax.scatter(*PLACES.T, s=14 * SIZE, color="#cfe3f5", edgecolor="#1f4e79", zorder=3)
        ax.scatter(*PLACES[WORKS].T, s=130, marker="s", color="#1f4e79", zorder=4)
        ax.set(title=f"{title}: {cost_of(loads):,.0f}", aspect="equal")
        ax.set_axis_off()
    figure.savefig("haulage.png", dpi=100)


def main():
    best = {road: round(load(), 6) for road, load in solve().carried.items()}
    plans = {"Shortest paths": shortest_path_loads(), "Consolidated": best}
    print(f"{len(TONNES)} shipments on {len(ROADS)} roads")
    for title, loads in plans.items():
        used = sum(load > 0 for load in loads.values())
        print(
            f"{title}: cost {cost_of(loads):,.0f}, {used} roads, {cost_of(loads, 1):,.0f} tonne-km"
        )
    draw(plans)


if __name__ == "__main__":
    main()
