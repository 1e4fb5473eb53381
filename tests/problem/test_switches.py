"""Rows that a big M switches off."""

import math

import pyomo.environ as pyo
import pytest
from flowsheets import EIGHT_PROCESS_OPTIMUM, eight_processes
from helpers import FREE, PLUS, assert_optimum, build, solve, status

MAX, BIT = pyo.maximize, (0, 1)
EVERY_M = pytest.mark.parametrize("big", [1e3, 1e7, 1e12, 2e17])


@EVERY_M
@pytest.mark.parametrize("box", [(0, 20), FREE])
def test_a_convex_row(big, box):
    def rule(x, y, z):
        disc = (x - 4) ** 2 + (y - 5) ** 2 <= 2.2 + big * (1 - z)
        return x + y + 50 * z, disc, x + y <= 30

    assert_optimum(build(rule, [box, box, BIT], MAX, (2,)), 59 + math.sqrt(4.4))


@EVERY_M
def test_a_reverse_convex_row_keeps_its_constant(big):
    def rule(x, bill, z):
        return bill - 9 * z, bill >= 0.3 + 2 * pyo.sqrt(x) - big * (1 - z), x >= 4 * z

    assert_optimum(build(rule, [PLUS, PLUS, BIT], integer=(2,)), -4.7)


@EVERY_M
def test_a_row_still_holds_when_it_is_switched_off(big):
    assert_optimum(build(lambda x, z: (x - z, x <= big * z), [PLUS, BIT], MAX, (1,)), big - 1)


@pytest.mark.parametrize("big", [1e3, 1e7, 1e12])
def test_a_general_integer_releases_a_row_step_by_step(big):
    model = build(lambda x, n: (x, x <= 3 + big * (n - 1)), [PLUS, (1, 3)], MAX, (1,))
    assert_optimum(model, 3 + 2 * big)
    model.goal.expr -= 2 * big * (model.x[1] - 1)
    model.x[0].setub(50)
    assert_optimum(model, 3)


@EVERY_M
def test_statuses(big):
    def rule(x, y, z):
        return -y, x <= 1 + big * z, x >= 2 - big * (1 - z)

    assert status(solve(build(rule, [FREE, PLUS, BIT], integer=(2,)))) == "unbounded"
    assert status(solve(build(rule, [(1.2, 1.8), PLUS, BIT], integer=(2,)))) == "infeasible"


def test_a_switched_row_has_a_dual_only_while_it_holds():
    def rule(x, z):
        return 2 * x + 30 * z, x <= 4 + 1e12 * (1 - z), x <= 4 + 1e12 * z, x <= 9

    model = build(rule, [PLUS, BIT], MAX, (1,))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_optimum(model, 38)
    assert [model.dual[row] for row in model.rows.values()] == pytest.approx([2, 0, 0])


@pytest.mark.parametrize("big", [None, 1e6, 1e15])
def test_eight_processes_after_gdp_bigm(big):
    model = eight_processes()
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=big)
    assert solve(model).problem.upper_bound == pytest.approx(EIGHT_PROCESS_OPTIMUM, rel=1e-4)
