"""Conical branch and bound (Muu 1985), with Tuy's (1964) splitting through the LP's solution.

Cones start at a vertex with a negative gain. Each edge of a cone is followed to where the gain
reaches zero. The gain is convex, so it is negative in the simplex that these points cut from the
cone, and every better point of the cone lies beyond the hyperplane through them: the Tuy cut.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...lp.outcomes import Excluded, Optimal
from ...lp.program import LinearProgram, WarmStart
from ...lp.tableau import MOST_TABLEAU_ENTRIES, tableau
from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import LP_TOLERANCE, VISIBLE
from ...problem import Problem
from ...search.progress import HandOver, Progress
from ...search.tree import branch_and_bound
from ..route import Route
from .level_set import LevelSet
from .scope import low_rank

HIGHEST_RANK = 500
#: Splitting through the LP's solution alone need not converge, so some levels bisect.
_BISECT_EVERY = 6
#: Cuts that the domain's edge keeps shallow converge slowly, so only so many are tried.
_MOST_WALLED = 400
#: Steps to the gain's zero serve as the edges' units, if they lie between these.
_SMALLEST_UNIT, _LARGEST_UNIT = 1e-3, 1e4
#: A point no further than this beyond a cut is on it.
_ON_THE_CUT = 1e-10


@dataclass(slots=True)
class Cone:
    bound: float
    #: One edge to a row, in the frame's coordinates.
    edges: Floats
    depth: int = 0
    start: WarmStart | None = None


@dataclass(frozen=True)
class Frame:
    """The gain depends on `coordinates @ (x - apex)`, and the `cones` cover their values."""

    coordinates: Floats
    #: How the image moves with each coordinate; likewise the cost, if the coordinates fix it.
    image_rates: Floats
    cost_rates: Floats | None
    cones: list[Floats]


def solve(problem: Problem, progress: Progress) -> None:
    level = LevelSet(problem, progress)
    level.tighten_box(by_lp=True)
    apex = level.apex()
    if apex is None:
        return
    frame = _edge_frame(level, apex) or _form_frame(level, apex)
    level.search_from(apex)
    search = _ConeSearch(level, apex, frame)
    roots = [Cone(progress.bound, edges) for edges in frame.cones]
    node_bytes = 600 + 8 * len(frame.coordinates) ** 2 + problem.width
    branch_and_bound(progress, roots, search.expand_each, node_bytes, dive=False)


def _edge_frame(level: LevelSet, apex: Floats) -> Frame | None:
    """Muu's cone, from the tableau's edges, unless the forms need fewer dimensions."""
    problem, rows = level.problem, level.lp.rows
    edge_count = (problem.lower < problem.upper).sum() - (rows.lower == rows.upper).sum()
    if edge_count > level.space.rank or problem.width * len(rows) > MOST_TABLEAU_ENTRIES:
        return None
    table = tableau(level.lp)
    directions = table.directions[:, : problem.width]
    if not (
        table.pointed
        and len(directions)
        and np.allclose(table.point[: problem.width], apex, 0, LP_TOLERANCE)
    ):
        return None
    rates = level.space.image(directions)
    steps = level.gain.steps(level.space.image(apex), rates)
    if steps.min() < VISIBLE:  # a degenerate edge leaves the gain's domain at once
        return None
    unit = _units(steps)
    cost_rates = None if problem.has_savings else (directions @ problem.cost).clip(0) * unit[:, 0]
    return Frame(table.coordinates / unit, rates * unit, cost_rates, [np.eye(len(unit))])


def _form_frame(level: LevelSet, apex: Floats) -> Frame:
    """Cones all around the apex's image, but only inward along a form that is at a bound."""
    problem, space = level.problem, level.space
    if not space.rank:
        raise HandOver("its forms are all fixed")
    image = space.image(apex)
    at_lower, at_upper = (
        np.append(np.abs(apex - ends)[space.columns] < VISIBLE, False)[space.independent]
        for ends in (problem.lower, problem.upper)
    )
    sign = np.where(at_upper & ~at_lower, -1.0, 1.0)[:, None]
    steps = np.maximum(
        level.gain.steps(image, sign * space.spread), level.gain.steps(image, -sign * space.spread)
    )
    unit = sign * _units(steps.clip(_SMALLEST_UNIT))
    two_sided = ~(at_lower | at_upper)
    cones = [np.eye(space.rank)]
    for axis in np.flatnonzero(two_sided):
        cones.append(np.eye(space.rank))
        cones[-1][axis] = -1.0 * two_sided
    return Frame(space.coordinates() / unit, space.spread * unit, None, cones)


def _units(steps: Floats) -> Floats:
    return np.where(steps < _LARGEST_UNIT, steps, 1.0)[:, None]


