"""HiGHS's MIP solver on a piecewise-linear relaxation, refined until the gap closes.

A convex term lies below its interpolant, so with interpolants in place of the terms the MILP is a
relaxation. Each solution adds breakpoints where it was wrong. A plain MILP needs one round.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Floats, Rows
from ...functions.secants import secants
from ...lp.mip import MixedProgram, solve_mixed
from ...lp.outcomes import Excluded, Optimal
from ...lp.ranges import by_optimising
from ...problem import Problem
from ...search.local import LocalSearch
from ...search.progress import HandOver, Progress
from ...search.relaxation import Relaxation
from ..route import Feature, Obstacle, Route, no_followers

#: A new breakpoint lies at least this share of the range, and this far, from the others.
_NEAREST_SHARE, _NEAREST = 1e-6, 1e-8


def solve(problem: Problem, progress: Progress) -> None:
    # The problem's box, and the one found here, may have lost the points that cost more.
    first_cutoff = progress.cutoff
    relaxation = Relaxation(problem, progress.meter)
    local, terms = LocalSearch(relaxation, progress), problem.reverse
    relaxation.impose(secants(terms, problem.lower, problem.upper))
    root = relaxation.solve(problem.lower, problem.upper)
    box = (
        by_optimising(relaxation.below(progress.cutoff), terms.columns, [])
        if terms.count
        else (problem.lower, problem.upper)
    )
    if isinstance(root, Excluded) or box is None:
        progress.raise_bound(math.inf)
        return
    if not isinstance(root, Optimal) or not np.isfinite(secants(terms, *box).intercepts).all():
        raise HandOver("the relaxation is unbounded")
    progress.raise_bound(root.bound)
    breakpoints = {
        int(column): np.unique([box[0][column], box[1][column]]) for column in terms.columns
    }
    settings, unit = progress.settings, abs(problem.objective_unit)
    while not progress.closed:
        progress.count_nodes()
        resolution = _smallest_gap(progress)
        outcome = solve_mixed(
            _interpolated(problem, box, breakpoints),
            progress.meter,
            rel_gap=0.5 * settings.rel_gap,
            abs_gap=0.5 * settings.abs_gap / unit,
            node_limit=None if settings.node_limit is None else int(progress.nodes_left) + 1,
            resolution=resolution,
        )
        progress.nodes += int(min(outcome.nodes - 1, progress.nodes_left))
        points = [point[: problem.width] for point in outcome.points]
        for point in reversed(points):
            progress.offer(point)
        progress.prove(min(outcome.bound, first_cutoff))
        if points and not progress.closed:
            local.descend(points[-1])
        finer = _smallest_gap(progress) < resolution / 2
        if not (progress.closed or _refine(breakpoints, points[-3:]) or finer):
            progress.count_nodes()  # if a limit stopped HiGHS, this reports it
            raise HandOver("HiGHS's tolerances leave the gap open")


def _smallest_gap(progress: Progress) -> float:
    """The gap that the optimum will allow: by the incumbent, or as a guess by the bound."""
    return progress.allowed_gap(progress.bound if progress.point is None else progress.value)


def _refine(breakpoints: dict[int, Floats], points: list[Floats]) -> bool:
    refined = False
    for point in points:
        for column, known in breakpoints.items():
            if (
                np.abs(known - point[column]).min()
                > _NEAREST_SHARE * (known[-1] - known[0]) + _NEAREST
            ):
                breakpoints[column], refined = np.sort(np.append(known, point[column])), True
    return refined


def _interpolated(
    problem: Problem, box: tuple[Floats, Floats], breakpoints: dict[int, Floats]
) -> MixedProgram:
    """The incremental model: a share of each segment, and binaries that fill them in order."""
    terms, count = problem.reverse, len(problem.reverse_rows)
    gains: list[dict[int, float]] = [{} for _ in range(count + 1)]
    for row, column, value in zip(
        problem.reverse_rows.row,
        problem.reverse_rows.column,
        problem.reverse_rows.value,
        strict=True,
    ):
        gains[row][column] = value
    base = terms.by_owner(terms.values(box[0]), count + 1)
    rows, lower, upper, integer = [], [], [], list(problem.integer)
    for column, known in breakpoints.items():
        first, segments = len(integer), len(known) - 1
        integer += [False] * segments + [True] * max(segments - 1, 0)
        points = np.tile(box[0], (len(known), 1))
        points[:, column] = known
        rises = np.diff(terms.by_owner(terms.values(points), count + 1), axis=0)
        for segment, owner in zip(*rises.nonzero(), strict=True):
            gains[owner][first + segment] = rises[segment, owner]
        rows.append(
            {column: 1.0, **{first + i: -length for i, length in enumerate(np.diff(known))}}
        )
        lower.append(known[0])
        upper.append(known[0])
        for i in range(segments - 1):
            rows += [
                {first + i: 1.0, first + segments + i: -1.0},
                {first + segments + i: 1.0, first + i + 1: -1.0},
            ]
            lower += [0.0, 0.0]
            upper += [math.inf, math.inf]
    extra = len(integer) - problem.width
    cost = np.append(problem.cost, np.zeros(extra))
    for column, gain in gains[-1].items():
        cost[column] -= gain
    all_rows = problem.rows.stacked(Rows.from_dicts(rows, lower, upper)).stacked(
        Rows.from_dicts(gains[:-1], problem.reverse_rows.lower - base[:-1], np.full(count, np.inf))
    )
    return MixedProgram(
        cost,
        problem.offset - base[-1],
        all_rows,
        np.append(box[0], np.zeros(extra)),
        np.append(box[1], np.ones(extra)),
        np.array(integer),
    )


def _obstacle(problem: Problem) -> Obstacle | None:
    if problem.convex.count:
        return Obstacle(Feature.CONVEX, "it cannot take a convex constraint or a convex cost")
    if not problem.reverse.separable:
        return Obstacle(Feature.REVERSE, "it takes only terms of one form each")
    return no_followers(problem)


ROUTE = Route("milp", "milp", solve, _obstacle)
