"""Seeded random bilevel programs against an enumeration of vertices."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve
from oracles import bilevel_optimum
from random_problems import assert_agrees, dot

from benchmarks.families import pyomo_model
from pyomo_revcvx import SubModel


def random_bilevel(seed):
    """Whole numbers, so that the follower often has ties."""
    random = np.random.default_rng(seed)
    own = int(random.integers(1, 4))
    size = own + int(random.integers(1, 3))

    def rows(count):
        matrix = random.integers(-3, 4, (count, size)).astype(float)
        matrix[~matrix.any(axis=1), -1] = 1.0
        return matrix, matrix @ random.integers(0, 3, size) + random.integers(0, 5, count)

    box = np.array([random.integers(-1, 1, size), random.integers(2, 5, size)], float)
    costs = random.integers(-4, 5, size).astype(float), random.integers(-3, 4, own).astype(float)
    return costs[0], rows(random.integers(0, 2)), rows(random.integers(1, 5)), own, costs[1], box


def to_model(cost, leader, follower, own, follower_cost, box, seed):
    """Odd seeds scale the follower's rows, and state its bounds as rows on free variables."""
    model, size, random = pyo.ConcreteModel(), len(cost), np.random.default_rng(seed)
    model.x = pyo.Var(range(size), bounds=lambda _, i: tuple(box[:, i]))
    x = list(model.x.values())
    model.worth = 1.0
    model.goal = pyo.Objective(expr=dot(cost, x))
    model.rows = pyo.ConstraintList()
    model.follower = SubModel(fixed=x[:-own])
    sense = (pyo.minimize, pyo.maximize)[seed // 2 % 2]
    gain = sum(float(sense * c) * y for c, y in zip(follower_cost, x[-own:], strict=True))
    model.follower.goal = pyo.Objective(expr=gain, sense=sense)
    model.follower.rows = pyo.ConstraintList()
    for block, (matrix, sides) in ((model, leader), (model.follower, follower)):
        for row, side in zip(matrix, sides, strict=True):
            factor = 10.0 ** int(random.integers(-4, 5) * (seed % 2))
            block.rows.add(factor * dot(row, x) <= factor * side)
    for y in x[-own:]:
        model.follower.rows.add((y.lb, y, y.ub) if seed % 2 else y <= y.ub + 1)
        y.bounds = (None, None) if seed % 2 else y.bounds
    return model


@pytest.mark.seeds(40, 846)
def test_both_routes_agree_with_enumeration(seed):
    data = random_bilevel(seed)
    expected = bilevel_optimum(*data)
    for method in ("complementarity", "rectangular"):
        model = to_model(*data, seed)
        assert_agrees(solve(model, method=method), model, expected, expected)


@pytest.mark.seeds(15, 1065)
def test_an_integer_leader_agrees_with_enumeration(seed):
    *data, box = random_bilevel(1000 + seed)
    leaders = len(data[0]) - data[3]
    expected = np.inf
    for values in itertools.product(
        *(range(int(low), int(high) + 1) for low, high in box.T[:leaders])
    ):
        fixed = box.copy()
        fixed[:, :leaders] = values
        expected = min(expected, bilevel_optimum(*data, fixed))
    for method in ("complementarity", "rectangular"):
        model = to_model(*data, box, seed)
        for index in range(leaders):
            model.x[index].domain = pyo.Integers
        assert_agrees(solve(model, method=method), model, expected, expected)


@pytest.mark.seeds(6)
def test_the_two_routes_agree_on_followers_too_large_to_enumerate(seed):
    model = pyomo_model("bilevel", (2 + seed % 2, 22, 20), seed)
    first, second = (solve(model, method=m).problem for m in ("complementarity", "rectangular"))
    slack = 1e-7 * (1 + abs(first.upper_bound))
    assert first.lower_bound <= second.upper_bound + slack
    assert second.lower_bound <= first.upper_bound + slack


def test_an_optimum_where_the_followers_value_is_nearly_vertical():
    """It lies on the edge of the follower's domain. The figure is SCIP's."""
    results = solve(pyomo_model("bilevel", (2, 20, 20), 306), method="rectangular")
    assert results.problem.lower_bound <= 3.594689017 == pytest.approx(results.problem.upper_bound)
