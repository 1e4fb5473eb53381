"""Walk from bases of a polyhedron to their neighbours, many bases at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp.outcomes import LPFailure
from ...lp.tableau import Tableau
from ...numerics.arrays import Floats, Indices
from ...numerics.tolerances import LP_TOLERANCE, NEGLIGIBLE

AT_LOWER, AT_UPPER, BASIC = 0, 1, 2
#: A basic that hardly moves is not magnified beyond this unit, since its rates may be noise.
_SMALLEST_UNIT = 1e-3
#: A vertex that misses its bounds by this share of its size cannot be trusted.
_WORST_MISS = 1e-6


@dataclass
class Vertices:
    """A batch of bases. Each edge moves one nonbasic variable off its bound."""

    states: np.ndarray
    basic: Indices
    nonbasic: Indices
    values: Floats
    #: How each nonbasic moves along its edge (1 or -1), and how the basics move with it.
    signs: Floats
    rates: Floats
    #: The inverse of the basis's transpose.
    inverse: Floats


class Dictionary:
    """The polyhedron in the first tableau's terms: its edges' steps, then its bounded basics.

    At a degenerate vertex, ties in the ratio test are broken as if the bounds were moved outward
    by infinitesimal random amounts. That polyhedron is simple, and each edge of the true one is
    the limit of one of its edges, so walking its bases misses nothing and never cycles.
    """

    def __init__(self, table: Tableau) -> None:
        basic = table.basic
        bounded = np.isfinite(table.lower[basic]) | np.isfinite(table.upper[basic])
        basic = basic[bounded & table.directions[:, basic].any(axis=0)]
        self.edge_count, self.size = len(table.entering), len(table.entering) + len(basic)
        spans = (table.upper - table.lower)[table.entering]
        start = table.point[basic].clip(table.lower[basic], table.upper[basic])
        # Each basic is measured from its first value, in units that make its rates at most 1.
        unit = np.abs(table.directions[:, basic]).max(axis=0, initial=0.0).clip(_SMALLEST_UNIT)
        #: Each is one of the tableau's `variables`, less its first value, in one of these `units`.
        self.variables = np.append(table.entering, basic)
        self.units = np.append(table.directions[np.arange(self.edge_count), table.entering], unit)
        self._lower = np.append(np.zeros(self.edge_count), (table.lower[basic] - start) / unit)
        self._upper = np.append(spans, (table.upper[basic] - start) / unit)
        #: A row for each variable: `values @ matrix == 0`.
        self._matrix = np.vstack([-table.directions[:, basic] / unit, np.eye(len(basic))])
        self._nudges = np.random.default_rng(0).uniform(1, 2, (2, self.size)) * [[-1], [1]]
        self._nudges[0, : self.edge_count] = 0.0
        self.first_state = np.repeat([AT_LOWER, BASIC], [self.edge_count, len(basic)]).astype(
            np.int8
        )

    def vertices(self, states: np.ndarray) -> Vertices:
        count, each = len(states), np.arange(len(states))[:, None]
        order = np.argsort(states == BASIC, axis=1, kind="stable")
        nonbasic, basic = order[:, : self.edge_count], order[:, self.edge_count :]
        try:
            inverse = np.linalg.inv(self._matrix[basic])
        except np.linalg.LinAlgError as error:
            raise LPFailure("a basis is singular") from error
        values = np.where(
            states == AT_LOWER, self._lower, np.where(states == AT_UPPER, self._upper, 0.0)
        )
        values[each, basic] = -((values @ self._matrix).reshape(count, 1, -1) @ inverse)[:, 0]
        if not np.maximum(self._lower - values, values - self._upper).max(
            initial=0
        ) < _WORST_MISS * (1 + np.abs(values).max(initial=0)):
            raise LPFailure("a basis is too badly conditioned")
        signs = 1.0 - 2.0 * states[each, nonbasic]
        rates = self._matrix[nonbasic] @ inverse
        rates *= -signs[:, :, None]
        return Vertices(states, basic, nonbasic, values, signs, rates, inverse)

    def slopes(self, vertices: Vertices, functions: Floats) -> Floats:
        """Along each edge, the rate of linear functions given by a row for each variable."""
        own = functions[vertices.nonbasic] * vertices.signs[:, :, None]
        return own + vertices.rates @ functions[vertices.basic]

    def lengths(self, vertices: Vertices) -> tuple[Floats, Floats]:
        """The length of each edge, and how far each basic lets it run."""
        each = np.arange(len(vertices.states))[:, None]
        at, rates = vertices.values[each, vertices.basic], vertices.rates
        above = np.maximum(self._upper[vertices.basic] - at, 0.0)[:, None]
        below = np.maximum(at - self._lower[vertices.basic], 0.0)[:, None]
        sizes = np.abs(rates)
        ratios = np.where(rates > 0, above, below) / sizes
        ratios[sizes <= LP_TOLERANCE] = np.inf
        spans = (self._upper - self._lower)[vertices.nonbasic]
        return np.minimum(ratios.min(axis=2, initial=np.inf), spans), ratios

    def neighbours(
        self, vertices: Vertices, ratios: Floats, vertex: Indices, edge: Indices
    ) -> np.ndarray:
        """The states at the ends of the given edges, which must be finite."""
        each, entering = np.arange(len(vertex)), vertices.nonbasic[vertex, edge]
        # The last candidate to block an edge is the entering variable's own other bound.
        ratios = np.column_stack([ratios[vertex, edge], (self._upper - self._lower)[entering]])
        blocker = ratios.argmin(axis=1)
        tied = ratios <= (ratios[each, blocker] * (1 + NEGLIGIBLE) + NEGLIGIBLE)[:, None]
        ties = np.flatnonzero(tied.sum(axis=1) > 1)
        if len(ties):
            nudged = self._nudged_ratios(vertices, vertex[ties], edge[ties])
            blocker[ties] = np.where(tied[ties], nudged, np.inf).argmin(axis=1)
        states = vertices.states[vertex]
        states[each, entering] ^= 1
        pivot = np.flatnonzero(blocker < vertices.basic.shape[1])
        vertex, edge, blocker = vertex[pivot], edge[pivot], blocker[pivot]
        states[pivot, entering[pivot]] = BASIC
        states[pivot, vertices.basic[vertex, blocker]] = vertices.rates[vertex, edge, blocker] > 0
        return states

    def _nudged_ratios(self, vertices: Vertices, vertex: Indices, edge: Indices) -> Floats:
        """The infinitesimal part of each ratio."""
        states, (low, high) = vertices.states, self._nudges
        nudges = np.where(states == AT_LOWER, low, np.where(states == AT_UPPER, high, 0.0))
        at = -((nudges @ self._matrix)[:, None] @ vertices.inverse)[vertex, 0]
        rates, basic = vertices.rates[vertex, edge], vertices.basic[vertex]
        ratios = (np.where(rates > 0, high[basic], low[basic]) - at) / rates
        return np.column_stack([ratios, (high - low)[vertices.nonbasic[vertex, edge]]])
