"""What feasible, whole, zero and content mean, on models whose optimum is a closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import FREE, PLUS, assert_optimum, build, solve, status

from pyomo_revcvx import SubModel
from pyomo_revcvx.modeling.formulation.formulate import eased, formulate
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.progress import Progress

MAX = pyo.maximize


def with_fixed(rule, values, box=FREE, **keywords):
    model = build(rule, box, **keywords)
    for index, at in values.items():
        model.x[index].fix(at, skip_validation=True)
    return model


@pytest.mark.parametrize(
    ("rule", "at", "expected"),
    [
        (lambda x, z: (z, 3 * x == 9e7, z >= 1), 3e7 + 2, "optimal"),
        (lambda x, z: (z, 3 * x == 9e7, z >= 1), 3e7 + 200, "infeasible"),
        (lambda x, z: (z, x**2 <= 4, z >= 1), 2 + 1e-7, "optimal"),
        (lambda x, z: (z, x**2 <= 4, z >= 1), 2 + 1e-5, "infeasible"),
        (lambda x, z: (z, 1e-8 * x**2 >= 4e-8, z >= 1), 1.9, "infeasible"),
        (lambda x, z: (z, 1e-8 * x**2 - 4e-8 >= 0, z >= 1), 0, "infeasible"),
        (lambda x, z: (z, x + z <= 5, z >= 1), 4 + 1e-7, "optimal"),
        (lambda x, z: (z, x + z <= 5, z >= 1), 4 + 1e-4, "infeasible"),
    ],
)
def test_rows_with_fixed_variables_follow_the_tolerance(rule, at, expected):
    assert status(solve(with_fixed(rule, {0: at}))) == expected


@pytest.mark.parametrize(("tolerance", "expected"), [(1e-6, "optimal"), (1e-9, "infeasible")])
def test_a_fixed_variables_bound_follows_the_tolerance(tolerance, expected):
    model = with_fixed(lambda x, z: (x + z,), {0: -2e-8}, PLUS)
    results = solve(model, feasibility_tol=tolerance)
    assert status(results) == expected
    assert ("misses x[0] by 2e-08" in results.solver.message) == (expected == "infeasible")


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: x + 1e9 * y <= 1e9 + 5,
        lambda x, y: x <= 5 + 1e17 * (1 - y),
        lambda x, y: x + 1e17 * y - 1e17 <= 5,
    ],
)
@pytest.mark.parametrize(("at", "expected"), [(5, "optimal"), (5.001, "infeasible")])
def test_a_big_m_is_no_tolerance_when_all_is_fixed(row, at, expected):
    model = with_fixed(lambda x, y: (x, row(x, y)), {0: at, 1: 1}, integer=(1,))
    assert status(solve(model)) == expected


def test_data_that_is_short_of_a_few_digits_is_feasible_within_the_tolerance():
    model = build(lambda a, b, c: (a, a + b + c == 1), (0, 0.3333333))
    results = assert_optimum(model, 1 / 3)
    assert "No point meets the rows exactly" in results.solver.message
    assert status(solve(model, feasibility_tol=1e-8)) == "infeasible"


def test_a_large_side_lets_no_item_into_a_full_knapsack():
    def rule(a, b):
        return 2 * a + b, 6_000_001 * a + 4_000_000 * b <= 10_000_000

    assert_optimum(build(rule, (0, 1), MAX, (0, 1)), 2)


@pytest.mark.parametrize("count", [3e7, 7e9, 1e11])
def test_a_large_whole_number_is_not_rounded_away(count):
    assert_optimum(build(lambda n: (n, 0.07 * n == 0.07 * count), PLUS, integer=(0,)), count)


def test_the_answer_meets_a_convex_row_to_the_last_digits():
    model = build(lambda x, y: (3 * x + y, 40 * x**2 + 7 * y**2 <= 2000), PLUS, MAX)
    assert_optimum(model, math.sqrt(2000 * (9 / 40 + 1 / 7)))
    assert model.rows[0].slack() > -1e-9


def test_a_point_that_the_final_check_rejects_closes_no_gap(monkeypatch):
    """A search that takes any point for feasible must be caught, and made to go on."""
    monkeypatch.setattr(
        Progress, "_meets", lambda self, point, _: self.confirm is None or self.confirm(point)
    )
    assert_optimum(build(lambda x, y: (x + 2 * y, x**2 + y**2 >= 4)), 2)


def test_a_warm_start_gains_nothing_by_a_miss_within_the_tolerance():
    model = build(lambda x, y: (pyo.log(x), x + y >= 2e7 + 1), [(0, 50), (0, 2e7)])
    model.x[1].value = 2e7
    assert_optimum(model, 0, warmstart=True)


@pytest.mark.parametrize("warmstart", [False, True])
@pytest.mark.parametrize("method", ["complementarity", "rectangular"])
def test_a_followers_large_cost_hides_no_small_one(warmstart, method):
    model = build(lambda x, bulk, extra: (x - extra,), [(0, 2), PLUS, (0, 50)])
    x, bulk, extra = model.x.values()
    x.value, bulk.value, extra.value = 0, 4e6, 50
    model.follower = SubModel(fixed=x)
    model.follower.goal = pyo.Objective(expr=9000 * bulk + 0.002 * extra)
    model.follower.bulk = pyo.Constraint(expr=bulk >= 4e6 + x)
    model.follower.extra = pyo.Constraint(expr=extra >= 3 * x)
    assert_optimum(model, -4, warmstart=warmstart, method=method)


@pytest.mark.parametrize(
    "quadratic",
    [
        lambda x, y: x**2 - 1e-8 * x * y,
        lambda x, y: x**2 - 2e-9 * x * y + 0.9e-18 * y**2,
        lambda x, y: x**2 - 2 * x * y + (1 - 1e-13) * y**2,
    ],
)
def test_a_faintly_indefinite_quadratic_is_not_taken_for_convex(quadratic):
    results = solve(build(lambda x, y: (quadratic(x, y),), (-1e10, 1e10)), node_limit=50)
    assert results.problem.lower_bound <= -9  # the least values are -2500, -10 and -1e7


def test_a_term_that_overflows_far_from_the_optimum():
    model = build(lambda x, y: (x, pyo.exp(pyo.exp(x)) <= y), (0, 10), MAX)
    assert_optimum(model, math.log(math.log(10)))


def test_easing_rows_leaves_the_units_alone():
    """Sides of 5e-7 once gave units so small that HiGHS's pivots took a thousand times as long."""
    model = pyo.ConcreteModel()
    model.size, model.made = pyo.Var(bounds=(0, 1000)), pyo.Var(range(30), bounds=(0, None))
    model.caps = pyo.Constraint(range(30), rule=lambda m, t: m.made[t] <= m.size)
    model.need = pyo.Constraint(expr=sum(model.made.values()) >= 3000)
    model.goal = pyo.Objective(expr=model.size**0.5 + sum(model.made.values()))
    with np.errstate(all="ignore"):
        first = formulate(model, "auto", False, Meter())[0]
        assert (eased(first, 5e-7, False, Meter())[0].unit == first.unit).all()
