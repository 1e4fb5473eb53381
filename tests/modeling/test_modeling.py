"""What is read, however it is written. Each optimum is a closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import CLASSICAL, FREE, PLUS, assert_optimum, build, solve, status
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.environ import exp, log, log10, sqrt
from pyomo.gdp import Disjunction

from pyomo_revcvx import explain

MAX, E = pyo.maximize, math.e
ONE_FUNCTION = {
    "x*x": (1.5, lambda x, y: (x + 3 * y, x * x + y**2.0 >= 2.25)),
    "both sides": (1.5, lambda x, y: (x + 3 * y, 2.25 - y**2 <= x**2)),
    "multiplied out": (1, lambda x, y: (x + 3 * y, x * x + 4 * x * y + 4 * y * y >= 1)),
    "cube": (2, lambda x, y: (x + 3 * y, x * x * x + y**3 >= 8)),
    "odd power of a negative": (-3, lambda x: (x, x**3 <= -8), (-3, 0)),
    "no budget at all": (
        0.1,
        lambda x, y, z: (
            z - x - y,
            x**0.2 + y**0.3 <= 0,
            0.3 * z - 0.7 * x >= 0.03,
            x + 0.9 * y <= z,
        ),
    ),
    "root": (4, lambda x, y: (x + y, x**0.5 + y**0.5 <= 2), (0, 9), MAX),
    "exp": (math.log(4), lambda x, y: (x + 2 * y, exp(x) + exp(y) >= 5)),
    "power of a number": (2, lambda x, y: (x + 2 * y, 2**x + 2**y >= 5)),
    "product of exponentials": (2, lambda x, y: (x + 2 * y, exp(x) * 2**y >= E**2)),
    "cosh": (math.acosh(2), lambda x: (x, pyo.cosh(x) >= 2)),
    "log": (E - 1, lambda x, y: (x + y, log(1 + x) + log(1 + y) <= 1), (0, 3), MAX),
    "log10": (9, lambda x, y: (x + y, log10(1 + x) + y <= 1), (0, 20), MAX),
    "abs": (2.5, lambda x: (x, abs(x - 1) >= 1.5)),
    "max": (2, lambda x, y: (3 * x + 2 * y, MaxExpression((x, y)) >= 1)),
    "min": (7, lambda x, y: (x + 2 * y, MinExpression((x, y)) <= 1), (0, 3), MAX),
    "norm": (2, lambda x, y: (x + 2 * y, sqrt(x**2 + y**2) + x >= 4)),
    "multiplied-out norm": (3, lambda x: (x, sqrt(x * x - 2 * x + 1) + x >= 5)),
    "p-norm": (1, lambda x, y: (x + 2 * y, (x**3 + y**3) ** (1 / 3) + x >= 2)),
    "log-sum-exp": (math.log(E**2 - 1), lambda x, y: (x + 2 * y, log(exp(x) + exp(y)) - y >= 2)),
    "x log x": (E, lambda x: (x, x * log(x) >= E), (0.5, 5)),
    "reciprocal": (0.5, lambda x: (x, 1 / x >= 2), (0, 3), MAX),
    "saturation": (3, lambda x, y: (x + y, x / (1 + x) + y / (1 + y) <= 0.75), (0, 9), MAX),
    "square over linear": (3, lambda x, y: (x + y, x**2 / y >= 4), (1, 5)),
    "product": (3.25, lambda x, y: (x + y, x * y <= 0.75), (0, 3), MAX),
    "zero product": (6, lambda x, y: (x + 2 * y, x * y <= 0), (0, 3), MAX),
    "increasing returns": (5, lambda x, y: (x + y, x * y**1.5 <= 4), (1, 4), MAX),
    "cobb-douglas": (5, lambda x, y: (x + y, x**0.5 * y**0.5 + x <= 3), (1, 4), MAX),
    "root of a root": (16, lambda x: (x, sqrt(sqrt(x)) + x / 16 <= 3), (0, 99), MAX),
    "second derivative": (2, lambda x: (x, x**4 - x**2 >= 12), (1, 3)),
    "x exp x": (1, lambda x: (x, x * exp(x) >= E)),
    "range from the rows": (
        2,
        lambda x, y: (x, (x - y) ** 3 >= 8, x >= y, y + x >= 2 * x - 3),
        (0, 3),
    ),
    "implicit domain": (1, lambda x, y: (x + sqrt(x - y), y >= 1)),
    "concave cost": (12, lambda x, y: (4 * sqrt(x) + 2 * y, x + y >= 9), (0, 20)),
    "convex gain": (10, lambda x, y: ((x - 1) ** 2 + 2 * y,), (0, 3), MAX),
    "cost variable": (12, lambda t, x, y: (t, t == 4 * sqrt(x) + 2 * y, x + y >= 9), PLUS),
    "cost above a term": (12, lambda t, x, y: (t + 2 * y, t >= 4 * sqrt(x), x + y >= 9), PLUS),
    "chain": (
        12,
        lambda t, a, b, x, y: (t, t == a + b, a == 4 * sqrt(x), b == 5 * y**0.5, x + y >= 9),
        PLUS,
    ),
    "chain into a budget": (
        9,
        lambda t, a, x, y: (x + y, t <= 12, t == a + 2 * y, a == 4 * sqrt(x)),
        PLUS,
        MAX,
    ),
    "nested definitions": (2, lambda t, a, x: (t, t == sqrt(a), a == sqrt(x), x >= 16), PLUS),
}
OTHERS = {
    "linear": (2, lambda x, y: (x + 3 * y, x + y >= 2)),
    "convex": (3 * 2**0.5, lambda x, y: (x + y, x**2 + y**2 <= 9), (0, 3), MAX),
    "convex cost, free": (2, lambda x, y: (x**2 + y**2, x + y == 2), FREE),
    "no interior": (1, lambda x, y: (x + y, x**2 + abs(y) <= 1, x >= 1)),
    "entropy": (-math.log(2), lambda x, y: (x * log(x) + y * log(y), x + y == 1)),
    "product above": (4, lambda x, y: (x + y, x * y >= 4), PLUS),
    "cone": (5, lambda t, x, y: (t, sqrt(x**2 + y**2) <= t, x >= 3, y >= 4), FREE),
    "ring": (2, lambda x, y: (x + 3 * y, pyo.inequality(4, x**2 + y**2, 9))),
    "both curvatures": (-1, lambda x, y: ((x - 1) ** 2 - (y - 1) ** 2,), (0, 2)),
    "two holes": (3, lambda x: (x, (x - 0.5) ** 2 >= 1, (x - 2) ** 2 >= 1), (0, 5)),
    "cost and budget": (6, lambda x, y: (sqrt(x) + y, x + y >= 8, sqrt(x) <= 2), (0, 9)),
    "integers": (3, lambda x, y: (x + 2 * y, x**2 + y**2 >= 5), (0, 9), pyo.minimize, (0, 1)),
    "ratio": (4, lambda x, y: (x + y, x / (x + y) <= 0.25), (0, 3), MAX),
    "noise for a bound": (1, lambda x, y: (x, abs(x - y) <= 0.1 + 0.2 - 0.3, y >= 1)),
    "steep convex cost": (1, lambda x: (exp((x - 5) ** 4),), (0, 9)),
    "milp": (7, lambda x, y: (3 * x + 4 * y, 2 * x + 3 * y <= 5.5), PLUS, MAX, (0, 1)),
}


@pytest.mark.parametrize("method", ["auto", *CLASSICAL])
@pytest.mark.parametrize("name", ONE_FUNCTION)
def test_one_reverse_convex_function(name, method):
    expected, *model = ONE_FUNCTION[name]
    assert_optimum(build(*model), expected, method=method)


@pytest.mark.parametrize("name", OTHERS)
def test_convex_integer_and_several(name):
    expected, *model = OTHERS[name]
    assert_optimum(build(*model), expected)


@pytest.mark.parametrize("method", ["auto", *CLASSICAL])
@pytest.mark.parametrize(
    ("expected", "model"),
    [
        ("infeasible", (lambda x, y: (x, x**2 + y**2 >= 18.01),)),
        ("infeasible", (lambda x, y: (-x, sqrt(y) <= 1, y >= 2), PLUS)),
        ("infeasible", (lambda x, y: (-(x**2), x + y <= -1), PLUS)),
        ("unbounded", (lambda x, y: (y - x, x**2 + y**2 >= 1), PLUS)),
        ("unbounded", (lambda x, y: (y - x**2, x <= y), PLUS)),
        ("unbounded", (lambda x, y: (-x, sqrt(x) <= y), PLUS)),
        ("unbounded", (lambda x, y: (-y, x**2 >= 4), [(0, 3), PLUS])),
        ("unbounded", (lambda x: (log(x),),)),
        (9, (lambda x, y: (x + y, 4 * sqrt(x) + 2 * y <= 12), PLUS, MAX)),
        (1, (lambda x, y: (x + y, log(1 + x) + log(1 + y) <= math.log(2)), PLUS, MAX)),
        (1, (lambda x, y: (y, (x - y) ** 2 >= 1, x == 0, y + x >= -0.5), FREE)),
        (2, (lambda x, y, z: (z, (x - y) ** 2 >= 4, z >= x - y, z >= y - x), FREE)),
        (2, (lambda x, y: (x + 2 * y, x**2 + y**2 >= 4), (0, 1e9))),
        (30, (lambda x, y: (x + 2 * y, exp(x) + exp(y) >= exp(30) + 1), (0, 1e4))),
        (100, (lambda x, y: (y, log(x) + y <= 0), (0, 100), MAX)),
    ],
)
def test_missing_bounds_and_statuses(expected, model, method):
    if isinstance(expected, str):
        assert status(solve(build(*model), method=method)) == expected
    else:
        assert_optimum(build(*model), expected, method=method)


@pytest.mark.parametrize(
    ("expected", "model"),
    [
        ("unbounded", (lambda x, y: (-x, x <= 2 * y), PLUS, pyo.minimize, (0, 1))),
        ("infeasible", (lambda x, y: (-y, 2 * x == 1), PLUS, pyo.minimize, (0,))),
        ("unbounded", (lambda x, y: (-y, x**2 <= 1), FREE)),
        ("unbounded", (lambda x, y: (-x, abs(x) <= y), FREE)),
        ("infeasible", (lambda x, y: (-y, x**2 <= 1, x >= 2), FREE)),
    ],
)
def test_statuses_with_integers_and_convex_rows(expected, model):
    assert status(solve(build(*model))) == expected


@pytest.mark.parametrize("rule", [lambda x: (-log(x),), lambda x: (-sqrt(x),)])
def test_a_cost_that_falls_ever_more_slowly_is_never_called_optimal(rule):
    assert status(solve(build(rule, (1, None)))) in ("unbounded", "other")


def test_blocks_params_named_expressions_fixed_and_deactivated():
    model = pyo.ConcreteModel()
    model.part = pyo.Block([1, 2])
    for part in model.part.values():
        part.x = pyo.Var(bounds=(0, 5))
        part.exponent = pyo.Param(initialize=2, mutable=True)
        part.term = pyo.Expression(expr=part.x**part.exponent)
    model.k = pyo.Var(initialize=3)
    model.k.fix()
    model.goal = pyo.Objective(expr=model.part[1].x + model.k * model.part[2].x + 1)
    model.row = pyo.Constraint(expr=sum(part.term for part in model.part.values()) >= model.k**2)
    model.off = pyo.Constraint(expr=pyo.sin(model.part[1].x) >= 2)
    model.off.deactivate()
    assert_optimum(model, 4)


def test_cost_variables_are_recomputed():
    model = build(
        lambda t, a, x: (t, t == 2 * a + 1, a == 3 * x**0.5, x >= 4), [FREE, PLUS, (0, 9)]
    )
    assert_optimum(model, 13)
    assert [variable.value for variable in model.x.values()] == pytest.approx([13, 6, 4])


def test_a_bound_on_a_cost_variable_still_counts():
    assert_optimum(build(lambda t, x: (t + x, t == sqrt(x)), [(2, None), (0, 9)]), 6)


def test_a_small_row_is_not_lost_in_the_tolerance():
    assert_optimum(build(lambda x: (x, 1e-10 * x**2 >= 4e-10)), 2)


def test_a_gdp_model_after_big_m():
    model = build(lambda x, y: (3 * sqrt(x) + y, x + y >= 9), (0, 9))
    model.either = Disjunction(expr=[[model.x[0] <= 1], [model.x[0] >= 4, model.x[1] >= 2]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert_optimum(model, 9)


def test_a_large_sparse_quadratic_is_factored_sparsely():
    """The chain's squares, multiplied out. Equal steps from 0 to 1 are best."""
    model, size = pyo.ConcreteModel(), 600
    model.x = pyo.Var(range(size + 1))
    x = model.x
    steps = sum(x[i] * x[i] - 2 * x[i] * x[i + 1] + x[i + 1] * x[i + 1] for i in range(size))
    model.goal = pyo.Objective(expr=size * steps)
    model.ends = pyo.Constraint(expr=x[size] - x[0] == 1)
    assert "convex (600 x square)" in explain(model).replace("601 x", "600 x")


