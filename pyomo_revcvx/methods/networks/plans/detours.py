"""Take all the flow that travels a stretch together, and send it where it adds least."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, sum_by
from ....numerics.tolerances import TINY, VISIBLE
from ....problem import Problem
from ....runtime.meter import Meter
from ..carriers import carriers_of
from ..network import OUTSIDE, Network
from ..paths import Graph

#: A stretch goes on for another arc with this chance.
_ONWARDS = 0.8
#: It starts on a carrier with a chance that grows as this power of its load.
_BUSY = 0.3
#: A detour keeps off arcs that have room for less than this share of its flow.
_LEAST_ROOM = 0.3
#: Of one detour, in the meter's units.
_FIXED_WORK, _WORK_PER_ARC = 1000, 0.5


class Detour(NamedTuple):
    #: What it adds to the cost, as a share of what leaving the stretch saves.
    loss: float
    columns: Indices
    changes: Floats


class _Commodity(NamedTuple):
    arcs: Indices
    graph: Graph


class Detours:
    def __init__(
        self,
        problem: Problem,
        network: Network,
        cost: Callable[[Indices, Floats], Floats],
        meter: Meter,
    ) -> None:
        self._problem, self._network, self._cost, self._meter = problem, network, cost, meter
        self._carrier, self._multiple, self._tolls, _ = carriers_of(problem, network)
        self._part = np.unique(network.parts()[1], return_inverse=True)[1]
        self._inner = (network.tail != OUTSIDE) & (network.head != OUTSIDE) & (network.rate > 0)
        self._inner &= problem.upper[network.columns] > 0
        self._commodities: dict[int, _Commodity] = {}

    def around(self, x: Floats, random: np.random.Generator) -> Iterator[Detour | None]:
        """Random ones, without end. A stretch that has no other way gives None."""
        network = self._network
        flows = x[network.columns] * network.rate
        used = np.flatnonzero(self._inner & (flows > VISIBLE))
        used = used[network.tail[used].argsort(kind="stable")]
        starts = network.tail[used].searchsorted(np.arange(network.nodes + 1)).tolist()
        axis = np.append(0.0, flows[used].cumsum())
        loads = x[self._carrier[used]] / self._multiple[used] + TINY
        odds = (flows[used] * loads ** (_BUSY - 1)).cumsum()
        while len(used):
            stretch = [used[odds.searchsorted(random.random() * odds[-1])]]
            while random.random() < _ONWARDS:
                node = network.head[stretch[-1]]
                first, last = starts[node], starts[node + 1]
                if first == last:
                    break
                chosen = axis.searchsorted(random.uniform(axis[first], axis[last])) - 1
                stretch.append(used[min(max(chosen, first), last - 1)])
            arcs = np.array(stretch)
            yield self._detour(x, arcs, self._together(arcs, used, flows), random)

    def _together(self, stretch: Indices, used: Indices, flows: Floats) -> float:
        """Each commodity's least flow on the stretch's carriers, added up."""
        position, count = np.full(self._problem.width, -1), len(stretch)
        position[self._carrier[stretch]] = np.arange(count)
        beside = used[position[self._carrier[used]] >= 0]
        cell = self._part[beside] * count + position[self._carrier[beside]]
        table = sum_by(cell, flows[beside], (self._part[beside].max() + 1) * count)
        return float(table.reshape(-1, count).min(axis=1).sum())

    def _detour(
        self, x: Floats, stretch: Indices, amount: float, random: np.random.Generator
    ) -> Detour | None:
        arcs, graph = self._commodity(self._part[stretch[0]])
        self._meter.spend(_FIXED_WORK + _WORK_PER_ARC * len(arcs))
        carrier, load = self._carrier[arcs], self._multiple[arcs] * amount
        stretch, others = arcs.searchsorted(stretch), x[carrier]
        others[stretch] -= load[stretch]
        bottom = self._problem.lower[carrier]
        others = np.where(others < bottom + VISIBLE, bottom, others)
        top = self._problem.upper[carrier]
        costs = self._cost(np.tile(carrier, 2), np.append(others, np.minimum(others + load, top)))
        fits = np.minimum(load, top - others) / load
        lengths = (costs[len(arcs) :] - costs[: len(arcs)]) / fits + self._tolls[arcs] * amount
        lengths = np.where(fits > _LEAST_ROOM, np.fmax(lengths, 0.0), np.inf)
        saved = lengths[stretch].sum()
        lengths[stretch[random.integers(len(stretch))]] = np.inf
        distance, last = graph.tree(lengths, graph.tail[stretch[0]])
        way, node = [], graph.head[stretch[-1]]
        added = distance[node]
        while last[node] >= 0:
            way.append(last[node])
            node = graph.tail[way[-1]]
        if not way or not 0 < saved < np.inf:
            return None
        shared = np.intersect1d(way, stretch)
        left, joined = np.setdiff1d(stretch, shared), np.setdiff1d(way, shared)
        loss = (added - saved) / (saved - lengths[shared].sum() + TINY)
        return Detour(loss, carrier[np.append(left, joined)], np.append(-load[left], load[joined]))

    def _commodity(self, part: int) -> _Commodity:
        if part not in self._commodities:
            network, arcs = self._network, np.flatnonzero(self._inner & (self._part == part))
            nodes, ends = np.unique([network.tail[arcs], network.head[arcs]], return_inverse=True)
            tails, heads = ends.reshape(2, -1)
            self._commodities[part] = _Commodity(arcs, Graph(tails, heads, len(nodes)))
        return self._commodities[part]
