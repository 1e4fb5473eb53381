"""Split a network's flow by where it ends.

Any flow is a sum of paths and cycles. Follow the paths that meet one demand backwards, as far as
they stay in a region near it. That flow balances at the region's nodes, and is at most the demand
on each arc. An arc carries all such flows, and may carry more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...numerics.tolerances import NOMINAL_WIDTH
from ...problem import Problem
from .network import OUTSIDE, Network

#: An arc into a pool is a facility if it can bring no more than this share of the pool's demand.
_FACILITY_SHARE = 0.99


@dataclass(frozen=True)
class Commodities:
    """A *place* is a demand's node within its region, and a *passage* its way along an arc.

    Flows are shares of the demand. Place 0 is all that lies outside the regions.
    """

    places: int
    #: Whether every region holds all the nodes that can reach its demand.
    complete: bool
    #: For each place after the first, its demand.
    demand: Indices
    #: For each passage: its arc, its ends, and the flow that the whole demand would be.
    arc: Indices
    tail: Indices
    head: Indices
    amount: Floats
    #: For each demand: its place, and what share of it must be met. That is 1, or if it has a
    #: column, the rate times that column's value.
    terminal: Indices
    column: Indices
    rate: Floats
    #: For each demand: its whole amount, and the part of the network that it is in.
    size: Floats
    part: Indices


def passable_arcs(
    network: Network, lower: Floats, upper: Floats
) -> tuple[Indices, Indices, Floats]:
    """The tails and heads of the network's arcs, and after them of two kinds that have no column:
    the way back along an arc whose flow can be negative, and a node's supply. Those have limits."""
    least_flow = network.flow_ranges(lower, upper)[0]
    backwards, supplies = np.flatnonzero(least_flow < 0), np.flatnonzero(network.least < 0)
    tails = [network.tail, network.head[backwards], np.full(len(supplies), OUTSIDE)]
    heads = [network.head, network.tail[backwards], supplies]
    limits = np.concatenate([-least_flow[backwards], -network.least[supplies]])
    return np.concatenate(tails), np.concatenate(heads), limits


class Demands(NamedTuple):
    """Where paths end. One of a free size has the arc by which it leaves, and others have -1."""

    node: Indices
    amount: Floats
    arc: Indices


def demands_of(problem: Problem, network: Network) -> Demands:
    """Besides the nodes' own demands, there are arcs of a limited size at which paths end: sales
    that the model wants, stores for a forced supply, and the sources that share a target."""
    columns, head = network.columns, network.head
    least, most = network.flow_ranges(problem.lower, problem.upper)
    limited = (least >= 0) & (most > 0) & (most < NOMINAL_WIDTH)
    node_part, arc_part = network.parts()
    forced, demanded = (
        np.bincount(node_part, each.clip(0.0), network.nodes)[arc_part]
        for each in (-network.most, network.least)
    )
    small = limited & (head == OUTSIDE) & (most < _FACILITY_SHARE * forced) & (demanded == 0)
    stores = np.bincount(arc_part, small)[arc_part] > 0
    wanted = (problem.cost[columns] * network.rate < 0) | (least > 0) | stores
    pools = pools_of(problem, network)
    chosen = np.flatnonzero(limited & np.where(head == OUTSIDE, wanted, pools[head]))
    fixed = np.flatnonzero((network.least > 0) & ~pools)
    return Demands(
        node=np.append(fixed, network.tail[chosen]),
        amount=np.append(network.least[fixed], most[chosen]),
        arc=np.append(np.full(len(fixed), -1), chosen),
    )


def pools_of(problem: Problem, network: Network) -> Mask:
    """The dead ends that are their part's only demand, and that need several plain arcs."""
    least, most = network.flow_ranges(problem.lower, problem.upper)
    part, count = network.parts()[0], network.nodes + 1
    head, tail = network.head + 1, network.tail + 1
    curved = np.isin(network.columns, problem.reverse.columns)
    unfit = np.bincount(head, (least < 0) | (most >= NOMINAL_WIDTH) | curved | (tail == 0), count)
    unfit += np.bincount(tail, minlength=count)
    small = most < _FACILITY_SHARE * network.least[network.head]
    mostly_small = np.bincount(head, np.where(small, 1.0, -1.0), count) > 0
    alone = np.bincount(part, network.least > 0)[part] == 1
    return (network.least > 0) & alone & (mostly_small & (unfit == 0))[1:]


