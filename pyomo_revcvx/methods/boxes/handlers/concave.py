"""Concave terms. On a box each lies above its secant, and a split brings the secant closer."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....functions.secants import secants
from ....numerics.arrays import Floats, Indices, sum_by
from ....numerics.tolerances import TINY
from ....problem import Problem
from ....search.relaxation import Draft
from ..bounding import Relaxed
from ..cuts.submodular import with_cuts
from ..handler import LEAST_PRICE, UNKNOWN_ERROR, Handler
from ..search import BoxSearch


class ConcaveTerms(Handler):
    def __init__(self, search: BoxSearch) -> None:
        super().__init__(search)
        self._terms = self.problem.reverse
        self.slot_error, self.slot_column = self._terms.slot_term, self._terms.slot_column

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(problem.reverse.count)

    strengthened = staticmethod(with_cuts)

    def relax(self, draft: Draft) -> None:
        draft.planes = secants(self._terms, draft.lower, draft.upper)

    def errors(self, relaxed: Relaxed) -> Floats:
        """What each term's distance from its secant is worth at the LP's prices."""
        terms, prices, count = self._terms, relaxed.prices.copy(), len(self.problem.reverse_rows)
        missed = relaxed.shortfall > self.progress.tolerance
        # A constraint that is missed counts even when it has no price, and one that holds does not.
        prices[:, :-1] = (prices[:, :-1] + LEAST_PRICE) * missed
        error = np.fmin(terms.heights(relaxed.planes, relaxed.x) - relaxed.terms, UNKNOWN_ERROR)
        if self.problem.proxies:  # cuts may hold a proxy below its secant
            first = count - self.problem.proxies
            own = (terms.owner >= first) & (terms.owner < count)
            error[:, own], prices[:, first:] = relaxed.shortfall[:, terms.owner[own]], 1.0
        return np.maximum(error, 0.0) * prices.take(terms.owner, 1)

    @cached_property
    def _position(self) -> Indices:
        return self.search.splitter.columns.searchsorted(self.slot_column)

    def blame(self, relaxed: Relaxed, width: Floats) -> Floats:
        """A term of several arguments blames the widest ones."""
        terms, errors = self._terms, self.errors(relaxed)
        if not terms.separable:
            widths = width.take(self._position, 1) ** 2
            totals = sum_by(terms.slot_term, widths, terms.count) + TINY
            errors = (errors / totals).take(terms.slot_term, 1) * widths
        return sum_by(self._position, errors, width.shape[1])
