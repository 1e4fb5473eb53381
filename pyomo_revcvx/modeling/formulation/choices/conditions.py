"""Turn conditions, and binaries that multiply terms, into plain rows and switched ones."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from ....numerics.tolerances import FIXED_NOISE, STRICT_MARGIN
from ....runtime.meter import Meter
from ...curvature.quadratics import as_squares
from ...expressions.algebra import (
    Atom,
    OutOfScope,
    Sum,
    product_of,
    quadratic_factors,
    with_values,
)
from ...expressions.domains import domain_conditions
from ...expressions.intervals import Ranges
from ...reading.statement import Level, Literal, Row, Statement, refusal
from ..ranges.constants import with_constants
from ..ranges.implied import propagate_rows
from .digits import WIDEST_AS_BINARIES, in_binaries
from .gates import Gates
from .literals import Literals


class Condition(NamedTuple):
    """`argument >= 0` exactly where the variable `binary` is 1."""

    argument: Sum
    binary: int


def has_choices(statement: Statement) -> bool:
    leader, integers = statement.leader, any(statement.integer)
    for row in filter(None, (leader.objective, *leader.rows)):
        if row.condition:
            return True
        for atom in row.body.atoms() if row.body.terms else ():
            if atom.kind in ("step", "if"):
                return True
            multiplied = atom.args if integers and len(atom.factors) > 1 else ()
            if any(
                all(map(statement.is_binary, base.linear)) for base in multiplied if base.linear
            ):
                return True
            if integers and _integer_factors(atom, statement):
                return True
    return False


def _integer_factors(atom: Atom, statement: Statement) -> dict[int, int]:
    """In a product of two different linear forms, each lone integer variable by its position."""
    if not quadratic_factors(atom) or atom.args[0].linear.keys() == atom.args[-1].linear.keys():
        return {}
    lone = {
        position: next(iter(b.linear)) for position, b in enumerate(atom.args) if len(b.linear) == 1
    }
    return {
        position: variable for position, variable in lone.items() if statement.integer[variable]
    }


class Choices:
    """After construction, `leader` states the leader's problem with no choice left but switches."""

    def __init__(self, statement: Statement, ranges: Ranges, meter: Meter) -> None:
        self._statement, self._ranges = statement, ranges
        leader = statement.leader
        propagate_rows([row for level in statement.levels for row in level.rows], statement, ranges)
        self._gates = Gates(statement, ranges, leader.rows)
        self.conditions: list[Condition] = []
        self._done: dict[Atom, Sum] = {}
        self._literals = Literals(statement, self._gates)
        self._digits: dict[int, Sum] = {}
        self._notes: dict[str, None] = {}
        self._in_hull = {row.condition for row in leader.rows if self._needs_hull(row)}
        rows, objective = [], None
        for row in filter(None, (leader.objective, *leader.rows)):
            meter.check()
            try:
                if row is leader.objective:
                    objective = replace(row, body=self._expanded(row.body))
                else:
                    rows += self._unconditional(row)
            except OutOfScope as problem:
                raise refusal(row.component, problem, statement) from None
            statement.choices += [(row.component, note) for note in self._notes]
            self._notes.clear()
        self._gates.finish()
        self.leader: Level = replace(leader, rows=rows + self._gates.rows, objective=objective)

    def _needs_hull(self, row: Row) -> bool:
        """A Disjunct that ties variables together is worth a copy of each. One that only keeps
        them apart, as in scheduling, gains little from that."""
        ties = row.lower == row.upper and len(row.body.linear) > 1
        return row.condition is not None and bool(row.body.terms or ties)

    def _unconditional(self, row: Row) -> list[Row]:
        literal = row.condition
        if literal is None:
            return [self._expanded_row(row) if row.body.terms else row]
        as_it_stands = self._gates.pins(row)
        plain = replace(row, condition=None)
        if not as_it_stands:
            levels = {v: self._gates.pinned_if(literal, ((v, 1.0),)) for v in row.body.variables()}
            pinned = {variable: level for variable, level in levels.items() if level is not None}
            if (simpler := with_constants(plain, pinned, self._statement)) is None:
                return []
            plain = simpler
        plain = self._expanded_row(plain)
        if row.releases or as_it_stands or literal not in self._in_hull:
            return replace(plain, releases=(*plain.releases, literal.release())).sides()
        rows = []
        for half in [plain] if plain.lower == plain.upper else plain.sides():
            side = half.lower if math.isfinite(half.lower) else half.upper
            gated = self._literals.times(literal, Sum(-side).add(plain.body), each_variable=True)
            rows.append(replace(half, body=gated, lower=half.lower - side, upper=half.upper - side))
        return rows

    def _expanded_row(self, row: Row) -> Row:
        """Where a branch cancels, rounding leaves its binary a coefficient that would decide it."""
        if not row.body.terms:
            return row
        largest = max(map(abs, [*row.body.linear.values(), *row.body.terms.values()]))
        body, noise = self._expanded(row.body), FIXED_NOISE * min(1.0, largest)
        for variable, coefficient in list(body.linear.items()):
            if abs(coefficient) < noise and self._literals.is_binary(variable):
                del body.linear[variable]
        return replace(row, body=body)

    def _expanded(self, total: Sum) -> Sum:
        if not total.terms:
            return total
        total = as_squares(total)  # a definite quadratic needs no choice
        result = total.affine_part()
        for atom, weight in total.terms.items():
            if atom not in self._done:
                self._done[atom] = self._atom(atom)
            result.add(self._done[atom], weight)
        return result

    def _atom(self, atom: Atom) -> Sum:
        if atom.kind == "if":
            return self._branches(*atom.args)
        if atom.kind == "product" and len(atom.args) > 1:
            return self._product(atom)
        args = tuple(map(self._expanded, atom.args))
        if atom.kind == "step":
            return self._step(args[0])
        result = Atom(atom.kind, args, atom.data)
        constant = all(arg.is_constant for arg in args)
        return Sum(self._ranges.of_atom(result)[0]) if constant else Sum.of(result)

    def _branches(self, condition: Sum, then: Sum, otherwise: Sum) -> Sum:
        self._notes["Expr_if, as a choice between its branches"] = None
        truth = self._expanded(condition)
        if truth.is_constant:
            return self._expanded(then if truth.constant else otherwise)
        literal = self._literals.as_literal(truth)
        result = self._literals.times(literal, self._expanded(then))
        return result.add(self._literals.times(literal.negated(), self._expanded(otherwise)))

    def _step(self, argument: Sum) -> Sum:
        terms, argument = argument.terms, argument.affine_part()
        for atom, weight in terms.items():  # logic that names a variable twice leaves its square
            factors = quadratic_factors(atom)
            if factors and all(
                self._literals.is_binary(v) for each in factors for v in each.linear
            ):
                argument.add(self._literals.multiplied(*factors), weight)
            else:
                argument.add(Sum.of(atom), weight)
        if argument.terms:
            advice = "Give it a variable of its own, and compare that."
            raise OutOfScope("the condition {} >= 0 is not linear", advice, argument)
        low, high = self._ranges.of(argument)
        if low >= 0 or high < 0:
            return Sum(float(low >= 0))
        meaning = Sum.of(Atom("step", (argument,)))
        literal = Literal(self._gates.new_variable(meaning, (0.0, 1.0), integer=True))
        if all(self._literals.is_whole(v) and not c % 1 for v, c in argument.linear.items()):
            below = argument.constant % 1 - 1
        else:
            sizes = abs(argument.constant), min(1.0, max(map(abs, argument.linear.values())))
            below = max(-STRICT_MARGIN * max(sizes), low)
            self.conditions.append(Condition(argument, literal.variable))
        for row in (
            Row(None, argument, lower=0.0, releases=(literal.release(),)),
            Row(None, argument, upper=below, releases=(literal.negated().release(),)),
        ):
            self._gates.rows.append(row)
            self._gates.learn(row)
        return literal.truth()

    def _product(self, atom: Atom) -> Sum:
        """Take out the factors that are made of binaries."""
        if (by_digits := self._by_digits(atom)) is not None:
            return by_digits
        literals, others, scales = Sum(1.0), [], []
        for position, (base, exponent) in enumerate(atom.factors):
            factor = self._expanded(base) if exponent == 1 else base
            if (
                exponent != 1
                or factor.terms
                or not all(map(self._literals.is_binary, factor.linear))
            ):
                others.append((base, exponent))
                continue
            if factor.linear:
                self._notes["a binary times a term"] = None
            rest = product_of(atom.factors[:position] + atom.factors[position + 1 :])
            if len(factor.linear) == 1 and _holds_deeply(rest, next(iter(factor.linear))):
                return self._by_cases(next(iter(factor.linear)), factor, rest)
            literals = self._literals.multiplied(factor, literals)
            scales.append(_literal_scale(factor))
        rest = product_of([(self._expanded(base), exponent) for base, exponent in others])
        if rest.terms and len(literals.linear) > 1 and (scale := math.prod(scales)):
            # One gate keeps the terms' curvature, where a difference of gates would mix it.
            truth = Sum(float(round(literals.constant / scale)))
            truth.linear = {v: float(round(c / scale)) for v, c in literals.linear.items()}
            literals = self._literals.as_literal(truth).truth().times(scale)
        result = self._literals.multiplied(literals, rest)
        for term in rest.terms:  # Pyomo needs a term defined even where it is multiplied by 0
            if any(domain_conditions(Sum.of(term), self._ranges)):
                result.terms.setdefault(term, 0.0)
        return result

    def _by_digits(self, atom: Atom) -> Sum | None:
        integers, ranges = _integer_factors(atom, self._statement), self._ranges
        widths = {position: ranges.upper[v] - ranges.lower[v] for position, v in integers.items()}
        if not widths or any(all(map(self._literals.is_binary, base.linear)) for base in atom.args):
            return None
        position = min(widths, key=widths.__getitem__)
        if widths[position] > WIDEST_AS_BINARIES:
            return None
        self._notes["an integer times a variable, digit by digit"] = None
        factor, variable = atom.args[position], integers[position]
        digits = Sum(factor.constant).add(self._in_binaries(variable), factor.linear[variable])
        return self._literals.multiplied(digits, atom.args[1 - position])

    def _in_binaries(self, variable: int) -> Sum:
        if variable not in self._digits:
            ends = self._ranges.lower[variable], self._ranges.upper[variable]
            digits = self._digits[variable] = in_binaries(variable, ends, self._statement)
            for _ in digits.linear:
                self._ranges.add_variable((0.0, 1.0))
            self._gates.rows.append(Row(None, Sum(0.0, {variable: -1.0}).add(digits), 0.0, 0.0))
        return self._digits[variable]

    def _by_cases(self, binary: int, factor: Sum, rest: Sum) -> Sum:
        """`rest` depends on the binary too, as a perspective from `gdp.hull` does."""
        result = Sum()
        for value in {round(self._ranges.lower[binary]), round(self._ranges.upper[binary])}:
            literal = self._literals.literal(binary, value)
            levels = {
                v: self._gates.pinned_if(literal, ((v, 1.0),)) for v in rest.inner_variables()
            }
            pinned = {v: Sum(level) for v, level in levels.items() if level is not None}
            if weight := factor.constant + factor.linear[binary] * literal.value:
                result.add(
                    self._literals.times(literal, self._expanded(with_values(rest, pinned))), weight
                )
        return result


def _literal_scale(factor: Sum) -> float:
    """For a linear function of binaries: `a` if it is `a*y` or `a*(1 - y)`, and otherwise 0."""
    if len(factor.linear) != 1:
        return 0.0
    (coefficient,) = factor.linear.values()
    return {0.0: coefficient, -coefficient: -coefficient}.get(factor.constant, 0.0)


def _holds_deeply(total: Sum, variable: int) -> bool:
    """Whether `variable` is in `total` other than in a plain factor."""
    return any(
        variable in base.inner_variables() or (exponent != 1 and variable in base.linear)
        for atom in total.terms
        for base, exponent in atom.factors or [(Sum.of(atom), 1.0)]
    )
