"""AMPL's operators, by their codes, as Pyomo's expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational

from ...modeling.reading.reader import Node

#: In place of a number of operands: the file gives it, or the number of slopes, on the next line.
LISTED, SLOPES = -1, -2


class Operator(NamedTuple):
    name: str
    operands: int
    build: Callable[..., Node]


def as_number(node: Node) -> Node:
    if isinstance(node, bool):
        return float(node)
    return numeric.Expr_ifExpression((node, 1.0, 0.0)) if _is_truth(node) else node


def as_truth(node: Node) -> Node:
    if isinstance(node, float):
        return bool(node)
    return node if _is_truth(node) else relational.NotEqualExpression((node, 0.0))


def _is_truth(node: Node) -> bool:
    return isinstance(node, bool) or (not isinstance(node, int | float) and node.is_logical_type())


def _of_numbers(name: str, operands: int, build: Callable[..., Node]) -> Operator:
    return Operator(name, operands, lambda *args: _real(build(*map(as_number, args))))


def _of_truths(name: str, operands: int, build: Callable[..., Node]) -> Operator:
    return Operator(name, operands, lambda *args: build(*map(as_truth, args)))


def _real(node: Node) -> Node:
    """Python makes a complex number of `(-8)**0.5`, and Pyomo an int of `x**0`."""
    if isinstance(node, complex):
        raise ValueError("it is not a real number")
    return float(node) if isinstance(node, int) else node


def _function(name: str) -> Operator:
    return _of_numbers(name, 1, getattr(numeric, name))


def _sum(*args: Node) -> Node:
    is_constant = all(isinstance(arg, float) for arg in args)
    return sum(args) if is_constant else numeric.SumExpression(list(args))


def _max(*args: Node) -> Node:
    return numeric.MaxExpression(args) if args[1:] else args[0]


def _min(*args: Node) -> Node:
    return numeric.MinExpression(args) if args[1:] else args[0]


def _if(condition: Node, then: Node, otherwise: Node) -> Node:
    return numeric.Expr_ifExpression((as_truth(condition), as_number(then), as_number(otherwise)))


def _piecewise(*args: Node) -> Node:
    """Slopes alternate with breakpoints, and the argument comes last. The value at 0 is 0."""
    slopes, points, x = args[:-1:2], args[1:-1:2], args[-1]
    if not all(isinstance(arg, float) for arg in args[:-1]) or sorted(points) != list(points):
        raise ValueError("its slopes must be numbers, and its breakpoints numbers in order")
    kinks = zip(slopes, slopes[1:], points, strict=False)
    return _sum(
        slopes[0] * x, *((b - a) * (_max(x - at, 0.0) - max(-at, 0.0)) for a, b, at in kinks)
    )


def _below(left: Node, right: Node, strict: bool = False) -> Node:
    return relational.InequalityExpression((left, right), strict)


def _above(left: Node, right: Node, strict: bool = False) -> Node:
    return _below(right, left, strict)


def _equal(left: Node, right: Node) -> Node:
    return relational.EqualityExpression((left, right))


def _unequal(left: Node, right: Node) -> Node:
    return relational.NotEqualExpression((left, right))


def _not(truth: Node) -> Node:
    return logical.NotExpression((truth,))


def all_of(*truths: Node) -> Node:
    return logical.AndExpression(list(truths))


def _any(*truths: Node) -> Node:
    return logical.OrExpression(list(truths))


def _count(*truths: Node) -> Node:
    return logical.CountIfExpression(list(truths))


def _implies(condition: Node, then: Node, otherwise: Node) -> Node:
    first = logical.ImplicationExpression((condition, then))
    return first if otherwise is True else all_of(first, _any(condition, otherwise))


def _different(*args: Node) -> Node:
    return logical.AllDifferentExpression(list(args))


#: Whether a function can be solved is not decided here, but where Pyomo's own models are read.
OPERATORS = {
    0: _of_numbers("+", 2, operator.add),
    1: _of_numbers("-", 2, operator.sub),
    2: _of_numbers("*", 2, operator.mul),
    3: _of_numbers("/", 2, operator.truediv),
    **dict.fromkeys((5, 76, 78), _of_numbers("^", 2, operator.pow)),
    77: _of_numbers("^2", 1, lambda x: x**2),
    6: _of_numbers("less", 2, lambda x, y: _max(x - y, 0.0)),
    11: _of_numbers("min", LISTED, _min),
    12: _of_numbers("max", LISTED, _max),
    13: _function("floor"),
    14: _function("ceil"),
    15: _of_numbers("abs", 1, abs),
    16: _of_numbers("-", 1, operator.neg),
    20: _of_truths("or", 2, _any),
    21: _of_truths("and", 2, all_of),
    22: _of_numbers("<", 2, partial(_below, strict=True)),
    23: _of_numbers("<=", 2, _below),
    24: _of_numbers("=", 2, _equal),
    28: _of_numbers(">=", 2, _above),
    29: _of_numbers(">", 2, partial(_above, strict=True)),
    30: _of_numbers("!=", 2, _unequal),
    34: _of_truths("not", 1, _not),
    35: Operator("if", 3, _if),
    37: _function("tanh"),
    38: _function("tan"),
    39: _function("sqrt"),
    40: _function("sinh"),
    41: _function("sin"),
    42: _function("log10"),
    43: _function("log"),
    44: _function("exp"),
    45: _function("cosh"),
    46: _function("cos"),
    47: _function("atanh"),
    49: _function("atan"),
    50: _function("asinh"),
    51: _function("asin"),
    52: _function("acosh"),
    53: _function("acos"),
    54: _of_numbers("sum", LISTED, _sum),
    59: _of_truths("count", LISTED, _count),
    60: _of_numbers("numberof", LISTED, lambda x, *args: _count(*(_equal(x, y) for y in args))),
    62: _of_numbers("atleast", 2, _below),
    63: _of_numbers("atmost", 2, _above),
    64: _of_numbers("the piecewise-linear term", SLOPES, _piecewise),
    66: _of_numbers("exactly", 2, _equal),
    67: _of_numbers("!atleast", 2, partial(_above, strict=True)),
    68: _of_numbers("!atmost", 2, partial(_below, strict=True)),
    69: _of_numbers("!exactly", 2, _unequal),
    70: _of_truths("forall", LISTED, all_of),
    71: _of_truths("exists", LISTED, _any),
    72: _of_truths("==>", 3, _implies),
    73: _of_truths("<==>", 2, lambda *truths: logical.EquivalenceExpression(truths)),
    74: _of_numbers("alldiff", LISTED, _different),
    75: _of_numbers("!alldiff", LISTED, lambda *args: _not(_different(*args))),
}
#: Those that Pyomo has no expression for.
REFUSED = {
    4: "mod",
    48: "atan2",
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    61: "numberof over strings",
    65: "if over strings",
}
