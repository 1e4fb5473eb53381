"""Expressions as weighted sums of variables and nonlinear atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ...numerics.tolerances import LAST_DIGITS

#: A linear form as (variable, coefficient) pairs, in order, with a largest coefficient of 1.
Form = tuple[tuple[int, float], ...]
#: Later stages recurse through atoms, so nesting is limited.
DEEPEST_NESTING = 60
_LARGEST_ATOM = 20_000


class OutOfScope(Exception):
    """Something about an expression stops it being solved. The caller names the component.

    `cause` and `advice` are sentences in which `{}` stands for the text of `term`.
    """

    def __init__(self, cause: str, advice: str, term: Atom | Sum | None = None) -> None:
        super().__init__(cause)
        self.cause, self.advice, self.term = cause, advice, term


class Atom:
    """A nonlinear function of sums.

    `kind` is `product` (of each argument to the power in `data`), `exp`, `log`, `abs`, `max`,
    `xlogx`, `step` (1 where its argument is not negative, else 0), `if` (of a truth value and two
    branches), `clip`, `huber` (a part of a norm), `convex` or `concave` (its argument, known to be
    so), `external` (of the callback in `data`), or the name of another Pyomo function.
    """

    __slots__ = ("_hash", "args", "data", "depth", "kind", "size")

    def __init__(self, kind: str, args: tuple[Sum, ...], data: tuple[Any, ...] = ()) -> None:
        self.kind, self.args, self.data = kind, args, data
        self._hash = hash((kind, args, data))
        inner = [atom for arg in args for atom in arg.terms]
        self.depth: int = 1 + max([atom.depth for atom in inner], default=0)
        #: The number of atoms, once shared ones are written out.
        self.size: int = 1 + sum([atom.size for atom in inner])
        if self.depth > DEEPEST_NESTING or self.size > _LARGEST_ATOM:
            raise too_deep()

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Atom)
            and self._hash == other._hash
            and (self.kind, self.data, self.args) == (other.kind, other.data, other.args)
        )

    @property
    def factors(self) -> list[tuple[Sum, float]]:
        """The (base, exponent) pairs of a product; none for another kind."""
        return list(zip(self.args, self.data, strict=True)) if self.kind == "product" else []


class Sum:
    """`constant + linear + terms`. Once it is the argument of an atom, it is never changed."""

    __slots__ = ("_form", "_hash", "constant", "linear", "terms")

    def __init__(
        self,
        constant: float = 0.0,
        linear: dict[int, float] | None = None,
        terms: dict[Atom, float] | None = None,
    ) -> None:
        self.constant = constant
        self.linear = {} if linear is None else linear
        self.terms = {} if terms is None else terms
        self._hash: int | None = None
        self._form: tuple[Form, float] | None = None

    @staticmethod
    def of(atom: Atom, weight: float = 1.0) -> Sum:
        return Sum(0.0, None, {atom: weight})

    def __hash__(self) -> int:
        if self._hash is None:
            parts = frozenset(self.linear.items()), frozenset(self.terms.items())
            self._hash = hash((self.constant, *parts))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and (
            (self.constant, self.linear, self.terms) == (other.constant, other.linear, other.terms)
        )

    @property
    def is_constant(self) -> bool:
        return not (self.linear or self.terms)

    def add(self, other: Sum, factor: float = 1.0) -> Sum:
        """Add `factor * other` in place. An atom that cancels stays, as it still has a domain."""
        self._hash = self._form = None
        self.constant += factor * other.constant
        linear, terms = self.linear, self.terms
        for variable, coefficient in other.linear.items():
            total = linear[variable] = linear.get(variable, 0.0) + factor * coefficient
            if abs(total) <= LAST_DIGITS * abs(factor * coefficient):
                del linear[variable]
        for atom, weight in other.terms.items():
            terms[atom] = terms.get(atom, 0.0) + factor * weight
        return self

    def times(self, factor: float) -> Sum:
        return Sum().add(self, factor)

    def multiple(self, factor: float) -> Sum:
        """`times`, but with the very same form, whose last digits rounding could change."""
        result, (form, own) = self.times(factor), self.form()
        result._form = form, own * factor
        return result

    def affine_part(self) -> Sum:
        return Sum(self.constant, dict(self.linear))

    def lone_atom(self) -> tuple[Atom, float] | None:
        """The atom and its weight, if there is nothing else but the constant."""
        return next(iter(self.terms.items())) if len(self.terms) == 1 and not self.linear else None

    def form(self) -> tuple[Form, float]:
        """The linear part as a multiple of a form, so that `2*x + 2*y` and `x + y` share one."""
        if self._form is None:
            self._form = normalised(self.linear)
        return self._form

    def inner_sums(self) -> Iterator[Sum]:
        """Every argument of every atom, at any depth."""
        for atom in self.atoms():
            yield from atom.args

    def atoms(self) -> Iterator[Atom]:
        """Every atom, at any depth, once."""
        seen, pending = set(self.terms), list(self.terms)
        for atom in pending:
            yield atom
            for arg in atom.args:
                for inner in arg.terms:
                    if inner not in seen:
                        seen.add(inner)
                        pending.append(inner)

    def inner_forms(self) -> list[Form]:
        return list(dict.fromkeys(arg.form()[0] for arg in self.inner_sums() if arg.linear))

    def inner_variables(self) -> set[int]:
        return {variable for arg in self.inner_sums() for variable in arg.linear}

    def variables(self) -> set[int]:
        return self.inner_variables().union(self.linear) if self.terms else set(self.linear)


def normalised(linear: Mapping[int, float]) -> tuple[Form, float]:
    if len(linear) == 1:
        ((variable, factor),) = linear.items()
        return ((variable, 1.0),), factor
    pairs = sorted(linear.items())
    factor = max((coefficient for _, coefficient in pairs), key=abs)
    return tuple((variable, coefficient / factor) for variable, coefficient in pairs), factor


def power(base: Sum, exponent: float) -> Atom:
    return Atom("product", (base,), (exponent,))


def product(left: Sum, right: Sum, exponent: float = 1.0) -> Sum:
    """`left * right**exponent`, for an exponent of 1 or -1."""
    if right.is_constant:
        if exponent < 0 and not right.constant:
            raise OutOfScope("it divides by zero", "Check the data behind it.")
        return left.times(right.constant**exponent)
    if left.is_constant:
        return (right if exponent > 0 else Sum.of(power(right, -1.0))).times(left.constant)
    lone = left.lone_atom()
    if lone and lone[0].kind == "product" and not left.constant:
        # Keep a long product flat: Pyomo nests it one level for each factor.
        atom, weight = lone
        return Sum.of(Atom("product", (*atom.args, right), (*atom.data, exponent)), weight)
    return Sum.of(Atom("product", (left, right), (1.0, exponent)))


def product_of(factors: list[tuple[Sum, float]]) -> Sum:
    weight = math.prod(base.constant**power for base, power in factors if base.is_constant)
    varying = [(base, power) for base, power in factors if not base.is_constant]
    if len(varying) == 1 and varying[0][1] == 1:
        return varying[0][0].times(weight)
    if not varying:
        return Sum(weight)
    bases, powers = zip(*varying, strict=True)
    return Sum.of(Atom("product", bases, powers), weight)


def quadratic_factors(atom: Atom) -> tuple[Sum, Sum] | None:
    """The two affine factors of `atom`, if that is all it is."""
    if atom.depth == 1 and atom.kind == "product" and atom.data in ((2.0,), (1.0, 1.0)):
        return atom.args[0], atom.args[-1]
    return None


def substituted(total: Sum, linear_part: Callable[[Sum], Sum]) -> Sum:
    """`total` with `linear_part(part)` in place of each part's linear addends, at any depth."""
    done: dict[Atom, Atom] = {}

    def rebuilt(part: Sum) -> Sum:
        result = Sum(part.constant)
        if part.linear:
            result.add(linear_part(part))
        for atom, weight in part.terms.items():
            if atom not in done:
                done[atom] = Atom(atom.kind, tuple(map(rebuilt, atom.args)), atom.data)
            result.add(Sum.of(done[atom], weight))
        return result

    return rebuilt(total)


