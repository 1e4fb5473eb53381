"""Which rows still need a price, once the flows are split."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Mask, max_by, sum_by
from ....numerics.tolerances import NOMINAL_WIDTH, VISIBLE
from ....problem import Problem
from ..carriers import carriers_of, gate_rows, totals_of
from ..commodities import demands_of, pools_of
from ..network import Network
from .passages import Split


def rows_to_price(problem: Problem, network: Network, splits: list[Split]) -> Mask:
    """Leaving a row out is always valid. These are left out since the split implies them: the
    balances and totals, if it is complete and all flow that is forced or pays meets a demand; and
    gates that are no capacities."""
    rows = ~_only_gates(problem, network, splits)
    pools = pools_of(problem, network) | pools_of(problem, network.reversed())
    pays = network.columns[problem.cost[network.columns] * network.rate < 0]
    free = np.concatenate([split.commodities.column for split in splits])
    is_optional = ((network.least <= 0) & (network.most >= 0)).all() and not len(
        problem.reverse_rows
    )
    is_forced_too = (free >= 0).any() and not (pools.any() or is_optional)
    if splits[0].commodities.complete and np.isin(pays, free).all() and not is_forced_too:
        rows[network.rows[~pools]] = False
        carriers = set(splits[0].carrier.tolist())
        for total in totals_of(problem, network):
            rows[total.row] &= total.column not in carriers
    return rows


def _only_gates(problem: Problem, network: Network, splits: list[Split]) -> Mask:
    """The gate rows whose M has room for all that their commodities could bring."""
    closed, gate, room = gate_rows(problem)
    split, width = splits[0], problem.width
    own = split.arc < len(network.columns)
    arc, carrier = split.arc[own], split.carrier[own]
    reach = sum_by(carrier.clip(None, width), split.load[own], width + 1)[:width]
    reach += carriers_of(problem, network).base
    reach[network.columns] = sum_by(arc, split.amount[own], len(network.columns)) / network.rate
    for way in (network, network.reversed()):
        leaves = demands_of(problem, way).arc
        reach[network.columns[leaves[leaves >= 0]]] = np.inf
    # A path passes a gate once, so only the largest entry of each commodity counts.
    part = np.arange(width)
    part[network.columns] = width + network.parts()[1]
    parts = width + network.nodes
    keys, group = np.unique(closed.row * parts + part[closed.column], return_inverse=True)
    most = max_by(group, closed.value * reach[closed.column], len(keys))
    needed = sum_by(keys // parts, most, len(gate))
    return (gate >= 0) & (needed > 0) & (needed <= room * (1 + VISIBLE))


def arcs_to_tie(problem: Problem, network: Network, split: Split, priced: Mask) -> Mask:
    """Those that a total carries, and that a priced side row or a bound of their own holds back."""
    rows, count = problem.rows, len(network.columns)
    is_side = priced & ~np.isin(np.arange(len(rows)), network.rows)
    is_side[[total.row for total in totals_of(problem, network)]] = False
    own = split.arc < count
    arc, carrier = split.arc[own], split.carrier[own]
    carried = np.bincount(arc, carrier != network.columns[arc], count) > 0
    room = network.flow_ranges(problem.lower, problem.upper)[1] * (1 + VISIBLE)
    narrow = room[arc] * split.load[own] < split.amount[own] * problem.upper.take(
        carrier, mode="clip"
    )
    held = (np.bincount(arc, narrow, count) > 0) & (room < sum_by(arc, split.amount[own], count))
    in_sides = np.isin(network.columns, rows.column[is_side[rows.row]])
    return carried & (network.rate > 0) & (room < NOMINAL_WIDTH) & (held | in_sides)
