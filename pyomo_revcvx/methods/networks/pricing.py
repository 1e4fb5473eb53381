"""Multipliers in place of rows, which leaves a concave function of each column by itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask, Rows, max_by, sum_by
from ...numerics.tolerances import FAR, NOMINAL_WIDTH, TINY
from ...problem import Problem

#: Stands for a term that overflows. It outweighs any slope, even on an endless range.
_OVERFLOW = 1e200


class Prices(NamedTuple):
    """No feasible point costs less than the constant, plus the slopes, less the weighted terms."""

    constant: float
    slopes: Floats
    weights: Floats


class PricedRows:
    """A multiplier for each finite side of the chosen rows, and of the reverse convex ones."""

    def __init__(self, problem: Problem, chosen: Mask, sizes: Floats) -> None:
        """`sizes` are the amounts by which the columns typically move."""
        self._problem, terms = problem, problem.reverse
        rows = problem.rows.stacked(problem.reverse_rows)
        # A price on a column with no bound could send the bound to minus infinity.
        endless = rows.magnitude(1.0 * ~(problem.upper - problem.lower < NOMINAL_WIDTH)) > 0
        chosen = np.append(chosen, np.ones(len(problem.reverse_rows), bool)) & ~endless
        below, above = chosen & (rows.lower > -np.inf), chosen & (rows.upper < np.inf)
        is_equality = rows.lower == rows.upper
        flipped = Rows(rows.row, rows.column, -rows.value, -rows.upper, -rows.lower)
        self._rows = flipped.select(above & ~is_equality).stacked(rows.select(below))
        self.count = len(self._rows)
        #: The multipliers that may not be negative.
        self.signed = self._rows.lower < self._rows.upper
        # The multiplier that weighs each term. After all of them come 0, and 1 for the cost.
        place = np.where(below, self.count - below.sum() + below.cumsum() - 1, self.count)
        self._place = np.append(place[len(problem.rows) :], self.count + 1)[terms.owner]
        moves = np.abs(self._rows.value) * sizes[self._rows.column]
        start = problem.lower.clip(-FAR, FAR)
        rises = np.nan_to_num(np.abs(terms.values(start + sizes) - terms.values(start)))
        self._scale = 1 / (
            TINY
            + np.maximum(
                max_by(self._rows.row, moves, self.count),
                max_by(self._place, rises, self.count + 2)[:-2],
            )
        )
        #: For each column, its first term, its second and so on; -1 where it has no more.
        self._layers = []
        pending = np.arange(terms.count)
        while len(pending):
            self._layers.append(np.full(problem.width + 1, -1))
            self._layers[-1][terms.slot_column[pending]] = pending
            pending = pending[self._layers[-1][terms.slot_column[pending]] != pending]

    def prices(self, multipliers: Floats) -> Prices:
        problem, duals = self._problem, multipliers * self._scale
        return Prices(
            constant=problem.offset + float(duals @ self._rows.lower),
            slopes=problem.cost - self._rows.combine(duals, problem.width),
            weights=np.append(duals, [0.0, 1.0])[self._place],
        )

    def scaled(self) -> Rows:
        """The rows' linear parts, as the multipliers see them."""
        return self._rows.scaled(self._scale, np.ones(self._problem.width))

    def curves(self, columns: Indices, at: Floats) -> Floats:
        """What the terms of each of `columns` add up to, if all are costs."""
        total = np.zeros(len(at))
        for layer in self._layers:
            term = layer.take(columns, mode="clip")
            curved = slice(None) if term.min(initial=0) >= 0 else np.flatnonzero(term >= 0)
            total[curved] -= self._problem.reverse.chosen_values(term[curved], at[curved])
        return total

    def cost(self, prices: Prices, columns: Indices, at: Floats) -> Floats:
        """Of each of `columns`, at a value of its own."""
        total = prices.slopes[columns] * at
        for layer in self._layers:
            term = layer.take(columns, mode="clip")
            curved = np.flatnonzero(term >= 0)
            term = term[curved]
            gains = self._problem.reverse.chosen_values(term, at[curved]).clip(
                -_OVERFLOW, _OVERFLOW
            )
            total[curved] -= prices.weights[term] * gains
        return total

    def shortfall(self, x: Floats) -> Floats:
        """The bound's slope in each multiplier, if `x` is where the columns' costs are least."""
        missed = self._rows.lower - self._rows.activity(x)
        if len(self._problem.reverse_rows):
            missed -= sum_by(self._place, self._problem.reverse.values(x), self.count + 2)[:-2]
        return missed * self._scale
