"""The part of a problem that lies in some of its columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..functions.terms import Terms
from ..numerics.arrays import Indices, Mask
from .lifted import Products, Stage
from .problem import Problem


def restricted(problem: Problem, columns: Mask) -> Problem:
    """With the rows and terms that hold no other column, and no offset. A row without entries
    stays, since it may be what cannot hold. All lifted columns must stay, with their arguments."""
    position, count = np.cumsum(columns) - 1, len(problem.reverse_rows)
    reverse, convex, switches = problem.reverse, problem.convex, problem.switches
    rows = problem.rows.magnitude(1.0 * ~columns) == 0
    own_terms = np.bincount(reverse.slot_term, columns[reverse.slot_column], reverse.count) > 0
    owners = np.append(problem.reverse_rows.magnitude(1.0 * ~columns) == 0, True)
    owners[:count] &= ~np.isin(np.arange(count), reverse.owner[~own_terms])
    row_position = np.cumsum(np.append(rows, owners)) - 1
    switches = switches.select(columns[switches.slack])
    forms, implied = rows[problem.form_rows], rows[problem.implied_rows]
    return Problem(
        cost=problem.cost[columns],
        offset=0.0,
        rows=problem.rows.select(rows).renumbered(position),
        lower=problem.lower[columns],
        upper=problem.upper[columns],
        integer=problem.integer[columns],
        reverse=_terms(reverse.select(own_terms), position, np.cumsum(owners) - 1),
        reverse_rows=problem.reverse_rows.select(owners[:count]).renumbered(position),
        convex=_terms(convex.select(columns[convex.owner]), position, position),
        form_columns=position[problem.form_columns[forms]],
        form_rows=row_position[problem.form_rows[forms]],
        row_size=problem.row_size[rows],
        reverse_size=problem.reverse_size[owners[:count]],
        objective_unit=problem.objective_unit,
        switches=replace(
            switches,
            row=row_position[switches.row],
            slack=position[switches.slack],
            column=position[switches.column],
        ),
        products=_products(problem.products, position),
        stages=tuple(_stage(stage, position) for stage in problem.stages),
        has_nonlinear_equality=problem.has_nonlinear_equality,
        exponential=problem.exponential,
        implied_rows=row_position[problem.implied_rows[implied]],
    )


def _terms(terms: Terms, column: Indices, owner: Indices) -> Terms:
    return Terms(
        replace(group, columns=column[group.columns], owner=owner[group.owner])
        for group in terms.groups
    )


def _products(products: Products, position: Indices) -> Products:
    result, left, right = position[np.array([products.result, products.left, products.right])]
    return replace(products, result=result, left=left, right=right)


def _stage(stage: Stage, position: Indices) -> Stage:
    return Stage(
        _products(stage.products, position),
        position[stage.columns],
        stage.linear.renumbered(position),
        _terms(stage.terms, position, np.arange(len(stage.columns))),
    )
