"""Turn Pyomo expressions into sums, folding Params and fixed variables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import NumericValue, is_fixed, value
from pyomo.core.expr.visitor import identify_mutable_parameters

from ...functions.kernels import Callback
from ...runtime.meter import Meter
from ..expressions.algebra import DEEPEST_NESTING, Atom, OutOfScope, Sum, power, product, too_deep
from .choices.logic import is_logic, is_nonzero, truth
from .external import ExternalCall

#: Anything in an expression's tree: a Pyomo object, or a plain number or string.
Node: TypeAlias = NumericValue
_MONOMIAL = nodes.MonomialTermExpression
_REWRITE = "See the modelling guide for the accepted functions, and for how to rewrite others."
_PLAIN_FUNCTIONS = ("exp", "log", "abs", "sin", "cos", "tan", "asin", "atan", "tanh")


@dataclass(slots=True)
class Constants:
    """The addends of an expression's constant."""

    whole: list[float] = field(default_factory=list)
    others: list[float] = field(default_factory=list)
    #: The size of those from fixed continuous variables, whose values a solver may have left.
    fixed_size: float = 0.0

    def add_fixed(self, variable: VarData, coefficient: float, at: float) -> None:
        if variable.is_continuous():
            self.others.append(coefficient * at)
            self.fixed_size += abs(coefficient) * max(1.0, abs(at))
        else:
            self.whole.append(coefficient * at)


