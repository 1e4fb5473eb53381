"""From a labelling to a vertex of the graph's limits, by LPs over the times alone."""

from __future__ import annotations

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Rows, sum_by
from ...numerics.tolerances import NOMINAL_WIDTH, OUT_OF_RANGE, VISIBLE
from ...runtime.meter import Meter
from .functions import Costs
from .graph import Graph
from .labels import Labels

#: A descent takes at most so many LPs. A tangent is a chord over this distance to either side.
_MOST_STEPS, _NEARBY = 4, 1e-4


class Vertices:
    def __init__(self, graph: Graph, meter: Meter) -> None:
        links, each = graph.links, np.arange(len(graph.links))
        rows = Rows(
            each, graph.head[links], np.ones(len(each)), graph.low[links], graph.high[links]
        )
        rows = rows.plus_entries(each, graph.tail[links], -np.ones(len(each)))
        self._graph = graph
        cost, lower, upper = np.zeros((3, graph.count))
        self._lp = LinearProgram(cost, rows, lower, upper, meter)

    def descend(self, costs: Costs, times: Floats, labelling: Labels, alive: Labels) -> Floats:
        """The cheapest of `times` and the vertices that are met. The first LP takes each cost's
        chord over the labelling, and the others its tangent at the last vertex."""
        graph, last = self._graph, np.inf
        least = costs.of(times).sum() if graph.allows(times) else np.inf
        self._lp.set_bounds(*alive.hull().clip(-NOMINAL_WIDTH, NOMINAL_WIDTH))
        low, high = labelling.spans(graph)
        for _ in range(_MOST_STEPS):
            vertex = self._cheapest(costs, low - _NEARBY, high + _NEARBY)
            if vertex is None or not (cost := costs.of(vertex).sum()) < last - VISIBLE:
                break
            low = high = graph.spans(vertex)
            last = cost
            if cost < least:
                least, times = cost, vertex
        return times

    def _cheapest(self, costs: Costs, low: Floats, high: Floats) -> Floats | None:
        """With each span's cost replaced by its chord, and whole times rounded up."""
        graph, spans = self._graph, np.arange(len(low))
        low, high = np.clip([low, high], graph.low, graph.high)
        slopes = (costs.at(spans, high) - costs.at(spans, low)) / (high - low)
        slopes = np.where((np.abs(slopes) < OUT_OF_RANGE) & (high - low > VISIBLE), slopes, 0.0)
        cost = sum_by(graph.head, slopes, graph.count) - sum_by(graph.tail, slopes, graph.count)
        self._lp.set_cost(cost / (1 + np.abs(costs.weight).max()))
        try:
            outcome = self._lp.solve(primal=True)
        except LPFailure:
            return None
        vertex = graph.earliest(outcome.x) if isinstance(outcome, Optimal) else None
        return vertex if vertex is not None and graph.allows(vertex) else None
