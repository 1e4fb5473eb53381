import pickle

import pyomo.environ as pyo
import pytest
from bilevel_models import add_follower, textbook
from helpers import assert_optimum, solve, status

from pyomo_revcvx import SubModel, UnsupportedModelError, explain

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


def _second_follower(model):
    model.other = SubModel(fixed=model.x)
    model.other.goal = pyo.Objective(expr=model.y)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.follower.add_component("inner", SubModel()), r"follower\.inner.*nested"),
        (lambda m: setattr(m.y, "domain", pyo.Integers), r"follower.* y is integer"),
        (lambda m: m.follower.rows.add(m.y**2 <= 30), r"follower\.rows\[5\].*nonlinear"),
        (lambda m: m.follower.goal.set_value(m.x * m.y), r"follower\.goal.*multiplies"),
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
