"""The calls that frameworks make, and the frameworks that ship with Pyomo."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from helpers import build, status
from pyomo.gdp import Disjunction

from benchmarks.families import pyomo_model


def ring():
    return build(lambda x, y: (x + 2 * y, x**2 + y**2 >= 4))


@pytest.mark.parametrize("solver_io", [None, "lp", "nl", "mps", "python", "direct"])
def test_any_solver_io_is_solved_in_this_process(solver_io, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, solver = ring(), pyo.SolverFactory("revcvx", solver_io=solver_io, executable=None)
    results = solver.solve(model, save_results=False, keepfiles=True, solver_io=solver_io)
    assert (results.Solver.Status, results.Solver.Termination_condition) == ("ok", "optimal")
    assert model.goal() == pytest.approx(2)
    assert not list(tmp_path.iterdir())


def test_only_our_own_executable_may_be_named(caplog):
    assert pyo.SolverFactory("revcvx", executable="/opt/bin/revcvx").available()
    assert not pyo.SolverFactory("revcvx", executable="cbc").available(exception_flag=False)
    assert "cannot run the executable cbc" in caplog.text


def test_capabilities():
    solver = pyo.SolverFactory("revcvx")
    assert all(map(solver.has_capability, ["integer", "quadratic_objective", "sos2"]))
    assert solver.has_capability("telepathy") is False


@pytest.mark.parametrize("name", ["mipgap", "mip_rel_gap"])
def test_other_names_for_the_gap(name):
    model, solver = pyomo_model("budget", (15, 5), 1), pyo.SolverFactory("revcvx")
    close, loose = (solver.solve(model, options={"rel_gap": gap}) for gap in (1e-4, 0.5))
    solver.options[name] = "0.5"
    assert solver.solve(model).solver.nodes == loose.solver.nodes < close.solver.nodes
    assert solver.solve(model, options={"rel_gap": 1e-4}).solver.nodes == close.solver.nodes


def test_another_name_for_the_time_limit():
    assert status(pyo.SolverFactory("revcvx").solve(ring(), options={"timelimit": 0})) == (
        "maxTimeLimit"
    )


def test_a_kernel_model_can_load_the_solution_again_as_calliope_does():
    model = pmo.block()
    model.x = pmo.variable(lb=0, ub=3)
    model.row = pmo.constraint(model.x**2 >= 4)
    model.goal = pmo.objective(model.x)
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = pyo.SolverFactory("revcvx", solver_io=None).solve(model)
    model.x.value = None
    model.load_solution(results.solution[0])
    assert (model.x.value, model.dual[model.row]) == pytest.approx((2, 0.25))


def test_as_the_subsolver_of_gdpopt():
    model = build(lambda x, y: (4 * pyo.sqrt(x) + 7 * pyo.sqrt(y), x + y >= 20), (0, 16))
    x, y = model.x.values()
    model.either = Disjunction(expr=[[x <= 9], [y >= 12]])
    solvers = {f"{kind}_solver": "revcvx" for kind in ("mip", "nlp", "minlp", "local_minlp")}
    pyo.SolverFactory("gdpopt.enumerate").solve(model, **solvers)
    assert model.goal() == pytest.approx(4 * 9**0.5 + 7 * 11**0.5, rel=1e-4)
