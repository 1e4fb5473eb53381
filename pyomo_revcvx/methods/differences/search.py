"""Refine the labels where the bound is decided, and branch on them where that stalls."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import OUT_OF_RANGE, VISIBLE
from ...problem import Problem
from ...search.points.local import LocalSearch
from ...search.progress import HandOver, Progress
from ...search.relaxation import Relaxation
from ...search.tree import branch_and_bound
from ..route import Feature, Obstacle, Route
from .branching import Node, between_labels, between_plans
from .functions import Costs, Functions
from .labels import Grid, Labels
from .messages import Passes, State
from .prices import Prices
from .reading.recognition import Differences, recognise
from .reading.reduction import in_layers, reduced
from .tables import Links
from .valleys import lowest_nearby, may_have_valleys, tilted
from .vertices import Vertices

#: The first labels come from so many halvings. Between two refinements there are so many sweeps.
_FIRST_HALVINGS, _SWEEPS = 3, 12
#: Besides the labelling, so many of each time's best labels are split, if their excess is within
#: this many times the gap's share for one time.
_RUNNERS_UP, _NEAR = 5, 100.0
#: A node is branched once so many rounds have closed less than this share of its gap.
_PATIENCE, _WORTHWHILE = 6, 0.1
#: It is also branched once prices and finer labels could close at most this share of its gap.
_LITTLE_LEFT = 0.3
#: Costs are tilted after so many rounds, and again once the best point gains this share of the gap.
_ROUNDS_TO_TILT, _NEW_POINT = 10, 0.3
#: Once the tables have so many entries, some hundreds of megabytes, only the labelling is split.
_MANY_ENTRIES = 1e7
#: Descents from a labelling may take this share of the work.
_DESCENT_SHARE = 0.15
#: Boxes are as quick up to so many terms on links that lack a limit, whose secants are long, or
#: else up to so many links. Each side row takes as many terms again: a price says little about a
#: row of a few terms, such as one that keeps two circles apart.
_OPEN_COSTS, _MANY_LINKS = 6, 100
#: In the meter's units, for the rest of a round.
_WORK_PER_ROUND, _WORK_PER_LABEL = 2000.0, 0.5


class _Search:
    def __init__(self, found: Differences, progress: Progress) -> None:
        self._found, self._layers = in_layers(found)
        self._progress, self._graph, problem = progress, self._found.graph, progress.problem
        self._take(self._found.functions)
        #: The costs as they were read, and the value of the point at which they were last tilted.
        self._level, self._tilted_at = self._rows[0], math.inf
        self._vertices = Vertices(self._graph, progress.meter) if len(self._rows) > 1 else None
        self._has_valleys = not self._vertices and may_have_valleys(self._level)
        # Whole limits make the vertices whole, so the descent need not hold the integers still.
        relaxed = replace(problem, integer=np.zeros(problem.width, bool))
        self._descent = LocalSearch(Relaxation(relaxed, progress.meter), progress)
        self._next_descent = 0.0

    def _take(self, functions: Functions) -> None:
        self._found = self._found._replace(functions=functions)
        self._rows = functions.each(self._graph)
        costly = np.any([row.costly for row in self._rows], axis=0)
        self._links = Links.of(self._graph, self._layers, costly)

    def run(self) -> None:
        root = self._root()
        self._progress.count_nodes()
        children = self._refine(root, is_root=True)
        branch_and_bound(self._progress, children, self.expand, root.state.nbytes)

    def expand(self, nodes: list[Node]) -> list[list[Node]]:
        return [self._refine(node) for node in nodes]

    def _root(self) -> Node:
        graph, functions, (objective, *sides) = self._graph, self._found.functions, self._rows
        links = graph.links[np.argsort(self._links.groups(graph.links), kind="stable")]
        state = State(Labels.whole(graph), links, np.zeros(len(links)))
        anchors = graph.anchors(objective.directions[0], self._links.costly)
        concave = not any((row.weight > 0).any() for row in self._rows)
        first = functions.with_terms(graph.spans(self._times(state.labels)))
        prices = Prices.first(functions.rows.magnitude(first), graph.count)
        root = Node(-math.inf, state, Grid.of(graph, anchors, concave, bool(sides)), prices)
        for _ in range(_FIRST_HALVINGS):
            root.split_labels(np.ones(len(root.state.labels), bool), self._links)
        return root

    def _refine(self, node: Node, is_root: bool = False) -> list[Node]:
        """Pass messages, drop labels and split others, in rounds. Return the node's children."""
        progress, bounds = self._progress, []
        while True:
            labels, costs = node.state.labels, self._priced(1.0, node.prices)
            progress.meter.spend(_WORK_PER_ROUND + _WORK_PER_LABEL * len(labels))
            passes = Passes(self._links, costs, node.state, progress.meter)
            verdict = passes.ascend(_SWEEPS)
            if not verdict.bound > -OUT_OF_RANGE:
                raise HandOver("a cost has no lower bound")
            node.bound, node.state = max(node.bound, verdict.bound), passes.state
            bounds.append(node.bound)
            if is_root:
                progress.raise_bound(node.bound)
                progress.report()
            if node.bound >= progress.cutoff or self._breaks_a_row(node):
                return []
            if node.bound > OUT_OF_RANGE:
                raise HandOver("a bound is too large to be trusted")

            chosen = passes.labelling()
            times = self._times(labels.select(chosen))
            if self._vertices:
                times = self._vertices.descend(costs, times, labels.select(chosen), labels)
            self._seek_point(times)
            alive = verdict.label_bounds < progress.cutoff
            if not np.logical_or.reduceat(alive, labels.first).all():
                return []
            alive = node.grid.around(labels, alive)
            node.keep(alive, self._links)

            gap = min(progress.value - node.bound, 1 + abs(node.bound))
            if self._vertices and (children := self._reprice(node, times, gap)):
                return children
            if is_root and len(bounds) >= _ROUNDS_TO_TILT and self._tilt(gap):
                node, bounds = self._root(), []
                continue
            if len(bounds) > _PATIENCE and node.bound - bounds[-1 - _PATIENCE] < _WORTHWHILE * gap:
                tension, excess = passes.tensions(chosen), verdict.excess / gap
                fork = between_labels(labels, chosen, alive, tension, excess)
                if not (fork and (children := node.children(fork, self._links))):
                    raise HandOver("no two labels are left to choose between")
                return children
            near = _NEAR * gap / self._graph.count if passes.size < _MANY_ENTRIES else -1.0
            promising = _best_few(labels, verdict.excess, near)
            promising[chosen] = True
            node.split_labels(promising[alive], self._links)

    def _tilt(self, gap: float) -> bool:
        """Tilt the costs at the best point, if that is new and may lie in a valley. Say whether."""
        progress = self._progress
        is_new = self._tilted_at - progress.value > _NEW_POINT * gap
        if progress.point is None or not (self._has_valleys and is_new):
            return False
        self._take(tilted(self._level, self._found.times(progress.point), progress.meter))
        self._tilted_at = progress.value
        return True

    def _priced(self, objective: float, prices: Prices) -> Costs:
        return self._found.functions.priced(np.append(objective, prices.values), self._graph)

    def _reprice(self, node: Node, times: Floats, gap: float) -> list[Node]:
        """Move the prices. If none could close much of the gap, return the node's children."""
        graph, prices = self._graph, node.prices
        outcome = self._found.functions.values(graph.spans(times))
        if graph.allows(times) and np.abs(outcome).max() < OUT_OF_RANGE:
            prices = prices.with_plan(times, outcome)
        prices = prices.among(node.state.labels.hold(prices.plans))
        node.prices = prices = prices.moved(self._progress.meter)
        if prices.ceiling - node.bound > _LITTLE_LEFT * gap:
            return []
        self._seek_point(prices.shares @ prices.plans)
        fork = between_plans(prices, self._priced(0.0, prices))
        # On a copy, since labels are split even where no children come of it.
        return replace(node).children(fork, self._links) if fork else []

    def _breaks_a_row(self, node: Node) -> bool:
        """Whether the priced rows, without the objective, add up to more than 0 on all labels."""
        if not node.prices.dominate:
            return False
        passes = Passes(
            self._links, self._priced(0.0, node.prices), node.state, self._progress.meter
        )
        return bool(passes.ascend(_SWEEPS).bound > VISIBLE * node.prices.values.sum())

    def _times(self, labelling: Labels) -> Floats:
        """The earliest from the labels on that meet the links' limits."""
        times = self._graph.earliest(labelling.nearest_zero)
        return labelling.nearest_zero if times is None else times

    def _seek_point(self, times: Floats) -> None:
        """LPs lead from any times to a vertex, or to the floor of a valley."""
        progress, meter = self._progress, self._progress.meter
        point = self._found.point(self._graph.spans(times))
        better, before = progress.offer(point), meter.work
        if better or before >= self._next_descent:
            with progress.containing("the descent from a labelling"):
                if self._has_valleys:
                    times = lowest_nearby(self._level, times, meter)
                    progress.offer(self._found.point(self._graph.spans(times)))
                else:
                    self._descent.descend(point, self._found.box(progress.problem))
            self._next_descent = before + (meter.work - before) / _DESCENT_SHARE


