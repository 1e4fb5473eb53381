"""Which column pays for an arc's flow, and which binaries must be 1 for it to carry any."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask, Rows, max_by
from ...numerics.tolerances import NOISE
from ...problem import Problem

if TYPE_CHECKING:
    from .network import Network

#: A pipe's total may add up those of its two directions, which add up the commodities.
DEEPEST_TOTAL = 3


class Total(NamedTuple):
    """A row by which a column is at least a constant and a sum of plain columns, all
    nonnegative."""

    row: int
    column: int
    addends: Indices
    weights: Floats
    constant: float
    #: Whether it is that sum and no more.
    exact: bool


class Carriers(NamedTuple):
    """Each column is at least its `base`, plus a `multiple` of each flow that it carries."""

    #: For each arc.
    column: Indices
    multiple: Floats
    #: Where a total carries an arc, the arc's own cost for a unit of flow.
    toll: Floats
    #: For each column.
    base: Floats


def totals_of(problem: Problem, network: Network | None = None) -> list[Total]:
    """Those of the concave terms' columns, and after them those of their addends. No column has
    two, or is an addend of two. The nodes and arcs of `network` are no totals."""
    rows = problem.rows.only_entries(~_is_nothing(problem)[problem.rows.column])
    starts, curved = rows.starts(), np.isin(np.arange(problem.width), problem.reverse.columns)
    exact, rises = rows.lower == rows.upper, rows.value > 0
    rising = np.bincount(rows.row, rises, len(rows))[rows.row]
    lengths = np.diff(starts)[rows.row]
    unfit = (curved | (problem.lower < 0))[rows.column]
    heads = np.where(rises, rising == 1, rising == lengths - 1) & (lengths > 1)
    constants = np.where(rises, rows.lower[rows.row], rows.upper[rows.row]) / rows.value
    heads &= constants >= 0
    heads &= np.bincount(rows.row, unfit, len(rows))[rows.row] == unfit
    if network is not None:
        heads &= ~np.isin(rows.row, network.rows) & ~np.isin(rows.column, network.columns)
    # An addend that is in more equalities than its total's and its own is a flow.
    plain = (np.bincount(rows.column, exact[rows.row], problem.width) <= 2) & ~problem.integer
    totals, wanted, is_addend = [], curved, np.zeros(problem.width, bool)
    for _ in range(DEEPEST_TOTAL):
        entries, before = np.flatnonzero(heads & wanted[rows.column]), is_addend.copy()
        for entry in entries[np.lexsort((-lengths[entries], ~exact[rows.row[entries]]))].tolist():
            row, column = int(rows.row[entry]), int(rows.column[entry])
            others = np.r_[starts[row] : entry, entry + 1 : starts[row + 1]]
            addends = rows.column[others]
            if wanted[column] and not is_addend[addends].any():
                weights = -rows.value[others] / rows.value[entry]
                totals.append(Total(row, column, addends, weights, constants[entry], exact[row]))
                wanted[column], is_addend[addends] = False, True
        wanted = is_addend & ~before & plain
    return totals


def _is_nothing(problem: Problem) -> Mask:
    return (problem.lower == 0) & (problem.upper == 0)


def carriers_of(problem: Problem, network: Network) -> Carriers:
    """An arc's carrier is its own column, unless the arc has no concave cost but is an addend of a
    total that has, as where several commodities share a link, or two directions a pipe."""
    carrier, multiple = np.arange(problem.width), np.ones(problem.width)
    totals, base = totals_of(problem, network), np.zeros(problem.width)
    least = problem.lower.copy()
    least[network.columns] = 0.0
    for total in totals[::-1]:
        least[total.column] = total.constant + total.weights @ least[total.addends]
        base[total.column], base[total.addends] = least[total.column], 0.0
    for total in totals:
        carrier[total.addends] = carrier[total.column]
        multiple[total.addends] = total.weights * multiple[total.column]
    columns, rate = network.columns, network.rate
    toll = problem.cost[columns] * (carrier[columns] != columns) / rate
    return Carriers(carrier[columns], multiple[columns] / rate, toll, base)


def in_totals(problem: Problem, network: Network) -> Problem:
    """The same problem, where a side row that adds up a total's addends again names the total."""
    rows, every = problem.rows, totals_of(problem, network)
    totals = [each for each in every if each.exact and not each.constant]
    if not totals:
        return problem
    parent, weight = np.full(problem.width, -1), np.ones(problem.width)
    for total in totals:
        parent[total.addends], weight[total.addends] = total.column, total.weights
    is_side = ~np.isin(np.arange(len(rows)), [*network.rows, *(total.row for total in every)])
    entries = np.flatnonzero(is_side[rows.row] & (parent[rows.column] >= 0))
    keys = rows.row[entries] * problem.width + parent[rows.column[entries]]
    keys, first, group, count = np.unique(keys, True, True, True)
    ratio = rows.value[entries] / weight[rows.column[entries]]
    spread = max_by(group, np.abs(ratio / ratio[first][group] - 1), len(keys))
    row, column = np.divmod(keys, problem.width)
    same = (count == np.bincount(parent + 1, minlength=problem.width + 1)[column + 1]) & (
        spread <= NOISE
    )
    if not same.any():
        return problem
    kept = rows.only_entries(~np.isin(np.arange(len(rows.row)), entries[same[group]]))
    return replace(problem, rows=kept.plus_entries(row[same], column[same], ratio[first][same]))


