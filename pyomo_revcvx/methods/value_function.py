"""Bilevel programs as reverse convex ones, searched in the space of the leader's linking forms.

A follower's optimal value `phi(w)` is convex in the forms `w` of the leader's variables that reach
its rows, and it acts optimally where `phi(w) - d'y >= 0`. On a box, `phi` lies below any average
of its values at the corners that has the same `w`. Where `phi` is infinite at a corner, or a box
has become small, the box is finished by complementarity, so the search is exact and finite.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from ..arrays import Floats, Mask, Rows
from ..functions.secants import corner_pattern
from ..lp.batch import Changes, solve_batch
from ..lp.program import LinearProgram, WarmStart
from ..meter import Meter
from ..problem import Follower, Problem
from ..search.boxes import Box, Relaxed
from ..search.form_space import independent_rows
from ..search.progress import Progress
from ..search.reduction import by_optimising, by_prices
from ..search.responses import Responses, own_part
from .complementarity import ComplementaritySearch

HIGHEST_RANK = 6
#: Boxes are split down to these shares of the root's width: with `phi` finite, and with it not.
_FINEST, _FINEST_AT_AN_EDGE = 1e-3, 0.2
#: With no more slack bounds that carry a multiplier, complementarity is the quicker way.
_FEW_FAULTS = 2
_MOST_REMEMBERED, _MOST_STARTS = 200_000, 500


def linking_forms(problem: Problem, follower: Follower) -> tuple[Floats, Floats]:
    """Independent forms over the problem's columns, and their share in each of the follower's rows."""
    leaders = np.setdiff1d(problem.rows.select(follower.rows).column, follower.columns)
    matrix = own_part(problem, follower.rows, leaders).to_dense(len(leaders))
    independent, spread = independent_rows(matrix)
    forms = np.zeros((len(independent), problem.width))
    if len(independent) == len(leaders):  # the variables themselves come with bounds
        forms[np.arange(len(leaders)), leaders] = 1.0
        return forms, matrix.T
    forms[:, leaders] = matrix[independent]
    return forms, spread


def linking_rank(problem: Problem, follower: Follower) -> int:
    """The number of linking forms, or of linking variables if there are too many to matter."""
    leaders = np.setdiff1d(problem.rows.select(follower.rows).column, follower.columns)
    if len(leaders) * follower.rows.sum() > 1e6:
        return len(leaders)
    return int(np.linalg.matrix_rank(own_part(problem, follower.rows, leaders).to_dense(len(leaders)))) if len(leaders) else 0


def solve(problem: Problem, progress: Progress) -> None:
    extended, envelopes = problem, []
    for follower in problem.followers:
        envelopes.append(_Envelope(problem, follower, extended, progress.meter))
        extended = envelopes[-1].problem
    _ValueFunctionSearch(extended, progress, envelopes).run()


class _Envelope:
    """One follower's `phi`, and the columns and rows that bound it in the leader's LP.

    The columns are the forms, then a weight for each corner. The rows define the forms, add the
    weights up to 1, equate the forms with the corners' average, and cap the follower's cost.
    """

    def __init__(self, original: Problem, follower: Follower, problem: Problem, meter: Meter) -> None:
        forms, self._spread = linking_forms(original, follower)
        rank = len(forms)
        self._pattern = corner_pattern(rank)
        self.columns = problem.width + np.arange(rank)
        weights = slice(problem.width + rank, problem.width + rank + 2**rank)
        matrix = np.zeros((2 * rank + 2, weights.stop))
        matrix[:rank, : original.width] = forms
        matrix[:rank, self.columns] = matrix[rank + 1 : -1, self.columns] = -np.eye(rank)
        matrix[rank:, weights] = 1.0
        matrix[-1, follower.columns] = -follower.cost
        # The rows that change from box to box start free, so that propagation ignores them.
        sides = np.concatenate([np.zeros(rank), [1.0], np.full(rank + 1, np.nan)])
        rows = Rows.from_dense(matrix, np.nan_to_num(sides, nan=-np.inf), np.nan_to_num(sides, nan=np.inf))
        lower = np.append(np.full(rank, -np.inf), np.zeros(2**rank))
        self.problem = problem.extended(lower, np.append(np.full(rank, np.inf), np.ones(2**rank)), rows)
        self._first_row = len(problem.rows) + rank + 1
        changing = (rows.row > rank) & (rows.column >= weights.start)
        self._entries = len(problem.rows.value) + np.flatnonzero(changing)

        own = own_part(original, follower.rows, follower.columns)
        self._sides = own.lower
        self._lp = LinearProgram(follower.cost, own, follower.lower, follower.upper, meter)
        #: By corner: `phi`, then its gradient.
        self._known: dict[bytes, Floats] = {}
        #: Where the follower's LP has been solved lately, to start from the nearest.
        self._solved_at = np.zeros((0, rank))
        self._starts: list[WarmStart | None] = []

    def corners(self, box: Box) -> Floats:
        low, high = box.lower[self.columns], box.upper[self.columns]
        return np.where(self._pattern.T > 0, high, low)

    def at_corners(self, box: Box) -> Floats | None:
        """A row for each corner: an upper bound on `phi`, then its gradient. None if one is infinite."""
        corners = self.corners(box)
        if not (np.abs(corners) < 1e7).all():
            return None
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        keys = [corner.tobytes() for corner in corners]
        new = [index for index, key in enumerate(keys) if key not in self._known]
        if new:
            self._known.update(zip((keys[i] for i in new), self._evaluate(corners[new]), strict=True))
        known = np.array([self._known[key] for key in keys])
        return known if known[:, 0].max() < math.inf else None

    def _evaluate(self, corners: Floats) -> Floats:
        lp, sides = self._lp, self._sides - corners @ self._spread
        starts = None
        if self._starts:
            distances = np.abs(self._solved_at[:, None] - corners).sum(axis=2)
            starts = [self._starts[nearest] for nearest in distances.argmin(axis=0)]
        box = lp.lower[None].repeat(len(sides), 0), lp.upper[None].repeat(len(sides), 0)
        solutions = solve_batch(lp, *box, Changes(row_lower=sides, row_upper=sides), starts)
        # Here the bound must come from a feasible point, not from the duals.
        y = solutions.x.clip(*box)
        feasible = solutions.optimal & (np.abs(lp.rows.activity(y) - sides) < 1e-8).all(axis=1)
        self._solved_at = np.vstack([self._solved_at, corners[feasible]])[-_MOST_STARTS:]
        self._starts = [*self._starts, *compress(solutions.starts, feasible)][-_MOST_STARTS:]
        values = np.where(feasible, y @ lp.cost, math.inf)
        return np.column_stack([values + 1e-9 * (1 + np.abs(values)), -solutions.duals @ self._spread.T])

    def impose(self, lp: LinearProgram, box: Box | None) -> None:
        """Bound the follower's cost on `box`, or lift the bound."""
        known = None if box is None else self.at_corners(box)
        lower, upper = np.full(len(self.columns) + 1, -np.inf), np.full(len(self.columns) + 1, np.inf)
        if box is not None and known is not None:
            # Measuring from the first corner keeps the coefficients apart in a small box.
            data = np.vstack([self.corners(box).T, known[:, 0]])
            lp.set_entries(self._entries, (data - data[:, :1]).ravel())
            lower = -data[:, 0]
            upper[:-1] = lower[:-1]
        lp.set_row_bounds(self._first_row, lower, upper)


