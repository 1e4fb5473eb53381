"""Seeded toll networks in several styles, and their optimum by a MILP over every simple path."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from random_problems import dot
from scipy.optimize import Bounds, LinearConstraint, milp
from styles import new_model, pick

from pyomo_revcvx import SubModel

#: No path that has no toll costs this much, so no higher toll is ever paid.
PROHIBITIVE = 200
STYLES = ["vehicles", "shares", "origins", "at least", "both ways", "binaries"]


@dataclass
class Tolls:
    """A trip is its origin, its destination, its amount, and how many times it pays each toll.

    The leader gains the tolls, less `wear` for each unit on an arc, and less `upkeep @ tolls`.
    """

    arcs: list
    cost: np.ndarray
    #: For each arc, what a unit of each toll adds to its cost.
    rates: np.ndarray
    trips: list
    low: np.ndarray
    top: np.ndarray
    whole: np.ndarray
    wear: np.ndarray
    upkeep: np.ndarray
    #: The leader's rows are `limits @ tolls <= room`.
    limits: np.ndarray
    room: np.ndarray

    def paths(self, node, destination, seen=()):
        if node == destination:
            yield np.zeros(len(self.arcs))
            return
        for arc, (tail, head) in enumerate(self.arcs):
            if tail == node and head not in seen:
                for rest in self.paths(head, destination, (*seen, node)):
                    rest[arc] = 1
                    yield rest


def random_tolls(random, nodes=6, trips=3, tolls=5):
    """A dear ring is free of tolls. Whole costs make many ties, and a spur is a node's only arc."""
    ring = [(i, (i + 1) % nodes) for i in range(nodes)]
    chords = [tuple(random.choice(nodes, 2, False).tolist()) for _ in range(tolls + 3)]
    arcs = [*chords, *ring, (nodes, 0), (nodes - 1, nodes + 1)]
    cost = np.append(random.integers(0, 5, len(chords)), random.integers(3, 12, nodes + 2)) * 1.0
    cost += pick(random, 0, 0, 1) * random.random(len(arcs)).round(3)
    rates = np.eye(len(arcs), tolls) * pick(random, 1, 1, random.integers(1, 4, (len(arcs), 1)))
    rates[tolls, 0] = pick(random, 0, 1)  # one toll on two arcs
    origins, ends = [*range(nodes), nodes], [*range(nodes), nodes + 1]
    starts = [pick(random, *origins)] * trips if random.random() < 0.3 else origins
    journeys = [
        (origin, pick(random, *(end for end in ends if end != origin)))
        for origin in random.permutation(starts)[:trips].tolist()
    ]
    lorries = pick(random, 1, 1, 2)
    top = pick(random, np.full(tolls, np.inf), random.integers(2, 25, tolls) * 1.0)
    low = pick(random, 0, 0, 1) * random.integers(0, 3, tolls) * 1.0
    low[1] = pick(random, low[1], low[1], -0.5 * (cost[1] > 1.5))  # a subsidy
    limits, room = np.zeros((0, tolls)), np.zeros(0)
    if random.random() < 0.3:
        limits, room = random.integers(0, 3, (1, tolls)), random.integers(20, 40, 1)
    elif np.isfinite(top).all() and random.random() < 0.5:
        limits, room = np.eye(2, tolls) - np.eye(2, tolls, 1), random.integers(2, 4, 2)
    whole = pick(random, 0, 0, 0, 0.6) > random.random(tolls)
    if random.random() < 0.2:  # the last toll is a fixed fee, without which the third is low
        whole[-1], low[-1], top[-1] = True, 0, 1
        limits, room = np.eye(1, tolls, 2) - 500 * np.eye(1, tolls, tolls - 1), np.array([2])
    return Tolls(
        arcs,
        cost,
        rates,
        [(*ends, int(random.integers(1, 40)), pick(random, 1, lorries)) for ends in journeys],
        low,
        top,
        whole,
        wear=pick(random, 0, 0, 1) * random.integers(-1, 4, len(arcs)) * (cost > 0),
        upkeep=pick(random, 0, 0, 1) * random.integers(0, 9, tolls),
        limits=limits,
        room=room,
    )


