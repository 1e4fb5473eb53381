"""Collect everything that is active in a Pyomo model, as the user stated it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import ActiveComponent, Component, ComponentData
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.objective import Objective
from pyomo.core.base.suffix import Suffix
from pyomo.core.base.var import VarData

from ...errors import UnsupportedModelError
from ...meter import Meter
from ...tolerances import FIXED_NOISE, INFINITE, rounded_inwards
from ..expressions.algebra import Atom, OutOfScope, Sum, text
from ..submodel import GUARD, SubModel, leader_variables
from .big_m import Release, find_releases
from .reader import Constants, Node, Reader, exact_sum, number

_ADVICE = {
    "Disjunct": "Apply TransformationFactory('gdp.bigm') first.",
    "Disjunction": "Apply TransformationFactory('gdp.bigm') first.",
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first.",
    "SOSConstraint": "Use binary variables, or write the nonlinear function itself.",
    "DerivativeVar": "Discretise the model first.",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
}


@dataclass(eq=False)
class Row:
    """`lower <= body <= upper`, from a Constraint, an Objective, or the bounds of a Var."""

    component: ComponentData
    body: Sum
    lower: float = -math.inf
    upper: float = math.inf
    #: The row holds as it stands only while none of these applies.
    releases: tuple[Release, ...] = ()
    #: The part of the body's constant that integer variables put there.
    whole_part: float = 0.0
    #: The size of what fixed continuous variables put there.
    fixed_size: float = 0.0


@dataclass
class Level:
    """One decision maker: the leader, or a follower."""

    block: BlockData
    rows: list[Row] = field(default_factory=list)
    #: Its body is what is minimised: the negative of the user's expression if they maximise.
    objective: Row | None = None
    sense: int = 1
    #: The variables that a follower takes as given.
    given: set[int] = field(default_factory=set)
    #: Rows with no free variable, the bounds of fixed variables among them. They are only checked.
    constant_rows: list[Row] = field(default_factory=list)


@dataclass
class Statement:
    variables: list[VarData]
    lower: list[float]
    upper: list[float]
    integer: list[bool]
    leader: Level
    followers: list[Level]

    @property
    def levels(self) -> list[Level]:
        return [self.leader, *self.followers]

    def eased(self, room: Callable[[Row], float]) -> Statement:
        """With each row's sides moved outwards. An equality that may define a variable stays."""

        def wider(row: Row) -> Row:
            step = 0.0 if row.body.terms and row.lower == row.upper else room(row)
            return replace(row, lower=row.lower - step, upper=row.upper + step)

        levels = [replace(level, rows=list(map(wider, level.rows))) for level in self.levels]
        return replace(self, leader=levels[0], followers=levels[1:])

    def text(self, term: Atom | Sum) -> str:
        return text(term, lambda index: self.variables[index].name)

    def names(self, variables: Sequence[int], most: int = 3) -> str:
        listed = ", ".join(self.variables[index].name for index in variables[:most])
        return listed if len(variables) <= most else f"{listed} and {len(variables) - most} more"


