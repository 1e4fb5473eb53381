"""Why a problem is infeasible."""

from __future__ import annotations

import math

import numpy as np

from ..functions.secants import secants
from ..lp.highs import solve_work
from ..lp.program import LinearProgram
from ..numerics.arrays import Floats
from ..problem import Problem
from ..search.points.local import LocalSearch
from ..search.progress import Progress
from ..search.relaxation import Relaxation
from ..search.supporting import curved_rows, roomiest_points

#: In the meter's units. After the first amount the nearest miss so far will do. No climb starts
#: if a single LP would take the second.
_MOST_WORK, _DEAREST_LP = 2e5, 3e6
_STARTS = 6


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
