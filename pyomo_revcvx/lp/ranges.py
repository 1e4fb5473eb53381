"""The range of a column over an LP's points."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats, Indices
from .batch import Changes, solve_batch
from .program import LinearProgram

_LPS_PER_CHUNK = 8
#: The points that are kept have about so many coordinates in all.
_MOST_KEPT = 5_000_000
#: A bound is not worth an LP if a point comes within this share of its range, or of the width
#: that follows.
_TOUCHING, _WIDEST = 0.01, 1e3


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
    # The missing bounds, then both bounds of each column in turn.
    turn = np.where(np.isfinite(box[side, column]), 1 + np.tile(np.arange(len(columns)), 2), 0)
    order = np.argsort(turn, kind="stable")
    side, column, checked = side[order], column[order], 0
    while True:
        width = box[1, column] - box[0, column]
        if checked < len(points):
            nearest = np.abs(np.array(points[checked:])[:, column] - box[side, column]).min(axis=0)
            movable = nearest > _TOUCHING * np.minimum(width, _WIDEST)
            side, column, width = side[movable], column[movable], width[movable]
            del points[1 + _MOST_KEPT // len(lp.cost) :]
            checked = len(points)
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
