"""Scale a model's layout, and make a `Problem` of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import (
    INFINITE,
    rounded_inwards,
    search_size,
)
from ...problem import Follower, Problem
from ...problem.switches import Switches
from ...runtime.meter import Meter
from ...search.linking import with_switches
from ..reading.followers import FollowerRows
from ..reading.linear import as_rows
from ..reading.statement import Row
from ..reading.symmetry import orderings
from .grouping import Grouper, laid_out
from .layout import Layout
from .recognised import Recognised
from .units.scaling import column_units, cost_unit, row_factors
from .units.sizes import Sizes, has_integers

#: A reverse convex row's size is at least this share of its numbers, or rounding would break it.
_SMALLEST_SIZE = 1e-6


@dataclass
class Formulation:
    """A `Problem`, and what it takes to speak of its points in the user's terms."""

    problem: Problem
    recognised: Recognised
    #: A variable's value is its column's times this.
    unit: Floats
    #: By a component's id: the most that a unit of a column moves its row, in the user's units.
    coefficients: dict[int, float]

    def coefficient(self, row: Row) -> float:
        """The largest in a row of the statement, where a fixed variable counts as well."""
        known = self.coefficients.get(id(row.component))
        if known is None:  # the search never saw the row
            moves = [c * float(self.unit[variable]) for variable, c in row.body.linear.items()]
            known = max(map(abs, [*moves, *row.body.terms.values()]), default=0)
        return max(known, row.fixed_size) or 1.0

    def least_size(self, row: Row) -> float:
        """What the row's tolerance is relative to, at least."""
        bound = min(abs(row.lower), abs(row.upper))
        whole = has_integers(row, self.recognised.statement.integer)
        size = search_size(bound, self.coefficient(row), whole)
        return max(float(size), min(1.0, row.fixed_size))


def assemble(found: Recognised, meter: Meter, units: Floats | None = None) -> Formulation:
    """The `units` of the columns are found from the model's numbers, unless they are given."""
    layout = Layout(found)
    rows, lower, upper = as_rows(layout.rows), np.array(layout.lower), np.array(layout.upper)
    integer, cost = np.zeros(len(lower), bool), np.zeros(len(lower))
    integer[: len(found.statement.integer)] = found.statement.integer
    cost[list(layout.goal.linear)] = [-gain for gain in layout.goal.linear.values()]
    if units is None:
        units = column_units(rows, cost, upper - lower, integer, layout.size_hints())
    unit = units[: len(cost)]
    lower, upper = rounded_inwards(
        np.where(lower > -INFINITE, lower / unit, -np.inf),
        np.where(upper < INFINITE, upper / unit, np.inf),
        integer,
    )
    sizes, reverse = Sizes(layout, unit), layout.reverse
    factor, row_size = row_factors(rows, unit), sizes.of_rows(rows)
    magnitude, size = np.array(list(map(sizes.of_inequality, reverse))).reshape(-1, 2).T
    worth = sizes.of_objective(cost * unit)
    owned = [(term, i, 1 / magnitude[i]) for i, r in enumerate(reverse) for term in r.added]
    owned += [(term, len(reverse), 1 / worth) for term in found.objective.added]
    grouped = Grouper(found.ranges, layout.column, unit, (lower, upper), meter).terms
    products, stages = laid_out(found.lifted, layout.form_columns, unit, grouped)
    problem = Problem(
        cost=cost * unit / worth,
        offset=-layout.goal.constant / worth,
        rows=rows.scaled(factor, unit),
        lower=lower,
        upper=upper,
        integer=integer,
        reverse=grouped(owned),
        reverse_rows=as_rows(layout.reverse_rows).scaled(1 / magnitude, unit),
        convex=grouped([(t, c, 1 / unit[c]) for t, c in layout.epigraphs]),
        form_columns=np.array(list(layout.form_columns.values()), np.intp),
        form_rows=np.arange(len(rows) - len(layout.form_columns), len(rows)),
        implied_rows=layout.implied_rows,
        products=products,
        stages=stages,
        has_nonlinear_equality=found.has_nonlinear_equality,
        has_prices=found.has_prices,
        exponential=found.exponential,
        row_size=row_size * factor,
        reverse_size=np.maximum(size / magnitude, _SMALLEST_SIZE),
        objective_unit=found.statement.leader.sense * worth,
        followers=tuple(_follower(layout, unit, *each) for each in layout.followers),
    )
    switches = _switches(layout.rows + layout.reverse_rows, np.append(factor, 1 / magnitude))
    if len(products) or problem.reverse_functions > 1:
        problem = replace(problem, orderings=_orderings(found, unit))
    problem = with_switches(problem, switches)
    unit = np.append(unit, np.ones(problem.width - len(unit)))
    return Formulation(problem, found, unit, sizes.coefficients)


def _orderings(found: Recognised, unit: Floats) -> Rows:
    candidates = [v for v in found.nonconvex_variables() if v not in found.defined]
    pairs = orderings(found.as_read, candidates)
    rows = [{low: unit[low] / unit[high], high: -1.0} for low, high in pairs]
    return Rows.from_dicts(rows, np.full(len(rows), -np.inf), np.zeros(len(rows)))


def _follower(
    layout: Layout, units: Floats, follower: FollowerRows, columns: list[int], span: slice
) -> Follower:
    """Its bounds are its own, whatever the leader's rows or terms imply."""
    statement, own, unit = layout.found.statement, len(follower.variables), units[columns]
    lower = [statement.lower[c] for c in columns[:own]] + [layout.lower[c] for c in columns[own:]]
    upper = [statement.upper[c] for c in columns[:own]] + [layout.upper[c] for c in columns[own:]]
    cost = np.array([follower.cost.get(column, 0.0) for column in columns]) * unit
    rows = np.zeros(len(layout.rows), bool)
    rows[span] = True
    return Follower(
        columns=np.array(columns, np.intp),
        cost=cost / cost_unit(cost),
        rows=rows,
        lower=lower / unit,
        upper=upper / unit,
        discrete=follower.discrete,
        roads=follower.roads and follower.roads.scaled(units),
    )


def _switches(rows: list[Row], factor: Floats) -> Switches:
    """Of rows with one side each, which are scaled by `factor`. They have no slack columns yet."""
    switched = np.array([index for index, row in enumerate(rows) if row.releases], np.intp)
    releases = [rows[index].releases for index in switched]
    switch = np.repeat(np.arange(len(switched)), [len(own) for own in releases]).astype(np.intp)
    column, holds_at, amount = np.array([r for own in releases for r in own]).reshape(-1, 3).T
    return Switches(
        row=switched,
        side=np.array([1.0 if rows[index].lower > -math.inf else -1.0 for index in switched]),
        slack=np.zeros(len(switched), np.intp),
        switch=switch,
        column=column.astype(np.intp),
        holds_at=holds_at,
        amount=amount * factor[switched[switch]],
    )
