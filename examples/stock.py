"""Where a maker of bicycles should hold safety stock, and what a shorter promise costs."""

import math
from functools import cache

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

#: Each stage's days, the value that it adds to a unit, and its suppliers.
STAGES = {
    "cells": (45, 170, []),
    "boards": (30, 45, []),
    "magnets": (50, 30, []),
    "gears": (21, 110, []),
    "tubes": (28, 60, []),
    "rims": (12, 40, []),
    "battery": (6, 90, ["cells", "boards"]),
    "motor": (9, 160, ["boards", "magnets"]),
    "frame": (10, 120, ["tubes"]),
    "wheels": (4, 50, ["rims"]),
    "cargo bike": (5, 600, ["battery", "motor", "gears", "frame", "wheels"]),
    "e-bike": (3, 200, ["battery", "motor", "gears", "frame", "wheels"]),
    "city bike": (2, 80, ["gears", "frame", "wheels"]),
    "fleets": (2, 30, ["cargo bike"]),
    "export": (14, 110, ["e-bike"]),
    "web shop": (2, 60, ["e-bike"]),
    "dealers": (4, 30, ["city bike"]),
}
#: The standard deviation of each market's daily demand.
MARKETS = {"fleets": 4, "export": 9, "web shop": 12, "dealers": 25}
ARCS = [(supplier, stage) for stage, (*_, suppliers) in STAGES.items() for supplier in suppliers]
#: Stock covers 95% of demands, and costs a quarter of its value each year.
SAFETY, HOLDING = 1.645, 0.25
PROMISES, DRAWN = (0, 3, 7, 14, 21, 28), 14


@cache
def value(stage):
    return STAGES[stage][1] + sum(map(value, STAGES[stage][2]))


@cache
def variance(stage):
    return MARKETS.get(stage, 0) ** 2 + sum(variance(j) for i, j in ARCS if i == stage)


def weight(stage):
    """The yearly cost of the stock that covers one day."""
    return HOLDING * value(stage) * SAFETY * math.sqrt(variance(stage))


def solve(promise):
    """Graves and Willems's model: a stage's stock covers the days that it cannot pass on."""
    model = pyo.ConcreteModel()
    model.waits = pyo.Var(list(STAGES), domain=pyo.NonNegativeReals)
    model.quotes = pyo.Var(list(STAGES), domain=pyo.NonNegativeReals)
    model.days = pyo.Var(list(STAGES), domain=pyo.NonNegativeReals)
    model.covered = pyo.Constraint(
        list(STAGES), rule=lambda m, j: m.days[j] == m.waits[j] + STAGES[j][0] - m.quotes[j]
    )
    model.supplied = pyo.Constraint(ARCS, rule=lambda m, i, j: m.waits[j] >= m.quotes[i])
    model.promised = pyo.Constraint(list(MARKETS), rule=lambda m, j: m.quotes[j] <= promise)
    model.cost = pyo.Objective(expr=sum(weight(j) * pyo.sqrt(model.days[j]) for j in STAGES))
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def tier(stage):
    return min((tier(j) - 1 for i, j in ARCS if i == stage), default=3)


def draw_chain(ax, model):
    at = {}
    for x in range(4):
        stages = [stage for stage in STAGES if tier(stage) == x]
        at |= {stage: (x, -(n + 0.5) / len(stages)) for n, stage in enumerate(stages)}
    for arc in ARCS:
        ax.plot(*zip(*map(at.get, arc), strict=True), color="#8fa6bb", linewidth=1)
    for stage, place in at.items():
        days = round(model.days[stage].value)
        box = {"boxstyle": "round", "fc": "#f6c9b0" if days else "white", "ec": "#2a6fb0"}
        text = f"{stage}\n{days} days" if days else stage
        ax.text(*place, text, ha="center", va="center", fontsize=9, bbox=box)
    ax.set(title=f"Stock for a promise of {DRAWN} days", xlim=(-0.3, 3.3), ylim=(-1, 0))
    ax.axis("off")


def main():
    plans = {promise: solve(promise) for promise in PROMISES}
    costs = [pyo.value(model.cost) / 1000 for model in plans.values()]
    for (promise, model), cost in zip(plans.items(), costs, strict=True):
        holders = sum(days.value > 0.5 for days in model.days.values())
        print(f"A promise of {promise:2} days costs {cost:3.0f},000 a year: {holders} stocks")
    figure, (chain, curve) = pyplot.subplots(
        1, 2, figsize=(9.5, 4.2), width_ratios=(2, 1), layout="constrained"
    )
    draw_chain(chain, plans[DRAWN])
    curve.plot(PROMISES, costs, "o-", color="#2a6fb0")
    curve.set(xlabel="promise to customers, days", ylabel="thousands a year", ylim=(0, None))
    curve.set_title("The cost of safety stock")
    figure.savefig("stock.png", dpi=100)


if __name__ == "__main__":
    main()
