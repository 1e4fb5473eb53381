"""The Lagrangian of whole-number flows, which falls apart by nodes.

Let both ends of an arc choose its flow, each for half the cost. A price for each value, which one
end pays and the other earns, stands for their agreement. A node's cheapest balanced choice then
follows by dynamic programming. That is the node's convex hull, so it implies every flow cover.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...numerics.arrays import Floats, Indices, sum_by
from ...numerics.tolerances import NOISE, WHOLE
from ...problem import Problem
from .ascent import Minimum
from .network import OUTSIDE, Network
from .pricing import PricedRows

#: An arc may have this many values, and a node may balance this many steps.
_MOST_VALUES, _LARGEST_BALANCE = 48, 160
#: Sums of flows are told apart up to this many times the largest arc or demand.
_SUMS_PER_VALUE = 2
#: One minimisation may take this many additions.
_MOST_ADDITIONS = 2e7
#: In the meter's units.
_WORK_PER_LAYER, _WORK_PER_ADDITION = 250, 0.0015
#: How much the prices of an arc's values move together: in proportion to the value, as neighbours,
#: for all but zero, and each alone.
_AS_A_LINE, _AS_NEIGHBOURS, _AS_A_CHARGE, _ALONE = 3.0, 1.0, 0.2, 0.2


def suits_nodes(problem: Problem, network: Network, steps: Floats) -> bool:
    values = ((problem.upper - problem.lower) / steps)[network.columns]
    if (
        not values.max() < _MOST_VALUES
        or (values > 0).sum() < (problem.lower < problem.upper).sum()
    ):
        return False
    balances = _balances(problem, network, steps).clip(-values.sum(), values.sum())
    balance = np.abs(balances).min(axis=0).max()
    additions = 2 * len(values) * values.max() * _SUMS_PER_VALUE * max(values.max(), balance)
    return bool(balance <= _LARGEST_BALANCE and additions <= _MOST_ADDITIONS)


def _balances(problem: Problem, network: Network, steps: Floats) -> Floats:
    """Each node's range, in steps beyond the arcs' least flows."""
    least = network.flow_ranges(problem.lower, problem.upper)[0]
    net = sum_by(network.head + 1, least, network.nodes + 1) - sum_by(
        network.tail + 1, least, network.nodes + 1
    )
    step = steps[network.columns[0]] * abs(network.rate[0])
    return np.rint((np.array([network.least, network.most]) - net[1:]) / step)


class NodeLagrangian:
    """A *side* is a node's incoming or its outgoing arcs, and an *end* is an arc at one side. The
    last sum of a side stands for all from there on, which can only lower the bound."""

    def __init__(self, problem: Problem, network: Network, steps: Floats) -> None:
        self._problem, self._columns = problem, network.columns
        columns, arcs, nodes = network.columns, len(network.columns), network.nodes
        count = int(np.rint(((problem.upper - problem.lower) / steps)[columns].max())) + 1
        start = np.where(network.rate > 0, problem.lower[columns], problem.upper[columns])
        #: The column's value for each arc, at each number of steps.
        self._values = start[:, None] + (np.sign(network.rate) * steps[columns])[
            :, None
        ] * np.arange(count)
        self._tolerance = WHOLE * steps[columns, None]
        rows = PricedRows(problem, np.zeros(len(problem.rows), bool), steps)
        prices, rest = rows.prices(np.zeros(0)), np.setdiff1d(np.arange(problem.width), columns)
        self._constant = prices.constant + rows.cost(prices, rest, problem.lower[rest]).sum()
        within = self._values.clip(problem.lower[columns, None], problem.upper[columns, None])
        self._costs = rows.cost(prices, columns.repeat(count), within.ravel()).reshape(arcs, count)
        self._inner = (network.head != OUTSIDE) & (network.tail != OUTSIDE)
        self._lay_out_sides(
            np.append(network.head, network.tail + nodes * (network.tail != OUTSIDE)), nodes
        )
        least, most = _balances(problem, network, steps)
        largest = np.abs(np.where(np.isfinite([least, most]), [least, most], 0.0)).max()
        self._sums = int(
            min(max(_SUMS_PER_VALUE * count, largest + count), _LARGEST_BALANCE + count)
        )
        low = np.arange(self._sums, dtype=float)
        high = np.append(low[:-1], np.inf)
        meets = (high[:, None] - low >= least[:, None, None]) & (
            low[:, None] - high <= most[:, None, None]
        )
        #: For each node, sum in and sum out: 0 if they can balance.
        self._barred = np.where(meets, 0.0, np.inf).astype(np.float32)
        self._coupling = _coupling(count)
        self.signed = np.zeros(arcs * count, bool)
        additions = self._sums * (2 * arcs * count + nodes * self._sums)
        self.work = _WORK_PER_LAYER * len(self._layers) + _WORK_PER_ADDITION * additions

    def _lay_out_sides(self, side_of_end: Indices, nodes: int) -> None:
        """Sides go in order of their sizes, so layer `j`, their `j`th ends, spans the first few."""
        ends = np.flatnonzero(side_of_end != OUTSIDE)
        sizes = np.bincount(side_of_end[ends], minlength=2 * nodes)
        self._position = np.argsort(np.argsort(-sizes, kind="stable"))
        ends = ends[self._position[side_of_end[ends]].argsort(kind="stable")]
        positions = self._position[side_of_end[ends]]
        rank = np.arange(len(ends)) - positions.searchsorted(positions)
        self._layers = [ends[rank == layer] for layer in range(sizes.max())]

    def _end_costs(self, multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
        values, columns = self._values, self._columns[:, None]
        allowed = (lower[columns] - self._tolerance <= values) & (
            values <= upper[columns] + self._tolerance
        )
        share = np.where(allowed, self._costs / (1 + self._inner[:, None]), np.inf)
        prices = multipliers.reshape(values.shape) @ self._coupling.T
        return np.vstack([share + prices, share - prices])

    def _forwards(self, costs: Floats) -> tuple[Floats, list[Floats]]:
        """Each side's least cost for each sum; and before each layer, padded for the windows."""
        pad, sums, history = costs.shape[1] - 1, self._sums, []
        least = np.full((len(self._position), pad + sums), np.inf, costs.dtype)
        least[:, pad] = 0.0
        for ends in self._layers:
            before, own = least[: len(ends)].copy(), costs[ends, ::-1]
            history.append(before)
            least[: len(ends), pad:] = (sliding_window_view(before, sums, 1) + own[:, :, None]).min(
                axis=1
            )
            least[: len(ends), -1] = (_from_there_on(before[:, -pad - 1 :]) + own).min(axis=1)
        return least[:, pad:], history

    def _matched(self, least: Floats) -> tuple[Floats, Floats]:
        """For each node: its least cost by the sum in, and each side's own."""
        sides = least[self._position].reshape(2, -1, self._sums)
        return sides[0] + (self._barred + sides[1][:, None]).min(axis=2), sides

    def minimum(self, multipliers: Floats, lower: Floats, upper: Floats) -> Minimum:
        """The choices are made in single precision, which `narrowed` does not rely on."""
        costs = self._end_costs(multipliers, lower, upper).astype(np.float32)
        least, history = self._forwards(costs)
        totals, sides = self._matched(least)
        inflow, each = totals.argmin(axis=1), np.arange(len(totals))
        left = np.empty(len(self._position), np.intp)
        left[self._position] = np.append(
            inflow, (self._barred[each, inflow] + sides[1]).argmin(axis=1)
        )
        chosen = self._traced(costs, history, left).reshape(2, -1)
        return self._outcome(chosen, float(totals[each, inflow].sum(dtype=float)))

    def _traced(self, costs: Floats, history: list[Floats], left: Indices) -> Indices:
        """Each end's steps, from what each side adds up to; -1 for an end that is outside."""
        chosen, count = np.full(len(costs), -1), costs.shape[1]
        for ends, before in zip(self._layers[::-1], history[::-1], strict=True):
            own, each = left[: len(ends)], np.arange(len(ends))[:, None]
            earlier = before[each, own[:, None] + np.arange(count)]
            beyond = np.flatnonzero(own == self._sums - 1)
            options = earlier.copy()
            if len(beyond):
                options[beyond] = _from_there_on(earlier[beyond])
            position = (options + costs[ends, ::-1]).argmin(axis=1)
            chosen[ends] = count - 1 - position
            if len(beyond):
                reachable = np.arange(count) >= position[beyond, None]
                position[beyond] = np.where(reachable, earlier[beyond], np.inf).argmin(axis=1)
            own -= count - 1 - position
            own.clip(0, out=own)
        return chosen

    def _outcome(self, chosen: Indices, total: float) -> Minimum:
        arcs = np.arange(chosen.shape[1])
        chosen = np.where(chosen < 0, chosen[::-1], chosen)
        slope = self._coupling[chosen[0]] - self._coupling[chosen[1]]
        x, costs = self._problem.lower.copy(), np.zeros(self._problem.width)
        x[self._columns] = self._values[arcs, chosen].mean(axis=0)
        costs[self._columns] = self._costs[arcs, chosen].mean(axis=0)
        return Minimum(self._constant + total, slope.ravel(), x, costs)

    def errors(self, multipliers: Floats, average: Minimum) -> Floats:
        problem, terms = self._problem, self._problem.reverse
        costs = problem.cost * average.x - sum_by(
            terms.slot_column, terms.values(average.x), problem.width
        )
        return (costs - average.costs) * (problem.lower < problem.upper)

    def narrowed(
        self, multipliers: Floats, lower: Floats, upper: Floats, cutoff: float
    ) -> tuple[float, Floats, Floats]:
        costs = self._end_costs(multipliers, lower, upper)
        least, history = self._forwards(costs)
        totals, sides = self._matched(least)
        best = totals.min(axis=1)
        bound = self._constant + best.sum() - NOISE * np.abs(costs[costs < np.inf]).sum()
        if not bound < cutoff:
            return bound, lower, upper
        # Backwards: for each side and sum so far, what the rest of its node costs beyond the best.
        rest = np.empty(least.shape)
        rest[self._position] = np.vstack(
            [
                (self._barred + sides[1][:, None]).min(axis=2) - best[:, None],
                (self._barred + sides[0][:, :, None]).min(axis=1) - best[:, None],
            ]
        )
        losses, pad = np.zeros(costs.shape), costs.shape[1] - 1
        for ends, before in zip(self._layers[::-1], history[::-1], strict=True):
            after = np.pad(rest[: len(ends)], ((0, 0), (0, pad)), mode="edge")
            onwards = sliding_window_view(after, self._sums, 1) + costs[ends][:, :, None]
            losses[ends] = (onwards + before[:, None, pad:]).min(axis=2)
            rest[: len(ends)] = onwards.min(axis=1)
        kept = losses.reshape(2, -1, pad + 1).sum(axis=0) < cutoff - bound
        lower, upper = lower.copy(), upper.copy()
        lower[self._columns] = np.where(kept, self._values, np.inf).min(axis=1)
        upper[self._columns] = np.where(kept, self._values, -np.inf).max(axis=1)
        return bound, lower, upper


def _from_there_on(costs: Floats) -> Floats:
    return np.minimum.accumulate(costs[:, ::-1], axis=1)[:, ::-1]


def _coupling(count: int) -> Floats:
    """Prices are multipliers times this. Good ones vary smoothly, so steps should do so too."""
    values = np.arange(count) / count
    likeness = _AS_A_LINE * np.outer(values, values) + _AS_NEIGHBOURS * np.minimum.outer(
        values, values
    )
    likeness += _AS_A_CHARGE * np.outer(values > 0, values > 0) + _ALONE * np.eye(count)
    return np.linalg.cholesky(likeness)
