"""Read a Pyomo model into a `Statement`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.kernel.variable import IVariable

from ...errors import UnsupportedModelError
from ...numerics.tolerances import FIXED_NOISE, INFINITE, rounded_inwards
from ...runtime.meter import Meter
from ..expressions.algebra import OutOfScope, Sum
from ..submodel import leader_variables
from .choices.big_m import find_releases
from .choices.disjunctions import Disjunction, add_nested, rows_of
from .choices.logic import requirements
from .choices.piecewise import add_piecewise_functions
from .choices.sets import add_complementarity, add_ordered_set, sum_caps
from .components import Kind, Part, Place, active_parts
from .duals import read_duals
from .excerpt import Excerpt
from .linear import bound_the_leaders_integers
from .reader import Constants, Node, Reader, exact_sum, number
from .statement import Level, Literal, Row, Statement, refusal


def read_statement(model: BlockData | Excerpt, meter: Meter, tolerance: float) -> Statement:
    excerpt = model if isinstance(model, Excerpt) else None
    levels, reader = [Level(excerpt.model if excerpt else model)], Reader(meter)
    parts = _PartReader(reader, levels[0])
    for part in excerpt.parts(levels) if excerpt else active_parts(model, levels):
        meter.check()
        try:
            parts.read(part)
        except OutOfScope as problem:
            raise refusal(part.component, problem) from None
    for variable in excerpt.variables if excerpt else ():
        reader.read(variable)
    _tie_fixed_booleans(reader, levels[0])
    read_duals(levels[1:], reader)
    statement = _with_variables(levels, reader, excerpt)
    statement.tolerance = tolerance
    bound_the_leaders_integers(statement)
    _separate_big_ms(statement, reader)
    parts.finish(statement)
    add_piecewise_functions(statement, meter)
    return statement


class _PartReader:
    """Adds rows to the levels. Choices that need variables of our own wait until all is read."""

    def __init__(self, reader: Reader, leader: Level) -> None:
        self._reader, self._leader = reader, leader
        self._choices: list[tuple[ComponentData, str]] = []
        self._ordered_sets: list[tuple[list[Row], int]] = []
        self._complementary: list[tuple[Row, Row]] = []
        self._nested: list[Disjunction] = []
        self._parents: dict[Literal, Literal] = {}
        self._by_kind: dict[Kind, Callable[[ComponentData, Place], None]] = {
            Kind.CONSTRAINT: self._constraint,
            Kind.OBJECTIVE: self._objective,
            Kind.SOS: self._ordered_set,
            Kind.LOGIC: self._logic,
            Kind.DISJUNCTION: self._disjunction,
            Kind.DISJUNCT: self._disjunct,
            Kind.COMPLEMENTARITY: self._complementarity,
        }

    def read(self, part: Part) -> None:
        plain = part.kind in (Kind.CONSTRAINT, Kind.OBJECTIVE) and part.place.disjunct is None
        if not plain and part.place.level is not self._leader:
            raise OutOfScope("a follower cannot make a discrete choice", "Leave it to the leader.")
        self._by_kind[part.kind](part.component, part.place)

    def finish(self, statement: Statement) -> None:
        leader, statement.choices = self._leader, self._choices
        if self._nested or self._parents:
            rows = [row for level in statement.levels for row in level.rows + level.demands]
            rows += [level.objective for level in statement.levels if level.objective]
            rows += chain(*(members for members, _ in self._ordered_sets), *self._complementary)
            add_nested(self._nested, self._parents, rows, statement)
        caps = sum_caps(leader.rows) if self._ordered_sets else {}
        for members, width in self._ordered_sets:
            add_ordered_set(members, width, statement, caps)
        for first, second in self._complementary:
            add_complementarity(first, second, statement)

    def _row(
        self, component: ComponentData, place: Place, lower: Node, expression: Node, upper: Node
    ) -> Row:
        condition, body = self._condition(place), self._reader.read(expression)
        row = Row(
            component, body, _side(lower, -1), _side(upper, 1), expression, condition=condition
        )
        _note_constants(row, self._reader.constants)
        return row

    def _condition(self, place: Place) -> Literal | None:
        return None if place.disjunct is None else self._indicator(place.disjunct)

    def _indicator(self, disjunct: BlockData) -> Literal:
        (indicator,) = self._reader.read(disjunct.binary_indicator_var).linear
        return Literal(indicator)

    def _add(self, row: Row, place: Place) -> None:
        constant = row.body.is_constant and row.condition is None
        (place.level.constant_rows if constant else place.level.rows).append(row)

    def _constraint(self, component: ComponentData, place: Place) -> None:
        if hasattr(component, "template_expr"):
            component.expr  # noqa: B018  (asking for it makes Pyomo write a template out)
        try:
            lower, body, upper = component.to_bounded_expression()
        except ValueError:
            raise OutOfScope(
                "it has variables on more than one side of a range", "Write it as two constraints."
            ) from None
        self._add(self._row(component, place, lower, body, upper), place)

    def _objective(self, component: ComponentData, place: Place) -> None:
        level = place.level
        if place.disjunct is not None:
            raise OutOfScope("an objective cannot depend on a Disjunct", "Declare it outside.")
        if level.objective is not None:
            raise OutOfScope(
                f"it is a second active objective, beside {level.objective.component.name}",
                "Deactivate one of them.",
            )
        level.sense = int(component.sense)
        body = self._reader.read(component.expr)
        minimised = body if level.sense > 0 else body.times(-1.0)
        level.objective = Row(component, minimised, expression=component.expr)

    def _ordered_set(self, component: ComponentData, place: Place) -> None:
        items = component.get_items() if hasattr(component, "get_items") else component.items()
        in_order = sorted(items, key=lambda item: number(item[1]))
        members = [self._row(component, place, 0, variable, 0) for variable, _ in in_order]
        self._ordered_sets.append((members, component.level))
        allowed = "one member" if component.level == 1 else f"{component.level} neighbours"
        self._choices.append((component, f"a set in which only {allowed} may be nonzero"))

    def _logic(self, component: ComponentData, place: Place) -> None:
        condition = self._condition(place)
        for body, lower, upper in requirements(component.expr, self._reader.read):
            self._add(Row(component, body, lower, upper, condition=condition), place)
        demand = Row(component, Sum(), 1.0, expression=component.expr, condition=condition)
        place.level.demands.append(demand)
        self._choices.append((component, "logic, as rows in binaries"))

    def _disjunct(self, component: ComponentData, place: Place) -> None:
        if parent := self._condition(place):
            self._parents[self._indicator(component)] = parent

    def _disjunction(self, component: ComponentData, place: Place) -> None:
        disjunction = Disjunction(component, [], self._condition(place))
        for disjunct in component.disjuncts:
            indicator = self._reader.read(disjunct.binary_indicator_var)
            if not disjunct.active and (indicator.linear or indicator.constant):
                raise OutOfScope(
                    f"its Disjunct {disjunct.name} is deactivated, but may be chosen",
                    "Activate it, or fix its indicator_var at False.",
                )
            disjunction.indicators.append(indicator)
        if disjunction.parent:
            self._nested.append(disjunction)
        else:
            (row,) = rows_of(disjunction)
            self._add(row, place)
        how_many = "exactly" if component.xor else "at least"
        self._choices.append((component, f"{how_many} one of {len(component.disjuncts)} Disjuncts"))

    def _complementarity(self, component: ComponentData, place: Place) -> None:
        sides = [component._canonical_expression(arg) for arg in component._args]
        if equalities := [side for side in sides if len(side) == 2]:
            level, body = equalities[0]  # the other side is then free
            self._add(self._row(component, place, level, body, level), place)
            return
        if sum(end is None for side in sides for end in side[::2]) != 2:
            raise OutOfScope("it needs exactly two finite bounds", "See Pyomo's `complements`.")
        if not all(end is None or is_fixed(end) for side in sides for end in side[::2]):
            advice = "Give the distance to that end a variable, and use two conditions."
            raise OutOfScope("an end of its range holds a variable", advice)
        sides.sort(key=lambda side: sum(end is None for end in side[::2]))
        first, second = (self._row(component, place, *side) for side in sides)
        finite = sum(len(row.sides()) for row in (first, second))
        if finite != 2:
            raise OutOfScope("one of its two bounds is infinite", "Leave that bound out.")
        self._add(replace(first), place)
        self._add(replace(second), place)
        self._complementary.append((first, second))
        self._choices.append((component, "complementarity, as a choice of the side that is tight"))


def _tie_fixed_booleans(reader: Reader, leader: Level) -> None:
    """A fixed BooleanVar in a logical constraint fixes its binary, as in Pyomo."""
    for boolean, binary in list(reader.fixed_booleans.values()):
        body, side = reader.read(binary), float(boolean.value)
        row = Row(boolean, body, side, side, binary)
        (leader.constant_rows if body.is_constant else leader.rows).append(row)


def _with_variables(levels: list[Level], reader: Reader, excerpt: Excerpt | None) -> Statement:
    bounds = (lambda v: excerpt.bounds(v, _bounds(v))) if excerpt else _bounds
    for follower in levels[1:]:
        given = map(reader.index_of, leader_variables(follower.block))
        follower.given = {index for index in given if index is not None}
    for variable in reader.fixed.values():
        low, high = bounds(variable)
        if not low <= variable.value <= high:
            row = Row(variable, Sum(float(variable.value)), low, high, expression=variable)
            levels[0].constant_rows.append(row)
    lower, upper = np.array([bounds(variable) for variable in reader.variables]).reshape(-1, 2).T
    integer = _integrality(reader.variables)
    lower, upper = rounded_inwards(lower, upper, np.array(integer, bool))
    return Statement(
        variables=list(reader.variables),
        lower=lower.tolist(),
        upper=upper.tolist(),
        integer=integer,
        leader=levels[0],
        followers=levels[1:],
        booleans=list(reader.booleans.values()),
    )


def _note_constants(row: Row, constants: Constants) -> None:
    """Fixed values that meet a side but for a solver's noise are taken to meet it exactly."""
    row.whole_part, row.fixed_size = exact_sum(constants.whole), constants.fixed_size
    for side in (row.lower, row.upper):
        if abs(side - row.body.constant) <= FIXED_NOISE * row.fixed_size:
            row.body.constant = side