def _best_few(labels: Labels, excess: Floats, most: float) -> Mask:
    """Of each time's labels with at most that `excess`. Among equals, the widest."""
    near = np.flatnonzero((excess <= most) & (labels.low < labels.high))
    keys = (labels.low - labels.high)[near], excess[near] // VISIBLE, labels.time[near]
    near, time = near[np.lexsort(keys)], labels.time[near]
    best = near[np.arange(len(near)) - time.searchsorted(time) < _RUNNERS_UP]
    return np.bincount(best, minlength=len(labels)) > 0


def differences_of(problem: Problem) -> Differences | None:
    """Links without limits tell messages nothing that secants do not see. A mere path of costs,
    as in lot sizing, has a layer for each time, and is better solved as a network."""
    if (found := recognise(problem)) is None:
        return None
    graph = found.graph
    limited = graph.links[np.any(graph.binding(), axis=0)[graph.links]]
    degrees = np.bincount(np.append(graph.head[limited], graph.tail[limited]))
    is_path = degrees.max(initial=0) <= 2 and np.isin(limited, found.functions.span).all()
    found = None if is_path else reduced(found)
    return found if found and found.meets_floors(problem) else None


def solve(_: Problem, progress: Progress, found: Differences | None = None) -> None:
    """It starts from the whole problem, as a cut would only be one more side row."""
    found = found or differences_of(progress.problem)
    assert found is not None
    _Search(found, progress).run()


def _obstacle(problem: Problem) -> Obstacle | None:
    if differences_of(problem) is None:
        return Obstacle(Feature.REVERSE, "it takes only rows and terms that hold differences")
    return None


ROUTE = Route("labels", "messages between the labels of times", solve, _obstacle)


def first_step(problem: Problem) -> Route | None:
    """The route, if it is likely to beat the boxes outright."""
    found = differences_of(problem) if len(problem.rows) >= _OPEN_COSTS else None
    if found is None:
        return None
    graph, functions = found.graph, found.functions
    limits = np.sum(graph.binding(), axis=0)[graph.links]
    curved = np.isin(graph.links, functions.span)
    is_large = (limits > 0).sum() >= _MANY_LINKS and (curved.any() or len(functions.rows) == 1)
    open_costs = (curved & (limits < 2)).sum() / len(functions.rows)
    is_open = open_costs >= _OPEN_COSTS and 2 * limits.sum() >= curved.sum()
    if is_large or is_open:
        return replace(ROUTE, run=partial(solve, found=found))
    return None
