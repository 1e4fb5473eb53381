"""What a follower's rows prove: that its vertices are whole, or that its multipliers are small."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....methods.networks.network import OUTSIDE, Network, as_network, common_step
from ....numerics.arrays import Rows, max_by
from ...expressions.algebra import Form, Sum, normalised
from ...expressions.intervals import EVERYTHING, Interval, scale
from .programs import Side


class Flows(NamedTuple):
    """A follower whose rows, each divided by a number, hold only 1 and -1 and form a network."""

    variables: list[int]
    #: Without the leader's variables. None if no row has two variables.
    network: Network | None
    ranges: list[Interval]
    #: Every side and coefficient of the leader in those units.
    data: list[float]

    def step(self) -> float | None:
        """At a vertex, and at whole values of the leader, each flow is a multiple of this."""
        return common_step(np.array(self.data)) if any(self.data) else 1.0

    def largest_at_a_vertex(self) -> float:
        """There an arc carries the net demand of some nodes, and other arcs' flows at bounds."""
        ends = np.array([self.network.least, self.network.most] if self.network else [[0.0]])
        ends[np.isinf(ends)] = 0.0
        demand = max(ends.max(axis=0).clip(0.0).sum(), (-ends.min(axis=0)).clip(0.0).sum())
        bounds = np.abs(self.ranges)
        return float(demand + np.where(np.isinf(bounds), 0.0, bounds).max(axis=1).sum())

    def greatest_gain(self, costs: dict[int, Interval]) -> float:
        """Of a unit around any simple cycle, which enters and leaves each node at most once."""
        ends, nodes = np.full((2, len(self.variables)), OUTSIDE), 1
        if self.network:
            ends[:, self.network.columns] = self.network.tail, self.network.head
            nodes += self.network.nodes
        least, most = np.array([costs[variable] for variable in self.variables]).T
        gains = np.append(-least, most).clip(0.0)  # along each arc, and against it
        ways = ends.ravel(), ends[::-1].ravel()
        return min(float(max_by(way - OUTSIDE, gains, nodes).sum()) for way in ways)


def as_flows(variables: list[int], sides: list[Side]) -> Flows | None:
    position = {variable: index for index, variable in enumerate(variables)}
    ranges: dict[Form, Interval] = {}
    data: list[float] = []
    for side in (side for side in sides if side.coefficients):
        if any(each.linear for each in side.coefficients.values()):
            return None
        form, factor = normalised({position[v]: c.constant for v, c in side.coefficients.items()})
        if any(abs(coefficient) != 1 for _, coefficient in form):
            return None
        data += [value / factor for value in (side.rest.constant, *side.rest.linear.values())]
        level = -side.rest.constant
        low, high = scale((level, level if side.is_equality else math.inf), 1 / factor)
        least, most = ranges.get(form, EVERYTHING)
        ranges[form] = max(low, least), min(high, most)
    nodes = {form: ends for form, ends in ranges.items() if len(form) > 1}
    network = None
    if nodes:
        rows = Rows.from_dicts([dict(form) for form in nodes], *zip(*nodes.values(), strict=True))
        if (network := as_network(rows, len(variables))) is None:
            return None
    own = [ranges.get(((index, 1.0),), EVERYTHING) for index in range(len(variables))]
    return Flows(variables, network, own, data)


def multiplier_caps(
    variables: list[int], sides: list[Side], costs: dict[int, Interval]
) -> dict[int, float] | None:
    """For each linked side by its position, a limit that some optimal multipliers all keep.

    That is a penalty at which breaking the side never pays. A variable that can always be lowered
    gains only its own cost by passing a cap. In a network, the excess goes around cycles.
    """
    linked = {index: side for index, side in enumerate(sides) if side.is_linked}
    if any(c.linear for side in linked.values() for c in side.coefficients.values()):
        return None
    gains = dict.fromkeys(linked, math.inf)
    if flows := as_flows(variables, sides) if linked else None:
        gains = dict.fromkeys(linked, flows.greatest_gain(costs))
    held_up = {v for side in sides for v, c in side.coefficients.items() if _holds_up(side, c)}
    capped = {index: next(iter(side.coefficients)) for index, side in linked.items()}
    if held_up.isdisjoint(capped.values()) and all(map(_is_cap, linked.values())):
        gains = {index: max(0.0, -costs[variable][0]) for index, variable in capped.items()}
    if not all(map(math.isfinite, gains.values())):
        return None
    return {i: gains[i] / abs(sides[i].coefficients[capped[i]].constant) for i in linked}


def _is_cap(side: Side) -> bool:
    (first, *others) = side.coefficients.values()
    return not (others or side.is_equality) and first.constant < 0


def _holds_up(side: Side, coefficient: Sum) -> bool:
    """A plain lower bound does not: no feasible cap is below it."""
    return len(side.coefficients) > 1 and (side.is_equality or coefficient.constant > 0)
