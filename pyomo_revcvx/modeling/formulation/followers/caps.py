"""Write a follower's variable that a binary switches off as a cap, however it was spelled.

`flux * off == 0` is one. So is a flux that only ever appears as `flux * (1 - off)`: where it is
off its value matters to nobody, and may as well be 0. Caps show that the leader only takes options
away, which a product's four planes hide.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ....numerics.tolerances import NOMINAL_LIMIT
from ...expressions.algebra import Sum, product
from ...expressions.intervals import Interval, scale
from ...reading.followers import FollowerRows
from ...reading.statement import Literal, Row, Statement
from .programs import by_variable, lone, marginal_costs, without_prices


def with_caps(
    follower: FollowerRows, statement: Statement, is_watched: Callable[[int], bool]
) -> FollowerRows:
    """A variable `is_watched` if the leader's objective or rows hold it."""
    if not any(row.body.terms for row in follower.rows):
        return follower
    own = set(follower.variables)
    rows = [new for row in follower.rows for new in _as_limits(row, own, statement) or [row]]
    costs, factors = marginal_costs(follower), [_factors(row, own) for row in rows]
    literals: dict[int, set[Literal | None]] = {variable: set() for variable in follower.variables}
    for each in (costs, *(each for _, each in factors)):
        for variable, factor in each.items():
            if factor.linear or factor.constant:
                literals[variable].add(_literal(factor, statement))
    switches = {
        variable: on
        for variable, found in literals.items()
        if len(found) == 1 and (on := found.pop()) and _can_rest(variable, statement)
        if on.variable not in own and not is_watched(variable)
    }
    for index, (rest, each) in enumerate(factors):
        if not switches.keys().isdisjoint(each):
            for variable, factor in each.items():
                plain = Sum(_when_on(factor)) if variable in switches else factor
                rest.add(product(plain, lone(variable)))
            rows[index] = replace(rows[index], body=rest, expression=None)
    for variable, on in switches.items():
        rows += _limits(variable, (0.0, 0.0), on.negated(), statement)
    cost = follower.cost | {variable: _when_on(costs[variable]) for variable in switches}
    products = {pair: c for pair, c in follower.products.items() if pair[0] not in switches}
    return replace(follower, rows=rows, cost=cost, products=products)


def _factors(row: Row, own: set[int]) -> tuple[Sum, dict[int, Sum]]:
    """What the body holds besides the follower's variables, and what multiplies each of those."""
    rest, prices = without_prices(row.body, own)
    factors = by_variable(prices)
    for variable in sorted(own.intersection(rest.linear)):
        factors.setdefault(variable, Sum()).add(Sum(rest.linear.pop(variable)))
    return rest, factors


def _literal(factor: Sum, statement: Statement) -> Literal | None:
    """If the factor is zero wherever some literal does not hold."""
    if len(factor.linear) != 1:
        return None
    ((binary, slope),) = factor.linear.items()
    if statement.is_binary(binary) and factor.constant in (0, -slope):
        return Literal(binary, int(factor.constant == 0))
    return None


def _when_on(factor: Sum) -> float:
    return factor.constant or sum(factor.linear.values())


def _can_rest(variable: int, statement: Statement) -> bool:
    low, high = statement.lower[variable], statement.upper[variable]
    return -NOMINAL_LIMIT < low <= 0 <= high < NOMINAL_LIMIT


def _as_limits(row: Row, own: set[int], statement: Statement) -> list[Row]:
    """For a row that holds one variable times a literal, and is met if that is false."""
    rest, factors = _factors(row, own)
    if len(factors) != 1 or rest.linear or rest.terms:
        return []
    ((variable, factor),) = factors.items()
    low, high = row.lower - rest.constant, row.upper - rest.constant
    if not ((on := _literal(factor, statement)) and low <= 0 <= high):
        return []
    if not _can_rest(variable, statement):
        return []
    return list(_limits(variable, scale((low, high), 1 / _when_on(factor)), on, statement))


def _limits(variable: int, ends: Interval, where: Literal, statement: Statement) -> Iterator[Row]:
    """Elsewhere they say no more than the variable's bounds."""
    bounds = statement.lower[variable], statement.upper[variable]
    for sign, end, bound in zip((-1.0, 1.0), ends, bounds, strict=True):
        if sign * end < sign * bound:
            excess = Sum(-bound, {variable: 1.0}).add(where.truth(), bound - end)
            yield Row(None, excess.times(sign), -math.inf, 0.0)
