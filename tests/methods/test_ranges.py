"""A range means the same however it is written. Each kind of fault here has once given a wrong
answer, in a route that a small model would not reach unless it were forced."""

import math

import choice_styles
import known_optima
import markets
import numpy as np
import pyomo.environ as pyo
import pytest
import test_respellings
from helpers import assert_optimum, build, force, solve
from networks import lot_sizing_model
from pyomo.gdp import Disjunction
from respellings import respelled

from pyomo_revcvx import SubModel
from pyomo_revcvx.lp import mip
from pyomo_revcvx.methods.boxes import branching, milp, rectangular, reduction
from pyomo_revcvx.methods.networks import search as networks
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.numerics.arrays import Rows
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.propagation import Propagator

NOMINAL = [1e6, 1e9, 1e12, 1e15]


@pytest.mark.parametrize("hire", [0.1, 50])
@pytest.mark.parametrize(("size", "least", "most"), [(8, 20, 56), (49, 60, 245), (0.1, 0.11, 0.7)])
def test_an_integer_factor_keeps_each_whole_value_that_its_rows_allow(size, least, most, hire):
    def rule(vans, load):
        return hire * vans + 3 * load, vans * load >= 36, size * vans >= least, size * vans <= most

    counts = [n for n in range(13) if least - 1e-9 <= size * n <= most + 1e-9]
    best = min(hire * n + 3 * 36 / n for n in counts)
    assert_optimum(build(rule, [(0, 12), (1, 40)], integer=[0]), best)


def limited(model, limit, as_rows):
    model.limits = pyo.ConstraintList()
    for variable in model.component_data_objects(pyo.Var):
        variable.setub(None if as_rows else limit)
        if as_rows:
            model.limits.add(variable <= limit)
    return model


def test_a_network_takes_about_the_same_search_with_a_nominal_bound_a_row_or_neither():
    def lps(limit, as_rows):
        model, best = lot_sizing_model(24)
        return assert_optimum(limited(model, limit, as_rows), best).solver.lp_solves

    assert lps(1e13, as_rows=True) == lps(1e13, as_rows=False) < 1.5 * lps(None, as_rows=False)


@pytest.mark.parametrize("limit", NOMINAL)
def test_a_nominal_capacity_is_no_step_of_the_flows(limit, monkeypatch):
    model, best = lot_sizing_model(8)
    force(monkeypatch, networks.BY_ARCS)
    assert_optimum(limited(model, limit, as_rows=False), best)


@pytest.mark.parametrize("limit", [*NOMINAL, None])
def test_a_nominal_capacity_does_not_hide_a_followers_choice(limit):
    """The ferry keeps the three lorries while its fare and its 2 stay within the road's 7."""
    model = pyo.ConcreteModel()
    model.fare = pyo.Var(bounds=(0, 20))
    model.ferry, model.road = pyo.Var(bounds=(0, limit)), pyo.Var(bounds=(0, limit))
    model.goal = pyo.Objective(expr=model.fare * model.ferry, sense=pyo.maximize)
    model.haulier = SubModel(fixed=model.fare)
    model.haulier.goal = pyo.Objective(expr=(2 + model.fare) * model.ferry + 7 * model.road)
    model.haulier.lorries = pyo.Constraint(expr=model.ferry + model.road == 3)
    assert_optimum(model, 3 * (7 - 2))


def test_a_networks_bound_sees_a_saving_whose_range_only_rows_end(monkeypatch):
    model, best = lot_sizing_model(8)
    model.let, model.spare = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.first = pyo.Constraint(expr=model.let - model.spare <= 5)
    model.second = pyo.Constraint(expr=3 * model.spare - 2 * model.let <= 5)
    model.goal.expr += 90 * model.let - 6 * model.let**2
    force(monkeypatch, networks.BY_ARCS)
    assert_optimum(model, best + 90 * 20 - 6 * 20**2)


@pytest.mark.parametrize("limit", [*NOMINAL, None])
def test_the_milp_interpolates_only_where_a_size_can_be_needed(limit, monkeypatch):
    model, best = known_optima.single_sourcing(np.random.default_rng(3))
    for size in model.size.values():
        size.setub(limit)
    force(monkeypatch, milp.ROUTE)
    assert_optimum(model, best)


@pytest.mark.parametrize("pin", ["bounds", "row", "fixed"])
def test_a_pinned_binary_is_a_fixed_one(pin):
    def rule(on, shifts, made, side, other):
        return shifts + side + other, made <= 30 * shifts * on, side * other == made

    model = build(rule, [(0, 1), (0, None), (36, None), (1, 9), (1, 9)], integer=[0])
    if pin == "row":
        model.pin = pyo.Constraint(expr=7 * model.x[0] >= 7)
    else:
        model.x[0].fix(1) if pin == "fixed" else model.x[0].setlb(1)
    assert_optimum(model, 36 / 30 + 2 * 6)


@pytest.mark.parametrize("by_rows", [False, True])
def test_a_disjunct_whose_pinned_equality_holds_within_the_tolerance_stays(by_rows):
    given = 3.0, round(math.log(3), 10)
    model = build(lambda a, b, cost: (cost,), (0, 9))
    model.pins = pyo.ConstraintList()
    for variable, value in zip(model.x.values(), given, strict=False):
        if by_rows:
            model.pins.add(variable == value)
        else:
            variable.bounds = value, value
    a, b, cost = model.x.values()
    model.either = Disjunction(expr=[[b == pyo.log(a), cost >= 2], [cost >= 6]])
    assert solve(model).problem.upper_bound == pytest.approx(2)


