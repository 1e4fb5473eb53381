"""Refine the labels where the bound is decided, and branch on them where that stalls."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...numerics.tolerances import OUT_OF_RANGE, VISIBLE
from ...problem import Problem
from ...search.points.local import LocalSearch
from ...search.progress import HandOver, Progress
from ...search.relaxation import Relaxation
from ...search.tree import branch_and_bound
from ..route import Feature, Obstacle, Route
from .labels import Grid, Labels
from .messages import Passes, State, Verdict
from .prices import Prices
from .reading.recognition import Differences, recognise
from .reading.reduction import in_layers, reduced
from .tables import Links

#: The first labels come from so many halvings. Between two refinements there are so many sweeps.
_FIRST_HALVINGS, _SWEEPS = 3, 8
#: Besides the labelling, so many of each time's best labels are split, if their excess is within
#: this many times the gap's share for one time.
_RUNNERS_UP, _NEAR = 5, 100.0
#: A node is branched once so many rounds have closed less than this share of its gap.
_PATIENCE, _WORTHWHILE = 6, 0.1
#: Once the tables have so many entries, some hundreds of megabytes, only the labelling is split.
_MANY_ENTRIES = 1e7
#: A label is as good as the best, when branching, if its excess is within this share of the gap.
_TIED = 0.01
#: Descents from a labelling may take this share of the work.
_DESCENT_SHARE = 0.15
#: Boxes are as quick up to so many terms on links that lack a limit, whose secants are long, or
#: else up to so many links.
_OPEN_COSTS, _MANY_LINKS = 6, 100
#: In the meter's units, for the rest of a round.
_WORK_PER_ROUND, _WORK_PER_LABEL = 2000.0, 0.5


@dataclass
class _Node:
    bound: float
    state: State
    prices: Prices


class _Search:
    def __init__(self, found: Differences, progress: Progress) -> None:
        self._found, layers = in_layers(found)
        self._progress, self._graph, problem = progress, self._found.graph, progress.problem
        self._rows = objective, *sides = self._found.functions.each(self._graph)
        costly = np.any([row.costly for row in self._rows], axis=0)
        self._links = Links.of(self._graph, layers, costly)
        anchors = self._graph.anchors(objective.directions[0], costly)
        self._grid = Grid.of(self._graph, anchors, not sides and not any(objective.weight > 0))
        # Whole limits make the vertices whole, so the descent need not hold the integers still.
        relaxed = replace(problem, integer=np.zeros(problem.width, bool))
        self._descent = LocalSearch(Relaxation(relaxed, progress.meter), progress)
        self._next_descent = 0.0

    def run(self) -> None:
        graph, functions = self._graph, self._found.functions
        links = graph.links[np.argsort(self._links.groups(graph.links), kind="stable")]
        state = State(Labels.whole(graph), links, np.zeros(len(links)))
        first = functions.with_terms(self._spans(state.labels))
        for _ in range(_FIRST_HALVINGS):
            state = self._split(state, np.ones(len(state.labels), bool))
        root = _Node(-math.inf, state, Prices.first(functions.rows.magnitude(first)))
        self._progress.count_nodes()
        children = self._refine(root, is_root=True)
        branch_and_bound(self._progress, children, self.expand, root.state.nbytes)

    def expand(self, nodes: list[_Node]) -> list[list[_Node]]:
        return [self._refine(node) for node in nodes]

    def _refine(self, node: _Node, is_root: bool = False) -> list[_Node]:
        """Pass messages, drop labels and split others, in rounds. Return the node's children."""
        progress, bounds = self._progress, []
        while True:
            labels, prices = node.state.labels, np.append(1.0, node.prices.values)
            progress.meter.spend(_WORK_PER_ROUND + _WORK_PER_LABEL * len(labels))
            costs = self._found.functions.priced(prices, self._graph)
            passes = Passes(self._links, costs, node.state, progress.meter)
            verdict = passes.ascend(_SWEEPS)
            if not verdict.bound > -OUT_OF_RANGE:
                raise HandOver("a cost has no lower bound")
            bounds.append(max(node.bound, verdict.bound))
            node.bound = bounds[-1]
            if is_root:
                progress.raise_bound(node.bound)
                progress.report()
            if node.bound >= progress.cutoff:
                return []
            if node.bound > OUT_OF_RANGE:  # prices rise forever on labels that break a side row
                progress.set_aside(node.bound)
                return []
            chosen = passes.labelling()
            self._seek_point(labels.select(chosen))
            alive = verdict.label_bounds < progress.cutoff
            if not np.logical_or.reduceat(alive, labels.first).all():
                return []
            node.prices = node.prices.after(self._excess(labels.select(chosen)))
            gap = min(progress.value - node.bound, 1 + abs(node.bound))
            if len(bounds) > _PATIENCE and node.bound - bounds[-1 - _PATIENCE] < _WORTHWHILE * gap:
                return self._branch(node, passes, verdict, chosen, gap)
            near = _NEAR * gap / self._graph.count if passes.size < _MANY_ENTRIES else -1.0
            promising = _best_few(labels, verdict.excess, near)
            promising[chosen] = True
            node.state = self._split(self._kept(passes.state, alive), promising[alive])

    def _branch(
        self, node: _Node, passes: Passes, verdict: Verdict, chosen: Indices, gap: float
    ) -> list[_Node]:
        """Part a chosen label from one that is nearly as good, but for very different reasons."""
        labels, alive = node.state.labels, verdict.label_bounds < self._progress.cutoff
        apart = np.abs(np.arange(len(labels)) - chosen[labels.time])
        score = (passes.tensions(chosen) + VISIBLE * apart) / (verdict.excess + _TIED * gap)
        score = np.where(alive & alive[chosen[labels.time]] & np.isfinite(score), score, 0.0)
        rival = int(score.argmax())
        if not score[rival] > 0:
            raise HandOver("no two labels are left to choose between")
        others, first = labels.time != labels.time[rival], chosen[labels.time[rival]]
        with_first = (np.arange(len(labels)) <= (first + rival) // 2) == (first < rival)
        return [
            _Node(
                max(node.bound, verdict.label_bounds[side & ~others].min()),
                self._kept(passes.state, alive & (side | others)),
                node.prices.restarted(),
            )
            for side in (with_first, ~with_first)
        ]

    def _kept(self, state: State, kept: Mask) -> State:
        return state.on(state.labels.select(kept), np.flatnonzero(kept), self._links)

    def _split(self, state: State, chosen: Mask) -> State:
        return state.on(*state.labels.split(self._grid, chosen), self._links)

    def _excess(self, labelling: Labels) -> Floats:
        """By how much each side row is broken, at least."""
        spans, ranges = np.arange(len(self._graph.head)), labelling.spans(self._graph)
        return np.array([row.least(spans, *ranges).sum() + row.constant for row in self._rows[1:]])

    def _spans(self, labelling: Labels) -> Floats:
        """At the earliest times from the labels on, which meet every limit."""
        times = self._graph.earliest(labelling.nearest_zero)
        return self._graph.spans(labelling.nearest_zero if times is None else times)

    def _seek_point(self, labelling: Labels) -> None:
        """LPs lead from a labelling to a vertex."""
        progress, meter = self._progress, self._progress.meter
        point = self._found.point(self._spans(labelling))
        better, before = progress.offer(point), meter.work
        if better or before >= self._next_descent:
            with progress.containing("the descent from a labelling"):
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
    is_open = (curved & (limits < 2)).sum() >= _OPEN_COSTS and 2 * limits.sum() >= curved.sum()
    if is_large or is_open:
        return replace(ROUTE, run=partial(solve, found=found))
    return None
