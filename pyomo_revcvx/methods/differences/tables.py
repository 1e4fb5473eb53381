"""What each link costs on each pair of labels, laid out so that one NumPy call serves a layer.

Each end of a link has a slot, which holds a message, for each label of its time. A link with a cost
has a table of the pairs that its limits allow. One that only orders its times needs none: it allows
a tail's label the head's slots up to some place, so a running minimum serves.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask, ragged
from ...runtime.meter import Meter
from .functions import Costs
from .graph import Graph
from .labels import Labels, keyed

#: In the meter's units, for building.
_WORK_PER_LAYER, _WORK_PER_ENTRY = 100.0, 0.07


class Links(NamedTuple):
    """What holds of a graph in layers, whatever the labels."""

    graph: Graph
    #: The first time of each layer, and then the number of times.
    layers: Indices
    costly: Mask
    #: For a link that only orders its times: 1 if the head must be late enough, or else -1.
    way: Indices

    @staticmethod
    def of(graph: Graph, layers: Indices, costly: Mask) -> Links:
        (floored, capped), costly = graph.binding(), costly | (graph.step > 0)
        way = np.where(costly | (floored & capped), 0, np.where(capped, -1, 1))
        return Links(graph, layers, costly, way)

    def groups(self, links: Indices) -> Indices:
        """Links are kept in this order: by the layers of their tails, those with tables first."""
        layer = self.layers.searchsorted(self.graph.tail[links], "right") - 1
        return 2 * layer + (self.way[links] != 0)


class _Tabled(NamedTuple):
    tails: slice
    heads: slice
    #: Where each tail's entries start, and for each entry its two slots and its cost.
    starts: Indices
    tail: Indices
    head: Indices
    cost: Floats


class _Ordered(NamedTuple):
    tails: slice
    heads: slice
    #: The last of `heads` that each tail allows, and keys that keep the links apart.
    places: Indices
    keys: Floats


class Layer(NamedTuple):
    """Times that share no link. Within a layer, its times and labels are numbered from 0."""

    times: slice
    labels: slice
    time: Indices
    first: Indices
    cost: Floats
    #: The slots of its labels, and the label of each.
    tails: slice
    tail_label: Indices
    heads: Indices
    head_label: Indices
    #: The links that lead from it.
    tabled: _Tabled
    ordered: _Ordered

    def belief(self, tails: Floats, heads: Floats) -> Floats:
        belief = self.cost + np.bincount(self.tail_label, tails, len(self.cost))
        return belief + np.bincount(self.head_label, heads, len(self.cost))

    def pull(self, tails: Floats, heads: Floats) -> None:
        """Give its links' tails the largest messages that those of their heads leave room for."""
        table, order = self.tabled, self.ordered
        if len(table.starts):
            room = table.cost - heads.take(table.head)
            tails[table.tails] = np.minimum.reduceat(room, table.starts)
        if len(order.places):
            order.keys.imag = heads[order.heads]
            tails[order.tails] = -np.maximum.accumulate(order.keys).imag.take(order.places)

    def push(self, tails: Floats, heads: Floats) -> None:
        """The same the other way."""
        table, order = self.tabled, self.ordered
        heads[table.heads.start : order.heads.stop] = np.inf
        if len(table.starts):
            np.minimum.at(heads, table.head, table.cost - tails.take(table.tail))
        if len(order.places):
            np.minimum.at(heads[order.heads], order.places, -tails[order.tails])
            order.keys.imag = heads[order.heads]
            heads[order.heads] = np.minimum.accumulate(order.keys[::-1]).imag[::-1]


