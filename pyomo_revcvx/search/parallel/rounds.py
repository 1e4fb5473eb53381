"""Deal the best open nodes out to the workers, let each do the same work, and collect the rest.

Nothing depends on the clock or on who finishes first, so a search repeats exactly. A node leaves
the queue only for a round, so the bound from before that round holds until it is over.
"""

from __future__ import annotations

import math
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ..progress import HandOver
from ..tree import OpenNodes, Tree
from .packing import Arrays
from .tasks import Bundle, Report, Searcher, Task, counts_of, in_bundles
from .workers import Workers

#: A round is this share of the work so far, within these limits. It is shorter if a worker is idle.
_ROUND_SHARE, _SHORTEST_ROUND, _LONGEST_ROUND, _IDLE_FACTOR = 0.15, 1e5, 1e6, 0.2
#: A task is dealt twice the bundles that its last one opened, and so many more.
_SPARE_BUNDLES = 16


class _Round(NamedTuple):
    #: By the number of their searcher.
    tasks: dict[int, Task]
    reports: Iterator[Report]
    #: The meter's work when it was dealt.
    start: float


class Rounds:
    """While a rival route has its turn on this core, the rounds go on without it."""

    def __init__(
        self, tree: Tree[Any], batch: list[Any], search: bytes, arrays: Arrays, workers: Workers
    ) -> None:
        self._progress, self._workers, self._arrays = tree.progress, workers, arrays
        self._key, self._capacity = uuid.uuid4().hex, tree.waiting.capacity
        self._searchers = [Searcher(search, counts_of(tree.progress))] * workers.count
        self._waiting: OpenNodes[Bundle] = OpenNodes(self._capacity)
        self._hand = _SPARE_BUNDLES
        self._open_nodes = 0
        self._put_back(in_bundles(tree.drained(batch)))
        self._round: _Round | None = None
        #: The meter's work at the last pause. It is None while a round needs this core.
        self.paused_at: float | None = None
        # The `Progress` hears of these only in our own turn.
        self._unresolved, self._new_nodes = tree.progress.unresolved, 0
        self._raised: BaseException | None = None

    def run(self) -> None:
        progress = self._progress
        while True:
            self._collect()
            progress.set_aside(self._unresolved)
            progress.nodes, self._new_nodes = progress.nodes + self._new_nodes, 0
            if self._raised is not None:
                raise self._raised
            progress.open_nodes = self._open_nodes
            progress.raise_bound(self._waiting.bound)
            if progress.closed or self._is_exhausted:
                return
            if progress.unresolved == -math.inf:
                raise HandOver("no bound can be proved")
            self.paused_at = progress.meter.work
            try:
                progress.check_limits()
            finally:
                self.paused_at = None
            if self._round is None and not self._new_nodes and self._raised is None:
                self._deal(first_searcher=0)

    def go_on_elsewhere(self) -> None:
        """Called often during a rival's turn. A round ends once the rival has done as much."""
        progress, current = self._progress, self._round
        ends = current.start + min(t.work for t in current.tasks.values()) if current else 0.0
        # Under a node limit, the rival may need all the nodes that are left.
        if progress.meter.work < ends or progress.nodes_left < math.inf:
            return
        paused_at, self.paused_at = self.paused_at, None
        self._collect()
        if self._raised is None and not self._is_exhausted:
            self._deal(first_searcher=1)
        elif self._raised is None and self._unresolved >= progress.cutoff:
            progress.prove(progress.cutoff)
        self.paused_at = paused_at

    @property
    def _is_exhausted(self) -> bool:
        return self._waiting.bound >= self._progress.cutoff

    def _deal(self, first_searcher: int) -> None:
        progress, meter = self._progress, self._progress.meter
        count = int(min(self._workers.count - first_searcher, progress.nodes_left))
        bundles: list[Bundle] = []
        while len(bundles) < count * self._hand and (bundle := self._waiting.pop(progress.cutoff)):
            bundles.append(bundle)
            self._open_nodes -= bundle.count
        if not len(self._waiting):  # those beyond the cutoff have gone too
            self._open_nodes = 0
        work = min(max(_ROUND_SHARE * meter.work, _SHORTEST_ROUND), _LONGEST_ROUND)
        if len(bundles) < count:
            count, work = len(bundles), _IDLE_FACTOR * work
        tasks = {}
        for index in range(count):
            searcher, settings = self._searchers[first_searcher + index], progress.settings
            if settings.node_limit is not None:
                last = searcher.counts.nodes + int(progress.nodes_left) // count
                settings = replace(settings, node_limit=last)
            tasks[first_searcher + index] = Task(
                key=self._key,
                searcher=searcher,
                bundles=bundles[index::count],
                settings=settings,
                point=progress.point,
                value=progress.value,
                cutoff=progress.cutoff,
                room=max(1, (self._capacity - self._open_nodes) // count),
                work=work,
                seconds=meter.deadline - time.perf_counter(),
            )
        if tasks:
            reports = self._workers.send([*tasks.values()], self._arrays, not first_searcher)
            self._round = _Round(tasks, reports, meter.work)

    def _collect(self) -> None:
        if self._round is None:
            return
        (tasks, reports, start), self._round = self._round, None
        meter, longest, opened, children = self._progress.meter, 0.0, 0, list[Bundle]()
        for (number, task), report in zip(tasks.items(), reports, strict=True):
            if report.point is not None:
                self._progress.keep(report.point, report.value)
            self._unresolved = min(self._unresolved, report.unresolved)
            self._raised = self._raised or report.raised
            before, after = task.searcher.counts, report.counts
            self._new_nodes += after.nodes - before.nodes
            meter.lps += after.lps - before.lps
            meter.pivots += after.pivots - before.pivots
            longest, opened = max(longest, after.work - before.work), max(opened, report.opened)
            self._searchers[number] = report.searcher or task.searcher
            self._put_back(task.bundles[report.opened :])
            children += report.bundles
        self._put_back(children)
        self._hand = 2 * opened + _SPARE_BUNDLES
        if 0 in tasks:  # this core's turn lasts as long as the round
            meter.work = start + longest

    def _put_back(self, bundles: list[Bundle]) -> None:
        for bundle in reversed(bundles):
            # The queue counts bundles, where its limit is one of nodes.
            self._waiting.capacity = len(self._waiting) + (self._open_nodes < self._capacity)
            self._waiting.push(bundle)
            self._open_nodes += bundle.count
