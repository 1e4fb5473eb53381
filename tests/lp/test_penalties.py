"""Penalties from a row of the tableau, against the LP solved again with the column moved."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_revcvx.lp.batch import Changes, solve_batch
from pyomo_revcvx.lp.penalties import Watch
from pyomo_revcvx.lp.program import LinearProgram
from pyomo_revcvx.numerics.arrays import Rows
from pyomo_revcvx.runtime.meter import Meter

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def solved(cost, matrix, sides, lower, upper):
    """For `matrix @ x <= sides`, with every column watched."""
    lp = LinearProgram(cost, Rows.from_dense(matrix, -np.inf, sides), lower, upper, Meter())
    return solve_batch(lp, lower[None], upper[None], Changes(), watch=Watch(np.ones(len(cost)), 99))


def test_with_one_row_the_penalty_is_exact():
    """The best knapsack holds items 0 and 1, and half of item 2."""
    worth = np.array([9.0, 1.4, 2.0, 0.9, 1.0])
    weight = np.array([3.0, 0.7, 2.0, 1.0, 4.0])
    tableau = solved(-worth, weight[None], 4.7, np.zeros(5), np.ones(5)).tableau
    assert tableau.column.tolist() == [2]
    penalties = tableau.penalties()
    # Without it, item 3 fills its place. To hold all of it, item 1 goes, and a tenth of item 0.
    assert penalties.at(np.array([[0.0], [0.5], [1.0]]))[:, 0] == pytest.approx(
        [1 - 0.9, 0, 1.4 + 0.9 - 1], abs=1e-5
    )
    assert penalties.within(np.array([0.05]))[:, 0] == pytest.approx([0.25, 0.525], abs=1e-5)


@pytest.mark.seeds(12)
@pytest.mark.parametrize("error", [0.0, 1e-9, 1e-3])
def test_no_penalty_overstates(seed, error, monkeypatch):
    """Whole data bring ties. Some ranges are endless, and the multipliers may be wrong."""
    random = np.random.default_rng(seed)
    matrix = random.integers(-2, 6, (7, 12)) * (random.random((7, 12)) < 0.6) * 1.0
    matrix = np.vstack([matrix, np.ones(12), -np.eye(12)[:2]])
    cost, sides = -1.0 * random.integers(0, 5, 12), 1.0 * random.integers(3, 20, 10)
    lower, upper = np.zeros(12), random.choice([1.0, 3.0, 1e9, np.inf], 12)
    lower[:2] = -np.inf
    exact = Rows.combine

    def blurred(rows, weights, width):
        if len(weights) > 1:  # the tableau's multipliers, and not the duals
            weights += error * random.normal(size=weights.shape) * (weights != 0)
        return exact(rows, weights, width)

    monkeypatch.setattr(Rows, "combine", blurred)
    solutions = solved(cost, matrix, sides, lower, upper)
    tableau = solutions.tableau
    assert error or len(tableau.column)
    if not len(tableau.column):
        return
    for step in (-4.0, -0.3, 0.3, 4.0):
        values = tableau.centre + step
        for column, value, penalty in zip(
            tableau.column, values, tableau.penalties().at(values[None])[0], strict=True
        ):
            bounds = np.array([lower, upper]).T
            bounds[column] = value
            moved = linprog(cost, matrix, sides, bounds=bounds)
            assert moved.status == 2 or penalty <= moved.fun - solutions.bound[0] + 1e-7
