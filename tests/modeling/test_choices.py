"""Yes/no decisions in each spelling. Optima are closed forms; `test_styles.py` has seeded ones."""

import io
import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from flowsheets import EIGHT_PROCESS_OPTIMUM, eight_processes
from helpers import FREE, PLUS, assert_optimum, build, solve, status
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_revcvx import SubModel, UnsupportedModelError, explain

MAX, BIT = pyo.maximize, (0, 1)


def assert_value(model, expected, **options):
    """For models with Disjuncts, whose rows need not all hold."""
    results = solve(model, **options)
    assert status(results) == "optimal", results.solver.termination_message
    assert pyo.value(model.goal) == pytest.approx(expected, rel=1e-4, abs=1e-6)
    return results


def either(bounds=FREE):
    """The nearest point to 4 of x <= 1 or x >= 6."""
    model = build(lambda x: ((x - 4) ** 2,), bounds)
    model.side = Disjunction(expr=[[model.x[0] <= 1], [model.x[0] >= 6]])
    return model


@pytest.mark.parametrize("transformation", [None, "gdp.hull"])
def test_eight_processes(transformation):
    model = eight_processes()
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(model)
    assert_value(model, EIGHT_PROCESS_OPTIMUM)


def test_indicators_are_loaded_and_the_model_is_not_changed():
    def printed():
        model.side.pprint(ostream=(stream := io.StringIO()))
        return stream.getvalue(), [part.name for part in model.component_objects(active=True)]

    model = either()
    before = printed()
    assert_value(model, 4)
    assert [disjunct.indicator_var.value for disjunct in model.side.disjuncts] == [False, True]
    assert printed() == before


@pytest.mark.parametrize("how", ["fixed", "deactivated"])
def test_a_disjunct_that_is_ruled_out(how):
    model = either()
    disjunct = model.side.disjuncts[1]
    disjunct.deactivate() if how == "deactivated" else disjunct.indicator_var.fix(False)
    assert_value(model, 9)


@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, "unbounded"), (MAX, "optimal")])
def test_a_disjunction_with_no_bounds_at_all(sense, expected):
    model = build(lambda x, y: (x + y,), FREE, sense)
    x, y = model.x.values()
    model.side = Disjunction(expr=[[x <= 1, y <= 2 * x], [x + 2 * y <= 8, x <= y]])
    assert status(solve(model)) == expected
    assert expected != "optimal" or pyo.value(model.goal) == pytest.approx(16 / 3)


def test_a_row_need_not_be_defined_where_its_disjunct_is_not_chosen():
    model = build(lambda x, y: (x + y,), (0, 10))
    x, y = model.x.values()
    model.side = Disjunction(expr=[[y >= 5 - pyo.log(x - 6)], [y >= 4]])
    assert_value(model, 4)


def test_a_term_must_be_defined_even_where_its_binary_is_zero():
    assert_optimum(build(lambda x, y: (x + y * pyo.sqrt(x - 2),), [(0, 9), BIT], integer=(1,)), 2)


@pytest.mark.parametrize("load_at_once", [True, False])
def test_boolean_variables_are_loaded(load_at_once):
    model = either()
    model.far, model.linked, model.bit = (
        pyo.BooleanVar(),
        pyo.BooleanVar(),
        pyo.Var(domain=pyo.Binary),
    )
    model.linked.associate_binary_var(model.bit)
    model.same = pyo.LogicalConstraint(
        expr=model.far.equivalent_to(model.side.disjuncts[0].indicator_var)
    )
    model.must = pyo.LogicalConstraint(expr=pyo.land(model.far, ~model.linked))
    results = pyo.SolverFactory("revcvx").solve(model, load_solutions=load_at_once)
    if not load_at_once:
        model.solutions.load_from(results)
    assert (model.far.value, model.linked.value, model.bit.value) == (True, False, 0)
    assert model.x[0].value == pytest.approx(1)


def test_logic_over_comparisons_and_counts():
    model = build(lambda a, b, c: (3 * a + 2 * b + c,), (1, 3), integer=(0, 1, 2))
    model.distinct = pyo.LogicalConstraint(expr=pyo.all_different(*model.x.values()))
    model.flag = pyo.BooleanVar(range(3))
    model.count = pyo.Constraint(expr=pyo.count_if(model.flag) == model.x[2] - 1)
    model.few = pyo.LogicalConstraint(expr=pyo.atmost(1, model.flag))
    assert_optimum(model, 11)


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        (lambda q: pyo.Expr_if(q >= 0.7, 8, 10), 5.6),
        (lambda q: pyo.Expr_if(q > 0.7, 8, 10), 5.6),
        (lambda q: pyo.Expr_if(3 * q < 2.1, 10, 8), 5.6),
        (lambda q: pyo.Expr_if(q == 0.9, 5, 10), 4.5),
    ],
)
def test_at_a_jump_the_value_is_the_one_that_pyomo_computes(price, expected):
    model = build(lambda q: (q * price(q), q >= 0.6))
    results = assert_optimum(model, expected)
    assert results.problem.upper_bound == pyo.value(model.goal)


