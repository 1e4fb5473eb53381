"""The followers as trips from an origin to a destination, in units that suit an LP."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace

import numpy as np

from ....numerics.arrays import Floats, Indices, max_by
from ....numerics.tolerances import LP_TOLERANCE, ROUNDING
from ....problem import Problem
from ....problem.roads import FREE, Demand, Roads
from ....runtime.meter import Meter

#: A path is its arcs, in order.
Path = tuple[int, ...]


class Graph:
    def __init__(self, roads: Roads) -> None:
        self.tail: list[int] = roads.tail.tolist()
        self.head: list[int] = roads.head.tolist()
        self.nodes = 1 + max(*self.tail, *self.head)
        self.leaving: list[list[int]] = [[] for _ in range(self.nodes)]
        self._entering: list[list[int]] = [[] for _ in range(self.nodes)]
        for arc, (tail, head) in enumerate(zip(self.tail, self.head, strict=True)):
            self.leaving[tail].append(arc)
            self._entering[head].append(arc)

    def towards(self, destination: int, costs: Floats) -> tuple[list[float], list[int]]:
        """From each node: the distance, and the first arc of a shortest path (Dijkstra)."""
        distance, first = [math.inf] * self.nodes, [-1] * self.nodes
        distance[destination] = 0.0
        queue, lengths, tails = [(0.0, destination)], costs.tolist(), self.tail
        while queue:
            reached, node = heapq.heappop(queue)
            for arc in self._entering[node] if reached == distance[node] else ():
                if (further := reached + lengths[arc]) < distance[tail := tails[arc]]:
                    distance[tail], first[tail] = further, arc
                    heapq.heappush(queue, (further, tail))
        return distance, first

    def shortest(self, demand: Demand, costs: Floats) -> tuple[float, Path]:
        distance, first = self.towards(demand.destination, costs)
        path, node = [], demand.origin
        while first[node] >= 0:
            path.append(first[node])
            node = self.head[first[node]]
        return distance[demand.origin], tuple(path)


@dataclass(frozen=True)
class Trip:
    """An arc costs `base + slope * u[toll]`, where `u` is measured from the lowest tolls. The unit
    is the most that the trip can be made to pay, so no path that it takes costs more than 1."""

    roads: Roads
    graph: Graph
    demand: Demand
    base: Floats
    toll: Indices
    slope: Floats
    #: The most that each arc's toll can add.
    rise: Floats
    #: A path costs the leader the `burden` of its arcs, less `weight` times what the trip pays.
    burden: Floats
    weight: float

    def shortest(self, u: Floats, meter: Meter) -> tuple[float, Path]:
        meter.spend(len(self.base))
        return self.graph.shortest(self.demand, self.base + self.slope * u[self.toll].clip(0.0))


class Pricing:
    """The leader's own program, over columns `u`, and the trips that answer it."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self._problem = problem
        every = [follower.roads for follower in problem.followers if follower.roads]
        own, is_toll = np.ones(problem.width, bool), np.zeros(problem.width, bool)
        own[np.concatenate([follower.columns for follower in problem.followers])] = False
        is_slack = ~own
        for roads in every:
            is_slack[roads.columns] = own[roads.revenue] = False
            is_toll[roads.toll[roads.toll != FREE]] = True
        self._own, self._position = own, np.cumsum(own) - 1
        self._origin = np.where(is_toll, problem.lower, 0.0)[own]
        self.is_toll, self.integer = is_toll[own], problem.integer[own]
        trips = [trip for roads in every for trip in self._trips(roads, meter)]
        steepest = np.zeros(len(self._origin))
        for trip in trips:
            steepest = np.maximum(steepest, max_by(trip.toll, trip.slope, len(steepest)))
        self._unit = np.where(self.integer | (steepest == 0), 1.0, 1 / steepest.clip(ROUNDING))
        cost = problem.cost[own] * self._unit
        #: The problem's objective is `offset` plus `size` times this one.
        self.offset = problem.offset + float(problem.cost[own] @ self._origin)
        self.size = max(trip.weight for trip in trips) or 1.0
        self.cost = cost / self.size
        self.trips = [self._in_units(trip) for trip in trips]
        self.lower = (problem.lower[own] - self._origin) / self._unit
        self.upper = (problem.upper[own] - self._origin) / self._unit
        theirs = np.any([follower.rows for follower in problem.followers], axis=0)
        self._slacks = problem.rows.only_entries(is_slack[problem.rows.column])
        rows = problem.rows.select(~theirs).within(own)
        shift = rows.activity(self._origin)
        rows = replace(rows, lower=rows.lower - shift, upper=rows.upper - shift)
        largest = max_by(rows.row, np.abs(rows.value) * self._unit[rows.column], len(rows))
        self.rows = rows.scaled(1 / np.where(largest > 0, largest, 1.0), self._unit)

    def _trips(self, roads: Roads, meter: Meter) -> list[Trip]:
        problem, graph, trips = self._problem, Graph(roads), []
        lowest = roads.prices(problem.lower)
        base, rise = (roads.cost + lowest).clip(0.0), roads.prices(problem.upper) - lowest
        toll = np.where(roads.toll == FREE, 0, self._position[roads.toll])
        earning = -problem.cost[roads.revenue]
        burden = problem.cost[roads.columns] * roads.step + earning * (base - lowest)
        for demand in roads.demands:
            meter.spend(2 * len(base))
            most = graph.shortest(demand, base + rise)[0] or 1.0
            costs = base / most, toll, roads.rate / most, rise / most
            worth = demand.amount * burden, demand.amount * earning * most
            trips.append(Trip(roads, graph, demand, *costs, *worth))
        return trips

    def _in_units(self, trip: Trip) -> Trip:
        return replace(
            trip,
            slope=trip.slope * self._unit[trip.toll],
            burden=trip.burden / self.size,
            weight=trip.weight / self.size,
        )

    def may_be_lowered(self) -> Indices:
        """The tolls of which nothing but revenue asks more."""
        rows, free = self.rows, self.is_toll & (self.cost >= 0)
        harmed = np.isfinite(np.where(rows.value > 0, rows.lower[rows.row], rows.upper[rows.row]))
        free[rows.column[harmed]] = False
        return np.flatnonzero(free)

    def point(self, u: Floats, paths: list[Path]) -> Floats:
        """The problem's point at which each trip takes its path."""
        x = np.zeros(self._problem.width)
        x[self._own] = self._origin + self._unit * np.where(self.integer, np.rint(u), u)
        for trip, path in zip(self.trips, paths, strict=True):
            roads, arcs = trip.roads, list(path)
            x[roads.columns[arcs]] += trip.demand.amount * roads.step[arcs]
            x[roads.revenue] += trip.demand.amount * (roads.rate[arcs] @ x[roads.toll[arcs]])
        rows, slacks = self._problem.rows, self._slacks
        x[slacks.column] = (rows.lower - rows.activity(x))[slacks.row] / slacks.value
        return x


def is_content(roads: Roads, point: Floats) -> bool:
    """Whether the flows of a point that meets the rows are shortest, and its revenue is theirs."""
    graph, flows, prices = Graph(roads), point[roads.columns] / roads.step, roads.prices(point)
    costs = (roads.cost + prices).clip(0.0)
    least = sum(demand.amount * graph.shortest(demand, costs)[0] for demand in roads.demands)
    excess = max(flows @ costs - least, abs(flows @ prices - point[roads.revenue]))
    noise = ROUNDING * flows.sum() * costs.max()  # a free trip has no size of its own
    return bool(excess <= 10 * LP_TOLERANCE * (least + np.abs(prices) @ flows) + noise)
