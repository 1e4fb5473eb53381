"""The duals of each follower's own program, at a point where it acts optimally."""

from __future__ import annotations

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from ..expressions.intervals import value_at
from ..formulation.assembly import Formulation
from ..formulation.followers.programs import sides_of
from ..reading.followers import check_followers
from .responses import side_multipliers

Duals = dict[ConstraintData, float]


def follower_duals(formulation: Formulation, values: list[float]) -> dict[BlockData, Duals]:
    """How fast each follower's objective changes as a bound of one of its rows is raised.

    A follower with integers has none. With `dual_of`, they are those that the leader chose.
    """
    found, duals = formulation.recognised, {}
    statement = found.as_read
    chosen = {row: dual for part in found.restated for row, dual in (part.duals or {}).items()}
    for level, follower in zip(statement.followers, check_followers(statement), strict=True):
        own = {row.component: 0.0 for row in level.rows + level.constant_rows}
        if level.duals:
            own |= {row: value_at(chosen[row], values) + 0.0 for row in own if row in chosen}
        elif any(
            statement.integer[v] and statement.lower[v] < statement.upper[v]
            for v in follower.variables
        ):
            continue
        elif follower.variables:
            sides = [side for side in sides_of(follower, statement) if side.coefficients]
            if (multipliers := side_multipliers(follower, sides, values, formulation.unit)) is None:
                continue
            for side, multiplier in zip(sides, multipliers, strict=True):
                if side.component is not None:
                    own[side.component] += level.sense * side.sign * multiplier
        duals[level.block] = own
    return duals
