import numpy as np
import pytest
from helpers import PLUS, build, solve
from matplotlib import pyplot
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

from benchmarks.families import pyomo_model
from pyomo_revcvx import UnsupportedModelError, plot_progress, plot_region


@pytest.mark.parametrize("solver", [solve, NewFactory("revcvx").solve])
def test_progress_shows_the_gap_closing(solver):
    ax = pyplot.subplots()[1]
    assert plot_progress(solver(pyomo_model("budget", (30, 10), 1)), ax) is ax
    incumbent, bound = (np.array(line.get_ydata()) for line in ax.lines)
    assert (np.diff(incumbent) >= 0).all()
    assert (np.diff(bound) <= 0).all()
    assert bound[0] > bound[-1] == pytest.approx(incumbent[-1], rel=1e-4)


def test_progress_needs_our_results():
    with pytest.raises(ValueError, match="revcvx"):
        plot_progress(None)


def test_region_draws_muus_polygon_and_optimum():
    model = build(lambda a, b: (-b, 2 * a + b <= 8, 3 * a - b <= 3, a**2 >= b), [PLUS, (0, 6)])
    ax = plot_region(model)
    corners = {tuple(corner) for corner in ax.patches[0].get_xy().round(6)}
    assert corners == {(0, 0), (1, 0), (2.2, 3.6), (1, 6), (0, 6)}
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([2, 4])
    (excluded,) = ax.collections[0].get_paths()
    assert excluded.contains_points([(1, 3), (1.9, 3)]).tolist() == [True, False]
    assert model.x[0].value is None


def test_region_of_an_infeasible_model_has_no_optimum():
    assert not plot_region(build(lambda x, y: (x, x**2 + y**2 >= 20))).lines


def test_region_needs_two_variables():
    with pytest.raises(UnsupportedModelError, match="has 3"):
        plot_region(build(lambda x, y, z: (x + y + z,)))
