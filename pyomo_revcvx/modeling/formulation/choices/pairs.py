"""Pairs of rows of which one holds: find them in products, and bound the row that does not.

A ReLU is such a pair, `after <= before` or `after <= 0`. Nothing else bounds `after`, so without
these bounds the relaxation of a network has none.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....numerics.tolerances import FEW_DIGITS, NOMINAL_LIMIT
from ....runtime.meter import Meter
from ...expressions.algebra import Form, Sum, quadratic_factors
from ...expressions.intervals import EVERYTHING, Interval, scale
from ...reading.choices.sets import either
from ...reading.linear import as_rows, propagated, unswitched
from ...reading.statement import Literal, Row, Statement

#: A pair is compared in so many ways at most, so that the work is linear in the model's size.
_MOST_EQUALITIES, _MOST_RATIOS = 2, 3
#: Each pass over the model reaches one layer of pairs further.
_MOST_PASSES = 50


def restate_products(statement: Statement, meter: Meter) -> None:
    """`a*b == 0` says that `a` or `b` is zero. With `a >= 0`, `a*b <= 0` says that `a <= 0` or
    `b <= 0`. A sum of products that cannot be negative is at most zero only if each is."""
    if statement.followers:
        return
    signs, rows = _Signs(statement), []
    for row in statement.leader.rows:
        if not (pairs := _pairs_in(row, statement, signs)):
            rows.append(row)
            continue
        meter.check()
        rows += [side for one, other in pairs for side in either(one, other, statement)]
        statement.choices.append((row.component, "complementarity, as a choice of a factor"))
    statement.leader.rows = rows


def _pairs_in(row: Row, statement: Statement, signs: _Signs) -> list[tuple[Row, Row]]:
    body = row.body
    if not body.terms or body.linear or row.releases or row.condition:
        return []
    is_equality = row.lower == row.upper == body.constant
    if not (is_equality or (body.constant in (row.lower, row.upper) and len(row.sides()) == 1)):
        return []
    products = []
    for atom, weight in body.terms.items():
        factors = quadratic_factors(atom)
        if not (weight and factors and _are_apart(*factors, statement)):
            return []
        products.append((weight, *factors))
    # Each product's sign if that is known, and else 0.
    known = {math.copysign(1, weight) * signs.of(a) * signs.of(b) for weight, a, b in products}
    forbidden = {1, -1} if is_equality else {1} if body.constant == row.upper else {-1}

    def at_most_zero(factor: Sum, sign: float) -> Row:
        return Row(row.component, factor.times(sign), upper=0.0)

    if len(known) == 1 and known <= forbidden:
        return [
            (at_most_zero(a, signs.of(a)), at_most_zero(b, signs.of(b))) for _, a, b in products
        ]
    if len(products) > 1 or known != {0}:
        return []
    ((weight, a, b),) = products
    if is_equality:
        return [(Row(row.component, a, 0.0, 0.0), Row(row.component, b, 0.0, 0.0))]
    a, b = (a, b) if signs.of(a) else (b, a)
    sign, way = signs.of(a), forbidden.pop() * math.copysign(1, weight)
    return [(at_most_zero(a, sign), at_most_zero(b, sign * way))] if sign else []


def _are_apart(a: Sum, b: Sum, statement: Statement) -> bool:
    """A function of one form has a curvature, and a product with integers has an exact form."""
    if not (a.linear and b.linear) or a.form()[0] == b.form()[0]:
        return False
    return not any(all(statement.integer[v] for v in factor.linear) for factor in (a, b))


class _Signs:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement

    def of(self, factor: Sum) -> int:
        """1 if the bounds or one row keep it from being negative, -1 from being positive, or 0."""
        form, multiple = factor.form()
        low, high = scale(self._by_rows.get(form, EVERYTHING), multiple)
        box = self._statement.lower, self._statement.upper
        if low + factor.constant >= 0 or _most(factor.times(-1.0), *box) <= 0:
            return 1
        return -int(high + factor.constant <= 0 or _most(factor, *box) <= 0)

    @cached_property
    def _by_rows(self) -> dict[Form, Interval]:
        found: dict[Form, Interval] = {}
        for row in (row for row in self._statement.leader.rows if row.is_plain):
            (form, multiple), constant = row.body.form(), row.body.constant
            low, high = scale((row.lower - constant, row.upper - constant), 1 / multiple)
            least, most = found.get(form, EVERYTHING)
            found[form] = max(low, least), min(high, most)
        return found


def cap_pairs(statement: Statement, meter: Meter) -> None:
    """While `a <= 0` is released, its partner `b <= 0` holds. So for any `t >= 0`, `a` is at most
    the most that `a - t*b` can be, and that is its big M. A `t` that cancels a variable is best."""
    rows = statement.leader.rows
    held: dict[Literal, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        if len(row.releases) == 1 and not (row.body.terms or row.condition):
            ((variable, holds_at, amount),) = row.releases
            if amount == math.inf and statement.is_binary(variable):
                held[Literal(variable, int(holds_at))].append(index)
    partners = {i: held.get(literal.negated()) for literal, own in held.items() for i in own}
    if not any(partners.values()):
        return
    equalities, ceilings = _equalities_by_variable(rows), {}
    for index, others in partners.items():
        meter.check()
        ceilings[index] = [
            ceiling
            for other in others or ()
            for a in _spellings(rows[index], equalities)
            for b in _spellings(rows[other], equalities)
            for ceiling in _cancelling(a, b)
        ]
    box, integer = np.array([statement.lower, statement.upper]), np.array(statement.integer, bool)
    for _ in range(_MOST_PASSES if any(ceilings.values()) else 0):
        meter.check()
        box = np.array(propagated(as_rows(unswitched(rows, statement)), box[0], box[1], integer))
        lower, upper = box.tolist()
        caps = {
            index: min((_most(ceiling, lower, upper) for ceiling in own), default=math.inf)
            for index, own in ceilings.items()
        }
        if not (capped := [index for index, cap in caps.items() if cap < NOMINAL_LIMIT]):
            return
        for index in capped:
            release = rows[index].releases[0]._replace(amount=caps[index])
            rows[index] = replace(rows[index], releases=(release,) if caps[index] > 0 else ())
            del ceilings[index]


def _equalities_by_variable(rows: list[Row]) -> dict[int, list[Row]]:
    """The shortest first."""
    found: dict[int, list[Row]] = defaultdict(list)
    equalities = [row for row in rows if row.lower == row.upper and row.is_plain]
    for row in sorted(equalities, key=lambda row: len(row.body.linear)):
        for variable in row.body.linear:
            found[variable].append(row)
    return found


def _spellings(row: Row, equalities: dict[int, list[Row]]) -> Iterator[Sum]:
    """By how much a one-sided row is missed. Pyomo's transformations give that a variable."""
    sign, side = (1.0, row.upper) if row.upper < math.inf else (-1.0, row.lower)
    yield (miss := Sum(-sign * side).add(row.body, sign))
    if len(miss.linear) == 1:
        ((variable, coefficient),) = miss.linear.items()
        for equality in equalities[variable][:_MOST_EQUALITIES]:
            zero = Sum(-equality.upper).add(equality.body)
            yield miss.times(1.0).add(zero, -coefficient / zero.linear[variable])


def _cancelling(a: Sum, b: Sum) -> list[Sum]:
    ratios = dict.fromkeys(c / b.linear[v] for v, c in a.linear.items() if v in b.linear)
    return [a.times(1.0).add(b, -t) for t in [t for t in ratios if t > 0][:_MOST_RATIOS]]


def _most(total: Sum, lower: list[float], upper: list[float]) -> float:
    """With a margin, where the addends are so large that their rounding could matter."""
    addends = [c * (upper[v] if c > 0 else lower[v]) for v, c in total.linear.items() if c]
    size = max(map(abs, [total.constant, *addends]))
    if size == math.inf:
        return math.inf
    return math.fsum([total.constant, *addends]) + FEW_DIGITS * size * (size >= NOMINAL_LIMIT)
