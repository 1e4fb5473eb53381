"""Find the split's multipliers by a primal-dual method (Chambolle and Pock 2011).

It moves the passages' shares and the carriers against the prices, and the prices against what the
rows miss. Nothing here needs to be exact, since the bound is the Lagrangian's at those prices.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, max_by, sum_by
from ....numerics.tolerances import NOMINAL_WIDTH, TINY, VISIBLE
from ....runtime.meter import Meter
from ..ascent import Patience
from .curves import Curves, Tilts, finite
from .layout import Layout

#: The shares' first step is the first number over the passages of a link, and at most the second.
_CROWD, _LONGEST_STEP = 12.0, 0.3
#: The prices take this share of the longest steps that converge, and all moves are then stretched.
_CAUTION, _STRETCHING = 0.95, 1.5
#: The steps adapt until the shares move this many times as far as the prices, and at this pace.
_BALANCE, _ADAPTATION = 1.5, 0.2
#: One step in the meter's units: its fixed part, and that of each passage.
_FIXED_WORK, _WORK_PER_PASSAGE = 700, 0.1
#: Setting up a box, or judging a stretch, takes about as long as so many steps.
_STEPS_PER_REVIEW = 4


class State(NamedTuple):
    """Where a search stands, small enough to keep with a node."""

    used: Indices
    shares: Floats
    carriers: Floats
    prices: Floats
    tilts: Floats | None
    scale: float
    multipliers: Floats


def _first_state(layout: Layout) -> State:
    crowd = np.bincount(layout.link)[layout.is_curved[layout.carrier]].max(initial=1)
    scale, nothing = min(_CROWD / crowd, _LONGEST_STEP), np.zeros(0, np.intp)
    multipliers = layout.prices[: layout.first_link]
    return State(
        nothing, nothing, np.zeros(len(layout.cost)), layout.prices, None, scale, multipliers
    )


class Saddle:
    """A `Climb`. Only the passages that are open in the box, and the rows that they meet, move."""

    patience = Patience(node_stretch=40, idle_share=0.3)

    def __init__(
        self, layout: Layout, meter: Meter, start: State | None, lower: Floats, upper: Floats
    ) -> None:
        self._layout, self._lagrangian, self._meter = layout, layout.lagrangian, meter
        start = start or _first_state(layout)
        self._live, self._shares = np.arange(len(layout.load)), np.zeros(len(layout.load))
        self._shares[start.used] = start.shares
        self._carriers, self._prices = start.carriers.astype(float), start.prices.astype(float)
        self._tilts, self._scale = start.tilts, start.scale
        self.multipliers = start.multipliers.astype(float)
        self.bound = self._latest = self._lagrangian.bound(self.multipliers, lower, upper)
        self._set_up(lower, upper)

    @property
    def state(self) -> State:
        used = np.flatnonzero(self._shares)
        shares, carriers, prices = (
            each.astype(np.float32) for each in (self._shares[used], self._carriers, self._prices)
        )
        return State(
            self._live[used],
            shares,
            carriers,
            prices,
            self._tilts,
            self._scale,
            self.multipliers.astype(np.float32),
        )

    def confine(self, lower: Floats, upper: Floats) -> None:
        if (lower > self._lower).any() or (upper < self._upper).any():
            self._set_up(lower, upper)

    def _set_up(self, lower: Floats, upper: Floats) -> None:
        layout, self._lower, self._upper = self._layout, lower, upper
        low, high = self._lagrangian.box(lower, upper)
        live = self._live
        is_open = (high[layout.column[live]] > 0) & (high[layout.carrier[layout.link[live]]] > 0)
        self._live, self._shares = live[is_open], self._shares[is_open]
        self._load, self._link = layout.load[self._live], layout.link[self._live]
        self._work = _FIXED_WORK + _WORK_PER_PASSAGE * len(self._live)
        self._meter.spend(_STEPS_PER_REVIEW * self._work)
        total = sum_by(self._link, self._load, len(layout.carrier))
        reach = self._lagrangian.base + max_by(layout.carrier, total, len(low))
        self._set_curves(low, high, total, reach)
        self._set_rows(low, high, total, reach)
        self._set_steps()

    def _set_curves(self, low: Floats, high: Floats, total: Floats, reach: Floats) -> None:
        layout = self._layout
        is_curved = layout.is_curved[layout.carrier] & (total > 0)
        self._curved, self._on_curve = np.flatnonzero(is_curved), is_curved[self._link]
        self._curve = (is_curved.cumsum() - 1)[self._link]
        carrier = layout.carrier[is_curved]
        base, curves = self._lagrangian.base[carrier], self._lagrangian.rows.curves
        floor = (low[carrier] - base).clip(0.0)
        ceiling = (np.minimum(high, reach)[carrier] - base).clip(floor)
        self._curves = Curves(curves, carrier, base, floor, ceiling, total[is_curved])
        if self._tilts is not None:
            self._curves.tilt(Tilts(*self._tilts[:, is_curved].astype(float)))
        self._slopes = layout.chords(low, high)
        self._slopes[carrier] = self._curves.least_slope

    def _set_rows(self, low: Floats, high: Floats, total: Floats, reach: Floats) -> None:
        layout, cost = self._layout, self._layout.cost + self._slopes
        entries = np.diff(layout.on_carriers.indptr)
        # A carrier that only follows its load needs no step, and its link's price is its cost.
        is_loose = low <= self._lagrangian.base + VISIBLE
        follows = (entries == 1) & is_loose & (high >= reach * (1 - VISIBLE)) & (cost >= 0)
        self._follows = follows = follows[layout.carrier] & (total > 0)
        self._prices[layout.first_link :][follows] = cost[layout.carrier[follows]]
        moves = (low < high) & (entries > 0)
        moves[layout.carrier[follows]] = False
        resting = np.where(cost < 0, high, low)
        self._carriers = np.where(moves, self._carriers, resting).clip(low, high)
        self._moves = np.flatnonzero(moves)
        self._cost, self._low, self._high = cost[moves], low[moves], high[moves]
        sides = layout.sides - np.where(moves, 0.0, self._carriers) @ layout.on_carriers
        on_shares, on_carriers = layout.on_shares[self._live], layout.on_carriers[self._moves]
        held = np.zeros(len(sides), bool)
        held[on_shares.indices] = held[on_carriers.indices] = True
        held[layout.first_link :] &= ~follows
        self._rows = rows = np.flatnonzero(held)
        self._toll = layout.toll[self._live] - on_shares @ (self._prices * ~held)
        self._on_shares, self._on_carriers = on_shares[:, rows], on_carriers[:, rows]
        self._sides, self._least = sides[rows], np.where(layout.signed[rows], 0.0, -np.inf)

    def _set_steps(self) -> None:
        """A price's step is the inverse of how much a unit of it moves its row."""
        layout, on_carriers = self._layout, self._on_carriers
        self._share_step = layout.step[self._link] / self._load
        squares = on_carriers.multiply(on_carriers)
        by_shares = self._share_step * np.diff(self._on_shares.indptr)
        by_shares = by_shares @ self._on_shares.multiply(self._on_shares)
        pull = squares @ finite(1 / by_shares)
        width = np.minimum(self._high - self._low, NOMINAL_WIDTH)
        self._carrier_step = np.where(pull > 0, 1 / pull, width**2 / layout.mean_weight)
        by_carriers = np.where(
            by_shares > 0,
            by_shares * np.bincount(on_carriers.indices, minlength=len(self._rows)),
            (self._carrier_step * np.diff(on_carriers.indptr)) @ squares,
        )
        self._price_step = _CAUTION / (by_shares + by_carriers + TINY)

    def advance(self, count: int, target: float) -> float:
        """The bound does not rise steadily, so a fall is a sign of life as well."""
        latest = self._latest
        start = self._shares, self._carriers[self._moves], self._prices[self._rows]
        shares, carriers, prices = (each.copy() for each in start)
        share_step, carrier_step = self._share_step * self._scale, self._carrier_step * self._scale
        price_step, link_step = self._price_step / self._scale, self._layout.step * self._scale
        of_shares, of_carriers = self._on_shares.T, self._on_carriers.T
        for _ in range(count):
            self._meter.spend(self._work)
            before = prices
            wish = self._on_shares @ prices
            wish -= self._toll
            wish *= share_step
            wish += shares
            wanted = self._descended(wish, link_step)
            new_shares = np.minimum(wanted, 1.0)
            new_carriers = carriers + carrier_step * (self._on_carriers @ prices - self._cost)
            new_carriers = new_carriers.clip(self._low, self._high)
            move = new_shares - shares
            met = of_shares @ (new_shares + move) + of_carriers @ (2 * new_carriers - carriers)
            new_prices = np.maximum(prices + price_step * (self._sides - met), self._least)
            move *= _STRETCHING
            shares += move
            carriers = carriers + _STRETCHING * (new_carriers - carriers)
            prices = prices + _STRETCHING * (new_prices - prices)
        self._rebalance(new_shares - start[0], new_carriers - start[1], new_prices - start[2])
        self._shares, self._carriers[self._moves] = new_shares, new_carriers
        self._prices[self._rows] = new_prices
        self._tilts = np.zeros((3, len(link_step)), np.float32)
        self._tilts[:, self._curved] = self._curves.tilts
        self._judge(before, (wish.clip(0.0) - wanted) / share_step)
        return abs(self._latest - latest)

    def _descended(self, wish: Floats, link_step: Floats) -> Floats:
        shares, on = np.maximum(wish, 0.0), np.flatnonzero((wish > 0) & self._on_curve)
        if len(on):
            order, values = self._curves.descended(
                self._curve.take(on), self._load.take(on), wish.take(on), link_step[self._curved]
            )
            shares[on.take(order)] = values
        return shares

    def _rebalance(self, shares: Floats, carriers: Floats, prices: Floats) -> None:
        """Lengthen the steps of the side that has moved further (Applegate and others 2021)."""
        primal = (shares**2 / self._share_step).sum() + (carriers**2 / self._carrier_step).sum()
        dual = (prices**2 / self._price_step).sum()
        if 0 < primal < math.inf and 0 < dual < math.inf:
            factor = (_BALANCE * math.sqrt(primal / dual) / self._scale) ** _ADAPTATION
            self._scale *= min(max(factor, 0.5), 2.0)

    def _judge(self, moving: Floats, paid: Floats) -> None:
        """Price the places by shortest paths, at what the passages have `paid` to their curves."""
        layout, lagrangian, prices = self._layout, self._lagrangian, self._prices.copy()
        self._meter.spend(_STEPS_PER_REVIEW * self._work)
        prices[self._rows] = np.maximum(moving, self._least)
        for places, _ in lagrangian.spans:
            prices[places] = 0.0
        lengths = np.full(len(layout.load), np.inf)
        lengths[self._live] = finite(self._toll - self._on_shares @ prices[self._rows] + paid)
        layout.price_places(prices, lengths.clip(0.0))
        self._latest = lagrangian.bound(prices[: layout.first_link], self._lower, self._upper)
        if self._latest > self.bound:
            self.bound, self.multipliers = self._latest, prices[: layout.first_link]

    def steady(self) -> None:
        """Its steps adapt by themselves."""

    @property
    def estimate(self) -> Floats:
        layout, carriers = self._layout, self._carriers.copy()
        loads = sum_by(self._link, self._shares * self._load, len(layout.carrier))
        loads += self._lagrangian.base[layout.carrier]
        carriers[layout.carrier[self._follows]] = loads[self._follows]
        return finite(carriers[: len(self._lower)]).clip(self._lower, self._upper)

    def errors(self) -> Floats:
        layout, curves, x = self._layout, self._curves, self.estimate
        every, low = np.arange(len(x)), self._lower.clip(-NOMINAL_WIDTH)
        cost, carrier = self._lagrangian.rows.curves, layout.carrier[self._curved]
        used = np.flatnonzero((self._shares > 0) & self._on_curve)
        means = curves.mean_costs(self._curve[used], self._load[used], self._shares[used])
        charged = cost(every, low) + self._slopes[: len(x)] * (x - low)
        charged[carrier] = curves.least_slope * (x[carrier] - self._lagrangian.base[carrier])
        np.add.at(charged, carrier, curves.tilts.share * means)
        # An integer is worth its cost, or what its rows pay for it.
        paid = (layout.on_carriers.maximum(0) @ self._prices.clip(0.0))[: len(x)]
        worth = np.maximum(np.abs(layout.cost[: len(x)]), paid) * self._lagrangian.problem.integer
        return finite(cost(every, x) - charged + worth * np.abs(x - np.rint(x)))
