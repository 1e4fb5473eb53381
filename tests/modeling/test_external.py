"""Functions that the user supplies, or vouches for."""

import math

import pyomo.environ as pyo
import pytest
from helpers import CLASSICAL, assert_optimum, build, solve

from pyomo_revcvx import UnsupportedModelError


def with_external(rule, function, gradient=None, box=(0, 3), sense=pyo.minimize):
    model = build(lambda x, y: (x + 2 * y,), box, sense)
    model.f = pyo.ExternalFunction(function, gradient)
    model.outside = pyo.Constraint(expr=rule(model.f, *model.x.values()))
    return model


def disc(x, y):
    return x * x + y * y


def disc_gradient(args, fixed):
    return [2 * args[0], 2 * args[1]]


@pytest.mark.parametrize("method", ["auto", *CLASSICAL])
@pytest.mark.parametrize("gradient", [disc_gradient, None])
def test_reverse_convex(gradient, method):
    model = with_external(lambda f, x, y: f(x, y) >= 4, disc, gradient)
    results = assert_optimum(model, 2, assume_convex=True, method=method)
    assert results.solver.assumed_convex
    assert "assume_convex" in results.solver.termination_message


@pytest.mark.parametrize("gradient", [disc_gradient, None])
def test_convex_as_written(gradient):
    model = with_external(lambda f, x, y: f(x, y) <= 5, disc, gradient, sense=pyo.maximize)
    assert_optimum(model, 5, assume_convex=True)


@pytest.mark.parametrize("method", ["auto", *CLASSICAL])
def test_a_concave_budget_that_is_undefined_below_zero(method):
    def rule(f, x, y):
        return f(x, 1.0) + f(y, 3.0) <= 3

    model = with_external(rule, lambda x, rate: rate * math.sqrt(x), None, (0, 16), pyo.maximize)
    assert_optimum(model, 9, assume_convex=True, method=method)


def test_it_is_refused_without_the_option():
    with pytest.raises(UnsupportedModelError, match=r"outside.*assume_convex"):
        solve(with_external(lambda f, x, y: f(x, y) >= 4, disc))


@pytest.mark.parametrize("rule", [lambda f, x, y: f(x, y) >= 0.5, lambda f, x, y: f(x, y) <= 0.5])
def test_a_counterexample_shows_its_points(rule):
    model = with_external(rule, lambda x, y: math.sin(3 * x) + y)
    with pytest.raises(
        UnsupportedModelError, match=r"outside.*not convex.* at \(.* at \(.*midpoint"
    ):
        solve(model, assume_convex=True)


def test_a_wrong_gradient_is_caught():
    model = with_external(lambda f, x, y: f(x, y) >= 4, disc, lambda args, fixed: [1.0, 1.0])
    with pytest.raises(UnsupportedModelError, match="gradient"):
        solve(model, assume_convex=True)


def test_a_sine_that_is_concave_on_its_range():
    model = build(lambda x: (x, pyo.sin(x) <= 0.5, x >= 1), (0, 3))
    assert_optimum(model, 5 * math.pi / 6, assume_convex=True)


def test_the_results_say_nothing_was_assumed_if_all_was_proved():
    assert not solve(build(lambda x: (x, x**2 >= 1)), assume_convex=True).solver.assumed_convex
