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
from ..carriers import carriers_of, gates_of
from ..commodities import Commodities, passable_arcs, split_by_demand
from ..network import Network
from ..pricing import PricedRows, Prices
from .passages import Split, Taken

#: All regions together have about this many passages at most, so a step takes milliseconds.
_MOST_PASSAGES = 100_000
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

    def __init__(self, problem: Problem, network: Network) -> None:
        self._problem, self._limits = problem, np.zeros(0)
        self._splits: list[Split] = []
        carrier, multiple = carriers_of(problem, network)
        # Where a total carries an arc, the arc's own cost becomes a toll for its passages.
        cost = problem.cost[network.columns].clip(0.0) * (carrier != network.columns)
        self._tolled = np.bincount(network.columns, cost, problem.width)
        for way in (network, network.reversed()):
            commodities = split_by_demand(problem, way, _MOST_PASSAGES // (1 + len(self._splits)))
            if len(commodities.terminal) > (1 if self._splits else 0):
                toll = np.zeros(len(cost)) if self._splits else cost / network.rate
                self._add(commodities, way, carrier, multiple, toll)
        self._carriers = problem.width + len(self._limits)
        self._gated, self._gates, absorbed = self._find_gates()
        self._rows = PricedRows(problem, self._still_binding(network) & ~absorbed, self._sizes())
        ends = np.cumsum([0] + [split.places for split in self._splits]).tolist()
        self._spans = [slice(*pair) for pair in pairwise(ends)]
        self.signed = np.append(np.ones(ends[-1], bool), self._rows.signed)
        passages = sum(len(split.load) for split in self._splits)
        self.work = _FIXED_WORK + _WORK_PER_PASSAGE * passages + _WORK_PER_COLUMN * problem.width

    def _add(
        self,
        commodities: Commodities,
        way: Network,
        carrier: Indices,
        multiple: Floats,
        toll: Floats,
    ) -> None:
        limits = passable_arcs(way, self._problem.lower, self._problem.upper)[2]
        first = self._problem.width + len(self._limits)
        own, unlimited = first + np.arange(len(limits)), first + len(limits)
        self._limits = np.concatenate([self._limits, limits, [np.inf]])
        # A column that runs the other way cannot be read off the axis, so its arc is left free.
        carrier = np.append(np.where(multiple < 0, unlimited, carrier), own)
        multiple = np.append(np.abs(multiple), np.ones(len(own)))
        self._splits.append(
            Split(commodities, carrier, multiple, np.append(toll, np.zeros(len(own))))
        )

    def _still_binding(self, network: Network) -> Mask:
        """The rows to price. The split implies the balances, if it is complete and no flow pays."""
        problem, rows = self._problem, np.ones(len(self._problem.rows), bool)
        pays = (problem.cost[network.columns] * network.rate < 0).any()
        if self._splits[0].commodities.complete and not pays:
            rows[network.rows] = False
        return rows

    def _sizes(self) -> Floats:
        """For each column, the largest demand that it may carry, or else its range."""
        problem, loads = self._problem, np.zeros(self._carriers)
        for split in self._splits:
            np.maximum.at(loads, split.carrier, split.load)
        loads = np.where(loads > 0, loads, NOMINAL_WIDTH)[: problem.width]
        return np.minimum(loads, problem.upper - problem.lower)

    def _find_gates(self) -> tuple[Indices, Indices, Mask]:
        """Each binary's charge goes to one of the columns that it closes, a concave one first."""
        problem = self._problem
        gate, plain_rows = gates_of(problem)
        closed = np.flatnonzero(gate >= 0)
        closed = closed[np.argsort(~np.isin(closed, problem.reverse.columns), kind="stable")]
        gates, first = np.unique(gate[closed], return_index=True)
        simple = (gate[gates] < 0) & ~np.isin(gates, problem.reverse.columns)
        for split in self._splits:
            simple &= ~np.isin(gates, split.carrier)
        return closed[first][simple], gates[simple], plain_rows

    def _table(self, multipliers: Floats, lower: Floats, upper: Floats) -> _Table:
        every = np.arange(self._carriers)
        prices = self._rows.prices(multipliers[self._spans[-1].stop :])
        constant = prices.constant
        slopes = np.append(prices.slopes - self._tolled, np.zeros(len(self._limits)))
        low = np.append(lower, np.zeros(len(self._limits))).clip(-FAR)
        high = np.append(upper, self._limits).clip(None, FAR)
        # A charge that is still open is paid by its column, wherever that is positive.
        charges, gates = np.zeros(self._carriers), self._gates
        charges[self._gated] = slopes[gates].clip(0.0) * (lower < upper)[gates]
        taken, carriers, amounts = [], [every, every], [low, high]
        for split, span in zip(self._splits, self._spans, strict=True):
            demands, node_prices = split.commodities, multipliers[span]
            worth, free = node_prices[demands.terminal] * demands.rate, demands.column >= 0
            constant += worth[~free].sum()
            slopes[demands.column[free]] += worth[free]
            taken.append(split.taken(node_prices, high > 0))
            carrier, ends = taken[-1].carrier, taken[-1].ends
            inside = np.flatnonzero((low[carrier] < ends) & (ends < high[carrier]))
            carriers.append(carrier[inside])
            amounts.append(ends[inside])
        if len(across := np.flatnonzero((low < 0) & (high > 0))):
            carriers.append(across)
            amounts.append(np.zeros(len(across)))
        carrier, at = np.concatenate(carriers), np.concatenate(amounts)
        prices = prices._replace(slopes=slopes)
        value = self._rows.cost(prices, carrier, at)
        if len(gates):
            value += charges[carrier] * (at > 0)
        for each in taken:
            value -= each.gain(carrier, at)
            constant -= each.doubt
        least = np.full(self._carriers, np.inf)
        np.minimum.at(least, carrier, value)
        return _Table(constant, carrier, at, value, least, taken, prices)

    def minimum(self, multipliers: Floats, lower: Floats, upper: Floats) -> Minimum:
        table, width = self._table(multipliers, lower, upper), self._problem.width
        x = np.empty(self._carriers)
        best = np.flatnonzero(table.value <= table.least[table.carrier])[::-1]
        x[table.carrier[best]] = table.at[best]
        x[self._gates] = np.maximum(
            x[self._gates], np.minimum(x[self._gated] > 0, upper[self._gates])
        )
        slopes = [s.shortfall(t, x) for s, t in zip(self._splits, table.taken, strict=True)]
        x = x[:width]
        slopes.append(self._rows.shortfall(x))
        return Minimum(
            table.constant + table.least.sum(),
            np.concatenate(slopes),
            x,
            self._problem.reverse.values(x),
        )

    def errors(self, multipliers: Floats, average: Minimum) -> Floats:
        terms = self._problem.reverse
        weights = self._rows.prices(multipliers[self._spans[-1].stop :]).weights
        errors = sum_by(
            terms.slot_column, weights * (average.costs - terms.values(average.x)), len(average.x)
        )
        opened = average.x[self._gates]
        unpaid = self._problem.cost[self._gates].clip(0.0) * np.minimum(opened, 1 - opened)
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
