"""Check what HiGHS claims against the LP's own data."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats, Mask, Rows, sum_by
from ..numerics.tolerances import LP_TOLERANCE, NEGLIGIBLE, NOISE, VISIBLE

#: A multiplier or a ray's entry below this share of the largest is rounding.
_STRAY = 1e-14
#: Beyond this, a bound would magnify the noise in a reduced cost.
_DISTANT = 1e4
#: A small multiplier carries the rounding of one this share of the largest.
_SHARED_ERROR = 1e-3
#: A conflict between bounds, or a rate along a ray, must be this large to be believed.
_BELIEVED = 1e-10
#: Each entry of a unit ray is taken to be at least this uncertain, in units of its rounding.
_RAY_BLUR = 0.01


def dual_bound(
    cost: Floats, rows: Rows, lower: Floats, upper: Floats, duals: Floats
) -> tuple[Floats, Floats, Floats]:
    """A lower bound on the LP from any multipliers, with the multipliers and reduced costs used.

    `cost'x = duals'(A x) + reduced'x`, and each product is least at an end of its range.
    So wrong duals give a weak bound, never a wrong one.
    Any argument may have a first axis over a batch of LPs.
    """
    width = lower.shape[-1]
    sides, size = np.where(duals > 0, rows.lower, rows.upper), np.abs(duals)
    largest = size.max(-1, keepdims=True, initial=0.0)
    unused = np.isinf(sides) | (size <= _STRAY * largest)
    duals[unused] = sides[unused] = 0.0
    reduced = cost - rows.combine(duals, width)
    ends = np.where(reduced > 0, lower, upper)
    distant = np.abs(ends) > _DISTANT
    if distant.any():
        ends[reduced == 0] = 0.0
        distant &= reduced != 0
    if distant.any():
        # Rounding noise times a huge or missing bound would ruin the sum, so a reduced cost that
        # is only noise is counted at the value nearest zero instead.
        size = np.maximum(size, _SHARED_ERROR * largest) * (size > 0)
        noise = np.abs(cost) + sum_by(
            rows.column, np.abs(rows.value) * size.take(rows.row, -1), width
        )
        distant &= np.abs(reduced) <= noise * np.where(np.isinf(ends), LP_TOLERANCE, NEGLIGIBLE)
        ends = np.where(distant, np.clip(0.0, lower, upper), ends)
    bound = (duals * sides).sum(-1) + (reduced * ends).sum(-1)
    reduced[distant] = 0.0
    return np.fmax(bound, -np.inf), duals, reduced


#: Farkas: multipliers of size 1 that bound a zero cost above this leave no feasible point.
INFEASIBILITY_MARGIN = NOISE


def unit_ray(multipliers: Floats) -> Floats:
    largest = np.abs(multipliers).max(initial=0.0)
    return multipliers / largest if 0 < largest < np.inf else np.zeros(len(multipliers))


def proves_infeasible(rows: Rows, lower: Floats, upper: Floats, multipliers: Floats) -> bool:
    bound = dual_bound(np.zeros(len(lower)), rows, lower, upper, unit_ray(multipliers))[0]
    return bool(bound > INFEASIBILITY_MARGIN)


def proves_value(value: Floats, bound: Floats) -> Mask:
    """Whether the duals prove the value that HiGHS claims. False for NaN."""
    return value - bound <= VISIBLE * (1 + np.abs(value))


def one_row_conflicts(rows: Rows, lower: Floats, upper: Floats) -> bool:
    """Whether the bounds conflict, with each other or with a single row."""
    if (lower > upper).any() or (rows.lower > rows.upper).any():
        return True
    least, most = rows.activity_range(lower, upper)
    return bool(((least > rows.upper + _BELIEVED) | (most < rows.lower - _BELIEVED)).any())


def descent_ray(
    cost: Floats, rows: Rows, lower: Floats, upper: Floats, ray: Floats
) -> Floats | None:
    """`ray`, cleaned and normalised, if the cost falls along it and nothing ever stops it."""
    largest = np.abs(ray).max(initial=0.0)
    if not 0 < largest < np.inf:
        return None
    ray = ray / largest
    ray[np.isfinite(np.where(ray > 0, upper, lower)) | (np.abs(ray) < _STRAY)] = 0.0
    change = rows.activity(ray)
    stopped = np.isfinite(np.where(change > 0, rows.upper, rows.lower))
    if (
        stopped
        & (np.abs(change) > _BELIEVED * rows.magnitude(np.abs(ray) + _RAY_BLUR * (ray != 0)))
    ).any():
        return None
    return ray if cost @ ray < -_BELIEVED * (np.abs(cost) @ np.abs(ray)) else None
