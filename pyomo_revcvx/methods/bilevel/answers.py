"""One follower's optimal answers to given values of the leader's variables."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...lp.mip import Demands, MixedProgram, solve_mixed
from ...lp.outcomes import Excluded, LPFailure, Optimal, Unbounded
from ...lp.program import LinearProgram
from ...numerics.arrays import NO_ROWS, Floats, Mask, Rows, sum_by
from ...numerics.tolerances import LP_TOLERANCE, NOMINAL_WIDTH, VISIBLE, allowed_regret
from ...problem import Follower, Problem
from ...runtime.meter import Meter
from .responses import Followers, linking_columns, own_part
from .tolls import trips

#: Answers are kept for so many choices of the leader, and the latest few bound its boxes.
_MOST_REMEMBERED, _MOST_IN_POOL = 50_000, 300


class Answer(NamedTuple):
    y: Floats
    cost: float


class Answers:
    """Solves the follower's LP or MILP, and remembers where each answer stays feasible."""

    def __init__(self, problem: Problem, follower: Follower, meter: Meter) -> None:
        self.follower, self._meter = follower, meter
        self.linking = linking_columns(problem, follower)
        self.own = own_part(problem, follower.rows, follower.columns)
        self.leader = own_part(problem, follower.rows, self.linking)
        self.integer = problem.integer[follower.columns] & follower.discrete
        self._lp = LinearProgram(follower.cost, self.own, follower.lower, follower.upper, meter)
        alone = np.bincount(self.own.column, minlength=len(follower.cost)) == 1
        continuous = ~problem.integer[follower.columns]
        #: For each of its entries, whether the column only takes up that row's slack.
        self.is_slack: Mask = (alone & (follower.cost == 0) & continuous)[self.own.column]
        self._known: dict[bytes, Answer | None] = {}
        self._linked = np.unique(self.leader.row)
        #: For each answer: its cost, and the range of the leader's part of each linked row.
        self._costs, self._ranges = np.zeros(0), np.zeros((0, 2, len(self._linked)))

    def __getstate__(self) -> dict[str, object]:
        """Old answers would take longer to send to a worker than to find again."""
        return vars(self) | {"_known": dict(list(self._known.items())[-_MOST_IN_POOL:])}

    def to(self, x: Floats) -> Answer | None:
        """None if the follower is infeasible or unbounded at `x`. May raise `LPFailure`."""
        choice = x[self.linking] + 0.0
        if (key := choice.tobytes()) not in self._known:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            shift = self.leader.activity(choice)
            sides = self.own.lower - shift
            answer = self._known[key] = self.solve(self.follower.cost, sides)
            if answer is not None:
                self._remember(answer, shift)
        return self._known[key]

    def solve(
        self, cost: Floats, sides: Floats, box: tuple[Floats, Floats] | None = None
    ) -> Answer | None:
        """The follower's problem with any costs and sides. The answer's cost is the true one."""
        lp, follower, integer = self._lp, self.follower, self.integer
        lp.set_cost(cost)
        lp.set_row_bounds(0, sides, sides)
        lp.set_bounds(*box or (follower.lower, follower.upper))
        outcome = lp.solve()
        if isinstance(outcome, Excluded | Unbounded):
            return None
        if np.abs(outcome.x - np.rint(outcome.x))[integer].max(initial=0.0) > LP_TOLERANCE:
            program = MixedProgram(cost, 0.0, lp.rows, lp.lower, lp.upper, integer)
            demands = Demands(resolution=VISIBLE, strict=True, one_of_many=True)
            point = solve_mixed(program, self._meter, demands).point
            self._meter.check()  # a stopped solve proves nothing
            if point is None:
                return None
            whole = np.rint(point)
            lp.set_bounds(np.where(integer, whole, lp.lower), np.where(integer, whole, lp.upper))
            if not isinstance(outcome := lp.solve(), Optimal):
                raise LPFailure("a follower's answer does not survive rounding")
        y = np.where(integer, np.rint(outcome.x), outcome.x)
        return Answer(y, float(follower.cost @ y))

    def _remember(self, answer: Answer, shift: Floats) -> None:
        follower, own = self.follower, self.own
        slacks = Rows(own.row, own.column, own.value * self.is_slack, own.lower, own.upper)
        least, most = slacks.activity_range(follower.lower - answer.y, follower.upper - answer.y)
        ranges = np.array([shift - most - LP_TOLERANCE, shift - least + LP_TOLERANCE])
        self._ranges = np.append(self._ranges, ranges[None, :, self._linked], 0)[-_MOST_IN_POOL:]
        self._costs = np.append(self._costs, answer.cost)[-_MOST_IN_POOL:]

    def ceiling(self, lower: Floats, upper: Floats) -> float:
        """The follower pays no more than for any known answer that is feasible all over the box."""
        least, most = self.leader.activity_range(lower[self.linking], upper[self.linking])
        fits = self._ranges[:, 0] <= least[self._linked]
        fits &= most[self._linked] <= self._ranges[:, 1]
        return float(self._costs[fits.all(axis=1)].min(initial=math.inf))

    def safe_answer(self, lower: Floats, upper: Floats) -> Answer | None:
        """The best that is feasible all over the box: each slack keeps room for the leader."""
        least, most = self.leader.activity_range(lower[self.linking], upper[self.linking])
        follower, own = self.follower, self.own
        row, first = np.unique(own.row[self.is_slack], return_index=True)
        column, rate = own.column[self.is_slack][first], own.value[self.is_slack][first]
        spread = most - least
        if not (spread < NOMINAL_WIDTH).all() or np.delete(spread, row).any():
            return None
        low, high, move = follower.lower.copy(), follower.upper.copy(), -spread[row] / rate
        low[column] -= np.minimum(move, 0.0)
        high[column] -= np.maximum(move, 0.0)
        if (low > high).any():
            return None
        return self.solve(follower.cost, own.lower - least, (low, high))

    def is_content(self, point: Floats) -> bool:
        """For a discrete follower. A failure to solve it counts as no."""
        try:
            answer = self.to(point)
        except LPFailure:
            return False
        if answer is None:
            return False
        y, cost = point[self.follower.columns], self.follower.cost
        return bool(cost @ (y - answer.y) <= allowed_regret(float(np.abs(cost) @ np.abs(y))))


