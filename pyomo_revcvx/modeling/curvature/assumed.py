"""Curvature that the user vouches for. Sampling can refute it, and never establishes it."""

from __future__ import annotations

import numpy as np

from ...functions.kernels import load
from ...numerics.arrays import Floats
from ..expressions.algebra import OutOfScope, Sum
from ..expressions.compiler import Compiled, compile_term
from ..expressions.intervals import Ranges
from .rules import CONCAVE, CONVEX

_SAMPLES = 120
_ADVICE = "Restrict its arguments' bounds to where it is, or model it another way."
#: The shares of its values by which a user's function may sag the wrong way, and by which its
#: tangent may cut through it. A gradient, which may be a difference, is allowed the third.
_VALUE_NOISE, _TANGENT_NOISE, _SLOPE_NOISE = 1e-9, 1e-7, 1e-4


def vouched_sign(term: Sum, ranges: Ranges) -> int:
    """The curvature to assume for `term`, which stands on the larger side of an inequality.

    The user vouches that it makes the row reverse convex, or, if it is subtracted, that it is
    convex as they wrote it. The first reading that no sample refutes is taken.
    """
    compiled = compile_term(term)
    first, second = _sample_pairs(np.array([ranges.of_form(form) for form in compiled.forms]))
    points = [first, second, (first + second) / 2]
    values = [_values(compiled, at) for at in points]
    for at, value in zip(points, values, strict=True):
        if not np.isfinite(value).all():
            where = _show(at[:, np.argmin(np.isfinite(value))])
            raise OutOfScope(f"{{}} has no finite value at the argument {where}", _ADVICE, term)
    sag = (values[0] + values[1]) / 2 - values[2]
    noise = _VALUE_NOISE * sum(np.abs(value) for value in values)
    subtracted = max(term.terms.values()) < 0
    for sign in (CONVEX, CONCAVE) if subtracted else (CONVEX,):
        if (sign * sag >= -noise).all():
            _check_gradient(compiled, term, sign, points, values)
            return sign
    written = -1.0 if subtracted else 1.0
    cases = [np.argmin(written * sag), np.argmax(written * sag)]
    shown = [
        ", ".join(
            f"{written * value[case]:.6g} at {_show(at[:, case])}"
            for at, value in zip(points, values, strict=True)
        )
        for case in cases
    ]
    cause = f"{{}} is not convex: over its linear arguments it is {shown[0]}, their midpoint"
    cause += f"; nor is it concave: {shown[1]}" if subtracted else ""
    raise OutOfScope(cause, _ADVICE, term.times(written))


def _check_gradient(
    compiled: Compiled, term: Sum, sign: int, points: list[Floats], values: list[Floats]
) -> None:
    """A convex function lies above its tangents, so one that cuts through it is a wrong one."""
    gradient = load(compiled.source)[1](points[2], compiled.parameters, compiled.callbacks)
    for end, value in zip(points[:2], values, strict=False):
        rise = sum(slope * step for slope, step in zip(gradient, end - points[2], strict=True))
        excess = (
            sign * (rise - (value - values[2]))
            - _SLOPE_NOISE * np.abs(rise)
            - _TANGENT_NOISE * np.abs(value)
        )
        if (excess > 0).any():
            at, to = (_show(point[:, np.nanargmax(excess)]) for point in (points[2], end))
            raise OutOfScope(
                f"the tangent of {{}} at {at} passes through the function before {to}",
                "Check its curvature, and the gradient if you supplied one.",
                term,
            )


def _sample_pairs(ranges: Floats) -> tuple[Floats, Floats]:
    """Pairs of points in the box, far apart and close, and at every scale where it is wide."""
    random = np.random.default_rng(0)
    low, high = ranges[:, :1], ranges[:, 1:]
    reach = 10 ** random.uniform(0, 1.5, _SAMPLES)
    reach = np.where(np.isfinite(high - low) & (np.arange(_SAMPLES) % 2 == 0), np.inf, reach)
    anchor = np.clip(0.0, low, high)
    low, high = np.maximum(low, anchor - reach), np.minimum(high, anchor + reach)
    first, other = (low + (high - low) * random.uniform(size=low.shape) for _ in range(2))
    return first, first + (other - first) * random.choice([1.0, 1.0, 0.2], _SAMPLES)


def _values(compiled: Compiled, points: Floats) -> Floats:
    return load(compiled.source)[0](points, compiled.parameters, compiled.callbacks)


def _show(point: Floats) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
