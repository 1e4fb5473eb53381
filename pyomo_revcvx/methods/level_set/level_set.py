"""The level set, on which the classical methods work, and their common first steps.

A point beats the incumbent if it lies in the level set and has a gain of at least zero. Under a
reverse convex constraint, the level set is the polyhedron with the row `cost <= cutoff`. Under a
concave cost it is the polyhedron itself, and the cutoff is in the gain.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...functions.rays import last_inside
from ...functions.secants import secants
from ...lp.first_order import solve_roughly
from ...lp.outcomes import Excluded, Optimal
from ...lp.program import LinearProgram, WarmStart
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import LP_TOLERANCE, TINY
from ...problem import Problem
from ...search.points.local import LocalSearch
from ...search.progress import HandOver, Progress
from ...search.propagation import Propagator
from ...search.relaxation import Relaxation
from .form_space import FormSpace, form_space, in_variables, linear_part
from .gain import Gain

#: A first local search starts no further than this from the apex.
_LONGEST_STEP = 1e3


class LevelSet:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.gain = Gain(problem, progress)
        self._apex: Floats | None = None
        #: Whether the simplex method has turned out slow on these rows.
        self.hard_lps = False
        self._first_basis: WarmStart | None = None
        rows = problem.rows
        if not problem.has_savings:
            rows = rows.stacked(Rows.from_dense(problem.cost[None], -math.inf, math.inf))
        #: The problem's rows, then the cost row if there is one. A method may add more.
        self.lp = LinearProgram(problem.cost, rows, problem.lower, problem.upper, progress.meter)

    @cached_property
    def space(self) -> FormSpace:
        return form_space(self.problem)

    @cached_property
    def local(self) -> LocalSearch:
        relaxation = Relaxation(self.problem, self.progress.meter)
        # A tangent's row stands where the cost row does, so the first basis fits.
        if len(self.lp.rows) == len(relaxation.lp.rows):
            relaxation.lp.resume(self._first_basis)
        if self.hard_lps:
            relaxation.lp.prefer_interior_point()
            return LocalSearch(relaxation, self.progress, self.progress.settings.rel_gap / 5)
        return LocalSearch(relaxation, self.progress)

    def cap_cost(self, lp: LinearProgram, row: int | None = None) -> None:
        """Bring the cost row up to date, in `lp` or in an LP that holds it as `row`."""
        if not self.problem.has_savings:
            level = self.progress.cutoff - self.problem.offset
            row = len(self.problem.rows) if row is None else row
            lp.set_row_bounds(row, np.array([-math.inf]), np.array([level]))

    def rows_without_forms(self) -> Rows:
        """The LP's current rows, less those that define the forms."""
        rows = self.lp.rows
        return rows.select(~np.isin(np.arange(len(rows)), self.problem.form_rows))

    def rough_support(self, direction: Floats) -> tuple[float, Floats]:
        """A proven upper bound on `direction @ image(x)` below the cutoff, and a guess at `x`."""
        problem, lp, definitions = self.problem, self.lp, self.space.definitions
        self.cap_cost(lp)
        cost = -in_variables(problem, self.space.pull_back(direction[None]), definitions)[0]
        rows = self.rows_without_forms()
        size = np.abs(cost).max() or 1.0
        bound, x = solve_roughly(cost / size, rows, lp.lower, lp.upper, self.progress.meter)
        x[problem.form_columns] = definitions @ x
        return -bound * size, x

    def search_from(self, apex: Floats) -> None:
        """Look for a first incumbent, from where the gain's steepest ascent reaches zero.

        The tangent at the apex itself may be so flat that its LP is far away, or infeasible.
        """
        if self.problem.has_savings:
            return
        space, image = self.space, self.space.image(apex)
        ascent = space.spread @ self.gain.gradient(image)
        for direction in (ascent, np.ones(space.rank), -np.ones(space.rank)):
            ray = direction @ space.spread / max(np.abs(direction).max(initial=0.0), TINY)
            start, step = apex.copy(), self.gain.steps(image, ray[None])[0]
            start[space.columns] += min(step, _LONGEST_STEP) * ray[:-1]
            if self.local.descend(start) or self.progress.point is not None:
                return

    def improve(self, x: Floats) -> bool:
        """Take what a point with a gain offers: a local optimum near it, or else the point."""
        problem, image = self.problem, self.space.image(x)
        if not problem.has_savings and self._apex is not None and self.gain(image) > 0:
            # The way from the apex passes a feasible point that is cheaper, and a tamer start.
            start, way = self.space.image(self._apex), x - self._apex
            share = last_inside(
                lambda steps: (
                    self.gain(start + steps[..., None] * (image - start)) - self.gain.leeway
                ),
                np.ones(1),
            )
            x = self._apex + share[0] * way
        improved = self.local.descend(x)
        if problem.evaluate(x, problem.reverse.values(x))[0] <= self.progress.cutoff + LP_TOLERANCE:
            improved |= self.progress.offer(x)
        return improved

    def tighten_box(self, by_lp: bool) -> None:
        """Narrower ranges give a better underestimate, and a lower continuation beyond them."""
        problem = self.problem
        self.gain.box = Propagator.of(problem).tighten_box(problem.lower, problem.upper)
        if by_lp:
            self.lp.set_bounds(*self.gain.box)
            self.gain.box = by_optimising(self.lp, problem.reverse.columns, []) or self.gain.box
            self.lp.set_bounds(problem.lower, problem.upper)

    def underestimate(self) -> tuple[Floats, float]:
        """A linear cost and a constant that never exceed the objective on the box."""
        problem = self.problem
        if not problem.has_savings:
            return problem.cost, problem.offset
        planes = secants(problem.reverse, *self.gain.box)
        slopes = np.bincount(problem.reverse.slot_column, planes.slopes, problem.width)
        constant = problem.offset - float(planes.intercepts.sum())
        return (problem.cost - slopes, constant) if constant > -math.inf else (0 * slopes, constant)

    def lowest_point(self) -> Floats | None:
        """Minimise the underestimate, and raise the bound to it. None if that ends the search."""
        cost, constant = self.underestimate()
        self.lp.set_cost(cost)
        pivots = self.progress.meter.pivots
        outcome = self.lp.solve()
        # The LPs that follow differ in their whole objective, and will be about as hard.
        if 1000 < len(self.lp.rows) < (self.progress.meter.pivots - pivots) / 2:
            self.hard_lps = True
            self.lp.prefer_interior_point()
        if isinstance(outcome, Excluded):
            self.progress.raise_bound(math.inf)
            return None
        if not isinstance(outcome, Optimal):
            raise HandOver("the LP relaxation is unbounded")
        self._first_basis = self._first_basis or self.lp.warm_start()
        self.progress.raise_bound(outcome.bound + constant)
        self.progress.offer(outcome.x)
        return None if self.progress.closed else outcome.x

    def apex(self) -> Floats | None:
        """A vertex with a negative gain, at which `lp` is left. None if the search has ended.

        It is the LP optimum, or under a concave cost a local minimum (Tuy 1964).
        """
        x = self.lowest_point()
        if x is None:
            return None
        if self.problem.has_savings:
            x = self._descend(x)
        return x if self.is_apex(x) else None

    def is_apex(self, x: Floats) -> bool:
        """Offer `x`. True if the search goes on, and then the gain at `x` is negative."""
        self.progress.offer(x)
        if self.progress.closed:
            return False
        image = np.append(x[self.problem.reverse.columns], x @ linear_part(self.problem))
        if not self.gain(image) < 0:
            raise HandOver("rounding errors blur its first vertex")
        self._apex = x
        return True

    def _descend(self, x: Floats) -> Floats:
        last, space = math.inf, self.space
        while (
            value := self.problem.evaluate(x, self.problem.reverse.values(x))[0]
        ) < last - LP_TOLERANCE:
            last = float(value)
            self.lp.set_cost(-space.pull_back(self.gain.gradient(space.image(x))))
            outcome = self.lp.solve(primal=True)
            if not isinstance(outcome, Optimal):
                raise HandOver("the cost may be unbounded")
            x = outcome.x
            self.progress.offer(x)
        return x
