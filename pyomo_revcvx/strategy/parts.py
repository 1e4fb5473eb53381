"""Solve the parts of a model that share no variable, each by the routes that suit it.

One tree over all of them would be as large as the product of their own. Points join, and bounds
add up. The parts take turns of growing length, so that a stop leaves none without a bound.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..methods.route import Feature, Obstacle, Route
from ..numerics.arrays import Floats, Indices, Mask, connected_parts
from ..numerics.tolerances import GAP_SHARE, TINY
from ..problem import Problem, Settings
from ..problem.restriction import restricted
from ..runtime.meter import Stop
from ..search.progress import HandOver, Progress, ProvedUnbounded
from .plan import Plan

#: A part's first turn in the meter's units, and the factor to its next. Each turn starts afresh.
_FIRST_TURN, _GROWTH = 3e5, 5.0
#: The parts' gaps add up to this share of the whole's, which moves a little as they improve.
_GAP_SHARE = 0.9


class _TurnIsOver(Stop):
    pass


@dataclass
class _Part:
    columns: Mask
    problem: Problem
    plan: Plan
    point: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf


def route(plan_for: Callable[[Problem], Plan]) -> Route:
    return Route("parts", "independent parts", partial(_solve, plan_for), _obstacle)


def _solve(plan_for: Callable[[Problem], Plan], _: Problem, progress: Progress) -> None:
    if progress.confirm is not None:
        raise HandOver("a part's point cannot be put to the final check")
    parts, labels = [], part_labels(progress.problem)
    for label in np.unique(labels).tolist():
        progress.meter.check()
        problem = restricted(progress.problem, labels == label)
        parts.append(_Part(labels == label, problem, plan_for(problem)))
    _Turns(parts, progress).run()


class _Turns:
    """Also observes the running part, to pass on its points and bounds."""

    def __init__(self, parts: list[_Part], progress: Progress) -> None:
        self._parts, self._progress, self._running = parts, progress, parts[0]

    def run(self) -> None:
        progress, length = self._progress, _FIRST_TURN
        while not progress.closed:
            demands = [(part, self._settings(part)) for part in self._parts]
            unfinished = [demand for demand in demands if not _is_closed(*demand)]
            if not unfinished:
                raise HandOver("the parts' points do not close the gap together")
            for part, settings in unfinished:
                if not progress.closed:
                    self._take_turn(part, settings, length if unfinished[1:] else math.inf)
                    progress.meter.check()
            length *= _GROWTH

    def _settings(self, part: _Part) -> Settings:
        """Half of the gap is shared equally, and half by the parts' sizes."""
        progress, sizes = self._progress, sum(abs(each.value) for each in self._parts)
        if math.isinf(sizes) or progress.point is None:
            return progress.settings
        share = (1 / len(self._parts) + abs(part.value) / (sizes + TINY)) / 2
        gap = progress.settings.allowed_gap(progress.problem.reported(progress.value))
        return replace(progress.settings, rel_gap=0.0, abs_gap=_GAP_SHARE * share * gap)

    def _take_turn(self, part: _Part, settings: Settings, length: float) -> None:
        progress, meter = self._progress, self._progress.meter
        inner = Progress(part.problem, settings, meter, self)
        inner.nodes, inner.crew, self._running = progress.nodes, progress.crew, part
        for point in (part.point, None if progress.point is None else progress.point[part.columns]):
            if point is not None:
                inner.offer(point)
        end, outer_check = meter.work + length, meter.on_check

        def check() -> None:
            if meter.work > end:
                raise _TurnIsOver

        meter.on_check = check
        try:
            with contextlib.suppress(_TurnIsOver):
                part.plan.run(inner)
                if not inner.closed:
                    raise HandOver("a part cannot be proved")
        except ProvedUnbounded:
            raise HandOver("a part is unbounded, if the others are feasible") from None
        finally:
            meter.on_check = outer_check
            self.report(inner)

    def report(self, progress: Progress) -> None:
        whole, part = self._progress, self._running
        whole.nodes, whole.open_nodes = progress.nodes, progress.open_nodes
        if progress.value < part.value:
            part.point, part.value = progress.point, progress.value
            self._offer()
        if (bound := min(progress.bound, part.value)) > part.bound:
            part.bound = bound
            total = whole.problem.offset + sum(each.bound for each in self._parts)
            whole.prove(math.inf if bound == math.inf else total)
        whole.report()

    def write(self, text: str) -> None:
        """The log does not follow each part's routes."""

    def _offer(self) -> None:
        known = self._progress.point
        if known is None and any(part.point is None for part in self._parts):
            return
        joined = np.zeros(self._progress.problem.width) if known is None else known.copy()
        for part in self._parts:
            if part.point is not None:
                joined[part.columns] = part.point
        self._progress.offer(joined)


def _is_closed(part: _Part, settings: Settings) -> bool:
    if part.point is None:
        return False
    return part.bound >= part.value - GAP_SHARE * part.problem.allowed_gap(part.value, settings)


def part_labels(problem: Problem) -> Indices:
    """For each column, its part. All parts with no reverse convex term count as one."""
    rows, width = problem.rows.stacked(problem.reverse_rows), problem.width
    reverse, convex, switches = problem.reverse, problem.convex, problem.switches
    # After the columns come the rows, and then a place for each term of the cost.
    in_cost = reverse.owner == len(problem.reverse_rows)
    holder = width + len(problem.rows) + reverse.owner + in_cost * np.arange(reverse.count)
    pairs = [
        (rows.column, width + rows.row),
        (reverse.slot_column, holder[reverse.slot_term]),
        (convex.slot_column, convex.owner[convex.slot_term]),
        (switches.column, switches.slack[switches.switch]),
    ]
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    labels = connected_parts(first, second, width + len(rows) + reverse.count)[:width]
    return np.where(np.isin(labels, labels[reverse.columns]), labels, -1)


def count_parts(problem: Problem) -> int:
    """Those that would be solved separately, not counting the one without a reverse convex term."""
    if problem.stages or len(problem.products) or problem.exponential or problem.followers:
        return 1
    return len(np.unique(part_labels(problem)[problem.reverse.columns]))


def _obstacle(problem: Problem) -> Obstacle | None:
    if count_parts(problem) < 2:
        return Obstacle(Feature.REVERSE, "the model does not fall into parts")
    return None
