"""Write out the columns that only stand above a term, as a stock does above its root."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....functions.terms import Terms
from ....numerics.arrays import Floats, Indices, Mask, Rows
from ....numerics.tolerances import NOMINAL_WIDTH
from ....problem import Problem
from .spelling import definitions, substituted


class WrittenOut(NamedTuple):
    """A relaxation, which lacks only the lower bounds of the columns that were written out."""

    #: The objective and then all the rows, with a further column for each of `terms`.
    rows: Rows
    #: Each of the problem's columns, by those that remain.
    meanings: Rows
    lower: Floats
    upper: Floats
    terms: Terms


def written_out(problem: Problem) -> WrittenOut:
    """Nothing is lost by lowering a column until the one row that holds it up is tight."""
    width, reverse, count = problem.width, problem.reverse, len(problem.reverse_rows)
    terms, owners = Terms([*reverse.groups, *problem.convex.groups]), problem.convex.owner
    rows = Rows.from_dense(problem.cost[None], -np.inf, -problem.offset)
    rows = rows.stacked(at_most(problem.reverse_rows)).with_entries(
        (reverse.owner + 1) % (count + 1), width + np.arange(reverse.count), -np.ones(reverse.count)
    )
    position = np.arange(width + terms.count)
    position[owners] = width + np.arange(reverse.count, terms.count)
    rows = rows.stacked(problem.rows).renumbered(position)
    plain = np.append(~problem.integer, np.zeros(terms.count, bool))
    plain[terms.columns] = False

    entries = _stocks(rows, plain, count)
    meanings = substituted(_identity(position), _solved_for(rows, entries, len(position)))
    gone = np.isin(np.arange(width), [*owners, *rows.column[entries]])
    capped = np.flatnonzero(gone & (problem.upper < np.inf))
    caps = replace(
        _identity(capped), lower=np.full(len(capped), -np.inf), upper=problem.upper[capped]
    )
    rows = rows.select(~np.isin(np.arange(len(rows)), rows.row[entries])).stacked(caps)
    rows = substituted(rows, meanings)
    lower, upper = np.where(gone, 0.0, _with_slacks_fixed(rows, plain, problem))
    return WrittenOut(rows, meanings.select(np.arange(len(position)) < width), lower, upper, terms)


def at_most(rows: Rows) -> Rows:
    """The same rows, each with an upper side only."""
    flipped = Rows(rows.row, rows.column, -rows.value, -rows.upper, -rows.lower)
    both = rows.select(rows.upper < np.inf).stacked(flipped.select(flipped.upper < np.inf))
    return replace(both, lower=np.full(len(both), -np.inf))


def _identity(columns: Indices) -> Rows:
    every = np.arange(len(columns))
    return Rows(every, columns, np.ones(len(every)), *np.zeros((2, len(every))))


def _holds_up(rows: Rows) -> Mask:
    """For each entry, whether its row can keep its column from falling."""
    return np.isfinite(np.where(rows.value > 0, rows.lower[rows.row], rows.upper[rows.row]))


def _stocks(rows: Rows, plain: Mask, reverse_rows: int) -> Indices:
    """The entries of columns that one reverse convex row alone holds up, and no other such."""
    holds_up = _holds_up(rows)
    alone = plain & (np.bincount(rows.column, holds_up, len(plain)) == 1)
    entries = holds_up & alone[rows.column] & (rows.row > 0) & (rows.row <= reverse_rows)
    others = np.bincount(rows.row, np.isin(rows.column, rows.column[entries]))
    return np.flatnonzero(entries & (others[rows.row] == 1))


def _solved_for(rows: Rows, entries: Indices, width: int) -> Rows:
    """Definitions of all the columns, in which those of `entries` make their rows tight."""
    pivot, solved = np.full(len(rows), -1), rows.column[entries]
    pivot[rows.row[entries]] = entries
    others = (pivot[rows.row] >= 0) & ~np.isin(rows.column, solved)
    pivot, kept = pivot[rows.row[others]], np.setdiff1d(np.arange(width), solved)
    return definitions(
        np.append(kept, rows.column[pivot]),
        np.append(kept, rows.column[others]),
        np.append(np.ones(len(kept)), -rows.value[others] / rows.value[pivot]),
        np.bincount(solved, rows.upper[rows.row[entries]] / rows.value[entries], width),
    )


def _with_slacks_fixed(rows: Rows, plain: Mask, problem: Problem) -> Floats:
    """The columns' bounds. One that is in a single inequality takes the bound that eases it."""
    box = np.array([problem.lower, problem.upper])
    single = plain & (np.bincount(rows.column, minlength=len(plain)) == 1)
    entries = single[rows.column] & (np.isinf(rows.lower) != np.isinf(rows.upper))[rows.row]
    column = rows.column[entries]
    best = box[_holds_up(rows)[entries].astype(int), column]
    box[:, column] = np.where(np.abs(best) < NOMINAL_WIDTH, best, box[:, column])
    return box
