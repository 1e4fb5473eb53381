"""Find the pairs of affine functions of which one is zero at every feasible point."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ....numerics.tolerances import ROUNDING, VISIBLE
from ...expressions.algebra import Sum, quadratic_factors
from ...expressions.intervals import Ranges, value_at
from ...reading.statement import Auxiliary, Literal, Row, Statement
from .signs import Signs

#: A binary that switches more rows than this is a decision, and no half of a condition.
_MOST_SWITCHED = 4


class _Held(NamedTuple):
    """`level <= 0` where `literal` holds, by `row`."""

    level: Sum
    literal: Literal
    row: Row


class Pairs:
    """They may be written as a choice between two rows, with a big M or without, or as products.

    Nothing changes until `restate` is called. The variables that it adds are numbered already.
    """

    def __init__(self, rows: list[Row], statement: Statement, ranges: Ranges) -> None:
        self._rows, self._statement, self._ranges = rows, statement, ranges
        self.products: list[tuple[Sum, Sum]] = []
        #: Functions that are zero at every feasible point, beside the model's own equalities.
        self.zeros: list[Sum] = []
        #: The rows that `restate` replaces, and what it adds.
        self.replaced: set[Row] = set()
        self._new_rows: list[Row] = []
        self._new_variables: list[tuple[Auxiliary, float, bool]] = []
        choices = list(self._choices()) if any(statement.integer) else []
        as_products = [row for row in rows if _may_be_a_product_of_a_pair(row)]
        if not (choices or as_products):
            return
        self._signs = Signs(rows, statement, ranges)
        for row in as_products:
            choices += self._as_choices(row)
        self._pair_up(choices)
        for row in rows if self.products else ():
            if row.lower < row.upper and not (row.body.terms or row.releases):
                self.zeros += filter(self._signs.is_nonnegative, _levels(row))

    def restate(self) -> list[Row]:
        """The rows, in which each pair is now a choice."""
        for variable, upper, integer in self._new_variables:
            self._statement.add_variable(variable, 0.0, upper, integer)
            self._ranges.add_variable((0.0, upper))
        return [row for row in self._rows + self._new_rows if row not in self.replaced]

    def _variable(self, variable: Auxiliary, upper: float, integer: bool = False) -> int:
        self._new_variables.append((variable, upper, integer))
        return len(self._statement.variables) + len(self._new_variables) - 1

    def _choices(self) -> Iterator[tuple[_Held, _Held]]:
        """Rows of which one must hold: for a binary's two values, or for two binaries at 0."""
        is_binary, held = self._statement.is_binary, defaultdict[Literal, list[_Held]](list)
        either: dict[tuple[Literal, Literal], None] = {}
        for row in self._rows:
            binaries = list(filter(is_binary, row.body.linear))
            if row.body.terms or len(row.releases) > 1:
                continue
            if row.releases and is_binary(row.releases[0].variable):
                literal = Literal(row.releases[0].variable, round(row.releases[0].holds_at))
                held[literal] += [_Held(level, literal, row) for level in _levels(row)]
            elif not row.releases and len(binaries) == 1 < len(row.body.linear):
                for level in _levels(row):
                    literal = Literal(binaries[0], int((c := level.linear.pop(binaries[0])) > 0))
                    level.constant += c * literal.value
                    held[literal].append(_Held(level, literal, row))
            elif not row.releases and len(binaries) == 2 and _at_most_one(binaries) in _levels(row):
                either[Literal(binaries[0], 0), Literal(binaries[1], 0)] = None
        either |= {(literal, literal.negated()): None for literal in held if literal.value}
        for one, other in either:
            if max(len(held[one]), len(held[other])) <= _MOST_SWITCHED:
                yield from itertools.product(held[one], held[other])

    def _as_choices(self, row: Row) -> list[tuple[_Held, _Held]]:
        """With `a >= 0`, `a * b <= 0` says that `a <= 0` or `b <= 0`. So does a sum of products
        whose factors are all at least 0, beside a rest that is too."""
        for level in _levels(row):
            products, rest = _factored(level)
            if not (products and self._signs.is_nonnegative(rest)):
                continue
            factors = [self._oriented(*each) for each in products]
            found = [each for each in factors if each is not None]
            is_plain = len(factors) == 1 and row.lower != row.upper
            signed = is_plain or all(self._signs.is_nonnegative(second) for _, second in found)
            if signed and len(found) == len(factors) and row.component is not None:
                self.replaced.add(row)
                if rest.linear or rest.constant:
                    self._new_rows.append(Row(None, rest, upper=0.0))
                return [self._choice(row, *each) for each in found]
        return []

    def _oriented(self, left: Sum, right: Sum) -> tuple[Sum, Sum] | None:
        """The same product, with a first factor that is at least 0, and if possible a second."""
        ways = [(left, right), (left.times(-1.0), right.times(-1.0))]
        ways = [
            way for way in ways + [way[::-1] for way in ways] if self._signs.is_nonnegative(way[0])
        ]
        return max(ways, key=lambda way: self._signs.is_nonnegative(way[1]), default=None)

    def _choice(self, row: Row, first: Sum, second: Sum) -> tuple[_Held, _Held]:
        which = Auxiliary(f"{row.component.name}.side", partial(_is_smaller, first, second))
        literal = Literal(self._variable(which, 1.0, integer=True))
        one, other = (
            _Held(level, at, Row(None, level, upper=0.0, releases=(at.release(),)))
            for level, at in ((first, literal), (second, literal.negated()))
        )
        self._new_rows += [one.row, other.row]
        return one, other

    def _pair_up(self, choices: list[tuple[_Held, _Held]]) -> None:
        unsigned: dict[Sum, tuple[Sum, _Held]] = {}
        for one, other in choices:
            if not self._signs.is_nonnegative(one.level):
                one, other = other, one
            if not self._signs.is_nonnegative(one.level):
                continue
            if self._signs.is_nonnegative(other.level):
                self._add(one.level, other.level)
            elif partner := unsigned.pop(other.level.times(-1.0), None):
                self._split((one.level, other), partner)
            else:
                unsigned[other.level] = one.level, other

    def _split(self, *halves: tuple[Sum, _Held]) -> None:
        """A function may be positive only at one bound, and negative only at another. Its positive
        and its negative part are then the multipliers of those bounds."""
        function = halves[0][1].level.times(-1.0)
        for sign, (slack, held) in zip((1.0, -1.0), halves, strict=True):
            name = f"max(0, {self._statement.text(held.level)})"
            index = self._variable(Auxiliary(name, partial(_positive_part, held.level)), math.inf)
            part = Sum(0.0, {index: 1.0})
            function.add(part, sign)
            self._new_rows.append(Row(None, part, upper=0.0, releases=(held.literal.release(),)))
            has_no_m = [release.amount for release in held.row.releases] == [math.inf]
            if has_no_m and len(held.row.sides()) == 1:
                self.replaced.add(held.row)
            self.products.append((slack, part))
            self._note_if_slack(slack, part)
        self.zeros.append(function)
        self._new_rows.append(Row(None, function, 0.0, 0.0))

    def _add(self, first: Sum, second: Sum) -> None:
        self.products.append((first, second))
        self._note_if_slack(first, second)
        self._note_if_slack(second, first)

    def _note_if_slack(self, slack: Sum, multiplier: Sum) -> None:
        """That keeps a nominal limit out of the identity, where it would be a coefficient."""
        if self._signs.is_positive(slack):
            self.zeros.append(multiplier)
            self._new_rows.append(Row(None, multiplier, upper=0.0))