class _ValueFunctionSearch(ComplementaritySearch):
    def __init__(self, problem: Problem, progress: Progress, envelopes: list[_Envelope]) -> None:
        super().__init__(problem, progress)
        self._envelopes = envelopes
        self._forms = np.concatenate([envelope.columns for envelope in envelopes])
        self.batch_size = 1
        self._nodes_per_check = 1 + len(self.followers.columns) // 10
        self._root_width = np.zeros(0)

    def run(self) -> None:
        box = by_optimising(self.bounds.relaxation.below(math.inf), self._forms, [])
        if box is None:
            self.progress.raise_bound(math.inf)
            return
        self.root.lower, self.root.upper = box
        self._root_width = (box[1] - box[0])[self._forms]
        super().run()

    def expand(self, boxes: list[Box]) -> list[list[Box]]:
        self._impose(boxes[0])
        return super().expand(boxes)

    def _impose(self, box: Box | None) -> None:
        for envelope in self._envelopes:
            envelope.impose(self.bounds.relaxation.lp, box)

    def improve(self, x: Floats) -> bool:
        self._impose(None)
        return super().improve(x)

    def shrink_root(self, relaxed: Relaxed) -> bool:
        self._impose(self.root)
        return super().shrink_root(relaxed)

    def branch(self, relaxed: Relaxed) -> list[list[Box]]:
        # Tightening the forms would move the corners away from those at which `phi` is known.
        for box, lower, upper, reduced in zip(relaxed.boxes, relaxed.lower, relaxed.upper, relaxed.reduced, strict=True):
            lower[self._forms], upper[self._forms] = box.lower[self._forms], box.upper[self._forms]
            reduced[self._forms] = 0.0
        # Solving a large follower at every node would cost more than it saves.
        if relaxed.boxes and self.progress.nodes % self._nodes_per_check and (halves := self._halves(relaxed)):
            return [halves]
        return super().branch(relaxed)

    def split_followers(self, relaxed: Relaxed, responses: Responses, released: Mask) -> list[list[Box]]:
        if np.count_nonzero(responses.regrets > 1e-9) > _FEW_FAULTS and (halves := self._halves(relaxed)):
            return [halves]
        return super().split_followers(relaxed, responses, released)

    def _halves(self, relaxed: Relaxed) -> list[Box]:
        """The box bisected along the form that most spoils the envelope, if any does."""
        box, x = relaxed.boxes[0], relaxed.x[0]
        scores = np.concatenate([self._scores(envelope, box, x) for envelope in self._envelopes])
        if relaxed.ray.any() or not scores.max(initial=0.0) > 1e-9:
            return []
        column = self._forms[scores.argmax()]
        lower, upper, _, _ = by_prices(self.problem, relaxed, self.progress.cutoff)
        halves = [replace(box, lower=lower[0].copy(), upper=upper[0].copy()) for _ in range(2)]
        middle = (box.lower[column] + box.upper[column]) / 2
        halves[0].upper[column] = halves[1].lower[column] = middle
        return halves if x[column] < middle else halves[::-1]

    def _scores(self, envelope: _Envelope, box: Box, x: Floats) -> Floats:
        """For each form, roughly how much of the envelope's error at `x` is due to its range."""
        low, high = box.lower[envelope.columns], box.upper[envelope.columns]
        share = np.nan_to_num((high - low) / self._root_width[self._forms.searchsorted(envelope.columns)])
        known = envelope.at_corners(box)
        if known is None:
            return share * (share > _FINEST_AT_AN_EDGE) * np.isfinite(high - low)
        at = x[envelope.columns].clip(low, high)
        inside = np.nan_to_num((at - low) * (high - at) / (high - low))
        return np.ptp(known[:, 1:], axis=0) * (inside + 0.1 * (high - low) * inside.any()) * (share > _FINEST)
