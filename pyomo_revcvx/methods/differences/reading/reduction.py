"""Prepare a graph for message passing: few side rows, short ranges, and times in layers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.arrays import Floats, Indices, Rows
from ....numerics.tolerances import FAR, VISIBLE
from ..functions import Costs, Functions
from ..graph import Graph
from .recognition import MOST_SIDE_ROWS, Differences

#: Halvings that locate a limit anywhere in the range of floats, to its last digits.
_BISECTIONS = 64


def reduced(found: Differences) -> Differences | None:
    """It keeps some optimum. None if too many side rows remain, or it may have no optimum."""
    graph, functions = _rows_as_limits(found.graph, found.functions)
    if len(functions.rows) > 1 + MOST_SIDE_ROWS or not (tight := graph.tightened()):
        return None
    functions = _slopes_on_links(tight, functions)
    each = functions.each(tight)
    rising, falling = np.all([costs.directions for costs in each], axis=0)
    graph = tight.capped(rising, falling).mirrored().capped(falling, rising).mirrored()
    if not (tight := graph.tightened()):
        return None
    low, high = tight.ranges()
    may_fall_forever = ((high == np.inf) & ~rising) | ((low == -np.inf) & ~falling)
    return None if may_fall_forever.any() else Differences(tight, functions, found.columns)


def _rows_as_limits(graph: Graph, functions: Functions) -> tuple[Graph, Functions]:
    """A row that rises or falls with a single span, as a cap on one stock does, limits it."""
    rows = functions.rows
    span = np.zeros(len(rows), np.intp)
    span_of_entry = np.append(np.arange(functions.spans), functions.span)[rows.column]
    span[rows.row] = span_of_entry
    waiting = np.bincount(rows.row, span_of_entry != span[rows.row], len(rows)) == 0
    waiting[0], kept = False, np.ones(len(rows), bool)
    while waiting.any():
        spans, first = np.unique(span[waiting], return_index=True)
        batch = np.flatnonzero(waiting)[first]
        costs = functions.priced(np.bincount(batch, minlength=len(rows)), graph)
        rising, falling = (each[spans] for each in costs.directions)
        ends = np.array([graph.low[spans], graph.high[spans]]).clip(-FAR, FAR)
        best, worst = np.where(rising, ends, ends[::-1])
        limit = _crossing(costs, spans, best, worst, rows.upper[batch])
        done = (rising | falling) & (costs.at(spans, best) <= rows.upper[batch] + VISIBLE)
        binds = done & ~(costs.at(spans, worst) <= rows.upper[batch])
        low, high = graph.low.copy(), graph.high.copy()
        low[spans[binds & ~rising]] = limit[binds & ~rising]
        high[spans[binds & rising]] = limit[binds & rising]
        graph, waiting[batch], kept[batch] = graph.within(low, high), False, ~done
    return graph, replace(functions, rows=rows.select(kept))


def _crossing(
    costs: Costs, spans: Indices, inside: Floats, outside: Floats, most: Floats
) -> Floats:
    """For monotone costs: values just beyond those at which they pass `most`."""
    for _ in range(_BISECTIONS):
        middle = np.sinh((np.arcsinh(inside) + np.arcsinh(outside)) / 2)
        holds = costs.at(spans, middle) <= most
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    return outside


def _slopes_on_links(graph: Graph, functions: Functions) -> Functions:
    """A linear cost of a difference arrives multiplied out. On its link it is bounded better."""
    rows = functions.rows
    if not (rows.column < graph.count).any():
        return functions
    matrix = rows.to_dense(functions.spans + functions.terms.count)
    for slopes in matrix:
        while len(links := _next_to_take(graph, slopes, functions.span)):
            for link in links:
                head, tail = graph.head[link], graph.tail[link]
                moved = np.median([0.0, slopes[head], -slopes[tail]])
                slopes[[link, head, tail]] += moved, -moved, moved
    return replace(functions, rows=Rows.from_dense(matrix, rows.lower, rows.upper))


def _next_to_take(graph: Graph, slopes: Floats, curved: Indices) -> Indices:
    """Of the links whose times have opposite slopes: those with terms, or else those on which the
    cost would have a least value. Of these, first the ones that leave a time no other choice."""
    links = graph.links[slopes[graph.head[graph.links]] * slopes[graph.tail[graph.links]] < 0]
    if (has_terms := np.isin(links, curved)).any():
        return links[has_terms]
    links = links[np.isfinite(np.where(slopes[graph.head] > 0, graph.low, graph.high)[links])]
    ends = np.array([graph.head[links], graph.tail[links]])
    forced = (np.bincount(ends.ravel())[ends] == 1).any(axis=0)
    return links[forced] if forced.any() else links


def in_layers(found: Differences) -> tuple[Differences, Indices]:
    """With times numbered by layers, and links that lead from their tails to later layers.
    Also the first time of each layer, and then the number of times."""
    graph, functions, columns = found
    layers = graph.layers()
    rank = np.argsort(np.argsort(layers, kind="stable"))
    head, tail = rank[graph.head], rank[graph.tail]
    sign = np.where(head < tail, -1.0, 1.0)
    head, tail = np.maximum(head, tail), np.minimum(head, tail)
    order = np.lexsort([head, tail])
    low, high = np.where(sign > 0, [graph.low, graph.high], [-graph.high, -graph.low])
    fields = head, tail, low, high, graph.step, sign * graph.phase
    position = np.append(np.argsort(order), len(order) + np.arange(functions.terms.count))
    sign = np.append(sign, np.ones(functions.terms.count))

    def moved(rows: Rows) -> Rows:
        return rows.scaled(np.ones(len(rows)), sign).renumbered(position)

    functions = replace(
        functions,
        rows=moved(functions.rows),
        span=position[functions.span],
        scale=functions.scale * sign[functions.span],
    )
    graph = Graph(graph.count, *(field[order] for field in fields))
    return Differences(graph, functions, moved(columns)), np.append(0, np.bincount(layers).cumsum())
