"""A price maker at bus 0 of a power market, as a `SubModel` or with its conditions by hand.

The optimum comes from each hour's price as a step function of what the price maker injects. That
is traced by LPs, and a small MILP then picks a step for each hour.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from styles import new_model, pick

from pyomo_revcvx import SubModel, dual_of

#: A store trades what it likes. A generator offers quantities at its cost, or all at a price.
ROLES = ["store", "offers", "bids"]
BY_HAND = ["pairs", "reduced", "mixed", "products", "one product row", "nonlinear", "sos"]
LOST_LOAD, OWN_COST = 300, 5


class Market(NamedTuple):
    role: str
    #: (bus, cost, size), and (from, to, susceptance, limit).
    units: list
    lines: list
    #: By hour and bus.
    load: np.ndarray
    power: float
    #: The store's room, or all that the generator may sell.
    energy: float
    #: Multiplies every price.
    currency: float = 1.0


def random_market(random, hours=3, buses=1, units=4, role=None):
    scale = pick(random, 1, 1, 0.1, 100)
    costs, sizes = np.sort(random.integers(8, 120, units)), random.integers(10, 30, units)
    rivals = [
        (int(random.integers(buses)), int(cost), int(size) * scale)
        for cost, size in zip(costs, sizes, strict=True)
    ]
    links = [(bus, int(random.integers(bus))) for bus in range(1, buses)]
    links += [tuple(random.choice(buses, 2, False).tolist()) for _ in range((buses - 1) // 2)]
    lines = [
        (*link, int(random.integers(1, 6)), int(random.integers(8, 40)) * scale) for link in links
    ]
    load = np.ceil(random.uniform(0.2, 1, (hours, 1)) * sizes.sum() * random.dirichlet([3] * buses))
    role, power = role or pick(random, *ROLES), int(random.integers(8, 25))
    energy = power * (2 if role == "store" else int(random.integers(1, hours + 1)))
    currency = pick(random, 1, 1, 0.01, 37)
    return Market(role, rivals, lines, load * scale, power * scale, energy * scale, currency)


def _hour(market, hour):
    """Without the price maker: each column's cost and bounds, and the equalities, buses first."""
    load, buses = market.load[hour].tolist(), market.load.shape[1]
    units = market.units + [(bus, LOST_LOAD, 2 * size) for bus, size in enumerate(load)]
    columns = [(cost * market.currency, 0, size) for _, cost, size in units]
    rows = [({j: 1 for j, unit in enumerate(units) if unit[0] == b}, load[b]) for b in range(buses)]
    angles = len(columns) - 1
    columns += [(0, None, None)] * (buses - 1)
    for start, end, susceptance, limit in market.lines:
        flow = len(columns)
        columns.append((0, -limit, limit))
        rows[start][0][flow], rows[end][0][flow] = -1, 1
        ends = (start, -susceptance), (end, susceptance)
        rows.append(({flow: 1} | {angles + bus: c for bus, c in ends if bus}, 0))
    return columns, rows


def price_steps(market, hour):
    """(least, most, price) for each range of injections."""
    columns, rows = _hour(market, hour)
    matrix = np.array([[row.get(j, 0) for j in range(len(columns))] for row, _ in rows])
    matrix, sides = np.column_stack([matrix, np.arange(len(rows)) == 0]), [s for _, s in rows]
    costs, bounds = np.array([each[0] for each in columns]), [each[1:] for each in columns]

    def cleared(costs, price):
        reach = (-market.power if market.role == "store" else 0, market.power)
        x = linprog([*costs, price], A_eq=matrix, b_eq=sides, bounds=[*bounds, reach]).x
        return x[-1], x[:-1]

    def at(injection):
        fixed = [*bounds, (injection, injection)]
        return injection, linprog([*costs, 0], A_eq=matrix, b_eq=sides, bounds=fixed).fun

    def between(left, right):
        price = (left[1] - right[1]) / (right[0] - left[0])
        injection, x = cleared(costs, price)
        gain = left[1] + price * left[0] - (costs @ x + price * injection)
        if gain < 1e-9 * (abs(left[1]) + abs(right[1])):
            return [(left[0], right[0], price)]
        return between(left, at(injection)) + between(at(injection), right)

    return between(*(at(cleared(0 * costs, way)[0]) for way in (1, -1)))


