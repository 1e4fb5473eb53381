"""Turn a point of the `Problem` into values of the user's variables, and check them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyomo.core.base.component import ComponentData

from ...numerics.arrays import Floats
from ...numerics.tolerances import FEW_DIGITS, LAST_DIGITS, allowed_miss, row_size
from ...runtime.isolation import on_callers_thread
from ..expressions.algebra import Sum
from ..expressions.intervals import value_at
from ..formulation.assembly import Formulation
from ..formulation.followers.restating import Way
from ..reading.statement import Row
from .evaluation import evaluate
from .responses import move_to_its_answer, regret


class _Nudge(NamedTuple):
    """A move into the domain: a multiple of the rounding error, and a step off each edge."""

    rounding: float
    off_pole: float = 0.0
    off_root: float = 0.0


#: Ever larger ones. The short steps matter when the optimum itself lies at a pole.
_NUDGES = [_Nudge(rounding) for rounding in (0.0, 0.25, 2.0)]
_NUDGES += [_Nudge(2.0, off_pole=step) for step in (1e-10, 1e-30, 1e-300)]
_NUDGES += [_Nudge(2.0, off_pole=step, off_root=step) for step in (1e-30, 1e-14)]


#: The relative lengths of moves into a curved domain.
_MOVES = [10.0**exponent for exponent in range(-15, -6)]


class Miss(NamedTuple):
    """A constraint or variable beyond its tolerance. An undefined one misses by infinity."""

    component: ComponentData
    amount: float

    def __str__(self) -> str:
        name = self.component.name
        return (
            f"misses {name} by {self.amount:.6g}"
            if self.amount < math.inf
            else f"leaves {name} undefined"
        )


@dataclass(frozen=True)
class Answer:
    values: list[float]
    objective: float
    miss: Miss | None


def answer_at(formulation: Formulation, point: Floats, tolerance: float) -> Answer:
    """Judge `point` by the user's own expressions, so that no fault in reading them can hide."""
    found, statement = formulation.recognised, formulation.recognised.statement
    exact = (point * formulation.unit + 0.0)[: len(statement.variables)].tolist()
    for part in (part for part in found.restated if part.way is Way.DUAL):
        move_to_its_answer(part, exact, formulation.unit)
        for index in part.follower.variables:
            value = min(max(exact[index], statement.lower[index]), statement.upper[index])
            exact[index] = float(round(value)) if statement.integer[index] else value
    for nudge in (None, *_NUDGES):
        values = list(exact)
        if nudge is not None:
            for argument, has_pole in found.domains.items():
                step = nudge.off_pole if has_pole else nudge.off_root
                _enter_domain(argument, nudge.rounding, step, values, formulation)
        for argument, binary in found.conditions:
            _keep_to_its_side(argument, bool(values[binary]), values, formulation)
        for variable, definition in found.defined.items():
            values[variable] = value_at(definition, values)
        answer = _judged(formulation, values, tolerance)
        if answer.miss is None or not found.domains:
            break
    return answer


def _keep_to_its_side(
    argument: Sum, holds: bool, values: list[float], formulation: Formulation
) -> None:
    """Rounding must not take the point across a jump, in whatever order Pyomo adds."""
    if not holds:
        _enter_domain(argument.times(-1.0), 2.0, FEW_DIGITS, values, formulation)
    elif [abs(c) for c in argument.linear.values()] == [1.0]:  # a plain comparison is exact
        _enter_domain(argument, 0.0, 0.0, values, formulation)
    else:
        _enter_domain(argument, 2.0, 0.0, values, formulation)


def _enter_domain(
    argument: Sum, share: float, step: float, values: list[float], formulation: Formulation
) -> None:
    """Move one variable by a hair, if rounding or a pole leaves `argument` outside its domain."""
    statement = formulation.recognised.statement
    if argument.terms:
        return _enter_curved_domain(argument, share, values, formulation)
    addends = [
        argument.constant,
        *(c * values[variable] for variable, c in argument.linear.items()),
    ]
    # The user's expression may add in another order, so stay clear of the rounding error.
    is_sum = np.count_nonzero(addends) > 1
    noise = share * LAST_DIGITS * sum(map(abs, addends)) if is_sum else 0.0
    if (total := math.fsum(addends)) > noise:
        return
    for variable, coefficient in argument.linear.items():
        clearance = step * abs(coefficient) * formulation.unit[variable]
        moved = values[variable] + float(noise - total + clearance) / coefficient
        within = statement.lower[variable] <= moved <= statement.upper[variable]
        if within and not statement.integer[variable]:
            values[variable] = moved
            return


