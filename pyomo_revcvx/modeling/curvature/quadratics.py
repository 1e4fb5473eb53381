"""Write a definite quadratic as a sum of squares of as few linear forms as its rank."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import LAST_DIGITS, NOISE
from ..expressions.algebra import Atom, Sum, connected, normalised, power, quadratic_factors

Linear = Mapping[int, float]
#: `weight * left * right`.
Entry = tuple[Linear, Linear, float]
#: Stands for the constant 1, where it is treated as a variable.
_ONE = -1
_MOST_DENSE_VARIABLES = 400
#: A dense factorisation may take a matrix with this many entries.
_MOST_DENSE_ENTRIES = 1e6
#: The accuracy of an eigenvector's entries.
_ENTRY_NOISE = 1e-14


def signed_squares(quadratic: Sum) -> Sum | None:
    """Any connected quadratic as squares of either sign, unless it is too large for that."""
    if len(quadratic.inner_variables()) > _MOST_DENSE_VARIABLES:
        return None
    return as_squares(quadratic, definite=False)


def as_squares(total: Sum, definite: bool = True) -> Sum:
    """Replace each definite group of quadratic terms by squares. Squares of one sign stay whole."""
    products = [(atom, pair) for atom in total.terms if (pair := quadratic_factors(atom))]
    if _plain_squares([atom for atom, _ in products], total):
        return total
    result = total.times(1.0)
    for group in connected([*left.linear, *right.linear] for _, (left, right) in products):
        members = [products[position] for position in group]
        if _plain_squares([atom for atom, _ in members], total):
            continue
        entries = [
            (left.linear, right.linear, total.terms[atom]) for atom, (left, right) in members
        ]
        squares = _factor(entries, definite)
        if squares is None:
            continue
        for atom, (left, right) in members:
            weight = result.terms.pop(atom)
            if left.constant or right.constant:
                result.add(left, weight * right.constant)
                result.add(Sum(0.0, right.linear), weight * left.constant)
        result.add(_sum_of(squares))
    return result


def completed(total: Sum) -> Sum:
    """A quadratic that is never negative, with its linear part and constant inside the squares."""
    pairs = [quadratic_factors(atom) for atom in total.terms]
    if not (pairs and all(pairs) and (total.linear or total.constant < 0)):
        return total

    def homogeneous(affine: Sum) -> Linear:
        return {**affine.linear, _ONE: affine.constant} if affine.constant else affine.linear

    entries: list[Entry] = [(homogeneous(total), {_ONE: 1.0}, 1.0)]
    for pair, weight in zip(pairs, total.terms.values(), strict=True):
        assert pair is not None
        entries.append((homogeneous(pair[0]), homogeneous(pair[1]), weight))
    squares = _factor(entries)
    return _sum_of(squares) if squares and squares[0][1] > 0 else total


def _plain_squares(atoms: list[Atom], total: Sum) -> bool:
    signs = {total.terms[atom] > 0 for atom in atoms}
    return len(signs) <= 1 and all(len(atom.args) == 1 for atom in atoms)


def _sum_of(squares: list[tuple[Linear, float]]) -> Sum:
    total = Sum()
    for linear, weight in squares:
        form, factor = normalised(linear)
        # Equal forms from different rows should compare equal, despite rounding.
        tidy = {
            v: round(c, 6) if abs(round(c, 6) - c) < _ENTRY_NOISE * abs(c) else c for v, c in form
        }
        base = Sum(tidy.pop(_ONE, 0.0), tidy)
        square = Sum.of(power(base, 2.0)) if tidy else Sum(base.constant**2)
        total.add(square, weight * factor**2)
    return total


def _factor(entries: Sequence[Entry], definite: bool = True) -> list[tuple[Linear, float]] | None:
    """(form, weight) pairs whose squares add up to the entries, if `definite` all of one sign."""
    variables = sorted({v for left, right, _ in entries for v in (*left, *right)})
    sides = Rows.from_dicts([side for entry in entries for side in entry[:2]], [], [])
    column = np.searchsorted(variables, sides.column)
    weights = np.array([weight for _, _, weight in entries])
    size, written_out = len(variables), len(column) == 2 * len(entries)
    if written_out and len(entries) > size and _is_dense(size, 2 * len(entries)):
        half = np.zeros((size, size))  # by NumPy, since Pyomo makes SciPy take seconds to import
        np.add.at(half, (column[::2], column[1::2]), weights * sides.value[::2] * sides.value[1::2])
        return _factor_dense(variables, np.eye(size), (half + half.T) / 2, np.ones(size), definite)
    if len(entries) > _MOST_DENSE_VARIABLES and len(entries) * len(variables) > _MOST_DENSE_ENTRIES:
        return _factor_sparse(variables, sides, column, weights, definite)
    forms = np.zeros((2 * len(entries), len(variables)))
    forms[sides.row, column] = sides.value
    return _factor_dense(variables, forms[::2], forms[1::2], weights, definite)


def _is_dense(size: int, entries: int) -> bool:
    return size <= _MOST_DENSE_VARIABLES or entries > size**2 / 10


def _factor_dense(
    variables: list[int], left: Floats, right: Floats, weights: Floats, definite: bool
) -> list[tuple[Linear, float]] | None:
    """By eigenvalues, in units that make each variable's size alike."""
    unit = np.sqrt(np.abs(weights) @ np.abs(left * right))
    if (unsquared := unit == 0).any():
        # A variable with no square of its own makes any product indefinite, however small.
        cross = (left[:, unsquared].T * weights) @ right + (right[:, unsquared].T * weights) @ left
        if definite and cross.any():
            return None
        largest = np.abs(cross / np.where(unsquared, 1.0, unit)).max(axis=1)
        unit[unsquared] = np.where(largest > 0, largest, 1.0)
    left, right = left / unit, right / unit
    span = None
    if 2 * len(weights) < len(variables):  # few long forms: work in the space that they span
        span = np.linalg.qr(np.vstack([left, right]).T)[0]
        left, right = left @ span, right @ span
    half = (left.T * weights) @ right / 2
    eigenvalues, vectors = np.linalg.eigh(half + half.T)
    rounding = LAST_DIGITS * len(eigenvalues) * np.abs(eigenvalues).max(initial=1.0)
    kept = np.abs(eigenvalues) > rounding
    if definite and len(set(np.sign(eigenvalues[kept]))) > 1:
        return None
    directions = (vectors if span is None else span @ vectors).T[kept]
    directions = np.where(np.abs(directions) > _ENTRY_NOISE, directions * unit, 0.0)
    return [
        ({variable: c for variable, c in zip(variables, direction, strict=True) if c}, weight)
        for direction, weight in zip(directions.tolist(), eigenvalues[kept].tolist(), strict=True)
    ]


