"""What strong duality implies whatever the leader does: linear rows, and ranges for the duals.

The follower's cost equals its dual's value. Where its rows can always be met with room to spare,
that value falls without end as the multipliers grow, and so they cannot.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import NamedTuple

from ....numerics.tolerances import NOMINAL_LIMIT
from ....runtime.meter import Meter
from ...expressions.algebra import Sum
from ...expressions.intervals import Interval, Ranges
from ...reading.followers import FollowerRows
from ...reading.statement import Row
from ..ranges.implied import FormRanges, RowsConflict
from .programs import lone, prices_of

#: Each free multiplier of a row that the leader moves doubles the LPs.
_MOST_SIGNS = 3
#: A range is widened by this share of its size, so that it is no constraint.
_MARGIN = 1e-2

_Box = dict[int, Interval]


def implied_by_duality(
    part: FollowerRows,
    rows: list[Row],
    value: Sum,
    prices: list[int],
    ranges: Ranges,
    meter: Meter,
) -> list[Row]:
    """Linear relaxations of strong duality, and ranges for the variables `prices`.

    `rows` state the part's program and its dual, and define those. The dual's `value` has products
    of a leader's variable with a multiplier, in that order.
    """
    if any(row.body.terms for row in rows):
        return []
    moved = [(-w, min(a.args[0].linear), min(a.args[1].linear)) for a, w in value.terms.items()]
    excess = _Excess(
        Sum(0.0, dict(part.cost)).add(value.affine_part(), -1.0),
        moved + [(weight, leader, own) for (own, leader), weight in prices_of(part).items()],
    )
    variables = sorted({*part.variables, *(v for row in rows for v in row.body.linear)})
    box = {variable: (ranges.lower[variable], ranges.upper[variable]) for variable in variables}
    free = sorted({multiplier for *_, multiplier in moved if ranges.lower[multiplier] < 0})
    proved = {}
    if len(free) <= _MOST_SIGNS and (prices or free):
        proved = _ranges([*prices, *free], free, excess, rows, box, meter)
    planes = dict.fromkeys(excess.below(box | proved, corner) for corner in (0, -1))
    cuts = [plane for plane in planes if plane and _is_modest(0.0, *plane.linear.values())]
    bounds = [Row(None, lone(variable), *ends) for variable, ends in proved.items()]
    return bounds + [Row(None, cut, upper=0.0) for cut in cuts]


class _Excess(NamedTuple):
    """The cost less the dual's value, without any convex quadratic. So it is at most 0."""

    affine: Sum
    #: A weight, the leader's variable, and the follower's variable or multiplier.
    products: list[tuple[float, int, int]]

    def below(self, box: _Box, corner: int) -> Sum | None:
        """With one of McCormick's planes for each product, if each has one."""
        total = self.affine.times(1.0)
        for weight, leader, other in self.products:
            ends = box[leader] if weight > 0 else box[leader][::-1]
            corners = [each for each in zip(ends, box[other], strict=True) if _is_modest(*each)]
            if not corners:
                return None
            x, y = corners[corner]
            total.add(Sum(-x * y, {leader: y, other: x}), weight)
        return total


def _ranges(
    wanted: list[int], free: list[int], excess: _Excess, rows: list[Row], box: _Box, meter: Meter
) -> _Box:
    """By LPs, for each pattern of signs of the `free` multipliers."""
    position = {variable: index for index, variable in enumerate(box)}

    def renumbered(row: Row) -> Row:
        linear = {position[v]: c for v, c in row.body.linear.items()}
        return Row(None, Sum(row.body.constant, linear), row.lower, row.upper)

    found: list[Ranges] = []
    for signs in itertools.product(((0.0, math.inf), (-math.inf, 0.0)), repeat=len(free)):
        signed = box | dict(zip(free, signs, strict=True))
        if (below := excess.below(signed, 0)) is None:
            return {}
        inside = Ranges([low for low, _ in signed.values()], [high for _, high in signed.values()])
        relaxed = list(map(renumbered, [*rows, Row(None, below, upper=0.0)]))
        with contextlib.suppress(RowsConflict):
            FormRanges(relaxed, inside, meter).tighten([((position[v], 1.0),) for v in wanted])
            found.append(inside)
    return {v: _widened(found, position[v]) for v in wanted} if found else {}


def _is_modest(*ends: float) -> bool:
    return max(map(abs, ends)) < NOMINAL_LIMIT


def _widened(found: list[Ranges], index: int) -> Interval:
    low, high = min(each.lower[index] for each in found), max(each.upper[index] for each in found)
    margin = _MARGIN * max((abs(end) for end in (low, high) if _is_modest(end)), default=0.0)
    return (
        low - margin if _is_modest(low) else -math.inf,
        high + margin if _is_modest(high) else math.inf,
    )
