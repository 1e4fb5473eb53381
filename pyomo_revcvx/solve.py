"""Run a plan of methods on a `Problem`, and say what was proved."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from .arrays import Floats
from .lp.outcomes import LPFailure
from .meter import Meter, OutOfTime
from .methods.choice import Plan
from .problem import Problem, Result, Settings, Status
from .search.diagnosis import diagnose
from .search.local import LocalSearch
from .search.progress import HandOver, NodeLimitReached, Observer, Progress, ProvedUnbounded
from .search.relaxation import Relaxation
from .search.responses import Followers

_STOPS = {
    OutOfTime: Status.TIME_LIMIT,
    NodeLimitReached: Status.NODE_LIMIT,
    KeyboardInterrupt: Status.INTERRUPTED,
}


def solve(
    problem: Problem,
    plan: Plan,
    settings: Settings,
    meter: Meter,
    start: Floats | None = None,
    observer: Observer | None = None,
) -> Result:
    progress = Progress(problem, settings, meter, observer)
    methods: list[str] = []
    status, verified = Status.UNPROVEN, not problem.followers
    try:
        if start is not None:
            _seed(progress, start)
        _run(plan, progress, methods)
        if not (verified or _followers_content(problem, progress.point, meter)):
            return Result(status, None, math.inf, progress.bound, tuple(methods), progress.nodes)
        verified = True
    except ProvedUnbounded:
        return Result(Status.UNBOUNDED, None, -math.inf, -math.inf, tuple(methods), progress.nodes)
    except (OutOfTime, NodeLimitReached, KeyboardInterrupt) as stop:
        status = _STOPS[type(stop)]
    point, value = progress.point, progress.value
    if progress.closed and verified:
        status = Status.INFEASIBLE if point is None else Status.OPTIMAL
    bound = min(progress.bound, value)
    history = [*progress.history, (meter.elapsed, value, bound)]
    result = Result(status, point, value, bound, tuple(methods), progress.nodes, history)
    if status is Status.INFEASIBLE:
        with contextlib.suppress(OutOfTime, LPFailure, KeyboardInterrupt):
            rows_conflict, nearest = diagnose(progress)
            result = replace(result, rows_conflict=rows_conflict, nearest=nearest)
    return result


def _run(plan: Plan, progress: Progress, methods: list[str]) -> None:
    remaining = progress.problem
    for step in plan.steps:
        if step.name not in methods[-1:]:
            methods.append(step.name)
        progress.unresolved = math.inf  # each method starts afresh on what remains
        try:
            step.run(remaining, progress)
        except HandOver as hand_over:
            remaining = hand_over.problem or remaining
            if progress.observer:
                progress.observer.write(f"Handing over from {step.name}: {hand_over}.")
        except LPFailure:
            continue
        if progress.closed:
            return


def _seed(progress: Progress, start: Floats) -> None:
    """Take the user's point if it is feasible, and look for a better one near it."""
    problem = progress.problem
    if not problem.followers:
        progress.offer(start)
        LocalSearch(Relaxation(problem, progress.meter), progress).descend(start)
    elif _followers_content(problem, problem.settle(start), progress.meter):
        progress.offer(start)


def _followers_content(problem: Problem, point: Floats | None, meter: Meter) -> bool:
    """Solve the followers afresh at `point`."""
    if point is None:
        return True
    followers = Followers(problem, meter)
    responses = followers.respond(point[None])
    return bool(responses.solved[0] and responses.regrets.sum() <= 1e-6 * followers.size(point))