def _factor_sparse(
    variables: list[int], sides: Rows, column: np.ndarray, weights: Floats, definite: bool
) -> list[tuple[Linear, float]] | None:
    """By `L D L'`, which keeps a large sparse quadratic sparse."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    size = len(variables)
    forms = sparse.csr_array((sides.value, (sides.row, column)), (2 * len(weights), size))
    half = forms[::2].T @ sparse.diags(weights / 2) @ forms[1::2]
    matrix = (half + half.T).tocsc()
    if _is_dense(size, matrix.nnz):
        return _factor_dense(variables, np.eye(size), matrix.toarray(), np.ones(size), definite)
    diagonal = matrix.diagonal()
    if not ((diagonal > 0).all() or (diagonal < 0).all()):
        return None
    # A shift at the level of rounding lets a singular matrix through without pivoting.
    shifted = (matrix + sparse.diags(NOISE * diagonal)).tocsc()
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = factors.U.diagonal()
    if (factors.perm_r != factors.perm_c).any() or (pivots * diagonal[0] < 0).any():
        return None
    original, lower = np.array(variables)[np.argsort(factors.perm_c)], factors.L.tocsc()
    spans = map(slice, lower.indptr[:-1], lower.indptr[1:])
    return [
        (
            {
                int(v): float(c)
                for v, c in zip(original[lower.indices[s]], lower.data[s], strict=True)
                if c
            },
            d,
        )
        for s, d in zip(spans, pivots.tolist(), strict=True)
    ]
