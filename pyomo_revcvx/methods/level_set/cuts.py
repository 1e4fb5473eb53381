"""Concavity cuts (Tuy 1964), deepened as Moshirvaziri and Amouzegar propose.

At a vertex with a negative gain, follow each edge to where the gain reaches zero. The gain is
convex, so no better point lies short of the hyperplane through those points: cut there, and go on
from the next vertex. Cuts alone need not converge, so branching takes over when they stall.
"""

from __future__ import annotations

import math

import numpy as np

from ...lp.batch import Changes, solve_batch
from ...lp.outcomes import Optimal, Unbounded
from ...lp.tableau import Tableau, tableau
from ...numerics.arrays import NO_ROWS, Floats, Rows
from ...numerics.tolerances import LP_TOLERANCE, TINY, VISIBLE
from ...problem import Problem
from ...search.progress import HandOver, Progress
from ..route import Route
from .level_set import LevelSet
from .scope import dense_tableau

_MOST_ROUNDS = 100
#: The cuts have stalled when this many rounds close less than a twentieth of the gap.
_PATIENCE = 5
_POLAR_ROUNDS = 4
#: A shorter step to the gain's zero gives a cut that the LP would not feel.
_SHORTEST_STEP = 1e-8
#: A concave cost goes on falling along an edge, so the edge is tried this many steps out.
_OVERSHOOT = 1e3
#: An edge with less than this share in the polar ray would give a sliver of a piece.
_SLIVER = 1e-4
#: The polar point is found once no more than this share of the way to it has a gain.
_POLAR_ACCURACY = 1e-6


def solve(problem: Problem, progress: Progress, deepen: bool = True) -> None:
    level = LevelSet(problem, progress)
    level.tighten_box(by_lp=True)
    first_cut = len(level.lp.rows)
    bounds: list[float] = []
    while level.apex() is not None:
        progress.count_nodes()
        bounds.append(progress.bound)
        table = tableau(level.lp)
        cut = (
            _cut(level, table, deepen) if table.pointed and not _stalled(bounds, progress) else None
        )
        if progress.closed:
            return
        if cut is None:
            cuts = level.lp.rows.select(np.arange(len(level.lp.rows)) >= first_cut)
            raise HandOver("its cuts have stalled", problem.with_rows(cuts))
        level.lp.add_rows(cut)


def _stalled(bounds: list[float], progress: Progress) -> bool:
    if len(bounds) <= _PATIENCE:
        return False
    earlier = bounds[-1 - _PATIENCE]
    gap = min(progress.cutoff - earlier, 1 + abs(earlier))
    return len(bounds) > _MOST_ROUNDS or not bounds[-1] - earlier > gap / 20


def _cut(level: LevelSet, table: Tableau, deepen: bool) -> Rows | None:
    """The cut at the tableau's vertex, or None if it is of no use or the search has ended."""
    problem, progress = level.problem, level.progress
    apex, directions = table.point[: problem.width], table.directions[:, : problem.width]
    if not level.is_apex(apex):
        return None
    image, rays = level.space.image(apex), level.space.image(directions)
    level.search_from(apex)
    steps = level.gain.steps(image, rays) if len(rays) else np.zeros(0)
    # An edge that reaches zero before it ends holds a better point.
    lengths = table.ratios.min(axis=1)
    for edge in np.flatnonzero(steps < lengths):
        step = min(lengths[edge], _OVERSHOOT * steps[edge]) if problem.has_savings else steps[edge]
        progress.offer(apex + min(lengths[edge], step * (1 + VISIBLE)) * directions[edge])
    if problem.has_savings and (steps < lengths).any():
        steps = level.gain.steps(image, rays)
    if steps.min(initial=math.inf) < _SHORTEST_STEP:
        return None
    weights = 1 / steps
    depth = _depth(level, table, weights) if deepen and weights.any() else 1.0
    if depth == math.inf or not weights.any():
        progress.raise_bound(math.inf)
        return None
    normal = weights @ table.coordinates
    size = np.abs(normal).max()
    return Rows.from_dense(
        normal[None] / size, (depth * (1 - LP_TOLERANCE) + normal @ apex) / size, math.inf
    )


def _depth(level: LevelSet, table: Tableau, weights: Floats) -> float:
    """How far the Tuy cut `weights @ s >= 1` may move.

    The ray to the polar point splits the cone into pieces, each with a Tuy cut of its own that
    its better points satisfy. So all of them reach the least value of `weights @ s` over the
    pieces' cuts. (The paper takes each piece's cost minimiser, which can remove feasible points.)
    """
    problem, space = level.problem, level.space
    apex, normal = table.point[: problem.width], weights @ table.coordinates
    polar = _polar_point(level, apex, normal if problem.has_savings else problem.cost)
    along = table.coordinates @ (polar - apex)
    along[along < _SLIVER * along.max()] = 0.0
    pieces = np.flatnonzero(along > 0)
    if len(pieces) < 2:
        return 1.0
    ray = space.image(along @ table.directions[:, : problem.width])
    step = level.gain.steps(space.image(apex), ray[None])[0]
    if step < _SHORTEST_STEP:
        return 1.0
    # Each piece's cut keeps the other edge points, and passes through the polar ray's.
    piece_weights = np.tile(weights, (len(pieces), 1))
    piece_weights[np.arange(len(pieces)), pieces] += (1 / step - weights @ along) / along[pieces]
    normals = piece_weights @ table.coordinates
    sizes = np.abs(normals).max(axis=1, keepdims=True).clip(LP_TOLERANCE)
    sides = (1 - LP_TOLERANCE + normals @ apex)[:, None] / sizes

    lp = level.lp.with_rows(Rows.from_dense(np.ones((1, problem.width)), -math.inf, math.inf))
    level.cap_cost(lp)
    lp.set_cost(normal)
    entries = np.arange(len(lp.rows.value))[-problem.width :]
    changes = Changes(
        entries=entries,
        values=normals / sizes,
        first_row=len(lp.rows) - 1,
        row_lower=sides,
        row_upper=np.full(sides.shape, np.inf),
    )
    lower, upper = np.tile(lp.lower, (len(pieces), 1)), np.tile(lp.upper, (len(pieces), 1))
    solutions = solve_batch(lp, lower, upper, changes)
    for x in solutions.x[solutions.optimal]:
        level.progress.offer(x)
    return max(1.0, float(solutions.bound.min() - normal @ apex))


def _polar_point(level: LevelSet, apex: Floats, direction: Floats) -> Floats:
    """Roughly the furthest point along `direction` with no gain: the paper's problem (CP).

    A few supporting hyperplanes are enough, since any point of the polyhedron gives a valid split.
    """
    lp = level.lp.with_rows(NO_ROWS)
    lp.set_cost(-direction)
    space, point = level.space, apex
    for _ in range(_POLAR_ROUNDS):
        outcome = lp.solve()
        if not isinstance(outcome, Optimal):
            return point + outcome.ray if isinstance(outcome, Unbounded) else point
        point = outcome.x
        step = level.gain.steps(space.image(apex), space.image(point - apex)[None])[0]
        if step >= 1 - _POLAR_ACCURACY:
            break
        boundary = apex + step * (point - apex)
        normal = space.pull_back(level.gain.gradient(space.image(boundary)))
        normal /= max(np.abs(normal).max(), TINY)
        lp.add_rows(Rows.from_dense(normal[None], -math.inf, normal @ boundary))
    return point


ROUTE = Route("cuts", "cuts", solve, dense_tableau)
