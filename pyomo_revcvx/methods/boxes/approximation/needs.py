"""Cap the columns that only need to be large enough, such as a plant's size above its load.

If lowering a column never costs and breaks only the rows that hold it up, then any point can be
lowered to the most that those rows can ask for. So some optimum is within that cap.
"""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, sum_by
from ....numerics.tolerances import FAR, ROUNDING
from ....problem import Problem


def capped_by_need(problem: Problem, lower: Floats, upper: Floats) -> Floats:
    """`upper`, with caps for the columns of reverse convex terms, which must be separable."""
    terms, rows, width = problem.reverse, problem.rows, problem.width
    columns = terms.slot_column
    # A convex gain that does not rise at the top of its range rises nowhere on it.
    rises = ~(terms.single_slopes(np.minimum(upper[columns], FAR)) <= 0)
    lowerable = np.isin(np.arange(width), columns) & (problem.cost >= 0) & ~problem.integer
    for other_uses in (columns[rises], problem.reverse_rows.column, problem.convex.columns):
        lowerable[other_uses] = False
    rising, size = rows.value > 0, np.abs(rows.value)
    side = np.where(rising, rows.lower[rows.row], -rows.upper[rows.row])
    ends = np.array([lower, upper]).take(rows.column, 1) * rows.value
    # Each entry sees its row turned so that the column lifts it.
    others = np.where(
        rising, _others(rows.row, ends.min(axis=0)), _others(rows.row, -ends.max(axis=0))
    )
    needs = np.where(side > -np.inf, (side + ROUNDING * np.abs(side) - others) / size, -np.inf)
    caps = lower.copy()
    np.maximum.at(caps, rows.column, needs)
    return np.where(lowerable & np.isfinite(caps), np.minimum(upper, caps), upper)


def _others(row: np.ndarray, least: Floats) -> Floats:
    """For each entry, at most the least that the others of its row add up to."""
    endless, count = np.isinf(least), int(row.max(initial=0)) + 1
    least = np.where(endless, 0.0, least)
    totals = sum_by(row, least - ROUNDING * np.abs(least), count)[row] - least
    return np.where(sum_by(row, 1.0 * endless, count)[row] > endless, -np.inf, totals)
