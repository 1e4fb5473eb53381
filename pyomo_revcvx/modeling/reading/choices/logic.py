"""Logic as arithmetic: a truth value is a sum that is 1 or 0."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational

from ...expressions.algebra import Atom, OutOfScope, Sum, product

#: Reads an argument, be it a number or a truth value.
Read = Callable[[Any], Sum]
_COUNTS = (logical.ExactlyExpression, logical.AtMostExpression, logical.AtLeastExpression)


def is_logic(node: Any) -> bool:
    kinds = logical.BooleanExpression, relational.RelationalExpression, logical.CountIfExpression
    return isinstance(node, kinds)


def truth(node: Any, read: Read) -> Sum:
    """The value of a node for which `is_logic` holds."""
    args = [read(arg) for arg in node.args]
    if isinstance(node, relational.RelationalExpression):
        return _comparison(node, args)
    if isinstance(node, logical.NotExpression):
        return _not(args[0])
    if isinstance(node, logical.AndExpression):
        return _all(args)
    if isinstance(node, logical.OrExpression):
        return _not(_all([_not(arg) for arg in args]))
    if isinstance(node, logical.ImplicationExpression):
        return _not(_all([args[0], _not(args[1])]))
    if isinstance(node, logical.XorExpression | logical.EquivalenceExpression):
        differ = _total(args).add(_all(args), -2.0)
        return differ if isinstance(node, logical.XorExpression) else _not(differ)
    if isinstance(node, logical.CountIfExpression):
        return _total(args)
    if isinstance(node, logical.AllDifferentExpression):
        return _all([_not(_equal(*pair)) for pair in combinations(args, 2)])
    if not isinstance(node, _COUNTS):
        raise OutOfScope(f"it holds the logical term {node.getname()}", "Write it another way.")
    wanted, count = args[0], _total(args[1:])
    if isinstance(node, logical.ExactlyExpression):
        return _equal(count, wanted)
    at_most = isinstance(node, logical.AtMostExpression)
    return _at_most(count, wanted) if at_most else _at_most(wanted, count)


def requirements(node: Any, read: Read) -> Iterator[tuple[Sum, float, float]]:
    """Rows, as body and sides, that hold where `node` is true. The usual forms are linear."""
    if isinstance(node, logical.AndExpression):
        for arg in node.args:
            yield from requirements(arg, read)
    elif isinstance(node, logical.OrExpression):
        yield _total([read(arg) for arg in node.args]), 1.0, math.inf
    elif isinstance(node, logical.ImplicationExpression):
        premise = read(node.args[0])
        consequences = node.args[1:]
        if isinstance(node.args[1], logical.AndExpression):
            consequences = node.args[1].args
        for consequence in consequences:
            ways = (
                consequence.args if isinstance(consequence, logical.OrExpression) else [consequence]
            )
            yield _total([read(way) for way in ways]).add(premise, -1.0), 0.0, math.inf
    elif isinstance(node, logical.EquivalenceExpression):
        yield read(node.args[0]).add(read(node.args[1]), -1.0), 0.0, 0.0
    elif isinstance(node, logical.XorExpression):
        yield _total([read(arg) for arg in node.args]), 1.0, 1.0
    elif isinstance(node, _COUNTS):
        surplus = _total([read(arg) for arg in node.args[1:]]).add(read(node.args[0]), -1.0)
        lower = -math.inf if isinstance(node, logical.AtMostExpression) else 0.0
        yield surplus, lower, math.inf if isinstance(node, logical.AtLeastExpression) else 0.0
    else:
        yield read(node), 1.0, math.inf


def is_nonzero(number: Sum) -> Sum:
    return _not(_equal(number, Sum()))


def _comparison(node: Any, args: list[Sum]) -> Sum:
    if isinstance(node, relational.EqualityExpression):
        return _equal(*args)
    if isinstance(node, relational.NotEqualExpression):
        return _not(_equal(*args))
    stricts = node.strict if isinstance(node, relational.RangedExpression) else [node.strict]
    steps = zip(args, args[1:], stricts, strict=False)
    return _all([_not(_at_most(b, a)) if strict else _at_most(a, b) for a, b, strict in steps])


def _at_most(left: Sum, right: Sum) -> Sum:
    room = right.times(1.0).add(left, -1.0)
    return Sum(float(room.constant >= 0)) if room.is_constant else Sum.of(Atom("step", (room,)))


def _equal(left: Sum, right: Sum) -> Sum:
    """One of the two steps is always 1, so both are where their sum is 2."""
    return _at_most(left, right).add(_at_most(right, left)).add(Sum(-1.0))


def _not(value: Sum) -> Sum:
    return Sum(1.0).add(value, -1.0)


def _all(values: Sequence[Sum]) -> Sum:
    result = Sum(1.0)
    for value in values:
        result = product(result, value)
    return result


def _total(values: Sequence[Sum]) -> Sum:
    result = Sum()
    for value in values:
        result.add(value)
    return result
