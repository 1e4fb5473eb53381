"""Stopping early, interruption, memory limits and repeatability. No test here reads the clock."""

import _thread
import itertools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve, status

from benchmarks.families import pyomo_model
from pyomo_revcvx.methods.level_set import edge, polyhedral
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter, OutOfTime
from pyomo_revcvx.search import tree

CASES = [
    ("budget", (25, 8), "auto"),
    ("plants", (6, 12), "auto"),
    ("location", (4, 8), "auto"),
    ("lowrank", (20, 8, 3), "polyhedral"),
    ("lowrank", (20, 8, 2), "conical"),
    ("lowrank", (20, 8, 3), "cuts"),
    ("ellipsoid", (9, 5), "edge"),
    ("ellipsoid", (9, 5), "rectangular"),
    ("bilevel", (10, 10, 10), "complementarity"),
    ("bilevel", (2, 25, 20), "rectangular"),
]


def assert_valid(results, optimum, model):
    """The interval holds the optimum, and a returned point is feasible."""
    assert results.problem.lower_bound <= optimum.upper_bound + 1e-7
    assert results.problem.upper_bound >= optimum.lower_bound - 1e-7
    if model.x[1].value is not None:
        assert all(row.slack() > -1e-5 for row in model.rows.values())


@pytest.mark.parametrize(
    ("stop", "expected"), [(OutOfTime, "maxTimeLimit"), (KeyboardInterrupt, "userInterrupt")]
)
@pytest.mark.parametrize(("family", "sizes", "method"), CASES)
def test_a_stop_in_any_phase_leaves_valid_bounds(
    family, sizes, method, stop, expected, monkeypatch
):
    check, calls, when = Meter.check, itertools.count(), None

    def stopping(meter):
        if next(calls) == when:
            raise stop
        return check(meter)

    monkeypatch.setattr(Meter, "check", stopping)
    optimum = solve(pyomo_model(family, sizes, 1), method=method).problem
    total = next(calls)
    for when in np.linspace(0, total - 1, 6).astype(int):
        model, calls = pyomo_model(family, sizes, 1), itertools.count()
        results = solve(model, method=method)
        assert status(results) in (expected, "optimal" if when > total / 2 else None)
        assert_valid(results, optimum, model)


@pytest.mark.parametrize(("family", "sizes", "method"), CASES)
def test_the_node_limit(family, sizes, method):
    full = solve(pyomo_model(family, sizes, 1), method=method)
    model, limit = pyomo_model(family, sizes, 1), full.solver.nodes // 2
    results = solve(model, method=method, node_limit=limit)
    assert status(results) == "maxIterations" or not full.solver.nodes
    assert results.solver.nodes <= limit
    assert_valid(results, full.problem, model)


def market_split():
    """A small MILP that takes branch and cut hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    model = pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    model.rows = pyo.Constraint(
        range(6),
        rule=lambda m, i: pyo.sum_product(weights[i], m.x) + m.miss[i] == sum(weights[i]) // 2,
    )
    model.goal = pyo.Objective(expr=pyo.sum_product(model.miss))
    return model


def test_ctrl_c_and_the_time_limit_reach_into_highs():
    assert status(solve(market_split(), time_limit=0.3)) == "maxTimeLimit"
    timer = threading.Timer(1.0, _thread.interrupt_main)
    timer.start()
    results = solve(market_split(), time_limit=60)
    assert status(results) == "userInterrupt"
    assert results.problem.lower_bound <= results.problem.upper_bound


def test_a_full_queue_goes_depth_first(monkeypatch):
    roomy = solve(pyomo_model("budget", (40, 12), 1))
    sizes, push = [], tree.OpenNodes.push
    monkeypatch.setattr(tree, "QUEUE_BYTES", 1)
    monkeypatch.setattr(
        tree.OpenNodes, "push", lambda q, node: (push(q, node), sizes.append(len(q._heap)))
    )
    cramped = solve(pyomo_model("budget", (40, 12), 1))
    assert max(sizes) == 1
    assert cramped.problem.lower_bound == pytest.approx(roomy.problem.lower_bound, rel=1e-4)


@pytest.mark.parametrize(("module", "limit"), [(polyhedral, "MOST_VERTICES"), (edge, "MOST_BYTES")])
def test_a_method_at_its_memory_limit_hands_over(module, limit, monkeypatch):
    model, method = pyomo_model("lowrank", (20, 8, 3), 1), module.__name__.split(".")[-1]
    optimum = solve(model).problem.lower_bound
    monkeypatch.setattr(module, limit, 9)
    results = solve(model, method=method)
    assert results.solver.method == f"{method}, then rectangular"
    assert results.problem.lower_bound == pytest.approx(optimum, rel=1e-4)


def test_solves_repeat_exactly_also_in_parallel_threads():
    def outcome(case, model):
        results = solve(model, method=case[2])
        return results.solver.nodes, results.solver.pivots, [x.value for x in model.x.values()]

    alone = [outcome(case, pyomo_model(*case[:2], 1)) for case in CASES]
    with ThreadPoolExecutor(3) as pool:
        assert (
            list(pool.map(outcome, CASES, [pyomo_model(*case[:2], 1) for case in CASES])) == alone
        )


def test_a_problem_is_plain_data():
    with np.errstate(all="ignore"):
        problem = formulate(pyomo_model("coupled", (10, 4, 3), 1), "auto", False, Meter())[
            0
        ].problem
    x = np.full(problem.width, 0.1)
    assert pickle.loads(pickle.dumps(problem)).reverse.values(x) == pytest.approx(
        problem.reverse.values(x)
    )
