"""Lay a recognised model out as a scaled `Problem`.

The columns are the model's variables, the followers' row activities, one column above each
subtracted term, and the linear forms of several variables, in that order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Floats, Rows, max_by
from ...numerics.tolerances import (
    FEW_DIGITS,
    INFINITE,
    NOISE,
    NOMINAL_WIDTH,
    TINY,
    rounded_inwards,
    search_size,
)
from ...problem import Follower, Problem
from ...problem.switches import Switches
from ...runtime.meter import Meter
from ...search.linking import with_switches
from ..curvature.cones import norm_parts
from ..curvature.inequalities import Inequality
from ..expressions.algebra import Atom, Form, Sum, power
from ..expressions.intervals import Interval, Ranges
from ..reading.followers import FollowerRows
from ..reading.statement import Row
from ..reading.symmetry import orderings
from .grouping import Grouper, laid_out
from .lifting import Product
from .ranges.implied import as_rows
from .recognition import Recognised
from .scaling import column_units, cost_unit, row_factors, typical_size

#: A reverse convex row's size is at least this share of its numbers, or rounding would break it.
_SMALLEST_SIZE = 1e-6
#: A term's least value is no help to an LP, as a bound, beyond this size.
_LARGEST_FLOOR = 1e9
#: A norm of fewer forms takes few cuts as it is.
_FEWEST_PARTS_TO_SPLIT = 4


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
            known = max(map(abs, [*row.body.linear.values(), *row.body.terms.values()]), default=0)
        return max(known, row.fixed_size) or 1.0

    def least_size(self, row: Row) -> float:
        """What the row's tolerance is relative to, at least."""
        bound = min(abs(row.lower), abs(row.upper))
        has_integers = _has_integers(row, self.recognised.statement.integer)
        size = search_size(bound, self.coefficient(row), has_integers)
        return max(float(size), min(1.0, row.fixed_size))


def assemble(recognised: Recognised, meter: Meter, units: Floats | None = None) -> Formulation:
    """The `units` of the columns are found from the model's numbers, unless they are given."""
    return _Assembly(recognised, meter).formulation(units)


