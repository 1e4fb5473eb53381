"""Which way an expression moves with its parts."""

from __future__ import annotations

from collections.abc import Iterator

from ..expressions.algebra import Atom, Form, Sum
from ..expressions.intervals import Interval, Ranges, raised, scale, times

#: Stands for a direction that is not known, or not always the same.
EITHER = 0
_RISING = ("exp", "log", "max", "tanh", "atan", "asin")


def sign_of(interval: Interval) -> int:
    return 1 if interval[0] >= 0 else -1 if interval[1] <= 0 else EITHER


def linear_parts(total: Sum, ranges: Ranges, direction: int = 1) -> Iterator[tuple[Sum, int]]:
    """Each sum within `total` that has a linear part, and the way that `total` moves with it."""
    if total.linear:
        yield total, direction
    for atom, weight in total.terms.items():
        outer = direction if weight > 0 else -direction
        for position, argument in enumerate(atom.args):
            yield from linear_parts(argument, ranges, outer * _direction(atom, position, ranges))


def _direction(atom: Atom, position: int, ranges: Ranges) -> int:
    if atom.kind in _RISING:
        return 1
    if atom.kind == "abs":
        return sign_of(ranges.of(atom.args[0]))
    if atom.kind != "product":
        return EITHER
    slope = (1.0, 1.0)
    for index, (base, exponent) in enumerate(atom.factors):
        own = index == position
        factor = raised(ranges.of(base), exponent - 1 if own else exponent)
        slope = times(slope, scale(factor, exponent) if own else factor)
    return sign_of(slope)


def rises_with(term: Sum, forms: list[Form], ranges: Ranges) -> tuple[bool, ...] | None:
    """For each of its forms, whether `term` rises with it. None unless it is monotone in all."""
    signs: dict[Form, set[int]] = {form: set() for form in forms}
    for part, sign in linear_parts(term, ranges, 1):
        if part.linear:
            form, factor = part.form()
            signs[form].add(sign if factor > 0 else -sign)
    if any(found not in ({1}, {-1}) for found in signs.values()):
        return None
    return tuple(found == {1} for found in signs.values())
