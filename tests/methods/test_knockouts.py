"""Binaries that switch off parts of a follower's LP, against enumeration."""

import math

import numpy as np
import pytest
from cells import best_gain, random_cell, to_model
from helpers import assert_optimum, force, solve, status

from pyomo_revcvx.methods.bilevel import knockouts


def assert_best(model, best):
    if best == -math.inf:
        assert status(solve(model)) == "infeasible"
    else:
        assert_optimum(model, best)


@pytest.mark.seeds(10)
def test_the_route_alone_against_enumeration(seed, monkeypatch):
    random = np.random.default_rng(seed)
    cell = random_cell(random, most=1 + seed % 3)
    force(monkeypatch, knockouts.ROUTE)
    assert_best(to_model(cell, random), best_gain(cell))


@pytest.mark.seeds(5, 19)
def test_any_big_m(seed):
    random = np.random.default_rng([seed, 1])
    cell = random_cell(random)
    assert_best(to_model(cell, random, big_m=1e3 ** (1 + seed % 5)), best_gain(cell))
