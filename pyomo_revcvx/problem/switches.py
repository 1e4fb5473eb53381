"""Rows that hold only while some integer variables stay at given values.

Such a row has a slack column. A variable that leaves its value releases the row by an amount, the
big M, which may be infinite; the slack is at most the sum of what is released. That cap is a bound
that follows from a node's box, never a row, so no LP meets the M and branching enforces it exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Floats, Indices, Mask, sum_by

#: A larger cap would cost an LP its digits, so it is left off until a point passes it.
_LARGEST_ROUTINE_CAP = 1e7


@dataclass(frozen=True)
class Switches:
    """Points and boxes may have a first axis over a batch."""

    #: For each switch: its row, counting the reverse convex rows after the linear ones; 1 if it
    #: eases the row's lower side and -1 for the upper; and its slack column.
    row: Indices
    side: Floats
    slack: Indices
    #: For each release: its switch, its variable, the end of that variable's range at which the
    #: row holds, and the amount for each step away from there.
    switch: Indices
    column: Indices
    holds_at: Floats
    amount: Floats

    def __len__(self) -> int:
        return len(self.row)

    def select(self, keep: Mask) -> Switches:
        kept = keep[self.switch]
        return Switches(
            row=self.row[keep],
            side=self.side[keep],
            slack=self.slack[keep],
            switch=(np.cumsum(keep) - 1)[self.switch[kept]],
            column=self.column[kept],
            holds_at=self.holds_at[kept],
            amount=self.amount[kept],
        )

    def released(self, lower: Floats, upper: Floats) -> Floats:
        """The most by which each row can be released within the box."""
        steps = np.maximum(
            upper.take(self.column, -1) - self.holds_at, self.holds_at - lower.take(self.column, -1)
        )
        return sum_by(self.switch, np.where(steps > 0, steps * self.amount, 0.0), len(self))

    def capped(self, lower: Floats, upper: Floats, largest: float = np.inf) -> Floats:
        """`upper`, with each slack's cap if that is at most `largest`."""
        if not len(self):
            return upper
        caps, upper = self.released(lower, upper), upper.copy()
        caps[caps > largest] = np.inf
        upper[..., self.slack] = np.minimum(upper[..., self.slack], caps)
        return upper

    def routinely_capped(self, lower: Floats, upper: Floats) -> Floats:
        return self.capped(lower, upper, _LARGEST_ROUTINE_CAP)

    def undecided(self, lower: Floats, upper: Floats) -> Mask:
        """For each release, whether the box leaves it open to apply or not."""
        low, high = lower.take(self.column, -1), upper.take(self.column, -1)
        return (low < high) & (low <= self.holds_at) & (self.holds_at <= high)


_NONE = np.zeros(0, np.intp)
NO_SWITCHES = Switches(_NONE, np.zeros(0), _NONE, _NONE, _NONE, np.zeros(0), np.zeros(0))
