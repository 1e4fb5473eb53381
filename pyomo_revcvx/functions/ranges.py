"""The least and the greatest value that convex terms can take on a box."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats, sum_by
from ..numerics.tolerances import INFINITE
from .secants import secants
from .terms import Planes, Terms

#: Halvings that locate a minimum anywhere in the range of floats, to about ten digits.
_BISECTIONS = 42


def greatest(terms: Terms, lower: Floats, upper: Floats) -> Floats:
    """A term lies below its secant, which is highest at a corner."""
    return _extreme(terms, secants(terms, lower, upper), upper, lower)


def least(terms: Terms, lower: Floats, upper: Floats) -> Floats:
    """A term lies above any tangent. For one argument, take that near the minimum."""
    middle = np.nan_to_num((lower + upper) / 2, posinf=0.0, neginf=0.0).clip(lower, upper)
    values = _extreme(terms, terms.tangents(middle), lower, upper)
    columns = terms.slot_column[: terms.single]
    valley = around_minimum(terms, lower[columns], upper[columns])
    values[: terms.single] = np.fmax(values[: terms.single], least_between(terms, *valley))
    return values


def least_between(terms: Terms, left: Floats, right: Floats) -> Floats:
    """For each term of one argument, a lower bound on a short range, from its ends' tangents."""
    ends = np.array([left, right])
    slips = np.abs(terms.single_slopes(ends)) * (right - left)
    bounds = np.fmax.reduce(terms.single_values(ends) - slips, axis=0)
    return np.where(np.isfinite(bounds), bounds, -np.inf)


def around_minimum(terms: Terms, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A short range that holds each term's minimum, by bisection on the sign of its slope."""
    left, right = np.maximum(lower, -INFINITE), np.minimum(upper, INFINITE)
    for _ in range(_BISECTIONS if terms.single else 0):
        middle = np.sinh((np.arcsinh(left) + np.arcsinh(right)) / 2).clip(left, right)
        slopes = terms.single_slopes(middle)
        left, right = np.where(slopes < 0, middle, left), np.where(slopes >= 0, middle, right)
    return left, right


def _extreme(terms: Terms, planes: Planes, if_rising: Floats, if_falling: Floats) -> Floats:
    slopes, columns = planes.slopes, terms.slot_column
    ends = np.where(slopes > 0, if_rising[columns], np.where(slopes < 0, if_falling[columns], 0.0))
    return sum_by(terms.slot_term, slopes * ends, terms.count) + planes.intercepts
