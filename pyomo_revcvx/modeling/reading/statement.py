"""A model as the user stated it: variables, and rows of sums."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from ...errors import UnsupportedModelError
from ...numerics.tolerances import FEW_DIGITS, INFINITE, whole_range
from ...runtime.meter import Meter
from ..expressions.algebra import Atom, Form, OutOfScope, Sum, text
from ..expressions.intervals import Interval, Ranges
from .choices.big_m import Release
from .reader import Node


class Literal(NamedTuple):
    """A binary variable at one of its two values."""

    variable: int
    value: int = 1

    def negated(self) -> Literal:
        return Literal(self.variable, 1 - self.value)

    def truth(self) -> Sum:
        """1 where the literal holds, and otherwise 0."""
        return Sum(0.0, {self.variable: 1.0}) if self.value else Sum(1.0, {self.variable: -1.0})

    def release(self, amount: float = math.inf) -> Release:
        """What makes a row hold only where the literal does."""
        return Release(self.variable, self.value, amount)


@dataclass(eq=False)
class Row:
    """`lower <= body <= upper`, from a component of the model."""

    component: ComponentData
    body: Sum
    lower: float = -math.inf
    upper: float = math.inf
    #: The user's own expression for the body, if there is one, by which a point is judged.
    expression: Node = None
    #: The row holds as it stands only while none of these applies.
    releases: tuple[Release, ...] = ()
    #: Where this does not hold, the row is not even evaluated.
    condition: Literal | None = None
    #: The part of the body's constant that integer variables put there.
    whole_part: float = 0.0
    #: The size of what fixed continuous variables put there.
    fixed_size: float = 0.0

    def is_waived(self, values: Sequence[float]) -> bool:
        if self.condition and values[self.condition.variable] != self.condition.value:
            return True
        return self.released(values) == math.inf

    def released(self, values: Sequence[float]) -> float:
        steps = [(abs(values[r.variable] - r.holds_at), r.amount) for r in self.releases]
        return sum(count * amount for count, amount in steps if count)

    def as_bound(self) -> tuple[int, Interval] | None:
        """The variable and its range, if that is all that the row says."""
        if len(self.body.linear) != 1 or self.body.terms or self.releases or self.condition:
            return None
        ((variable, factor),) = self.body.linear.items()
        ends = [_solved(side, self.body.constant, factor) for side in (self.lower, self.upper)]
        low, high = ends if factor > 0 else ends[::-1]
        return None if low >= INFINITE or high <= -INFINITE else (variable, (low, high))

    @property
    def is_plain(self) -> bool:
        """Linear in some variable, and always in force."""
        return bool(self.body.linear) and not (self.body.terms or self.releases or self.condition)

    def form_range(self) -> tuple[Form, Interval]:
        """What a plain row says about its own linear form."""
        form, factor = self.body.form()
        low, high = sorted((end - self.body.constant) / factor for end in (self.lower, self.upper))
        return form, (low, high)

    def sides(self) -> list[Row]:
        """A row for each finite side."""
        halves = replace(self, upper=math.inf), replace(self, lower=-math.inf)
        return [half for half in halves if math.isfinite(half.lower) or math.isfinite(half.upper)]


def _solved(side: float, constant: float, factor: float) -> float:
    """If that rounds, the short decimal that it misses by a last digit. At a jump, that counts."""
    quotient = (side - constant) / factor + 0.0
    if abs(factor) == 1 and not (side and constant):
        return quotient
    short = float(f"{quotient:.12g}")
    return short if abs(short - quotient) <= FEW_DIGITS * abs(quotient) / 2 else quotient


@dataclass(eq=False)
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
    #: What a choice demands as the user wrote it. Other rows enforce it, so it too is only checked.
    demands: list[Row] = field(default_factory=list)
    #: For each constraint that `dual_of` was asked about: the variable, or its fixed value.
    duals: dict[ComponentData, Sum] = field(default_factory=dict)


class Auxiliary(NamedTuple):
    """A variable of our own."""

    name: str
    #: Its value, from those of the variables before it.
    value_from: Callable[[list[float]], float]


@dataclass
class Statement:
    #: The user's come first.
    variables: list[VarData | Auxiliary]
    lower: list[float]
    upper: list[float]
    integer: list[bool]
    leader: Level
    followers: list[Level]
    #: BooleanVars that a binary variable stands for, each with that variable.
    booleans: list[tuple[VarData, VarData]] = field(default_factory=list)
    #: Each component that is a choice, with what it was read as.
    choices: list[tuple[ComponentData, str]] = field(default_factory=list)
    #: What a row without a free variable may miss by, as a share of its size.
    tolerance: float = 0.0

    @property
    def levels(self) -> list[Level]:
        return [self.leader, *self.followers]

    @property
    def own(self) -> int:
        """How many of the variables are the user's."""
        return sum(not isinstance(variable, Auxiliary) for variable in self.variables)

    def ranges(self, meter: Meter | None = None) -> Ranges:
        return Ranges(self.lower, self.upper, self.integer, meter)

    def deciders(self) -> dict[int, list[Level]]:
        """For each variable that is not the leader's, the followers that decide it."""
        found: dict[int, list[Level]] = {}
        for level in self.followers:
            rows = filter(None, (level.objective, *level.rows))
            for variable in set[int]().union(*(row.body.variables() for row in rows)) - level.given:
                found.setdefault(variable, []).append(level)
        return found

    def is_binary(self, index: int) -> bool:
        return self.integer[index] and self.lower[index] >= 0 and self.upper[index] <= 1

    def add_variable(
        self, variable: Auxiliary, lower: float, upper: float, integer: bool = False
    ) -> int:
        self.variables.append(variable)
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.variables) - 1

    def narrow(self, variable: int, interval: Interval) -> None:
        """Where nothing would be left, the nearest value is. A row must then judge that."""
        low, high = whole_range(*interval) if self.integer[variable] else interval
        least, most = self.lower[variable], self.upper[variable]
        if least <= most:
            low, high = max(least, min(low, most)), min(most, max(high, least))
            is_point = high - low <= FEW_DIGITS * abs(low) < math.inf
            self.lower[variable], self.upper[variable] = low, low if is_point else high

    def copy(self) -> Statement:
        """One whose variables, bounds, choices and lists of rows can be changed."""
        names = "variables", "lower", "upper", "integer", "choices"
        leader, *followers = (replace(level, rows=level.rows.copy()) for level in self.levels)
        lists = {name: getattr(self, name).copy() for name in names}
        return replace(self, leader=leader, followers=followers, **lists)

    def eased(self, room: Callable[[Row], float]) -> Statement:
        """With each row's sides moved outwards. An equality that may define a variable stays."""

        def wider(row: Row) -> Row:
            exact = row.expression is None or (row.body.terms and row.lower == row.upper)
            step = 0.0 if exact else room(row)
            return replace(row, lower=row.lower - step, upper=row.upper + step)

        levels = [replace(level, rows=list(map(wider, level.rows))) for level in self.levels]
        return replace(self, leader=levels[0], followers=levels[1:])

    def text(self, term: Atom | Sum) -> str:
        return text(term, lambda index: self.variables[index].name)

    def names(self, variables: Sequence[int], most: int = 3) -> str:
        listed = ", ".join(self.variables[index].name for index in variables[:most])
        return listed if len(variables) <= most else f"{listed} and {len(variables) - most} more"


def refusal(
    component: ComponentData, problem: OutOfScope, statement: Statement | None = None
) -> Exception:
    cause = problem.cause
    if problem.term is not None and statement is not None:
        cause = cause.replace("{}", statement.text(problem.term))
    return UnsupportedModelError(f"{component.name}: {cause}. {problem.advice}")
