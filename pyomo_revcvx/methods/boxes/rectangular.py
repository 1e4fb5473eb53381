"""Rectangular branch and bound (Falk and Soland 1969).

On a box a convex term lies below its secant, so with secants in place of the terms the LP is a
relaxation. Splitting a term's range near the LP's value brings the secant close to it there. The
same tree splits integer ranges, and adds Kaplan's hyperplanes for convex constraints.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from ...functions.secants import secants
from ...lp.penalties import Watch
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, Mask
from ...numerics.tolerances import LP_TOLERANCE, NOISE, is_whole, rounded_inwards
from ...problem import Problem
from ...search.linking import fully_linked
from ...search.points.diving import dive
from ...search.points.edges import EdgeWalks
from ...search.points.local import LocalSearch
from ...search.progress import HandOver, Progress
from ...search.relaxation import Relaxation
from ...search.tree import branch_and_bound
from ..route import Route, no_followers
from .bounding import Box, BoxBounds, Relaxed
from .branching import BoxSplitter, fractions, open_switches
from .cycles import with_cycle_cuts
from .submodular import with_cuts

#: When a search that may hand over judges whether integers are what holds it up.
_NODES_BEFORE_MILP = 150
#: With convex terms a node is dear, so it judges sooner, unless only a small gap is left.
_NODES_BEFORE_MILP_IF_CONVEX, _SMALL_GAP = 8, 0.03
#: A cut this far out would harm the LP, so a switch that may bring the point in goes first.
_FAR_OUTSIDE = 1e6
#: Cutting goes on while the convex terms' excess is this share of a box's other faults.
_WORTH_CUTTING = 0.01
#: A box that could be split is, once this many rounds of cuts in a row leave its bound alone.
_MOST_IDLE_CUTS = 3
#: Cuts have nearly converged once a round gains less than this many gaps, and the point misses
#: no scaled row by more than the second number.
_CLOSE_IN_GAPS, _CLOSE = 10, 1e-2
#: What a term's excess is worth when the LP puts no price on it, and what an open integer is.
_LEAST_PRICE, _UNDECIDED_WORTH = 1e-4, 1e-2
#: Where a factor has no range, a better point must make up for a lost box within so many pivots.
_MOST_WORK_IN_VAIN, _PIVOTS_PER_NODE = 1_000_000, 30


def solve(problem: Problem, progress: Progress) -> None:
    BoxSearch(_strengthened(problem, progress), progress).run()


def solve_unless_integers_dominate(problem: Problem, progress: Progress) -> None:
    _ImpatientSearch(_strengthened(problem, progress), progress).run()


def _strengthened(problem: Problem, progress: Progress) -> Problem:
    if len(problem.orderings):
        problem = problem.with_rows(problem.orderings)
    if len(problem.products):
        return with_cycle_cuts(problem, progress)
    return with_cuts(problem, progress)


class BoxSearch:
    """Bound a batch of boxes, take what incumbents they offer, and split what stays open."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.bounds = BoxBounds(problem, progress)
        self.splitter = BoxSplitter(problem, progress)
        plain = self.bounds.relaxation
        has_cuts = problem.proxies or len(problem.orderings) or len(problem.products)
        if has_cuts and not problem.followers:  # they would only hinder a local search
            plain = Relaxation(progress.problem, progress.meter)
        self.local = LocalSearch(plain, progress)
        self.walks = EdgeWalks(problem, progress)
        self.root = Box(-math.inf, problem.lower, problem.upper)
        self.batch_size = self.bounds.batch_size
        #: Each kind of split has its own.
        self.records = [self.splitter.pseudocosts]
        self._next_local_search = 0
        self._fruitless_searches = self._work_while_sound = 0

    def run(self) -> None:
        bounds, progress = self.bounds, self.progress
        sizes = bounds.node_bytes, self.batch_size
        branch_and_bound(progress, [self.root], self.expand, *sizes)
        if self.problem.convex.count and progress.point is not None:
            # Near a smooth optimum a closed gap still leaves the point rough.
            self.improve(progress.point)

    def expand(self, boxes: list[Box]) -> list[list[Box]]:
        self._give_up_on_endless_factors()
        relaxed, again = self.bounds.relax(boxes, self.watch())
        for pseudocosts in self.records:
            pseudocosts.learn(boxes, self.progress.cutoff)
        families = [[box] for box in again]
        if not relaxed.boxes:
            return families
        at_root = relaxed.boxes[0] is self.root
        if at_root:
            self.progress.prove(min(self.root.bound, self.progress.cutoff))
            self.splitter.note_root(relaxed)
        improved = self.offer(relaxed)
        if at_root and self.root.bound >= self.progress.cutoff:
            return []
        if (uncut := self.refine(relaxed)).any():
            families += [[box] for box in compress(relaxed.boxes, uncut)]
            if uncut.all():
                return families
            relaxed = relaxed.select(~uncut)
        self.search_locally(relaxed, improved)
        if self.walks.due:
            self.walks.walk(relaxed.slopes[self._estimates(relaxed).argmin()])
        if at_root and self.progress.point is None:
            self.dive(relaxed)
        if at_root and self.root.bound < self.progress.cutoff and self.shrink_root(relaxed):
            return [[self.root]]
        open_boxes = np.array([box.bound < self.progress.cutoff for box in relaxed.boxes])
        families += self.branch(relaxed.select(open_boxes))
        if at_root:  # keep what `shrink_root` found, though it was not worth another solve
            for child in chain(*families):
                child.lower = np.maximum(child.lower, self.root.lower)
                child.upper = np.minimum(child.upper, self.root.upper)
        return families

    def watch(self) -> Watch | None:
        """The columns that get penalties, which remove nothing until there is a cutoff."""
        return self.splitter.watcher.next_watch() if self.progress.cutoff < math.inf else None

    def _give_up_on_endless_factors(self) -> None:
        """Once a box far out is lost, those around it would be searched for ever."""
        progress, factors = self.progress, self.problem.products.factors
        work = progress.meter.pivots + _PIVOTS_PER_NODE * progress.nodes
        if progress.unresolved >= progress.cutoff:
            self._work_while_sound = work
        in_vain = work - self._work_while_sound > _MOST_WORK_IN_VAIN
        if in_vain and np.isinf(self.root.upper - self.root.lower)[factors].any():
            raise HandOver("a factor has no finite range")

    def branch(self, relaxed: Relaxed) -> list[list[Box]]:
        return self.splitter.split(relaxed)

    def offer(self, relaxed: Relaxed) -> bool:
        """Offer the LPs' points that look feasible, and follow unbounded rays."""
        progress = self.progress
        for index in np.flatnonzero(relaxed.ray.any(axis=1)).tolist():
            for start in (relaxed.far_point(index), relaxed.x[index]):
                self.local.try_unbounded(start, self.problem.lower, self.problem.upper)
        if self.problem.stages:  # the lifted columns' true values may well be feasible
            errors = self.splitter.total_errors(relaxed)
            likely = {
                int(np.nan_to_num(relaxed.bound + errors).argmin()),
                *np.flatnonzero(errors <= NOISE).tolist(),
            }
            return sum(progress.offer(relaxed.x[index]) for index in sorted(likely)) > 0
        value, shortfall = relaxed.value, relaxed.shortfall
        if self.problem.proxies:
            x = relaxed.x[:, : progress.problem.width]
            value, shortfall = progress.problem.evaluate(x, progress.problem.reverse.values(x))
        # A point that nearly meets the rows can be repaired.
        sizes = self.problem.reverse_size[: shortfall.shape[1]]
        nearly = np.maximum(progress.tolerance, LP_TOLERANCE * 10 / sizes)
        promising = (value < progress.value) & (shortfall <= nearly).all(axis=1)
        if promising.any() and self.problem.integer.any():
            promising &= is_whole(relaxed.x[:, self.problem.integer]).all(axis=1)
        candidates = promising.nonzero()[0]
        return any(progress.offer(relaxed.x[i]) for i in candidates[value[candidates].argsort()])

    def refine(self, relaxed: Relaxed) -> Mask:
        """Cut the LPs' points off the convex terms. Say which boxes gain more by being solved
        again than by a split."""
        if not self.problem.convex.count:
            return np.zeros(len(relaxed.boxes), bool)
        if self.batch_size == 1 or relaxed.boxes[0] is self.root:
            return np.array([self._refine_one(relaxed)])
        problem, hyperplanes = self.problem, self.bounds.relaxation.hyperplanes
        excess = hyperplanes.cut_batch(relaxed.x, relaxed.lower, relaxed.upper)
        worth = (excess * (relaxed.convex_prices + _LEAST_PRICE)).sum(axis=1)
        undecided = np.asarray(
            (fractions(problem, relaxed.x) + open_switches(problem, relaxed)).any(axis=1)
        )
        faults = self.splitter.total_errors(relaxed)
        return np.array(
            [
                worth[index] > faults[index] + undecided[index] * _UNDECIDED_WORTH
                and self._cuts_still_pay(box, faults[index] + undecided[index])
                for index, box in enumerate(relaxed.boxes)
            ]
        )

    def _cuts_still_pay(self, box: Box, other_faults: float) -> bool:
        gained = box.bound - box.bound_when_cut > _WORTH_CUTTING * self.progress.allowed_gap(
            box.bound
        )
        box.bound_when_cut, box.idle_cuts = box.bound, 0 if gained else box.idle_cuts + 1
        return not (other_faults > NOISE and box.idle_cuts > _MOST_IDLE_CUTS)

    def _refine_one(self, relaxed: Relaxed) -> bool:
        problem, hyperplanes, x = self.problem, self.bounds.relaxation.hyperplanes, relaxed.x[0]
        if relaxed.boxes[0].bound >= self.progress.cutoff:
            return False
        excess = (problem.convex.values(x) - x[problem.convex.owner]).clip(0).sum()
        switch_is_open = open_switches(problem, relaxed).any()
        if switch_is_open and (excess > _FAR_OUTSIDE or relaxed.ray.any()):
            return False
        undecided = switch_is_open or fractions(problem, x).any()
        other_faults = self.splitter.total_errors(relaxed)[0] + undecided
        if not hyperplanes.cut(x):
            return False
        if hyperplanes.boundary is not None and not problem.followers:
            self.progress.offer(hyperplanes.boundary)
        if not other_faults and not problem.followers:
            self._offer_if_close(relaxed.boxes[0], x)
        pays = self._cuts_still_pay(relaxed.boxes[0], other_faults)
        return pays and bool(excess > _WORTH_CUTTING * min(other_faults, 1.0))

    def _offer_if_close(self, box: Box, x: Floats) -> None:
        """Once the cuts hardly raise the bound, the LP's point is near enough to be repaired."""
        if box.bound - box.bound_when_cut < self.progress.allowed_gap(box.bound) * _CLOSE_IN_GAPS:
            self.progress.offer(x, repairable=_CLOSE)

    def improve(self, x: Floats) -> bool:
        return self.local.descend(x)

    def dive(self, relaxed: Relaxed) -> None:
        if self.problem.integer.any() and not self.problem.followers:
            dive(
                self.bounds.relaxation,
                self.local,
                self.progress,
                relaxed.lower[0],
                relaxed.upper[0],
            )

    def search_locally(self, relaxed: Relaxed, urgent: bool) -> None:
        """Searches grow rarer while they find nothing."""
        meter = self.progress.meter
        if not urgent and meter.lps < self._next_local_search:
            return
        before = meter.lps
        start = self.progress.point if urgent else self.likely_start(relaxed)
        assert start is not None
        improved = self.improve(start) or urgent
        self._fruitless_searches = 0 if improved else self._fruitless_searches + 1
        pause = min(6 + 6 * self._fruitless_searches, 100)
        if len(self.problem.products):  # then the LPs' own points are seldom feasible
            pause //= 6 if self.progress.point is None else 3
        self._next_local_search = meter.lps + pause * (meter.lps - before)

    def likely_start(self, relaxed: Relaxed) -> Floats:
        """The point with the best estimate, or in turn the one that is nearest to feasible."""
        estimates = self._estimates(relaxed)
        if len(self.problem.products) and self._fruitless_searches % 2:
            estimates = self.problem.products.errors(relaxed.x).sum(axis=1)
        return relaxed.x[np.nan_to_num(estimates).argmin()]

    def _estimates(self, relaxed: Relaxed) -> Floats:
        """About what the best point of each box costs."""
        return np.nan_to_num(relaxed.bound + self.splitter.total_errors(relaxed))

    def _search_from_the_best(self, points: Floats) -> None:
        value, shortfall = self.problem.evaluate(points, self.problem.reverse.values(points))
        self.improve(points[np.lexsort((value, shortfall.clip(0.0).sum(axis=1)))[0]])

    def shrink_root(self, relaxed: Relaxed) -> bool:
        """Tighten the terms' ranges by LP. Say whether that is worth solving the root again."""
        root, relaxation = self.root, self.bounds.relaxation
        lower, upper = relaxed.lower[0], relaxed.upper[0]
        terms = self.problem.reverse
        if self.problem.is_convex or self.problem.proxies:  # the cuts have done what ranges would
            return False
        columns = self.splitter.worst_first(relaxed)
        relaxation.impose(secants(terms, lower, upper))
        relaxation.set_box(lower, upper)
        relaxation.lp.resume(root.start)
        points = [relaxed.x[0]]
        box = by_optimising(relaxation.below(self.progress.cutoff), columns, points, 0.2)
        if not terms.separable:  # its plane is a poor guide, so start where each form is extreme
            self._search_from_the_best(np.array(points))
        if box is None:
            root.bound = math.inf
            return True
        root.lower, root.upper = rounded_inwards(*box, self.problem.integer)
        kept = np.nan_to_num((root.upper - root.lower)[columns] / (upper - lower)[columns], nan=1.0)
        if kept.mean() < 0.7 or (kept.min() == 0 and np.isinf(upper - lower)[columns].any()):
            self._next_local_search = 0
            return True
        return False


