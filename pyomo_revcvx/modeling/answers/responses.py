"""Solve a follower again at a point, as its own problem."""

from __future__ import annotations

import math

import numpy as np

from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Rows
from ...runtime.meter import Meter
from ..expressions.intervals import value_at
from ..formulation.followers.programs import Side, marginal_costs
from ..formulation.followers.restating import Restated
from ..formulation.units.scaling import cost_unit, row_factors
from ..reading.followers import FollowerRows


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


def side_multipliers(
    follower: FollowerRows, sides: list[Side], values: list[float], unit: Floats
) -> list[float] | None:
    """Where it acts optimally no step gains, and the duals that prove so are its own."""
    solved = _solve_for_a_step(follower, sides, values, unit, 1.0)
    return None if solved is None else solved[1].tolist()


def _best_step(
    part: Restated, values: list[float], unit: Floats, reach: float
) -> dict[int, float] | None:
    sides = [side for side in part.sides if side.coefficients]
    solved = _solve_for_a_step(part.follower, sides, values, unit, reach)
    if solved is None:
        return None
    return dict(zip(part.follower.variables, solved[0].tolist(), strict=True))


def _solve_for_a_step(
    follower: FollowerRows, sides: list[Side], values: list[float], unit: Floats, reach: float
) -> tuple[Floats, Floats] | None:
    """The step, and the sides' multipliers. No variable moves by more than `reach` times its size,
    and no miss gets worse."""
    variables = follower.variables
    position, unit = {variable: index for index, variable in enumerate(variables)}, unit[variables]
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
    cost = np.array([value_at(c, values) for c in marginal_costs(follower).values()]) * unit
    limit = reach * (1 + np.abs([values[variable] for variable in variables]) / unit)
    factor, worth = row_factors(rows, unit), cost_unit(cost)
    try:
        outcome = LinearProgram(
            cost / worth, rows.scaled(factor, unit), -limit, limit, Meter()
        ).solve()
    except LPFailure:
        return None
    if not isinstance(outcome, Optimal):
        return None
    return outcome.x * unit, outcome.duals * factor * worth
