"""The best point and the proven bound of one solve, and its limits."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..meter import Meter
from ..problem import Problem, Settings


class NodeLimitReached(Exception):
    pass


class ProvedUnbounded(Exception):
    """Feasible points of ever lower cost have been shown to exist."""


class HandOver(Exception):
    """The method can get no further. The next one takes on `problem`, if that is given."""

    def __init__(self, why: str, problem: Problem | None = None) -> None:
        super().__init__(why)
        self.problem = problem


class Observer(Protocol):
    def report(self, progress: Progress) -> None: ...

    def write(self, text: str) -> None: ...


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
        #: Leaves room for the rounding in going back to the user's expressions.
        self.tolerance = 0.1 * settings.feasibility_tol
        self.observer = observer

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    def offer(self, x: Floats) -> bool:
        """Keep `x` if it is feasible and better, and say whether it was kept.

        With followers, the caller must know that they act optimally at `x`.
        """
        problem = self.problem
        point = problem.settle(x)
        value, shortfall = problem.evaluate(point, problem.reverse.values(point))
        if not (value < self.value and self._meets(point, shortfall)):
            return False
        if value == -math.inf:  # the pole of a logarithm in the cost
            raise ProvedUnbounded
        unit = abs(problem.objective_unit)
        # A tenth of the gap is kept in hand, for the rounding in the user's own objective.
        cutoff = value - 0.9 * self.settings.allowed_gap(float(value) * unit) / unit
        self.point, self.value, self.cutoff = point, float(value), min(self.cutoff, float(cutoff))
        self._record()
        return True

    def is_feasible(self, x: Floats) -> bool:
        point = self.problem.settle(x)
        return self._meets(
            point, self.problem.evaluate(point, self.problem.reverse.values(point))[1]
        )

    def _meets(self, point: Floats, shortfall: Floats) -> bool:
        if not ((shortfall <= self.tolerance).all() and np.isfinite(point).all()):
            return False
        rows = self.problem.rows
        excess = rows.violation(point) - self.tolerance * self.problem.row_size
        return bool((excess <= 0).all() or (excess <= 1e-13 * rows.magnitude(point)).all())

    def raise_bound(self, bound: float) -> None:
        """`bound` holds for all that was not discarded, and the cutoff holds for the rest."""
        self.prove(min(bound, self.cutoff, self.unresolved))

    def set_aside(self, bound: float) -> None:
        """Give up on a part of the search. The final bound will be no higher than its `bound`."""
        self.unresolved = min(self.unresolved, bound)

    def prove(self, bound: float) -> None:
        """`bound` holds for every feasible point."""
        if bound > self.bound:
            self.bound = float(bound)
            # Keep the history short: its steps grow with the time spent.
            if not self.history or self.meter.elapsed > 1.02 * self.history[-1][0]:
                self._record()

    def count_nodes(self, count: int = 1) -> None:
        """Call before working on `count` nodes. Raises if a limit forbids that."""
        self.meter.check()
        if self.observer:
            self.observer.report(self)
        if count > self.nodes_left:
            raise NodeLimitReached
        self.nodes += count

    @property
    def nodes_left(self) -> float:
        limit = self.settings.node_limit
        return math.inf if limit is None else limit - self.nodes

    def _record(self) -> None:
        self.history.append((self.meter.elapsed, self.value, min(self.bound, self.value)))
        if self.observer and self.nodes:
            self.observer.report(self)
