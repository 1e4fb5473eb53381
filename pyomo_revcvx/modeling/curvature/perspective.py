"""The perspective `s * f(u / s)` has the curvature of `f` wherever `s` is positive."""

from __future__ import annotations

from dataclasses import dataclass

from ...numerics.tolerances import FEW_DIGITS
from ..expressions.algebra import Atom, Sum, product, substituted
from ..expressions.intervals import Ranges, raised, times

#: Added to a scale that can be zero, so that the term there takes its limit and not 0 * inf.
_OFF_ZERO = 1e-200


class _NotHomogeneous(Exception):
    pass


@dataclass
class Perspective:
    scale: Sum
    #: `f`, in variables of its own: variable `i` is `numerators[i] / scale`, within `ranges`.
    function: Sum
    numerators: list[Sum]
    ranges: Ranges

    def of(self, function: Sum) -> Sum:
        """The perspective of another function of the same ratios, term by term."""
        scale = self.scale if self.scale.constant else Sum(_OFF_ZERO).add(self.scale)

        def numerator(part: Sum) -> Sum:
            total = Sum()
            for ratio, coefficient in part.linear.items():
                total.add(self.numerators[ratio], coefficient)
            return total

        result = numerator(function).add(self.scale, function.constant)
        for atom, weight in function.terms.items():
            inner = substituted(Sum.of(atom), lambda part: product(numerator(part), scale, -1.0))
            result.add(Sum.of(Atom("product", (scale, inner), (1.0, 1.0))), weight)
        return result


def as_perspective(atom: Atom, ranges: Ranges) -> Perspective | None:
    factors = atom.factors
    for position, (scale, exponent) in enumerate(factors if atom.depth > 1 else ()):
        if exponent != 1 or scale.terms or ranges.of(scale)[0] < 0 or len(factors) < 2:
            continue
        numerators: list[Sum] = []
        try:
            others = factors[:position] + factors[position + 1 :]
            function = _in_ratios(others, scale, numerators)
        except _NotHomogeneous:
            continue
        reciprocal = raised(ranges.of(scale), -1.0)
        spans = [times(ranges.of(numerator), reciprocal) for numerator in numerators]
        own = Ranges([low for low, _ in spans], [high for _, high in spans])
        return Perspective(scale, function, numerators, own)
    return None


def _in_ratios(factors: list[tuple[Sum, float]], scale: Sum, numerators: list[Sum]) -> Sum:
    """A product whose linear factors have degree 0 together, with each divided by `scale`."""
    degree = sum(exponent for base, exponent in factors if not base.terms and base.linear)
    if abs(degree) > FEW_DIGITS:
        raise _NotHomogeneous
    kept = []
    for base, exponent in factors:
        if base.terms or not base.linear:
            kept.append((_sum_in_ratios(base, scale, numerators), exponent))
        elif base != scale:
            if base not in numerators:
                numerators.append(base)
            kept.append((Sum(0.0, {numerators.index(base): 1.0}), exponent))
    if not kept:
        return Sum(1.0)
    bases, exponents = zip(*kept, strict=True)
    return bases[0] if exponents == (1.0,) else Sum.of(Atom("product", bases, exponents))


def _sum_in_ratios(total: Sum, scale: Sum, numerators: list[Sum]) -> Sum:
    if total.linear:
        raise _NotHomogeneous
    result = Sum(total.constant)
    for atom, weight in total.terms.items():
        if atom.kind == "product":
            result.add(_in_ratios(atom.factors, scale, numerators), weight)
        else:
            args = tuple(_sum_in_ratios(arg, scale, numerators) for arg in atom.args)
            result.add(Sum.of(Atom(atom.kind, args, atom.data)), weight)
    return result
