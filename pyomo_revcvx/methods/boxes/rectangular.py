"""The routes of the plain box search, which takes any problem without a follower."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ...problem import Problem
from ...search.linking import fully_linked
from ...search.progress import HandOver, Progress
from ..route import Route, no_followers
from .bounding import Box, Relaxed
from .handler import Handler, Splitter
from .handlers import KINDS
from .search import BoxSearch

#: When a search that may hand over judges whether integers are what holds it up.
_NODES_BEFORE_MILP = 150
#: With convex terms a node is dear, so it judges sooner, unless only a small gap is left.
_NODES_BEFORE_MILP_IF_CONVEX, _SMALL_GAP = 8, 0.03
#: It goes on while the later half of its nodes has gained this share of the gap that is left.
_GOOD_PACE = 0.5


def box_search(
    problem: Problem, progress: Progress, *extra: Callable[[BoxSearch], Handler]
) -> BoxSearch:
    """With the handlers that the problem needs, and ahead of them those that a route brings."""
    needed = [kind for kind in KINDS if kind.is_needed(problem)]
    return BoxSearch(problem, progress, [*extra, *needed])


def solve(problem: Problem, progress: Progress, *extra: Callable[[BoxSearch], Handler]) -> None:
    if len(problem.orderings):
        problem = problem.with_rows(problem.orderings)
    for kind in KINDS:
        if kind.is_needed(problem):
            problem = kind.strengthened(problem, progress)
    box_search(problem, progress, *extra).run()


def solve_unless_integers_dominate(problem: Problem, progress: Progress) -> None:
    solve(problem, progress, _Impatience)


class _Impatience(Handler):
    """HiGHS's presolve and cuts beat plain branching on integers, but not on concave terms."""

    _undecided = 0
    #: The last cutoff under which some switch could not be given a modest M.
    _too_loose = math.nan

    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        #: The bound at each box that has been split.
        self._bounds: list[float] = []

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
        problem, progress, root = self.problem, self.progress, self.search.root
        self._bounds += [progress.bound] * len(relaxed.boxes)
        branched = len(self._bounds)
        self._undecided += int(self.search.is_undecided(relaxed).sum())
        nearly_closed = progress.value - progress.bound < _SMALL_GAP * abs(progress.bound)
        is_dear = problem.convex.count and not nearly_closed
        patience = _NODES_BEFORE_MILP_IF_CONVEX if is_dear else _NODES_BEFORE_MILP
        has_waited = branched * progress.searchers > patience
        dominate = has_waited and self._undecided > 0.5 * branched
        gain = progress.bound - self._bounds[branched // 2] if branched else 0.0
        on_course = not problem.convex.count and gain > _GOOD_PACE * (
            progress.cutoff - progress.bound
        )
        if dominate and not on_course and progress.cutoff != self._too_loose:
            plain = problem if problem.proxies else progress.problem
            lower, upper = root.lower[: plain.width], root.upper[: plain.width]
            if linked := fully_linked(replace(plain, lower=lower, upper=upper), progress.cutoff):
                raise HandOver("integers dominate its branching", linked)
            self._too_loose = progress.cutoff
        return others(relaxed)


ROUTE = Route("rectangular", "rectangular", solve, no_followers)
UNTIL_INTEGERS_DOMINATE = replace(ROUTE, run=solve_unless_integers_dominate)
# With no reverse convex term the same tree is another method, and is reported as that.
HYPERPLANES = replace(ROUTE, method="supporting hyperplanes", name="supporting hyperplanes")
SIMPLEX = replace(ROUTE, method="simplex", name="simplex")
