"""Range reduction against a fine grid: it keeps every feasible point below the cutoff."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve
from random_problems import dot

from benchmarks.families import pyomo_model
from pyomo_revcvx.lp.penalties import Watch
from pyomo_revcvx.methods.boxes import basics
from pyomo_revcvx.methods.boxes.bounding import Box
from pyomo_revcvx.methods.boxes.rectangular import box_search
from pyomo_revcvx.methods.boxes.reduction import by_prices
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.problem import Settings
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.progress import Progress

pytestmark = pytest.mark.usefixtures("quiet_numpy")
SHARES = np.stack(np.meshgrid(*[np.linspace(0, 1, 33)] * 3), axis=-1).reshape(-1, 3)


def three_roots(random, budgets, concave_cost):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    x = list(model.x.values())

    def roots():
        return dot(random.uniform(0.5, 2, 3), [each ** random.uniform(0.3, 0.8) for each in x])

    model.goal = pyo.Objective(expr=concave_cost * roots() - dot(random.uniform(2, 3, 3), x))
    model.rows = pyo.ConstraintList()
    for _ in range(2):
        model.rows.add(dot(random.uniform(-0.3, 1, 3), x) <= random.uniform(0.4, 1))
    for _ in range(budgets):
        model.rows.add(roots() <= random.uniform(1.5, 2.5))
    return formulate(model, "rectangular", False, Meter())[0].problem


def narrowed_ranges(seed, budgets, concave_cost):
    """Checks several boxes and cutoffs, and counts the basic columns whose range was cut."""
    random = np.random.default_rng(seed)
    problem = three_roots(random, budgets, concave_cost)
    bounds = box_search(problem, Progress(problem, Settings(), Meter(), None)).bounds
    widths = problem.upper - problem.lower
    cuts = random.uniform(0, 0.3, (6, 2, 3)) * (random.random((6, 2, 3)) < 0.4) * widths
    boxes = [Box(-np.inf, problem.lower + low, problem.upper - high) for low, high in cuts]
    relaxed, narrowed = bounds.relax(boxes, Watch(np.ones(3), 3))[0], 0
    for index in range(len(relaxed.boxes)):
        one = relaxed.select(np.arange(len(relaxed.boxes)) == index)
        points = one.lower + SHARES * (one.upper - one.lower)
        values, shortfall = problem.evaluate(points, problem.reverse.values(points))
        feasible = (shortfall <= 0).all(axis=1) & (problem.rows.violation(points) <= 0).all(axis=1)
        points, values = points[feasible], values[feasible]
        for cutoff in np.sort(values)[[0, 3, 30, 300]] + 1e-9 if len(values) > 300 else ():
            reduced, better = by_prices(problem, one, cutoff), points[values < cutoff]
            inside = (reduced.lower - 1e-9 <= better) & (better <= reduced.upper + 1e-9)
            assert inside.all(), "a better point was removed"
            if one.tableau is not None:
                kept = (reduced.upper - reduced.lower) / (one.upper - one.lower)
                narrowed += (kept[0, one.tableau.column] < 0.9).sum()
    return narrowed


@pytest.mark.parametrize(("budgets", "concave_cost"), [(0, 1), (1, 0), (2, 0), (1, 0.3)])
@pytest.mark.seeds(2)
def test_better_points_stay(seed, budgets, concave_cost):
    assert sum(narrowed_ranges(8 * seed + case, budgets, concave_cost) for case in range(8)) > 0


def test_a_budgets_slack_must_not_be_paid_for_twice(monkeypatch):
    drifts = basics._drifts
    monkeypatch.setattr(basics, "_drifts", lambda *args: 0 * drifts(*args))
    with pytest.raises(AssertionError, match="better point"):
        for seed in range(16):
            narrowed_ranges(seed, 1, 0)


@pytest.mark.usefixtures("quiet_numpy")
def test_penalties_wait_for_a_cutoff_and_grow_rarer_until_they_pay():
    problem = formulate(pyomo_model("budget", (4, 2), 1), "auto", False, Meter())[0].problem
    progress, tries = Progress(problem, Settings(), Meter()), []
    watcher = basics.Watcher(np.ones(4, bool), progress)
    for batch in range(34):
        progress.cutoff = 0.0 if batch >= 3 else np.inf
        tries += [batch] if watcher.next_watch() else []
        progress.meter.work += 1e4
        watcher.note(removed=3.0 * (len(tries) == 4), boxes=2)
    assert tries == [3, 7, 14, 24, 25, 29]


@pytest.mark.parametrize("capacity", [None, 1e18])
@pytest.mark.seeds(6)
def test_flows_that_may_circle_without_end(seed, capacity):
    """An optimal flow has no cycle, so it is the same with no capacity as with the total demand."""
    model = pyomo_model("pipes", (14, 7), seed)
    best = solve(model).problem.upper_bound
    for flow in model.component_data_objects(pyo.Var):
        flow.setub(capacity)
    problem = solve(model, method="rectangular", node_limit=150).problem
    assert problem.lower_bound <= best * (1 + 1e-6)
