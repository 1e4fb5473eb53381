"""A model means what it means to Pyomo."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve, status
from pyomo.core.base import constraint, objective
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_revcvx import UnsupportedModelError


def assert_optimum(model, expected):
    assert status(solve(model)) == "optimal"
    assert model.goal() == pytest.approx(expected, abs=1e-3)


def staffing(**needs):
    """A Disjunct for each name, which needs so many workers. The fewest are wanted."""
    model = pyo.ConcreteModel()
    model.workers = pyo.Var(bounds=(0, 20))
    model.goal = pyo.Objective(expr=model.workers)
    add_disjuncts(model, model.workers, **needs)
    return model


def add_disjuncts(block, workers, **needs):
    for name, need in needs.items():
        block.add_component(name, Disjunct())
        block.component(name).need = pyo.Constraint(expr=workers >= need)


@pytest.mark.parametrize("value", [True, False])
def test_a_fixed_boolean_in_logic_fixes_its_binary(value):
    model = pyo.ConcreteModel()
    model.night, model.guard = pyo.BooleanVar(), pyo.BooleanVar()
    model.shift = pyo.Var(domain=pyo.Binary)
    model.night.associate_binary_var(model.shift)
    model.rule = pyo.LogicalConstraint(expr=model.night.lor(model.guard))
    model.goal = pyo.Objective(expr=(3 if value else -3) * model.shift)
    model.night.fix(value)
    assert_optimum(model, 3 * value)


def test_a_disjunction_reads_its_disjuncts_wherever_they_are_declared():
    model = staffing(day=9)
    model.archive = pyo.Block()
    add_disjuncts(model.archive, model.workers, night=4)
    model.shift = Disjunction(expr=[model.day, model.archive.night])
    model.archive.deactivate()
    assert_optimum(model, 4)


@pytest.mark.parametrize(
    "exclude", [lambda d: d.indicator_var.fix(False), lambda d: d.deactivate()]
)
def test_a_reference_moves_no_row_out_of_its_disjunct(exclude):
    model = staffing(day=9, night=4)
    model.shift = Disjunction(expr=[model.day, model.night])
    model.report = pyo.Reference(model.day.need)
    exclude(model.day)
    assert_optimum(model, 4)


def test_a_reference_shows_a_row_of_a_deactivated_block_inside_its_disjunct():
    model = staffing(day=1, night=4)
    model.shift = Disjunction(expr=[model.day, model.night])
    model.day.peak = pyo.Block()
    model.day.peak.need = pyo.Constraint(expr=model.workers >= 9)
    model.report = pyo.Reference(model.day.peak.need)
    model.day.peak.deactivate()
    assert_optimum(model, 4)


@pytest.mark.seeds(24)
def test_a_nested_indicator_is_free_while_a_disjunct_around_it_is_not_chosen(seed):
    """Three levels. Some indicators have a price, and some are fixed or held by a bound."""
    random, model = np.random.default_rng(seed), staffing()
    levels, needs, block = [], random.integers(1, 15, (3, 2)), model
    for low, high in needs.tolist():
        add_disjuncts(block, model.workers, first=low, second=high)
        block.choice = Disjunction(expr=[block.first, block.second], xor=bool(seed % 3))
        levels.append([block.first, block.second])
        block = block.first
    prices = random.integers(-4, 5, (3, 2)) * (random.random((3, 2)) < 0.4)
    given = random.choice([-1, 0, 1], (3, 2), p=[0.75, 0.05, 0.2])
    for disjunct, price, value in zip(
        itertools.chain(*levels), prices.flat, given.flat, strict=True
    ):
        if price:
            model.goal.expr += int(price) * disjunct.binary_indicator_var
        if value >= 0 and seed % 2:
            disjunct.indicator_var.fix(bool(value))
        elif value >= 0:
            disjunct.binary_indicator_var.bounds = int(value), int(value)
    best = np.inf
    for chosen in np.reshape(list(itertools.product((0, 1), repeat=6)), (-1, 3, 2)):
        reached = np.cumprod([1, *chosen[:2, 0]]) > 0
        counts = chosen.sum(axis=1)[reached]
        if (counts == 1 if seed % 3 else counts >= 1).all() and (chosen == given)[given >= 0].all():
            best = min(best, (needs * chosen)[reached].max() + (prices * chosen).sum())
    if best == np.inf:
        assert status(solve(model)) == "infeasible"
    else:
        assert_optimum(model, best)


def market(upper):
    model = pyo.ConcreteModel()
    model.sold, model.margin = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(-1, 2))
    model.room = pyo.Var(bounds=(0, 9), initialize=5)
    ends = pyo.inequality(0, model.sold, model.room if upper is None else upper)
    model.clears = Complementarity(expr=complements(ends, model.margin))
    model.goal = pyo.Objective(expr=model.sold + 2 * model.margin, sense=pyo.maximize)
    return model


def test_a_variable_at_an_end_of_a_complementarity_is_refused_unless_it_is_fixed():
    model = market(None)
    with pytest.raises(UnsupportedModelError, match="clears: an end of its range holds a variable"):
        solve(model)
    model.room.fix()
    assert_optimum(model, 4)


def test_a_condition_that_pyomo_has_eased_is_not_imposed_again():
    """With `sold * margin <= 2`, the best is a margin of 2 on 1 sold."""
    model = market(5)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model, mpec_bound=2.0)
    assert_optimum(model, 5)


def test_rows_and_objectives_that_are_templates(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True, raising=False)
    model = pyo.ConcreteModel()
    model.sites = pyo.RangeSet(4)
    model.size = pyo.Var(model.sites, bounds=(0, 30))
    model.need = pyo.Constraint(model.sites, rule=lambda m, i: m.size[i] >= i**2)
    model.total = pyo.Constraint(rule=lambda m: sum(m.size[i] for i in m.sites) <= 99)
    model.goal = pyo.Objective(rule=lambda m: sum(m.size[i] ** 0.5 for i in m.sites))
    assert_optimum(model, 1 + 2 + 3 + 4)
