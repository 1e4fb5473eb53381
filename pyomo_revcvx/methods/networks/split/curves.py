"""The convex hull of a concave cost on the shares that several demands send along a link.

Sort the shares. Each level of them is a set of demands that travel together, so the hull is the
mean cost of those sets (Lovász 1983). A step against it is an isotonic regression (Bach 2013).

The load has a range. Within it, a chord to either end lies below the cost. Drawn on beyond that
end, the chord charges the sets that do not fit. Its slope is one more multiplier.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, sum_by
from ....numerics.tolerances import TINY, VISIBLE

#: The slope at the top of a range is taken over this share of it.
_TOP = 1e-3
#: The lower chord may be this many times as steep as the one across the whole range.
_STEEPEST = 100.0
#: The tilts move at this share of the pace that would undo a step of the shares.
_PACE = 0.2


class Tilts(NamedTuple):
    """For each link: the slopes of its two chords, and its split's share of the cost."""

    low: Floats
    high: Floats
    share: Floats


class _Levels(NamedTuple):
    """Passages by link and then largest share first, each with the set that it completes."""

    link: Indices
    carried: Floats
    cost: Floats


class Curves:
    """A *link* is a carrier within one split. Its curve is its cost, less the least slope."""

    def __init__(
        self,
        cost: Callable[[Indices, Floats], Floats],
        carrier: Indices,
        base: Floats,
        low: Floats,
        high: Floats,
        total: Floats,
    ) -> None:
        """Loads are counted from `base`, and `total` is all that could pass a link."""
        self._cost, self._carrier, self._total = cost, carrier, total
        self._base, self._low, self._high = base, low, high
        near = high - _TOP * (high - low)
        at_low, at_near, at_high = (cost(carrier, base + each) for each in (low, near, high))
        self.least_slope = slope = finite((at_high - at_near) / (high - near))
        self._at_low, self._at_high = at_low - slope * low, at_high - slope * high
        self._chord = finite((self._at_high - self._at_low) / (high - low)).clip(0.0)
        self._has_floor, self._has_ceiling = low > VISIBLE, high < total * (1 - _TOP)
        self._is_ranged = self._has_floor | self._has_ceiling
        _, self._group, counts = np.unique(carrier, return_inverse=True, return_counts=True)
        self._splits = counts[self._group]
        self._can_tilt = self._is_ranged | (self._splits > 1)
        self.tilt(Tilts(self._chord, 0 * low, np.ones(len(low))))

    def tilt(self, tilts: Tilts) -> None:
        share = tilts.share.clip(0.0) + TINY
        self.tilts = Tilts(
            tilts.low.clip(self._chord, _STEEPEST * self._chord),
            tilts.high.clip(0.0, self._chord) * self._has_ceiling,
            share / sum_by(self._group, share, len(share))[self._group],
        )
        self._empty = self._at_low - self.tilts.low * self._low

    def descended(
        self, link: Indices, load: Floats, wish: Floats, step: Floats
    ) -> tuple[Indices, Floats]:
        """The shares that trade the curves off against the distance from `wish`, which is positive.
        They come in an order of their own, and may pass 1. `link` is sorted, and stays as it is."""
        from scipy.optimize import isotonic_regression

        order = _largest_first(link, wish)
        load, wish = load.take(order), wish.take(order)
        counts = np.diff(link.searchsorted(np.arange(len(step) + 1)))
        levels, used = self._levels(link, counts, load), counts > 0
        first = (counts.cumsum() - counts)[used]
        rises = np.diff(levels.cost, prepend=0.0)
        rises[first] = levels.cost[first] - self._empty[used]
        wish -= (step * self.tilts.share).repeat(counts) * rises / load
        # Links are kept apart by steps that no regression can bridge.
        apart = (np.arange(len(step)) * (2 * np.abs(wish).max() + 1)).repeat(counts)
        shares = (apart - isotonic_regression(apart - wish, weights=load).x).clip(0.0)
        if self._can_tilt.any():
            widths = _widths(link, np.minimum(shares, 1.0))
            self._move_tilts(levels, widths * self._can_tilt.repeat(counts), step)
        return order, shares

    def mean_costs(self, link: Indices, load: Floats, shares: Floats) -> Floats:
        """For each link, the hull's cost at `shares`."""
        order, counts = _largest_first(link, shares), np.bincount(link, minlength=len(self._low))
        return self._means(self._levels(link, counts, load[order]), _widths(link, shares[order]))

    def _levels(self, link: Indices, counts: Indices, load: Floats) -> _Levels:
        axis = np.append(0.0, load.cumsum())
        carried = axis[1:] - axis[counts.cumsum() - counts].repeat(counts)
        inside = np.minimum(carried, self._high.repeat(counts))
        cost = self._cost(self._carrier.repeat(counts), self._base.repeat(counts) + inside)
        cost -= self.least_slope.repeat(counts) * inside
        if self._is_ranged.any():
            ranged = np.flatnonzero(self._is_ranged.repeat(counts))
            under, over = self._chords(link[ranged], carried[ranged])
            own = np.where(inside[ranged] < carried[ranged], np.inf, cost[ranged])
            own[carried[ranged] < self._low[link[ranged]]] = np.inf
            cost[ranged] = np.minimum(own, np.minimum(under, over))
        return _Levels(link, carried, cost)

    def _chords(self, link: Indices, carried: Floats) -> tuple[Floats, Floats]:
        low, high, _ = self.tilts
        under = np.where(self._has_floor, self._empty, np.inf)[link] + low[link] * carried
        return under, (self._at_high - high * self._high)[link] + high[link] * carried

    def _means(self, levels: _Levels, widths: Floats) -> Floats:
        rises = levels.cost - self._empty[levels.link]
        return self._empty + sum_by(levels.link, widths * rises, len(self._low))

    def _move_tilts(self, levels: _Levels, widths: Floats, step: Floats) -> None:
        """Each goes the way in which the hull's cost rises."""
        used = np.flatnonzero(widths)
        link, carried, cost = levels = _Levels(*(each[used] for each in levels))
        widths, count = widths[used], len(step)
        pace, means = _PACE / (step * self._total), self._means(levels, widths)
        on_low, on_high = (widths * (chord <= cost) for chord in self._chords(link, carried))
        short = sum_by(link, on_low * (carried - self._low[link]), count)
        short -= (1 - sum_by(link, widths, count)) * self._low
        over = sum_by(link, on_high * (carried - self._high[link]), count)
        excess = means - sum_by(self._group, means, count)[self._group] / self._splits
        moves = short, over, finite(excess / self._chord**2)
        self.tilt(Tilts(*(now + pace * move for now, move in zip(self.tilts, moves, strict=True))))


def finite(values: Floats) -> Floats:
    """With 0 for each that is not."""
    return np.where(np.isfinite(values), values, 0.0)


def _widths(link: Indices, shares: Floats) -> Floats:
    """By how much each share exceeds the next of its link."""
    widths = shares.copy()
    widths[:-1] -= shares[1:] * (link[1:] == link[:-1])
    return widths


def _largest_first(link: Indices, values: Floats) -> Indices:
    """Within each link. Sorting whole numbers is much quicker than `argsort`, so a key holds the
    link, the leading bits of the positive value, and the position."""
    position_bits, link_bits = len(link).bit_length(), int(link.max(initial=0)).bit_length()
    keys = ~values.view(np.int64) & np.iinfo(np.int64).max
    keys >>= link_bits + position_bits
    keys <<= position_bits
    keys |= link << (63 - link_bits)
    keys |= np.arange(len(link))
    keys.sort()
    return keys & ((1 << position_bits) - 1)
