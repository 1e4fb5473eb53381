"""Raise a Lagrangian bound by the volume algorithm (Barahona and Anbil 2000).

Any multipliers give a valid bound, so no step needs to be exact. The direction is an average of
subgradients, and the same average of the minimisers estimates the relaxation's own solution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import TINY

#: A step is a share of the one that would reach the target, if the bound were linear.
_FIRST_SHARE, _LARGEST_SHARE = 0.1, 2.0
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


@dataclass
class Ascent:
    lagrangian: Lagrangian
    multipliers: Floats
    lower: Floats
    upper: Floats
    share: float = _FIRST_SHARE
    weight: float = _FIRST_WEIGHT

    def __post_init__(self) -> None:
        #: The best bound, with the averages.
        self.best = self.lagrangian.minimum(self.multipliers, self.lower, self.upper)
        self._failures = 0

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
