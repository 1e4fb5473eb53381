"""Substitute away the variables that only name a nonlinear expression.

`cost == 3*x**0.6` defines `cost`. Putting the definition in its place, with its bounds as a
constraint, changes nothing about the model, and shows which side of the equality matters.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

from ...meter import Meter
from ..expressions.algebra import OutOfScope, Sum, with_values
from ..expressions.intervals import Ranges
from ..reading.statement import Level, Row, Statement, refusal


class Definitions:
    """After construction, `rows` and `objective` state the leader's problem without `defined`."""

    def __init__(
        self, leader: Level, statement: Statement, ranges: Ranges, reserved: set[int], meter: Meter
    ) -> None:
        """The variables in `reserved` are never substituted."""
        #: Each substituted variable, in terms of those that remain.
        self.defined: dict[int, Sum] = {}
        self._statement, self._ranges, self._reserved = statement, ranges, reserved
        self.objective = _copy(leader.objective) if leader.objective else Row(leader.block, Sum())
        self.rows = leader.rows
        nonlinear = [row for row in leader.rows if row.body.terms]
        if not any(row.lower == row.upper or self._may_cap_cost(row) for row in nonlinear):
            return
        self.rows = [_copy(row) for row in leader.rows]
        self._uses: dict[int, dict[Row, None]] = defaultdict(dict)
        self._curved: set[int] = set()
        for row in (self.objective, *self.rows):
            self._register(row, row.body)
        #: The rows that now hold a definition, by the variable that they define.
        self._defining: dict[Row, int] = {}
        pending = [row for row in self.rows if row.body.terms]
        for row in pending:
            meter.check()
            if row not in self._defining and (choice := self._choose(row)) is not None:
                pending += self._define(row, *choice)
        self.defined = {variable: row.body for row, variable in self._defining.items()}

    def _may_cap_cost(self, row: Row) -> bool:
        return not self.objective.body.linear.keys().isdisjoint(row.body.linear)

    def _register(self, row: Row, part: Sum) -> None:
        curved = part.inner_variables()
        self._curved |= curved
        for variable in (*part.linear, *curved):
            self._uses[variable][row] = None

    def _choose(self, row: Row) -> tuple[int, float] | None:
        """The variable that `row` defines, and the side of the row that then holds."""
        if row.releases:
            return None
        inside = row.body.inner_variables()
        candidates = [
            variable
            for variable in row.body.linear
            if not (
                variable in inside
                or variable in self._reserved
                or self._statement.integer[variable]
            )
        ]
        if row.lower != row.upper:
            choices = ((variable, self._tight_side(row, variable)) for variable in candidates)
            return next(((variable, side) for variable, side in choices if side is not None), None)
        ranked = sorted(candidates, key=self._entanglement)[:8]
        if not ranked:
            return None
        if not self._bound_count(ranked[0]):
            return ranked[0], row.lower
        return min(ranked, key=lambda v: self._broken_bounds(row, v, row.lower)), row.lower

    def _bound_count(self, variable: int) -> int:
        return math.isfinite(self._statement.lower[variable]) + math.isfinite(
            self._statement.upper[variable]
        )

    def _entanglement(self, variable: int) -> tuple[bool, int, int, int]:
        """Any choice is exact; the least tied variable leaves the fewest nonlinear rows."""
        uses = self._uses[variable]
        equalities = sum(row.lower == row.upper for row in uses)
        return variable in self._curved, self._bound_count(variable), equalities, len(uses)

    def _tight_side(self, row: Row, variable: int) -> float | None:
        """If only `row` stops the objective pushing `variable`, the side that it presses on."""
        cost = self.objective.body.linear.get(variable)
        if not cost or variable in self._curved or math.isfinite(row.upper - row.lower):
            return None
        side = row.lower if cost * row.body.linear[variable] > 0 else row.upper
        if math.isinf(side) or len(self._uses[variable]) > 2:
            return None
        return None if self._broken_bounds(row, variable, side) else side

    def _broken_bounds(self, row: Row, variable: int, side: float) -> int:
        """How many of the variable's bounds its definition could break."""
        if not self._bound_count(variable):
            return 0
        low, high = self._ranges.of(_solved(row.body, variable, side))
        return (low < self._statement.lower[variable]) + (high > self._statement.upper[variable])

    def _define(self, row: Row, variable: int, side: float) -> list[Row]:
        """Turn `row` into the variable's definition and bounds. Return the rows that changed."""
        definition = row.body = _solved(row.body, variable, side)
        row.lower, row.upper = self._statement.lower[variable], self._statement.upper[variable]
        row.component = self._statement.variables[variable]
        self._defining[row] = variable
        changed = [use for use in self._uses.pop(variable) if use is not row]
        for use in changed:
            try:
                if variable in self._curved:
                    use.body = with_values(use.body, {variable: definition})
                else:
                    use.body.add(definition, use.body.linear.pop(variable, 0.0))
            except OutOfScope as problem:
                raise refusal(use.component, problem) from None
            self._register(use, definition)
        if variable in self._curved:
            self._curved.update(definition.linear)
        return [use for use in changed if use is not self.objective]


def _copy(row: Row) -> Row:
    body = row.body
    return replace(row, body=Sum(body.constant, dict(body.linear), dict(body.terms)))


def _solved(body: Sum, variable: int, side: float) -> Sum:
    """What `variable` equals when `body == side`."""
    coefficient = body.linear[variable]
    definition = Sum(side / coefficient).add(body, -1 / coefficient)
    del definition.linear[variable]
    return definition
