import pickle

import pyomo.environ as pyo
import pytest
from bilevel_models import add_follower, textbook
from helpers import assert_optimum, solve, status

from benchmarks.families import pyomo_model
from pyomo_revcvx import SubModel, UnsupportedModelError, explain
from pyomo_revcvx.modeling.formulation.followers.optimality import Dual

ROUTES = pytest.mark.parametrize("method", ["auto", "complementarity", "rectangular"])


@ROUTES
def test_textbook(method):
    model = textbook()
    assert_optimum(model, -12, method=method)
    assert (model.x.value, model.y.value) == pytest.approx((4, 4))


@ROUTES
def test_several_followers_by_rule_with_their_own_variables(method):
    def rule(block, index):
        block.y = pyo.Var(bounds=(0, None))
        add_follower(block, block.model().x[index], block.y)

    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0, None))
    model.follower = SubModel([1, 2], fixed=[model.x], rule=rule)
    model.goal = pyo.Objective(expr=sum(model.x[i] - 4 * model.follower[i].y for i in (1, 2)))
    assert_optimum(model.clone(), -24, method=method)
    assert_optimum(model, -24, method=method)


def test_abstract_cloned_and_pickled_models_keep_their_leader():
    abstract = pyo.AbstractModel()
    abstract.x, abstract.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    abstract.goal = pyo.Objective(rule=lambda m: m.x - 4 * m.y)
    abstract.follower = SubModel(
        fixed=abstract.x, rule=lambda b: add_follower(b, b.model().x, b.model().y)
    )
    for model in (
        abstract.create_instance(),
        textbook().clone(),
        pickle.loads(pickle.dumps(textbook())),
    ):
        assert_optimum(model, -12)


@ROUTES
def test_a_leader_row_on_the_followers_variable_is_not_the_followers(method):
    """The follower answers y = 3 - x below x = 2, so y <= 1.5 leaves x from 1.5 to 7/3."""
    model = textbook()
    model.cap = pyo.Constraint(expr=model.y <= 1.5)
    assert_optimum(model, 1.5 - 6, method=method)


@ROUTES
def test_a_nonlinear_leader(method):
    model = textbook()
    model.goal.expr = 3 * pyo.sqrt(model.x) - 4 * model.y + (model.y - 3) ** 2
    assert_optimum(model, 6 - 16 + 1, method=method)


@ROUTES
@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, 0), (pyo.maximize, 1)])
def test_ties_go_the_leaders_way_even_with_nothing_fixed(sense, expected, method):
    model = pyo.ConcreteModel()
    model.y = pyo.Var([1, 2], bounds=(0, 1))
    model.goal = pyo.Objective(expr=model.y[1], sense=sense)
    model.follower = SubModel(fixed=[])
    model.follower.goal = pyo.Objective(expr=model.y[1] + model.y[2], sense=pyo.maximize)
    model.follower.row = pyo.Constraint(expr=model.y[1] + model.y[2] <= 1)
    assert_optimum(model, expected, method=method)


@ROUTES
@pytest.mark.parametrize(
    ("leader", "follower", "expected"),
    [
        (-1, pyo.minimize, "unbounded"),
        (1, pyo.maximize, "infeasible"),
        (1, pyo.minimize, "optimal"),
    ],
)
def test_unbounded_relaxations(leader, follower, expected, method):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var()
    model.goal = pyo.Objective(expr=(leader + 1) * model.x - model.y)
    model.follower = SubModel(fixed=model.x)
    model.follower.goal = pyo.Objective(expr=model.y, sense=follower)
    model.follower.row = pyo.Constraint(expr=model.y >= model.x)
    assert status(solve(model, method=method)) == expected


def _integers_and_a_square(model):
    model.y.domain = pyo.Integers
    model.follower.goal.set_value(model.y**2)


def _second_follower(model):
    model.other = SubModel(fixed=model.x)
    model.other.goal = pyo.Objective(expr=model.y)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.follower.add_component("inner", SubModel()), r"follower\.inner.*nested"),
        (lambda m: setattr(m.y, "domain", pyo.Integers), r"follower.*continuous variable x .* y"),
        (lambda m: m.follower.rows.add(m.y**2 <= 30), r"follower\.rows\[5\].*nonlinear"),
        (lambda m: m.follower.rows.add(m.x * m.y <= 30), r"follower\.rows\[5\].*not binary"),
        (lambda m: m.follower.goal.set_value(pyo.exp(m.y)), r"follower\.goal.*exp.*nonlinear"),
        (lambda m: m.follower.goal.set_value(-(m.y**2)), r"follower\.goal.*not convex"),
        (_integers_and_a_square, r"follower.*quadratic.* y is integer"),
        (_second_follower, r"other.*independent"),
    ],
)
def test_refusals(change, words):
    model = textbook()
    change(model)
    with pytest.raises(UnsupportedModelError, match=words):
        solve(model)


def test_fixed_takes_variables():
    with pytest.raises(TypeError, match="fixed"):
        SubModel(fixed=["x"])


def test_explain_and_a_method_that_does_not_fit():
    assert "Follower follower: a linear program with 1 variable and 4 constraints" in explain(
        textbook()
    )
    with pytest.raises(UnsupportedModelError, match=r"follower.*'complementarity'"):
        solve(textbook(), method="edge")


@pytest.mark.parametrize("other", ["highs", "appsi_highs", "lp", "nl", "mps"])
def test_another_solver_fails_rather_than_ignore_the_follower(other, tmp_path):
    model = textbook()
    model.follower.goal.deactivate()  # so that it is not the second objective that stops them
    with pytest.raises(Exception, match=r"(?i)revcvx|nonlinear|degree"):
        if "highs" in other:
            pyo.SolverFactory(other).solve(model)
        else:
            model.write(str(tmp_path / f"model.{other}"))


