"""Outer approximation in the space of the forms (Tuy 1964, Kaplan 1968).

A polytope encloses the image of the points that could beat the incumbent. A convex gain is largest
at a vertex, so once it is negative at every vertex, no such point is left. Until then, the worst
vertex shows a direction, and one LP gives a better incumbent or a hyperplane that cuts it off.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...lp.outcomes import Excluded, Optimal
from ...lp.program import WarmStart
from ...numerics.arrays import Floats
from ...numerics.tolerances import LP_TOLERANCE, OUT_OF_RANGE, TINY
from ...problem import Problem
from ...search.polytope import Degenerate, Polytope
from ...search.progress import HandOver, Progress
from ..route import Route
from .level_set import LevelSet
from .scope import low_rank

HIGHEST_RANK = 10
#: About 150 MB at the highest rank.
MOST_VERTICES = 500_000
_SHARES = np.linspace(0.0, 1.0, 41)[1:, None]
#: A rough bound will do if it cuts a vertex off by this share of the way to the apex.
_ROUGH_DEPTH = 1e-3
#: A cut that is shallower than this would leave its vertex in place.
_SHALLOWEST = 1e-10
#: A side of the first box that is further from the apex would cost the polytope its precision.
_NEAR_END = 100.0


class _NothingLeft(Exception):
    """No point of the linear rows is below the cutoff."""


def solve(problem: Problem, progress: Progress) -> None:
    level = LevelSet(problem, progress)
    apex = level.apex()
    if apex is None:
        return
    level.search_from(apex)
    with contextlib.suppress(_NothingLeft):
        _Enclosure(level, apex).shrink()
    progress.raise_bound(math.inf)


class _Enclosure:
    """The polytope's coordinates are the independent forms, scaled to run from 0 to 1."""

    def __init__(self, level: LevelSet, apex: Floats) -> None:
        self.level, self.progress, space = level, level.progress, level.space
        #: Each LP's image and basis, so that the next LP can start from the most promising.
        self.images = space.image(apex)[None]
        self.starts: list[WarmStart] = [level.lp.warm_start()]
        axes = np.eye(len(space.shift))[space.independent]
        self.low = np.array([-self.first_support(-axis) for axis in axes])
        high = [self.first_support(axis) for axis in axes]
        self.width = np.maximum(high - self.low, LP_TOLERANCE)
        self.spread = self.width[:, None] * space.spread
        self.origin = self.low @ space.spread + space.shift
        self.polytope = Polytope(space.rank)
        self.score(np.arange(len(self.polytope)))

    def first_support(self, axis: Floats) -> float:
        """If the gain falls towards the form's own bound, as a product's does, that will do."""
        gain, apex = self.level.gain, self.images[0]
        end = np.select([axis < 0, axis > 0], gain.image_box, apex)
        if np.abs(end - apex).max() < _NEAR_END and gain(end) <= gain(apex):
            return float(axis @ end)
        return self.support(axis)

    def shrink(self) -> None:
        level, polytope, space = self.level, self.polytope, self.level.space
        # A form that depends on the others must be kept where its terms are convex.
        for index in np.setdiff1d(np.arange(len(space.columns)), space.independent):
            for sign, limit in (
                (-1.0, -level.gain.image_box[0][index]),
                (1.0, level.gain.image_box[1][index]),
            ):
                self.cut(sign * np.eye(len(space.shift))[index], limit)
        while True:
            worst = int(polytope.scores.argmax())
            gain = polytope.scores[worst] - level.gain.threshold
            if gain < 0:
                return
            if level.problem.has_savings:
                self.progress.raise_bound(self.progress.cutoff - gain)
            self.progress.count_nodes()
            if len(polytope) > MOST_VERTICES:
                raise self.hand_over("its polytope has too many vertices")
            vertex, before = self.image(polytope.vertices[worst]), self.progress.value
            direction = self.direction_of(vertex)
            limit = self.support(
                direction, direction @ (vertex + _ROUGH_DEPTH * (self.images[0] - vertex))
            )
            if direction @ vertex - limit < _SHALLOWEST and self.progress.value == before:
                raise self.hand_over("rounding errors stop its cuts")
            self.cut(direction, limit)

    def direction_of(self, vertex: Floats) -> Floats:
        """The gain's gradient about where the segment from an inner point to `vertex` passes zero.

        Every point beyond that tangent has a gain, so the LP either finds one or stops short.
        """
        level = self.level
        inner = self.images.mean(axis=0) if level.problem.has_savings else self.images[0]
        points = inner + _SHARES * (vertex - inner)
        gains = level.gain(points)
        gains[-1] = 0.0
        direction = level.gain.gradient(points[(gains >= 0).argmax()])
        return direction / max(np.abs(direction).max(), TINY)

    def support(self, direction: Floats, to_beat: float = math.inf) -> float:
        """A proven upper bound on `direction @ image(x)`, over the points below the cutoff.

        Where LPs are slow, any bound below `to_beat` will do, rather than the least.
        """
        level, lp = self.level, self.level.lp
        if level.hard_lps:
            limit, guess = level.rough_support(direction)
            if level.gain(level.space.image(guess)) > 0 and level.local.descend(guess):
                limit = level.rough_support(direction)[0]
            if limit < to_beat:
                return limit
        lp.set_cost(-level.space.pull_back(direction))
        nearest = int(np.argmax(self.images @ direction))
        if nearest < len(self.images) - 1:
            lp.resume(self.starts[nearest])
        while True:
            level.cap_cost(lp)
            outcome = lp.solve(primal=True)
            if isinstance(outcome, Excluded):
                raise _NothingLeft
            if not isinstance(outcome, Optimal) or outcome.bound < -OUT_OF_RANGE:
                raise HandOver("a form is unbounded")
            image = level.space.image(outcome.x)
            improved = level.gain(image) >= 0 and level.improve(outcome.x)
            if not improved or level.problem.has_savings:
                self.images = np.vstack([self.images, image])
                self.starts.append(lp.warm_start())
                return -outcome.bound

    def cut(self, direction: Floats, limit: float) -> None:
        try:
            self.score(self.polytope.cut(self.spread @ direction, limit - self.origin @ direction))
        except Degenerate:
            raise self.hand_over("rounding errors blur its polytope") from None

    def image(self, vertices: Floats) -> Floats:
        return vertices @ self.spread + self.origin

    def score(self, positions: np.ndarray) -> None:
        """Keep the gain without its threshold, which moves with the incumbent."""
        images = self.image(self.polytope.vertices[positions])
        self.polytope.scores[positions] = self.level.gain.height(images)

    def hand_over(self, why: str) -> HandOver:
        """Branching can start from the ranges found here."""
        problem, space = self.level.problem, self.level.space
        lower, upper = problem.lower.copy(), problem.upper.copy()
        is_column = space.independent < len(space.columns)
        columns = space.columns[space.independent[is_column]]
        lower[columns] = self.low[is_column].clip(lower[columns], upper[columns])
        upper[columns] = (self.low + self.width)[is_column].clip(lower[columns], upper[columns])
        return HandOver(why, replace(problem, lower=lower, upper=upper))


ROUTE = Route("polyhedral", "polyhedral", solve, partial(low_rank, highest=HIGHEST_RANK))
