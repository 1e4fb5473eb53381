"""Prices for the side rows. Any that are not negative give a valid bound."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats

#: A step grows by the first factor until its row first changes sides, and then by the second. At
#: each change it shrinks by the third (Riedmiller and Braun 1993).
_RUSH, _GROWTH, _SHRINKAGE = 2.0, 1.25, 0.5
#: A first move makes a row count for this share of the objective, or changes a price by as much.
_FIRST_MOVE = 0.05


class Prices(NamedTuple):
    """A price rises while the best labels break its row, and falls while they leave room."""

    values: Floats
    #: The last move of each, or the size of the first.
    moves: Floats
    growth: Floats

    @staticmethod
    def first(sizes: Floats) -> Prices:
        """Given the sizes of the objective and of the rows at some point."""
        sizes = 1 + np.where(np.isfinite(sizes), sizes, 0.0)
        moves = _FIRST_MOVE * sizes[0] / sizes[1:]
        return Prices(np.zeros(len(moves)), moves, np.full(len(moves), _RUSH))

    def restarted(self) -> Prices:
        """For a part of the labels, whose best prices are others."""
        moves = np.maximum(np.abs(self.moves), _FIRST_MOVE * self.values)
        return Prices(self.values, moves, np.full(len(moves), _RUSH))

    def after(self, excess: Floats) -> Prices:
        """Given by how much each row is broken."""
        idle = (excess <= 0) & (self.values == 0)
        turns = ((excess > 0) != (self.moves > 0)) & ~idle
        moves = self.moves * np.where(turns, -_SHRINKAGE, np.where(idle, 1.0, self.growth))
        values = np.where(idle, 0.0, np.maximum(self.values + moves, 0.0))
        return Prices(values, moves, np.where(turns, _GROWTH, self.growth))