def best_profit(market):
    hours = len(market.load)
    steps = [(t, *step) for t in range(hours) for step in price_steps(market, t)]
    hour, least, most, price = np.array(steps).T
    in_hour, each = 1.0 * (hour == np.arange(hours)[:, None]), np.eye(len(steps))
    nothing = np.zeros(in_hour.shape)
    rows = [
        LinearConstraint(np.hstack([each, -each * least]), 0),
        LinearConstraint(np.hstack([each, -each * most]), ub=0),
        LinearConstraint(np.hstack([nothing, in_hour]), 1, 1),
    ]
    sold_so_far = np.hstack([in_hour.cumsum(axis=0), nothing])
    if market.role == "store":
        rows.append(LinearConstraint(sold_so_far, -market.energy, 0))
    else:
        rows.append(LinearConstraint(sold_so_far, ub=market.energy))
        price = price - OWN_COST * market.currency
    whole = np.repeat([0, 1], len(steps))
    box = Bounds(np.where(whole, 0, -np.inf), np.where(whole, 1, np.inf))
    exact = {"integrality": whole, "bounds": box, "options": {"mip_rel_gap": 0}}
    return -milp(np.append(-price, 0 * price), constraints=rows, **exact).fun


def _leader(market):
    model, hours = new_model(), range(len(market.load))
    reach = {"store": (-market.power, market.power), "offers": (0, market.power)}
    top = LOST_LOAD * market.currency * 100
    model.choice = pyo.Var(hours, bounds=reach.get(market.role, (0, top)))
    return model


def _programs(market, model, variables):
    """For each hour: (variable, cost, lower, upper) for its columns, its equalities as (entries,
    side), and what the price maker sells. Costs and sides may hold the leader's choice."""
    for hour, choice in model.choice.items():
        columns, rows = _hour(market, hour)
        if market.role == "store":
            rows[0] = rows[0][0], rows[0][1] - choice
        else:
            rows[0][0][len(columns)] = 1
            offered = OWN_COST * market.currency, 0, choice
            columns.append(offered if market.role == "offers" else (choice, 0, market.power))
        columns = [(variables.add(), *column) for column in columns]
        yield columns, rows, choice if market.role == "store" else columns[-1][0]


def _earn(market, model, prices, sales, random):
    cost = 0 if market.role == "store" else OWN_COST * market.currency
    if market.role == "store":
        model.level = pyo.Var(range(len(sales)), bounds=(0, market.energy))
        for t, sold in enumerate(sales):
            model.rows.add(model.level[t] == (model.level[t - 1] if t else 0) - sold)
    else:
        model.rows.add(sum(sales) <= market.energy)
    profits = [
        pick(random, (price - cost) * sold, sold * price - cost * sold)
        for price, sold in zip(prices, sales, strict=True)
    ]
    if random.random() < 0.25:
        model.profit = pyo.Var(range(len(profits)))
        for t, profit in enumerate(profits):
            model.rows.add(model.profit[t] == profit)
        profits = model.profit.values()
    model.goal = pyo.Objective(expr=sum(profits), sense=pyo.maximize)
    return model


def _is_number(end):
    return end is None or isinstance(end, int | float)


