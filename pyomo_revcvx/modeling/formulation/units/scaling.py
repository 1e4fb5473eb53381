"""Units in which a model's numbers are near 1, so that absolute tolerances mean something.

Every factor is a power of two, so scaling changes no digit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Mask, Rows, max_by, sum_by
from ....numerics.tolerances import INFINITE, NEGLIGIBLE, NOISE, TINY, is_noise

#: A wider range, or a limit this far above its row's coefficients, is taken for "no bound".
_TELLING_WIDTH = 1e8
#: The unit of cost is at most this many times the smallest cost.
_COST_SPREAD = 1024.0
#: In powers of two. A number that the fit misses by more is a penalty, a loose limit or noise.
_OUTLYING = 7.0
_MOST_SWEEPS, _MOST_REFITS = 12, 6
#: Integers with less than this share of the entries are too few to pull the other units along.
_FEW_INTEGER_ENTRIES = 0.01
#: What each kind of number counts for. Once there are outliers, a cost says least about a size.
_WIDTH_WEIGHT, _DOUBTED_COST_WEIGHT, _DOUBTED_LIMIT_WEIGHT = 0.5, 0.02, 0.3


class _Numbers(NamedTuple):
    """Something for each coefficient, for each row's side, and for each column's width."""

    entries: Floats
    sides: Floats
    widths: Floats


def column_units(
    rows: Rows, cost: Floats, width: Floats, integer: Mask, hint: Floats | float = np.inf
) -> Floats:
    """Fit the logs of coefficients, sides and widths by least squares (Curtis-Reid scaling).

    A `hint` of a column's size stands in for its width if it is smaller.
    Numbers that the fit misses by far are then given less and less weight.
    """
    fit = _Fit(rows, cost, np.minimum(width, hint), integer)
    weights = fit.first_weights
    exponent, misses = fit.solve(weights, np.zeros(len(cost)))
    for _ in range(_MOST_REFITS):
        if all(
            (np.abs(m) * w).max(initial=0) < _OUTLYING / 2
            for m, w in zip(misses, weights, strict=True)
        ):
            break
        weights = _Numbers(
            *(
                weight / (1 + (miss / _OUTLYING) ** 4)
                for weight, miss in zip(fit.doubting_weights, misses, strict=True)
            )
        )
        exponent, misses = fit.solve(weights, exponent)
    bounded = (width > 0) & (width < np.inf) & ~integer
    return np.exp2(np.rint(np.where(bounded, np.minimum(exponent, np.log2(width)), exponent)))


class _Fit:
    """The cost counts as one more row."""

    def __init__(self, rows: Rows, cost: Floats, width: Floats, integer: Mask) -> None:
        priced, self.integer = np.flatnonzero(cost), integer
        self.row = np.concatenate([rows.row, np.full(len(priced), len(rows))])
        self.column = np.concatenate([rows.column, priced])
        sizes = np.abs(np.concatenate([rows.value, cost[priced]]))
        side = np.append(np.abs(np.where(np.isfinite(rows.upper), rows.upper, rows.lower)), 0.0)
        largest = max_by(self.row, sizes, len(side))
        # A side such as 0.1 + 0.2 - 0.3 is zero, whatever rounding made of it.
        has_side = ~is_noise(side, largest) & (side < np.inf) & (largest > 0)
        bounded = (width > 0) & (width < np.inf)
        telling = bounded & (width < _TELLING_WIDTH)
        # A row that holds at zero only limits the variables, and may be far from them.
        limit = np.append((rows.lower <= 0) & (rows.upper >= 0), False)
        nominal = limit & (side > _TELLING_WIDTH * largest)
        if (has_side & ~nominal).any() or (telling & ~integer).any():
            has_side &= ~nominal
        self.logs = _Numbers(
            np.log2(sizes),
            np.log2(np.where(has_side, side, 1)),
            np.log2(np.where(bounded, width, 1)),
        )
        significant = 1.0 * ~is_noise(sizes, largest[self.row])
        self.first_weights = _Numbers(significant, 1.0 * has_side, _WIDTH_WEIGHT * telling)
        self.doubting_weights = _Numbers(
            significant * np.where(self.row == len(rows), _DOUBTED_COST_WEIGHT, 1.0),
            has_side * np.where(limit, _DOUBTED_LIMIT_WEIGHT, 1.0),
            _WIDTH_WEIGHT * telling,
        )

    def solve(self, weights: _Numbers, exponent: Floats) -> tuple[Floats, _Numbers]:
        """Alternate between rows and columns. Return the columns' exponents, and the misses."""
        row, column, logs = self.row, self.column, self.logs
        height, width = len(logs.sides), len(logs.widths)
        row_weight = sum_by(row, weights.entries, height) + weights.sides + TINY
        column_weight = sum_by(column, weights.entries, width) + weights.widths + TINY
        # An integer keeps its unit, so its entries hold their rows' levels as sides do.
        held, free_widths = weights.entries * self.integer[column], weights.widths * ~self.integer
        anchors = weights.sides.sum() + free_widths.sum() + held.sum()
        is_slow = anchors > 0 and held.sum() <= _FEW_INTEGER_ENTRIES * weights.entries.sum()
        for _ in range(_MOST_SWEEPS):
            level = sum_by(row, weights.entries * (logs.entries + exponent[column]), height)
            level = (level + weights.sides * logs.sides) / row_weight
            fitted = sum_by(column, weights.entries * (level[row] - logs.entries), width)
            fitted = (fitted + weights.widths * logs.widths) / column_weight
            shift = 0.0
            if is_slow:  # the one direction in which the alternation is slow
                shift = weights.sides @ (logs.sides - level) + free_widths @ (logs.widths - fitted)
                shift = (shift + held @ (logs.entries - level[row])) / anchors
            fitted = np.where(self.integer, 0.0, fitted + shift)
            moved, exponent = np.abs(fitted - exponent).max(), fitted
            if moved < 1:
                break
        level += shift
        return exponent, _Numbers(
            logs.entries + exponent[column] - level[row], logs.sides - level, logs.widths - exponent
        )


