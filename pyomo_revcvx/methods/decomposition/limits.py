"""Rows of one operating column, such as `output <= share * size`, as bounds that move."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Floats, Indices, Rows, sum_by


def combined(links: Rows, weights: Floats, group: Indices, shape: tuple[int, int]) -> Floats:
    """For each group, the weighted sum of its rows."""
    places = group[links.row] * shape[1] + links.column
    return sum_by(places, links.value * weights[links.row], shape[0] * shape[1]).reshape(shape)


class Limits:
    """`sign * x` is at most `sign * bounds`, and at most what each row allows that has one entry
    in `own` and the others in `links`."""

    def __init__(self, own: Rows, links: Rows, bounds: Floats, sign: float) -> None:
        factor = 1 / (sign * own.value)
        level = factor * np.where(factor > 0, own.upper, own.lower)
        finite = np.isfinite(level)
        self._column, self._level, self._bounds = own.column[finite], level[finite], sign * bounds
        self._links = replace(links, value=-factor[links.row] * links.value).select(finite)
        self._tightest = np.zeros(0, np.intp)
        #: The columns whose limits depend on the sizes.
        self.moves = np.bincount(self._column[self._links.row], minlength=len(bounds)) > 0

    def at(self, sizes: Floats) -> Floats:
        """The least limit on each `sign * x`."""
        limits, least = self._level + self._links.activity(sizes), self._bounds.copy()
        np.minimum.at(least, self._column, limits)
        tight = np.flatnonzero(limits == least[self._column])
        chosen = np.full(len(least), -1)
        chosen[self._column[tight]] = tight
        self._tightest = chosen[chosen >= 0]
        return least

    def slopes(self, weights: Floats, group: Indices, shape: tuple[int, int]) -> Floats:
        """For each group of columns, how a weighted sum of the last limits follows the sizes."""
        own = np.zeros(len(self._column))
        own[self._tightest] = weights[self._column[self._tightest]]
        return combined(self._links, own, group[self._column], shape)