class Reader:
    """Numbers the variables as it meets them. Sums and scalings may nest to any depth."""

    def __init__(self, meter: Meter) -> None:
        #: Where the constant of the last expression read came from.
        self.constants = Constants()
        self._held: dict[int, float] = {}
        self.variables: list[VarData] = []
        #: By id, each BooleanVar that a binary stands for, with that binary.
        self.booleans: dict[int, tuple[VarData, VarData]] = {}
        self.fixed_booleans: dict[int, tuple[VarData, VarData]] = {}
        self.fixed: dict[int, VarData] = {}
        self._index: dict[int, int] = {}
        self._callbacks: dict[tuple[Any, ...], Callback] = {}
        self._meter = meter

    def index_of(self, variable: VarData) -> int | None:
        return self._index.get(id(variable))

    def read(self, expression: Node, depth: int = 0) -> Sum:
        if depth > 2 * DEEPEST_NESTING:
            raise too_deep()
        total, constants = Sum(), Constants()
        pending = [(expression, 1.0)]
        steps = 0
        while pending:
            node, weight = pending.pop()
            steps += 1
            if not steps % 4096:
                self._meter.check()
            kind = node.__class__
            if kind is nodes.LinearExpression:
                self._add_linear(total.linear, constants, node.args, weight)
            elif kind in native_types or not node.is_potentially_variable():
                constants.others.append(weight * number(node))
            elif kind is not _MONOMIAL and node.is_logical_type() and node.is_variable_type():
                total.add(self._boolean(node), weight)
            elif kind is _MONOMIAL or node.is_variable_type():
                self._add_linear(total.linear, constants, (node,), weight)
            elif isinstance(node, nodes.SumExpression):
                pending += [(arg, weight) for arg in reversed(node.args)]
            elif (scaled := self._as_scaling(node)) is not None:
                pending.append((scaled[0], weight * scaled[1]))
            else:
                total.add(term := self._nonlinear(node, depth + 1), weight)
                if term.is_constant:
                    constants.fixed_size += abs(weight) * max(1.0, abs(term.constant))
        # Added exactly, so that in `5 + M - M*y` a fixed `y` leaves the 5 whatever M is.
        total.constant = exact_sum([total.constant, *constants.others, *constants.whole])
        self.constants = constants
        if 0.0 in total.linear.values():
            total.linear = {variable: c for variable, c in total.linear.items() if c}
        if not math.isfinite(
            total.constant + sum(total.linear.values()) + sum(total.terms.values())
        ):
            raise OutOfScope("it holds a NaN or an infinite number", "Check the data behind it.")
        return total

    def read_holding(self, expression: Node, values: Mapping[int, float]) -> Sum:
        """Read as if the integer variables with these indices were fixed at these values."""
        self._held = {id(self.variables[index]): value for index, value in values.items()}
        indices = {identity: self._index.pop(identity) for identity in self._held}
        try:
            return self.read(expression)
        finally:
            self._held = {}
            self._index.update(indices)

    def _add_linear(
        self,
        linear: dict[int, float],
        constants: Constants,
        args: Sequence[Node],
        weight: float,
    ) -> None:
        """The hot loop: nearly every nonzero of a model passes through here."""
        index = self._index
        for arg in args:
            kind = arg.__class__
            if kind is _MONOMIAL:
                coefficient, variable = arg.args
                if coefficient.__class__ is not float:
                    coefficient = number(coefficient)
            elif kind in native_types or not arg.is_variable_type():
                constants.others.append(weight * number(arg))
                continue
            else:
                coefficient, variable = 1.0, arg
            column = index.get(id(variable))
            if column is None:
                if variable.fixed or id(variable) in self._held:
                    constants.add_fixed(variable, weight * coefficient, self._fixed_value(variable))
                    continue
                column = index[id(variable)] = len(self.variables)
                self.variables.append(variable)
            if column in linear:
                linear[column] += weight * coefficient
            else:
                linear[column] = weight * coefficient

    def _boolean(self, variable: VarData) -> Sum:
        binary = variable.get_associated_binary()
        if variable.fixed:
            if binary is not None:
                self.fixed_booleans[id(variable)] = variable, binary
            return Sum(self._fixed_value(variable))
        if binary is not None:
            total = self.read(binary)
            self.booleans[id(variable)] = variable, binary
            return total
        if id(variable) not in self._index:
            self._index[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return Sum(0.0, {self._index[id(variable)]: 1.0})

    def _fixed_value(self, variable: VarData) -> float:
        if id(variable) in self._held:
            return self._held[id(variable)]
        if variable.value is None:
            raise OutOfScope(f"{variable.name} is fixed without a value", "Fix it at a number.")
        self.fixed[id(variable)] = variable
        return float(variable.value)

    def _plain_constant(self, node: Node) -> float | None:
        """The value of a node that shows itself constant without a walk through it."""
        if node.__class__ in native_types or not node.is_potentially_variable():
            return number(node)
        return self._fixed_value(node) if node.is_variable_type() and node.fixed else None

    def _as_scaling(self, node: Node) -> tuple[Node, float] | None:
        """`(inner, factor)` if the node is a constant factor times one inner expression."""
        if isinstance(node, nodes.ProductExpression):
            left, right = node.args
            if (factor := self._plain_constant(left)) is not None:
                return right, factor
            factor = self._plain_constant(right)
            return None if factor is None else (left, factor)
        if isinstance(node, nodes.NegationExpression):
            return node.args[0], -1.0
        if isinstance(node, nodes.DivisionExpression):
            divisor = self._plain_constant(node.args[1])
            return (node.args[0], 1 / divisor) if divisor else None
        if node.is_named_expression_type():
            if node.expr is None:
                raise OutOfScope(f"{node.name} has no expression", "Give it one.")
            return node.expr, 1.0
        if isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            return node.args[1 if number(node.args[0]) else 2], 1.0
        return None

    def _nonlinear(self, node: Node, depth: int) -> Sum:
        if isinstance(node, nodes.ExternalFunctionExpression):
            return self._external(node, depth)
        if is_logic(node):
            return truth(node, lambda arg: self.read(arg, depth))
        if not isinstance(node, nodes.NumericExpression):
            raise OutOfScope(f"{_short(node)} is not a function that revcvx knows", _REWRITE)
        args = [self.read(arg, depth) for arg in node.args]
        if isinstance(node, nodes.Expr_ifExpression):
            return _conditional(node, *args)
        if all(arg.is_constant for arg in args):
            return Sum(_applied(node, [arg.constant for arg in args]))
        if hasattr(node, "pw_linear_function"):
            return Sum.of(Atom("piecewise", tuple(args), (node.pw_linear_function,)))
        if isinstance(node, nodes.ProductExpression):
            return product(args[0], args[1])
        if isinstance(node, nodes.DivisionExpression):
            return product(args[0], args[1], -1.0)
        if isinstance(node, nodes.PowExpression):
            return _power(args[0], args[1], node)
        if isinstance(node, nodes.MaxExpression):
            return Sum.of(Atom("max", tuple(args)))
        if isinstance(node, nodes.MinExpression):
            return Sum.of(Atom("max", tuple(arg.times(-1.0) for arg in args)), -1.0)
        return _function(node, args[0])

    def _external(self, node: Node, depth: int) -> Sum:
        sums = [None if _is_label(arg) else self.read(arg, depth) for arg in node.args]
        varying = {i: arg for i, arg in enumerate(sums) if arg is not None and not arg.is_constant}
        given = tuple(None if i in varying else value(arg) for i, arg in enumerate(node.args))
        if not varying:
            return Sum(_applied(node, list(given)))
        function = node._fcn
        key = (id(function), given)
        if key not in self._callbacks:
            call = ExternalCall(function, given, tuple(varying))
            analytic = any(getattr(function, name, True) for name in ("_grad", "_fgh"))
            self._callbacks[key] = Callback(
                function.name, call, call.gradient if analytic else None
            )
        return Sum.of(Atom("external", tuple(varying.values()), (self._callbacks[key],)))


def exact_sum(addends: Iterable[float]) -> float:
    """Rounded only once. NaN where infinities meet or the sum overflows."""
    try:
        return math.fsum(addends)
    except (OverflowError, ValueError):
        return math.nan


def number(node: Node) -> float:
    """The value of a constant expression."""
    if node.__class__ in native_numeric_types:
        return float(node)
    try:
        return float(value(node, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        pass
    for parameter in () if node.__class__ in native_types else identify_mutable_parameters(node):
        if value(parameter, exception=False) is None:
            raise OutOfScope(f"the Param {parameter.name} has no value", "Give it one.")
    raise OutOfScope(f"{_short(node)} is not a real number", "Check the data behind it.")


def _is_label(arg: Node) -> bool:
    """Whether this argument of an external function is a string, or Pyomo's hidden identifier."""
    return not isinstance(arg, int | float) and (
        arg.__class__ in native_types or not arg.is_potentially_variable()
    )


def operation(node: Node, values: list[Any]) -> Any:
    """A node's value from its arguments'. Pyomo 6.9 has none for a piecewise-linear call."""
    function = getattr(node, "pw_linear_function", None)
    return node._apply_operation(values) if function is None else function(*values)


def _applied(node: Node, values: list[Any]) -> float:
    try:
        return float(operation(node, values))
    except (ArithmeticError, TypeError, ValueError):
        raise OutOfScope(
            f"{_short(node)} is not a real number", "Check the data behind it."
        ) from None


def _conditional(node: Node, condition: Sum, then: Sum, otherwise: Sum) -> Sum:
    if condition.is_constant:
        return then if condition.constant else otherwise
    if not node.args[0].is_logical_type():  # a number is true unless it is zero
        condition = is_nonzero(condition)
    return Sum.of(Atom("if", (condition, then, otherwise)))


def _power(base: Sum, exponent: Sum, node: Node) -> Sum:
    if exponent.is_constant:
        if exponent.constant in (0, 1):
            return base if exponent.constant else Sum(1.0)
        return Sum.of(power(base, exponent.constant))
    if base.is_constant and base.constant > 0:
        rate = math.log(base.constant)
        return Sum.of(Atom("exp", (exponent.times(rate),))) if rate else Sum(1.0)
    if base.is_constant:
        raise OutOfScope(f"{_short(node)} raises a number that is not positive", _REWRITE)
    return Sum.of(Atom("exp", (product(exponent, Sum.of(Atom("log", (base,)))),)))


def _function(node: Node, arg: Sum) -> Sum:
    name = node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else ""
    if name in _PLAIN_FUNCTIONS:
        return Sum.of(Atom(name, (arg,)))
    if name == "sqrt":
        return Sum.of(power(arg, 0.5))
    if name == "log10":
        return Sum.of(Atom("log", (arg,)), 1 / math.log(10))
    if name in ("cosh", "sinh"):
        falling = Sum.of(Atom("exp", (arg.times(-1.0),)), 0.5 if name == "cosh" else -0.5)
        return Sum.of(Atom("exp", (arg,)), 0.5).add(falling)
    if name == "acos":
        return Sum(math.pi / 2).add(Sum.of(Atom("asin", (arg,))), -1.0)
    if name == "atanh":
        logs = (Sum.of(Atom("log", (Sum(1.0).add(arg, sign),)), sign / 2) for sign in (1.0, -1.0))
        return next(logs).add(next(logs))
    raise OutOfScope(f"{_short(node)} is not a function that revcvx knows", _REWRITE)


def _short(node: Node) -> str:
    written = str(node)
    return written if len(written) <= 80 else written[:77] + "..."
