"""A node of the search, and the two ways to choose where it is split."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask, sum_by
from ...numerics.tolerances import VISIBLE
from .functions import Costs
from .labels import Grid, Labels
from .messages import State
from .prices import Prices
from .tables import Links

#: A label is as good as the best if its excess is within this share of the gap.
_TIED = 0.01
#: Of the way between two values: how near a cut may come to one, and how precisely it is placed.
_MARGIN, _PRECISION = 0.25, 0.125


class Fork(NamedTuple):
    """Two values of a time that are to be parted, at a share of the way from one to the other."""

    time: int
    one: float
    other: float
    share: float = 0.5


@dataclass
class Node:
    bound: float
    state: State
    grid: Grid
    prices: Prices

    def keep(self, kept: Mask, links: Links) -> None:
        self.state = self.state.on(self.state.labels.select(kept), np.flatnonzero(kept), links)

    def split_labels(self, chosen: Mask, links: Links) -> bool:
        """Say whether any was wide enough."""
        self.state = self.state.on(*self.state.labels.split(self.grid, chosen), links)
        return len(self.state.labels) > len(chosen)

    def children(self, fork: Fork, links: Links) -> list[Node]:
        """That of the fork's first value comes first. There are none if the cut parts nothing.

        On a lattice, the earlier child reaches to the later one, and so holds the cell between."""
        time, one, other, share = fork
        cut, precision = one + share * (other - one), _PRECISION * abs(other - one)
        while self.grid.cell[time] > max(2 * precision, VISIBLE):
            self.grid, labels = self.grid.halved(self.state.labels)
            self.state = self.state._replace(labels=labels)
        while True:
            labels = self.state.labels
            own, wide = labels.time == time, labels.high - labels.low > precision
            if not self.split_labels(own & wide & (labels.low < cut) & (cut < labels.high), links):
                break
        early = own & (labels.low + labels.high < 2 * cut)
        if not early.any():
            return []
        last = np.flatnonzero(early)[-1]
        longer = self.grid.reaching(labels, np.arange(len(labels)) == last)
        if longer.high[last] >= labels.high[own][-1] - self.grid.cell[time] / 2:
            return []
        earlier, later = replace(self, state=self.state._replace(labels=longer)), replace(self)
        earlier.keep(early | ~own, links)
        later.keep(~early, links)
        return [earlier, later] if one < other else [later, earlier]


def between_plans(prices: Prices, rows: Costs) -> Fork | None:
    """Part the two main plans of the mixture, where they differ most in the priced `rows`."""
    if (prices.shares > 0).sum() < 2:
        return None
    graph, pair = rows.graph, np.argsort(-prices.shares, kind="stable")[:2]
    one, other = prices.plans[pair]
    change = np.abs(rows.of(one) - rows.of(other))
    score = sum_by(graph.head, change, graph.count) + sum_by(graph.tail, change, graph.count)
    time = int((score * np.abs(one - other)).argmax())
    share = prices.shares[pair[1]] / prices.shares[pair].sum()
    return Fork(time, one[time], other[time], max(share, _MARGIN))


def between_labels(
    labels: Labels, chosen: Indices, alive: Mask, tension: Floats, excess: Floats
) -> Fork | None:
    """Part a chosen label from one that is nearly as good, but for very different reasons.
    Its `excess` comes as a share of the gap."""
    own = chosen[labels.time]
    score = (tension + VISIBLE * np.abs(np.arange(len(labels)) - own)) / (excess + _TIED)
    score = np.where(alive & alive[own] & np.isfinite(score), score, 0.0)
    rival = int(score.argmax())
    if not score[rival] > 0:
        return None
    time, best = int(labels.time[rival]), own[rival]
    if best < rival:
        return Fork(time, labels.high[best], labels.low[rival])
    return Fork(time, labels.low[best], labels.high[rival])
