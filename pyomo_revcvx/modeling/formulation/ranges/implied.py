"""Ranges from a model's rows, for proofs and relaxations that the stated bounds cannot carry."""

from __future__ import annotations

import math

import numpy as np

from ....lp.outcomes import Excluded, LPFailure
from ....lp.program import LinearProgram
from ....numerics.arrays import Floats
from ....numerics.tolerances import NOMINAL_LIMIT, ROUNDING
from ....runtime.meter import Meter
from ...expressions.algebra import Form
from ...expressions.intervals import Ranges
from ...expressions.narrowing import narrowed_forms
from ...reading.linear import as_rows, propagated, unswitched
from ...reading.statement import Row, Statement
from ..units.scaling import column_units, row_factors

_NONLINEAR_ROUNDS = 3


class RowsConflict(Exception):
    """The linear rows leave no point, so no form has a range."""


def read_as_bound(row: Row, ranges: Ranges) -> None:
    """A leader's row in one variable of a follower tells its range, though it is not its bound."""
    if bound := row.as_bound():
        form, (low, high) = ((bound[0], 1.0),), bound[1]
        least, most = ranges.of_form(form)
        # The row itself stays, and decides whether a miss is within the tolerance.
        ranges.restrict(form, (min(low, most), max(high, least)))


def propagate_rows(rows: list[Row], statement: Statement, ranges: Ranges) -> None:
    """Narrow the variables' ranges by what the linear rows imply, one row at a time."""
    box, integer = (
        (np.array(ranges.lower), np.array(ranges.upper)),
        np.array(statement.integer, bool),
    )
    lower, upper = propagated(as_rows(unswitched(rows, statement)), *box, integer)
    for variable in np.flatnonzero((lower != box[0]) | (upper != box[1])).tolist():
        ranges.restrict(((variable, 1.0),), (float(lower[variable]), float(upper[variable])))


def supply_missing_bounds(
    linear: list[Row], curved: list[Row], statement: Statement, ranges: Ranges, spared: set[int]
) -> None:
    """Propagate the nonlinear rows too. They only replace missing or nominal bounds, with a margin,
    and none for the variables that are `spared`."""
    for _ in range(_NONLINEAR_ROUNDS):
        propagate_rows(linear, statement, ranges)
        found = [
            (form, span)
            for row in curved
            if not row.releases
            for form, span in narrowed_forms(row.body, (row.lower, row.upper), ranges)
            if len(form) == 1 and form[0][0] not in spared
        ]
        filled = False
        for form, (low, high) in found:
            least, most = ranges.of_form(form)
            low = max(least, low - ROUNDING * abs(low)) if least <= -NOMINAL_LIMIT else least
            high = min(most, high + ROUNDING * abs(high)) if most >= NOMINAL_LIMIT else most
            if low < high and (low, high) != (least, most):
                ranges.restrict(form, (low, high))
                filled = True
        if not filled:
            return


class FormRanges:
    """Minimises and maximises forms over the linear rows, each form once."""

    def __init__(self, rows: list[Row], ranges: Ranges, meter: Meter) -> None:
        self._ranges = ranges
        self._done: set[Form] = set()
        matrix = as_rows([row for row in rows if not row.releases])
        lower, upper = np.array(ranges.lower), np.array(ranges.upper)
        nothing = np.zeros(len(lower))
        self._unit = column_units(matrix, nothing, upper - lower, nothing > 0)
        self._lp = None
        if len(matrix.value):
            matrix = matrix.scaled(row_factors(matrix, self._unit), self._unit)
            self._lp = LinearProgram(nothing, matrix, lower / self._unit, upper / self._unit, meter)

    def tighten(self, forms: list[Form]) -> None:
        """Record the proven bounds in the ranges."""
        for form in forms:
            if self._lp is None or form in self._done or form[-1][0] >= len(self._unit):
                continue
            self._done.add(form)
            direction = np.zeros(len(self._unit))
            for variable, coefficient in form:
                direction[variable] = coefficient * self._unit[variable]
            size = float(np.abs(direction).max())
            low, high = (s * size * _least(self._lp, s * direction / size) for s in (1.0, -1.0))
            least, most = self._ranges.of_form(form)
            self._ranges.restrict(form, (min(low, high, most), max(high, least)))


def _least(lp: LinearProgram, cost: Floats) -> float:
    lp.set_cost(cost)
    try:
        outcome = lp.solve(primal=True)
    except LPFailure:
        return -math.inf
    if isinstance(outcome, Excluded):
        raise RowsConflict
    return 0.0 if abs(outcome.bound) < ROUNDING else outcome.bound
