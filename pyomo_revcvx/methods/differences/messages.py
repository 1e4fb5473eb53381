"""A bound over pairs of labels, raised by tree-reweighted message passing (Kolmogorov 2006).

A link sends a message to each label of its two times, and a label's belief is its own cost plus its
messages. If the messages to any two labels add up to at most what the link costs on them, no point
costs less than the sum of the times' least beliefs. A pass works the messages at one end of each
link out afresh from those at the other, so that this holds whatever they were before.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, ragged
from ...numerics.tolerances import NOISE
from ...runtime.meter import Meter
from .functions import Costs
from .labels import Labels
from .tables import Layer, Links, Tables

#: In the meter's units, for a pass.
_WORK_PER_LAYER, _WORK_PER_ENTRY = 60.0, 0.008
#: Messages move on by this share of their last move, which speeds up a slow ascent.
_MOMENTUM = 0.85


class State(NamedTuple):
    """All that a node keeps: labels, the links that matter on them, and their tails' messages."""

    labels: Labels
    links: Indices
    messages: Floats

    @property
    def nbytes(self) -> int:
        return 3 * self.labels.low.nbytes + self.links.nbytes + self.messages.nbytes

    def on(self, labels: Labels, parent: Indices, links: Links) -> State:
        """For labels that each lie in a `parent`, and take its messages."""
        graph, old, (low, high) = links.graph, self.labels, labels.spans(links.graph)
        kept = ((low < graph.low) | (high > graph.high) | links.costly)[self.links]
        tail = graph.tail[self.links]
        base = (np.cumsum(old.counts[tail]) - old.counts[tail] - old.first[tail])[kept]
        link, label = ragged(labels.first[tail[kept]], labels.counts[tail[kept]])
        return State(labels, self.links[kept], self.messages[base[link] + parent[label]])


class Verdict(NamedTuple):
    bound: float
    #: For each label: a bound for the points that have it, and its belief above its time's least.
    label_bounds: Floats
    excess: Floats


class Passes:
    def __init__(self, links: Links, costs: Costs, state: State, meter: Meter) -> None:
        self._tables = Tables(links, costs, state.labels, state.links, meter)
        self._state, self._constant, self._meter = state, costs.constant, meter
        self._tails, self._heads = state.messages.copy(), np.zeros(len(self._tables.head_label))
        graph = links.graph
        ends = graph.tail[state.links], graph.head[state.links]
        degree = np.max([np.bincount(end, minlength=graph.count) for end in ends], axis=0)
        self._share = (1 / np.maximum(degree, 1))[state.labels.time]
        self._least, self._excess = np.zeros(graph.count), np.zeros(len(state.labels))
        self.size = self._tables.size
        self._work = _WORK_PER_LAYER * len(self._tables.layers) + _WORK_PER_ENTRY * self.size

    @property
    def state(self) -> State:
        return self._state._replace(messages=self._tails)

    def ascend(self, sweeps: int) -> Verdict:
        """Only the last sweep counts, and it allows for its rounding."""
        # The first move only catches up with new labels or prices, so it gives no momentum.
        last, height = self._tails.copy(), np.inf
        for _ in range(sweeps - 1):
            self._forwards(0.0)
            self._backwards(0.0)
            move, last = self._tails - last, self._tails.copy()
            if self._least.sum() > height:
                self._tails += np.where(np.isfinite(move), _MOMENTUM * move, 0.0)
            height = self._least.sum()
        self._forwards(NOISE)
        label_bounds = self._backwards(NOISE)
        offset = self._constant - NOISE * (abs(self._constant) + np.abs(self._least).sum())
        if (self._least == np.inf).any():
            return Verdict(np.inf, label_bounds, self._excess)
        return Verdict(float(self._least.sum() + offset), label_bounds + offset, self._excess)

    def _forwards(self, rounding: float) -> None:
        self._meter.spend(self._work)
        for layer in self._tables.layers:
            tails = self._tails[layer.tails]
            handed = self._visit(layer, tails, self._heads.take(layer.heads), rounding)
            np.fmax(tails - handed.take(layer.tail_label), -np.inf, out=tails)
            layer.push(self._tails, self._heads)

    def _backwards(self, rounding: float) -> Floats:
        """No visit lowers a time's least belief. So when a time is visited, the others' last least
        beliefs and its own beliefs bound the points that have each of its labels."""
        self._meter.spend(self._work)
        label_bounds = np.empty(len(self._excess))
        for layer in reversed(self._tables.layers):
            layer.pull(self._tails, self._heads)
            heads = self._heads.take(layer.heads)
            handed = self._visit(layer, self._tails[layer.tails], heads, rounding)
            self._heads[layer.heads] = np.fmax(heads - handed.take(layer.head_label), -np.inf)
            if rounding:
                label_bounds[layer.labels] = self._excess[layer.labels] + self._least.sum()
        return label_bounds

    def _visit(self, layer: Layer, tails: Floats, heads: Floats, rounding: float) -> Floats:
        """Update the layer's beliefs, and return what each label hands to each onward link."""
        if rounding:
            tails, heads = (each * (1 - rounding * np.sign(each)) for each in (tails, heads))
        belief = layer.belief(tails, heads)
        self._least[layer.times] = least = np.minimum.reduceat(belief, layer.first)
        self._excess[layer.labels] = excess = belief - least.take(layer.time)
        return excess * self._share[layer.labels]

    def labelling(self) -> Indices:
        """A label for each time: the best, given those of the earlier layers."""
        self._meter.spend(self._work)
        chosen, tails, heads = [], np.zeros(len(self._tails)), np.zeros(len(self._heads))
        for layer in self._tables.layers:
            belief = layer.belief(self._tails[layer.tails], heads.take(layer.heads))
            stuck = np.minimum.reduceat(belief, layer.first) == np.inf
            belief = np.where(stuck[layer.time], self._excess[layer.labels], belief)
            best = np.flatnonzero(belief == np.minimum.reduceat(belief, layer.first)[layer.time])
            best = best[best.searchsorted(layer.first)]
            chosen.append(best + layer.labels.start)
            is_best = best[layer.time[layer.tail_label]] == layer.tail_label
            tails[layer.tails] = np.where(is_best, 0.0, -np.inf)
            layer.push(tails, heads)
        return np.concatenate(chosen)

    def tensions(self, chosen: Indices) -> Floats:
        """For each label, how far its messages are from those of its time's `chosen` label."""
        tables, time = self._tables, self._state.labels.time
        total = np.zeros(len(time))
        for messages, label, link in (
            (self._tails, tables.tail_label, tables.tail_link),
            (self._heads, tables.head_label, tables.head_link),
        ):
            theirs = messages[chosen[time[label]] == label][link]
            total += np.bincount(label, np.abs(messages - theirs), len(time))
        return total
