"""Solve a restated follower again at a point, as its own problem."""

from __future__ import annotations

import math

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Rows
from ...runtime.meter import Meter
from ..expressions.intervals import value_at
from ..formulation.followers.programs import marginal_costs
from ..formulation.followers.restating import Restated
from ..formulation.scaling import cost_unit, row_factors


def move_to_its_answer(part: Restated, values: list[float], unit: Floats) -> None:
    """For a linear follower. From a point that meets its rows, this leads to a vertex."""
    for variable, move in (_best_step(part, values, unit, math.inf) or {}).items():
        values[variable] += move


def regret(part: Restated, values: list[float], unit: Floats, tolerance: float) -> float:
    """What the follower gains by a step, beyond `tolerance` of the costs of what it moves.

    A convex cost is least where no step gains at the marginal costs.
    """
    step = _best_step(part, values, unit, 1.0)
    if step is None:
        return math.inf
    gain = 0.0
    for variable, cost in marginal_costs(part.follower).items():
        if move := step[variable]:
            addends = (abs(c) * (abs(values[v]) + unit[v]) for v, c in cost.linear.items())
            size = abs(cost.constant) + sum(addends)
            # A row may also be slack by the tolerance where it counts as tight.
            gain -= value_at(cost, values) * move + tolerance * size * (abs(move) + unit[variable])
    return max(0.0, float(gain))


def _best_step(
    part: Restated, values: list[float], unit: Floats, reach: float
) -> dict[int, float] | None:
    """No variable moves by more than `reach` times its size, and no miss gets worse."""
    variables = part.follower.variables
    position, unit = {variable: index for index, variable in enumerate(variables)}, unit[variables]
    sides = [side for side in part.sides if side.coefficients]
    entries = [
        {position[v]: value_at(c, values) for v, c in side.coefficients.items()} for side in sides
    ]
    is_equality = np.array([side.is_equality for side in sides], bool)
    slacks = np.array([max(0.0, value_at(side.slack(), values)) for side in sides])
    rows = Rows.from_dicts(
        [{index: c for index, c in row.items() if c} for row in entries],
        np.where(is_equality, 0.0, -slacks),
        np.where(is_equality, 0.0, np.inf),
    )
    cost = np.array([value_at(c, values) for c in marginal_costs(part.follower).values()]) * unit
    limit = reach * (1 + np.abs([values[variable] for variable in variables]) / unit)
    rows = rows.scaled(row_factors(rows, unit), unit)
    try:
        outcome = LinearProgram(cost / cost_unit(cost), rows, -limit, limit, Meter()).solve()
    except LPFailure:
        return None
    if not isinstance(outcome, Optimal):
        return None
    return dict(zip(variables, (outcome.x * unit).tolist(), strict=True))
