"""Tolls on shortest paths, against a MILP over every simple path."""

import numpy as np
import pytest
from helpers import assert_optimum, force
from styles import pick
from toll_networks import best_gain, random_tolls, to_model

from pyomo_revcvx.methods.bilevel.tolls import search


@pytest.mark.seeds(16)
def test_against_every_path(seed):
    random = np.random.default_rng(seed)
    it, money = random_tolls(random), pick(random, 1, 1, 1e-3, 1e4)
    results = assert_optimum(to_model(it, random, money), money * best_gain(it))
    assert results.solver.method == "paths"


@pytest.mark.seeds(6)
def test_menus_that_are_cut_short_lose_nothing(seed, monkeypatch):
    random = np.random.default_rng([seed, 1])
    it = random_tolls(random, nodes=7, trips=4, tolls=9)
    force(monkeypatch, search.ROUTE.within(usual_menu=1))
    assert_optimum(to_model(it, random), best_gain(it))
