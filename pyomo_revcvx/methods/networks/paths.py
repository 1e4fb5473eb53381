"""Shortest paths on a graph whose lengths keep changing."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Floats, Indices


class Graph:
    """Arcs may be parallel. A length is nonnegative, and infinite for an arc that is closed."""

    def __init__(self, tail: Indices, head: Indices, nodes: int) -> None:
        from scipy.sparse import csr_array

        self.tail, self.head, self._order = tail, head, tail.argsort(kind="stable")
        starts = tail[self._order].searchsorted(np.arange(nodes + 1)).astype(np.int32)
        self._matrix = csr_array(
            (np.ones(len(tail)), head[self._order].astype(np.int32), starts), shape=(nodes, nodes)
        )

    def distances(self, lengths: Floats, source: int) -> Floats:
        from scipy.sparse.csgraph import dijkstra

        self._matrix.data = lengths.take(self._order)
        return dijkstra(self._matrix, indices=source)

    def tree(self, lengths: Floats, source: int) -> tuple[Floats, Indices]:
        """Each node's distance, and the last arc of a shortest path to it, or -1."""
        from scipy.sparse.csgraph import dijkstra

        self._matrix.data = lengths.take(self._order)
        distance, before = dijkstra(self._matrix, indices=source, return_predecessors=True)
        arcs = np.flatnonzero(before.take(self.head) == self.tail)
        arcs = arcs[distance[self.tail[arcs]] + lengths[arcs] <= distance[self.head[arcs]]]
        last = np.full(len(distance), -1)
        last[self.head[arcs]] = arcs
        return distance, last

    def traced(self, last: Indices, ends: Indices) -> tuple[Indices, Indices]:
        """The tree's paths to `ends`, as pairs of an end's position and an arc."""
        which, arcs = [np.arange(len(ends))], [last[ends]]
        while len(arcs[-1]):
            goes_on = arcs[-1] >= 0
            which[-1], arcs[-1] = which[-1][goes_on], arcs[-1][goes_on]
            which.append(which[-1])
            arcs.append(last[self.tail[arcs[-1]]])
        return np.concatenate(which), np.concatenate(arcs)

    def has_negative_cycle(self, lengths: Floats) -> bool:
        """Here lengths may have any sign (Bellman 1958)."""
        distance = np.zeros(self._matrix.shape[0])
        for _ in range(len(distance) + 1):
            reached = distance[self.tail] + lengths
            if (reached >= distance[self.head]).all():
                return False
            np.minimum.at(distance, self.head, reached)
        return True
