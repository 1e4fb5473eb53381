"""Branch on whether a trip takes a tolled arc, and on the leader's integers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....lp.mip import Demands, MixedProgram, solve_mixed
from ....lp.outcomes import Excluded, LPFailure, Optimal, Unbounded
from ....lp.program import WarmStart
from ....numerics.arrays import Floats, Indices, Mask
from ....numerics.tolerances import LP_TOLERANCE, ROUNDING, VISIBLE
from ....problem import Problem
from ....search.points.schedule import Heuristic, Schedule
from ....search.progress import HandOver, Progress, ProvedUnbounded
from ....search.tree import branch_and_bound
from ...route import Feature, Obstacle, Route
from .descent import Descent
from .menus import Menu, menu_of
from .relaxation import Relaxation
from .table import Table
from .trips import Pricing

#: Menus are cut off at so many paths. The first round only finds a point and a rough bound.
#: A later one follows if what was left out keeps the gap open, and has menus so many times longer.
_FIRST_MENU, _USUAL_MENU, _LONGER = 1, 1000, 4
#: The gain of a split is measured by LPs until it has been seen so often, for so many in a node.
_RELIABLE, _MOST_TRIED = 2, 8
#: A child's gain counts as at least this share of the node's gap, so that its sibling's matters.
_LEAST_GAIN = 1e-3
#: The pauses of the heuristics, as multiples of their own work.
_DESCENT, _KICKS = 3.0, 1.5
#: Kicks come in runs of this many for each trip.
_KICKS_PER_TRIP = 0.5


def solve(problem: Problem, progress: Progress, usual_menu: int = _USUAL_MENU) -> None:
    pricing, meter = Pricing(problem, progress.meter), progress.meter
    nothing = np.zeros(len(pricing.cost))
    choice = MixedProgram(nothing, 0.0, pricing.rows, pricing.lower, pricing.upper, pricing.integer)
    start = solve_mixed(choice, meter, Demands(strict=True)).point
    meter.check()  # a stopped solve proves nothing
    if start is None:
        progress.raise_bound(math.inf)
        return
    most = _FIRST_MENU
    while not progress.closed:
        menus = [menu_of(trip, most, meter) for trip in pricing.trips]
        is_whole = all(menu.rest == math.inf for menu in menus)
        search = _Search(pricing, menus, progress)
        search.descent.start(np.minimum(start, search.box[1]))
        start = start if search.descent.best is None else search.descent.best
        progress.unresolved = math.inf
        if most >= usual_menu or is_whole:
            search.run()
        else:
            search.bound_the_root()
        if is_whole:
            return
        most = max(usual_menu, _LONGER * most)


def _highest_tolls(pricing: Pricing, menus: list[Menu]) -> Floats:
    """At its highest limit a toll already leaves every trip an optimal path without it. So one
    that is higher is not paid, and lowering it to there changes no trip's choice."""
    needed, upper = np.zeros(len(pricing.upper)), pricing.upper.copy()
    for trip, menu in zip(pricing.trips, menus, strict=True):
        tolled = trip.slope > 0
        np.maximum.at(needed, trip.toll[tolled], menu.arc_limits[tolled] / trip.slope[tolled])
    needed = np.where(pricing.integer, np.ceil(needed), needed * (1 + ROUNDING))
    free = pricing.may_be_lowered()
    upper[free] = np.minimum(upper, needed)[free]
    return upper


@dataclass
class _Node:
    bound: float
    #: The options that remain, as bits, and the leader's box.
    allowed: np.ndarray
    box: Floats
    start: WarmStart | None = None
    #: The split that made it: the side, the candidate, and how far that had to move.
    origin: tuple[int, int, float] | None = None


