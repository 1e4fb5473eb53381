"""A quick, rough solve of a large LP, by HiGHS's first-order method."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats, Rows
from ..runtime.meter import Meter
from .certificates import dual_bound
from .highs import new_highs

_OPTIONS = {
    "solver": "pdlp",
    "presolve": "off",
    "kkt_tolerance": 1e-4,
    "pdlp_iteration_limit": 3000,
}


def solve_roughly(
    cost: Floats, rows: Rows, lower: Floats, upper: Floats, meter: Meter
) -> tuple[float, Floats]:
    """A proven lower bound, since any multipliers give one, and a point that is only a guess."""
    highs = new_highs(cost, rows, lower, upper, {**_OPTIONS, "time_limit": meter.check()})
    meter.time_highs(highs.run)
    meter.lps += 1
    meter.check()
    solution = highs.getSolution()
    x, duals = np.array(solution.col_value), np.array(solution.row_dual)
    if len(x) != len(cost) or len(duals) != len(rows):
        return -np.inf, np.clip(0.0, lower, upper)
    return float(dual_bound(cost, rows, lower, upper, duals)[0]), np.nan_to_num(x).clip(
        lower, upper
    )
