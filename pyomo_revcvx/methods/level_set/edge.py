"""Edge search (Hillestad 1974).

An optimum lies on an edge of the polyhedron, and a path of rising cost leads there from the LP
optimum. So walk the vertices in order of cost, as far as the incumbent's, and search each edge on
which the gain turns positive. A concave cost is least at a vertex; there the order is that of a
linear underestimate.
"""

from __future__ import annotations

import math

import numpy as np

from ...functions.rays import last_inside
from ...lp.tableau import tableau
from ...numerics.arrays import Floats, Indices
from ...numerics.tolerances import FEW_DIGITS, INFINITE, LP_TOLERANCE
from ...problem import Problem
from ...search.points.pivoting import Dictionary, Vertices
from ...search.progress import HandOver, Progress
from ..route import Route
from .form_space import linear_part
from .level_set import LevelSet
from .scope import dense_tableau

#: The bases already seen may take about this much memory.
MOST_BYTES = 500_000_000
#: How far an edge that never ends is followed to see which way the gain goes.
_FAR = INFINITE


def solve(problem: Problem, progress: Progress, most_vertices: float = math.inf) -> None:
    level = LevelSet(problem, progress)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    if problem.has_savings:
        level.tighten_box(by_lp=False)
    # The forms' bounds are implied, and would only add degenerate pivots.
    lower[problem.form_columns], upper[problem.form_columns] = -math.inf, math.inf
    level.lp.set_bounds(lower, upper)
    if level.lowest_point() is not None:
        _EdgeSearch(level).walk(most_vertices)


def _unseen(states: np.ndarray, seen: set[bytes]) -> list[int]:
    """The positions of the states that are new, which are then added to `seen`."""
    positions = []
    for position, key in enumerate(states.view(f"V{states.shape[1] or 1}").ravel().tolist()):
        if key not in seen:
            seen.add(key)
            positions.append(position)
    return positions


