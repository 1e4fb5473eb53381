"""The space of the linear forms on which a single reverse convex function depends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...functions.linear_algebra import independent_rows
from ...numerics.arrays import Floats, Indices
from ...problem import Problem

#: With more forms than the first, a rank that takes more operations than the second is not sought.
_FEW_FORMS, _MOST_RANK_WORK = 40, 2e8


@dataclass(frozen=True)
class FormSpace:
    """The image of `x` is the terms' columns, then the function's linear part.

    Some of these are `independent`; the image is `image[independent] @ spread + shift`.
    """

    columns: Indices
    linear: Floats
    independent: Indices
    spread: Floats
    shift: Floats
    #: Each of the problem's `form_columns`, in terms of its other columns.
    definitions: Floats

    @property
    def rank(self) -> int:
        return len(self.independent)

    def image(self, x: Floats) -> Floats:
        return np.concatenate([x.take(self.columns, -1), (x @ self.linear)[..., None]], axis=-1)

    def pull_back(self, weights: Floats) -> Floats:
        """The linear function of `x` that equals `weights @ image(x)`, for each row of weights."""
        result = weights[..., -1:] * self.linear
        result[..., self.columns] += weights[..., :-1]
        return result

    def coordinates(self) -> Floats:
        """The independent forms, as rows over the problem's columns."""
        return self.pull_back(np.eye(len(self.shift))[self.independent])


def linear_part(problem: Problem) -> Floats:
    """Of the one reverse convex constraint, or of the negated concave cost."""
    return -problem.cost if problem.has_savings else problem.reverse_rows.to_dense(problem.width)[0]


def _form_definitions(problem: Problem) -> Floats:
    """A row for each of `form_columns`, which gives it in terms of the other columns."""
    keep = np.zeros(len(problem.rows), bool)
    keep[problem.form_rows] = True
    rows = problem.rows.select(keep).to_dense(problem.width)
    own = np.arange(len(rows)), problem.form_columns
    rows /= -rows[own][:, None]
    rows[own] = 0.0
    return rows


def in_variables(problem: Problem, functions: Floats, definitions: Floats) -> Floats:
    """Rows of linear functions, with each form's column replaced by its definition."""
    if not len(problem.form_rows):
        return functions
    result = functions + functions[:, problem.form_columns] @ definitions
    result[:, problem.form_columns] = 0.0
    return result


def form_space(problem: Problem) -> FormSpace:
    """Builds a dense matrix with a row for each form, so ask only where the forms are few."""
    columns, linear = problem.reverse.columns, linear_part(problem)
    count = len(columns) + 1
    matrix = np.zeros((count, problem.width))
    matrix[np.arange(count - 1), columns], matrix[-1] = 1.0, linear
    definitions = _form_definitions(problem)
    matrix = in_variables(problem, matrix, definitions)
    fixed = problem.lower == problem.upper
    constant = matrix[:, fixed] @ problem.lower[fixed]
    matrix = matrix[:, ~fixed & matrix.any(axis=0)]
    independent, spread = independent_rows(matrix)
    return FormSpace(
        columns, linear, independent, spread, constant - constant[independent] @ spread, definitions
    )


def rank(problem: Problem) -> int:
    """The dimension in which the one function varies. Many forms are just counted."""
    forms = len(problem.reverse.columns)
    costly = forms**2 * problem.width > _MOST_RANK_WORK or not len(problem.form_columns)
    return forms + 1 if forms > _FEW_FORMS and costly else form_space(problem).rank
