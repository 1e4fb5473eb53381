"""Which way an expression moves with its parts."""

from __future__ import annotations

from collections.abc import Iterator

from ..expressions.algebra import Atom, Sum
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
