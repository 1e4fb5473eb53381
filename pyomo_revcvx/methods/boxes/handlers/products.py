"""Products of two columns. On a box each lies between McCormick's planes."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, sum_by
from ....numerics.tolerances import LP_TOLERANCE, TINY
from ....problem import Problem
from ....search.progress import HandOver
from ....search.relaxation import Draft
from ..bounding import Box, Relaxed
from ..cuts.cycles import with_cycle_cuts
from ..handler import LEAST_PRICE, UNKNOWN_ERROR, Handler, Splitter
from ..search import BoxSearch

#: Where a factor has no range, a better point must make up for a lost box within so many pivots.
_MOST_WORK_IN_VAIN, _PIVOTS_PER_NODE = 1_000_000, 30


class Products(Handler):
    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        products = self._products = self.problem.products
        self.slot_error = np.tile(np.arange(len(products)), 2)
        self.slot_column = np.append(products.left, products.right)
        self._work_while_sound = self._starts = 0

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(len(problem.products))

    strengthened = staticmethod(with_cycle_cuts)

    def prepare(self, boxes: list[Box]) -> list[Box]:
        """Once a box far out is lost, those around it would be searched for ever."""
        progress, root = self.progress, self.search.root
        work = progress.meter.pivots + _PIVOTS_PER_NODE * progress.nodes
        if progress.unresolved >= progress.cutoff:
            self._work_while_sound = work
        in_vain = work - self._work_while_sound > _MOST_WORK_IN_VAIN
        if in_vain and np.isinf(root.upper - root.lower)[self.slot_column].any():
            raise HandOver("a factor has no finite range")
        return boxes

    def relax(self, draft: Draft) -> None:
        draft.mccormick = self._products.mccormick(draft.lower, draft.upper)

    def errors(self, relaxed: Relaxed) -> Floats:
        errors = self._products.errors(relaxed.x)
        prices = self.search.relaxation.product_prices(relaxed.duals)
        return errors * (prices + LEAST_PRICE) * (errors > LP_TOLERANCE)

    def likely_start(self, relaxed: Relaxed) -> Floats | None:
        """Every other time, the point that is nearest to feasible."""
        self._starts += 1
        nearest = np.nan_to_num(self._products.errors(relaxed.x).sum(axis=1)).argmin()
        return None if self._starts % 2 else relaxed.x[nearest]

    def blame(self, relaxed: Relaxed, width: Floats) -> Floats:
        """A product blames its factors by how much of their first ranges is left."""
        splitter, count = self.search.splitter, width.shape[1]
        left, right = splitter.columns.searchsorted(self.slot_column).reshape(2, -1)
        share = (width / splitter.root_width) ** 2
        errors = self.errors(relaxed) / (share.take(left, 1) + share.take(right, 1) + TINY)
        faults = share * (sum_by(left, errors, count) + sum_by(right, errors, count))
        if relaxed.ray.any():  # a product with no plane escapes while its factors rest
            rests = ~splitter.escaping(relaxed).any(axis=1, keepdims=True)
            rests &= relaxed.ray.any(axis=1, keepdims=True)
            loose = (
                np.isinf(relaxed.upper - relaxed.lower) * UNKNOWN_ERROR / (1 + np.abs(relaxed.x))
            )
            is_factor = np.isin(splitter.columns, self.slot_column)
            faults += loose.take(splitter.columns, 1) * is_factor * rests
        return faults

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
        lost = self._products.out_of_reach(relaxed.lower, relaxed.upper)
        self.progress.set_aside(relaxed.bound[lost].min(initial=np.inf))
        return others(relaxed.select(~lost))
