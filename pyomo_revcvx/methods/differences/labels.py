"""Labels: for each time, intervals that hold all its values that still matter.

A cut leaves a hairline between two labels, so that a row which they would meet only by touching
forbids them. Nothing is lost by that. Some tiny shift, the same for all the times, takes an optimum
out of every hairline and changes no link. So each label reaches `_SHIFT` beyond its high end.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...numerics.tolerances import FAR, FIXED_NOISE, LAST_DIGITS
from .graph import Graph

#: Each time rules out one hairline's worth of shifts. Cuts are further apart than any shift.
_HAIRLINE, _SHIFT, _FINEST = 1e-13, 2e-9, 2.0**-27
#: In scaled units: a wider label is cut within so many times its value that is nearest 0.
_WIDE, _STRIDE = 1e3, 8.0
#: Points of the lattice that are less than so many steps apart are neighbours.
_NEXT_CELL = 1.5


class Grid(NamedTuple):
    """Where labels are cut: each time's anchor, plus the roundest possible number of its steps.

    The cuts of two times then line up across a limit, so that labels overlap less.

    Concave costs are least at a vertex, so only the lattice of the vertices needs labels. A side
    row can hold the optimum between its points. But at any prices, some vertex of the cell around
    it costs no more. So the bound holds as long as the labels hold all the corners of that cell.
    """

    anchor: Floats
    #: Where `step` is positive, only values within `blur` of `phase` plus its multiples matter.
    step: Floats
    phase: Floats
    blur: Floats
    #: The step of each time that may lie between two of those, and 0 for the others.
    cell: Floats

    @staticmethod
    def of(graph: Graph, anchor: Floats, concave: bool, side_rows: bool) -> Grid:
        step, blur = graph.lattice() if concave else (0.0, 0.0)
        if side_rows and blur > FIXED_NOISE:
            step = blur = 0.0
        own, phase = graph.step[: graph.count], graph.phase[: graph.count]
        shared, blurs = np.where(own > 0, 0.0, [[step], [blur]])
        return Grid(anchor, own + shared, phase, blurs, shared * side_rows)

    def halved(self, labels: Labels) -> tuple[Grid, Labels]:
        """With cells of half the width, and labels that hold their corners."""
        finer = self._replace(step=self.step - self.cell / 2, cell=self.cell / 2)
        return finer, self.reaching(labels, np.full(len(labels), 0.5))

    def reaching(self, labels: Labels, share: Floats) -> Labels:
        """Each label goes on by its `share` of a cell, if only that parts it from the next."""
        cell, gap = self.cell[labels.time], np.append(labels.low[1:] - labels.high[:-1], np.inf)
        adjacent = (gap < _NEXT_CELL * cell) & (np.diff(labels.time, append=-1) == 0)
        return Labels(labels.time, labels.low, labels.high + adjacent * share * cell)

    def around(self, labels: Labels, chosen: Mask) -> Mask:
        """Those labels, of which each time has some, and the others that share a cell with one."""
        if not self.cell.any():
            return chosen
        room = _NEXT_CELL * self.cell[labels.time]
        start, stop = labels.select(chosen).meeting(
            labels.time, labels.low - room, labels.high + room
        )
        return chosen | ((start < stop) & (room > 0))

    def cuts(self, labels: Labels) -> tuple[Floats, Floats]:
        """Where the lower part of each label would end, and where the upper part would start."""
        anchor, step, phase, blur = (each[labels.time] for each in self[:4])
        width, near = labels.high - labels.low, labels.nearest_zero
        stepped = (step > 0) & (width > step / 2)
        unit = np.where(stepped, step, _FINEST)
        anchor = np.where(stepped, phase + unit * np.rint((anchor - phase) / unit), anchor)
        reach = np.where(width > _WIDE, _STRIDE * (1 + unit + np.abs(near)), np.inf)
        ends = np.array([labels.low, labels.high]).clip(near - reach, near + reach)
        first, last = np.rint((ends - anchor) / unit)
        cut = anchor + unit * _roundest(first + 1, last - ~stepped)
        return np.where(stepped, cut - step + blur, cut - _SHIFT - _HAIRLINE), cut - stepped * blur


def _roundest(first: Floats, last: Floats) -> Floats:
    """Between two whole numbers, the multiple of the highest power of two. NaN if there is none."""
    size = np.exp2(np.floor(np.log2(last - first + 1)))
    rounder = last // (2 * size) * (2 * size)
    return np.where(rounder >= first, rounder, last // size * size)


@dataclass(frozen=True)
class Labels:
    """In the order of their times, and then of their values."""

    time: Indices
    low: Floats
    high: Floats

    @staticmethod
    def whole(graph: Graph) -> Labels:
        """One for each time."""
        ends = np.array([graph.low, graph.high])[:, : graph.count].clip(-FAR, FAR)
        return Labels(np.arange(graph.count), *ends)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.time)

    @cached_property
    def first(self) -> Indices:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def reach(self) -> tuple[Floats, Floats]:
        """The ends, with room for the shift and for rounding."""
        low, high = self.low, self.high
        return low - LAST_DIGITS * np.abs(low), high + (_SHIFT + LAST_DIGITS * np.abs(high))

    @property
    def unshifted(self) -> tuple[Floats, Floats]:
        """The values that a time may have had before the shift."""
        return self.reach[0] - _SHIFT, self.reach[1]

    @property
    def nearest_zero(self) -> Floats:
        return np.clip(0.0, self.low, self.high)

    def select(self, chosen: Indices | Mask) -> Labels:
        return Labels(self.time[chosen], self.low[chosen], self.high[chosen])

    def hull(self) -> Floats:
        """The least and the greatest value of each time."""
        return np.array([self.low[self.first], self.high[self.first + self.counts - 1]])

    def spans(self, graph: Graph) -> tuple[Floats, Floats]:
        """The range of each span, over all the labels."""
        last, links = self.first + self.counts - 1, graph.links
        low, high = self.reach[0][self.first], self.reach[1][last]
        head, tail = graph.head[links], graph.tail[links]
        return np.append(low - _SHIFT, low[head] - high[tail]), np.append(
            high, high[head] - low[tail]
        )

    def meeting(self, time: Indices, low: Floats, high: Floats) -> tuple[Indices, Indices]:
        """Where the labels of each `time` that meet its range start, and where they stop."""
        start, stop = self.first[time], (self.first + self.counts)[time]
        for found, ends, limit, side in (
            (start, self.reach[1], low, "left"),
            (stop, self.reach[0], high, "right"),
        ):
            asked = np.flatnonzero(np.isfinite(limit))
            wanted = keyed(time[asked], limit[asked])
            found[asked] = keyed(self.time, ends).searchsorted(wanted, side)  # type: ignore[call-overload]
        return start, stop

    def hold(self, plans: Floats) -> Mask:
        """For each row of times, whether all of them lie in labels."""
        values, (low, high) = plans[:, self.time], self.unshifted
        inside = (low <= values) & (values <= high)
        return np.asarray(np.logical_or.reduceat(inside, self.first, axis=1).all(axis=1))

    def split(self, grid: Grid, chosen: Mask) -> tuple[Labels, Indices]:
        """With each `chosen` label in two, if it is wide enough. And each label's parent."""
        which = np.flatnonzero(chosen)
        below, above = grid.cuts(self.select(which))
        inside = (below > self.low[which] - _SHIFT) & (above < self.high[which] + _SHIFT)
        inside &= (below < self.high[which]) & (above > self.low[which])
        pieces = 1 + np.bincount(which[inside], minlength=len(self))
        parent, second = np.repeat(np.arange(len(self)), pieces), np.cumsum(pieces)[pieces > 1] - 1
        children = self.select(parent)
        children.high[second - 1], children.low[second] = below[inside], above[inside]
        return children, parent


def keyed(group: Indices, values: Floats | float) -> Floats:
    """Numbers that NumPy orders by their `group` first, and exactly by their `values` within it."""
    keys = np.empty(len(group), complex)
    keys.real, keys.imag = group, values
    return keys
