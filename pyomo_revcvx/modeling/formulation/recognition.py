"""Sort a model's rows into linear ones and inequalities with proven curvature."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

from ...problem import Exponential
from ...runtime.meter import Meter
from ..curvature.directions import EITHER
from ..curvature.inequalities import Inequality, one_side, split
from ..curvature.rewrite import rewritten
from ..expressions.algebra import Atom, OutOfScope, Sum, quadratic_factors
from ..expressions.domains import domain_conditions
from ..expressions.narrowing import tamed_forms
from ..reading.followers import check_followers, warn_of_outside_variables
from ..reading.statement import Row, Statement, refusal
from .choices.conditions import Choices, has_choices
from .choices.pairs import cap_pairs, restate_products
from .definitions import Definitions
from .followers.priced import Priced, with_duals_tied
from .followers.restating import Restating
from .identities.linearising import linearised
from .lifting import Lifter
from .ranges.bounds import plainly_bounded
from .ranges.implied import FormRanges, RowsConflict, read_as_bound, supply_missing_bounds
from .recognised import Recognised
from .roots import with_roots

#: A quadratic with more products is not worth LPs for its factors' ranges before it is lifted.
_MOST_PRODUCTS_TO_RANGE = 2


class _NeedsLifting(Exception):
    pass


def recognise(
    statement: Statement, assume_convex: bool, meter: Meter, freely: bool = True
) -> Recognised:
    """Once some term must be lifted, two things that help a proof only get in the way:
    substituting inside terms, which loses a variable's bounds, and the logarithm of a product.

    Unless it may be restated `freely`, a linear follower stays one.
    """
    priced = with_duals_tied(statement, meter)
    bounded = plainly_bounded(priced.statement, meter)
    if freely:
        restate_products(bounded, meter)
    cap_pairs(bounded, meter)
    attempt = partial(_Recogniser, statement, bounded, priced, assume_convex, meter, freely)
    try:
        return attempt(lifting=False).recognised()
    except _NeedsLifting:
        return attempt(lifting=True).recognised()


class _Recogniser:
    def __init__(
        self,
        as_read: Statement,
        bounded: Statement,
        priced: Priced,
        assume: bool,
        meter: Meter,
        freely: bool,
        lifting: bool,
    ) -> None:
        self._assume, self._meter = assume, meter
        statement = bounded.copy()
        written = check_followers(statement)
        for follower in written:
            warn_of_outside_variables(follower, statement)
        restating = Restating(statement, written, freely, meter)
        ranges = statement.ranges(meter)
        followers = [*written, *restating.remaining]
        reserved = {v for f in followers for row in f.rows for v in row.body.linear}
        reserved.update(v for follower in followers for v in follower.variables)
        for row in statement.leader.rows:
            read_as_bound(row, ranges)
        leader, conditions = statement.leader, []
        if has_choices(statement):
            choices = Choices(statement, ranges, meter)
            leader, conditions = choices.leader, choices.conditions
            reserved.update(v for condition in conditions for v in condition.argument.linear)
        leader = with_roots(leader, ranges)
        self._definitions = Definitions(leader, statement, ranges, reserved, meter, lifting)
        self._goal, rows, simplified = linearised(
            self._definitions.objective, self._definitions.rows, statement, ranges, meter
        )
        self._curved = [row for row in rows if row.body.terms]
        self._ranges, self._is_lifting = ranges, lifting
        self._found = Recognised(
            as_read=as_read,
            statement=statement,
            ranges=ranges,
            defined=self._definitions.defined,
            lifted=Lifter(statement, ranges),
            written_followers=priced.followers + written,
            followers=restating.remaining,
            restated=priced.parts + restating.restated,
            conditions=conditions,
            objective=Inequality(self._goal.component, Sum()),
            goal=self._goal.body,
            linearised=[leader.block if r.component is None else r.component for r in simplified],
            linear=[row for row in rows if not row.body.terms],
        )

    def recognised(self) -> Recognised:
        found, goal = self._found, self._goal
        kept = {v: Row(found.statement.variables[v], d) for v, d in self._definitions.kept.items()}
        for row in (goal, *self._curved, *kept.values()):
            self._confine_to_domain(row)
        self._tame_wild_terms()
        sides = {variable: self._ranges.of_form(((variable, 1.0),)) for variable in kept}
        if self._is_lifting or kept:
            supply_missing_bounds(
                self._linear_rows, self._curved, found.statement, self._ranges, set(kept)
            )
        try:
            for variable, row in kept.items():
                with self._blaming(row):
                    found.lifted.keep(variable, row.body, sides[variable])
            self._prove(goal, self._take_objective)
            for row in self._curved:
                if math.isfinite(row.lower) or math.isfinite(row.upper):
                    self._prove(row, self._take_row)
            self._tie_lifted_columns()
        except RowsConflict:
            # No point is feasible, whatever the curvature; the solve will say so.
            found.nonlinear, found.objective = [], Inequality(goal.component, Sum())
            found.lifted.meanings.clear()
        # Rewriting can expose a pole, as in 1/(x*x), which the answer must step off.
        for part in (found.objective, *found.nonlinear):
            for term in (*part.added, *part.subtracted):
                found.domains |= {
                    at: True for at, pole in domain_conditions(term, self._ranges) if pole
                }
        found.domains |= found.lifted.domains
        return found

    @contextlib.contextmanager
    def _blaming(self, row: Row) -> Iterator[None]:
        self._meter.check()
        component = self._found.statement.leader.block if row.component is None else row.component
        try:
            yield
        except OutOfScope as problem:
            raise refusal(component, problem, self._found.statement) from None
        except ArithmeticError:
            overflow = OutOfScope(
                "a number in it overflows", "Check its data, or change its units."
            )
            raise refusal(component, overflow) from None

    def _prove(self, row: Row, take: Callable[[Row, Sum, bool], None]) -> None:
        """On the variables' bounds; else on ranges from the linear rows; else on the user's word;
        and else with columns for what is in the way."""
        self._meter.check()
        attempt = partial(self._attempt, row, take)
        lone = row.body.lone_atom()
        one_product = lone and len(lone[0].args) == 2 and quadratic_factors(lone[0])
        if self._is_lifting and one_product and row is not self._definitions.objective:
            with self._blaming(row):
                return take(row, self._found.lifted.provable(row.body), False)
        if attempt(assume=False):
            return
        products = [atom for atom in row.body.terms if len(atom.args) > 1]
        if len(products) <= _MOST_PRODUCTS_TO_RANGE or not all(map(quadratic_factors, products)):
            self._form_ranges.tighten(row.body.inner_forms())
            if attempt(assume=False):
                return
        with self._blaming(row):
            if self._assume and _is_beyond_proof(row.body):
                return take(row, rewritten(row.body, self._ranges), True)
            if self._assume and attempt(assume=True):
                return
            if row is self._goal and self._take_logarithm(row):
                return
            if not self._is_lifting:
                raise _NeedsLifting
            hard_sign = EITHER
            if math.isinf(row.upper - row.lower):
                hard_sign = 1 if math.isfinite(row.lower) else -1
            take(row, self._found.lifted.provable(row.body, hard_sign), False)

    def _attempt(self, row: Row, take: Callable[[Row, Sum, bool], None], assume: bool) -> bool:
        try:
            take(row, rewritten(row.body, self._ranges), assume)
        except (OutOfScope, ArithmeticError):
            return False
        return True

    @property
    def _linear_rows(self) -> list[Row]:
        found = self._found
        return found.linear + [row for follower in found.followers for row in follower.rows]

    @cached_property
    def _form_ranges(self) -> FormRanges:
        return FormRanges(self._linear_rows, self._ranges, self._meter)

    def _take_objective(self, row: Row, body: Sum, assume: bool) -> None:
        self._found.objective = split(row.component, body.times(-1.0), self._ranges, assume)

    def _take_logarithm(self, row: Row) -> bool:
        """One product of positive factors is least, or greatest, where its logarithm is."""
        with contextlib.suppress(OutOfScope):
            body = rewritten(row.body, self._ranges)
            atom, weight = body.lone_atom() or (None, 0.0)
            if atom and len(atom.factors) > 1 and all(self._ranges.of(b)[0] > 0 for b in atom.args):
                logarithm = Sum.of(Atom("log", (Sum.of(atom),)), math.copysign(1.0, weight))
                self._take_objective(row, rewritten(logarithm, self._ranges), False)
                self._found.objective.shapes["product, through its logarithm"] = 1
                self._found.exponential = Exponential(weight, body.constant)
                return True
        return False

    def _take_row(self, row: Row, body: Sum, assume: bool) -> None:
        row = replace(row, body=body)
        if not body.terms:
            self._found.linear.append(row)
            return
        low, high = self._ranges.of(body)
        can_miss = {1: low < row.lower, -1: high > row.upper}
        for part in [one_side(row, way, self._ranges, assume) for way in (1, -1) if can_miss[way]]:
            self._add(part)
        self._found.has_nonlinear_equality |= row.lower == row.upper and all(can_miss.values())

    def _add(self, part: Inequality) -> None:
        if part.added or part.subtracted:
            self._found.nonlinear.append(part)
        else:
            self._found.linear.append(Row(part.component, part.affine, 0.0, releases=part.releases))

    def _tie_lifted_columns(self) -> None:
        """Add the side of each column's definition that something pushes it against."""
        found, lifted = self._found, self._found.lifted
        if not lifted.meanings:
            return
        found.linear += lifted.rows
        pushes = [(row.body, 1) for row in found.linear if math.isfinite(row.lower)]
        pushes += [(row.body, -1) for row in found.linear if math.isfinite(row.upper)]
        for part in (found.objective, *found.nonlinear):
            pushes += [(term, 1) for term in (part.affine, *part.added)]
            pushes += [(term, -1) for term in part.subtracted]
        for total, direction in pushes:
            for column, meaning, way in lifted.pushes(total, direction):
                function = meaning.times(way).add(Sum(0.0, {column: -way}))
                self._add(split(None, function, self._ranges, assume=False))
                pushes.append((meaning, way))
                found.has_nonlinear_equality |= (column, -way) in lifted.pushed

    def _confine_to_domain(self, row: Row) -> None:
        """A point at which `sqrt(x - y)` is undefined is not feasible, so `x - y >= 0` is a row."""
        found = self._found
        for argument, strict in domain_conditions(row.body, found.ranges):
            found.domains[argument] = strict or found.domains.get(argument, False)
            if found.ranges.of(argument)[0] < 0:
                form, factor = argument.form()
                edge = -argument.constant / factor
                found.ranges.restrict(form, (edge, math.inf) if factor > 0 else (-math.inf, edge))
                found.confined.append(argument)
                if len(form) > 1:
                    found.linear.append(Row(row.component, argument, 0.0))

    def _tame_wild_terms(self) -> None:
        """`exp(x) <= y` with `y <= 10` keeps `x` far from where the term overflows.

        A row that can be switched off, or that keeps `x` out of a small part of its range, implies
        no such bound. It still tells at what size `x` matters.
        """
        found, ranges, implied = self._found, self._ranges, []
        for row in self._curved:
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


def _is_beyond_proof(body: Sum) -> bool:
    """Whether it holds a function that we cannot see into, so that lifting would not help."""
    return any(atom.kind == "external" for atom in body.atoms())
