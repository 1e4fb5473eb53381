"""Rows that tie a demand's passages to a column other than their carrier."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask, max_by, ragged, sum_by
from ..network import Network
from .passages import Split


class Ties(NamedTuple):
    """For each tie, the weighted shares of some passages are at most `unit * x[column]`."""

    column: Indices
    unit: Floats
    #: For each entry.
    tie: Indices
    passage: Indices
    weight: Floats

    def tolls(self, prices: Floats, passages: int) -> Floats:
        return sum_by(self.passage, self.weight * prices.take(self.tie), passages)

    def shortfall(self, shares: Floats, x: Floats) -> Floats:
        used = sum_by(self.tie, self.weight * shares.take(self.passage), len(self.column))
        return used - self.unit * x[self.column]

    def joined(self, other: Ties) -> Ties:
        other = other._replace(tie=other.tie + len(self.column))
        return Ties(*map(np.concatenate, zip(self, other, strict=True)))


def gate_ties(split: Split, way: Network, arcs: Indices, gates: Indices) -> Ties:
    """Each of `gates` closes one of `arcs`. A path enters a node once at most, and leaves it once.
    So of one demand, the share that does either along a gate's arcs is at most that gate."""
    by_head, by_tail = (_alike(gates * (way.nodes + 1) + end[arcs]) for end in (way.head, way.tail))
    order = split.arc.argsort(kind="stable")
    first, last = (split.arc[order].searchsorted(arcs, side) for side in ("left", "right"))
    closure, position = ragged(first, last - first)
    passage = order[position]
    leaves = (by_tail > by_head)[closure] & (split.tail[passage] > 0)
    place = np.where(leaves, split.tail[passage] + split.places, split.head[passage])
    keys, tie = np.unique(gates[closure] * 2 * split.places + place, return_inverse=True)
    return Ties(keys // (2 * split.places), np.ones(len(keys)), tie, passage, np.ones(len(tie)))


def _alike(keys: Indices) -> Indices:
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[group]


def flow_ties(split: Split, way: Network, tied: Mask) -> Ties:
    """An arc's own column is at least what its passages carry."""
    passage = np.flatnonzero(np.isin(split.arc, np.flatnonzero(tied)))
    arcs, tie = np.unique(split.arc[passage], return_inverse=True)
    largest = max_by(tie, split.amount[passage], len(arcs))
    weight = split.amount[passage] / largest[tie]
    return Ties(way.columns[arcs], way.rate[arcs] / largest, tie, passage, weight)
