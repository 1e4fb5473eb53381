"""Local search along edges."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.families import pyomo_model
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.problem import Settings
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.points.edges import EdgeWalks
from pyomo_revcvx.search.progress import Progress

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def walks_for(model):
    problem = formulate(model, "rectangular", False, Meter())[0].problem
    progress = Progress(problem, Settings(), Meter(), None)
    return EdgeWalks(problem, progress), progress


@pytest.mark.seeds(4)
def test_it_opens_shut_arcs(seed):
    """With ample supply each town takes its cheapest source. Every vertex is a local minimum."""
    random = np.random.default_rng(seed)
    rates, demands = random.uniform(1, 10, (4, 6)), random.uniform(5, 25, 6)
    model = pyo.ConcreteModel()
    arcs = list(itertools.product(range(4), range(6)))
    model.x = pyo.Var(arcs, bounds=(0, 100))
    model.towns = pyo.Constraint(range(6), rule=lambda m, j: sum(m.x[:, j]) == demands[j])
    model.cost = pyo.Objective(expr=sum(rates[arc] * pyo.sqrt(model.x[arc]) for arc in arcs))
    walks, progress = walks_for(model)
    walks.walk(random.normal(size=24))
    best = rates.min(axis=0) @ np.sqrt(demands)
    assert progress.value * progress.problem.objective_unit == pytest.approx(best)


def test_walks_grow_rarer_while_they_find_nothing():
    walks, progress = walks_for(pyomo_model("transport", (3, 6), 1))
    times = []
    while len(times) < 5:
        progress.meter.work += 100
        if walks.due:
            times.append(progress.meter.work)
            walks.walk(np.zeros(18))
    pauses = np.diff(times)
    assert (pauses[1:] > 1.5 * pauses[:-1]).all()


def test_none_is_due_under_a_budget():
    walks, progress = walks_for(pyomo_model("budget", (10, 4), 1))
    progress.meter.work = 1e12
    assert not walks.due
