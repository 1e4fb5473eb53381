"""Where tasks run: in processes of our own, or on the user's executor."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from multiprocessing.connection import Connection
from typing import Any

from ...meter import Meter
from .packing import Arrays
from .tasks import Report, Task, carry_out, wake, work_on

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_BETWEEN_CHECKS = 0.05
#: After so many failures, all further tasks run in this process.
_MOST_FAILURES = 5


class Workers:
    """A task that fails elsewhere is carried out here, with the same result."""

    def __init__(
        self, count: int, executor: Executor | None, meter: Meter, note: Callable[[str], None]
    ) -> None:
        """Without an executor, this process is one of the `count`."""
        self.count, self._meter, self._note = count, meter, note
        self._executor, self._is_own = executor, executor is None
        self._lifeline: tuple[Any, ...] = ()
        self._waking: Future[None] | None = None
        self._futures: list[Future[Report | None] | None] = []
        self._failures = 0
        self._sent: set[str] = set()

    def _start(self) -> None:
        """Returns at once. The processes take some tenths of a second to be ready."""
        if self._executor is not None or self._failures >= _MOST_FAILURES:
            return
        from loky import ProcessPoolExecutor  # slow to import, and most solves never need it

        try:
            self._lifeline = multiprocessing.Pipe(duplex=False)
            count = max(1, min(self.count, os.cpu_count() or 1) - 1)
            self._executor = ProcessPoolExecutor(
                count, initializer=_follow_the_parent, initargs=self._lifeline[:1], env=_ONE_THREAD
            )
            self._waking = self._executor.submit(wake)
        except Exception as error:
            self._fail(error)

    def close(self) -> None:
        if self._is_own and self._executor is not None:
            executor: Any = self._executor
            self._executor = None
            executor.shutdown(wait=True, kill_workers=True)
        elif self._executor is not None:
            for future in filter(None, self._futures):
                future.cancel()
        for end in self._lifeline:
            end.close()

    def send(self, tasks: list[Task], arrays: Arrays, is_idle: bool) -> Iterator[Report]:
        """Start `tasks`, all of one search. This process takes the first if it `is_idle`."""
        self._start()
        # Until the processes are ready, this one does all the tasks.
        is_ready = self._waking is None or self._waking.done()
        here = int(is_idle and self._is_own) if is_ready else len(tasks)
        unsent = None if tasks[0].key in self._sent else arrays
        futures = [None] * here + [self._submit(task, unsent) for task in tasks[here:]]
        if any(futures):
            self._sent.add(tasks[0].key)
        self._futures = [each for each in self._futures + futures if each and not each.done()]
        return (
            self._fetch(future, task, arrays) or carry_out(task, arrays, self._check)
            for task, future in zip(tasks, futures, strict=True)
        )

    def _check(self) -> None:
        if self._meter.interrupted:
            raise KeyboardInterrupt

    def _submit(self, task: Task, arrays: Arrays | None) -> Future[Report | None] | None:
        if self._executor is None or self._failures >= _MOST_FAILURES:
            return None
        try:
            return self._executor.submit(work_on, task, arrays)
        except Exception as error:
            self._fail(error)
            return None

    def _fetch(
        self, future: Future[Report | None] | None, task: Task, arrays: Arrays
    ) -> Report | None:
        while future is not None:
            while not wait([future], _SECONDS_BETWEEN_CHECKS).done and not future.cancelled():
                self._meter.check()
            try:
                if (report := future.result()) is not None:
                    return report
            except Exception as error:
                self._fail(error)
                return None
            future = self._submit(task, arrays)
        return None

    def _fail(self, error: Exception) -> None:
        self._failures += 1
        if self._is_own and isinstance(error, BrokenExecutor):
            self.close()  # the next round starts new ones
        cause = (
            f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error) else ''}"
        )
        if self._failures < _MOST_FAILURES:
            self._note(f"A worker failed, so its nodes are searched again here. {cause}")
        elif self._failures == _MOST_FAILURES:
            self._note(f"The workers keep failing, so the search goes on with one core. {cause}")


def _follow_the_parent(lifeline: Connection) -> None:
    """Ctrl-C is the parent's to handle. Its end of the pipe closes however it ends."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
