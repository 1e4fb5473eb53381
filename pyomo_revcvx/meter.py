"""The clock and the work counters of one solve."""

from __future__ import annotations

import math
import time


class OutOfTime(Exception):
    """The time limit has passed. Any phase may raise this, between two steps of its work."""


class Meter:
    """Only the deadline depends on the clock: effort is budgeted by counts, so solves repeat."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.start = time.perf_counter()
        self.deadline = math.inf if time_limit is None else self.start + time_limit
        self.lps = 0
        self.pivots = 0
        self.highs_seconds = 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def check(self) -> float:
        """Return the seconds that remain, or raise `OutOfTime`."""
        remaining = self.deadline - time.perf_counter()
        if remaining <= 0:
            raise OutOfTime
        return remaining
