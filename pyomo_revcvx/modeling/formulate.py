"""The whole way from a Pyomo model to a `Problem` and a plan for it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import UnsupportedModelError
from ..meter import Meter
from ..methods.choice import Misfit, Plan, plan
from .assembly import Formulation, assemble
from .recognition import Recognised, recognise
from .statement import read_statement


def formulate(
    model: Any, method: str, assume_convex: bool, meter: Meter
) -> tuple[Formulation, Plan]:
    formulation = assemble(recognise(read_statement(model, meter), assume_convex, meter), meter)
    try:
        return formulation, plan(formulation.problem, method)
    except Misfit as misfit:
        name = _culprit(formulation.recognised, misfit.feature).name
        others = ", ".join(repr(name) for name in ("auto", *misfit.fitting))
        raise UnsupportedModelError(
            f"{name}: method {method!r} does not fit, because {misfit.cause}. These do: {others}."
        ) from None


def _culprit(found: Recognised, feature: str) -> Any:
    statement, parts = found.statement, (found.objective, *found.nonlinear)
    if feature == "follower":
        return found.followers[0].block
    if feature == "integer":
        return statement.variables[statement.integer.index(True)]
    if feature == "convex":
        return next(part.component for part in parts if part.subtracted)
    reverse = [part.component for part in parts if part.added]
    return reverse[feature == "second reverse"] if reverse else found.objective.component


def current_point(formulation: Formulation) -> Floats:
    """The variables' current values as a point of the problem. One with no value gets 0."""
    problem, variables = formulation.problem, formulation.recognised.statement.variables
    point = np.zeros(problem.width)
    point[: len(variables)] = np.nan_to_num(
        [float(variable.value or 0.0) for variable in variables]
    )
    point = (point / formulation.unit).clip(problem.lower, problem.upper)
    point[len(variables) :] = 0.0
    # Each added column that an equality holds is the only one there.
    rows = problem.rows
    defines = (rows.column >= len(variables)) & (rows.lower == rows.upper)[rows.row]
    missing = (rows.lower - rows.activity(point))[rows.row[defines]]
    point[rows.column[defines]] = missing / rows.value[defines]
    return point
