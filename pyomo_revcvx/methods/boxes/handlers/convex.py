"""Convex terms. Kaplan's hyperplanes cut the LP's point off, and hold in every box."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, Mask
from ....numerics.tolerances import NOISE
from ....problem import Problem
from ..bounding import Box, Relaxed
from ..handler import LEAST_PRICE, Handler
from ..search import BoxSearch

#: A cut this far out would harm the LP, so a switch that may bring the point in goes first.
_FAR_OUTSIDE = 1e6
#: Cutting goes on while the convex terms' excess is this share of a box's other faults.
_WORTH_CUTTING = 0.01
#: A box that could be split is, once this many rounds of cuts in a row leave its bound alone.
_MOST_IDLE_CUTS = 3
#: Cuts have nearly converged once a round gains less than this many gaps, and the point misses
#: no scaled row by more than the second number.
_CLOSE_IN_GAPS, _CLOSE = 10, 1e-2
#: What an open yes/no decision is worth beside a term's excess.
_UNDECIDED_WORTH = 1e-2


class ConvexTerms(Handler):
    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        self._hyperplanes = search.relaxation.hyperplanes
        if self.problem.is_convex:  # each node gains by the last one's cuts
            self.largest_batch = 1

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(problem.convex.count)

    def cut_ray(self, ray: Floats) -> bool:
        return self._hyperplanes.cut_ray(ray)

    def cut(self, relaxed: Relaxed) -> Mask:
        search = self.search
        if search.batch_size == 1 or relaxed.boxes[0] is search.root:
            return np.array([self._cut_one(relaxed)])
        excess = self._hyperplanes.cut_batch(relaxed.x, relaxed.lower, relaxed.upper)
        prices = search.relaxation.convex_prices(relaxed.duals, relaxed.prices)
        worth = (excess * (prices + LEAST_PRICE)).sum(axis=1)
        undecided, faults = search.is_undecided(relaxed), search.errors(relaxed)
        return np.array(
            [
                worth[index] > faults[index] + undecided[index] * _UNDECIDED_WORTH
                and self._still_pay(box, faults[index] + undecided[index])
                for index, box in enumerate(relaxed.boxes)
            ]
        )

    def _cut_one(self, relaxed: Relaxed) -> bool:
        search, terms, (box,), (x,) = self.search, self.problem.convex, relaxed.boxes, relaxed.x
        if box.bound >= self.progress.cutoff:
            return False
        excess, ray = (terms.values(x) - x[terms.owner]).clip(0).sum(), relaxed.ray[0]
        is_far = excess > _FAR_OUTSIDE or ray.any()
        if is_far and search.bounds.postpones_cuts(relaxed.lower[0], relaxed.upper[0], x, ray):
            return False
        other_faults = search.errors(relaxed)[0] + search.is_undecided(relaxed)[0]
        if not self._hyperplanes.cut(x):
            return False
        if self._hyperplanes.boundary is not None and search.may_offer:
            self.progress.offer(self._hyperplanes.boundary)
        gain, gap = box.bound - box.bound_when_cut, self.progress.allowed_gap(box.bound)
        if search.may_offer and not other_faults and gain < _CLOSE_IN_GAPS * gap:
            self.progress.offer(x, repairable=_CLOSE)
        pays = self._still_pay(box, other_faults)
        return pays and bool(excess > _WORTH_CUTTING * min(other_faults, 1.0))

    def _still_pay(self, box: Box, other_faults: float) -> bool:
        least_gain = _WORTH_CUTTING * self.progress.allowed_gap(box.bound)
        gained = box.bound - box.bound_when_cut > least_gain
        box.bound_when_cut, box.idle_cuts = box.bound, 0 if gained else box.idle_cuts + 1
        return not (other_faults > NOISE and box.idle_cuts > _MOST_IDLE_CUTS)

    def finish(self) -> None:
        """Near a smooth optimum a closed gap still leaves the point rough."""
        if self.progress.point is not None:
            self.search.improve(self.progress.point)
