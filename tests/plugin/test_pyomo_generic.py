"""Pyomo's own tests of any solver, run on ours."""

import inspect

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.tests.solvers import instances
from pyomo.contrib.solver.tests.solvers import test_solvers as generic

from pyomo_revcvx.plugin.legacy import LegacyRevcvx
from pyomo_revcvx.plugin.solver import Revcvx

CASES = [
    (suite, name)
    for suite in ("TestSolvers", "TestDualSignConvention", "TestLegacySolverInterface")
    for name in dir(getattr(generic, suite))
    if name.startswith("test_") and name.endswith("_highs")
]


def test_they_were_found():
    assert len(CASES) >= 40


@pytest.fixture
def second_name():
    """Two of the tests look the solver up under this name."""
    pyo.SolverFactory.register("revcvx_v2")(LegacyRevcvx)
    yield
    pyo.SolverFactory.unregister("revcvx_v2")


@pytest.mark.parametrize(("suite", "name"), CASES)
def test_generic(suite, name, second_name):
    if name.startswith("test_node_limit"):
        pytest.skip("it passes HiGHS's own option mip_max_nodes; the test below sets node_limit")
    case = getattr(generic, suite)
    body = inspect.getclosurevars(getattr(case, name)).nonlocals["func"]
    no_presolve = [False] * (len(inspect.signature(body).parameters) - 3)
    body(case(name), "revcvx", Revcvx, *no_presolve)


def test_node_limit_under_our_name():
    model = instances.multi_knapsack()
    results = Revcvx().solve(model, node_limit=1, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition == TerminationCondition.iterationLimit
