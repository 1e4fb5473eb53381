"""Local search along edges."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.families import pyomo_model
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.problem import Settings
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.points import edges
from pyomo_revcvx.search.progress import Progress

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def progress_for(model):
    problem = formulate(model, "rectangular", False, Meter())[0].problem
    return Progress(problem, Settings(), Meter(), None)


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
    progress = progress_for(model)
    edges.walk(progress, random.normal(size=24))
    best = rates.min(axis=0) @ np.sqrt(demands)
    assert progress.value * progress.problem.objective_unit == pytest.approx(best)


def test_it_does_not_suit_a_budget():
    assert edges.suits(progress_for(pyomo_model("transport", (3, 6), 1)).problem)
    assert not edges.suits(progress_for(pyomo_model("budget", (10, 4), 1)).problem)
