"""The problem as an LP, with a plane in place of each reverse convex term."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..functions.terms import Planes
from ..lp.batch import Changes, Solutions, solve_batch
from ..lp.outcomes import Optimal, Outcome, Unbounded
from ..lp.penalties import Watch
from ..lp.program import LinearProgram, WarmStart
from ..numerics.arrays import Floats, Rows, sum_by
from ..numerics.tolerances import INFINITE
from ..problem import Problem
from ..runtime.meter import Meter
from .supporting import SupportingHyperplanes

_LARGEST_ENTRY = 1e5
#: To pass a constraint by more than this many times its side is of no use, and may be unbounded.
_WELL_PAST = 1e3


@dataclass
class Draft:
    """A batch of boxes, with the planes that stand for the nonconvex parts on each."""

    lower: Floats
    upper: Floats
    planes: Planes
    mccormick: Rows | None = None


class Relaxation:
    """Planes above the terms make the LP a relaxation. Planes below them make it a restriction,
    whose points are feasible once they also meet the convex constraints.

    Its rows are the problem's, one for each reverse convex constraint, McCormick's planes for the
    products, then supporting hyperplanes.
    """

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self.problem = problem
        terms, linear, width = problem.reverse, problem.reverse_rows, problem.width
        self._count, self._first_row = len(linear), len(problem.rows)
        # Each coefficient has a place: the constraints' entries first, then the objective's.
        owner = terms.owner[terms.slot_term]
        keys, places = owner * width + terms.slot_column, linear.row * width + linear.column
        used = (
            np.unique(np.concatenate([keys[owner < self._count], places]))
            if self._count
            else places
        )
        self._entries = len(problem.rows.value) + np.arange(len(used))
        self._place = np.where(
            owner < self._count, used.searchsorted(keys), len(used) + terms.slot_column
        )
        self._linear = np.concatenate([np.zeros(len(used)), -problem.cost])
        self._linear[used.searchsorted(places)] = linear.value
        self._row, self._column = used // width, used % width
        no_limit = np.full(self._count, np.inf)
        empty = Rows(self._row, self._column, np.zeros(len(used)), -no_limit, no_limit)
        rows = problem.rows.stacked(empty)
        if len(problem.products):
            rows = rows.stacked(problem.products.mccormick(problem.lower, problem.upper))
        #: Where McCormick's planes are, among the rows and among the entries.
        self._planes = slice(self._first_row + self._count, len(rows))
        self._plane_entries = np.arange(len(problem.rows.value) + len(used), len(rows.value))
        self.lp = LinearProgram(problem.cost, rows, problem.lower, problem.upper, meter)
        self.hyperplanes = SupportingHyperplanes(problem, self.lp)
        #: The objective is the LP's cost plus this; -inf if some concave cost has no plane.
        self.constant = problem.offset

    def _changes(self, planes: Planes) -> tuple[Changes, Floats, Floats]:
        """For planes or a batch of them: the LP's data, the objective's constant, and the factor
        that keeps each row's numbers in range. A row with an infinite intercept is dropped."""
        problem, entries = self.problem, len(self._entries)
        values = self._linear + sum_by(self._place, planes.slopes, len(self._linear))
        intercepts = problem.reverse.by_owner(planes.intercepts, self._count + 1)
        cost = -values[..., entries:] if problem.has_savings else None
        values, sides = values[..., :entries], problem.reverse_rows.lower - intercepts[..., :-1]
        factor = np.ones(sides.shape)
        if np.abs(values).max(initial=0.0) > _LARGEST_ENTRY:
            factor = np.minimum(
                1.0, _LARGEST_ENTRY / sum_by(self._row, np.abs(values), self._count)
            )
            values, sides = values * factor.take(self._row, -1), sides * factor
        sides = np.where(np.abs(sides) < INFINITE / 10, sides, -np.inf)
        changes = Changes(
            cost, self._entries, values, self._first_row, sides, np.full(sides.shape, np.inf)
        )
        return changes, problem.offset - intercepts[..., -1], factor

    def impose(self, planes: Planes) -> None:
        changes, constant, _ = self._changes(planes)
        self.constant = float(constant)
        self.lp.set_cost(self.problem.cost if changes.cost is None else changes.cost)
        self.lp.set_entries(changes.entries, changes.values)
        self.lp.set_row_bounds(changes.first_row, changes.row_lower, changes.row_upper)

    def solve_batch(
        self,
        draft: Draft,
        starts: list[WarmStart | None],
        cutoff: float,
        watch: Watch | None = None,
    ) -> tuple[Solutions, Floats]:
        """Solve on each box, with bounds on the problem's own objective.

        Also returns what a unit of each reverse convex constraint costs, then 1 for the objective.
        """
        changes, constant, factor = self._changes(draft.planes)
        lower, upper, mccormick = draft.lower, draft.upper, draft.mccormick
        if mccormick is not None:
            changes = changes._replace(
                entries=np.append(changes.entries, self._plane_entries),
                values=np.hstack([changes.values, mccormick.value]),
                row_lower=np.hstack([changes.row_lower, mccormick.lower]),
                row_upper=np.hstack([changes.row_upper, mccormick.upper]),
            )
        priced = np.isfinite(constant)
        if changes.cost is None:
            self.lp.set_cost(self.problem.cost)
        cutoffs = np.where(priced, cutoff - constant, np.inf)
        solutions = solve_batch(self.lp, lower, upper, changes, starts, cutoffs, watch=watch)
        excluded = solutions.bound >= cutoffs
        solutions.bound = np.where(
            excluded, np.inf, np.where(priced, solutions.bound + constant, -np.inf)
        )
        prices = np.ones((len(lower), self._count + 1))
        prices[:, :-1] = (
            solutions.duals[:, self._first_row : self._first_row + self._count] * factor
        )
        return solutions, prices

    def product_prices(self, duals: Floats) -> Floats:
        """For a batch of the LP's duals, what a unit of error in each product is worth."""
        products = self.problem.products
        return sum_by(products.planes[0], duals[:, self._planes], len(products))

    def convex_prices(self, duals: Floats, prices: Floats) -> Floats:
        """Likewise for a unit by which a convex term is above its column."""
        problem = self.problem
        net = problem.cost - problem.rows.combine(duals[:, : self._first_row], problem.width)
        net -= problem.reverse_rows.combine(prices[:, :-1], problem.width)
        return np.abs(net.take(problem.convex.owner, 1))

    def set_box(self, lower: Floats, upper: Floats) -> None:
        self.lp.set_bounds(lower, upper)
        if len(self.problem.products):
            mccormick = self.problem.products.mccormick(lower, upper)
            self.lp.set_entries(self._plane_entries, mccormick.value)
            self.lp.set_row_bounds(self._planes.start, mccormick.lower, mccormick.upper)

    def solve(self, lower: Floats, upper: Floats) -> Outcome:
        """Solve with the imposed planes. The bound is on the problem's own objective."""
        self.set_box(lower, upper)
        outcome = self.lp.solve()
        while isinstance(outcome, Unbounded) and self.hyperplanes.cut_ray(outcome.ray):
            outcome = self.lp.solve()
        if isinstance(outcome, Optimal):
            outcome.bound = (
                outcome.bound + self.constant if math.isfinite(self.constant) else -math.inf
            )
        return outcome

    def approach(self, missed: np.ndarray, lower: Floats, upper: Floats) -> Floats | None:
        """The point that goes furthest towards the `missed` constraints and meets the other rows.

        The planes must be imposed again afterwards.
        """
        lp, span = self.lp, slice(self._first_row, self._first_row + self._count)
        sides, weights = lp.rows.lower[span].copy(), np.zeros(len(lp.rows))
        weights[span] = missed
        lp.set_cost(-lp.rows.combine(weights, len(lower)))
        enough = np.where(
            missed & np.isfinite(sides), sides + _WELL_PAST * (1 + np.abs(sides)), np.inf
        )
        lp.set_row_bounds(self._first_row, np.where(missed, -np.inf, sides), enough)
        self.set_box(lower, upper)
        outcome = lp.solve()
        return outcome.x if isinstance(outcome, Optimal) else None

    def below(self, cutoff: float) -> LinearProgram:
        """A separate LP, over the points whose relaxed cost is at most `cutoff`."""
        level = cutoff - self.constant if math.isfinite(self.constant) else math.inf
        return self.lp.with_rows(Rows.from_dense(self.lp.cost[None], -math.inf, level))
