"""Hand a model to HiGHS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from ..arrays import Floats, Mask, Rows
from .outcomes import LPFailure

ModelStatus = highspy.HighsModelStatus
_ROWWISE, _MINIMISE = 2, 1


def new_highs(
    cost: Floats,
    rows: Rows,
    lower: Floats,
    upper: Floats,
    options: Mapping[str, Any],
    integer: Mask | None = None,
) -> Any:
    highs: Any = highspy.Highs()
    set_options(highs, {"output_flag": False, "small_matrix_value": 1e-12, **options})
    kinds = np.zeros(len(cost), np.int32) if integer is None else integer.astype(np.int32)
    sizes = len(cost), len(rows), len(rows.value)
    matrix = rows.starts().astype(np.int32), rows.column.astype(np.int32), rows.value
    data = cost, lower, upper, rows.lower, rows.upper
    require(highs.passModel(*sizes, _ROWWISE, _MINIMISE, 0.0, *data, *matrix, kinds))
    return highs


def set_options(highs: Any, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def require(status: Any) -> None:
    """HiGHS reports data that it rejects by a status, and carries on without it."""
    if status == highspy.HighsStatus.kError:
        raise LPFailure("HiGHS rejected the LP's data")