class _Search:
    """The candidates for a split are the relaxation's features, and then the leader's integers."""

    def __init__(self, pricing: Pricing, menus: list[Menu], progress: Progress) -> None:
        self._pricing, self._progress, meter = pricing, progress, progress.meter
        table, upper = Table(pricing, menus, meter), _highest_tolls(pricing, menus)
        self._table, self.box = table, np.array([pricing.lower, upper])
        self.descent = Descent(table, upper, progress)
        self._relaxation = Relaxation(table, menus, upper, meter)
        self._integers = np.flatnonzero(pricing.integer)
        self._starts = self._relaxation.features.starts()
        self._gains, self._seen = np.zeros((2, 2, len(self._starts) - 1 + len(self._integers)))
        heuristics = [
            Heuristic("the descent on tolls", self.descent.descend, _DESCENT),
            Heuristic("the kicks to tolls", self._kick, _KICKS),
        ]
        self._heuristics = Schedule(heuristics, progress)
        self._last_start: WarmStart | None = None

    def bound_the_root(self) -> None:
        every = np.ones(len(self._relaxation.trip), bool)
        outcome = self._relaxation.solve(self.box, every, math.inf)
        if isinstance(outcome, Optimal):
            self._progress.raise_bound(self._outside(outcome.bound))
        self._progress.report()

    def run(self) -> None:
        allowed = np.packbits(np.ones(len(self._relaxation.trip), bool))
        size = 1000 + 2 * len(self._relaxation.lp.cost)
        branch_and_bound(self._progress, [_Node(-math.inf, allowed, self.box)], self.expand, size)

    def _kick(self, _: Floats) -> None:
        for _turn in range(int(_KICKS_PER_TRIP * len(self._pricing.trips))):
            self.descent.kick()

    def _outside(self, bound: float) -> float:
        return self._pricing.offset + self._pricing.size * bound

    @property
    def _cutoff(self) -> float:
        return (self._progress.cutoff - self._pricing.offset) / self._pricing.size

    def expand(self, nodes: list[_Node]) -> list[list[_Node]]:
        families = []
        for node in nodes:
            try:
                families.append(self._children(node))
            except LPFailure:
                self._progress.set_aside(node.bound)
        return families

    def _children(self, node: _Node) -> list[_Node]:
        relaxation, progress = self._relaxation, self._progress
        allowed = np.unpackbits(node.allowed, count=len(relaxation.trip)).view(bool)
        if node.start is not self._last_start:
            relaxation.lp.resume(node.start)
        outcome, self._last_start = relaxation.solve(node.box, allowed, self._cutoff), None
        if isinstance(outcome, Unbounded):  # along the leader's other columns, as tolls are bounded
            raise HandOver("no point was found") if progress.point is None else ProvedUnbounded
        bound = self._outside(min(outcome.bound, self._cutoff))
        if node.origin:
            self._learn(*node.origin, bound - node.bound)
        if isinstance(outcome, Excluded):
            return []
        node.bound = max(node.bound, bound)
        if node.origin is None:
            progress.raise_bound(node.bound)
        u, shares = outcome.x[: relaxation.leaders], outcome.x[relaxation.options]
        values = np.append(relaxation.features.activity(shares), u[self._integers])
        candidates = self._candidates(values, allowed, node.box)
        if np.abs(values - np.rint(values)).max(initial=0.0) <= VISIBLE or not len(candidates):
            chosen = relaxation.path[self._table.least(-shares, relaxation.trip)]
            if (chosen >= 0).all():
                self.descent.settle(chosen, u)
        if node.bound < progress.cutoff:
            self._heuristics.run(u)
        if node.bound >= progress.cutoff:
            return []
        if not len(candidates):
            progress.set_aside(node.bound)
            return []
        # An option is taken wholly or not at all, so its reduced cost can rule it out.
        allowed &= outcome.bound + outcome.reduced[relaxation.options] < self._cutoff
        node.start = self._last_start = relaxation.lp.warm_start()
        return self._best_split(node, allowed, candidates, values[candidates])

    def _candidates(self, values: Floats, allowed: Mask, box: Floats) -> Indices:
        """Those that are fractional, and not just by the LP's rounding."""
        relaxation, features = self._relaxation, self._relaxation.features
        left = np.bincount(relaxation.trip, allowed)
        takers = features.activity(1.0 * allowed)
        divides = (takers > 0) & (
            takers < left[relaxation.trip[features.column[self._starts[:-1]]]]
        )
        whole = values[len(divides) :]
        inside = (box[0, self._integers] < whole) & (whole < box[1, self._integers])
        is_fractional = np.abs(values - np.rint(values)) > LP_TOLERANCE
        return np.flatnonzero(np.append(divides, inside) & is_fractional)

    def _learn(self, side: int, candidate: int, distance: float, gain: float) -> None:
        if math.isfinite(gain):
            self._gains[side, candidate] += max(gain, 0.0) / max(distance, _LEAST_GAIN)
            self._seen[side, candidate] += 1

    def _best_split(
        self, node: _Node, allowed: Mask, candidates: Indices, values: Floats
    ) -> list[_Node]:
        """By reliability branching (Achterberg, Koch and Martin 2005)."""
        relaxation, seen = self._relaxation, self._seen[:, candidates]
        usual = self._gains.sum() / max(self._seen.sum(), 1) or 1.0
        rates = np.where(seen > 0, self._gains[:, candidates] / seen.clip(1), usual)
        gains = rates * np.array([values % 1, 1 - values % 1])
        order = np.argsort(-gains.prod(axis=0), kind="stable")
        gap = min(self._progress.cutoff - node.bound, self._pricing.size)
        for index in order[seen.min(axis=0)[order] < _RELIABLE][:_MOST_TRIED].tolist():
            for side, child in enumerate(
                self._halves(node, allowed, candidates[index], values[index])
            ):
                options = np.unpackbits(child.allowed, count=len(allowed)).view(bool)
                bound = relaxation.solve(child.box, options, self._cutoff, fully=False).bound
                gains[side, index] = self._outside(min(bound, self._cutoff)) - node.bound
                assert child.origin is not None
                self._learn(*child.origin, gains[side, index])
                relaxation.lp.resume(node.start)
        best = int(gains.clip(_LEAST_GAIN * gap).prod(axis=0).argmax())
        halves = self._halves(node, allowed, candidates[best], values[best])
        return halves if gains[0, best] < gains[1, best] else halves[::-1]

    def _halves(self, node: _Node, allowed: Mask, candidate: int, value: float) -> list[_Node]:
        """The lower one first."""
        options, boxes = [allowed.copy(), allowed.copy()], [node.box, node.box]
        features, trip = self._relaxation.features, self._relaxation.trip
        if candidate < len(features):
            takers = features.column[self._starts[candidate] : self._starts[candidate + 1]]
            options[0][takers] = options[1][trip == trip[takers[0]]] = False
            options[1][takers] = allowed[takers]
        else:
            column, boxes = self._integers[candidate - len(features)], [b.copy() for b in boxes]
            boxes[0][1, column], boxes[1][0, column] = math.floor(value), math.ceil(value)
        return [
            _Node(node.bound, np.packbits(options[side]), boxes[side], node.start, origin)
            for side, origin in enumerate(
                [(0, candidate, value % 1), (1, candidate, 1 - value % 1)]
            )
        ]


def _obstacle(problem: Problem) -> Obstacle | None:
    if any(follower.roads for follower in problem.followers):
        return None
    return Obstacle(Feature.OBJECTIVE, "it is for tolls on shortest paths only")


ROUTE = Route("paths", "undominated paths", solve, _obstacle)
