"""Seeded families for the harness of respellings. To join it, a family needs a line in `FAMILIES`.

Each takes a random generator. It returns a model with an objective `goal`, and its optimum by a
method that shares nothing with the solver. That is infinite if there is none.
"""

import itertools

import bilevel_models
import cells
import chains
import choice_styles
import freight
import games
import markets
import numpy as np
import pyomo.environ as pyo
import random_problems
import sizing
import styles
import toll_networks
from networks import COSTS, lot_sizing
from oracles import bilevel_optimum, vertices
from random_problems import dot
from relu_networks import relu_network
from scipy.optimize import Bounds, LinearConstraint, milp
from styles import new_model, numbers, pick

_NUMPY_COSTS = [np.sqrt, lambda x: x**0.7, np.log1p, lambda x: x - x**2 / 200]


def _seed(random):
    return int(random.integers(10**9))


def reverse_convex(random):
    """One function in a row or the cost. Rows that only just hold are left to `test_random`."""
    while True:
        problem = random_problems.random_problem(_seed(random))
        eased, strict = problem.optimum(1e-6)[0], problem.optimum(-1e-6)[0]
        if strict - eased < 1e-4:
            return random_problems.to_model(problem), problem.optimum()[0]


def dense_quadratic(random):
    size = int(random.integers(3, 6))
    forms, matrix = (
        random.normal(size=(size, size)).round(2),
        random.normal(size=(3, size)).round(2),
    )
    sides, cost = matrix.sum(axis=1) + random.uniform(0.3, 2, 3), random.normal(size=size) * 3
    model = new_model()
    model.x = pyo.Var(range(size), bounds=(0, 3))
    x = list(model.x.values())
    for row, side in zip(matrix, sides.tolist(), strict=True):
        model.rows.add(dot(row, x) <= side)
    model.goal = pyo.Objective(expr=dot(cost, x) - sum((dot(row, x) - 1) ** 2 for row in forms))
    box = np.vstack([np.eye(size), -np.eye(size)]), np.repeat([3, 0], size)
    corners = vertices(np.vstack([matrix, box[0]]), np.append(sides, box[1]))
    return model, (corners @ cost - ((corners @ forms.T - 1) ** 2).sum(axis=1)).min()


def indefinite_quadratic(random, size=6):
    """On a box. The optimum is the best stationary point of any face."""
    matrix = random.normal(size=(size, size)) * (1 - 0.7 * np.eye(size))
    matrix, low = matrix + matrix.T, random.uniform(-2, 1, size)
    box = np.array([low, low + random.uniform(0.5, 3, size)])
    slopes = random.normal(size=size) - matrix @ box.mean(axis=0)
    points = []
    for face in map(np.array, itertools.product((0, 1, 2), repeat=size)):
        x, free = box[face % 2, np.arange(size)] * (face < 2), face == 2
        x[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(slopes + matrix @ x)[free])
        points.append(x.clip(*box))
    best = min(points, key=lambda x: x @ matrix @ x / 2 + slopes @ x)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(size), bounds=lambda _, i: tuple(box[:, i].tolist()), initialize=dict(enumerate(best))
    )
    x = list(model.x.values())
    model.goal = pyo.Objective(
        expr=sum(x[i] * dot(matrix[i] / 2, x) for i in range(size)) + dot(slopes, x)
    )
    return model, best @ matrix @ best / 2 + slopes @ best


def fleet(random):
    """Whole vehicles times their payloads, on two lanes that share the drivers."""
    most, drivers = int(pick(random, 6, 10, 90)), int(random.integers(5, 12))
    tonnes, hire, wear = (
        numbers(random, 10, 40, 2),
        numbers(random, 1, 8, 2),
        numbers(random, 1, 3, 2),
    )
    model = new_model()
    model.count = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, most))
    model.payload = pyo.Var([0, 1], bounds=(1, 20))
    model.rows.add(49 * (model.count[0] + model.count[1]) <= 49 * drivers)
    for lane in (0, 1):
        model.rows.add(model.count[lane] * model.payload[lane] >= tonnes[lane])
    model.goal = pyo.Objective(
        expr=dot(hire, model.count.values()) + dot(wear, model.payload.values())
    )
    plans = np.array(list(itertools.product(range(1, most + 1), repeat=2)))
    loads = np.maximum(tonnes / plans, 1.0)
    allowed = (plans.sum(axis=1) <= drivers) & (loads <= 20).all(axis=1)
    return model, (plans @ hire + loads @ wear)[allowed].min()


def lots(random):
    """One product or two, which then share nothing. Stock may be let at a growing rent."""
    model = new_model()
    model.product = pyo.Block(range(pick(random, 1, 1, 2)))
    plans = [
        lot_sizing(each, int(random.integers(3, 9)), _seed(random))
        for each in model.product.values()
    ]
    cost, best = map(sum, zip(*plans, strict=True))
    if random.random() < 0.3:
        model.let, model.spare = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        model.rows.add(model.let - model.spare <= 4)
        model.rows.add(2 * model.spare - model.let <= 4)
        model.rows.add(model.product[0].stock[0] <= 9000 + model.let)
        cost, best = cost + 50 * model.let - 5 * model.let**2, best + 50 * 12 - 5 * 12**2
    model.goal = pyo.Objective(expr=cost)
    return model, best


