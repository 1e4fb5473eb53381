"""The vertices of a polytope, kept up to date as it is cut."""

from __future__ import annotations

import numpy as np

from ..functions.secants import corner_pattern
from ..numerics.arrays import Floats
from ..numerics.tolerances import NEGLIGIBLE


class Degenerate(Exception):
    """Rounding has left the vertices' adjacency inconsistent."""


class Polytope:
    """A simple polytope, at first the unit cube: each vertex is on exactly `dimension` facets.

    A cut replaces the vertices beyond it by one on each edge that it crosses, so its work is one
    product with the vertices, and otherwise only in those it changes.
    """

    def __init__(self, dimension: int) -> None:
        self._random = np.random.default_rng(0)
        corners = corner_pattern(dimension).T
        #: Rows of NaN are vertices that have been cut off.
        self.vertices = corners.copy()
        #: Something for the caller to keep with each vertex; -inf where there is none.
        self.scores = np.full(len(corners), -np.inf)
        # A facet is a random label, so the sum of some labels names the face that they share.
        self._facets = self._random.bit_generator.random_raw(2 * dimension)[
            2 * np.arange(dimension) + corners.astype(int)
        ]
        #: The vertex at the other end of the edge that leaves each facet.
        self._neighbours = np.arange(len(corners))[:, None] ^ (1 << np.arange(dimension))
        self._free = np.zeros(0, np.intp)

    def __len__(self) -> int:
        return len(self.vertices) - len(self._free)

    def cut(self, normal: Floats, limit: float) -> np.ndarray:
        """Keep `normal @ v <= limit`, or a hair more. Return the positions of the new vertices."""
        excess = self.vertices @ normal
        margin = NEGLIGIBLE * np.abs(normal).sum()
        removed = (excess > limit - margin).nonzero()[0]
        while (
            np.abs(excess[removed] - limit) < margin
        ).any():  # a cut through a vertex is not simple
            limit += 2.5 * margin
        removed = removed[excess[removed] > limit]
        around = self._neighbours.take(removed, 0)
        position, slot = (excess.take(around) < limit).nonzero()
        outer, inner = removed[position], around[position, slot]
        share = (limit - excess[inner]) / (excess[outer] - excess[inner])
        start = self.vertices.take(inner, 0)
        vertices = start + share[:, None] * (self.vertices.take(outer, 0) - start)
        each, facets = np.arange(len(outer)), self._facets.take(outer, 0)
        facets[each, slot] = self._random.bit_generator.random_raw()
        back = (self._neighbours.take(inner, 0) == outer[:, None]).argmax(axis=1)

        self.vertices[removed], self.scores[removed] = np.nan, -np.inf
        new = self._places(removed, len(outer))
        neighbours = self._link(facets, slot, new)
        neighbours[each, slot] = inner
        self._neighbours[inner, back] = new
        self.vertices[new], self._facets[new], self._neighbours[new] = vertices, facets, neighbours
        return new

    def _link(self, facets: np.ndarray, slot: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Two new vertices are neighbours if they share all their facets but one."""
        dimension = facets.shape[1]
        within = np.flatnonzero(np.arange(dimension) != slot[:, None])
        edges = ((facets @ np.ones(dimension, np.uint64))[:, None] - facets).take(within)
        order = edges.argsort()
        edges, within = edges[order], within[order]
        if (
            len(edges) % 2
            or (edges[::2] != edges[1::2]).any()
            or (edges[1:-1:2] == edges[2::2]).any()
        ):
            raise Degenerate
        neighbours = np.zeros(facets.size, np.intp)
        owners = new.repeat(dimension).take(within)
        neighbours[within[::2]], neighbours[within[1::2]] = owners[1::2], owners[::2]
        return neighbours.reshape(facets.shape)

    def _places(self, released: np.ndarray, count: int) -> np.ndarray:
        """Rows for `count` new vertices, reusing those of old ones."""
        free, size = np.concatenate([released, self._free]), len(self.vertices)
        if len(free) < count:
            more = max(count - len(free), size // 4, 64)
            self.vertices = np.vstack(
                [self.vertices, np.full((more, self.vertices.shape[1]), np.nan)]
            )
            self.scores = np.append(self.scores, np.full(more, -np.inf))
            self._facets = np.resize(self._facets, self.vertices.shape)
            self._neighbours = np.resize(self._neighbours, self.vertices.shape)
            free = np.concatenate([free, np.arange(size, size + more)])
        self._free = free[count:]
        return free[:count]
