"""The edges that leave an LP's basic solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Floats, Indices
from ..numerics.tolerances import ROUNDING
from .outcomes import LPFailure
from .program import LinearProgram

_AT_LOWER, _BASIC, _AT_UPPER = 0, 1, 2
#: The tableau is dense, so the methods that need it stop at this many entries.
MOST_TABLEAU_ENTRIES = 4_000_000
#: A variable that moves more slowly along an edge does not end it.
_SLOWEST_RATE = 1e-10


@dataclass(frozen=True)
class Tableau:
    """Every feasible point is `point + s' directions` for some `s >= 0`, degenerate or not.

    The variables are the LP's columns, then its rows' activities. Each edge moves one nonbasic
    variable off its bound; a fixed one has no edge, and a free one has two.
    """

    point: Floats
    directions: Floats
    lower: Floats
    upper: Floats
    basic: Indices
    entering: Indices
    #: Each edge's `s` is `coordinates[edge] @ (x - point)` over the columns, if `pointed`.
    coordinates: Floats
    pointed: bool

    @property
    def ratios(self) -> Floats:
        """How far each edge can run before each variable meets a bound."""
        rates = self.directions
        room = np.where(rates > 0, self.upper - self.point, self.lower - self.point)
        return np.where(np.abs(rates) > _SLOWEST_RATE, room / rates, np.inf).clip(0.0)


def tableau(lp: LinearProgram) -> Tableau:
    """The tableau at a vertex that is as good as the solution at which `lp` last stopped."""
    codes = lp.basis_codes()
    while True:
        table = _at_basis(lp, codes)
        if table.pointed:
            return table
        # HiGHS may leave a free variable nonbasic. It costs nothing to move, so pivot it in.
        free = np.isinf(table.lower[table.entering]) & np.isinf(table.upper[table.entering])
        ratios = np.where(free[:, None], table.ratios, np.inf)
        if np.isinf(ratios).all():
            return table
        edge, leaving = np.unravel_index(ratios.argmin(), ratios.shape)
        codes[table.entering[edge]] = _BASIC
        codes[leaving] = _AT_UPPER if table.directions[edge, leaving] > 0 else _AT_LOWER


def _at_basis(lp: LinearProgram, codes: Indices) -> Tableau:
    width = len(lp.cost)
    matrix = lp.rows.to_dense(width)
    system = np.hstack([matrix, -np.eye(len(matrix))])
    lower = np.concatenate([lp.lower, lp.rows.lower])
    upper = np.concatenate([lp.upper, lp.rows.upper])
    basic = np.flatnonzero(codes == _BASIC)
    point = np.where(codes == _AT_UPPER, upper, lower)
    free = np.isinf(point) & (codes != _BASIC)
    point[free] = point[basic] = 0.0

    moving = np.flatnonzero((codes != _BASIC) & (lower < upper))
    entering = np.concatenate([moving, np.flatnonzero(free)])
    signs = np.where((codes[entering] == _AT_UPPER) & ~free[entering], -1.0, 1.0)
    signs[len(moving) :] = -1.0
    try:
        sides = np.column_stack([system @ point, system[:, entering] * signs])
        solved = np.linalg.solve(system[:, basic], -sides)
    except np.linalg.LinAlgError as error:
        raise LPFailure("the basis is singular") from error
    point[basic] = solved[:, 0]

    directions = np.zeros((len(entering), len(point)))
    directions[np.arange(len(entering)), entering] = signs
    directions[:, basic] = np.where(np.abs(solved[:, 1:]) > ROUNDING, solved[:, 1:], 0.0).T
    coordinates = np.zeros((len(entering), width))
    is_column = entering < width
    coordinates[is_column, entering[is_column]] = 1.0
    coordinates[~is_column] = matrix[entering[~is_column] - width]
    coordinates *= signs[:, None]
    return Tableau(point, directions, lower, upper, basic, entering, coordinates, not free.any())
