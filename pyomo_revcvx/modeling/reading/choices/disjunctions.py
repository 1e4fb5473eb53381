"""Disjunctions, as rows in the binaries under which their Disjuncts' rows hold.

A nested Disjunct's rows hold only if all those around it are chosen too. While one of those is not,
its own indicator is free. If nothing else looks at that indicator it may as well be 0 then, and
serves as the condition. Otherwise a binary of our own stands for "this one, and all around it".
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from pyomo.core.base.component import ComponentData

from ...expressions.algebra import Sum, product
from ...expressions.intervals import value_at
from ..statement import Auxiliary, Literal, Row, Statement


class Disjunction(NamedTuple):
    component: ComponentData
    #: Each Disjunct's indicator, which is a constant if it is fixed.
    indicators: list[Sum]
    #: The indicator of the Disjunct around it.
    parent: Literal | None


def rows_of(disjunction: Disjunction) -> list[Row]:
    """Inside a Disjunct whose rows do not hold, those of none of its Disjuncts do."""
    component, indicators, parent = disjunction
    needed, chosen, rows = parent.truth() if parent else Sum(1.0), Sum(), []
    for indicator in indicators:
        chosen.add(indicator)
        if parent and not component.xor:
            rows.append(Row(component, indicator.times(1.0).add(needed, -1.0), upper=0.0))
    return [
        *rows,
        Row(component, chosen.add(needed, -1.0), 0.0, 0.0 if component.xor else math.inf),
    ]


def add_nested(
    nested: list[Disjunction],
    parents: dict[Literal, Literal],
    rows: list[Row],
    statement: Statement,
) -> None:
    """`parents` has the indicator around each nested one. `rows` are all that have been read, and
    their conditions are corrected in place."""
    nesting = _Nesting(parents, _looked_at(nested, parents, rows, statement), statement)
    for row in rows:
        row.condition = row.condition and nesting.holds(row.condition)
    for component, indicators, parent in nested:
        assert parent is not None
        inside = [nesting.within(indicator, parent) for indicator in indicators]
        statement.leader.rows += rows_of(Disjunction(component, inside, nesting.holds(parent)))


def _looked_at(
    nested: list[Disjunction],
    parents: dict[Literal, Literal],
    rows: Iterable[Row],
    statement: Statement,
) -> set[int]:
    """The variables that matter elsewhere than in the one Disjunction that they belong to."""
    seen = set[int]().union(*(row.body.variables() for row in rows))
    members = [(v, each.parent) for each in nested for one in each.indicators for v in one.linear]
    counts = Counter(variable for variable, _ in members)
    return seen | {
        variable
        for variable, parent in members
        if counts[variable] > 1
        or statement.lower[variable]
        or parents.get(Literal(variable)) != parent
    }


class _Nesting:
    def __init__(
        self, parents: dict[Literal, Literal], looked_at: set[int], statement: Statement
    ) -> None:
        self._parents, self._looked_at, self._statement = parents, looked_at, statement
        self._both: dict[tuple[Literal, Literal], Literal] = {}

    def holds(self, indicator: Literal) -> Literal:
        """Where the rows of its Disjunct do."""
        parent = self._parents.get(indicator)
        return indicator if parent is None else self._under(indicator, parent)

    def within(self, indicator: Sum, parent: Literal) -> Sum:
        """1 where it is, and the rows of `parent` hold."""
        if indicator.is_constant:
            return self.holds(parent).truth().times(indicator.constant)
        (variable,) = indicator.linear
        return self._under(Literal(variable), parent).truth()

    def _under(self, own: Literal, parent: Literal) -> Literal:
        if own.variable not in self._looked_at:
            return own
        if (own, parent) not in self._both:
            statement, truths = self._statement, [own.truth(), self.holds(parent).truth()]
            name = f"{statement.variables[own.variable].name}.holds"
            variable = Auxiliary(name, partial(value_at, product(truths[0], truths[1])))
            both = self._both[own, parent] = Literal(
                statement.add_variable(variable, 0.0, 1.0, True)
            )
            for truth in truths:
                statement.leader.rows.append(Row(None, both.truth().add(truth, -1.0), upper=0.0))
            excess = both.truth().add(truths[0], -1.0).add(truths[1], -1.0)
            statement.leader.rows.append(Row(None, excess, lower=-1.0))
        return self._both[own, parent]
