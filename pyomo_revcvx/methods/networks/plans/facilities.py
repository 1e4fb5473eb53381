"""Which gates are open: the moves that open, close and swap hubs, sources and stores."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, sum_by
from ....numerics.tolerances import VISIBLE
from ....problem import Problem
from ..carriers import carriers_of, gate_rows
from ..network import Network

#: So many moves are drawn, in search of one that the rules allow.
_DRAWS = 20
#: One for each direction.
_CARRIERS_OF_A_LINK = 2


class Facilities:
    """A gate that only closes one link is a fixed charge on that link. The other gates are
    *facilities*, and their *rules* are the rows that hold nothing else."""

    def __init__(self, problem: Problem, network: Network) -> None:
        rows, width = problem.rows, problem.width
        closed, gate, _ = gate_rows(problem)
        carrier = np.arange(width)
        carrier[network.columns] = carriers_of(problem, network).column
        gates, carriers = np.divmod(
            np.unique(gate[closed.row] * width + carrier[closed.column]), width
        )
        is_charge = (np.bincount(gates, minlength=width) <= _CARRIERS_OF_A_LINK) & (
            problem.cost >= 0
        )
        is_charge[rows.column[gate[rows.row] != rows.column]] = False
        entries, pairs = is_charge[gate[closed.row]], is_charge[gates]
        self._charged, self._charging = closed.column[entries], gate[closed.row[entries]]
        #: For each column, its fixed charge.
        self.charges = sum_by(carriers[pairs], problem.cost[gates[pairs]], width)
        is_free = problem.lower < problem.upper
        #: Whether the gates are all the integers that there are.
        self.suffice = bool(np.isin(np.flatnonzero(problem.integer & is_free), gate).all())
        self.columns = np.setdiff1d(gate[gate >= 0], self._charging)
        is_other = is_free & ~np.isin(np.arange(problem.width), self.columns)
        self._rules = rows.select(rows.magnitude(1.0 * is_other) == 0)

    def unlocked(self, x: Floats) -> Floats:
        """With every charge paid, so that any column may be used."""
        x = x.copy()
        x[self._charging] = 1.0
        return x

    def charged(self, x: Floats) -> Floats:
        """With the charges of the columns in use."""
        x = x.copy()
        x[self._charging] = 0.0
        x[self._charging[x[self._charged] > VISIBLE]] = 1.0
        return x

    def rounded(self, estimate: Floats) -> Floats:
        """Open the likeliest: about as many as `estimate` does, if the rules allow that."""
        x, levels = estimate.copy(), estimate[self.columns]
        rank = (-levels).argsort(kind="stable").argsort()
        for count in np.abs(np.arange(len(rank) + 1) - levels.sum() - 0.25).argsort().tolist():
            x[self.columns] = rank < count
            if self._allows(x):
                return x
        x[self.columns] = 1.0
        return x

    def moved(self, x: Floats, random: np.random.Generator) -> Floats:
        """Open one, close one, or both."""
        is_open = x[self.columns] > 0
        sides = [each for each in (self.columns[is_open], self.columns[~is_open]) if len(each)]
        for _ in range(_DRAWS):
            moved = x.copy()
            for side in random.permutation(len(sides))[: random.integers(1, 3)].tolist():
                column = random.choice(sides[side])
                moved[column] = 1 - moved[column]
            if self._allows(moved):
                return moved
        return x

    def _allows(self, x: Floats) -> bool:
        return bool((self._rules.violation(x) <= VISIBLE).all())
