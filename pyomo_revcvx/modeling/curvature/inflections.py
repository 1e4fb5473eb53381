"""Split a smooth function of one form into a convex and a concave part, at its inflections.

On each piece between inflections, take the function there and its tangents beyond. These have the
pieces' curvatures everywhere, and add up to the function plus its tangents at the inflections.
"""

from __future__ import annotations

import itertools
import math

from ...numerics.tolerances import FAR, FEW_DIGITS, ROUNDING
from ..expressions.algebra import Atom, Form, Sum, substituted
from ..expressions.intervals import Interval
from .second_derivative import Jet, NotSmooth, jet_of, middle_of

#: The search for inflections gives up after this many ranges, and this many more for each found.
_RANGES_AT_FIRST, _RANGES_PER_KNOT, _MOST_KNOTS = 600, 150, 300


def by_inflections(total: Sum, form: Form, span: Interval) -> Sum | None:
    """`total`, a sum of terms in `form`, as a linear part and one term of each curvature."""
    try:
        found = _pieces(total, span)
    except NotSmooth:
        return None
    if found is None:
        return None
    knots, signs = found
    tangents = [jet_of(total, (knot, knot), span) for knot in knots]
    if not all(math.isfinite(jet.value[0] + jet.slope[0]) for jet in tangents):
        return None
    argument, result = Sum(0.0, dict(form)), Sum()
    parts = {1: Sum(), -1: Sum()}
    for index, (ends, sign) in enumerate(
        zip(itertools.pairwise([-FAR, *knots, FAR]), signs, strict=True)
    ):
        parts[sign].add(_on_piece(total, argument, ends) if knots else total)
        if index:
            parts[sign].add(
                _beyond(Sum(ends[0]).add(argument, -1.0)), -tangents[index - 1].slope[0]
            )
        if index < len(knots):
            parts[sign].add(_beyond(Sum(-ends[1]).add(argument)), tangents[index].slope[0])
    for knot, jet in zip(knots, tangents, strict=True):
        result.add(Sum(-knot).add(argument), -jet.slope[0]).add(Sum(-jet.value[0]))
    for sign, kind in ((1, "convex"), (-1, "concave")):
        if parts[sign].terms:
            result.add(Sum.of(Atom(kind, (parts[sign],))))
    return result


def _on_piece(total: Sum, argument: Sum, ends: Interval) -> Sum:
    clipped = Atom("clip", (argument, Sum(ends[0]), Sum(ends[1])))
    return substituted(total, lambda part: Sum.of(clipped, part.form()[1]))


def _beyond(distance: Sum) -> Sum:
    """At 0 its subgradient is the first argument's, and the clipped function has the slope."""
    return Sum.of(Atom("max", (Sum(), distance)))


def _pieces(total: Sum, span: Interval) -> tuple[list[float], list[int]] | None:
    """The inflections, and the sign of the second derivative before each and after the last."""
    knots: list[float] = []
    signs: list[int] = []
    pending, signed_until, size = [span], span[0], _size(total, span)
    for count in itertools.count():
        if not pending:
            return knots, signs or [1]
        if count > _RANGES_AT_FIRST + _RANGES_PER_KNOT * len(knots) or len(knots) > _MOST_KNOTS:
            break
        low, high = pending.pop()
        jet = jet_of(total, (low, high), span)
        least, most = jet.bend
        if (least >= 0 and most > 0) or (most <= 0 and least < 0):
            sign = 1 if most > 0 else -1
            if signs and sign != signs[-1]:
                knots.append((signed_until + low) / 2)
            if not signs or sign != signs[-1]:
                signs.append(sign)
            signed_until = high
        elif not _is_straight(jet, high - low, span[1] - span[0], size):
            middle = middle_of(low, high)
            if high - low <= FEW_DIGITS * max(map(abs, span)) < math.inf or not low < middle < high:
                if low == span[0] or high == span[1]:  # a root's edge, which no interval can judge
                    continue
                break
            pending += [(middle, high), (low, middle)]
    return None


def _is_straight(jet: Jet, width: float, whole_width: float, size: float) -> bool:
    """Whether a slope from this range, taken across the whole span, errs only by rounding."""
    turn = max(map(abs, jet.bend))
    return not turn or turn * width * min(whole_width, 1 / ROUNDING**0.5) <= ROUNDING * size


def _size(total: Sum, span: Interval) -> float:
    """A typical value: the middle one of three."""
    middle = middle_of(*span)
    points = middle_of(span[0], middle), middle, middle_of(middle, span[1])
    size = sorted(abs(jet_of(total, (point, point), span).value[0]) for point in points)[1]
    return min(size, max(map(abs, total.terms.values()))) if math.isfinite(size) else 0.0
