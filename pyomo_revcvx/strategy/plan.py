"""A plan of routes, and how it is run."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..lp.outcomes import LPFailure
from ..methods.route import Route
from ..search.progress import HandOver, Progress
from .race import Race, Rival


class Plan(NamedTuple):
    """Each step runs only if the one before it leaves the gap open."""

    steps: Iterable[Route]
    reason: str
    #: Routes that take turns with the steps, once those have had a start.
    rivals: Sequence[Rival] = ()
    #: The steps get at least this share of the work, however their bound moves.
    share: float = 0.0
    #: For a rule's plan: which of `auto`'s rivals are worth a turn beside it, if not the usual.
    admits: Callable[[Route], bool] | None = None

    def run(self, progress: Progress, started: Callable[[Route], None] = lambda _: None) -> None:
        race = Race(progress, self.rivals, started, self.share)

        def step_started(step: Route) -> None:
            race.withdraw(step)
            started(step)

        race.run(lambda: self._run_steps(progress, step_started))

    def _run_steps(self, progress: Progress, started: Callable[[Route], None]) -> None:
        remaining = progress.problem
        for step in self.steps:
            started(step)
            progress.unresolved = math.inf  # each method starts afresh on what remains
            with progress.containing(step.name), contextlib.suppress(LPFailure):
                try:
                    step.run(remaining, progress)
                except HandOver as hand_over:
                    remaining = hand_over.problem or remaining
                    progress.note(f"Handing over from {step.name}: {hand_over}.")
            if progress.closed:
                return
