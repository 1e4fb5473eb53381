"""Where convex terms leave the optimum off the vertices: a descent to it, and a tilt for its proof.

A cost counts with its least value on a label, and so loses its slope times the label's width. At a
vertex a few narrow labels make up for that. Where convex terms leave the optimum in a flat valley,
it would take thousands. But slopes that form a circulation add up to 0 at any times, so they can be
taken off the costs. What is then lost shrinks with the square of the width.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Indices, Rows, sum_by
from ...numerics.tolerances import NOMINAL_WIDTH, OUT_OF_RANGE, VISIBLE
from ...runtime.meter import Meter
from .functions import Costs, Functions

#: A slope is that of a chord over this distance to either side.
_NEARBY = 1e-5
#: A slope that is left on a span counts for so many times one that is moved.
_MISFIT = 100.0
#: A descent moves each span by these shares of the longest range at most, one after the other.
_REACHES = np.repeat(0.25 ** np.arange(1, 8), 2)


def may_have_valleys(costs: Costs) -> bool:
    """Whole times need no care, as their labels end as points. Endless ones bear no tilt."""
    graph, times = costs.graph, slice(1, costs.graph.count)
    is_bounded = np.abs([graph.low[times], graph.high[times]]).max(initial=0.0) < NOMINAL_WIDTH
    return bool(is_bounded and (costs.weight > 0).any() and not graph.step[times].all())


def lowest_nearby(costs: Costs, times: Floats, meter: Meter) -> Floats:
    """By LPs in the times, and in each span's rise and fall. Those cost what the convex terms'
    chords and the others' tangents say, which is no less than the truth."""
    graph, spans = costs.graph, np.arange(1, len(costs.graph.head))
    each, count, ones = spans - 1, graph.count, np.ones(len(spans))
    columns = graph.head[spans], graph.tail[spans], count + each, count + len(spans) + each
    values = np.concatenate([ones, -ones, -ones, ones])
    rows = _equalities(np.tile(each, 4), np.concatenate(columns), values, 0 * ones)
    free = np.append(0.0, np.full(count - 1, np.inf))
    lower = np.append(-free, np.zeros(2 * len(spans)))
    lp = LinearProgram(np.zeros(len(lower)), rows, lower, -lower, meter)
    for reach in _REACHES * (graph.high - graph.low)[:count].max():
        now = graph.spans(times)
        ends = np.clip([now - reach, now + reach], graph.low, graph.high)
        below, above = np.clip([now - _NEARBY, now + _NEARBY], graph.low, graph.high)
        tangent = _chords(costs, below, above, -1)
        rise, fall = (tangent + _chords(costs, now, end, 1) for end in ends[::-1])
        lp.set_cost(np.concatenate([np.zeros(count), rise[spans], -fall[spans]]))
        lp.set_bounds(lower, np.append(free, np.abs(ends[::-1] - now)[:, spans]))
        try:
            move = lp.solve()
        except LPFailure:
            break
        moved = graph.earliest(times + move.x[:count]) if isinstance(move, Optimal) else None
        if moved is not None and graph.allows(moved):
            times = min(times, moved, key=lambda plan: costs.of(plan).sum())
    return times


def tilted(costs: Costs, times: Floats, meter: Meter) -> Functions:
    """The same functions at any times, with the objective's `costs` spread anew over the spans."""
    graph, functions, links = costs.graph, costs.functions, costs.graph.links
    flow = _circulation(costs, times, meter)[links]
    # The times' own slopes are worked out from the links', so that the LP's errors do no harm.
    own = sum_by(graph.head[links], flow, graph.count)
    own -= sum_by(graph.tail[links], flow, graph.count)
    change = np.append(own, -flow)
    spans = np.flatnonzero(change)
    rows = functions.rows.plus_entries(np.zeros_like(spans), spans, change[spans])
    return replace(functions, rows=rows)


def _circulation(costs: Costs, times: Floats, meter: Meter) -> Floats:
    """The least one that equals each span's slope, or at a limit leaves a slope towards that."""
    graph, values = costs.graph, costs.graph.spans(times)
    spans = np.arange(len(values))
    low, high = np.clip([values - _NEARBY, values + _NEARBY], graph.low, graph.high)
    slopes = _chords(costs, low, high)
    least = np.where(low <= graph.low, -np.inf, slopes)
    most = np.where(high >= graph.high, np.inf, slopes)

    # A span's flow is the fitting one that is nearest 0, plus a rise, less a fall, and each of
    # those has a part that fits and one that does not.
    start, endless = np.clip(0.0, least, most), np.full(len(spans), np.inf)
    span, sign = np.tile(spans, 4), np.repeat([1.0, -1.0, 1.0, -1.0], len(spans))
    upper = np.concatenate([most - start, start - least, endless, endless])
    cost = np.repeat([1.0, _MISFIT], 2 * len(spans))
    side = sum_by(graph.tail, start, graph.count) - sum_by(graph.head, start, graph.count)
    ends, parts = np.append(graph.head[span], graph.tail[span]), np.arange(len(span))
    rows = _equalities(ends, np.tile(parts, 2), np.append(sign, -sign), side)
    rows = rows.select(np.arange(graph.count) > 0)
    try:
        best = LinearProgram(cost, rows, np.zeros(len(span)), upper, meter).solve()
    except LPFailure:
        best = None
    if not isinstance(best, Optimal):
        return np.zeros(len(spans))
    flow = start + sum_by(span, sign * best.x, len(spans))
    return np.where(np.abs(flow) > VISIBLE, flow, 0.0)


def _chords(costs: Costs, one: Floats, other: Floats, sign: int = 0) -> Floats:
    """The slope of each span's cost between two values, or 0 where that cannot be told."""
    spans = np.arange(len(one))
    slopes = (costs.at(spans, other, sign) - costs.at(spans, one, sign)) / (other - one)
    return np.where((np.abs(slopes) < OUT_OF_RANGE) & (np.abs(other - one) > VISIBLE), slopes, 0.0)


def _equalities(row: Indices, column: Indices, value: Floats, sides: Floats) -> Rows:
    return Rows(row[:0], column[:0], value[:0], sides, sides).plus_entries(row, column, value)
