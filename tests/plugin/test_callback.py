"""The option `callback`."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import build, solve, status
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp import Disjunction

from benchmarks.families import pyomo_model
from pyomo_revcvx import SubModel


def plants():
    """Its first point is not its best."""
    model, random = pyo.ConcreteModel(), np.random.default_rng(3)
    size, rate = random.integers(15, 45, 12).tolist(), random.uniform(4, 7, 12).tolist()
    model.x = pyo.Var(range(12), bounds=lambda _, i: (0, size[i]))
    model.demand = pyo.Constraint(expr=sum(model.x.values()) >= 170)
    model.goal = pyo.Objective(expr=sum(r * pyo.sqrt(model.x[i]) for i, r in enumerate(rate)))
    return model


def goal_of(model):
    return next(model.component_data_objects(pyo.Objective, descend_into=False))


@pytest.mark.parametrize(
    "make",
    [
        plants,
        lambda: pyomo_model("budget", (15, 5), 1),
        lambda: build(lambda x, y: (x + 2 * y, x + y >= 1)),
        lambda: build(lambda x, y: (3 * x + y, 2 * x + y <= 5.5), (0, 3), pyo.maximize, (0, 1)),
    ],
)
def test_each_point_is_better_and_the_search_is_the_same(make):
    model, seen = make(), []
    plain, watched = solve(make()), solve(model, callback=seen.append)
    assert status(watched) == "optimal" and watched.solver.pivots == plain.solver.pivots
    goal = goal_of(model)
    sense, best = int(goal.sense), goal()
    assert all(sense * b.objective < sense * a.objective for a, b in itertools.pairwise(seen))
    assert seen[-1].objective == pytest.approx(best)
    for point in seen:
        assert point.value(goal.expr) == pytest.approx(point.objective)
        assert sense * point.bound <= sense * best + 1e-9 and point.seconds >= 0


@pytest.mark.parametrize("calls", [1, 2])
def test_the_point_of_the_stop_is_the_answer(calls):
    model, seen = plants(), []
    results = solve(model, callback=lambda point: seen.append(point) or np.equal(len(seen), calls))
    assert (status(results), len(seen)) == ("userInterrupt", calls)
    assert [x.value for x in model.x.values()] == [seen[-1].value(x) for x in model.x.values()]
    assert (results.problem.lower_bound, results.problem.upper_bound) == (
        seen[-1].bound,
        seen[-1].objective,
    )


def test_only_true_stops():
    assert status(solve(plants(), callback=lambda point: 17)) == "optimal"


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_an_exception_reaches_the_caller_and_nothing_is_loaded(kind):
    model, error, calls = plants(), kind("mine"), []

    def fail(point):
        calls.append(point)
        raise error

    with pytest.raises(kind) as caught:
        solve(model, callback=fail)
    assert caught.value is error and len(calls) == 1 and model.x[0].value is None


def test_it_runs_on_the_callers_thread_and_may_solve_another_model():
    threads, inner = set(), []

    def watch(point):
        threads.add(threading.get_ident())
        inner.append(status(solve(build(lambda x: (x, x**2 >= 4)))))

    with ThreadPoolExecutor(2) as pool:
        solve(plants(), callback=watch, executor=pool, threads=2)
    assert threads == {threading.get_ident()} and set(inner) == {"optimal"}


def test_a_follower_is_content_at_every_point():
    model, seen = build(lambda x, y: (x - 4 * y,), (0, 10)), []
    x, y = model.x.values()
    model.follower = SubModel(fixed=x)
    model.follower.cost = pyo.Objective(expr=y)
    model.follower.row = pyo.Constraint(expr=y >= x - 3)
    solve(model, callback=seen.append)
    assert seen[-1].objective == pytest.approx(10 - 4 * 7)
    assert all(p.value(y) == pytest.approx(max(0, p.value(x) - 3)) for p in seen)


def test_values_of_every_kind_of_variable():
    model, seen = build(lambda x, y: (x + y,)), []
    x, y = model.x.values()
    y.fix(1.5)
    model.idle = pyo.Var()
    model.either = Disjunction(expr=[[x >= 2], [x >= 1]])
    solve(model, callback=seen.append)
    chosen = model.either.disjuncts[1].binary_indicator_var
    assert [seen[-1].value(v) for v in (x, y, model.idle, chosen)] == [1, 1.5, None, 1]
    assert seen[-1].value(model.either.disjuncts[1].indicator_var) is True
    with pytest.raises(TypeError, match="x is indexed"):
        seen[-1].value(model.x)


def test_every_way_of_giving_it_calls_the_very_object():
    class Counter(list):
        def __call__(self, point):
            self.append(point)

    counters, solver = [Counter() for _ in range(3)], pyo.SolverFactory("revcvx")
    solver.options["callback"] = counters[0]
    solver.solve(plants())
    NewFactory("revcvx").solve(plants(), callback=counters[1])
    NewFactory("revcvx", callback=counters[2]).solve(plants())
    assert all(counters)
    with pytest.raises(ValueError, match="expected a function"):
        solve(plants(), callback="print")
