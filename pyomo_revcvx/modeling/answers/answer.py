"""Turn a point of the `Problem` into values of the user's variables, and check them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.component import ComponentData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from ...arrays import Floats
from ...tolerances import LAST_DIGITS, allowed_miss, row_size
from ..expressions.algebra import Sum
from ..expressions.intervals import Ranges
from ..formulation.assembly import Formulation
from ..reading.reader import Node
from ..reading.statement import Row


class _Nudge(NamedTuple):
    """A move into the domain: a multiple of the rounding error, and a step off each edge."""

    rounding: float
    off_pole: float = 0.0
    off_root: float = 0.0


#: Ever larger ones. The short steps matter when the optimum itself lies at a pole.
_NUDGES = [_Nudge(rounding) for rounding in (0.0, 0.25, 2.0)]
_NUDGES += [_Nudge(2.0, off_pole=step) for step in (1e-10, 1e-30, 1e-300)]
_NUDGES += [_Nudge(2.0, off_pole=step, off_root=step) for step in (1e-30, 1e-14)]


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
    for nudge in (None, *_NUDGES):
        values = list(exact)
        if nudge is not None:
            for argument, has_pole in found.domains.items():
                step = nudge.off_pole if has_pole else nudge.off_root
                _enter_domain(argument, nudge.rounding, step, values, formulation)
        at_point = Ranges(values, values)
        for variable, definition in found.defined.items():
            values[variable] = at_point.of(definition)[0]
        answer = _judged(formulation, values, tolerance)
        if answer.miss is None or not found.domains:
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


def broken_constant(formulation: Formulation, tolerance: float) -> Miss | None:
    """The worst miss among the rows and bounds that have no free variable."""
    statement = formulation.recognised.statement
    rows = [row for level in statement.levels for row in level.constant_rows]
    if not rows:
        return None
    values = np.clip(0.0, statement.lower, statement.upper).tolist()
    return _Check(formulation, values, tolerance).worst(rows)


def _judged(formulation: Formulation, values: list[float], tolerance: float) -> Answer:
    statement, check = formulation.recognised.statement, _Check(formulation, values, tolerance)
    rows = [row for level in statement.levels for row in level.rows]
    rows += [
        Row(statement.variables[index], Sum(), statement.lower[index], statement.upper[index])
        for index in formulation.recognised.defined
    ]
    miss, objective = check.worst(rows), 0.0
    if (goal := statement.leader.objective) is not None:
        objective = evaluate(goal.component.expr, check.by_id)[0]
        if math.isnan(objective):
            miss = Miss(goal.component, math.inf)
    return Answer(values, objective, miss)


class _Check:
    def __init__(self, formulation: Formulation, values: list[float], tolerance: float) -> None:
        self.formulation, self.statement = formulation, formulation.recognised.statement
        self.values, self.tolerance = values, tolerance
        self.by_id = dict(zip(map(id, self.statement.variables), values, strict=True))

    def worst(self, rows: list[Row]) -> Miss | None:
        """The row that is furthest beyond its tolerance, if any is."""
        worst, worst_ratio = None, 1.0
        for row in rows:
            component = row.component
            body = component if component.is_variable_type() else component.body
            level, magnitude = evaluate(body, self.by_id)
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
        if row.component.is_variable_type():
            return row_size(bound, 1.0)
        coefficient = self.formulation.coefficient(row)
        integer, values = self.statement.integer, self.values
        whole = sum(c * values[v] for v, c in row.body.linear.items() if integer[v])
        return row_size(bound, coefficient, row.whole_part + whole)


def evaluate(expression: Node, by_id: dict[int, float]) -> tuple[float, float]:
    """A Pyomo expression's value, NaN if undefined, and the size of its inexact addends.

    Sums are exact, so numbers and binary variables bring no error, and a big M excuses nothing.
    The model is not touched, and depth costs no recursion.
    """
    stack: list[tuple[Any, Any, list[Any], list[float]]] = [(None, iter((expression,)), [], [])]
    try:
        while True:
            parent, children, results, sizes = stack[-1]
            for node in children:
                if node.__class__ is nodes.LinearExpression:
                    result, size = _linear(node.args, by_id)
                elif _has_children(node):
                    args = node.args
                    if isinstance(node, nodes.Expr_ifExpression):
                        node, args = None, (args[1 if value(args[0]) else 2],)
                    stack.append((node, iter(args), [], []))
                    break
                else:
                    result = by_id[id(node)] if id(node) in by_id else _constant(node)
                    size = 0.0 if _is_exact(node, result) else abs(result)
                results.append(result)
                sizes.append(size)
            else:
                stack.pop()
                result, size = _combined(parent, results, sizes)
                if not stack:
                    return result, size
                stack[-1][2].append(result)
                stack[-1][3].append(size)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan, 0.0


def _combined(node: Node, results: list[Any], sizes: list[float]) -> tuple[float, float]:
    if node is None or node.is_named_expression_type():
        return float(results[0]), sizes[0]
    if isinstance(node, nodes.SumExpression):
        return math.fsum(results), max(sizes, default=0.0)
    result = float(node._apply_operation(results))
    if isinstance(node, nodes.NegationExpression):
        return result, sizes[0]
    if isinstance(node, nodes.ProductExpression):
        return result, max(sizes[0] * abs(results[1]), sizes[1] * abs(results[0]))
    return result, abs(result)


def _is_exact(leaf: Node, at: Any) -> bool:
    if leaf.__class__ in native_types or not leaf.is_variable_type():
        return True
    return at == 0 or (abs(at) == 1 and leaf.is_integer())


def _constant(node: Node) -> Any:
    """Data may be float32, which would drag a whole sum down to its precision."""
    constant = value(node)
    return float(constant) if isinstance(constant, np.floating) else constant


def _has_children(node: Node) -> bool:
    return (
        node.__class__ not in native_types
        and node.is_expression_type()
        and node.is_potentially_variable()
    )


def _linear(args: list[Node], by_id: dict[int, float]) -> tuple[float, float]:
    addends, size = [], 0.0
    for arg in args:
        coefficient = 1.0
        if arg.__class__ is nodes.MonomialTermExpression:
            coefficient, arg = arg.args
            if coefficient.__class__ is not float:
                coefficient = _constant(coefficient)
        at = by_id.get(id(arg))
        if at is None:
            at = _constant(arg)
        if at:
            addend = coefficient * at
            addends.append(addend)
            if abs(addend) > size and not _is_exact(arg, at):
                size = abs(addend)
    return math.fsum(addends), size
