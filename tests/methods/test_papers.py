"""The papers' examples, under every method."""

import pyomo.environ as pyo
import pytest
from helpers import CLASSICAL, FREE, PLUS, assert_optimum, build

pytestmark = pytest.mark.parametrize("method", ["auto", *CLASSICAL])


def point(model):
    return [variable.value for variable in model.x.values()]


def test_muu_1985(method):
    model = build(lambda a, b: (-b, 2 * a + b <= 8, 3 * a - b <= 3, a**2 - b >= 0), [PLUS, (0, 6)])
    assert_optimum(model, -4, method=method)
    assert point(model) == pytest.approx([2, 4], abs=1e-6)


def test_hillestad_1974(method):
    def rule(a, b, c, d):
        budget = 40 * (a - a**2) + 160 * (b - b**2) + 10 * (c - c**2) + 160 * (d - d**2)
        return (
            -3 * a - 4 * b - c - 7 * d,
            8 * a + 3 * b + 4 * c + d <= 7,
            2 * a + 6 * b + c + 5 * d <= 3,
            a + 4 * b + 5 * c + 2 * d <= 8,
            budget <= 10,
        )

    model = build(rule, PLUS)
    results = assert_optimum(model, -2.860810, method=method)
    assert point(model) == pytest.approx([0.870551, 0, 0, 0.035594], abs=1e-6)
    assert results.solver.method.startswith(method) or method == "auto"


def test_a_degenerate_pyramid_with_free_variables(method):
    """Four faces meet at the apex (0, 0, 1). The farthest points from it are the base's corners."""

    def rule(x, y, z):
        faces = [a * x + b * y + z <= 1 for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        return -(x**2) - y**2 - (z - 1) ** 2, *faces, z >= 0

    assert_optimum(build(rule, FREE), -3, method=method)


def test_a_concave_transportation_problem(method):
    """Tuy's (1964) application. Each customer takes all from one source, so compare those plans."""
    rates, demands = [[4, 9, 5], [6, 2, 7]], [4, 9, 16]

    def rule(a, b, c, d, e, f):
        flows = [a, b, c], [d, e, f]
        cost = sum(rates[i][j] * pyo.sqrt(flows[i][j]) for i in range(2) for j in range(3))
        return cost, *(flows[0][j] + flows[1][j] == demands[j] for j in range(3))

    assert_optimum(build(rule, PLUS), 4 * 2 + 2 * 3 + 5 * 4, method=method)