def test_rounding_over_a_slight_coefficient_fixes_no_binary():
    slight = 1.1e-15  # beside 2.5, a sum keeps hardly a digit of it
    for x in np.linspace(2, 3, 20):
        row = Rows.from_dicts([{0: slight, 1: 1.0}], np.array([-np.inf]), np.array([x + slight]))
        box = Propagator(row, np.array([True, False])).tighten_box(
            np.array([0, x]), np.array([1, x])
        )
        assert box[1][0] == 1


def test_pinned_integers_that_cancel_but_for_rounding_meet_their_row():
    def rule(a, b, cost):
        return cost, -0.1 * (a - 3 - b) <= 0, a >= 9

    solver = solve(build(rule, [(0, 9), (6, 6), (4, 5)], integer=[0, 1])).solver
    assert solver.termination_message == "Optimal: the point is feasible, and the gap is closed."


@pytest.mark.parametrize("factor", [3, 49, -0.1, 1e-3, -250])
def test_a_row_pins_a_variable_at_a_jump_and_not_just_short_of_it(factor):
    for at in (9.9, 0.7, 4.1, 2.3):
        model = pyo.ConcreteModel()
        x = model.x = pyo.Var(bounds=(0, 20))
        model.goal = pyo.Objective(expr=pyo.Expr_if(x < at, 5 * x, x))
        model.pin = pyo.Constraint(expr=factor * x == factor * at)
        assert solve(model).problem.upper_bound == pytest.approx(at)


def test_a_pin_that_needs_no_rounding_keeps_its_last_digit():
    at = 0.1 * 76

    def rule(x, twin):
        return pyo.Expr_if(x < at, 5 * x, x), x - twin == 0

    assert solve(build(rule, [(0, 20), (at, at)])).problem.upper_bound == pytest.approx(at)


def test_a_huge_m_does_not_excuse_a_pinned_row():
    def rule(x, near):
        return -near, pyo.sqrt(x) <= 1 + 1e18 * (1 - near), 3 * x == 27

    assert_optimum(build(rule, [(0, 20), (0, 1)], integer=[1]), 0)


def test_a_pinned_branch_of_a_hull_that_cancels_but_for_rounding_stays_open():
    model, optimum = test_respellings.solved_model(choice_styles.plants, seed := 71)
    pinned = test_respellings.SPELLINGS.index("pinned")
    assert test_respellings.check_a_spelling(model, optimum, seed, pinned) != "auto"


def test_the_milps_presolve_keeps_the_optimum_of_a_market_with_pinned_prices():
    model, optimum = test_respellings.solved_model(markets.market_with_duals, seed := 221)
    assert_optimum(respelled(model, "pinned", np.random.default_rng([seed, 6])), optimum)


def test_a_strict_milp_is_not_infeasible_by_the_rounding_of_a_nominal_bound(monkeypatch):
    model, optimum = test_respellings.solved_model(markets.market_with_duals, seed := 313)
    monkeypatch.setattr(mip, "_STRICT_FEASIBILITY", 1e-9)
    assert test_respellings.check_a_spelling(model, optimum, seed, 4) == "milp"
    monkeypatch.setattr(milp, "_FARTHEST_IF_STRICT", math.inf)  # then HiGHS must not be believed
    test_respellings.check_a_spelling(model, optimum, seed, 4)


def test_the_cuts_of_a_strict_milp_keep_the_optimum():
    (family,) = (each for each in known_optima.FAMILIES if each.__name__ == "optional_reactors")
    model, optimum = test_respellings.solved_model(family, seed := 325)
    assert test_respellings.check_a_spelling(model, optimum, seed, 5) == "milp"


def test_a_nominal_bound_does_not_keep_the_other_end_from_its_row():
    rows = Rows.from_dicts([{0: 1.0, 1: -1.0}], np.zeros(1), np.zeros(1))
    propagator = Propagator(rows, np.zeros(2, bool))
    assert propagator.tighten_box(np.array([-1.0, 0.0]), np.full(2, 1e12))[0][0] == 0


@pytest.mark.parametrize("kept", [0.25, 4.0])
def test_gains_that_multiply_out_of_range_along_a_chain(kept):
    """Nothing is stored, since a unit in store costs more than it could save."""
    model, days = pyo.ConcreteModel(), range(560)
    model.make, model.store = pyo.Var(days, bounds=(0, 20)), pyo.Var(days, bounds=(0, 20))
    model.balance = pyo.Constraint(
        days, rule=lambda m, t: m.make[t] + (kept * m.store[t - 1] if t else 0) - m.store[t] == 4
    )
    model.goal = pyo.Objective(expr=sum(pyo.sqrt(model.make[t]) + 9 * model.store[t] for t in days))
    with np.errstate(all="ignore"):
        networks.BY_ARCS.obstacle(formulate(model, "auto", False, Meter())[0].problem)
    interval = solve(model, node_limit=1).problem
    assert interval.lower_bound <= 2 * len(days) + 1e-3 <= interval.upper_bound + 2e-3


def test_the_harness_catches_a_reduction_that_goes_too_far(monkeypatch):
    def greedy(problem, relaxed, cutoff):
        return reduction.by_prices(problem, relaxed, relaxed.bound.min())

    model, optimum = test_respellings.solved_model(known_optima.indefinite_quadratic, 0)
    monkeypatch.setattr(branching, "by_prices", greedy)
    monkeypatch.setattr(test_respellings, "fitting_routes", lambda _: [rectangular.ROUTE])
    with pytest.raises(AssertionError, match=r"optimum was removed|bound passes the optimum"):
        for number in range(len(test_respellings.SPELLINGS)):
            test_respellings.check_a_spelling(model, optimum, 0, number)


def test_a_pinned_factor_that_is_only_rounding_is_zero():
    price = 61.00000000000001
    model = build(lambda p, x: (x, (p - 61) * x <= 0), [(price, price), (0, 2)], pyo.maximize)
    assert_optimum(model, 2)
