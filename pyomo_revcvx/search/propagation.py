"""Tighten a box by what the linear rows imply."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Floats, Mask, Rows, sum_by
from ..numerics.tolerances import OUT_OF_RANGE, ROUNDING, VISIBLE, rounded_down
from ..problem import Problem

#: Every so many calls all rows are tried. In between, only those that lately did some good.
_SURVEY_EVERY = 8
#: A row stays in use while it tightens this many bounds per entry and call.
_LEAST_MERIT = 0.01
#: A bound is moved only by at least this share of its range.
_WORTHWHILE = 0.02
#: With bounds up to this size, a row's sum is exact enough as it stands.
_MODEST = 1e5
#: The addend of a larger one is given this share more, to cover its rounding.
_SAFETY = 1e-14
#: Dividing by a coefficient below this magnifies a row's rounding, so that is allowed for.
_SLIGHT = 1e-4


class Propagator:
    """In a row `a'x <= b`, no variable can use more than the others leave at their least."""

    def __init__(
        self, rows: Rows, integer: Mask, cost: Floats | None = None, offset: float = 0.0
    ) -> None:
        """A linear `cost` is one more row, whose side is the cutoff."""
        self._offset, self._width, self._capped = offset, len(integer), cost is not None
        if cost is not None:
            rows = rows.stacked(Rows.from_dense(cost[None], -math.inf, math.inf))
        above, below = np.isfinite(rows.upper), np.isfinite(rows.lower)
        above[-1:] |= self._capped
        flipped = Rows(rows.row, rows.column, -rows.value, -rows.upper, -rows.lower)
        self._rows = flipped.select(below).stacked(rows.select(above))
        self._all = self._active = _Entries(self._rows, np.ones(len(self._rows), bool), self._width)
        self._merit = np.zeros(len(self._rows))
        self._calls = 0
        self._integer = np.tile(integer, 2) if integer.any() else None

    @staticmethod
    def of(problem: Problem) -> Propagator:
        cost = None if problem.has_savings else problem.cost
        return Propagator(problem.rows, problem.integer, cost, problem.offset)

    def tighten(
        self, lower: Floats, upper: Floats, cutoff: float, rounds: int
    ) -> tuple[Floats, Floats, Mask]:
        """For a batch of boxes: ones that keep every feasible point that costs at most `cutoff`,
        and which of them can hold any."""
        if self._capped:
            self._rows.upper[-1] = cutoff - self._offset
        self._calls += 1
        if self._calls > 4 and self._calls % _SURVEY_EVERY:
            return self._tighten(self._active, lower, upper, rounds)
        self._merit *= 0.5
        tightened = self._tighten(self._all, lower, upper, rounds)
        if self._calls >= 4:
            lengths = np.bincount(self._rows.row, minlength=len(self._rows))
            self._active = _Entries(self._rows, self._merit > _LEAST_MERIT * lengths, self._width)
        return tightened

    def tighten_box(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, rounds: int = 3
    ) -> tuple[Floats, Floats]:
        """For one box. If it is empty, that is left for an LP to find."""
        lowers, uppers, _ = self.tighten(lower[None], upper[None], cutoff, rounds)
        return lowers[0], uppers[0]

    def _tighten(
        self, entries: _Entries, lower: Floats, upper: Floats, rounds: int
    ) -> tuple[Floats, Floats, Mask]:
        boxes, width = np.concatenate([-lower, upper], axis=1), self._width
        for _ in range(rounds if len(entries.row) else 0):
            useful, limits = entries.implied(boxes, self._rows.upper)
            box, entry = useful.nonzero()
            if not len(box):
                break
            if entries is self._all:
                self._merit += np.bincount(entries.row[entry], minlength=len(self._merit)) / len(
                    boxes
                )
            places, limits = entries.far[entry], limits[box, entry]
            if self._integer is not None:
                limits = np.where(self._integer[places], rounded_down(limits), limits)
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
            once = self._tighten(entries, lower[doubtful], upper[doubtful], 1)
            new_lower[doubtful], new_upper[doubtful], possible[doubtful] = once
            return new_lower, new_upper, possible
        possible = ~(new_lower - new_upper > VISIBLE * (1 + np.abs(new_upper))).any(axis=1)
        return np.where(crossed, lower, new_lower), np.where(crossed, upper, new_upper), possible


class _Entries:
    """The entries of some rows. A box is held as (-lower, upper), so tightening always lowers."""

    def __init__(self, rows: Rows, keep: Mask, width: int) -> None:
        kept = keep[rows.row]
        column, value = rows.column[kept], rows.value[kept]
        self.row, self._size = rows.row[kept], np.abs(value)
        #: Each entry's bound at which the row is least, and its other bound.
        self._near, self.far = column + width * (value < 0), column + width * (value > 0)
        self._is_slight = self._size < _SLIGHT if (self._size < _SLIGHT).any() else None

    def implied(self, boxes: Floats, sides: Floats) -> tuple[Mask, Floats]:
        """For each entry: whether it lowers its far bound by a worthwhile step, and to what."""
        row, count = self.row, len(sides)
        near, far = boxes.take(self._near, 1), boxes.take(self.far, 1)
        room = self._size * near
        if np.abs(near).max(initial=0.0) < _MODEST:
            reach = self._slack(sides, room) / self._size
            return (1 + _WORTHWHILE) * reach + VISIBLE < near + far, reach - near
        # An unbounded variable leaves a limit only for itself, and only if it is alone.
        unbounded, distant = np.isinf(near), np.abs(near) >= _MODEST
        near[unbounded] = room[unbounded] = 0.0
        slack = self._slack(sides, room * ~distant)
        blurred = sum_by(row, (room + _SAFETY * np.abs(room)) * distant, count).take(row, 1)
        # A row's only distant end stays out of its own limit, which is then exact.
        alone = distant & (sum_by(row, 1.0 * distant, count).take(row, 1) == 1)
        limits = np.where(alone, slack / self._size, (slack + blurred) / self._size - near)
        limits[sum_by(row, 1.0 * unbounded, count).take(row, 1) > unbounded] = np.inf
        # Beside a nominal end as beside a missing one, a step is measured by the limit's own size.
        span = np.where(unbounded, np.inf, np.abs(near + limits))
        span = np.where(distant, np.minimum(span, np.maximum(np.abs(limits), 1.0)), span)
        is_a_step = limits + _WORTHWHILE * span + VISIBLE < far
        return is_a_step & (np.abs(limits) < OUT_OF_RANGE), limits

    def _slack(self, sides: Floats, room: Floats) -> Floats:
        """For each entry, what its row has to spare."""
        row, count = self.row, len(sides)
        slack = (sides + sum_by(row, room, count)).take(row, 1)
        if self._is_slight is not None:
            slack += ROUNDING * self._is_slight * sum_by(row, np.abs(room), count).take(row, 1)
        return slack
