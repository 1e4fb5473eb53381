"""Rectangular search in the original variables, for a quadratic of high rank.

Boxes around many skew forms fit a polyhedron badly. Here the boxes are around the variables, each
square lies below its secant, and each product below McCormick's two planes. With every
variable measured from 0 to 1 across its box, the planes are the same in all boxes, so a node
changes little more than the LP's costs. The LP maximises the relaxed gain over the level set.
"""

from __future__ import annotations

import math

import numpy as np

from ...lp.batch import Changes, Solutions, solve_batch
from ...lp.program import LinearProgram
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats, Indices, Rows, sum_by
from ...numerics.tolerances import NOISE, NOMINAL_WIDTH
from ...problem import Problem
from ...search.points.schedule import Heuristic, Schedule
from ...search.progress import HandOver, Progress
from ...search.propagation import Propagator
from ...search.tree import branch_and_bound
from ..boxes.bounding import Box, stacked_ends
from ..level_set.form_space import rank
from ..level_set.level_set import LevelSet
from ..route import Feature, Obstacle, Route
from .matrix import is_dense_quadratic, multiplied_out, variables_of

#: Beyond this many variables in the quadratic, the LP's row for each pair costs too much.
_MOST_VARIABLES = 64
#: With more variables than this for each form, boxes around the forms are the smaller search.
_VARIABLES_PER_RANK = 3
#: A split lies this far from the LP's value towards the middle.
_PULL = 0.7
#: After a local search in vain, as a multiple of its work.
_PAUSE = 10.0


def has_few_variables(problem: Problem) -> bool:
    return is_dense_quadratic(problem) and len(variables_of(problem)) <= _MOST_VARIABLES


def _obstacle(problem: Problem) -> Obstacle | None:
    if has_few_variables(problem) and (
        _VARIABLES_PER_RANK * rank(problem) >= len(variables_of(problem))
    ):
        return None
    return Obstacle(Feature.REVERSE, "it is for dense quadratics of high rank only")


def solve(problem: Problem, progress: Progress) -> None:
    level = LevelSet(problem, progress)
    apex = level.apex()
    if apex is None:
        return
    variables, points = variables_of(problem), [apex]
    level.search_from(apex)
    level.cap_cost(level.lp)
    box = by_optimising(level.lp, variables, points)
    if box is None:
        progress.raise_bound(math.inf)
        return
    if not (box[1] - box[0])[variables].max() < NOMINAL_WIDTH:
        raise HandOver("a variable of the quadratic is unbounded")
    search = _ProductSearch(level, variables, box)
    search.descend(np.array(points), tries=3)
    node_bytes = 800 + 16 * problem.width + len(search.lp.cost) + len(search.lp.rows)
    branch_and_bound(progress, [Box(progress.bound, *box)], search.expand, node_bytes, 8)


