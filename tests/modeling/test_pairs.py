"""Complementarity without bounds, and products that say the same."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import FREE, PLUS, assert_optimum, build, solve, status
from relu_networks import SPELLINGS, least_output, random_layers, to_model

from pyomo_revcvx import explain


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.seeds(1)
def test_a_relu_network_with_bounds_on_its_inputs_only(spelling, seed):
    random = np.random.default_rng(seed)
    layers, last = random_layers(random, (2, 5, 5, 4)), random.normal(size=4).round(2)
    model = to_model(layers, last, spelling)
    assert_optimum(model, least_output(layers, last), node_limit=500)
    signal = np.array([x.value for x in model.x.values()])
    for weights, bias in layers:
        signal = np.maximum(weights @ signal + bias, 0)
    assert last @ signal == pytest.approx(model.goal(), abs=1e-5)


RELATIONS = [lambda p: p <= 0, lambda p: p >= 0, lambda p: p == 0, lambda p: -3 * p <= 0]


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize(
    "box", [*itertools.product([(1, 4), (-2, 1), (-2, 4)], [(-3, -1), (-3, 2)])]
)
def test_a_product_at_zero_keeps_every_corner_whatever_the_signs(box, relation):
    ends = [{*box[0], 1}, {*box[1], -1}]
    corners = [(x, y) for x, y in itertools.product(*ends) if relation((x - 1) * (y + 1))]
    for a, b in itertools.product((1, -1), (2, -2)):
        model = build(lambda x, y: (a * x + b * y, relation((x - 1) * (y + 1))), list(box))  # noqa: B023
        assert_optimum(model, min(a * x + b * y for x, y in corners))


def test_products_of_both_signs_may_cancel():
    model = build(lambda w, x, y, z: (-w - x - y - z, w * x - y * z == 0), (0, 2))
    assert_optimum(model, -8)


def test_a_product_at_zero_needs_no_bounds():
    model = build(lambda x, y: ((x - 3) ** 2 + (y + 2) ** 2, x * y == 0), FREE)
    assert_optimum(model, 4)
    assert "complementarity" in explain(model)
    assert status(solve(build(lambda x, y: (x - y, x * y <= 0), PLUS))) == "unbounded"


def test_the_bounds_of_a_pair_take_no_dual_from_the_users_bounds():
    rule = lambda x, y: (-3 * y, y >= x, y * (y - x) <= 0)  # noqa: E731
    model = build(rule, [(-1, 2), PLUS])
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_optimum(model, -6)
    assert model.rc[model.x[0]] == pytest.approx(-3)
