"""A store of tangents below the convex terms, as part of a MILP (Duran and Grossmann 1986)."""

from __future__ import annotations

import numpy as np

from ....functions.terms import Planes
from ....numerics.arrays import NO_ROWS, Floats, Mask, Rows, max_by
from ....numerics.tolerances import NOMINAL_WIDTH, VISIBLE
from ....problem import Problem
from ....search.idle import Idle
from ....search.supporting import cut_rows

#: Tangents are placed no further than this many times a point's size from it,
_REACH = 20.0
#: and at these shares of the way.
_SHARES = np.unique(np.concatenate([np.linspace(0, 1, 33), 0.5 ** np.arange(1, 11, 0.5)]))
#: An error counts for less with its distance from the point, beyond this share of the way.
_NEAR = 0.05
#: With a steeper cut, HiGHS's MILP can prove a wrong bound.
_STEEPEST = 1e6


class Tangents:
    """Each holds everywhere, so a MILP with any of them in place of the terms is a relaxation."""

    def __init__(self, problem: Problem, idle: Idle | None) -> None:
        self._problem, self._idle = problem, idle
        self._planes: list[Planes] = []
        self.rows: Rows = NO_ROWS

    def keep(self, cuts: Rows) -> Mask:
        """Say which of them were gentle enough."""
        sizes, is_owner = np.abs(cuts.value), np.isin(cuts.column, self._problem.convex.owner)
        own, largest = (max_by(cuts.row, each, len(cuts)) for each in (sizes * is_owner, sizes))
        gentle = largest <= _STEEPEST * own
        self.rows = self.rows.stacked(cuts.select(gentle))
        return gentle

    def spread(
        self, lower: Floats, upper: Floats, centre: Floats, count: int, accuracy: float
    ) -> None:
        """Give each term of one argument up to `count` more tangents, where those that it has
        are furthest below it. Nearness to `centre` counts."""
        terms = self._problem.convex
        if not terms.single:
            return
        centre = centre.clip(lower, upper)
        reach = _REACH * (1 + np.abs(centre))
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        shares = _SHARES[:, None]
        grid = np.vstack([centre + shares * (low - centre), centre + shares * (high - centre)])
        closeness = 1 / (np.vstack([shares, shares]) + _NEAR)
        values, below = terms.values(grid), self._highest(grid)
        single, each = np.arange(terms.count) < terms.single, np.arange(terms.count)
        for _ in range(count):
            errors = np.where(np.abs(values) < NOMINAL_WIDTH, values - below, 0.0)
            worst = (errors * closeness).argmax(axis=0)
            planes = terms.tangents(grid, worst)
            if not self._add(planes, single & (errors[worst, each] > accuracy)):
                return
            below = np.maximum(below, terms.heights(planes, grid))

    def add_at(self, point: Floats) -> bool:
        """Make the approximation exact at `point`. Say whether it was not."""
        terms = self._problem.convex
        if not terms.count:
            return False
        planes = terms.tangents(point)
        heights = terms.heights(planes, point)
        return self._add(planes, heights - self._highest(point) > VISIBLE * (1 + np.abs(heights)))

    def _highest(self, points: Floats) -> Floats:
        terms = self._problem.convex
        highest = np.full((*points.shape[:-1], terms.count), -np.inf)
        for planes in self._planes:
            np.maximum(highest, terms.heights(planes, points), out=highest)
        return highest

    def _add(self, planes: Planes, wanted: Mask) -> bool:
        cuts, added = cut_rows(self._problem, planes, wanted, self._idle)
        added[added] = self.keep(cuts)
        if added.any():
            self._planes.append(Planes(planes.slopes, np.where(added, planes.intercepts, -np.inf)))
        return bool(added.any())
