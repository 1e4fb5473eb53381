"""Convex terms, each a function of a few columns, evaluated together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Indices, Mask, Rows, sum_by
from ..numerics.tolerances import NEGLIGIBLE
from .kernels import Callback, load

#: A slope this many times the term's own scale would swamp the rest of its row.
_STEEP = 1e7
#: Ever larger shares of the way to the domain's centre, in search of a tangent that is not steep.
_INSETS = (1e-9, 1e-6, 1e-3, 0.1, 1.0)


def is_steep(slope: Floats, at: Floats, value: Floats) -> Mask:
    """Whether a tangent is as good as vertical, as at the edge of a root's or a log's domain."""
    return ~(np.abs(slope) * (1 + np.abs(at)) < _STEEP * (1 + np.abs(value))) | np.isinf(value)


@dataclass(frozen=True)
class TermGroup:
    """Terms of one shape. Arrays end in an axis over the terms, after one over the arguments."""

    source: str
    columns: Indices
    parameters: tuple[Floats, ...]
    owner: Indices
    #: The box of arguments on which each term is known to be convex.
    lower: Floats
    upper: Floats
    callbacks: tuple[Callback, ...] = ()
    #: Whether each term is the square of an affine function, times a weight.
    square: bool = False
    #: For terms that are known to be monotone in every argument: whether they rise with each.
    rising: Mask | None = None

    @property
    def arity(self) -> int:
        return len(self.columns)

    def values(self, arguments: Floats | tuple[Floats, ...]) -> Floats:
        """An undefined value counts as +inf, as is usual for a convex function."""
        values = load(self.source)[0](arguments, self.parameters, self.callbacks)
        return np.fmin(values, np.inf)

    def slopes(self, arguments: Floats) -> Floats:
        slopes = np.empty(arguments.shape)
        partials = load(self.source)[1](arguments, self.parameters, self.callbacks)
        for index, partial in enumerate(partials):
            slopes[index] = partial
        return slopes

    def select(self, keep: Mask) -> TermGroup:
        return replace(
            self,
            columns=self.columns[:, keep],
            parameters=tuple(parameter[keep] for parameter in self.parameters),
            owner=self.owner[keep],
            lower=self.lower[:, keep],
            upper=self.upper[:, keep],
            rising=None if self.rising is None else self.rising[:, keep],
        )


class Planes(NamedTuple):
    """An affine function for each term: a slope for each slot, an intercept for each term."""

    slopes: Floats
    intercepts: Floats


class Terms:
    """Terms in a fixed order, the `single` ones of one argument first.

    A slot is one argument of one term, so slot `i` is term `i` for `i < single`.
    """

    def __init__(self, groups: Iterable[TermGroup] = ()) -> None:
        self.groups = sorted((g for g in groups if len(g.owner)), key=lambda g: g.arity > 1)
        ends = list(accumulate(len(group.owner) for group in self.groups))
        self.spans = [
            slice(end - len(g.owner), end) for g, end in zip(self.groups, ends, strict=True)
        ]
        self.count = ends[-1] if ends else 0
        self.single = sum(len(group.owner) for group in self.groups if group.arity == 1)
        self.owner = _joined(group.owner for group in self.groups)
        self.owners = int(self.owner.max()) + 1 if self.count else 0
        self.slot_column = _joined(group.columns.ravel() for group in self.groups)
        self.slot_term = _joined(
            np.arange(span.start, span.stop)
            for group, span in zip(self.groups, self.spans, strict=True)
            for _ in range(group.arity)
        )
        #: The columns that some term depends on, in order.
        self.columns = np.flatnonzero(np.bincount(self.slot_column))

    @property
    def separable(self) -> bool:
        return self.single == self.count

    @property
    def quadratic(self) -> bool:
        return all(group.square for group in self.groups)

    def compacted(self) -> Terms:
        """The same terms as functions of `x[self.columns]`."""
        return Terms(
            replace(group, columns=np.searchsorted(self.columns, group.columns))
            for group in self.groups
        )

    def select(self, keep: Mask) -> Terms:
        return Terms(
            group.select(keep[span]) for group, span in zip(self.groups, self.spans, strict=True)
        )

    def by_owner(self, values: Floats, owners: int) -> Floats:
        return sum_by(self.owner, values, owners)

    def values(self, x: Floats) -> Floats:
        """Each term at `x`, whose last axis runs over the columns."""
        parts = [
            group.values(tuple(x.take(columns, axis=-1) for columns in group.columns))
            for group in self.groups
        ]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts, axis=-1) if parts else np.zeros((*x.shape[:-1], 0))

    def single_values(self, arguments: Floats) -> Floats:
        """Each term of one argument, at an argument of its own."""
        parts = [
            group.values((arguments[..., span],))
            for group, span in zip(self.groups, self.spans, strict=True)
            if group.arity == 1
        ]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts, axis=-1) if parts else arguments

    def chosen_values(self, chosen: Indices, arguments: Floats) -> Floats:
        """Terms of one argument, in any order and with repeats, each at an argument of its own."""
        values = np.empty(len(chosen))
        for group, span in zip(self.groups, self.spans, strict=True):
            if group.arity > 1:
                break
            own = (
                (span.start <= chosen) & (chosen < span.stop)
                if len(self.groups) > 1
                else slice(None)
            )
            parameters = tuple(each.take(chosen[own] - span.start) for each in group.parameters)
            values[own] = load(group.source)[0]((arguments[own],), parameters, group.callbacks)
        return np.fmin(values, np.inf)

    def single_slopes(self, arguments: Floats) -> Floats:
        """A subgradient of each term of one argument, at an argument of its own."""
        parts = [
            group.slopes(arguments[None, ..., span])[0]
            for group, span in zip(self.groups, self.spans, strict=True)
            if group.arity == 1
        ]
        return np.concatenate(parts, axis=-1) if parts else arguments

    def slopes(self, x: Floats) -> Floats:
        """A subgradient of each term at `x`, by slot. It may be infinite at a domain's edge."""
        parts = [group.slopes(x[group.columns]).ravel() for group in self.groups]
        return np.concatenate(parts) if parts else np.zeros(0)

    def heights(self, planes: Planes, x: Floats) -> Floats:
        """Each term's plane at `x`."""
        rises = planes.slopes * x.take(self.slot_column, -1)
        if self.single < self.count:
            rises = sum_by(self.slot_term, rises, self.count)
        return rises + planes.intercepts

    def tangents(self, x: Floats, point_of_term: Indices | None = None) -> Planes:
        """A plane below each term, touching it at `x`, or near `x` where it is too steep there.

        A convex function lies above its tangent at any point, so moving the point is safe.
        The intercept is -inf where no usable tangent was found. Given several points,
        `point_of_term` says which one each term takes.
        """
        slopes, intercepts = [np.zeros(0)], [np.zeros(0)]
        for group, span in zip(self.groups, self.spans, strict=True):
            at = (
                x[group.columns] if point_of_term is None else x[point_of_term[span], group.columns]
            )
            at = at.clip(group.lower, group.upper)
            slope, value = group.slopes(at), group.values(at)
            for inset in _INSETS:
                steep = is_steep(slope, at, value).any(axis=0)
                if not steep.any():
                    break
                at = np.where(steep, at + inset * (_centre(group) - at), at)
                slope, value = group.slopes(at), group.values(at)
            intercept = value - (slope * at).sum(axis=0)
            usable = np.isfinite(intercept)
            slopes.append(np.where(usable, slope, 0.0).ravel())
            intercepts.append(np.where(usable, intercept, -np.inf))
        return Planes(np.concatenate(slopes), np.concatenate(intercepts))

    def touching(self, x: Floats) -> tuple[Planes, Indices]:
        """Tangents at `x` itself. Where one is vertical, a level plane, and its columns to pin."""
        planes, values = self.tangents(x), self.values(x)
        steep = ~(values - self.heights(planes, x) < NEGLIGIBLE * (1 + np.abs(values)))
        slots = steep[self.slot_term]
        level = Planes(
            np.where(slots, 0.0, planes.slopes), np.where(steep, values, planes.intercepts)
        )
        return level, self.slot_column[slots]

    def below_owners(self, planes: Planes) -> Rows:
        """For terms that columns own: the rows `plane <= column`."""
        every, no_side = np.arange(self.count), np.full(self.count, -np.inf)
        rows = Rows(every, self.owner, -np.ones(self.count), no_side, -planes.intercepts)
        return rows.with_entries(self.slot_term, self.slot_column, planes.slopes)


def _centre(group: TermGroup) -> Floats:
    """A point of modest size inside each term's domain."""
    margin = np.minimum(1.0, (group.upper - group.lower) / 2)
    return np.clip(0.0, group.lower + margin, group.upper - margin)


def _joined(parts: Iterable[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, np.intp), *parts])
