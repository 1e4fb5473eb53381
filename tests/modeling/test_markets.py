"""Price times quantity, through `dual_of` and in optimality conditions that are written by hand."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import PLUS, assert_optimum, build, solve, status
from markets import BY_HAND, ROLES, as_submodel, best_profit, by_hand, market_by_hand, random_market

from pyomo_revcvx import SubModel, dual_of, explain

RIVALS, DEMAND = {12: 40, 25: 30, 47: 25, 80: 60}, [62, 88]


def assert_a_milp_proves(model, optimum):
    results = solve(model)
    assert (status(results), results.solver.method) == ("optimal", "milp")
    assert model.goal() == pytest.approx(optimum, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("buses", [1, 3])
@pytest.mark.parametrize("role", ROLES)
@pytest.mark.seeds(1)
def test_a_price_maker(role, buses, seed):
    random = np.random.default_rng([seed, buses, ROLES.index(role)])
    market = random_market(random, 4, buses, role=role)
    assert_a_milp_proves(as_submodel(market, random), best_profit(market))


@pytest.mark.parametrize("style", BY_HAND)
@pytest.mark.seeds(1)
def test_conditions_by_hand(style, seed):
    random = np.random.default_rng([seed, BY_HAND.index(style)])
    market = random_market(random, 3, buses=int(random.integers(1, 4)))
    assert_a_milp_proves(by_hand(market, random, style), best_profit(market))


def test_a_day_needs_no_branching_of_our_own():
    random = np.random.default_rng(2)
    market = random_market(random, 24, units=6, role="store")
    assert_a_milp_proves(by_hand(market, random, "reduced"), best_profit(market))


def test_a_store_that_cannot_gain_is_proved_to_the_absolute_gap():
    """The linear revenue is a difference of millions, so noise in the point would show."""
    model, optimum = market_by_hand(np.random.default_rng([30, 20]))
    assert optimum == 0
    assert_a_milp_proves(model, 0)


def two_hours(demand=DEMAND):
    model = pyo.ConcreteModel()
    model.sold = pyo.Var([0, 1], bounds=(0, 35))
    model.water = pyo.Constraint(expr=sum(model.sold.values()) <= 45)
    market = model.market = SubModel(fixed=model.sold)
    market.made = pyo.Var(list(RIVALS), [0, 1], bounds=lambda _, cost, t: (0, RIVALS[cost]))
    market.cost = pyo.Objective(expr=sum(cost * made for (cost, _), made in market.made.items()))
    market.balance = pyo.Constraint(
        [0, 1], rule=lambda b, t: sum(b.made[:, t]) + model.sold[t] == demand[t]
    )
    return model, dual_of(market.balance)


def outcomes():
    """Each whole plan, with each pair of prices that can clear the two hours."""
    tops = list(itertools.accumulate(RIVALS.values()))
    for sold in itertools.product(range(36), repeat=2):
        prices = [
            [c for c, top in zip(RIVALS, tops, strict=True) if top - RIVALS[c] <= load <= top]
            for load in np.subtract(DEMAND, sold)
        ]
        yield from ((sold, price) for price in itertools.product(*prices) if sum(sold) <= 45)


def revenue(sold, price):
    return price[0] * sold[0] + price[1] * sold[1]


def test_a_leader_that_wants_low_prices():
    def bill(sold, price):
        return revenue(DEMAND, price) + 60 * (sold[0] + sold[1])

    model, price = two_hours()
    model.goal = pyo.Objective(expr=bill(model.sold, price))
    assert_a_milp_proves(model, min(itertools.starmap(bill, outcomes())))


def test_revenue_in_a_row():
    """At least 875 in the second hour, and then the most in the first."""
    model, price = two_hours()
    model.floor = pyo.Constraint(expr=price[1] * model.sold[1] >= 875)
    model.goal = pyo.Objective(expr=price[0] * model.sold[0], sense=pyo.maximize)
    assert "made linear" in explain(model).lower()
    assert_a_milp_proves(model, max(p[0] * q[0] for q, p in outcomes() if p[1] * q[1] >= 875))


def test_a_product_that_stays_gets_a_proved_range():
    """One hour's price times the other's sales is in no identity."""
    model, price = two_hours()
    model.goal = pyo.Objective(expr=price[1] * model.sold[0] + model.sold[1], sense=pyo.maximize)
    assert_optimum(model, max(p[1] * q[0] + q[1] for q, p in outcomes()))


def test_hours_that_a_ramp_ties_together():
    """Only the day's revenue is linear. The cheap plant cannot follow the load, so up to a load of
    20 in the first hour, more of it saves 25 - 12 in the second: the price is 12 - 13."""
    model, price = two_hours([20, 60])
    made = model.market.made
    model.market.ramp = pyo.Constraint(expr=made[12, 1] - made[12, 0] <= 15)
    model.sold[0].bounds, model.sold[1].bounds = (-4, 4), (0, 10)
    model.goal = pyo.Objective(expr=revenue(model.sold, price), sense=pyo.maximize)
    assert_a_milp_proves(model, -1 * -4 + 25 * 10)


def test_a_seller_that_the_market_needs_can_ask_any_price():
    model, price = two_hours([62, 170])
    model.goal = pyo.Objective(expr=revenue(model.sold, price), sense=pyo.maximize)
    assert status(solve(model)) == "unbounded"
    price[1].setub(5e4)
    assert_optimum(model, 15 * 5e4 + 22 * 25)


@pytest.mark.parametrize(("slack", "optimum"), [(0, 20), (3, 23)])
def test_conditions_that_only_nearly_hold_give_no_identity(slack, optimum):
    """The price is 5 while the rival makes anything, but `slack` lets it be more."""

    def rule(sold, price, made):
        rows = made + sold == 5, price <= 5 + 3 / 4, made * (price - 5) <= slack
        return price * sold, *rows

    assert_optimum(build(rule, [(0, 4), PLUS, PLUS], pyo.maximize), optimum)


def test_an_equality_in_two_halves():
    def rule(sold, price, made, rent):
        clears = made + sold >= 10, made + sold <= 10, price - rent <= 2, price - rent >= 2
        return price * sold, *clears, rent * (6 - made) == 0, rent <= 3

    model = build(rule, [(0, 8), (None, None), (0, 6), PLUS], pyo.maximize)
    assert_a_milp_proves(model, 20)


def test_a_big_m_by_hand():
    def rule(sold, price, made, rent, full):
        clears = made + sold == 10, price == 2 + rent, made <= 6
        return price * sold, *clears, rent <= 3 * full, made >= 6 * full

    model = build(rule, [(0, 8), (None, None), PLUS, PLUS, (0, 1)], pyo.maximize, (4,))
    assert "made linear" in explain(model).lower()
    assert_optimum(model, 20)
