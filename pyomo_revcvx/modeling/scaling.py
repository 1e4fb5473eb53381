"""Units in which a model's numbers are near 1, so that absolute tolerances mean something.

Every factor is a power of two, so scaling changes no digit.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask, Rows, max_by, sum_by

#: A wider range is taken for "no bound", and says nothing about a variable's size.
_TELLING_WIDTH = 1e8


def column_units(rows: Rows, cost: Floats, lower: Floats, upper: Floats, integer: Mask) -> Floats:
    """Fit the logs of coefficients, sides and widths by least squares (Curtis-Reid scaling)."""
    width, priced = len(cost), np.flatnonzero(cost)
    row = np.concatenate([rows.row, np.full(len(priced), len(rows))])
    column = np.concatenate([rows.column, priced])
    sizes = np.log2(np.abs(np.concatenate([rows.value, cost[priced]])))
    side = np.append(np.abs(np.where(np.isfinite(rows.upper), rows.upper, rows.lower)), 0.0)
    # A side such as 0.1 + 0.2 - 0.3 is zero, whatever rounding made of it.
    has_side = (side > 1e-13 * max_by(rows.row, np.abs(rows.value), len(side))) & (side < np.inf)
    side = np.log2(np.where(has_side, side, 1.0))
    span = upper - lower
    bounded = (span > 0) & (span < np.inf)
    span_weight = 0.5 * (bounded & (span < _TELLING_WIDTH))
    span = np.log2(np.where(bounded, span, 1.0))
    row_count = np.maximum(np.bincount(row, minlength=len(side)) + has_side, 1)
    column_count = np.maximum(np.bincount(column, minlength=width) + span_weight, 0.5)
    anchors = has_side.sum() + span_weight.sum()

    exponent = np.zeros(width)
    for _ in range(12):
        row_level = (sum_by(row, sizes + exponent[column], len(side)) + side) / row_count
        fitted = (sum_by(column, row_level[row] - sizes, width) + span_weight * span) / column_count
        if integer.any():
            fitted[integer] = 0.0
        elif anchors:  # the one direction in which the alternation is slow
            fitted += (has_side @ (side - row_level) + span_weight @ (span - fitted)) / anchors
        moved, exponent = np.abs(fitted - exponent).max(), fitted
        if moved < 1:
            break
    exponent = np.where(bounded & ~integer, np.minimum(exponent, span), exponent)
    return np.exp2(np.rint(exponent))


def row_factors(rows: Rows, unit: Floats) -> Floats:
    """Centre each row's coefficients on 1, with none above about 1000."""
    sizes = np.abs(rows.value * unit[rows.column])
    counts = np.maximum(np.bincount(rows.row, minlength=len(rows)), 1)
    typical = sum_by(rows.row, np.log2(sizes), len(rows)) / counts
    largest = max_by(rows.row, sizes, len(rows))
    return np.exp2(-np.rint(np.maximum(typical, np.log2(largest) - 10)))


def row_size(bound: Floats | float, coefficient: Floats | float) -> Floats:
    """What a row's tolerance is relative to, given the sizes of its bound and largest coefficient.

    It is the bound, unless that is zero or negligible; then the coefficient, up to 1.
    """
    return np.maximum(bound, np.minimum(1.0, coefficient * np.where(bound > 0, 1e-3, 1.0)))


def typical_size(values: Floats) -> float:
    """The power of two nearest the geometric mean of the nonzero sizes, or 1."""
    sizes = np.abs(values[values != 0])
    return float(np.exp2(np.rint(np.log2(sizes).mean()))) if len(sizes) else 1.0
