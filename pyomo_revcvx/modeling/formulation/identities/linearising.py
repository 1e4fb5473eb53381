"""Write price times quantity without a product (Ruiz and Conejo 2009), in whatever spelling.

A product of a complementary pair is zero, and so is an equality times anything. If some products
in a row differ from a combination of those by a linear function only, they equal it at every
feasible point. Elimination finds the combination. Quadratic costs leave squares in it.
"""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from dataclasses import replace

from ....runtime.meter import Meter
from ...expressions.algebra import Atom, Sum, connected, power, quadratic_factors
from ...expressions.intervals import Ranges
from ...reading.statement import Row, Statement
from .echelon import Echelon, Effort, Tally, TooDense
from .pairs import Pairs

#: By two variables in order, their product's weight.
Quadratic = dict[tuple[int, int], float]
#: In the place of a variable: the number 1, and a mark that the other is left squared.
_ONE, _SQUARED = -1, -2


def linearised(
    objective: Row, rows: list[Row], statement: Statement, ranges: Ranges, meter: Meter
) -> tuple[Row, list[Row], list[Row]]:
    """The objective and the rows; and those that lost a product, as they were."""
    targets = [row for row in (objective, *rows) if _products(row)]
    if not targets:
        return objective, rows, []
    pairs, restated = Pairs(rows, statement, ranges), {}
    targets = [row for row in targets if row not in pairs.replaced]
    if targets and pairs.products:
        with contextlib.suppress(TooDense):
            restated = _Identities(targets, rows, pairs, Effort(meter)).restated()
    if not restated:
        return objective, rows, []
    rows = [restated.get(row, row) for row in pairs.restate()]
    return restated.get(objective, objective), rows, list(restated)


def _products(row: Row) -> list[Atom]:
    """Of two affine functions, unless they are a square or close to one."""
    return [
        atom
        for atom, weight in row.body.terms.items()
        if weight and quadratic_factors(atom)
        if atom.args[0].linear.keys() != atom.args[-1].linear.keys()
    ]


class _Identities:
    def __init__(self, targets: list[Row], rows: list[Row], pairs: Pairs, effort: Effort) -> None:
        self._targets, self._effort = targets, effort
        factors = [side for pair in pairs.products for side in pair]
        factors += [side for row in targets for atom in _products(row) for side in atom.args]
        self._multiplied = {variable for factor in factors for variable in factor.linear}
        zeros = pairs.zeros + [
            Sum(-row.lower).add(row.body)
            for row in rows
            if row.lower == row.upper and not (row.body.terms or row.releases)
        ]
        # Pivots that few rows hold keep the vectors short.
        uses = Counter(variable for zero in zeros for variable in zero.linear)
        self._equalities = Echelon[int](effort, lambda variable: variable != _ONE)
        for zero in sorted(zeros, key=lambda zero: len(zero.linear)):
            self._equalities.add(_vector(zero), lambda v: (v in self._multiplied, uses[v]))
        products = [self._product(*pair) for pair in pairs.products]
        self._uses = Counter(key for product in products for key in product)
        self._zeros = Echelon[tuple[int, int]](effort, _is_product)
        for product in sorted(products, key=len):
            self._zeros.add(product, self._uses.__getitem__)

    def _product(self, left: Sum, right: Sum) -> Quadratic:
        """In the variables that the equalities leave free."""
        first, second = (self._equalities.reduced(_vector(side)) for side in (left, right))
        self._effort.spend(len(first) * len(second))
        product = Tally[tuple[int, int]]()
        for i, factor in first.items():
            product.add({(i, j) if i < j else (j, i): c for j, c in second.items()}, factor)
        return product.entries

    def restated(self) -> dict[Row, Row]:
        """Products that leave the same terms over can only be linear together."""
        groups: list[tuple[Row, list[Atom], Quadratic]] = []
        for row in self._targets:
            atoms = _products(row)
            rests = [self._zeros.reduced(self._product(*atom.args)) for atom in atoms]
            numbers: dict[tuple[int, int], int] = {}
            for members in connected(
                [numbers.setdefault(key, len(numbers)) for key in filter(_is_product, rest)]
                for rest in rests
            ):
                total = Tally[tuple[int, int]]()
                for member in members:
                    total.add(rests[member], row.body.terms[atoms[member]])
                groups.append((row, [atoms[member] for member in members], total.entries))
        if any(_is_product(key) for _, _, rest in groups for key in rest):
            self._allow_squares()
        bodies: dict[Row, Sum] = {}
        for row, atoms, rest in groups:
            if (equal := _as_sum(self._zeros.reduced(rest))) is not None:
                body = bodies[row] = bodies.get(row) or row.body.times(1.0)
                for atom in atoms:
                    del body.terms[atom]
                body.add(equal)
        return {row: replace(row, body=body) for row, body in bodies.items()}

    def _allow_squares(self) -> None:
        """Each square less its mark counts as zero, so that reducing puts the mark in its place."""
        lone = {variable: Sum(0.0, {variable: 1.0}) for variable in sorted(self._multiplied)}
        squares = [self._product(x, x) | {(_SQUARED, v): -1.0} for v, x in lone.items()]
        for square in sorted(squares, key=len):
            self._zeros.add(square, self._uses.__getitem__)


def _vector(affine: Sum) -> dict[int, float]:
    return {_ONE: affine.constant, **affine.linear}


def _is_product(key: tuple[int, int]) -> bool:
    return key[0] >= 0


def _as_sum(rest: Quadratic) -> Sum | None:
    """None if a product is left, or squares of both signs: any product is a difference of two."""
    signs = {math.copysign(1.0, weight) for (kind, _), weight in rest.items() if kind == _SQUARED}
    if len(signs) > 1 or any(map(_is_product, rest)):
        return None
    total = Sum()
    for (kind, variable), weight in rest.items():
        if kind == _SQUARED:
            total.terms[power(Sum(0.0, {variable: 1.0}), 2.0)] = weight
        elif variable == _ONE:
            total.constant = weight
        else:
            total.linear[variable] = weight
    return total
