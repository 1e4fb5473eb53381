"""Columns that stand for subexpressions: products of two columns, and sums of terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..functions.terms import Terms
from ..numerics.arrays import Floats, Indices, Mask, Rows

#: A plane from a more distant bound is of no use, and would cost an LP its digits.
_FARTHEST_END = 1e8


@dataclass(frozen=True)
class Products:
    """`x[result] == weight * x[left] * x[right]`. Points and boxes may come in batches."""

    result: Indices
    left: Indices
    right: Indices
    weight: Floats
    #: Which way a relaxation must hold each. The other way, an error would never pay.
    floored: Mask
    capped: Mask

    def __len__(self) -> int:
        return len(self.result)

    def select(self, keep: Mask | Indices) -> Products:
        names = "result", "left", "right", "weight", "floored", "capped"
        return Products(*(getattr(self, name)[keep] for name in names))

    def joined(self, others: Products) -> Products:
        names = "result", "left", "right", "weight", "floored", "capped"
        return Products(*(np.append(getattr(self, name), getattr(others, name)) for name in names))

    @cached_property
    def factors(self) -> Indices:
        return np.union1d(self.left, self.right)

    def values(self, x: Floats) -> Floats:
        return self.weight * x.take(self.left, -1) * x.take(self.right, -1)

    def errors(self, x: Floats) -> Floats:
        """How far each result is off, in a way that counts."""
        excess = x.take(self.result, -1) - self.values(x)
        return np.maximum(excess * self.capped, -excess * self.floored)

    @cached_property
    def planes(self) -> tuple[Indices, Floats, Mask]:
        """For each of McCormick's planes: its product, 1 below that and -1 above, and whether it
        meets it at the upper end of the left factor."""
        floors, caps = np.flatnonzero(self.floored), np.flatnonzero(self.capped)
        of = np.concatenate([floors, floors, caps, caps])
        counts = [len(floors), len(floors), len(caps), len(caps)]
        return of, np.repeat([1.0, 1.0, -1.0, -1.0], counts), np.repeat([False, True] * 2, counts)

    def mccormick(self, lower: Floats, upper: Floats) -> Rows:
        """On a box, `(left - end) * (right - end)` keeps its sign, for each corner of the two."""
        of, sign, left_high = self.planes
        left, right = self.left[of], self.right[of]
        left_end = np.where(left_high, upper.take(left, -1), lower.take(left, -1))
        right_end = np.where(left_high == (sign > 0), upper.take(right, -1), lower.take(right, -1))
        if not (np.isfinite(left_end).all() and np.isfinite(right_end).all()):
            # Beside a fixed factor, any value serves as the other's end.
            fixed = lower == upper
            left_end = np.where(fixed.take(right, -1) & np.isinf(left_end), 0.0, left_end)
            right_end = np.where(fixed.take(left, -1) & np.isinf(right_end), 0.0, right_end)
        usable = np.maximum(np.abs(left_end), np.abs(right_end)) < _FARTHEST_END
        rows = self._tangents(
            of, sign, np.where(usable, left_end, 0), np.where(usable, right_end, 0)
        )
        rows.lower[~usable] = -np.inf
        return rows

    def out_of_reach(self, lower: Floats, upper: Floats) -> Mask:
        """For each box, whether some factor is so far out that no split could give it a plane."""
        nearest = np.maximum(lower.take(self.factors, -1), -upper.take(self.factors, -1))
        return np.asarray((nearest > _FARTHEST_END).any(axis=-1))

    def linearised(self, point: Floats) -> Rows:
        """Each product's tangent plane, as an equality."""
        every = np.arange(len(self))
        rows = self._tangents(every, np.ones(len(self)), point[self.left], point[self.right])
        rows.upper[:] = rows.lower
        return rows

    def _tangents(self, of: Indices, sign: Floats, at_left: Floats, at_right: Floats) -> Rows:
        """`sign * (result - tangent) >= 0`. A square has two entries, and other products three."""
        left, right, slope = self.left[of], self.right[of], sign * self.weight[of]
        square = left == right
        of_left = -slope * np.where(square, at_left + at_right, at_right)
        values = np.stack(
            [np.broadcast_to(sign, at_left.shape), of_left, -slope * at_left], axis=-1
        )
        present = np.column_stack([np.ones((len(of), 2), bool), ~square])
        columns = np.column_stack([self.result[of], left, right])[present]
        sides = -slope * at_left * at_right
        return Rows(
            present.nonzero()[0], columns, values[..., present], sides, np.full(sides.shape, np.inf)
        )


_NONE = np.zeros(0, np.intp)
NO_PRODUCTS = Products(_NONE, _NONE, _NONE, np.zeros(0), np.zeros(0, bool), np.zeros(0, bool))


@dataclass(frozen=True)
class Stage:
    """Columns whose values follow from those of earlier stages."""

    products: Products
    #: Each of `columns` is a row of `linear`, less that row's lower side, plus the terms it owns.
    columns: Indices
    linear: Rows
    terms: Terms

    def apply(self, x: Floats) -> None:
        if len(self.products):
            x[..., self.products.result] = self.products.values(x)
        if len(self.columns):
            values = self.linear.activity(x) - self.linear.lower
            if self.terms.count:
                values += self.terms.by_owner(self.terms.values(x), len(self.columns))
            x[..., self.columns] = values
