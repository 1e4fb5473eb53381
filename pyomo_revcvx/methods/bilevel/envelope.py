"""An upper bound, on a box, for a follower's optimal value `phi`.

`phi(w)` is convex in the forms `w` of the leader's variables that reach the follower's rows. So it
lies below any average of its values at the vertices of a polytope that holds `w`. The polytope is
the box, less the parts where the follower has been proved infeasible.
"""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from ...functions.linear_algebra import independent_rows
from ...functions.secants import corner_pattern
from ...lp.batch import Changes, solve_batch
from ...lp.outcomes import Optimal
from ...lp.program import LinearProgram, WarmStart
from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import LP_TOLERANCE, NOMINAL_WIDTH, VISIBLE
from ...problem import Follower, Problem
from ...runtime.meter import Meter
from ...search.polytope import Degenerate, Polytope
from .responses import linking_columns, own_part

_MOST_REMEMBERED, _MOST_STARTS = 200_000, 500
_MOST_CUT_ROUNDS = 6
#: The LP has rows for so many oblique splits of a box.
MOST_SLANTS = 16
#: An oblique split takes off a layer that is at least this thick.
_THINNEST = 1e-7
#: Vertices sit a hair inside the domain, so `w` may lie this far from their average.
_LEEWAY = 1e-8
#: A domain with more facets than this is as good as curved, and no polytope will match it.
_MOST_FACETS = 3000
#: The rank of a linking matrix with more entries than this is not worth finding.
_MOST_DENSE_ENTRIES = 1e6
#: How far inside a facet of the domain the vertices are put, so that they are feasible.
_INSET = 2e-10


def linking_rank(problem: Problem, follower: Follower) -> int:
    """The number of linking forms, or of linking variables if there are too many to matter."""
    leaders = linking_columns(problem, follower)
    if len(leaders) * follower.rows.sum() > _MOST_DENSE_ENTRIES:
        return len(leaders)
    return len(
        independent_rows(own_part(problem, follower.rows, leaders).to_dense(len(leaders)))[0]
    )


def _linking_forms(problem: Problem, follower: Follower) -> tuple[Floats, Floats]:
    """Independent forms over the problem's columns, and their share in the follower's rows."""
    leaders = linking_columns(problem, follower)
    matrix = own_part(problem, follower.rows, leaders).to_dense(len(leaders))
    independent, spread = independent_rows(matrix)
    forms = np.zeros((len(independent), problem.width))
    if len(independent) == len(leaders):  # the variables themselves come with bounds
        forms[np.arange(len(leaders)), leaders] = 1.0
        return forms, matrix.T
    forms[:, leaders] = matrix[independent]
    return forms, spread


