"""Lay out the lifted columns, so that their values can be computed from the others in turn."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ...arrays import Floats, Rows
from ...functions.terms import Terms
from ...lifted import Products, Stage
from ..expressions.algebra import Form, Sum
from .lifting import Lifter, Product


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
