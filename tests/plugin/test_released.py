"""What programs and pickles from earlier releases rely on."""

import pickle
from pathlib import Path

import pyomo.environ as pyo
import pyomo.version
import pytest
from helpers import assert_optimum, build, solve

import pyomo_revcvx
from pyomo_revcvx.modeling import submodel

#: A solved model with a scalar and an indexed SubModel, and its results, from commit 7592f2f.
VERSION_1 = Path(__file__).parent.parent / "data" / "version_1.pickle"


def test_the_public_surface():
    assert sorted(pyomo_revcvx.__all__) == [
        "SubModel", "UnsupportedModelError", "dual_of", "explain", "find_conflict",
        "plot_progress", "plot_region",
    ]  # fmt: skip


def test_the_names_in_pickles():
    for name in ("SubModel", "ScalarSubModel", "OnlyRevcvxSolvesASubModel"):
        assert getattr(submodel, name).__module__ == "pyomo_revcvx.modeling.submodel"
    for name in ("DualData", "IndexedDual", "ScalarDual"):
        assert getattr(submodel, name).__module__ == "pyomo_revcvx.modeling.submodel"
    assert pyomo_revcvx.UnsupportedModelError.__module__ == "pyomo_revcvx.errors"


@pytest.mark.skipif(pyomo.version.version_info < (6, 11), reason="it was written by Pyomo 6.11")
def test_a_model_and_results_from_version_1_open_whole():
    model, results = pickle.loads(VERSION_1.read_bytes())
    assert (results.solver.method, results.problem.upper_bound) == ("complementarity", -24)
    assert pyomo_revcvx.plot_progress(results).lines
    assert pyo.value(model.goal) == pytest.approx(-24)
    assert_optimum(model, -24)


@pytest.mark.parametrize("method", ["auto", "conical", "edge", "rectangular", "polyhedral", "cuts"])
def test_the_options_and_the_results_fields(method):
    options = {"rel_gap": 1e-4, "abs_gap": 1e-6, "feasibility_tol": 1e-6, "node_limit": 999}
    options |= {"threads": 1, "warmstart": False, "assume_convex": False, "method": method}
    solver = solve(build(lambda x, y: (x + 2 * y, x**2 + y**2 >= 4)), **options).solver
    assert solver.method == method.replace("auto", "edge")
    assert min(solver.nodes, solver.lp_solves, solver.pivots, solver.wallclock_time) >= 0
    assert solver.assumed_convex is False and solver.termination_message
