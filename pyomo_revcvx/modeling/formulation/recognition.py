"""Sort a model's rows into linear ones and inequalities with proven curvature."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ...meter import Meter
from ..curvature.inequalities import Inequality, one_side, split
from ..curvature.rewrite import rewritten
from ..expressions.algebra import Form, OutOfScope, Sum
from ..expressions.domains import domain_conditions
from ..expressions.intervals import Ranges, scale
from ..expressions.narrowing import tamed_forms
from ..reading.followers import FollowerRows, check_followers
from ..reading.statement import Row, Statement, refusal
from .choices import Choices, Condition, has_choices
from .definitions import Definitions
from .linear_ranges import RowsConflict, tighten_by_rows


@dataclass
class Recognised:
    as_read: Statement
    #: The same, with the variables that we added since.
    statement: Statement
    ranges: Ranges
    defined: dict[int, Sum]
    followers: list[FollowerRows]
    objective: Inequality
    linear: list[Row] = field(default_factory=list)
    nonlinear: list[Inequality] = field(default_factory=list)
    #: Linear arguments that must not be negative, each with whether it must not be zero either.
    domains: dict[Sum, bool] = field(default_factory=dict)
    #: Those of them that the bounds alone do not keep from being negative.
    confined: list[Sum] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    #: How large a form gets where a row depends on it, if its range is far wider.
    sizes: dict[Form, float] = field(default_factory=dict)


def recognise(statement: Statement, assume_convex: bool, meter: Meter) -> Recognised:
    as_read, statement = statement, statement.with_room_to_grow()
    ranges = Ranges(statement.lower, statement.upper)
    followers = check_followers(statement)
    reserved = {v for f in followers for row in f.rows for v in row.body.linear}
    reserved.update(v for follower in followers for v in follower.variables)
    for row in statement.leader.rows:
        _read_as_bound(row, ranges)
    leader, conditions = statement.leader, []
    if has_choices(statement):
        choices = Choices(statement, ranges, meter)
        leader, conditions = choices.leader, choices.conditions
        reserved.update(v for condition in conditions for v in condition.argument.linear)
    definitions = Definitions(leader, statement, ranges, reserved, meter)
    goal = definitions.objective
    found = Recognised(
        as_read,
        statement,
        ranges,
        definitions.defined,
        followers,
        Inequality(goal.component, Sum()),
    )
    found.conditions = conditions
    curved = [row for row in definitions.rows if row.body.terms]
    found.linear = [row for row in definitions.rows if not row.body.terms]
    for row in (goal, *curved):
        _confine_to_domain(row, found)
    _tame_wild_terms(curved, found)

    def prove_objective(assume: bool) -> None:
        gain = rewritten(goal.body, ranges).times(-1.0)
        found.objective = split(goal.component, gain, ranges, assume)

    try:
        _with_better_ranges(goal, prove_objective, found, assume_convex, meter)
        for row in curved:
            meter.check()
            _with_better_ranges(row, _row_prover(row, found), found, assume_convex, meter)
    except RowsConflict:
        # No point is feasible, whatever the curvature; the solve will say so.
        found.nonlinear, found.objective = [], Inequality(goal.component, Sum())
    # Rewriting can expose a pole, as in 1/(x*x), which the answer must step off.
    for part in (found.objective, *found.nonlinear):
        for term in (*part.added, *part.subtracted):
            found.domains |= {at: True for at, pole in domain_conditions(term, ranges) if pole}
    return found


def _read_as_bound(row: Row, ranges: Ranges) -> None:
    """A row in one variable tells its range, as a bound would."""
    if len(row.body.linear) == 1 and not (row.body.terms or row.releases or row.condition):
        form, factor = row.body.form()
        low, high = scale(
            (row.lower - row.body.constant, row.upper - row.body.constant), 1 / factor
        )
        least, most = ranges.of_form(form)
        # The row itself stays, and decides whether a miss is within the tolerance.
        ranges.restrict(form, (min(low, most), max(high, least)))


def _with_better_ranges(
    row: Row, attempt: Callable[[bool], None], found: Recognised, assume: bool, meter: Meter
) -> None:
    """Try a proof on the variables' bounds, and failing that on ranges from the linear rows."""
    try:
        return attempt(False)
    except (OutOfScope, ArithmeticError):
        rows = found.linear + [row for follower in found.followers for row in follower.rows]
        rows = [row for row in rows if not row.releases]
        tighten_by_rows(row.body.inner_forms(), rows, found.ranges, meter)
    try:
        return attempt(assume)
    except OutOfScope as problem:
        raise refusal(row.component, problem, found.statement) from None
    except ArithmeticError:
        overflow = OutOfScope("a number in it overflows", "Check its data, or change its units.")
        raise refusal(row.component, overflow) from None


def _row_prover(row: Row, found: Recognised) -> Callable[[bool], None]:
    def attempt(assume: bool) -> None:
        if math.isinf(row.lower) and math.isinf(row.upper):
            return
        body = rewritten(row.body, found.ranges)
        if not body.terms:
            found.linear.append(replace(row, body=body))
            return
        low, high = found.ranges.of(body)
        can_miss = {1: low < row.lower, -1: high > row.upper}
        parts = [
            one_side(replace(row, body=body), direction, found.ranges, assume)
            for direction in (1, -1)
            if can_miss[direction]
        ]
        for part in parts:
            if part.added or part.subtracted:
                found.nonlinear.append(part)
            else:
                found.linear.append(Row(row.component, part.affine, 0.0, releases=row.releases))

    return attempt


def _confine_to_domain(row: Row, found: Recognised) -> None:
    """A point at which `sqrt(x - y)` is undefined is not feasible, so `x - y >= 0` is a row."""
    for argument, strict in domain_conditions(row.body, found.ranges):
        found.domains[argument] = strict or found.domains.get(argument, False)
        if found.ranges.of(argument)[0] < 0:
            form, factor = argument.form()
            edge = -argument.constant / factor
            found.ranges.restrict(form, (edge, math.inf) if factor > 0 else (-math.inf, edge))
            found.confined.append(argument)
            if len(form) > 1:
                found.linear.append(Row(row.component, argument, 0.0))


def _tame_wild_terms(curved: list[Row], found: Recognised) -> None:
    """`exp(x) <= y` with `y <= 10` keeps `x` far from where the term overflows.

    A row that can be switched off, or that keeps `x` out of a small part of its range, implies
    no such bound. It still tells at what size `x` matters.
    """
    ranges, implied = found.ranges, []
    for row in curved:
        inside = list(tamed_forms(row.body, (row.lower, row.upper), ranges))
        missed = (-math.inf, row.lower) if row.lower > -math.inf else (row.upper, math.inf)
        outside = tamed_forms(row.body, missed, ranges)
        for form, (low, high) in [*outside, *(inside if row.releases else ())]:
            if 0 < (size := max(abs(low), abs(high))) < math.inf:
                found.sizes[form] = max(size, found.sizes.get(form, 0.0))
        if not row.releases:
            implied += inside
    for form, (low, high) in implied:
        least, most = ranges.of_form(form)
        # Where nothing would be left, the rows themselves decide whether they miss by too much.
        if max(low, least) >= min(high, most):
            continue
        ranges.restrict(form, (low, high))
        if len(form) > 1:
            found.linear.append(Row(None, Sum(0.0, dict(form)), low, high))
