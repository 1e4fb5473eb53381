"""The best point and the proven bound of one solve, and its limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..numerics.arrays import Floats
from ..numerics.tolerances import GAP_SHARE, SEARCH_SHARE
from ..problem import Problem, Settings
from ..runtime.faults import contained
from ..runtime.meter import Meter, Stop
from .points.repair import repairs

#: A point that misses no scaled row by more than this is worth the LPs of a repair.
_REPAIRABLE = 1e-6
#: What Python does for a batch of nodes and for each, in the meter's units.
_WORK_PER_BATCH, _WORK_PER_NODE = 2000, 100


class NodeLimitReached(Stop):
    pass


class ProvedUnbounded(Stop):
    """Feasible points of ever lower cost have been shown to exist."""


class HandOver(Stop):
    """The method can get no further. The next one takes on `problem`, if that is given."""

    def __init__(self, why: str, problem: Problem | None = None) -> None:
        super().__init__(why)
        self.problem = problem


class Observer(Protocol):
    def report(self, progress: Progress) -> None: ...

    def write(self, text: str) -> None: ...


class Crew(Protocol):
    def finishes(self, tree: Any, batch: list[Any]) -> bool:
        """Search all of a tree's open nodes on several cores, or else leave them as they are."""


class Progress:
    """Methods `offer` points and `raise_bound`. Both stay valid whenever a solve is cut short.

    A method may discard whatever costs `cutoff` or more, and is done when the bound reaches it.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        meter: Meter,
        observer: Observer | None = None,
    ) -> None:
        self.problem, self.settings, self.meter = problem, settings, meter
        self.point: Floats | None = None
        self.value = self.cutoff = math.inf
        self.bound = -math.inf
        #: The least bound of the nodes that could be neither closed nor split.
        self.unresolved = math.inf
        self.nodes = self.open_nodes = 0
        self.history: list[tuple[float, float, float]] = []
        self.tolerance = SEARCH_SHARE * settings.feasibility_tol
        #: The final check, for a search that must put each incumbent to it.
        self.confirm: Callable[[Floats], bool] | None = None
        self.observer = observer
        self.crew: Crew | None = None
        #: In a worker: how many share the tree, each of which sees only its own nodes.
        self.searchers = 1
        #: The best bound that the running route has proved by itself.
        self.own_bound = -math.inf
        self._box = problem.lower, problem.upper
        self._parent: Progress | None = None

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    def offer(self, x: Floats, repairable: float = _REPAIRABLE) -> bool:
        """Keep `x`, or a repair of it, if it is feasible and better. Say whether one was kept.

        With followers, the caller must know that they act optimally at `x`.
        """
        point = self.problem.settle(x)
        value, shortfall = self.problem.evaluate(point, self.problem.reverse.values(point))
        if not value < self.value:
            return False
        if value == -math.inf:
            # The pole of a logarithm in the cost. No miss is too small to be what reaches it.
            if (self.problem.misses(point) <= 0).all():
                raise ProvedUnbounded
            return False
        if self._meets(point, shortfall):
            return self.keep(point, float(value))
        if value < self.cutoff and self.problem.misses(point).max(initial=0.0) <= repairable:
            with self.containing("the repair of points"):
                for repaired in repairs(self.problem, point, self.meter):
                    if self.is_feasible(repaired):
                        return self.keep(repaired, self.problem.objective(repaired))
        return False

    def keep(self, point: Floats, value: float) -> bool:
        """For a point that is known to be feasible."""
        if not -math.inf < value < self.value:
            return False
        self.point, self.value = point, value
        self.cutoff = min(self.cutoff, value - GAP_SHARE * self.allowed_gap(value))
        self._record()
        if self._parent:
            self._parent.keep(point, value)
        return True

    def forget_incumbent(self) -> None:
        """The bound stays valid, since it never passed the cutoff of the point."""
        self.point = None
        self.value = self.cutoff = math.inf
        self._box = self.problem.lower, self.problem.upper

    def report(self) -> None:
        if self.observer:
            self.observer.report(self)

    def narrow(self, lower: Floats, upper: Floats) -> None:
        """The box holds some optimum, unless the incumbent is good enough."""
        self._box = np.maximum(self._box[0], lower), np.minimum(self._box[1], upper)

    def narrowed_problem(self) -> Problem:
        return replace(self.problem, lower=np.minimum(*self._box), upper=self._box[1])

    def side_search(self, nodes: int) -> Progress:
        """For a search of part of the problem, whose points count here but whose bounds do not."""
        inner = Progress(self.problem, replace(self.settings, node_limit=nodes), self.meter)
        inner.point, inner.value, inner.cutoff = self.point, self.value, self.cutoff
        inner.confirm, inner._parent = self.confirm, self
        return inner

    def note(self, text: str) -> None:
        if self.observer:
            self.observer.write(text)

    def containing(self, name: str) -> AbstractContextManager[None]:
        """Around work that the solve can do without."""
        return contained(name, self.meter, self.note)

    def allowed_gap(self, value: float) -> float:
        return self.problem.allowed_gap(value, self.settings)

    def is_feasible(self, point: Floats) -> bool:
        """For a settled point."""
        shortfall = self.problem.evaluate(point, self.problem.reverse.values(point))[1]
        return self._meets(point, shortfall)

    def _meets(self, point: Floats, shortfall: Floats) -> bool:
        problem, tolerance = self.problem, self.tolerance
        plainly = (shortfall <= tolerance).all() and (
            problem.rows.violation(point) <= tolerance * problem.row_size
        ).all()
        if not plainly:
            sizes = np.concatenate([problem.row_size, problem.reverse_size])
            if not (problem.misses(point) <= tolerance * sizes).all():
                return False
        return bool(np.isfinite(point).all()) and (self.confirm is None or self.confirm(point))

    def raise_bound(self, bound: float) -> None:
        """`bound` holds for all that was not discarded, and the cutoff holds for the rest."""
        self.prove(min(bound, self.cutoff, self.unresolved))

    def set_aside(self, bound: float) -> None:
        """Give up on a part of the search. The final bound will be no higher than its `bound`."""
        self.unresolved = min(self.unresolved, bound)

    def prove(self, bound: float) -> None:
        """`bound` holds for every feasible point."""
        self.own_bound = max(self.own_bound, bound)
        if bound > self.bound:
            self.bound = float(bound)
            # Keep the history short: its steps grow with the time spent.
            if not self.history or self.meter.elapsed > 1.02 * self.history[-1][0]:
                self._record()

    def check_limits(self, nodes: int = 1) -> None:
        self.meter.check()
        self.report()
        if nodes > self.nodes_left:
            raise NodeLimitReached

    def count_nodes(self, count: int = 1) -> None:
        """Call before working on `count` nodes. Raises if a limit forbids that."""
        self.check_limits(count)
        self.nodes += count
        self.meter.work += _WORK_PER_BATCH + count * (_WORK_PER_NODE + self.problem.width / 4)

    @property
    def nodes_left(self) -> float:
        limit = self.settings.node_limit
        return math.inf if limit is None else limit - self.nodes

    def _record(self) -> None:
        self.history.append((self.meter.elapsed, self.value, min(self.bound, self.value)))
        if self.observer and self.nodes:
            self.observer.report(self)
