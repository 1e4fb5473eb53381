"""Check that each follower is a linear program of its own, and find its variables."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ...errors import UnsupportedModelError
from ..expressions.algebra import OutOfScope, Sum
from ..submodel import names_its_leader
from .statement import Level, Row, Statement, refusal

_LOGGER = logging.getLogger("pyomo_revcvx")


@dataclass
class FollowerRows:
    block: BlockData
    variables: list[int]
    #: To be minimised. The leader's variables are left out, as the follower cannot change them.
    cost: dict[int, float]
    rows: list[Row]


def check_followers(statement: Statement) -> list[FollowerRows]:
    followers = [_checked(level, statement) for level in statement.followers]
    owner: dict[int, FollowerRows] = {}
    for follower in followers:
        for variable in follower.variables:
            owner.setdefault(variable, follower)
    for follower in followers:
        for variable in (
            *follower.variables,
            *(v for row in follower.rows for v in row.body.linear),
        ):
            if owner.get(variable, follower) is not follower:
                raise UnsupportedModelError(
                    f"{follower.block.name}: it uses {statement.variables[variable].name}, which "
                    f"the follower {owner[variable].block.name} decides, and followers must be "
                    "independent. If the leader decides it, list it in `fixed` for both."
                )
    return followers


def _checked(level: Level, statement: Statement) -> FollowerRows:
    parts = level.rows + ([level.objective] if level.objective else [])
    for row in parts:
        for atom, weight in row.body.terms.items():
            inside = Sum.of(atom).inner_variables()
            # A term in the leader's variables alone is a constant of the follower's objective.
            if not weight or (row is level.objective and inside <= level.given):
                continue
            mixed = len(atom.factors) > 1 and inside & level.given and inside - level.given
            cause = (
                "a leader's variable multiplies a follower's in {}" if mixed else "{} is nonlinear"
            )
            advice = (
                "A follower must be linear, with the leader's variables only added to its rows."
            )
            raise refusal(row.component, OutOfScope(cause, advice, atom), statement)
    variables = sorted({variable for row in parts for variable in row.body.linear} - level.given)
    for variable in variables:
        if statement.integer[variable]:
            raise UnsupportedModelError(
                f"{level.block.name}: the follower's variable {statement.variables[variable].name} "
                "is integer. Make it continuous, or list it in `fixed` if the leader decides it."
            )
    linear = level.objective.body.linear if level.objective else {}
    cost = {variable: c for variable, c in linear.items() if variable not in level.given}
    if not names_its_leader(level.block):
        _warn_of_outside_variables(level.block, variables, statement)
    return FollowerRows(level.block, variables, cost, level.rows)


def _warn_of_outside_variables(
    block: BlockData, variables: list[int], statement: Statement
) -> None:
    if outside := [v for v in variables if not _declared_within(statement.variables[v], block)]:
        _LOGGER.warning(
            "%s has no `fixed`, so the follower also decides these variables, which are declared "
            "outside it: %s. List the leader's variables in `fixed`, or pass fixed=[].",
            block.name,
            statement.names(outside, most=10),
        )


def _declared_within(component: ComponentData, block: BlockData) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block
