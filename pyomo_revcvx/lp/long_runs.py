"""What a large LP needs beyond a small one: a good first basis, and an ear for the meter."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from highspy import Highs
from highspy.highs import HighsCallbackEvent

from ..numerics.arrays import Rows
from ..runtime.meter import Meter
from .highs import ModelStatus, count_pivots, limit_time, set_options, solve_work

T = TypeVar("T")
_PIVOTS_BETWEEN_CALLS = 100
#: On a planning model or a network, the simplex method takes about a pivot for each row. With this
#: many for each row and each column, its bases have filled in and the interior is quicker.
_PIVOTS_PER_ROW, _PIVOTS_PER_COLUMN = 2.0, 0.05
#: But a column in this many times the mean number of rows makes the interior as slow.
_DENSE_COLUMN = 30


class Listener:
    """HiGHS calls at every hundredth pivot and each step through the interior. That is when other
    routes take their turns, the log gets a line, and Ctrl-C is heard."""

    def __init__(self, highs: Highs, rows: Rows, width: int, meter: Meter) -> None:
        self._meter = meter
        self._work = solve_work(rows, width, _PIVOTS_BETWEEN_CALLS) - solve_work(rows, width, 0)
        self._calls = 0
        self._raised: BaseException | None = None
        highs.cbSimplexInterrupt.subscribe(self._on_pivots)
        highs.cbIpmInterrupt.subscribe(self._on_step)

    def during(self, call: Callable[[], T]) -> T:
        """An exception must not cross HiGHS, so it waits. Effort is counted only for the time
        being, as the caller will know it exactly."""
        self._calls = 0
        result = call()
        advance = max(0, self._calls - 1)
        self._meter.work -= advance * self._work
        self._meter.pivots -= advance * _PIVOTS_BETWEEN_CALLS
        raised, self._raised = self._raised, None
        if raised is not None:
            raise raised
        return result

    def _on_pivots(self, event: HighsCallbackEvent) -> None:
        self._calls += 1
        if self._calls > 1:  # the first comes before any pivot
            self._meter.work += self._work
            self._meter.pivots += _PIVOTS_BETWEEN_CALLS
            self._hear(self._meter.check)
        event.interrupt(self._raised is not None)

    def _on_step(self, event: HighsCallbackEvent) -> None:
        self._hear(self._meter.check_quietly)
        event.interrupt(self._raised is not None)

    def _hear(self, check: Callable[[], float]) -> None:
        try:
            check()
            if self._meter.on_long_lp:
                self._meter.on_long_lp()
        except BaseException as error:
            self._raised = self._raised or error


def find_basis(highs: Highs, rows: Rows, width: int, meter: Meter, run: Callable[[], None]) -> None:
    """Solve with presolve, and through the interior if pivots turn out slow. Only the basis is of
    use: a presolved solve has no rays, and what it claims is not checked."""
    counts = np.bincount(rows.column, minlength=width)
    most = _PIVOTS_PER_ROW * len(rows) + _PIVOTS_PER_COLUMN * width
    first: dict[str, str | int] = {"presolve": "on", "solver": "simplex"}
    if counts.max() < _DENSE_COLUMN * counts.mean():
        first["simplex_iteration_limit"] = int(most)
    usual = {name: highs.getOptionValue(name)[1] for name in first}
    try:
        for options in (first, usual | {"presolve": "on", "solver": "ipm"}):
            set_options(highs, options)
            limit_time(highs, meter)
            run()
            count_pivots(highs, rows, width, meter)
            if highs.getModelStatus() != ModelStatus.kIterationLimit:
                break
            highs.clearSolver()
            meter.work += solve_work(rows, width, int(most))
    finally:
        set_options(highs, usual)
    if highs.getModelStatus() != ModelStatus.kOptimal and not highs.getBasis().valid:
        highs.clearSolver()