def _enter_curved_domain(
    argument: Sum, share: float, values: list[float], formulation: Formulation
) -> None:
    """Try ever longer moves of each variable, until `argument` is clear of its rounding error."""
    statement = formulation.recognised.statement
    clear = share * FEW_DIGITS * abs(argument.constant)
    if value_at(argument, values) > clear:
        return
    movable = [v for v in sorted(argument.variables()) if not statement.integer[v]]
    for length, variable, sign in itertools.product(_MOVES, movable, (1, -1)):
        before = values[variable]
        values[variable] += sign * length * max(abs(before), formulation.unit[variable])
        within = statement.lower[variable] <= values[variable] <= statement.upper[variable]
        if within and value_at(argument, values) > clear:
            return
        values[variable] = before


def broken_constant(formulation: Formulation, tolerance: float) -> Miss | None:
    """The worst miss among the rows and bounds that have no free variable."""
    statement = formulation.recognised.written
    rows = [row for level in statement.levels for row in level.constant_rows]
    if not rows:
        return None
    values = np.clip(0.0, statement.lower, statement.upper).tolist()
    return on_callers_thread(lambda: _Check(formulation, values, tolerance).worst(rows))


def _judged(formulation: Formulation, values: list[float], tolerance: float) -> Answer:
    statement, check = formulation.recognised.written, _Check(formulation, values, tolerance)
    rows = [row for level in statement.levels for row in level.rows + level.demands]
    rows = [row for row in rows if row.expression is not None and not row.is_waived(values)]
    own = statement.own
    for index in (index for index in formulation.recognised.defined if index < own):
        variable, bounds = (
            statement.variables[index],
            (statement.lower[index], statement.upper[index]),
        )
        rows.append(Row(variable, Sum(), *bounds, expression=variable))
    goal = statement.leader.objective or Row(None, Sum(), expression=0.0)
    miss, (objective, _) = on_callers_thread(
        lambda: (check.worst(rows), evaluate(goal.expression, check.by_id))
    )
    if math.isnan(objective):
        miss = Miss(goal.component, math.inf)
    for part in formulation.recognised.restated:
        if miss is None and (loss := regret(part, values, formulation.unit, tolerance)):
            miss = Miss(part.follower.objective, loss)
    return Answer(values, objective, miss)


class _Check:
    def __init__(self, formulation: Formulation, values: list[float], tolerance: float) -> None:
        self.formulation, self.statement = formulation, formulation.recognised.statement
        self.values, self.tolerance = values, tolerance
        self.by_id = dict(zip(map(id, self.statement.variables), values, strict=True))
        for boolean, binary in self.statement.booleans:
            self.by_id[id(boolean)] = self.by_id.get(id(binary), binary.value)

    def worst(self, rows: list[Row]) -> Miss | None:
        """The row that is furthest beyond its tolerance, if any is."""
        worst, worst_ratio = None, 1.0
        for row in rows:
            component = row.component
            level, magnitude = row.body.constant, 0.0
            if row.expression is not None:
                level, magnitude = evaluate(row.expression, self.by_id)
            if row.lower <= level <= row.upper:
                continue
            if not math.isfinite(level):
                return Miss(component, math.inf)
            bound = row.lower if level < row.lower else row.upper
            allowed = allowed_miss(self.tolerance, self._size(row, bound), level, magnitude)
            if (ratio := abs(level - bound) / allowed) > worst_ratio:
                worst, worst_ratio = Miss(component, abs(level - bound)), ratio
        return worst

    def _size(self, row: Row, bound: float) -> float:
        if row.expression is row.component:
            return row_size(bound, 1.0)
        coefficient = self.formulation.coefficient(row)
        integer, values = self.statement.integer, self.values
        whole = sum(c * values[v] for v, c in row.body.linear.items() if integer[v])
        return row_size(bound, coefficient, row.whole_part + whole)
