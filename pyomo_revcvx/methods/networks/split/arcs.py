"""The Lagrangian of the split flows, which falls apart by arcs.

Give each demand a price at each node of its region, in place of its balance there. An arc then
gains the difference for each share of a demand that it carries, so it takes the best gains first.
Its cost less those gains is concave between the amounts at which one demand is used up, and least
at one of them. That is the convex hull of the arc, with its capacity and its fixed charge.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask, sum_by
from ....numerics.tolerances import FAR, NOISE, NOMINAL_WIDTH
from ....problem import Problem
from ..ascent import Minimum
from ..carriers import carriers_of, closures_of, gates_of
from ..commodities import Commodities, passable_arcs, split_by_demand, ways_to_split
from ..network import Network
from ..pricing import PricedRows, Prices
from .passages import Split, Taken
from .sides import arcs_to_tie, rows_to_price
from .ties import flow_ties, gate_ties

#: All regions together have about this many passages at most, so a step takes milliseconds.
_MOST_PASSAGES = 100_000
#: A region reaches so many arcs back. In lot sizing that is the periods that one lot may cover.
_DEEPEST_REGION = 30
#: One minimisation in the meter's units: its fixed part, and that of each passage and column.
_FIXED_WORK, _WORK_PER_PASSAGE, _WORK_PER_COLUMN = 700, 0.1, 0.2
#: A gate that is this far open on average gains little from a split.
_NEARLY_OPEN = 0.9


class _Table(NamedTuple):
    """The Lagrangian at each amount where a carrier's cost may be least."""

    constant: float
    carrier: Indices
    at: Floats
    value: Floats
    least: Floats
    taken: list[Taken]
    prices: Prices


