"""Move a point that nearly meets the constraints onto them, by Newton's method.

Each step is the shortest one that meets the linearised constraints. Its LP is magnified until the
miss has size 1, so the LP's own tolerance does not limit how near the point can come.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import LAST_DIGITS, is_tight
from ...problem import Problem
from ...runtime.meter import Meter

#: Newton's method needs two or three from a point this near.
_MOST_STEPS = 5
#: A row or bound that is further away than this many misses cannot matter to the step.
_OUT_OF_REACH = 1e9


def repairs(problem: Problem, point: Floats, meter: Meter) -> Iterator[Floats]:
    """Ever nearer points. The integers stay, and so does whatever keeps a follower content."""
    held = problem.integer.copy()
    for follower in problem.followers:
        values = point[follower.columns]
        held[follower.columns] |= is_tight(values, follower.lower) | is_tight(
            values, follower.upper
        )
    lower, upper = np.where(held, point, problem.lower), np.where(held, point, problem.upper)
    upper = problem.switches.capped(lower, upper)
    for _ in range(_MOST_STEPS):
        step = _shortest_step(problem, point, lower, upper, meter)
        if step is None:
            return
        point = problem.settle(point + step, snap=False)
        yield point


def _shortest_step(
    problem: Problem, point: Floats, lower: Floats, upper: Floats, meter: Meter
) -> Floats | None:
    rows, pinned = problem.linearised(point)
    activity, rounding = rows.activity(point), LAST_DIGITS * rows.magnitude(point)
    below, above = rows.lower - activity, rows.upper - activity
    # A miss that is only rounding cannot be mended, and might make the step's LP infeasible.
    below = np.where(below <= rounding, np.minimum(below, 0.0), below)
    above = np.where(above >= -rounding, np.maximum(above, 0.0), above)
    miss = np.maximum(below, -above).max(initial=0.0)
    if not 0 < miss < np.inf:
        return None

    def magnified(room: Floats) -> Floats:
        return np.where(np.abs(room) < _OUT_OF_REACH * miss, room / miss, room * np.inf)

    # The step is the difference of two nonnegative parts, each priced by what it may cost.
    width = problem.width
    both_ways = Rows(rows.row, rows.column, rows.value, magnified(below), magnified(above))
    both_ways = both_ways.with_entries(rows.row, rows.column + width, -rows.value)
    room = np.maximum([upper - point, point - lower], 0.0)
    room[:, pinned] = 0.0
    price = np.tile(1 + np.abs(problem.cost), 2)
    try:
        lp = LinearProgram(price, both_ways, np.zeros(2 * width), magnified(room.ravel()), meter)
        outcome = lp.solve()
    except LPFailure:
        return None
    if not isinstance(outcome, Optimal):
        return None
    return miss * (outcome.x[:width] - outcome.x[width:])
