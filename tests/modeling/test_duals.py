"""A follower's duals, in a Suffix and as variables, against separate solves of the follower."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import assert_optimum, solve, status
from pyomo.contrib.solver.common.factory import SolverFactory
from random_problems import dot
from scipy.optimize import linprog
from styles import pick

from pyomo_revcvx import SubModel, UnsupportedModelError, dual_of

#: The data are small whole numbers, so no kink of the follower's value is this near another.
STEP = 1e-4


class Program:
    """A follower in three variables, whose rows often meet in a degenerate vertex. Some are
    equalities, ranges, bounds or repeats. The leader's `x` is pushed to 1, and moves one row."""

    def __init__(self, random):
        self.sense, self.cost = pick(random, 1, -1), random.integers(-3, 4, 3)
        matrix = np.vstack([random.integers(-2, 3, (3, 3)), np.eye(3)[random.integers(3)]])
        matrix[:, 0] += ~matrix.any(axis=1)
        self.matrix = np.vstack([matrix, pick(random, 1, -2) * matrix[0]])
        levels = self.matrix @ random.integers(0, 3, 3)
        rooms = [(0, 0), (0, 2), (1, 0), (0, math.inf), (math.inf, 0), (math.inf, 1)]
        below, above = np.array([pick(random, *rooms) for _ in levels]).T
        self.lower, self.upper = levels - below, levels + above

    def value(self, shift):
        """By SciPy, with every row's sides raised by its `shift`."""
        rows, sides = np.vstack([self.matrix, -self.matrix]), self.upper + shift
        sides = np.append(sides, -self.lower - shift)
        kept = np.isfinite(sides)
        result = linprog(self.sense * self.cost, rows[kept], sides[kept], bounds=(0, 2))
        return self.sense * (result.fun if result.success else math.inf)

    def dual_value(self, duals):
        """It equals the optimum exactly if the duals are optimal."""
        duals = self.sense * np.where(np.abs(duals) > 1e-9, duals, 0.0)
        sides = np.where(duals > 0, self.lower, np.where(duals < 0, self.upper, 0.0))
        reduced = self.sense * self.cost - duals @ self.matrix
        return self.sense * (duals @ sides + 2 * reduced.clip(max=0).sum())

    def model(self):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(bounds=(0, 1))
        follower = model.follower = SubModel(fixed=model.x)
        follower.y, follower.rows = pyo.Var(range(3), bounds=(0, 2)), pyo.ConstraintList()
        y = list(follower.y.values())
        for i, (row, *ends) in enumerate(zip(self.matrix, self.lower, self.upper, strict=True)):
            lower, upper = (float(end) if math.isfinite(end) else None for end in ends)
            follower.rows.add((lower, dot(row, y) + int(i == 1) * (model.x - 1), upper))
        follower.goal = pyo.Objective(expr=dot(self.cost, y), sense=self.sense)
        follower.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model

    def assert_optimal_duals(self, follower):
        duals = np.array([follower.dual[row] for row in follower.rows.values()])
        assert self.dual_value(duals) == pytest.approx(self.value(0), abs=1e-6)


@pytest.mark.seeds(15)
def test_the_suffix_holds_optimal_duals(seed):
    program = Program(np.random.default_rng(seed))
    model = program.model()
    model.goal = pyo.Objective(expr=-model.x)
    assert_optimum(model, -1)
    program.assert_optimal_duals(model.follower)


@pytest.mark.seeds(10)
def test_the_leader_gets_either_end_of_a_degenerate_dual(seed):
    """The ends are the slopes of the follower's value on the two sides."""
    random = np.random.default_rng(seed)
    program, row = Program(random), int(random.integers(5))
    shift = STEP * (np.arange(5) == row)
    slopes = [way * (program.value(way * shift) - program.value(0)) / STEP for way in (1, -1)]
    for sense, expected in ((pyo.minimize, min(slopes)), (pyo.maximize, max(slopes))):
        model = program.model()
        model.settled = pyo.Constraint(expr=model.x >= 1)
        dual = dual_of(model.follower.rows[row + 1])
        model.goal = pyo.Objective(expr=dual, sense=sense)
        if math.isinf(expected):
            assert status(solve(model)) == "unbounded"
            continue
        assert_optimum(model, round(expected, 7))
        assert model.follower.dual[model.follower.rows[row + 1]] == pytest.approx(dual.value)
        program.assert_optimal_duals(model.follower)


def dispatch(block, sold, demand=10):
    """The price is 2 up to a load of 6, and then 5."""
    block.made = pyo.Var([2, 5], bounds=(0, 6))
    block.balance = pyo.Constraint(expr=sum(block.made.values()) + sold == demand)
    block.cost = pyo.Objective(expr=2 * block.made[2] + 5 * block.made[5])
    block.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)


