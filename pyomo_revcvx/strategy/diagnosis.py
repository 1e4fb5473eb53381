"""Why a problem is infeasible."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..functions.secants import secants
from ..lp.highs import irreducible_part, solve_work
from ..lp.outcomes import Excluded, LPFailure
from ..lp.program import LinearProgram
from ..numerics.arrays import Floats, Indices, Rows
from ..problem import Problem
from ..runtime.meter import Meter
from ..search.points.local import LocalSearch
from ..search.progress import Progress
from ..search.relaxation import Relaxation
from ..search.supporting import curved_rows, roomiest_points

#: In the meter's units. After the first amount the nearest miss so far will do. No climb starts
#: if a single LP would take the second.
_MOST_WORK, _DEAREST_LP = 2e5, 3e6
_STARTS = 6


class LinearConflict(NamedTuple):
    rows: Indices
    #: Those whose bounds take part.
    columns: Indices
    is_minimal: bool


def linear_conflict(
    rows: Rows, lower: Floats, upper: Floats, meter: Meter
) -> LinearConflict | None:
    """Rows and bounds that are proved to conflict, if there are any.

    HiGHS's search takes an LP for each row, so it is given only those that the first proof uses.
    """
    if (ray := _proof(rows, lower, upper, meter)) is None:
        return None
    used = np.flatnonzero(ray) if ray.any() else np.arange(len(rows))
    rows = rows.select(np.isin(np.arange(len(rows)), used))
    columns, renumbered = np.unique(rows.column, return_inverse=True)
    rows, lower, upper = replace(rows, column=renumbered), lower[columns], upper[columns]
    if part := irreducible_part(rows, lower, upper, meter):
        kept, bounded = np.isin(np.arange(len(rows)), part[0]), np.isin(columns, columns[part[1]])
        box = np.where(bounded, lower, -np.inf), np.where(bounded, upper, np.inf)
        if kept.any() and _proof(rows.select(kept), *box, meter) is not None:
            return LinearConflict(used[kept], columns[bounded], True)
    return LinearConflict(used, columns, False)


def _proof(rows: Rows, lower: Floats, upper: Floats, meter: Meter) -> Floats | None:
    """Multipliers of the rows, if they are proved to conflict. All are 0 if HiGHS keeps none."""
    try:
        lp = LinearProgram(np.zeros(len(lower)), rows, lower, upper, meter)
        return lp.dual_ray() if isinstance(lp.solve(), Excluded) else None
    except LPFailure:
        return None


def diagnose(progress: Progress) -> tuple[bool, Floats | None]:
    """Whether the linear rows conflict by themselves; if not, the nearest miss that turns up."""
    problem, meter = progress.problem, progress.meter
    linear = problem.rows.select(~curved_rows(problem))
    start = LinearProgram(
        problem.cost, linear, problem.lower, problem.upper, meter
    ).feasible_point()
    if start is None:
        return True, None
    candidates = [start]
    if problem.convex.count:
        candidates += [point for point, _ in roomiest_points(problem, meter)]
    if len(problem.reverse_rows) and solve_work(linear, problem.width, len(linear)) < _DEAREST_LP:
        candidates += _climbs(progress)
    return False, min(candidates, key=lambda x: _miss(problem, x))


def _climbs(progress: Progress) -> list[Floats]:
    """Climb the reverse convex constraints from the secants' best point, and from a few others."""
    problem = progress.problem
    relaxation = Relaxation(problem, progress.meter)
    local, box = LocalSearch(relaxation, progress), (problem.lower, problem.upper)
    random, points, enough = np.random.default_rng(0), [], progress.meter.work + _MOST_WORK
    for attempt in range(_STARTS):
        planes = secants(problem.reverse, *box)
        if attempt:
            planes = planes._replace(slopes=random.normal(size=len(planes.slopes)))
        relaxation.impose(planes)
        x = relaxation.approach(np.ones(len(problem.reverse_rows), bool), *box)
        for _ in range(20):
            if x is None:
                break
            points.append(x)
            if progress.meter.work > enough:
                return points
            x = local.step_towards_feasible(x, *box)
    return points


def _miss(problem: Problem, x: Floats) -> float:
    x = problem.settle(x, round_integers=False)
    shortfall = problem.evaluate(x, problem.reverse.values(x))[1]
    worst = np.concatenate([shortfall, problem.rows.violation(x) / problem.row_size]).max(
        initial=0.0
    )
    return float(worst) if worst == worst else math.inf