class _ProductSearch:
    """The LP's columns are the problem's, each variable's share of its range, and for each pair
    how far its second plane lies below its first."""

    def __init__(self, level: LevelSet, variables: Indices, box: tuple[Floats, Floats]) -> None:
        problem = self.problem = level.problem
        self.level, self.progress, self.variables = level, level.progress, variables
        self.propagator = Propagator.of(problem)
        self.descents = Schedule([Heuristic("local search", self.descend, _PAUSE)], self.progress)
        self.forms = level.space.definitions
        self.constant, self.linear, _, self.matrix = multiplied_out(problem, self.forms)
        self.left, self.right = np.triu(self.matrix, 1).nonzero()
        self.weights = 2 * self.matrix[self.left, self.right]
        self._build_lp(box)

    def _build_lp(self, box: tuple[Floats, Floats]) -> None:
        count, width = len(self.variables), self.problem.width
        kept = self.level.rows_without_forms()
        ties = [{int(variable): 1.0, width + i: -1.0} for i, variable in enumerate(self.variables)]
        # For shares a, b: a*b <= a - (a - b)+, and -a*b <= 0 - (a + b - 1)+.
        pairs = zip(self.left.tolist(), self.right.tolist(), np.sign(self.weights), strict=True)
        planes = [
            {width + a: 1.0, width + b: -sign, width + count + pair: -1.0}
            for pair, (a, b, sign) in enumerate(pairs)
        ]
        rows = kept.stacked(Rows.from_dicts(ties, np.zeros(count), np.zeros(count))).stacked(
            Rows.from_dicts(planes, np.full(len(planes), -np.inf), self.weights < 0)
        )
        self.first_tie, self.tie_entries = len(kept), len(kept.value) + 1 + 2 * np.arange(count)
        self.shares = slice(width, width + count)
        self.unit_box = np.zeros(count + len(planes)), np.ones(count + len(planes))
        lower, upper = np.append(box[0], self.unit_box[0]), np.append(box[1], self.unit_box[1])
        self.lp = LinearProgram(np.zeros(len(lower)), rows, lower, upper, self.progress.meter)

    def expand(self, boxes: list[Box]) -> list[list[Box]]:
        lower, upper = stacked_ends(boxes)
        lower, upper, possible = self.propagator.tighten(lower, upper, self.progress.cutoff, 1)
        boxes = [box for box, kept in zip(boxes, possible, strict=True) if kept]
        lower, upper = lower[possible], upper[possible]
        solutions, room = self.relax(boxes, lower, upper)
        x = solutions.x[:, : self.problem.width]
        x[:, self.problem.form_columns] = x @ self.forms.T
        if solutions.optimal.any():
            points = x[solutions.optimal]
            if self.level.gain(self.level.space.image(points)).max() >= 0:
                self.descents.allowances[0].renew()
            self.descents.run(points)
        families = []
        for index, box in enumerate(boxes):
            if solutions.optimal[index]:
                box.start = solutions.starts[index]
                point, reduced = solutions.x[index], solutions.reduced[index]
                families.append(
                    self.split(box, lower[index], upper[index], point, reduced / room[index])
                )
            elif room[index] > 0:
                self.progress.set_aside(box.bound)
        return families

    def relax(self, boxes: list[Box], lower: Floats, upper: Floats) -> tuple[Solutions, Floats]:
        """Raise the boxes' bounds. Return the LPs' solutions, and each box's largest gain."""
        level, lp, count = self.level, self.lp, len(self.variables)
        low, width = lower[:, self.variables], (upper - lower)[:, self.variables]
        pulls = low @ self.matrix
        products = self.weights * width[:, self.left] * width[:, self.right]
        slopes = (2 * pulls + self.matrix.diagonal() * width) * width
        slopes += sum_by(self.left, products.clip(0), count)
        costs = np.hstack([np.tile(-self.linear, (len(boxes), 1)), -slopes, np.abs(products)])
        base = self.constant + (pulls * low).sum(axis=1) - level.gain.threshold
        cutoff, cost_row = self.progress.cutoff, self.first_tie - 1
        level.cap_cost(lp, cost_row)
        ends = [
            np.hstack([own, np.tile(unit, (len(boxes), 1))])
            for own, unit in zip((lower, upper), self.unit_box, strict=True)
        ]
        changes = Changes(costs, self.tie_entries, -width, self.first_tie, low, low)
        solutions = solve_batch(lp, ends[0], ends[1], changes, [box.start for box in boxes], base)
        room = base - solutions.bound
        # Lowering the cost row by one lowers the most gain by at least its dual.
        price = 1.0 if self.problem.has_savings else np.abs(solutions.duals[:, cost_row])
        for box, bound in zip(boxes, np.fmax(cutoff - room / price, -np.inf).tolist(), strict=True):
            box.bound = max(box.bound, bound)
        return solutions, room

    def descend(self, points: Floats, tries: int = 1) -> None:
        """From the points with the most gain."""
        gains = self.level.gain(self.level.space.image(points))
        for index in np.argsort(-gains)[:tries]:
            self.level.improve(points[index])

    def _overestimates(self, share: Floats, width: Floats) -> Floats:
        """For each variable, how far the planes lie above its square and its products."""
        left, right = self.left, self.right
        a, b = share[left], share[right]
        planes = np.where(self.weights > 0, np.minimum(a, b), np.maximum(a + b - 1, 0.0))
        errors = (planes - a * b) * self.weights * width[left] * width[right]
        of_products = sum_by(left, errors, len(share)) + sum_by(right, errors, len(share))
        return of_products + self.matrix.diagonal() * width**2 * share * (1 - share)

    def split(
        self, box: Box, lower: Floats, upper: Floats, solution: Floats, losses: Floats
    ) -> list[Box]:
        """Split the variable whose terms are most overestimated. `losses` are reduced costs over
        the room, so no share can move further than their reciprocal."""
        variables = self.variables
        low, width, share = lower[variables], (upper - lower)[variables], solution[self.shares]
        blame = self._overestimates(share, width)
        choice = blame.argmax()
        if not blame[choice] > NOISE:
            self.progress.set_aside(box.bound)
            return []
        loss = losses[self.shares] + losses[variables] * width
        loss = np.where(losses[self.shares] * losses[variables] < 0, 0.0, loss)
        lower, upper = lower.copy(), upper.copy()
        lower[variables] = np.where(loss < -1, low + width * (1 + 1 / loss), low)
        upper[variables] = np.where(loss > 1, low + width / loss, upper[variables])
        column = variables[choice]
        point = low[choice] + width[choice] * (share[choice] + _PULL * (0.5 - share[choice]))
        below, above = upper.copy(), lower.copy()
        below[column] = above[column] = np.clip(point, lower[column], upper[column])
        children = [
            Box(box.bound, lower, below, box.start),
            Box(box.bound, above, upper, box.start),
        ]
        return children if share[choice] < 0.5 else children[::-1]


ROUTE = Route("rectangular", "McCormick boxes", solve, _obstacle)
