"""Times, and limits on their differences."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...numerics.tolerances import (
    FEW_DIGITS,
    NEGLIGIBLE,
    NOISE,
    NOMINAL_WIDTH,
    VISIBLE,
    rounded_inwards,
)

#: A common step is of no use if a limit is more than this many of them.
_MOST_STEPS = 1e5
#: A deeper graph is given up, since each layer takes its own NumPy calls. So is one whose whole
#: times must be rounded more often.
_DEEPEST, _MOST_ROUNDINGS = 1000, 100
#: Times such as days over 7 may have been rounded by this share of the longest, or of a step. So
#: many of the steps that seem to fit are tried.
_ROUNDED_DATA, _NEAR_A_STEP, _MOST_TRIES = 1e-4, 0.01, 3


@dataclass(frozen=True)
class Graph:
    """Each span is `times[head] - times[tail]`, and lies between `low` and `high`.

    Time 0 is the origin, which is 0. The first `count` spans are the times themselves, measured
    from it. The others are links, and no two of them join the same times.
    """

    count: int
    head: Indices
    tail: Indices
    low: Floats
    high: Floats
    #: Where `step` is positive, a span is `phase` plus a whole number of steps.
    step: Floats
    phase: Floats

    @property
    def links(self) -> Indices:
        return np.arange(self.count, len(self.head))

    def spans(self, times: Floats) -> Floats:
        return (times[self.head] - times[self.tail]).clip(self.low, self.high)

    def allows(self, times: Floats) -> bool:
        misses = self.spans(times) - (times[self.head] - times[self.tail])
        return bool(np.abs(misses).max() <= VISIBLE)

    def on_steps(self, spans: Indices, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Ranges of `spans`, rounded inwards."""
        step = self.step[spans]
        if not (stepped := step > 0).any():
            return low, high
        size, phase = np.where(stepped, step, 1.0), self.phase[spans]
        least, most = rounded_inwards((low - phase) / size, (high - phase) / size, stepped)
        return least * size + phase, most * size + phase

    def within(self, low: Floats, high: Floats) -> Graph:
        """With further limits on the first spans."""
        spans, new_low, new_high = np.arange(len(low)), self.low.copy(), self.high.copy()
        ends = np.maximum(low, self.low[spans]), np.minimum(high, self.high[spans])
        new_low[spans], new_high[spans] = self.on_steps(spans, *ends)
        return replace(self, low=new_low, high=new_high)

    def mirrored(self) -> Graph:
        """With time running backwards."""
        return replace(self, low=-self.high, high=-self.low, phase=-self.phase)

    def earliest(self, times: Floats) -> Floats | None:
        """The least times from `times` on that meet the links' limits, if any are found."""
        links, every = self.links, np.arange(self.count)
        source = np.concatenate([self.tail[links], self.head[links]])
        target = np.concatenate([self.head[links], self.tail[links]])
        length = np.concatenate([self.low[links], -self.high[links]])
        arcs = length > -np.inf
        for _ in range(_MOST_ROUNDINGS):
            start = self.on_steps(every, times, times)[0]
            pushed = longest_paths(start, source[arcs], target[arcs], length[arcs], _DEEPEST)
            if pushed is None or np.array_equal(pushed, start):
                return pushed
            times = pushed
        return None

    def tightened(self) -> Graph | None:
        """With the ranges of the times that the links imply. None if the limits conflict, or
        hold a span so far out that its last digits matter.
        """
        lower = self.earliest(self.low[: self.count])
        upper = self.mirrored().earliest(-self.high[: self.count])
        if lower is None or upper is None:
            return None
        graph = self.within(lower, -upper)
        far_out = np.maximum(graph.low, -graph.high) > NOMINAL_WIDTH
        if (far_out | (graph.low - graph.high > NEGLIGIBLE)).any():
            return None
        return replace(graph, high=np.maximum(graph.low, graph.high))

    def capped(self, rising: Mask, falling: Mask) -> Graph:
        """With ceilings on the times, given which spans' costs never fall, or never rise.

        Take times `c` at which each link is at its cheapest, and no time gains by being later. Then
        `min(t, c)` is feasible if `t` is, and each link has moved towards its cheapest value.
        """
        count, low, high = self.count, self.low, self.high
        cheapest = replace(self, low=np.where(rising, low, high), high=np.where(falling, high, low))
        start = np.where(rising, np.clip(0.0, low, high), high)
        # The times of a link that has no cheapest value, or steps of its own, keep their ranges.
        loose = (cheapest.low > cheapest.high) | (cheapest.low == np.inf)
        loose |= (cheapest.high == -np.inf) | (self.step > 0)
        loose[:count] = False
        start[self.head[loose]] = start[self.tail[loose]] = np.inf
        cheapest.low[loose], cheapest.high[loose] = low[loose], high[loose]
        ceilings = cheapest.earliest(start[:count])
        return self if ceilings is None else self.within(low[:count], ceilings)

    def ranges(self) -> tuple[Floats, Floats]:
        """Of the spans, by their limits and by the ranges of their times."""
        low, high, head, tail = self.low, self.high, self.head, self.tail
        return np.maximum(low, low[head] - high[tail]), np.minimum(high, high[head] - low[tail])

    def binding(self) -> tuple[Mask, Mask]:
        """Which low limits, and which high ones, do not follow from the ranges of the times."""
        low, high, is_time = self.low, self.high, self.tail == 0
        return (
            (low > -np.inf) & (is_time | (low > low[self.head] - high[self.tail])),
            (high < np.inf) & (is_time | (high < high[self.head] - low[self.tail])),
        )

    def lattice(self) -> tuple[float, float]:
        """A step, and how far from its multiples the times of any vertex can be. Or else zeros.

        Such a time is one bound plus the limits along a path, so it misses a multiple by no more
        than they all do together. Whole spans are further limits, once their values are chosen.
        """
        floored, capped = self.binding()
        limits = np.where([floored, capped], [self.low, self.high], 0.0)
        sizes = np.unique(np.abs([*limits, self.step, self.phase]))
        largest, whole = sizes[-1], self.step[self.step > 0]
        if not largest or (whole * _MOST_STEPS < largest).any():
            return 0.0, 0.0
        parts = _divisions(sizes / largest, NOISE)
        if not (len(parts) or len(whole)):
            parts = _divisions(sizes / largest, _ROUNDED_DATA)
        for step in largest / parts[:_MOST_TRIES]:
            misses = np.abs(limits - step * np.rint(limits / step)).max(axis=0)
            blur = misses[: self.count].max() + misses[self.count :].sum()
            if blur < step / 4:
                return step, blur
        return 0.0, 0.0

    def anchors(self, rising: Mask, costly: Mask) -> Floats:
        """Times at which many links are at a limit: those with a cost, then the tightest others."""
        links, middle, free = self.links, self._middles(), self.low < self.high
        at_low = (self.low > -np.inf) & (rising | (self.high == np.inf))
        limit = np.where(at_low, self.low, self.high)
        links = links[np.isfinite(limit[links]) & free[self.head[links]] & free[self.tail[links]]]
        room = np.abs((middle[self.head] - middle[self.tail] - limit)[links])
        links = links[np.lexsort([room, ~costly[links]])]
        ends = self.head[links], self.tail[links]
        return along_forest(self.count, *ends, np.ones(len(links)), limit[links])[2]

    def _middles(self) -> Floats:
        ends = np.array([self.low, self.high])[:, : self.count]
        return np.where(np.isinf(ends), 0.0, ends).mean(axis=0)

    def layers(self) -> Indices:
        """A layer for each time. No link lies within one, and earlier times come first."""
        head, tail = self.head[self.links], self.tail[self.links]
        low, high = self.low[self.links], self.high[self.links]
        middle = self._middles()
        # Among times that tie, a row says which is the earlier.
        tied = (middle[head] == middle[tail]) & ((low >= 0) != (high <= 0))
        before, after = np.where(low >= 0, [tail, head], [head, tail])[:, tied]
        depth = longest_paths(np.zeros(self.count), before, after, np.ones(len(before)), _DEEPEST)
        keys = [middle] if depth is None else [depth, middle]
        rank = np.argsort(np.lexsort(keys))
        before, after = np.where(rank[tail] < rank[head], [tail, head], [head, tail])
        layers = longest_paths(np.zeros(self.count), before, after, np.ones(len(head)), self.count)
        assert layers is not None
        return layers.astype(np.intp)


