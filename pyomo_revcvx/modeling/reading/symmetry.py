"""Find interchangeable parts of a model, such as points to be placed, and put them in order.

If swapping any two of the parts leaves the model as it is, then some optimum has them sorted by
one of their variables. Colour refinement guesses each swap, and comparing the rows proves it.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable

import numpy as np

from ...numerics.arrays import Indices
from ..expressions.algebra import Atom, Sum
from .statement import Row, Statement

#: A model with more entries is far beyond what ordering its parts could bring within reach.
_MOST_ENTRIES = 20_000
#: The search ends after this many guesses that were no swaps.
_MOST_FAILURES = 40
_REFINEMENTS = 3

Swap = dict[int, int]


def orderings(statement: Statement, candidates: list[int]) -> list[tuple[int, int]]:
    """Pairs of `candidates`. Some optimum has the first of each pair at most the second."""
    rows = statement.leader.rows
    has_choices = statement.choices or any(row.releases or row.condition for row in rows)
    if statement.followers or has_choices or len(candidates) < 2:
        return []
    supports = [sorted(row.body.variables()) for row in rows]
    if sum(map(len, supports)) > _MOST_ENTRIES:
        return []
    swaps, pairs = _Swaps(statement, supports), list[tuple[int, int]]()
    ordered: set[int] = set()
    by_colour: dict[int, list[int]] = {}
    for variable in candidates:
        by_colour.setdefault(int(swaps.colours[variable]), []).append(variable)
    for first, *others in sorted(by_colour.values(), key=len, reverse=True):
        found = {other: swap for other in others if (swap := swaps.between(first, other))}
        members = {first, *found}
        # Sorting these must neither disturb each other, nor what is already sorted.
        if found and all((members | ordered) & s.keys() == {first, o} for o, s in found.items()):
            pairs += itertools.pairwise([first, *found])
            ordered |= members
    return pairs


class _Swaps:
    def __init__(self, statement: Statement, supports: list[list[int]]) -> None:
        self._rows, self._failures = statement.leader.rows, 0
        self._goal = (statement.leader.objective or Row(None, Sum())).body
        self._kinds = list(zip(statement.lower, statement.upper, statement.integer, strict=True))
        self._row = np.repeat(np.arange(len(supports)), list(map(len, supports)))
        self._variable = np.fromiter(itertools.chain(*supports), np.intp)
        self._row_colours = _colours(
            [(abs(r.lower), abs(r.upper), len(r.body.terms)) for r in self._rows]
        )
        costs = [self._goal.linear.get(variable, 0.0) for variable in range(len(self._kinds))]
        self.colours = self._refined(_colours(list(zip(self._kinds, costs, strict=True))))

    def between(self, first: int, second: int) -> Swap | None:
        """A symmetry of the model that exchanges the two, and what goes with them."""
        if self._failures >= _MOST_FAILURES:
            return None
        swap = self._guess(first, second)
        if swap and swap.get(first) == second and swap.get(second) == first and self._holds(swap):
            return swap
        self._failures += 1
        return None

    def _guess(self, first: int, second: int) -> Swap | None:
        """Mark the two in both orders, and match the variables that then look alike."""
        here, there = self.colours.copy(), self.colours.copy()
        here[[first, second]] = there[[second, first]] = 1, 2
        here, there = self._refined(here), self._refined(there)
        unmoved = np.flatnonzero(here == there)
        here[unmoved] = there[unmoved] = unmoved
        here, there = self._refined(here), self._refined(there)
        if not np.array_equal(np.sort(here), np.sort(there)):
            return None
        pairs = zip(*(c.argsort(kind="stable").tolist() for c in (here, there)), strict=True)
        return {old: new for old, new in pairs if old != new}

    def _refined(self, colours: Indices) -> Indices:
        for _ in range(_REFINEMENTS):
            of_rows, colours = self._row_colours.copy(), _scrambled(colours)
            np.add.at(of_rows, self._row, colours[self._variable])
            np.add.at(colours, self._variable, _scrambled(of_rows)[self._row])
        return colours

    def _holds(self, swap: Swap) -> bool:
        if any(self._kinds[old] != self._kinds[new] for old, new in swap.items()):
            return False
        touched = np.unique(self._row[np.isin(self._variable, list(swap))])
        rows = [self._rows[index] for index in touched]
        same_rows = {_row_key(row, swap) for row in rows} == {_row_key(row, {}) for row in rows}
        return same_rows and _key(self._goal, swap) == _key(self._goal, {})


def _colours(features: list[Hashable]) -> Indices:
    numbers = {feature: number for number, feature in enumerate(dict.fromkeys(features))}
    return _scrambled(np.array([numbers[feature] for feature in features], np.uint64))


def _scrambled(colours: Indices) -> Indices:
    """Unrelated numbers, so that different sets of colours have different sums."""
    colours = (colours + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (colours ^ (colours >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


def _row_key(row: Row, swap: Swap) -> Hashable:
    negated = -row.upper, -row.lower, _key(row.body, swap, -1.0)
    return frozenset([(row.lower, row.upper, _key(row.body, swap)), negated])


def _key(total: Sum, swap: Swap, sign: float = 1.0) -> Hashable:
    """Of `sign * total` after the swap. Sums with equal keys are equal functions."""
    linear = frozenset((swap.get(v, v), sign * c) for v, c in total.linear.items())
    terms: dict[Hashable, float] = {}
    for atom, weight in total.terms.items():
        key = _atom_key(atom, swap)
        terms[key] = terms.get(key, 0.0) + sign * weight
    return sign * total.constant, linear, frozenset(terms.items())


def _atom_key(atom: Atom, swap: Swap) -> Hashable:
    def either_sign(total: Sum) -> Hashable:
        return frozenset([_key(total, swap), _key(total, swap, -1.0)])

    if atom.kind == "abs":
        return atom.kind, either_sign(atom.args[0])
    if not atom.factors:
        return atom.kind, atom.data, tuple(_key(argument, swap) for argument in atom.args)
    exponents: dict[Hashable, float] = {}
    for base, exponent in atom.factors:
        key = _key(base, swap) if exponent % 2 else either_sign(base)
        exponents[key] = exponents.get(key, 0.0) + exponent
    return atom.kind, frozenset(exponents.items())