def seller():
    """It earns 20 by selling 4, at the last moment of the high price, and 16 by selling all."""
    model = pyo.ConcreteModel()
    model.sold = pyo.Var(bounds=(0, 8))
    model.market = SubModel(fixed=model.sold)
    dispatch(model.market, model.sold)
    model.goal = pyo.Objective(expr=dual_of(model.market.balance) * model.sold, sense=pyo.maximize)
    return model


def test_asking_again_gives_the_same_variable_in_clones_and_pickles():
    model = seller()
    model.market.caps = pyo.Constraint([2, 5], rule=lambda b, i: b.made[i] <= 7)
    model.market.caps._rule = None  # a lambda cannot be pickled
    assert dual_of(model.market.caps[5]) is dual_of(model.market.caps)[5]
    assert dual_of(pyo.Reference(model.market.caps[:]))[2] is dual_of(model.market.caps[2])
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        price = dual_of(copy.market.balance)
        assert price is dual_of(copy.market.balance) is not dual_of(model.market.balance)
        assert_optimum(copy, 20)
        assert (price.value, dual_of(copy.market.caps[2]).value) == pytest.approx((5, 0))


@pytest.mark.parametrize("how", ["bound", "row", "fixed"])
def test_a_limit_on_a_dual_is_the_leaders(how):
    model = seller()
    price = dual_of(model.market.balance)
    if how == "row":
        model.cap = pyo.Constraint(expr=price <= 4.5)
    else:
        price.setub(4.5) if how == "bound" else price.fix(4.5)
    assert_optimum(model, 18)
    model.goal.set_value(-model.sold)
    assert_optimum(model, -4)


def test_each_of_several_followers_has_its_own():
    model = pyo.ConcreteModel()
    model.sold = pyo.Var(bounds=(0, 8))
    model.market = SubModel(
        [7, 10], fixed=model.sold, rule=lambda b, demand: dispatch(b, b.model().sold / 2, demand)
    )
    model.goal = pyo.Objective(expr=dual_of(model.market[10].balance) * model.sold, sense=-1)
    SolverFactory("revcvx").solve(model)
    assert model.goal() == pytest.approx(40)
    assert [dict(b.dual) for b in model.market.values()] == [
        {model.market[7].balance: pytest.approx(2)},
        {model.market[10].balance: pytest.approx(5)},
    ]


@pytest.mark.parametrize("earns", [False, True])
def test_a_quadratic_follower(earns):
    """The price is 3 + 2 * (10 - sold), and that times `sold` is greatest at 23/4."""
    model = pyo.ConcreteModel()
    model.sold = pyo.Var(bounds=(0, 8))
    market = model.market = SubModel(fixed=model.sold)
    market.made, market.dual = pyo.Var(bounds=(0, None)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    market.balance = pyo.Constraint(expr=market.made + model.sold >= 10)
    market.cost = pyo.Objective(expr=3 * market.made + market.made**2)
    price = dual_of(market.balance) if earns else 3 + 2 * market.made
    model.goal = pyo.Objective(expr=price * model.sold, sense=pyo.maximize)
    assert_optimum(model, 23**2 / 8)
    assert market.dual[market.balance] == pytest.approx(23 - 2 * model.sold.value)


def test_no_dual_is_left_from_an_earlier_solve():
    model = seller()
    assert_optimum(model, 20)
    model.too_high = pyo.Constraint(expr=dual_of(model.market.balance) >= 6)
    assert status(solve(model)) == "infeasible"
    assert not len(model.market.dual)


def test_a_follower_with_integers_has_none():
    model = pyo.ConcreteModel()
    model.sold = pyo.Var(bounds=(0, 8), domain=pyo.Integers)
    model.market = SubModel(fixed=model.sold)
    dispatch(model.market, model.sold)
    model.market.made[5].domain = pyo.Integers
    model.goal = pyo.Objective(expr=model.sold)
    assert_optimum(model, 0)
    assert not len(model.market.dual)
    model.goal.set_value(dual_of(model.market.balance))
    with pytest.raises(UnsupportedModelError, match=r"market: .* market.made\[5\] is integer"):
        solve(model)


def test_only_a_followers_constraint_has_a_dual():
    model = seller()
    model.cap = pyo.Constraint(expr=model.sold <= 7)
    before = list(model.component_objects())
    with pytest.raises(UnsupportedModelError, match="cap: it is not in a SubModel"):
        dual_of(model.cap)
    with pytest.raises(TypeError, match=r"market\.made is not one"):
        dual_of(model.market.made)
    assert list(map(id, model.component_objects())) == list(map(id, before))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda market: market.balance.deactivate(), "no active follower"),
        (lambda market: market.deactivate(), "no active follower"),
        (lambda market: market.del_component("balance"), "no active follower"),
        (lambda market: market.cost.set_value(dual_of(market.balance)), "a follower cannot use"),
    ],
)
def test_a_dual_that_means_nothing_is_refused(change, cause):
    model = seller()
    change(model.market)
    with pytest.raises(UnsupportedModelError, match=f"_dual_of_balance.*{cause}"):
        solve(model)
