"""A fault in a route or a heuristic costs that one, and the user's own errors reach the user."""

import threading

import pyomo.environ as pyo
import pytest
from helpers import assert_optimum, solve
from networks import lot_sizing_model

from pyomo_revcvx.methods.level_set import edge
from pyomo_revcvx.methods.networks import flows
from pyomo_revcvx.methods.networks.ascent import Ascent


def broken(*_, **__):
    raise ZeroDivisionError("a slip of ours")


@pytest.mark.usefixtures("as_for_users")
@pytest.mark.parametrize(("owner", "name"), [(Ascent, "step"), (flows, "find_network")])
def test_a_rival_that_fails_is_left_out_with_a_warning(owner, name, monkeypatch, caplog):
    """In its search, or already when it is asked whether it fits."""
    monkeypatch.setattr(owner, name, broken)
    assert_optimum(*lot_sizing_model(20))
    assert "without flows split by demand, which failed with ZeroDivisionError" in caplog.text


def ring():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 3))
    model.goal = pyo.Objective(expr=model.x[0] + 2 * model.x[1])
    model.outside = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 >= 4)
    return model


@pytest.mark.usefixtures("as_for_users")
def test_a_step_that_fails_hands_over_to_the_next(monkeypatch, capsys):
    monkeypatch.setattr(edge, "LevelSet", broken)
    results = pyo.SolverFactory("revcvx").solve(ring(), tee=True)
    assert (results.solver.method, results.problem.upper_bound) == ("edge, then rectangular", 2)
    assert "Warning: revcvx goes on without edge" in capsys.readouterr().out


def test_in_these_tests_a_fault_is_a_failure(monkeypatch):
    monkeypatch.setattr(Ascent, "step", broken)
    with pytest.raises(ZeroDivisionError):
        solve(lot_sizing_model(20)[0])


def with_a_function(function):
    model = ring()
    model.square = pyo.ExternalFunction(function)
    model.scale = pyo.Param(initialize=2, mutable=True)
    model.outside.set_value(sum(map(model.square, model.x.values())) >= model.square(model.scale))
    return model


def test_the_users_function_runs_on_the_callers_thread():
    threads = set()

    def square(x):
        threads.add(threading.get_ident())
        return x * x

    assert_optimum(with_a_function(square), 2, assume_convex=True)
    assert threads == {threading.get_ident()}


@pytest.mark.usefixtures("as_for_users")
@pytest.mark.parametrize("share", [0, 0.5, 0.99, 1])
def test_an_error_in_the_users_function_reaches_the_user(share):
    """Whether it is raised while the model is read, searched or checked."""
    calls, last = [], [float("inf")]

    def square(x):
        calls.append(x)
        if len(calls) >= last[0]:
            raise LookupError("the table has closed")
        return x * x

    solve(with_a_function(square), assume_convex=True)
    last[0] = share * len(calls)
    calls.clear()
    with pytest.raises(LookupError, match="closed"):
        solve(with_a_function(square), assume_convex=True)