def test_explain_says_who_decides_what():
    text = explain(textbook())
    assert "The leader decides x." in text and "It decides y." in text


@pytest.mark.parametrize("target", ["rows", "goal", "inner"])
def test_a_reference_does_not_hand_a_followers_part_to_the_leader(target):
    model = textbook()
    model.follower.inner = pyo.Block()
    model.follower.inner.row = pyo.Constraint(expr=model.follower.rows[4].expr)
    model.follower.rows[4].deactivate()
    model.shown = pyo.Reference(model.follower.component(target))
    assert solve(model).problem.upper_bound == pytest.approx(-12)


@pytest.mark.parametrize(("given", "warned"), [({}, True), ({"fixed": []}, False)])
def test_a_follower_without_fixed_names_the_outside_variables_that_it_takes(given, warned, caplog):
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(1, 5))
    model.shop = SubModel(**given)
    model.shop.sold = pyo.Var(bounds=(0, None))
    model.shop.goal = pyo.Objective(expr=model.shop.sold, sense=pyo.maximize)
    model.shop.demand = pyo.Constraint(expr=model.shop.sold <= 9 - model.price)
    model.goal = pyo.Objective(expr=model.shop.sold)
    assert_optimum(model, 8)
    assert ("outside it: price." in caplog.text) == warned


def toll_road(top=20):
    """At a toll of 5 all 100 pay. At 9 the 30 who fit on the middle road leave, and 70 pay."""
    model = pyo.ConcreteModel()
    model.toll = pyo.Var(bounds=(0, top))
    model.drivers = SubModel(fixed=model.toll)
    cars = model.drivers.cars = pyo.Var(range(3), bounds=lambda _, i: (0, (100, 30.001, 100)[i]))
    model.drivers.demand = pyo.Constraint(expr=sum(cars.values()) == 100)
    model.drivers.goal = pyo.Objective(expr=(2 + model.toll) * cars[0] + 7 * cars[1] + 11 * cars[2])
    model.goal = pyo.Objective(expr=model.toll * cars[0], sense=pyo.maximize)
    return model


@ROUTES
@pytest.mark.parametrize("top", [20, None])
def test_revenue_needs_no_bound_on_the_price(top, method):
    model = toll_road(top)
    assert_optimum(model, 9 * 69.999, method=method)
    assert "Solved through its optimality conditions" in explain(model)
    assert "Lifted" not in explain(model)


def test_a_priced_follower_is_solved_again_at_the_answer(monkeypatch):
    """Without complementarity the conditions let anything pass. The final check does not."""
    monkeypatch.setattr(Dual, "add_complementarity", lambda _: None)
    model = toll_road()
    model.goal.expr = model.toll + model.drivers.cars[0]
    results = solve(model)
    assert status(results) == "other" and "drivers.goal" in results.solver.termination_message


def test_stackelberg_quantities():
    model = pyo.ConcreteModel()
    model.first, model.second = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20))
    model.rival = SubModel(fixed=model.first)
    margin = 20 - model.first - model.second
    model.rival.goal = pyo.Objective(expr=margin * model.second, sense=pyo.maximize)
    model.goal = pyo.Objective(expr=margin * model.first, sense=pyo.maximize)
    assert_optimum(model, 50)
    assert model.second.value == pytest.approx((20 - model.first.value) / 2)


@pytest.mark.parametrize("method", ["auto", "rectangular"])
def test_moore_and_bard(method):
    """Their example of 1990. The continuous follower's optimum is -18."""
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = [pyo.Var(within=pyo.NonNegativeIntegers) for _ in range(2)]
    model.goal = pyo.Objective(expr=-x - 10 * y)
    model.follower = SubModel(fixed=x)
    model.follower.goal = pyo.Objective(expr=y)
    rows = [-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15]
    model.follower.rows = pyo.Constraint(range(4), rule=lambda _, i: rows[i])
    assert_optimum(model, -22, method=method)
    with pytest.raises(UnsupportedModelError, match=r"follower.*has integer.*'rectangular'"):
        solve(model, method="complementarity")


def test_an_integer_follower_beside_one_that_a_continuous_variable_reaches():
    """The second buys the most whole pairs that `n` allows, and an odd `n` wastes one."""
    model = textbook()
    model.n = pyo.Var(within=pyo.Integers, bounds=(0, 7))
    model.buyer = SubModel(fixed=model.n)
    model.buyer.pairs = pyo.Var(within=pyo.NonNegativeIntegers)
    model.buyer.goal = pyo.Objective(expr=model.buyer.pairs, sense=pyo.maximize)
    model.buyer.room = pyo.Constraint(expr=2 * model.buyer.pairs <= model.n)
    model.goal.expr += (model.buyer.pairs - 0.8 * model.n) + 0.1 * pyo.sqrt(model.n)
    assert_optimum(model, -12 + 3 - 5.6 + 0.1 * 7**0.5)


def test_a_large_follower_whose_value_has_cliffs():
    """The leader can make it infeasible. Boxes alone take many thousands of nodes."""
    results = solve(pyomo_model("bilevel", (3, 60, 50), 3), method="rectangular", node_limit=600)
    assert status(results) == "optimal"


@pytest.mark.parametrize("method", ["auto", "complementarity"])
def test_a_follower_whose_rows_leave_it_no_choice(method):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 2))
    model.follower = SubModel(fixed=model.x)
    model.follower.goal = pyo.Objective(expr=model.y)
    model.follower.floor = pyo.Constraint(expr=model.y >= 2)
    model.goal = pyo.Objective(expr=model.y - model.x)
    assert_optimum(model, 1, method=method)