def with_ceilings(problem: Problem, meter: Meter) -> Problem:
    """With a row for each follower that has a safe answer: it never pays more than for that.

    This is the strong-duality inequality of Kleinert, Labbé, Plein and Schmidt (2021), with the
    multipliers projected out.
    """
    rows = NO_ROWS
    for follower in problem.followers:
        with contextlib.suppress(LPFailure):
            answer = Answers(problem, follower, meter).safe_answer(problem.lower, problem.upper)
            if answer is not None and follower.cost.any():
                cost = sum_by(follower.columns, follower.cost, problem.width)
                ceiling = answer.cost + VISIBLE * (1 + abs(answer.cost))
                rows = rows.stacked(Rows.from_dense(cost[None], -np.inf, ceiling))
    return problem.with_rows(rows)


def all_content(problem: Problem, meter: Meter, point: Floats) -> bool:
    """Solve the followers again at `point`, and say whether they act optimally there."""
    if roads := [follower.roads for follower in problem.followers if follower.roads]:
        return all(trips.is_content(each, point) for each in roads)
    linear = tuple(follower for follower in problem.followers if not follower.discrete)
    if linear and not Followers(replace(problem, followers=linear), meter).are_content(point):
        return False
    discrete = (follower for follower in problem.followers if follower.discrete)
    return all(Answers(problem, follower, meter).is_content(point) for follower in discrete)


def content_box(problem: Problem, meter: Meter, point: Floats) -> tuple[Floats, Floats] | None:
    """If the followers act optimally at `point`, a box in which nothing changes for them."""
    if any(each.roads for each in problem.followers) or not all_content(problem, meter, point):
        return None
    held = np.zeros(problem.width, bool)
    for follower in problem.followers:
        held[follower.columns] = held[linking_columns(problem, follower)] = True
    return np.where(held, point, problem.lower), np.where(held, point, problem.upper)
