"""Models in modellers' styles and magnitudes. Anything but the right answer is a failure."""

import math

import choice_styles
import numpy as np
import pyomo.environ as pyo
import pytest
import styles
from helpers import solve, status

from pyomo_revcvx.modeling.reading.components import declared_variables

FAMILIES = styles.FAMILIES + choice_styles.FAMILIES
EVERY_FAMILY = pytest.mark.parametrize("family", FAMILIES, ids=lambda f: f.__name__)


def assert_solves_to(model, optimum, may_lose=0.0, **options):
    """If variables have been fixed, the optimum may have become worse by `may_lose`."""
    results = solve(model, **{"time_limit": 20, **options})
    if math.isinf(optimum):
        assert status(results) == "infeasible"
        return
    assert status(results) == "optimal", results.solver.termination_message
    sense, slack = int(model.goal.sense), 1e-6 + 3e-6 * abs(optimum)
    bound = results.problem.lower_bound if sense > 0 else results.problem.upper_bound
    assert sense * (bound - optimum) <= slack + may_lose, "the bound passes the optimum"
    excess = sense * (pyo.value(model.goal) - optimum)
    assert -slack <= excess <= slack + may_lose + 1e-4 * abs(optimum)


@EVERY_FAMILY
@pytest.mark.seeds(8)
def test_the_optimum_is_proved(family, seed):
    assert_solves_to(*family(np.random.default_rng(seed)))


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        (choice_styles.disjunctions_with_logic, 55),  # a count that names a Disjunct twice
        (choice_styles.binaries_times_terms, 214),  # two negated binaries times a root, at 0
        (styles.fit_with_nominal_bounds, 245),  # bounds that are 1e14 in scaled units
    ],
)
def test_seeds_that_have_shown_a_fault(family, seed):
    assert_solves_to(*family(np.random.default_rng(seed)))


@EVERY_FAMILY
@pytest.mark.seeds(3)
def test_fixing_part_of_the_answer_or_starting_from_it_changes_nothing(family, seed):
    random = np.random.default_rng([seed, 1])
    model, optimum = family(random)
    assert_solves_to(model, optimum)
    lost = abs(pyo.value(model.goal) - optimum) if math.isfinite(optimum) else 0.0
    share = styles.pick(random, 0, 0.3, 0.7, 1)
    for variable in declared_variables(model):
        # Fixing a follower's variable would change the follower's problem.
        leaders = not hasattr(model, "follower") or variable is model.x[0]
        if leaders and variable.value is not None and random.random() < share:
            variable.fix()
    assert_solves_to(model, optimum, lost, warmstart=not share)


def plain_program(random, integer_share):
    """Sparse rows around a known point, in mixed units, with some penalties and switched bounds."""
    size, count = int(random.integers(4, 16)), int(random.integers(2, 10))
    integer = random.random(size) < integer_share
    units = np.where(integer, 1.0, 10.0 ** random.integers(-2, 6, size))
    tops = np.where(integer, random.choice([1, 1, 5, 1000], size), 10 * units)
    known = np.where(integer, random.integers(0, 2, size), random.uniform(0, 5, size) * units)
    model = styles.new_model()
    model.x = pyo.Var(
        range(size),
        domain=lambda _, i: pyo.Integers if integer[i] else pyo.Reals,
        bounds=lambda _, i: (0, float(tops[i])),
    )
    for _ in range(count):
        row = random.normal(size=size).round(2) * (random.random(size) < 0.5) / units
        row[random.integers(size)] += 1.0 / units.max()
        row *= 10.0 ** random.integers(-2, 6)
        body, level = pyo.sum_product(row.tolist(), model.x), float(row @ known)
        equal = random.random() < 0.2 and row[~integer].any()
        model.rows.add(
            body == level if equal else body <= level + random.uniform(0, 1) * abs(level)
        )
    for flow, switch in zip(
        np.flatnonzero(~integer), np.flatnonzero(integer & (known > 0)), strict=False
    ):
        big = float(tops[flow]) * 10.0 ** random.integers(0, 7)
        model.rows.add(model.x[flow] <= big * model.x[switch])
    costs = random.normal(size=size).round(2) / units * 10.0 ** random.integers(-2, 3, size)
    costs = np.where(random.random(size) < 0.2, 10.0 ** random.integers(4, 9, size), costs)
    model.goal = pyo.Objective(expr=pyo.sum_product(costs.tolist(), model.x))
    return model, float(costs @ known)


def exactly_feasible(model):
    for variable in model.x.values():
        if variable.is_integer():
            variable.set_value(round(variable.value or 0))
    return all(row.slack() >= -1e-13 * abs(row.ub) for row in model.rows.values()) and all(
        variable.lb <= (variable.value or 0) <= variable.ub for variable in model.x.values()
    )


@pytest.mark.parametrize("integer_share", [0, 0.5, 1])
@pytest.mark.seeds(10)
def test_a_plain_program_is_solved_no_worse_than_by_highs(integer_share, seed):
    model, attained = plain_program(np.random.default_rng(seed), integer_share)
    results = solve(model, time_limit=20)
    assert status(results) == "optimal", results.solver.termination_message
    for row in model.rows.values():
        addends = sum(abs(pyo.value(addend)) for addend in getattr(row.body, "args", ()))
        assert row.slack() >= -1e-6 * max(1, abs(row.ub)) - 1e-12 * addends
    theirs = pyo.SolverFactory("highs").solve(model, options={"threads": 1}, load_solutions=False)
    if pyo.check_optimal_termination(theirs):
        model.solutions.load_from(theirs)
        if exactly_feasible(model):  # else its value may be owed to its tolerances
            attained = min(attained, pyo.value(model.goal))
    assert results.problem.lower_bound <= attained + 1e-7 * (1 + abs(attained))
