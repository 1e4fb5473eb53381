"""Make a Pyomo model of a `.nl` file's segments."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

from pyomo.common.enums import ObjectiveSense
from pyomo.core.base import ConcreteModel, Integers, RangeSet, SOSConstraint
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.base.logical_constraint import IndexedLogicalConstraint, LogicalConstraintData
from pyomo.core.base.objective import IndexedObjective, ObjectiveData
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, SumExpression
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.mpec.complementarity import ComplementarityData, IndexedComplementarity, complements

from ...modeling.reading.reader import Node
from ...numerics.tolerances import INFINITE
from ...runtime.meter import Meter
from .header import Header
from .integers import binary_variables, integer_variables
from .operators import all_of, as_number, as_truth
from .records import BadFile
from .segments import Complements, Expression, Linear, Segments


class Names(NamedTuple):
    variables: list[str]
    rows: list[str]
    logical_rows: list[str]
    objectives: list[str]


def _named(container: type, member: type) -> Any:
    """A component whose members go by the file's names, in every message and in the log."""

    def getname(self: Any, *args: Any, **kwds: Any) -> str:
        return self.parent_component().labels[self.index()]

    def make(labels: list[str]) -> Any:
        component = kind(RangeSet(0, len(labels) - 1))
        component.labels = labels
        return component

    data = type(member.__name__, (member,), {"__slots__": (), "getname": getname})
    kind = type(container.__name__, (container,), {"_ComponentDataClass": data})
    return make


_variables = _named(IndexedVar, VarData)
_rows = _named(IndexedConstraint, ConstraintData)
_pairs = _named(IndexedComplementarity, ComplementarityData)
_logical_rows = _named(IndexedLogicalConstraint, LogicalConstraintData)
_objectives = _named(IndexedObjective, ObjectiveData)


def translated(
    header: Header, found: Segments, names: Names, objective: int | None, meter: Meter
) -> ConcreteModel:
    """The variables are in `x`, and the plain constraints in `rows`, by their indices."""
    model = ConcreteModel()
    model.x = _variables(names.variables)
    columns = list(model.x.values())
    _declare(columns, header, found)
    builder = _Builder(columns, meter)
    for index, (terms, expression) in found.defined.items():
        builder.known[index] = builder.total(terms, expression)
    model.goal = _objectives(names.objectives if objective is not None else ["no objective"])
    # Zeros keep the variables that nothing else mentions, whose bounds count all the same.
    goal = [LinearExpression([MonomialTermExpression((0.0, column)) for column in columns])]
    if objective is not None:
        terms = found.linear_objectives.get(objective, [])
        goal.append(builder.total(terms, found.objectives[objective]))
    model.goal[objective or 0] = SumExpression(goal)
    if objective in found.maximised:
        model.goal[objective].sense = ObjectiveSense.maximize
    model.rows, model.pairs = _rows(names.rows), _pairs(names.rows)
    for index, sides in enumerate(found.sides):
        body = builder.total(found.linear_rows.get(index, []), found.rows[index])
        body = LinearExpression([body]) if isinstance(body, float) else body
        if isinstance(sides, Complements):
            model.pairs[index] = _complementary(body, columns[sides.variable], sides)
        else:
            model.rows[index] = _between(sides[0], body, sides[1])
    model.logic = _logical_rows(names.logical_rows)
    for index, expression in sorted(found.logical_rows.items()):
        model.logic[index] = all_of(as_truth(builder.built(expression)))
    _add_ordered_sets(model, found.suffixes)
    return model


def _declare(columns: list[VarData], header: Header, found: Segments) -> None:
    integers, binaries = integer_variables(header, found), binary_variables(header)
    for index, (lower, upper) in enumerate(found.bounds):
        if index in binaries:
            lower, upper = max(lower, 0.0), min(upper, 1.0)
        columns[index].bounds = lower, upper
    for index in integers:
        columns[index].domain = Integers
    for index, value in found.start.items():
        columns[index].set_value(value if math.isfinite(value) else None, skip_validation=True)


def _between(lower: float, body: Node, upper: float) -> Node:
    if lower == upper:
        return body == lower
    ends = [end if math.isfinite(end) else None for end in (lower, upper)]
    return RangedExpression((ends[0], body, ends[1]), False)


def _complementary(body: Node, variable: VarData, sides: Complements) -> Any:
    lower, upper = variable.bounds
    at_lower = sides.at_lower and lower is not None and lower > -INFINITE
    at_upper = sides.at_upper and upper is not None and upper < INFINITE
    if not (at_lower or at_upper):
        return complements(body == 0.0, variable)
    ends = lower if at_lower else -math.inf, upper if at_upper else math.inf
    signs = -math.inf if at_upper else 0.0, math.inf if at_lower else 0.0
    return complements(_between(ends[0], variable, ends[1]), _between(signs[0], body, signs[1]))


def _add_ordered_sets(model: ConcreteModel, suffixes: dict[str, dict[int, float]]) -> None:
    """A positive `sosno` marks a set of level 1, and a negative one of level 2.

    The suffixes `sos` and `sosref` are only hints: AMPL adds binaries and rows that say the same.
    """
    sets: dict[float, list[int]] = defaultdict(list)
    for index, number in suffixes.get("sosno", {}).items():
        if number:
            sets[number].append(index)
    order = suffixes.get("ref", {})
    for number, members in sets.items():
        weights = [order.get(index, 0.0) for index in members]
        if number < 0 and len(members) > 2 and len(set(weights)) < len(weights):
            raise BadFile(f"the suffix ref does not put the set with sosno {number:g} in order")
        ranked = [index for _, index in sorted(zip(weights, members, strict=True))]
        name = f"sosno_{number!r}".removesuffix(".0").replace("-", "minus_")
        level = 1 if number > 0 else 2
        model.add_component(name, SOSConstraint(var=model.x, index=ranked, sos=level))


class _Builder:
    def __init__(self, columns: list[VarData], meter: Meter) -> None:
        #: The variables, and then the defined ones.
        self.known: dict[int, Node] = dict(enumerate(columns))
        self._width, self._meter = len(columns), meter

    def total(self, terms: Linear, expression: Expression) -> Node:
        known, width = self.known, self._width
        linear = [MonomialTermExpression((c, known[v])) for v, c in terms if c and v < width]
        parts = [LinearExpression(linear)] if linear else []
        parts += [c * known[v] for v, c in terms if v >= width]
        rest = as_number(self.built(expression))
        if not parts or not isinstance(rest, float) or rest:
            parts.append(rest)
        return SumExpression(parts) if parts[1:] else parts[0]

    def built(self, expression: Expression) -> Node:
        self._meter.check()
        stack: list[Node] = []
        for item in reversed(expression.items):
            if not isinstance(item, tuple):
                stack.append(item if isinstance(item, float) else self.known[item])
                continue
            operator, count = item
            operands = [stack.pop() for _ in range(count)]
            try:
                stack.append(operator.build(*operands))
            except (ArithmeticError, TypeError, ValueError) as error:
                cause = f"in the expression that starts here, {operator.name} has no value"
                raise BadFile(f"{expression.place}: {cause} ({error})") from None
        return stack[0]
