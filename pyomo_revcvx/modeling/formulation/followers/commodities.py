"""Recognise followers that only choose shortest paths, while the leader earns the tolls."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....methods.bilevel.tolls.trips import Graph
from ....methods.networks.network import OUTSIDE, Network
from ....numerics.arrays import Floats
from ....numerics.tolerances import NOMINAL_LIMIT, ROUNDING
from ....problem.roads import FREE, Demand, Roads
from ...expressions.algebra import Sum, product
from ...expressions.intervals import Ranges, value_at
from ...reading.followers import FollowerRows
from ...reading.statement import Auxiliary, Statement
from .leader import Leader
from .programs import Side, by_variable, linking_variables, lone, quadratic_part, sides_of
from .proofs import as_flows


class Commodity(NamedTuple):
    part: FollowerRows
    sides: list[Side]
    #: Its revenue has no column yet.
    roads: Roads
    #: What the leader gains by each unit that is paid in tolls.
    earning: float

    def as_follower(self, statement: Statement, leader: Leader, ranges: Ranges) -> FollowerRows:
        """The leader's products give way to a variable for the revenue."""
        part, paid = self.part, Sum()
        for (variable, toll), rate in part.products.items():
            paid.add(product(lone(toll), lone(variable)), rate)
            statement.narrow(toll, (ranges.lower[toll], ranges.upper[toll]))
        meaning = Auxiliary(f"{part.block.name}.paid", partial(value_at, paid))
        revenue = statement.add_variable(meaning, -math.inf, math.inf)
        leader.replace_prices(part, lone(revenue, -self.earning))
        return replace(part, products={}, roads=replace(self.roads, revenue=revenue))


def as_commodity(
    part: FollowerRows, statement: Statement, leader: Leader, ranges: Ranges
) -> Commodity | None:
    """If the part has one origin or one destination, and `Roads` can describe it."""
    prices, earning = by_variable(part.products), leader.earning(part)
    if earning is None or linking_variables(part) or quadratic_part(part).terms:
        return None
    if any(len(price.linear) > 1 for price in prices.values()):
        return None
    sides = sides_of(part, statement)
    flows = as_flows(part.variables, sides)
    if not (flows and flows.network) or (demands := _demands(flows.network)) is None:
        return None
    network, total = flows.network, sum(demand.amount for demand in demands)
    low, high = np.array(flows.ranges)[network.columns].T * network.rate
    if low.any() or (high < total * (1 - ROUNDING)).any():
        return None
    variables = np.take(part.variables, network.columns).tolist()
    amounts = [demand.amount for demand in demands]
    if any(statement.integer[v] for v in variables) and np.mod([*amounts, *network.rate], 1).any():
        return None
    priced = [
        next(iter(prices[v].linear.items())) if v in prices else (FREE, 0.0) for v in variables
    ]
    roads = Roads(
        columns=np.array(variables),
        tail=np.where(network.tail == OUTSIDE, network.nodes, network.tail),
        head=np.where(network.head == OUTSIDE, network.nodes, network.head),
        step=1 / network.rate,
        cost=np.array([part.cost.get(v, 0.0) for v in variables]) / network.rate,
        toll=np.array([toll for toll, _ in priced]),
        rate=np.array([rate for _, rate in priced]) / network.rate,
        demands=demands,
        revenue=FREE,
    )
    worth = np.array([leader.cost_of(variable) for variable in variables])
    return (
        Commodity(part, sides, roads, earning) if _is_tame(roads, worth, leader, ranges) else None
    )


def _demands(network: Network) -> tuple[Demand, ...] | None:
    """The world outside is one more node, which balances the others."""
    if (balances := _balances(network)) is None:
        return None
    needs = np.append(balances, -balances.sum())
    needs[-1] *= abs(needs[-1]) > ROUNDING * np.abs(needs).sum()
    if needs[-1] and OUTSIDE not in (*network.tail, *network.head):
        return None
    origins, destinations = np.flatnonzero(needs < 0).tolist(), np.flatnonzero(needs > 0).tolist()
    if min(len(origins), len(destinations)) > 1:
        return None
    return tuple(
        Demand(origin, end, float(needs[end] if len(origins) == 1 else -needs[origin]))
        for origin in origins
        for end in destinations
    )


def _balances(network: Network) -> Floats | None:
    """A closed network's balances add up to zero. If their limits on one side do, all are tight."""
    if (network.least == network.most).all():
        return network.least
    if OUTSIDE in (*network.tail, *network.head) or (network.least > network.most).any():
        return None
    finite = (ends for ends in (network.least, network.most) if np.isfinite(ends).all())
    return next((ends for ends in finite if abs(ends.sum()) <= ROUNDING * abs(ends).sum()), None)


def _is_tame(roads: Roads, worth: Floats, leader: Leader, ranges: Ranges) -> bool:
    """Whether the costs and tolls keep the promises of `Roads`, with no nominal number."""
    tolls = roads.toll[roads.toll != FREE]
    lower, upper = np.array(ranges.lower), np.array(ranges.upper)
    upper[upper >= NOMINAL_LIMIT] = np.inf
    if (roads.rate < 0).any() or (lower[tolls] <= -NOMINAL_LIMIT).any():
        return False
    if not all(map(leader.lets_fall, tolls[np.isinf(upper[tolls])].tolist())):
        return False
    least = roads.cost + roads.prices(lower)
    if not ((least > 0) | ((least == 0) & (roads.cost >= 0) & (worth >= 0))).all():
        return False
    graph, dearest = Graph(roads), roads.cost + roads.prices(upper)
    return all(graph.shortest(demand, dearest)[0] < math.inf for demand in roads.demands)
