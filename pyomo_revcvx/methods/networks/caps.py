"""Cap flows by what their commodity must ship, where more would gain nothing.

A flow is a sum of paths and cycles. Suppose that taking one of them away never costs, and breaks no
side row. Then at some optimum each is held by a forced supply, a forced demand or a lower bound.
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Floats, sum_by
from ...numerics.tolerances import FAR, FEW_DIGITS, NOISE
from ...problem import Problem
from .carriers import totals_of
from .network import OUTSIDE, Network
from .paths import Graph

#: Nodes times arcs. A larger network is not searched for a cycle that pays.
_LARGEST_CYCLE_SEARCH = 2e7


def capped_by_need_to_ship(problem: Problem, network: Network) -> Floats:
    """The upper bounds, with caps that keep some optimum."""
    upper, columns = problem.upper.copy(), network.columns
    if (network.rate < 0).any() or not _less_is_harmless(problem, network):
        return upper
    least, most = network.flow_ranges(problem.lower, problem.upper)
    node_part, arc_part = network.parts()

    def in_part(of_nodes: Floats, of_arcs: Floats) -> Floats:
        count = network.nodes
        return sum_by(node_part, of_nodes.clip(0.0), count) + sum_by(arc_part, of_arcs, count)

    held = in_part(0 * node_part, least)
    forced = in_part(np.maximum(network.least, -network.most), 0 * least)
    supply = in_part(-network.least, np.where(network.tail == OUTSIDE, most, 0.0))
    demand = in_part(network.most, np.where(network.head == OUTSIDE, most, 0.0))
    shipped = (np.min([forced, supply, demand], axis=0) + held) * (1 + FEW_DIGITS)
    upper[columns] = np.minimum(upper[columns], shipped[arc_part] / network.rate)
    return np.maximum(upper, problem.lower)


def _less_is_harmless(problem: Problem, network: Network) -> bool:
    rows, terms = problem.rows, problem.reverse
    falls = np.isin(np.arange(problem.width), network.columns)
    is_kept = np.isin(np.arange(len(rows)), network.rows)
    for total in totals_of(problem, network)[::-1]:
        if total.exact and falls[total.addends].any():
            implied = total.constant + total.weights @ problem.lower[total.addends]
            if problem.lower[total.column] > implied * (1 + NOISE):
                return False
            falls[total.column] = is_kept[total.row] = True
    if (problem.lower[network.columns] < 0).any() or problem.integer[falls].any():
        return False
    lowest, highest = rows.activity_range(problem.lower, problem.upper)
    holds_up = np.where(
        rows.value > 0, (lowest < rows.lower)[rows.row], (highest > rows.upper)[rows.row]
    )
    # A convex gain rises fastest at the top of its range.
    gains = terms.single_slopes(np.minimum(problem.upper[terms.slot_column], FAR))
    in_cost, budgets = terms.owner == len(problem.reverse_rows), problem.reverse_rows
    needed = [
        rows.column[~is_kept[rows.row] & holds_up],
        budgets.column[budgets.value > 0],
        terms.slot_column[~in_cost & ~(gains <= 0)],
    ]
    if falls[np.concatenate(needed)].any():
        return False
    margins = problem.cost - sum_by(terms.slot_column[in_cost], gains[in_cost], problem.width)
    falls[network.columns] = False
    return bool((margins[falls] >= 0).all()) and _no_cycle_pays(network, margins)


def _no_cycle_pays(network: Network, margins: Floats) -> bool:
    """A path counts as a cycle through the outside, if both its ends could do with less."""
    costs = margins[network.columns] / network.rate
    if (costs >= 0).all():
        return True
    if network.nodes * len(costs) > _LARGEST_CYCLE_SEARCH or not np.isfinite(costs).all():
        return False
    ranged = network.least < network.most
    starts, ends = (np.flatnonzero(ranged & can) for can in (network.least < 0, network.most > 0))
    tails = np.concatenate([network.tail, np.full(len(starts), OUTSIDE), ends])
    heads = np.concatenate([network.head, starts, np.full(len(ends), OUTSIDE)])
    lengths = np.append(costs, np.zeros(len(starts) + len(ends)))
    return not Graph(tails + 1, heads + 1, network.nodes + 1).has_negative_cycle(lengths)
