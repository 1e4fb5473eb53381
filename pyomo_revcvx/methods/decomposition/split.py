"""Divide a problem into a small master, which holds all that is not linear, and the operations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask, Rows, connected_parts
from ...problem import Problem
from ...problem.switches import Switches

#: Each further column of the master takes more cuts. With more than this they no longer pay.
_MOST_IN_MASTER = 160
#: A column in this many rows, and in this many times as many as is usual, is a size.
_ROWS_OF_A_SIZE, _TIMES_THE_USUAL = 20, 8
#: A block of so few columns is bookkeeping, such as a cost's definition. Such blocks join the
#: master, unless they have more than the second number of columns for each size.
_SMALL_BLOCK, _BOOKKEEPING_PER_SIZE = 3, 3
#: Each group of blocks has cuts of its own, which tell more but make the master larger.
_MOST_GROUPS = 8


@dataclass(frozen=True)
class Split:
    """Columns that are neither the master's nor operating are fixed, and in no row."""

    #: An equivalent problem, which may have more columns at the end.
    problem: Problem
    master: Mask
    operating: Mask
    #: For each operating column, its block. Blocks share no row.
    block: Indices
    #: What each of the further columns stands for.
    shares: Rows

    @cached_property
    def group(self) -> Indices:
        """For each operating column. Neighbouring blocks make groups of about equal width."""
        widths = np.bincount(self.block)
        places = (widths.cumsum() - widths / 2) * _MOST_GROUPS // widths.sum()
        return np.unique(places, return_inverse=True)[1][self.block]

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def rows(self) -> Rows:
        """Those of the operations. Some hold columns of the master too."""
        rows = self.problem.rows
        return rows.select(rows.magnitude(1.0 * self.operating) > 0)

    @cached_property
    def links(self) -> Rows:
        """The master's entries in those rows."""
        return self.rows.within(self.master)

    @cached_property
    def sizes(self) -> Indices:
        """Those of the master's columns that reach the operations."""
        return np.flatnonzero(self.master)[np.unique(self.links.column)]

    @property
    def rows_per_size(self) -> float:
        """As many as more than half of the sizes are in."""
        counts = np.sort(np.unique(self.links.column, return_counts=True)[1])
        return float(counts[(len(counts) - 1) // 2]) if len(counts) else 0.0

    @property
    def columns_per_size(self) -> float:
        return float(self.operating.sum() / max(1, len(self.sizes)))

    def joined(self, sizes: Floats, operations: Floats) -> Floats:
        point = self.problem.lower.copy()
        point[self.master], point[self.operating] = sizes, operations
        return point

    def sizes_at(self, point: Floats) -> Floats:
        """For a point of the problem that was split."""
        return np.append(point, self.shares.activity(point))[self.master]


def split(problem: Problem) -> Split | None:
    """None if the master would be too large, or nothing is left beside it."""
    master, free = _beyond_linear(problem), problem.lower < problem.upper
    if problem.followers or not 0 < master.sum() <= _MOST_IN_MASTER:
        return None
    sizes = _sizes(problem.rows, free & ~master)
    if (master | sizes).sum() <= _MOST_IN_MASTER:
        master |= sizes
    problem = _without(problem, ~(free | master))
    master |= _only_bookkeeping(problem, free & ~master, _BOOKKEEPING_PER_SIZE * master.sum())
    operating = free & ~master
    if not operating.any():
        return None
    problem, shares = _with_shares(problem, operating)
    added = np.ones(len(shares), bool)
    master, operating = np.append(master, added), np.append(operating, ~added)
    block = np.unique(_blocks(problem.rows, operating)[operating], return_inverse=True)[1]
    return Split(problem, master, operating, block, shares)


def _beyond_linear(problem: Problem) -> Mask:
    marked = problem.integer & (problem.lower < problem.upper)
    parts = [problem.reverse.columns, problem.convex.columns, problem.convex.owner]
    parts += [problem.products.factors, problem.products.result]
    parts += [problem.switches.slack, problem.switches.column]
    for stage in problem.stages:
        parts += [stage.columns, stage.linear.column, stage.terms.columns]
        parts += [stage.products.factors, stage.products.result]
    marked[np.concatenate(parts)] = True
    return marked


def _sizes(rows: Rows, candidates: Mask) -> Mask:
    """Columns that tie many rows together, as a capacity with a linear cost does."""
    counts = np.bincount(rows.column, minlength=len(candidates)) * candidates
    usual = np.median(counts[candidates]) if candidates.any() else 0.0
    return counts >= max(_ROWS_OF_A_SIZE, _TIMES_THE_USUAL * float(usual))


def _without(problem: Problem, fixed: Mask) -> Problem:
    """With the `fixed` columns moved to the rows' sides, and to the offset."""
    values = np.where(fixed, problem.lower, 0.0)

    def moved(rows: Rows) -> Rows:
        rest, shift = rows.only_entries(~fixed[rows.column]), rows.activity(values)
        return replace(rest, lower=rows.lower - shift, upper=rows.upper - shift)

    return replace(
        problem,
        cost=problem.cost * ~fixed,
        offset=problem.offset + float(problem.cost @ values),
        rows=moved(problem.rows),
        reverse_rows=moved(problem.reverse_rows),
    )


def _only_bookkeeping(problem: Problem, operating: Mask, most: int) -> Mask:
    """The columns of the small blocks, smallest first, for as long as they are few."""
    block = _blocks(problem.rows, operating)
    width = np.where(operating, np.bincount(block)[block], np.inf)
    for limit in range(_SMALL_BLOCK, 0, -1):
        if (small := width <= limit).sum() <= most and (operating & ~small).any():
            return small
    return np.zeros(len(operating), bool)


def _with_shares(problem: Problem, operating: Mask) -> tuple[Problem, Rows]:
    """Reverse convex and switched rows must be the master's. In each, a new column takes the place
    of the operations, and may do no more for the row than they do."""
    rows, first = problem.rows.stacked(problem.reverse_rows), len(problem.rows)
    side = 1.0 * (np.arange(len(rows)) >= first)
    side[problem.switches.row] = problem.switches.side
    moved = operating[rows.column] & (side != 0)[rows.row]
    owners = np.bincount(rows.row[moved], minlength=len(rows)) > 0
    shares, side = rows.only_entries(moved).select(owners), side[owners]
    each, ones = np.arange(len(shares)), np.ones(len(shares))
    ties = shares.with_entries(each, problem.width + each, -ones)
    ties = replace(ties, lower=np.where(side > 0, 0, -np.inf), upper=np.where(side > 0, np.inf, 0))
    rows = rows.only_entries(~moved).with_entries(owners.nonzero()[0], problem.width + each, ones)
    linear = np.arange(len(rows)) < first
    rest = replace(problem, rows=rows.select(linear), reverse_rows=rows.select(~linear))
    wider = rest.extended(*shares.activity_range(problem.lower, problem.upper), ties)
    return replace(wider, switches=shifted(problem, len(ties))), shares


def shifted(problem: Problem, added: int) -> Switches:
    """Its switches, once so many linear rows have come in ahead of the reverse convex ones."""
    switches = problem.switches
    return replace(switches, row=switches.row + added * (switches.row >= len(problem.rows)))


def _blocks(rows: Rows, operating: Mask) -> Indices:
    """For each column, the first one that a chain of rows and operating columns joins it to."""
    own = rows.only_entries(operating[rows.column])
    same_row = own.row[1:] == own.row[:-1]
    return connected_parts(own.column[1:][same_row], own.column[:-1][same_row], len(operating))