def ways_to_split(problem: Problem, network: Network) -> list[Network]:
    """The network, its reverse or both: those in which some commodity has several demands. If
    each has one, as where flows are written by pair, either way will do."""
    ways, part = [network, network.reversed()], network.parts()[0]
    counts = [np.bincount(part[demands_of(problem, way).node], minlength=1) for way in ways]
    several = [way for way, count in zip(ways, counts, strict=True) if count.max() > 1]
    if counts[0].sum() > 1 and not (several and several[0] is network):
        return [network, *several]
    return several or ways[1:]


def passages_needed(problem: Problem, network: Network) -> int:
    """At most so many make a complete split."""
    node_part, arc_part = network.parts()
    arcs = np.bincount(arc_part, minlength=network.nodes)
    ways = ways_to_split(problem, network)
    return sum(int(arcs[node_part[demands_of(problem, way).node]].sum()) for way in ways)


def split_by_demand(
    problem: Problem, network: Network, most_passages: float, deepest: int
) -> Commodities:
    tails, heads, _ = passable_arcs(network, problem.lower, problem.upper)
    nodes, amounts, leaves = demands_of(problem, network)
    demand, node, complete = _regions(nodes, tails, heads, network.nodes, most_passages, deepest)
    keys = demand * network.nodes + node

    def place(demand: Indices, node: Indices) -> Indices:
        wanted = demand * network.nodes + node
        position = keys.searchsorted(wanted).clip(0, len(keys) - 1)
        return np.where((keys[position] == wanted) & (node != OUTSIDE), position + 1, 0)

    member, arc = _arcs_into(node, heads, network.nodes)
    useful = tails[arc] != nodes[demand[member]]  # no path leaves its own demand
    member, arc = member[useful], arc[useful]
    return Commodities(
        places=len(keys) + 1,
        complete=complete,
        demand=demand,
        arc=arc,
        tail=place(demand[member], tails[arc]),
        head=member + 1,
        amount=amounts[demand[member]],
        terminal=place(np.arange(len(nodes)), nodes),
        column=np.where(leaves < 0, -1, network.columns[leaves]),
        rate=np.where(leaves < 0, 1.0, network.rate[leaves] / amounts),
        size=amounts,
        part=network.parts()[0][nodes],
    )


def has_demands(problem: Problem, network: Network) -> bool:
    """Whether there are several to split by, at one end of the flows or the other."""
    return any(len(demands_of(problem, way).node) > 1 for way in (network, network.reversed()))


def _arcs_into(nodes: Indices, heads: Indices, count: int) -> tuple[Indices, Indices]:
    """Each arc into each of `nodes`, with the node's position among them."""
    order = heads.argsort(kind="stable")
    starts = heads[order].searchsorted(np.arange(count + 1))
    degrees = np.diff(starts)[nodes]
    member = np.arange(len(nodes)).repeat(degrees)
    within = np.arange(len(member)) - (degrees.cumsum() - degrees)[member]
    return member, order[starts[nodes][member] + within]


def _regions(
    ends: Indices, tails: Indices, heads: Indices, count: int, most_passages: float, deepest: int
) -> tuple[Indices, Indices, bool]:
    """(demand, node) pairs in order, and whether they are all. The regions grow backwards together,
    while the passages fit."""
    degrees = np.bincount(heads[heads != OUTSIDE], minlength=count)
    keys = frontier = np.arange(len(ends)) * count + ends
    passages = degrees[ends].sum()
    for _ in range(deepest):
        member, arc = _arcs_into(frontier % count, heads, count)
        reached = (frontier // count * count)[member] + tails[arc]
        reached = np.sort(reached[tails[arc] != OUTSIDE])
        position = keys.searchsorted(reached)
        new = (keys.take(position, mode="clip") != reached) & (np.diff(reached, prepend=-1) > 0)
        frontier = reached[new]
        passages += degrees[frontier % count].sum()
        if not len(frontier) or passages > most_passages:
            break
        keys = np.insert(keys, position[new], frontier)
    return keys // count, keys % count, not len(frontier)