def whole_flows(random, nodes=5):
    """With a binary for each amount on each arc, the network is a MILP."""
    ring = {(i, (i + 1) % nodes) for i in range(nodes)}
    links = sorted(ring | {tuple(random.choice(nodes, 2, False).tolist()) for _ in range(7)})
    demand, step = (
        random.integers(0, 3, nodes) + (np.arange(nodes) > 2),
        pick(random, 1, 1, 0.1, 25),
    )
    demand[0] = -demand[1:].sum()
    room = [int(-demand[0] if a in ring else random.integers(1, 5)) for a in links]
    incidence = np.array([[(j == v) - (i == v) for i, j in links] for v in range(nodes)])
    shape, charged = int(random.integers(len(COSTS))), random.random() < 0.3
    weights, slopes = numbers(random, 1, 6, len(links)), numbers(random, -0.4, 0.6, len(links))
    charges = [charged * each for each in numbers(random, 0, 5, len(links))]
    model = new_model()
    model.flow = pyo.Var(range(len(links)), bounds=lambda _, a: (0, room[a] * step))
    flows = list(model.flow.values())
    for row, need in zip(incidence, demand.tolist(), strict=True):
        model.rows.add(dot(row, flows) == need * step)
    cost = dot(slopes, flows) / step + dot(weights, [COSTS[shape](x / step) for x in flows])
    if charged:
        model.open = pyo.Var(range(len(links)), domain=pyo.Binary)
        cost += dot(charges, model.open.values())
        for a, x in enumerate(flows):
            model.rows.add(x <= room[a] * step * model.open[a])
    model.goal = pyo.Objective(expr=cost)
    arc, amount = np.array([(a, k) for a, most in enumerate(room) for k in range(1, most + 1)]).T
    costs = np.take(weights, arc) * _NUMPY_COSTS[shape](amount) + np.take(slopes, arc) * amount
    rows = [
        LinearConstraint(incidence[:, arc] * amount, demand, demand),
        LinearConstraint(1.0 * (arc == np.arange(len(links))[:, None]), 0, 1),
    ]
    exact = {"integrality": 1, "bounds": Bounds(0, 1), "options": {"mip_rel_gap": 0}}
    return model, milp(costs + np.take(charges, arc), constraints=rows, **exact).fun


def single_sourcing(random, plants=3, customers=5):
    """A plant's size has a concave cost, and only needs to cover its load."""
    demand, fixed = random.integers(5, 35, customers), random.integers(20, 90, plants)
    freight, price = random.integers(1, 12, (plants, customers)), random.integers(10, 30, plants)
    limit, exact = int(0.6 * demand.sum()), random.random() < 0.5
    plans, costs = np.indices([plants] * customers).reshape(customers, -1).T, 0.0
    model = new_model()
    model.open = pyo.Var(range(plants), domain=pyo.Binary)
    model.serves = pyo.Var(range(plants), range(customers), domain=pyo.Binary)
    model.size = pyo.Var(range(plants), bounds=(0, pick(random, None, limit)))
    goal = 0
    for i in range(plants):
        load = (plans == i) @ demand
        cost = fixed[i] * (load > 0) + price[i] * np.log1p(load) + (plans == i) @ freight[i]
        costs = costs + np.where(load <= limit, cost, np.inf)
        serves, size = list(model.serves[i, :]), model.size[i]
        model.rows.add(dot(demand, serves) <= limit * model.open[i])
        model.rows.add(dot(demand, serves) == size if exact else dot(demand, serves) <= size)
        goal += int(fixed[i]) * model.open[i] + int(price[i]) * pyo.log(1 + size)
        goal += dot(freight[i], serves)
    for j in range(customers):
        model.rows.add(sum(model.serves[:, j]) == 1)
    model.goal = pyo.Objective(expr=goal)
    return model, costs.min()


def linear_follower(random):
    data = bilevel_models.random_bilevel(seed := _seed(random))
    return bilevel_models.to_model(*data, seed), bilevel_optimum(*data)


def _played(kind):
    def family(random):
        game = kind(random)
        model, sign = games.to_model(game, random)
        return model, sign * games.ORACLES[kind](game)

    family.__name__ = kind.__name__
    return family


FAMILIES = [
    reverse_convex,
    dense_quadratic,
    indefinite_quadratic,
    fleet,
    lots,
    whole_flows,
    *freight.FAMILIES,
    single_sourcing,
    chains.safety_stock,
    chains.limited_stock,
    chains.ageing_stock,
    chains.crashing,
    relu_network,
    sizing.dispatch,
    sizing.storage,
    linear_follower,
    cells.knockouts,
    toll_networks.toll_network,
    markets.market_with_duals,
    markets.market_by_hand,
    *map(_played, games.ORACLES),
    *styles.FAMILIES,
    *(family for family in choice_styles.FAMILIES if family is not choice_styles.cones),
]
