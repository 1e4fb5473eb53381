"""How a follower could improve on a point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...lp.batch import Changes, solve_batch
from ...lp.program import LinearProgram, WarmStart
from ...numerics.arrays import Floats, Indices, Mask, Rows, sum_by
from ...numerics.tolerances import LP_TOLERANCE, NOISE, NOMINAL_WIDTH, is_content
from ...problem import Follower, Problem
from ...runtime.meter import Meter
from ..route import Feature, Obstacle


class Responses(NamedTuple):
    """For a batch of points. Arrays end in an axis over the followers' columns."""

    #: Whether the followers' LP was solved; if not, whether it is proved unbounded.
    solved: Mask
    unbounded: Mask
    #: The multipliers: positive ones on lower bounds, negative ones on upper bounds.
    multipliers: Floats
    #: Each multiplier times the slack of its bound. They add up to what the followers could gain.
    regrets: Floats
    #: Whether the followers act optimally.
    content: Mask
    #: The followers' bases, as an array of objects.
    starts: np.ndarray


class Followers:
    """All followers as one LP, which they may be since they share no variable.

    It is stated in the step from a point: only bounds change, and a zero step is always feasible.
    """

    def __init__(self, problem: Problem, meter: Meter) -> None:
        """A discrete follower is taken for its relaxation."""
        followers = problem.followers
        self.columns, self.cost, lower, upper = (
            np.concatenate([getattr(follower, part) for follower in followers])
            for part in ("columns", "cost", "lower", "upper")
        )
        self.box = np.array([lower, upper])
        self.row_mask = np.any([follower.rows for follower in followers], axis=0)
        #: Their rows, for a step of their own columns.
        self.rows = rows = own_part(problem, self.row_mask, self.columns)
        rows.lower[:] = rows.upper[:] = 0.0
        self._sizes = replace(rows, value=np.abs(rows.value))
        self._lp = LinearProgram(self.cost, rows, lower, upper, meter)

    def respond(
        self,
        x: Floats,
        released: Mask | None = None,
        starts: Sequence[WarmStart | None] | None = None,
    ) -> Responses:
        """Optimise the followers at each point, without the bounds that are `released`.

        A dual solution of that LP is one of the followers' own with no multiplier on those
        bounds. If the LP is unbounded, there is no such dual solution at any point.
        """
        y = x.take(self.columns, 1)
        below, above = np.minimum(self.box[0] - y, 0.0), np.maximum(self.box[1] - y, 0.0)
        if released is not None:
            below[released[:, 0]], above[released[:, 1]] = -np.inf, np.inf
        solutions = solve_batch(self._lp, below, above, Changes(), starts)
        multipliers = self.significant(solutions.reduced, solutions.duals)
        multipliers *= solutions.optimal[:, None]
        slack = np.where(multipliers > 0, -below, np.where(multipliers < 0, above, 0.0))
        settled = is_content(multipliers, y, y - np.sign(multipliers) * slack)
        regrets = np.where(settled, 0.0, np.abs(multipliers) * slack)
        unbounded = np.zeros(len(x), bool)
        unbounded[list(solutions.rays)] = True
        content = solutions.optimal & settled.all(axis=1)
        return Responses(
            solutions.optimal,
            unbounded,
            multipliers,
            regrets,
            content,
            np.fromiter(solutions.starts, object, len(x)),
        )

    def implied_bounds(self, problem: Problem) -> Mask:
        """Bounds that one row and the remaining bounds imply, whatever the leader does.

        The followers' problems are the same without them, so they need no multiplier.
        """
        rows, box = problem.rows.select(self.row_mask), self.box.copy()
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self.columns] = upper[self.columns] = 0.0
        least, most = rows.activity_range(lower, upper)
        own, starts = self.rows, self.rows.starts()
        for sign, room in ((1.0, rows.upper - least), (-1.0, most - rows.lower)):
            values = sign * own.value
            near = (values < 0).astype(np.intp)  # the side at which an entry is least
            for row in self._rows_that_imply(values, near, room).tolist():
                span = slice(starts[row], starts[row + 1])
                columns, sides = own.column[span], near[span]
                ends = box[sides, columns] * values[span], box[1 - sides, columns] * values[span]
                implied = ends[1] - ends[0] >= room[row] - ends[0].sum()
                implied &= (np.abs(ends[0]) < NOMINAL_WIDTH).all()  # or rounding would decide
                box[1 - sides[implied], columns[implied]] = (np.inf * values[span])[implied]
        return box != self.box

    def _rows_that_imply(self, values: Floats, near: Indices, room: Floats) -> Indices:
        own = self.rows
        spare = room - sum_by(own.row, self.box[near, own.column] * values, len(own))
        spans = np.abs(values) * (self.box[1] - self.box[0])[own.column]
        return np.unique(own.row[(spans >= spare[own.row]) & (spans < np.inf)])

    def are_content(self, point: Floats) -> bool:
        return bool(self.respond(point[None]).content[0])

    def significant(self, multipliers: Floats, duals: Floats) -> Floats:
        """A multiplier is a difference of prices, and zero if it is no more than their rounding."""
        prices = np.abs(self.cost) + self._sizes.combine(np.abs(duals), len(self.cost))
        return multipliers * (np.abs(multipliers) > LP_TOLERANCE + NOISE * prices)

    def complementary_box(
        self, multipliers: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats] | None:
        """The box with each bound that has a multiplier held tight, if it can be.

        By complementary slackness, the followers act optimally at every feasible point in it.
        """
        lower, upper = lower.copy(), upper.copy()
        held = multipliers != 0
        columns, ends = (
            self.columns[held],
            np.where(multipliers > 0, self.box[0], self.box[1])[held],
        )
        if ((ends < lower[columns]) | (ends > upper[columns])).any():
            return None
        lower[columns] = upper[columns] = ends
        return lower, upper


def plain_followers(problem: Problem) -> Obstacle | None:
    """For a route that needs followers whose costs are fixed."""
    if not problem.followers:
        return Obstacle(Feature.OBJECTIVE, "it is for bilevel models only")
    if any(follower.roads for follower in problem.followers):
        return Obstacle(Feature.FOLLOWER, "the follower pays tolls")
    return None


def linking_columns(problem: Problem, follower: Follower) -> Indices:
    """The leader's columns that reach the follower's rows."""
    return np.setdiff1d(problem.rows.select(follower.rows).column, follower.columns)


def own_part(problem: Problem, rows: Mask, columns: np.ndarray) -> Rows:
    """The chosen rows, on the given columns alone, which are renumbered in their given order."""
    chosen = problem.rows.select(rows)
    position = np.full(problem.width, -1)
    position[columns] = np.arange(len(columns))
    own = position[chosen.column] >= 0
    return Rows(
        chosen.row[own], position[chosen.column[own]], chosen.value[own], chosen.lower, chosen.upper
    )
