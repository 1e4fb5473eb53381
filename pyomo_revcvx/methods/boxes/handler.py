"""What the box search asks of each kind of nonconvexity, as SCIP does of a constraint handler.

Everything comes in batches: an array has a row for each box. A handler overrides what it needs.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...problem import Problem
from ...search.progress import Progress
from ...search.relaxation import Draft

if TYPE_CHECKING:
    from .bounding import Box, Relaxed
    from .search import BoxSearch

#: What a fault is worth when the LP puts no price on it, and when it has no relaxation at all.
LEAST_PRICE, UNKNOWN_ERROR = 1e-4, 1e20
#: Returns families of children, each with its most promising first.
Splitter: TypeAlias = "Callable[[Relaxed], list[list[Box]]]"


class Handler:
    #: Each of its `errors` depends on the ranges of some columns. These list the pairs.
    slot_error: Indices = np.zeros(0, np.intp)
    slot_column: Indices = np.zeros(0, np.intp)
    #: Further columns that it may want split.
    columns: Indices = np.zeros(0, np.intp)
    largest_batch = sys.maxsize
    #: Whether a point can meet every row and still break it. Only it may offer points then.
    is_hidden = False

    def __init__(self, search: BoxSearch) -> None:
        self.search, self.problem, self.progress = search, search.problem, search.progress

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        raise NotImplementedError

    @staticmethod
    def strengthened(problem: Problem, progress: Progress) -> Problem:
        """An equivalent problem with a tighter relaxation."""
        return problem

    # Bounding.

    def prepare(self, boxes: list[Box]) -> list[Box]:
        """Those that may still hold a better point."""
        return boxes

    def narrow(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return lower, upper

    def relax(self, draft: Draft) -> None:
        """Put its planes on the draft's boxes into the LP."""

    def review(self, relaxed: Relaxed) -> Mask | None:
        """The boxes whose LPs must be solved again before their points mean anything."""
        return None

    def learn(self, boxes: list[Box]) -> None:
        """From boxes that have just been bounded."""

    # Judging the LPs' points.

    def errors(self, relaxed: Relaxed) -> Floats:
        """About how much each bound would rise if the LP were exact in each of its parts."""
        return np.zeros((len(relaxed.x), 0))

    def is_undecided(self, relaxed: Relaxed) -> Mask | bool:
        """Whether a point breaks it in a way that only a yes or a no can mend."""
        return False

    def candidates(self, relaxed: Relaxed, chosen: Indices) -> Indices:
        """The boxes whose points are worth offering, given the choice of the handlers before."""
        return chosen

    def likely_start(self, relaxed: Relaxed) -> Floats | None:
        """A point from which a local search is likelier to succeed than from the best box's."""
        return None

    def improve(self, x: Floats, others: Callable[[Floats], bool]) -> bool:
        """Search locally from `x`, and say whether that gave a better point."""
        return others(x)

    # Cutting and splitting.

    def postpones_cuts(self, lower: Floats, upper: Floats, x: Floats, ray: Floats) -> bool:
        """For one box: whether a split may yet bring in a point that is far out, or end its ray."""
        return False

    def cut_ray(self, ray: Floats) -> bool:
        return False

    def cut(self, relaxed: Relaxed) -> Mask | None:
        """Cut the points off. Say which boxes gain more by being solved again than by a split."""
        return None

    def blame(self, relaxed: Relaxed, width: Floats) -> Floats | float:
        """Its errors, shared among the splitter's columns, which are this wide."""
        return 0.0

    def distances(self, relaxed: Relaxed, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """How much each side of a split of each of those columns would mend."""
        return down, up

    def split(self, relaxed: Relaxed, others: Splitter) -> list[list[Box]]:
        """Split some boxes in a way of its own, and leave the rest to the `others`."""
        return others(relaxed)

    def finish(self) -> None:
        """The gap is closed."""


def curved_columns(handlers: list[Handler]) -> Indices:
    """Those on whose ranges the relaxation depends."""
    return np.unique(np.concatenate([Handler.columns, *(each.slot_column for each in handlers)]))


def splittable_columns(handlers: list[Handler]) -> Indices:
    return np.unique(np.concatenate([curved_columns(handlers), *(e.columns for e in handlers)]))
