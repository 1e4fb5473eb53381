"""An LP in which each trip takes a mixture of the paths on its menu.

A trip pays no more than on any path. What it pays on a tolled arc is the toll if it takes the arc,
and otherwise nothing (Labbé, Marcotte and Savard 1998), with constants that the menu proves.
Few of those rows are ever tight, so each enters only once a point breaks it.
"""

from __future__ import annotations

import math

import numpy as np

from ....lp.outcomes import Optimal, Outcome
from ....lp.program import LinearProgram
from ....numerics.arrays import Floats, Mask, Rows
from ....runtime.meter import Meter
from .menus import Menu
from .table import TEMPTING, Table
from .trips import Trip

#: So many of the rows that a point breaks enter at once, for each trip.
_ROWS_AT_ONCE = 3


class Relaxation:
    """Its columns are the leader's, what each trip pays, the options, and the payments on arcs.

    An option is a path, or all that a menu leaves out.
    """

    def __init__(self, table: Table, menus: list[Menu], upper: Floats, meter: Meter) -> None:
        self._table, self._upper, pricing = table, upper, table.pricing
        self.leaders = len(upper)
        counts = [len(menu.paths) + (menu.rest < math.inf) for menu in menus]
        #: For each option: its trip, and its path in the table or -1.
        self.trip = np.repeat(np.arange(len(menus)), counts)
        self.path = np.full(len(self.trip), -1)
        first = self.leaders + len(menus)
        self.options = slice(first, first + len(self.trip))
        self._cost = [*pricing.cost, *np.zeros(len(menus) + len(self.trip))]
        self._rows, self._waiting, self._features = _Builder(), _Builder(), _Builder()
        option = path = 0
        for index, (menu, count) in enumerate(zip(menus, counts, strict=True)):
            meter.spend(100 * len(menu.arcs))
            paths = np.arange(path, path := path + len(menu.paths))
            self.path[option : option + len(paths)] = paths
            self._add_trip(index, menu, list(range(first + option, first + option + count)), paths)
            option += count
        #: What can be branched on: for each tolled arc of each trip, the options that take it.
        self.features = self._features.rows().renumbered(np.arange(len(self._cost)) - first)
        self._lazy, more = self._waiting.rows(), len(self._cost) - self.leaders
        self._has_entered = np.zeros(len(self._lazy), bool)
        self._capping: set[int] = set()
        box = np.append(pricing.lower, np.zeros(more)), np.append(upper, np.ones(more))
        rows = pricing.rows.stacked(self._rows.rows())
        self.lp = LinearProgram(np.array(self._cost), rows, *box, meter)

    def _add_trip(self, index: int, menu: Menu, options: list[int], paths: np.ndarray) -> None:
        table, trip, known = self._table, self._table.pricing.trips[index], options[: len(paths)]
        total = {self.leaders + index: -1.0} | _entries(known, menu.lengths)
        self._cost[known[0] : known[-1] + 1] = table.burden[paths] - trip.weight * menu.lengths
        for arc, users, limits in zip(menu.arcs, menu.uses.T, menu.limits.T, strict=True):
            takers = np.compress(users, known).tolist()
            payment = self._add_payment(trip, takers, limits[users])
            toll, slope = int(trip.toll[arc]), float(trip.slope[arc])
            most = slope * float(self._upper[toll])
            unpaid = {toll: slope, payment: -1.0} | dict.fromkeys(takers, most)
            self._waiting.add({payment: 1.0, toll: -slope}, 0.0)
            self._waiting.add(unpaid, most)
            total[payment] = 1.0
        if others := options[len(paths) :]:
            self._cost[others[0]] = (trip.burden - trip.weight * trip.base).clip(max=0.0).sum()
            payment = self._add_payment(trip, others, np.array([max(1.0 - menu.rest, 0.0)]))
            total |= {others[0]: min(menu.rest, 1.0), payment: 1.0}
        self._rows.add(dict.fromkeys(options, 1.0), 1.0, 1.0)
        self._rows.add(total, 0.0)

    def _add_payment(self, trip: Trip, takers: list[int], limits: Floats) -> int:
        payment = len(self._cost)
        self._cost.append(-trip.weight)
        self._waiting.add({payment: 1.0} | _entries(takers, -limits), 0.0)
        self._features.add(dict.fromkeys(takers, 1.0), 1.0)
        return payment

    def solve(self, box: Floats, allowed: Mask, cutoff: float, fully: bool = True) -> Outcome:
        """Over the leader's `box` and the `allowed` options. Unless `fully`, no row enters."""
        lp = self.lp
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[: self.leaders], upper[: self.leaders] = box
        upper[self.options] = allowed
        lp.set_bounds(lower, upper)
        while isinstance(outcome := lp.solve(cutoff), Optimal) and fully and self._cut(outcome.x):
            pass
        return outcome

    def _cut(self, x: Floats) -> bool:
        lp, table, trips = self.lp, self._table, len(self._table.weights)
        lp.meter.work += len(self._lazy.value) / 150
        misses = self._lazy.violation(x) * ~self._has_entered
        broken = np.flatnonzero(misses > TEMPTING)
        entering = np.zeros(len(misses), bool)
        entering[broken[np.argsort(-misses[broken], kind="stable")[: _ROWS_AT_ONCE * trips]]] = True
        self._has_entered |= entering
        shorter = table.shorter(x[: self.leaders], x[self.leaders : self.leaders + trips])
        paths = np.array([path for path in shorter.tolist() if path not in self._capping], np.intp)
        self._capping.update(paths.tolist())
        if len(broken) or len(paths):
            lp.add_rows(self._lazy.select(entering).stacked(table.caps(paths, self.leaders)))
        return bool(len(broken) or len(paths))


def _entries(columns: list[int], values: Floats) -> dict[int, float]:
    return dict(zip(columns, values.tolist(), strict=True))


class _Builder:
    def __init__(self) -> None:
        self._entries: list[dict[int, float]] = []
        self._sides: list[tuple[float, float]] = []

    def add(self, entries: dict[int, float], upper: float, lower: float = -math.inf) -> None:
        self._entries.append({column: value for column, value in entries.items() if value})
        self._sides.append((lower, upper))

    def rows(self) -> Rows:
        return Rows.from_dicts(self._entries, *np.reshape(self._sides, (-1, 2)).T)
