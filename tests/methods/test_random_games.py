"""Followers with prices, products, squares and integers, against enumeration."""

import math

import numpy as np
import pytest
from games import ORACLES, to_model
from helpers import assert_optimum, solve, status


@pytest.mark.parametrize("kind", ORACLES, ids=lambda kind: kind.__name__)
@pytest.mark.seeds(8)
def test_against_enumeration(kind, seed):
    random = np.random.default_rng(seed)
    game = kind(random)
    model, sign = to_model(game, random)
    if (best := ORACLES[kind](game)) == math.inf:
        assert status(solve(model)) == "infeasible"
    else:
        assert_optimum(model, sign * best)


@pytest.mark.parametrize("kind", ORACLES, ids=lambda kind: kind.__name__)
@pytest.mark.seeds(2)
def test_a_warm_start_that_the_follower_would_leave_is_not_taken(kind, seed):
    """It is the optimum of a leader who could also choose for the follower."""
    random = np.random.default_rng(500 + seed)
    game = kind(random)
    model, sign = to_model(game, random)
    if (best := ORACLES[kind](game)) < math.inf:
        model.follower.goal.deactivate()
        solve(model, node_limit=50)
        model.follower.goal.activate()
        assert_optimum(model, sign * best, warmstart=True)
