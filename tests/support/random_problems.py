"""Seeded small problems, and ways to disguise them that leave the optimum alone."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from oracles import best_on_edges, vertices
from pyomo.core.expr.numeric_expr import MaxExpression

_SHARED = "exp", "log", "sqrt", "sin", "cos", "tanh"
NUMPY = SimpleNamespace(**{name: getattr(np, name) for name in _SHARED})
NUMPY.atan, NUMPY.max, NUMPY.plus = np.arctan, np.maximum, lambda x: np.maximum(x, 0)
PYOMO = SimpleNamespace(**{name: getattr(pyo, name) for name in _SHARED})
PYOMO.atan, PYOMO.max, PYOMO.plus = pyo.atan, lambda *a: MaxExpression(a), lambda x: x
KINDS = ("squares", "expanded", "roots", "exponentials", "kinks", "coupled", "logs", "cobb-douglas")
DISGUISES = ("permuted", "duplicated", "shifted", "scaled", "huge bounds", "no bounds")


def dot(coefficients, x):
    return sum(float(c) * v for c, v in zip(coefficients, x, strict=True) if c)


def random_convex(random, size, whole, kind=None):
    """A function `f(x, library)` that is convex where `x >= 0`."""
    kind = kind or random.choice(KINDS)
    count = random.integers(1, size + 2)
    forms = random.integers(-2, 3, (count, size)) if whole else random.normal(size=(count, size))
    forms[~forms.any(axis=1), 0] = 1
    shifts = -forms @ random.integers(0, 3, size) + (0 if whole else random.normal(size=count))
    weights = random.integers(1, 4, size + 1) if whole else random.uniform(0.3, 3, size + 1)
    weights, shifts = weights.astype(float).tolist(), shifts.astype(float).tolist()
    powers = random.choice([0.5, 0.6, 0.8], size).tolist()
    slopes = random.integers(-1, 2, size) * random.integers(2)
    square = (forms.T @ forms).astype(float)

    def function(x, lib):
        z = [dot(form, x) + shift for form, shift in zip(forms, shifts, strict=True)]
        own = list(zip(weights, map(lib.plus, x), powers, strict=False))
        if kind == "squares":
            curved = sum(w * v**2 for w, v in zip(weights, z, strict=False))
        elif kind == "expanded":
            curved = sum(x[i] * dot(square[i], x) for i in range(size)) + dot(
                2 * (shifts @ forms), x
            )
        elif kind == "roots":
            curved = -sum(w * v**p for w, v, p in own)
        elif kind == "exponentials":
            curved = sum(lib.exp(v / 3) for v in z)
        elif kind == "kinks":
            curved = sum(abs(v) for v in z[1:]) + lib.max(z[0], x[0] - 1)
        elif kind == "coupled":
            curved = lib.log(1 + sum(lib.exp(v) for v in z)) + lib.sqrt(sum(v**2 for v in z))
        elif kind == "logs":
            curved = sum(-w * lib.log(0.5 + v) + w / (1 + v) for w, v, _ in own)
        else:
            curved = -3 * (own[0][1] + 0.1) ** 0.4 * (own[1][1] + 0.1) ** 0.5
        return curved + dot(slopes, x)

    return function


@dataclass
class RandomProblem:
    """Minimise `cost'x` with `function >= level`; or `cost'x - function` if the level is None."""

    cost: np.ndarray
    matrix: np.ndarray
    sides: np.ndarray
    equality: bool
    upper: np.ndarray
    function: object
    level: float | None = None

    @property
    def corners(self):
        size, flipped = len(self.cost), slice(int(self.equality))
        matrix = np.vstack([self.matrix, -self.matrix[flipped], np.eye(size), -np.eye(size)])
        sides = np.concatenate([self.sides, -self.sides[flipped], self.upper, np.zeros(size)])
        corners = vertices(matrix, sides)
        return np.where(np.abs(corners) < 1e-12, 0.0, corners)

    def optimum(self, slack=0.0):
        """The least cost and its point, with the constraint eased by `slack` times its size."""
        corners = self.corners
        if self.level is not None:
            level = self.level - slack * max(1.0, abs(self.level))
            return best_on_edges(corners, self.cost, lambda x: self.function(x, NUMPY) - level)
        values = [x @ self.cost - self.function(x, NUMPY) for x in corners]
        return (min(values), corners[np.argmin(values)]) if values else (np.inf, None)


def random_problem(seed, kind=None):
    random = np.random.default_rng(seed)
    size, count, whole = random.integers(2, 5), random.integers(1, 6), bool(random.integers(2))
    upper = random.integers(2, 5, size).astype(float)
    if whole:  # ties and degenerate vertices everywhere
        matrix = random.integers(-2, 3, (count, size)).astype(float)
        cost, room = random.integers(-2, 3, size).astype(float), random.integers(0, 3, count)
        inside = random.integers(0, 3, size)
    else:
        matrix, cost = random.normal(size=(count, size)), random.normal(size=size)
        room, inside = random.uniform(0.1, 2, count), random.uniform(0, 2, size)
    matrix[~matrix.any(axis=1), 0] = 1.0
    equality = random.random() < 0.25
    room[0] *= not equality
    function = random_convex(random, size, whole, kind)
    problem = RandomProblem(cost, matrix, matrix @ inside + room, equality, upper, function)
    corners = problem.corners
    heights = np.array([function(corner, NUMPY) for corner in corners])
    lowest, top = heights[np.argmin(corners @ cost)], heights.max()
    levels = {
        None: 0.3,
        float(lowest + random.uniform(0.1, 0.9) * (top - lowest)): 0.4,
        "a vertex": 0.1,
        "tangent": 0.08,
        "nearly": 0.12,
    }
    level = list(levels)[random.choice(len(levels), p=list(levels.values()))]
    hair = float(random.choice([-1, 1]) * 10 ** random.uniform(-8, -2) * max(1, abs(top)))
    special = {
        "a vertex": float(random.choice(heights)),
        "tangent": float(top),
        "nearly": float(top + hair),
    }
    problem.level = special.get(level, level)
    return problem


def to_model(problem, disguises=(), seed=0, integers=()):
    """The Pyomo model. `model.plain` gives the undisguised variables, and the objective is the
    undisguised one times `model.worth`."""
    random = np.random.default_rng([seed, 1])
    size, model = len(problem.cost), pyo.ConcreteModel()

    def factors(count):
        return (
            10 ** random.uniform(-6, 6, count) if "scaled" in disguises else np.ones(count)
        ).tolist()

    units = factors(size)
    shifts = (random.integers(-1000, 1000, size) * ("shifted" in disguises)).tolist()
    order = random.permutation(size) if "permuted" in disguises else range(size)
    model.y = pyo.Var([int(i) for i in order])
    model.rows = pyo.ConstraintList()
    x = model.plain = [units[i] * model.y[i] - shifts[i] for i in range(size)]
    rows = [
        (dot(a, x), float(b), False) for a, b in zip(problem.matrix, problem.sides, strict=True)
    ]
    rows[0] = (*rows[0][:2], problem.equality)
    for i in range(size):
        model.y[i].domain = pyo.Integers if i in integers else pyo.Reals
        if "huge bounds" in disguises or "no bounds" in disguises:
            rows += [(-x[i], 0.0, False), (x[i], float(problem.upper[i]), False)]
        if "huge bounds" in disguises:
            far = 1e9 * max(1, 1 / units[i])
            model.y[i].bounds = -far, far
        elif "no bounds" not in disguises:
            model.y[i].bounds = shifts[i] / units[i], (shifts[i] + problem.upper[i]) / units[i]
    costs = x
    if "duplicated" in disguises:
        model.twin = pyo.Var()
        rows += [*rows[:3], (model.twin - x[0], 0.0, True)]
        costs = [(x[0] + model.twin) / 2, *x[1:]]
    if "permuted" in disguises:
        rows = [rows[i] for i in random.permutation(len(rows))]
    for (body, side, equal), factor in zip(rows, factors(len(rows)), strict=True):
        model.rows.add(factor * body == factor * side if equal else factor * body <= factor * side)
    model.worth, factor = factors(2)
    goal = dot(problem.cost, costs)
    if problem.level is None:
        goal = goal - problem.function(x, PYOMO)
    else:
        model.reverse = pyo.Constraint(
            expr=factor * problem.function(x, PYOMO) >= factor * problem.level
        )
    model.goal = pyo.Objective(expr=model.worth * goal)
    return model


def assert_agrees(results, model, eased, strict):
    """The true optimum lies between those with the constraint `eased` and made `strict`."""
    condition, message = (
        str(results.solver.termination_condition),
        results.solver.termination_message,
    )
    if condition == "infeasible":
        assert strict == np.inf
        return
    assert condition == "optimal", message
    value, bound = (x / model.worth for x in (pyo.value(model.goal), results.problem.lower_bound))
    assert eased - 2e-5 * max(1, abs(eased)) <= value
    assert bound <= strict + 2e-6 * max(1, abs(strict))
    assert value - bound <= 1.01e-4 * abs(value) + 1.01e-6