class _EdgeSearch:
    def __init__(self, level: LevelSet) -> None:
        self.level, self.problem, self.progress = level, level.problem, level.progress
        problem, table = level.problem, tableau(level.lp)
        self.dictionary = Dictionary(table)
        self.apex = table.point[: problem.width]
        #: How `x`, its image and the ordering cost move with each of the dictionary's variables.
        self.moves = np.zeros((self.dictionary.size, problem.width))
        self.moves[: len(table.directions)] = table.directions[:, : problem.width]
        columns, linear = problem.reverse.columns, linear_part(problem)
        self.apex_image = np.append(self.apex[columns], self.apex @ linear)
        self.image_moves = np.column_stack([self.moves[:, columns], self.moves @ linear])
        cost, constant = level.underestimate()
        self.apex_cost = float(self.apex @ cost + constant)
        self.cost_moves = (self.moves @ cost)[:, None]

    def walk(self, most_vertices: float) -> None:
        progress, dictionary = self.progress, self.dictionary
        if not self.level.is_apex(self.apex):
            return
        states, costs = dictionary.first_state[None], np.array([self.apex_cost])
        seen = {dictionary.first_state.tobytes()}
        most_vertices = min(most_vertices, MOST_BYTES // (120 + 2 * dictionary.size))
        entries = (dictionary.edge_count + 1) * (dictionary.size + len(self.apex_image))
        while len(states):
            progress.open_nodes = len(states)
            progress.raise_bound(costs.min())
            if len(seen) > most_vertices:
                raise HandOver("too many vertices lie below the incumbent")
            count = int(max(1, min(len(states), 100_000 // entries, progress.nodes_left)))
            progress.count_nodes(count)
            order = np.argpartition(costs, count - 1)
            new_states, new_costs = self.visit(dictionary.vertices(states[order[:count]]))
            fresh = _unseen(new_states, seen)
            states = np.concatenate([states[order[count:]], new_states[fresh]])
            costs = np.concatenate([costs[order[count:]], new_costs[fresh]])
            if costs.max(initial=-math.inf) >= progress.cutoff:
                states, costs = states[costs < progress.cutoff], costs[costs < progress.cutoff]
        progress.raise_bound(math.inf)

    def visit(self, vertices: Vertices) -> tuple[np.ndarray, Floats]:
        """Search the rising edges. Return the bases at their ends that are still to be visited."""
        dictionary = self.dictionary
        costs = self.apex_cost + vertices.values @ self.cost_moves
        images = self.apex_image + vertices.values @ self.image_moves
        slopes = dictionary.slopes(vertices, self.cost_moves)[:, :, 0]
        rising = slopes > -LP_TOLERANCE
        slopes = slopes.clip(0.0)
        lengths, ratios = dictionary.lengths(vertices)
        if self.problem.has_savings:
            self.take_best_vertex(vertices, images, lengths)
        else:
            within = np.fmin(lengths, ((self.progress.cutoff - costs) / slopes).clip(0.0))
            rising &= ~self.search_edges(vertices, images, costs, slopes, within * rising)
        ends = costs + slopes * lengths
        vertex, edge = (rising & (ends < self.progress.cutoff) & (lengths < math.inf)).nonzero()
        return dictionary.neighbours(vertices, ratios, vertex, edge), ends[vertex, edge]

    def take_best_vertex(self, vertices: Vertices, images: Floats, lengths: Floats) -> None:
        level = self.level
        gains = level.gain(images)
        best = gains.argmax()
        # Any gain in cost is worth having, though only one past the cutoff is needed.
        if gains[best] > self.progress.cutoff - self.progress.value + LP_TOLERANCE:
            taken = self.progress.offer(self.apex + vertices.values[best] @ self.moves)
            if gains[best] > 0 and not taken:
                raise HandOver("rounding errors blur a vertex")
        if lengths.max(initial=0.0) == math.inf:
            vertex, edge = np.isinf(lengths).nonzero()
            rays = self.image_slopes(vertices)[vertex, edge]
            near, far = (level.gain(images[vertex] + t * rays) for t in (_FAR, 2 * _FAR))
            if not (
                far <= np.minimum(near, 0.0) + FEW_DIGITS * _FAR * np.abs(rays).sum(axis=1)
            ).all():
                raise HandOver("the cost may be unbounded")

    def search_edges(
        self, vertices: Vertices, images: Floats, costs: Floats, slopes: Floats, lengths: Floats
    ) -> np.ndarray:
        """Take the cheapest point at which an edge's gain reaches zero; say on which edges it does.

        The gain is convex and starts negative, so it stays so on an edge whose end is negative.
        """
        level, rays = self.level, self.image_slopes(vertices)
        reach = np.minimum(lengths, _FAR)
        crossing = level.gain(images[:, None] + reach[:, :, None] * rays) >= 0
        if crossing.any():
            vertex, edge = crossing.nonzero()
            starts, rays = images[vertex], rays[vertex, edge]

            def gain(steps: Floats) -> Floats:
                # A little past zero, so that the point is well within the tolerance.
                return level.gain(starts + steps[..., None] * rays) - level.gain.leeway

            steps = last_inside(gain, reach[vertex, edge])
            totals = costs[vertex, 0] + slopes[vertex, edge] * steps
            best = totals.argmin()
            x = self.point_on(vertices, vertex[best], edge[best], steps[best])
            if not self.progress.offer(x) and totals[best] < self.progress.cutoff:
                level.local.descend(x)
                if totals[best] < self.progress.cutoff:
                    raise HandOver("rounding errors blur an edge")
        return crossing

    def image_slopes(self, vertices: Vertices) -> Floats:
        return self.dictionary.slopes(vertices, self.image_moves)

    def point_on(self, vertices: Vertices, vertex: Indices, edge: Indices, step: Floats) -> Floats:
        values = vertices.values[vertex].copy()
        values[vertices.nonbasic[vertex, edge]] += step * vertices.signs[vertex, edge]
        values[vertices.basic[vertex]] += step * vertices.rates[vertex, edge]
        return self.apex + values @ self.moves


ROUTE = Route("edge", "edge", solve, dense_tableau)
