"""Directions in which the followers could improve, and the bounds that may block each.

If a direction lowers a follower's cost and keeps its equalities, then at any optimal answer one of
the bounds that it runs towards is tight. Such a set of bounds is a *cover*. A point at which every
cover has a tight bound is optimal for the followers.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Indices, Mask, Rows
from ...numerics.tolerances import NOMINAL_WIDTH, VISIBLE
from ...runtime.meter import Meter
from .responses import Followers

#: A bound that is far from tight still counts this much, so that covers stay small.
_LEAST_WEIGHT = 0.1
#: A cover is broken if its bounds are together less than this near to tight.
_NEARLY_COVERED = 0.99


class Directions:
    """Bounds are numbered as the followers' columns, the lower ones and then the upper ones."""

    def __init__(self, followers: Followers, blocking: Mask, meter: Meter) -> None:
        """Only bounds that are `blocking` can stop a follower."""
        self._blocking, count = blocking, len(followers.cost)
        rows = followers.rows.stacked(Rows.from_dense(followers.cost[None], -1.0, -1.0))
        # A direction is a step down less a step up, for each column.
        rows = rows.with_entries(rows.row, rows.column + count, rows.value)
        rows.value[rows.column < count] *= -1
        nothing = np.zeros(2 * count)
        self._lp = LinearProgram(nothing, rows, nothing, nothing + np.inf, meter)

    def broken_covers(self, nearness: Floats, sizes: Floats, most: int) -> Iterator[Indices]:
        """Each lacks a bound of every one before. `nearness` is 1 for a tight bound, and 0 for one
        whose slack is as large as its range, which `sizes` gives."""
        lp, upper = self._lp, np.where(self._blocking & (nearness > 1 - VISIBLE), 0.0, np.inf)
        lp.set_cost(self._blocking * (nearness + _LEAST_WEIGHT) / sizes)
        with contextlib.suppress(LPFailure):
            for _ in range(most):
                lp.set_bounds(lp.lower, upper)
                outcome = lp.solve()
                if not isinstance(outcome, Optimal) or outcome.x.max() > NOMINAL_WIDTH:
                    return
                cover = np.flatnonzero(self._blocking & (outcome.x > 0))
                if nearness[cover].sum() < _NEARLY_COVERED:
                    yield cover
                if not len(cover):
                    return
                upper[cover[(outcome.x / sizes)[cover].argmax()]] = 0.0
