"""Range reduction: shrink boxes to the points that could still beat the incumbent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..lp.batch import Changes, solve_batch
from ..lp.program import LinearProgram
from ..problem import Problem
from ..tolerances import ROUNDING, rounded_inwards
from .boxes import Relaxed

# Where a term's loss is sampled: closer together near the ends, where a root bends most.
_HALF = np.array([0.0, 1e-3, 0.03, 0.12, 0.3])
_SHARES = np.concatenate([_HALF, [0.5], 1 - _HALF[::-1]])[:, None, None]
_LPS_PER_CHUNK = 8
#: A bound is not worth an LP if a point comes within this share of its range, or of the width
#: that follows.
_TOUCHING, _WIDEST = 0.01, 1e3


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


def by_optimising(
    lp: LinearProgram, columns: Indices, points: list[Floats], worthwhile: float = 0.0
) -> tuple[Floats, Floats] | None:
    """Minimise and maximise each of `columns` over `lp`. None if it has no point.

    A bound that one of `points` touches cannot move, so it is skipped; the LPs' solutions are
    added to `points`. Missing bounds go first. Work on the others stops once a chunk of LPs
    removes less than the share `worthwhile` of their ranges.
    """
    box = np.array([lp.lower, lp.upper])
    side, column = np.repeat([0, 1], len(columns)), np.tile(columns, 2)
    order = np.argsort(
        np.isfinite(box[side, column]) * (1.0 + np.tile(np.arange(len(columns)), 2)), kind="stable"
    )
    side, column, checked = side[order], column[order], 0
    while True:
        width = box[1, column] - box[0, column]
        if checked < len(points):
            nearest = np.abs(np.array(points[checked:])[:, column] - box[side, column]).min(axis=0)
            movable = nearest > _TOUCHING * np.minimum(width, _WIDEST)
            side, column, width, checked = (
                side[movable],
                column[movable],
                width[movable],
                len(points),
            )
        if not len(column):
            return box[0], box[1]
        chunk = side[:_LPS_PER_CHUNK], column[:_LPS_PER_CHUNK]
        side, column = side[_LPS_PER_CHUNK:], column[_LPS_PER_CHUNK:]
        count, sign = len(chunk[0]), 1.0 - 2 * chunk[0]
        costs = np.zeros((count, len(lp.cost)))
        costs[np.arange(count), chunk[1]] = sign
        same = lp.lower[None].repeat(count, 0), lp.upper[None].repeat(count, 0)
        solutions = solve_batch(lp, *same, Changes(costs), primal=True)
        if (solutions.bound == np.inf).any():
            return None
        before = box[chunk]
        box[chunk] = (sign * solutions.bound).clip(*box[:, chunk[1]])
        box[0] = np.minimum(box[0], box[1])
        points += list(solutions.x[solutions.optimal])
        if np.mean(np.abs(box[chunk] - before) / width[:count]) < worthwhile:
            return box[0], box[1]