def longest_paths(
    start: Floats, source: Indices, target: Indices, length: Floats, deepest: int
) -> Floats | None:
    """The least values from `start` on with `target >= source + length`, by Bellman and Ford.
    None if that takes a cycle, or a path of more than `deepest` arcs."""
    values, moved = start.copy(), start > -np.inf
    for _ in range(min(len(start), deepest) + 1):
        arcs = np.flatnonzero(moved[source])
        reach = values[source[arcs]] + length[arcs]
        gains = reach * (1 - FEW_DIGITS * np.sign(reach)) > values[target[arcs]] + NOISE
        if not gains.any():
            return values
        np.maximum.at(values, target[arcs[gains]], reach[gains])
        moved = np.bincount(target[arcs[gains]], minlength=len(start)) > 0
    return None


def along_forest(
    count: int, first: Indices, second: Indices, ratios: Floats, shifts: Floats
) -> tuple[Indices, Floats, Floats]:
    """Solve `first = ratio * second + shift` in order, passing over those that close a cycle.
    Each variable is then a factor times its root, plus a shift."""
    root, factor, shift = list(range(count)), [1.0] * count, [0.0] * count
    members = [[each] for each in root]
    for one, other, ratio, offset in zip(
        first.tolist(), second.tolist(), ratios.tolist(), shifts.tolist(), strict=True
    ):
        if root[one] == root[other]:
            continue
        if len(members[root[one]]) > len(members[root[other]]):
            one, other, ratio, offset = other, one, 1 / ratio, -offset / ratio
        slope = ratio * factor[other] / factor[one]
        offset = (ratio * shift[other] + offset - shift[one]) / factor[one]
        moved = members[root[one]]
        members[root[other]] += moved
        for each in moved:
            shift[each] += factor[each] * offset
            root[each], factor[each] = root[other], factor[each] * slope
    return np.array(root), np.array(factor), np.array(shift)


def _divisions(shares: Floats, error: float) -> Floats:
    """Each number of parts of which all the `shares` are whole numbers, up to their `error`."""
    for most in (math.sqrt(_MOST_STEPS), _MOST_STEPS):
        parts = np.arange(1.0, most)
        for share in shares:
            steps = share * parts
            parts = parts[np.abs(steps - np.rint(steps)) <= np.minimum(error * parts, _NEAR_A_STEP)]
        if len(parts):
            break
    return parts
