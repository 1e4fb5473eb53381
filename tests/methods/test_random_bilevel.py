"""Seeded random bilevel programs against an enumeration of vertices."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from bilevel_models import random_bilevel, to_model
from helpers import assert_optimum, force, solve
from oracles import bilevel_optimum
from random_problems import assert_agrees

from benchmarks.families import pyomo_model
from pyomo_revcvx.methods.bilevel import complementarity, linking, tightness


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


@pytest.mark.parametrize("route", [tightness.ROUTE, linking.ROUTE], ids=lambda route: route.name)
@pytest.mark.seeds(20)
def test_the_rivals_agree_with_complementarity(seed, route, monkeypatch):
    """The search among the leader's choices needs them whole."""
    model = pyomo_model("bilevel", (3, 4 + seed % 5, 3 + seed % 7), seed)
    for index in range(1, 4) if route is linking.ROUTE or seed % 2 else ():
        model.x[index].domain, model.x[index].bounds = pyo.Integers, (0, 4)
    expected = solve(model, method="complementarity", rel_gap=1e-8).problem.upper_bound
    force(monkeypatch, route)
    assert_optimum(model, expected)


@pytest.mark.seeds(20)
def test_covers_agree_with_enumeration(seed, monkeypatch):
    data = random_bilevel(3000 + seed)
    model, expected = to_model(*data, seed), bilevel_optimum(*data)
    force(monkeypatch, tightness.ROUTE, complementarity.ROUTE)
    assert_agrees(solve(model), model, expected, expected)