def units_at(values: Floats, units: Floats, integer: Mask) -> Floats:
    """Units in which `values`, a point in the old `units`, is near 1. Its zeros follow the rest."""
    sizes = np.abs(values) * units
    telling = (sizes > NEGLIGIBLE * np.minimum(units, 1.0)) & (sizes < INFINITE) & ~integer
    if not telling.any():
        return np.where(integer, 1.0, np.minimum(units, 1.0))
    others = np.minimum(units * np.median((sizes / units)[telling]), sizes[telling].max())
    sizes = np.where(telling, np.maximum(sizes, others / _COST_SPREAD), others)
    return np.where(integer, 1.0, np.exp2(np.rint(np.log2(sizes))))


def row_factors(rows: Rows, unit: Floats) -> Floats:
    """Centre each row's coefficients on 1, with none above about 1000."""
    sizes = np.abs(rows.value * unit[rows.column])
    counts = np.maximum(np.bincount(rows.row, minlength=len(rows)), 1)
    typical = sum_by(rows.row, np.log2(sizes), len(rows)) / counts
    largest = max_by(rows.row, sizes, len(rows))
    return np.exp2(-np.rint(np.maximum(typical, np.log2(largest) - 10)))


def cost_unit(costs: Floats) -> float:
    """A typical cost, but never so large that a penalty sinks the others below what an LP sees.

    A unit below 1 is not needed for that, since the user's own gap is not finer.
    """
    sizes = np.abs(costs)
    sizes = sizes[sizes > NOISE * min(1.0, sizes.max(initial=0.0))]
    ceiling = max(1.0, _COST_SPREAD * sizes.min(initial=np.inf))
    return min(typical_size(sizes), float(np.exp2(np.floor(np.log2(ceiling)))))


def typical_size(values: Floats) -> float:
    """The power of two nearest the geometric mean of the nonzero sizes, or 1."""
    sizes = np.abs(values[values != 0])
    return float(np.exp2(np.rint(np.log2(sizes).mean()))) if len(sizes) else 1.0
