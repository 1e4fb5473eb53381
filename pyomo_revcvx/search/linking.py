"""Give switched rows the smallest M that a box allows, and write it into the row if it is modest.

No point of the box misses a row by more than the row's worst miss there. So a larger M can be
cut down to that, and every feasible point stays.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..functions import ranges
from ..numerics.arrays import NO_ROWS, Floats, Indices, Rows, max_by, sum_by
from ..numerics.tolerances import FEW_DIGITS
from ..problem import Problem
from ..problem.switches import NO_SWITCHES, Switches
from .propagation import Propagator

#: In a scaled row. With a larger M, an integer that an LP takes for whole could move the row.
LARGEST_M = 1e5
#: Bounds pass along chains of rows, such as a job's operations, one link in each round.
_PROPAGATION_ROUNDS = 30


def with_switches(problem: Problem, switches: Switches) -> Problem:
    """Add `switches` to a problem whose rows are stated as they are while they hold."""
    if not len(switches):
        return problem
    switches = replace(switches, slack=problem.width + np.arange(len(switches)))
    smaller = _with_least_amounts(_with_slacks(problem, switches), math.inf)
    modest = _modest(smaller)
    rest = smaller.select(~modest)
    rest = replace(rest, slack=problem.width + np.arange(len(rest)))
    return _with_slacks(_with_big_m(problem, smaller.select(modest)), rest)


def fully_linked(problem: Problem, cutoff: float) -> Problem | None:
    """A problem without switches that keeps every point below `cutoff`, if modest Ms will do."""
    if not len(problem.switches):
        return problem
    switches = _with_least_amounts(problem, cutoff)
    if not _modest(switches).all():
        return None
    upper = problem.upper.copy()
    upper[switches.slack] = 0.0
    return _with_big_m(replace(problem, upper=upper, switches=NO_SWITCHES), switches)


def _modest(switches: Switches) -> np.ndarray:
    return max_by(switches.switch, switches.amount, len(switches)) <= LARGEST_M


def _with_least_amounts(problem: Problem, cutoff: float) -> Switches:
    switches = problem.switches
    box = problem.lower, switches.capped(problem.lower, problem.upper)
    lower, upper = Propagator.of(problem).tighten_box(*box, cutoff, _PROPAGATION_ROUNDS)
    worst = _worst_misses(problem, lower, upper)
    return replace(switches, amount=np.fmin(switches.amount, worst[switches.switch].clip(0.0)))


def _worst_misses(problem: Problem, lower: Floats, upper: Floats) -> Floats:
    """By how much each switched row can miss on the box, with no slack."""
    switches, convex, reverse = problem.switches, problem.convex, problem.reverse
    lower, upper = lower.copy(), upper.copy()
    lower[switches.slack] = upper[switches.slack] = 0.0
    if convex.count:
        upper[convex.owner] = np.fmin(upper[convex.owner], ranges.greatest(convex, lower, upper))
    rows = problem.rows.stacked(problem.reverse_rows)
    lowest, highest = rows.activity_range(lower, upper)
    if reverse.count:
        count = len(problem.reverse_rows)
        gains = reverse.by_owner(ranges.least(reverse, lower, upper), count + 1)[:count]
        lowest[len(problem.rows) :] += gains
    levels = np.where(switches.side > 0, lowest[switches.row], highest[switches.row])
    sides = np.where(switches.side > 0, rows.lower[switches.row], rows.upper[switches.row])
    # HiGHS takes a row for the bound that it nearly repeats, so a wider margin shows in its points.
    return switches.side * (sides - levels) + FEW_DIGITS * (np.abs(sides) + np.abs(levels))


def _with_slacks(problem: Problem, switches: Switches) -> Problem:
    count = len(switches)
    wider = problem.extended(np.zeros(count), np.full(count, np.inf), NO_ROWS)
    eased = _with_addends(wider, switches.row, switches.slack, switches.side, np.zeros(count))
    return replace(eased, switches=switches)


def _with_big_m(problem: Problem, switches: Switches) -> Problem:
    needed = switches.amount > 0
    column, holds_at = switches.column[needed], switches.holds_at[needed]
    owner = switches.switch[needed]
    away = np.where(holds_at <= problem.lower[column], 1.0, -1.0)
    slope = switches.side[owner] * away * switches.amount[needed]
    return _with_addends(problem, switches.row[owner], column, slope, holds_at)


def _with_addends(
    problem: Problem, row: Indices, column: Indices, slope: Floats, origin: Floats
) -> Problem:
    """Add `slope * (x[column] - origin)` to rows, the reverse convex ones counted last."""
    rows = problem.rows.stacked(problem.reverse_rows).plus_entries(row, column, slope)
    shift = sum_by(row, slope * origin, len(rows))
    rows = Rows(rows.row, rows.column, rows.value, rows.lower + shift, rows.upper + shift)
    linear = np.arange(len(rows)) < len(problem.rows)
    return replace(problem, rows=rows.select(linear), reverse_rows=rows.select(~linear))
