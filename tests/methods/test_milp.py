"""The MILP route beside convex terms, and the cuts that it takes."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import assert_optimum, solve

from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.idle import idle_states
from pyomo_revcvx.search.supporting import cut_rows


def units(count, seed):
    """Generators with a running cost and a quadratic one, and the least cost of meeting a load."""
    random = np.random.default_rng(seed)
    running, rates = random.uniform(5, 30, count), random.uniform(0.1, 1, count)
    model = pyo.ConcreteModel()
    model.power = pyo.Var(range(count), bounds=(0, 100))
    model.on = pyo.Var(range(count), domain=pyo.Binary)
    model.link = pyo.Constraint(range(count), rule=lambda m, i: m.power[i] <= 100 * m.on[i])
    model.demand = pyo.Constraint(expr=sum(model.power.values()) == 40)
    model.goal = pyo.Objective(
        expr=sum(running[i] * model.on[i] + rates[i] * model.power[i] ** 2 for i in range(count))
    )
    chosen = np.array(list(itertools.product((0, 1), repeat=count))[1:])
    return model, (chosen @ running + 40**2 / (chosen @ (1 / rates))).min()


@pytest.mark.seeds(3)
def test_outer_approximation_agrees_with_enumeration(seed):
    results = assert_optimum(*units(14, seed))
    assert results.solver.method == "supporting hyperplanes, then milp"


def test_perspective_cuts_hold_at_whole_points_and_are_deeper_between(quiet_numpy):
    problem = formulate(units(4, 0)[0], "auto", False, Meter())[0].problem
    idle, every = idle_states(problem, problem.lower, problem.upper), np.ones(4, bool)
    planes = problem.convex.tangents(np.minimum(problem.upper, 1.0) / 4)
    plain, lifted = (cut_rows(problem, planes, every, known)[0] for known in (None, idle))
    random, powers = np.random.default_rng(0), problem.convex.slot_column[idle.terms]
    for _ in range(50):
        point = random.uniform(0, np.minimum(problem.upper, 1.0))
        assert (lifted.violation(point) > plain.violation(point)).all()
        point[powers] *= np.rint(point[idle.binary])
        assert lifted.violation(problem.settle(point)).max() <= 1e-12


def test_the_log_goes_on_while_highs_runs(capsys):
    pyo.SolverFactory("revcvx").solve(units(14, 0)[0], tee=True)
    during = capsys.readouterr().out.partition("Route: milp.")[2].partition("Optimal")[0]
    assert during.count("%") >= 2


def test_a_dive_finds_a_point_at_the_root():
    model, best = units(14, 1)
    model.few = pyo.Constraint(expr=sum(model.on.values()) <= 9)
    assert best <= solve(model, node_limit=12).problem.upper_bound < 3 * best
