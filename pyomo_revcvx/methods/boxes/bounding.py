"""Boxes as nodes, and their bounds from the secant relaxation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...functions.secants import secants
from ...functions.terms import Planes
from ...lp.outcomes import LPFailure
from ...lp.penalties import TableauRows, Watch
from ...lp.program import WarmStart
from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import INFINITE, VISIBLE
from ...problem import Problem
from ...search.nonlinear_propagation import NonlinearPropagator
from ...search.progress import Progress
from ...search.propagation import Propagator
from ...search.relaxation import Relaxation

#: After this many LP failures in a line of descent, a box is set aside.
_MOST_FAILURES = 3
_LINEAR_ROUNDS, _NONLINEAR_ROUNDS = 2, 6


class Split(NamedTuple):
    """How a box was made, for the pseudocosts."""

    kind: str
    #: Which of that kind's pseudocosts it teaches.
    entry: int
    #: How much of what was wrong with the parent's point it was to mend.
    distance: float
    parent_bound: float


@dataclass(slots=True)
class Box:
    """A node. It shares arrays with its sibling, so they are replaced and never changed."""

    bound: float
    lower: Floats
    upper: Floats
    start: WarmStart | None = None
    origin: Split | None = None
    failures: int = 0
    #: Its bound at the last round of cuts, and how many rounds in a row have not raised it.
    bound_when_cut: float = -math.inf
    idle_cuts: int = 0
    #: For followers: the bounds that may not carry a multiplier in this box.
    released: Mask | None = None
    #: For followers: where their LP starts.
    response: WarmStart | None = None
    #: For a follower's value function: rows `(normal, limit)` on its forms, by its position.
    slants: tuple[tuple[int, Floats], ...] = ()
    #: For networks: where the ascent of the Lagrangian starts.
    multipliers: Floats | None = None


@dataclass
class Relaxed:
    """Boxes that their LPs did not close. Each array has a row for each box."""

    boxes: list[Box]
    lower: Floats
    upper: Floats
    slopes: Floats
    intercepts: Floats
    #: The LP's own bound, to which `reduced` and `prices` refer.
    bound: Floats
    x: Floats
    reduced: Floats
    prices: Floats
    product_prices: Floats
    convex_prices: Floats
    #: Zero, unless the LP is unbounded; then `x` is merely feasible.
    ray: Floats
    #: The true values at `x`: of the terms, of the objective, and the constraints' shortfalls.
    terms: Floats
    value: Floats
    shortfall: Floats
    tableau: TableauRows | None = None

    @property
    def planes(self) -> Planes:
        return Planes(self.slopes, self.intercepts)

    def far_point(self, index: int) -> Floats:
        """A point well out along the box's unbounded ray, or else `x`."""
        return self.x[index] + 10 * (1 + np.abs(self.x[index]).max()) * self.ray[index]

    def select(self, keep: Mask) -> Relaxed:
        if keep.all():
            return self
        arrays = {
            name: array[keep]
            for name, array in vars(self).items()
            if name != "boxes" and array is not None
        }
        return Relaxed(boxes=list(compress(self.boxes, keep)), **arrays)


def stacked_ends(boxes: list[Box]) -> tuple[Floats, Floats]:
    """The lower and the upper ends, with a row for each box."""
    return np.array([box.lower for box in boxes]), np.array([box.upper for box in boxes])


