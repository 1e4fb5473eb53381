"""What the linear rows say of an affine function's sign."""

from __future__ import annotations

from ....numerics.tolerances import ROUNDING
from ...expressions.algebra import Sum
from ...expressions.intervals import Ranges
from ...reading.statement import Row, Statement
from ..ranges.implied import propagate_rows

#: A function is never zero if its least value is above this share of its constant, and of 1.
_CLEAR = 1e-4


class Signs:
    """At every feasible point: by propagation, or by a row in the same linear form."""

    def __init__(self, rows: list[Row], statement: Statement, ranges: Ranges) -> None:
        self.ranges = Ranges(ranges.lower, ranges.upper)
        propagate_rows(rows, statement, self.ranges)
        for row in rows:
            if row.is_plain:
                self.ranges.restrict(*row.form_range())

    def is_nonnegative(self, level: Sum) -> bool:
        return self.ranges.of(level)[0] >= -ROUNDING * abs(level.constant)

    def is_positive(self, level: Sum) -> bool:
        return self.ranges.of(level)[0] > _CLEAR * max(1.0, abs(level.constant))
