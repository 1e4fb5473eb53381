"""Branch on the leader's integers that reach the followers, and bound each follower's cost.

A column holds that cost. It is at most that of any answer which is feasible all over a box. Once
the linking integers are fixed, one answer is optimal, so the bound is exact and the search ends
(Fischetti, Ljubić, Monaci and Sinnl 2017).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...lp.outcomes import LPFailure
from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import VISIBLE, allowed_regret, is_whole
from ...problem import Problem
from ...search.points.schedule import Allowance
from ...search.progress import Progress
from ..boxes.bounding import Box, Relaxed
from ..boxes.handler import Handler, Splitter
from ..boxes.rectangular import box_search
from ..boxes.search import BoxSearch
from ..route import Feature, Obstacle, Route
from .answers import Answer, Answers
from .interdiction import caps_of
from .responses import Followers, linking_columns, plain_followers

#: The pause after a cut at a fractional point that comes to nothing.
_PAUSE = 6.0
#: When the LP holds this many cuts, the half that the batch's points are furthest from is dropped.
_MOST_CUTS = 400
#: A cut must be broken by this share of the followers' costs. Branching sees to the rest.
_CLEARLY = 1e-4


def solve(problem: Problem, progress: Progress) -> None:
    count = len(problem.followers)
    costs = [
        dict(zip(each.columns.tolist(), each.cost.tolist(), strict=True))
        for each in problem.followers
    ]
    rows = [
        {column: c for column, c in cost.items() if c} | {own: -1.0}
        for own, cost in enumerate(costs, problem.width)
    ]
    free, zero = np.full(count, np.inf), np.zeros(count)
    extended = problem.extended(-free, free, Rows.from_dicts(rows, zero, zero))
    box_search(extended, progress, _LeadersChoices).run()


class _LeadersChoices(Handler):
    """`split` offers the points at which the followers turn out content."""

    is_hidden = True

    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        problem, plain, meter = self.problem, self.progress.problem, self.progress.meter
        #: By the column of each follower's cost.
        self._answers = {
            column: Answers(plain, follower, meter)
            for column, follower in enumerate(plain.followers, problem.width - len(plain.followers))
        }
        self._linking = np.unique(np.concatenate([a.linking for a in self._answers.values()]))
        linear = tuple(follower for follower in plain.followers if not follower.discrete)
        self._linear = Followers(replace(plain, followers=linear), meter) if linear else None
        # Supporting hyperplanes count on the LP's last rows being theirs.
        caps = {c: caps_of(plain, a) for c, a in self._answers.items() if not problem.convex.count}
        self._caps = {column: each for column, each in caps.items() if each}
        self._first_cut, self._cutting = len(search.relaxation.lp.rows), Allowance(meter, _PAUSE)

    def prepare(self, boxes: list[Box]) -> list[Box]:
        return [box for box in boxes if self._bound_costs(box)]

    def _bound_costs(self, box: Box) -> bool:
        """Say whether the box may still hold a point."""
        box.upper = box.upper.copy()
        for column, answers in self._answers.items():
            ceiling = answers.ceiling(box.lower, box.upper)
            if (box.lower == box.upper)[answers.linking].all():
                with contextlib.suppress(LPFailure):
                    if (answer := answers.to(box.lower)) is None:
                        return False
                    ceiling = answer.cost
            ceiling += allowed_regret(abs(ceiling)) / 2
            box.upper[column] = min(box.upper[column], ceiling)
        return bool((box.lower <= box.upper).all())

    def improve(self, x: Floats, others: Callable[[Floats], bool]) -> bool:
        """Let the followers answer `x`, and optimise the rest around those answers."""
        found = self._around(x)
        return found is not None and self.search.local.descend(found[0], found[1:])

    def _around(self, x: Floats) -> tuple[Floats, Floats, Floats] | None:
        """`x` with the followers' answers, and a box around it in which they are content."""
        problem, point = self.problem, np.zeros(self.problem.width)
        point[: len(x)] = x
        point[self._linking] = np.rint(point[self._linking])
        answers: dict[int, Answer] = {}
        for column, each in self._answers.items():
            try:
                if (answer := each.to(point)) is None:
                    return None
            except LPFailure:
                return None
            point[each.follower.columns], answers[column] = answer.y, answer
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if self._linear:
            responses = self._linear.respond(point[None])
            box = self._linear.complementary_box(responses.multipliers[0], lower, upper)
            if box is None or not responses.solved[0]:
                return None
            lower, upper = box
        lower[self._linking] = upper[self._linking] = point[self._linking]
        for column, answer in answers.items():
            point[column] = answer.cost
            if self._answers[column].follower.discrete:
                upper[column] = answer.cost
        inside = (problem.lower <= lower) & (upper <= problem.upper)
        return (point, lower, upper) if inside.all() else None

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
        whole = np.asarray(is_whole(relaxed.x[:, self._linking]).all(axis=1))
        families, left = [], np.ones(len(whole), bool)
        for index, box in enumerate(relaxed.boxes):
            if self._cut(relaxed, index, whole[index]):
                families.append([box])
            elif not whole[index] or self._take(relaxed, index):
                continue
            elif halves := self._split_linking(relaxed, index):
                families.append(halves)
            elif self._hold_to_answers(relaxed, index):
                families.append([box])
            else:
                continue
            left[index] = False
        left &= np.array([box.bound < self.progress.cutoff for box in relaxed.boxes], bool)
        self._drop_idle_cuts(relaxed)
        return families + others(relaxed.select(left))

    def _cut(self, relaxed: Relaxed, index: int, whole: bool) -> bool:
        """Say whether an interdiction cut removes the box's point."""
        meter, x, added = self.progress.meter, relaxed.x[index], False
        if not self._caps or relaxed.ray[index].any() or not (whole or self._cutting.is_due):
            return False
        lp, before = self.search.relaxation.lp, meter.work
        if lp.rows.violation(x)[self._first_cut :].max(initial=0.0) > self._clearly(x):
            return True
        for column, caps in self._caps.items():
            with contextlib.suppress(LPFailure):
                cut = caps.cut(x, column)
                if cut is not None and cut.violation(x)[0] > self._clearly(x):
                    lp.add_rows(cut)
                    added = True
        self._cutting.note(meter.work - before, added)
        return added

    def _clearly(self, x: Floats) -> float:
        return _CLEARLY * (1 + float(np.abs(x[list(self._caps)]).max()))

    def _drop_idle_cuts(self, relaxed: Relaxed) -> None:
        lp = self.search.relaxation.lp
        if relaxed.boxes and len(lp.rows) > self._first_cut + _MOST_CUTS:
            room = -lp.rows.violation(relaxed.x).max(axis=0)
            room[: self._first_cut] = -np.inf
            lp.keep_rows(room <= np.median(room[self._first_cut :]))

    def _take(self, relaxed: Relaxed, index: int) -> bool:
        """Say whether the followers are content at the box's point. Offer it, or their answers."""
        x = relaxed.x[index]
        point = self.problem.settle(x)
        if relaxed.ray[index].any():
            if found := self._around(x):
                for start in (found[0], x):
                    self.search.local.try_unbounded(start, *found[1:])
            return False
        content = all(a.is_content(point) for a in self._answers.values() if a.follower.discrete)
        if content and (self._linear is None or self._linear.are_content(point)):
            self.progress.offer(x)
            return True
        self.search.improve(x)
        return False

    def _split_linking(self, relaxed: Relaxed, index: int) -> list[Box]:
        """At an open linking integer, whose value goes in the first half."""
        box, lower, upper = relaxed.boxes[index], relaxed.lower[index], relaxed.upper[index]
        columns = self._linking[(lower < upper)[self._linking]]
        if not len(columns):
            return []
        x = np.rint(relaxed.x[index, columns])
        # A value away from its lower bound is what the leader spends on, and fixes most.
        choice = np.lexsort((upper[columns] - lower[columns], x > lower[columns]))[-1]
        column, value = columns[choice], x[choice]
        below, above = upper.copy(), lower.copy()
        below[column] = value - 1 if value == upper[column] else value
        above[column] = below[column] + 1
        halves = [
            replace(box, lower=lower, upper=below, origin=None),
            replace(box, lower=above, upper=upper, origin=None),
        ]
        return halves[::-1] if value == upper[column] else halves

    def _hold_to_answers(self, relaxed: Relaxed, index: int) -> bool:
        """With the linking integers fixed. Say whether the box must be solved again for that."""
        box, lower, upper = relaxed.boxes[index], relaxed.lower[index], relaxed.upper[index]
        if (box.lower < box.upper)[self._linking].any():
            box.lower, box.upper = lower, upper
            return True
        if self._linear is None or (found := self._around(relaxed.x[index])) is None:
            return False
        held = self._linear.columns
        box.lower, box.upper = lower.copy(), upper.copy()
        box.lower[held] = np.maximum(lower[held], found[1][held])
        box.upper[held] = np.minimum(upper[held], found[2][held])
        if (box.lower > box.upper + VISIBLE).any():
            box.bound = math.inf
        box.lower = np.minimum(box.lower, box.upper)
        return bool((box.lower > lower).any() or (box.upper < upper).any() or box.bound == math.inf)


def _obstacle(problem: Problem) -> Obstacle | None:
    if obstacle := plain_followers(problem):
        return obstacle
    if all(problem.integer[linking_columns(problem, each)].all() for each in problem.followers):
        return None
    return Obstacle(Feature.FOLLOWER, "a continuous variable of the leader reaches this follower")


def _obstacle_if_asked(problem: Problem) -> Obstacle | None:
    if any(follower.discrete for follower in problem.followers):
        return None
    return Obstacle(Feature.OBJECTIVE, "it is for integer followers only")


ROUTE = Route("rectangular", "the leader's choices", solve, _obstacle)
FOR_INTEGER_FOLLOWERS = replace(ROUTE, obstacle=_obstacle_if_asked)
