"""The vertices of a polytope, kept up to date as it is cut."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..functions.secants import corner_pattern


class Degenerate(Exception):
    """Rounding has left the vertices' adjacency inconsistent."""


class Polytope:
    """A simple polytope: each vertex lies on exactly `dimension` facets. It starts as the unit cube.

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
        self._facets = self._labels(2 * dimension)[2 * np.arange(dimension) + corners.astype(int)]
        #: The vertex at the other end of the edge that leaves each facet.
        self._neighbours = np.arange(len(corners))[:, None] ^ (1 << np.arange(dimension))
        self._free = np.zeros(0, np.intp)

    def __len__(self) -> int:
        return len(self.vertices) - len(self._free)

    def cut(self, normal: Floats, limit: float) -> np.ndarray:
        """Keep `normal @ v <= limit`, or a hair more. Return the positions of the new vertices."""
        excess = self.vertices @ normal - limit
        margin = 1e-11 * np.abs(normal).sum()
        while (np.abs(excess) < margin).any():  # passing through a vertex would not be simple
            excess -= 2.5 * margin
        removed = np.flatnonzero(excess > 0)
        position, slot = (excess[self._neighbours[removed]] < 0).nonzero()
        outer = removed[position]
        inner = self._neighbours[outer, slot]
        share = (excess[inner] / (excess[inner] - excess[outer]))[:, None]
        vertices = self.vertices[inner] + share * (self.vertices[outer] - self.vertices[inner])
        each, facets = np.arange(len(outer)), self._facets[outer]
        facets[each, slot] = self._labels(1)
        back = (self._neighbours[inner] == outer[:, None]).argmax(axis=1)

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
        edges = (facets.sum(axis=1, keepdims=True) - facets).ravel()[within]
        order = edges.argsort()
        edges, within = edges[order], within[order]
        if len(edges) % 2 or (edges[::2] != edges[1::2]).any() or (edges[1:-1:2] == edges[2::2]).any():
            raise Degenerate
        neighbours = np.zeros(facets.size, np.intp)
        neighbours[within[::2]] = new[within[1::2] // dimension]
        neighbours[within[1::2]] = new[within[::2] // dimension]
        return neighbours.reshape(facets.shape)

    def _places(self, released: np.ndarray, count: int) -> np.ndarray:
        """Rows for `count` new vertices, reusing those of old ones."""
        free, size = np.concatenate([released, self._free]), len(self.vertices)
        if len(free) < count:
            more = max(count - len(free), size // 4)
            rows = (0, more), (0, 0)
            self.vertices = np.pad(self.vertices, rows, constant_values=np.nan)
            self.scores = np.pad(self.scores, rows[0], constant_values=-np.inf)
            self._facets, self._neighbours = np.pad(self._facets, rows), np.pad(self._neighbours, rows)
            free = np.concatenate([free, np.arange(size, size + more)])
        self._free = free[count:]
        return free[:count]

    def _labels(self, count: int) -> np.ndarray:
        return self._random.integers(2**64, size=count, dtype=np.uint64)