def with_values(total: Sum, values: Mapping[int, Sum]) -> Sum:
    """`total` with some variables replaced."""

    def linear_part(part: Sum) -> Sum:
        result = Sum(0.0, {v: c for v, c in part.linear.items() if v not in values})
        for variable in part.linear.keys() & values.keys():
            result.add(values[variable], part.linear[variable])
        return result

    return substituted(total, linear_part)


def too_deep() -> OutOfScope:
    return OutOfScope(
        f"it nests functions more than {DEEPEST_NESTING} deep, or {_LARGEST_ATOM:,} in one",
        "Write the expression with fewer levels.",
    )


def connected(variable_sets: Iterable[Iterable[int]]) -> list[list[int]]:
    """Group the positions of the sets that are linked through shared variables."""
    parent: list[int] = []
    first_user: dict[int, int] = {}

    def root(position: int) -> int:
        while parent[position] != position:
            parent[position] = parent[parent[position]]
            position = parent[position]
        return position

    for position, variables in enumerate(variable_sets):
        parent.append(position)
        for variable in variables:
            earlier = root(first_user.setdefault(variable, position))
            parent[root(position)] = earlier
    groups: dict[int, list[int]] = {}
    for position in range(len(parent)):
        groups.setdefault(root(position), []).append(position)
    return list(groups.values())


def text(term: Atom | Sum, name: Callable[[int], str]) -> str:
    """`term` as a user would write it, with long sums cut short."""
    if isinstance(term, Atom):
        args = [text(arg, name) for arg in term.args]
        if term.kind == "xlogx":
            return f"({args[0]})*log({args[0]})"
        if term.kind == "step":
            return f"({args[0]} >= 0)"
        if term.kind != "product":
            return f"{term.data[0].name if term.data else term.kind}({', '.join(args)})"
        bases = [f"({arg})" if " " in arg or "*" in arg or arg[0] == "-" else arg for arg in args]
        pairs = zip(bases, term.data, strict=True)
        return "*".join(
            base if exponent == 1 else f"{base}**{exponent:g}" for base, exponent in pairs
        )
    addends = [(text(atom, name), weight) for atom, weight in list(term.terms.items())[:5]]
    addends += [(name(variable), weight) for variable, weight in list(term.linear.items())[:5]]
    prefixes = {1.0: "", -1.0: "-"}
    parts = [prefixes.get(weight, f"{weight:g}*") + body for body, weight in addends]
    if term.constant or not parts:
        parts.append(f"{term.constant:g}")
    return " + ".join(parts if len(parts) <= 4 else [*parts[:3], "..."]).replace("+ -", "- ")
