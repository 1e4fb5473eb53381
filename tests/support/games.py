"""Seeded bilevel models with prices, products, squares and integers, and their enumeration."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from random_problems import dot
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_revcvx import SubModel


@dataclass
class Game:
    """The follower minimises `(cost + prices @ x) @ y + y @ squares @ y / 2` over
    `(matrix + gates @ x) @ y + links @ x <= sides`, whose first rows are equalities. The leader
    minimises `(worth + takings @ x) @ y + spend @ x` over `limits @ (x, y) <= room`."""

    top: np.ndarray
    high: np.ndarray
    matrix: np.ndarray
    sides: np.ndarray
    equalities: int = 0
    whole_x: bool = True

    def __post_init__(self):
        (rows, own), leaders = self.matrix.shape, len(self.top)
        self.whole_y = np.zeros(own, bool)
        self.cost, self.worth, self.spend = np.zeros(own), np.zeros(own), np.zeros(leaders)
        self.prices, self.takings = np.zeros((2, own, leaders))
        self.links, self.gates = np.zeros((rows, leaders)), np.zeros((rows, own, leaders))
        self.squares = np.zeros((0, own))
        self.limits, self.room = np.zeros((0, leaders + own)), np.zeros(0)

    def oppose(self, factor):
        self.worth, self.takings = -factor * self.cost, -factor * self.prices

    def limit(self, row, room):
        self.limits = np.vstack([self.limits, np.pad(row, (0, self.limits.shape[1] - len(row)))])
        self.room = np.append(self.room, room)

    def rows(self, x):
        upper = self.sides - self.links @ x
        lower = np.where(np.arange(len(upper)) < self.equalities, upper, -np.inf)
        return LinearConstraint(self.matrix + self.gates @ x, lower, upper)


def _sparse(random, shape, size=4, density=0.6):
    return random.integers(-size, size + 1, shape) * (random.random(shape) < density) * 1.0


def _general(random, top, whole_x=True):
    matrix = _sparse(random, (3, 3), density=0.8)
    game = Game(top, random.integers(1, 5, 3) * 1.0, matrix, random.integers(0, 9, 3) * 1.0)
    game.cost, game.worth = _sparse(random, (2, 3), 6, 0.9)
    game.spend, game.whole_x = _sparse(random, len(top)), whole_x
    return game


def _network(random, leaders, capped):
    """From node 0 to node 4. With `capped`, a row for each of the first arcs follows."""
    pairs = [pair for pair in itertools.permutations(range(5), 2) if random.random() < 0.35]
    arcs = [*random.permutation(sorted({*pairs, (0, 1), (1, 2), (2, 4), (0, 3), (3, 4)})), (0, 4)]
    matrix = np.array([[(v == j) - 1.0 * (v == i) for i, j in arcs] for v in range(5)])
    sides = np.array([-1, 0, 0, 0, 1.0]) * random.integers(1, 4)
    scale = random.choice([1, -1, 2], 5)
    matrix = np.vstack([matrix * scale[:, None], np.eye(leaders * capped, len(arcs))])
    sides = np.append(sides * scale, random.integers(1, 4, leaders * capped))
    high = np.where(random.random(len(arcs)) < 0.3, 2.0, np.inf)
    game = Game(np.ones(leaders), np.append(high[:-1], np.inf), matrix, sides, equalities=5)
    game.cost = np.append(random.integers(1, 7, len(arcs) - 1), 25.0)
    return game


def integer_follower(random):
    game = _general(random, random.integers(1, 4, 2))
    game.links, game.whole_y = _sparse(random, (3, 2)), random.random(3) < 0.8
    game.prices, game.takings = _sparse(random, (2, 3, 2), 2, 0.15)
    if random.random() < 0.3:
        game.limit(_sparse(random, 5), 3)
    return game


def binary_products(random):
    game = _general(random, np.ones(3))
    game.gates, game.links = _sparse(random, (3, 3, 3), 3, 0.15), _sparse(random, (3, 3), 3, 0.3)
    game.prices, game.whole_y = _sparse(random, (3, 3), 3, 0.2), random.random(3) < 0.15
    if not game.whole_y.any() and random.random() < 0.4:
        game.high[0], game.cost[0], game.prices[0] = np.inf, 2, 0
    return game


def knapsack_interdiction(random):
    weights, room = random.integers(1, 9, (2, 4)), random.integers(1, 3, 4) * 1.0
    game = Game(np.ones(4), room, np.vstack([weights, np.eye(4)]), np.append([11, 12], room))
    opens = random.random(4) < 0.3  # these binaries allow, where the others forbid
    game.links[2:], game.sides[2:] = np.diag(np.where(opens, -room, room)), room * ~opens
    game.cost, game.whole_y[:] = -random.integers(-1, 9, 4) * 1.0, random.random() < 0.6
    game.oppose(2)
    game.worth += _sparse(random, 4) * (random.random() < 0.3)
    game.limit(np.where(opens, -1, 1), 2 - opens.sum())
    return game


def network_interdiction(random):
    game = _network(random, 4, capped=True)
    game.links[5:] = np.diag(game.sides[5:] - random.integers(0, 2, 4))
    game.cost[:4] -= random.integers(0, 9, 4)
    game.whole_y[:] = random.random() < 0.4
    game.oppose(1)
    game.spend = random.integers(0, 4, 4) * 1.0
    game.worth += _sparse(random, len(game.cost), 1) * (random.random() < 0.2)
    game.limit(np.ones(4), 2)
    return game


def delays(random):
    game = _network(random, 4, capped=False)
    game.prices[:4] = np.diag(random.integers(1, 9, 4))
    game.whole_y[:] = random.random() < 0.3
    game.oppose(1)
    if random.random() < 0.4:
        game.worth = -random.integers(0, 3, len(game.cost)) * 1.0
    game.limit(np.ones(4), 2)
    return game


def tolls(random):
    game = _network(random, 3, capped=False)
    game.high[:], game.top, game.whole_x = np.inf, random.integers(2, 30, 3), False
    game.sides *= random.uniform(0.5, 30)
    game.prices[:3] = np.eye(3)
    game.takings = -game.prices
    if random.random() < 0.3:
        game.limit(np.append(np.zeros(3), game.cost), 1e6)  # idle, but it hides the whole vertices
    return game


def taxes(random):
    game = _general(random, random.integers(1, 6, 2), whole_x=False)
    game.prices = _sparse(random, (3, 2), 2, 0.5)
    game.takings = -game.prices if random.random() < 0.6 else _sparse(random, (3, 2), 2, 0.4)
    if random.random() < 0.2:
        game.oppose(1.5)
    return game


def quadratic(random):
    game = _general(random, random.integers(1, 6, 2), whole_x=False)
    game.matrix, game.sides = game.matrix[:1], game.sides[:1]
    game.links, game.gates = _sparse(random, (1, 2)), game.gates[:1]
    game.prices, game.squares = _sparse(random, (3, 2), 2, 0.4), _sparse(random, (2, 3), 2, 0.7)
    return game


def _least(cost, rows, bounds, whole=None):
    options = {"mip_rel_gap": 0, "presolve": False}
    result = milp(cost, constraints=rows, bounds=bounds, integrality=whole, options=options)
    return result.fun if result.success else math.inf


def by_leaders_choices(game):
    best, bounds = math.inf, Bounds(0, game.high)
    for x in map(np.array, itertools.product(*(range(int(top) + 1) for top in game.top))):
        cost, rows = game.cost + game.prices @ x, game.rows(x)
        room = game.room - game.limits[:, : len(x)] @ x
        if (optimum := _least(cost, rows, bounds, game.whole_y)) < math.inf:
            ours = np.vstack([1e3 * cost, game.limits[:, len(x) :]])
            rows = [rows, LinearConstraint(ours, ub=np.append(1e3 * optimum + 1e-6, room))]
            value = _least(game.worth + game.takings @ x, rows, bounds, game.whole_y)
            best = min(best, value + game.spend @ x)
    return best


def by_followers_vertices(game):
    """At each, the prices under which no other vertex is cheaper form a polytope."""
    own, bounded = len(game.cost), np.isfinite(game.high)
    matrix = np.vstack([game.matrix, -np.eye(own), np.eye(own)[bounded]])
    sides = np.concatenate([game.sides, np.zeros(own), game.high[bounded]])
    held, vertices = list(range(1, game.equalities)), []  # a network's first row is implied
    for tight in itertools.combinations(range(game.equalities, len(sides)), own - len(held)):
        if abs(np.linalg.det(square := matrix[[*held, *tight]])) > 1e-9:
            y = np.linalg.solve(square, sides[[*held, *tight]])
            vertices += [y] if (matrix @ y <= sides + 1e-9).all() else []
    vertices, best = np.unique(np.round(vertices, 11), axis=0), math.inf
    for y in vertices:
        cheapest = LinearConstraint((y - vertices) @ game.prices, ub=(vertices - y) @ game.cost)
        value = _least(game.spend + y @ game.takings, cheapest, Bounds(0, game.top))
        best = min(best, value + game.worth @ y)
    return best


def by_tight_sets(game):
    """For each, the optimality conditions are an LP in the leader, follower and multipliers."""
    own, leaders, best = len(game.cost), len(game.top), math.inf
    matrix = np.vstack([game.matrix, -np.eye(own), np.eye(own)])
    sides = np.concatenate([game.sides, np.zeros(own), game.high])
    links = np.pad(game.links, ((0, 2 * own), (0, 0)))
    prices = np.hstack([game.prices, game.squares.T @ game.squares, matrix.T])
    rows = np.hstack([links, matrix, np.zeros((len(sides), len(sides)))])
    cost = np.concatenate([game.spend, game.worth, np.zeros(len(sides))])
    for row, *ends in itertools.product((False, True), *[range(3)] * own):
        tight = np.array([row, *(end == 1 for end in ends), *(end == 2 for end in ends)])
        conditions = [
            LinearConstraint(prices, -game.cost, -game.cost),
            LinearConstraint(rows, np.where(tight, sides, -np.inf), sides),
        ]
        upper = np.concatenate([game.top[:leaders], game.high, np.where(tight, np.inf, 0)])
        best = min(best, _least(cost, conditions, Bounds(0, upper)))
    return best


ORACLES = {
    integer_follower: by_leaders_choices,
    binary_products: by_leaders_choices,
    knapsack_interdiction: by_leaders_choices,
    network_interdiction: by_leaders_choices,
    delays: by_leaders_choices,
    tolls: by_followers_vertices,
    taxes: by_followers_vertices,
    quadratic: by_tight_sets,
}


def to_model(game, random):
    """Either level may maximise, and the follower's costs come in any unit."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(game.top)),
        domain=pyo.Integers if game.whole_x else pyo.Reals,
        bounds=lambda _, i: (0, float(game.top[i])),
    )
    block = model.follower = SubModel(fixed=model.x)
    block.y = pyo.Var(
        range(len(game.cost)),
        domain=lambda _, i: pyo.Integers if game.whole_y[i] else pyo.Reals,
        bounds=lambda _, i: (0, float(game.high[i])),
    )
    x, y = list(model.x.values()), list(block.y.values())

    def priced(constants, slopes):
        return sum((float(constants[i]) + dot(slopes[i], x)) * y[i] for i in range(len(y)))

    block.rows, model.rows = pyo.ConstraintList(), pyo.ConstraintList()
    for i, side in enumerate(game.sides.tolist()):
        body = priced(game.matrix[i], game.gates[i]) + dot(game.links[i], x)
        block.rows.add((side if i < game.equalities else None, body, side))
    for row, room in zip(game.limits, game.room.tolist(), strict=True):
        if row.any():
            model.rows.add((None, dot(row, x + y), room))
    cost = priced(game.cost, game.prices) + sum(dot(row, y) ** 2 / 2 for row in game.squares)
    signs = random.choice([1, -1], 2).tolist()
    unit = float(random.choice([1, 1, 1e-3, 250]))
    block.goal = pyo.Objective(expr=signs[0] * unit * cost, sense=signs[0])
    goal = priced(game.worth, game.takings) + dot(game.spend, x)
    model.goal = pyo.Objective(expr=signs[1] * goal, sense=signs[1])
    return model, signs[1]
