"""`pyomo.contrib.piecewise.PiecewiseLinearFunction`, with no transformation."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import FREE, build, solve, status
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunction
from styles import pick

from pyomo_revcvx import SubModel, UnsupportedModelError, explain

ZIGZAG = {0: 0, 2: 9, 5: 3, 7: 20, 10: 1}


def with_function(rule, box=FREE, **definition):
    """`rule` takes the function and two variables."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=box)
    model.f = PiecewiseLinearFunction(**(definition or {"tabular_data": ZIGZAG}))
    goal, *rows = rule(model.f, *model.x.values())
    model.goal = pyo.Objective(expr=goal)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    return model


def assert_optimum(model, expected):
    """By the results, since Pyomo 6.9 cannot evaluate such a model."""
    results = solve(model)
    assert status(results) == "optimal", results.solver.termination_message
    assert results.problem.upper_bound == pytest.approx(expected, rel=1.1e-4, abs=2e-6)
    assert results.problem.lower_bound <= expected + 1e-6 * max(1, abs(expected))


@pytest.mark.seeds(12)
def test_one_variable_at_any_size(seed):
    random = np.random.default_rng(seed)
    unit, origin = pick(random, (1, 0), (1e-3, 0), (1e5, 0), (0.1, -0.3), (1, 1e4))
    points = origin + unit * random.uniform(0.2, 1, random.integers(2, 12)).cumsum()
    costs = pick(random, 1, 1e-2, 1e6) * (random.normal(size=len(points)) + pick(random, 0, 5))
    total, factor = 2 * random.uniform(points[0], points[-1]), pick(random, 1, 3, -0.7)
    model = with_function(
        lambda f, x, y: (f(x) + 1.5 * f(factor * y + unit), x + factor * y + unit == total),
        pick(random, FREE, (-1e9, 1e9)),
        tabular_data=dict(zip(points.tolist(), costs.tolist(), strict=True)),
    )
    kinks = [(p, total - p) for p in points if points[0] <= total - p <= points[-1]]
    kinks += [kink[::-1] for kink in kinks]
    assert_optimum(model, (np.interp(kinks, points, costs) @ [1, 1.5]).min())


@pytest.mark.seeds(4)
def test_two_variables_on_scattered_points(seed):
    random = np.random.default_rng(seed)
    points = [(0, 0), (9, 0), (0, 9), *map(tuple, random.uniform(0, 9, (15, 2)).tolist())]
    table = dict(zip(points, random.normal(size=len(points)).tolist(), strict=True))
    model = with_function(lambda f, x, y: (f(x, y), x + y == 7), tabular_data=table)
    edges = [edge for each in model.f._simplices for edge in itertools.permutations(each, 2)]
    crossings = [
        np.interp(7, [sum(p), sum(q)], [table[p], table[q]])
        for p, q in ([model.f._points[end] for end in edge] for edge in edges)
        if sum(p) < 7 < sum(q)
    ]
    assert_optimum(model, min(crossings))


def test_three_variables_with_one_fixed():
    points = list(itertools.product((0, 1, 2), repeat=3))
    model = build(lambda x, y, z: (0,), FREE)
    model.f = PiecewiseLinearFunction(points=points, function=lambda x, y, z: math.cos(x + y * z))
    model.goal.expr = model.f(*model.x.values())
    assert_optimum(model, math.cos(3))
    model.x[2].fix(0)
    assert_optimum(model, math.cos(2))


@pytest.mark.parametrize(
    ("expected", "rule"),
    [
        (-10, lambda f, x, y: (-x + 0 * y, f(x) <= 30)),
        (5 + 18 / 17, lambda f, x, y: (x, f(x) >= 12)),
        (-9, lambda f, x, y: (-f(f(x) / 10),)),
        (math.sqrt(5), lambda f, x, y: (x, f(x**2) == 3, x >= 1)),
        (-20 * 3, lambda f, x, y: (f(x) * y, y >= -3, y <= 1)),
        (1, lambda f, x, y: (pyo.sqrt(f(x)), x >= 1)),
    ],
)
def test_in_rows_and_compositions(expected, rule):
    assert_optimum(with_function(rule), expected)


def test_there_is_no_point_outside_its_pieces():
    assert status(solve(with_function(lambda f, x, y: (f(x), x >= 11)))) == "infeasible"
    apart = {"simplices": [(0, 1), (4, 5)], "function": lambda x: x * x}
    assert_optimum(with_function(lambda f, x, y: (f(x), x >= 2), **apart), 16)


