"""A polynomial that is bounded below gets its ranges from a first point."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import FREE, PLUS, assert_optimum, build, solve, status

from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter

POLYNOMIALS = {
    "three humps": (0, lambda x, y: [2 * x**2 - 1.05 * x**4 + x**6 / 6 + x * y + y**2]),
    # Dixon and Szegö (1978)
    "six humps": (
        -1.0316285,
        lambda x, y: [(4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2],
    ),
    "double well": (-1, lambda x: [(x - 300) ** 4 - 2 * (x - 300) ** 2]),
    "Himmelblau": (0, lambda x, y: [(x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2]),
    "Rosenbrock": (0, lambda x, y: [100 * (y - x**2) ** 2 + (1 - x) ** 2]),
    "coupled wells": (-2, lambda x, y: [x**4 + y**4 - 4 * x * y]),
    "with a row": (0, lambda x, y: [x**4 + y**4 - 4 * x * y, x + y == 2 * 2**0.5]),
    "through a cost": (-2, lambda t, x, y: [t, t == x**4 + y**4 - 4 * x * y]),
}


@pytest.mark.parametrize("box", [FREE, (-1e9, 1e9)], ids=["missing", "nominal"])
@pytest.mark.parametrize("name", POLYNOMIALS)
def test_the_least_value_is_proved(name, box):
    least, rule = POLYNOMIALS[name]
    assert_optimum(build(rule, box), least, abs_gap=1e-6)


def test_a_cubic_on_one_side_when_maximised():
    assert_optimum(build(lambda x, y: [3 * x * y - x**3 - y**3], PLUS, pyo.maximize), 1)


def test_a_limit_of_nodes_counts_the_search_for_the_first_point():
    results = solve(build(POLYNOMIALS["six humps"][1], FREE), node_limit=5)
    assert (status(results), results.solver.nodes) == ("maxIterations", 5)
    assert results.problem.lower_bound <= -1.0316285 <= results.problem.upper_bound + 1e-6


@pytest.mark.usefixtures("quiet_numpy")
@pytest.mark.seeds(20)
def test_no_point_below_the_ceiling_is_outside_the_ranges(seed):
    """Some of these fall without end, and then there must be no range."""
    random = np.random.default_rng(seed)
    leads, weights = random.choice([2, 4, 6], 2), random.uniform(-3, 3, 4)
    powers = random.integers(0, 3, (4, 2)) + np.array([[1, 0], [0, 1], [1, 1], [0, 0]]) * (seed % 2)

    def polynomial(x, y):
        rest = sum(
            c * x**i * y**j for c, (i, j) in zip(weights.tolist(), powers.tolist(), strict=True)
        )
        return [x ** int(leads[0]) + 2 * y ** int(leads[1]) + rest + x * y]

    found = formulate(build(polynomial, FREE), "auto", False, Meter())[0].recognised
    points = np.sinh(random.uniform(-12, 12, (2, 100_000)))
    below = points[:, polynomial(*points)[0] <= 50]
    for variable, (low, high) in found.ranges_below(50).items():
        values = below[found.statement.variables[variable].index()]
        assert low <= values.min() and values.max() <= high
