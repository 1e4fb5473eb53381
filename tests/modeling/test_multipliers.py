"""Duals and reduced costs, against finite differences of the optimum."""

import pyomo.environ as pyo
import pytest
from bilevel_models import textbook
from helpers import FREE, PLUS, build, solve, status
from pyomo.environ import sqrt

MAX = pyo.maximize
MODELS = {
    "budget": (lambda x, y: (3 * x + y, 4 * sqrt(x) + 3 * y**0.6 <= 14, x - y <= 7), (0, 6), MAX),
    "unused root": (lambda x, y: (x + y, 4 * sqrt(x) + 9 * sqrt(y) <= 10), (0, 20), MAX),
    "norm": (lambda x, y: (x + 2 * y, sqrt(x**2 + y**2) >= 3, x - y <= 1), (0, 5)),
    "product": (lambda x, y: (2 * x + y, x * y <= 2), (0.1, 3), MAX),
    "defined cost": (lambda t, x, y: (t + y, t == 2 * sqrt(x), x + y >= 12), [FREE, (0, 9), PLUS]),
    "convex": (lambda x, y: (x + 2 * y, x**2 + y**2 <= 4, x >= 0.1), (0, 3), MAX),
    "convex cost": (lambda x, y: (x**2 + 2 * y**2, x + y == 3), FREE),
    "at a kink": (lambda x, y: (3 * abs(x - 1) + y, x + y >= 3), (0, 9)),
    "at a concave kink": (lambda x, y: (y - abs(x - 1) + 3 * x, x >= 1, y >= 1), (0, 9)),
    "integer": (lambda x, y: (3 * x + y, x + sqrt(y) <= 3.5), [(0, 2), (0, 4)], MAX, (0,)),
}
STEP = 1e-3


def optimum(model):
    assert status(solve(model, rel_gap=1e-9, abs_gap=0)) == "optimal"
    return pyo.value(model.goal)


def with_suffixes(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert status(solve(model)) == "optimal"
    return model


@pytest.mark.parametrize("name", [name for name in MODELS if name != "at a concave kink"])
def test_a_dual_is_the_worth_of_a_higher_bound(name):
    model = with_suffixes(build(*MODELS[name]))
    for index in model.rows:
        values = []
        for step in (-STEP, STEP):
            moved = build(*MODELS[name])
            lower, body, upper = moved.rows[index].to_bounded_expression()
            sides = [None if side is None else side + step for side in (lower, upper)]
            moved.rows[index] = (sides[0], body, sides[1])
            values.append(optimum(moved))
        slope = (values[1] - values[0]) / (2 * STEP)
        assert model.dual[model.rows[index]] == pytest.approx(slope, rel=2e-3, abs=1e-5)


def test_at_a_concave_kink_the_dual_is_that_of_one_side():
    model = with_suffixes(build(*MODELS["at a concave kink"]))
    assert round(model.dual[model.rows[0]], 6) in (2, 4)


@pytest.mark.parametrize("name", ["budget", "product"])
def test_a_reduced_cost_is_the_worth_of_a_higher_bound(name):
    model, moved = with_suffixes(build(*MODELS[name])), build(*MODELS[name])
    moved.x[0].setub(moved.x[0].ub + STEP / 10)
    slope = (optimum(moved) - pyo.value(model.goal)) / (STEP / 10)
    assert slope > 0.1
    assert (model.rc[model.x[0]], model.rc[model.x[1]]) == pytest.approx((slope, 0), rel=1e-3)


def test_a_vertical_slope_has_no_reduced_cost():
    model = with_suffixes(build(*MODELS["unused root"]))
    assert model.x[1] not in model.rc


def test_where_there_are_none_the_solve_still_succeeds():
    assert not with_suffixes(textbook()).dual


@pytest.mark.parametrize("curved", [False, True])
def test_a_row_with_a_little_slack_in_millions_has_no_dual(curved):
    def rule(x, y):
        return 3 * x + y, x + (y**2 if curved else y) <= 8e6 + 4, x <= 8e6, y <= 1

    model = with_suffixes(build(rule, PLUS, MAX))
    assert [model.dual[row] for row in model.rows.values()] == pytest.approx([0, 3, 1])


def test_a_solve_with_no_point_leaves_no_old_multipliers():
    model = with_suffixes(build(*MODELS["budget"]))
    model.too_much = pyo.Constraint(expr=model.x[0] >= 7)
    assert model.dual and model.rc
    assert status(solve(model)) == "infeasible"
    assert not model.dual and not model.rc
