"""A sum of squares of forms, multiplied out in the original variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices
from ...problem import Problem
from ..level_set.form_space import in_variables, linear_part
from ..level_set.scope import one_function

#: The matrices are dense, so these methods stop at this many columns in all.
_MOST_COLUMNS = 1000


class Quadratic(NamedTuple):
    """The terms and the linear part are `constant + linear'x + v'Mv`, with `v = x[variables]`."""

    constant: float
    linear: Floats
    variables: Indices
    matrix: Floats

    def __call__(self, x: Floats) -> Floats:
        own = x.take(self.variables, -1)
        return self.constant + x @ self.linear + (own @ self.matrix * own).sum(axis=-1)

    def magnitude(self, x: Floats) -> float:
        """To which the rounding error at `x` is proportional."""
        sizes = Quadratic(abs(self.constant), abs(self.linear), self.variables, abs(self.matrix))
        return float(sizes(np.abs(x)))

    def bend(self, directions: Floats) -> Floats:
        """`M v` for each direction, over all the columns."""
        result = np.zeros(directions.shape)
        result[..., self.variables] = directions.take(self.variables, -1) @ self.matrix
        return result

    def gradient(self, x: Floats) -> Floats:
        return self.linear + 2 * self.bend(x)


def variables_of(problem: Problem) -> Indices:
    """The original variables on which the terms depend."""
    rows = problem.rows
    columns = np.union1d(problem.reverse.columns, rows.column[np.isin(rows.row, problem.form_rows)])
    return np.setdiff1d(columns, problem.form_columns)


def is_dense_quadratic(problem: Problem) -> bool:
    """Whether the one function is a sum of squares of forms, in not too many columns."""
    if one_function(problem) or not (problem.reverse.count and len(problem.form_columns)):
        return False
    return problem.reverse.quadratic and problem.width <= _MOST_COLUMNS


def multiplied_out(problem: Problem, definitions: Floats) -> Quadratic:
    """Read off from the terms' values and slopes. `definitions` are those of the forms."""
    terms, zero, variables = problem.reverse, np.zeros(problem.width), variables_of(problem)
    slots = 1.0 * (terms.slot_column[:, None] == np.arange(problem.width))
    arguments, slopes_at_zero = in_variables(problem, slots, definitions), terms.slopes(zero)
    linear = linear_part(problem) + slopes_at_zero @ arguments
    arguments, bends = arguments[:, variables], terms.slopes(zero + 1.0) - slopes_at_zero
    matrix = arguments.T * (bends / 2) @ arguments
    return Quadratic(float(terms.values(zero).sum()), linear, variables, matrix)
