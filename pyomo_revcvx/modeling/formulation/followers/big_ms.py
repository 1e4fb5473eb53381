"""Big Ms in a bilevel model's rows, which its searches take as ordinary coefficients."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....errors import UnsupportedModelError
from ....lp.outcomes import LPFailure, Unbounded
from ....lp.program import LinearProgram
from ....numerics.tolerances import NOMINAL_LIMIT
from ....runtime.meter import Meter
from ....search.linking import LARGEST_M
from ...expressions.algebra import Sum
from ...reading.followers import FollowerRows
from ...reading.linear import as_rows, unswitched
from ...reading.statement import Row, Statement
from ..ranges.implied import propagate_rows

#: An M stays this many times the worst miss, so that a row that is off is never tight.
_MARGIN = 2.0
#: Beside an M that is more times the row's own coefficients, its rounding decides the answer.
_LARGEST_SAFE_M = 1e10


def with_modest_ms(follower: FollowerRows, statement: Statement, meter: Meter) -> FollowerRows:
    """Cut each nominal M down to size, since its rounding would swamp the row.

    An M beyond what the row can ever be missed by switches it off. Any other such M does the same,
    so the follower keeps the same choices whatever the leader does.
    """
    own = set(follower.variables)
    nominal = {row: ms for row in follower.rows if (ms := _nominal_ms(row, own, statement))}
    if not nominal:
        return follower
    reach = _Reach([row for row in follower.rows if row not in nominal], statement, meter)
    cut = {row: _cut(row, ms, reach) for row, ms in nominal.items()}
    for row in cut.values():
        if _nominal_ms(row, own, statement, _LARGEST_SAFE_M):
            names = statement.names(sorted(own.intersection(row.body.linear)))
            raise UnsupportedModelError(
                f"{row.component.name}: its big M is too large to be told from rounding, and the "
                f"follower's other rows allow no smaller one. Lower it, or give {names} bounds."
            )
    return replace(follower, rows=[cut.get(row, row) for row in follower.rows])


class _Reach:
    """How far a follower can go. Only its own rows count, since it ignores the leader's."""

    def __init__(self, rows: list[Row], statement: Statement, meter: Meter) -> None:
        self._rows, self._statement, self._meter = rows, statement, meter
        self._ranges = statement.ranges()
        propagate_rows(rows, statement, self._ranges)

    @cached_property
    def _lp(self) -> LinearProgram:
        rows = as_rows(unswitched(self._rows, self._statement))
        box = np.array(self._ranges.lower), np.array(self._ranges.upper)
        return LinearProgram(np.zeros(len(box[0])), rows, *box, self._meter)

    def most(self, form: Sum) -> float:
        most, size = self._ranges.of(form)[1], max(map(abs, form.linear.values()))
        if most >= NOMINAL_LIMIT * size:
            cost = np.zeros(len(self._ranges.lower))
            cost[list(form.linear)] = [-c / size for c in form.linear.values()]
            with contextlib.suppress(LPFailure):
                self._lp.set_cost(cost)
                if not isinstance(outcome := self._lp.solve(), Unbounded):
                    most = min(most, form.constant - size * outcome.bound)
        return most


def _nominal_ms(
    row: Row, own: set[int], statement: Statement, ratio: float = NOMINAL_LIMIT
) -> dict[int, float]:
    """By the leader's binaries, in a linear row with one side."""
    if row.body.terms or math.isinf(row.lower) == math.isinf(row.upper):
        return {}
    linear = row.body.linear
    least = ratio * max((abs(c) for v, c in linear.items() if v in own), default=math.inf)
    return {v: c for v, c in linear.items() if abs(c) > least and statement.is_binary(v)}


def _cut(row: Row, ms: dict[int, float], reach: _Reach) -> Row:
    sign, side = (1.0, row.upper) if math.isinf(row.lower) else (-1.0, row.lower)
    #: What the row is missed by, with each of those binaries at its stricter value.
    miss = Sum(
        math.fsum([row.body.constant, -side, *(m for m in ms.values() if sign * m > 0)]),
        {v: c for v, c in row.body.linear.items() if v not in ms},
    ).times(sign)
    enough = max(_MARGIN * reach.most(miss), *map(abs, miss.linear.values()))
    if enough >= max(map(abs, ms.values())):
        return row
    for binary, m in ms.items():
        size = min(abs(m), enough)
        miss.add(Sum(-size, {binary: size}) if sign * m > 0 else Sum(0.0, {binary: -size}))
    # The sides are new, so the user's expression no longer goes with them.
    lower, upper = (-math.inf, 0.0) if sign > 0 else (0.0, math.inf)
    return replace(row, body=miss.times(sign), lower=lower, upper=upper, expression=None)


def with_its_ms(row: Row, statement: Statement) -> Row | None:
    """A leader's row with what releases it written in, if that is linear and modest."""
    if row.condition or not row.releases:
        return None if row.condition else row
    body, easing = row.body.times(1.0), 1.0 if math.isinf(row.upper) else -1.0
    modest = LARGEST_M * max(map(abs, body.linear.values()), default=0.0)
    for variable, holds_at, amount in row.releases:
        away = (holds_at <= statement.lower[variable]) - (holds_at >= statement.upper[variable])
        if not away or amount > modest or len(row.sides()) != 1:
            return None
        body.add(Sum(-holds_at, {variable: 1.0}), easing * away * amount)
    return replace(row, body=body, releases=(), expression=None)
