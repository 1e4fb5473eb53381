"""Prove that an atom is convex or concave, by composition rules and known shapes."""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.tolerances import FEW_DIGITS
from ..expressions.algebra import Atom, Sum
from ..expressions.intervals import Ranges
from .perspective import as_perspective
from .second_derivative import sign_of_second_derivative

CONVEX, AFFINE, CONCAVE = 1, 0, -1


class Proof(NamedTuple):
    sign: int
    #: The shape that was recognised, for `explain`.
    shape: str


def prove(atom: Atom, ranges: Ranges) -> Proof | None:
    """The curvature of `atom` over the box of its forms."""
    if atom.kind in ("convex", "concave"):
        return Proof(CONVEX if atom.kind == "convex" else CONCAVE, "between inflections")
    if atom not in ranges.proofs:
        signs = [curvature(arg, ranges) for arg in atom.args]
        rule = _product if atom.kind == "product" else _composition
        ranges.proofs[atom] = (
            rule(atom, signs, ranges)
            or prove_one_form(Sum.of(atom), ranges)
            or _perspective(atom, ranges)
        )
    return ranges.proofs[atom]


def prove_one_form(total: Sum, ranges: Ranges) -> Proof | None:
    forms = total.inner_forms()
    sign = sign_of_second_derivative(total, ranges.of_form(forms[0])) if len(forms) == 1 else None
    return None if sign is None else Proof(sign, "second derivative of one sign")


def curvature(total: Sum, ranges: Ranges) -> int | None:
    """Weighted sums keep the curvature that all their terms share."""
    signs = set()
    for atom, weight in total.terms.items():
        proof = prove(atom, ranges)
        if proof is None:
            return None
        signs.add(proof.sign if weight > 0 else -proof.sign)
    return None if len(signs) > 1 else max(signs, default=AFFINE)


def _perspective(atom: Atom, ranges: Ranges) -> Proof | None:
    found = as_perspective(atom, ranges)
    sign = found and curvature(found.function, found.ranges)
    return Proof(sign, "perspective") if sign else None


def _composition(atom: Atom, signs: list[int | None], ranges: Ranges) -> Proof | None:
    """An increasing convex function of convex ones is convex; likewise for concave."""
    convex = all(sign in (CONVEX, AFFINE) for sign in signs)
    if atom.kind == "exp" and convex:
        return Proof(CONVEX, "exponential")
    if atom.kind == "max" and convex:
        return Proof(CONVEX, "maximum or minimum")
    if atom.kind == "abs" and signs == [AFFINE]:
        return Proof(CONVEX, "absolute value")
    if atom.kind == "huber" and signs == [AFFINE, AFFINE]:
        return Proof(CONVEX, "part of a norm")
    if atom.kind == "xlogx" and signs == [AFFINE]:
        return Proof(CONVEX, "x*log(x)")
    if atom.kind == "log" and signs[0] in (CONCAVE, AFFINE):
        return Proof(CONCAVE, "logarithm")
    if atom.kind == "log" and convex and _is_positive_sum(atom.args[0]):
        inner = atom.args[0].terms
        if all(a.kind == "exp" and curvature(a.args[0], ranges) in (CONVEX, AFFINE) for a in inner):
            return Proof(CONVEX, "log-sum-exp")
    return None


def _product(atom: Atom, signs: list[int | None], ranges: Ranges) -> Proof | None:
    """A monomial on the nonnegative orthant is concave if its exponents are positive and add up
    to at most 1. It is convex if all are negative, or all but one are and the sum is at least 1."""
    factors = list(zip(atom.args, atom.data, signs, strict=True))
    rising = [factor for factor in factors if factor[1] > 0]
    falling = [factor for factor in factors if factor[1] < 0]
    degree, lone = sum(atom.data), len(factors) == 1
    if not falling and degree <= 1 + FEW_DIGITS and all(_concave_base(*f, ranges) for f in rising):
        return Proof(CONCAVE, "root" if lone else "Cobb-Douglas product")
    if all(_concave_base(*factor, ranges) for factor in falling):
        if not rising:
            return Proof(CONVEX, "reciprocal power")
        if len(rising) == 1 and degree >= 1 - FEW_DIGITS and _convex_base(*rising[0], ranges):
            name = "square" if degree == 2 else "power"
            return Proof(CONVEX, name if lone else "power over a linear form")
    return _norm(atom.args[0], degree, ranges) if lone and degree > 0 else None


def _concave_base(base: Sum, exponent: float, sign: int | None, ranges: Ranges) -> bool:
    return sign in (CONCAVE, AFFINE) and ranges.of(base)[0] >= 0


def _convex_base(base: Sum, exponent: float, sign: int | None, ranges: Ranges) -> bool:
    """Whether `base`, or under an even power its absolute value, is convex and nonnegative."""
    even = not exponent % 2
    if even and sign == AFFINE:
        return True
    low, high = ranges.of(base)
    return (sign in (CONVEX, AFFINE) and low >= 0) or (even and sign == CONCAVE and high <= 0)


def _norm(base: Sum, outer: float, ranges: Ranges) -> Proof | None:
    """`(c + sum(w * u**p))**(1/p)` rises with each `u >= 0`. It is convex for `p >= 1`, and
    concave for `p <= 1`; a further power keeps that on the same side of 1."""
    if not _is_positive_sum(base) or any(len(atom.factors) != 1 for atom in base.terms):
        return None
    parts = [(*atom.factors[0], curvature(atom.args[0], ranges)) for atom in base.terms]
    exponents = [exponent for _, exponent, _ in parts]
    least, most = min(exponents), max(exponents)
    if (
        least >= 1
        and least * outer >= 1 - FEW_DIGITS
        and all(_convex_base(*p, ranges) for p in parts)
    ):
        return Proof(CONVEX, "norm")
    concave = least > 0 and most * max(outer, 1) <= 1 + FEW_DIGITS
    if concave and all(_concave_base(*part, ranges) for part in parts):
        return Proof(CONCAVE, "constant elasticity of substitution")
    return None


def _is_positive_sum(total: Sum) -> bool:
    return not total.linear and total.constant >= 0 and min(total.terms.values(), default=0) > 0
