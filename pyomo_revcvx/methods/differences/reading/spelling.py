"""Find the times behind a problem's columns, whatever the spelling.

Equalities between two columns merge them. A column that the rows only ever add to one other, as a
duration to a start, gives way to their sum. What remains is scaled so that rows are differences.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Floats, Indices, Mask, Rows, ragged, sum_by
from ....numerics.tolerances import NOISE, is_noise
from ..graph import along_forest


def definitions(column: Indices, source: Indices, factor: Floats, shift: Floats) -> Rows:
    """Row `j` says what column `j` equals: its activity less its side."""
    empty = Rows(column[:0], column[:0], factor[:0], -shift, -shift)
    return empty.plus_entries(column, source, factor)


def substituted(rows: Rows, by: Rows) -> Rows:
    """With each column replaced by its definition. What cancels up to rounding is left out."""
    starts = by.starts()
    entry, place = ragged(starts[rows.column], np.diff(starts)[rows.column])
    width, values = by.column.max(initial=0) + 1, rows.value[entry] * by.value[place]
    keys, key_of = np.unique(rows.row[entry] * width + by.column[place], return_inverse=True)
    sums, sizes = sum_by(key_of, np.array([values, np.abs(values)]), len(keys))
    kept, shift = ~is_noise(sums, sizes), rows.activity(by.lower)
    row, column = np.divmod(keys[kept], width)
    return Rows(row, column, sums[kept], rows.lower + shift, rows.upper + shift)


def lengths(rows: Rows) -> Indices:
    return np.bincount(rows.row, minlength=len(rows))


class Spelling(NamedTuple):
    """The linear rows and the problem's columns, both in terms of new variables."""

    rows: Rows
    columns: Rows

    def with_(self, by: Rows) -> Spelling:
        return Spelling(substituted(self.rows, by), substituted(self.columns, by))


def in_times(rows: Rows, lower: Floats, upper: Floats, curved: Mask) -> Rows:
    """Each column's definition by times, chosen so that most `rows` are differences."""
    free = np.flatnonzero(lower < upper)
    fixed = definitions(free, free, np.ones(len(free)), np.where(lower < upper, 0.0, lower))
    spelling = _merged(Spelling(substituted(rows, fixed), fixed))
    spelling = _merged(spelling.with_(_sums(spelling, curved)))
    return substituted(spelling.columns, _scales(spelling))


def _merged(spelling: Spelling) -> Spelling:
    """Without the variables that an equality fixes, or ties to one other."""
    rows, width = spelling.rows, len(spelling.columns)
    rows = rows.select((rows.lower == rows.upper) & np.isin(lengths(rows), (1, 2)))
    if not len(rows):
        return spelling
    # The variable `width` is 0, and stands in for a missing second one.
    first, alone = rows.starts()[:-1], lengths(rows) == 1
    second = first + ~alone
    root, factor, shift = along_forest(
        width + 1,
        rows.column[first],
        np.where(alone, width, rows.column[second]),
        -rows.value[second] / rows.value[first],
        rows.lower / rows.value[first],
    )
    free = root != root[width]
    shift -= np.where(free, 0.0, factor * shift[width] / factor[width])
    free = np.flatnonzero(free)
    return spelling.with_(definitions(free, root[free], factor[free], shift[:width]))


def _sums(spelling: Spelling, curved: Mask) -> Rows:
    """Where all of a variable's rows hold it in one sum with an anchor, the sum takes its place."""
    rows, columns = spelling
    width, length = len(columns), lengths(rows)
    in_three = np.bincount(rows.column[length[rows.row] == 3], minlength=width) > 0
    short = rows.select((length == 3) | (length == 2))
    uses: dict[int, list[dict[int, float]]] = defaultdict(list)
    column, value, starts = short.column.tolist(), short.value.tolist(), short.starts().tolist()
    for start, stop in pairwise(starts):
        row = dict(zip(column[start:stop], value[start:stop], strict=True))
        for variable in row:
            uses[variable].append(row)
    has_terms = np.bincount(columns.column, curved[columns.row], width) > 0
    order = np.lexsort([np.bincount(short.column, minlength=width), ~has_terms])
    times, sums = set[int](), dict[int, tuple[int, float]]()
    for variable in order[in_three[order]].tolist():
        own = uses[variable]
        if variable in times or (anchor := _anchor(variable, own, sums)) is None:
            continue
        sums[variable] = anchor
        times.add(anchor[0])
        for row in own:
            del row[anchor[0]]
            times.update(row)
    every, summed = np.arange(width), np.array(list(sums), np.intp)
    anchors, ratios = np.array(list(sums.values())).reshape(-1, 2).T
    entries = np.append(every, summed), np.append(every, anchors.astype(np.intp))
    return definitions(*entries, np.append(np.ones(width), -ratios), np.zeros(width))


def _anchor(
    variable: int, rows: list[dict[int, float]], taken: dict[int, tuple[int, float]]
) -> tuple[int, float] | None:
    """Another variable that is in all the rows, always in the same ratio to this one."""
    for other in rows[0]:
        ratio = rows[0][other] / rows[0][variable]
        if (
            other != variable
            and other not in taken
            and all(
                abs(row.get(other, 0.0) / row[variable] - ratio) <= NOISE * abs(ratio)
                for row in rows
            )
        ):
            return other, ratio
    return None


def _scales(spelling: Spelling) -> Rows:
    """Factors that make differences of the columns, and then of as many rows as they can."""
    rows = spelling.columns.stacked(spelling.rows)
    width, first = len(spelling.columns), rows.starts()[:-1][lengths(rows) == 2]
    ratio = -rows.value[first + 1] / rows.value[first]
    # A row that is no difference is most likely one that adds, or has a ratio of its own.
    doubt = 1 + (ratio < 0) + (np.abs(np.frexp(ratio)[0]) != 0.5)
    order = np.argsort(doubt * (rows.row[first] >= width), kind="stable")
    first, every = first[order], np.arange(width)
    pairs = rows.column[first], rows.column[first + 1]
    root, factor, _ = along_forest(width, *pairs, ratio[order], np.zeros(len(first)))
    # Times keep the sizes that the columns had, and mostly their direction.
    members = np.maximum(np.bincount(root, minlength=width), 1)
    size = np.exp2(np.rint(sum_by(root, np.log2(np.abs(factor)), width) / members))
    columns = spelling.columns.select(lengths(spelling.columns) == 1)
    signs = np.sign(columns.value * factor[columns.column])
    size *= np.where(sum_by(root[columns.column], signs, width) < 0, -1, 1)
    return definitions(every, every, factor / size[root], np.zeros(width))