class ValueFunction:
    """Evaluates `phi` by warm-started LPs, and remembers what it learns."""

    def __init__(self, problem: Problem, follower: Follower, spread: Floats, meter: Meter) -> None:
        own = own_part(problem, follower.rows, follower.columns)
        self._sides, self._spread = own.lower, spread
        self._lp = LinearProgram(follower.cost, own, follower.lower, follower.upper, meter)
        self._linked = np.flatnonzero(spread.any(axis=0))
        ones, count = np.ones(len(self._linked)), len(follower.cost)
        with_step = own.with_entries(self._linked, np.full(len(ones), count), ones)
        box = np.append(follower.lower, 0.0), np.append(follower.upper, 1.0)
        self._ray_lp = LinearProgram(np.append(np.zeros(count), -1.0), with_step, *box, meter)
        self._known: dict[bytes, Floats] = {}
        #: Where the LP has been solved lately, to start from the nearest.
        self._solved_at = np.zeros((0, len(spread)))
        self._starts: list[WarmStart | None] = []
        #: Rows `(normal, limit)`: the follower is infeasible unless `normal @ w <= limit`.
        self.domain = np.zeros((0, len(spread) + 1))

    def __getstate__(self) -> dict[str, object]:
        """Old values would take longer to send to a worker than to find again."""
        return vars(self) | {"_known": dict(list(self._known.items())[-_MOST_STARTS:])}

    def __call__(self, points: Floats) -> Floats:
        """A row for each point: an upper bound on `phi`, which may be +inf, then its gradient."""
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        keys = [point.tobytes() for point in points]
        new = [index for index, key in enumerate(keys) if key not in self._known]
        if new:
            self._known.update(zip((keys[i] for i in new), self._solve(points[new]), strict=True))
        return np.array([self._known[key] for key in keys])

    def _solve(self, points: Floats) -> Floats:
        lp, sides = self._lp, self._sides - points @ self._spread
        starts = None
        if self._starts:
            distances = np.abs(self._solved_at[:, None] - points).sum(axis=2)
            starts = [self._starts[nearest] for nearest in distances.argmin(axis=0)]
        box = lp.lower[None].repeat(len(sides), 0), lp.upper[None].repeat(len(sides), 0)
        solutions = solve_batch(lp, *box, Changes(row_lower=sides, row_upper=sides), starts)
        # Here the bound must come from a feasible point, not from the duals.
        y = solutions.x.clip(*box)
        feasible = solutions.optimal & (np.abs(lp.rows.activity(y) - sides) < _LEEWAY).all(axis=1)
        self._solved_at = np.vstack([self._solved_at, points[feasible]])[-_MOST_STARTS:]
        self._starts = [*self._starts, *compress(solutions.starts, feasible)][-_MOST_STARTS:]
        known = len(self.domain)
        for point in points[solutions.bound == math.inf]:
            if (self.domain[known:, :-1] @ point <= self.domain[known:, -1] + LP_TOLERANCE).all():
                self._learn_facet(point)
        values = np.where(feasible, y @ lp.cost, math.inf)
        slopes = -solutions.duals @ self._spread.T
        # Near the edge of its domain `phi` can be so steep that the rows' tolerance shows in it.
        steepness = np.abs(solutions.duals).sum(axis=1) + 2 * np.abs(slopes).sum(axis=1)
        margin = LP_TOLERANCE * (1 + np.abs(values)) + _LEEWAY * steepness
        return np.column_stack([values + margin, slopes])

    def _learn_facet(self, outside: Floats) -> None:
        """Go from a feasible point towards `outside` as far as the follower stays feasible.

        Any multipliers give an inequality that feasibility needs (Farkas); this LP's give a facet.
        """
        if not len(self._solved_at) or len(self.domain) >= _MOST_FACETS:
            return
        lp, inside, own = self._ray_lp, self._solved_at.mean(axis=0), len(self._lp.cost)
        lp.set_entries(
            np.flatnonzero(lp.rows.column == own),
            (outside - inside) @ self._spread[:, self._linked],
        )
        sides = self._sides - inside @ self._spread
        lp.set_row_bounds(0, sides, sides)
        outcome = lp.solve()
        if isinstance(outcome, Optimal):
            reduced = outcome.reduced[:own]
            ends = np.where(reduced > 0, self._lp.lower, np.where(reduced < 0, self._lp.upper, 0.0))
            facet = -np.append(
                self._spread @ outcome.duals, outcome.duals @ self._sides + reduced @ ends
            )
            if size := np.abs(facet[:-1]).max(initial=0.0):
                self.domain = np.vstack([self.domain, facet / size])


