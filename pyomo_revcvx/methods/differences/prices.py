"""Prices for the side rows, by Kelley's cutting planes. Any that are not negative give a bound.

A plan is a value for each time that meets the graph's limits. At any prices, the bound is at most
the least priced cost of the plans that are known. The next prices make that as high as they can.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Mask, Rows
from ...numerics.tolerances import VISIBLE
from ...runtime.meter import Meter

#: Messages lag behind a price that jumps. So it moves by at most a share of itself and of so many
#: of its units. At one unit, a row counts for as much as the objective.
_NUDGE = 0.05
#: That share grows while the price keeps its direction, and shrinks when it turns, within limits.
_GROWTH, _SHRINKAGE, _LEAST_STRIDE, _MOST_STRIDE = 1.5, 0.5, 0.05, 1.0
#: At so many units the objective hardly counts.
_DOMINANT = 50.0
#: So many plans are kept for the objective and for each row.
_PLANS_EACH = 8


@dataclass(frozen=True)
class Prices:
    values: Floats
    #: The share by which each may move, with the sign of its last move.
    strides: Floats
    #: The sizes of the objective and of the rows.
    sizes: Floats
    plans: Floats
    #: For each plan: its cost, and then by how much it breaks each row.
    outcomes: Floats
    #: The cheapest mixture of the plans that meets the rows on average, and what it costs. No
    #: prices give a higher bound than that. It is infinite if none is known.
    shares: Floats
    ceiling: float = math.inf

    @staticmethod
    def first(sizes: Floats, times: int) -> Prices:
        sizes, count = 1 + np.where(np.isfinite(sizes), sizes, 0.0), len(sizes)
        no_plans = np.zeros((0, times)), np.zeros((0, count)), np.zeros(0)
        return Prices(np.zeros(count - 1), np.full(count - 1, _MOST_STRIDE), sizes, *no_plans)

    @property
    def _units(self) -> Floats:
        return self.sizes[0] / self.sizes[1:]

    @property
    def dominate(self) -> bool:
        """Whether they have risen so far that the rows may be impossible to meet."""
        return self.ceiling == math.inf and bool((self.values > _DOMINANT * self._units).any())

    def among(self, kept: Mask) -> Prices:
        plans, outcomes, shares = self.plans[kept], self.outcomes[kept], self.shares[kept]
        return replace(self, plans=plans, outcomes=outcomes, shares=shares)

    def with_plan(self, times: Floats, outcome: Floats) -> Prices:
        """The dearest plans make room for it, unless they are in the mixture."""
        cost = np.where(self.shares > 0, -np.inf, self.outcomes @ np.append(1.0, self.values))
        kept = np.argsort(cost, kind="stable")[: _PLANS_EACH * len(self.sizes) - 1]
        plans = np.vstack([self.plans[kept], times])
        outcomes = np.vstack([self.outcomes[kept], outcome])
        return replace(self, plans=plans, outcomes=outcomes, shares=np.append(self.shares[kept], 0))

    def moved(self, meter: Meter) -> Prices:
        """By an LP in the height of the bound and the prices, whose duals are the mixture."""
        if not len(self.plans):
            return self
        now, scaled = self.values / self._units, self.outcomes / self.sizes
        factor = 1 + np.abs(self.strides)
        lower = np.append(-np.inf, np.maximum((now + _NUDGE) / factor - _NUDGE, 0.0))
        upper = np.append(np.inf, (now + _NUDGE) * factor - _NUDGE)
        matrix = np.column_stack([np.ones(len(scaled)), -scaled[:, 1:]])
        rows = Rows.from_dense(matrix, -np.inf, scaled[:, 0])
        try:
            best = LinearProgram(-np.eye(len(lower))[0], rows, lower, upper, meter).solve()
        except LPFailure:
            return self
        if not isinstance(best, Optimal):
            return self
        shares = np.abs(best.duals)
        cost, *excess = shares @ scaled
        ceiling = cost * self.sizes[0] if max(excess) <= VISIBLE else math.inf
        values = np.maximum(best.x[1:], 0.0) * self._units
        onward = (best.x[1:] - now) * self.strides
        strides = self.strides * np.select(
            [onward > VISIBLE, onward < -VISIBLE], [_GROWTH, -_SHRINKAGE], 1.0
        )
        strides = np.sign(strides) * np.abs(strides).clip(_LEAST_STRIDE, _MOST_STRIDE)
        return replace(self, values=values, strides=strides, shares=shares, ceiling=ceiling)
