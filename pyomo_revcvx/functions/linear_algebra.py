"""Dense linear algebra on linear forms."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats, Indices
from ..numerics.tolerances import ROUNDING


def independent_rows(matrix: Floats) -> tuple[Indices, Floats]:
    """Rows that span the others, earlier ones preferred, and `S` with `matrix == S.T @ rows`."""
    single = np.count_nonzero(matrix, axis=1) == 1
    rest, sizes = matrix.copy(), np.linalg.norm(matrix, axis=1)
    chosen: list[int] = []
    for index, row in enumerate(rest):
        length = np.linalg.norm(row)
        if length > ROUNDING * sizes[index] and len(chosen) < matrix.shape[1]:
            chosen.append(index)
            if single[: index + 1].all():  # plain variables, the usual case, need no arithmetic
                rest[index + 1 :, row != 0] = 0.0
            else:
                rest[index + 1 :] -= np.outer(rest[index + 1 :] @ row / length**2, row)
    independent = np.array(chosen, np.intp)
    spread = np.eye(len(matrix))[independent]
    dependent = np.flatnonzero(~spread.any(axis=0) & (sizes > 0))
    if len(dependent):
        spread[:, dependent] = np.linalg.lstsq(
            matrix[independent].T, matrix[dependent].T, rcond=None
        )[0]
    return independent, spread
