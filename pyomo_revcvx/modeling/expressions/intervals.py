"""Interval arithmetic, and the ranges of expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...numerics.tolerances import FEW_DIGITS, whole_range
from ...runtime.meter import Meter
from .algebra import Atom, Form, Sum

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)


def plus(left: Interval, right: Interval) -> Interval:
    low, high = left[0] + right[0], left[1] + right[1]
    return (low if low == low else -math.inf), (high if high == high else math.inf)


def scale(interval: Interval, factor: float) -> Interval:
    if not factor:
        return 0.0, 0.0
    low, high = interval[0] * factor, interval[1] * factor
    return (low, high) if factor > 0 else (high, low)


def times(left: Interval, right: Interval) -> Interval:
    """An infinite end is a limit that is never reached, so zero times it is zero."""
    products = [a * b if a and b else 0.0 for a in left for b in right]
    return min(products), max(products)


def raised(base: Interval, exponent: float) -> Interval:
    """Over the part of `base` on which the power is defined."""
    low, high = base
    if not exponent:
        return 1.0, 1.0
    if exponent == 1:
        return base
    if low >= 0 or exponent % 1:
        ends = _pow(max(low, 0.0), exponent), _pow(max(high, 0.0), exponent)
        return min(ends), max(ends)
    negative_part = scale(raised((max(-high, 0.0), -low), exponent), -1.0 if exponent % 2 else 1.0)
    if high <= 0:
        return negative_part
    positive_part = raised((0.0, high), exponent)
    return min(negative_part[0], positive_part[0]), max(negative_part[1], positive_part[1])


def exp(interval: Interval) -> Interval:
    low, high = interval
    return math.exp(min(low, 709.0)), (math.exp(high) if high < 709 else math.inf)


def log(interval: Interval) -> Interval:
    low, high = (math.log(end) if end > 0 else -math.inf for end in interval)
    return low, high


def xlogx(interval: Interval) -> Interval:
    ends = [end * math.log(end) if end > 0 else 0.0 for end in interval]
    return (-1 / math.e if interval[0] < 1 / math.e < interval[1] else min(ends)), max(ends)


def sine(angle: Interval, phase: float = 0.0) -> Interval:
    """Of `sin(angle + phase)`."""
    low, high = angle[0] + phase, angle[1] + phase
    if not high - low < math.tau:
        return -1.0, 1.0
    ends = math.sin(low), math.sin(high)
    trough, crest = (_passes(low, high, at, math.tau) for at in (-math.pi / 2, math.pi / 2))
    return (-1.0 if trough else min(ends)), (1.0 if crest else max(ends))


def tangent(angle: Interval) -> Interval:
    low, high = angle
    if not high - low < math.pi or _passes(low, high, math.pi / 2, math.pi):
        return EVERYTHING
    return math.tan(low), math.tan(high)


def _passes(low: float, high: float, at: float, period: float) -> bool:
    return math.floor((high - at) / period) >= math.ceil((low - at) / period)


def _rising(
    function: Callable[[float], float], reach: float = math.inf
) -> Callable[[Interval], Interval]:
    def of(interval: Interval) -> Interval:
        low, high = (function(min(max(end, -reach), reach)) for end in interval)
        return low, high

    return of


def _pow(base: float, exponent: float) -> float:
    try:
        return base**exponent
    except (OverflowError, ZeroDivisionError):
        return math.inf


class Ranges:
    """Ranges of expressions, from bounds on variables and whatever is `known` about forms.

    Each form ranges on its own, so what is proved from these ranges holds on the whole box of
    the forms. With equal bounds, a range is a value. An integer's ends stay whole.
    """

    def __init__(
        self,
        lower: Sequence[float],
        upper: Sequence[float],
        integer: Sequence[bool] = (),
        meter: Meter | None = None,
    ) -> None:
        """Every proof asks for the ranges of its forms, so that is where the clock is read."""
        self.lower, self.upper = list(lower), list(upper)
        self._integer, self._meter = integer, meter
        self.known: dict[Form, Interval] = {}
        self._atoms: dict[Atom, Interval] = {}
        #: What has been proved about atoms on these ranges.
        self.proofs: dict[Atom, Any] = {}

    def add_variable(self, interval: Interval) -> None:
        self.lower.append(interval[0])
        self.upper.append(interval[1])

    def restrict(self, form: Form, interval: Interval) -> None:
        low, high = self.of_form(form)
        low, high = max(low, interval[0]), min(high, interval[1])
        if len(form) == 1:
            ((variable, _),) = form
            if variable < len(self._integer) and self._integer[variable]:
                low, high = whole_range(low, high)
            self.lower[variable], self.upper[variable] = low, high
        else:
            self.known[form] = low, high
        self._atoms.clear()
        self.proofs.clear()

    def of_form(self, form: Form) -> Interval:
        lower, upper = self.lower, self.upper
        if self._meter is not None:
            self._meter.check_quietly()
        if len(form) == 1:
            return lower[form[0][0]], upper[form[0][0]]
        low = sum([c * (lower[variable] if c > 0 else upper[variable]) for variable, c in form])
        high = sum([c * (upper[variable] if c > 0 else lower[variable]) for variable, c in form])
        least, most = self.known.get(form, EVERYTHING)
        return max(low, least), min(high, most)

    def of(self, total: Sum) -> Interval:
        low = high = total.constant
        if total.linear:
            form, factor = total.form()
            low, high = plus((low, high), scale(self.of_form(form), factor))
        for atom, weight in total.terms.items():
            low, high = plus((low, high), scale(self.of_atom(atom), weight))
        # An end that only rounding keeps from zero, as in 0.3 - 0.1*3, is zero.
        noise = FEW_DIGITS * abs(total.constant)
        return (0.0 if abs(low) <= noise else low), (0.0 if abs(high) <= noise else high)

    def of_atom(self, atom: Atom) -> Interval:
        interval = self._atoms.get(atom)
        if interval is None:
            interval = self._atoms[atom] = self._evaluate(atom)
        return interval

    def _evaluate(self, atom: Atom) -> Interval:
        args = [self.of(arg) for arg in atom.args]
        low, high = args[0]
        if atom.kind == "product":
            interval = raised(args[0], atom.data[0])
            for base, exponent in zip(args[1:], atom.data[1:], strict=True):
                interval = times(interval, raised(base, exponent))
            return interval
        if atom.kind == "abs":
            return max(low, -high, 0.0), max(-low, high)
        if atom.kind == "max":
            return max(arg[0] for arg in args), max(arg[1] for arg in args)
        if atom.kind == "step":
            return float(low >= 0), float(high >= 0)
        if atom.kind == "if":
            branches = args[1:] if low < high else [args[1 if low else 2]]
            return min(ends[0] for ends in branches), max(ends[1] for ends in branches)
        if atom.kind == "clip":
            return min(max(low, args[1][0]), args[2][0]), min(max(high, args[1][0]), args[2][0])
        if atom.kind in _UNARY:
            return _UNARY[atom.kind](args[0])
        if any(low != high for low, high in args):
            return EVERYTHING
        value = float(atom.data[0].value(*(low for low, _ in args)))
        return (value, value) if value == value else EVERYTHING


class _AtPoint(Ranges):
    def __init__(self, values: Sequence[float]) -> None:
        super().__init__([], [])
        self._values = values

    def of_form(self, form: Form) -> Interval:
        level = sum([c * self._values[variable] for variable, c in form])
        return level, level


def value_at(total: Sum, values: Sequence[float]) -> float:
    return _AtPoint(values).of(total)[0]


_UNARY: dict[str, Callable[[Interval], Interval]] = {
    "exp": exp,
    "log": log,
    "xlogx": xlogx,
    "sin": sine,
    "cos": partial(sine, phase=math.pi / 2),
    "tan": tangent,
    "tanh": _rising(math.tanh),
    "atan": _rising(math.atan),
    "asin": _rising(math.asin, 1.0),
    "convex": lambda interval: interval,
    "concave": lambda interval: interval,
}
