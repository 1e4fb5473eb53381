"""Group sums for NumPy: terms by their shapes, and lifted columns by what they depend on."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...functions.secants import MOST_CORNER_ARGUMENTS
from ...functions.terms import TermGroup, Terms
from ...numerics.arrays import Floats, Rows
from ...problem.lifted import Products, Stage
from ...runtime.meter import Meter
from ..curvature.directions import rises_with
from ..curvature.rules import curvature
from ..expressions.algebra import Form, Sum
from ..expressions.compiler import Compiled, compile_term
from ..expressions.intervals import Ranges
from .lifting import Lifter, Product


@dataclass
class Grouper:
    ranges: Ranges
    column_of: Callable[[Form], int]
    unit: Floats
    #: The columns' bounds, in their units.
    box: tuple[Floats, Floats]
    meter: Meter

    def terms(self, owned: list[tuple[Sum, int, float]]) -> Terms:
        """Group (term, owner, factor) triples by shape."""
        by_shape: dict[tuple[Any, ...], list[tuple[Compiled, int]]] = {}
        for term, owner, factor in owned:
            self.meter.check()
            scaled = Sum(terms={atom: weight * factor for atom, weight in term.terms.items()})
            compiled = compile_term(scaled, lambda form: self.unit[self.column_of(form)])
            everywhere = len(compiled.forms) > 1 and self._convex_everywhere(term)
            square = len(term.terms) == 1 and all(
                a.depth == 1 and a.data == (2.0,) for a in term.terms
            )
            many = len(compiled.forms) > MOST_CORNER_ARGUMENTS
            rising = rises_with(term, list(compiled.forms), self.ranges) if many else None
            key = compiled.source, tuple(compiled.callbacks), everywhere, square, rising
            by_shape.setdefault(key, []).append((compiled, owner))
        groups, (lower, upper) = [], self.box
        for (source, callbacks, everywhere, square, rising), members in by_shape.items():
            columns = np.array(
                [[self.column_of(form) for form in c.forms] for c, _ in members]
            ).T.copy()
            parameters = tuple(np.array([c.parameters for c, _ in members]).T.copy())
            owners = np.array([owner for _, owner in members])
            room = np.inf if everywhere else 0.0
            group = TermGroup(
                source=source,
                columns=columns,
                parameters=parameters,
                owner=owners,
                lower=lower[columns] - room,
                upper=upper[columns] + room,
                callbacks=callbacks,
                square=square,
                rising=None if rising is None else np.array([rising] * len(members)).T,
            )
            groups.append(group)
        return Terms(groups)

    @cached_property
    def _anywhere(self) -> Ranges:
        return Ranges([-math.inf] * len(self.unit), [math.inf] * len(self.unit))

    def _convex_everywhere(self, term: Sum) -> bool:
        """And defined everywhere: no root or logarithm has an argument that can be negative."""
        anywhere = self._anywhere
        guarded = []
        for atom in term.atoms():
            if atom.kind in ("log", "xlogx"):
                guarded.append(atom.args[0])
            guarded += [base for base, exponent in atom.factors if exponent % 1 or exponent < 0]
        return all(anywhere.of(base)[0] >= 0 for base in guarded) and curvature(term, anywhere) == 1


def laid_out(
    lifted: Lifter,
    form_columns: dict[Form, int],
    unit: Floats,
    compiled: Callable[[list[tuple[Sum, int, float]]], Terms],
) -> tuple[Products, tuple[Stage, ...]]:
    """`compiled` turns (term, owner, factor) triples into scaled terms."""
    meanings = lifted.meanings
    depths: dict[int, int] = defaultdict(int)
    sums: dict[int, dict[int, Sum]] = defaultdict(dict)

    def column_of(form: Form) -> int:
        if len(form) == 1:
            return form[0][0]
        column = form_columns[form]
        if not depths[column]:
            depths[column] = 1 + max(depths[variable] for variable, _ in form)
            sums[depths[column]][column] = Sum(0.0, dict(form))
        return column

    triples = []
    for column, meaning in meanings.items():
        if isinstance(meaning, Product):
            inputs = [column_of(meaning.left), column_of(meaning.right)]
            triples.append((column, *inputs))
        else:
            inputs = [*meaning.linear, *map(column_of, meaning.inner_forms())]
        depths[column] = 1 + max((depths[each] for each in inputs), default=0)
        if isinstance(meaning, Sum):
            sums[depths[column]][column] = meaning
    for form in form_columns if meanings else ():
        column_of(form)

    result, left, right = np.array(triples, np.intp).reshape(-1, 3).T
    products = Products(
        result=result,
        left=left,
        right=right,
        weight=unit[left] * unit[right] / unit[result],
        floored=np.array([(column, -1) in lifted.pushed for column in result], bool),
        capped=np.array([(column, 1) in lifted.pushed for column in result], bool),
    )
    product_depth = np.array([depths[column] for column in result], int)
    stages = tuple(
        _stage(products.select(product_depth == depth), sums[depth], unit, compiled)
        for depth in range(1, max(depths.values(), default=0) + 1)
    )
    return products, stages


def _stage(
    products: Products,
    sums: dict[int, Sum],
    unit: Floats,
    compiled: Callable[[list[tuple[Sum, int, float]]], Terms],
) -> Stage:
    columns, totals = np.array(list(sums), np.intp), list(sums.values())
    sides = [-total.constant for total in totals]
    linear = Rows.from_dicts([total.linear for total in totals], sides, sides)
    owned = [
        (Sum.of(atom, weight), position, 1 / unit[column])
        for position, (column, total) in enumerate(sums.items())
        for atom, weight in total.terms.items()
    ]
    return Stage(products, columns, linear.scaled(1 / unit[columns], unit), compiled(owned))
