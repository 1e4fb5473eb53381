"""The convex function that a point must bring to zero or more, to beat the incumbent.

Under a constraint `g >= 0` the gain is `g`. Under a concave cost it is the cutoff less the cost.
It is a function of a point's image: the values of the terms' forms, then of the linear part.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...functions.extension import Extension
from ...functions.rays import last_inside
from ...numerics.arrays import Floats
from ...numerics.tolerances import snapped
from ...problem import Problem
from ...search.progress import Progress

#: With a steeper slope, the gradient is taken a little inside the domain.
_STEEPEST = 1e6
#: A step that ends short of a wall stays this share of the way from it.
_WALL_CLEARANCE = 1e-6


class Gain:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.terms = problem.reverse.compacted()
        #: Holds every feasible point. It may be tightened before the gain is first used.
        self.box = problem.lower, problem.upper
        #: A constraint gets half its tolerance, so a point with a gain of zero is acceptable, and
        #: every truly feasible point has a gain above zero.
        self.leeway = progress.tolerance / 2 * float(problem.reverse_size.sum())

    @cached_property
    def extension(self) -> Extension:
        columns = self.problem.reverse.columns
        return Extension(self.terms, self.box[0][columns], self.box[1][columns])

    @property
    def threshold(self) -> float:
        """What the terms and the linear part must add up to."""
        problem = self.problem
        if problem.has_savings:
            return problem.offset - self.progress.cutoff
        return float(problem.reverse_rows.lower[0]) - self.leeway

    @cached_property
    def image_box(self) -> tuple[Floats, Floats]:
        columns = self.problem.reverse.columns
        return np.append(self.box[0][columns], -np.inf), np.append(self.box[1][columns], np.inf)

    def height(self, images: Floats) -> Floats:
        """The terms plus the linear part, at images that at most rounding takes out of the box."""
        floor, ceiling = (ends[:-1] for ends in self.image_box)
        forms = snapped(images[..., :-1], floor, ceiling)
        return self.terms.values(forms).sum(axis=-1) + images[..., -1]

    def __call__(self, images: Floats) -> Floats:
        return self.height(images) - self.threshold

    def extended(self, images: Floats) -> Floats:
        """At any images within the extension's walls."""
        return self.extension(images[..., :-1]) + images[..., -1] - self.threshold

    def gradient(self, image: Floats) -> Floats:
        """A subgradient of the gain at `image`, or near it where the gain is vertical."""
        forms = image[:-1].clip(self.image_box[0][:-1], self.image_box[1][:-1])
        slopes = self.terms.slopes(forms)
        if not np.abs(slopes).max() < _STEEPEST:
            slopes = self.terms.tangents(forms).slopes
        return np.append(np.bincount(self.terms.slot_column, slopes), 1.0)

    def reach(self, apex: Floats, directions: Floats) -> Floats:
        """How far each ray of images can run before the gain's domain ends."""
        return self.extension.reach(apex[:-1], directions[:, :-1])

    def steps(self, apex: Floats, directions: Floats) -> Floats:
        """How far each ray of images can run with the gain at most zero: Tuy's edge points."""
        return self.steps_within(apex, directions, self.reach(apex, directions))

    def steps_within(self, apex: Floats, directions: Floats, reach: Floats) -> Floats:

        def along(steps: Floats) -> Floats:
            return self.extended(apex + steps[..., None] * directions)

        steps = last_inside(along, reach)
        # A root can confine the gain to a sliver at its wall, too thin for an LP to see past a cut.
        return np.where(steps < reach, np.minimum(steps, (1 - _WALL_CLEARANCE) * reach), steps)