def gate_rows(problem: Problem) -> tuple[Rows, Indices, Floats]:
    """Rows `sum(a * x) <= M * gate` of nonnegative columns and a binary. For all rows: the entries
    `a` of those that are such, the gate or -1, and `M`."""
    rows = problem.rows.only_entries(~_is_nothing(problem)[problem.rows.column])
    binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    values = rows.value * np.where(rows.upper == 0, 1.0, -1.0 * (rows.lower == 0))[rows.row]
    opens = values < 0
    unfit = (problem.lower[rows.column] < 0) | (opens & ~binary[rows.column])
    gated = (np.bincount(rows.row, opens, len(rows)) == 1) & (
        np.bincount(rows.row, unfit, len(rows)) == 0
    )
    gate = np.bincount(rows.row, opens * rows.column, len(rows)).astype(np.intp)
    closed = replace(rows, value=values).only_entries(gated[rows.row] & ~opens)
    return closed, np.where(gated, gate, -1), np.bincount(rows.row, -values * opens, len(rows))


def gates_of(problem: Problem) -> tuple[Indices, Mask]:
    """For each column, a binary whose 0 forces it to 0, or -1; and the rows that say only that."""
    closed, gate_of_row, _ = gate_rows(problem)
    gate = np.full(problem.width, -1)
    gate[closed.column] = gate_of_row[closed.row]
    for total in totals_of(problem)[::-1] if len(closed.row) else ():
        is_sum = total.exact and not total.constant
        if is_sum and gate[total.column] < 0 and np.ptp(gate[total.addends]) == 0:
            gate[total.column] = gate[total.addends[0]]
    return gate, np.bincount(closed.row, minlength=len(closed)) == 1


def closures_of(problem: Problem, network: Network) -> tuple[Indices, Indices]:
    """Every pair of an arc and a binary whose 0 closes it, or a total that it is in."""
    closed, gate_of_row, _ = gate_rows(problem)
    columns, gates = [closed.column], [gate_of_row[closed.row]]
    for total in totals_of(problem, network) if len(closed.row) else ():
        for gate in np.concatenate(gates)[np.concatenate(columns) == total.column].tolist():
            columns.append(total.addends)
            gates.append(np.full(len(total.addends), gate))
    arc = np.full(problem.width, -1)
    arc[network.columns[network.rate > 0]] = np.flatnonzero(network.rate > 0)
    arcs = arc[np.concatenate(columns)]
    keys = np.unique((arcs * problem.width + np.concatenate(gates))[arcs >= 0])
    return np.divmod(keys, problem.width)
