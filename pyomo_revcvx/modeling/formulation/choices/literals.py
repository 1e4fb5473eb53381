"""A literal times any sum, exactly.

A term that a literal multiplies is given arguments that rest at an anchor while the literal is
false: `y * f(x)` is `f(a + y*(x - a)) - f(a) * (1 - y)`. So the term keeps its curvature, and only
linear forms are ever multiplied by a binary.
"""

from __future__ import annotations

from ...expressions.algebra import (
    Atom,
    Form,
    OutOfScope,
    Sum,
    substituted,
)
from ...expressions.domains import anchors_in_domain, value_with
from ...reading.statement import Literal, Row, Statement
from .gates import Gates


class Literals:
    def __init__(self, statement: Statement, gates: Gates) -> None:
        self._statement, self._gates = statement, gates
        #: Variables of our own that are always 0 or 1, though they are not declared so.
        self._truths: set[int] = set()

    def is_whole(self, variable: int) -> bool:
        return self._statement.integer[variable] or variable in self._truths

    def as_literal(self, truth: Sum) -> Literal:
        if len(truth.linear) == 1:
            ((variable, coefficient),) = truth.linear.items()
            if self.is_binary(variable) and abs(coefficient) == 1:
                return self.literal(variable, int(coefficient > 0))
        variable = self._gates.new_variable(truth, (0.0, 1.0), integer=True)
        self._gates.rows.append(Row(None, Sum(0.0, {variable: -1.0}).add(truth), 0.0, 0.0))
        return Literal(variable)

    def is_binary(self, variable: int) -> bool:
        return variable in self._truths or self._statement.is_binary(variable)

    def literal(self, variable: int, value: int) -> Literal:
        self._statement.integer[variable] = True
        return Literal(variable, value)

    def multiplied(self, binaries: Sum, total: Sum) -> Sum:
        """`binaries * total`, for a linear function of binaries."""
        if total.is_constant:
            return binaries.times(total.constant)
        if len(binaries.linear) == 1 and -binaries.constant in binaries.linear.values():
            (variable,) = binaries.linear  # a multiple of 1 - y
            return self.times(self.literal(variable, 0), total).times(binaries.constant)
        result = total.times(binaries.constant) if binaries.constant else Sum()
        for variable, coefficient in binaries.linear.items():
            result.add(self.times(self.literal(variable, 1), total), coefficient)
        return result

    def times(self, literal: Literal, total: Sum, each_variable: bool = False) -> Sum:
        """`literal * total`, which need be defined only where the literal holds."""
        result, together = literal.truth().times(total.constant), Sum()
        for variable, coefficient in total.linear.items():
            form: Form = ((variable, 1.0),)
            spared = any(
                self._gates.pinned_if(s, form) is not None for s in (literal, literal.negated())
            )
            if each_variable or spared or self.is_binary(variable):
                result.add(self._times_variable(literal, variable), coefficient)
            else:
                together.linear[variable] = coefficient
        if together.linear:
            form, factor = together.form()
            result.add(self._gates.times_form(literal, form), factor)
        for atom, weight in total.terms.items():
            result.add(self._times_atom(literal, atom), weight)
        return result

    def _times_variable(self, literal: Literal, variable: int) -> Sum:
        if not self.is_binary(variable):
            return self._gates.times_form(literal, ((variable, 1.0),))
        if literal.value and variable < literal.variable and self._statement.integer[variable]:
            literal, variable = Literal(variable), literal.variable  # x*y and y*x share a gate
        first_new = len(self._statement.variables)
        result = self._gates.times_form(literal, ((variable, 1.0),))
        self._truths.update(v for v in result.linear if v >= first_new)
        return result

    def _times_atom(self, literal: Literal, atom: Atom) -> Sum:
        gates, forms = self._gates, Sum.of(atom).inner_forms()
        spans = {form: gates.range_if(literal, form) for form in forms}
        anchors = anchors_in_domain(
            atom, spans, {form: gates.anchor(literal, form) for form in forms}
        )
        if anchors is None:
            advice = "Bound its variables to where it is defined."
            raise OutOfScope("no point was found at which {} is defined", advice, atom)

        def resting(part: Sum) -> Sum:
            form, factor = part.form()
            return Sum(anchors[form]).add(gates.offset(literal, form, anchors[form])).times(factor)

        idle = value_with(atom, anchors)
        return substituted(Sum.of(atom), resting).add(literal.negated().truth(), -idle)
