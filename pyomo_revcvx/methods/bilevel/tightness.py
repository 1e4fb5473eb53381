"""A MILP over which of the followers' bounds are tight, with a row for each cover found so far.

A binary forces its bound to be tight. The M for that is the range of the bound's slack, which the
model's own rows give. No multiplier appears, so none needs a bound.
"""

from __future__ import annotations

import math

import numpy as np

from ...lp.mip import Demands, MixedProgram, solve_mixed
from ...lp.outcomes import Excluded, Optimal
from ...lp.program import LinearProgram
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, Indices, Rows
from ...numerics.tolerances import VISIBLE
from ...problem import Problem
from ...search.linking import LARGEST_M
from ...search.progress import HandOver, Progress
from ...search.propagation import Propagator
from ..boxes.milp import Reporter
from ..boxes.rectangular import box_search
from ..route import Route
from .complementarity import FollowersConditions, only_linear_leader
from .directions import Directions
from .responses import Followers

_COVERS_PER_POINT = 200
#: Rounds on the LP end after so many in a row that close less than this share of the gap.
_IDLE_ROUNDS, _WORTHWHILE = 3, 0.01
#: A round that can no longer close the gap goes on for so many nodes, and longer each time.
_GRACE_NODES, _GROWTH = 50.0, 1.3
#: HiGHS may use this share of the gap.
_GAP_SHARE = 0.5
#: HiGHS may leave a tight bound this share of its slack's range.
_NEARLY_TIGHT = 1e-5


def solve(problem: Problem, progress: Progress) -> None:
    _Rounds(problem, progress).run()


class _Rounds(Reporter):
    def __init__(self, problem: Problem, progress: Progress) -> None:
        super().__init__(progress)
        self._problem = problem
        self._search = box_search(problem, progress, FollowersConditions)
        followers = Followers(problem, progress.meter)
        self._columns, self._ends = np.tile(followers.columns, 2), followers.box.ravel()
        #: A slack is this sign times the column's distance from the bound.
        self._signs = np.repeat([1.0, -1.0], len(followers.columns))
        self._box = self._finite_box(followers.columns)
        ranges = np.sort(self._slacks(np.array(self._box)), axis=0)
        blocking = (ranges[0] <= VISIBLE) & ~followers.implied_bounds(problem).ravel()
        self._sizes = np.where(blocking, ranges[1].clip(VISIBLE), 1.0)
        if self._sizes.max() > LARGEST_M:
            raise HandOver("a follower's slack has no modest bound")
        self._directions = Directions(followers, blocking, progress.meter)
        self._covers: dict[bytes, Indices] = {}
        self._grace = _GRACE_NODES
        #: In this round: the node that found a point below the cutoff which the followers reject.
        self._rejected_at = math.inf

    def _finite_box(self, columns: Indices) -> tuple[Floats, Floats]:
        problem = self._problem
        box = Propagator.of(problem).tighten_box(problem.lower, problem.upper)
        lp = LinearProgram(problem.cost, problem.rows, *box, self._progress.meter)
        return by_optimising(lp, columns[np.isinf(box[1] - box[0])[columns]], []) or box

    def _slacks(self, x: Floats) -> Floats:
        return np.nan_to_num(self._signs * (x.take(self._columns, -1) - self._ends), nan=np.inf)

    def run(self) -> None:
        progress = self._progress
        self._cut_the_relaxation()
        while not progress.closed:
            progress.count_nodes()
            known, before = len(self._covers), progress.cutoff
            self.nodes, self._rejected_at = 0, math.inf
            gap = progress.allowed_gap(progress.bound if progress.point is None else progress.value)
            demands = Demands(
                abs_gap=_GAP_SHARE * gap,
                node_limit=progress.nodes_left + 1,
                cutoff=progress.cutoff,
                resolution=gap,
                one_of_many=True,
            )
            outcome = solve_mixed(self._program(), progress.meter, demands, self)
            self.goes_on(outcome.bound, outcome.nodes)
            if len(self._covers) == known and progress.cutoff == before and not progress.closed:
                progress.count_nodes()  # if a limit stopped HiGHS, this reports it
                raise HandOver("HiGHS's tolerances leave the gap open")
            self._grace *= _GROWTH

    def _cut_the_relaxation(self) -> None:
        progress, bounds = self._progress, [-math.inf] * _IDLE_ROUNDS
        while not progress.closed:
            progress.count_nodes()
            program = self._program()
            lp = LinearProgram(
                program.cost, program.rows, program.lower, program.upper, progress.meter
            )
            outcome = lp.solve()
            if not isinstance(outcome, Optimal | Excluded):
                raise HandOver("the relaxation is unbounded")
            bounds.append(outcome.bound + program.offset)
            progress.raise_bound(bounds[-1])
            gap = min(progress.cutoff - bounds[-1], 1 + abs(bounds[-1]))
            idle = bounds[-1] - bounds[-1 - _IDLE_ROUNDS] < _WORTHWHILE * gap
            if isinstance(outcome, Excluded) or not self._learn_from(outcome.x) or idle:
                return

    def _learn_from(self, x: Floats, whole: bool = False) -> bool:
        """Look for an incumbent near `x`, and say whether it breaks a new cover."""
        x, known = x[: self._problem.width], len(self._covers)
        self._search.improve(x)
        nearness = (1 + _NEARLY_TIGHT - self._slacks(x) / self._sizes).clip(0.0, 1.0)
        if whole:
            nearness = np.floor(nearness)
        for cover in self._directions.broken_covers(nearness, self._sizes, _COVERS_PER_POINT):
            self._covers[cover.tobytes()] = cover
        return len(self._covers) > known

    def _program(self) -> MixedProgram:
        problem, covers = self._problem, list(self._covers.values())
        used = np.unique(np.concatenate([np.zeros(0, np.intp), *covers]))
        every, signs, sizes = np.arange(len(used)), self._signs[used], self._sizes[used]
        sides = sizes + signs * self._ends[used]
        links = Rows(every, self._columns[used], signs, np.full(len(used), -np.inf), sides)
        links = links.with_entries(every, problem.width + every, sizes)
        members = [
            dict.fromkeys((problem.width + used.searchsorted(c)).tolist(), 1.0) for c in covers
        ]
        ones = np.ones(len(covers))
        return MixedProgram(
            cost=np.append(problem.cost, np.zeros(len(used))),
            offset=problem.offset,
            rows=problem.rows.stacked(links).stacked(Rows.from_dicts(members, ones, ones * np.inf)),
            lower=np.append(self._box[0], np.zeros(len(used))),
            upper=np.append(self._box[1], np.ones(len(used))),
            integer=np.append(problem.integer, np.ones(len(used), bool)),
        )

    def found(self, x: Floats, value: float) -> None:
        if self._learn_from(x, whole=True) and value < self._progress.cutoff:
            self._rejected_at = self.nodes

    def goes_on(self, bound: float, nodes: int) -> bool:
        return super().goes_on(bound, nodes) and nodes < self._rejected_at + self._grace


ROUTE = Route("milp", "tight bounds", solve, only_linear_leader)
