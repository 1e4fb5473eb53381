"""A part of a model, with no objective, to ask whether it is feasible. The model is not touched."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import ProductExpression

from ..expressions.intervals import Interval
from .components import Kind, Part, active_parts
from .reader import Node
from .statement import Level


class _Flat(NamedTuple):
    """Zero times an objective, which asks only that it be defined."""

    name: str
    expr: Node
    sense: int = 1


@dataclass(frozen=True)
class Excerpt:
    model: BlockData
    #: By id: components, followers' Blocks, and the variables whose bounds do not count.
    left_out: Container[int] = ()
    #: If finite, every variable stays within this many times the size of its bounds, or of 1.
    reach: float = math.inf
    #: Variables that count even if no part mentions them.
    variables: Sequence[VarData] = ()

    def parts(self, levels: list[Level]) -> Iterator[Part]:
        leader = levels[0]
        for part in active_parts(self.model, levels):
            kind, component, place = part
            if id(component) in self.left_out or id(place.level.block) in self.left_out:
                continue
            if kind is Kind.OBJECTIVE and place.level is leader:
                flat = _Flat(component.name, ProductExpression((0.0, component.expr)))
                part = part._replace(component=flat)
            yield part
        levels[:] = [level for level in levels if id(level.block) not in self.left_out]

    def bounds(self, variable: VarData, stated: Interval) -> Interval:
        """A binary variable stays one."""
        is_binary = variable.is_logical_type() or variable.is_binary()
        if id(variable) in self.left_out and is_binary:
            return 0.0, 1.0
        if id(variable) not in self.left_out and (is_binary or self.reach == math.inf):
            return stated
        room = self.reach * max([1.0, *(abs(end) for end in stated if math.isfinite(end))])
        if id(variable) in self.left_out:
            return -room, room
        return max(stated[0], -room), min(stated[1], room)
