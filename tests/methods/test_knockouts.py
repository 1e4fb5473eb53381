"""Binaries that switch off parts of a follower's LP, against enumeration."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from cells import STYLES, best_gain, random_cell, to_model
from helpers import assert_optimum, force, solve, status

from pyomo_revcvx import SubModel, UnsupportedModelError, explain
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
    assert_best(to_model(cell, random, style=STYLES[seed % 4]), best_gain(cell))


@pytest.mark.seeds(5, 19)
def test_any_big_m(seed):
    random = np.random.default_rng([seed, 1])
    cell = random_cell(random)
    assert_best(to_model(cell, random, big_m=1e3 ** (1 + seed % 5)), best_gain(cell))


@pytest.mark.parametrize("style", STYLES[1:])
@pytest.mark.parametrize(("most", "method"), [(2, "knockouts"), (8, "complementarity")])
def test_only_a_few_knockouts_go_first(style, most, method):
    random = np.random.default_rng(0)
    model = to_model(random_cell(random, genes=10, most=most), random, style=style)
    assert f"Method: {method}" in explain(model)


def test_a_flow_that_the_leader_sees_keeps_its_value_when_it_is_off():
    """Behind a closed gate the follower does not care, and the tie goes the leader's way."""
    model = pyo.ConcreteModel()
    model.closed, model.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 7))
    model.goal = pyo.Objective(expr=model.flow - model.closed, sense=pyo.maximize)
    model.follower = SubModel(fixed=model.closed)
    passed = model.flow * (1 - model.closed)
    model.follower.room = pyo.Constraint(expr=passed <= 3 + model.closed)
    model.follower.goal = pyo.Objective(expr=passed, sense=pyo.maximize)
    assert_optimum(model, 7 - 1)


def test_a_huge_m_is_cut_to_what_the_rows_imply_together_or_else_refused():
    """The two rows keep the flow below 10."""
    model = pyo.ConcreteModel()
    model.closed, model.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
    model.spill = pyo.Var(bounds=(0, None))
    model.goal = pyo.Objective(expr=model.flow + 11 * model.closed)
    block = model.follower = SubModel(fixed=model.closed)
    block.goal = pyo.Objective(expr=model.flow, sense=pyo.maximize)
    block.gate = pyo.Constraint(expr=model.flow <= 1e14 * (1 - model.closed))
    block.first = pyo.Constraint(expr=model.flow - model.spill <= 4)
    block.second = pyo.Constraint(expr=2 * model.spill - model.flow <= 2)
    assert_optimum(model, 10)
    block.second.deactivate()
    with pytest.raises(UnsupportedModelError, match=r"follower.gate: its big M .* give flow"):
        solve(model)
