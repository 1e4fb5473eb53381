"""Blocks that share no row, solved as separate LPs: one by one, or on threads of their own."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from ...numerics.arrays import Floats
from ...runtime.meter import Meter
from .cuts import joined
from .operations import Evaluation, Operations
from .split import Split

#: A pivot costs more in a larger LP, but each call costs about as much as this many columns.
_FEWEST_COLUMNS = 3000
_SECONDS_BETWEEN_REPORTS = 0.1


class Batches:
    """Each batch has its own LP and counts its own work, so no result depends on which thread
    finishes first."""

    def __init__(self, split: Split, first_price: float, meter: Meter) -> None:
        count = min(split.groups, max(1, len(split.group) // _FEWEST_COLUMNS))
        batch = split.group * count // split.groups
        self._columns = [batch == each for each in range(count)]
        threads = min(count, meter.threads)
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._meter = meter
        self._meters = [_beside(meter) if self._pool else meter for _ in range(count)]
        self._operations = [
            Operations(split, columns, first_price, own)
            for columns, own in zip(self._columns, self._meters, strict=True)
        ]

    def evaluate(self, sizes: Floats) -> Evaluation:
        if self._pool:
            found = self._on_threads(self._pool, sizes)
        else:
            found = [each.evaluate(sizes) for each in self._operations]
        x = np.zeros(len(self._columns[0]))
        for columns, each in zip(self._columns, found, strict=True):
            x[columns] = each.x
        return Evaluation(joined([each.cuts for each in found]), x, max(e.miss for e in found))

    def _on_threads(self, pool: ThreadPoolExecutor, sizes: Floats) -> list[Evaluation]:
        def evaluate(operations: Operations) -> Evaluation:
            with np.errstate(all="ignore"):
                return operations.evaluate(sizes)

        meter, futures = self._meter, [pool.submit(evaluate, each) for each in self._operations]
        while wait(futures, _SECONDS_BETWEEN_REPORTS).not_done:
            if meter.on_long_lp:
                meter.on_long_lp()
        for own in self._meters:
            meter.lps, meter.pivots = meter.lps + own.lps, meter.pivots + own.pivots
            meter.work += own.work
            meter.highs_seconds += own.highs_seconds / min(len(futures), meter.threads)
            own.lps, own.pivots, own.work, own.highs_seconds = 0, 0, 0.0, 0.0
        meter.check()
        return [future.result() for future in futures]

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _beside(meter: Meter) -> Meter:
    """For another thread. It stops when `meter` does, but gives no other route a turn."""

    def stop_with_it() -> None:
        meter.check_quietly()

    own = Meter(threads=meter.threads)
    own.deadline, own.on_check = meter.deadline, stop_with_it
    return own
