"""Local search along edges, for a separable concave cost.

A root's tangent at zero is vertical, so repeated linearisation never opens an arc that is shut.
The cost at the far end of an edge has no such blind spot, and an optimum lies at a vertex.
"""

from __future__ import annotations

import math

import numpy as np

from ...functions.terms import is_steep
from ...lp.outcomes import Optimal
from ...lp.program import LinearProgram
from ...lp.tableau import MOST_TABLEAU_ENTRIES, Tableau, tableau
from ...numerics.arrays import Floats, Indices, sum_by
from ...numerics.tolerances import LP_TOLERANCE, snapped
from ...problem import Problem
from ..progress import Progress
from .pivoting import Dictionary, Vertices

#: So many vertices go on from each step, and the walk ends after so many steps without a gain.
_BEAM, _PATIENCE = 3, 3
#: With a larger tableau, or more rows to invert, a step costs more than many nodes of a tree.
_MOST_ENTRIES, _MOST_ROWS = 150_000, 90
#: What a step costs in the meter's units: in any case, and for each entry of a vertex's tableau.
_WORK_PER_STEP, _WORK_PER_ENTRY = 500, 0.05
#: The first walk waits for the work of so many steps, so that a quick solve pays nothing. With no
#: vertical tangent, linearisation does well, and it waits for the second number.
_FIRST_PAUSE, _FIRST_PAUSE_IF_SMOOTH = 15, 200


def walk(progress: Progress, slopes: Floats) -> None:
    """Start at the vertex that would be best if the terms had these `slopes`."""
    problem = progress.problem
    cost = problem.cost - sum_by(problem.reverse.slot_column, slopes, problem.width)
    lp = LinearProgram(cost, problem.rows, problem.lower, problem.upper, progress.meter)
    if isinstance(lp.solve(), Optimal):
        _Walk(progress, tableau(lp)).run()


def suits(problem: Problem) -> bool:
    """Not the cost of a sum, which has a proxy and its row: no one pivot shuts a whole plant."""
    terms = problem.reverse
    return (
        problem.has_savings
        and terms.single == terms.count == len(terms.columns)
        and not (len(problem.reverse_rows) or problem.convex.count or len(problem.products))
        and not (problem.integer.any() or problem.followers or problem.stages)
        and 0 < len(problem.rows) * (problem.width + len(problem.rows)) <= _MOST_ENTRIES
        and len(problem.rows) <= _MOST_ROWS
        and problem.width**2 <= MOST_TABLEAU_ENTRIES
    )


def first_wait(problem: Problem) -> float:
    terms = problem.reverse
    ends = np.array([problem.lower, problem.upper]).take(terms.slot_column, 1)
    steep = is_steep(terms.single_slopes(ends), ends, terms.single_values(ends))
    steps = _FIRST_PAUSE if (steep & np.isfinite(ends)).any() else _FIRST_PAUSE_IF_SMOOTH
    return steps * _step_work(problem)


def _step_work(problem: Problem) -> float:
    return _WORK_PER_STEP + _BEAM * _WORK_PER_ENTRY * len(problem.rows) * problem.width


class _Walk:
    """Moves to the cheapest neighbours that it has not seen, even if they cost more."""

    def __init__(self, progress: Progress, table: Tableau) -> None:
        problem = self._problem = progress.problem
        self._progress, self._dictionary = progress, Dictionary(table)
        self._apex, self._edges = table.point[: problem.width], table.directions[:, : problem.width]
        variables = self._dictionary.variables
        self._first = table.point[variables]
        self._box = np.array([table.lower, table.upper])[:, variables]
        term_of = np.full(len(table.point), -1)
        term_of[problem.reverse.slot_column] = np.arange(problem.reverse.count)
        self._term = term_of[variables]
        self._linear = np.zeros((len(variables), 1))
        self._linear[: len(self._edges), 0] = self._edges @ problem.cost

    def run(self) -> None:
        problem, dictionary = self._problem, self._dictionary
        states = dictionary.first_state[None]
        seen, least, best, idle = {states.tobytes()}, math.inf, None, 0
        while len(states) and idle < _PATIENCE:
            self._progress.meter.spend(_step_work(problem))
            vertices = dictionary.vertices(states)
            x = self._apex + vertices.values[:, : len(self._edges)] @ self._edges
            x = snapped(x, problem.lower, problem.upper)
            costs = problem.evaluate(x, problem.reverse.values(x))[0]
            idle += 1
            if costs.min() < least - LP_TOLERANCE:
                least, best, idle = costs.min(), x[costs.argmin()], 0
            states = self._next_states(vertices, costs, seen)
        if best is not None:
            self._progress.offer(best)

    def _next_states(self, vertices: Vertices, costs: Floats, seen: set[bytes]) -> np.ndarray:
        lengths, ratios = self._dictionary.lengths(vertices)
        ends = costs[:, None] + self._rises(vertices, lengths)
        ends[~((lengths > LP_TOLERANCE) & np.isfinite(ends))] = math.inf
        # Some of the cheapest lead back, or to the same vertex.
        cheapest = ends.argsort(axis=None)[: 4 * _BEAM]
        vertex, edge = np.unravel_index(cheapest[ends.take(cheapest) < math.inf], ends.shape)
        fresh: list[np.ndarray] = []
        for state in self._dictionary.neighbours(vertices, ratios, vertex, edge):
            if len(fresh) < _BEAM and state.tobytes() not in seen:
                seen.add(state.tobytes())
                fresh.append(state)
        return np.array(fresh)

    def _rises(self, vertices: Vertices, lengths: Floats) -> Floats:
        """How much more the far end of each edge costs. Few basics move along any one edge."""
        count, edges = lengths.shape
        vertex, edge, place = (np.abs(vertices.rates) > LP_TOLERANCE).nonzero()
        variable = np.append(vertices.nonbasic, vertices.basic[vertex, place])
        rate = np.append(vertices.signs, vertices.rates[vertex, edge, place])
        way = np.append(np.arange(count * edges), vertex * edges + edge)
        start = vertices.values[way // edges, variable]
        end = start + rate * lengths.take(way)
        saved = self._savings(variable, end) - self._savings(variable, start)
        linear = self._dictionary.slopes(vertices, self._linear)[:, :, 0] * lengths
        return linear - sum_by(way, saved, count * edges).reshape(count, edges)

    def _savings(self, variable: Indices, values: Floats) -> Floats:
        x = self._first[variable] + self._dictionary.units[variable] * values
        x, term = snapped(x, *self._box[:, variable]), self._term[variable]
        return np.where(term >= 0, self._problem.reverse.chosen_values(term.clip(0), x), 0.0)
