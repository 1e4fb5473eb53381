"""A follower's program, taken apart."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pyomo.core.base.component import ComponentData

from ...expressions.algebra import Sum, connected, product
from ...reading.followers import FollowerRows
from ...reading.statement import Row, Statement

#: By a follower's variable and one of the leader's, their product's weight.
Prices = dict[tuple[int, int], float]


class Side(NamedTuple):
    """One limit of a follower: `sum(coefficients[y] * y) + rest` is at least 0, or exactly 0.

    The coefficients and the rest are affine in the leader's variables.
    """

    coefficients: dict[int, Sum]
    rest: Sum
    is_equality: bool
    #: The constraint, unless it is a bound; and -1 if it is that one's upper side.
    component: ComponentData | None = None
    sign: float = 1.0

    @property
    def is_linked(self) -> bool:
        return bool(self.rest.linear) or any(each.linear for each in self.coefficients.values())

    def slack(self) -> Sum:
        total = self.rest.times(1.0)
        for variable, coefficient in self.coefficients.items():
            total.add(product(coefficient, lone(variable)))
        return total


def lone(variable: int, coefficient: float = 1.0) -> Sum:
    return Sum(0.0, {variable: coefficient})


def independent_parts(follower: FollowerRows) -> list[FollowerRows]:
    """Parts that share none of its variables. It acts optimally if it does so in each."""
    own = set(follower.variables)
    supports = [{variable} for variable in follower.variables]
    supports += [own & row.body.variables() for row in follower.rows]
    supports += [own.intersection(pair) for pair in follower.products]
    pairs, first_row, parts = list(follower.products), len(own), []
    first_pair = first_row + len(follower.rows)
    for group in connected(supports):
        variables = [follower.variables[i] for i in group if i < first_row]
        products = [pairs[i - first_pair] for i in group if i >= first_pair]
        part = replace(
            follower,
            variables=variables,
            cost={v: follower.cost[v] for v in variables if follower.cost.get(v)},
            rows=[follower.rows[i - first_row] for i in group if first_row <= i < first_pair],
            products={pair: follower.products[pair] for pair in products},
        )
        parts.append(part)
    return parts


def merged(parts: list[FollowerRows]) -> FollowerRows:
    """For linear parts of one follower."""
    return replace(
        parts[0],
        variables=sorted(variable for part in parts for variable in part.variables),
        cost={variable: c for part in parts for variable, c in part.cost.items()},
        rows=[row for part in parts for row in part.rows],
    )


def linking_variables(follower: FollowerRows) -> set[int]:
    """The leader's variables in its rows."""
    used = set[int]().union(*(row.body.variables() for row in follower.rows))
    return used.difference(follower.variables)


def prices_of(follower: FollowerRows) -> Prices:
    own = set(follower.variables)
    return {pair: weight for pair, weight in follower.products.items() if pair[1] not in own}


def quadratic_part(follower: FollowerRows) -> Sum:
    own, total = set(follower.variables), Sum()
    for (first, second), weight in follower.products.items():
        if second in own:
            total.add(product(lone(first), lone(second)), weight)
    return total


def marginal_costs(follower: FollowerRows) -> dict[int, Sum]:
    costs = {variable: Sum(follower.cost.get(variable, 0.0)) for variable in follower.variables}
    for (first, second), weight in follower.products.items():
        costs[first].add(lone(second, weight))
        if second in costs:
            costs[second].add(lone(first, weight))
    return costs


def without_prices(total: Sum, theirs: set[int]) -> tuple[Sum, Prices]:
    """Take out the products of the variables that are `theirs` with others."""
    rest, prices = total.affine_part(), Prices()
    for atom, weight in total.terms.items():
        factors = atom.args if atom.depth == 1 and atom.data == (1.0, 1.0) else ()
        plain = [theirs.isdisjoint(factor.linear) for factor in factors]
        if sum(plain) != 1 or atom.kind != "product":
            rest.add(Sum.of(atom), weight)
            continue
        price, amount = factors if plain[0] else factors[::-1]
        others = Sum(amount.constant, {v: c for v, c in amount.linear.items() if v not in theirs})
        rest.add(product(price, others), weight)
        for variable in (v for v in amount.linear if v in theirs):
            rate = weight * amount.linear[variable]
            rest.add(lone(variable), rate * price.constant)
            for leader, c in price.linear.items():
                prices[variable, leader] = prices.get((variable, leader), 0.0) + rate * c
    return rest, {pair: weight for pair, weight in prices.items() if weight}


def by_variable(prices: Prices) -> dict[int, Sum]:
    """Each of the follower's variables, with what it is multiplied by."""
    grouped: dict[int, Sum] = {}
    for (variable, leader), weight in prices.items():
        grouped.setdefault(variable, Sum()).add(lone(leader, weight))
    return grouped


def sides_of(follower: FollowerRows, statement: Statement) -> list[Side]:
    """Those of its rows, and then of its bounds."""
    own = set(follower.variables)
    bounds = [
        Row(None, lone(v), statement.lower[v], statement.upper[v]) for v in follower.variables
    ]
    return [side for row in (*follower.rows, *bounds) for side in _sides(row, own)]


def _sides(row: Row, own: set[int]) -> Iterator[Side]:
    body, prices = without_prices(row.body, own)
    coefficients = by_variable(prices)
    for variable in own.intersection(body.linear):
        coefficients.setdefault(variable, Sum()).add(Sum(body.linear[variable]))
    rest = Sum(body.constant, {v: c for v, c in body.linear.items() if v not in own})
    is_equality = row.lower == row.upper
    for sign, end in ((1.0, row.lower), (-1.0, math.inf if is_equality else row.upper)):
        if math.isfinite(end):
            signed = {variable: each.times(sign) for variable, each in coefficients.items()}
            yield Side(signed, Sum(-sign * end).add(rest, sign), is_equality, row.component, sign)
