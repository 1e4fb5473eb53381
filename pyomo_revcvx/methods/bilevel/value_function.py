"""Bilevel programs as reverse convex ones, searched in the space of the leader's linking forms.

A follower acts optimally where `phi(w) - d'y >= 0`, and its optimal value `phi` is convex. Boxes
over the forms `w` are bisected, and later split along the kinks of `phi`, which is bounded on each
by its values at the vertices. Complementarity finishes the smallest, so the search is finite.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import LP_TOLERANCE
from ...problem import Problem
from ...search.progress import Progress
from ..boxes.bounding import Box, Relaxed
from ..boxes.handler import Splitter
from ..boxes.rectangular import box_search
from ..boxes.reduction import by_prices
from ..boxes.search import BoxSearch
from ..route import Feature, Obstacle, Route
from .complementarity import FollowersConditions, only_linear_followers
from .envelope import MOST_SLANTS, Envelope, linking_rank
from .responses import Responses

HIGHEST_RANK = 6
#: Boxes are split down to these shares of the root's width: with `phi` bounded, and with it not.
_FINEST, _FINEST_WITHOUT_BOUND = 1e-4, 0.002
#: A box is split at a kink of `phi` if it is within this share of the root's width, or at the foot
#: of a cliff that is so many times as steep. Such cliffs line the edge of the follower's domain.
_SMALL_BOX, _CLIFF = 0.13, 100.0
#: A follower with fewer columns is cheap to branch on, once few of its bounds are at fault.
_SMALL_FOLLOWER, _FEW_FAULTS = 40, 2


def solve(problem: Problem, progress: Progress) -> None:
    extended, envelopes = problem, []
    for follower in problem.followers:
        envelopes.append(Envelope(problem, follower, extended, progress.meter))
        extended = envelopes[-1].problem
    search = box_search(extended, progress, partial(_ValueFunctions, envelopes=envelopes))
    search.splitter.watcher.is_on = False  # the weights mean something else in the next box
    forms = np.concatenate([envelope.columns for envelope in envelopes])
    if (box := by_optimising(search.relaxation.below(math.inf), forms, [])) is None:
        progress.raise_bound(math.inf)
        return
    search.root.lower, search.root.upper = box
    search.run()


class _ValueFunctions(FollowersConditions):
    largest_batch = 1

    def __init__(self, search: BoxSearch, envelopes: list[Envelope]) -> None:
        super().__init__(search)
        self._envelopes = envelopes
        self._forms = np.concatenate([envelope.columns for envelope in envelopes])
        self._nodes_per_check = 1 + len(self.followers.columns) // 10
        self._root_width = np.zeros(0)

    def prepare(self, boxes: list[Box]) -> list[Box]:
        (box,) = boxes
        if not len(self._root_width):
            self._root_width = (box.upper - box.lower)[self._forms]
        for position, envelope in enumerate(self._envelopes):
            slants = [slant for owner, slant in box.slants if owner == position]
            envelope.impose(self.search.relaxation.lp, box.lower, box.upper, slants)
        return boxes

    def improve(self, x: Floats, others: Callable[[Floats], bool]) -> bool:
        for envelope in self._envelopes:
            envelope.lift(self.search.relaxation.lp)
        return super().improve(x, others)

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
        # The weights stand for other vertices in each box, so what is learnt of them cannot be
        # inherited. And tightening the forms would move corners at which `phi` is known.
        added = slice(self.progress.problem.width, None)
        for index, box in enumerate(relaxed.boxes):
            relaxed.lower[index, added] = box.lower[added]
            relaxed.upper[index, added] = box.upper[added]
        relaxed.reduced[:, added] = 0.0
        # Solving a large follower at every node would cost more than it saves.
        if (
            relaxed.boxes
            and self.progress.nodes % self._nodes_per_check
            and (halves := self._halves(relaxed))
        ):
            return [halves]
        return super().split(relaxed, others)

    def split_followers(
        self, relaxed: Relaxed, responses: Responses, released: Mask
    ) -> list[list[Box]]:
        small = len(self.followers.columns) < _SMALL_FOLLOWER
        nearly_content = small and np.count_nonzero(responses.regrets) <= _FEW_FAULTS
        if not nearly_content and (halves := self._halves(relaxed)):
            return [halves]
        return super().split_followers(relaxed, responses, released)

    def _halves(self, relaxed: Relaxed) -> list[Box]:
        """The box bisected along the form that most spoils the envelope, if any does."""
        box, x = relaxed.boxes[0], relaxed.x[0]
        scores = np.concatenate([self._scores(envelope, box, x) for envelope in self._envelopes])
        if relaxed.ray.any() or not scores.max(initial=0.0) > LP_TOLERANCE:
            return []
        if halves := self._slanted_halves(box, x):
            return halves
        column = self._forms[scores.argmax()]
        reduced = by_prices(self.problem, relaxed, self.progress.cutoff)
        lower, upper = reduced.lower[0], reduced.upper[0]
        halves = [replace(box, lower=lower.copy(), upper=upper.copy()) for _ in range(2)]
        middle = (box.lower[column] + box.upper[column]) / 2
        halves[0].upper[column] = halves[1].lower[column] = middle
        return halves if x[column] < middle else halves[::-1]

    def _slanted_halves(self, box: Box, x: Floats) -> list[Box]:
        is_large = ((box.upper - box.lower)[self._forms] > _SMALL_BOX * self._root_width).any()
        for position, envelope in enumerate(
            self._envelopes if len(box.slants) < MOST_SLANTS else ()
        ):
            if (kink := envelope.kink(x, _CLIFF if is_large else 0.0)) is not None:
                return [replace(box, slants=(*box.slants, (position, s * kink))) for s in (1, -1)]
        return []

    def _scores(self, envelope: Envelope, box: Box, x: Floats) -> Floats:
        """For each form, roughly how much of the envelope's error at `x` is due to its range."""
        low, high = box.lower[envelope.columns], box.upper[envelope.columns]
        share = np.nan_to_num(
            (high - low) / self._root_width[self._forms.searchsorted(envelope.columns)]
        )
        if envelope.gradients is None:
            return share * (share > _FINEST_WITHOUT_BOUND) * np.isfinite(high - low)
        at = x[envelope.columns].clip(low, high)
        inside = np.nan_to_num((at - low) * (high - at) / (high - low))
        return (
            np.ptp(envelope.gradients, axis=0)
            * (inside + 0.5 * (high - low) * inside.any())
            * (share > _FINEST)
        )


def _obstacle(problem: Problem) -> Obstacle | None:
    if any(linking_rank(problem, follower) > HIGHEST_RANK for follower in problem.followers):
        cause = f"more than {HIGHEST_RANK} forms of the leader's variables reach this follower"
        return Obstacle(Feature.FOLLOWER, cause)
    return only_linear_followers(problem)


ROUTE = Route("rectangular", "value function", solve, _obstacle)
