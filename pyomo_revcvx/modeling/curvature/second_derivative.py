"""Prove the curvature of a function of one form, by intervals around its second derivative."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..expressions import intervals
from ..expressions.algebra import Atom, Sum
from ..expressions.intervals import Interval, plus, raised, scale, times

_MOST_PIECES = 400
_ZERO: Interval = (0.0, 0.0)


class _Jet(NamedTuple):
    """Ranges of a function and of its first two derivatives."""

    value: Interval
    slope: Interval
    bend: Interval


class _NotSmooth(Exception):
    pass


def sign_of_second_derivative(total: Sum, span: Interval) -> int | None:
    """1 or -1 if the second derivative keeps that sign on every piece of `span`, else None."""
    signs, pieces = set(), [span]
    for count, (low, high) in enumerate(pieces):
        try:
            least, most = _of_sum(total, (low, high), span).bend
        except _NotSmooth:
            return None
        if least >= 0 or most <= 0:
            signs |= {1} if most > 0 else {-1} if least < 0 else set()
        else:
            middle = _middle(low, high)
            pieces += [(low, middle), (middle, high)]
        if len(signs) > 1 or count > _MOST_PIECES:
            return None
    return max(signs, default=1)


def _middle(low: float, high: float) -> float:
    if math.isfinite(low + high):
        return (low + high) / 2
    if low < 0 < high:
        return 0.0
    return 2 * low + 1 if low >= 0 else 2 * high - 1


def _of_sum(total: Sum, piece: Interval, span: Interval) -> _Jet:
    rate = total.form()[1] if total.linear else 0.0
    jet = _Jet(plus(scale(piece, rate), (total.constant, total.constant)), (rate, rate), _ZERO)
    for atom, weight in total.terms.items():
        term = _of_atom(atom, piece, span)
        jet = _Jet(*(plus(old, scale(new, weight)) for old, new in zip(jet, term, strict=True)))
    return jet


def _of_atom(atom: Atom, piece: Interval, span: Interval) -> _Jet:
    jets = [_of_sum(arg, piece, span) for arg in atom.args]
    if atom.kind == "product":
        product = _Jet((1.0, 1.0), _ZERO, _ZERO)
        for base, jet, exponent in zip(atom.args, jets, atom.data, strict=True):
            if exponent < 0 or (exponent % 1 and exponent < 2):
                _require_no_cusp(base, jet, span)
            product = _multiplied(product, _power(jet, exponent))
        return product
    inner = jets[0]
    if atom.kind == "exp":
        grown = intervals.exp(inner.value)
        return _chained(inner, grown, grown, grown)
    positive = max(inner.value[0], 0.0), max(inner.value[1], 0.0)
    logarithm, reciprocal = intervals.log(positive), raised(positive, -1)
    if atom.kind in ("log", "xlogx"):
        _require_no_cusp(atom.args[0], inner, span)
    if atom.kind == "log":
        return _chained(inner, logarithm, reciprocal, scale(raised(positive, -2), -1.0))
    if atom.kind == "xlogx":
        return _chained(inner, intervals.xlogx(positive), plus(logarithm, (1.0, 1.0)), reciprocal)
    raise _NotSmooth


def _require_no_cusp(base: Sum, jet: _Jet, span: Interval) -> None:
    """There is a cusp or a pole where a base touches zero inside the range: `(x**2)**0.3`.

    A base that is linear, or monotone throughout, can be zero only at an end.
    """
    if base.terms and jet.value[0] <= 0 <= jet.value[1]:
        slope = _of_sum(base, span, span).slope
        if slope[0] < 0 < slope[1]:
            raise _NotSmooth


def _power(base: _Jet, exponent: float) -> _Jet:
    value = (max(base.value[0], 0.0), max(base.value[1], 0.0)) if exponent % 1 else base.value
    slope = scale(raised(value, exponent - 1), exponent)
    bend = scale(raised(value, exponent - 2), exponent * (exponent - 1))
    return _chained(base, raised(value, exponent), slope, bend)


def _chained(inner: _Jet, value: Interval, slope: Interval, bend: Interval) -> _Jet:
    second = plus(times(bend, raised(inner.slope, 2)), times(slope, inner.bend))
    return _Jet(value, times(slope, inner.slope), second)


def _multiplied(left: _Jet, right: _Jet) -> _Jet:
    slope = plus(times(left.slope, right.value), times(left.value, right.slope))
    outer = plus(times(left.bend, right.value), times(left.value, right.bend))
    bend = plus(outer, scale(times(left.slope, right.slope), 2.0))
    return _Jet(times(left.value, right.value), slope, bend)
