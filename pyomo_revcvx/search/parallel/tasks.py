"""A worker's share of a tree. Its report depends on the task alone, not on where it runs."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ...lp.outcomes import LPFailure
from ...numerics.arrays import Floats
from ...problem import Problem, Settings
from ...runtime.isolation import isolated
from ...runtime.meter import Meter, OutOfTime
from ..progress import HandOver, Progress, ProvedUnbounded
from ..tree import Tree
from .packing import Arrays, packed, unpacked

#: Nodes travel in bundles of at most this many. A short list is cut into the second number.
_LARGEST_BUNDLE, _FEWEST_BUNDLES = 16, 16
#: A task opens its next bundle once its own nodes are this share of the gap beyond that one.
_LEAD = 0.1
#: A worker keeps the arrays of so many searches.
_MOST_KEPT = 4

_kept: dict[str, Arrays] = {}


@dataclass
class Bundle:
    """Open nodes, which only a task unpacks."""

    bound: float
    count: int
    data: bytes


class Counts(NamedTuple):
    nodes: int
    lps: int
    pivots: int
    work: float


class Searcher(NamedTuple):
    """A search with all that it has learnt, and the counts by which it plans its effort."""

    data: bytes
    counts: Counts


@dataclass(frozen=True)
class Task:
    #: Names the arrays that `searcher` needs.
    key: str
    searcher: Searcher
    #: In the order in which to open them.
    bundles: list[Bundle]
    settings: Settings
    point: Floats | None
    value: float
    cutoff: float
    #: With more open nodes than this, it goes depth first.
    room: int
    work: float
    most_nodes: float
    #: How many share the tree.
    searchers: int


@dataclass
class Report:
    point: Floats | None
    value: float
    unresolved: float
    counts: Counts
    #: What ends the whole search. If it is set, the task's bundles stay as they were.
    raised: BaseException | None = None
    searcher: Searcher | None = None
    #: How many of the task's bundles it opened, and what is left of those.
    opened: int = 0
    bundles: list[Bundle] = field(default_factory=list)


def in_bundles(nodes: list[Any]) -> list[Bundle]:
    size = max(1, min(_LARGEST_BUNDLE, len(nodes) // _FEWEST_BUNDLES))
    groups = [nodes[start : start + size] for start in range(0, len(nodes), size)]
    return [
        Bundle(min(n.bound for n in each), len(each), pickle.dumps(each, -1)) for each in groups
    ]


def counts_of(progress: Progress) -> Counts:
    meter = progress.meter
    return Counts(progress.nodes, meter.lps, meter.pivots, meter.work)


def wake() -> None:
    """To be sent this is what makes a new worker import the package."""


def work_on(task: Task, arrays: Arrays | None, seconds: float) -> Report | None:
    """Runs in a worker. None if that has not been sent the arrays yet."""
    arrays = _kept.get(task.key) if arrays is None else arrays
    if arrays is None:
        return None
    _kept[task.key] = arrays
    for key in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(key, None)
    return carry_out(task, arrays, seconds)


def carry_out(
    task: Task, arrays: Arrays, seconds: float, check: Callable[[], Any] | None = None
) -> Report:
    meter = Meter(seconds)
    meter.on_check = check
    return isolated(partial(_search, task, arrays, meter), meter)


def _search(task: Task, arrays: Arrays, meter: Meter) -> Report:
    def progress_for(problem: Problem) -> Progress:
        last = task.searcher.counts.nodes + task.most_nodes
        settings = replace(task.settings, node_limit=int(last) if last < math.inf else None)
        progress = Progress(problem, settings, meter)
        progress.searchers = task.searchers
        progress.point, progress.value, progress.cutoff = task.point, task.value, task.cutoff
        progress.nodes, meter.lps, meter.pivots, meter.work = task.searcher.counts
        return progress

    progress, search = unpacked(task.searcher.data, arrays, progress_for)
    expand, batch_size, dive = search
    try:
        opened, left = _grow(Tree(progress, expand, task.room, batch_size, dive), task)
    except (HandOver, ProvedUnbounded, LPFailure, OutOfTime, KeyboardInterrupt) as raised:
        return Report(
            progress.point, progress.value, progress.unresolved, counts_of(progress), raised
        )
    return Report(
        point=progress.point,
        value=progress.value,
        unresolved=progress.unresolved,
        counts=counts_of(progress),
        searcher=Searcher(packed(progress, search, arrays), counts_of(progress)),
        opened=opened,
        bundles=in_bundles(left),
    )


def _grow(tree: Tree[Any], task: Task) -> tuple[int, list[Any]]:
    """Search until the work is done. Return how many bundles that opened, and the open nodes."""
    progress, waiting, opened = tree.progress, tree.waiting, 0
    end = progress.meter.work + task.work
    while True:
        while opened < len(task.bundles) and _is_due(task.bundles[opened], tree):
            for node in reversed(pickle.loads(task.bundles[opened].data)):
                waiting.push(node)
            opened += 1
        batch = tree.next_batch()
        is_over = progress.meter.work >= end or progress.nodes_left < 1
        if is_over or not (batch or task.bundles[opened:]):
            return opened, tree.drained(batch)
        if batch:
            tree.search(batch)


def _is_due(bundle: Bundle, tree: Tree[Any]) -> bool:
    """Staying with its own nodes spares their packing, but leaves the overall bound where it is."""
    waiting, cutoff = tree.waiting, tree.progress.cutoff
    if len(waiting) < tree.batch_size:
        return True
    lead = _LEAD * (cutoff - bundle.bound) if cutoff < math.inf else 0.0
    return len(waiting) < waiting.capacity and waiting.bound > bundle.bound + lead
