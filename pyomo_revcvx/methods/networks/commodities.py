"""Split a network's flow by where it ends.

Any flow is a sum of paths and cycles. Follow the paths that meet one demand backwards, as far as
they stay in a region near it. That flow balances at the region's nodes, and is at most the demand
on each arc. An arc carries all such flows, and may carry more.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Indices, Mask
from ...numerics.tolerances import NOMINAL_WIDTH
from ...problem import Problem
from .network import OUTSIDE, Network

#: A region reaches so many arcs back. In lot sizing that is the periods that one lot may cover.
_DEEPEST_REGION = 30


@dataclass(frozen=True)
class Commodities:
    """A *place* is a demand's node within its region, and a *passage* its way along an arc.

    Flows are shares of the demand. Place 0 is all that lies outside the regions.
    """

    places: int
    #: Whether every region holds all the nodes that can reach its demand.
    complete: bool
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


def split_by_demand(problem: Problem, network: Network, most_passages: int) -> Commodities:
    tails, heads, _ = passable_arcs(network, problem.lower, problem.upper)
    capacity = network.flow_ranges(problem.lower, problem.upper)[1]
    fixed = np.flatnonzero(network.least > 0)
    chosen = np.flatnonzero(_is_delivery(problem, network))
    nodes = np.append(fixed, network.tail[chosen])
    amounts = np.append(network.least[fixed], capacity[chosen])
    demand, node, complete = _regions(nodes, tails, heads, network.nodes, most_passages)
    keys = demand * network.nodes + node
    order = keys.argsort()
    keys, demand, node = keys[order], demand[order], node[order]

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
        arc=arc,
        tail=place(demand[member], tails[arc]),
        head=member + 1,
        amount=amounts[demand[member]],
        terminal=place(np.arange(len(nodes)), nodes),
        column=np.append(np.full(len(fixed), -1), network.columns[chosen]),
        rate=np.append(np.ones(len(fixed)), network.rate[chosen] / capacity[chosen]),
    )


def has_demands(problem: Problem, network: Network) -> bool:
    """Whether there are several to split by, at one end of the flows or the other."""
    ways = network, network.reversed()
    return any((way.least > 0).sum() + _is_delivery(problem, way).sum() > 1 for way in ways)


def _is_delivery(problem: Problem, network: Network) -> Mask:
    """The arcs that leave the network and that the model wants used: demands of a free size."""
    columns, rate = network.columns, network.rate
    least, most = network.flow_ranges(problem.lower, problem.upper)
    wanted = (problem.cost[columns] * rate < 0) | (least > 0)
    return (network.head == OUTSIDE) & wanted & (least >= 0) & (most > 0) & (most < NOMINAL_WIDTH)


def _arcs_into(nodes: Indices, heads: Indices, count: int) -> tuple[Indices, Indices]:
    """Each arc into each of `nodes`, with the node's position among them."""
    order = heads.argsort(kind="stable")
    starts = heads[order].searchsorted(np.arange(count + 1))
    degrees = np.diff(starts)[nodes]
    member = np.arange(len(nodes)).repeat(degrees)
    within = np.arange(len(member)) - (degrees.cumsum() - degrees)[member]
    return member, order[starts[nodes][member] + within]


def _regions(
    ends: Indices, tails: Indices, heads: Indices, count: int, most_passages: int
) -> tuple[Indices, Indices, bool]:
    """(demand, node) pairs, and whether they are all. The regions grow backwards together, while
    the passages fit."""
    degrees = np.bincount(heads[heads != OUTSIDE], minlength=count)
    keys = frontier = np.arange(len(ends)) * count + ends
    passages = degrees[ends].sum()
    for _ in range(_DEEPEST_REGION):
        member, arc = _arcs_into(frontier % count, heads, count)
        reached = (frontier // count * count)[member] + tails[arc]
        frontier = np.setdiff1d(reached[tails[arc] != OUTSIDE], keys)
        passages += degrees[frontier % count].sum()
        if not len(frontier) or passages > most_passages:
            break
        keys = np.append(keys, frontier)
    return keys // count, keys % count, not len(frontier)