def _separate_big_ms(statement: Statement, reader: Reader) -> None:
    """Read each switched row again as it is while it holds, since `5 - M` has lost the 5."""
    ranges = {
        index: (statement.lower[index], statement.upper[index])
        for index, integer in enumerate(statement.integer)
        if integer
    }
    for row in statement.leader.rows if ranges else ():
        one_sided = math.isinf(row.lower) != math.isinf(row.upper)
        if not one_sided or row.expression is None or ranges.keys().isdisjoint(row.body.linear):
            continue
        if row.as_bound():
            continue
        side, direction = (row.lower, 1) if math.isfinite(row.lower) else (row.upper, -1)
        if releases := find_releases(row.body, side, direction, ranges):
            held = {release.variable: release.holds_at for release in releases}
            row.body = reader.read_holding(row.expression, held)
            row.releases = tuple(releases)
            _note_constants(row, reader.constants)


def _side(bound: Node, direction: int) -> float:
    """The lower (`direction` -1) or upper (1) bound as a number, infinite if there is none."""
    limit = direction * math.inf if bound is None else number(bound)
    if direction * limit >= INFINITE:
        return direction * math.inf
    if not math.isfinite(limit):
        raise OutOfScope(f"it has a bound of {limit}", "Check the data behind it.")
    return limit


def _bounds(variable: VarData) -> tuple[float, float]:
    if variable.is_logical_type():
        return 0.0, 1.0
    try:
        if isinstance(variable, IVariable):
            return _side(variable.lower, -1), _side(variable.upper, 1)
        # The stored bounds come first, since Pyomo logs an error of its own for a bad one.
        low, high = _side(variable._lb, -1), _side(variable._ub, 1)
    except OutOfScope as problem:
        raise refusal(variable, problem) from None
    least, most = variable.domain.bounds()
    return (low if least is None else max(low, least)), (high if most is None else min(high, most))


def _integrality(variables: list[VarData]) -> list[bool]:
    by_domain: dict[int, bool] = {}
    integer = []
    for variable in variables:
        domain = id(variable.domain_type if isinstance(variable, IVariable) else variable.domain)
        if domain not in by_domain:
            whole = variable.is_logical_type() or variable.is_integer()
            if not (whole or variable.is_continuous()):
                raise UnsupportedModelError(
                    f"{variable.name}: its domain is neither a range of reals nor of integers. "
                    "Model the choice with binary variables."
                )
            by_domain[domain] = whole
        integer.append(by_domain[domain])
    return integer