def as_submodel(market, random):
    model = _leader(market)
    follower = model.follower = SubModel(fixed=model.choice)
    follower.x, follower.rows = pyo.VarList(), pyo.ConstraintList()
    sense, limits = pick(random, 1, -1), pick(random, "bounds", "ranged", "rows")
    factor, halves = pick(random, 1, 1, -1, 0.25), random.random() < 0.15
    total, prices, sales = 0, [], []
    for columns, rows, sold in _programs(market, model, follower.x):
        for x, cost, lower, upper in columns:
            total += cost * x
            if lower is None or (limits == "bounds" and _is_number(upper)):
                x.bounds = lower, upper
            elif limits == "ranged" and _is_number(upper):
                follower.rows.add((lower, x, upper))
            else:
                follower.rows.add(x >= lower)
                follower.rows.add(2 * x <= 2 * upper)
        written = []
        for entries, side in rows:
            body = factor * (sum(c * columns[j][0] for j, c in entries.items()) - side)
            ends = [(0, body, None), (None, body, 0)] if halves else [(0, body, 0)]
            written.append([follower.rows.add(each) for each in ends])
        prices.append(sense * factor * sum(map(dual_of, written[0])))
        sales.append(sold)
    follower.goal = pyo.Objective(expr=sense * total, sense=sense)
    return _earn(market, model, prices, sales, random)


def by_hand(market, random, style=None):
    style, model = style or pick(random, *BY_HAND), _leader(market)
    model.x, model.prices = pyo.VarList(), pyo.VarList()
    model.rents = pyo.VarList(domain=pyo.NonNegativeReals)
    pairs, prices, sales = [], [], []
    for columns, rows, sold in _programs(market, model, model.x):
        duals = [model.prices.add() for _ in rows]
        for entries, side in rows:
            model.rows.add(sum(c * columns[j][0] for j, c in entries.items()) == side)
        for j, (x, cost, lower, upper) in enumerate(columns):
            margin = cost - sum(e[j] * y for (e, _), y in zip(rows, duals, strict=True) if j in e)
            if lower is None:
                model.rows.add(margin == 0)
            elif style in ("mixed", "nonlinear") and _is_number(upper):
                pairs.append((pyo.inequality(lower, x, upper), margin))
            elif style in ("reduced", "mixed", "nonlinear"):
                rent = model.rents.add()
                pairs += [(x >= lower, margin + rent >= 0), (upper - x >= 0, rent >= 0)]
            else:
                floor, rent, factor = model.rents.add(), model.rents.add(), pick(random, 1, -3)
                model.rows.add(factor * (margin + rent - floor) == 0)
                pairs += [(x - lower, floor), (upper - x, rent)]
        prices.append(duals[0])
        sales.append(sold)
    _complement(model, pairs, style, random)
    return _earn(market, model, prices, sales, random)


def _complement(model, pairs, style, random):
    if style in ("pairs", "reduced", "mixed", "nonlinear"):
        pairs = [(a >= 0, b >= 0) for a, b in pairs] if style == "pairs" else pairs
        model.pairs = Complementarity(range(len(pairs)), rule=lambda _, i: complements(*pairs[i]))
        if style == "nonlinear":
            pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
            for row in model.component_data_objects(pyo.Constraint):
                if row.lb is None and row.ub is None:  # Pyomo cannot tell such a row's slack
                    row.deactivate()
        return
    for slack, _ in pairs:
        model.rows.add(slack >= 0)
    if style == "one product row":
        model.rows.add(sum(itertools.starmap(lambda a, b: a * b, pairs)) <= 0)
    elif style == "products":
        for a, b in pairs:
            model.rows.add(pick(random, a * b == 0, b * a <= 0, b * (-2 * a) >= 0))
    else:
        model.slacks = pyo.Var(range(len(pairs)), domain=pyo.NonNegativeReals)
        for i, (slack, _) in enumerate(pairs):
            model.rows.add(model.slacks[i] == slack)
        model.sets = pyo.SOSConstraint(
            range(len(pairs)), rule=lambda m, i: [m.slacks[i], pairs[i][1]], sos=1
        )


def _small(random):
    buses = pick(random, 1, 1, 2, 3)
    return random_market(random, hours=2 if buses > 1 else 3, buses=buses, units=3)


def market_with_duals(random):
    market = _small(random)
    return as_submodel(market, random), best_profit(market)


def market_by_hand(random):
    market = _small(random)
    return by_hand(market, random), best_profit(market)