def test_a_row_is_not_missed_to_get_across_a_jump():
    assert_optimum(
        build(lambda q, r: (q * pyo.Expr_if(q > 30, 8, 10), q + r == 30, r <= 0), PLUS), 300
    )


def test_a_condition_on_integers_and_on_a_number():
    model = build(
        lambda n, y: (pyo.Expr_if(n > 2.5, -n, n) + pyo.Expr_if(y, 1, 2),),
        [(0, 4), BIT],
        integer=(0, 1),
    )
    assert_optimum(model, -3)


@pytest.mark.parametrize("style", ["SOS2", "BIGM_SOS1", "BIGM_BIN", "CC", "DCC", "MC", "INC"])
def test_piecewise(style):
    model = build(lambda x, cost: (cost, x >= 2), [(0, 6), FREE])
    model.curve = pyo.Piecewise(
        model.x[1],
        model.x[0],
        pw_pts=[0, 1, 3, 6],
        f_rule=[0, 4, 6, 7],
        pw_constr_type="LB",
        pw_repn=style,
    )
    assert_optimum(model, 5)


def test_an_ordered_set_of_free_variables():
    model = build(lambda a, b, c: ((a - 1) ** 2 + (b + 3) ** 2 + (c - 2) ** 2,), FREE)
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    assert_optimum(model, 5)
    assert model.x[0].value == model.x[2].value == 0


@pytest.mark.parametrize("how", [None, "mpec.nl", "mpec.standard_form", "mpec.simple_nonlinear"])
def test_complementarity_is_honoured_after_a_transformation(how):
    model = build(lambda x, y: (2 * x + y,), (0, 3), MAX)
    model.pair = Complementarity(expr=complements(model.x[0] >= 0, model.x[1] >= 0))
    if how:
        pyo.TransformationFactory(how).apply_to(model)
    assert_value(model, 6)


@pytest.mark.parametrize(
    ("expected", "model"),
    [
        (
            2 * math.log(2),
            (lambda x, s: (s * pyo.log(1 + x / s), x + s <= 4, s <= 2, x <= 2), (0, 4), MAX),
        ),
        (math.e, (lambda x, s: (s * pyo.exp(x / s), x >= 1), (0.1, 4))),
        (-2 / math.e, (lambda x, y: (x * pyo.log(x / y),), (0.01, 2))),
        (4 * math.log(1.25), (lambda x, s: (s * pyo.log(1 + x / s), x + s >= 5), (0.5, 4))),
    ],
)
def test_a_perspective_has_its_terms_curvature(expected, model):
    assert "perspective" in explain(build(*model))
    assert_optimum(build(*model), expected)


@pytest.mark.parametrize(
    ("expected", "model"),
    [
        (5, (lambda t, x, y: (t, x**2 + y**2 <= t**2, x >= 3, y >= 4), [PLUS, FREE, FREE])),
        (-5, (lambda t, x: (t, t * t >= x * x + 16, x >= 3), [(None, 0), FREE], MAX)),
        (12, (lambda u, v, x: (u + 4 * v, x**2 <= u * v, x >= 3), PLUS)),
    ],
)
def test_a_cone_written_as_squares_is_convex(expected, model):
    assert "convex (cone)" in explain(build(*model))
    assert assert_optimum(build(*model), expected).solver.method == "supporting hyperplanes"


def test_a_cone_whose_axis_takes_both_signs_is_two_cones():
    assert_optimum(build(lambda t, x: (abs(t + 1), x**2 <= t**2, x >= 3), (-9, 9)), 2)


def kernel_model():
    model = pmo.block()
    model.part = pmo.block()
    model.x = pmo.variable_list(pmo.variable(lb=0, ub=9) for _ in range(3))
    model.part.need = pmo.parameter(12)
    model.part.row = pmo.linear_constraint(model.x, [1, 1, 1], lb=model.part.need)
    model.off = pmo.constraint(model.x[0] <= -1)
    model.off.deactivate()
    model.cost = pmo.expression(2 * model.x[0] ** 0.5 + 9 * model.x[1] ** 0.5 + model.x[2])
    model.goal = pmo.objective(model.cost)
    return model


