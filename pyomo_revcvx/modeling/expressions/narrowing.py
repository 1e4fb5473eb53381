"""Work back from the range that a row allows its terms to the ranges of their linear forms."""

from __future__ import annotations

import math
from collections.abc import Iterator

from . import intervals
from .algebra import Atom, Form, Sum
from .intervals import EVERYTHING, Interval, Ranges, plus, raised, scale

#: A term is reined in if the box lets it go this many times further than its row does.
_WILD = 1e3
#: The share by which its limit is eased, so that no implied bound is tight at a solution.
_MARGIN = 0.01


def tamed_forms(body: Sum, sides: Interval, ranges: Ranges) -> Iterator[tuple[Form, Interval]]:
    """Ranges that hold wherever `body` is within `sides`, for the forms of its wildest terms."""
    for atom, (low, high) in _allowed_to_atoms(body, sides, ranges):
        least, most = ranges.of_atom(atom)
        low, high = max(low, least), min(high, most)
        size = max((abs(end) for end in (low, high) if math.isfinite(end)), default=math.inf)
        if size and (most - high > _WILD * size or low - least > _WILD * size):
            yield from _inside_atom(atom, (low - _MARGIN * size, high + _MARGIN * size), ranges)


def _allowed_to_atoms(
    total: Sum, within: Interval, ranges: Ranges
) -> Iterator[tuple[Atom, Interval]]:
    atoms = [(atom, weight) for atom, weight in total.terms.items() if weight]
    parts = [scale(ranges.of_atom(atom), weight) for atom, weight in atoms]
    rest = ranges.of(Sum(total.constant, total.linear))
    for (atom, weight), others in zip(atoms, _all_but_each(parts), strict=True):
        yield atom, scale(plus(within, scale(plus(others, rest), -1.0)), 1 / weight)


def _all_but_each(parts: list[Interval]) -> list[Interval]:
    """Sums from both ends, since subtracting a huge or infinite part would lose the others."""
    before, after = [(0.0, 0.0)], [(0.0, 0.0)]
    for first, last in zip(parts, reversed(parts), strict=True):
        before.append(plus(before[-1], first))
        after.append(plus(after[-1], last))
    return [plus(*pair) for pair in zip(before[:-1], reversed(after[:-1]), strict=True)]


def narrowed_forms(total: Sum, within: Interval, ranges: Ranges) -> Iterator[tuple[Form, Interval]]:
    """Ranges that hold wherever `total` is `within`, for each form whose range that narrows."""
    if total.linear:
        form, factor = total.form()
        rest = ranges.of(Sum(total.constant, None, total.terms))
        low, high = scale(plus(within, scale(rest, -1.0)), 1 / factor)
        least, most = ranges.of_form(form)
        if low > least or high < most:
            yield form, (max(low, least), min(high, most))
    for atom, allowed in _allowed_to_atoms(total, within, ranges):
        yield from _inside_atom(atom, allowed, ranges)


def _inside_atom(atom: Atom, within: Interval, ranges: Ranges) -> Iterator[tuple[Form, Interval]]:
    if atom.kind == "max" or len(atom.args) == 1:
        for argument in atom.args:
            preimage = _preimage(atom, within, ranges.of(argument))
            if preimage != EVERYTHING:
                yield from narrowed_forms(argument, preimage, ranges)


def _preimage(atom: Atom, within: Interval, argument: Interval) -> Interval:
    """A range that holds each point of `argument` at which the atom is `within`."""
    high = within[1]
    if atom.kind == "exp":
        return intervals.log(within) if high > 0 else EVERYTHING
    if atom.kind == "log":
        return intervals.exp(within)
    if atom.kind == "abs":
        return -high, high
    if atom.kind == "max":
        return -math.inf, high
    if atom.kind != "product" or high <= 0:
        return EVERYTHING
    exponent = atom.data[0]
    sizes = raised((max(within[0], 0.0), high), 1 / exponent)
    if argument[0] >= 0 or exponent % 1:
        return sizes
    return (-math.inf if exponent % 2 else -sizes[1]), sizes[1]
