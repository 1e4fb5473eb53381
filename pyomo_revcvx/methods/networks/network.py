"""Find the balance rows of a network in a problem, whatever their sign, scale or order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask, Rows, connected_parts, max_by
from ...numerics.tolerances import ROUNDING
from ...problem import Problem
from .carriers import gate_rows, totals_of

#: Stands for the world beyond the nodes, which supplies or takes any amount.
OUTSIDE = -1
#: Data with more steps than this between 0 and their largest value are not taken for whole.
_MOST_STEPS = 1e5
#: Losses along a chain multiply. Past this factor between two nodes' units, the chain is cut.
_WIDEST_GAIN = 1e6


@dataclass(frozen=True)
class Network:
    """An arc's flow is `rate * x[column]`. A node's inflow less its outflow is within its range."""

    rows: Indices
    least: Floats
    most: Floats
    columns: Indices
    rate: Floats
    tail: Indices
    head: Indices

    @property
    def nodes(self) -> int:
        return len(self.rows)

    def reversed(self) -> Network:
        ends = -self.most, -self.least
        return Network(self.rows, *ends, self.columns, self.rate, self.head, self.tail)

    def without(self, nodes: Mask) -> Network:
        """With `nodes` as part of the outside. Their rows are then side rows."""
        number = np.append(np.where(nodes, OUTSIDE, (~nodes).cumsum() - 1), OUTSIDE)
        tail, head = number[self.tail], number[self.head]
        arcs, ends = (tail != OUTSIDE) | (head != OUTSIDE), (self.least[~nodes], self.most[~nodes])
        return Network(
            self.rows[~nodes], *ends, self.columns[arcs], self.rate[arcs], tail[arcs], head[arcs]
        )

    def flow_ranges(self, lower: Floats, upper: Floats) -> Floats:
        return np.sort(self.rate * np.array([lower[self.columns], upper[self.columns]]), axis=0)

    def parts(self) -> tuple[Indices, Indices]:
        """For each node and for each arc, the first node that is joined to it. Where several
        commodities share the links, each is a part."""
        inner = (self.tail != OUTSIDE) & (self.head != OUTSIDE)
        part = connected_parts(self.tail[inner], self.head[inner], self.nodes)
        return part, part[np.maximum(self.tail, self.head)]


def find_network(problem: Problem) -> Network | None:
    """Rows are taken greedily: equalities first, and of those the totals last. If other rows than
    totals clash, other orders are tried."""
    rows = problem.rows
    moving = (problem.lower < problem.upper)[rows.column]
    lengths = np.bincount(rows.row, moving, len(rows))
    whole = np.bincount(rows.row, moving & problem.integer[rows.column], len(rows))
    curved = np.bincount(rows.row, np.isin(rows.column, problem.reverse.columns), len(rows))
    # An integer in an inequality switches it, and is no flow. Nor is a gate that is counted.
    gates = np.bincount(rows.row, moving & np.isin(rows.column, gate_rows(problem)[1]), len(rows))
    equalities = np.flatnonzero((rows.lower == rows.upper) & (lengths > 0) & (gates < lengths))
    others = np.flatnonzero((rows.lower < rows.upper) & (lengths > 1) & (whole == 0))
    totals = {total.row: total.column for total in totals_of(problem)[::-1]}
    lateness = 1.0 * np.isin(np.arange(len(rows)), problem.form_rows)
    lateness[list(totals)] = 1 + np.arange(len(totals))
    best = None
    for key in (lateness, -np.arange(len(rows)), curved == 1):
        builder = _Builder(rows, problem.lower, problem.upper, totals)
        order = equalities[key[equalities].argsort(kind="stable")].tolist()
        clashing = [row for row in order if not builder.take(row)]
        best = builder if best is None or builder.entries > best.entries else best
        if lateness[clashing].all():
            break
    assert best is not None
    for row in others[lateness[others].argsort(kind="stable")].tolist():
        best.take(row)
    # Balances that are inequalities may have lost their columns to the totals.
    if (
        totals
        and best.entries
        < lengths[others].sum() + lengths[equalities[lateness[equalities] == 0]].sum()
    ):
        builder, both = (
            _Builder(rows, problem.lower, problem.upper, totals),
            np.append(equalities, others),
        )
        for row in both[lateness[both].argsort(kind="stable")].tolist():
            builder.take(row)
        best = builder if builder.entries > best.entries else best
    return _opened(problem, best.network()) if best.rows else None


def _opened(problem: Problem, network: Network) -> Network:
    """Where all rows say 0, optional shipments are arcs that pay to lead back to their origin. In a
    part with no way out one row follows from the rest, so that origin can be the outside."""
    node_part, arc_part = network.parts()
    is_open = np.bincount(node_part, (network.least != 0) | (network.most != 0), network.nodes)
    is_open += np.bincount(
        arc_part, np.minimum(network.tail, network.head) == OUTSIDE, network.nodes
    )
    pays = (problem.cost[network.columns] * network.rate < 0) & (is_open[arc_part] == 0)
    counts = np.bincount(np.append(network.head[pays], network.tail[pays]), minlength=network.nodes)
    meets_all = np.flatnonzero(
        (counts > 0) & (counts == np.bincount(arc_part, pays, network.nodes)[node_part])
    )
    origins = meets_all[np.unique(node_part[meets_all], return_index=True)[1]]
    return network.without(np.isin(np.arange(network.nodes), origins))


def as_network(rows: Rows, width: int) -> Network | None:
    """If all of `rows` are nodes of one. Each column's flow is a positive multiple of it."""
    builder = _Builder(rows, np.zeros(width), np.ones(width), {})
    return builder.network() if all(map(builder.take, range(len(rows)))) else None