def best_gain(it):
    """The columns are the tolls, what each trip pays, and a binary for each path."""
    menus = [np.array(list(it.paths(origin, end))) for origin, end, *_ in it.trips]
    paths, trip = np.vstack(menus), np.repeat(np.arange(len(menus)), list(map(len, menus)))
    amount, times = np.array([each[2:] for each in it.trips]).T
    top, owner = np.minimum(it.top, PROHIBITIVE), np.eye(len(menus))[trip]
    slopes, lengths = paths @ it.rates * times[trip, None], paths @ it.cost
    dearest = lengths + slopes @ top + 1
    slack = np.hstack([slopes, -owner, np.zeros((len(paths), len(paths)))])
    lead = len(top) + len(menus)
    rows = [
        LinearConstraint(slack, lb=-lengths),
        LinearConstraint(
            slack + np.pad(np.diag(dearest), ((0, 0), (lead, 0))), ub=dearest - lengths
        ),
        LinearConstraint(np.pad(owner.T, ((0, 0), (lead, 0))), 1, 1),
        LinearConstraint(np.pad(it.limits, ((0, 0), (0, len(menus) + len(paths)))), ub=it.room),
    ]
    cost = np.concatenate([it.upkeep, -amount, amount[trip] * (lengths + paths @ it.wear)])
    lower = np.append(np.where(it.whole, np.ceil(it.low), it.low), np.zeros(len(cost) - len(top)))
    upper = np.concatenate([top, np.full(len(menus), np.inf), np.ones(len(paths))])
    whole = np.concatenate([it.whole, np.zeros(len(menus)), np.ones(len(paths))]) > 0
    exact = {"integrality": whole, "options": {"mip_rel_gap": 0}}
    x = milp(cost, constraints=rows, bounds=Bounds(lower, upper), **exact).x.round()
    fixed = Bounds(np.where(whole, x, lower), np.where(whole, x, upper))
    return -milp(cost, constraints=rows, bounds=fixed).fun


def to_model(it, random, money=1.0, styles=STYLES):
    """A flow counts vehicles, or is a trip's share. Trips from one origin may be one commodity."""
    model, nodes = new_model(), sorted({node for arc in it.arcs for node in arc})
    unit = [1.0 if whole else money for whole in it.whole]
    model.toll = pyo.Var(
        range(len(it.top)),
        domain=lambda _, i: pyo.Integers if it.whole[i] else pyo.Reals,
        bounds=lambda _, i: (float(it.low[i] * unit[i]), float(it.top[i] * unit[i])),
    )
    tolls = [toll * (1 / size) for toll, size in zip(model.toll.values(), unit, strict=True)]
    prices = [money * dot(rates, tolls) for rates in it.rates]
    for row, room in zip(it.limits, it.room.tolist(), strict=True):
        if row.any():
            model.rows.add(dot(row, tolls) <= room)
    style, commodities = pick(random, *styles), {}
    for index, (origin, end, amount, times) in enumerate(it.trips):
        needs = commodities.setdefault((origin if style == "origins" else index, times), {})
        needs[origin], needs[end] = needs.get(origin, 0) - amount, needs.get(end, 0) + amount
    apart, gain = random.random() < 0.3, -money * dot(it.upkeep, tolls)
    model.follower = SubModel(range(len(commodities) if apart else 1), fixed=model.toll)
    model.flow = pyo.Var(range(len(commodities)), range(len(it.arcs)), bounds=(0, None))
    for block in model.follower.values():
        block.rows, block.goal = pyo.ConstraintList(), pyo.Objective(expr=0)
    for index, ((_, times), needs) in enumerate(commodities.items()):
        block, flows = model.follower[index * apart], list(model.flow[index, :])
        weight = max(needs.values()) if style in ("shares", "binaries") else 1
        for flow in flows if style == "binaries" else ():
            flow.domain = pyo.Binary
        # Any one equality follows from the others.
        for node in nodes[pick(random, 0, 0, style != "at least") :]:
            inflow, sign = [(j == node) - (i == node) for i, j in it.arcs], pick(random, 1, -1)
            left = dot(inflow, flows) - needs.get(node, 0) / weight
            sides = {"at least": [left >= 0], "both ways": [left >= 0, left <= 0]}
            is_spur = np.count_nonzero(inflow) == 1
            for row in [sign * left == 0] if is_spur or style not in sides else sides[style]:
                block.rows.add(row)
        paid = times * sum(price * flow for price, flow in zip(prices, flows, strict=True))
        block.goal.expr += pick(random, 1, weight) * (money * dot(it.cost, flows) + paid)
        gain += weight * (paid - money * dot(it.wear, flows))
    model.goal = pyo.Objective(expr=gain, sense=pyo.maximize)
    return model


def toll_network(random):
    """Binary flows are refused once a respelling has hidden their network, as the manual says."""
    it = random_tolls(random)
    return to_model(it, random, styles=STYLES[:-1]), best_gain(it)
