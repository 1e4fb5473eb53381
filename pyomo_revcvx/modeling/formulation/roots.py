"""Read `s**2 >= x` as `s >= sqrt(x)`, where `s` is a cost.

That is how a root is written for a solver of quadratics. As a root, it can take the place of `s`,
which leaves one concave objective where there was a reverse convex row for each cost.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from ...numerics.tolerances import FEW_DIGITS
from ..expressions.algebra import Sum, power
from ..expressions.intervals import Ranges
from ..reading.statement import Level, Row


class _Root(NamedTuple):
    """`factor * variable` is at least the root of `radicand`, or is equal to it."""

    variable: int
    factor: float
    radicand: Sum
    degree: float
    is_equal: bool

    def in_place_of(self, row: Row) -> Row:
        root = power(self.radicand, 1 / self.degree)
        body = Sum(0.0, {self.variable: self.factor}, {root: -1.0})
        return Row(row.component, body, 0.0, 0.0 if self.is_equal else math.inf)


def with_roots(leader: Level, ranges: Ranges) -> Level:
    """The same points are feasible, as a power rises on what is not negative."""
    goal = leader.objective.body if leader.objective else Sum()
    roots = {row: root for row in leader.rows if (root := _as_root(row, ranges))}
    if not any(goal.linear.get(root.variable, 0.0) > 0 for root in roots.values()):
        return leader
    bodies = [goal, *(row.body for row in leader.rows)]
    in_terms = Counter(variable for body in bodies for variable in body.inner_variables())
    # Beside other costs, an equality may well define a convex one, and is better left as it is.
    only_roots = not goal.terms and goal.linear.keys() <= {root.variable for root in roots.values()}
    stated = _as_stated(leader, ranges)

    def gains(root: _Root) -> bool:
        if in_terms[root.variable] > 1 or goal.linear.get(root.variable, 0.0) < 0:
            return False
        # Unlike an equality or a root, an inequality would let the radicand be negative.
        least = stated.of(root.radicand)[0] + FEW_DIGITS * abs(root.radicand.constant)
        return only_roots if root.is_equal else least >= 0

    new = {row: root.in_place_of(row) for row, root in roots.items() if gains(root)}
    return replace(leader, rows=[new.get(row, row) for row in leader.rows])


def _as_root(row: Row, ranges: Ranges) -> _Root | None:
    """If a linear sum holds up a power of one further variable, which is not negative."""
    if len(row.body.terms) != 1 or not row.body.linear or row.releases or row.condition:
        return None
    ((atom, weight),) = row.body.terms.items()
    if atom.kind != "product" or len(set(atom.args)) != 1 or atom.depth > 1 or not weight:
        return None
    base, degree = atom.args[0], sum(atom.data)
    if len(base.linear) != 1 or base.constant or degree <= 1 or min(atom.data) <= 0:
        return None
    ((variable, factor),) = base.linear.items()
    if variable in row.body.linear or factor <= 0 or ranges.lower[variable] < 0:
        return None
    side, other = (row.lower, row.upper) if weight > 0 else (row.upper, row.lower)
    if math.isinf(side) or (math.isfinite(other) and other != side):
        return None
    linear = {index: -value / weight for index, value in row.body.linear.items()}
    radicand = Sum((side - row.body.constant) / weight, linear)
    return _Root(variable, factor, radicand, degree, other == side)


def _as_stated(leader: Level, ranges: Ranges) -> Ranges:
    """With what each linear row says about its own form."""
    stated = Ranges(ranges.lower, ranges.upper)
    for row in leader.rows:
        if len(row.body.linear) > 1 and row.is_plain:
            stated.restrict(*row.form_range())
    return stated