def test_a_kernel_model_through_both_interfaces():
    model = kernel_model()
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    assert_value(model, 9)
    assert model.dual[model.part.row] == pytest.approx(1)
    model.neighbours = pmo.sos2(model.x)
    results = pyo.SolverFactory("revcvx").solve(model, load_solutions=False)
    model.load_solution(results.solution(0))
    assert pyo.value(model.goal) == pytest.approx(6 + 9 * 3**0.5)
    assert NewFactory("revcvx").solve(kernel_model()).incumbent_objective == pytest.approx(9)


@pytest.mark.parametrize(
    ("cone", "expected"),
    [
        (lambda r, at: pmo.conic.quadratic.as_domain(r, [at(3), at(4)]), 5),
        (lambda r, at: pmo.conic.rotated_quadratic.as_domain(r, at(2), [at(3), at(4)]), 6.25),
        (lambda r, at: pmo.conic.primal_exponential.as_domain(r, at(2), at(1)), 2 * math.exp(0.5)),
        (lambda r, at: pmo.conic.dual_exponential.as_domain(r, at(1), at(-2)), 2 * math.exp(-1.5)),
        (lambda r, at: pmo.conic.primal_power.as_domain(r, at(4), [at(3), at(4)], 0.5), 6.25),
        (lambda r, at: pmo.conic.dual_power.as_domain(r, at(4), [at(3), at(4)], 0.5), 6.25 / 4),
    ],
)
@pytest.mark.parametrize("width", [0, 1e-6])
def test_kernels_cones(cone, expected, width):
    """Its other members are pinned, or nearly so. Only then is a cone left to recognise."""
    model = pmo.block()
    model.r, model.given = pmo.variable(), pmo.variable_list()

    def at(level):
        model.given.append(pmo.variable(lb=level, ub=level + width))
        return model.given[-1]

    model.cone, model.goal = cone(model.r, at), pmo.objective(model.r)
    method = assert_value(model, expected).solver.method
    assert method == "supporting hyperplanes" or not width


def test_explain_says_what_each_choice_was_read_as():
    model = either((0, 9))
    model.y = pyo.Var(range(3), domain=pyo.Binary)
    model.w = pyo.Var(range(3), bounds=(0, 1))
    model.set = pyo.SOSConstraint(var=model.w, sos=2)
    model.gated = pyo.Constraint(range(2), rule=lambda m, i: m.y[i] * m.x[0] <= 5)
    model.switched = pyo.Constraint(expr=model.x[0] <= 2 + 1e6 * model.y[2])
    assert [line for line in explain(model).splitlines() if line.startswith("Choice")] == [
        "Choice side: exactly one of 2 Disjuncts.",
        "Choice set: a set in which only 2 neighbours may be nonzero.",
        "Choice gated (2 of them): a binary times a term.",
        "Choice switched: a row that a big M switches.",
    ]


def test_duals_are_those_of_the_chosen_disjunct():
    model = either((0, 9))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_value(model, 4)
    rows = [disjunct.constraint[1] for disjunct in model.side.disjuncts]
    assert [model.dual[row] for row in rows] == pytest.approx([0, 4])


def test_a_warm_start_needs_only_the_users_own_variables():
    model = build(lambda x, y: (pyo.Expr_if(x > 1, 3 + pyo.sqrt(x), 5 * x) + y, x + y >= 9), (0, 9))
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.x[0].value, model.x[1].value = 9, 0
    assert solve(model, warmstart=True, node_limit=0).problem.upper_bound == pytest.approx(6)


def _choice_in_a_follower(model):
    model.follower = SubModel(fixed=[])
    model.follower.one = pyo.SOSConstraint(var=model.x, sos=1)


def _objective_in_a_disjunct(model):
    model.goal.deactivate()
    model.side.disjuncts[0].aim = pyo.Objective(expr=model.x[0])


def _deactivated_but_free(model):
    model.spare = Disjunct()
    model.other = Disjunction(expr=[model.spare, [model.x[0] >= 0]])
    model.spare.deactivate()
    model.spare.indicator_var.unfix()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (_choice_in_a_follower, r"follower\.one.*discrete choice"),
        (_objective_in_a_disjunct, r"aim.*Disjunct"),
        (_deactivated_but_free, r"other.*spare is deactivated"),
    ],
)
def test_refusals(change, words):
    model = either()
    change(model)
    with pytest.raises(UnsupportedModelError, match=words):
        solve(model)
