"""Prove the curvature of a function of one form, by intervals around its second derivative."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..expressions import intervals
from ..expressions.algebra import Atom, Sum
from ..expressions.intervals import Interval, plus, raised, scale, times

_MOST_PIECES = 400
_ZERO: Interval = (0.0, 0.0)


class Jet(NamedTuple):
    """Ranges of a function and of its first two derivatives."""

    value: Interval
    slope: Interval
    bend: Interval


class NotSmooth(Exception):
    pass


def sign_of_second_derivative(total: Sum, span: Interval) -> int | None:
    """1 or -1 if the second derivative keeps that sign on every piece of `span`, else None."""
    signs, pieces = set(), [span]
    for count, (low, high) in enumerate(pieces):
        try:
            least, most = jet_of(total, (low, high), span).bend
        except NotSmooth:
            return None
        if least >= 0 or most <= 0:
            signs |= {1} if most > 0 else {-1} if least < 0 else set()
        else:
            middle = middle_of(low, high)
            pieces += [(low, middle), (middle, high)]
        if len(signs) > 1 or count > _MOST_PIECES:
            return None
    return max(signs, default=1)


def middle_of(low: float, high: float) -> float:
    if math.isfinite(low + high):
        return (low + high) / 2
    if low < 0 < high:
        return 0.0
    return 2 * low + 1 if low >= 0 else 2 * high - 1


def jet_of(total: Sum, piece: Interval, span: Interval) -> Jet:
    """On a `piece` of the `span` of the one form in `total`."""
    rate = total.form()[1] if total.linear else 0.0
    jet = Jet(plus(scale(piece, rate), (total.constant, total.constant)), (rate, rate), _ZERO)
    for atom, weight in total.terms.items():
        term = _of_atom(atom, piece, span)
        jet = Jet(*(plus(old, scale(new, weight)) for old, new in zip(jet, term, strict=True)))
    return jet


def _of_atom(atom: Atom, piece: Interval, span: Interval) -> Jet:
    jets = [jet_of(arg, piece, span) for arg in atom.args]
    if atom.kind == "product":
        product = Jet((1.0, 1.0), _ZERO, _ZERO)
        for base, jet, exponent in zip(atom.args, jets, atom.data, strict=True):
            if exponent < 0 or (exponent % 1 and exponent < 2):
                _require_no_cusp(base, jet, span)
            product = _multiplied(product, _power(jet, exponent))
        return product
    inner = jets[0]
    if atom.kind == "exp":
        grown = intervals.exp(inner.value)
        return _chained(inner, grown, grown, grown)
    if atom.kind in _WAVES:
        return _chained(inner, *_WAVES[atom.kind](inner.value))
    positive = max(inner.value[0], 0.0), max(inner.value[1], 0.0)
    logarithm, reciprocal = intervals.log(positive), raised(positive, -1)
    if atom.kind in ("log", "xlogx"):
        _require_no_cusp(atom.args[0], inner, span)
    if atom.kind == "log":
        return _chained(inner, logarithm, reciprocal, scale(raised(positive, -2), -1.0))
    if atom.kind == "xlogx":
        return _chained(inner, intervals.xlogx(positive), plus(logarithm, (1.0, 1.0)), reciprocal)
    raise NotSmooth


def _require_no_cusp(base: Sum, jet: Jet, span: Interval) -> None:
    """There is a cusp or a pole where a base touches zero inside the range: `(x**2)**0.3`.

    A base that is linear, or monotone throughout, can be zero only at an end.
    """
    if base.terms and jet.value[0] <= 0 <= jet.value[1]:
        slope = jet_of(base, span, span).slope
        if slope[0] < 0 < slope[1]:
            raise NotSmooth


def _power(base: Jet, exponent: float) -> Jet:
    value = (max(base.value[0], 0.0), max(base.value[1], 0.0)) if exponent % 1 else base.value
    slope = scale(raised(value, exponent - 1), exponent)
    bend = scale(raised(value, exponent - 2), exponent * (exponent - 1))
    return _chained(base, raised(value, exponent), slope, bend)


def _chained(inner: Jet, value: Interval, slope: Interval, bend: Interval) -> Jet:
    second = plus(times(bend, raised(inner.slope, 2)), times(slope, inner.bend))
    return Jet(value, times(slope, inner.slope), second)


def _multiplied(left: Jet, right: Jet) -> Jet:
    slope = plus(times(left.slope, right.value), times(left.value, right.slope))
    outer = plus(times(left.bend, right.value), times(left.value, right.bend))
    bend = plus(outer, scale(times(left.slope, right.slope), 2.0))
    return Jet(times(left.value, right.value), slope, bend)


def _sine(angle: Interval, phase: float) -> tuple[Interval, Interval, Interval]:
    value = intervals.sine(angle, phase)
    return value, intervals.sine(angle, phase + math.pi / 2), scale(value, -1.0)


def _tangent(angle: Interval) -> tuple[Interval, Interval, Interval]:
    value = intervals.tangent(angle)
    if math.isinf(value[0]):
        raise NotSmooth
    slope = plus((1.0, 1.0), raised(value, 2))
    return value, slope, scale(times(value, slope), 2.0)


def _tanh(argument: Interval) -> tuple[Interval, Interval, Interval]:
    value = math.tanh(argument[0]), math.tanh(argument[1])
    sizes = max(0.0, argument[0], -argument[1]), max(-argument[0], argument[1])
    steepest, flattest = (
        4 * math.exp(-2 * size) / (1 + math.exp(-2 * size)) ** 2 for size in sizes
    )
    return value, (flattest, steepest), scale(times(value, (flattest, steepest)), -2.0)


def _atan(argument: Interval) -> tuple[Interval, Interval, Interval]:
    slope = raised(plus((1.0, 1.0), raised(argument, 2)), -1)
    value = math.atan(argument[0]), math.atan(argument[1])
    return value, slope, scale(times(argument, raised(slope, 2)), -2.0)


def _asin(argument: Interval) -> tuple[Interval, Interval, Interval]:
    if max(map(abs, argument)) > 1:
        raise NotSmooth
    rest = plus((1.0, 1.0), scale(raised(argument, 2), -1.0))
    value = math.asin(argument[0]), math.asin(argument[1])
    return value, raised(rest, -0.5), times(argument, raised(rest, -1.5))


#: The ranges of a function and its first two derivatives, from that of its argument.
_WAVES: dict[str, Callable[[Interval], tuple[Interval, Interval, Interval]]] = {
    "sin": partial(_sine, phase=0.0),
    "cos": partial(_sine, phase=math.pi / 2),
    "tan": _tangent,
    "tanh": _tanh,
    "atan": _atan,
    "asin": _asin,
}
