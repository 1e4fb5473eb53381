"""Followers whose duals the leader uses. Each becomes its optimality conditions."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from pyomo.core.base.component import ComponentData

from ....errors import UnsupportedModelError
from ....runtime.meter import Meter
from ...expressions.algebra import Sum
from ...reading.followers import FollowerRows, check_followers, warn_of_outside_variables
from ...reading.statement import Level, Row, Statement
from ..identities.signs import Signs
from .duality import implied_by_duality
from .optimality import Dual
from .programs import independent_parts, quadratic_part, sides_of
from .restating import Restated, Way, require_convex


class Priced(NamedTuple):
    """The `followers` are no longer those of `statement`, whose leader holds their `parts`."""

    statement: Statement
    followers: list[FollowerRows]
    parts: list[Restated]


def with_duals_tied(written: Statement, meter: Meter) -> Priced:
    """This comes before any row is turned into a bound or dropped, which would lose its dual."""
    if not any(level.duals for level in written.followers):
        return Priced(written, [], [])
    priced = Priced(statement := written.copy(), [], [])
    everywhere = [row for level in statement.levels for row in level.rows]
    signs = Signs(everywhere, statement, statement.ranges(meter))
    used = set[int]().union(*(row.body.variables() for row in _leaders_rows(statement)))
    for level, follower in zip(statement.followers, check_followers(statement), strict=True):
        if not level.duals:
            continue
        warn_of_outside_variables(follower, statement)
        _require_duals(follower, statement)
        duals: dict[ComponentData, Sum] = {}
        for part in independent_parts(follower):
            meter.check()
            own = _add_conditions(part, level, statement, signs, used, meter)
            duals |= own
            if part.variables:
                priced.parts.append(Restated(part, sides_of(part, statement), Way.CONDITIONS, own))
        # The rest are of rows that are never tight, or that hold none of the follower's variables.
        statement.leader.rows += [
            Row(None, dual, 0.0, 0.0) for row, dual in level.duals.items() if row not in duals
        ]
        priced.followers.append(follower)
    statement.followers = [level for level in statement.followers if not level.duals]
    return priced


def _leaders_rows(statement: Statement) -> list[Row]:
    return list(filter(None, (statement.leader.objective, *statement.leader.rows)))


def _add_conditions(
    part: FollowerRows,
    level: Level,
    statement: Statement,
    signs: Signs,
    used: set[int],
    meter: Meter,
) -> dict[ComponentData, Sum]:
    """Return each row's dual. Those whose variables are `used` get a range, if one is proved."""
    sides = sides_of(part, statement)
    sides = [side for side in sides if side.coefficients and not signs.is_positive(side.slack())]
    dual, ranges = Dual(part, sides, statement, {}), signs.ranges
    by_row = dual.by_row(level.sense)
    asked = {row: level.duals[row] for row in by_row if row in level.duals}
    rows = [replace(row, expression=None) for row in part.rows]
    rows += [Row(None, each.times(-1.0).add(by_row[row]), 0.0, 0.0) for row, each in asked.items()]
    for variable in range(len(ranges.lower), len(statement.variables)):
        ranges.add_variable((statement.lower[variable], statement.upper[variable]))
    prices = [variable for each in asked.values() for variable in each.linear if variable in used]
    rows += implied_by_duality(part, rows + dual.rows, dual.value(), prices, ranges, meter)
    dual.add_complementarity(lambda slack: signs.is_nonnegative(slack.times(-1.0)))
    statement.leader.rows += rows + dual.rows
    return by_row


def _require_duals(follower: FollowerRows, statement: Statement) -> None:
    lower, upper = statement.lower, statement.upper
    if integers := [v for v in follower.variables if statement.integer[v] and lower[v] < upper[v]]:
        raise UnsupportedModelError(
            f"{follower.block.name}: `dual_of` asks for its duals, but it has none, because its "
            f"variable {statement.names(integers[:1])} is integer. Make that continuous, or let "
            "the leader decide it."
        )
    if (quadratic := quadratic_part(follower)).terms:
        require_convex(follower, quadratic)
