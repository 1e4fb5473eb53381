"""Interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl 2019).

Say that each binary of the leader only caps variables of the follower, and that lowering those
breaks no other row. Then any answer can be cut down to the caps, so the follower never pays more
than for that answer, plus what it loses on each variable that is capped.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Indices, Rows, sum_by
from ...numerics.tolerances import rounded_down
from ...problem import Problem
from .answers import Answers

#: A capped variable keeps this share of its worth, so that the answer leaves no room unused.
_LEAST_WORTH = 0.02


@dataclass(frozen=True)
class Caps:
    """For each linked row: the follower's variable, the leader's binary, the value at which that
    caps it more, and the cap at that value."""

    answers: Answers
    variable: Indices
    binary: Indices
    capping: Floats
    low: Floats

    def cut(self, x: Floats, cost_column: int) -> Rows | None:
        """From the best answer when each variable loses worth as far as `x` caps it."""
        answers, cost = self.answers, self.answers.follower.cost
        capped = 1 - np.abs(x[self.binary] - self.capping)
        worth = (1 - sum_by(self.variable, capped, len(cost))).clip(_LEAST_WORTH)
        sides = answers.own.lower.copy()
        sides[answers.leader.row] -= answers.leader.value * (1 - self.capping)
        answer = answers.solve(np.where(cost < 0, cost * worth, cost), sides)
        if answer is None:
            return None
        losses = (-cost[self.variable]).clip(0.0) * (answer.y[self.variable] - self.low).clip(0.0)
        slopes = sum_by(self.binary, losses * (1 - 2 * self.capping), cost_column + 1)
        slopes[cost_column] = 1.0
        return Rows.from_dense(slopes[None], -np.inf, answer.cost + losses @ (1 - self.capping))


def caps_of(problem: Problem, answers: Answers) -> Caps | None:
    follower, own, leader, is_slack = (
        answers.follower,
        answers.own,
        answers.leader,
        answers.is_slack,
    )
    rows, binary = leader.row, answers.linking[leader.column]
    is_binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    entries = np.flatnonzero(np.isin(own.row, rows) & ~is_slack)
    one_each = len(rows) == len(np.unique(rows)) and np.array_equal(own.row[entries], rows)
    if not (len(rows) and one_each and is_binary[binary].all()):
        return None
    slacks = Rows(own.row, own.column, own.value * is_slack, own.lower, own.upper)
    least, most = slacks.activity_range(follower.lower, follower.upper)
    # A slack that can rise without limit makes up for any fall in its row, and the other way round.
    harmless = np.isinf(np.where(own.value > 0, most[own.row], least[own.row]))
    variable, rate = own.column[entries], own.value[entries]
    if not harmless[np.isin(own.column, variable)].all():
        return None
    at_zero = (own.lower - np.where(np.isinf(most), least, most))[rows] / rate
    ends = np.array([at_zero, at_zero - leader.value / rate])
    ends = np.where(answers.integer[variable], rounded_down(ends), ends)
    capping = 1.0 * (leader.value / rate > 0)
    return Caps(answers, variable, binary, capping, ends.min(axis=0))
