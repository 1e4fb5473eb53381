"""Every call into HiGHS that may solve knows the deadline, and a long one hears Ctrl-C."""

import numpy as np
import pytest

from pyomo_revcvx.lp.program import LinearProgram
from pyomo_revcvx.numerics.arrays import Rows
from pyomo_revcvx.runtime.meter import Meter, OutOfTime

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def covering(meter, upper=1.0):
    """It takes several hundred pivots."""
    random = np.random.default_rng(0)
    rows = Rows.from_dense(
        random.random((400, 600)) * (random.random((400, 600)) < 0.02), 1, np.inf
    )
    return LinearProgram(random.uniform(1, 2, 600), rows, np.zeros(600), np.full(600, upper), meter)


def test_highs_hears_of_a_distant_deadline():
    lp = covering(Meter(time_limit=1000))
    lp.solve()
    assert 900 < lp.highs.getOptionValue("time_limit")[1] <= 1000 + lp.highs.getRunTime()


@pytest.mark.parametrize("interior", [False, True])
def test_ctrl_c_stops_an_lp_that_is_under_way(interior):
    lp = covering(Meter(), upper=9.0)
    lp.meter.on_long_lp = lp.meter.interrupt
    if interior:
        lp.prefer_interior_point()
    with pytest.raises(KeyboardInterrupt):
        lp.solve()
    assert lp.meter.pivots <= 200


def test_no_solve_for_a_ray_starts_after_the_deadline():
    lp = covering(Meter(time_limit=0), upper=0.01)
    with pytest.raises(OutOfTime):
        lp.dual_ray()


def test_others_get_turns_within_a_long_lp_and_its_effort_is_counted_once():
    lp, seen = covering(Meter(), upper=9.0), []
    lp.meter.on_check = lambda: seen.append(lp.meter.pivots)
    lp.solve()
    assert seen[:4] == [0, 100, 200, 300]
    assert lp.meter.pivots == lp.highs.getInfo().simplex_iteration_count
