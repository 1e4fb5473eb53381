"""Integer columns. A split goes between the whole values around the LP's."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask
from ....numerics.tolerances import LP_TOLERANCE, is_whole
from ....problem import Problem
from ..bounding import Relaxed
from ..handler import Handler
from ..search import BoxSearch


def fractions(problem: Problem, x: Floats) -> Floats:
    """For a batch of points, the fractional part of each integer column; 0 for other columns."""
    return (x - np.floor(x)) * (problem.integer & ~is_whole(x))


class Integers(Handler):
    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        self.columns = np.flatnonzero(self.problem.integer)

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(problem.integer.any())

    def is_undecided(self, relaxed: Relaxed) -> Mask:
        return ~np.asarray(is_whole(relaxed.x.take(self.columns, 1)).all(axis=1))

    def candidates(self, relaxed: Relaxed, chosen: Indices) -> Indices:
        return chosen[~self.is_undecided(relaxed)[chosen]] if len(chosen) else chosen

    def distances(self, relaxed: Relaxed, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        columns, x = self.search.splitter.columns, relaxed.x
        part = fractions(self.problem, x.clip(relaxed.lower, relaxed.upper)).take(columns, 1)
        down, up = np.where(part > 0, part, down), np.where(part > 0, 1 - part, up)
        # If nothing else is wrong, it is the rounding of an integer that a large coefficient
        # magnifies. Splitting its range puts it exactly on a bound.
        is_open = self.problem.integer & (relaxed.lower < relaxed.upper)
        rounding = (is_open * (np.abs(x - np.rint(x)) + LP_TOLERANCE)).take(columns, 1)
        blameless = ~down.any(axis=1, keepdims=True) & ~relaxed.ray.any(axis=1, keepdims=True)
        return np.where(blameless, rounding, down), np.where(blameless, rounding, up)