class _ConeSearch:
    """The LP has a weight for each of the cone's edges, and rows that tie `x` to their sum."""

    def __init__(self, level: LevelSet, apex: Floats, frame: Frame) -> None:
        self.level, self.frame, self.progress = level, frame, level.progress
        problem, size = level.problem, len(frame.coordinates)
        self.apex_image = level.space.image(apex)
        self.apex_bound = self.progress.bound
        self.width, self.walled = problem.width, 0
        origin = frame.coordinates @ apex
        ties = Rows.from_dense(
            np.hstack([frame.coordinates, -np.ones((size, size))]), origin, origin
        )
        cut = Rows.from_dense(
            np.append(np.zeros(self.width), np.ones(size))[None], -math.inf, math.inf
        )
        rows = level.lp.rows.stacked(ties).stacked(cut)
        self.weight_entries = np.flatnonzero(rows.column >= self.width)
        self.cost = np.append(problem.cost, np.zeros(size))
        box = (
            np.append(problem.lower, np.zeros(size)),
            np.append(problem.upper, np.full(size, np.inf)),
        )
        self.lp = LinearProgram(self.cost, rows, *box, self.progress.meter)

    def expand_each(self, cones: list[Cone]) -> list[list[Cone]]:
        return [self.expand(cone) for cone in cones]

    def expand(self, cone: Cone) -> list[Cone]:
        weights = self.bound(cone)
        return (
            []
            if weights is None or cone.bound >= self.progress.cutoff
            else self.split(cone, weights)
        )

    def bound(self, cone: Cone) -> Floats | None:
        """Raise the cone's bound. Return the edge weights of its point furthest beyond the cut,
        or None if the cone can be deleted."""
        level, lp, frame = self.level, self.lp, self.frame
        rays = cone.edges @ frame.image_rates
        reach = level.gain.reach(self.apex_image, rays)
        steps = level.gain.steps_within(self.apex_image, rays, reach)
        if np.isinf(steps).all():
            return None
        self.walled += bool((np.isfinite(steps) & (steps >= reach)).any())
        if steps.min() < LP_TOLERANCE or self.walled > _MOST_WALLED:
            raise HandOver("its cones stop at the edge of the function's domain")
        if frame.cost_rates is not None:
            # Muu's (2.3): the cost rises along every edge, so it is least at an edge point.
            rises = (cone.edges @ frame.cost_rates * steps)[np.isfinite(steps)]
            cone.bound = max(cone.bound, self.apex_bound + rises.min())
            if cone.bound >= self.progress.cutoff:  # deletion rule (i)
                return None

        lp.set_entries(self.weight_entries, np.append(-cone.edges.T, 1 / steps))
        self.require_cut(False)
        level.cap_cost(lp)
        lp.set_cost(np.append(np.zeros(self.width), -1 / steps))
        lp.resume(cone.start)
        furthest = lp.solve()
        if furthest.bound >= -1 - _ON_THE_CUT:  # deletion rule (ii): nothing lies beyond the cut
            return None
        if not isinstance(furthest, Optimal):
            raise HandOver("a cone is unbounded")
        cone.start = lp.warm_start()
        self.consider(furthest.x)
        if level.problem.has_savings:
            cone.bound = max(cone.bound, self.simplex_bound(rays, -furthest.bound * steps, reach))
        else:
            # Muu's (2.5): the least cost in the polyhedron, in the cone, and beyond the cut.
            self.require_cut(True)
            lp.set_cost(self.cost)
            cheapest = lp.solve(primal=True)
            cone.bound = max(cone.bound, cheapest.bound + level.problem.offset)
            if isinstance(cheapest, Excluded):
                return None
        return furthest.x[self.width :].clip(0)

    def require_cut(self, required: bool) -> None:
        sides = np.array([[1.0 if required else -math.inf], [math.inf]])
        self.lp.set_row_bounds(len(self.lp.rows) - 1, *sides)

    def consider(self, solution: Floats) -> None:
        x = self.level.problem.settle(solution)
        if self.level.gain(self.level.space.image(x)) >= 0:
            self.level.improve(x)

    def simplex_bound(self, rays: Floats, steps: Floats, reach: Floats) -> float:
        """A concave cost is least at a vertex of the simplex that holds the cone's points."""
        level, finite = self.level, np.isfinite(steps)
        rays, steps = rays[finite], steps[finite]
        if not len(steps) or (steps > reach[finite]).any():
            return -math.inf
        gains = level.gain.extended(self.apex_image + steps[:, None] * rays)
        return self.progress.cutoff - max(0.0, float(gains.max()))

    def split(self, cone: Cone, weights: Floats) -> list[Cone]:
        """Put a ray of the cone in place of each edge that it uses; the new cones cover the old."""
        weights = np.where(weights > VISIBLE * weights.max(), weights, 0.0)
        if (
            cone.depth % _BISECT_EVERY == _BISECT_EVERY - 1
            or not weights.max() < 0.999 * weights.sum()
        ):
            lengths = np.linalg.norm(cone.edges[:, None] - cone.edges, axis=2)
            if lengths.max() < VISIBLE:
                raise HandOver("rounding errors blur a cone")
            weights = np.zeros(len(weights))
            weights[list(np.unravel_index(lengths.argmax(), lengths.shape))] = 1.0
        ray, children = weights @ cone.edges / weights.sum(), []
        for replaced in np.flatnonzero(weights):
            edges = cone.edges.copy()
            edges[replaced] = ray
            children.append(Cone(cone.bound, edges, cone.depth + 1, cone.start))
        return children


ROUTE = Route("conical", "conical", solve, partial(low_rank, highest=HIGHEST_RANK))
