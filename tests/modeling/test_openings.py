"""A bilevel model has a point before its first node, whatever became of its followers."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve, status
from random_problems import dot
from scipy.optimize import linprog
from toll_networks import random_tolls

from pyomo_revcvx import SubModel

NETWORK = random_tolls(np.random.default_rng(3), nodes=9, trips=4, tolls=8)
INFLOW = np.array([[(j == v) - (i == v) for i, j in NETWORK.arcs] for v in range(11)])
NEEDS = [np.eye(11)[end] * cars - np.eye(11)[start] * cars for start, end, cars, _ in NETWORK.trips]


def traffic():
    """Tolls on the first eight arcs. Returns the model and each arc's total flow."""
    model, arcs = pyo.ConcreteModel(), range(len(NETWORK.arcs))
    model.toll = pyo.Var(range(8), bounds=(0, 150))
    model.flow = pyo.Var(range(len(NEEDS)), arcs, bounds=(0, None))
    drivers = model.drivers = SubModel(fixed=model.toll)
    drivers.rows = pyo.ConstraintList()
    for trip, needs in enumerate(NEEDS):
        for row, need in zip(INFLOW, needs.tolist(), strict=True):
            drivers.rows.add(dot(row, list(model.flow[trip, :])) == need)
    totals = [sum(model.flow[:, arc]) for arc in arcs]
    paid = sum(toll * totals[arc] for arc, toll in model.toll.items())
    drivers.goal = pyo.Objective(expr=dot(NETWORK.cost, totals) + paid)
    model.goal = pyo.Objective(expr=paid, sense=pyo.maximize)
    return model, totals


def capacities(model, totals):
    for total in totals[:8]:
        model.drivers.rows.add(total <= 9.37)


def congestion(model, totals):
    model.drivers.goal.expr += sum(0.05 * total**2 for total in totals)


def a_quiet_town(model, totals):
    """No tolls at all would break the leader's row."""
    model.quiet = pyo.Constraint(expr=sum(totals[:8]) <= 1)


def a_second_follower(model, totals):
    """It stays a follower, beside those that become rows."""
    capacities(model, totals)
    shop = model.shop = SubModel(fixed=model.toll)
    shop.sales = pyo.Var(bounds=(0, None))
    shop.demand = pyo.Constraint(expr=shop.sales <= 200 - model.toll[0])
    shop.goal = pyo.Objective(expr=shop.sales, sense=pyo.maximize)
    model.goal.expr -= shop.sales


@pytest.mark.parametrize("change", [capacities, congestion, a_quiet_town, a_second_follower])
def test_a_point_before_the_first_node(change):
    model, totals = traffic()
    change(model, totals)
    assert status(solve(model, node_limit=0)) == "maxIterations"
    flows = np.array([[flow.value for flow in model.flow[trip, :]] for trip in range(len(NEEDS))])
    marginal = NETWORK.cost + 0.1 * flows.sum(axis=0) * (change is congestion)
    marginal[:8] += [toll.value for toll in model.toll.values()]
    room = 9.37 if change in (capacities, a_second_follower) else 1e4
    best = linprog(
        np.tile(marginal, len(NEEDS)),
        np.tile(np.eye(8, len(marginal)), len(NEEDS)),
        np.full(8, room),
        np.kron(np.eye(len(NEEDS)), INFLOW),
        np.concatenate(NEEDS),
    )
    assert marginal @ flows.sum(axis=0) == pytest.approx(best.fun)
    if change is a_second_follower:
        assert model.shop.sales.value == pytest.approx(200 - model.toll[0].value)
