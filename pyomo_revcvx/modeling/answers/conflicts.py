"""What may be to blame for an infeasible model, in the user's own components."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from ...runtime.meter import Meter
from ...strategy.diagnosis import linear_conflict
from ..expressions.intervals import Interval
from ..formulation.units.scaling import row_factors
from ..reading.components import Kind, active_parts, is_constraint
from ..reading.excerpt import Excerpt
from ..reading.linear import as_rows
from ..reading.statement import Level, Statement

_MOST_NAMES = 6


class Suspects(NamedTuple):
    #: Constraints of any kind, followers' Blocks, and the objective, which has to be defined.
    rows: list[ComponentData]
    #: Each stands for its bounds.
    variables: list[VarData]
    #: Whether they are known to conflict, and to hold without any one of them.
    is_minimal: bool = False

    def __str__(self) -> str:
        bounds = [f"the bounds of {_names(self.variables)}"] if self.variables else []
        return ", with ".join([_names(self.rows)] * bool(self.rows) + bounds)


def _names(components: list[ComponentData]) -> str:
    listed, rest = ", ".join(c.name for c in components[:_MOST_NAMES]), components[_MOST_NAMES:]
    return f"{listed} and {len(rest)} more" if rest else listed


def all_suspects(model: BlockData, statement: Statement) -> Suspects:
    """A follower is one suspect, since to drop one of its rows or bounds may take answers away."""
    levels = [Level(model)]
    parts = [part for part in active_parts(model, levels) if part.place.level is levels[0]]
    rows = [part.component for part in parts if part.kind is not Kind.DISJUNCT]
    followers_own = statement.deciders()
    variables = [
        variable
        for index, variable in enumerate(statement.variables[: statement.own])
        if index not in followers_own and _is_bounded(variable)
    ]
    followers = [level.block for level in levels[1:]]
    return Suspects(rows + followers, variables + _fixed_beyond_bounds(statement))


def without(suspects: set[int], statement: Statement, reach: float) -> Excerpt:
    """The model without the suspects that have these ids. A follower takes its bounds along."""
    left_out = suspects | {
        id(statement.variables[index])
        for index, (first, *others) in statement.deciders().items()
        if id(first.block) in suspects and not others
    }
    ranges = zip(statement.variables, statement.lower, statement.upper, strict=True)
    empty = [variable for variable, low, high in ranges if low > high]
    return Excerpt(statement.leader.block, left_out, reach, empty + _fixed_beyond_bounds(statement))


def _fixed_beyond_bounds(statement: Statement) -> list[VarData]:
    """Each has left a row in its own name."""
    rows = statement.leader.constant_rows
    return [row.component for row in rows if row.expression is row.component]


def _stated_bounds(variable: VarData) -> Interval:
    low, high = (0, 1) if variable.is_logical_type() else variable.bounds
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _is_bounded(variable: VarData) -> bool:
    """By more than its being binary."""
    low, high = _stated_bounds(variable)
    if variable.is_logical_type() or variable.is_binary():
        return low > 0 or high < 1
    return low > -math.inf or high < math.inf


def among_linear_rows(statement: Statement, meter: Meter) -> Suspects | None:
    """A conflict among the leader's plain rows and the bounds, with no regard to whole values."""
    own = statement.own
    variables = statement.variables[:own]
    lower, upper = np.array(statement.lower[:own]), np.array(statement.upper[:own])
    for index in np.flatnonzero(statement.integer[:own]):  # rows may have narrowed these
        lower[index], upper[index] = _stated_bounds(variables[index])
    if (crossed := np.flatnonzero(lower > upper)).size:
        return Suspects([], [variables[crossed[0]]], is_minimal=True)
    rows = [
        row
        for row in statement.leader.rows
        if is_constraint(row.component) and not (row.body.terms or row.releases or row.condition)
        if max(row.body.linear, default=own) < own
    ]
    if not rows:
        return None
    matrix, unit = as_rows(rows), np.ones(own)
    found = linear_conflict(matrix.scaled(row_factors(matrix, unit), unit), lower, upper, meter)
    if found is None:
        return None
    # Whole values, or what a follower decides, could make do with fewer rows.
    used = {variable for index in found.rows for variable in rows[index].body.linear}
    is_plain = not (statement.followers or any(statement.integer[index] for index in used))
    return Suspects(
        [rows[index].component for index in found.rows],
        [variables[index] for index in found.columns if _is_bounded(variables[index])],
        found.is_minimal and is_plain,
    )
