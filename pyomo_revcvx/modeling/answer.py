"""Turn a point of the `Problem` into values of the user's variables, and check them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from ..arrays import Floats
from .algebra import Sum
from .assembly import Formulation
from .intervals import Ranges

#: Ever larger moves into the domain: a multiple of the rounding error, a step off each pole, and
#: a step off each root's edge. The short steps matter when the optimum itself lies at a pole.
_NUDGES = [(share, 0.0, 0.0) for share in (0.0, 0.25, 2.0)]
_NUDGES += [(2.0, step, 0.0) for step in (1e-10, 1e-30, 1e-300)]
_NUDGES += [(2.0, step, step) for step in (1e-30, 1e-14)]
_ADDITIVE = (nodes.SumExpression, nodes.NegationExpression)


@dataclass(frozen=True)
class Answer:
    values: list[float]
    objective: float
    #: The constraint or variable that is furthest from holding, if any is beyond the tolerance.
    broken: Any
    miss: float


def answer_at(formulation: Formulation, point: Floats, tolerance: float) -> Answer:
    """Judge `point` by the user's own expressions, so that no fault in reading them can hide."""
    found, statement = formulation.recognised, formulation.recognised.statement
    exact = (point * formulation.unit + 0.0)[: len(statement.variables)].tolist()
    for nudge in (None, *_NUDGES):
        values = list(exact)
        if nudge is not None:
            for argument, has_pole in found.domains.items():
                _enter_domain(argument, nudge[0], nudge[2 - has_pole], values, formulation)
        at_point = Ranges(values, values)
        for variable, definition in found.defined.items():
            values[variable] = at_point.of(definition)[0]
        answer = _judged(formulation, values, tolerance)
        if answer.broken is None or not found.domains:
            break
    return answer


def _enter_domain(
    argument: Sum, share: float, step: float, values: list[float], formulation: Formulation
) -> None:
    """Move one variable by a hair, if rounding or a pole leaves `argument` outside its domain."""
    statement = formulation.recognised.statement
    addends = [
        argument.constant,
        *(c * values[variable] for variable, c in argument.linear.items()),
    ]
    # The user's expression may add in another order, so stay clear of the rounding error.
    noise = share * 4e-16 * sum(map(abs, addends)) * (sum(map(bool, addends)) > 1)
    if (total := math.fsum(addends)) > noise:
        return
    for variable, coefficient in argument.linear.items():
        clearance = step * abs(coefficient) * formulation.unit[variable]
        moved = values[variable] + float(noise - total + clearance) / coefficient
        within = statement.lower[variable] <= moved <= statement.upper[variable]
        if within and not statement.integer[variable]:
            values[variable] = moved
            return


def _judged(formulation: Formulation, values: list[float], tolerance: float) -> Answer:
    statement = formulation.recognised.statement
    by_id = dict(zip(map(id, statement.variables), values, strict=True))
    worst, broken, miss = 1.0, None, 0.0

    def check(component: Any, at: float, magnitude: float, lower: float, upper: float) -> None:
        nonlocal worst, broken, miss
        excess = max(lower - at, at - upper) if at == at else math.inf
        if excess > 0:
            size = formulation.sizes.get(id(component)) or max(1.0, min(abs(lower), abs(upper)))
            ratio = excess / (tolerance * size + 1e-12 * magnitude) if excess < math.inf else excess
            if ratio > worst:
                worst, broken, miss = ratio, component, excess

    for level in (statement.leader, *statement.followers):
        for row in level.rows:
            body = row.component if row.component.is_variable_type() else row.component.body
            check(row.component, *evaluate(body, by_id), row.lower, row.upper)
    for index in formulation.recognised.defined:
        bounds = statement.lower[index], statement.upper[index]
        check(statement.variables[index], values[index], abs(values[index]), *bounds)
    goal, objective = statement.leader.objective, 0.0
    if goal is not None:
        objective = evaluate(goal.component.expr, by_id)[0]
        check(goal.component, objective, 0.0, -math.inf, math.inf)
    return Answer(values, objective, broken, miss)


def evaluate(expression: Any, by_id: dict[int, float]) -> tuple[float, float]:
    """A Pyomo expression's value, NaN if undefined, and the size of what cancelled on the way.

    The model is not touched, and depth costs no recursion.
    """
    stack: list[tuple[Any, Any, list[Any], list[float]]] = [(None, iter((expression,)), [], [])]
    try:
        while True:
            parent, children, results, sizes = stack[-1]
            for node in children:
                if node.__class__ is nodes.LinearExpression:
                    addends = _addends(node.args, by_id)
                    results.append(sum(addends))
                    sizes.append(max(map(abs, addends), default=0.0))
                elif _has_children(node):
                    args = node.args
                    if isinstance(node, nodes.Expr_ifExpression):
                        node, args = None, (args[1 if value(args[0]) else 2],)
                    stack.append((node, iter(args), [], []))
                    break
                else:
                    results.append(by_id[id(node)] if id(node) in by_id else _constant(node))
                    sizes.append(0.0 if isinstance(results[-1], str) else abs(results[-1]))
            else:
                stack.pop()
                result = float(results[0] if parent is None else parent._apply_operation(results))
                size = (
                    math.prod(sizes) if isinstance(parent, nodes.ProductExpression) else abs(result)
                )
                if (
                    parent is None
                    or isinstance(parent, _ADDITIVE)
                    or parent.is_named_expression_type()
                ):
                    size = max(sizes, default=0.0)
                if not stack:
                    return result, size
                stack[-1][2].append(result)
                stack[-1][3].append(size)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan, 0.0


def _constant(node: Any) -> Any:
    """Data may be float32, which would drag a whole sum down to its precision."""
    constant = value(node)
    return float(constant) if isinstance(constant, np.floating) else constant


def _has_children(node: Any) -> bool:
    return (
        node.__class__ not in native_types
        and node.is_expression_type()
        and node.is_potentially_variable()
    )


def _addends(args: list[Any], by_id: dict[int, float]) -> list[float]:
    addends = []
    for arg in args:
        coefficient = 1.0
        if arg.__class__ is nodes.MonomialTermExpression:
            coefficient, arg = arg.args
            if coefficient.__class__ is not float:
                coefficient = _constant(coefficient)
        at = by_id.get(id(arg))
        addends.append(coefficient * (_constant(arg) if at is None else at))
    return addends
