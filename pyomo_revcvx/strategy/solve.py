"""Run a plan of methods on a `Problem`, and say what was proved."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

from ..lp.outcomes import LPFailure
from ..methods.bilevel.answers import all_content, content_box
from ..methods.route import Route
from ..numerics.arrays import Floats
from ..numerics.tolerances import GAP_SHARE, NEGLIGIBLE
from ..problem import Result, Status
from ..runtime.meter import OutOfTime
from ..search.points.local import LocalSearch
from ..search.points.repair import repairs
from ..search.progress import NodeLimitReached, Progress, ProvedUnbounded
from ..search.relaxation import Relaxation
from .diagnosis import diagnose
from .plan import Plan

#: Polishing may use half of what the search left of the gap.
_POLISH_SHARE = (1 + GAP_SHARE) / 2
STOPS: dict[type[BaseException], Status] = {
    OutOfTime: Status.TIME_LIMIT,
    NodeLimitReached: Status.NODE_LIMIT,
    KeyboardInterrupt: Status.INTERRUPTED,
}


def solve(
    progress: Progress,
    plan: Plan,
    start: Floats | None = None,
    final_check: Callable[[Floats], bool] = lambda point: True,
    openings: Iterable[Floats] = (),
    seeks_cause: bool = True,
) -> Result:
    """`final_check` judges a point in the user's terms. No gap is closed on one that it rejects.

    It is slow, so it sees every incumbent only once it has rejected one. Without a `start`, the
    `openings` are tried until one leads to a point.
    """
    problem, methods = progress.problem, list[str]()

    def confirm(point: Floats) -> bool:
        return all_content(problem, progress.meter, point) and final_check(point)

    try:
        if start is None:
            _open(progress, openings)
        _search(plan, progress, start, methods)
        if progress.point is not None and not confirm(progress.point):
            progress.note("Searching again: the final check rejects the best point.")
            progress.forget_incumbent()
            progress.confirm = confirm
            _search(plan, progress, start, methods)
        found = Status.INFEASIBLE if progress.point is None else Status.OPTIMAL
        status = found if progress.closed else Status.UNPROVEN
    except ProvedUnbounded:
        return Result(Status.UNBOUNDED, None, -math.inf, -math.inf, tuple(methods), progress.nodes)
    except (OutOfTime, NodeLimitReached, KeyboardInterrupt) as stop:
        status = STOPS[type(stop)]
        if progress.point is not None and not final_check(progress.point):
            progress.forget_incumbent()
        elif progress.closed and progress.point is not None and not problem.followers:
            status = Status.OPTIMAL
    value, bound = progress.value, min(progress.bound, progress.value)
    history = [*progress.history, (progress.meter.elapsed, value, bound)]
    result = Result(status, progress.point, value, bound, tuple(methods), progress.nodes, history)
    if status is Status.INFEASIBLE and seeks_cause:
        leaves = contextlib.suppress(OutOfTime, LPFailure, KeyboardInterrupt)
        with progress.containing("the search for a cause"), leaves:
            rows_conflict, nearest = diagnose(progress)
            result = replace(result, rows_conflict=rows_conflict, nearest=nearest)
    return result


def _search(plan: Plan, progress: Progress, start: Floats | None, methods: list[str]) -> None:
    if start is not None:
        with progress.containing("the warm start"):
            _seed(progress, start)
    _run(plan, progress, methods)
    with progress.containing("the repair of points"):
        _polish(progress)


def _run(plan: Plan, progress: Progress, methods: list[str]) -> None:
    def started(route: Route) -> None:
        if route.method not in methods[-1:]:
            methods.append(route.method)
        progress.note(f"Route: {route.name}.")

    plan.run(progress, started)


def _open(progress: Progress, openings: Iterable[Floats]) -> None:
    with progress.containing("the first point"), contextlib.suppress(LPFailure):
        for opening in openings:
            _seed(progress, opening)
            if progress.point is not None:
                return


def _seed(progress: Progress, start: Floats) -> None:
    """Take the user's point if it is feasible, and look for a better one near it."""
    problem = progress.problem
    settled = problem.settle(start)
    # It must not gain by missing a row within the tolerance.
    point = _exact(progress, settled) if progress.is_feasible(settled) else None
    if point is not None and all_content(problem, progress.meter, point):
        progress.offer(point)
    if box := content_box(problem, progress.meter, settled):
        LocalSearch(Relaxation(problem, progress.meter), progress).descend(start, box)


def _polish(progress: Progress) -> None:
    """Take out the incumbent's small misses, so that it can be fixed and solved again."""
    if progress.point is None or (point := _exact(progress, progress.point)) is progress.point:
        return
    if point is not None and progress.is_feasible(point):
        value = progress.problem.objective(point)
        if (
            not progress.closed
            or value - progress.bound <= progress.allowed_gap(value) * _POLISH_SHARE
        ):
            progress.point, progress.value = point, value


def _exact(progress: Progress, point: Floats) -> Floats | None:
    """`point`, or a repair of it, that misses no row by anything that an LP could see."""
    problem = progress.problem
    for candidate in chain([point], repairs(problem, point, progress.meter)):
        if problem.misses(candidate).max(initial=0.0) <= NEGLIGIBLE:
            return candidate
    return None
