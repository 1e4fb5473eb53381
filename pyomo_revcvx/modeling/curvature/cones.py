"""Cones written as squares. The function is not concave, but the set is convex."""

from __future__ import annotations

import math

from ..expressions.algebra import Sum, power, quadratic_factors
from ..expressions.intervals import Ranges
from .quadratics import completed


def as_cone(function: Sum, ranges: Ranges) -> Sum | None:
    """`c*u*v - squares >= 0` as `linear - norm >= 0`, if `u` and `v` keep one sign.

    For `u, v >= 0`, `squares <= u*v` says that `4*squares + (u - v)**2 <= (u + v)**2`.
    """
    larger = [(atom, weight) for atom, weight in function.terms.items() if weight > 0]
    if (
        len(larger) != 1
        or len(function.terms) < 2
        or not all(map(quadratic_factors, function.terms))
    ):
        return None
    ((atom, weight),) = larger
    squares = function.times(-1.0)
    del squares.terms[atom]
    squares = completed(squares)
    if squares.linear or squares.constant < 0 or any(len(a.args) > 1 for a in squares.terms):
        return None
    pair = [atom.args[0], atom.args[-1]]
    if all(ranges.of(side)[1] <= 0 for side in pair):
        pair = [side.times(-1.0) for side in pair]
    if any(ranges.of(side)[0] < 0 for side in pair):
        return None
    # Factors of like size keep the difference of the two squares from cancelling.
    balance = math.sqrt(ranges.of(pair[1])[1] / (ranges.of(pair[0])[1] or 1.0))
    balance = balance if 0 < balance < math.inf else 1.0
    left, right = pair[0].times(balance / 2), pair[1].times(1 / balance / 2)
    if len(atom.args) > 1:
        squares.add(Sum.of(power(left.times(1.0).add(right, -1.0), 2.0)), weight)
    return left.add(right).times(math.sqrt(weight)).add(Sum.of(power(squares, 0.5)), -1.0)


def norm_parts(term: Sum) -> list[Sum]:
    """The linear functions whose Euclidean length `term` is, if it is one."""
    lone = term.lone_atom()
    if lone is None or lone[1] <= 0 or lone[0].kind != "product" or lone[0].data != (0.5,):
        return []
    inside, weight = lone[0].args[0], lone[1]
    squares = all(
        atom.depth == 1 and atom.data == (2.0,) and w > 0 for atom, w in inside.terms.items()
    )
    if inside.linear or inside.constant < 0 or not squares:
        return []
    parts = [atom.args[0].multiple(weight * math.sqrt(w)) for atom, w in inside.terms.items()]
    return [*parts, Sum(weight * math.sqrt(inside.constant))] if inside.constant else parts
