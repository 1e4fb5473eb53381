"""Give each variable's range one spelling, so that no later stage sees how it was written.

A row in one variable becomes a bound. A variable whose range is a point becomes a constant. A
nominal limit that the other rows imply goes, as if it had never been given. The model stays the
same, since a follower's bounds are narrowed by its own rows alone.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ....numerics.arrays import Floats, Mask
from ....numerics.tolerances import FEW_DIGITS, NOMINAL_LIMIT
from ....runtime.meter import Meter
from ...reading.linear import as_rows, propagated, unswitched
from ...reading.statement import Level, Row, Statement
from .constants import with_constants

#: Rows with more variables wait until the short ones have passed on what is pinned.
_SHORT_ROW = 8
#: A limit is idle if what the rows imply is this many times smaller.
_IDLE_FACTOR = 100.0


def plainly_bounded(written: Statement, meter: Meter) -> Statement:
    statement = written.copy()
    deciders = statement.deciders()
    _Pinning(statement, deciders, meter).run()
    if _drop_idle_limits(statement, deciders):
        _Pinning(statement, deciders, meter).run()
    return statement


class _Pinning:
    """A row that pins a variable may leave other rows with only one."""

    def __init__(
        self, statement: Statement, deciders: dict[int, list[Level]], meter: Meter
    ) -> None:
        self._statement, self._deciders, self._meter = statement, deciders, meter
        self._levels = [level for level in statement.levels for _ in level.rows]
        self._rows: list[Row | None] = [row for level in statement.levels for row in level.rows]
        ends = zip(statement.lower, statement.upper, strict=True)
        self._values = {index: low for index, (low, high) in enumerate(ends) if low == high}
        self._uses: dict[int, list[int]] = defaultdict(list)

    def run(self) -> None:
        statement, rows = self._statement, self._rows
        pending = {i for i, row in enumerate(rows) if row and (_length(row) < 2 or row.releases)}
        pending |= self._rows_with(list(self._values))
        while pending:
            short = [i for i in pending if (row := rows[i]) is None or _length(row) <= _SHORT_ROW]
            wave = sorted(short or pending)
            pending.difference_update(wave)
            pending |= self._rows_with([v for v in map(self._simplify, wave) if v is not None])
        for level in statement.levels:
            level.rows = []
            if self._values and level.objective:
                level.objective = with_constants(level.objective, self._values, statement)
        for level, row in zip(self._levels, rows, strict=True):
            if row is not None:
                level.rows.append(row)

    def _rows_with(self, variables: list[int]) -> set[int]:
        for index, row in enumerate(self._rows if variables and not self._uses else ()):
            for variable in _mentioned(row) if row else ():
                self._uses[variable].append(index)
        return {index for variable in variables for index in self._uses.get(variable, ())}

    def _simplify(self, index: int) -> int | None:
        """Return the variable that the row pins, if it does."""
        self._meter.check()
        statement, row = self._statement, self._rows[index]
        row = self._rows[index] = row and with_constants(row, self._values, statement)
        if row is None or (bound := row.as_bound()) is None or bound[0] in self._values:
            return None
        variable, (low, high) = bound
        if any(level is not self._levels[index] for level in self._deciders.get(variable, ())):
            return None
        statement.narrow(variable, (low, high))
        least, most = statement.lower[variable], statement.upper[variable]
        margins = FEW_DIGITS * abs(low), FEW_DIGITS * abs(high)
        broken = [end for end in (least, most) if not low - margins[0] <= end <= high + margins[1]]
        if not any(with_constants(row, {variable: end}, statement) for end in broken):
            self._rows[index] = None
        if least != most:
            return None
        self._values[variable] = least
        return variable


def _length(row: Row) -> int:
    return len(row.body.linear) + 2 * len(row.body.terms)


def _mentioned(row: Row) -> set[int]:
    variables = row.body.variables().union(release.variable for release in row.releases)
    return variables | {row.condition.variable} if row.condition else variables


def _drop_idle_limits(statement: Statement, deciders: dict[int, list[Level]]) -> bool:
    """An integer takes the range that the rows imply instead. Say whether any did.

    What is derived without any nominal limit still holds once they are gone.
    """
    box, integer = np.array([statement.lower, statement.upper]), np.array(statement.integer, bool)
    loose = box * [[-1.0], [1.0]] >= NOMINAL_LIMIT
    has_sides = any(_has_nominal_side(row) for level in statement.levels for row in level.rows)
    if not (has_sides or (loose & (integer | np.isfinite(box))).any()):
        return False
    everywhere, opened = [row for level in statement.levels for row in level.rows], _opened(box)
    for level in statement.levels:
        rows = as_rows(
            unswitched(everywhere if level is statement.leader else level.rows, statement)
        )
        lower, upper = _opened(np.array([rows.lower, rows.upper]))
        implied = np.array(
            propagated(replace(rows, lower=lower, upper=upper), opened[0], opened[1], integer)
        )
        own = np.array(
            [deciders.get(v, [statement.leader]) == [level] for v in range(len(integer))]
        )
        idle = loose & own & _is_idle(box, implied)
        box = np.where(idle, np.where(integer, implied, opened), box)
        level.rows = (
            [_without_idle_sides(row, implied) for row in level.rows] if has_sides else level.rows
        )
        level.rows = [row for row in level.rows if row.lower > -math.inf or row.upper < math.inf]
    narrowed = bool((integer & (box != [statement.lower, statement.upper])).any())
    statement.lower[:], statement.upper[:] = box.tolist()
    return narrowed


def _opened(limits: Floats) -> Floats:
    """Lower and upper limits, without the nominal ones."""
    outwards = np.array([[-1.0], [1.0]])
    return np.where(limits * outwards >= NOMINAL_LIMIT, outwards * np.inf, limits)


def _is_idle(limits: Floats, implied: Floats) -> Mask:
    return _IDLE_FACTOR * np.abs(implied) < np.abs(limits)


def _has_nominal_side(row: Row) -> bool:
    constant = row.body.constant
    return (
        NOMINAL_LIMIT <= row.upper - constant < math.inf
        or NOMINAL_LIMIT <= constant - row.lower < math.inf
    ) and not row.body.terms


def _without_idle_sides(row: Row, box: Floats) -> Row:
    if not _has_nominal_side(row):
        return row
    matrix = as_rows([row])
    sides = np.array([matrix.lower, matrix.upper])
    idle = np.isinf(_opened(sides)) & _is_idle(sides, np.array(matrix.activity_range(*box)))
    return replace(
        row,
        lower=-math.inf if idle[0, 0] else row.lower,
        upper=math.inf if idle[1, 0] else row.upper,
    )
