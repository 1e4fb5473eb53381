"""Rewrite an expression into an equal one whose curvature is easier to prove.

Equal means equal within the ranges, and wherever the original is defined.
"""

from __future__ import annotations

import contextlib
import math

from ...numerics.tolerances import FEW_DIGITS
from ..expressions.algebra import Atom, OutOfScope, Sum, power, quadratic_factors
from ..expressions.intervals import Ranges
from .perspective import as_perspective
from .quadratics import as_squares, completed
from .rules import prove

Factors = list[tuple[Sum, float]]
_LARGEST_TIDY_EXPONENT = 4


def rewritten(total: Sum, ranges: Ranges) -> Sum:
    if not total.terms:
        return total
    result = total.affine_part()
    for atom, weight in total.terms.items():
        if len(total.terms) > 1 and _is_cross_term(atom):  # `as_squares` takes these as they are
            result.terms[atom] = result.terms.get(atom, 0.0) + weight
        elif weight:
            result.add(_as_perspective(atom, ranges) or _atom(atom, ranges), weight)
    result.terms = {atom: weight for atom, weight in result.terms.items() if weight}
    return as_squares(result)


def _is_cross_term(atom: Atom) -> bool:
    pair = quadratic_factors(atom)
    return (
        pair is not None
        and pair[0].linear.keys() != pair[1].linear.keys()
        and all(side.linear for side in pair)
    )


def _as_perspective(atom: Atom, ranges: Ranges) -> Sum | None:
    """Rewrite the function inside a perspective, since the usual rules would take the two apart."""
    if (found := as_perspective(atom, ranges)) is None:
        return None
    with contextlib.suppress(OutOfScope):
        if all(prove(part, ranges) for part in _atom(atom, ranges).terms):
            return None
    with contextlib.suppress(OutOfScope):
        function = rewritten(found.function, found.ranges)
        if all(prove(part, found.ranges) for part in function.terms):
            return found.of(function)
    return None


def _atom(atom: Atom, ranges: Ranges) -> Sum:
    args = [rewritten(arg, ranges) for arg in atom.args]
    if atom.kind == "product":
        factors = []
        for base, exponent in zip(args, atom.data, strict=True):
            base = completed(base) if exponent % 1 else base
            _check_domain(atom, base, ranges, signed=not exponent % 1, divides=exponent < 0)
            factors.append((base, exponent))
        return _product(factors, ranges)
    if atom.kind == "log":
        argument = completed(args[0])
        _check_domain(atom, argument, ranges, signed=False, divides=False)
        return _log(argument, ranges)
    if atom.kind == "abs":
        low, high = ranges.of(args[0])
        if low >= 0 or high <= 0:
            return args[0].times(1.0 if low >= 0 else -1.0)
    result = Atom(atom.kind, tuple(args), atom.data)
    return Sum(ranges.of_atom(result)[0]) if all(a.is_constant for a in args) else Sum.of(result)


def _check_domain(atom: Atom, base: Sum, ranges: Ranges, signed: bool, divides: bool) -> None:
    """An argument written as linear was confined to its domain; any other must be there."""
    if signed and not divides:
        return
    low, high = ranges.of(base)
    if signed and (low < 0 < high or low == high == 0):
        raise OutOfScope(
            "the divisor in {} can be zero, and take either sign",
            "Bound its variables so that it keeps one sign.",
            atom,
        )
    if not signed and low < 0:
        raise OutOfScope(
            "the argument of {} cannot be proved nonnegative",
            "Tighten the bounds of its variables, or give it a nonnegative variable of its own.",
            atom,
        )


def _product(factors: Factors, ranges: Ranges) -> Sum:
    weight, growth, bases = _flattened(factors, ranges)
    if not growth.is_constant:
        bases.append((Sum.of(Atom("exp", (growth,))), 1.0))
    elif growth.constant:
        weight *= math.exp(growth.constant)
    if not bases:
        return Sum(weight)
    if len(bases) == 1 and bases[0][1] == 1:
        return bases[0][0].times(weight)
    simpler = _logistic(bases) or _quotient(bases) or _entropy(bases) or _distributed(bases, ranges)
    if simpler is not None:
        return simpler.times(weight)
    atom = Atom("product", *map(tuple, zip(*bases, strict=True)))
    for base, exponent in bases:  # merging can expose a divisor, as in 1/(x**2)
        _check_domain(atom, base, ranges, signed=not exponent % 1, divides=exponent < 0)
    return Sum.of(atom, weight)


