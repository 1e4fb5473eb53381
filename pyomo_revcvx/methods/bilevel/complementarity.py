"""Branching on the followers' optimality conditions (Bard and Moore 1990).

A follower acts optimally if its dual has a solution with multipliers only on tight bounds. So for
any bound, either it is tight, or it is released: it carries no multiplier. The first changes a
bound of the leader's LP, and the second drops one from the follower's. No constant is guessed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import LP_TOLERANCE
from ...problem import Problem
from ...search.progress import Progress
from ..boxes.bounding import Box, Relaxed, Split
from ..boxes.branching import Pseudocosts
from ..boxes.handler import Handler, Splitter
from ..boxes.handlers.integers import fractions
from ..boxes.rectangular import box_search
from ..boxes.reduction import by_prices
from ..boxes.search import BoxSearch
from ..route import Feature, Obstacle, Route
from .answers import with_ceilings
from .responses import Followers, Responses, plain_followers

#: A box that keeps this far from a bound, relative to its size, is sure to leave it slack.
_CLEARANCE = 1e-6


def solve(problem: Problem, progress: Progress) -> None:
    box_search(with_ceilings(problem, progress.meter), progress, FollowersConditions).run()


class FollowersConditions(Handler):
    """`split` offers the points at which the followers turn out content."""

    is_hidden = True

    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        self.followers = Followers(self.progress.problem, self.progress.meter)
        search.root.released = self.followers.implied_bounds(self.progress.problem)
        self.pseudocosts = Pseudocosts("tight", len(self.followers.columns))
        #: Of the points since the last local search, the one with fewest bounds at fault.
        self._fewest_faults, self._nearest = math.inf, np.zeros(0)

    def learn(self, boxes: list[Box]) -> None:
        self.pseudocosts.learn(boxes, self.progress.cutoff)

    def likely_start(self, relaxed: Relaxed) -> Floats | None:
        """The lowest bounds are in the boxes whose points the followers would change most."""
        known, self._fewest_faults = self._fewest_faults < math.inf, math.inf
        return self._nearest if known else None

    def improve(self, x: Floats, others: Callable[[Floats], bool]) -> bool:
        """Let the followers answer `x`, then optimise among points with the same tight bounds."""
        improved = False
        while (
            box := self._box_of(self.followers.respond(x[None]), 0)
        ) and self.search.local.descend(x, box):
            assert self.progress.point is not None
            improved, x = True, self.progress.point
        return improved

    def _box_of(self, responses: Responses, index: int) -> tuple[Floats, Floats] | None:
        if not responses.solved[index]:
            return None
        box = self.problem.lower, self.problem.upper
        return self.followers.complementary_box(responses.multipliers[index], *box)

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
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
        at_fault &= ~fractions(self.problem, relaxed.x).any(axis=1)
        families = others(relaxed.select(still_open & ~at_fault))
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
                self.search.local.try_unbounded(start, *box)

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
            entry, freed = side * len(columns) + choice, released[index].copy()
            freed[side, choice] = True
            split = Split(self.pseudocosts.kind, entry, float(slack[index, choice]), box.bound)
            child = partial(
                Box, box.bound, start=box.start, response=box.response, slants=box.slants
            )
            loose = child(low, high, released=freed)
            tight = child(low.copy(), high.copy(), origin=split, released=released[index].copy())
            tight.lower[column] = tight.upper[column] = end
            families.append([tight, loose])
        return families


def only_linear_followers(problem: Problem) -> Obstacle | None:
    if any(follower.discrete for follower in problem.followers):
        return Obstacle(Feature.FOLLOWER, "the follower has integer variables")
    return plain_followers(problem)


def only_linear_leader(problem: Problem) -> Obstacle | None:
    if not problem.is_convex or problem.convex.count or len(problem.switches):
        return Obstacle(Feature.OBJECTIVE, "it takes only a linear leader")
    return only_linear_followers(problem)


ROUTE = Route("complementarity", "complementarity", solve, only_linear_followers)
