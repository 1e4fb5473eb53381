"""A solve leaves the user's own use of HiGHS alone."""

import subprocess
import sys
import threading

import pytest
from helpers import build, solve

SCRIPT = """
import pyomo.environ as pyo, pyomo_revcvx
m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 8))
m.row = pyo.Constraint(expr=2 * m.x + 3 * m.y <= 14.5)
m.goal = pyo.Objective(expr=3 * m.x + 4 * m.y, sense=pyo.maximize)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
for name in {order}:
    results = pyo.SolverFactory(name).solve(m, options={{"threads": 3 if name == "highs" else 1}})
    assert pyo.check_optimal_termination(results) and abs(m.dual[m.row] - 1.5) < 1e-9
"""


@pytest.mark.parametrize("order", [("revcvx", "highs"), ("highs", "revcvx", "highs")])
def test_highs_runs_with_other_threads_before_and_after(order):
    subprocess.run([sys.executable, "-c", SCRIPT.format(order=order)], check=True)


def test_no_thread_outlives_a_solve():
    before = threading.enumerate()
    solve(build(lambda x, y: (x + y, x**2 + y**2 >= 1)))
    assert set(threading.enumerate()) <= set(before)
