"""Tighten a box by what the linear rows imply."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, Mask, Rows, sum_by
from ..problem import Problem


class Propagator:
    """In a row `a'x <= b`, no variable can use more than the others leave at their least."""

    def __init__(self, problem: Problem) -> None:
        rows, self._offset, self._width = problem.rows, problem.offset, problem.width
        self._capped = not problem.has_savings
        if self._capped:
            rows = rows.stacked(Rows.from_dense(problem.cost[None], -math.inf, math.inf))
        above, below = np.isfinite(rows.upper), np.isfinite(rows.lower)
        above[-1:] |= self._capped
        flipped = Rows(rows.row, rows.column, -rows.value, -rows.upper, -rows.lower)
        rows = flipped.select(below).stacked(rows.select(above))
        self._row, self._size, self._side = rows.row, np.abs(rows.value), rows.upper
        # The box is held as (-lower, upper), so that tightening always lowers an entry.
        self._near = rows.column + self._width * (rows.value < 0)
        self._far = rows.column + self._width * (rows.value > 0)
        self._integer = np.tile(problem.integer, 2) if problem.integer.any() else None

    def tighten(
        self, lower: Floats, upper: Floats, cutoff: float, rounds: int
    ) -> tuple[Floats, Floats, Mask]:
        """For a batch of boxes: ones that keep every feasible point that costs at most `cutoff`,
        and which of them can hold any."""
        boxes, width = np.concatenate([-lower, upper], axis=1), self._width
        if self._capped:
            self._side[-1] = cutoff - self._offset
        for _ in range(rounds):
            useful, limits = self._implied(boxes)
            box, entry = useful.nonzero()
            if not len(box):
                break
            places, limits = self._far[entry], limits[box, entry]
            if self._integer is not None:
                limits = np.where(self._integer[places], np.floor(limits + 1e-6), limits)
            np.minimum.at(boxes.reshape(-1), box * (2 * width) + places, limits)
        new_lower, new_upper = -boxes[:, :width], boxes[:, width:]
        crossed = new_lower > new_upper
        if not crossed.any():
            return new_lower, new_upper, np.ones(len(boxes), bool)
        # Rounds on a box that is already empty can blow rounding errors up, so only a box that
        # one round empties by a clear margin is given up. The LP decides about the others.
        if rounds > 1:
            doubtful = crossed.any(axis=1)
            possible = np.ones(len(boxes), bool)
            once = self.tighten(lower[doubtful], upper[doubtful], cutoff, 1)
            new_lower[doubtful], new_upper[doubtful], possible[doubtful] = once
            return new_lower, new_upper, possible
        possible = ~(new_lower - new_upper > 1e-7 * (1 + np.abs(new_upper))).any(axis=1)
        return np.where(crossed, lower, new_lower), np.where(crossed, upper, new_upper), possible

    def _implied(self, boxes: Floats) -> tuple[Mask, Floats]:
        """For each entry of the rows: whether it lowers its far bound by a worthwhile step, and
        to what."""
        row, count = self._row, len(self._side)
        near, far = boxes.take(self._near, 1), boxes.take(self._far, 1)
        room = self._size * near
        if np.abs(boxes).max() < 1e5:
            reach = (self._side + sum_by(row, room, count)).take(row, 1) / self._size
            return 1.02 * reach + 1e-7 < near + far, reach - near
        # An unbounded variable leaves a limit only for itself, and only if it is alone.
        unbounded = np.isinf(near)
        near[unbounded] = room[unbounded] = 0.0
        slack = self._side + sum_by(row, room + 1e-14 * np.abs(room), count)
        others = sum_by(row, 1.0 * unbounded, count).take(row, 1) - unbounded
        limits = np.where(others > 0, np.inf, slack.take(row, 1) / self._size - near)
        span = np.where(unbounded, np.maximum(np.abs(limits), 1.0), near + limits)
        return (limits + 0.02 * np.abs(span) + 1e-7 < far) & (np.abs(limits) < 1e12), limits
