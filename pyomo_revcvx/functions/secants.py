"""Planes that lie above convex terms on a box."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..numerics.arrays import Floats
from ..numerics.tolerances import FAR, NEGLIGIBLE, NOMINAL_WIDTH
from .terms import Planes, TermGroup, Terms

#: A plane with a larger slope or intercept would only upset the LP.
_USELESS = 1e15
#: The least slope that an LP follows along an endless range.
_FAINT_SLOPE = 1e-8
MOST_CORNER_ARGUMENTS = 10


def secants(terms: Terms, lower: Floats, upper: Floats) -> Planes:
    """A plane above each term on the box, or on each of a batch of boxes.

    The intercept is +inf where a term has none.
    """
    columns = terms.slot_column[: terms.single]
    if terms.separable:
        return _chords(terms, lower.take(columns, -1), upper.take(columns, -1))
    if lower.ndim > 1:
        batch = Planes(
            np.zeros((len(lower), len(terms.slot_column))), np.zeros((len(lower), terms.count))
        )
        for index, box in enumerate(zip(lower, upper, strict=True)):
            batch.slopes[index], batch.intercepts[index] = secants(terms, *box)
        return batch
    planes = _chords(terms, lower[columns], upper[columns])
    slopes, intercepts = [planes.slopes], [planes.intercepts]
    for group in terms.groups:
        if group.arity > 1:
            fit = _over_simplex if group.rising is None else _at_highest_corner
            fit = _over_corners if group.arity <= MOST_CORNER_ARGUMENTS else fit
            slope, intercept = fit(group, lower[group.columns], upper[group.columns])
            usable = (np.abs(slope).sum(axis=0) + np.abs(intercept)) < _USELESS
            slopes.append(np.where(usable, slope, 0.0).ravel())
            intercepts.append(np.where(usable, intercept, np.inf))
    return Planes(np.concatenate(slopes), np.concatenate(intercepts))


def _chords(terms: Terms, lower: Floats, upper: Floats) -> Planes:
    """A convex function of one argument lies below the chord between the ends of its range."""
    ends = np.array([np.maximum(lower, -FAR), np.minimum(upper, FAR)])
    values = terms.single_values(ends)
    width = ends[1] - ends[0]
    slope = np.where(width > NEGLIGIBLE, (values[1] - values[0]) / width, 0.0)
    wide = not width.max(initial=0.0) < NOMINAL_WIDTH
    if wide:
        slope = _legible(slope, lower, upper)
    through_ends = values - slope * ends
    intercept = np.maximum(through_ends[0], through_ends[1])
    if wide:
        # Cancellation at a distant end would swamp the intercept, and the nearer end fixes it.
        nearer = np.where(np.abs(ends[0]) <= np.abs(ends[1]), through_ends[0], through_ends[1])
        intercept = np.where(
            (width < NOMINAL_WIDTH) | (np.isinf(lower) & np.isinf(upper)), intercept, nearer
        )
    usable = np.abs(slope) + np.abs(intercept) < _USELESS
    if usable.all():
        return Planes(slope, intercept)
    return Planes(np.where(usable, slope, 0.0), np.where(usable, intercept, np.inf))


def _legible(slope: Floats, lower: Floats, upper: Floats) -> Floats:
    """Along an endless range an LP would lose a tiny slope, so tilt it up, away from the bound."""
    tiny = np.abs(slope) < _FAINT_SLOPE
    slope = np.where(tiny & np.isinf(upper), _FAINT_SLOPE * (slope > 0), slope)
    return np.where(tiny & np.isinf(lower), -_FAINT_SLOPE * (slope < 0), slope)


@cache
def corner_pattern(dimension: int) -> Floats:
    """The corners of the unit cube, one to a column."""
    return ((np.arange(2**dimension) >> np.arange(dimension)[:, None]) & 1).astype(float)


def _over_corners(group: TermGroup, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Take the mean slope along each axis, then lift the plane over every corner.

    A convex function less a plane is largest at a corner. Along an axis with one bound, the
    slope is the worst one far out, so the corners at the bound decide.
    """
    high = corner_pattern(group.arity)[:, :, None] > 0
    low_end, high_end = np.maximum(lower, -FAR), np.minimum(upper, FAR)
    corners = np.where(high, high_end[:, None], low_end[:, None])
    values = group.values(corners)
    slope = np.zeros(lower.shape)
    for axis in range(group.arity):
        top = high[axis, :, 0]
        width = high_end[axis] - low_end[axis]
        edges = np.where(width > NEGLIGIBLE, (values[top] - values[~top]) / width, 0.0)
        slope[axis] = np.where(np.isinf(upper[axis]), edges.max(axis=0), edges.mean(axis=0))
        slope[axis] = np.where(np.isinf(lower[axis]), edges.min(axis=0), slope[axis])
    slope = _legible(slope, lower, upper)
    above = values - (slope[:, None] * corners).sum(axis=0)
    intercept = np.where((np.abs(corners) < FAR).all(axis=0), above, -np.inf).max(axis=0)
    return slope, np.where(intercept > -np.inf, intercept, np.inf)


def _at_highest_corner(group: TermGroup, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A monotone term is nowhere higher than there. The simplex may do better on a small box."""
    assert group.rising is not None
    highest = group.values(np.where(group.rising, upper, lower))
    slope, intercept = _over_simplex(group, lower, upper)
    better = intercept + (slope * (lower + upper) / 2).sum(axis=0) < highest
    return np.where(better, slope, 0.0), np.where(better, intercept, highest)


def _over_simplex(group: TermGroup, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Interpolate on a simplex around the box: one corner, and its edges made `arity` times longer.

    A convex function lies below its interpolant on a simplex that stays within its domain.
    """
    upward = group.upper - upper >= lower - group.lower
    corner = np.where(upward, lower, upper)
    edge = group.arity * np.where(upward, upper - lower, lower - upper)
    tips = corner + edge
    inside = ((tips >= group.lower) & (tips <= group.upper)).all(axis=0)
    tips = np.where(inside, tips, corner)
    vertices = np.where(np.eye(group.arity, dtype=bool)[:, :, None], tips[:, None], corner[:, None])
    base = group.values(corner)
    slope = np.where(edge != 0, (group.values(vertices) - base) / edge, 0.0)
    return slope, np.where(inside, base - (slope * corner).sum(axis=0), np.inf)
