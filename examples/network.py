"""Bansal and Jacobsen's problem: the most flow after widening arcs under a concave budget."""

import math

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

PLACES = {
    "source": (0, 2),
    "a": (2, 4),
    "b": (2, 2),
    "c": (2, 0),
    "d": (5, 3.4),
    "e": (5, 0.6),
    "sink": (7, 2),
}
CAPACITY = {
    ("source", "a"): 6, ("source", "b"): 2, ("source", "c"): 5, ("a", "b"): 3, ("c", "b"): 1,
    ("a", "d"): 2, ("b", "d"): 4, ("b", "e"): 3, ("c", "e"): 3, ("e", "d"): 2,
    ("d", "sink"): 5, ("e", "sink"): 7,
}  # fmt: skip
BUDGET, MOST_ADDED = 16.0, 8.0


def widening_cost(arc, added):
    return math.dist(PLACES[arc[0]], PLACES[arc[1]]) * added**0.6


def solve(budget=BUDGET):
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(list(CAPACITY), domain=pyo.NonNegativeReals)
    model.added = pyo.Var(list(CAPACITY), bounds=(0, MOST_ADDED))

    def net_inflow(node):
        return sum(model.flow[arc] * ((arc[1] == node) - (arc[0] == node)) for arc in CAPACITY)

    model.delivered = pyo.Objective(expr=net_inflow("sink"), sense=pyo.maximize)
    model.balance = pyo.Constraint(list(PLACES)[1:-1], rule=lambda _, node: net_inflow(node) == 0)
    model.room = pyo.Constraint(
        list(CAPACITY), rule=lambda m, *arc: m.flow[arc] <= CAPACITY[arc] + m.added[arc]
    )
    model.budget = pyo.Constraint(
        expr=sum(widening_cost(arc, model.added[arc]) for arc in CAPACITY) <= budget
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def draw(model):
    figure, ax = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")
    for arc, capacity in CAPACITY.items():
        start, end, added = PLACES[arc[0]], PLACES[arc[1]], model.added[arc].value
        colour = "#d9622b" if added > 1e-6 else "#8fa6bb"
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 17, "shrinkB": 17}
        ax.annotate(
            "", end, start, arrowprops={**arrow, "linewidth": 0.8 + model.flow[arc].value / 3}
        )
        label = f"{capacity} + {added:.1f}" if added > 1e-6 else str(capacity)
        middle = [(a + b) / 2 for a, b in zip(start, end, strict=True)]
        ax.text(*middle, label, ha="center", va="center", bbox={"color": "white", "pad": 1})
    ax.scatter(*zip(*PLACES.values(), strict=True), s=1100, color="#cfe3f5")
    for node, place in PLACES.items():
        ax.text(*place, node, ha="center", va="center", fontsize=9)
    ax.margins(0.1)
    ax.set_axis_off()
    ax.set_title("Capacities, with what is added in orange")
    figure.savefig("network.png", dpi=100)


def main():
    model = solve()
    print(f"Flow as built: {pyo.value(solve(0).delivered):.2f}")
    print(f"Flow after widening: {pyo.value(model.delivered):.2f}")
    for (tail, head), added in model.added.items():
        if added.value > 1e-6:
            print(f"  widen {tail} -> {head} by {added.value:.2f}")
    draw(model)


if __name__ == "__main__":
    main()
