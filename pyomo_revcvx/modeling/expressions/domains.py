"""Where terms are defined."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from .algebra import Atom, Form, Sum
from .intervals import Interval, Ranges


def guarded_arguments(atom: Atom) -> list[tuple[Sum, float]]:
    """Each argument with the exponent whose domain it must be in. A logarithm's is -0.5."""
    if atom.kind == "asin":
        return [(Sum(1.0).add(atom.args[0], sign), 0.5) for sign in (1.0, -1.0)]
    return [(atom.args[0], -0.5)] if atom.kind == "log" else atom.factors


def domain_conditions(body: Sum, ranges: Ranges) -> Iterator[tuple[Sum, bool]]:
    """Linear arguments that must not be negative, each with whether it must not be zero either."""
    for atom in body.atoms():
        for argument, exponent in guarded_arguments(atom):
            if argument.terms or not argument.linear:
                continue
            if exponent % 1:
                yield argument, exponent < 0
            elif exponent < 0 and 0 in (ends := ranges.of(argument)):
                yield argument.times(1.0 if ends[0] == 0 else -1.0), True


class _OfForms(Ranges):
    def __init__(self, spans: Mapping[Form, Interval]) -> None:
        super().__init__([], [])
        self._spans = spans

    def of_form(self, form: Form) -> Interval:
        return self._spans[form]


def value_with(atom: Atom, levels: Mapping[Form, float]) -> float:
    """The atom's value with its forms at `levels`, or NaN if it is not defined there."""
    at = _OfForms({form: (level, level) for form, level in levels.items()})
    for inner in Sum.of(atom).atoms():
        for argument, exponent in guarded_arguments(inner):
            level = at.of(argument)[0]
            if (level < 0 and exponent % 1) or (level == 0 and exponent < 0):
                return math.nan
    return at.of_atom(atom)[1]


def anchors_in_domain(
    atom: Atom, spans: Mapping[Form, Interval], preferred: Mapping[Form, float]
) -> Mapping[Form, float] | None:
    """Values of the forms at which the atom is finite: those `preferred`, or ones in `spans`."""
    if math.isfinite(value_with(atom, preferred)):
        return preferred
    narrowed = dict(spans)
    for argument, _ in domain_conditions(Sum.of(atom), _OfForms(spans)):
        form, factor = argument.form()
        edge, (low, high) = -argument.constant / factor, narrowed[form]
        # A span that misses the domain is given up, which rules the term's literal out.
        narrowed[form] = (max(low, edge), high if high > edge else math.inf)
        if factor < 0:
            narrowed[form] = (low if low < edge else -math.inf, min(high, edge))
    for inset in (0.0, 1.0):
        levels = {form: _nearest_zero(span, inset) for form, span in narrowed.items()}
        if math.isfinite(value_with(atom, levels)):
            return levels
    return None


def _nearest_zero(span: Interval, inset: float) -> float:
    margin = min(inset, (span[1] - span[0]) / 2)
    return min(max(0.0, span[0] + margin), span[1] - margin)
