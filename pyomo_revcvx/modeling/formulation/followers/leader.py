"""The leader's objective and rows, with the prices held apart while followers are restated."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from ....numerics.tolerances import ROUNDING
from ...expressions.algebra import Sum, product
from ...reading.followers import FollowerRows
from ...reading.statement import Level, Row, Statement
from .big_ms import with_its_ms
from .programs import Prices, by_variable, lone, prices_of, without_prices


class _Priced:
    """A row's body as `rest`, plus a product for each of `prices`."""

    def __init__(self, row: Row, theirs: set[int]) -> None:
        self.row, self.changed = row, False
        self.rest, prices = without_prices(row.body, theirs)
        self.prices = by_variable(prices)

    def prices_of(self, part: FollowerRows) -> Prices:
        own = (variable for variable in part.variables if variable in self.prices)
        return {(v, leader): c for v in own for leader, c in self.prices[v].linear.items()}

    def replace_prices(self, part: FollowerRows, total: Sum) -> None:
        for variable in part.variables:
            self.prices.pop(variable, None)
        self.rest.add(total)
        self.changed = True

    def restated(self, amounts: dict[int, Sum]) -> Row:
        if not self.changed and amounts.keys().isdisjoint(self.prices):
            return self.row
        body = self.rest.times(1.0)
        for variable, price in self.prices.items():
            body.add(product(amounts.get(variable) or lone(variable), price))
        return replace(self.row, body=body)


class Leader:
    def __init__(self, level: Level, theirs: set[int]) -> None:
        """`theirs` are the variables of all the followers."""
        self._level = level
        self._goal = _Priced(level.objective or Row(level.block, Sum()), theirs)
        self._curved = {row: _Priced(row, theirs) for row in level.rows if row.body.terms}
        #: The variables that matter to the leader other than by a cost or a price.
        self._entangled = self._goal.rest.inner_variables()
        self._entangled.update(*(row.body.variables() for row in level.rows))
        self._entangled.update(each.variable for row in level.rows for each in row.releases)
        #: Rows to add, and what to write for a follower's variable where it has a price.
        self.rows: list[Row] = []
        self.amounts: dict[int, Sum] = {}

    def is_linear_in(self, part: FollowerRows) -> bool:
        """Whether only its objective holds the part's variables, each times a price or a number."""
        return self._entangled.isdisjoint(part.variables)

    def ignores(self, variable: int) -> bool:
        return not (self._goal.rest.linear.get(variable) or variable in self._goal.prices)

    def holds(self, variable: int) -> bool:
        return variable in self._entangled or not self.ignores(variable)

    def cost_of(self, variable: int) -> float:
        return self._goal.rest.linear.get(variable, 0.0)

    def plain_rows(self, statement: Statement) -> list[Row] | None:
        """Its rows with their Ms written in, if those are modest and only prices are nonlinear."""
        if self._goal.rest.terms or self._curved:
            return None
        rows = [plain for row in self._level.rows if (plain := with_its_ms(row, statement))]
        return rows if len(rows) == len(self._level.rows) else None

    def replace_rows(self, rows: list[Row]) -> None:
        self._level = replace(self._level, rows=rows)

    def lets_fall(self, variable: int) -> bool:
        """Whether a lower value harms none of its linear rows, nor its linear cost."""
        return self.cost_of(variable) >= 0 and variable not in self._held_up

    @cached_property
    def _held_up(self) -> set[int]:
        return {each.variable for row in self._level.rows for each in row.releases} | {
            variable
            for row in self._level.rows
            for variable, c in row.body.linear.items()
            if math.isfinite(row.lower if c > 0 else row.upper)
        }

    def earning(self, part: FollowerRows) -> float | None:
        """What the leader gains by each unit that the part pays in prices, if it has no others."""
        ratio = _ratio(self._goal.prices_of(part), prices_of(part))
        gains = ratio is not None and (ratio < 0 or not part.products)
        return -ratio if ratio is not None and gains and self.is_linear_in(part) else None

    def replace_prices(self, part: FollowerRows, total: Sum) -> None:
        self._goal.replace_prices(part, total)

    def opposition(self, part: FollowerRows) -> float | None:
        """What the leader gains by each unit of the part's cost, if nothing else of it matters."""
        linear = self._goal.rest.linear
        ours = self._goal.prices_of(part) | {
            (v, v): linear[v] for v in part.variables if linear.get(v)
        }
        ratio = _ratio(ours, part.products | {(v, v): c for v, c in part.cost.items()})
        return -ratio if ratio is not None and ratio <= 0 and self.is_linear_in(part) else None

    def replace_cost(self, part: FollowerRows, total: Sum) -> None:
        for variable in part.variables:
            self._goal.rest.linear.pop(variable, None)
        self._goal.replace_prices(part, total)

    def replace_revenue(self, part: FollowerRows, revenue: Sum) -> None:
        """Wherever a multiple of what the part pays in prices is written."""
        prices = prices_of(part)
        for priced in (self._goal, *self._curved.values()):
            ratio = _ratio(priced.prices_of(part), prices)
            # A revenue with squares is concave, which helps only where more of it is wanted.
            if ratio and (not revenue.terms or (priced is self._goal and ratio < 0)):
                priced.replace_prices(part, revenue.times(ratio))

    def restated(self) -> Level:
        level, amounts = self._level, self.amounts
        rows = [self._curved[r].restated(amounts) if r.body.terms else r for r in level.rows]
        objective = level.objective and self._goal.restated(amounts)
        return replace(level, rows=rows + self.rows, objective=objective)


def _ratio(ours: Prices, theirs: Prices) -> float | None:
    """The number that `ours` are `theirs` times, if there is one."""
    if not ours or ours.keys() != theirs.keys():
        return None if ours else 0.0
    first, *others = (weight / theirs[pair] for pair, weight in ours.items())
    return first if all(math.isclose(first, other, rel_tol=ROUNDING) for other in others) else None
