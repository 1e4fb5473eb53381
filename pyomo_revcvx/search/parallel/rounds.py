"""Deal the best open nodes out in tasks of a set amount of work, and collect what is left of them.

Twice as many tasks are out as there are workers, so that none waits for a slower one. Reports are
taken in the order of dealing, whoever finishes first, so a search repeats exactly. A task's nodes
count towards the bound until its report is taken.
"""

from __future__ import annotations

import math
import uuid
from collections import deque
from typing import Any

from ...runtime.meter import OutOfTime
from ..progress import HandOver
from ..tree import OpenNodes, Tree
from .packing import Arrays
from .tasks import Bundle, Searcher, Task, counts_of, in_bundles
from .workers import Job, Workers

#: A task is this share of the work so far, within these limits. It is shorter if a worker is idle.
_TASK_SHARE, _SHORTEST_TASK, _LONGEST_TASK, _IDLE_FACTOR = 0.1, 1e5, 5e5, 0.2
_TASKS_PER_WORKER = 2
#: A task is dealt this multiple of the bundles that the last one opened, and so many more.
_HAND_GROWTH, _SPARE_BUNDLES = 1.3, 4


class Rounds:
    """While a rival route has its turn on this core, the other workers go on."""

    def __init__(
        self, tree: Tree[Any], batch: list[Any], search: bytes, arrays: Arrays, workers: Workers
    ) -> None:
        self._progress, self._workers, self._arrays = tree.progress, workers, arrays
        self._key, self._capacity = uuid.uuid4().hex, tree.waiting.capacity
        self._searchers = _TASKS_PER_WORKER * workers.count
        self._free = deque([Searcher(search, counts_of(tree.progress))] * self._searchers)
        self._jobs: deque[Job] = deque()
        self._waiting: OpenNodes[Bundle] = OpenNodes(self._capacity)
        self._hand, self._waiting_nodes = _SPARE_BUNDLES, 0
        self._put_back(in_bundles(tree.drained(batch)))
        #: The meter's work up to which the workers have kept pace. None during our own turn.
        self.paced_to: float | None = None
        # The `Progress` hears of these only in our own turn.
        self._unresolved, self._new_nodes = tree.progress.unresolved, 0
        self._raised: BaseException | None = None

    def run(self) -> None:
        progress = self._progress
        try:
            while self._take_stock():
                self.paced_to = progress.meter.work
                progress.check_limits()
                self.paced_to = None
                progress.meter.work += self._advance() / self._workers.count
        except (OutOfTime, KeyboardInterrupt):
            for job in self._jobs:
                if job.report is not None and job.report.point is not None:
                    progress.keep(job.report.point, job.report.value)
            raise
        finally:
            for job in self._jobs:
                job.finish(None)

    def keep_pace(self) -> None:
        """Called often during a rival's turn. Under a node limit, the rival gets all nodes."""
        progress, paced_to, others = self._progress, self.paced_to, self._workers.count - 1
        if paced_to is None or not others or progress.nodes_left < math.inf:
            return
        if progress.meter.work >= paced_to + self._task_work / others:
            self._advance()
            self.paced_to = progress.meter.work
            if min(self._bound, self._unresolved) >= progress.cutoff:
                progress.prove(progress.cutoff)

    @property
    def _dealt(self) -> list[Bundle]:
        return [bundle for job in self._jobs for bundle in job.task.bundles]

    @property
    def _bound(self) -> float:
        return min([self._waiting.bound, *(bundle.bound for bundle in self._dealt)])

    @property
    def _task_work(self) -> float:
        return min(max(_TASK_SHARE * self._progress.meter.work, _SHORTEST_TASK), _LONGEST_TASK)

    def _take_stock(self) -> bool:
        """Bring the `Progress` up to date, and say whether the search goes on."""
        progress = self._progress
        progress.set_aside(self._unresolved)
        progress.nodes, self._new_nodes = progress.nodes + self._new_nodes, 0
        if self._raised is not None:
            raise self._raised
        progress.open_nodes = self._waiting_nodes + sum(bundle.count for bundle in self._dealt)
        progress.raise_bound(self._bound)
        if progress.closed or self._bound >= progress.cutoff:
            return False
        if progress.unresolved == -math.inf:
            raise HandOver("no bound can be proved")
        return True

    def _advance(self) -> float:
        """Deal what can be dealt, and take the oldest report. Return the work behind it."""
        if self._raised is not None:
            return 0.0
        while self._free and self._deal():
            pass
        return self._collect() if self._jobs else 0.0

    def _deal(self) -> bool:
        progress, waiting = self._progress, self._waiting
        promised = sum(job.task.most_nodes for job in self._jobs if job.task.most_nodes < math.inf)
        nodes_left = progress.nodes_left - self._new_nodes - promised
        is_thin = len(waiting) < len(self._free)
        hand = min(self._hand, math.ceil(len(waiting) / len(self._free)), nodes_left)
        bundles: list[Bundle] = []
        while len(bundles) < hand and (bundle := waiting.pop(progress.cutoff)):
            bundles.append(bundle)
            self._waiting_nodes -= bundle.count
        if not len(waiting):  # those beyond the cutoff have gone too
            self._waiting_nodes = 0
        if not bundles:
            return False
        task = Task(
            key=self._key,
            bundles=bundles,
            settings=progress.settings,
            point=progress.point,
            value=progress.value,
            cutoff=progress.cutoff,
            room=max(1, (self._capacity - self._waiting_nodes) // self._searchers),
            work=self._task_work * (_IDLE_FACTOR if is_thin else 1.0),
            most_nodes=max(1.0, nodes_left / len(self._free)),
            searchers=self._searchers,
            searcher=self._free.popleft(),
        )
        self._jobs.append(self._workers.send(task, self._arrays))
        return True

    def _collect(self) -> float:
        report, meter = self._workers.report_of(self._jobs[0]), self._progress.meter
        task = self._jobs.popleft().task
        if report.point is not None:
            self._progress.keep(report.point, report.value)
        self._unresolved, self._raised = min(self._unresolved, report.unresolved), report.raised
        before, after = task.searcher.counts, report.counts
        self._new_nodes += after.nodes - before.nodes
        meter.lps += after.lps - before.lps
        meter.pivots += after.pivots - before.pivots
        self._free.append(report.searcher or task.searcher)
        self._put_back(task.bundles[report.opened :])
        self._put_back(report.bundles)
        self._hand = int(_HAND_GROWTH * report.opened) + _SPARE_BUNDLES
        return after.work - before.work

    def _put_back(self, bundles: list[Bundle]) -> None:
        for bundle in reversed(bundles):
            # The queue counts bundles, where its limit is one of nodes.
            self._waiting.capacity = len(self._waiting) + (self._waiting_nodes < self._capacity)
            self._waiting.push(bundle)
            self._waiting_nodes += bundle.count
