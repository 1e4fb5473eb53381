"""The LP layer: warm starts, certificates, and recovery from failures."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import CLASSICAL, solve, status
from scipy.optimize import linprog

from benchmarks.families import pyomo_model
from pyomo_revcvx.lp.certificates import dual_bound
from pyomo_revcvx.lp.first_order import solve_roughly
from pyomo_revcvx.lp.highs import ModelStatus
from pyomo_revcvx.lp.outcomes import LPFailure
from pyomo_revcvx.lp.program import LinearProgram
from pyomo_revcvx.lp.tableau import tableau
from pyomo_revcvx.numerics.arrays import Rows
from pyomo_revcvx.runtime.meter import Meter

pytestmark = pytest.mark.usefixtures("quiet_numpy")
RANDOM = np.random.default_rng(0)
MATRIX, COST = RANDOM.uniform(0, 1, (40, 80)), -RANDOM.uniform(1, 2, 80)
SIDES = MATRIX.sum(axis=1) / 3
OPTIMUM = linprog(COST, MATRIX, SIDES, bounds=(0, 1)).fun


def packing(upper=1.0):
    rows = Rows.from_dense(MATRIX, -np.inf, SIDES)
    return LinearProgram(COST, rows, np.zeros(80), np.ones(80) * upper, Meter())


def test_a_warm_start_needs_a_fraction_of_the_pivots():
    warm, cold_pivots = packing(), 0
    x = warm.solve().x
    start, warm.meter.pivots = warm.warm_start(), 0
    for column in np.flatnonzero((x > 0.01) & (x < 0.99)):
        upper = np.ones(80)
        upper[column] = x[column] / 2
        warm.set_bounds(np.zeros(80), upper)
        warm.resume(start)
        cold = packing(upper)
        assert warm.solve().bound == pytest.approx(cold.solve().bound)
        cold_pivots += cold.meter.pivots
    assert 0 < warm.meter.pivots < cold_pivots / 4


def test_any_multipliers_give_a_valid_bound():
    lp = packing()
    best = lp.solve()
    assert best.bound == pytest.approx(OPTIMUM)
    for size in (1e-6, 1e-2, 1):
        duals = best.duals + size * RANDOM.normal(size=40)
        assert dual_bound(COST, lp.rows, lp.lower, lp.upper, duals)[0] <= OPTIMUM + 1e-9


def test_the_interior_point_and_rough_solves_agree():
    lp = packing()
    bound, _ = solve_roughly(COST, lp.rows, lp.lower, lp.upper, lp.meter)
    assert OPTIMUM - 0.1 < bound <= OPTIMUM + 1e-9
    lp.prefer_interior_point()
    lp.highs.setOptionValue("simplex_iteration_limit", 1)
    assert lp.solve().bound == pytest.approx(OPTIMUM)
    assert lp.meter.pivots == 1


def test_tableau_edges_stay_in_the_polyhedron_and_cost_more():
    lp = packing()
    lp.solve()
    table = tableau(lp)
    ends = (table.point + table.ratios.min(axis=1, keepdims=True) * table.directions)[:, :80]
    assert len(ends) == 80
    assert (ends @ MATRIX.T <= SIDES + 1e-9).all()
    assert (ends @ COST >= OPTIMUM - 1e-9).all()
    assert table.coordinates @ table.directions[:, :80].T == pytest.approx(np.eye(80), abs=1e-9)


def inject(monkeypatch, failing, claim=ModelStatus.kUnknown):
    """Make HiGHS claim `claim` on the runs for which `failing(number)` holds."""
    run, numbers = LinearProgram.run, itertools.count()

    def faulty(lp, cutoff):
        honest = run(lp, cutoff)
        return claim if failing(next(numbers)) else honest

    monkeypatch.setattr(LinearProgram, "run", faulty)


@pytest.mark.parametrize(
    "claim", [ModelStatus.kUnknown, ModelStatus.kInfeasible, ModelStatus.kUnbounded]
)
def test_a_failed_or_false_warm_start_is_retried_cold(claim, monkeypatch):
    inject(monkeypatch, lambda number: number == 0, claim)
    assert packing().solve().bound == pytest.approx(OPTIMUM)


def test_an_lp_that_always_fails_raises(monkeypatch):
    inject(monkeypatch, lambda number: True)
    with pytest.raises(LPFailure):
        packing().solve()


@pytest.mark.parametrize("method", CLASSICAL)
@pytest.mark.parametrize("claim", [ModelStatus.kUnknown, ModelStatus.kInfeasible])
def test_frequent_failures_do_not_change_the_answer(method, claim, monkeypatch):
    model = pyomo_model("lowrank", (12, 6, 2), 1)
    optimum = solve(model).problem.lower_bound
    inject(monkeypatch, lambda number: number % 3 == 0, claim)
    results = solve(model, method=method)
    assert status(results) == "optimal"
    assert results.problem.lower_bound == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("working_runs", [0, 1, 5])
@pytest.mark.parametrize(
    ("family", "sizes"), [("budget", (25, 8)), ("lowrank", (30, 10, 4)), ("bilevel", (12, 12, 12))]
)
def test_nodes_that_cannot_be_solved_leave_the_gap_open(family, sizes, working_runs, monkeypatch):
    model = pyomo_model(family, sizes, 2)
    optimum = solve(model).problem
    inject(monkeypatch, lambda number: number >= working_runs)
    results = solve(model)
    assert status(results) == "other"
    assert "Not proved" in results.solver.termination_message
    assert results.problem.lower_bound <= optimum.upper_bound
    assert results.problem.upper_bound >= optimum.lower_bound


def test_a_pickled_lp_resumes_from_a_pickled_basis():
    random = np.random.default_rng(0)
    rows = Rows.from_dense(random.random((8, 20)), -np.inf, 3.0)
    lp = LinearProgram(-random.random(20), rows, np.zeros(20), np.ones(20), Meter())
    bound = lp.solve().bound
    copy, start = pickle.loads(pickle.dumps((lp, lp.warm_start())))
    copy.resume(start)
    assert copy.solve().bound == pytest.approx(bound)
    assert copy.meter.pivots == lp.meter.pivots > 0
