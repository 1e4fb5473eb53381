"""Tolls on shortest paths, against a MILP over every simple path."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import assert_optimum, force, solve, status
from styles import pick
from toll_networks import best_gain, random_tolls, to_model, toll_network

from pyomo_revcvx import SubModel, explain
from pyomo_revcvx.methods.bilevel.tolls import search


@pytest.mark.seeds(16)
def test_against_every_path(seed):
    random = np.random.default_rng(seed)
    it, money = random_tolls(random), pick(random, 1, 1, 1e-3, 1e4)
    results = assert_optimum(to_model(it, random, money), money * best_gain(it))
    assert results.solver.method == "paths" or money > 1  # which may make an M immodest


@pytest.mark.seeds(5)
def test_menus_that_are_cut_short_lose_nothing(seed, monkeypatch):
    random = np.random.default_rng([seed, 1])
    it = random_tolls(random, nodes=7, trips=4, tolls=9)
    force(monkeypatch, search.ROUTE.within(usual_menu=1))
    assert_optimum(to_model(it, random), best_gain(it))


def test_a_trip_that_costs_nothing_is_content_beside_a_toll_of_rounding():
    assert_optimum(*toll_network(np.random.default_rng([412, 20])))


def bridge(top=None, detour=9.0, room=None):
    """Ten cars take a bridge that costs 1 and its toll, or a detour."""
    model = pyo.ConcreteModel()
    model.toll = pyo.Var(bounds=(0, top))
    model.bridge, model.detour = pyo.Var(bounds=(0, room)), pyo.Var(bounds=(0, None))
    model.goal = pyo.Objective(expr=model.toll * model.bridge, sense=pyo.maximize)
    model.drivers = SubModel(fixed=model.toll)
    cost = (1 + model.toll) * model.bridge + detour * model.detour
    model.drivers.goal = pyo.Objective(expr=cost)
    model.drivers.trip = pyo.Constraint(expr=model.bridge + model.detour == 10)
    return model


@pytest.mark.parametrize("top", [None, 5, 1e5, 1e15])
@pytest.mark.parametrize("detour", [0.5, 1, 1.001, 9, 3e5, 1e9])
def test_the_toll_rises_to_what_the_detour_costs_more(top, detour):
    assert_optimum(bridge(top, detour), 10 * np.clip(detour - 1, 0, top))


@pytest.mark.parametrize(("room", "by_paths"), [(10, True), (1e12, True), (6, False)])
def test_a_capacity_that_can_bind_is_not_ignored(room, by_paths):
    model = bridge(20, room=room)
    assert_optimum(model, 8 * min(room, 10))
    assert ("undominated paths" in explain(model)) == by_paths


def test_tolls_that_break_the_leaders_rows_are_infeasible():
    model = bridge(20)
    model.gates = pyo.Var(range(2), domain=pyo.Binary)
    model.staff = pyo.Constraint(expr=2 * model.gates[0] + 3 * model.gates[1] == 4)
    assert status(solve(model)) == "infeasible"


def test_an_endless_gain_beside_the_tolls_is_unbounded():
    model = bridge(20)
    model.rent = pyo.Var(bounds=(0, None))
    model.goal.expr += model.rent
    assert status(solve(model)) == "unbounded"


@pytest.mark.parametrize("big_m", [100, 1e5, 1e9])
@pytest.mark.parametrize(("price", "means_built"), [(30, True), (30, False), (90, True)])
def test_a_toll_that_needs_a_booth(big_m, price, means_built):
    model = bridge()
    model.booth = pyo.Var(domain=pyo.Binary)
    built = model.booth if means_built else 1 - model.booth
    model.needs = pyo.Constraint(expr=model.toll <= big_m * built)
    model.goal.expr -= price * built
    results = assert_optimum(model, max(80 - price, 0))
    assert (results.solver.method == "paths") == (big_m < 1e9)


def test_a_warm_start_that_the_drivers_would_leave_is_not_taken():
    model = bridge(20)
    model.toll.value, model.bridge.value, model.detour.value = 20, 10, 0
    assert_optimum(model, 80, warmstart=True)


def test_there_is_a_point_and_a_bound_before_the_first_node():
    random = np.random.default_rng(4)
    it = random_tolls(random, nodes=7, trips=4, tolls=9)
    results = solve(to_model(it, random), node_limit=0)
    assert -np.inf < results.problem.lower_bound <= best_gain(it) + 1e-6
    assert best_gain(it) - 1e-6 <= results.problem.upper_bound < np.inf
