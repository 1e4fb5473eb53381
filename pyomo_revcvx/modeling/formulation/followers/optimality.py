"""A follower's optimality, as rows in its variables and its multipliers."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from pyomo.core.base.component import ComponentData

from ....numerics.tolerances import VISIBLE
from ...expressions.algebra import Sum, product
from ...expressions.intervals import value_at
from ...reading.followers import FollowerRows
from ...reading.statement import Auxiliary, Literal, Row, Statement
from .programs import Side, lone, marginal_costs


class Dual:
    """Adds a multiplier for each side, and rows that equate each marginal cost with its price."""

    def __init__(
        self,
        follower: FollowerRows,
        sides: list[Side],
        statement: Statement,
        caps: dict[int, float],
    ) -> None:
        self._follower, self._sides, self._statement = follower, sides, statement
        self._multipliers = []
        balances = marginal_costs(follower)
        for index, side in enumerate(sides):
            cap = caps.get(index, math.inf)
            variable = Auxiliary(f"{follower.block.name}.multiplier[{index}]", _nothing)
            multiplier = statement.add_variable(variable, -cap if side.is_equality else 0.0, cap)
            self._multipliers.append(multiplier)
            for own, coefficient in side.coefficients.items():
                balances[own].add(product(coefficient, lone(multiplier)), -1.0)
        self.rows = [Row(None, balance, 0.0, 0.0) for balance in balances.values()]

    def value(self) -> Sum:
        """At most a linear follower's optimal cost, and equal to it for optimal multipliers."""
        total = Sum()
        for side, multiplier in zip(self._sides, self._multipliers, strict=True):
            total.add(lone(multiplier), -side.rest.constant)
            for leader, coefficient in side.rest.linear.items():
                total.add(product(lone(leader), lone(multiplier)), -coefficient)
        return total

    def by_row(self, sense: int) -> dict[ComponentData, Sum]:
        """Each constraint's dual with Pyomo's sign, for a follower whose objective has `sense`."""
        duals: dict[ComponentData, Sum] = {}
        for side, multiplier in zip(self._sides, self._multipliers, strict=True):
            if side.component is not None:
                duals.setdefault(side.component, Sum()).add(lone(multiplier, sense * side.sign))
        return duals

    def add_complementarity(self, stays_zero: Callable[[Sum], bool] = lambda _: False) -> None:
        """Each inequality is tight or has no multiplier. Branching enforces that without an M."""
        for index, side in enumerate(self._sides):
            if side.is_equality:
                continue
            if stays_zero(slack := side.slack()):  # as in each half of an equality
                self.rows.append(Row(None, slack, 0.0, 0.0))
                continue
            name = f"{self._follower.block.name}.tight[{index}]"
            variable = Auxiliary(name, partial(_is_tight, slack))
            tight = Literal(self._statement.add_variable(variable, 0.0, 1.0, integer=True))
            priced = lone(self._multipliers[index])
            self.rows += [
                Row(None, slack, upper=0.0, releases=(tight.release(),)),
                Row(None, priced, upper=0.0, releases=(tight.negated().release(),)),
            ]


def _nothing(_: list[float]) -> float:
    return 0.0


def _is_tight(slack: Sum, values: list[float]) -> float:
    return float(value_at(slack, values) <= VISIBLE)
