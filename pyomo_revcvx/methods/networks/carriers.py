"""Which column pays for an arc's flow, and which binary must be 1 for it to carry any."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...problem import Problem
from .network import Network


def carriers_of(problem: Problem, network: Network) -> tuple[Indices, Floats]:
    """For each arc, a column that is at least a multiple of its flow, and that multiple.

    It is the arc's own, unless the arc has no concave cost but is an addend of a total that has,
    as where several products share a link.
    """
    carrier, multiple = np.arange(problem.width), np.ones(problem.width)
    outside = ~np.isin(np.arange(problem.width), network.columns)
    for total, addends, weights in _totals(problem):
        if outside[total] and (carrier[addends] == addends).all():
            carrier[addends], multiple[addends] = total, weights
    return carrier[network.columns], multiple[network.columns] / network.rate


def gates_of(problem: Problem) -> tuple[Indices, Mask]:
    """For each column, a binary whose 0 forces it to 0, or -1; and the rows that say only that."""
    rows, gate = problem.rows, np.full(problem.width, -1)
    binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    # In a row `sum(a * x) <= 0` of nonnegative columns, where only a binary has `a < 0`.
    sign = np.where(rows.upper == 0, 1.0, -1.0 * (rows.lower == 0))
    opens = rows.value * sign[rows.row] < 0
    unfit = (problem.lower[rows.column] < 0) | (opens & ~binary[rows.column])
    gated = (np.bincount(rows.row, opens, len(rows)) == 1) & (
        np.bincount(rows.row, unfit, len(rows)) == 0
    )
    gate_of_row = np.bincount(rows.row, opens * rows.column, len(rows)).astype(np.intp)
    closed = gated[rows.row] & ~opens
    gate[rows.column[closed]] = gate_of_row[rows.row[closed]]
    for total, addends, _ in _totals(problem):
        if gate[total] < 0 and np.ptp(gate[addends]) == 0:
            gate[total] = gate[addends[0]]
    return gate, gated & (np.bincount(rows.row, minlength=len(rows)) == 2)


def _totals(problem: Problem) -> Iterator[tuple[int, Indices, Floats]]:
    """Each concave term's column that a row makes a positive sum of plain, nonnegative columns."""
    rows, starts = problem.rows, problem.rows.starts()
    curved = np.isin(rows.column, problem.reverse.columns)
    count = np.bincount(rows.row, curved, len(rows))
    for row in np.flatnonzero((rows.lower == 0) & (rows.upper == 0) & (count == 1)).tolist():
        span = slice(starts[row], starts[row + 1])
        own, columns, values = curved[span], rows.column[span], rows.value[span]
        weights = -values[~own] / values[own]
        if len(weights) and (weights > 0).all() and (problem.lower[columns[~own]] >= 0).all():
            yield int(columns[own][0]), columns[~own], weights
