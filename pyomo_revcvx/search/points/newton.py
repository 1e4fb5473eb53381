"""Local search where tangents give no feasible point: beside products and nonlinear equalities.

Each step solves the linearised problem within a trust region, with a price on what it misses
(Fletcher's sequential linear programming). Near a vertex of the constraints it is Newton's method.
"""

from __future__ import annotations

import numpy as np

from ...lp.outcomes import Optimal
from ...lp.program import LinearProgram, WarmStart
from ...numerics.arrays import Floats
from ...numerics.tolerances import LP_TOLERANCE, VISIBLE
from ...problem import Problem
from ..progress import Progress

_MOST_STEPS = 40
#: The first trust region, as a share of a column's range or of its own size.
_FIRST_RADIUS = 0.25
#: The price of a miss starts at the first multiple of the objective's slopes, and may grow to the
#: second.
_FIRST_PRICE, _HIGHEST_PRICE = 100.0, 1e5
#: A step is taken if it gains the first share of what the LP promised. From the second share on,
#: the region grows.
_ACCEPTABLE, _GOOD = 0.05, 0.7
#: The search ends when a step promises less than this share of the gap.
_CONVERGED = 0.01
#: The last point is worth a repair if it misses no scaled row by more.
_NEARLY_FEASIBLE = 1e-2


def descend_by_newton(
    problem: Problem, progress: Progress, start: Floats, lower: Floats, upper: Floats
) -> None:
    """Offer the local optimum near `start`, a point of the linear rows within the box."""
    search = _TrustRegion(problem, progress, lower, upper)
    progress.offer(search.run(start.copy()), _NEARLY_FEASIBLE)


class _TrustRegion:
    """It moves the lifted columns freely, so that the linear rows hold throughout."""

    def __init__(self, problem: Problem, progress: Progress, lower: Floats, upper: Floats) -> None:
        self._progress, self._problem = progress, problem
        self._lower, self._upper = lower, upper
        self._curved = np.zeros(problem.width, bool)
        for columns in (problem.reverse.columns, problem.convex.columns, problem.products.factors):
            self._curved[columns] = True
        self._start: WarmStart | None = None

    def run(self, x: Floats) -> Floats:
        problem, progress = self._problem, self._progress
        radius, price = _FIRST_RADIUS, None
        reach = np.minimum(self._upper - self._lower, 4 * (1 + np.abs(x)))
        model = _Model(problem, x)
        for step in range(_MOST_STEPS):
            price = price or _FIRST_PRICE * max(np.abs(model.cost).max(), VISIBLE)
            found = self._step(model, np.where(self._curved, radius * reach, np.inf), price)
            if found is None and not step:  # rounding the integers may have broken linear rows
                found = self._step(model, np.full(problem.width, np.inf), price)
                model = model if found is None else _Model(problem, found[0])
                continue
            if found is None:
                break
            trial, predicted, left = found
            promised = model.merit(price) - predicted
            if promised <= _CONVERGED * progress.allowed_gap(model.value):
                if left <= VISIBLE or price > _HIGHEST_PRICE * np.abs(model.cost).max():
                    break
                price *= 30
                continue
            if left <= LP_TOLERANCE and predicted - 3 * promised > progress.value:
                break  # too far behind the incumbent to catch up
            ahead = _Model(problem, trial)
            share = (model.merit(price) - ahead.merit(price)) / promised
            if share > _ACCEPTABLE:
                model = ahead
            radius = (
                min(1.0, 2 * radius)
                if share > _GOOD
                else radius / (2 if share > _ACCEPTABLE else 5)
            )
        return model.x

    def _step(
        self, model: _Model, radius: Floats, price: float
    ) -> tuple[Floats, float, float] | None:
        """The LP's point, its merit by the linearisation, and what it still misses there."""
        problem, rows = self._problem, model.rows
        radius[model.pinned] = 0.0
        x = model.x.clip(self._lower, self._upper)
        elastic = np.arange(len(problem.rows), len(rows))
        extra = problem.width + np.arange(2 * len(elastic))
        rows = rows.with_entries(elastic.repeat(2), extra, np.tile([1.0, -1.0], len(elastic)))
        lp = LinearProgram(
            np.append(model.cost, np.full(len(extra), price)),
            rows,
            np.append(np.maximum(self._lower, x - radius), np.zeros(len(extra))),
            np.append(np.minimum(self._upper, x + radius), np.full(len(extra), np.inf)),
            self._progress.meter,
        )
        lp.resume(self._start)
        outcome = lp.solve()
        if not isinstance(outcome, Optimal):
            return None
        self._start = lp.warm_start()
        trial, left = outcome.x[: problem.width], float(outcome.x[problem.width :].sum())
        return trial, model.value + model.cost @ (trial - model.x) + price * left, left


class _Model:
    """The problem, linearised at `x`."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.x, self.value = x, problem.objective(x)
        self.rows, self.pinned = problem.linearised(x)
        self.cost = problem.gradient(x)
        self._missed = float(self.rows.violation(x).clip(0.0).sum())

    def merit(self, price: float) -> float:
        return self.value + price * self._missed
