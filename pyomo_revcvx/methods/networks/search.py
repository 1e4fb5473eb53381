"""The rectangular search, with a Lagrangian bound for each box beside the LP's.

That bound narrows the box and chooses the split. The LP finds what is infeasible, and is exact
once the box is small, so the search ends as the plain one does.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...lp.program import LinearProgram
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, sum_by
from ...numerics.tolerances import FAR, NOMINAL_WIDTH, VISIBLE, rounded_inwards
from ...problem import Problem
from ...search.points.schedule import Schedule
from ...search.progress import HandOver, Progress
from ...search.propagation import Propagator
from ..boxes.bounding import Box, Relaxed
from ..boxes.handler import Handler, Splitter
from ..boxes.rectangular import box_search
from ..boxes.search import BoxSearch
from ..route import Feature, Obstacle, Route
from .ascent import Ascent, Lagrangian, Minimum
from .commodities import has_demands
from .network import Network, find_network, whole_steps
from .nodes import NodeLagrangian, suits_nodes
from .plans.planner import Planner
from .split.arcs import ArcLagrangian

#: The root's ascent is judged after each stretch of steps. It ends after so many in a row that each
#: close less than this share of the gap, and it steadies once they close less than the last.
_STRETCH, _IDLE_STRETCHES, _WORTHWHILE, _BRISK = 40, 3, 0.02, 0.1
#: Likewise in the tree, where one idle stretch is enough; and a node's first share of a full step.
_NODE_STRETCH, _WORTHWHILE_AT_A_NODE, _NODE_SHARE = 15, 0.15, 0.3
#: A first bound that is this large comes from a column without bounds.
_BEYOND_REASON = 1e14
#: The Lagrangian chooses the split while the errors that it sees are this share of the gap.
_TELLING_ERRORS = 0.01


class _Flows(NamedTuple):
    """A problem within the box that its rows imply, and what was found in it."""

    problem: Problem
    network: Network
    steps: Floats | None


def _flows_of(problem: Problem) -> _Flows | None:
    if problem.convex.count or len(problem.products) or problem.followers:
        return None
    network = find_network(problem) if problem.reverse.count and problem.reverse.separable else None
    if network is None:
        return None
    steps = whole_steps(problem, network)
    box = Propagator.of(problem).tighten_box(problem.lower, problem.upper)
    lower, upper = _on_steps(*box, steps)
    return _Flows(replace(problem, lower=np.minimum(lower, upper), upper=upper), network, steps)


def solve(_: Problem, progress: Progress, by_nodes: bool = False) -> None:
    """It starts from the whole problem, whose own bounds are what makes the flows whole."""
    flows = _flows_of(progress.problem)
    assert flows is not None
    flows = flows._replace(problem=_with_ends(flows.problem, progress))
    lagrangian: Lagrangian
    if by_nodes:
        assert flows.steps is not None
        lagrangian = NodeLagrangian(flows.problem, flows.network, flows.steps)
    else:
        lagrangian = ArcLagrangian(flows.problem, flows.network)
    search = box_search(flows.problem, progress, partial(_FlowBounds, flows, lagrangian))
    search.shrinks_root = False
    search.run()


def _with_ends(problem: Problem, progress: Progress) -> Problem:
    """Each column is bounded alone, so one whose cost falls needs the end that its rows give it."""
    terms, ends = problem.reverse, np.array([problem.lower, problem.upper]).clip(-FAR, FAR)
    costs = problem.cost * ends - sum_by(terms.slot_column, terms.values(ends), problem.width)
    falls = ((costs < 0) & (np.abs(ends) >= NOMINAL_WIDTH)).any(axis=0)
    if not len(endless := np.flatnonzero(falls)):
        return problem
    lp = LinearProgram(problem.cost, problem.rows, problem.lower, problem.upper, progress.meter)
    box = by_optimising(lp, endless, []) or (problem.lower, problem.upper)
    lower, upper = rounded_inwards(*Propagator.of(problem).tighten_box(*box), problem.integer)
    return replace(problem, lower=np.minimum(lower, upper), upper=upper)


def _on_steps(lower: Floats, upper: Floats, steps: Floats | None) -> tuple[Floats, Floats]:
    if steps is None:
        return lower, upper
    size = np.where(steps > 0, steps, 1.0)
    low, high = rounded_inwards(lower / size, upper / size, steps > 0)
    return low * size, high * size


class _FlowBounds(Handler):
    largest_batch = 1

    def __init__(self, flows: _Flows, lagrangian: Lagrangian, search: BoxSearch) -> None:
        super().__init__(search)
        self._lagrangian, self._steps = lagrangian, flows.steps
        planner = Planner(flows.problem, flows.network, self.progress, search.root)
        self._plans = Schedule(planner.heuristics(), self.progress)
        self._propagator = Propagator.of(flows.problem)
        self._average: Minimum | None = None
        self._ascend_root()

    def _ascend_root(self) -> None:
        progress, root = self.progress, self.search.root
        start = np.minimum(root.upper, root.lower + NOMINAL_WIDTH)
        self._plans.run(start if progress.point is None else progress.point)
        ascent = Ascent(
            self._lagrangian, np.zeros(len(self._lagrangian.signed)), root.lower, root.upper
        )
        if not abs(ascent.best.bound) < _BEYOND_REASON:
            raise HandOver("a cost has no lower bound")
        idle = 0
        while idle < _IDLE_STRETCHES and not progress.closed:
            closed = self._stretch(ascent, _STRETCH)
            idle = idle + 1 if closed < _WORTHWHILE else 0
            if closed < _BRISK:
                ascent.steady()
            self._plans.run(ascent.best.x)
            self._narrow(root, ascent)
            progress.raise_bound(root.bound)
            progress.report()
        progress.narrow(root.lower, root.upper)

    def _stretch(self, ascent: Ascent, count: int) -> float:
        """Take some steps, and return the share of the gap that they close."""
        progress, before = self.progress, ascent.best.bound
        cutoff = progress.cutoff if progress.point is not None else before + 1 + abs(before)
        target = cutoff + progress.allowed_gap(cutoff)  # so that steps do not dwindle near it
        for _ in range(count):
            if ascent.best.bound >= progress.cutoff:
                break
            progress.meter.spend(self._lagrangian.work)
            ascent.step(target)
        return (ascent.best.bound - before) / (target - before)

    def _narrow(self, box: Box, ascent: Ascent) -> None:
        bound, lower, upper = self._lagrangian.narrowed(
            ascent.multipliers, box.lower, box.upper, self.progress.cutoff
        )
        lower, upper = rounded_inwards(*_on_steps(lower, upper, self._steps), self.problem.integer)
        box.bound, box.multipliers = max(box.bound, bound), ascent.multipliers
        if (lower > upper).any():
            box.bound = math.inf
        else:
            box.lower, box.upper = ascent.lower, ascent.upper = lower, upper

    def prepare(self, boxes: list[Box]) -> list[Box]:
        (box,) = boxes
        assert box.multipliers is not None
        ends = self._propagator.tighten_box(box.lower, box.upper, self.progress.cutoff, 2)
        box.lower, box.upper = _on_steps(*ends, self._steps)
        if (box.lower > box.upper).any():
            return []
        ascent = Ascent(self._lagrangian, box.multipliers, box.lower, box.upper, _NODE_SHARE)
        while ascent.best.bound < self.progress.cutoff:
            if not self._stretch(ascent, _NODE_STRETCH) > _WORTHWHILE_AT_A_NODE:
                break
        self._narrow(box, ascent)
        if box.bound >= self.progress.cutoff:
            return []
        self._average = ascent.best
        self._plans.run(ascent.best.x)
        return boxes

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
        """Split the arc that the Lagrangian most underprices, unless the LP bounds better."""
        if not relaxed.boxes or self._average is None:
            return others(relaxed)
        (box,), x = relaxed.boxes, self._average.x
        lower, upper = relaxed.lower[0], relaxed.upper[0]
        assert box.multipliers is not None
        errors = self._lagrangian.errors(box.multipliers, self._average)
        errors *= (lower + VISIBLE < x) & (x < upper - VISIBLE)
        telling = errors.sum() > _TELLING_ERRORS * (self.progress.value - box.bound)
        if relaxed.bound[0] >= self._average.bound or not telling:
            return others(relaxed)
        column = errors.argmax()
        step = float(self.problem.integer[column]) if self._steps is None else self._steps[column]
        below, above = upper.copy(), lower.copy()
        below[column] = step * math.floor(x[column] / step) if step else x[column]
        above[column] = below[column] + step
        return [[replace(box, lower=lower, upper=below), replace(box, lower=above, upper=upper)]]


def network_with_demands(problem: Problem) -> Network | None:
    flows = _flows_of(problem)
    if flows is None or flows.network.nodes < 2:
        return None
    return flows.network if has_demands(flows.problem, flows.network) else None


def _obstacle_to_arcs(problem: Problem) -> Obstacle | None:
    if network_with_demands(problem) is None:
        return Obstacle(Feature.REVERSE, "it takes only concave costs on a network with demands")
    return None


def _obstacle_to_nodes(problem: Problem) -> Obstacle | None:
    flows = _flows_of(problem)
    if (
        flows is None
        or flows.steps is None
        or not suits_nodes(flows.problem, flows.network, flows.steps)
    ):
        return Obstacle(
            Feature.REVERSE, "it takes only networks whose flows are small whole numbers"
        )
    return None


BY_ARCS = Route("lagrangian", "flows split by demand", solve, _obstacle_to_arcs)
BY_NODES = Route("lagrangian", "whole flows at each node", solve, _obstacle_to_nodes).within(
    by_nodes=True
)