class _ImpatientSearch(BoxSearch):
    """HiGHS's presolve and cuts beat plain branching on integers, but not on concave terms."""

    _branched = _fractional = 0
    #: The last cutoff under which some switch could not be given a modest M.
    _too_loose = math.nan

    def _nearly_closed(self) -> bool:
        progress = self.progress
        return progress.value - progress.bound < _SMALL_GAP * abs(progress.bound)

    def branch(self, relaxed: Relaxed) -> list[list[Box]]:
        undecided = fractions(self.problem, relaxed.x) + open_switches(self.problem, relaxed)
        self._branched += len(relaxed.boxes)
        self._fractional += int(undecided.any(axis=1).sum())
        patience = _NODES_BEFORE_MILP
        if self.problem.convex.count and not self._nearly_closed():
            patience = _NODES_BEFORE_MILP_IF_CONVEX
        has_waited = self._branched * self.progress.searchers > patience
        dominate = has_waited and self._fractional > 0.5 * self._branched
        if dominate and (cutoff := self.progress.cutoff) != self._too_loose:
            plain = self.problem if self.problem.proxies else self.progress.problem
            lower, upper = self.root.lower[: plain.width], self.root.upper[: plain.width]
            if linked := fully_linked(replace(plain, lower=lower, upper=upper), cutoff):
                raise HandOver("integers dominate its branching", linked)
            self._too_loose = cutoff
        return super().branch(relaxed)


ROUTE = Route("rectangular", "rectangular", solve, no_followers)
UNTIL_INTEGERS_DOMINATE = replace(ROUTE, run=solve_unless_integers_dominate)
# With no reverse convex term the same tree is another method, and is reported as that.
HYPERPLANES = replace(ROUTE, method="supporting hyperplanes", name="supporting hyperplanes")
SIMPLEX = replace(ROUTE, method="simplex", name="simplex")
