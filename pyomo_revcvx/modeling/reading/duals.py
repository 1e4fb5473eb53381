"""Tie each variable from `dual_of` to its follower's row."""

from __future__ import annotations

from pyomo.core.base.var import Var

from ...errors import UnsupportedModelError
from ..expressions.algebra import OutOfScope
from ..submodel import DUAL_TYPES, IndexedDual, ScalarDual, constraint_of
from .reader import Reader
from .statement import Level, refusal


def read_duals(followers: list[Level], reader: Reader) -> None:
    """Fill each follower's `duals`. One that nothing uses counts too, as it may have bounds."""
    tied: set[int] = set()
    for level in followers:
        declared = level.block.component_objects(Var)
        duals = [d for v in declared if isinstance(v, ScalarDual | IndexedDual) for d in v.values()]
        rows = {id(row.component) for row in level.rows + level.constant_rows} if duals else set()
        for dual in duals:
            if id(constraint := constraint_of(dual)) in rows:
                tied.add(id(dual))
                try:
                    level.duals[constraint] = reader.read(dual)
                except OutOfScope as problem:
                    raise refusal(dual, problem) from None
    for variable in (*reader.variables, *reader.fixed.values()):
        if variable.__class__ in DUAL_TYPES and id(variable) not in tied:
            raise UnsupportedModelError(
                f"{variable.name}: it is the dual of a constraint that no active follower holds. "
                "Activate that constraint and its SubModel, or do not use the dual."
            )
    if tied:
        _require_only_the_leaders_use(followers, tied, reader)


def _require_only_the_leaders_use(followers: list[Level], duals: set[int], reader: Reader) -> None:
    for level in followers:
        for row in filter(None, (level.objective, *level.rows)):
            for variable in sorted(row.body.variables()):
                if id(used := reader.variables[variable]) in duals:
                    raise UnsupportedModelError(
                        f"{row.component.name}: it uses {used.name}, and a follower cannot use a "
                        "dual. Only the leader's objective and constraints may."
                    )
