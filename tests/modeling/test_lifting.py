"""Products, inflections, compositions and equalities. Each optimum is known in closed form."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from helpers import FREE, PLUS, assert_optimum, build, solve, status

from pyomo_revcvx import SubModel, UnsupportedModelError, explain, plot_region
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter

ROOT_3 = math.sqrt(3)

PRODUCTS = {
    "revenue": (lambda price, sold: (-price * sold, sold <= 12 - 2 * price), (0, 12), -18),
    "saddle": (lambda x, y: (x * y,), [(-1, 2), (-3, 1)], -6),
    "ratio": (lambda x, y: (x / y + y,), [(4, 9), (1, 5)], 4),
    "ratio of forms": (lambda x, y: ((x + 1) / (x + y + 1), x + y <= 4), (0, 4), 0.2),
    "three factors": (lambda x, y, z: (-x * y * z, x + y + z <= 6), (-1, 6), -8),
    "product of terms": (lambda x, y: (-pyo.sqrt(x) * pyo.exp(-y), x <= y), (0, 3), -0.4288819),
    "hyperbola": (lambda x, y: (-x - y, x * y <= 1), (0, 4), -4.25),
    "no upper bounds": (lambda x, y: (x + y, x * y >= 4, x * y + x >= 1), PLUS, 4),
    "bounds from rows": (lambda x, y: (-x * y, x + 2 * y <= 8, x >= -1, y >= -1), FREE, -8),
    "in large units": (lambda x, y: (-x * y, x + 1e4 * y <= 2e6), (-1, 1e7), -1e8),
}
INFLECTIONS = {
    "odd power": (lambda x: (x**3 - x,), (-1, 2), -2 / (3 * ROOT_3)),
    "quartic": (lambda x: (3 * x**4 - 4 * x**3 - 12 * x**2,), (-3, 4), -32),
    "sine": (lambda x: (x, pyo.sin(x) <= -0.5), (0, 20), 7 * math.pi / 6),
    "cosine": (lambda x, y: (pyo.cos(x + y) + (x + y) / 2,), (0, 5), 5 * math.pi / 12 - ROOT_3 / 2),
    "tanh": (lambda x: (x, pyo.tanh(x) >= 0.5), (-5, 5), math.atanh(0.5)),
    "logistic": (lambda x: (x, 1 / (1 + pyo.exp(4 - x)) >= 0.75), (0, 10), 4 + math.log(3)),
    "bell": (lambda x: (-x * pyo.exp(-(x**2) / 2),), (-4, 4), -math.exp(-0.5)),
}
COMPOSITIONS = {
    "cusp": (lambda x: (x / 2 + abs(x) ** 0.5,), (-9, 1), -1.5),
    "sine of a product": (lambda x, y: (x + y, pyo.sin(x * y) >= 0.5), (0, 3), 1.4472025),
    "valley": (lambda x, y: (100 * (y - x**2) ** 2 + (1 - x) ** 2,), (-2, 2), 0),
    "curved domain": (lambda x, y: (x + y, pyo.sqrt(1 - x**2 - y**2) >= y), (-2, 2), -math.sqrt(2)),
}
EQUALITIES = {
    "circle": (lambda x, y: ((x - 0.3) ** 2 + (y - 0.4) ** 2, x**2 + y**2 == 1), (-2, 2), 0.25),
    "two curves": (lambda x, y: (x, x * y == 2, x**2 + y**2 == 5), (-3, 3), -2),
    "transcendental": (lambda x: (x, x * pyo.exp(x) == math.e), (-3, 3), 1),
}
CASES = PRODUCTS | INFLECTIONS | COMPOSITIONS | EQUALITIES


@pytest.mark.parametrize("name", CASES)
def test_known_optimum(name):
    rule, box, expected = CASES[name]
    model = build(rule, box)
    assert_optimum(model, expected)
    assert_optimum(model, expected, warmstart=True)


def test_haverly_pooling():
    """Haverly (1978) has a local optimum of 100, and the global one of 400."""

    def pooling(a, b, pool_x, pool_y, c_x, c_y, sulphur):
        x, y = pool_x + c_x, pool_y + c_y
        return (
            9 * x + 15 * y - 6 * a - 16 * b - 10 * (c_x + c_y),
            *(a + b == pool_x + pool_y, x <= 100, y <= 200),
            sulphur * (pool_x + pool_y) == 3 * a + b,
            sulphur * pool_x + 2 * c_x <= 2.5 * x,
            sulphur * pool_y + 2 * c_y <= 1.5 * y,
        )

    assert_optimum(build(pooling, [PLUS] * 6 + [(1, 3)], pyo.maximize), 400)


def test_integer_factors():
    model = build(lambda x, y: (3 * x + 2 * y, x * y >= 91, x * y <= 91), (1, 100), integer=(0, 1))
    assert_optimum(model, 47)


def test_a_single_product_goes_through_its_logarithm():
    model = build(lambda x, y: (5 + 2 * (x + 1) * (y + 2), x + y >= 3), (0, 3))
    assert "logarithm" in explain(model)
    assert_optimum(model, 15)


@pytest.mark.parametrize("rule", [lambda x, y: (x * y,), lambda x, y: (x * y - x, y >= 0, x >= 0)])
def test_an_unbounded_product(rule):
    assert status(solve(build(rule, FREE))) == "unbounded"


def test_curves_that_do_not_meet():
    model = build(lambda x, y: (x, x * y == 3, x**2 + y**2 == 5), (-3, 3))
    assert status(solve(model)) == "infeasible"


def test_an_open_search_names_what_to_bound():
    results = solve(build(lambda x: (pyo.exp(x) + pyo.exp(-x) - 3 * x**2,), FREE), node_limit=20)
    assert "bounds on x[0]" in results.solver.termination_message


def test_multipliers_beside_a_product():
    """The most revenue is side**2 / 8, whose slope at 12 is 3."""
    model = build(
        lambda price, sold: (price * sold, sold + 2 * price <= 12), (-1, 12), pyo.maximize
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_optimum(model, 18, rel_gap=1e-8)
    assert model.dual[model.rows[0]] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "complementarity", "rectangular"])
def test_a_product_in_the_objective_of_a_leader(method):
    model = build(lambda x, y: (-x * y,), (0, 6))
    model.follower = SubModel(fixed=model.x[0])
    model.follower.goal = pyo.Objective(expr=-model.x[1])
    model.follower.cap = pyo.Constraint(expr=model.x[1] + model.x[0] <= 6)
    assert_optimum(model, -9, method=method)


def test_a_method_that_cannot_take_a_product_says_so():
    with pytest.raises(UnsupportedModelError, match="product of variables"):
        solve(build(lambda x, y: (x * y,), (-1, 1)), method="conical")


def test_the_region_of_a_product_is_drawn():
    axes = plot_region(build(lambda x, y: (-x - y, x * y <= 1, pyo.sin(x + y) <= 0.9), (0, 4)))
    assert "excluded" in [text.get_text() for text in axes.get_legend().get_texts()]


def chain(length, step):
    model = pyo.ConcreteModel()
    model.use = pyo.Var(range(length), bounds=(0, 1))
    model.state = pyo.Var(range(length + 1))
    model.state[0].fix(1)
    model.next = pyo.Constraint(
        range(length), rule=lambda m, t: m.state[t + 1] == step(m.state[t], m.use[t])
    )
    model.goal = pyo.Objective(expr=sum(model.state.values()))
    return model


@pytest.mark.parametrize(
    "step",
    [lambda state, use: state + use**0.5, lambda state, use: pyo.sqrt(state) + state / 2 + use],
)
def test_a_long_chain_of_definitions_is_not_written_out(step, quiet_numpy):
    def size(length):
        problem = formulate(chain(length, step), "auto", False, Meter())[0].problem
        groups = problem.reverse.groups + problem.convex.groups
        return len(problem.rows.value) + sum(len(g.source) * len(g.owner) for g in groups)

    assert size(600) < 2.5 * size(300)


def test_a_long_chain_is_solved():
    state, total = 1.0, 1.0
    for _ in range(100):
        state = math.sqrt(state) + state / 2
        total += state
    assert_optimum(chain(100, lambda state, use: pyo.sqrt(state) + state / 2 + use), total)


def points_in_a_square(count, weights=None, tops=None):
    model = pyo.ConcreteModel()
    model.at = pyo.Var(range(count), "xy", bounds=lambda _, i, axis: (0, tops[i] if tops else 1))
    model.gap = pyo.Var()
    model.goal = pyo.Objective(expr=model.gap, sense=pyo.maximize)
    model.apart = pyo.ConstraintList()
    for pair in itertools.combinations(range(count), 2):
        distance = sum((model.at[pair[0], axis] - model.at[pair[1], axis]) ** 2 for axis in "xy")
        model.apart.add(distance >= model.gap * (weights or {}).get(pair, 1))
    return model


@pytest.mark.parametrize(
    ("changes", "count"),
    [({}, 3), ({"tops": [1, 1, 2, 2]}, 2), ({"weights": {(0, 1): 2, (1, 2): 3, (2, 3): 4}}, 0)],
)
def test_only_interchangeable_points_are_ordered(changes, count, quiet_numpy):
    problem = formulate(points_in_a_square(4, **changes), "auto", False, Meter())[0].problem
    assert len(problem.orderings) == count


def test_a_start_need_not_be_in_order():
    model = points_in_a_square(4)
    for point, corner in enumerate([(1, 1), (0, 0), (1, 0), (0, 1)]):
        model.at[point, "x"], model.at[point, "y"] = corner
    model.gap = 1
    assert solve(model, warmstart=True, node_limit=0).problem.lower_bound == pytest.approx(1)


def test_three_points_in_a_square():
    assert_optimum(points_in_a_square(3), 8 - 4 * ROOT_3)