def _levels(row: Row) -> list[Sum]:
    """For each side, what the row keeps at or below 0."""
    ends = (1.0, row.upper), (-1.0, row.lower)
    return [Sum(-sign * end).add(row.body, sign) for sign, end in ends if math.isfinite(end)]


def _at_most_one(binaries: list[int]) -> Sum:
    return Sum(-1.0, dict.fromkeys(binaries, 1.0))


def _may_be_a_product_of_a_pair(row: Row) -> bool:
    if row.releases or not (row.body.terms and all(map(quadratic_factors, row.body.terms))):
        return False
    has_one_end = row.lower == row.upper or math.isinf(row.upper - row.lower)
    return has_one_end and any(_factored(level)[0] for level in _levels(row))


def _factored(level: Sum) -> tuple[list[tuple[Sum, Sum]], Sum]:
    """As products that may be those of pairs, and a rest. `a*b - 5*a` is `a * (b - 5)`."""
    products = [(atom.args[0].times(weight), atom.args[-1]) for atom, weight in level.terms.items()]
    if any(len(atom.args) == 1 for atom in level.terms):
        return [], level
    if len(products) > 1 or not (level.linear or level.constant):
        return products, level.affine_part()
    if level.linear:
        for common, other in (products[0], products[0][::-1]):
            if common.linear and common.form()[0] == level.form()[0]:
                shift = level.form()[1] / common.form()[1]
                if math.isclose(shift * common.constant, level.constant, rel_tol=ROUNDING):
                    return [(common, Sum(shift).add(other))], Sum()
    return [], level


def _is_smaller(first: Sum, second: Sum, values: list[float]) -> float:
    return float(value_at(first, values) <= max(value_at(second, values), VISIBLE))


def _positive_part(level: Sum, values: list[float]) -> float:
    return max(0.0, value_at(level, values))
