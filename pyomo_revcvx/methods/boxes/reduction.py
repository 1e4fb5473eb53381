"""Range reduction: shrink boxes to the points that could still beat the incumbent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.tolerances import ROUNDING, rounded_inwards
from ...problem import Problem
from .basics import by_penalties
from .bounding import Relaxed

# Where a term's loss is sampled: closer together near the ends, where a root bends most.
_HALF = np.array([0.0, 1e-3, 0.03, 0.12, 0.3])
_SHARES = np.concatenate([_HALF, [0.5], 1 - _HALF[::-1]])[:, None, None]


class Reduced(NamedTuple):
    lower: Floats
    upper: Floats
    #: For each term of one argument, a range of it that holds no better point; empty if none.
    hole_start: Floats
    hole_end: Floats
    #: For each box and column, the least loss below the LP's point, and the least above it.
    least_losses: Floats
    #: The shares of the basic columns' ranges that penalties have removed, added up.
    removed: float


def by_prices(problem: Problem, relaxed: Relaxed, cutoff: float) -> Reduced:
    """At the LP's prices, a feasible point costs the bound plus losses that are never negative.

    A column loses its reduced cost as it leaves its best bound, and a term loses its distance
    below its secant. No single loss can exceed the room between the bound and the cutoff.
    """
    room, reduced = (cutoff - relaxed.bound)[:, None], relaxed.reduced
    reach = room / np.abs(reduced)
    lower = np.where(reduced < 0, np.fmax(relaxed.lower, relaxed.upper - reach), relaxed.lower)
    upper = np.where(reduced > 0, np.fmin(relaxed.upper, relaxed.lower + reach), relaxed.upper)
    start = end = np.full((len(lower), problem.reverse.single), np.nan)
    if start.size and cutoff < np.inf:
        start, end = _too_costly(problem, relaxed, room)
        columns = problem.reverse.slot_column[: problem.reverse.single]
        box, term = (start == -np.inf).nonzero()
        np.fmax.at(lower, (box, columns[term]), end[box, term])
        box, term = (end == np.inf).nonzero()
        np.fmin.at(upper, (box, columns[term]), start[box, term])
    lower, upper = rounded_inwards(lower, upper, problem.integer)
    least_losses, removed = np.zeros((2, *lower.shape)), 0.0
    if (tableau := relaxed.tableau) is not None and len(tableau.column):
        box, column = tableau.variant, tableau.column
        ranges, least_losses[:, box, column] = by_penalties(
            problem, relaxed, tableau, lower, upper, room[box, 0] + ROUNDING
        )
        kept = (ranges[1] - ranges[0]) / (upper[box, column] - lower[box, column])
        removed = float((1 - np.fmin(kept, 1.0).clip(0.0)).sum())
        lower[box, column], upper[box, column] = ranges
        lower, upper = rounded_inwards(lower, upper, problem.integer)
    return Reduced(lower, upper, start, end, least_losses, removed)


def _too_costly(problem: Problem, relaxed: Relaxed, room: Floats) -> tuple[Floats, Floats]:
    """For each term of one argument, the range where its two losses together exceed `room`.

    Their sum is concave, so it exceeds `room` wherever a chord of it does. The range is NaN if
    none was found, and infinite on a side where it reaches the box's edge.
    """
    terms, single = problem.reverse, problem.reverse.single
    columns = terms.slot_column[:single]
    low, high = relaxed.lower.take(columns, 1), relaxed.upper.take(columns, 1)
    reduced, price = relaxed.reduced.take(columns, 1), relaxed.prices.take(terms.owner[:single], 1)
    best_end = np.where(reduced < 0, high, low)
    # The losses less the room are a line, less the term at its price.
    slope = price * relaxed.slopes[:, :single] + reduced
    level = price * relaxed.intercepts[:, :single] - reduced * best_end - room
    grid = low + _SHARES * (high - low)
    excess = slope * grid + (level - ROUNDING) - price * terms.single_values(grid)
    box, term = ((excess > 0).any(axis=0) & np.isfinite(level + (high - low))).nonzero()
    ends = np.full((2, *low.shape), np.nan)
    ends[:, box, term] = _positive_range(grid[:, box, term], excess[:, box, term])
    return ends[0], ends[1]


def _positive_range(grid: Floats, values: Floats) -> Floats:
    """Where the chords between samples are positive. An end of the grid gives an infinite end."""
    each, last, positive = np.arange(grid.shape[1]), len(grid) - 1, values > 0
    inside = np.array([positive.argmax(axis=0), last - positive[::-1].argmax(axis=0)])
    outside = (inside + np.array([[-1], [1]])).clip(0, last)
    # Measured from the side that stays, so that a distant sample cannot round it away.
    here, there, at = values[outside, each], values[inside, each], grid[outside, each]
    crossing = at + (grid[inside, each] - at) * (here / (here - there))
    return np.where(inside == outside, [[-np.inf], [np.inf]], crossing)
