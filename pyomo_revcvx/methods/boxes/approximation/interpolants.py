"""Piecewise-linear functions above the reverse convex terms, as part of a MILP."""

from __future__ import annotations

import math

import numpy as np

from ....lp.mip import MixedProgram
from ....numerics.arrays import Floats, Rows, sum_by
from ....problem import Problem

#: A new breakpoint lies at least this share of the range, and this far, from the others.
_NEAREST_SHARE, _NEAREST = 1e-6, 1e-8
#: At HiGHS's usual tolerance, its presolve may lose a shorter segment, and the optimum with it.
_SHORT_SEGMENT = 1e-3


class Interpolants:
    """A convex term lies below its interpolant, so a MILP with these is a relaxation."""

    def __init__(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        self._problem, self._lower, self._upper = problem, lower, upper
        self._breakpoints = {
            column: np.unique([lower[column], upper[column]])
            for column in problem.reverse.columns.tolist()
        }

    @property
    def has_short_segments(self) -> bool:
        lengths = (np.diff(known) for known in self._breakpoints.values() if len(known) > 2)
        return any(each.min() < _SHORT_SEGMENT for each in lengths)

    def refine(self, point: Floats) -> bool:
        """Make them exact at `point`. Say whether they were not."""
        refined = False
        for column, known in self._breakpoints.items():
            nearest = _NEAREST_SHARE * (known[-1] - known[0]) + _NEAREST
            if (
                np.abs(known - point[column]).min() > nearest
                and known[0] < point[column] < known[-1]
            ):
                self._breakpoints[column], refined = np.sort(np.append(known, point[column])), True
        return refined

    def program(self, cuts: Rows) -> MixedProgram:
        """The incremental model: a share of each segment, and binaries that fill them in order."""
        problem = self._problem
        terms, count = problem.reverse, len(problem.reverse_rows)
        gains: list[dict[int, float]] = [{} for _ in range(count + 1)]
        integer: list[bool] = problem.integer.tolist()
        sums, starts, orders = [], [], []
        for column, known in self._breakpoints.items():
            segments = len(known) - 1
            shares = range(len(integer), len(integer) + segments)
            filled = range(shares.stop, shares.stop + max(segments - 1, 0))
            integer += [False] * len(shares) + [True] * len(filled)
            sums.append({column: 1.0} | dict(zip(shares, -np.diff(known), strict=True)))
            starts.append(known[0])
            for share, binary in zip(shares, filled, strict=False):
                orders += [{share: 1.0, binary: -1.0}, {binary: 1.0, share + 1: -1.0}]
            for owner, rises in self._rises(column, known).items():
                gains[owner].update(
                    (s, rise) for s, rise in zip(shares, rises, strict=True) if rise
                )

        extra, base = (
            len(integer) - problem.width,
            terms.by_owner(terms.values(self._lower), count + 1),
        )
        cost = np.append(problem.cost, np.zeros(extra))
        cost[list(gains[-1])] -= list(gains[-1].values())
        linear = problem.reverse_rows
        reverse = Rows.from_dicts(gains[:-1], linear.lower - base[:-1], linear.upper)
        rows = (
            problem.rows.stacked(cuts)
            .stacked(Rows.from_dicts(sums, starts, starts))
            .stacked(Rows.from_dicts(orders, np.zeros(len(orders)), np.full(len(orders), math.inf)))
            .stacked(reverse.with_entries(linear.row, linear.column, linear.value))
        )
        return MixedProgram(
            cost=cost,
            offset=problem.offset - base[-1],
            rows=rows,
            lower=np.append(self._lower, np.zeros(extra)),
            upper=np.append(self._upper, np.ones(extra)),
            integer=np.array(integer),
        )

    def _rises(self, column: int, known: Floats) -> dict[int, list[float]]:
        """For each owner of a term of `column`, what its terms gain along each segment."""
        terms = self._problem.reverse.select(self._problem.reverse.slot_column == column)
        rises = np.diff(terms.single_values(known[:, None].repeat(terms.count, 1)), axis=0)
        owners, position = np.unique(terms.owner, return_inverse=True)
        totals = sum_by(position, rises, len(owners))
        return dict(zip(owners.tolist(), totals.T.tolist(), strict=True))
