"""Turn one side of a nonlinear row into convex terms, added and subtracted."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from pyomo.core.base.component import ComponentData

from ..expressions.algebra import Atom, Form, OutOfScope, Sum, connected
from ..expressions.intervals import Ranges
from ..reading.choices.big_m import Release
from ..reading.statement import Row
from .assumed import vouched_sign
from .cones import as_cone
from .rewrite import rewritten
from .rules import CONVEX, Proof, prove, prove_one_form

ASSUMED = "assumed, not proved"
#: The relative step by which the slope of an inverse function is measured.
_STEP = 1e-6


@dataclass
class Inequality:
    """`affine + sum(added) - sum(subtracted) >= 0`, with every term convex.

    Added terms make it reverse convex, and subtracted ones convex. An objective is held the same
    way, as the quantity to maximise.
    """

    component: ComponentData
    affine: Sum
    added: list[Sum] = field(default_factory=list)
    subtracted: list[Sum] = field(default_factory=list)
    shapes: Counter[str] = field(default_factory=Counter)
    #: The size of the user's own bound, to which `feasibility_tol` is relative.
    bound_size: float = 0.0
    #: Once an outer function has been inverted: what a violation of 1 by the user's row is here.
    stretch: float | None = None
    releases: tuple[Release, ...] = ()


def one_side(row: Row, direction: int, ranges: Ranges, assume: bool) -> Inequality:
    """The lower (`direction` 1) or upper (-1) side of a row whose body has been rewritten."""
    component, bound = row.component, row.lower if direction > 0 else row.upper
    function = Sum(-direction * bound).add(row.body, direction)
    simpler = None
    # Another function for the same set would change what a finite M means.
    as_set = all(release.amount == math.inf for release in row.releases)
    if as_set and (cone := as_cone(function, ranges)) is not None:
        simpler = split(component, cone, ranges, assume=False)
        simpler.shapes = Counter({"cone": 1})
    elif as_set and (peeled := _peeled(function, ranges)) is not None:
        with contextlib.suppress(OutOfScope):
            simpler = split(component, peeled[0], ranges, assume=False)
            simpler.stretch = peeled[1]
            simpler.shapes.update(peeled[2])
    if simpler is None:
        simpler = split(component, function, ranges, assume)
    elif simpler.subtracted and "cone" not in simpler.shapes:
        # If the row is reverse convex as written, it stays open to every method.
        with contextlib.suppress(OutOfScope):
            written = split(component, function, ranges, assume=False)
            simpler = simpler if written.subtracted else written
    simpler.bound_size, simpler.releases = abs(bound), row.releases
    return simpler


def split(component: ComponentData, function: Sum, ranges: Ranges, assume: bool) -> Inequality:
    """Sort the terms of `function` by their proven curvature."""
    inequality = Inequality(component, function.affine_part())

    def place(term: Sum, sign: int, shape: str) -> None:
        side = inequality.added if sign == CONVEX else inequality.subtracted
        side.append(term if sign == CONVEX else term.times(-1.0))
        inequality.shapes[shape] += 1

    proofs = {atom: _weighted(prove(atom, ranges), w) for atom, w in function.terms.items()}
    groups = [list(proofs)]
    if not _agree(proofs, groups[0]):
        by_forms: dict[frozenset[Form], list[Atom]] = {}
        for atom in proofs:
            by_forms.setdefault(frozenset(Sum.of(atom).inner_forms()), []).append(atom)
        groups = list(by_forms.values())
    settled: list[tuple[Sum, Proof | None]] = []
    for atoms in groups:
        if len(atoms) > 1 and not _agree(proofs, atoms):
            together = Sum(terms={atom: function.terms[atom] for atom in atoms})
            if proof := prove_one_form(together, ranges):
                settled.append((together, proof))
                continue
        settled += [(Sum.of(atom, function.terms[atom]), proofs[atom]) for atom in atoms]
    if unproved := [term for term, proof in settled if proof is None]:
        if not assume:
            advice = "Rewrite it; see the modelling guide."
            raise OutOfScope("{} could not be proved convex or concave", advice, unproved[0])
        settled = _with_assumptions(settled, ranges)
    for term, proof in settled:
        assert proof is not None
        place(term, *proof)
    return inequality


def _weighted(proof: Proof | None, weight: float) -> Proof | None:
    return proof if proof is None or weight > 0 else Proof(-proof.sign, proof.shape)


def _agree(proofs: dict[Atom, Proof | None], atoms: list[Atom]) -> bool:
    signs = {proof and proof.sign for proof in map(proofs.get, atoms)}
    return len(signs) <= 1 and None not in signs


def _with_assumptions(
    settled: list[tuple[Sum, Proof | None]], ranges: Ranges
) -> list[tuple[Sum, Proof | None]]:
    """The user vouches for the row as a whole, so terms that share variables are assumed as one."""
    result: list[tuple[Sum, Proof | None]] = []
    for group in connected(term.inner_variables() for term, _ in settled):
        members = [settled[position] for position in group]
        if any(proof is None for _, proof in members):
            together = Sum()
            for term, _ in members:
                together.add(term)
            members = [(together, Proof(vouched_sign(together, ranges), ASSUMED))]
        result += members
    return result


def _peeled(function: Sum, ranges: Ranges) -> tuple[Sum, float, list[str]] | None:
    """Invert a monotone function that is all of `function >= 0`, to leave a sum of simpler terms.

    `sqrt(x**2 + y**2) >= 2` becomes `x**2 + y**2 >= 4`, and `x*y <= 3` becomes
    `log(x) + log(y) <= log(3)`. Returns the new function, its stretch, and a note.
    """
    lone = function.lone_atom()
    if lone is None:
        return None
    atom, weight = lone
    level, direction = -function.constant / weight, math.copysign(1.0, weight)
    if atom.depth == 1 and sorted(exponent for _, exponent in atom.factors) == [-1, 1]:
        # A ratio of linear forms is a linear row, since rewriting leaves divisors nonnegative.
        (divisor, _), (top, _) = sorted(atom.factors, key=lambda factor: factor[1])
        return top.times(direction).add(divisor, -direction * level), 1.0, []
    if atom.factors and any(ranges.of(base)[0] < 0 for base in atom.args):
        return None
    notes: list[str] = []
    inverse: Callable[[float], float]
    if len(atom.factors) > 1 and level <= 0 and direction < 0 and min(atom.data) > 0:
        # A product of nonnegative factors is zero exactly where the least of them is.
        least = Sum.of(Atom("max", tuple(base.times(-1.0) for base in atom.args)))
        return least.add(Sum(level)), 1 / abs(weight), notes
    if len(atom.factors) > 1 and level > 0:
        inner, inverse = Sum.of(Atom("log", (Sum.of(atom),))), math.log
        notes.append("product, through its logarithm")
    elif not atom.args[0].terms or len(atom.args) > 1:
        return None
    elif atom.kind == "product" and level > 0:
        inner, inverse = atom.args[0], lambda at: at ** (1 / atom.data[0])
        direction *= math.copysign(1.0, atom.data[0])
    elif atom.kind == "log" or (atom.kind == "exp" and level > 0):
        inner, inverse = atom.args[0], math.exp if atom.kind == "log" else math.log
    else:
        return None
    try:
        step = _STEP * (level if atom.kind != "log" else 1.0)
        stretch = abs(inverse(level + step) - inverse(level)) / step / abs(weight)
    except OverflowError:
        return None
    result = Sum(-direction * inverse(level)).add(rewritten(inner, ranges), direction)
    return result, stretch, notes