def test_depth_costs_no_recursion():
    model = build(lambda x, y: (x + y,))
    stock = model.x[0] ** 2
    for _ in range(5000):
        stock = 1.0001 * stock + 1e-4 * model.x[1]
    model.deep = pyo.Constraint(expr=stock >= 1.0001**5000)
    results = solve(model)
    assert status(results) == "optimal"
    assert results.problem.upper_bound == pytest.approx(1)


def test_explain_names_the_structure_and_the_method():
    model = build(lambda x, y: (x + y, (x - y) ** 2 + (x + y) ** 2 >= 1, x + y <= 5))
    assert explain(model).splitlines() == [
        "Model: 2 variables, 1 linear constraint.",
        "Objective goal: linear, minimised.",
        "Constraint rows[0]: reverse convex (2 x square).",
        "Structure: separable in 2 linear forms; rank 2 with the linear part.",
        "Method: edge, because the polyhedron has few dimensions. "
        "If it stalls: polyhedral, then rectangular.",
    ]
    assert model.x[0].value is None


def test_float32_data_is_checked_in_double_precision():
    shares = np.random.default_rng(1).uniform(0.1, 1, 9).astype(np.float32)
    model = pyo.ConcreteModel()
    model.share = pyo.Param(range(9), initialize=dict(enumerate(shares)), mutable=True)
    model.x, model.total = pyo.Var(range(9), bounds=(7777, 9999)), pyo.Var()
    model.row = pyo.Constraint(expr=pyo.sum_product(model.share, model.x) - model.total == 0)
    model.goal = pyo.Objective(expr=model.total)
    assert solve(model).problem.upper_bound == pytest.approx(7777 * shares.astype(float).sum())


def test_a_norm_whose_weights_change_the_last_digits_of_its_forms():
    rates = np.array([[5, 2], [1, -3], [-7, -6], [-2, 9], [3, 3]])
    (first, both), (_, second) = rates.T @ rates / 7
    share = (second - both) / (first + second - 2 * both)
    least = math.sqrt(first * share**2 + 2 * both * share * (1 - share) + second * (1 - share) ** 2)

    def rule(x, y):
        return pyo.sqrt(sum((a * x + b * y) ** 2 / 7 for a, b in rates.tolist())), x + y == 1

    assert_optimum(build(rule, (0, 1)), least)