class ArcLagrangian:
    """Its carriers are the problem's columns, and after them the arcs that have none."""

    def __init__(self, problem: Problem, network: Network, in_full: bool = False) -> None:
        self.problem, self._limits = problem, np.zeros(0)
        self.splits: list[Split] = []
        carrier, multiple, toll, base = carriers_of(problem, network)
        toll = toll.clip(0.0)
        #: The part of each column's cost that its passages pay instead.
        self.tolled = np.bincount(network.columns, toll * network.rate, problem.width)
        ways = ways_to_split(problem, network)
        for number, way in enumerate(ways):
            limits = _MOST_PASSAGES // (1 + number), _DEEPEST_REGION
            commodities = split_by_demand(problem, way, *(np.inf, way.nodes) if in_full else limits)
            self._add(commodities, way, carrier, multiple, toll * (number == 0))
        self.carriers = problem.width + len(self._limits)
        self.base = np.append(base, np.zeros(len(self._limits)))
        self._gated, self._gates, absorbed = self._find_gates()
        priced = rows_to_price(problem, network, self.splits) & (in_full | ~absorbed)
        self.rows = PricedRows(problem, priced, self._sizes())
        closures = closures_of(problem, network)
        self.ties = [
            gate_ties(split, way, *closures).joined(
                flow_ties(split, way, arcs_to_tie(problem, way, split, priced))
            )
            for split, way in zip(self.splits, ways, strict=True)
        ]
        counts = [(s.places, len(t.column)) for s, t in zip(self.splits, self.ties, strict=True)]
        spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(counts).tolist()])]
        #: For each split: where its places' multipliers are, and its ties'. The rows' come last.
        self.spans = list(zip(spans[::2], spans[1::2], strict=True))
        self._row_span = slice(spans[-1].stop, None)
        self.signed = np.append(np.ones(spans[-1].stop, bool), self.rows.signed)
        passages = sum(len(split.load) for split in self.splits)
        self.work = _FIXED_WORK + _WORK_PER_PASSAGE * passages + _WORK_PER_COLUMN * problem.width

    def _add(
        self,
        commodities: Commodities,
        way: Network,
        carrier: Indices,
        multiple: Floats,
        toll: Floats,
    ) -> None:
        limits = passable_arcs(way, self.problem.lower, self.problem.upper)[2]
        first = self.problem.width + len(self._limits)
        own, unlimited = first + np.arange(len(limits)), first + len(limits)
        self._limits = np.concatenate([self._limits, limits, [np.inf]])
        # A column that runs the other way cannot be read off the axis, so its arc is left free.
        column, carrier = (
            np.append(np.where(multiple < 0, unlimited, each), own)
            for each in (way.columns, carrier)
        )
        multiple = np.append(np.abs(multiple), np.ones(len(own)))
        toll = np.append(toll, np.zeros(len(own)))
        self.splits.append(Split(commodities, column, carrier, multiple, toll))

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The carriers' ranges."""
        low = np.append(lower, np.zeros(len(self._limits)))
        return low.clip(-FAR), np.append(upper, self._limits).clip(None, FAR)

    def _sizes(self) -> Floats:
        """For each column, the largest demand that it may carry, or else its range."""
        problem, loads = self.problem, np.zeros(self.carriers)
        for split in self.splits:
            np.maximum.at(loads, split.carrier, split.load)
        loads = np.where(loads > 0, loads, NOMINAL_WIDTH)[: problem.width]
        return np.minimum(loads, problem.upper - problem.lower)

    def _find_gates(self) -> tuple[Indices, Indices, Mask]:
        """Each binary's charge goes to one of the columns that it closes, a concave one first."""
        problem = self.problem
        gate, plain_rows = gates_of(problem)
        closed = np.flatnonzero(gate >= 0)
        closed = closed[np.argsort(~np.isin(closed, problem.reverse.columns), kind="stable")]
        gates, first = np.unique(gate[closed], return_index=True)
        simple = (gate[gates] < 0) & ~np.isin(gates, problem.reverse.columns)
        for split in self.splits:
            simple &= ~np.isin(gates, split.carrier)
        return closed[first][simple], gates[simple], plain_rows

    def _table(self, multipliers: Floats, lower: Floats, upper: Floats) -> _Table:
        every = np.arange(self.carriers)
        prices = self.rows.prices(multipliers[self._row_span])
        constant = prices.constant
        slopes = np.append(prices.slopes - self.tolled, np.zeros(len(self._limits)))
        low, high = self.box(lower, upper)
        for ties, (_, tied) in zip(self.ties, self.spans, strict=True):
            np.subtract.at(slopes, ties.column, ties.unit * multipliers[tied])
        # A charge that is still open is paid by its column, wherever that is positive.
        charges, gates = np.zeros(self.carriers), self._gates
        charges[self._gated] = slopes[gates].clip(0.0) * (lower < upper)[gates]
        taken, carriers, amounts = [], [every, every], [low, high]
        for split, ties, (span, tied) in zip(self.splits, self.ties, self.spans, strict=True):
            tolls = ties.tolls(multipliers[tied], len(split.load)) if len(ties.tie) else None
            demands, node_prices = split.commodities, multipliers[span]
            worth, free = node_prices[demands.terminal] * demands.rate, demands.column >= 0
            constant += worth[~free].sum()
            slopes[demands.column[free]] += worth[free]
            taken.append(split.taken(node_prices, high > 0, tolls))
            carrier = taken[-1].carrier
            ends = self.base[carrier] + taken[-1].ends
            inside = np.flatnonzero((low[carrier] < ends) & (ends < high[carrier]))
            carriers.append(carrier[inside])
            amounts.append(ends[inside])
        if len(across := np.flatnonzero((low < self.base) & (high > self.base))):
            carriers.append(across)
            amounts.append(self.base[across])
        carrier, at = np.concatenate(carriers), np.concatenate(amounts)
        prices = prices._replace(slopes=slopes)
        value = self.rows.cost(prices, carrier, at)
        if len(gates):
            value += charges[carrier] * (at > 0)
        for each in taken:
            value -= each.gain(carrier, at - self.base[carrier])
            constant -= each.doubt
        least = np.full(self.carriers, np.inf)
        np.minimum.at(least, carrier, value)
        return _Table(constant, carrier, at, value, least, taken, prices)

    def bound(self, multipliers: Floats, lower: Floats, upper: Floats) -> float:
        table = self._table(multipliers, lower, upper)
        return table.constant + table.least.sum()

    def minimum(self, multipliers: Floats, lower: Floats, upper: Floats) -> Minimum:
        table, width = self._table(multipliers, lower, upper), self.problem.width
        x = np.empty(self.carriers)
        best = np.flatnonzero(table.value <= table.least[table.carrier])[::-1]
        x[table.carrier[best]] = table.at[best]
        x[self._gates] = np.maximum(
            x[self._gates], np.minimum(x[self._gated] > 0, upper[self._gates])
        )
        slopes = []
        for split, ties, taken in zip(self.splits, self.ties, table.taken, strict=True):
            passages, shares = taken.shares(x - self.base)
            slopes.append(split.shortfall(passages, shares, x))
            if len(ties.tie):
                slopes.append(ties.shortfall(sum_by(passages, shares, len(split.load)), x))
        x = x[:width]
        slopes.append(self.rows.shortfall(x))
        return Minimum(
            table.constant + table.least.sum(),
            np.concatenate(slopes),
            x,
            self.problem.reverse.values(x),
        )

    def errors(self, multipliers: Floats, average: Minimum) -> Floats:
        terms = self.problem.reverse
        weights = self.rows.prices(multipliers[self._row_span]).weights
        errors = sum_by(
            terms.slot_column, weights * (average.costs - terms.values(average.x)), len(average.x)
        )
        opened = average.x[self._gates]
        unpaid = self.problem.cost[self._gates].clip(0.0) * np.minimum(opened, 1 - opened)
        errors[self._gates] = (unpaid + errors[self._gated]) * (opened < _NEARLY_OPEN)
        return errors

    def narrowed(
        self, multipliers: Floats, lower: Floats, upper: Floats, cutoff: float
    ) -> tuple[float, Floats, Floats]:
        """Between two amounts of the table a carrier's cost is concave, so above its chord."""
        table = self._table(multipliers, lower, upper)
        bound = table.constant + table.least.sum() - NOISE * np.abs(table.least).sum()
        room = cutoff - bound
        order = np.lexsort((table.at, table.carrier))
        carrier, at = table.carrier[order], table.at[order]
        excess = table.value[order] - table.least[carrier] - max(room, 0.0)
        allowed = np.flatnonzero(excess <= 0)
        columns, ends = np.arange(len(lower)), []
        for step, end in ((-1, lower), (1, upper)):
            inner = allowed[carrier[allowed].searchsorted(columns + (step > 0)) - (step > 0)]
            outer = (inner + step).clip(0, len(at) - 1)
            crossing = at[inner] + (at[outer] - at[inner]) * excess[inner] / (
                excess[inner] - excess[outer]
            )
            moved = (
                (carrier[outer] == columns) & (outer != inner) & (np.abs(crossing) < NOMINAL_WIDTH)
            )
            moved[self._gates] = False  # its charge may have been counted at its column
            ends.append(np.where(moved, crossing, end))
        return bound, np.maximum(ends[0], lower), np.minimum(ends[1], upper)