class _Builder:
    """Each node has a factor that scales its row, so that a column is 1 in one row and -1 in the
    other, in units of its own. A factor is held relative to its parent's in a union-find forest."""

    def __init__(self, rows: Rows, lower: Floats, upper: Floats, totals: dict[int, int]) -> None:
        """`totals` are the columns that some rows define. If its row clashes, one is no arc."""
        self._matrix, self._lower, self._upper = rows, lower, upper
        self._totals, self._barred = totals, set[int]()
        moving = (lower < upper)[rows.column]
        self._starts = np.searchsorted(rows.row[moving], np.arange(len(rows) + 1)).tolist()
        self._columns, self._values = rows.column[moving].tolist(), rows.value[moving].tolist()
        self.rows: list[int] = []
        self.entries = 0
        self._parent: list[int] = []
        self._ratio: list[float] = []
        #: For each root, the least and the greatest size of a factor in its tree.
        self._spread: list[tuple[float, float]] = []
        #: For each column, its nodes and its coefficients there.
        self._ends: dict[int, list[tuple[int, float]]] = {}

    def take(self, row: int) -> bool:
        fits = self._join(row)
        if not fits and row in self._totals and self._totals[row] not in self._ends:
            self._barred.add(self._totals[row])
        return fits

    def _join(self, row: int) -> bool:
        span = slice(self._starts[row], self._starts[row + 1])
        entries = list(zip(self._columns[span], self._values[span], strict=True))
        #: The factor that each neighbouring tree's root must have, if this row's is 1.
        needed: dict[int, float] = {}
        for column, value in entries:
            ends = self._ends.get(column, ())
            if len(ends) > 1 or column in self._barred:
                return False
            for node, other in ends:
                root, ratio = self._find(node)
                factor = -value / other / ratio
                if not math.isclose(needed.setdefault(root, factor), factor, rel_tol=ROUNDING):
                    return False
        sizes = [1.0, *(abs(f) * end for root, f in needed.items() for end in self._spread[root])]
        if max(sizes) > _WIDEST_GAIN * min(sizes):
            return False
        self._spread.append((min(sizes), max(sizes)))
        node = len(self.rows)
        self.rows.append(row)
        self._parent.append(node)
        self._ratio.append(1.0)
        for root, factor in needed.items():
            self._parent[root], self._ratio[root] = node, factor
        for column, value in entries:
            self._ends.setdefault(column, []).append((node, value))
        self.entries += len(entries)
        return True

    def _find(self, node: int) -> tuple[int, float]:
        parent, ratio, path = self._parent, self._ratio, []
        while parent[node] != node:
            path.append(node)
            node = parent[node]
        total = 1.0
        for member in reversed(path):
            total *= ratio[member]
            parent[member], ratio[member] = node, total
        return node, total

    def network(self) -> Network:
        rows, taken = self._matrix, np.array(self.rows, np.intp)
        roots, factors = np.array([self._find(node) for node in range(len(taken))]).T
        fixed = rows.activity(np.where(self._lower < self._upper, 0.0, self._lower))
        sides = np.array([rows.lower, rows.upper])[:, taken] - fixed[taken]
        factors *= _orientation(roots.astype(np.intp), np.sort(sides * factors, axis=0))
        columns = np.array(list(self._ends), np.intp)
        first = np.array([ends[0][0] for ends in self._ends.values()], np.intp)
        second = np.array([e[1][0] if e[1:] else OUTSIDE for e in self._ends.values()], np.intp)
        inflow = factors[first] * [ends[0][1] for ends in self._ends.values()]
        sign = np.where(self._upper[columns] > 0, 1.0, -1.0)
        enters = inflow * sign > 0
        least, most = np.sort(sides * factors, axis=0)
        return Network(
            rows=taken,
            least=least,
            most=most,
            columns=columns,
            rate=np.abs(inflow) * sign,
            tail=np.where(enters, second, first),
            head=np.where(enters, first, second),
        )


def _orientation(part: Indices, ranges: Floats) -> Floats:
    """Turn each part so that it has at least as many demands as supplies."""
    surplus = np.bincount(part, 1.0 * (ranges[0] > 0) - (ranges[1] < 0))
    return np.where(surplus[part] < 0, -1.0, 1.0)


def whole_steps(problem: Problem, network: Network) -> Floats | None:
    """For each column, a step of which some optimum's value is a multiple, or 0 if none is known.

    With no other row, a concave cost is least at a vertex. There every flow is a sum of supplies,
    demands and bounds, each taken once or subtracted.
    """
    if len(problem.reverse_rows) or network.nodes < len(problem.rows) or problem.integer.any():
        return None
    ranges = network.flow_ranges(problem.lower, problem.upper)
    ranges[:, np.isin(network.columns, problem.form_columns)] = 0.0  # the others imply those
    step = common_step(np.concatenate([network.least, network.most, ranges.ravel()]))
    if step is None or np.isinf(ranges).all(axis=0).any():
        return None
    return max_by(network.columns, step / np.abs(network.rate), problem.width)


def common_step(data: Floats) -> float | None:
    """The largest number of which all finite `data` are whole multiples, unless that is tiny."""
    data = np.unique(np.abs(data[(data != 0) & np.isfinite(data)]))
    if not len(data):
        return None
    smallest = data[-1] / _MOST_STEPS
    if data[0] <= smallest:
        return None
    step = reduce(lambda a, b: _common_divisor(a, b, smallest), data.tolist())
    step = data[-1] / round(data[-1] / step)
    if step <= smallest or (np.abs(data - step * np.rint(data / step)) > ROUNDING * data).any():
        return None
    return float(step)


def _common_divisor(first: float, second: float, smallest: float) -> float:
    while second > smallest:
        first, second = second, abs(math.remainder(first, second))
    return first
