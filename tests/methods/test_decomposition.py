"""A few sizes over a large LP: what is recognised, the cuts, and the route by itself."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import sizing
from helpers import assert_optimum, force, solve, status
from scipy.optimize import linprog

from pyomo_revcvx.methods.decomposition import search
from pyomo_revcvx.methods.decomposition.operations import Operations
from pyomo_revcvx.methods.decomposition.split import split
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def problem_of(model):
    return formulate(model, "auto", False, Meter())[0].problem


@pytest.fixture
def alone(monkeypatch):
    force(monkeypatch, search.ROUTE)


@pytest.mark.parametrize("firm", [False, True])
@pytest.mark.parametrize("spelling", sizing.SPELLINGS)
@pytest.mark.seeds(1)
def test_each_spelling_is_recognised_and_solved(alone, spelling, firm, seed):
    model, optimum = sizing.dispatch(np.random.default_rng(seed), spelling, firm)
    assert search.ROUTE.obstacle(problem_of(model)) is None
    if optimum == math.inf:
        assert status(solve(model)) == "infeasible"
    else:
        assert_optimum(model, optimum)


@pytest.mark.seeds(3)
def test_scenarios_with_storage_that_small_sizes_make_infeasible(alone, seed):
    model, optimum = sizing.storage(np.random.default_rng(seed))
    assert split(problem_of(model)).block.max() + 1 == len(model.flow) // (3 * 7)
    assert_optimum(model, optimum)


def least_cost(found, sizes):
    problem, operating = found.problem, found.operating
    own = found.rows.within(operating).to_dense(operating.sum())
    shift = found.rows.within(found.master).activity(sizes)
    sides = np.append(found.rows.upper - shift, shift - found.rows.lower)
    finite, box = np.isfinite(sides), np.array([problem.lower, problem.upper]).T[operating]
    plan = linprog(
        problem.cost[operating], np.vstack([own, -own])[finite], sides[finite], bounds=box
    )
    return plan.fun if plan.success else math.inf


@pytest.mark.seeds(2)
def test_cuts_touch_where_they_are_made_and_hold_everywhere_else(seed):
    random = np.random.default_rng(seed)
    found = split(problem_of(sizing.storage(random)[0]))
    operations, sizes = Operations(found, 1.0, Meter()), random.uniform(0, 4, (14, 2)) ** 2 / 4
    costs = np.array([least_cost(found, each) for each in sizes])
    feasible = np.isfinite(costs)
    assert 0 < feasible.sum() < len(costs)
    for place, cost in enumerate(costs):
        cuts = operations.evaluate(sizes[place]).cuts
        heights, on_misses = sizes @ cuts.slopes.T + cuts.level, cuts.group == found.groups
        estimates, misses = heights[:, ~on_misses].sum(axis=1), heights[:, on_misses]
        assert (estimates <= costs + 1e-7).all() and (misses[feasible] <= 1e-7).all()
        if cost == math.inf:
            assert misses[place].max() > 1e-6
        else:
            assert estimates[place] == pytest.approx(cost)


def test_operations_without_a_least_cost_are_left_to_the_next_route(monkeypatch):
    monkeypatch.setattr(search, "_LARGE_LP", 0)
    monkeypatch.setattr(search, "_MANY_COLUMNS_PER_SIZE", 0)
    model, _ = sizing.dispatch(np.random.default_rng(0), "objective", firm=False)
    model.sold = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    model.rows.add(model.sold[0] - model.sold[1] <= model.made[0, 0])
    model.goal.expr -= model.sold[0]
    results = solve(model)
    assert status(results) == "unbounded"
    assert results.solver.method.startswith("decomposition, then")
