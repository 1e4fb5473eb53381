"""A statement's linear rows as arrays, and the ranges that they imply one row at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Floats, Mask, Rows, max_by
from ...numerics.tolerances import FEW_DIGITS, NOMINAL_LIMIT
from ...search.propagation import Propagator
from .statement import Row, Statement

_ROUNDS = 10


def as_rows(rows: list[Row]) -> Rows:
    lower = [row.lower - row.body.constant for row in rows]
    upper = [row.upper - row.body.constant for row in rows]
    return Rows.from_dicts([row.body.linear for row in rows], lower, upper)


def unswitched(rows: list[Row], statement: Statement) -> list[Row]:
    """The linear rows as they hold everywhere: each eased by all that can release it."""
    eased = []
    for row in rows:
        if row.body.terms or row.condition:
            continue
        room = 0.0
        for variable, holds_at, amount in row.releases:
            steps = max(statement.upper[variable] - holds_at, holds_at - statement.lower[variable])
            room += steps * amount if steps > 0 else 0.0
        eased.append(replace(row, lower=row.lower - room, upper=row.upper + room) if room else row)
    return eased


def propagated(rows: Rows, lower: Floats, upper: Floats, integer: Mask) -> tuple[Floats, Floats]:
    """An end that only rounding keeps from zero, or from the other end, is put there. Such a
    remainder would otherwise pass for the size of its variable."""
    given = np.array([lower, upper])
    box = np.array(Propagator(rows, integer).tighten_box(lower, upper, rounds=_ROUNDS))
    sizes = np.where(np.abs(box) < NOMINAL_LIMIT, np.abs(box), 0.0).max(axis=0)
    beside = rows.magnitude(sizes)[rows.row] / np.abs(rows.value)
    noise = FEW_DIGITS * np.minimum(max_by(rows.column, beside, len(lower)), NOMINAL_LIMIT)
    box = np.where((box != given) & (np.abs(box) <= noise), 0.0, box)
    is_point = (box != given).any(axis=0) & (box[1] - box[0] <= noise)
    point = np.where(box[0] == lower, box[0], box[1])
    return np.where(is_point, point, box[0]), np.where(is_point, point, box[1])


def bound_the_leaders_integers(statement: Statement) -> None:
    """A big M is told by an end of its integer's range, which only rows may give."""
    theirs = statement.deciders() if any(statement.integer) else {}
    own = {v for v, whole in enumerate(statement.integer) if whole and v not in theirs}
    for variable, interval in filter(None, map(Row.as_bound, statement.leader.rows if own else ())):
        if variable in own:
            statement.narrow(variable, interval)
    loose = [v for v in own if max(-statement.lower[v], statement.upper[v]) >= NOMINAL_LIMIT]
    if loose:
        rows = as_rows(unswitched([r for level in statement.levels for r in level.rows], statement))
        box = np.array(statement.lower), np.array(statement.upper)
        lower, upper = propagated(rows, *box, np.array(statement.integer, bool))
        for variable in loose:
            statement.narrow(variable, (float(lower[variable]), float(upper[variable])))
