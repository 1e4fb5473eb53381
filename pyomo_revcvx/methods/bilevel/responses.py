"""How a follower could improve on a point."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask, Rows
from ...lp.batch import Changes, solve_batch
from ...lp.program import LinearProgram
from ...meter import Meter
from ...problem import Problem
from ...tolerances import LP_TOLERANCE, NOISE, is_content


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


class Followers:
    """All followers as one LP, which they may be since they share no variable.

    It is stated in the step from a point: only bounds change, and a zero step is always feasible.
    """

    def __init__(self, problem: Problem, meter: Meter) -> None:
        followers = problem.followers
        self.columns, self.cost, lower, upper = (
            np.concatenate([getattr(follower, part) for follower in followers])
            for part in ("columns", "cost", "lower", "upper")
        )
        self.box = np.array([lower, upper])
        rows = own_part(
            problem, np.any([follower.rows for follower in followers], axis=0), self.columns
        )
        rows.lower[:] = rows.upper[:] = 0.0
        self._sizes = replace(rows, value=np.abs(rows.value))
        self._lp = LinearProgram(self.cost, rows, lower, upper, meter)

    def respond(self, x: Floats, released: Mask | None = None) -> Responses:
        """Optimise the followers at each point, without the bounds that are `released`.

        A dual solution of that LP is one of the followers' own with no multiplier on those
        bounds. If the LP is unbounded, there is no such dual solution at any point.
        """
        y = x.take(self.columns, 1)
        below, above = np.minimum(self.box[0] - y, 0.0), np.maximum(self.box[1] - y, 0.0)
        if released is not None:
            below[released[:, 0]], above[released[:, 1]] = -np.inf, np.inf
        solutions = solve_batch(self._lp, below, above, Changes())
        significant = np.abs(solutions.reduced) > self._multiplier_noise(solutions.duals)
        multipliers = solutions.reduced * significant * solutions.optimal[:, None]
        slack = np.where(multipliers > 0, -below, np.where(multipliers < 0, above, 0.0))
        settled = is_content(multipliers, y, y - np.sign(multipliers) * slack)
        regrets = np.where(settled, 0.0, np.abs(multipliers) * slack)
        unbounded = np.zeros(len(x), bool)
        unbounded[list(solutions.rays)] = True
        content = solutions.optimal & settled.all(axis=1)
        return Responses(solutions.optimal, unbounded, multipliers, regrets, content)

    def are_content(self, point: Floats) -> bool:
        return bool(self.respond(point[None]).content[0])

    def _multiplier_noise(self, duals: Floats) -> Floats:
        """A multiplier is a difference of prices, and zero if it is no more than their rounding."""
        prices = np.abs(self.cost) + self._sizes.combine(np.abs(duals), len(self.cost))
        return LP_TOLERANCE + NOISE * prices

    def complementary_box(
        self, multipliers: Floats, problem: Problem
    ) -> tuple[Floats, Floats] | None:
        """The problem's box with each bound that has a multiplier held tight, if it can be.

        By complementary slackness, the followers act optimally at every feasible point in it.
        """
        lower, upper = problem.lower.copy(), problem.upper.copy()
        held = multipliers != 0
        columns, ends = (
            self.columns[held],
            np.where(multipliers > 0, self.box[0], self.box[1])[held],
        )
        if ((ends < lower[columns]) | (ends > upper[columns])).any():
            return None
        lower[columns] = upper[columns] = ends
        return lower, upper


def own_part(problem: Problem, rows: Mask, columns: np.ndarray) -> Rows:
    """The chosen rows, on the given columns alone, which are renumbered in their given order."""
    chosen = problem.rows.select(rows)
    position = np.full(problem.width, -1)
    position[columns] = np.arange(len(columns))
    own = position[chosen.column] >= 0
    return Rows(
        chosen.row[own], position[chosen.column[own]], chosen.value[own], chosen.lower, chosen.upper
    )
