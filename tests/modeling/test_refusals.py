"""What is out of scope, or bad data, is refused by name and leaves the model alone."""

import io
import math

import pyomo.environ as pyo
import pytest
from helpers import build, solve
from pyomo.contrib.solver.common.util import IncompatibleModelError

from pyomo_revcvx import UnsupportedModelError, explain


def assert_refused(model, *words, **options):
    with pytest.raises(UnsupportedModelError) as error:
        solve(model, **options)
    assert isinstance(error.value, IncompatibleModelError)
    for word in words:
        assert word in str(error.value)
    assert all(variable.value is None for variable in model.x.values())


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda x: (x, pyo.floor(x) >= 0.5), ["rows[0]", "floor"]),
        (lambda x: (x, 1 / x >= 2), ["rows[0]", "can be zero"]),
        (lambda x: (x, 1 / x**2 >= 2), ["rows[0]", "can be zero"]),
        (lambda x: (x, pyo.Expr_if(x**2 >= 0.5, x, 0) >= 1), ["rows[0]", "not linear"]),
        (lambda x: (math.nan * x,), ["goal", "NaN"]),
        (lambda x, y: (x, math.inf * x + y <= 1), ["rows[0]", "infinite"]),
        (lambda x: (x, x <= math.nan), ["rows[0]", "nan"]),
        (lambda x: (x, (x + math.nan) ** 2 >= 1), ["rows[0]", "NaN"]),
    ],
)
def test_terms_and_data(rule, words):
    assert_refused(build(rule, (-1, 1)), *words)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda x: (pyo.sin(x) + x**2 / 100,), ["goal", "sin(x[0])", "Give x[0] finite bounds"]),
        (lambda x, y: (x**4 + y**4 - 4 * x**3 * y**3,), ["Give x[0], x[1] finite bounds"]),
    ],
)
def test_a_range_that_cannot_be_derived(rule, words):
    assert_refused(build(rule, (None, None)), *words)


def _uninitialised(model):
    model.price = pyo.Param(mutable=True)
    model.extra = pyo.Constraint(expr=model.price * model.x[0] <= 1)


def _fixed_at_none(model):
    model.z = pyo.Var()
    model.z.fixed = True
    model.extra = pyo.Constraint(expr=model.z + model.x[0] <= 1)


def _nan_bound(model):
    model.top = pyo.Param(mutable=True, initialize=math.nan)
    model.x[0].setub(model.top)


def _nested(model):
    term = model.x[0]
    for _ in range(3000):
        term = pyo.sqrt(1 + term)
    model.extra = pyo.Constraint(expr=term <= 1.7)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (_uninitialised, ["extra", "price", "no value"]),
        (_fixed_at_none, ["extra", "z is fixed"]),
        (_nan_bound, ["x[0]", "nan"]),
        (_nested, ["extra", "nests"]),
        (lambda m: m.add_component("extra", pyo.Objective(expr=m.x[0])), ["extra", "goal"]),
        (lambda m: setattr(m.x[0], "domain", pyo.RangeSet(0, 4, 2)), ["x[0]", "domain"]),
    ],
)
def test_components(change, words):
    model = build(lambda x, y: (x + y, x**2 + y**2 >= 1))
    change(model)
    assert_refused(model, *words)
    with pytest.raises(UnsupportedModelError):
        explain(model)


@pytest.mark.parametrize("method", ["conical", "edge", "polyhedral", "cuts"])
@pytest.mark.parametrize(
    ("model", "words"),
    [
        ((lambda x, y: (x, x**2 >= 1, y**2 <= 4),), ["rows[1]", "convex"]),
        ((lambda x, y: (x, x**2 >= 1, y**2 >= 4),), ["rows[1]", "only one"]),
        ((lambda x, y: (x + y, x**2 >= 1), (0, 3), pyo.minimize, (1,)), ["x[1]", "integer"]),
    ],
)
def test_a_named_method_says_which_others_fit(model, words, method):
    assert_refused(build(*model), *words, method, "'auto', 'rectangular'", method=method)


def test_polyhedral_refuses_a_high_rank():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(12), bounds=(0, 1))
    model.goal = pyo.Objective(expr=-sum(x**2 for x in model.x.values()))
    assert_refused(model, "goal", "rank is 12", method="polyhedral")


def test_complementarity_needs_a_follower():
    assert_refused(build(lambda x: (x, x**2 >= 1)), "bilevel", method="complementarity")


def test_a_solve_never_changes_the_structure():
    def printed(model):
        for variable in model.x.values():
            variable.value = None
        model.pprint(ostream=(stream := io.StringIO()))
        return stream.getvalue()

    model = build(lambda t, x, y: (t, t == pyo.sqrt(x - y) + x, x**2 + y**2 >= 1), (-3, 3))
    before = printed(model)
    solve(model)
    assert printed(model) == before
