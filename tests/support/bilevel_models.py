"""A textbook bilevel program, and seeded random ones."""

import numpy as np
import pyomo.environ as pyo
from random_problems import dot

from pyomo_revcvx import SubModel


def add_follower(block, x, y):
    """It answers max(3 - x, 1.5*x - 2) for x from 1 to 4, so x - 4*y is least, -12, at (4, 4)."""
    block.goal = pyo.Objective(expr=y)
    block.rows = pyo.ConstraintList()
    for row in (-x - y <= -3, -2 * x + y <= 0, 2 * x + y <= 12, 3 * x - 2 * y <= 4):
        block.rows.add(row)


def textbook():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.goal = pyo.Objective(expr=model.x - 4 * model.y)
    model.follower = SubModel(fixed=model.x)
    add_follower(model.follower, model.x, model.y)
    return model


def random_bilevel(seed):
    """Whole numbers, so that the follower often has ties."""
    random = np.random.default_rng(seed)
    own = int(random.integers(1, 4))
    size = own + int(random.integers(1, 3))

    def rows(count):
        matrix = random.integers(-3, 4, (count, size)).astype(float)
        matrix[~matrix.any(axis=1), -1] = 1.0
        return matrix, matrix @ random.integers(0, 3, size) + random.integers(0, 5, count)

    box = np.array([random.integers(-1, 1, size), random.integers(2, 5, size)], float)
    costs = random.integers(-4, 5, size).astype(float), random.integers(-3, 4, own).astype(float)
    return costs[0], rows(random.integers(0, 2)), rows(random.integers(1, 5)), own, costs[1], box


def to_model(cost, leader, follower, own, follower_cost, box, seed):
    """Odd seeds scale the follower's rows, and state its bounds as rows on free variables."""
    model, size, random = pyo.ConcreteModel(), len(cost), np.random.default_rng(seed)
    model.x = pyo.Var(range(size), bounds=lambda _, i: tuple(box[:, i]))
    x = list(model.x.values())
    model.worth = 1.0
    model.goal = pyo.Objective(expr=dot(cost, x))
    model.rows = pyo.ConstraintList()
    model.follower = SubModel(fixed=x[:-own])
    sense = (pyo.minimize, pyo.maximize)[seed // 2 % 2]
    gain = sum(float(sense * c) * y for c, y in zip(follower_cost, x[-own:], strict=True))
    model.follower.goal = pyo.Objective(expr=gain, sense=sense)
    model.follower.rows = pyo.ConstraintList()
    for block, (matrix, sides) in ((model, leader), (model.follower, follower)):
        for row, side in zip(matrix, sides, strict=True):
            factor = 10.0 ** int(random.integers(-4, 5) * (seed % 2))
            block.rows.add(factor * dot(row, x) <= factor * side)
    for y in x[-own:]:
        model.follower.rows.add((y.lb, y, y.ub) if seed % 2 else y <= y.ub + 1)
        y.bounds = (None, None) if seed % 2 else y.bounds
    return model
