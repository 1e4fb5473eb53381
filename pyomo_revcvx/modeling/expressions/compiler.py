"""Compile terms to NumPy, once for each shape.

A shape is a term with its numbers and linear forms taken out, so `3*x**0.6` and `2*(y + z)**0.8`
share one. Pyomo differentiates each smooth step of a shape symbolically; kinks and the user's
callbacks supply subgradients; the chain rule joins the steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from pyomo.core import expr as pyomo_functions
from pyomo.core.base.var import Var
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from ...functions.kernels import Callback
from ...numerics.tolerances import FEW_DIGITS
from .algebra import Atom, Form, Sum

Key = tuple[Any, ...]
#: NumPy has fast paths for these, so they are part of the shape rather than parameters.
_LITERAL_EXPONENTS = (2.0, 1.0, 0.5, -1.0)
_ADDENDS_PER_LINE = 20
#: Pyomo cannot differentiate these, so `functions.kernels` or the user supplies their slopes.
_WITH_OWN_PARTIALS = ("external", "max", "abs", "xlogx", "step", "if", "huber", "tanh", "clip")


@dataclass
class Compiled:
    """A term: its shape's source, and what fills that shape."""

    source: str = ""
    forms: dict[Form, int] = field(default_factory=dict)
    parameters: list[float] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)


def compile_term(
    term: Sum, unit_of: Callable[[Form], float] = lambda _: 1.0, signed_divisors: bool = False
) -> Compiled:
    """`term` as a function of its forms, each measured in `unit_of(form)`.

    A rewritten term has no negative divisors, so rounding below zero is clipped there too,
    unless `signed_divisors` is set.
    """
    compiled = Compiled()
    parameters = compiled.parameters

    def sum_key(total: Sum, outermost: bool = False, under_root: bool = False) -> Key:
        argument = None
        if total.linear:
            form, factor = total.form()
            argument = compiled.forms.setdefault(form, len(compiled.forms))
            parameters.append(factor * unit_of(form))
        atoms = []
        for atom, weight in total.terms.items():
            atoms.append(atom_key(atom))
            parameters.append(weight)
        if not outermost:
            # A root would magnify the rounding in `a*x + b` where that should be exactly zero.
            margin = FEW_DIGITS * abs(total.constant) if under_root else 0.0
            parameters.append(total.constant - margin)
        return argument, tuple(atoms), not outermost

    def atom_key(atom: Atom) -> Key:
        roots = [base for base, exponent in atom.factors if 0 < exponent < 1]
        args = tuple([sum_key(arg, under_root=arg in roots) for arg in atom.args])
        if atom.kind == "external":
            compiled.callbacks.append(atom.data[0])
            return atom.kind, args, len(compiled.callbacks) - 1
        exponents = []
        for exponent in atom.data:
            clipped = bool(exponent % 1) or (exponent < 0 and not signed_divisors)
            literal = exponent in _LITERAL_EXPONENTS
            exponents.append((exponent if literal else None, clipped, exponent < 0))
            if not literal:
                parameters.append(exponent)
        return atom.kind, args, tuple(exponents)

    compiled.source = _source(sum_key(term, outermost=True), len(compiled.forms))
    return compiled


@lru_cache(maxsize=512)
def _source(key: Key, arity: int) -> str:
    program = _Program()
    return program.source(program.sum(key), arity)


