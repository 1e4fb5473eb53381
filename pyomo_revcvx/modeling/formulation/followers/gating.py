"""Make a follower linear where the leader's integers multiply its bounded variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from ...expressions.algebra import Sum, product
from ...expressions.intervals import Ranges, value_at
from ...reading.followers import FollowerRows
from ...reading.statement import Auxiliary, Row, Statement
from ..choices.digits import in_binaries
from ..ranges.implied import propagate_rows
from .programs import Prices, lone, without_prices


class Gating:
    """A product becomes a variable of the follower. At a whole value of the binary, McCormick's
    four planes leave it only the product's value."""

    def __init__(self, follower: FollowerRows, statement: Statement, leader_ranges: Ranges) -> None:
        self._follower, self._statement, self._leader_ranges = follower, statement, leader_ranges
        own = set(follower.variables)
        self._bodies = [without_prices(row.body, own) for row in follower.rows]
        # Only its own rows may narrow a follower's range: it ignores the leader's.
        self._ranges = statement.ranges()
        propagate_rows(follower.rows, statement, self._ranges)
        self._gates: dict[tuple[int, int], int] = {}
        self._digits: dict[int, Sum] = {}
        self._planes: list[Row] = []
        #: Rows that the leader gains.
        self.leader_rows: list[Row] = []

    def unbounded_factors(self, widest: float = math.inf) -> list[int]:
        pairs = [*self._follower.products, *(pair for _, prices in self._bodies for pair in prices)]
        lower, upper = self._ranges.lower, self._ranges.upper
        return sorted({own for own, _ in pairs if upper[own] - lower[own] >= widest})

    def linear_follower(self) -> FollowerRows:
        follower = self._follower
        rows = [
            replace(row, body=body.affine_part().add(self._linear(prices)))
            for row, (body, prices) in zip(follower.rows, self._bodies, strict=True)
        ]
        cost = Sum(0.0, dict(follower.cost)).add(self._linear(follower.products)).linear
        variables = follower.variables + list(self._gates.values())
        return replace(
            follower, variables=variables, cost=cost, rows=rows + self._planes, products={}
        )

    def _linear(self, prices: Prices) -> Sum:
        total = Sum()
        for (own, leader), weight in prices.items():
            digits = self._in_binaries(leader)
            total.add(lone(own), weight * digits.constant)
            for binary, place in digits.linear.items():
                total.add(lone(self._gate(own, binary)), weight * place)
        return total

    def _in_binaries(self, leader: int) -> Sum:
        if self._statement.is_binary(leader):
            return lone(leader)
        if leader not in self._digits:
            ends = self._leader_ranges.lower[leader], self._leader_ranges.upper[leader]
            self._digits[leader] = in_binaries(leader, ends, self._statement)
            self.leader_rows.append(
                Row(None, lone(leader, -1.0).add(self._digits[leader]), 0.0, 0.0)
            )
        return self._digits[leader]

    def _gate(self, own: int, binary: int) -> int:
        if (own, binary) not in self._gates:
            meaning = product(lone(binary), lone(own))
            low, high = self._ranges.lower[own], self._ranges.upper[own]
            variable = Auxiliary(self._statement.text(meaning), partial(value_at, meaning))
            gate = self._statement.add_variable(variable, min(low, 0.0), max(high, 0.0))
            self._gates[own, binary] = gate
            for sign, end in ((1.0, low), (-1.0, high)):
                near = lone(gate).add(lone(binary), -end)
                far = Sum(-end, {own: 1.0}).add(near, -1.0)
                self._planes += [Row(None, body.times(sign), 0.0) for body in (near, far)]
        return self._gates[own, binary]
