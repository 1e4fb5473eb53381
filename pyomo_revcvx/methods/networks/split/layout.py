"""The split flows as sparse rows, with a scale and a first price for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....numerics.arrays import Floats, Indices, max_by, sum_by
from ....numerics.tolerances import NOMINAL_WIDTH, VISIBLE
from ..paths import Graph
from .arcs import ArcLagrangian
from .curves import finite

#: No demand's weight is below this share of the mean.
_LIGHTEST = 1e-3
#: A place that cannot be reached is priced at so many times all the other distances.
_BEYOND_REACH = 10.0

_Entries = list[tuple[Indices, Indices, Floats]]


class Layout:
    """Rows `shares @ on_shares + carriers @ on_carriers >= sides`. First come those of the
    Lagrangian's multipliers. Then each *link*, a carrier within one split, holds its passages."""

    def __init__(self, lagrangian: ArcLagrangian) -> None:
        self.lagrangian, problem = lagrangian, lagrangian.problem
        splits, width = lagrangian.splits, lagrangian.carriers
        self.load, self.toll, self.column = (
            np.concatenate(each)
            for each in zip(*((s.load, s.toll, s.column) for s in splits), strict=True)
        )
        keys = np.concatenate([n * width + split.carrier for n, split in enumerate(splits)])
        is_first = np.diff(keys, prepend=-1) > 0
        #: For each passage, its link; and for each link, its carrier.
        self.link, self.carrier = is_first.cumsum() - 1, keys[is_first] % width
        self.first_link = len(lagrangian.signed)
        self.signed = np.append(lagrangian.signed, np.ones(len(self.carrier), bool))
        self.cost = np.append(problem.cost - lagrangian.tolled, np.zeros(width - problem.width))
        self.is_curved = np.isin(np.arange(width), problem.reverse.columns)
        self._starts = np.cumsum([0, *(len(split.load) for split in splits)])
        self._graphs = [Graph(split.tail, split.head, split.places) for split in splits]
        self._write_rows()
        self._weigh()

    def _write_rows(self) -> None:
        lagrangian, links = self.lagrangian, np.arange(self.first_link, len(self.signed))
        self.sides = np.append(np.zeros(self.first_link), lagrangian.base[self.carrier])
        shares: _Entries = [(links[self.link], np.arange(len(self.link)), -self.load)]
        carriers: _Entries = [(links, self.carrier, np.ones(len(links)))]
        for split, ties, (places, tied), start in zip(
            lagrangian.splits, lagrangian.ties, lagrangian.spans, self._starts[:-1], strict=True
        ):
            each, demands = start + np.arange(len(split.load)), split.commodities
            inner, free, ends = split.tail > 0, demands.column >= 0, places.start + demands.terminal
            shares += [
                (places.start + split.head, each, np.ones(len(each))),
                (places.start + split.tail[inner], each[inner], -np.ones(inner.sum())),
                (tied.start + ties.tie, start + ties.passage, -ties.weight),
            ]
            carriers += [
                (ends[free], demands.column[free], -demands.rate[free]),
                (np.arange(tied.start, tied.stop), ties.column, ties.unit),
            ]
            self.sides[ends[~free]] = demands.rate[~free]
        rows = lagrangian.rows.scaled()
        first = self.first_link - len(rows)
        carriers.append((first + rows.row, rows.column, rows.value))
        self.sides[first : self.first_link] = rows.lower
        self.on_shares = _matrix(shares, len(self.load), len(self.sides))
        self.on_carriers = _matrix(carriers, len(self.cost), len(self.sides))

    def _weigh(self) -> None:
        """A demand's weight is about what it costs to ship. A share moves inversely to that."""
        lagrangian, links = self.lagrangian, len(self.carrier)
        low, high = lagrangian.box(lagrangian.problem.lower, lagrangian.problem.upper)
        total = sum_by(self.link, self.load, links)
        low = low.clip(0.0)
        high = np.minimum(high, low + max_by(self.carrier, total, len(low)))
        rates = (self.cost + self.chords(low, high)).clip(0.0) / len(lagrangian.splits)
        self.prices = np.zeros(len(self.sides))
        self.prices[self.first_link :] = self.cost.clip(0.0)[self.carrier] / len(lagrangian.splits)
        self.price_places(self.prices, self.toll + self.load * rates[self.carrier[self.link]], 0.0)
        weights = []
        for split, (places, _) in zip(lagrangian.splits, lagrangian.spans, strict=True):
            demands = split.commodities
            count = demands.part.max() + 1
            costs = sum_by(demands.part, self.prices[places][demands.terminal], count)
            by_unit = finite(costs / sum_by(demands.part, demands.size, count))
            weights.append(split.amount * by_unit[demands.part[demands.demand[split.head - 1]]])
        weight = np.concatenate(weights)
        self.mean_weight = weight.mean() + VISIBLE
        weight += _LIGHTEST * self.mean_weight
        #: For each link: a passage's share moves by this, times its gain for a unit of load.
        self.step = total / sum_by(self.link, weight, links)

    def chords(self, low: Floats, high: Floats) -> Floats:
        """The slope of each carrier's concave cost across a range."""
        every, high = np.arange(len(low)), np.minimum(high, low + NOMINAL_WIDTH)
        curves = self.lagrangian.rows.curves
        return finite((curves(every, high) - curves(every, low)) / (high - low))

    def price_places(self, prices: Floats, lengths: Floats, beyond: float = _BEYOND_REACH) -> None:
        """Give each place its distance, or its demand's if that is less. Then no passage gains more
        than its length."""
        lagrangian, by_split = self.lagrangian, np.split(lengths, self._starts[1:-1])
        for split, (places, _), graph, own in zip(
            lagrangian.splits, lagrangian.spans, self._graphs, by_split, strict=True
        ):
            distance, demands = graph.distances(own, 0), split.commodities
            ends = distance[demands.terminal]
            ends[np.isinf(ends)] = beyond * (finite(ends).sum() + np.abs(self.cost).sum())
            prices[places] = np.minimum(distance, np.append(0.0, ends[demands.demand]))


def _matrix(entries: _Entries, columns: int, rows: int) -> Any:
    """Held by columns, so that those of a box are quick to pick."""
    from scipy.sparse import csr_array

    row, column, value = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((value, (column.astype(np.int32), row.astype(np.int32))), (columns, rows))
