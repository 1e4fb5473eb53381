"""The command `revcvx`, from a `.nl` file to a `.sol` file or the screen."""

import math
import os
import subprocess
import sys
from pathlib import Path

import choice_styles
import numpy as np
import pyomo.environ as pyo
import pytest
import styles
from helpers import PLUS, build
from nl_files import BEST_X, BEST_Y, as_binary, as_text, minimising, written
from pyomo.mpec import Complementarity, complements
from pyomo.opt import ReaderFactory, ResultsFormat
from relu_networks import relu_network
from styles import pick

import pyomo_revcvx
from pyomo_revcvx.plugin.ampl import session
from pyomo_revcvx.plugin.ampl.command import main

NL = Path("model.nl")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("revcvx_options", raising=False)


def answer(source, *options):
    """The result code, values and duals, as Pyomo reads them from the `.sol` file."""
    NL.write_bytes(source) if isinstance(source, bytes) else written(source, NL)
    assert main(["model", "-AMPL", "outlev=0", "time_limit=60", *options]) == 0
    results = ReaderFactory(ResultsFormat.sol)("model.sol", suffixes=["dual"])
    if not len(results.solution):
        return results.solver.id, [], []
    values = [entry["Value"] for entry in results.solution[0].variable.values()]
    return results.solver.id, values, [e["Dual"] for e in results.solution[0].constraint.values()]


def optimum(model):
    code, values, _ = answer(model)
    assert code == 0
    for name, value in zip(Path("model.col").read_text().splitlines(), values, strict=True):
        model.find_component(name).set_value(value, skip_validation=True)
    return model.goal()


@pytest.mark.parametrize("data", [as_text(), as_binary()], ids=["text", "binary"])
def test_values_duals_and_the_bound(data):
    code, values, duals = answer(data)
    assert (code, values) == (0, pytest.approx([BEST_X, BEST_Y]))
    assert duals == pytest.approx([2 * 2 * BEST_X**0.5 / 3, 0])
    *_, name, entry = Path("model.sol").read_text().splitlines()
    assert name == "bestbound"
    assert float(entry.split()[1]) == pytest.approx(2 * BEST_X + 3 * BEST_Y, rel=1e-4)


@pytest.mark.parametrize(
    "family",
    [styles.depot_in_a_disc, styles.warehouses, choice_styles.binaries_times_terms, relu_network],
    ids=lambda family: family.__name__,
)
@pytest.mark.seeds(1)
def test_known_optima(family, seed):
    model, best = family(np.random.default_rng(seed))
    if math.isinf(best):
        assert answer(model)[0] == 200
    else:
        assert optimum(model) == pytest.approx(best, rel=2e-4, abs=1e-5)


def test_integers_in_every_group_and_named_expressions():
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(range(4), domain=pyo.Integers), pyo.Var(range(4))
    for variable in (*model.n.values(), *model.x.values()):
        variable.bounds = 0, 2.5
    n, x, model.pick = model.n, model.x, pyo.Var(domain=pyo.Binary)
    model.shared = pyo.Expression(expr=n[0] ** 2 + x[0] ** 2 + x[3])
    model.row = pyo.Constraint(expr=model.shared + n[1] ** 2 + x[1] ** 2 <= 99)
    gain = model.shared + n[2] ** 2 + x[2] ** 2 + n[1] + x[1] + n[3] + model.pick
    model.goal = pyo.Objective(expr=gain, sense=pyo.maximize)
    assert optimum(model) == pytest.approx(2 * (4 + 6.25) + 2 * (2 + 2.5) + 1)


def as_jump_orders_it(counts, integers, row, goal, in_row, in_goal):
    """Three variables from 0 to 2.5, of which the objective wants as much as it can get."""
    lines = ["g3 1 1 0", "3 1 1 0 0 0", "1 1", "0 0", counts, "0 0 0 1", f"0 0 0 {integers}"]
    lines += [f"{len(in_row)} {len(in_goal)}", "0 0", "0 0 0 0 0", "C0", *row.split()]
    lines += ["O0 1", *goal.split(), "x3", "0 0", "1 0", "2 0", "r", "2 4.1", "b", *["0 0 2.5"] * 3]
    lines += [f"J0 {len(in_row)}", *in_row, f"G0 {len(in_goal)}", *in_goal, ""]
    return "\n".join(lines).encode()


