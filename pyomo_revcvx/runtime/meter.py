"""The clock and the work counters of one solve."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any


class Stop(Exception):
    """Ends a piece of work on purpose. Any other exception inside a route is a fault."""


class OutOfTime(Stop):
    """The time limit has passed. Any phase may raise this, between two steps of its work."""


class Meter:
    """Only the deadline depends on the clock: effort is budgeted by counts, so solves repeat."""

    def __init__(self, time_limit: float | None = None, threads: int = 1) -> None:
        #: How many of this machine's cores the solve may use.
        self.threads = threads
        self.start = time.perf_counter()
        self.deadline = math.inf if time_limit is None else self.start + time_limit
        self.lps = 0
        self.pivots = 0
        #: All effort, in about the microseconds that it takes on a slow machine.
        self.work = 0.0
        self.highs_seconds = 0.0
        self.interrupted = False
        #: The routes and heuristics that a fault has put out of this solve.
        self.failed: set[str] = set()
        #: Called at each check, so that other work can take a turn.
        self.on_check: Callable[[], None] | None = None
        #: Called now and then from within a long LP, for the log.
        self.on_long_lp: Callable[[], None] | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def interrupt(self) -> None:
        """Pass on Ctrl-C from another thread. The next `check` raises it."""
        self.interrupted = True

    def time_highs(self, run: Callable[[], Any]) -> None:
        """LPs that are solved from within `run` are counted once."""
        start, before = time.perf_counter(), self.highs_seconds
        run()
        self.highs_seconds = before + time.perf_counter() - start

    def spend(self, work: float) -> None:
        self.work += work
        self.check()

    def check(self) -> float:
        """Return the seconds that remain, or raise `OutOfTime` or `KeyboardInterrupt`."""
        if self.on_check:
            self.on_check()
        return self.check_quietly()

    def check_quietly(self) -> float:
        """The same, but no other work takes a turn. For calls whose timing the clock decides."""
        if self.interrupted:
            raise KeyboardInterrupt
        remaining = self.deadline - time.perf_counter()
        if remaining <= 0:
            raise OutOfTime
        return remaining
