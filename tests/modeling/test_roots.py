"""A power that stands for a root, against closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import PLUS, assert_optimum, build

from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter


def problem_of(model):
    with np.errstate(all="ignore"):
        return formulate(model, "auto", False, Meter())[0].problem


@pytest.mark.parametrize(
    "root",
    [
        lambda s, x: s**2 >= x,
        lambda s, x: s * s == x,
        lambda s, x: 3 * x - 3 * s**2 <= 0,
        lambda s, x: (2 * s) ** 2 + 1 >= 4 * x + 1,
    ],
)
def test_squares_become_one_concave_cost(root):
    model = build(lambda s, t, x, y: (2 * s + 3 * t, root(s, x), root(t, y), x + y >= 9), PLUS)
    assert not len(problem_of(model).reverse_rows)
    assert_optimum(model, 6)


def test_a_cube_and_its_multiplier():
    model = build(lambda s, x: (s, s**3 - x >= 0, x >= 8), PLUS)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_optimum(model, 2)
    assert model.dual[model.rows[0]] == pytest.approx(1 / 12, rel=1e-4)


def test_what_the_square_stands_above_may_be_negative():
    assert_optimum(build(lambda s, x, y: (s + x - y, s**2 >= x - y)), -3)


def test_a_negative_root_is_kept():
    assert_optimum(build(lambda s, x: (s, s**2 == x), [(-5, 5), (1, 4)]), -2)


def test_an_equality_that_defines_a_convex_cost_stays_convex():
    model = build(lambda x, y, z: (x + y + 3 * z, y == x**2, x + z >= 2))
    assert problem_of(model).is_convex
    assert_optimum(model, 5)
