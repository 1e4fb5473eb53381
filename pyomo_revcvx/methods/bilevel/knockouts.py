"""Branch on what the followers' answer uses, where the leader's binaries only take options away.

An answer that is optimal with every open binary at its mild value stays optimal for as long as it
is feasible. So a node has a child for each binary that could spoil the answer, in which that one
is the first to be set. In the last child none is. There the answer's multipliers stay optimal too,
and say which points the followers accept: what is left is a program of the leader alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...lp.outcomes import Excluded, LPFailure, Optimal, Unbounded
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Indices, Mask, Rows, sum_by
from ...numerics.tolerances import NEGLIGIBLE, NOMINAL_WIDTH
from ...problem import Problem
from ...search.progress import HandOver, Progress
from ...search.propagation import Propagator
from ...search.tree import branch_and_bound
from ..route import Feature, Obstacle, Route
from .complementarity import only_linear_leader
from .responses import Followers, linking_columns

_BATCH_SIZE = 16


class _Caps:
    """The followers' rows that the leader reaches. One whose slack is endless on a side says that
    its other addends are at most `room`."""

    def __init__(self, problem: Problem) -> None:
        theirs = problem.rows.select(np.any([each.rows for each in problem.followers], axis=0))
        linking = [linking_columns(problem, follower) for follower in problem.followers]
        self.binaries: Indices = np.unique(np.concatenate(linking))
        is_binary, is_slack = np.zeros((2, problem.width), bool)
        is_binary[self.binaries] = True
        box, uses = np.zeros((2, problem.width)), np.bincount(theirs.column, None, problem.width)
        for follower in problem.followers:
            box[:, follower.columns] = follower.lower, follower.upper
            is_slack[follower.columns] = (uses[follower.columns] == 1) & (follower.cost == 0)
        is_slack &= np.isinf(box).any(axis=0)
        rows = theirs.select(np.bincount(theirs.row, is_binary[theirs.column], len(theirs)) > 0)
        least, most = rows.only_entries(is_slack[rows.column]).activity_range(*box)
        sign = np.isinf(most) - 1.0 * np.isinf(least)
        self._room = np.where(sign > 0, rows.upper - least, most - rows.lower)
        rows = replace(rows, value=rows.value * sign[rows.row])
        self._uses = rows.only_entries(~(is_binary | is_slack)[rows.column])
        self._caps = caps = rows.within(is_binary)
        raises, lowers = (
            np.bincount(caps.column, way, len(self.binaries)) > 0
            for way in (caps.value >= 0, caps.value <= 0)
        )
        #: For each binary: the value that leaves the followers more, and whether neither does.
        self.mild, self.is_mixed = 1.0 * lowers, raises & lowers
        self.largest = float(np.abs(caps.value).max(initial=0.0))

    def threats(self, x: Floats, lower: Floats, upper: Floats) -> Indices:
        """Among `binaries`, the open ones in rows that the answer in `x` may break in the box."""
        caps, low, high = self._caps, lower[self.binaries], upper[self.binaries]
        misses = self._uses.activity(x) + (caps.activity_range(low, high)[1] - self._room)
        at_risk = np.bincount(caps.column, misses[caps.row] > NEGLIGIBLE, len(low)) > 0
        return np.flatnonzero(at_risk & (low < high))


@dataclass
class _Node:
    bound: float
    lower: Floats
    upper: Floats
    #: Whether the followers act optimally at every feasible point of its box.
    is_content: bool = False

    def fixing(self, columns: Indices, values: Floats) -> _Node:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)


class _Search:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress, meter = problem, progress, progress.meter
        self._caps, self._followers = _Caps(problem), Followers(progress.problem, meter)
        followers, box = self._followers, (problem.lower, problem.upper)
        self._relaxed = LinearProgram(problem.cost, problem.rows, *box, meter)
        self._leaders = LinearProgram(problem.cost, problem.rows, *box, meter)
        #: The followers' own bounds, with the leader's columns at zero.
        self._box = np.zeros((2, problem.width))
        self._box[:, followers.columns] = followers.box
        cost = sum_by(followers.columns, followers.cost, problem.width)
        rows = problem.rows.select(followers.row_mask)
        self._theirs = LinearProgram(cost, rows, self._box[0], self._box[1], meter)
        self._budgets = Propagator(_integer_rows(problem), problem.integer)

    def expand(self, nodes: list[_Node]) -> list[list[_Node]]:
        families = []
        for node in nodes:
            try:
                families.append(self._decide(node) if node.is_content else self._answer(node))
            except LPFailure:
                self._progress.set_aside(node.bound)
        return families

    def _solve(self, lp: LinearProgram, node: _Node) -> Optimal | Unbounded | None:
        """The leader's LP in the node's box, if that is below the cutoff."""
        offset = self._problem.offset
        lp.set_bounds(node.lower, node.upper)
        outcome = lp.solve(self._progress.cutoff - offset)
        node.bound = max(node.bound, outcome.bound + offset)
        return None if isinstance(outcome, Excluded) else outcome

    def _answer(self, node: _Node) -> list[_Node]:
        caps, binaries = self._caps, self._caps.binaries
        is_open = (node.lower < node.upper)[binaries]
        if is_open.any() and self._solve(self._relaxed, node) is None:
            return []
        if len(mixed := binaries[is_open & caps.is_mixed][:1]):
            return self._affordable([node.fixing(mixed, np.array(value)) for value in (0.0, 1.0)])
        box = self._box.copy()
        box[:, binaries] = np.where(is_open, caps.mild, node.lower[binaries])
        self._theirs.set_bounds(*box)
        # With fewer options the followers are no more feasible, and their dual is the same.
        if not isinstance(answer := self._theirs.solve(), Optimal):
            return []
        children, rest = [], node
        for threat in caps.threats(answer.x, node.lower, node.upper).tolist():
            children.append(rest.fixing(binaries[threat], 1 - caps.mild[threat]))
            rest = rest.fixing(binaries[threat], caps.mild[threat])
        followers = self._followers
        multipliers = followers.significant(answer.reduced[followers.columns], answer.duals)
        face = followers.complementary_box(multipliers, rest.lower, rest.upper)
        last = self._decide(_Node(node.bound, *face, is_content=True)) if face else []
        return last + self._affordable(children)

    def _affordable(self, nodes: list[_Node]) -> list[_Node]:
        """Once a budget is spent, the other binaries are mild."""
        if not nodes:
            return []
        boxes = np.array([node.lower for node in nodes]), np.array([node.upper for node in nodes])
        narrowed = zip(nodes, *self._budgets.tighten(*boxes, math.inf, 2), strict=True)
        return [_Node(node.bound, lower, upper) for node, lower, upper, fits in narrowed if fits]

    def _decide(self, node: _Node) -> list[_Node]:
        """Plain branching on the leader's integers."""
        progress, outcome = self._progress, self._solve(self._leaders, node)
        if outcome is None:
            return []
        if isinstance(outcome, Unbounded):
            raise HandOver("the leader's LP is unbounded")
        x = outcome.x.clip(node.lower, node.upper)
        fractions = np.abs(x - np.rint(x)) * self._problem.integer
        if fractions.max() * max(self._caps.largest, 1.0) <= NEGLIGIBLE:
            progress.offer(x)
            if node.bound < progress.cutoff:
                progress.set_aside(node.bound)
            return []
        column, below, above = fractions.argmax(), node.upper.copy(), node.lower.copy()
        below[column], above[column] = np.floor(x[column]), np.ceil(x[column])
        return [replace(node, upper=below), replace(node, lower=above)]


