"""A follower that only chooses shortest paths, on roads whose tolls the leader sets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..numerics.arrays import Floats, Indices

#: In the place of a toll's column, on an arc that has none.
FREE = -1


class Demand(NamedTuple):
    origin: int
    destination: int
    amount: float


@dataclass(frozen=True)
class Roads:
    """A unit of flow on an arc costs `cost + rate * x[toll]`, which is never negative, and puts
    `step` into the arc's column. No arc has a capacity that the demands could reach.

    The column `revenue` holds all that is paid in tolls, and the leader wants more of it. Each
    demand has a path whose tolls all have upper bounds, and no cycle that is free pays the leader.
    """

    columns: Indices
    tail: Indices
    head: Indices
    step: Floats
    cost: Floats
    toll: Indices
    rate: Floats
    demands: tuple[Demand, ...]
    revenue: int

    def scaled(self, unit: Floats) -> Roads:
        """For columns in these units. Costs are then in the unit of the revenue."""
        money = unit[self.revenue]
        return replace(
            self,
            step=self.step / unit[self.columns],
            cost=self.cost / money,
            rate=self.rate * unit[self.toll] / money,
        )

    def prices(self, x: Floats) -> Floats:
        """Each arc's toll. Bounds may stand for `x`, infinite ones too."""
        prices = x[self.toll]
        prices[self.toll == FREE] = 0.0
        return prices * self.rate
