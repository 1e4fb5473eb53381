"""All the paths that are known, of all the trips, so that one NumPy call prices them."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ....numerics.arrays import NO_ROWS, Floats, Indices, Rows, ragged
from ....numerics.tolerances import LP_TOLERANCE
from ....runtime.meter import Meter
from .menus import Menu
from .trips import Path, Pricing

#: A path that is shorter by less than this does not tempt a trip. It is above an LP's own misses.
TEMPTING = 3 * LP_TOLERANCE


class Table:
    """The menus' paths come first, in their order. Where a menu is cut short, others are added as
    they turn out shortest."""

    def __init__(self, pricing: Pricing, menus: list[Menu], meter: Meter) -> None:
        self.pricing, self._meter = pricing, meter
        self.weights = np.array([trip.weight for trip in pricing.trips])
        self._unfinished = [index for index, menu in enumerate(menus) if menu.rest < math.inf]
        self.paths: list[Path] = []
        self.trip, self.length, self.burden = np.zeros(0, np.intp), np.zeros(0), np.zeros(0)
        #: For each path, what a unit of each toll adds to its length.
        self.slopes = NO_ROWS
        self._add([(index, path) for index, menu in enumerate(menus) for path in menu.paths])

    def _add(self, found: list[tuple[int, Path]]) -> None:
        lengths, burdens, slopes = [], [], []
        for index, path in found:
            self._meter.spend(20)
            trip, arcs = self.pricing.trips[index], list(path)
            lengths.append(trip.base[arcs].sum())
            burdens.append(trip.burden[arcs].sum())
            total = Counter[int]()
            for toll, slope in zip(
                trip.toll[arcs].tolist(), trip.slope[arcs].tolist(), strict=True
            ):
                total[toll] += slope
            slopes.append(+total)
        self.paths += [path for _, path in found]
        self.trip = np.append(self.trip, [index for index, _ in found]).astype(np.intp)
        self.length, self.burden = np.append(self.length, lengths), np.append(self.burden, burdens)
        self.slopes = self.slopes.stacked(Rows.from_dicts(slopes, lengths, lengths))
        self._starts = self.slopes.starts()

    def lengths(self, u: Floats) -> Floats:
        self._meter.spend(20 + len(self.slopes.value) / 150)
        return self.length + self.slopes.activity(u)

    def least(self, values: Floats, trips: Indices | None = None) -> Indices:
        """For each trip, the position of its least value, or -1. By default each path has one."""
        trips = self.trip if trips is None else trips
        lowest, found = np.full(len(self.weights), np.inf), np.full(len(self.weights), -1)
        np.minimum.at(lowest, trips, values)
        positions = np.flatnonzero(values == lowest[trips])[::-1]
        found[trips[positions]] = positions
        return found

    def shorter(self, u: Floats, paid: Floats) -> Indices:
        """For trips that could pay less than `paid`, a path on which they would. None if none."""
        lengths = self.lengths(u)
        best = self.least(lengths)
        if (tempted := lengths[best] < paid - TEMPTING).any():
            return best[tempted]
        known, found = len(self.paths), []
        for index in self._unfinished:
            length, path = self.pricing.trips[index].shortest(u, self._meter)
            found += [(index, path)] if length < paid[index] - 2 * TEMPTING else []
        if found:
            self._add(found)
        return np.arange(known, len(self.paths))

    def caps(self, paths: Indices, first_paid: int) -> Rows:
        """That each trip pays no more than on the path, with columns for that from `first_paid`."""
        row, entries = ragged(self._starts[paths], np.diff(self._starts)[paths])
        slopes, count = self.slopes, len(paths)
        sides = np.full(count, -np.inf), self.length[paths]
        rows = Rows(row, slopes.column[entries], -slopes.value[entries], *sides)
        return rows.with_entries(np.arange(count), first_paid + self.trip[paths], np.ones(count))