class BoxBounds:
    """Each term lies below its secant on a box, so the LP with secants bounds the box's cost."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.relaxation = Relaxation(problem, progress.meter)
        self.propagator: Propagator | NonlinearPropagator = Propagator.of(problem)
        self._rounds = _LINEAR_ROUNDS
        # One reverse convex function tells a box little that its secants do not.
        functions = problem.reverse_functions - problem.proxies + bool(problem.convex.count)
        if len(problem.products) or (functions > 1 and problem.reverse.count):
            self.propagator, self._rounds = NonlinearPropagator(problem), _NONLINEAR_ROUNDS

    @property
    def node_bytes(self) -> int:
        return 800 + 25 * self.problem.width + len(self.problem.rows)

    @property
    def batch_size(self) -> int:
        """Large enough to spread NumPy's overhead, small enough to stay in the cache."""
        if (
            self.problem.is_convex and self.problem.convex.count
        ):  # each node gains by the last's cuts
            return 1
        size = len(self.problem.rows.value) + self.problem.width + 6 * len(self.problem.products)
        most = 96 if isinstance(self.propagator, NonlinearPropagator) else 32
        return int(np.clip(24_000 // size, 4, most))

    def relax(self, boxes: list[Box], watch: Watch | None = None) -> tuple[Relaxed, list[Box]]:
        """Raise each box's bound, to +inf if it is closed. Also return the boxes to try again."""
        problem, cutoff = self.problem, self.progress.cutoff
        lower, upper = stacked_ends(boxes)
        upper = problem.switches.routinely_capped(lower, upper)
        lower, upper, possible = self.propagator.tighten(lower, upper, cutoff, self._rounds)
        upper = np.maximum(lower, problem.switches.routinely_capped(lower, upper))
        if not possible.all():
            for index in (~possible).nonzero()[0].tolist():
                boxes[index].bound = math.inf
            boxes = [box for box in boxes if box.bound < math.inf]
            lower, upper = lower[possible], upper[possible]
        planes = secants(problem.reverse, lower, upper)
        starts = [box.start for box in boxes]
        solutions, prices = self.relaxation.solve_batch(planes, lower, upper, starts, cutoff, watch)
        for box, bound, start in zip(
            boxes, solutions.bound.tolist(), solutions.starts, strict=True
        ):
            box.bound, box.start = max(box.bound, bound), start

        x, ray, keep, again = solutions.x, np.zeros(lower.shape), solutions.optimal, []
        for index in (~keep & (solutions.bound < math.inf)).nonzero()[0].tolist():
            box, direction = boxes[index], solutions.rays.get(index)
            own = Planes(planes.slopes[index], planes.intercepts[index])
            try:
                if direction is None:
                    raise LPFailure
                if self._cut_ray(direction, lower[index], upper[index]):
                    again.append(box)
                elif (point := self._any_point(own, lower[index], upper[index])) is not None:
                    keep[index], x[index], ray[index] = True, point, direction
            except LPFailure:
                again += self._after_failure(box)
        eased = x
        if len(problem.switches):
            caps = problem.switches.capped(lower, upper)
            passed = keep & self._passes_a_cap(lower, upper, caps, x, ray)
            for index in passed.nonzero()[0].tolist():
                keep[index], boxes[index].upper = False, caps[index]
                again.append(boxes[index])
            # No term is to blame in a row that the box may yet release.
            eased = x.copy()
            eased[:, problem.switches.slack] = caps[:, problem.switches.slack].clip(0.0, INFINITE)
        terms = problem.reverse.values(x)
        value, shortfall = problem.evaluate(eased, terms)
        relaxed = Relaxed(
            boxes=boxes,
            lower=lower,
            upper=upper,
            slopes=planes.slopes,
            intercepts=planes.intercepts,
            bound=solutions.bound,
            x=x,
            reduced=solutions.reduced,
            prices=prices,
            convex_prices=self.relaxation.convex_prices(solutions.duals, prices),
            product_prices=self.relaxation.product_prices(solutions.duals),
            ray=ray,
            terms=terms,
            value=value,
            shortfall=shortfall,
            tableau=solutions.tableau,
        )
        return relaxed.select(keep), again

    def _cut_ray(self, ray: Floats, lower: Floats, upper: Floats) -> bool:
        """A switch that is still open may end the ray, and no cut can while it is."""
        decided = not self.problem.switches.undecided(lower, upper).any()
        return decided and self.relaxation.hyperplanes.cut_ray(ray)

    def _any_point(self, planes: Planes, lower: Floats, upper: Floats) -> Floats | None:
        self.relaxation.impose(planes)
        self.relaxation.set_box(lower, upper)
        return self.relaxation.lp.feasible_point()

    def _passes_a_cap(
        self, lower: Floats, upper: Floats, caps: Floats, x: Floats, ray: Floats
    ) -> Mask:
        """Where every switch is set: whether the LP's point passes a cap that was left off."""
        decided = ~self.problem.switches.undecided(lower, upper).any(axis=1)
        return np.asarray(decided & ((caps < upper) & ((x > caps) | (ray > 0))).any(axis=1))

    def _after_failure(self, box: Box) -> list[Box]:
        """The box keeps its parent's bound. Its halves have other LPs, which may well solve."""
        columns = np.union1d(self.problem.nonconvex_columns, np.flatnonzero(self.problem.integer))
        widths = np.nan_to_num(box.upper[columns] - box.lower[columns], posinf=0.0)
        if box.failures >= _MOST_FAILURES:
            self.progress.set_aside(box.bound)
            return []
        halves = [replace(box, start=None, origin=None, failures=box.failures + 1)]
        if widths.max(initial=0.0) > 10 * VISIBLE:
            column = columns[widths.argmax()]
            middle = (box.lower[column] + box.upper[column]) / 2
            below, above = box.upper.copy(), box.lower.copy()
            whole = self.problem.integer[column]
            below[column], above[column] = (
                (middle // 1, middle // 1 + 1) if whole else (middle, middle)
            )
            halves = [replace(halves[0], upper=below), replace(halves[0], lower=above)]
        return halves
