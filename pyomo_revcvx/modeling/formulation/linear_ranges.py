"""Ranges of forms over the linear rows, for proofs that the variables' bounds cannot carry."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays import Rows
from ...lp.outcomes import Excluded, LPFailure
from ...lp.program import LinearProgram
from ...meter import Meter
from ...search.propagation import Propagator
from ...tolerances import ROUNDING
from ..expressions.algebra import Form
from ..expressions.intervals import Ranges
from ..reading.statement import Row, Statement
from .scaling import column_units, row_factors

_PROPAGATION_ROUNDS = 10


class RowsConflict(Exception):
    """The linear rows leave no point, so no form has a range."""


def as_rows(rows: list[Row]) -> Rows:
    lower = [row.lower - row.body.constant for row in rows]
    upper = [row.upper - row.body.constant for row in rows]
    return Rows.from_dicts([row.body.linear for row in rows], lower, upper)


def propagate_rows(rows: list[Row], statement: Statement, ranges: Ranges) -> None:
    """Narrow the variables' ranges by what the linear rows imply, one row at a time."""
    matrix = as_rows(_always(rows, statement))
    box = np.array(ranges.lower), np.array(ranges.upper)
    propagator = Propagator(matrix, np.array(statement.integer, bool))
    lower, upper = propagator.tighten_box(*box, rounds=_PROPAGATION_ROUNDS)
    for variable in np.flatnonzero((lower != box[0]) | (upper != box[1])).tolist():
        ranges.restrict(((variable, 1.0),), (float(lower[variable]), float(upper[variable])))


def _always(rows: list[Row], statement: Statement) -> list[Row]:
    """The linear rows as they hold everywhere: each eased by all that can release it."""
    eased = []
    for row in rows:
        if row.body.terms or row.condition:
            continue
        widths = [statement.upper[r.variable] - statement.lower[r.variable] for r in row.releases]
        room = sum(width * r.amount for width, r in zip(widths, row.releases, strict=True) if width)
        eased.append(replace(row, lower=row.lower - room, upper=row.upper + room) if room else row)
    return eased


def tighten_by_rows(forms: list[Form], rows: list[Row], ranges: Ranges, meter: Meter) -> None:
    """Minimise and maximise each form, and record the proven bounds in `ranges`."""
    matrix, lower, upper = as_rows(rows), np.array(ranges.lower), np.array(ranges.upper)
    if not len(matrix.value):
        return
    nothing = np.zeros(len(lower))
    unit = column_units(matrix, nothing, upper - lower, nothing > 0)
    matrix = matrix.scaled(row_factors(matrix, unit), unit)
    lp = LinearProgram(nothing, matrix, lower / unit, upper / unit, meter)
    for form in forms:
        direction = nothing.copy()
        for variable, coefficient in form:
            direction[variable] = coefficient * unit[variable]
        size = float(np.abs(direction).max())
        low, high = (sign * size * _least(lp, sign * direction / size) for sign in (1.0, -1.0))
        ranges.restrict(form, (min(low, high), high))


def _least(lp: LinearProgram, cost: np.ndarray) -> float:
    lp.set_cost(cost)
    try:
        outcome = lp.solve(primal=True)
    except LPFailure:
        return -math.inf
    if isinstance(outcome, Excluded):
        raise RowsConflict
    return 0.0 if abs(outcome.bound) < ROUNDING else outcome.bound
