"""A model once its rows are sorted, and each term's curvature is proven."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from pyomo.core.base.component import ComponentData

from ...problem import Exponential
from ..curvature.inequalities import Inequality
from ..expressions.algebra import Form, Sum
from ..expressions.intervals import Interval, Ranges
from ..reading.followers import FollowerRows
from ..reading.statement import Row, Statement
from .choices.conditions import Condition
from .followers.restating import Restated
from .lifting import Lifter, Product
from .ranges.growth import is_loose, reach_below
from .ranges.implied import supply_missing_bounds


@dataclass
class Recognised:
    as_read: Statement
    #: The same with its ranges spelled in one way, and with the variables that we added since.
    statement: Statement
    ranges: Ranges
    #: Variables whose values follow from others. They have columns only if they are lifted.
    defined: dict[int, Sum]
    lifted: Lifter
    written_followers: list[FollowerRows]
    #: What is left of them for the search, all linear; and the parts that became the leader's rows.
    followers: list[FollowerRows]
    restated: list[Restated]
    conditions: list[Condition]
    objective: Inequality
    #: What is minimised, once definitions and choices are written out.
    goal: Sum
    #: If `objective` is the logarithm of the user's.
    exponential: Exponential | None = None
    has_nonlinear_equality: bool = False
    #: Where complementarity made products linear.
    linearised: list[ComponentData] = field(default_factory=list)
    linear: list[Row] = field(default_factory=list)
    nonlinear: list[Inequality] = field(default_factory=list)
    #: Arguments that must not be negative, each with whether it must not be zero either.
    domains: dict[Sum, bool] = field(default_factory=dict)
    #: The linear ones that the bounds alone do not keep from being negative.
    confined: list[Sum] = field(default_factory=list)
    #: How large a form gets where a row depends on it, if its range is far wider.
    sizes: dict[Form, float] = field(default_factory=dict)

    @cached_property
    def written(self) -> Statement:
        """The user's own rows and bounds, by which an answer is judged, over all the variables."""
        as_read, statement, count = self.as_read, self.statement, len(self.as_read.variables)
        return replace(
            statement,
            leader=as_read.leader,
            followers=as_read.followers,
            lower=as_read.lower + statement.lower[count:],
            upper=as_read.upper + statement.upper[count:],
        )

    @property
    def has_prices(self) -> bool:
        return bool(self.linearised) or any(level.duals for level in self.as_read.followers)

    def nonconvex_variables(self) -> list[int]:
        """Those of the user's on whose ranges a relaxation depends."""
        meanings = self.lifted.meanings
        terms = [term for part in (self.objective, *self.nonlinear) for term in part.added]
        terms += [m.as_sum() for m in meanings.values() if isinstance(m, Product)]
        found = set[int]().union(*(term.inner_variables() for term in terms))
        for column, meaning in reversed(meanings.items()):
            if column in found:
                total = meaning.as_sum() if isinstance(meaning, Product) else meaning
                found |= total.variables()
        own = self.statement.own
        return sorted(v for v in found if v < own and v not in meanings)

    def ranges_below(self, ceiling: float) -> dict[int, Interval]:
        """Modest ranges for loose variables, from the objective's being at most `ceiling`.

        A concave or a convex objective has no need of them. With both curvatures, a relaxation on
        an endless range has no bound.
        """
        mixed = self.lifted.meanings or (self.objective.added and self.objective.subtracted)
        if self.written_followers or not (mixed and self.goal.terms):
            return {}
        loose = [v for v in self.nonconvex_variables() if is_loose(v, self.ranges)]
        if not loose:
            return {}
        ranges = Ranges(self.ranges.lower, self.ranges.upper)
        for variable, reach in reach_below(self.goal, ceiling, ranges).items():
            ranges.restrict(((variable, 1.0),), (-reach, reach))
        supply_missing_bounds(
            [], [Row(None, self.goal, upper=ceiling)], self.statement, ranges, set()
        )
        return {v: (ranges.lower[v], ranges.upper[v]) for v in loose if not is_loose(v, ranges)}

    def unbounded_arguments(self) -> list[int]:
        lower, upper = self.ranges.lower, self.ranges.upper
        return [v for v in self.nonconvex_variables() if math.isinf(upper[v] - lower[v])]
