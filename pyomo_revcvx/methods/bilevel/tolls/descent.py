"""Local search on the tolls (after Brotcorne, Labbé, Marcotte and Savard 2001).

Given the trips' paths, the best tolls are an LP. Given all tolls but one, the best value of that
one is where some trip is about to leave it. The two take turns.
"""

from __future__ import annotations

import math

import numpy as np

from ....lp.outcomes import Optimal
from ....lp.program import LinearProgram
from ....numerics.arrays import Floats, Indices
from ....numerics.tolerances import LP_TOLERANCE, VISIBLE
from ....search.progress import Progress
from .table import Table

#: A step must gain this much, where the greatest revenue of any trip is about 1.
_WORTHWHILE = 1e-5
#: The LP forgets its idle rows once it has so many for each trip.
_ROWS_PER_TRIP = 25
#: A kick frees the way for up to so many trips, each on one of its shortest few paths.
_KICKED_TRIPS, _KICKED_RANK = 3, 8.0


class Descent:
    def __init__(self, table: Table, upper: Floats, progress: Progress) -> None:
        self._table, self._pricing, self._progress = table, table.pricing, progress
        self._upper, self._random = upper, np.random.default_rng(0)
        pricing, free = table.pricing, np.full(len(table.weights), np.inf)
        box = np.append(pricing.lower, -free), np.append(upper, free)
        cost = np.append(pricing.cost, -table.weights)
        self._lp = LinearProgram(cost, pricing.rows, *box, progress.meter)
        #: The path behind each of the LP's rows, after the leader's own.
        self._capping = np.zeros(0, np.intp)
        #: The best tolls so far, and their cost to the leader.
        self.best: Floats | None = None
        self._least = math.inf

    def start(self, u: Floats) -> None:
        """For a choice that meets the leader's rows, the trips' answers make a feasible point."""
        table = self._table
        while len(table.shorter(u, (lengths := table.lengths(u))[table.least(lengths)])):
            pass
        self._offer(u, table.least(lengths))
        self.descend(u)

    def descend(self, u: Floats) -> None:
        last = math.inf
        u = np.where(self._pricing.integer, np.floor(u + VISIBLE), u)
        while True:
            moved = self._one_at_a_time(u)
            found = self.settle(self._choices(moved), moved)
            # Moving tolls one at a time may have broken the leader's rows.
            found = found or self.settle(self._choices(u), u)
            if found is None or found[1] > last - _WORTHWHILE:
                return
            u, last = found

    def kick(self) -> None:
        """From the best tolls, but with none on the short paths of a few trips."""
        if self.best is None:
            return
        table, random, u = self._table, self._random, self.best.copy()
        for trip in random.choice(len(table.weights), random.integers(_KICKED_TRIPS) + 1):
            own = np.flatnonzero(table.trip == trip)
            path = own[min(int(random.exponential(_KICKED_RANK)), len(own) - 1)]
            u[table.slopes.column[table.slopes.row == path]] = 0.0
        self.descend(u)

    def settle(self, chosen: Indices, near: Floats) -> tuple[Floats, float] | None:
        """Offer the best tolls at which each trip takes its path. Integers keep their values."""
        lp, table, pricing, width = self._lp, self._table, self._pricing, len(near)
        lower, upper, whole = lp.lower.copy(), lp.upper.copy(), np.flatnonzero(pricing.integer)
        lower[whole] = upper[whole] = np.rint(near[whole])
        lp.set_bounds(lower, upper)
        self._cap(np.setdiff1d(chosen, self._capping))
        lengths = table.length[self._capping]
        taken = self._capping == chosen[table.trip[self._capping]]
        lp.set_row_bounds(len(pricing.rows), np.where(taken, lengths, -np.inf), lengths)
        while isinstance(outcome := lp.solve(), Optimal):
            u, paid = outcome.x[:width], outcome.x[width:]
            if len(shorter := table.shorter(u, paid)):
                if not self._cap(np.setdiff1d(shorter, self._capping)):
                    break
                continue
            self._forget(outcome.x)
            return u, self._offer(u, chosen)
        return None

    def _cap(self, paths: Indices) -> bool:
        if len(paths):
            self._lp.add_rows(self._table.caps(paths, len(self._upper)))
            self._capping = np.append(self._capping, paths)
        return bool(len(paths))

    def _forget(self, x: Floats) -> None:
        if len(self._capping) > _ROWS_PER_TRIP * len(self._table.weights):
            own = len(self._pricing.rows)
            room = -self._lp.rows.violation(x)[own:]
            keep = room <= max(float(np.median(room)), VISIBLE)
            self._lp.keep_rows(np.append(np.ones(own, bool), keep))
            self._capping = self._capping[keep]

    def _offer(self, u: Floats, chosen: Indices) -> float:
        table, pricing = self._table, self._pricing
        value = float(
            pricing.cost @ u + table.burden[chosen].sum() - table.weights @ table.lengths(u)[chosen]
        )
        if value < self._least + _WORTHWHILE:  # a step along a plateau may lead further
            self.best, self._least = u, min(value, self._least)
        if pricing.offset + pricing.size * value < self._progress.value:
            self._progress.offer(pricing.point(u, [table.paths[path] for path in chosen]))
        return value

    def _as_seen(self, u: Floats) -> Floats:
        """The paths' lengths, with ties broken the leader's way."""
        table = self._table
        return table.lengths(u) + VISIBLE * table.burden / table.weights[table.trip].clip(VISIBLE)

    def _choices(self, u: Floats) -> Indices:
        return self._table.least(self._as_seen(u))

    def _one_at_a_time(self, u: Floats) -> Floats:
        """One sweep over the tolls, in a new order each time."""
        slopes, u, seen = self._table.slopes, u.copy(), self._as_seen(u)
        order = np.argsort(slopes.column, kind="stable")
        starts = np.searchsorted(slopes.column[order], np.arange(len(u) + 1))
        for toll in self._random.permutation(np.flatnonzero(np.diff(starts))).tolist():
            self._progress.meter.spend(100 + len(seen) / 80)
            entries = order[starts[toll] : starts[toll + 1]]
            users, rates = slopes.row[entries], slopes.value[entries]
            step = self._best_step(toll, u[toll], seen, users, rates)
            u[toll] += step
            seen[users] += step * rates
        return u

    def _best_step(
        self, toll: int, now: float, seen: Floats, users: Indices, rates: Floats
    ) -> float:
        """Each trip is taken to choose between its best path with the toll and its best without."""
        table, pricing, others = self._table, self._pricing, seen.copy()
        others[users] = np.inf
        without = table.least(others)
        reach = (others[without][table.trip[users]] - seen[users]) / rates
        last = table.least(-reach, table.trip[users])
        concerned = last >= 0
        last, without, weights = last[concerned], without[concerned], table.weights[concerned]
        steps = np.append(reach[last] - LP_TOLERANCE, np.inf)
        steps = np.append(0.0, steps.clip(-now, self._upper[toll] - now))[:, None]
        if pricing.integer[toll]:
            steps = np.floor(steps + VISIBLE)
        staying = table.burden[users[last]] - weights * (seen[users[last]] + steps * rates[last])
        leaving = table.burden[without] - weights * seen[without]
        costs = np.where(steps <= reach[last], staying, leaving).sum(axis=1)
        costs += pricing.cost[toll] * steps[:, 0]
        costs[0] -= _WORTHWHILE
        return float(steps[costs.argmin(), 0])
