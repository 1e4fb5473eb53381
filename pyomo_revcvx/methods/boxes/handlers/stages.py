"""Lifted columns. Their true values follow from the others, and may well be feasible."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Indices
from ....numerics.tolerances import NOISE
from ....problem import Problem
from ..bounding import Relaxed
from ..handler import Handler


class Stages(Handler):
    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(problem.stages)

    def candidates(self, relaxed: Relaxed, chosen: Indices) -> Indices:
        """The exact points and the most promising one, whatever their lifted columns miss."""
        errors = self.search.errors(relaxed)
        best = np.nan_to_num(relaxed.bound + errors).argmin()
        return np.union1d([best], np.flatnonzero(errors <= NOISE))
