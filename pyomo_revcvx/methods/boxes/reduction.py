"""Range reduction: shrink boxes to the points that could still beat the incumbent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...problem import Problem
from ...tolerances import ROUNDING, rounded_inwards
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
    return Reduced(lower, upper, start, end)


def _too_costly(problem: Problem, relaxed: Relaxed, room: Floats) -> tuple[Floats, Floats]:
    """For each term of one argument, the range where its two losses together exceed `room`.

    Their sum is concave, so it exceeds `room` wherever a chord of it does. The range is NaN if
    none was found, and infinite on a side where it reaches the box's edge.
    """
    terms, single = problem.reverse, problem.reverse.single
    columns = terms.slot_column[:single]
    low, high, reduced = (
        a.take(columns, 1) for a in (relaxed.lower, relaxed.upper, relaxed.reduced)
    )
    price = relaxed.prices.take(terms.owner[:single], 1)
    grid = low + _SHARES * (high - low)
    slope = price * relaxed.slopes[:, :single] + reduced
    level = (
        price * relaxed.intercepts[:, :single] - reduced * np.where(reduced < 0, high, low) - room
    )
    excess = slope * grid + (level - ROUNDING) - price * terms.single_values(grid)
    over = excess > 0
    box, term = (over.any(axis=0) & np.isfinite(level + (high - low))).nonzero()
    over, excess, grid = over[:, box, term], excess[:, box, term], grid[:, box, term]
    each, last = np.arange(len(box)), len(grid) - 1
    inside = np.array([over.argmax(axis=0), last - over[::-1].argmax(axis=0)])
    outside = (inside + np.array([[-1], [1]])).clip(0, last)
    here, there, at = excess[inside, each], excess[outside, each], grid[inside, each]
    crossing = at + (grid[outside, each] - at) * (here / (here - there))
    ends = np.full((2, *low.shape), np.nan)
    ends[:, box, term] = np.where(inside == outside, [[-np.inf], [np.inf]], crossing)
    return ends[0], ends[1]
