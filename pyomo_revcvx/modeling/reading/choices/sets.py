"""Special ordered sets and complementarity, as rows that binaries of our own switch."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...expressions.algebra import Sum
from ...expressions.intervals import value_at
from ..statement import Auxiliary, Literal, Row, Statement

#: The tight form of a set has a row for each tail of its members, so its size is quadratic.
_MOST_MEMBERS_IN_TAILS = 100


def add_ordered_set(
    members: list[Row], width: int, statement: Statement, caps: dict[frozenset[int], float]
) -> None:
    """Only `width` neighbours among the `members`, which are rows `x == 0`, may be nonzero.

    `caps` holds the most that some sets of variables can add up to.
    """
    if len(members) <= width:
        return
    variables = [variable for member in members for variable in member.body.linear]
    cap = caps.get(frozenset(variables))
    as_tails = (
        width > 1
        and members[0].condition is None
        and len(variables) == len(members) <= _MOST_MEMBERS_IN_TAILS
        and all(statement.lower[variable] >= 0 for variable in variables)
    )
    if as_tails and cap is not None:
        _add_by_tails(members, width, cap, statement)
    else:
        _add_by_windows(members, width, statement)


def sum_caps(rows: list[Row]) -> dict[frozenset[int], float]:
    """For each row that caps a plain sum of variables, that cap."""
    caps = {}
    for row in rows:
        weights = set(row.body.linear.values())
        if len(weights) == 1 and not (row.body.terms or row.releases or row.condition):
            weight = weights.pop()
            cap = ((row.upper if weight > 0 else row.lower) - row.body.constant) / weight
            if 0 < cap < math.inf:
                caps[frozenset(row.body.linear)] = cap
    return caps


def _first_window(members: list[Row], width: int, values: list[float]) -> int:
    """The start of the first window that holds the last nonzero member."""
    used = [index for index, member in enumerate(members) if value_at(member.body, values)]
    return max(0, max(used, default=0) - width + 1)


def _add_by_windows(members: list[Row], width: int, statement: Statement) -> None:
    """A binary for each window. A member is zero unless one that holds it is chosen."""
    first, windows, window = members[0], [], partial(_first_window, members, width)
    for start in range(len(members) - width + 1):
        chosen = Auxiliary(
            f"{first.component.name}.window[{start}]", partial(_starts_at, start, window)
        )
        windows.append(statement.add_variable(chosen, 0.0, 1.0, integer=True))
    rows = statement.leader.rows
    rows.append(Row(first.component, Sum(0.0, dict.fromkeys(windows, 1.0)), upper=1.0))
    for index, member in enumerate(members):
        around = windows[max(0, index - width + 1) : index + 1]
        releases = tuple(Literal(window, 0).release() for window in around)
        rows += replace(member, releases=releases).sides()


def _add_by_tails(members: list[Row], width: int, cap: float, statement: Statement) -> None:
    """A binary says whether the window starts at a member or later, and so which end is zero.

    Each split halves the choice, and for a piecewise-linear function the relaxation is its hull.
    """
    first, starts_late, window = members[0], {}, partial(_first_window, members, width)
    for start in range(1, len(members) - width + 1):
        late = Auxiliary(
            f"{first.component.name}.from[{start}]", partial(_starts_from, start, window)
        )
        starts_late[start] = Literal(statement.add_variable(late, 0.0, 1.0, integer=True))
    for start, literal in starts_late.items():
        for end, empty_if in (
            (members[:start], literal),
            (members[start + width - 1 :], literal.negated()),
        ):
            total = Sum(0.0, {variable: 1.0 for member in end for variable in member.body.linear})
            row = Row(first.component, total, upper=0.0, releases=(empty_if.release(cap),))
            statement.leader.rows.append(row)
        before, after = members[start - 1], members[start + width - 1]
        statement.leader.demands += [
            replace(before, condition=literal),
            replace(after, condition=literal.negated()),
        ]


def _starts_at(start: int, window: Callable[[list[float]], int], values: list[float]) -> float:
    return float(window(values) == start)


def _starts_from(start: int, window: Callable[[list[float]], int], values: list[float]) -> float:
    return float(window(values) >= start)


def add_complementarity(first: Row, second: Row, statement: Statement) -> None:
    """The rows have two finite sides between them, and hold already.

    With one side each, one of them is tight. Otherwise `first` has both: `second` may be positive
    only where `first` is at its lower side, and negative only where it is at its upper side.
    """
    if math.isinf(first.upper - first.lower):
        pairs = [(_tight(first), _tight(second))]
    else:
        lower_side, upper_side = first.sides()
        pairs = [
            (_tight(lower_side), replace(second, upper=0.0)),
            (_tight(upper_side), replace(second, lower=0.0)),
        ]
    for one, other in pairs:
        statement.leader.rows += either(one, other, statement)


def either(one: Row, other: Row, statement: Statement) -> list[Row]:
    """The sides of both rows, switched by a new binary so that one row or the other holds."""
    which = Auxiliary(f"{one.component.name}.side", partial(_misses_less, one, other))
    literal = Literal(statement.add_variable(which, 0.0, 1.0, integer=True))
    return [
        *replace(one, releases=(literal.release(),)).sides(),
        *replace(other, releases=(literal.negated().release(),)).sides(),
    ]


def _tight(row: Row) -> Row:
    """The other half of the equality at a row's one side."""
    if math.isfinite(row.lower):
        return replace(row, lower=-math.inf, upper=row.lower)
    return replace(row, lower=row.upper, upper=math.inf)


def _misses_less(one: Row, other: Row, values: list[float]) -> float:
    levels = [(row, value_at(row.body, values)) for row in (one, other)]
    first, second = (max(row.lower - level, level - row.upper) for row, level in levels)
    return float(first <= second)
