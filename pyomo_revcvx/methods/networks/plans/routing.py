"""Send each demand whole along a shortest path. One search serves all the commodities."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask, Rows, sum_by
from ....numerics.tolerances import VISIBLE
from ....problem import Problem
from ....runtime.meter import Meter
from ..carriers import DEEPEST_TOTAL, Total, carriers_of, closures_of, totals_of
from ..commodities import passable_arcs
from ..network import Network
from ..paths import Graph

#: One search in the meter's units: its fixed part, and that of each arc.
_FIXED_WORK, _WORK_PER_ARC = 600, 0.2


class _Paths(NamedTuple):
    """For each arc on each path."""

    demand: Indices
    arc: Indices


class Router:
    """It sees only the balances, the totals and the gates, so its plans may break other rows."""

    def __init__(self, problem: Problem, network: Network, meter: Meter) -> None:
        """No flow of `network` may be negative."""
        self._problem, self._network, self._meter = problem, network, meter
        tails, heads, _ = passable_arcs(network, problem.lower, problem.upper)
        self._graph = Graph(tails + 1, heads + 1, network.nodes + 1)
        self._carrier, self._multiple, self._tolls, self._base = carriers_of(problem, network)
        self._closures = closures_of(problem, network)
        self._totals, self._sums = _sums_of(totals_of(problem, network))
        self._depth = DEEPEST_TOTAL if np.isin(self._sums.column, self._totals).any() else 1
        self._ends = np.flatnonzero(network.least > 0)
        self._amount = network.least[self._ends]
        node_part, self._arc_part = network.parts()
        self._part = node_part[self._ends]
        self._shut = problem.upper[network.columns] <= 0
        self._paths = _Paths(self._ends[:0], self._ends[:0])

    def cheapest(self, slopes: Floats, start: Floats) -> Floats | None:
        """The plan at `slopes`, the columns' prices. Those that are no flows are as in `start`."""
        lengths = self._tolls + self._multiple * slopes[self._carrier]
        paths = self._shortest(lengths, start, np.arange(len(self._ends)))
        if paths is None:
            return None
        self._paths = paths
        return self._plan(paths, start)

    def rerouted(
        self, x: Floats, cost: Callable[[Indices, Floats], Floats], random: np.random.Generator
    ) -> Floats:
        """Take each demand off `x`, the last plan, and send it where it adds least to the `cost`.
        One demand of each commodity moves at a time."""
        order = np.lexsort((random.random(len(self._part)), self._part))
        turn = np.arange(len(order)) - self._part[order].searchsorted(self._part[order])
        carriers, paths = np.unique(self._carrier), self._paths

        def total_cost(flows: Floats) -> float:
            loads = self._base + sum_by(self._carrier, self._multiple * flows, len(x))
            return float(cost(carriers, loads[carriers]).sum() + self._tolls @ flows)

        flows = self._flows(paths)
        value = total_cost(flows)
        for number in range(turn.max() + 1):
            moving = order[turn == number]
            leaves = np.isin(paths.demand, moving)
            rest = _select(paths, ~leaves)
            loads = self._base + sum_by(self._carrier, self._multiple * flows, len(x))
            own = self._flows(_select(paths, leaves))
            others = (loads[self._carrier] - self._multiple * own).clip(0.0)
            others[others < VISIBLE] = 0.0
            amount = sum_by(self._part[moving], self._amount[moving], self._network.nodes)
            amount = amount[self._arc_part] + VISIBLE
            extra = cost(self._carrier, others + self._multiple * amount)
            extra -= cost(self._carrier, others)
            if (new := self._shortest(self._tolls + extra / amount, x, moving)) is None:
                break
            new = _Paths(*map(np.append, rest, new))
            if (new_value := total_cost(new_flows := self._flows(new))) < value:
                paths, flows, value = new, new_flows, new_value
        return self._plan(paths, x)

    def _shortest(self, lengths: Floats, x: Floats, demands: Indices) -> _Paths | None:
        self._meter.spend(_FIXED_WORK + _WORK_PER_ARC * len(lengths))
        arcs, gates = self._closures
        every = np.zeros(len(self._graph.tail))
        every[: len(lengths)] = np.where(self._shut, np.inf, np.fmax(lengths, 0.0))
        every[arcs[x[gates] == 0]] = np.inf
        distance, last = self._graph.tree(every, 0)
        ends = self._ends[demands] + 1
        if np.isinf(distance[ends]).any():
            return None
        which, arc = self._graph.traced(last, ends)
        return _select(_Paths(demands[which], arc), arc < len(lengths))

    def _flows(self, paths: _Paths) -> Floats:
        return sum_by(paths.arc, self._amount[paths.demand], len(self._carrier))

    def _plan(self, paths: _Paths, start: Floats) -> Floats:
        x, lower = start.copy(), self._problem.lower
        x[self._network.columns] = self._flows(paths) / self._network.rate
        for _ in range(self._depth):
            x[self._totals] = np.maximum(
                self._sums.lower + self._sums.activity(x), lower[self._totals]
            )
        return x


def _sums_of(totals: list[Total]) -> tuple[Indices, Rows]:
    sums = [dict(zip(each.addends.tolist(), each.weights, strict=True)) for each in totals]
    sides = [each.constant for each in totals]
    return np.array([each.column for each in totals], np.intp), Rows.from_dicts(sums, sides, sides)


def _select(paths: _Paths, keep: Mask) -> _Paths:
    return _Paths(paths.demand[keep], paths.arc[keep])