class _Program:
    """Straight-line code, which takes parameters in the order that `compile_term` lists them."""

    def __init__(self) -> None:
        #: Each step's name, its code, and its partial derivative by each input.
        self.steps: list[tuple[str, str, list[tuple[str, str]]]] = []
        self.parameters = 0

    def sum(self, key: Key) -> str:
        argument, atoms, has_constant = key
        addends = [] if argument is None else [(f"z{argument}", self._parameter())]
        addends += [(self.atom(atom), self._parameter()) for atom in atoms]
        total = self._parameter() if has_constant else None
        if not addends:
            return self._step(f"{total} + 0 * z0", [])
        for start in range(0, len(addends), _ADDENDS_PER_LINE):
            inputs, weights = zip(*addends[start : start + _ADDENDS_PER_LINE], strict=True)
            carried = [] if total is None else [total]
            total = self._smooth([*inputs, *weights, *carried], _weighted_sum(len(inputs)))
        assert total is not None
        return total

    def atom(self, key: Key) -> str:
        kind, arg_keys, detail = key
        args = [self.sum(arg) for arg in arg_keys]
        if kind == "product":
            return self._product(args, detail)
        if kind in ("convex", "concave"):
            return args[0]
        if kind in _WITH_OWN_PARTIALS:
            prefix = f"calls[{detail}]." if kind == "external" else f"{kind}_"
            listed = ", ".join(args)
            partials = f"{prefix}partials({listed})"
            partials = self._step(f"{partials} if SLOPES else None", [])
            pairs = [(arg, f"{partials}[{index}]") for index, arg in enumerate(args)]
            return self._step(f"{prefix}value({listed})", pairs)
        argument = self._clipped(args[0], "0.0") if kind == "log" else args[0]
        return self._smooth([argument], getattr(pyomo_functions, kind))

    def _product(self, bases: list[str], exponents: tuple[Any, ...]) -> str:
        factors = []
        for base, (literal, clipped, negative) in zip(bases, exponents, strict=True):
            if clipped:
                base = self._clipped(base, "FLOOR", positive_zero=negative)
            if literal is None:
                base = self._smooth([base, self._parameter()], pow)
            elif literal != 1:
                base = self._smooth([base], lambda symbol, exponent=literal: symbol**exponent)
            factors.append(base)
        if len(factors) == 1:
            return factors[0]
        product = self._smooth(factors, lambda *symbols: math.prod(symbols[1:], start=symbols[0]))
        if not any(negative for _, _, negative in exponents):
            return product
        # At 0/0 a convex quotient such as x**2/y takes its lower limit, which is 0.
        return self._step(f"np.where(np.isnan({product}), 0.0, {product})", [(product, "1")])

    def _clipped(self, name: str, floor: str, positive_zero: bool = False) -> str:
        code = f"np.maximum({name}, {floor})" + (" + 0.0" if positive_zero else "")
        return self._step(code, [(name, "1")])

    def _parameter(self) -> str:
        self.parameters += 1
        return f"p{self.parameters - 1}"

    def _smooth(self, inputs: list[str], build: Callable[..., Any]) -> str:
        symbols = [Var(name=name) for name in inputs]
        for symbol in symbols:
            symbol.construct()
        expression = build(*symbols)
        varying = [symbol for symbol in symbols if not symbol.name.startswith("p")]
        partials = differentiate(expression, wrt_list=varying, mode=Modes.reverse_symbolic)
        pairs = [(s.name, str(partial)) for s, partial in zip(varying, partials, strict=True)]
        return self._step(str(expression), pairs)

    def _step(self, code: str, partials: list[tuple[str, str]]) -> str:
        self.steps.append((f"v{len(self.steps)}", code, partials))
        return self.steps[-1][0]

    def source(self, result: str, arity: int) -> str:
        forward = [f"{_names('z', arity)} = z", f"{_names('p', self.parameters)} = p"]
        forward += [f"{name} = {code}" for name, code, _ in self.steps]
        backward = [f"{_names('dz', arity)} = [0.0] * {arity}", f"d{result} = 1.0"]
        for name, _, partials in reversed(self.steps):
            for target, partial in partials:
                assign = "=" if target.startswith("v") else f"= d{target} +"
                backward.append(f"d{target} {assign} d{name} * ({partial})")
        # The gradient keeps a root's base just above zero: a norm at 0 then gets slope 0, not 0/0.
        value = ["def value(z, p, calls, SLOPES=False, FLOOR=0.0):", *forward, f"return {result}"]
        gradient = ["def gradient(z, p, calls, SLOPES=True, FLOOR=1e-300):", *forward, *backward]
        return (
            "\n    ".join(value)
            + "\n"
            + "\n    ".join([*gradient, f"return {_names('dz', arity)}"])
        )


def _names(prefix: str, count: int) -> str:
    return "".join(f"{prefix}{index}, " for index in range(count))


def _weighted_sum(count: int) -> Callable[..., Any]:
    def build(*symbols: Any) -> Any:
        products = [symbols[count + index] * symbols[index] for index in range(count)]
        return sum(products[1:] + list(symbols[2 * count :]), start=products[0])

    return build
