"""What `tee=True` prints: the model as recognised, a live table, and a summary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TextIO

from ..runtime.meter import Meter
from ..search.progress import Progress

_COLUMNS = ("time", "nodes", "open", "pivots", "incumbent", "bound", "gap")
_LAYOUT = "{:>8} {:>10} {:>9} {:>11} {:>15} {:>15} {:>9}"


class Log:
    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams
        self._rows = 0
        self._last_time, self._last_value = -math.inf, math.inf

    def __bool__(self) -> bool:
        return bool(self._streams)

    def write(self, text: str) -> None:
        for stream in self._streams:
            stream.write(text + "\n")
            stream.flush()

    def report(self, progress: Progress) -> None:
        """A row for each better incumbent, and otherwise ever more rarely."""
        now = progress.meter.elapsed
        pause = 0.0 if progress.value < self._last_value and self._rows < 10 else 0.1
        if progress.value == self._last_value:
            pause = min(max(0.5, now / 5), 30.0)
        if now - self._last_time >= pause:
            self._last_time, self._last_value = now, progress.value
            reported = progress.problem.reported
            value, bound = reported(progress.value), reported(min(progress.bound, progress.value))
            self.row(progress.meter, progress.nodes, progress.open_nodes, value, bound)

    def row(self, meter: Meter, nodes: int, open_nodes: int, value: float, bound: float) -> None:
        if not self._rows % 40:
            self.write("\n" + _LAYOUT.format(*_COLUMNS))
        self._rows += 1
        numbers = (f"{x + 0.0:.8g}" if math.isfinite(x) else "-" for x in (value, bound))
        effort = f"{meter.elapsed:.2f}", nodes, open_nodes, meter.pivots
        self.write(_LAYOUT.format(*effort, *numbers, gap_text(value, bound)))


def gap_text(value: float, bound: float) -> str:
    gap = abs(value - bound)
    if not math.isfinite(gap):
        return "-"
    return f"{gap / abs(value):.3%}" if gap < 10 * abs(value) else f"{gap:.1e}"
