"""Local search by repeated linearisation, which also proves unboundedness."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from ...lp.mip import Demands, MixedProgram, solve_mixed
from ...lp.outcomes import Excluded, LPFailure, Optimal, Outcome, Unbounded
from ...numerics.arrays import Floats
from ...numerics.tolerances import LP_TOLERANCE, ROUNDING
from ..progress import Progress, ProvedUnbounded
from ..relaxation import Relaxation
from .newton import descend_by_newton

_MOST_STEPS = 30
_MOST_CUT_ROUNDS = 60


class LocalSearch:
    """A convex term lies above its tangent, so with tangents in place of the terms every point of
    the LP is feasible (Hillestad 1974, theorem 1). Each LP's solution is the next tangent point.
    The limit lies on an edge of the polyhedron, to which the last steps converge like Newton's.
    """

    def __init__(
        self, relaxation: Relaxation, progress: Progress, least_gain: float = LP_TOLERANCE
    ) -> None:
        """A search ends once a step gains less than the share `least_gain` of the cost."""
        self._least_gain = least_gain
        #: The LPs' points in the last search, feasible or not.
        self.trail: list[Floats] = []
        self._relaxation, self._progress, self._problem = relaxation, progress, relaxation.problem

    def descend(self, start: Floats, box: tuple[Floats, Floats] | None = None) -> bool:
        """Search from `start` with its integers rounded, and say whether the incumbent improved.

        With followers, `box` must hold only points at which they act optimally.
        """
        problem, before = self._problem, self._progress.value
        lower, upper = box or (problem.lower, problem.upper)
        self.trail = []
        x = np.zeros(problem.width)  # a method may have added columns of its own
        x[: len(start)] = start[: problem.width]
        x = x.clip(lower, upper)
        if problem.integer.any():
            x = np.where(problem.integer, np.rint(x), x)
            lower, upper = np.where(problem.integer, x, lower), np.where(problem.integer, x, upper)
            upper = problem.switches.routinely_capped(lower, upper)
        with contextlib.suppress(LPFailure):  # a failure here loses only a guess
            if len(problem.products) or problem.has_nonlinear_equality:
                for box in self._with_a_factor_fixed(x, lower, upper):
                    self._iterate(x, *box)
                if self._progress.point is not None and self._progress.value < before:
                    x = np.append(self._progress.point, x[len(self._progress.point) :])
                descend_by_newton(problem, self._progress, x, lower, upper)
            else:
                self._iterate(x, lower, upper)
        return self._progress.value < before

    def _iterate(self, x: Floats, lower: Floats, upper: Floats) -> None:
        progress, last, restorations = self._progress, math.inf, 0
        for _ in range(_MOST_STEPS):
            outcome = self.solve_linearised(x, lower, upper)
            if isinstance(outcome, Unbounded):
                self.try_unbounded(x, lower, upper)
                return
            if isinstance(outcome, Excluded):
                restorations += 1
                nearer = self.step_towards_feasible(x, lower, upper) if restorations < 5 else None
                if nearer is None:
                    return
                x = nearer
                continue
            x, gain, last = outcome.x, last - outcome.bound, outcome.bound
            progress.offer(x)
            # Stop when converged, or too far behind the incumbent to catch up.
            if not gain > max(self._least_gain * abs(last), ROUNDING, (last - progress.value) / 4):
                return
            if not self._problem.reverse.count:
                return

    def solve_linearised(self, x: Floats, lower: Floats, upper: Floats) -> Outcome:
        """Solve the LP with tangents at `x`, adding cuts until it meets the convex constraints."""
        relaxation = self._relaxation
        planes, pinned = self._problem.reverse.touching(self._problem.settle(x))
        if len(pinned):
            lower, upper = lower.copy(), upper.copy()
            lower[pinned] = upper[pinned] = x[pinned].clip(lower[pinned], upper[pinned])
        relaxation.impose(planes)
        outcome = relaxation.solve(lower, upper)
        for _ in range(_MOST_CUT_ROUNDS):
            if isinstance(outcome, Optimal):
                self.trail.append(outcome.x)
            hopeless = outcome.bound > self._progress.value + 0.05 * abs(self._progress.value)
            if (
                not isinstance(outcome, Optimal)
                or hopeless
                or not relaxation.hyperplanes.cut(outcome.x)
            ):
                break
            outcome = relaxation.solve(lower, upper)
        return outcome

    def step_towards_feasible(self, x: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """A point that does better on the reverse convex constraints that `x` misses."""
        problem = self._problem
        shortfall = problem.evaluate(x, problem.reverse.values(x))[1]
        missed = shortfall > 0
        if not missed.any():
            return None
        self._relaxation.impose(problem.reverse.tangents(x))
        nearer = self._relaxation.approach(missed, lower, upper)
        if nearer is None:
            return None
        remaining = problem.evaluate(nearer, problem.reverse.values(nearer))[1]
        return nearer if remaining.clip(0).sum() < shortfall.clip(0).sum() else None

    def try_unbounded(self, x: Floats, lower: Floats, upper: Floats) -> None:
        """Raise `ProvedUnbounded` if the tangents at `x` leave an LP with a point and a ray.

        All of that LP is feasible and costs no less than the true cost. With rational data a ray
        keeps meeting integer points, so one integer point is enough.
        """
        boxes = [(lower, upper)]
        if len(self._problem.products):
            boxes = list(self._with_a_factor_fixed(x, lower, upper))
        for box in boxes:
            with contextlib.suppress(LPFailure):
                self._try_unbounded(x, *box)

    def _with_a_factor_fixed(
        self, x: Floats, lower: Floats, upper: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Boxes on which McCormick's planes are exact: the left factors fixed, or the right."""
        products, point = self._problem.products, self._problem.settle(x).clip(lower, upper)
        for fixed in (products.left, products.right) if len(products) else ():
            low, high = lower.copy(), upper.copy()
            low[fixed] = high[fixed] = point[fixed]
            if np.isfinite(products.mccormick(low, high).lower).all():
                yield low, high

    def _try_unbounded(self, x: Floats, lower: Floats, upper: Floats) -> None:
        problem, relaxation = self._problem, self._relaxation
        if len(problem.switches):  # the LP is a restriction only once each switch is set
            lower, upper, columns = lower.copy(), upper.copy(), problem.switches.column
            lower[columns] = upper[columns] = problem.settle(x)[columns]
            upper = problem.switches.capped(lower, upper)
        outcome = self.solve_linearised(x, lower, upper)
        if not (isinstance(outcome, Unbounded) and relaxation.hyperplanes.recedes(outcome.ray)):
            return
        lp = relaxation.lp
        nothing = np.zeros(problem.width)
        for _ in range(_MOST_CUT_ROUNDS):
            if (problem.integer & (lp.lower < lp.upper)).any():
                program = MixedProgram(nothing, 0.0, lp.rows, lp.lower, lp.upper, problem.integer)
                point = solve_mixed(program, self._progress.meter, Demands(node_limit=1000)).point
            else:
                point = lp.feasible_point()
            if point is None:
                return
            if self._progress.is_feasible(self._progress.problem.settle(point)):
                raise ProvedUnbounded
            if not relaxation.hyperplanes.cut(point):
                return
