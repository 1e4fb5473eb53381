"""Supporting hyperplanes for convex constraints (Kaplan 1968).

Each convex term lies below a column of its own, and each cut is a tangent of one term. A convex
function lies above all its tangents, so the cuts hold everywhere and serve every node.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..functions.rays import last_inside
from ..functions.terms import Planes
from ..lp.outcomes import LPFailure, Optimal
from ..lp.program import LinearProgram
from ..numerics.arrays import NO_ROWS, Floats, Mask, Rows, max_by, sum_by
from ..numerics.tolerances import FAR, INFINITE, LP_TOLERANCE, NOISE, OUT_OF_RANGE, VISIBLE
from ..problem import Problem
from ..runtime.meter import Meter
from .idle import Idle

#: A cut is dropped once it has been slack for this many rounds.
_STALE_AFTER = 12
_LADDER = np.concatenate([2.0 ** np.arange(-40, 0), 1 - 2.0 ** np.arange(-2, -40, -1), [1.0]])[
    :, None
]
#: A point is far outside when a term is this much above its column.
_FAR_OUTSIDE = 1e3
#: A cut is scaled down until no slope is larger.
_LARGEST_SLOPE = 1e4
#: A form of variables that are on their bounds is at most this many times as large.
_BEYOND_BOUNDS = 1e3
#: A tangent from another point will do if it cuts off this share of a term's excess.
_DEEP_ENOUGH = 0.3


class SupportingHyperplanes:
    """Adds cuts to the end of `lp`, whose first columns are the problem's."""

    def __init__(self, problem: Problem, lp: LinearProgram) -> None:
        self._problem, self._terms, self._lp = problem, problem.convex, lp
        self._first_cut = len(lp.rows)
        self._idle = np.zeros(0, int)
        self._ray_step, self._rays_cut = 1.0, 0
        self._last_cut_off = np.zeros(0)
        #: The last feasible point found on a segment: the other side of Kaplan's two-sided bound.
        self.boundary: Floats | None = None
        if self._terms.count:
            margin = np.minimum(1.0, (problem.upper - problem.lower) / 2)
            # Further out a point is taken to be escaping, unless nominal bounds are what holds it.
            ends = np.abs([problem.lower, problem.upper])
            self._reach = max(OUT_OF_RANGE, _BEYOND_BOUNDS * ends[ends < np.inf].max(initial=0.0))
            self._centre = np.clip(0.0, problem.lower + margin, problem.upper - margin)
            self._add(self._terms.tangents(self._centre), np.ones(self._terms.count, bool))

    def cut(self, solution: Floats, only_faults: bool = True) -> bool:
        """Cut off the LP's solution, and say whether there was anything to cut."""
        terms, x = self._terms, solution[: self._problem.width]
        if not terms.count:
            return False
        excess, wanted = terms.values(x) - x[terms.owner], np.ones(terms.count, bool)
        if only_faults:
            wanted = self._at_fault(x, self._lp.lower, self._lp.upper)
        if (wanted & (excess > LP_TOLERANCE)).any():
            self._drop_stale(solution[None])
        return self._cut_carefully(x, excess, wanted, use_interior=only_faults)

    def _cut_carefully(self, x: Floats, excess: Floats, wanted: Mask, use_interior: bool) -> bool:
        terms, levels = self._terms, x[self._terms.owner]
        noise = 2 * LP_TOLERANCE + NOISE * np.abs(levels)
        sizes = np.abs(levels) + max_by(terms.slot_term, np.abs(x[terms.slot_column]), terms.count)
        uncut = wanted & (excess > noise) & (sizes < self._reach)
        # The same point again means that the LP cannot see the cuts that were made for it.
        if not uncut.any() or np.array_equal(x, self._last_cut_off):
            return False
        self._last_cut_off, before = x.copy(), len(self._idle)
        for planes, share in self._candidates(x, excess, use_interior):
            depth = terms.heights(planes, x) - levels
            uncut &= ~self._add(planes, uncut & (depth > np.fmax(noise, share * excess)))
            if not uncut.any():
                break
        return len(self._idle) > before

    def cut_batch(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Cut off the solutions of a batch of boxes. Return the excesses that were cut, by term."""
        terms = self._terms
        levels = x.take(terms.owner, 1)
        excess = (terms.values(x) - levels) * self._at_fault(x, lower, upper)
        noise = 2 * LP_TOLERANCE + NOISE * np.abs(levels)
        uncut = np.where(excess > noise, excess, 0.0)
        if not uncut.any():
            return uncut
        self._drop_stale(x)
        done, each = np.zeros(uncut.shape), np.arange(terms.count)
        for _ in range(len(x)):
            worst = uncut.argmax(axis=0)
            tried = uncut[worst, each] > 0
            if not tried.any():
                break
            planes = terms.tangents(x, worst)
            added = self._add(planes, tried & (uncut[worst, each] < _FAR_OUTSIDE))
            depth = (terms.heights(planes, x) - levels) * added
            cut_off = (uncut > 0) & (depth > np.maximum(noise, _DEEP_ENOUGH * excess))
            done[cut_off], uncut[cut_off], uncut[worst, each] = excess[cut_off], 0.0, 0.0
        for index in np.flatnonzero(((excess > noise) & (done == 0)).any(axis=1)).tolist():
            if self._cut_carefully(x[index], excess[index], done[index] == 0, use_interior=False):
                done[index] = excess[index].clip(0.0, _FAR_OUTSIDE)
        return done

    def _at_fault(self, x: Floats, lower: Floats, upper: Floats) -> Mask:
        """The terms in the cost, and in rows that `x` misses with all the slack of its box."""
        problem, terms = self._problem, self._terms
        point = x.copy()
        problem.set_convex_columns(point)
        point[..., problem.switches.slack] = problem.switches.released(lower, upper)
        rows, mixed = problem.rows, problem.reverse_rows
        missed = ~(rows.violation(point) <= 0)
        missed[..., problem.implied_rows] = False
        faults = sum_by(rows.column, 1.0 * missed.take(rows.row, -1), problem.width) + (
            problem.cost != 0
        )
        if len(mixed):
            missed = ~(problem.evaluate(point, problem.reverse.values(point))[1] <= 0)
            faults += sum_by(mixed.column, 1.0 * missed.take(mixed.row, -1), problem.width)
        faults[..., problem.products.result] = 1.0
        if len(problem.implied_rows):  # the parts of a norm share its fault
            norms = faults.take(terms.slot_column, -1) * np.isin(terms.slot_column, terms.owner)
            return faults.take(terms.owner, -1) + sum_by(terms.slot_term, norms, terms.count) > 0
        return faults.take(terms.owner, -1) > 0

    def cut_ray(self, ray: Floats) -> bool:
        """Cut off an unbounded direction, if some term rises faster along it than its column."""
        terms = self._terms
        self._rays_cut += 1
        while (
            terms.count
            and self._ray_step < 10 * OUT_OF_RANGE
            and self._rays_cut < 300 + 20 * terms.count
        ):
            planes = terms.tangents(self._centre + self._ray_step * ray)
            if self._add(planes, self._outruns(planes, ray)).any():
                # Cuts from ever further out are needed to close a curved set.
                self._ray_step *= 1.25
                return True
            self._ray_step *= 8
        self._ray_step = 1.0
        return False

    def recedes(self, ray: Floats) -> bool:
        """Whether the convex constraints hold all along `ray`, judged by the slopes far out."""
        if not self._terms.count:
            return True
        planes = self._terms.tangents(self._centre + FAR * ray)
        return bool(np.isfinite(planes.intercepts).all() and not self._outruns(planes, ray).any())

    def _outruns(self, planes: Planes, ray: Floats) -> Mask:
        terms = self._terms
        rise = sum_by(terms.slot_term, planes.slopes * ray[terms.slot_column], terms.count)
        return rise - ray[terms.owner] > LP_TOLERANCE * np.abs(rise)

    def _candidates(
        self, x: Floats, excess: Floats, use_interior: bool
    ) -> Iterator[tuple[Planes, float]]:
        """Tangents to try in turn, each with the share of a term's excess that it must cut off."""
        terms = self._terms
        if use_interior and self._interior is not None:
            self.boundary = self._boundary_towards(x)
            yield terms.tangents(self.boundary), _DEEP_ENOUGH
        if excess.max() < _FAR_OUTSIDE:
            yield terms.tangents(x), _DEEP_ENOUGH
        # Far outside, the tangent at x is too steep for the LP. So for each term, go from a point
        # above its graph towards x, and take the tangent just after passing through the graph.
        start = self._centre.copy()
        start[terms.owner] = terms.values(start) + 1.0
        points = start + _LADDER * (x - start)
        yield (
            terms.tangents(points, (terms.values(points) > points[:, terms.owner]).argmax(axis=0)),
            0.0,
        )

    def _add(self, planes: Planes, wanted: Mask) -> Mask:
        """Add `plane <= column` for the wanted terms, and return those for which that was done."""
        cuts, added = cut_rows(self._problem, planes, wanted)
        if len(cuts):
            self._lp.add_rows(cuts)
            self._idle = np.append(self._idle, np.zeros(len(cuts), int))
        return added

    def binding(self, solution: Floats) -> Rows:
        """The cuts on which `solution` lies."""
        rows = self._lp.rows
        return rows.select(
            (np.arange(len(rows)) >= self._first_cut) & (rows.violation(solution) > -VISIBLE)
        )

    def _drop_stale(self, solutions: Floats) -> None:
        rows = self._lp.rows
        slack = -rows.violation(solutions)[:, self._first_cut :].max(axis=0) > VISIBLE
        self._idle = np.where(slack, self._idle + 1, 0)
        stale = self._idle > _STALE_AFTER
        if stale.sum() > 30 + 4 * self._terms.count:
            self._lp.keep_rows(np.concatenate([np.ones(self._first_cut, bool), ~stale]))
            self._idle = self._idle[~stale]

    @cached_property
    def _interior(self) -> Floats | None:
        """A point of the linear rows with room in every convex constraint, if one turns up."""
        problem, curved = self._problem, curved_rows(self._problem)
        for point, most_room in roomiest_points(problem, self._lp.meter) if curved.any() else ():
            if most_room < VISIBLE:
                break
            if -problem.rows.violation(point)[curved].max() > 0.3 * most_room:
                return point
        return None

    def _boundary_towards(self, x: Floats) -> Floats:
        """The last point that meets the convex constraints, from the interior point to `x`."""
        interior = self._interior
        assert interior is not None
        rows = self._problem.rows.select(curved_rows(self._problem))

        def worst_miss(steps: Floats) -> Floats:
            points = interior + steps * (x - interior)
            self._problem.set_convex_columns(points)
            return rows.violation(points).max(axis=1, keepdims=True)

        return interior + last_inside(worst_miss, np.ones(1), rounds=2)[0] * (x - interior)


def cut_rows(
    problem: Problem, planes: Planes, wanted: Mask, idle: Idle | None = None
) -> tuple[Rows, Mask]:
    """The rows `plane <= column` of the wanted terms, and which of them an LP could take.

    Where a binary pins a term's argument, the term is known there, so the plane may rise by the
    difference while that binary is at its value: a perspective cut (Frangioni and Gentile 2006).
    """
    terms = problem.convex
    largest = max_by(terms.slot_term, np.abs(planes.slopes), terms.count)
    factor = 1 / np.maximum(1.0, largest / _LARGEST_SLOPE)
    wanted = wanted & (np.abs(planes.intercepts) * factor < INFINITE / 100) & (factor > 0)
    if not wanted.any():
        return NO_ROWS, wanted
    cuts = terms.below_owners(planes)
    if idle is not None:
        at_rest = planes.slopes[idle.terms] * idle.argument + planes.intercepts[idle.terms]
        rise = np.nan_to_num(idle.height - at_rest).clip(0.0, _LARGEST_SLOPE)
        cuts = cuts.plus_entries(idle.terms, idle.binary, np.where(idle.value > 0, rise, -rise))
        cuts.upper[idle.terms] -= rise * (idle.value == 0)
    return cuts.scaled(factor, np.ones(problem.width)).select(wanted), wanted


def curved_rows(problem: Problem) -> Mask:
    """The rows that hold a convex term's column: the user's convex constraints."""
    holds_term = np.zeros(problem.width)
    holds_term[problem.convex.owner] = 1.0
    curved = problem.rows.magnitude(holds_term) > 0
    curved[problem.implied_rows] = False
    return curved


def roomiest_points(problem: Problem, meter: Meter) -> Iterator[tuple[Floats, float]]:
    """Maximise the least room in the convex constraints, by cuts at the LP's solutions.

    Yields each solution, with a bound on the room that any point can have.
    """
    curved = np.flatnonzero(curved_rows(problem))
    rows = problem.rows.with_entries(
        curved, np.full(len(curved), problem.width), -np.ones(len(curved))
    )
    box = np.append(problem.lower, -np.inf), np.append(problem.upper, 1.0)
    lp = LinearProgram(np.append(np.zeros(problem.width), -1.0), rows, *box, meter)
    cuts = SupportingHyperplanes(problem, lp)
    for _ in range(60):
        try:
            solution = lp.solve()
        except LPFailure:
            return
        if not isinstance(solution, Optimal):
            return
        yield problem.settle(solution.x, round_integers=False), solution.x[-1]
        if not cuts.cut(solution.x, only_faults=False):
            return