def test_integers_in_the_order_of_jump():
    first = as_jump_orders_it("2 1 0", "0 1", "o2 v1 v2", "o2 v0 v0", ["1 0", "2 0"], ["0 0"])
    assert answer(first)[1][0] == 2
    last = as_jump_orders_it("1 2 0", "0 1", "o2 v0 v0", "o2 v1 v1", ["0 0"], ["1 0", "2 1"])
    assert answer(last)[1][1:] == [2.5, 2]
    assert answer(last.replace(b"\n", b" # by AMPL\n", 1))[1][1:] == [2, 2.5]


def test_an_order_that_fits_no_writer_is_refused(capsys):
    NL.write_bytes(as_jump_orders_it("1 2 0", "0 1", "o2 v2 v2", "o2 v1 v1", ["2 0"], ["1 0"]))
    assert main(["model"]) == 1
    assert "no telling which are integers" in capsys.readouterr().err


@pytest.mark.parametrize(("level", "expected"), [(1, 5), (2, 8)])
def test_ordered_sets(level, expected):
    model = build(lambda a, b, c, d: (5 * a + b + 4 * c + 3 * d,), (0, 1), pyo.maximize)
    model.one = pyo.SOSConstraint(var=model.x, weights={0: 1, 1: 3, 2: 7, 3: 2}, sos=level)
    assert optimum(model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("expected", "pair"),
    [
        (3 + 2 * 1, lambda x, y: complements(y >= 1, x >= 0)),
        (2 + 2 * 3, lambda x, y: complements(y >= 1, x <= 2)),
        (1 + 2 * 3, lambda x, y: complements(pyo.inequality(0, x - 1, 1), y - 2)),
    ],
)
def test_complementarity(expected, pair):
    model = build(lambda x, y: (x + 2 * y, x >= 0.5, x <= 3), [PLUS, (0, 3)], pyo.maximize)
    model.pair = Complementarity(expr=pair(*model.x.values()))
    assert optimum(model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("objective", "logic", "best"),
    [
        ("o77 o1 v0 n2", None, 2),
        ("o12 2 o16 v0 o1 v0 n1", None, 0.5),
        ("o16 o11 2 v0 o1 n3 v0", None, 1.5),
        ("o1 o6 v0 n2 o3 v0 n2", None, 2),
        ("o64 3 n-1 n-0.5 n-2 n1 n3 v0", None, 1),
        ("o35 o28 v0 n2 o1 v0 n9 v0", None, 2),
        ("o1 o78 n2 v0 o2 v0 o43 n4", None, 1),
        ("o15 v0", "o20 o23 v0 n-0.75 o28 v0 n1", -0.75),
        ("v0", "o72 o23 v0 n1 o24 v0 n0.5 n1", 0.5),
        ("v0", "o62 n2 o59 3 o28 v0 n0 o28 v0 n1 o28 v0 n2", 1),
    ],
)
def test_operators_that_pyomo_does_not_write(objective, logic, best):
    assert answer(minimising(objective, logic=logic))[:2] == (0, [pytest.approx(best, abs=2e-2)])


@pytest.mark.parametrize(
    ("code", "model", "options"),
    [
        (200, (lambda x: (x, x**2 >= 10),), []),
        (300, (lambda x: (-x, x**2 >= 10), PLUS), []),
        (470, (lambda x: (x, x**2 >= 1),), ["timelimit", "0"]),
    ],
)
def test_result_codes(code, model, options):
    assert answer(build(*model), *options) == (code, [], [])