class Tables:
    """For the `active` links, whose slots are numbered in the order of the links."""

    def __init__(
        self, links: Links, costs: Costs, labels: Labels, active: Indices, meter: Meter
    ) -> None:
        self._links, self._costs, self._labels, self._active = links, costs, labels, active
        tail, head, way = links.graph.tail[active], links.graph.head[active], links.way[active]
        counts = labels.counts[head]
        self.tail_link, self.tail_label = ragged(labels.first[tail], labels.counts[tail])
        self.head_link, self.head_label = ragged(labels.first[head], counts)
        mirrored = (2 * labels.first[head] + counts - 1)[self.head_link] - self.head_label
        self.head_label = np.where(way[self.head_link] > 0, mirrored, self.head_label)
        self._head_slots = _starts(counts)
        self._own = costs.least(labels.time, *labels.unshifted)
        self._start, self._allowed = self._partners()
        pairs = int(self._allowed @ (way == 0)[self.tail_link])
        self.size = pairs + 2 * (len(self.tail_link) + len(self.head_link))
        meter.spend(_WORK_PER_LAYER * len(links.layers) + _WORK_PER_ENTRY * self.size)

        edges = links.groups(active).searchsorted(np.arange(2 * len(links.layers) - 1))
        tails, heads = _starts(labels.counts[tail])[edges], self._head_slots[edges]
        groups = list(zip(_slices(tails), _slices(heads), strict=True))
        by_head = np.argsort(head, kind="stable")
        arrivals = _starts(counts[by_head])[head[by_head].searchsorted(links.layers[1:-1])]
        arriving = np.split(ragged(self._head_slots[by_head], counts[by_head])[1], arrivals)
        self.layers = [
            self._layer(times, slots, self._tabled(*table), self._ordered(*order))
            for times, slots, table, order in zip(
                _slices(links.layers), arriving, groups[::2], groups[1::2], strict=True
            )
        ]

    def _partners(self) -> tuple[Indices, Indices]:
        """For each tail's slot: the first label of the head that it allows, and how many."""
        graph, labels, label = self._links.graph, self._labels, self.tail_label
        link, way = self._active[self.tail_link], self._links.way[self._active][self.tail_link]
        start, stop = labels.meeting(
            graph.head[link],
            labels.reach[0][label] + np.where(way < 0, -np.inf, graph.low[link]),
            labels.reach[1][label] + np.where(way > 0, np.inf, graph.high[link]),
        )
        # A label that allows none is ruled out. It gets some partner, so that no run is empty.
        self._own[label[stop <= start]] = np.inf
        last = (labels.first + labels.counts - 1)[graph.head[link]]
        return np.minimum(start, last), np.maximum(stop - start, 1)

    def _tabled(self, tails: slice, heads: slice) -> _Tabled:
        (low, high), label, link = self._labels.reach, self.tail_label[tails], self.tail_link[tails]
        slot, partner = ragged(self._start[tails], self._allowed[tails])
        span = self._active[link]
        cost = self._costs.least(
            span.take(slot),
            low.take(partner) - high[label].take(slot),
            high.take(partner) - low[label].take(slot),
        )
        base = self._head_slots[link] - self._labels.first[self._links.graph.head[span]]
        starts = _starts(self._allowed[tails])[:-1]
        return _Tabled(tails, heads, starts, slot + tails.start, partner + base.take(slot), cost)

    def _ordered(self, tails: slice, heads: slice) -> _Ordered:
        places = self._head_slots[self.tail_link[tails]] + self._allowed[tails] - 1 - heads.start
        return _Ordered(tails, heads, places, keyed(self.head_link[heads], 0.0))

    def _layer(self, times: slice, heads: Indices, tabled: _Tabled, ordered: _Ordered) -> Layer:
        labels, tails = self._labels, slice(tabled.tails.start, ordered.tails.stop)
        own = slice(*labels.time.searchsorted([times.start, times.stop]).tolist())
        return Layer(
            times=times,
            labels=own,
            time=labels.time[own] - times.start,
            first=labels.first[times] - own.start,
            cost=self._own[own],
            tails=tails,
            tail_label=self.tail_label[tails] - own.start,
            heads=heads,
            head_label=self.head_label[heads] - own.start,
            tabled=tabled,
            ordered=ordered,
        )


def _starts(counts: Indices) -> Indices:
    """Where each of some runs starts, and then where the last ends."""
    return np.append(0, np.cumsum(counts))


def _slices(edges: Indices) -> list[slice]:
    return [slice(*ends) for ends in pairwise(edges.tolist())]
