"""A sum of convex terms, continued beyond the box on which it matters."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats
from ..numerics.tolerances import ROUNDING
from .terms import Terms, is_steep


class Extension:
    """A convex function that equals the sum of `terms` on the box `lower`, `upper`.

    A term of one argument goes on along its tangent, which is the lowest convex continuation
    (Tuy 1964, remark 2). The function stops at a wall where that tangent is vertical, and where
    a term of several arguments is no longer known to be convex.
    """

    def __init__(self, terms: Terms, lower: Floats, upper: Floats) -> None:
        self.terms = terms
        self._columns = terms.slot_column[: terms.single]
        self._lower, self._upper = lower[self._columns], upper[self._columns]
        self.lower_wall = np.full(len(lower), -np.inf)
        self.upper_wall = np.full(len(lower), np.inf)
        self._lower_slope, walled = self._slopes_at(self._lower)
        self.lower_wall[walled] = lower[walled]
        self._upper_slope, walled = self._slopes_at(self._upper)
        self.upper_wall[walled] = upper[walled]
        self._coupled = [group for group in terms.groups if group.arity > 1]
        for group in self._coupled:
            np.maximum.at(self.lower_wall, group.columns, group.lower)
            np.minimum.at(self.upper_wall, group.columns, group.upper)

    def _slopes_at(self, ends: Floats) -> tuple[Floats, list[int]]:
        """The slopes at one end of the ranges, and the columns that need a wall there."""
        finite = np.isfinite(ends)
        inside = np.where(finite, ends, np.clip(0.0, self._lower, self._upper))
        slopes = self.terms.single_slopes(inside)
        usable = ~is_steep(slopes, inside, self.terms.single_values(inside))
        return np.where(usable, slopes, 0.0), self._columns[finite & ~usable].tolist()

    def __call__(self, points: Floats) -> Floats:
        """The value at `points`, which lie within the walls; the last axis runs over columns."""
        arguments = points.take(self._columns, axis=-1)
        inside = arguments.clip(self._lower, self._upper)
        beyond = arguments - inside
        total = self.terms.single_values(inside).sum(axis=-1)
        total += np.minimum(beyond, 0.0) @ self._lower_slope
        total += np.maximum(beyond, 0.0) @ self._upper_slope
        for group in self._coupled:
            within = points.clip(self.lower_wall, self.upper_wall)
            arrays = tuple(within.take(columns, axis=-1) for columns in group.columns)
            total += group.values(arrays).sum(axis=-1)
        return total

    def reach(self, start: Floats, directions: Floats) -> Floats:
        """How far each ray from `start` may run before it meets a wall."""
        room = np.where(directions > 0, self.upper_wall - start, self.lower_wall - start)
        moving = np.abs(directions) > ROUNDING * np.abs(directions).max(axis=-1, keepdims=True)
        steps = np.where(moving, room / directions, np.inf)
        return np.maximum(steps.min(axis=-1, initial=np.inf), 0.0)