class Envelope:
    """The columns and rows that cap one follower's cost in the leader's LP.

    The columns are the forms, then a weight for each vertex. The rows define the forms, add the
    weights up to 1, equate the forms with the vertices' average, and cap the cost by `phi`'s.
    The last ones hold a box's oblique splits.
    """

    def __init__(
        self, original: Problem, follower: Follower, problem: Problem, meter: Meter
    ) -> None:
        forms, spread = _linking_forms(original, follower)
        rank = len(forms)
        self._phi = ValueFunction(original, follower, spread, meter)
        self._capacity = 6 * 2**rank
        self.columns = problem.width + np.arange(rank)
        weights = slice(problem.width + rank, problem.width + rank + self._capacity)
        matrix = np.zeros((2 * rank + 2, weights.stop))
        matrix[:rank, : original.width] = forms
        matrix[:rank, self.columns] = matrix[rank + 1 : -1, self.columns] = -np.eye(rank)
        matrix[rank:, weights] = 1.0
        matrix[-1, follower.columns] = -follower.cost
        # The rows that change from box to box start free, so that propagation ignores them.
        fixed, free = np.append(np.zeros(rank), 1.0), np.full(rank + 1, np.inf)
        rows = Rows.from_dense(matrix, np.append(fixed, -free), np.append(fixed, free))
        lower, upper = (
            np.append(-free[1:], np.zeros(self._capacity)),
            np.append(free[1:], np.ones(self._capacity)),
        )
        slants = np.zeros((MOST_SLANTS, weights.stop))
        slants[:, self.columns] = 1.0
        #: `problem`, with these columns and rows.
        self.problem = problem.extended(
            lower, upper, rows.stacked(Rows.from_dense(slants, -np.inf, np.inf))
        )
        self._first_slant = len(problem.rows) + len(rows)
        self._slant_entries = (
            len(problem.rows.value) + len(rows.value) + np.arange(MOST_SLANTS * rank)
        )
        self._first_row = len(problem.rows) + rank + 1
        changing = (rows.row > rank) & (rows.column >= weights.start)
        self._entries = len(problem.rows.value) + np.flatnonzero(changing)
        #: The gradients of `phi` at the vertices last imposed, or None if there was no bound.
        self.gradients: Floats | None = None
        self._points = self._values = np.zeros(0)

    def impose(self, lp: LinearProgram, lower: Floats, upper: Floats, slants: list[Floats]) -> None:
        """Cap the follower's cost on a box, less what `slants` cut off it, if `phi` is finite on a
        polytope around its points."""
        self.lift(lp)
        if slants:
            planes = np.array(slants)
            lp.set_entries(self._slant_entries[: planes[:, :-1].size], planes[:, :-1].ravel())
            lp.set_row_bounds(self._first_slant, np.full(len(planes), -np.inf), planes[:, -1])
        found = self._vertices(lower[self.columns], upper[self.columns], slants)
        if found is None:
            self.gradients = None
            return
        points, known = found
        self.gradients, self._points, self._values = known[:, 1:], points, known[:, 0]
        # Measuring from the first vertex keeps the coefficients apart in a small box.
        data = np.vstack([points.T, known[:, 0]])
        values = np.zeros((len(data), self._capacity))
        values[:, : len(points)] = data - data[:, :1]
        lp.set_entries(self._entries, values.ravel())
        leeway = np.append(np.full(len(self.columns), _LEEWAY), 0.0)
        upper_sides = np.append(_LEEWAY - points[0], np.inf)
        lp.set_row_bounds(self._first_row, -data[:, 0] - leeway, upper_sides)

    def kink(self, x: Floats, steeper: float) -> Floats | None:
        """The plane on which the piece of `phi` at `x` meets that at the vertex which most spoils
        the bound, with the vertex beyond it. None unless that piece is `steeper` times as steep."""
        if self.gradients is None:
            return None
        at, weights = x[self.columns], x[self.columns[-1] + 1 :][: len(self._points)]
        value, *slope = self._phi(at[None])[0]
        if value == math.inf:
            return None
        errors = self._values - value - (self._points - at) @ slope
        worst = (errors * weights).argmax()
        normal, vertex = self.gradients[worst] - slope, self._points[worst]
        size = np.abs(normal).max()
        if not (size > steeper * (1 + np.abs(slope).max()) and errors[worst] > _THINNEST * size):
            return None
        normal = np.where(np.abs(normal) > VISIBLE * size, normal, 0.0)
        return np.append(normal, normal @ vertex - errors[worst]) / size

    def lift(self, lp: LinearProgram) -> None:
        free = np.full(len(self.columns) + 1 + MOST_SLANTS, np.inf)
        lp.set_row_bounds(self._first_row, -free, free)

    def _vertices(
        self, low: Floats, high: Floats, slants: list[Floats]
    ) -> tuple[Floats, Floats] | None:
        if not (np.abs([low, high]) < 10 * NOMINAL_WIDTH).all():
            return None
        points, polytope, applied = np.where(corner_pattern(len(low)).T > 0, high, low), None, 0
        for _ in range(_MOST_CUT_ROUNDS):
            edges, applied = np.vstack([self._phi.domain[applied:], *slants]), len(self._phi.domain)
            slants = []
            while len(edges) and len(points):
                excess = (points @ edges[:, :-1].T - edges[:, -1]).max(axis=0)
                if excess.max() <= LP_TOLERANCE:
                    break
                *normal, limit = edges[excess.argmax()]
                edges = np.delete(edges, excess.argmax(), axis=0)
                polytope = polytope or Polytope(len(low))
                try:
                    polytope.cut(normal * (high - low), limit - normal @ low - _INSET)
                except Degenerate:
                    return None
                points = low + (high - low) * polytope.vertices[~np.isnan(polytope.vertices[:, 0])]
            if not 0 < len(points) <= self._capacity:
                return None
            known = self._phi(points)
            if known[:, 0].max() < math.inf:
                return points, known
            if applied == len(self._phi.domain):
                break
        return None
