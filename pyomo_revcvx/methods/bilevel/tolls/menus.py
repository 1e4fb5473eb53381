"""The paths that a trip could take at some tolls (Bui, Gendron and Carvalho 2022).

A path is dominated by one that is no longer at the lowest tolls, and has no tolled arc that it
lacks: that one is no longer at any tolls. Where the two tie, the leader's choice is kept.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask
from ....numerics.tolerances import ROUNDING
from ....runtime.meter import Meter
from .trips import Path, Trip

#: In the meter's units: a label's own work, and that of comparing it with one more.
_WORK_PER_LABEL, _WORK_PER_COMPARISON = 4.0, 0.05
#: Stands in for an endless toll in sums. No path that is taken costs more than 1.
_PROHIBITIVE = 2.0
#: Each path is compared with so many of the shortest, or memory would grow with the square.
_MOST_RIVALS = 1000


@dataclass(frozen=True)
class Menu:
    """A trip's undominated paths, the shortest first."""

    paths: list[Path]
    lengths: Floats
    #: The tolled arcs that they use, and for each path which of those.
    arcs: Indices
    uses: Mask
    #: For each path and arc: above this toll, the trip has a shorter path.
    limits: Floats
    #: The same for each arc of the network, whatever the path.
    arc_limits: Floats
    #: No undominated path that is left out is shorter than this. Infinite if none is.
    rest: float


def menu_of(trip: Trip, most: int, meter: Meter) -> Menu:
    graph, destination = trip.graph, trip.demand.destination
    nearest = graph.towards(destination, trip.base)[0]
    farthest = graph.towards(destination, trip.base + trip.rise)[0]
    paths = list(islice(_undominated(trip, nearest, farthest, meter), most + 1))
    rest = float(trip.base[list(paths.pop())].sum()) if len(paths) > most else math.inf
    tolled = np.zeros((len(paths), len(trip.base)), bool)
    for row, path in zip(tolled, paths, strict=True):
        row[list(path)] = True
    lengths = tolled @ trip.base
    arcs = np.flatnonzero(tolled.any(axis=0) & (trip.slope > 0))
    uses = tolled[:, arcs]
    # From an arc's tail, the trip need not pay more than at the highest tolls.
    spare = np.take(farthest, graph.tail) - trip.base - np.take(nearest, graph.head)
    spare = np.minimum(np.nan_to_num(spare, nan=0.0), trip.rise).clip(0.0)
    limits = np.minimum(_limits(lengths, uses, trip.rise[arcs], meter), spare[arcs])
    arc_limits = np.minimum(spare, max(1.0 - rest, 0.0))
    arc_limits[arcs] = np.maximum(arc_limits[arcs], limits.max(axis=0))
    return Menu(paths, lengths, arcs, uses, limits, arc_limits, rest)


def _undominated(
    trip: Trip, nearest: list[float], farthest: list[float], meter: Meter
) -> Iterator[Path]:
    """By setting labels, since every start of such a path is undominated too.

    A label's `ceiling` is the least that the trip would pay by turning off it at any node, onto the
    path that is shortest at the highest tolls.
    """
    graph, (origin, destination, _) = trip.graph, trip.demand
    base, burden = trip.base.tolist(), trip.burden.tolist()
    bits = [0] * len(base)
    for place, arc in enumerate(np.flatnonzero(trip.slope).tolist()):
        bits[arc] = 1 << place
    noise = ROUNDING * float(np.abs(trip.burden).max())
    labels: list[list[tuple[int, float, float]]] = [[] for _ in range(graph.nodes)]
    queue: list[tuple[float, int, float, float, int, float, Path]]
    queue = [(0.0, 0, 0.0, 0.0, origin, math.inf, ())]
    while queue:
        _, tolled, borne, length, node, ceiling, path = heapq.heappop(queue)
        meter.spend(_WORK_PER_LABEL + _WORK_PER_COMPARISON * len(labels[node]))
        lacking, shorter, equal = ~tolled, length - ROUNDING, length + ROUNDING
        if any(
            their_length < shorter or (their_length <= equal and theirs <= borne + noise)
            for arcs, their_length, theirs in labels[node]
            if not arcs & lacking
        ):
            continue
        labels[node].append((tolled, length, borne))
        if node == destination:
            yield path
            continue
        ceiling = min(ceiling, length + farthest[node])
        for arc in graph.leaving[node]:
            head, further = graph.head[arc], length + base[arc]
            if (least := further + nearest[head]) <= ceiling + ROUNDING:
                state = tolled | bits[arc], borne + burden[arc], further, head, ceiling
                heapq.heappush(queue, (least, *state, (*path, arc)))


def _limits(lengths: Floats, uses: Mask, rises: Floats, meter: Meter) -> Floats:
    """An arc's toll is at most what a path without that arc can cost more."""
    limits, rivals = np.zeros(uses.shape), uses[:_MOST_RIVALS]
    highest = rivals * rises.clip(max=_PROHIBITIVE)
    dearest = (1.0 * ~uses) @ highest.T + lengths[:_MOST_RIVALS]
    for arc, users in enumerate(uses.T):
        meter.spend(10 + int(users.sum()) * len(rivals) / 300)
        without = dearest[users][:, ~rivals[:, arc]]
        limits[users, arc] = without.min(axis=1, initial=1.0) - lengths[users]
    return limits.clip(0.0)
