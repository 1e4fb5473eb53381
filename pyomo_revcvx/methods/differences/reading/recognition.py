"""Read a problem as a graph of times, with a cost on each span and a few side rows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask, Rows, sum_by
from ....numerics.tolerances import FAR, LP_TOLERANCE, NOMINAL_WIDTH, VISIBLE, is_noise
from ....problem import Problem
from ..functions import Functions
from ..graph import Graph, along_forest
from .epigraphs import at_most, written_out
from .spelling import definitions, in_times, lengths, substituted

#: Each side row is a price to search for. With more of them, the graph says too little.
MOST_SIDE_ROWS = 8


class Differences(NamedTuple):
    graph: Graph
    functions: Functions
    #: Defines the problem's columns by the spans, and by the terms that follow them.
    columns: Rows

    def point(self, spans: Floats) -> Floats:
        return self.columns.activity(self.functions.with_terms(spans)) - self.columns.lower

    def times(self, point: Floats) -> Floats:
        """Those of a point of the problem, from its columns that are multiples of spans."""
        graph, columns = self.graph, self.columns
        single = (lengths(columns) == 1)[columns.row] & (columns.column < len(graph.head))
        span, values = columns.column[single], (point + columns.lower)[columns.row[single]]
        ends, ratios = (graph.head[span], graph.tail[span]), np.ones(len(span))
        shift = along_forest(graph.count, *ends, ratios, values / columns.value[single])[2]
        return shift - shift[0]

    def meets_floors(self, problem: Problem) -> bool:
        """Whether the columns that were written out seem to stay above their lower bounds."""
        ends = np.clip([self.graph.low, self.graph.high], -FAR, FAR)
        return not any((self.point(end) < problem.lower - VISIBLE).any() for end in ends)

    def box(self, problem: Problem) -> tuple[Floats, Floats]:
        """The ranges of the problem's columns that the graph implies."""
        unknown = np.full(self.functions.terms.count, np.inf)
        low, high = np.append(self.graph.low, -unknown), np.append(self.graph.high, unknown)
        lower, upper = self.columns.activity_range(low, high) - self.columns.lower
        return lower.clip(problem.lower, problem.upper), upper.clip(problem.lower, problem.upper)


def _may_fit(problem: Problem) -> bool:
    """A quick test, which most problems of other kinds fail."""
    reverse, convex = problem.reverse, problem.convex
    if problem.followers or problem.stages or len(problem.products) or len(problem.switches):
        return False
    if not (reverse.count and reverse.separable and convex.separable):
        return False
    length = lengths(problem.rows)
    return (length > 3).sum() <= MOST_SIDE_ROWS and ((length == 2) | (length == 3)).any()


def recognise(problem: Problem) -> Differences | None:
    if not _may_fit(problem):
        return None
    (rows, meanings, lower, upper, terms), width = written_out(problem), problem.width
    curved_rows = np.bincount(rows.row, rows.column >= width, len(rows)) > 0
    curved_rows[0] = True
    curved = np.bincount(terms.slot_column, minlength=width) > 0
    columns = in_times(rows.select(~curved_rows), lower, upper, curved)

    # The columns' bounds are limits too.
    linear = substituted(rows.select(~curved_rows), columns)
    bounds = replace(columns, lower=lower + columns.lower, upper=upper + columns.lower)
    is_limit = _is_difference(linear)
    if (~is_limit).sum() > MOST_SIDE_ROWS or not _is_difference(bounds).all():
        return None
    graph, span, scale = _graph(bounds.stacked(linear.select(is_limit)))
    span, scale, shift = span[:width], scale[:width], -columns.lower
    if graph is None or np.abs(shift).max() > NOMINAL_WIDTH:
        return None
    graph = _with_steps(graph, problem.integer & (span > 0), span, scale, shift)

    spans, own = len(graph.head), np.arange(terms.count)
    by_spans = definitions(
        np.arange(width + terms.count),
        np.append(span, spans + own),
        np.append(scale * (span > 0), np.ones(terms.count)),
        np.append(shift, np.zeros(terms.count)),
    )
    curved_rows[~curved_rows] = ~is_limit
    at = terms.slot_column
    functions = Functions(
        rows=at_most(substituted(rows.select(curved_rows), by_spans)),
        terms=terms,
        span=span[at],
        scale=scale[at],
        shift=shift[at],
        domain=np.array([problem.lower[at], problem.upper[at]]),
        spans=spans,
    )
    return Differences(graph, functions, substituted(meanings, by_spans))


def _is_difference(rows: Rows) -> Mask:
    total, size = sum_by(rows.row, np.array([rows.value, np.abs(rows.value)]), len(rows))
    return (lengths(rows) < 2) | ((lengths(rows) == 2) & is_noise(total, size))


def _graph(limits: Rows) -> tuple[Graph | None, Indices, Floats]:
    """From rows that are differences. Also the span of each, and its multiple of that."""
    variables, time = np.unique(limits.column, return_inverse=True)
    count, length, first = len(variables) + 1, lengths(limits), limits.starts()[:-1]
    time, value = np.append(time + 1, [0, 0]), np.append(limits.value, 1.0)
    head, tail = time[first] * (length > 0), time[first + 1] * (length > 1)
    scale = np.where(length > 0, value[first], 1.0)
    keys, span = np.unique(np.append(np.arange(count), tail * count + head), return_inverse=True)
    span, ends = span[count:], np.array([limits.lower, limits.upper]) / scale
    low, high = np.full(len(keys), -np.inf), np.full(len(keys), np.inf)
    np.maximum.at(low, span, np.where(scale > 0, *ends))
    np.minimum.at(high, span, np.where(scale > 0, *ends[::-1]))
    if low[0] > LP_TOLERANCE or high[0] < -LP_TOLERANCE:
        return None, span, scale
    low[0] = high[0] = 0.0
    step, phase = np.zeros((2, len(keys)))
    return Graph(count, keys % count, keys // count, low, high, step, phase), span, scale


def _with_steps(graph: Graph, whole: Mask, span: Indices, scale: Floats, shift: Floats) -> Graph:
    """A whole column makes its span take steps. So does the third of a link and its two times."""
    step, phase = graph.step.copy(), graph.phase.copy()
    step[span[whole]], phase[span[whole]] = 1 / np.abs(scale[whole]), -(shift / scale)[whole]
    head, tail, is_link = graph.head, graph.tail, graph.tail > 0
    for own, other, sign in ((head, tail, 1), (tail, head, -1)):
        new = np.flatnonzero(is_link & (step > 0) & (step == step[other]) & (step[own] == 0))
        new = new[np.unique(own[new], return_index=True)[1]]
        step[own[new]], phase[own[new]] = step[new], phase[other[new]] + sign * phase[new]
    # Such a link needs its steps only to round its limits.
    implied = is_link & (step[head] > 0) & (step[head] == step[tail]) & (step <= step[head])
    step[implied], phase[implied] = step[head][implied], (phase[head] - phase[tail])[implied]
    graph = replace(graph, step=step, phase=phase).within(graph.low, graph.high)
    return replace(graph, step=np.where(implied, 0.0, step))