def read_statement(model: BlockData, meter: Meter) -> Statement:
    if not isinstance(model, BlockData):
        raise UnsupportedModelError(
            f"revcvx solves a ConcreteModel or a Block, not {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise UnsupportedModelError(f"{model.name} is abstract. Call create_instance() first.")
    reader = Reader(meter)
    levels = [Level(model)]
    for level, component in _active_parts(model, levels):
        meter.check()
        try:
            _read_part(component, level, reader)
        except OutOfScope as problem:
            raise refusal(component, problem) from None
    for follower in levels[1:]:
        given = map(reader.index_of, leader_variables(follower.block))
        follower.given = {index for index in given if index is not None}
    for variable in reader.fixed.values():
        low, high = _bounds(variable)
        if not low <= variable.value <= high:
            levels[0].constant_rows.append(Row(variable, Sum(float(variable.value)), low, high))
    lower, upper = np.array([_bounds(variable) for variable in reader.variables]).reshape(-1, 2).T
    integer = _integrality(reader.variables)
    lower, upper = rounded_inwards(lower, upper, np.array(integer, bool))
    statement = Statement(
        reader.variables, lower.tolist(), upper.tolist(), integer, levels[0], levels[1:]
    )
    _separate_big_ms(statement, reader)
    return statement


def refusal(
    component: ComponentData, problem: OutOfScope, statement: Statement | None = None
) -> Exception:
    cause = problem.cause
    if problem.term is not None and statement is not None:
        cause = cause.replace("{}", statement.text(problem.term))
    return UnsupportedModelError(f"{component.name}: {cause}. {problem.advice}")


def _active_parts(model: BlockData, levels: list[Level]) -> Iterator[tuple[Level, ComponentData]]:
    """Each active constraint and objective, once, with its level. Followers join `levels`.

    A Reference shows a part a second time. References wait until last, so that a part belongs to
    the level on which it is declared.
    """
    declared: deque[tuple[Component, Level]] = deque()
    referred: deque[tuple[Component, Level]] = deque()
    seen = {id(model)}

    def visit(block: BlockData, level: Level) -> None:
        for component in block.component_objects(active=True, descend_into=False):
            (referred if component.is_reference() else declared).append((component, level))

    visit(model, levels[0])
    while declared or referred:
        component, level = (declared or referred).popleft()
        if component.ctype not in (Block, Constraint, Objective):
            _require_no_effect(component)
            continue
        for part in component.values():
            if id(part) in seen or not part.active or component.local_name == GUARD:
                continue
            seen.add(id(part))
            if component.ctype is not Block:
                yield level, part
            elif isinstance(part.parent_component(), SubModel):
                visit(part, _add_follower(part, level, levels))
            else:
                visit(part, level)


def _add_follower(block: BlockData, parent: Level, levels: list[Level]) -> Level:
    if parent is not levels[0]:
        raise UnsupportedModelError(
            f"{block.name}: a follower nested in the follower {parent.block.name} "
            "makes three levels, and revcvx solves two."
        )
    levels.append(Level(block))
    return levels[-1]


def _require_no_effect(component: Component) -> None:
    kind = component.ctype
    if kind is not Suffix and _takes_effect(component):
        advice = _ADVICE.get(kind.__name__, "Transform it into constraints, or remove it.")
        raise UnsupportedModelError(
            f"{component.name}: revcvx does not read an active {kind.__name__}. {advice}"
        )


def _takes_effect(component: Component) -> bool:
    if not isinstance(component, ActiveComponent):
        return component.ctype.__name__ == "DerivativeVar"
    parts = component.values() if hasattr(component, "values") else [component]
    return any(getattr(part, "active", True) for part in parts)


def _read_part(component: ComponentData, level: Level, reader: Reader) -> None:
    if component.ctype is Objective:
        if level.objective is not None:
            raise OutOfScope(
                f"it is a second active objective, beside {level.objective.component.name}",
                "Deactivate one of them.",
            )
        level.sense = int(component.sense)
        body = reader.read(component.expr)
        level.objective = Row(component, body if level.sense > 0 else body.times(-1.0))
        return
    try:
        lower, body, upper = component.to_bounded_expression()
    except ValueError:
        raise OutOfScope(
            "it has variables on more than one side of a range", "Write it as two constraints."
        ) from None
    row = Row(component, reader.read(body), _side(lower, -1), _side(upper, 1))
    _note_constants(row, reader.constants)
    (level.constant_rows if row.body.is_constant else level.rows).append(row)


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
        if math.isinf(row.lower) == math.isinf(row.upper) or ranges.keys().isdisjoint(
            row.body.linear
        ):
            continue
        side, direction = (row.lower, 1) if math.isfinite(row.lower) else (row.upper, -1)
        if releases := find_releases(row.body, side, direction, ranges):
            held = {release.variable: release.holds_at for release in releases}
            row.body = reader.read_holding(row.component.body, held)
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
    try:
        # The stored bounds come first, since Pyomo logs an error of its own for a bad one.
        low, high = _side(variable._lb, -1), _side(variable._ub, 1)
    except OutOfScope as problem:
        raise refusal(variable, problem) from None
    least, most = variable.domain.bounds()
    return (low if least is None else max(low, least)), (high if most is None else min(high, most))


def _integrality(variables: list[VarData]) -> list[bool]:
    by_domain: dict[int, bool] = {}
    for variable in variables:
        if id(variable.domain) not in by_domain:
            continuous = variable.is_continuous()
            if not (continuous or variable.is_integer()):
                raise UnsupportedModelError(
                    f"{variable.name}: its domain is neither a range of reals nor of integers. "
                    "Model the choice with binary variables."
                )
            by_domain[id(variable.domain)] = not continuous
    return [by_domain[id(variable.domain)] for variable in variables]
