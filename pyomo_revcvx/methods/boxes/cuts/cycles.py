"""Cuts for products that form cycles (Padberg 1989), as in a quadratic of many variables.

Measure each factor from 0 to 1 across its range. At a corner of the box, `a + b - 2*a*b` is 1
where two factors differ, and around a cycle they differ an even number of times. That bounds a
sum of such terms at every corner, and so on the whole box, since it is linear in each factor.
"""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import replace

import numpy as np

from ....lp.outcomes import LPFailure, Optimal
from ....numerics.arrays import Floats, Indices, Rows
from ....numerics.tolerances import NOMINAL_WIDTH, ROUNDING, VISIBLE
from ....problem import Problem
from ....search.progress import Progress
from .rounds import cuts_in_use

#: Shortest paths between all pairs take the cube of this.
_MOST_FACTORS = 150
#: A cut must be missed by this much, of the 1 that it can be.
_LEAST_VIOLATION = 0.01
#: Added to each step of a path, so that short cycles win ties.
_STEP = 1e-4
_CUTS_PER_FACTOR = 5


def with_cycle_cuts(problem: Problem, progress: Progress) -> Problem:
    products, width = problem.products, problem.upper - problem.lower
    ranged = (width > VISIBLE) & (width < NOMINAL_WIDTH)
    usable = ranged[products.left] & ranged[products.right] & (products.left != products.right)
    factors = len(products.select(usable).factors)
    if not (factors <= _MOST_FACTORS and usable.sum() > 2 * factors):
        return problem
    cycles = _Cycles(replace(problem, products=products.select(usable)))
    with contextlib.suppress(LPFailure):
        if (cuts := cuts_in_use(problem, progress, cycles.separate)) is not None:
            return problem.with_rows(cuts)
    return problem


class _Cycles:
    """A graph with two nodes for each factor. An edge changes sides where its factors are taken to
    differ, so a path between a factor's two nodes is a cycle that differs an odd number of times.
    Its length is how far the LP's point is from that, and no real point comes within 1."""

    def __init__(self, problem: Problem) -> None:
        products = problem.products
        self._left, self._right = (
            products.factors.searchsorted(f) for f in (products.left, products.right)
        )
        self._size = len(products.factors)
        self._product_of = np.zeros((self._size, self._size), np.intp)
        self._product_of[self._left, self._right] = np.arange(len(products))
        self._product_of[self._right, self._left] = np.arange(len(products))
        self._differences = _differences(problem)

    def separate(self, solution: Optimal, centre: Floats) -> Rows:
        differ = self._differences.activity(solution.x) - self._differences.lower
        # McCormick's planes are only there on the side that the cost pushes against.
        walks = [[(edge, False)] for edge in np.flatnonzero(differ < -_LEAST_VIOLATION).tolist()]
        walks += [[(edge, True)] for edge in np.flatnonzero(differ > 1 + _LEAST_VIOLATION).tolist()]
        least = np.append(np.zeros(len(walks)), np.ones(len(cycles := self._short_cycles(differ))))
        return self._rows(walks + cycles, least)

    def _short_cycles(self, differ: Floats) -> list[list[tuple[int, bool]]]:
        """The shortest through each edge, as (product, whether it changes sides) pairs."""
        size, differ = self._size, differ.clip(0.0, 1.0)
        steps = np.full((2 * size, 2 * size), np.inf)
        for side, other in itertools.product((0, 1), repeat=2):
            lengths = (differ if side == other else 1 - differ) + _STEP
            steps[side * size + self._left, other * size + self._right] = lengths
            steps[side * size + self._right, other * size + self._left] = lengths
        distance, following = _shortest_paths(steps)
        # From a factor's first node, take one step, and then the shortest way to its second.
        around = steps[:size] + distance[size:]
        starts, seconds = (around < 1 - _LEAST_VIOLATION).nonzero()
        cycles: dict[frozenset[tuple[int, bool]], list[tuple[int, bool]]] = {}
        for index in around[starts, seconds].argsort(kind="stable").tolist():
            path, end = [int(starts[index]), int(seconds[index])], size + starts[index]
            while path[-1] != end:
                path.append(int(following[path[-1], end]))
            cycle = [
                (int(self._product_of[a % size, b % size]), (a < size) != (b < size))
                for a, b in itertools.pairwise(path)
            ]
            cycles.setdefault(frozenset(cycle), cycle)
            if len(cycles) >= _CUTS_PER_FACTOR * size:
                break
        return list(cycles.values())

    def _rows(self, walks: list[list[tuple[int, bool]]], least: Floats) -> Rows:
        """The length of each walk is at least `least`."""
        differences = self._differences
        row = np.repeat(np.arange(len(walks)), list(map(len, walks)))
        edge, changes = np.array(list(itertools.chain(*walks)), np.intp).reshape(-1, 2).T
        sign = 1.0 - 2 * changes
        constants = changes - sign * differences.lower[edge]
        sides = least - np.bincount(row, constants + ROUNDING * np.abs(constants), len(walks))
        empty = Rows(row[:0], row[:0], sides[:0], sides, np.full(len(walks), np.inf))
        columns, values = differences.column.reshape(-1, 3), differences.value.reshape(-1, 3)
        return empty.plus_entries(
            row.repeat(3), columns[edge].ravel(), (sign[:, None] * values[edge]).ravel()
        )


def _differences(problem: Problem) -> Rows:
    """For each product, `a + b - 2*a*b` of the factors' shares: a row, less its lower side."""
    products = problem.products
    columns = np.column_stack([products.left, products.right, products.result])
    low = problem.lower[columns[:, :2]].T
    width = problem.upper[columns[:, :2]].T - low
    both = 2 / width.prod(axis=0)
    slopes = [1 / width[0] + both * low[1], 1 / width[1] + both * low[0], -both / products.weight]
    sides = (low / width).sum(axis=0) + both * low.prod(axis=0)
    row = np.arange(len(products)).repeat(3)
    return Rows(row, columns.ravel(), np.column_stack(slopes).ravel(), sides, sides)


def _shortest_paths(steps: Floats) -> tuple[Floats, Indices]:
    """Between all pairs (Floyd 1962): the lengths, and each path's second node."""
    distance, following = steps.copy(), np.tile(np.arange(len(steps)), (len(steps), 1))
    for via in range(len(steps)):
        through = distance[:, via, None] + distance[via]
        shorter = through < distance
        np.copyto(distance, through, where=shorter)
        np.copyto(following, following[:, via, None], where=shorter)
    return distance, following
