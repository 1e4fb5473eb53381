"""The columns and the linear rows of a recognised model, in the user's units.

The columns are the model's variables, the followers' row activities, one column above each
subtracted term, and the linear forms of several variables, in that order.
"""

from __future__ import annotations

import math

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.tolerances import (
    NOMINAL_WIDTH,
)
from ..curvature.cones import norm_parts
from ..curvature.inequalities import Inequality
from ..expressions.algebra import Atom, Form, Sum
from ..expressions.intervals import Interval
from ..reading.followers import FollowerRows
from ..reading.statement import Row
from .lifting import Product
from .recognised import Recognised

#: A term's least value is no help to an LP, as a bound, beyond this size.
_LARGEST_FLOOR = 1e9
#: A norm of fewer forms takes few cuts as it is.
_FEWEST_PARTS_TO_SPLIT = 4


class Layout:
    def __init__(self, found: Recognised) -> None:
        self.found = found
        self.lower, self.upper = list(found.ranges.lower), list(found.ranges.upper)
        for variable in found.defined.keys() - found.lifted.meanings.keys():
            self.lower[variable] = self.upper[variable] = 0.0
        self.rows = [row for row in found.linear if row.lower > -math.inf or row.upper < math.inf]
        self.form_columns: dict[Form, int] = {}
        #: Each subtracted term, with the column above it.
        self.epigraphs: list[tuple[Sum, int]] = []
        self._implied: list[Row] = []
        #: Each follower with its columns, and the span of its rows.
        self.followers = [self._lay_out_follower(follower) for follower in found.followers]
        #: The linear part of what is maximised.
        self.goal = self._with_epigraphs(found.objective).body
        self.reverse = [inequality for inequality in found.nonlinear if inequality.added]
        self.reverse_rows = [self._with_epigraphs(inequality) for inequality in self.reverse]
        #: By the position of its row.
        self.convex = dict(enumerate((c for c in found.nonlinear if not c.added), len(self.rows)))
        self.rows += [self._with_epigraphs(inequality) for inequality in self.convex.values()]
        self.implied_rows = len(self.rows) + np.arange(len(self._implied))
        self.rows += self._implied
        self._lay_out_forms()
        if not self.lower:
            self._add_column((0.0, 0.0))

    def _lay_out_forms(self) -> None:
        found = self.found
        for inequality in (found.objective, *found.nonlinear):
            for term in (*inequality.added, *inequality.subtracted):
                self._add_forms(term.inner_forms())
        for column, meaning in found.lifted.meanings.items():
            self._add_forms(meaning.inner_forms() if isinstance(meaning, Sum) else list(meaning))
            pushed_down = (column, -1) in found.lifted.pushed
            if pushed_down and isinstance(meaning, Product) and meaning.left == meaning.right:
                self.epigraphs.append((meaning.as_sum(), column))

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
        self._implied.append(Row(None, room, 0.0))

    def _add_forms(self, forms: list[Form]) -> None:
        for form in forms:
            if len(form) > 1 and form not in self.form_columns:
                column = self.form_columns[form] = self._add_column(self.found.ranges.of_form(form))
                self.rows.append(Row(None, Sum(0.0, {**dict(form), column: -1.0}), 0.0, 0.0))

    def column(self, form: Form) -> int:
        return form[0][0] if len(form) == 1 else self.form_columns[form]

    def size_hints(self) -> Floats:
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
                hints[self.column(form)] = size
        for form, size in self.found.sizes.items():
            if len(form) == 1 or form in self.form_columns:
                hints[self.column(form)] = size
        return hints
