"""Big Ms in a bilevel model's rows, which its searches take as ordinary coefficients."""

from __future__ import annotations

import math
from dataclasses import replace

from ....numerics.tolerances import NOMINAL_LIMIT
from ....search.linking import LARGEST_M
from ...expressions.algebra import Sum
from ...expressions.intervals import Ranges
from ...reading.followers import FollowerRows
from ...reading.statement import Row, Statement
from ..ranges.implied import propagate_rows

#: An M stays this many times the worst miss, so that a row that is off is never tight.
_MARGIN = 2.0


def with_modest_ms(follower: FollowerRows, statement: Statement) -> FollowerRows:
    """Cut each nominal M down to size, since its rounding would swamp the row.

    An M beyond what the row can ever be missed by switches it off. Any other such M does the same,
    so the follower keeps the same choices whatever the leader does.
    """
    own = set(follower.variables)
    nominal = {row: ms for row in follower.rows if (ms := _nominal_ms(row, own, statement))}
    if not nominal:
        return follower
    # Only its own rows may narrow a follower's range: it ignores the leader's.
    ranges = statement.ranges()
    propagate_rows([row for row in follower.rows if row not in nominal], statement, ranges)
    rows = [_cut(row, nominal[row], ranges) if row in nominal else row for row in follower.rows]
    return replace(follower, rows=rows)


def _nominal_ms(row: Row, own: set[int], statement: Statement) -> dict[int, float]:
    """By the leader's binaries, in a linear row with one side."""
    if row.body.terms or math.isinf(row.lower) == math.isinf(row.upper):
        return {}
    linear = row.body.linear
    least = NOMINAL_LIMIT * max((abs(c) for v, c in linear.items() if v in own), default=math.inf)
    return {v: c for v, c in linear.items() if abs(c) >= least and statement.is_binary(v)}


def _cut(row: Row, ms: dict[int, float], ranges: Ranges) -> Row:
    sign, side = (1.0, row.upper) if math.isinf(row.lower) else (-1.0, row.lower)
    #: What the row is missed by, with each of those binaries at its stricter value.
    miss = Sum(
        math.fsum([row.body.constant, -side, *(m for m in ms.values() if sign * m > 0)]),
        {v: c for v, c in row.body.linear.items() if v not in ms},
    ).times(sign)
    enough = _MARGIN * ranges.of(miss)[1]
    if enough <= 0:
        enough = max(map(abs, miss.linear.values()))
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
