"""Hillestad's budget with economies of scale: the best value for every budget.

Also shows what iterated linearisation and a five-segment approximation lose.
"""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

PROJECTS, LARGEST, BUDGET = range(10), 10.0, 45.0
RANDOM = np.random.default_rng(7)
RATE = RANDOM.uniform(3, 8, len(PROJECTS)).round(1)
VALUE = (RATE * RANDOM.uniform(0.8, 1.2, len(PROJECTS))).round(1)
STAFF = RANDOM.uniform(0, 3, (4, len(PROJECTS))).round(1)
STAFF_LIMIT = 30.0


def spending(sizes):
    """Twice the size costs 1.5 times as much."""
    return sum(RATE[p] * sizes[p] ** 0.6 for p in PROJECTS)


def without_budget():
    model = pyo.ConcreteModel()
    model.size = pyo.Var(PROJECTS, bounds=(0, LARGEST))
    model.benefit = pyo.Objective(
        expr=sum(VALUE[p] * model.size[p] for p in PROJECTS), sense=pyo.maximize
    )
    model.staff = pyo.Constraint(
        range(len(STAFF)),
        rule=lambda m, s: sum(STAFF[s, p] * m.size[p] for p in PROJECTS) <= STAFF_LIMIT,
    )
    return model


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return np.array([model.size[p].value for p in PROJECTS])


def exact(budget):
    model = without_budget()
    model.budget = pyo.Constraint(expr=spending(model.size) <= budget)
    return solved(model)


def linearised(budget):
    """Spread the budget evenly, replace the cost by its tangent there, solve, and repeat."""
    sizes = np.full(len(PROJECTS), (budget / RATE.sum()) ** (1 / 0.6))
    for _ in range(15):
        model, at = without_budget(), sizes.clip(1e-9)
        slopes = 0.6 * RATE * at**-0.4
        tangent = spending(at) + sum(slopes[p] * (model.size[p] - at[p]) for p in PROJECTS)
        model.budget = pyo.Constraint(expr=tangent <= budget * (1 + 1e-9))
        sizes = solved(model)
    return sizes


def five_segments(budget):
    """The chords lie below the true cost, so this plan may overspend."""
    model, points = without_budget(), np.linspace(0, LARGEST, 6).tolist()
    model.cost = pyo.Var(PROJECTS)
    model.curve = pyo.Piecewise(
        PROJECTS, model.cost, model.size, pw_pts=points, pw_constr_type="EQ", pw_repn="INC",
        f_rule=lambda _, p, size: RATE[p] * size**0.6,
    )  # fmt: skip
    model.budget = pyo.Constraint(expr=pyo.quicksum(model.cost.values()) <= budget)
    return solved(model).clip(0)


def within_budget(sizes, budget):
    """Shrink a plan evenly until it can be paid for."""
    return sizes * min(1.0, budget / spending(sizes)) ** (1 / 0.6)


def compare(budget):
    """The value of each approach, and how much the approximation would overspend."""
    rough = five_segments(budget)
    plans = exact(budget), linearised(budget), within_budget(rough, budget)
    return [VALUE @ plan for plan in plans], spending(rough) / budget - 1


def main():
    (best, local, segments), overspent = compare(BUDGET)
    print(f"Exact optimum:          {best:.1f}")
    print(f"Iterated linearisation: {local:.1f}, {1 - local / best:.1%} less")
    print(f"Five segments:          overspends by {overspent:.1%}")
    print(f"  shrunk to the budget: {segments:.1f}, {1 - segments / best:.1%} less")
    budgets = np.linspace(10, 75, 14)
    curves = np.array([compare(budget)[0] for budget in budgets]).T
    figure, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
    labels = "exact", "iterated linearisation", "five segments, shrunk to the budget"
    for curve, label, style in zip(curves, labels, ("-o", "--", ":"), strict=True):
        ax.plot(budgets, curve, style, label=label, markersize=3)
    ax.set(xlabel="budget", ylabel="value")
    ax.legend(frameon=False)
    figure.savefig("budget.png", dpi=100)


if __name__ == "__main__":
    main()
