"""The first solve of a large LP: presolved, and through the interior where pivots are slow."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_revcvx.lp import long_runs
from pyomo_revcvx.lp.outcomes import Excluded, Unbounded
from pyomo_revcvx.lp.program import LinearProgram
from pyomo_revcvx.numerics.arrays import Rows
from pyomo_revcvx.runtime.meter import Meter

pytestmark = pytest.mark.usefixtures("quiet_numpy")
LINKS = 1500


def chain(cost, first=0.0, last=np.inf):
    """`x[k + 1] == x[k] + 1`, which presolve removes entirely. The cost is on the last."""
    rows = [{k + 1: 1.0, k: -1.0} for k in range(LINKS)]
    lower, upper, costs = np.zeros(LINKS + 1), np.full(LINKS + 1, np.inf), np.zeros(LINKS + 1)
    lower[0], upper[-1], costs[-1] = first, last, cost
    ones = np.ones(LINKS)
    return LinearProgram(costs, Rows.from_dicts(rows, ones, ones), lower, upper, Meter())


def test_presolve_saves_the_pivots_and_leaves_a_basis():
    lp = chain(1.0, first=2.0)
    assert lp.solve().bound == pytest.approx(LINKS + 2)
    lp.set_bounds(lp.lower + 1, lp.upper)
    assert lp.solve().bound == pytest.approx(LINKS + 3)
    assert lp.meter.pivots < 10


def test_what_presolve_decides_is_still_proved():
    assert chain(1.0, last=LINKS - 1).solve() == Excluded()
    assert isinstance(chain(-1.0).solve(), Unbounded)
    assert chain(1.0).solve(cutoff=LINKS - 1).bound >= LINKS - 1


def test_slow_pivots_give_way_to_the_interior(monkeypatch):
    monkeypatch.setattr(long_runs, "_PIVOTS_PER_ROW", 0.1)
    random = np.random.default_rng(0)
    columns = np.array([random.choice(1200, 4, replace=False) for _ in range(1000)]).ravel()
    row, values = np.arange(1000).repeat(4), random.uniform(0.1, 1, 4000)
    rows, cost = (
        Rows(row, columns, values, np.ones(1000), np.full(1000, np.inf)),
        1 + random.random(1200),
    )
    lp = LinearProgram(cost, rows, np.zeros(1200), np.full(1200, np.inf), Meter())
    expected = linprog(cost, sparse.coo_array((-values, (row, columns)), (1000, 1200)), -rows.lower)
    assert lp.solve().bound == pytest.approx(expected.fun)
    assert lp.meter.pivots < 300 < expected.nit
