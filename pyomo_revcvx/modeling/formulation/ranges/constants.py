"""A row in which some variables have known values, as it would be read if they were fixed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ....numerics.tolerances import (
    EASED_SHARES,
    FEW_DIGITS,
    FIXED_NOISE,
    INFINITE,
    is_noise,
    row_size,
)
from ...expressions.algebra import Atom, Sum, power, product_of, quadratic_factors
from ...expressions.domains import value_with
from ...reading.statement import Row, Statement


class _Undefined(Exception):
    pass


def with_constants(row: Row, values: Mapping[int, float], statement: Statement) -> Row | None:
    """None if the row is sure to hold. Where a term would be undefined, the variables stay, so
    that its domain rules the values out. An objective has no sides, and always stays."""
    has_sides = row.lower > -math.inf or row.upper < math.inf
    if row.condition and row.condition.variable in values:
        if values[row.condition.variable] != row.condition.value:
            return None
        row = replace(row, condition=None)
    moved = sum(each.amount * abs(each.holds_at) for each in row.releases if each.amount < INFINITE)
    if row.releases:
        row = _released(row, statement)
        if row.lower == -math.inf and row.upper == math.inf:
            return None
    written = row.body
    if values and not values.keys().isdisjoint(written.variables()):
        try:
            row = _substituted(row, values, statement)
        except _Undefined:
            return row
    if not (has_sides and row.body.is_constant):
        return row
    level = row.body.constant
    bound = row.lower if level < row.lower else row.upper
    coefficient = max(map(abs, [*written.linear.values(), *written.terms.values(), row.fixed_size]))
    allowed = EASED_SHARES[0] * statement.tolerance * row_size(bound, coefficient, row.whole_part)
    # Integers bring no tolerance, but their sums round. A big M must not make much of that.
    allowed += min(FEW_DIGITS * (moved + abs(row.whole_part)), FIXED_NOISE)
    if row.lower - allowed <= level <= row.upper + allowed:
        return None
    return _what_must_give(row, abs(level - bound) - allowed, statement)


def _what_must_give(row: Row, miss: float, statement: Statement) -> Row:
    """For a row without variables that misses. No scaling can take the new row's miss for noise."""
    if not row.releases:
        truth = row.condition.truth() if row.condition else Sum(1.0)
        return Row(row.component, truth, upper=0.0)
    (variable, holds_at, amount), *others = row.releases
    if others or holds_at not in (statement.lower[variable], statement.upper[variable]):
        return row
    away = 1.0 if holds_at == statement.lower[variable] else -1.0
    steps = Sum(-away * holds_at, {variable: away})
    return Row(row.component, steps, max(1.0, math.ceil(miss / amount)), condition=row.condition)


def _released(row: Row, statement: Statement) -> Row:
    """Ease the row by what its integers release in any case, and keep the open releases."""
    room, releases = 0.0, []
    for release in row.releases:
        low, high = statement.lower[release.variable], statement.upper[release.variable]
        nearest = min(max(release.holds_at, low), high)
        if nearest != release.holds_at:
            room += release.amount * abs(nearest - release.holds_at)
        if low < high:
            releases.append(release._replace(holds_at=nearest))
    room = room if room < INFINITE else math.inf
    return replace(row, lower=row.lower - room, upper=row.upper + room, releases=tuple(releases))


def _substituted(row: Row, values: Mapping[int, float], statement: Statement) -> Row:
    body, whole, size = _folded(row.body, values), row.whole_part, row.fixed_size
    for variable, coefficient in row.body.linear.items():
        if variable in values and statement.integer[variable]:
            whole += coefficient * values[variable]
        elif variable in values:
            size += abs(coefficient) * max(1.0, abs(values[variable]))
    for side in (row.lower, row.upper):
        if abs(side - body.constant) <= FIXED_NOISE * size:
            body.constant = side
    return replace(row, body=body, whole_part=whole, fixed_size=size)


def _folded(total: Sum, values: Mapping[int, float]) -> Sum:
    known = [c * values[variable] for variable, c in total.linear.items() if variable in values]
    free = {variable: c for variable, c in total.linear.items() if variable not in values}
    result = Sum(math.fsum([total.constant, *known]), free)
    for atom, weight in total.terms.items():
        untouched = values.keys().isdisjoint(Sum.of(atom).inner_variables())
        result.add(Sum.of(atom) if untouched else _folded_atom(atom, values), weight)
    return result


def _folded_atom(atom: Atom, values: Mapping[int, float]) -> Sum:
    if atom.kind == "if" and (condition := _folded(atom.args[0], values)).is_constant:
        return _folded(atom.args[1 if condition.constant else 2], values)
    if quadratic_factors(atom) and any(_cancels(factor, values) for factor in atom.args):
        return Sum()
    folded = Atom(atom.kind, tuple(_folded(arg, values) for arg in atom.args), atom.data)
    if all(arg.is_constant for arg in folded.args):
        return Sum(_value(folded))
    if atom.kind != "product":
        return Sum.of(folded)
    return product_of(
        [(Sum(_value(power(b, e))), 1.0) if b.is_constant else (b, e) for b, e in folded.factors]
    )


def _cancels(factor: Sum, values: Mapping[int, float]) -> bool:
    """Rounding in `price - 61` must not leave `(price - 61) * slack <= 0` a row on the slack."""
    if not factor.linear.keys() <= values.keys():
        return False
    addends = [factor.constant, *(c * values[variable] for variable, c in factor.linear.items())]
    return bool(is_noise(math.fsum(addends), max(map(abs, addends))))


def _value(atom: Atom) -> float:
    if not math.isfinite(value := value_with(atom, {})):
        raise _Undefined
    return value
