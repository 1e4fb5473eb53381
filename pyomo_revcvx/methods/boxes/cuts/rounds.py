"""Rounds of cuts on the root's LP, for any source of cuts."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from ....functions.secants import secants
from ....lp.outcomes import LPFailure, Optimal
from ....numerics.arrays import NO_ROWS, Floats, Rows
from ....numerics.tolerances import VISIBLE
from ....problem import Problem
from ....search.points.diving import dive
from ....search.points.local import LocalSearch
from ....search.progress import Progress
from ....search.relaxation import Relaxation
from ....search.supporting import cut_rows

#: A cut goes once it has had no price for so many rounds.
_IDLE_ROUNDS = 3
#: A poor incumbent overstates the gap, so it counts as at most this share of the cuts' gain.
_LEFT_OF_GAIN = 0.1

#: Takes the LP's solution and an average of those so far. Returns cuts that the solution breaks.
Separator = Callable[[Optimal, Floats], Rows]


def cuts_in_use(problem: Problem, progress: Progress, separate: Separator) -> Rows | None:
    """Cut until three rounds close less than a tenth of the gap. None if all of them did."""
    relaxation = Relaxation(problem, progress.meter)
    relaxation.impose(secants(problem.reverse, problem.lower, problem.upper))
    local = LocalSearch(Relaxation(progress.problem, progress.meter), progress)
    lp, first_cut = relaxation.lp, len(relaxation.lp.rows)
    bounds: list[float] = []
    idle, centre = np.zeros(0, int), None
    while isinstance(solution := lp.solve(), Optimal):
        bounds.append(solution.bound + relaxation.constant)
        progress.raise_bound(bounds[-1])
        progress.offer(solution.x)
        if len(bounds) % 4 == 0:  # the gap must be known, to judge when to stop
            local.descend(solution.x)
        idle = np.where(solution.duals[first_cut:] == 0, idle + 1, 0)
        gap = min(progress.cutoff - bounds[-1], 1 + abs(bounds[-1]))
        gap = min(gap, _LEFT_OF_GAIN * (bounds[-1] - bounds[0]))
        if progress.closed or (len(bounds) > 3 and not bounds[-1] - bounds[-4] > gap / 10):
            break
        # Cuts at an average of the solutions are deeper than those at an extreme one.
        centre = solution.x if centre is None else (centre + solution.x) / 2
        if not len(cuts := separate(solution, centre)):
            break
        cuts = cuts.stacked(_tangents(problem, solution.x))
        keep = (idle < _IDLE_ROUNDS) | (lp.rows.violation(solution.x)[first_cut:] > -VISIBLE)
        lp.keep_rows(np.append(np.ones(first_cut, bool), keep))
        lp.add_rows(cuts)
        idle = np.append(idle[keep], np.zeros(len(cuts), int))
    if len(bounds) < 2 or bounds[-1] - bounds[0] < (progress.cutoff - bounds[0]) / 10 < np.inf:
        return None
    in_use = lp.rows.select(np.append(np.zeros(first_cut, bool), idle < _IDLE_ROUNDS))
    # The cuts leave few integers fractional. A dive's own tangents could not join these rows.
    if problem.integer.any() and not (problem.convex.count or progress.closed):
        with contextlib.suppress(LPFailure):
            dive(relaxation, local, progress, problem.lower, problem.upper)
    return in_use


def _tangents(problem: Problem, x: Floats) -> Rows:
    terms = problem.convex
    if not terms.count:
        return NO_ROWS
    return cut_rows(problem, terms.tangents(x), terms.values(x) > x[terms.owner] + VISIBLE)[0]
