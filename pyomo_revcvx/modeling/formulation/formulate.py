"""The whole way from a Pyomo model to a `Problem` and a plan for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ...errors import UnsupportedModelError
from ...methods.route import Feature
from ...numerics.arrays import Floats
from ...problem import Settings
from ...runtime.isolation import on_callers_thread
from ...runtime.meter import Meter
from ...strategy.choice import Misfit, plan
from ...strategy.plan import Plan
from ..expressions.intervals import Interval
from ..reading.model import read_statement
from ..reading.statement import Auxiliary
from .assembly import Formulation, assemble
from .lifting import Product
from .recognised import Recognised
from .recognition import recognise
from .units.scaling import units_at


def formulate(
    model: BlockData,
    method: str,
    assume_convex: bool,
    meter: Meter,
    tolerance: float = Settings.feasibility_tol,
) -> tuple[Formulation, Plan]:
    statement = on_callers_thread(lambda: read_statement(model, meter, tolerance))
    recognised = recognise(statement, assume_convex, meter, method == "auto")
    return _planned(assemble(recognised, meter), method)


def eased(
    first: Formulation, tolerance: float, assume_convex: bool, meter: Meter
) -> tuple[Formulation, Plan]:
    """The same model with each row eased by `tolerance`. Its points are judged as the first's."""
    statement = first.recognised.as_read
    wider = statement.eased(lambda row: tolerance * first.least_size(row))
    recognised = recognise(wider, assume_convex, meter)
    formulation = assemble(recognised, meter)
    if len(formulation.unit) == len(first.unit):
        # Sides that were zero are now tiny, and would pass for the size of their variables.
        formulation = assemble(recognised, meter, first.unit)
    recognised.as_read = statement
    formulation.coefficients |= first.coefficients
    return _planned(formulation, "auto")


def confined(
    first: Formulation, ranges: dict[int, Interval], method: str, assume_convex: bool, meter: Meter
) -> tuple[Formulation, Plan]:
    """The same model within `ranges`, which hold every point that is worth finding."""
    statement = first.recognised.as_read.copy()
    for variable, interval in ranges.items():
        statement.narrow(variable, interval)
    recognised = recognise(statement, assume_convex, meter)
    return _planned(assemble(recognised, meter), method)


def rescaled(
    first: Formulation, point: Floats | None, method: str, meter: Meter
) -> tuple[Formulation, Plan]:
    """The same model in units that suit `point`, or if there is none in the user's own."""
    units = np.ones(len(first.unit))
    if point is not None:
        units = units_at(point, first.unit, first.problem.integer)
    return _planned(assemble(first.recognised, meter, units), method)


def _planned(formulation: Formulation, method: str) -> tuple[Formulation, Plan]:
    if (
        method == "complementarity"
        and not formulation.problem.followers
        and formulation.recognised.written_followers
    ):
        method = "auto"  # the followers' conditions are among the rows by now
    try:
        return formulation, plan(formulation.problem, method)
    except Misfit as misfit:
        name = _culprit(formulation.recognised, misfit.obstacle.feature).name
        others = ", ".join(repr(name) for name in ("auto", *misfit.fitting))
        raise UnsupportedModelError(
            f"{name}: method {method!r} does not fit, because {misfit}. These do: {others}."
        ) from None


def _culprit(found: Recognised, feature: Feature) -> ComponentData:
    statement, parts = found.statement, [found.objective, *found.nonlinear]
    if feature is Feature.FOLLOWER:
        return found.followers[0].block
    if feature is Feature.INTEGER:
        return statement.variables[statement.integer.index(True)]
    if feature is Feature.PRODUCT:
        return next(
            statement.variables[c]
            for c, m in found.lifted.meanings.items()
            if isinstance(m, Product)
        )
    block = statement.leader.block
    parts = [replace(part, component=block) if part.component is None else part for part in parts]
    if feature is Feature.CONVEX:
        return next((part.component for part in parts if part.subtracted), block)
    reverse = [part.component for part in parts if part.added]
    if feature is Feature.SECOND_REVERSE:
        return reverse[1]
    return reverse[0] if reverse else found.objective.component


def current_point(formulation: Formulation, values: list[float] | None = None) -> Floats:
    """`values`, or the variables' current ones, as a point of the problem. A missing one is 0."""
    problem, variables = formulation.problem, formulation.recognised.statement.variables
    point = np.zeros(problem.width)
    known: list[float] = []
    for index, variable in enumerate(variables):
        if isinstance(variable, Auxiliary):
            known.append(variable.value_from(known))
        else:
            known.append(values[index] if values else float(variable.value or 0.0))
    point[: len(variables)] = np.nan_to_num(known)
    point = (point / formulation.unit).clip(problem.lower, problem.upper)
    point[len(variables) :] = 0.0
    # Each added column that an equality holds is the only one there.
    rows = problem.rows
    defines = (rows.column >= len(variables)) & (rows.lower == rows.upper)[rows.row]
    missing = (rows.lower - rows.activity(point))[rows.row[defines]]
    point[rows.column[defines]] = missing / rows.value[defines]
    return point
