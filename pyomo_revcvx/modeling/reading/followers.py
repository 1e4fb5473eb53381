"""Check that each follower is a linear or convex quadratic program, and find its variables."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ...errors import UnsupportedModelError
from ...problem.roads import Roads
from ..expressions.algebra import Atom, OutOfScope, Sum, quadratic_factors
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
    #: The rest of its objective: by one of its own variables and any other, their product's weight.
    products: dict[tuple[int, int], float] = field(default_factory=dict)
    #: Whether it must be solved with its integers whole.
    discrete: bool = False
    objective: ComponentData | None = None
    #: If it only chooses shortest paths. These then hold its prices.
    roads: Roads | None = None


def check_followers(statement: Statement) -> list[FollowerRows]:
    followers = [_checked(level, statement) for level in statement.followers]
    owner: dict[int, FollowerRows] = {}
    for follower in followers:
        for variable in follower.variables:
            owner.setdefault(variable, follower)
    for follower in followers:
        for variable in (
            *follower.variables,
            *(v for row in follower.rows for v in row.body.variables()),
            *(other for _, other in follower.products),
        ):
            if owner.get(variable, follower) is not follower:
                raise UnsupportedModelError(
                    f"{follower.block.name}: it uses {statement.variables[variable].name}, which "
                    f"the follower {owner[variable].block.name} decides, and followers must be "
                    "independent. If the leader decides it, list it in `fixed` for both."
                )
    return followers


def _checked(level: Level, statement: Statement) -> FollowerRows:
    goal = level.objective or Row(level.block, Sum())
    own = set[int]().union(*(row.body.variables() for row in (goal, *level.rows))) - level.given
    for row in level.rows:
        for atom in (atom for atom, weight in row.body.terms.items() if weight):
            _check_row_term(atom, row, own, statement)
    cost = {variable: c for variable, c in goal.body.linear.items() if variable in own}
    follower = FollowerRows(level.block, sorted(own), cost, level.rows, objective=goal.component)
    for atom, weight in goal.body.terms.items():
        # A term in the leader's variables alone is a constant of the follower's objective.
        if not weight or own.isdisjoint(Sum.of(atom).inner_variables()):
            continue
        if not quadratic_factors(atom):
            advice = (
                "A follower's objective may be linear or convex quadratic, and the leader's "
                "variables may multiply the follower's."
            )
            raise refusal(goal.component, OutOfScope("{} is nonlinear", advice, atom), statement)
        _multiply_out(atom.args[0].times(weight), atom.args[-1], own, follower)
    follower.products = {pair: weight for pair, weight in follower.products.items() if weight}
    return follower


def _check_row_term(atom: Atom, row: Row, own: set[int], statement: Statement) -> None:
    """It must be the leader's binaries times the follower's variables."""
    cause = "{} is nonlinear"
    if quadratic_factors(atom):
        for leaders, other in ((atom.args[0], atom.args[-1]), (atom.args[-1], atom.args[0])):
            if own.isdisjoint(leaders.linear) and own.issuperset(other.linear):
                if all(map(statement.is_binary, leaders.linear)):
                    return
                cause = "a leader's variable that is not binary multiplies a follower's in {}"
    advice = "In a follower's rows, only the leader's binaries may multiply its variables."
    raise refusal(row.component, OutOfScope(cause, advice, atom), statement)


def _multiply_out(left: Sum, right: Sum, own: set[int], follower: FollowerRows) -> None:
    for one, other in ((left, right), (right, left)):
        for variable in own.intersection(one.linear) if other.constant else ():
            before = follower.cost.get(variable, 0.0)
            follower.cost[variable] = before + one.linear[variable] * other.constant
    for first, a in left.linear.items():
        for second, b in right.linear.items():
            if first in own or second in own:
                keep = first in own and (second not in own or first <= second)
                pair = (first, second) if keep else (second, first)
                follower.products[pair] = follower.products.get(pair, 0.0) + a * b


def warn_of_outside_variables(follower: FollowerRows, statement: Statement) -> None:
    block = follower.block
    variables = [] if names_its_leader(block) else follower.variables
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
