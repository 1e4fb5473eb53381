"""The NumPy code of a shape of term, and the helpers that such code calls.

`modeling/expressions/compiler.py` writes the source. It defines `value(z, p, calls)` and
`gradient(z, p, calls)` for forms `z`, parameters `p` and the user's callbacks `calls`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..numerics.arrays import Floats
from ..numerics.tolerances import TINY
from ..runtime.isolation import on_callers_thread

Kernel = Callable[[Any, Any, Sequence["Callback"]], Any]
#: A central difference steps by this share of its argument, or of the size that follows.
_STEP, _SMALLEST_ARGUMENT = 1e-6, 1e-2


@dataclass(frozen=True)
class Callback:
    """A function that the user supplies, called one point at a time."""

    name: str
    function: Callable[..., float]
    gradient: Callable[..., Sequence[float]] | None

    def value(self, *args: Floats) -> Floats:
        points = np.broadcast(*args)
        values = on_callers_thread(lambda: [self._value_at(*map(float, at)) for at in points])
        return np.array(values).reshape(points.shape)

    def partials(self, *args: Floats) -> list[Floats]:
        points = np.broadcast(*args)
        rows = on_callers_thread(lambda: [self._gradient_at(*map(float, at)) for at in points])
        return [column.reshape(points.shape) for column in np.array(rows, float).T]

    def _value_at(self, *point: float) -> float:
        """NaN outside the function's domain, as NumPy's own functions give."""
        try:
            value = self.function(*point)
        except (ArithmeticError, ValueError):
            return math.nan
        return math.nan if isinstance(value, complex) else float(value)

    def _gradient_at(self, *point: float) -> Sequence[float]:
        if self.gradient is None:
            return [self._difference(point, index) for index in range(len(point))]
        try:
            return self.gradient(*point)
        except (ArithmeticError, ValueError):
            return [math.nan] * len(point)

    def _difference(self, point: tuple[float, ...], index: int) -> float:
        """A central difference, or NaN where the step leaves the domain."""
        step = _STEP * max(_SMALLEST_ARGUMENT, abs(point[index]))
        before, after = (
            self._value_at(*point[:index], point[index] + shift, *point[index + 1 :])
            for shift in (-step, step)
        )
        return (after - before) / (2 * step)


def _max_partials(*args: Floats) -> list[Floats]:
    """A subgradient of the maximum: all the weight on the first largest argument."""
    winner = np.argmax(np.broadcast_arrays(*args), axis=0)
    return [1.0 * (winner == index) for index in range(len(args))]


def _xlogx(x: Floats) -> Floats:
    return np.maximum(x, 0.0) * np.log(np.maximum(x, TINY))


def _ratio(z: Floats, t: Floats) -> Floats:
    return np.clip(z / np.maximum(t, TINY), -1.0, 1.0)


def _huber(z: Floats, t: Floats) -> Floats:
    """The most that `2*r*z - r**2 * t` can be for `|r| <= 1`. It is `z**2 / t` where `|z| <= t`."""
    return _ratio(z, t) * (2 * z - _ratio(z, t) * t)


#: By Pyomo's names.
_NUMPY_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan")}
_NUMPY_FUNCTIONS |= {"asin": lambda x: np.arcsin(np.clip(x, -1.0, 1.0)), "atan": np.arctan}
_NAMESPACE = {
    "np": np,
    **_NUMPY_FUNCTIONS,
    "max_value": lambda *args: np.max(np.broadcast_arrays(*args), axis=0),
    "max_partials": _max_partials,
    "abs_value": np.abs,
    "abs_partials": lambda x: [np.sign(x)],
    "tanh_value": np.tanh,
    "tanh_partials": lambda x: [1 / np.cosh(x) ** 2],
    "clip_value": np.clip,
    "clip_partials": lambda x, low, high: [1.0 * ((low <= x) & (x <= high)), 0.0, 0.0],
    "step_value": lambda x: 1.0 * (x >= 0),
    "step_partials": lambda x: [0.0],
    "if_value": np.where,
    "if_partials": lambda chosen, *_: [0.0, chosen, 1 - chosen],
    "huber_value": _huber,
    "huber_partials": lambda z, t: [2 * _ratio(z, t), -(_ratio(z, t) ** 2)],
    "xlogx_value": _xlogx,
    "xlogx_partials": lambda x: [np.log(np.maximum(x, 0.0)) + 1.0],
}


@lru_cache(maxsize=512)
def load(source: str) -> tuple[Kernel, Kernel]:
    """The value and gradient functions that `source` defines."""
    namespace: dict[str, Any] = dict(_NAMESPACE)
    exec(compile(source, "<revcvx term>", "exec"), namespace)
    return namespace["value"], namespace["gradient"]