class _Assembly:
    def __init__(self, recognised: Recognised, meter: Meter) -> None:
        self.found, self.meter = recognised, meter
        self.lower, self.upper = list(recognised.ranges.lower), list(recognised.ranges.upper)
        for variable in recognised.defined.keys() - recognised.lifted.meanings.keys():
            self.lower[variable] = self.upper[variable] = 0.0
        self.rows = [
            row for row in recognised.linear if row.lower > -math.inf or row.upper < math.inf
        ]
        self.implied: list[Row] = []
        self.form_columns: dict[Form, int] = {}
        #: Each subtracted term, with the column above it.
        self.epigraphs: list[tuple[Sum, int]] = []
        self.coefficients: dict[int, float] = {}
        statement = recognised.statement
        self.with_integers = {
            id(row.component)
            for level in statement.levels
            for row in level.rows
            if _has_integers(row, statement.integer)
        }
        self.unit = np.ones(0)

    def formulation(self, units: Floats | None) -> Formulation:
        found = self.found
        layouts = [self._lay_out_follower(follower) for follower in found.followers]
        goal = self._with_epigraphs(found.objective)
        reverse = [inequality for inequality in found.nonlinear if inequality.added]
        reverse_parts = [self._with_epigraphs(inequality) for inequality in reverse]
        convex = {
            len(self.rows) + i: c for i, c in enumerate(c for c in found.nonlinear if not c.added)
        }
        self.rows += [self._with_epigraphs(inequality) for inequality in convex.values()]
        implied_rows = len(self.rows) + np.arange(len(self.implied))
        self.rows += self.implied
        for inequality in (found.objective, *found.nonlinear):
            for term in (*inequality.added, *inequality.subtracted):
                self._add_forms(term.inner_forms())
        for column, meaning in found.lifted.meanings.items():
            self._add_forms(meaning.inner_forms() if isinstance(meaning, Sum) else list(meaning))
            if (
                isinstance(meaning, Product)
                and meaning.left == meaning.right
                and (column, -1) in found.lifted.pushed
            ):
                self.epigraphs.append((Sum.of(power(Sum(0.0, dict(meaning.left)), 2.0)), column))
        if not self.lower:
            self._add_column((0.0, 0.0))

        rows, lower, upper = as_rows(self.rows), np.array(self.lower), np.array(self.upper)
        integer, cost = np.zeros(len(lower), bool), np.zeros(len(lower))
        integer[: len(found.statement.integer)] = found.statement.integer
        cost[list(goal.body.linear)] = [-gain for gain in goal.body.linear.values()]
        if units is None:
            units = column_units(rows, cost, upper - lower, integer, self._size_hints())
        unit = self.unit = units[: len(cost)]
        lower, upper = rounded_inwards(
            np.where(lower > -INFINITE, lower / unit, -np.inf),
            np.where(upper < INFINITE, upper / unit, np.inf),
            integer,
        )

        factor, sizes = row_factors(rows, unit), self._row_sizes(rows)
        for index, inequality in convex.items():
            sizes[index] = self._measure(inequality)[1]
        magnitude, size = (
            np.array([self._measure(inequality) for inequality in reverse]).reshape(-1, 2).T
        )
        worth = self._objective_size(cost * unit)
        owned = [(term, i, 1 / magnitude[i]) for i, r in enumerate(reverse) for term in r.added]
        owned += [(term, len(reverse), 1 / worth) for term in found.objective.added]
        grouped = Grouper(found.ranges, self._column, unit, (lower, upper), self.meter).terms
        products, stages = laid_out(found.lifted, self.form_columns, unit, grouped)
        problem = Problem(
            cost=cost * unit / worth,
            offset=-goal.body.constant / worth,
            rows=rows.scaled(factor, unit),
            lower=lower,
            upper=upper,
            integer=integer,
            reverse=grouped(owned),
            reverse_rows=as_rows(reverse_parts).scaled(1 / magnitude, unit),
            convex=grouped([(t, c, 1 / unit[c]) for t, c in self.epigraphs]),
            form_columns=np.array(list(self.form_columns.values()), np.intp),
            form_rows=np.arange(len(rows) - len(self.form_columns), len(rows)),
            implied_rows=implied_rows,
            products=products,
            stages=stages,
            has_nonlinear_equality=found.has_nonlinear_equality,
            exponential=found.exponential,
            row_size=sizes * factor,
            reverse_size=np.maximum(size / magnitude, _SMALLEST_SIZE),
            objective_unit=found.statement.leader.sense * worth,
            followers=tuple(self._follower(*layout) for layout in layouts),
        )
        switches = _switches(self.rows + reverse_parts, np.append(factor, 1 / magnitude))
        if len(products) or problem.reverse_functions > 1:
            problem = replace(problem, orderings=self._orderings())
        problem = with_switches(problem, switches)
        unit = np.append(unit, np.ones(problem.width - len(unit)))
        return Formulation(problem, found, unit, self.coefficients)

    def _orderings(self) -> Rows:
        found = self.found
        candidates = [v for v in found.nonconvex_variables() if v not in found.defined]
        pairs = orderings(found.as_read, candidates)
        rows = [{low: self.unit[low] / self.unit[high], high: -1.0} for low, high in pairs]
        return Rows.from_dicts(rows, np.full(len(rows), -np.inf), np.zeros(len(rows)))

    def _add_column(self, interval: Interval) -> int:
        self.lower.append(interval[0])
        self.upper.append(interval[1])
        return len(self.lower) - 1

    def _lay_out_follower(self, follower: FollowerRows) -> tuple[FollowerRows, list[int], slice]:
        columns, first = list(follower.variables), len(self.rows)
        for row in follower.rows:
            body = row.body.affine_part()
            if row.lower == row.upper:
                self.rows.append(Row(row.component, body, row.lower, row.upper))
                continue
            columns.append(self._add_column((row.lower - body.constant, row.upper - body.constant)))
            self.rows.append(
                Row(row.component, Sum(0.0, {**body.linear, columns[-1]: -1.0}), 0.0, 0.0)
            )
        return follower, columns, slice(first, len(self.rows))

    def _follower(self, follower: FollowerRows, columns: list[int], span: slice) -> Follower:
        """Its bounds are those that the user gave, whatever the leader's rows or terms imply."""
        statement, own, unit = self.found.statement, len(follower.variables), self.unit[columns]
        lower = [statement.lower[c] for c in columns[:own]] + [self.lower[c] for c in columns[own:]]
        upper = [statement.upper[c] for c in columns[:own]] + [self.upper[c] for c in columns[own:]]
        cost = np.array([follower.cost.get(column, 0.0) for column in columns]) * unit
        rows = np.zeros(len(self.rows), bool)
        rows[span] = True
        return Follower(
            columns=np.array(columns, np.intp),
            cost=cost / cost_unit(cost),
            rows=rows,
            lower=lower / unit,
            upper=upper / unit,
            discrete=follower.discrete,
        )

    def _with_epigraphs(self, inequality: Inequality) -> Row:
        """The linear part, with a column in place of each subtracted term."""
        body = inequality.affine.affine_part()
        for term in inequality.subtracted:
            least = self.found.ranges.of(term)[0]
            column = self._add_column(
                (least if abs(least) < _LARGEST_FLOOR else -math.inf, math.inf)
            )
            self.epigraphs.append((term, column))
            body.linear[column] = -1.0
            self._split_norm(term, column)
        return Row(inequality.component, body, 0.0, releases=inequality.releases)

    def _split_norm(self, term: Sum, column: int) -> None:
        """`norm(z) <= t` implies `sum(z[i]**2 / t) <= t`, and cuts on those addends describe the
        cone far sooner than cuts on the norm (Vielma, Dunning, Huchette and Lubin 2017)."""
        parts = norm_parts(term)
        if len(parts) < _FEWEST_PARTS_TO_SPLIT:
            return
        length = Sum(0.0, {column: 1.0})
        room = length.times(1.0)
        for part in parts:
            share = self._add_column((0.0, math.inf))
            self.epigraphs.append((Sum.of(Atom("huber", (part, length))), share))
            room.linear[share] = -1.0
        self.implied.append(Row(None, room, 0.0))

    def _add_forms(self, forms: list[Form]) -> None:
        for form in forms:
            if len(form) > 1 and form not in self.form_columns:
                column = self.form_columns[form] = self._add_column(self.found.ranges.of_form(form))
                self.rows.append(Row(None, Sum(0.0, {**dict(form), column: -1.0}), 0.0, 0.0))

    def _column(self, form: Form) -> int:
        return form[0][0] if len(form) == 1 else self.form_columns[form]

    def _size_hints(self) -> Floats:
        hints = np.full(len(self.lower), np.inf)
        centres: dict[Form, float] = {}
        for term, _ in self.epigraphs:  # (x - 50)**2 says more of `x` than a nominal range does
            for argument in term.inner_sums():
                if argument.linear and argument.constant:
                    form, factor = argument.form()
                    centres[form] = max(abs(argument.constant / factor), centres.get(form, 0.0))
        for form, size in centres.items():
            low, high = self.found.ranges.of_form(form)
            if high - low > NOMINAL_WIDTH * size:
                hints[self._column(form)] = size
        for form, size in self.found.sizes.items():
            if len(form) == 1 or form in self.form_columns:
                hints[self._column(form)] = size
        return hints

    def _row_sizes(self, rows: Rows) -> Floats:
        coefficients = max_by(rows.row, np.abs(rows.value * self.unit[rows.column]), len(rows))
        coefficients[coefficients == 0] = 1.0
        identities = [id(row.component) for row in self.rows]
        self.coefficients.update(zip(identities, coefficients.tolist(), strict=True))
        bounds = np.array([min(abs(row.lower), abs(row.upper)) for row in self.rows])
        has_integers = np.array([identity in self.with_integers for identity in identities], bool)
        return search_size(bounds, coefficients, has_integers)

    def _term_sizes(self, terms: list[Sum]) -> list[float]:
        """How much a few of the terms vary as each form moves one unit from its value nearest 0.

        That value may be far from any feasible point, so this is only a last resort for a scale.
        """
        box = _UnitBox(self.found.ranges, lambda form: float(self.unit[self._column(form)]))
        sizes = []
        for term in terms[:: 1 + len(terms) // 8]:
            low, high = box.of(term)
            weight = max(map(abs, term.terms.values()))
            sizes.append(
                high - low if FEW_DIGITS * weight < high - low < weight / FEW_DIGITS else weight
            )
        return sizes

    def _objective_size(self, cost: Floats) -> float:
        terms = np.array(self._term_sizes(self.found.objective.added))
        if cost.any() and len(terms):
            linear = cost_unit(cost)
            return typical_size(
                np.append(terms.clip(linear / 100, linear * 100), np.full(len(terms), linear))
            )
        return cost_unit(np.append(cost, terms))

    def _measure(self, inequality: Inequality) -> tuple[float, float]:
        """The magnitude of the inequality's numbers, and what its tolerance is relative to."""
        affine, stretch = inequality.affine, inequality.stretch or 1.0
        linear = max((abs(c) * self.unit[v] for v, c in affine.linear.items()), default=0.0)
        plain = max(linear, abs(affine.constant))
        curved = max(self._term_sizes(inequality.added + inequality.subtracted), default=0.0)
        # A constant that is only rounding noise beside the terms' weights says nothing.
        terms = inequality.added + inequality.subtracted
        telling = plain > NOISE * max(
            abs(weight) for term in terms for weight in term.terms.values()
        )
        largest = max(linear, min(curved, 100 * plain) if telling else curved, TINY)
        identity = id(inequality.component)
        self.coefficients[identity] = largest / stretch
        has_integers = identity in self.with_integers
        size = float(search_size(inequality.bound_size, largest / stretch, has_integers))
        return typical_size(np.array([max(largest, plain)])), size * stretch


def _has_integers(row: Row, integer: list[bool]) -> bool:
    """Whether integer variables, fixed or free, take part of the row's bound."""
    return bool(row.whole_part or row.releases or row.condition) or any(
        map(integer.__getitem__, row.body.linear)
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


class _UnitBox(Ranges):
    """Each form within one unit of its value nearest zero."""

    def __init__(self, ranges: Ranges, unit_of: Callable[[Form], float]) -> None:
        super().__init__([], [])
        self._ranges, self._unit_of = ranges, unit_of

    def of_form(self, form: Form) -> Interval:
        low, high = self._ranges.of_form(form)
        nearest, unit = min(max(0.0, low), high), self._unit_of(form)
        return (
            (nearest, min(high, nearest + unit))
            if nearest < high
            else (max(low, high - unit), high)
        )
