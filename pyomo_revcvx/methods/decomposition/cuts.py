"""What is known of the operations' cost, as convex terms of the master."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...functions.terms import TermGroup
from ...numerics.arrays import Floats, Indices
from ...numerics.tolerances import LP_TOLERANCE, NOISE


class Cuts(NamedTuple):
    """At every feasible point, `slopes @ sizes + level` is at most the cost of each cut's group.
    The last group stands for the rows' misses, whose cost is zero."""

    slopes: Floats
    level: Floats
    group: Indices


def joined(several: list[Cuts]) -> Cuts:
    return Cuts(*map(np.concatenate, zip(*several, strict=True)))


class CutPool:
    """For each group, the highest of its cuts. That only rises as cuts come, and each tangent of it
    is a cut, so whatever a search has concluded from it stays true."""

    def __init__(self, width: int, floors: Floats) -> None:
        self._width = width
        self.slopes = [np.zeros((1, width)) for _ in floors]
        self._levels = list(floors[:, None])

    def heights(self, sizes: Floats, group: int) -> Floats:
        return sizes @ self.slopes[group].T + self._levels[group]

    def add(self, cuts: Cuts, sizes: Floats) -> None:
        """Keep those that tell something new at `sizes`. Any further columns have no effect."""
        padding = np.zeros(self._width - len(sizes))
        sizes = np.append(sizes, padding)
        for slopes, level, group in zip(*cuts, strict=True):
            slopes = np.append(slopes, padding)
            height = slopes @ sizes + level
            if height - LP_TOLERANCE - NOISE * abs(height) > self.heights(sizes, group).max():
                self.slopes[group] = np.vstack([self.slopes[group], slopes])
                self._levels[group] = np.append(self._levels[group], level)

    def as_terms(self, lower: Floats, upper: Floats) -> TermGroup:
        """Functions of the first columns, which have these bounds. The next ones own them."""
        groups = np.arange(len(self._levels))
        columns = np.arange(self._width)[:, None].repeat(len(groups), axis=1)
        box = lower[columns], upper[columns]
        return _HighestCuts("", columns, (groups,), self._width + groups, *box, pool=self)


@dataclass(frozen=True)
class _HighestCuts(TermGroup):
    pool: CutPool = field(kw_only=True)

    def values(self, arguments: Floats | tuple[Floats, ...]) -> Floats:
        return np.stack([heights.max(axis=-1) for _, heights in self._heights(arguments)], axis=-1)

    def slopes(self, arguments: Floats) -> Floats:
        slopes = self.pool.slopes
        highest = [slopes[group][each.argmax(axis=-1)] for group, each in self._heights(arguments)]
        return np.swapaxes(np.array(highest), 0, -1)

    def _heights(self, arguments: Floats | tuple[Floats, ...]) -> list[tuple[int, Floats]]:
        by_term = np.swapaxes(np.asarray(arguments), 0, -1)
        pairs = zip(self.parameters[0].tolist(), by_term, strict=True)
        return [(group, self.pool.heights(sizes, group)) for group, sizes in pairs]
