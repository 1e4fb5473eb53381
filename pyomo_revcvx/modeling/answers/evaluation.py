"""The value of a Pyomo expression at a point that has not been loaded into the model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from ..reading.reader import Node, operation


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
                elif node.__class__ not in native_types and node.is_logical_type():
                    result, size = float(_as_pyomo_would(node, by_id)), 0.0
                elif _has_children(node):
                    args = node.args
                    if isinstance(node, nodes.Expr_ifExpression):
                        node, args = None, (args[1 if _as_pyomo_would(args[0], by_id) else 2],)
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


def _as_pyomo_would(node: Node, by_id: dict[int, float]) -> Any:
    """A condition, in Pyomo's own order of operations, since at a jump the last digit counts."""
    if id(node) in by_id:
        return bool(by_id[id(node)]) if node.is_logical_type() else by_id[id(node)]
    if not _has_children(node):
        return value(node)
    return operation(node, [_as_pyomo_would(arg, by_id) for arg in node.args])


def _combined(node: Node, results: list[Any], sizes: list[float]) -> tuple[float, float]:
    if node is None or node.is_named_expression_type():
        return float(results[0]), sizes[0]
    if isinstance(node, nodes.SumExpression):
        return math.fsum(results), max(sizes, default=0.0)
    result = float(operation(node, results))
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
