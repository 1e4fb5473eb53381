"""What the demands' passages gain at given prices, and which of them each carrier takes first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask, sum_by
from ....numerics.tolerances import LAST_DIGITS, NOISE, TINY
from ..commodities import Commodities


class Taken(NamedTuple):
    """The passages that gain, by carrier and then best first, on one axis of carried amounts."""

    passages: Indices
    carrier: Indices
    load: Floats
    #: The axis, and the gains up to each point of it. Each carrier has a stretch of its own.
    axis: Floats
    gains: Floats
    first: Indices
    #: What rounding may have cost the gains.
    doubt: float

    @property
    def ends(self) -> Floats:
        """How much each passage's carrier holds once that passage is full."""
        return self.axis[1:] - self.axis[self.first[self.carrier]]

    def gain(self, carrier: Indices, amount: Floats) -> Floats:
        start, stop = self.first[carrier], self.first[carrier + 1]
        reached = np.minimum(self.axis[start] + np.maximum(amount, 0.0), self.axis[stop])
        return np.interp(reached, self.axis, self.gains) - self.gains[start]

    def shares(self, x: Floats) -> tuple[Indices, Floats]:
        """The passages in use and their shares, when each carrier holds `x` of the best."""
        shares = ((x[self.carrier] - self.ends) / self.load + 1).clip(0.0, 1.0)
        used = np.flatnonzero(shares)
        return self.passages[used], shares[used]


class Split:
    """One way to split the flow, with a carrier for each passage."""

    def __init__(
        self,
        commodities: Commodities,
        column: Indices,
        carrier: Indices,
        multiple: Floats,
        toll: Floats,
    ) -> None:
        """For each arc: what it needs to be positive, its carrier, and a unit's load and toll."""
        order = carrier[commodities.arc].argsort(kind="stable")
        self.arc, self.amount = arc, amount = commodities.arc[order], commodities.amount[order]
        self.commodities, self.places = commodities, commodities.places
        self.tail, self.head = commodities.tail[order], commodities.head[order]
        self.column, self.carrier = column[arc], carrier[arc]
        self.load, self.toll = amount * multiple[arc], amount * toll[arc]
        self._has_tolls = bool(toll.any())

    def taken(self, prices: Floats, is_open: Mask, further_tolls: Floats | None) -> Taken:
        gain = prices.take(self.head) - prices.take(self.tail)
        if self._has_tolls:
            gain -= self.toll
        if further_tolls is not None:
            gain -= further_tolls
        passages = np.flatnonzero(gain > 0)
        passages = passages[is_open[self.column[passages]] & is_open[self.carrier[passages]]]
        gain, load, carrier = gain[passages], self.load[passages], self.carrier[passages]
        # One sort by a combined key. Rounding in it can only swap two nearly equal rates.
        rate = gain / load
        steepest = rate.max(initial=TINY)
        order = (carrier - rate / (2 * steepest)).argsort()
        load, first = load[order], carrier.searchsorted(np.arange(len(is_open) + 1))
        axis, gains = np.append(0.0, load.cumsum()), np.append(0.0, gain[order].cumsum())
        doubt = LAST_DIGITS * len(first) * steepest * axis[-1] + NOISE * gains[-1]
        return Taken(passages[order], carrier, load, axis, gains, first, doubt)

    def shortfall(self, passages: Indices, shares: Floats, x: Floats) -> Floats:
        """What each place lacks."""
        demands = self.commodities
        lack = sum_by(self.tail[passages], shares, self.places)
        lack -= sum_by(self.head[passages], shares, self.places)
        lack[demands.terminal] += demands.rate * np.where(
            demands.column < 0, 1.0, x[demands.column]
        )
        lack[0] = 0.0
        return lack
