"""A first whole point, by rounding one integer after another and solving the LP again."""

from __future__ import annotations

import numpy as np

from ...functions.secants import secants
from ...lp.outcomes import Optimal
from ...numerics.arrays import Floats
from ...numerics.tolerances import is_whole
from ..progress import Progress
from ..propagation import Propagator
from ..relaxation import Relaxation
from .local import LocalSearch

#: A dive is a guess, so it ends after this many roundings, or this many dead ends.
_MOST_STEPS, _MOST_DEAD_ENDS = 60, 8
#: This share of the fractional integers is rounded at once, while that goes well.
_BOLD_SHARE = 0.25


def dive(
    relaxation: Relaxation, local: LocalSearch, progress: Progress, lower: Floats, upper: Floats
) -> None:
    """The integers nearest to their next whole value go first, since a 1 decides more than a 0."""
    if (x := _Dive(relaxation, progress).last_point(lower, upper)) is not None:
        local.descend(x)


class _Dive:
    def __init__(self, relaxation: Relaxation, progress: Progress) -> None:
        self._relaxation, self._problem, self._progress = relaxation, relaxation.problem, progress
        self._propagator = Propagator.of(relaxation.problem)

    def last_point(self, lower: Floats, upper: Floats) -> Floats | None:
        state, dead_ends = self._solved(lower, upper), 0
        for _ in range(_MOST_STEPS):
            if state is None:
                return None
            x, lower, upper = state
            fractional = np.flatnonzero(self._problem.integer & ~is_whole(x))
            if not len(fractional) or dead_ends > _MOST_DEAD_ENDS:
                return x
            order = fractional[np.argsort(-(x[fractional] % 1), kind="stable")]
            bold = order[: 1 + int(_BOLD_SHARE * len(order))]
            bold = bold[x[bold] % 1 > 0.5]
            state = None
            if len(bold) > 1 and not dead_ends:
                state = self._solved(_moved(lower, bold, np.ceil(x)), upper)
            state = state or self._solved(_moved(lower, order[:1], np.ceil(x)), upper)
            if state is None:
                dead_ends += 1
                state = self._solved(lower, _moved(upper, order[:1], np.floor(x)))
        return state and state[0]

    def _solved(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The LP's point after a round of cuts, and the box after propagation."""
        problem, relaxation = self._problem, self._relaxation
        upper = problem.switches.routinely_capped(lower, upper)
        lower, upper = self._propagator.tighten_box(lower, upper, self._progress.cutoff)
        relaxation.impose(secants(problem.reverse, lower, upper))
        outcome = relaxation.solve(lower, upper)
        if isinstance(outcome, Optimal) and relaxation.hyperplanes.cut(outcome.x):
            outcome = relaxation.solve(lower, upper)
        if not isinstance(outcome, Optimal) or outcome.bound >= self._progress.cutoff:
            return None
        return outcome.x, lower, upper


def _moved(ends: Floats, columns: np.ndarray, values: Floats) -> Floats:
    moved = ends.copy()
    moved[columns] = values[columns]
    return moved