def test_on_its_own_it_prints_the_log_and_the_answer_by_name(capsys):
    written(build(lambda x: (x, x**2 >= 4)), NL)
    assert main(["model.nl"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert all(line in lines for line in (["x[0]", "2"], ["rows[0]", "0.25"]))
    assert any(line[:1] == ["Optimal:"] for line in lines) and not Path("model.sol").exists()
    Path("model.col").write_text("of\nanother\nmodel\n")
    assert main(["model.nl", "outlev=0"]) == 0
    out, err = capsys.readouterr()
    assert "_svar[1]" in out and "model.col is not used" in err


def test_the_command_line_overrides_the_environment(monkeypatch):
    monkeypatch.setenv("revcvx_options", "method = 'conical' node_limit 0")
    model = build(lambda x, y: (x + 2 * y, x**2 + y**2 >= 4))
    assert answer(model.clone())[0] in (401, 471)
    assert answer(model, "node_limit=99")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--help"], 0, "usage: revcvx"),
        (["-v"], 0, f"revcvx {pyomo_revcvx.__version__}"),
        (["-="], 0, "rel_gap"),
        ([], 2, "name a .nl file"),
        (["-x", "model"], 2, "-x is not a flag"),
        (["model", "relgap=1"], 2, "Did you mean 'rel_gap'"),
        (["model", "rel_gap=much"], 2, "not valid for rel_gap"),
        (["model", "rel_gap"], 2, "has no value"),
        (["model", "objno=2"], 2, "the model has 1"),
        (["missing"], 1, "missing.nl: there is no such file"),
    ],
)
def test_usage(arguments, status, words, capsys):
    NL.write_bytes(as_text())
    assert main(arguments) == status
    assert words in capsys.readouterr()[bool(status)]


@pytest.mark.parametrize(
    ("objective", "words"),
    [("o13 v0", "floor"), ("o4 v0 n2", "mod"), ("o0 v0 o3 n1 n0", "/ has no value")],
)
def test_an_operator_is_refused_by_name(objective, words, capsys):
    NL.write_bytes(minimising(objective))
    Path("model.sol").write_text("an earlier answer")
    assert main(["model", "-AMPL"]) == 1
    assert words in capsys.readouterr().err
    assert Path("model.sol").read_text().endswith("objno 0 500\n")


def test_the_limit_on_a_files_size(monkeypatch, capsys):
    NL.write_bytes(as_text())
    monkeypatch.setattr(session, "LARGEST_FILE", 100)
    assert main(["model"]) == 1
    assert "more than 100 bytes" in capsys.readouterr().err


@pytest.mark.parametrize("writer", ["nl", "nl_v1"])
def test_pyomo_writes_no_file_of_a_model_with_a_follower(writer):
    model = build(lambda x, y: (x - y,))
    model.follower = pyomo_revcvx.SubModel(fixed=model.x[0])
    model.follower.goal = pyo.Objective(expr=model.x[1])
    with pytest.raises(Exception, match=r"OnlyRevcvxSolvesASubModel|objective"):
        model.write("model.nl", format=writer)
    model.follower.goal.deactivate()
    with pytest.raises(Exception, match="OnlyRevcvxSolvesASubModel"):
        model.write("model.nl", format=writer)


@pytest.mark.seeds(2)
def test_a_garbled_file_is_solved_or_refused_without_a_traceback(seed, capsys):
    random = np.random.default_rng(seed)
    numbers = [b"0", b"1", b"2", b"3", b"-1", b"1e308", b"-1e30", b"1e-320", b"inf", b"9" * 30]
    for _ in range(40):
        lines = as_text().splitlines()
        for at in random.integers(len(lines), size=random.integers(1, 3)):
            *start, last = lines[at].split(b" ")
            letter = last[:1] if last[:1].isalpha() else b""
            new = b"%d" % random.integers(80) if letter == b"o" else pick(random, *numbers)
            lines[at] = pick(random, *[b" ".join([*start, letter + new])] * 5, lines[at - 1], b"")
        NL.write_bytes(b"\n".join([*lines, b""]))
        status = main(["model", "-s", "node_limit=20", "time_limit=20"])
        assert capsys.readouterr().err.startswith("revcvx: model.nl: ") == (status == 1)


def test_pyomo_finds_the_command_by_its_name_alone(tmp_path):
    command, root = tmp_path / "revcvx", Path(pyomo_revcvx.__file__).parent.parent
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m {main.__module__} "$@"\n')
    command.chmod(0o755)
    script = """if True:
        import pyomo.environ as pyo
        model = pyo.ConcreteModel()
        model.x, model.dual = pyo.Var(bounds=(0, 3)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.goal, model.row = pyo.Objective(expr=model.x), pyo.Constraint(expr=model.x**2 >= 4)
        results = pyo.SolverFactory("revcvx").solve(model, options={"mipgap": 1e-6})
        print(results.solver.termination_condition, f"{model.x():g} {model.dual[model.row]:g}")
    """
    paths = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(root)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | paths)
    assert printed.split() == [b"optimal", b"2", b"0.25"]