def _integer_rows(problem: Problem) -> Rows:
    rows = problem.rows
    return rows.select(np.bincount(rows.row, ~problem.integer[rows.column], len(rows)) == 0)


def solve(problem: Problem, progress: Progress) -> None:
    root, expand = _Node(-math.inf, problem.lower, problem.upper), _Search(problem, progress).expand
    branch_and_bound(progress, [root], expand, 400 + 16 * problem.width, _BATCH_SIZE)


def most_at_once(problem: Problem) -> int:
    """How many of the binaries one row of the leader lets leave their mild values."""
    caps, rows = _Caps(problem), _integer_rows(problem)
    mild, away = np.zeros((2, problem.width))
    mild[caps.binaries], away[caps.binaries] = caps.mild, 1 - 2 * caps.mild
    lower, upper = (np.where(away == 0, end, mild) for end in (problem.lower, problem.upper))
    least, most = rows.activity_range(lower, upper)
    fewest, starts = len(caps.binaries), rows.starts()
    for sign, rooms in ((1.0, rows.upper - least), (-1.0, most - rows.lower)):
        for row in np.flatnonzero(np.isfinite(rooms)).tolist():
            span = slice(starts[row], starts[row + 1])
            costs = np.sort(sign * rows.value[span] * away[rows.column[span]])
            barred = (costs > 0) & (np.cumsum(costs) > rooms[row] + NEGLIGIBLE)
            fewest = min(fewest, len(caps.binaries) - int(barred.sum()))
    return fewest


def _obstacle(problem: Problem) -> Obstacle | None:
    if obstacle := only_linear_leader(problem):
        return obstacle
    caps = _Caps(problem)
    is_binary: Mask = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    only_caps = is_binary[caps.binaries].all() and 2 * caps.is_mixed.sum() < len(caps.binaries)
    if only_caps and caps.largest < NOMINAL_WIDTH:
        return None
    return Obstacle(Feature.FOLLOWER, "the leader does more than switch off parts of it")


ROUTE = Route("knockouts", "knockouts", solve, _obstacle)
