"""Random expressions in two variables: whatever is accepted must agree with a fine grid.

A wrong curvature proof or rewrite shows as a bound that passes a feasible grid point.
"""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import build, solve, status
from random_problems import NUMPY, PYOMO

from pyomo_revcvx import UnsupportedModelError

UNARY = [
    *(lambda u, lib, p=p: u**p for p in (2, 2, 3, 4, 0.5, 0.3, 1.5, -1, -2, -0.5)),
    lambda u, lib: lib.exp(u / 2),
    lambda u, lib: lib.log(u),
    lambda u, lib: lib.log(1 + lib.exp(u)),
    lambda u, lib: abs(u),
    lambda u, lib: -u,
    lambda u, lib: 2 + u,
    lambda u, lib: 1.5 * u - 1,
    lambda u, lib: u * lib.log(u),
    lambda u, lib: u / (1 + u),
    lambda u, lib: 0.5**u,
    lambda u, lib: u**5,
    lambda u, lib: u**4 - 3 * u**3 + u**2 + 2 * u,
    lambda u, lib: lib.sin(2 * u),
    lambda u, lib: lib.cos(3 * u + 1),
    lambda u, lib: lib.tanh(2 * u),
    lambda u, lib: lib.atan(u),
    lambda u, lib: 1 / (1 + lib.exp(-3 * u)),
    lambda u, lib: lib.exp(-(u**2)),
    lambda u, lib: u / (1 + u**2),
]
BINARY = [
    *(lambda u, v, lib: u + v,) * 3,
    lambda u, v, lib: u - v,
    *(lambda u, v, lib: u * v,) * 3,
    lambda u, v, lib: u / (1 + v**2),
    lambda u, v, lib: u / v,
    lambda u, v, lib: lib.max(u, v),
]
BOXES = [(0, 2), (0.5, 3), (-2, 2), (-3, -0.5), (1, 2), (-1, 0), (0.1, 1)]


def random_expression(random, depth):
    if depth == 0:
        a, b = [(1, 0), (0, 1), (1, 0), (1, 1), (1, -1), (2, 1)][random.integers(6)]
        return lambda x, y, lib: a * x + b * y
    inner = random_expression(random, depth - 1)
    if random.random() < 0.6:
        unary = UNARY[random.integers(len(UNARY))]
        return lambda x, y, lib: unary(inner(x, y, lib), lib)
    other = random_expression(random, random.integers(depth))
    binary = BINARY[random.integers(len(BINARY))]
    return lambda x, y, lib: binary(inner(x, y, lib), other(x, y, lib), lib)


def on_the_level(function, x, y):
    """Bisect between neighbours on the grid, wherever the function clearly changes sign."""
    values = function(x, y)
    crossing = (values[:-1] * values[1:] < -1e-12) & (y[:-1] == y[1:])
    left, right, y, sign = x[:-1][crossing], x[1:][crossing], y[1:][crossing], values[:-1][crossing]
    for _ in range(45):
        middle = (left + right) / 2
        same = function(middle, y) * sign > 0
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    is_root = np.abs(function(left, y)) < 1e-9  # and not a pole
    return left[is_root], y[is_root]


def check(random):
    """Whether the model was solved, rather than refused or left unproved."""
    function = random_expression(random, random.integers(1, 4))
    box = [BOXES[random.integers(len(BOXES))] for _ in range(2)]
    a, b, sign = *random.normal(size=2).tolist(), int(random.choice([-1, 1]))
    # The grid stays off the bounds, where NumPy makes numbers of undefined values.
    axes = (np.linspace(low + 1e-9, high - 2e-9, 120) for low, high in box)
    x, y = (axis.ravel() for axis in np.meshgrid(*axes))
    heights = sign * function(x, y, NUMPY)
    defined = np.abs(heights) < 1e6
    if not defined.any():
        return False
    level = float(np.quantile(heights[defined], random.uniform(0.2, 0.9)))
    role = random.random()
    if role < 0.2:
        model = build(lambda x, y: (a * x + b * y, sign * function(x, y, PYOMO) == level), box)
        x, y = on_the_level(lambda x, y: sign * function(x, y, NUMPY) - level, x, y)
        best = (a * x + b * y).min(initial=np.inf)
    elif role < 0.55:
        model = build(lambda x, y: (a * x + b * y + sign * function(x, y, PYOMO),), box)
        best = (a * x + b * y + heights)[defined].min()
    else:
        model = build(lambda x, y: (a * x + b * y, sign * function(x, y, PYOMO) >= level), box)
        best = (a * x + b * y)[defined & (heights > level + 1e-9)].min(initial=np.inf)
    try:
        results = solve(model, node_limit=200)
    except UnsupportedModelError:
        return False
    assert results.problem.lower_bound <= best + 1e-6 * (1 + abs(best)) or best == np.inf
    if status(results) == "unbounded":
        assert not model.rows and any(pole in str(model.goal.expr) for pole in ("log", "/", "**(-"))
    if status(results) == "optimal":
        assert all(row.slack() > -1e-6 * max(1, abs(level)) for row in model.rows.values())
        assert pyo.value(model.goal) == pytest.approx(results.problem.upper_bound)
    return status(results) == "optimal"


@pytest.mark.seeds(8)
def test_what_is_accepted_is_right(seed, quiet_numpy):
    assert sum(check(np.random.default_rng([seed, case])) for case in range(10)) >= 4
