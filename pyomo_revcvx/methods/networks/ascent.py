"""Raise a Lagrangian bound by the volume algorithm (Barahona and Anbil 2000).

Any multipliers give a valid bound, so no step needs to be exact. The direction is an average of
subgradients, and the same average of the minimisers estimates the relaxation's own solution.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import TINY
from ...search.progress import Progress

#: A step is a share of the one that would reach the target, if the bound were linear.
_FIRST_SHARE, _NODE_SHARE, _LARGEST_SHARE = 0.1, 0.3, 2.0
_GROWTH, _SHRINKAGE, _FAILURES_BEFORE_SHRINKING = 1.1, 0.66, 20
#: The newest subgradient's weight in the average is at most this, and at least a tenth of it.
_FIRST_WEIGHT, _LAST_WEIGHT = 0.1, 0.02


class Minimum(NamedTuple):
    """Of the Lagrangian on a box: its value, its slope in the multipliers, and where it lies."""

    bound: float
    slope: Floats
    x: Floats
    #: For each column, its priced concave cost at `x`.
    costs: Floats


class Lagrangian(Protocol):
    #: For each multiplier, whether it may not be negative.
    signed: Mask
    #: About what one minimisation takes, in the meter's units.
    work: float

    def minimum(self, multipliers: Floats, lower: Floats, upper: Floats) -> Minimum: ...

    def narrowed(
        self, multipliers: Floats, lower: Floats, upper: Floats, cutoff: float
    ) -> tuple[float, Floats, Floats]:
        """The proven bound, and the part of the box in which the Lagrangian is below `cutoff`."""

    def errors(self, multipliers: Floats, average: Minimum) -> Floats:
        """By how much each column's cost at the average exceeds its average cost."""


class Patience(NamedTuple):
    #: The steps after which a node's climb is judged.
    node_stretch: int
    #: The root's climb ends only once it has been idle for this share of its steps.
    idle_share: float


class Climb(Protocol):
    """A search for better multipliers on one box."""

    patience: Patience
    #: The best that it has found.
    multipliers: Floats

    @property
    def bound(self) -> float: ...

    @property
    def estimate(self) -> Floats:
        """Of the relaxation's own solution."""

    @property
    def state(self) -> Any:
        """From which the search on a smaller box can start."""

    def advance(self, count: int, target: float) -> float:
        """Take some steps towards a bound of `target`. Return how far the bound has moved."""

    def steady(self) -> None:
        """The bound has stopped rising quickly."""

    def confine(self, lower: Floats, upper: Floats) -> None:
        """Go on in a smaller box."""

    def errors(self) -> Floats:
        """By how much each column's cost at the estimate exceeds what the bound charges."""


class Ascent:
    """A `Climb` for any Lagrangian."""

    patience = Patience(node_stretch=15, idle_share=0.0)

    def __init__(
        self,
        lagrangian: Lagrangian,
        progress: Progress,
        start: Floats | None,
        lower: Floats,
        upper: Floats,
    ) -> None:
        self.lagrangian, self._progress = lagrangian, progress
        self.lower, self.upper = lower, upper
        self.multipliers = np.zeros(len(lagrangian.signed)) if start is None else start
        self.share, self.weight = _FIRST_SHARE if start is None else _NODE_SHARE, _FIRST_WEIGHT
        #: The best bound, with the averages.
        self.best = lagrangian.minimum(self.multipliers, lower, upper)
        self._failures = 0

    @property
    def bound(self) -> float:
        return self.best.bound

    @property
    def estimate(self) -> Floats:
        return self.best.x

    @property
    def state(self) -> Floats:
        return self.multipliers

    def confine(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper

    def errors(self) -> Floats:
        return self.lagrangian.errors(self.multipliers, self.best)

    def advance(self, count: int, target: float) -> float:
        before = self.bound
        for _ in range(count):
            if self.bound >= self._progress.cutoff:
                break
            self._progress.meter.spend(self.lagrangian.work)
            self.step(target)
        return self.bound - before

    def step(self, target: float) -> None:
        best, signed = self.best, self.lagrangian.signed
        direction = np.where(signed & (self.multipliers <= 0) & (best.slope < 0), 0.0, best.slope)
        square = float(direction @ direction)
        trial = self.multipliers + self.share * (target - best.bound) / (square + TINY) * direction
        np.maximum(trial, 0.0, out=trial, where=signed)
        new = self.lagrangian.minimum(trial, self.lower, self.upper)
        if not math.isfinite(new.bound):
            self.share *= _SHRINKAGE
            return
        along = float(new.slope @ direction)
        # The weight that would make the next direction shortest.
        weight = (square - along) / (float(new.slope @ new.slope) - 2 * along + square + TINY)
        weight = min(self.weight, max(weight, self.weight / 10))
        averages = [old + weight * (now - old) for old, now in zip(best[1:], new[1:], strict=True)]
        self.best = Minimum(max(best.bound, new.bound), *averages)
        if new.bound > best.bound:
            self.multipliers, self._failures = trial, 0
            self.share = min(_LARGEST_SHARE, self.share * (_GROWTH if along > 0 else 1.0))
        elif (failures := self._failures + 1) < _FAILURES_BEFORE_SHRINKING:
            self._failures = failures
        else:
            self.share, self._failures = self.share * _SHRINKAGE, 0

    def steady(self) -> None:
        """Average over more steps, once the bound has stopped rising quickly."""
        self.weight = max(self.weight / 2, _LAST_WEIGHT)
