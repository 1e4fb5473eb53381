"""Branching on the followers' optimality conditions (Bard and Moore 1990).

A follower acts optimally if its dual has a solution with multipliers only on tight bounds. So for
any bound, either it is tight, or it is released: it carries no multiplier. The first changes a
bound of the leader's LP, and the second drops one from the follower's. No constant is guessed.
"""

from __future__ import annotations

import math

import numpy as np

from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import LP_TOLERANCE
from ...problem import Problem
from ...search.progress import Progress
from ..boxes.bounding import Box, Relaxed, Split
from ..boxes.branching import Pseudocosts, fractions
from ..boxes.rectangular import BoxSearch
from ..boxes.reduction import by_prices
from ..route import Feature, Obstacle, Route
from .answers import with_ceilings
from .responses import Followers, Responses

#: A box that keeps this far from a bound, relative to its size, is sure to leave it slack.
_CLEARANCE = 1e-6


def solve(problem: Problem, progress: Progress) -> None:
    ComplementaritySearch(with_ceilings(problem, progress.meter), progress).run()


class ComplementaritySearch(BoxSearch):
    """Integers and nonlinear terms of the leader are split as in any other box."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        super().__init__(problem, progress)
        self.followers = Followers(progress.problem, progress.meter)
        self.root.released = self.followers.implied_bounds(progress.problem)
        self.pseudocosts = Pseudocosts("tight", len(self.followers.columns))
        self.records.append(self.pseudocosts)
        #: Of the points since the last local search, the one with fewest bounds at fault.
        self._fewest_faults, self._nearest = math.inf, np.zeros(0)

    def offer(self, relaxed: Relaxed) -> bool:
        """Nothing yet: `branch` offers the points at which the followers turn out content."""
        return False

    def likely_start(self, relaxed: Relaxed) -> Floats:
        """The lowest bounds are in the boxes whose points the followers would change most."""
        known, self._fewest_faults = self._fewest_faults < math.inf, math.inf
        return self._nearest if known else super().likely_start(relaxed)

    def improve(self, x: Floats) -> bool:
        """Let the followers answer `x`, then optimise among points with the same tight bounds."""
        improved = False
        while (box := self._box_of(self.followers.respond(x[None]), 0)) and self.local.descend(
            x, box
        ):
            assert self.progress.point is not None
            improved, x = True, self.progress.point
        return improved

    def _box_of(self, responses: Responses, index: int) -> tuple[Floats, Floats] | None:
        if not responses.solved[index]:
            return None
        return self.followers.complementary_box(responses.multipliers[index], self.problem)

    def branch(self, relaxed: Relaxed) -> list[list[Box]]:
        if not relaxed.boxes:
            return []
        released = self._released(relaxed)
        x = relaxed.x
        if relaxed.ray.any():
            x = np.array([relaxed.far_point(index) for index in range(len(x))])
        responses = self.followers.respond(x, released, [box.response for box in relaxed.boxes])
        for box, start in zip(relaxed.boxes, responses.starts, strict=True):
            box.response = start
        for index in responses.content.nonzero()[0].tolist():
            self._take(relaxed, responses, index)
        still_open = np.array([box.bound < self.progress.cutoff for box in relaxed.boxes])
        still_open &= ~responses.unbounded
        at_fault = still_open & responses.solved & ~responses.content
        at_fault &= np.isfinite(responses.regrets).all(axis=1)  # else the multipliers are not valid
        if self.problem.integer.any():
            at_fault &= ~fractions(self.problem, relaxed.x).any(axis=1)
        families = super().branch(relaxed.select(still_open & ~at_fault))
        if at_fault.any():
            faults = np.where(at_fault, np.count_nonzero(responses.regrets, axis=1), math.inf)
            if faults.min() <= self._fewest_faults:
                self._fewest_faults, self._nearest = faults.min(), relaxed.x[faults.argmin()]
            chosen = Responses(*(part[at_fault] for part in responses))
            families += self.split_followers(relaxed.select(at_fault), chosen, released[at_fault])
        return families

    def _released(self, relaxed: Relaxed) -> Mask:
        """Also each bound that the box keeps its points away from."""
        columns, (low, high) = self.followers.columns, self.followers.box
        released = np.array([box.released for box in relaxed.boxes])
        released[:, 0] |= relaxed.lower.take(columns, 1) > low + _CLEARANCE * (1 + np.abs(low))
        released[:, 1] |= relaxed.upper.take(columns, 1) < high - _CLEARANCE * (1 + np.abs(high))
        return released

    def _take(self, relaxed: Relaxed, responses: Responses, index: int) -> None:
        x = relaxed.x[index]
        if not relaxed.ray[index].any():
            self.progress.offer(x)
        elif (box := self._box_of(responses, index)) is not None:
            for start in (relaxed.far_point(index), x):
                self.local.try_unbounded(start, *box)

    def split_followers(
        self, relaxed: Relaxed, responses: Responses, released: Mask
    ) -> list[list[Box]]:
        columns, ends = self.followers.columns, self.followers.box
        lower, upper, *_ = by_prices(self.problem, relaxed, self.progress.cutoff)
        y, sides = relaxed.x.take(columns, 1), (responses.multipliers < 0).astype(np.intp)
        slack = np.abs(y - np.where(sides, ends[1], ends[0])).clip(LP_TOLERANCE, 1 / LP_TOLERANCE)
        rates = self.pseudocosts.rates()[sides * len(columns) + np.arange(len(columns))]
        choices = (responses.regrets * np.sqrt(rates * slack)).argmax(axis=1)
        families = []
        for index, (box, choice) in enumerate(zip(relaxed.boxes, choices.tolist(), strict=True)):
            side, column = int(sides[index, choice]), columns[choice]
            low, high, end = lower[index].copy(), upper[index].copy(), ends[side, choice]
            entry, others = side * len(columns) + choice, released[index].copy()
            others[side, choice] = True
            loose = Box(
                box.bound, low, high, start=box.start, released=others, response=box.response
            )
            tight = Box(
                box.bound,
                low.copy(),
                high.copy(),
                start=box.start,
                origin=Split(self.pseudocosts.kind, entry, float(slack[index, choice]), box.bound),
                released=released[index].copy(),
                response=box.response,
            )
            tight.lower[column] = tight.upper[column] = end
            families.append([tight, loose])
        return families


def only_linear_followers(problem: Problem) -> Obstacle | None:
    if any(follower.discrete for follower in problem.followers):
        return Obstacle(Feature.FOLLOWER, "the follower has integer variables")
    if problem.followers:
        return None
    return Obstacle(Feature.OBJECTIVE, "it is for bilevel models only")


ROUTE = Route("complementarity", "complementarity", solve, only_linear_followers)
