"""Short ways to state, solve and judge small models."""

import pyomo.environ as pyo
import pytest

from pyomo_revcvx.strategy import choice
from pyomo_revcvx.strategy.choice import METHODS
from pyomo_revcvx.strategy.plan import Plan

#: The methods that take one reverse convex function.
CLASSICAL = [method for method in METHODS if method != "complementarity"]
FREE, PLUS = (None, None), (0, None)


def build(rule, box=(0, 3), sense=pyo.minimize, integer=()):
    """`rule` takes the variables, and returns the objective and then the constraints."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(rule.__code__.co_argcount),
        bounds=lambda _, i: box[i] if isinstance(box, list) else box,
        domain=lambda _, i: pyo.Integers if i in integer else pyo.Reals,
    )
    goal, *rows = rule(*model.x.values())
    model.goal = pyo.Objective(expr=goal, sense=sense)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    return model


def solve(model, **options):
    return pyo.SolverFactory("revcvx").solve(model, options={"time_limit": 60, **options})


def status(results):
    return str(results.solver.termination_condition)


def assert_optimum(model, expected, **options):
    """The solve is optimal, its point is feasible, and its interval holds `expected`."""
    results = solve(model, **options)
    assert status(results) == "optimal", results.solver.termination_message
    (goal,) = model.component_data_objects(pyo.Objective, active=True, descend_into=False)
    assert pyo.value(goal) == pytest.approx(expected, rel=1.1e-4, abs=2e-6)
    slack = 1e-6 * max(1, abs(expected))
    assert results.problem.lower_bound - slack <= expected <= results.problem.upper_bound + slack
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() > -1e-6 * max(1, abs(row.lb or 0), abs(row.ub or 0)), row.name
    return results


def force(monkeypatch, *routes):
    """Make `auto` take these routes and no others."""
    monkeypatch.setattr(choice, "_automatic", lambda _: Plan(list(routes), "a test says so"))