def _flattened(factors: Factors, ranges: Ranges) -> tuple[float, Sum, Factors]:
    """The product as `weight * exp(growth) * (distinct bases to their powers)`."""
    weight, growth = 1.0, Sum()
    exponents: dict[Sum, float] = {}
    pending = list(factors)
    for base, exponent in pending:
        whole = not exponent % 1
        if base.is_constant:
            weight *= base.constant**exponent
            continue
        addends: list[tuple[Atom | int, float]] = [*base.linear.items(), *base.terms.items()]
        if len(addends) == 1 and not base.constant:
            ((part, factor),) = addends
            # In (3*x)**40, the 3 would leave a weight that says nothing of the term's size.
            modest = len(factors) > 1 or abs(exponent) <= _LARGEST_TIDY_EXPONENT
            if factor != 1 and modest and (whole or factor > 0):
                weight *= factor**exponent
                base, factor = (
                    Sum.of(part) if isinstance(part, Atom) else Sum(0.0, {part: 1.0}),
                    1.0,
                )
            if isinstance(part, Atom) and factor == 1:
                if part.kind == "exp":
                    growth.add(part.args[0], exponent)
                    continue
                if part.factors and (whole or all(ranges.of(arg)[0] >= 0 for arg in part.args)):
                    pending += [(inner, exponent * power) for inner, power in part.factors]
                    continue
        exponents[base] = exponents.get(base, 0.0) + exponent
    bases = []
    for base, exponent in exponents.items():
        if exponent != 2 and not exponent % 1 and (ends := ranges.of(base))[0] < 0 >= ends[1]:
            base, weight = base.times(-1.0), weight * (-1.0) ** exponent
        if exponent:
            bases.append((base, exponent))
    return weight, growth, bases


def _as_multiple(total: Sum, base: Sum) -> tuple[float, float] | None:
    """`(slope, shift)` if `total == slope * base + shift`."""
    if total.linear.keys() != base.linear.keys() or total.terms.keys() != base.terms.keys():
        return None
    ratios = [c / base.linear[variable] for variable, c in total.linear.items()]
    ratios += [weight / base.terms[atom] for atom, weight in total.terms.items()]
    if all(math.isclose(ratio, ratios[0], rel_tol=10 * FEW_DIGITS) for ratio in ratios):
        return ratios[0], total.constant - ratios[0] * base.constant
    return None


def _quotient(bases: Factors) -> Sum | None:
    """`x / (a + x)` is `1 - a / (a + x)`."""
    if sorted(exponent for _, exponent in bases) != [-1, 1]:
        return None
    (divisor, _), (top, _) = sorted(bases, key=lambda factor: factor[1])
    if (multiple := _as_multiple(top, divisor)) is None:
        return None
    slope, shift = multiple
    return Sum(slope).add(_logistic([(divisor, -1.0)]) or Sum.of(power(divisor, -1.0)), shift)


def _logistic(bases: Factors) -> Sum | None:
    """`1 / (a + b*exp(u))` is `(1 - tanh((u + log(b/a)) / 2)) / (2*a)`, which never overflows."""
    (divisor, exponent), *others = bases
    lone = None if others or exponent != -1 else divisor.lone_atom()
    if not (
        lone and lone[0].kind == "exp" and lone[0].depth == 1 and lone[1] * divisor.constant > 0
    ):
        return None
    argument = Sum(math.log(lone[1] / divisor.constant)).add(lone[0].args[0]).times(0.5)
    return Sum(1.0).add(Sum.of(Atom("tanh", (argument,))), -1.0).times(0.5 / divisor.constant)


def _entropy(bases: Factors) -> Sum | None:
    """`(a*x + b) * log(x)` is `a * xlogx(x) + b * log(x)`."""
    if [exponent for _, exponent in bases] != [1, 1]:
        return None
    for (other, _), (candidate, _) in (bases, bases[::-1]):
        lone = candidate.lone_atom()
        if lone and lone[0].kind == "log" and not candidate.constant:
            multiple = _as_multiple(other, lone[0].args[0])
            if multiple is not None:
                entropy = Sum.of(Atom("xlogx", lone[0].args), multiple[0] * lone[1])
                return entropy.add(candidate, multiple[1]) if multiple[1] else entropy
    return None


def _distributed(bases: Factors, ranges: Ranges) -> Sum | None:
    """Multiply through a factor that is a sum of nonlinear terms, as in `(x**2 + y**2) / z`."""
    sums = [
        position
        for position, (base, exponent) in enumerate(bases)
        if exponent == 1 and base.terms and (base.constant or not base.lone_atom())
    ]
    if len(sums) != 1:
        return None
    spread, others = bases[sums[0]][0], bases[: sums[0]] + bases[sums[0] + 1 :]
    result = Sum()
    for addend in (spread.affine_part(), *(Sum.of(*term) for term in spread.terms.items())):
        if addend.constant or not addend.is_constant:
            result.add(_product([(addend, 1.0), *others], ranges))
    return result


def _log(argument: Sum, ranges: Ranges) -> Sum:
    """The logarithm of a product of nonnegative factors is a sum."""
    if argument.is_constant:
        if argument.constant <= 0:
            raise OutOfScope("it takes the logarithm of zero", "Check the data behind it.")
        return Sum(math.log(argument.constant))
    lone = None if argument.constant else argument.lone_atom()
    if lone and lone[1] > 0:
        atom, total = lone[0], Sum(math.log(lone[1]))
        if atom.kind == "exp":
            return total.add(atom.args[0])
        if atom.factors and all(ranges.of(base)[0] >= 0 for base in atom.args):
            for base, exponent in atom.factors:
                total.add(_log(base, ranges), exponent)
            return total
    return Sum.of(Atom("log", (argument,)))
