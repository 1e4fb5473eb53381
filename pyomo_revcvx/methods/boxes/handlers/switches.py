"""Rows that integers switch off. A box caps each row's slack by what it can still release."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, Mask, max_by
from ....numerics.tolerances import INFINITE, LP_TOLERANCE
from ....problem import Problem
from ..bounding import Relaxed
from ..handler import Handler


class Switches(Handler):
    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(len(problem.switches))

    def narrow(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return lower, self.problem.switches.routinely_capped(lower, upper)

    def review(self, relaxed: Relaxed) -> Mask:
        """Where every switch is set, a point may pass a large cap that was left off."""
        switches, lower, upper = self.problem.switches, relaxed.lower, relaxed.upper
        caps, eased = switches.capped(lower, upper), relaxed.x.copy()
        passed = ((caps < upper) & ((relaxed.x > caps) | (relaxed.ray > 0))).any(axis=1)
        passed &= ~switches.undecided(lower, upper).any(axis=1)
        for index in np.flatnonzero(passed).tolist():
            relaxed.boxes[index].upper = caps[index]
        # No term is to blame in a row that the box may yet release.
        eased[:, switches.slack] = caps[:, switches.slack].clip(0.0, INFINITE)
        relaxed.shortfall = self.problem.evaluate(eased, relaxed.terms)[1]
        return np.asarray(passed)

    def _broken(self, lower: Floats, upper: Floats, x: Floats, ray: Floats) -> Floats:
        """For each column of one box: from 0 to 1, how badly the point breaks a row that the
        column, with its value rounded, would leave switched on."""
        problem, switches = self.problem, self.problem.switches
        if ray.any():
            weights = np.where(ray[switches.slack] > 0, 1.0, 0.1)
        else:
            misses = problem.misses(problem.settle(x))[switches.row].clip(0.0, INFINITE)
            weights = misses / (1 + misses) * (misses > LP_TOLERANCE)
        open_weights = weights[switches.switch] * switches.undecided(lower, upper)
        return max_by(switches.column, open_weights, problem.width)

    def _all_broken(self, relaxed: Relaxed) -> Floats:
        each = map(self._broken, relaxed.lower, relaxed.upper, relaxed.x, relaxed.ray)
        return np.reshape(list(each), relaxed.x.shape)

    def is_undecided(self, relaxed: Relaxed) -> Mask:
        return np.asarray(self._all_broken(relaxed).any(axis=1))

    def postpones_cuts(self, lower: Floats, upper: Floats, x: Floats, ray: Floats) -> bool:
        return bool(self._broken(lower, upper, x, ray).any())

    def distances(self, relaxed: Relaxed, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        broken = self._all_broken(relaxed).take(self.search.splitter.columns, 1)
        return np.maximum(down, broken), np.maximum(up, broken)
