"""Give a column to each subexpression that stands in the way of a proof.

Then every term is convex or concave in its own arguments, or is a product of two linear forms. A
column is tied to its definition only on the sides that something pushes it against.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ..curvature.directions import EITHER, linear_parts, sign_of
from ..curvature.inflections import by_inflections
from ..curvature.quadratics import completed, signed_squares
from ..curvature.rewrite import rewritten
from ..curvature.rules import prove, prove_one_form
from ..expressions.algebra import (
    Atom,
    Form,
    OutOfScope,
    Sum,
    connected,
    power,
    product,
    quadratic_factors,
)
from ..expressions.domains import guarded_arguments
from ..expressions.intervals import Interval, Ranges, value_at
from ..reading.statement import Auxiliary, Row, Statement

#: With this many variables or more, a quadratic's squares get columns as its products do, so that
#: cuts can relate them.
_FEWEST_VARIABLES_TO_RELATE = 4
#: Signed squares are used if at most this many of them are hard, and they spare this many
#: products each.
_MOST_HARD_SQUARES, _PRODUCTS_PER_SQUARE = 3, 3
_PERIODIC = ("sin", "cos", "tan")


class Product(NamedTuple):
    left: Form
    right: Form

    def as_sum(self) -> Sum:
        left, right = Sum(0.0, dict(self.left)), Sum(0.0, dict(self.right))
        return Sum.of(power(left, 2.0)) if left == right else product(left, right)


class Lifter:
    def __init__(self, statement: Statement, ranges: Ranges) -> None:
        self._statement, self._ranges = statement, ranges
        #: What each column stands for. None depends on a later one.
        self.meanings: dict[int, Sum | Product] = {}
        #: Bounds of columns that their meanings do not imply, and the domains of terms.
        self.rows: list[Row] = []
        #: Each nonlinear argument that must not be negative, with whether it must not be zero.
        self.domains: dict[Sum, bool] = {}
        #: (column, 1) if a higher value of it can pay, and (column, -1) if a lower one can.
        self.pushed: set[tuple[int, int]] = set()
        self._column_of: dict[Sum | Product, int] = {}

    def keep(self, variable: int, definition: Sum, bounds: Interval) -> None:
        """Let one of the user's variables be the column of its own definition."""
        self.meanings[variable] = self.provable(definition)
        low, high = self._ranges.of(definition)
        sides = (
            (bounds[0] if bounds[0] > low else -math.inf),
            (bounds[1] if bounds[1] < high else math.inf),
        )
        least, most = self._ranges.lower[variable], self._ranges.upper[variable]
        self.rows.append(
            Row(self._statement.variables[variable], Sum(0.0, {variable: 1.0}), *sides)
        )
        if max(low, least) <= min(high, most):
            self._ranges.restrict(((variable, 1.0),), (low, high))

    def provable(self, total: Sum, hard_sign: int = EITHER) -> Sum:
        """An equal sum, each of whose terms is convex or concave.

        `hard_sign` is the curvature, if only one, that makes the row a reverse convex one.
        """
        ranges = self._ranges
        total = rewritten(self._within_domains(total), ranges)
        if all(prove(atom, ranges) for atom in total.terms):
            return total
        result, rest = total.affine_part(), Sum(terms=dict(total.terms))
        result.add(self._quadratics(rest, hard_sign))
        by_forms: dict[tuple[Form, ...], Sum] = {}
        for atom, weight in rest.terms.items():
            by_forms.setdefault(tuple(Sum.of(atom).inner_forms()), Sum()).terms[atom] = weight
        for forms, group in by_forms.items():
            result.add(self._of_shared_forms(group, forms))
        return result

    def pushes(self, total: Sum, direction: int) -> Iterator[tuple[int, Sum, int]]:
        """Note that a higher (1) or lower (-1) `total` can pay. Yields each sum's column that is
        newly pushed, with its meaning and the way."""
        if not self.meanings:
            return
        pending = [(total, direction)]
        for outer, way in pending:
            for part, sign in linear_parts(outer, self._ranges, way):
                for column in sorted(part.linear.keys() & self.meanings.keys()):
                    own = sign if part.linear[column] > 0 else -sign
                    for each in {own} if own else (1, -1):
                        if (column, each) in self.pushed:
                            continue
                        self.pushed.add((column, each))
                        meaning = self.meanings[column]
                        if isinstance(meaning, Sum):
                            yield column, meaning, each
                            continue
                        for factor, other in (meaning, meaning[::-1]):
                            slope = sign_of(self._ranges.of_form(other))
                            pending.append((Sum(0.0, dict(factor)), each * slope))

    def _within_domains(self, total: Sum) -> Sum:
        """A nonlinear argument that could be negative gets a column that cannot."""
        result = total.affine_part()
        for atom, weight in total.terms.items():
            if atom.depth > 1:
                guarded = {
                    base: e < 0 for base, e in guarded_arguments(atom) if e % 1 and base.terms
                }
                args = [
                    self._nonnegative(a, guarded[a]) if a in guarded else self._within_domains(a)
                    for a in atom.args
                ]
                atom = Atom(atom.kind, tuple(args), atom.data)
            result.add(Sum.of(atom, weight))
        return result

    def _nonnegative(self, argument: Sum, strictly: bool) -> Sum:
        inner = self._within_domains(argument)
        if self._ranges.of(completed(rewritten(inner, self._ranges)))[0] >= 0:
            return inner
        self.domains[argument] = strictly
        column = self._column(self.provable(inner))
        self.rows.append(Row(None, Sum(0.0, {column: 1.0}), 0.0))
        self._ranges.upper[column] = max(0.0, self._ranges.upper[column])
        self._ranges.restrict(((column, 1.0),), (0.0, math.inf))
        return Sum(0.0, {column: 1.0})

    def _quadratics(self, terms: Sum, hard_sign: int) -> Sum:
        """Take the indefinite quadratics out of `terms`."""
        atoms, result = list(filter(quadratic_factors, terms.terms)), Sum()
        for positions in connected(Sum.of(atom).inner_variables() for atom in atoms):
            group = Sum(terms={atoms[i]: terms.terms[atoms[i]] for i in positions})
            products = [atom for atom in group.terms if len(atom.args) > 1]
            if not products:
                continue
            if len(products) > _PRODUCTS_PER_SQUARE and (squares := signed_squares(group)):
                hard = sum(weight * hard_sign >= 0 for weight in squares.terms.values())
                spared = len(products) >= _PRODUCTS_PER_SQUARE * len(squares.terms)
                low_rank = 2 * len(squares.terms) <= len(group.inner_variables())
                if spared and (hard <= _MOST_HARD_SQUARES or low_rank):
                    result.add(squares)
                    terms.terms = {a: w for a, w in terms.terms.items() if a not in group.terms}
                    continue
            related = len(group.inner_variables()) >= _FEWEST_VARIABLES_TO_RELATE
            for atom in group.terms if related else products:
                left, right = atom.args[0], atom.args[-1]
                result.add(self._times(left, right, related), terms.terms.pop(atom))
        return result

    def _of_shared_forms(self, group: Sum, forms: tuple[Form, ...]) -> Sum:
        """Terms of one form are best taken together. Failing that, each goes its own way."""
        if all(prove(atom, self._ranges) for atom in group.terms):
            return group
        if len(forms) == 1 and (whole := self._of_one_form(group, forms[0])) is not None:
            return whole
        result = Sum()
        for atom, weight in group.terms.items():
            alone = len(group.terms) == 1
            part = self._lifted(atom) if alone else self._of_shared_forms(Sum.of(atom), forms)
            result.add(part, weight)
        return result

    def _of_one_form(self, group: Sum, form: Form) -> Sum | None:
        if proof := prove_one_form(group, self._ranges):
            return Sum.of(Atom("convex" if proof.sign > 0 else "concave", (group,)))
        span = self._ranges.of_form(form)
        periodic = [atom for atom in group.atoms() if atom.kind in _PERIODIC]
        if periodic and math.isinf(span[1] - span[0]):
            raise needs_range(form, self._statement, self._ranges, periodic[0])
        return by_inflections(group, form, span)

    def _lifted(self, atom: Atom) -> Sum:
        if len(atom.factors) > 1:
            factors = [
                self._affine(base if exponent == 1 else Sum.of(power(base, exponent)))
                for base, exponent in atom.factors
            ]
            result = factors[0]
            for factor in factors[1:]:
                result = self._times(self._affine(result), factor)
            return result
        if atom.depth == 1 or atom.kind == "external":
            raise _unproved(atom)
        if any(not prove(inner, self._ranges) for arg in atom.args for inner in arg.terms):
            args = tuple(map(self.provable, atom.args))  # that may be enough for a composition
            if prove(simpler := Atom(atom.kind, args, atom.data), self._ranges):
                return Sum.of(simpler)
        return self.provable(
            Sum.of(Atom(atom.kind, tuple(map(self._affine, atom.args)), atom.data))
        )

    def _affine(self, total: Sum) -> Sum:
        """`total`, by way of a column if it is not linear."""
        if not total.terms:
            return total
        span, total = self._ranges.of(total), self.provable(total)
        if not total.terms:
            return total
        lone = total.lone_atom()
        if lone is None:
            return Sum(0.0, {self._column(total, span): 1.0})
        return Sum(total.constant, {self._column(Sum.of(lone[0])): lone[1]})

    def _times(self, left: Sum, right: Sum, square_as_product: bool = False) -> Sum:
        if left.is_constant or right.is_constant:
            return product(left, right)
        (first, a), (second, b) = left.form(), right.form()
        result = Sum(0.0, right.linear).times(left.constant).add(left, right.constant)
        if first == second and not square_as_product:
            return result.add(Sum.of(power(Sum(0.0, dict(first)), 2.0), a * b))
        return result.add(Sum(0.0, {self._column(Product(*sorted((first, second)))): a * b}))

    def _column(self, meaning: Sum | Product, within: Interval = (-math.inf, math.inf)) -> int:
        if meaning not in self._column_of:
            total = meaning.as_sum() if isinstance(meaning, Product) else meaning
            low, high = self._ranges.of(total)
            low, high = max(low, within[0]), min(high, within[1])
            column = Auxiliary(f"({self._statement.text(total)})", partial(value_at, total))
            self._ranges.add_variable((min(low, high), high))
            self._column_of[meaning] = self._statement.add_variable(column, min(low, high), high)
            self.meanings[self._column_of[meaning]] = meaning
        return self._column_of[meaning]


def needs_range(form: Form, statement: Statement, ranges: Ranges, term: Atom) -> OutOfScope:
    unbounded = [v for v, _ in form if math.isinf(ranges.upper[v] - ranges.lower[v])]
    return OutOfScope(
        "{} needs a finite range, and none can be derived",
        f"Give {statement.names(unbounded)} finite bounds.",
        term,
    )


def _unproved(atom: Atom) -> OutOfScope:
    if atom.kind == "external":
        return OutOfScope(
            "nothing can be proved about the external function in {}",
            "If you know its curvature, set the option assume_convex.",
            atom,
        )
    return OutOfScope(
        "{} has a pole, or too many inflections, on the range of its argument",
        "Tighten the bounds of its variables, or vouch for it with the option assume_convex.",
        atom,
    )
