"""Branch and bound on boxes (Falk and Soland 1969), for whatever its handlers can relax."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import chain, compress

import numpy as np

from ...functions.secants import secants
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import LP_TOLERANCE, rounded_inwards
from ...problem import Problem
from ...search.points.local import LocalSearch
from ...search.points.schedule import Schedule
from ...search.progress import Progress
from ...search.relaxation import Relaxation
from ...search.tree import branch_and_bound
from .bounding import Box, BoxBounds, Relaxed
from .branching import BoxSplitter
from .handler import Handler, Splitter
from .heuristics import HEURISTICS

#: Work on the root's ranges stops once a few LPs remove less than the first share of theirs. The
#: root is solved again if less than the second share of them is left.
_WORTH_MORE_RANGES, _WORTH_SOLVING_AGAIN = 0.2, 0.7


class BoxSearch:
    def __init__(
        self, problem: Problem, progress: Progress, kinds: Sequence[Callable[[BoxSearch], Handler]]
    ) -> None:
        self.problem, self.progress = problem, progress
        self.root = Box(-math.inf, problem.lower, problem.upper)
        self.relaxation = plain = Relaxation(problem, progress.meter)
        self.handlers = handlers = [kind(self) for kind in kinds]
        self.bounds = BoxBounds(self.relaxation, progress, handlers)
        self.splitter = BoxSplitter(problem, progress, handlers)
        self.batch_size = min([self.bounds.batch_size, *(each.largest_batch for each in handlers)])
        self.may_offer = not any(each.is_hidden for each in handlers)
        #: Cuts on proxies do what tighter ranges would.
        self.shrinks_root = not problem.proxies
        if self.may_offer and len(problem.rows) > len(progress.problem.rows):
            # The further rows are cuts, which would only hinder a local search.
            plain = Relaxation(progress.problem, progress.meter)
        self.local = LocalSearch(plain, progress)
        #: Each handler has its say before those after it.
        self.improve: Callable[[Floats], bool] = self.local.descend
        self._split: Splitter = self.splitter.split
        for handler in reversed(handlers):
            self.improve = partial(handler.improve, others=self.improve)
            self._split = partial(handler.split, others=self._split)
        suited = filter(None, (heuristic(self) for heuristic in HEURISTICS))
        self._heuristics = Schedule(list(suited), progress)
        #: It goes again once an LP's own point is better, or the root has shrunk.
        self._descents = self._heuristics.allowances[0]

    def run(self) -> None:
        sizes = self.bounds.node_bytes, self.batch_size
        branch_and_bound(self.progress, [self.root], self.expand, *sizes)
        for handler in self.handlers:
            handler.finish()

    def expand(self, boxes: list[Box]) -> list[list[Box]]:
        """Bound each box, take what its point offers, and cut that point off or split the box."""
        relaxed, again = self._bound(boxes)
        families = [[box] for box in again]
        if not relaxed or not relaxed.boxes:
            return families
        at_root = relaxed.boxes[0] is self.root
        if self._offer(relaxed):
            self._descents.renew()
        if at_root and self.root.bound >= self.progress.cutoff:
            return []
        for handler in self.handlers:
            if (is_cut := handler.cut(relaxed)) is not None:
                families += [[box] for box in compress(relaxed.boxes, is_cut)]
                if not (relaxed := relaxed.select(~is_cut)).boxes:
                    return families
        self._heuristics.run(relaxed)
        if at_root and self._shrink_root(relaxed):
            return [[self.root]]
        is_open = np.array([box.bound < self.progress.cutoff for box in relaxed.boxes])
        families += self._split(relaxed.select(is_open))
        for child in chain(*families) if at_root else ():
            child.lower = np.maximum(child.lower, self.root.lower)
            child.upper = np.minimum(child.upper, self.root.upper)
        return families

    def errors(self, relaxed: Relaxed) -> Floats:
        """For each box, about how much its bound would rise if the LP were exact at its point."""
        each = (handler.errors(relaxed).sum(axis=1) for handler in self.handlers)
        return sum(each, np.zeros(len(relaxed.x)))

    def is_undecided(self, relaxed: Relaxed) -> Mask:
        each = (handler.is_undecided(relaxed) for handler in self.handlers)
        return reduce(np.logical_or, each, np.zeros(len(relaxed.x), bool))

    def _prepared(self, boxes: list[Box]) -> list[Box]:
        for handler in self.handlers:
            boxes = handler.prepare(boxes) if boxes else []
        return boxes

    def _bound(self, boxes: list[Box]) -> tuple[Relaxed | None, list[Box]]:
        if not (boxes := self._prepared(boxes)):
            return None, []
        progress = self.progress
        relaxed, again = self.bounds.relax(boxes, self.splitter.watcher.next_watch())
        self.splitter.pseudocosts.learn(boxes, progress.cutoff)
        for handler in self.handlers:
            handler.learn(boxes)
        if relaxed.boxes and relaxed.boxes[0] is self.root:
            progress.prove(min(self.root.bound, progress.cutoff))
            self.splitter.note_root(relaxed)
        return relaxed, again

    def _offer(self, relaxed: Relaxed) -> bool:
        """Offer the points that look feasible, the best first, and follow unbounded rays."""
        progress, plain = self.progress, self.progress.problem
        if not self.may_offer:
            return False
        for index in np.flatnonzero(relaxed.ray.any(axis=1)).tolist():
            for start in (relaxed.far_point(index), relaxed.x[index]):
                self.local.try_unbounded(start, self.problem.lower, self.problem.upper)
        value, shortfall = relaxed.value, relaxed.shortfall
        if self.problem.reverse is not plain.reverse:  # some terms have been given columns
            x = relaxed.x[:, : plain.width]
            value, shortfall = plain.evaluate(x, plain.reverse.values(x))
        # A point that nearly meets the rows can be repaired.
        sizes = self.problem.reverse_size[: shortfall.shape[1]]
        nearly = np.maximum(progress.tolerance, LP_TOLERANCE * 10 / sizes)
        chosen = ((value < progress.value) & (shortfall <= nearly).all(axis=1)).nonzero()[0]
        chosen = chosen[value[chosen].argsort()]
        for handler in self.handlers:
            chosen = handler.candidates(relaxed, chosen)
        return any(progress.offer(relaxed.x[index]) for index in chosen.tolist())

    def _shrink_root(self, relaxed: Relaxed) -> bool:
        """Tighten the ranges that the relaxation depends on by LPs, those most at fault first.
        Say whether that is worth solving the root again."""
        root, relaxation, problem = self.root, self.relaxation, self.problem
        columns, lower, upper = self.splitter.curved, relaxed.lower[0], relaxed.upper[0]
        if not (self.shrinks_root and len(columns) and root.bound < self.progress.cutoff):
            return False
        errors = np.zeros(problem.width)
        for each in self.handlers:
            np.add.at(errors, each.slot_column, each.errors(relaxed)[0, each.slot_error])
        columns = columns[np.argsort(-errors[columns], kind="stable")]
        self._prepared([root])
        relaxation.impose(secants(problem.reverse, lower, upper))
        relaxation.set_box(lower, upper)
        relaxation.lp.resume(root.start)
        points, better = [relaxed.x[0]], relaxation.below(self.progress.cutoff)
        box = by_optimising(better, columns, points, _WORTH_MORE_RANGES)
        if (
            not problem.reverse.separable
        ):  # its plane is a poor guide, so start where each form is extreme
            value, shortfall = problem.evaluate(
                np.array(points), problem.reverse.values(np.array(points))
            )
            self.improve(points[np.lexsort((value, shortfall.clip(0.0).sum(axis=1)))[0]])
        if box is None:
            root.bound = math.inf
            return True
        root.lower, root.upper = rounded_inwards(*box, problem.integer)
        kept = np.nan_to_num((root.upper - root.lower)[columns] / (upper - lower)[columns], nan=1.0)
        now_finite = kept.min() == 0 and np.isinf(upper - lower)[columns].any()
        if kept.mean() < _WORTH_SOLVING_AGAIN or now_finite:
            self._descents.renew()
            return True
        return False
