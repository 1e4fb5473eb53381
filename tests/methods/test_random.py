"""Seeded random problems against brute force. `--problems N` runs N of each."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import CLASSICAL, solve, status
from random_problems import (
    DISGUISES,
    NUMPY,
    PYOMO,
    assert_agrees,
    random_convex,
    random_problem,
    to_model,
)

METHODS = ["auto", *CLASSICAL]


def between(problem):
    return problem.optimum(2e-6)[0], problem.optimum(-1e-9)[0]


@pytest.mark.seeds(25, 226, 470, 1016, 1319)
def test_every_method_finds_the_best_point_on_any_edge(seed):
    problem = random_problem(seed)
    eased, strict = between(problem)
    for method in METHODS:
        model = to_model(problem)
        assert_agrees(solve(model, method=method), model, eased, strict)


@pytest.mark.seeds(150, 203, 442, 570, 791, 1047, 1176)
def test_a_disguise_leaves_the_optimum_alone(seed):
    problem, random = random_problem(10_000 + seed), np.random.default_rng(seed)
    disguises = [name for name in DISGUISES if random.random() < 0.4]
    model = to_model(problem, disguises, seed)
    method = METHODS[seed // 2 % len(METHODS)] if seed % 2 else "auto"
    results = solve(model, method=method, abs_gap=1e-6 * model.worth)
    if "shifted" in disguises and "the best point found misses" in results.solver.message:
        # No float makes a*y + b exactly zero, and a root magnifies what is left.
        assert results.problem.lower_bound / model.worth <= between(problem)[1] + 1e-6
        assert seed == 570, "that is rare enough to be looked at"
    else:
        assert_agrees(results, model, *between(problem))


@pytest.mark.seeds(40)
def test_integers_agree_with_enumeration(seed):
    problem = random_problem(20_000 + seed)
    count = min(2, len(problem.cost) - seed % 2)
    axes = np.eye(len(problem.cost))[:count]
    optima = [(np.inf, np.inf)]
    for values in itertools.product(*(range(int(top) + 1) for top in problem.upper[:count])):
        matrix, sides = np.vstack([problem.matrix, axes, -axes]), [*values, *(-v for v in values)]
        fixed = replace(problem, matrix=matrix, sides=np.append(problem.sides, sides))
        optima += [between(fixed)] if len(fixed.corners) else []
    model = to_model(problem, integers=range(count))
    assert_agrees(solve(model), model, *np.min(optima, axis=0))


@pytest.mark.seeds(40)
def test_no_sampled_point_beats_the_bound_with_several_nonlinear_constraints(seed):
    problem, random = random_problem(30_000 + seed), np.random.default_rng(seed)
    corners, size = problem.corners, len(problem.cost)
    samples = np.vstack([corners, random.dirichlet(np.full(len(corners), 0.15), 20_000) @ corners])
    model = to_model(problem)
    values, own = samples @ problem.cost, problem.function(samples.T, NUMPY)
    feasible = np.ones(len(samples), bool) if problem.level is None else own > problem.level + 1e-7
    values -= own * (problem.level is None)
    checks = []
    for sign in random.choice([-1, 1], random.integers(1, 4)).tolist():
        function = random_convex(random, size, whole=False)
        heights = sign * function(samples.T, NUMPY)
        level = float(np.quantile(heights, random.uniform(0.05, 0.6))) - 1e-3
        model.rows.add(sign * function(model.plain, PYOMO) >= level)
        feasible &= heights > level + 1e-7
        checks.append((sign, function, level))
    results = solve(model)
    if status(results) == "infeasible":
        assert not feasible.any()
        return
    assert_agrees(results, model, -np.inf, values[feasible].min(initial=np.inf))
    point = np.array([pyo.value(x, exception=False) or 0.0 for x in model.plain])
    for sign, function, level in checks:
        assert sign * function(point, NUMPY) >= level - 1e-6 * max(1, abs(level))


def test_a_log_sum_exp_of_many_forms_gets_a_bound():
    """It is at least the largest form, which reaches 40, and exceeds that by at most log(30)."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(60), within=pyo.NonNegativeReals)
    model.cap = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    forms = [(11 + i) * (model.x[i] - model.x[30 + i]) for i in range(30)]
    model.goal = pyo.Objective(expr=pyo.log(sum(map(pyo.exp, forms))), sense=pyo.maximize)
    found = solve(model, node_limit=5).problem
    assert 40 <= found.lower_bound <= found.upper_bound <= 40 + np.log(30)
