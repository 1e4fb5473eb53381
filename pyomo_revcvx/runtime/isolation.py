"""Run a piece of our work so that it leaves no trace on the caller's thread."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from ..numerics.arrays import keep_freed_memory
from .meter import Meter

T = TypeVar("T")
#: On some systems a waiting thread sees Ctrl-C only when it wakes.
_SECONDS_BETWEEN_WAKES = 0.05


def isolated(work: Callable[[], T], meter: Meter) -> T:
    """Do `work` on a thread of its own, and pass Ctrl-C on to it through `meter`.

    The first HiGHS run on a thread fixes that thread's scheduler. On the caller's thread it would
    make their own later runs fail if they ask for other `threads`, or hang after a fork.
    """
    keep_freed_memory()
    outcome: Future[T] = Future()
    finished = threading.Event()

    def run() -> None:
        try:
            # Infinities are ordinary values in the search, and every use of them is checked.
            with np.errstate(all="ignore"):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        finished.set()

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
    try:
        thread.start()
        _wait(finished, meter)
    except BaseException:
        meter.interrupt()  # nobody is left to take the result
        raise
    return outcome.result()


def _wait(finished: threading.Event, meter: Meter) -> None:
    """A first Ctrl-C asks the work to stop with what it has. A second one does not wait."""
    while not finished.is_set():
        try:
            finished.wait(_SECONDS_BETWEEN_WAKES)
        except KeyboardInterrupt:
            if meter.interrupted:
                raise
            meter.interrupt()