def test_a_disjunct_that_is_not_chosen_does_not_confine_the_argument():
    model = with_function(lambda f, x, y: (y - x,), (0, 50))
    x, y = model.x.values()
    model.either = Disjunction(expr=[[y >= model.f(x)], [y >= 30]])
    assert solve(model).problem.upper_bound == pytest.approx(-20)
    x.setub(35)
    assert solve(model).problem.upper_bound == pytest.approx(-9)


@pytest.mark.seeds(14)
def test_an_optimum_at_an_end_inside_a_disjunct(seed):
    random, sign = np.random.default_rng(seed), (-1) ** seed
    points, (a, b) = np.sort(random.uniform(-3, 7, 4)), random.uniform(0.1, 3, 2).tolist()
    table = dict(zip(points.tolist(), random.normal(size=4).tolist(), strict=True))
    model = with_function(lambda f, x, y: (y + 50 * sign * x,), (-90, 90), tabular_data=table)
    x, y = model.x.values()
    model.either = Disjunction(expr=[[y >= model.f(a * x + b)], [y >= 80, x == 1]])
    corners = [height + 50 * sign * (point - b) / a for point, height in table.items()]
    assert_optimum(model, min(*corners, 80 + 50 * sign))


def test_an_argument_that_is_held_at_an_end_inside_a_disjunct():
    model = with_function(lambda f, x, y: (y,), (10, 50))
    model.either = Disjunction(expr=[[model.x[1] >= 11 * model.f(model.x[0])], [model.x[1] >= 30]])
    assert_optimum(model, 11)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("sign", "expected"), [(1, 7.5), (-1, -10)])
def test_a_jump(order, sign, expected):
    model = with_function(
        lambda f, x, y: (sign * f(x), x >= 4, x <= 6),
        simplices=[(0, 5), (5, 9)][::order],
        linear_functions=[lambda x: 2 * x, lambda x: 1.5 * x][::order],
    )
    assert_optimum(model, expected)


def test_a_warm_start_a_dual_and_the_explanation():
    model = with_function(lambda f, x, y: (f(x), x >= 4, x <= 4.5))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.x[0].value = 4.2
    assert solve(model, warmstart=True, node_limit=0).problem.upper_bound <= model.f(4.2) + 1e-9
    assert_optimum(model, 4)
    assert model.dual[model.rows[1]] == pytest.approx(-2)
    assert "f, as a choice among 4 pieces" in explain(model)


def test_after_a_transformation():
    model = with_function(lambda f, x, y: (f(x), x >= 1), (0, 10))
    pyo.TransformationFactory("contrib.piecewise.convex_combination").apply_to(model)
    assert solve(model).problem.upper_bound == pytest.approx(1)


TRIANGLES = [[(0, 0), (1, 0), (0, 1)], [(1, 1), (1, 0), (0, 1)]]


@pytest.mark.parametrize(
    ("words", "simplices", "pieces", "goal"),
    [
        ("overlap", [(0, 2), (1, 3)], [abs, abs], lambda f, x, y: f(x)),
        ("not linear", [(0, 2)], [lambda x: x * x], lambda f, x, y: f(x)),
        ("NaN", [(0, 2)], [lambda x: math.inf], lambda f, x, y: f(x)),
        ("1 arguments, not 2", [(0, 2)], [abs], lambda f, x, y: f(x, y)),
        ("Expr_if", [(0, 2)], [abs], lambda f, x, y: pyo.Expr_if(x <= 2, f(x), y)),
        ("jumps at", TRIANGLES, [lambda x, y: 0, lambda x, y: 1], lambda f, x, y: f(x, y)),
    ],
)
def test_refusals(words, simplices, pieces, goal):
    model = with_function(
        lambda *args: (goal(*args),), simplices=simplices, linear_functions=pieces
    )
    with pytest.raises(UnsupportedModelError, match=f"goal: .*{words}"):
        solve(model)


def test_a_follower_cannot_use_one():
    model = with_function(lambda f, x, y: (x + y,), (0, 5))
    model.follower = SubModel(fixed=model.x[0])
    model.follower.goal = pyo.Objective(expr=model.f(model.x[1]))
    with pytest.raises(UnsupportedModelError, match=r"follower\.goal: a follower cannot"):
        solve(model)
