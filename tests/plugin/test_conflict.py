"""`find_conflict`, and what an infeasible solve says."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from helpers import FREE, PLUS, build, solve
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from random_problems import dot
from scipy.optimize import Bounds, LinearConstraint, milp
from styles import new_model

from pyomo_revcvx import SubModel, UnsupportedModelError, find_conflict
from pyomo_revcvx.plugin import conflict
from pyomo_revcvx.runtime.meter import OutOfTime


@pytest.fixture
def names(caplog):
    def of_a_minimal_conflict(model):
        found = " ".join(sorted(part.name for part in find_conflict(model, time_limit=60)))
        assert not caplog.text
        return found

    return of_a_minimal_conflict


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.seeds(4)
def test_random_rows_conflict_and_none_is_spare(whole, seed, caplog):
    random = np.random.default_rng(seed)
    matrix = random.integers(-6, 7, (7, 4)) * (random.random((7, 4)) < 0.7)
    matrix[:, 0] += ~matrix.any(axis=1)
    low, scale = random.integers(-6, 5, 7), 10.0 ** random.integers(-3, 5, 7)
    high = low + random.choice([0, 3, 20, np.inf, np.inf], 7)
    model = new_model()
    model.x = pyo.Var(range(4), bounds=(-2, 2), domain=pyo.Integers if whole else pyo.Reals)
    for row, *sides in np.column_stack([np.arange(7), low * scale, high * scale]).tolist():
        model.rows.add(
            (sides[0], dot(matrix[int(row)] * scale[int(row)], model.x.values()), sides[1])
        )

    def is_feasible(parts):
        held = [any(part is row for part in parts) for row in model.rows.values()]
        reach = np.array([2 if any(part is x for part in parts) else 1e4 for x in model.x.values()])
        rows = LinearConstraint(matrix, np.where(held, low, -np.inf), np.where(held, high, np.inf))
        box = Bounds(-reach, reach)
        return milp(np.zeros(4), constraints=rows, bounds=box, integrality=int(whole)).success

    found = find_conflict(model, time_limit=60)
    assert is_feasible([*model.rows.values(), *model.x.values()]) == (not found)
    if found:
        assert not is_feasible(found)
        # Integers without bounds may leave a part undecided.
        is_minimal = all(map(is_feasible, itertools.combinations(found, len(found) - 1)))
        assert is_minimal or (whole and "such as x[" in caplog.text)


@pytest.mark.parametrize(
    ("expected", "model"),
    [
        ("", (lambda x, y: (-x, x * y >= 2), PLUS)),
        ("x[1]", (lambda x, y: (y, x >= 1), [(0, 3), (2, 1)])),
        ("rows[0] rows[2]", (lambda x, y: (x, x + y >= 2, x <= 1, x + y <= 1),)),
        ("rows[1] x[0] x[2]", (lambda x, y, z: (x, x + y <= 5, x**2 + z**2 >= 19),)),
        ("rows[0] rows[1]", (lambda x, y: (x, x**2 + y**2 <= 1, x + y >= 2, x >= y), FREE)),
        ("rows[0] x[0] x[1]", (lambda x, y, z: (z, x * y >= 10, z >= x),)),
        ("rows[0] rows[1] x[1]", (lambda x, y: (x, x * y >= 5, x + y <= 4), [FREE, PLUS])),
        ("rows[0] x[0]", (lambda x, y: (y, pyo.sin(x) >= 0.9, y <= x), (-1, 1))),
        ("goal rows[0]", (lambda x, y: (pyo.sqrt(x - y), y >= x + 1),)),
        ("rows[1]", (lambda x, y: (x, x >= y, 2 * x - 4 * y == 1), (0, 9), pyo.minimize, (0, 1))),
        ("rows[0] rows[1]", (lambda n: (n, n >= 1.2, n <= 1.8), FREE, pyo.minimize, (0,))),
    ],
)
def test_the_only_conflict(expected, model, names):
    assert names(build(*model)) == expected


def test_a_domain_is_a_bound_unless_it_is_binary(names):
    model = build(lambda x, y: (x, x + 2 <= y), FREE)
    model.x[0].domain, model.x[1].domain = pyo.NonNegativeReals, pyo.Binary
    assert names(model) == "rows[0] x[0]"


def test_a_fixed_variable_is_a_constant_whose_bounds_count(names):
    model = build(lambda x, y: (x, x + y >= 5))
    model.x[0].fix(1)
    assert names(model) == "rows[0] x[1]"
    model.x[0].fix(4, skip_validation=True)
    assert names(model) == "x[0]"


@pytest.mark.parametrize(
    ("expected", "choice"),
    [
        ("choice", lambda x: pyo.SOSConstraint(var=x, sos=1)),
        ("choice", lambda x: Complementarity(expr=complements(x[0] >= 0, x[1] >= 0))),
        (
            "choice choice_disjuncts[0].constraint[1] choice_disjuncts[1].constraint[1]",
            lambda x: Disjunction(expr=[[x[0] <= 0, x[1] <= 2], [x[1] <= 0]]),
        ),
    ],
)
def test_choices_take_part(expected, choice, names):
    model = build(lambda x, y: (x, x >= 1, x + y <= 5, y >= 1))
    model.choice = choice(model.x)
    assert names(model) == f"{expected} rows[0] rows[2]"


def test_a_follower_is_one_part(names):
    model = build(lambda x, y: (x, y >= 2, x + y <= 9), [(0, 1), (0, 5)])
    x, y = model.x.values()
    model.follower = SubModel(fixed=x)
    model.follower.goal = pyo.Objective(expr=y)
    model.follower.row = pyo.Constraint(expr=y >= x)
    assert names(model) == "follower rows[0] x[0]"
    model.rows[0].set_value(y >= 6)
    assert names(model) == "follower rows[0]"


def test_a_kernel_model(names):
    model = pmo.block()
    model.x, model.y = pmo.variable(lb=0, ub=1), pmo.variable(lb=0, ub=1)
    model.far, model.near = pmo.constraint(model.x**2 >= 4), pmo.constraint(model.y <= model.x)
    assert names(model) == "far x"


def chain(length, end):
    model = new_model()
    model.x = pyo.Var(range(length + 1))
    model.x[0].setlb(0)
    model.x[end].setub(end - 1)
    for step in range(length):
        model.rows.add(model.x[step + 1] >= model.x[step] + 1)
    return model


def test_a_linear_conflict_takes_one_solve(monkeypatch):
    solves, run = [], conflict.run
    monkeypatch.setattr(conflict, "run", lambda *args: solves.append(args) or run(*args))
    model = chain(600, 40)
    expected = [*(f"rows[{row + 1}]" for row in range(40)), "x[0]", "x[40]"]
    assert [part.name for part in find_conflict(model)] == expected
    assert len(solves) == 1


def test_the_model_is_left_as_it_was(capsys):
    model = build(lambda x, y: (x, x + y <= 5, x**2 + y**2 >= 19))
    model.x[0].value = 1.5
    model.pprint()
    before = capsys.readouterr().out
    assert all(model.find_component(part.name) is part for part in find_conflict(model))
    model.pprint()
    assert capsys.readouterr().out == before


def test_a_time_limit_leaves_a_conflict_and_a_warning_or_an_error(monkeypatch, caplog):
    model = build(lambda x, y: (x, x + y <= 5, x**2 + y**2 >= 19))
    with pytest.raises(TimeoutError, match="before unknown was proved"):
        find_conflict(model, time_limit=0)

    def late(*_):
        raise OutOfTime

    monkeypatch.setattr(conflict._Search, "_is_feasible", late)
    assert {"rows[1]", "x[0]", "x[1]"} < {part.name for part in find_conflict(model)}
    assert "may not be needed" in caplog.text


def test_bad_input():
    with pytest.raises(ValueError, match="time_limit"):
        find_conflict(chain(2, 2), time_limit=-1)
    with pytest.raises(UnsupportedModelError, match="not str"):
        find_conflict("model.nl")
    with pytest.raises(UnsupportedModelError, match=r"rows\[0\]"):
        find_conflict(build(lambda x: (x, pyo.floor(x) >= 5)))


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ("together: rows[1], rows[2], with the bounds of x[0], x[2].", lambda: chain(9, 2)),
        ("rows[6] and 2 more, with", lambda: chain(9, 8)),
        ("find_conflict(model)", lambda: chain(600, 2)),
        ("find_conflict(model)", lambda: build(lambda x: (x, x**2 >= 10))),
    ],
)
def test_the_message_names_the_rows_or_the_function(words, model):
    assert words in solve(model()).solver.termination_message
