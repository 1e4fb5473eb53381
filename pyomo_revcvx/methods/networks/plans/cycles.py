"""Move a plan to better adjacent vertices, by pushing flow around cycles (Gallo and Sodini 1979).

A spanning tree holds the arcs between their bounds. Each other arc closes one cycle with it. All
those cycles are priced at once, at their true concave costs, and the best disjoint ones are taken.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, sum_by
from ....numerics.tolerances import FAR, LP_TOLERANCE, VISIBLE
from ....problem import Problem
from ....runtime.meter import Meter
from ..carriers import gates_of
from ..network import OUTSIDE, Network
from ..pricing import PricedRows

#: Longer cycles are not followed.
_LONGEST_CYCLE = 60
#: Of one move, in the meter's units.
_FIXED_WORK = 1500


class _Cycles(NamedTuple):
    """For each arc on each cycle: the cycle, the arc, and 1 or -1 for the way that it is passed."""

    cycle: Indices
    arc: Indices
    way: Floats


class CycleSearch:
    """Its arcs are the network's, and then one to the outside from each node that has a range."""

    def __init__(self, problem: Problem, network: Network, meter: Meter) -> None:
        self._problem, self._network, self._meter = problem, network, meter
        self._ranged, self._root = np.flatnonzero(network.least < network.most), network.nodes
        ends = (
            np.append(network.tail, self._ranged),
            np.append(network.head, np.full(len(self._ranged), OUTSIDE)),
        )
        self._tail, self._head = (np.where(end == OUTSIDE, self._root, end) for end in ends)
        least, most = network.flow_ranges(problem.lower, problem.upper)
        self._least = np.append(least, network.least[self._ranged])
        self._most = np.append(most, network.most[self._ranged])
        self._rows = PricedRows(problem, np.zeros(len(problem.rows), bool), np.ones(problem.width))
        self._prices = self._rows.prices(np.zeros(self._rows.count))
        gate = gates_of(problem)[0][network.columns]
        own = np.bincount(gate + 1)[gate + 1] == 1
        curved = np.isin(network.columns, problem.reverse.columns)
        self._charges = problem.cost[gate].clip(0.0) * ((gate >= 0) & (own | curved))
        self._touching: list[list[tuple[int, int]]] = [[] for _ in range(self._root + 1)]
        for arc, (tail, head) in enumerate(
            zip(self._tail.tolist(), self._head.tolist(), strict=True)
        ):
            self._touching[tail].append((arc, head))
            self._touching[head].append((arc, tail))
        self._random = np.random.default_rng(0)

    def improved(self, x: Floats, patience: int, kicks: int = 0) -> Floats:
        """Descend until `patience` trees in a row offer nothing. `kicks` moves first go uphill."""
        network = self._network
        flows = network.rate * x[network.columns]
        net = sum_by(self._head[: len(flows)], flows, self._root + 1) - sum_by(
            self._tail[: len(flows)], flows, self._root + 1
        )
        flows = np.append(flows, net[self._ranged]).clip(self._least, self._most)
        if kicks:
            self._move(flows, kicks)
        failures = 0
        while failures < patience:
            failures = 0 if self._move(flows) else failures + 1
        x = x.copy()
        x[network.columns] = flows[: len(network.columns)] / network.rate
        return x

    def _costs(self, arcs: Indices, flows: Floats) -> Floats:
        network, costs = self._network, np.zeros(len(arcs))
        own = np.flatnonzero(arcs < len(network.columns))
        arcs, flows = arcs[own], flows[own]
        costs[own] = self._rows.cost(
            self._prices, network.columns[arcs], flows / network.rate[arcs]
        )
        costs[own] += self._charges[arcs] * (flows > 0)
        return costs

    def _move(self, flows: Floats, kicks: int = 0) -> bool:
        """Change `flows` in place, and say whether any cycle paid."""
        every = np.arange(len(flows))
        costs = self._costs(every, flows)
        cycle, arc, way = self._cycles(flows, *self._tree(flows, costs))
        room = np.where(way > 0, self._most[arc] - flows[arc], flows[arc] - self._least[arc])
        pushes = np.full(len(flows), FAR)
        np.minimum.at(pushes, cycle, room)
        open_ = np.flatnonzero(((pushes > VISIBLE) & (pushes < FAR))[cycle])
        cycle, arc, way = cycle[open_], arc[open_], way[open_]
        moved = flows[arc] + way * pushes[cycle]
        moved = np.where(moved < self._least[arc] + LP_TOLERANCE, self._least[arc], moved)
        changes = sum_by(cycle, self._costs(arc, moved) - costs[arc], len(flows))
        self._meter.spend(_FIXED_WORK + 2 * len(flows) + len(open_) / 3)
        if kicks:
            chosen = np.unique(cycle)
            chosen = chosen[
                (changes[chosen] * self._random.exponential(size=len(chosen))).argsort()[:kicks]
            ]
        else:
            chosen = np.flatnonzero(changes < -VISIBLE)
            chosen = chosen[changes[chosen].argsort()]
        order = cycle.argsort(kind="stable")
        starts, touched = cycle[order].searchsorted(np.append(every, len(every))), every < 0
        for each in chosen.tolist():
            entries = order[starts[each] : starts[each + 1]]
            if not touched[arc[entries]].any():
                flows[arc[entries]], touched[arc[entries]] = moved[entries], True
        return bool(len(chosen))

    def _tree(self, flows: Floats, costs: Floats) -> tuple[Indices, Indices, Indices]:
        """Each node's parent, the arc to it, and its depth. Unused arcs fill the tree cheapest
        first, at random prices, all pointing the same way so that flow can pass along them."""
        at_least, at_most = flows <= self._least + VISIBLE, flows >= self._most - VISIBLE
        used = flows[~at_least] - self._least[~at_least].clip(0.0)
        step = self._random.choice(used) if len(used) else 1.0
        prices = (
            self._costs(np.arange(len(flows)), np.minimum(flows + abs(step), self._most)) - costs
        )
        prices = np.abs(prices) * self._random.uniform(0.5, 1.0, len(flows))
        prices = np.where(at_least | at_most, prices, -1.0).tolist()
        outwards = self._random.random() < 0.5
        source = np.where(at_least == outwards, self._tail, self._head).tolist()
        count = self._root + 1
        parent, link, depth, best = [-1] * count, [-1] * count, [-1] * count, [2 * FAR] * count
        for start in [self._root, *self._random.permutation(self._root).tolist()]:
            waiting = [(0.0, start, start, -1)] if depth[start] < 0 else []
            while waiting:
                distance, node, above, arc = heapq.heappop(waiting)
                if depth[node] >= 0:
                    continue
                parent[node], link[node], depth[node] = above, arc, depth[above] + 1
                for arc, other in self._touching[node]:
                    price = prices[arc]
                    if price >= 0:
                        price = max(distance, 0.0) + price if source[arc] == node else FAR
                    if depth[other] < 0 and price < best[other]:
                        best[other] = price
                        heapq.heappush(waiting, (price, other, node, arc))
        return np.array(parent), np.array(link), np.array(depth)

    def _cycles(self, flows: Floats, parent: Indices, link: Indices, depth: Indices) -> _Cycles:
        """From both ends of every arc outside the tree, climb until the two ways meet."""
        cycle = np.setdiff1d(np.flatnonzero(self._least < self._most), link)
        way = np.where(flows[cycle] >= self._most[cycle] - VISIBLE, -1.0, 1.0)
        parts = [_Cycles(cycle, cycle, way)]
        # The flow arrives at `front`, and must get back to `back`.
        front = np.where(way > 0, self._head[cycle], self._tail[cycle])
        back = np.where(way > 0, self._tail[cycle], self._head[cycle])
        for _ in range(_LONGEST_CYCLE):
            if not len(cycle):
                break
            rises = depth[front] >= depth[back]
            node = np.where(rises, front, back)
            arc = link[node]
            parts.append(
                _Cycles(cycle, arc, np.where((self._tail[arc] == node) == rises, 1.0, -1.0))
            )
            front, back = np.where(rises, parent[node], front), np.where(rises, back, parent[node])
            apart = front != back
            cycle, front, back = cycle[apart], front[apart], back[apart]
        found = _Cycles(*map(np.concatenate, zip(*parts, strict=True)))
        closed = ~np.isin(found.cycle, cycle)
        return _Cycles(*(part[closed] for part in found)) if len(cycle) else found
