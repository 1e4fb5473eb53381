"""Boxes as nodes, and their bounds from the handlers' relaxation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...functions.terms import Planes
from ...lp.outcomes import LPFailure
from ...lp.penalties import TableauRows, Watch
from ...lp.program import WarmStart
from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import VISIBLE
from ...search.nonlinear_propagation import propagation_for
from ...search.progress import Progress
from ...search.relaxation import Draft, Relaxation
from .handler import Handler, splittable_columns

#: After this many LP failures in a line of descent, a box is set aside.
_MOST_FAILURES = 3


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
    climb: object = None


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
    duals: Floats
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
    """With the handlers' planes in place of what is not convex, an LP bounds a box's cost."""

    def __init__(self, relaxation: Relaxation, progress: Progress, handlers: list[Handler]) -> None:
        problem = self.problem = relaxation.problem
        self.relaxation, self.progress, self._handlers = relaxation, progress, handlers
        self._propagator, self._rounds, most = propagation_for(problem)
        self.node_bytes = 800 + 25 * problem.width + len(problem.rows)
        #: Large enough to spread NumPy's overhead, small enough to stay in the cache.
        size = len(problem.rows.value) + problem.width + 6 * len(problem.products)
        self.batch_size = int(np.clip(24_000 // size, 4, most))

    def relax(self, boxes: list[Box], watch: Watch | None = None) -> tuple[Relaxed, list[Box]]:
        """Raise each box's bound, to +inf if it is closed. Also return the boxes to try again."""
        problem, cutoff = self.problem, self.progress.cutoff
        boxes, draft = self._draft(boxes)
        starts = [box.start for box in boxes]
        solutions, prices = self.relaxation.solve_batch(draft, starts, cutoff, watch)
        for box, bound, start in zip(
            boxes, solutions.bound.tolist(), solutions.starts, strict=True
        ):
            box.bound, box.start = max(box.bound, bound), start
        x, ray, keep, again = solutions.x, np.zeros(draft.lower.shape), solutions.optimal, []
        for index in (~keep & (solutions.bound < math.inf)).nonzero()[0].tolist():
            box, direction = boxes[index], solutions.rays.get(index)
            try:
                if direction is None:
                    raise LPFailure
                if self._cut_ray(draft.lower[index], draft.upper[index], x[index], direction):
                    again.append(box)
                elif (point := self._any_point(draft, index)) is not None:
                    keep[index], x[index], ray[index] = True, point, direction
            except LPFailure:
                again += self._after_failure(box)
        terms = problem.reverse.values(x)
        value, shortfall = problem.evaluate(x, terms)
        relaxed = Relaxed(
            boxes=boxes,
            lower=draft.lower,
            upper=draft.upper,
            slopes=draft.planes.slopes,
            intercepts=draft.planes.intercepts,
            bound=solutions.bound,
            x=x,
            reduced=solutions.reduced,
            prices=prices,
            duals=solutions.duals,
            ray=ray,
            terms=terms,
            value=value,
            shortfall=shortfall,
            tableau=solutions.tableau,
        ).select(keep)
        for handler in self._handlers:
            if (redone := handler.review(relaxed)) is not None:
                again += compress(relaxed.boxes, redone)
                relaxed = relaxed.select(~redone)
        return relaxed, again

    def _draft(self, boxes: list[Box]) -> tuple[list[Box], Draft]:
        """The boxes that propagation leaves, with their planes."""
        ends, cutoff = self._narrowed(*stacked_ends(boxes)), self.progress.cutoff
        lower, upper, possible = self._propagator.tighten(*ends, cutoff, self._rounds)
        lower, upper = self._narrowed(lower, upper)
        if not possible.all():
            for box in compress(boxes, ~possible):
                box.bound = math.inf
            boxes, lower, upper = list(compress(boxes, possible)), lower[possible], upper[possible]
        draft = Draft(lower, np.maximum(lower, upper), Planes(lower[:, :0], lower[:, :0]))
        for handler in self._handlers:
            handler.relax(draft)
        return boxes, draft

    def _narrowed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        for handler in self._handlers:
            lower, upper = handler.narrow(lower, upper)
        return lower, upper

    def postpones_cuts(self, lower: Floats, upper: Floats, x: Floats, ray: Floats) -> bool:
        return any(handler.postpones_cuts(lower, upper, x, ray) for handler in self._handlers)

    def _cut_ray(self, lower: Floats, upper: Floats, x: Floats, ray: Floats) -> bool:
        is_due = not self.postpones_cuts(lower, upper, x, ray)
        return is_due and any(handler.cut_ray(ray) for handler in self._handlers)

    def _any_point(self, draft: Draft, index: int) -> Floats | None:
        self.relaxation.impose(Planes(*(part[index] for part in draft.planes)))
        self.relaxation.set_box(draft.lower[index], draft.upper[index])
        return self.relaxation.lp.feasible_point()

    def _after_failure(self, box: Box) -> list[Box]:
        """The box keeps its parent's bound. Its halves have other LPs, which may well solve."""
        columns = splittable_columns(self._handlers)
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
