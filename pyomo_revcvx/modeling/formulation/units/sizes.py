"""How large the numbers in each row are, and so what its tolerance is relative to."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....numerics.arrays import Floats, Rows, max_by
from ....numerics.tolerances import (
    FEW_DIGITS,
    NOISE,
    TINY,
    search_size,
)
from ...curvature.inequalities import Inequality
from ...expressions.algebra import Form, Sum
from ...expressions.intervals import Interval, Ranges
from ...reading.statement import Row
from ..layout import Layout
from .scaling import cost_unit, typical_size


class Sizes:
    def __init__(self, layout: Layout, unit: Floats) -> None:
        self._layout, self._unit = layout, unit
        #: By a component's id: the most that a unit of a column moves its row, in the user's units.
        self.coefficients: dict[int, float] = {}
        statement = layout.found.written
        self._with_integers = {
            id(row.component)
            for level in statement.levels
            for row in level.rows
            if has_integers(row, statement.integer)
        }

    def of_rows(self, rows: Rows) -> Floats:
        coefficients = max_by(rows.row, np.abs(rows.value * self._unit[rows.column]), len(rows))
        coefficients[coefficients == 0] = 1.0
        identities = [id(row.component) for row in self._layout.rows]
        self.coefficients.update(zip(identities, coefficients.tolist(), strict=True))
        bounds = np.array([min(abs(row.lower), abs(row.upper)) for row in self._layout.rows])
        whole = np.array([identity in self._with_integers for identity in identities], bool)
        sizes = search_size(bounds, coefficients, whole)
        for index, inequality in self._layout.convex.items():
            sizes[index] = self.of_inequality(inequality)[1]
        return sizes

    def _term_sizes(self, terms: list[Sum]) -> list[float]:
        """How much a few of the terms vary as each form moves one unit from its value nearest 0.

        That value may be far from any feasible point, so this is only a last resort for a scale.
        """
        box = _UnitBox(
            self._layout.found.ranges, lambda form: float(self._unit[self._layout.column(form)])
        )
        sizes = []
        for term in terms[:: 1 + len(terms) // 8]:
            low, high = box.of(term)
            weight = max(map(abs, term.terms.values()))
            sizes.append(
                high - low if FEW_DIGITS * weight < high - low < weight / FEW_DIGITS else weight
            )
        return sizes

    def of_objective(self, cost: Floats) -> float:
        terms = np.array(self._term_sizes(self._layout.found.objective.added))
        if cost.any() and len(terms):
            linear = cost_unit(cost)
            return typical_size(
                np.append(terms.clip(linear / 100, linear * 100), np.full(len(terms), linear))
            )
        return cost_unit(np.append(cost, terms))

    def of_inequality(self, inequality: Inequality) -> tuple[float, float]:
        """The magnitude of the inequality's numbers, and what its tolerance is relative to."""
        affine, stretch = inequality.affine, inequality.stretch or 1.0
        linear = max((abs(c) * self._unit[v] for v, c in affine.linear.items()), default=0.0)
        plain = max(linear, abs(affine.constant))
        curved = max(self._term_sizes(inequality.added + inequality.subtracted), default=0.0)
        # A constant that is only rounding noise beside the terms' weights says nothing.
        terms = inequality.added + inequality.subtracted
        telling = plain > NOISE * max(
            abs(weight) for term in terms for weight in term.terms.values()
        )
        largest = max(linear, min(curved, 100 * plain) if telling else curved, TINY)
        identity = id(inequality.component)
        self.coefficients[identity] = largest / stretch
        whole = identity in self._with_integers
        size = float(search_size(inequality.bound_size, largest / stretch, whole))
        return typical_size(np.array([max(largest, plain)])), size * stretch


def has_integers(row: Row, integer: list[bool]) -> bool:
    """Whether integer variables, fixed or free, take part of the row's bound."""
    return bool(row.whole_part or row.releases or row.condition) or any(
        map(integer.__getitem__, row.body.linear)
    )


class _UnitBox(Ranges):
    """Each form within one unit of its value nearest zero."""

    def __init__(self, ranges: Ranges, unit_of: Callable[[Form], float]) -> None:
        super().__init__([], [])
        self._ranges, self._unit_of = ranges, unit_of

    def of_form(self, form: Form) -> Interval:
        low, high = self._ranges.of_form(form)
        nearest, unit = min(max(0.0, low), high), self._unit_of(form)
        return (
            (nearest, min(high, nearest + unit))
            if nearest < high
            else (max(low, high - unit), high)
        )
