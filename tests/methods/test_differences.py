"""Message passing over differences, against enumeration and dynamic programs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from chains import (
    ageing_stock,
    by_dynamic_program,
    by_enumeration,
    project_model,
    random_project,
)
from helpers import assert_optimum, build, force, solve, status
from networks import lot_sizing_model

import pyomo_revcvx
from benchmarks.supply import STYLES, in_units, random_chain, stock_model
from pyomo_revcvx.methods.differences import search
from pyomo_revcvx.methods.differences.graph import Graph
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.runtime.meter import Meter


@pytest.fixture
def labels_alone(monkeypatch):
    force(monkeypatch, search.ROUTE)


def recognised(model):
    with np.errstate(all="ignore"):
        return search.differences_of(formulate(model, "auto", False, Meter())[0].problem)


@pytest.mark.seeds(8)
def test_small_chains_agree_with_enumeration(seed, labels_alone):
    random = np.random.default_rng(seed)
    chain = random_chain(random, int(random.integers(4, 9)), longest=3, extra_arcs=1)
    assert_optimum(stock_model(chain), by_enumeration(chain))


@pytest.mark.seeds(4)
def test_trees_agree_with_graves_and_willems(seed):
    chain = random_chain(np.random.default_rng(seed), 40, longest=9, extra_arcs=0, depth=5)
    results = assert_optimum(stock_model(chain), by_dynamic_program(chain))
    assert results.solver.method == "labels"


@pytest.mark.parametrize("style", STYLES)
def test_no_spelling_leaves_a_side_row_or_an_endless_range(style):
    chain = random_chain(np.random.default_rng(1), 16, longest=9, extra_arcs=0, depth=4)
    model, best = stock_model(chain, STYLES[style]), by_dynamic_program(chain)
    graph, functions, _ = recognised(model)
    assert len(functions.rows) == 1
    assert graph.high[: graph.count].max() - graph.low[: graph.count].min() < 1e3
    assert_optimum(model, 100 - best if STYLES[style].profit else best)


@pytest.mark.parametrize("digits", [16, 9])
def test_times_in_weeks(digits, labels_alone):
    chain = random_chain(np.random.default_rng(2), 20, longest=30, extra_arcs=0, depth=4)
    model = stock_model(in_units(chain, lambda days: round(days / 7, digits)))
    assert_optimum(model, by_dynamic_program(chain) / np.sqrt(7))


@pytest.mark.seeds(3)
def test_times_without_any_step(seed, labels_alone):
    """In series, a stage passes its inbound time on or else promises 0 (Simpson 1958)."""
    random = np.random.default_rng(seed)
    chain = random_chain(random, 9, extra_arcs=0)._replace(
        times=random.uniform(1, 9, 9).tolist(),
        arcs=list(itertools.pairwise(range(9))),
        promises={8: 0},
    )
    best = [0.0]
    for last, weight in enumerate(chain.weights, 1):
        best.append(min(best[j] + weight * sum(chain.times[j:last]) ** 0.5 for j in range(last)))
    assert_optimum(stock_model(chain), best[-1])


def test_whole_service_times_beside_fractional_stage_times(labels_alone):
    chain = random_chain(np.random.default_rng(3), 6, longest=3)
    model = stock_model(chain._replace(times=[t + 0.4 for t in chain.times]), STYLES["whole"])
    assert_optimum(model, by_enumeration(chain, lambda net: np.sqrt(net + 0.4)))


@pytest.mark.parametrize(("savings", "whole"), list(itertools.product([False, True], repeat=2)))
def test_crashing_agrees_with_enumeration(savings, whole, labels_alone):
    project = random_project(np.random.default_rng(4), 8, depth=4)
    model = project_model(project, savings, whole)
    assert len(recognised(model).functions.rows) == 1
    assert_optimum(model, project.by_enumeration())


def test_a_cap_on_each_stock_is_a_limit(labels_alone):
    chain = random_chain(np.random.default_rng(5), 8, longest=3)
    model = stock_model(chain)
    for stock in model.stocks:
        model.rows.add(stock <= np.sqrt(3))
    best = by_enumeration(chain, lambda net: np.where(net <= 3, np.sqrt(net), np.inf))
    assert best > by_enumeration(chain) + 1
    assert len(recognised(model).functions.rows) == 1
    assert_optimum(model, best)


def test_a_least_value_inside_a_range(labels_alone):
    """The links are apart, so each cost is least by itself."""
    model = build(
        lambda a, b, c, d: (
            pyo.sin(a - b) + (b - c - 1) ** 2 + pyo.sqrt(c - d + 1),
            a - b >= 1,
            b - c >= 0.5,
            c - d >= 0,
            c - d <= 2,
            a - d >= 2,
        ),
        box=(0, 7),
    )
    assert_optimum(model, 0.0)


def test_an_optimum_in_a_valley_takes_no_branching(labels_alone):
    model, best = ageing_stock(np.random.default_rng(0), 10, STYLES["plain"])
    results = solve(model, node_limit=1)
    assert status(results) == "optimal"
    assert results.problem.lower_bound <= best == pytest.approx(model.goal(), rel=1.1e-4)
    assert any(0.05 < pyo.value(net) % 1 < 0.95 for net in model.nets)


def test_frustrated_cycles_are_branched_on(labels_alone):
    """Each pair by itself can be 1 apart, but only four of the six pairs at once."""

    def spread(a, b, c, d):
        gaps = [one - other for one, other in itertools.combinations((a, b, c, d), 2)]
        return -sum(gap**2 for gap in gaps), *((-1, gap, 1) for gap in gaps)

    assert assert_optimum(build(spread), -4).solver.nodes > 1


def test_costs_with_an_inflection_on_whole_times(labels_alone):
    def cost(net):
        return (net - 2) ** 3 + net + 8

    chain = random_chain(np.random.default_rng(8), 7, longest=3)
    assert_optimum(stock_model(chain, STYLES["whole"], cost), by_enumeration(chain, cost))


def test_limits_that_conflict_are_left_to_the_others():
    model = stock_model(random_chain(np.random.default_rng(6), 12, depth=3))
    model.rows.add(model.x[1] - model.x[2] >= 1)
    model.rows.add(model.x[2] - model.x[1] >= 1)
    assert recognised(model) is None
    assert status(solve(model)) == "infeasible"


def test_other_kinds_of_model_are_left_alone():
    assert recognised(lot_sizing_model(12)[0]) is None
    assert recognised(build(lambda a, b, c: (-((a - b) ** 2) - (b - c) ** 2 - a**2,))) is None


def test_boxes_go_first_where_side_rows_have_few_terms():
    def circles(*centres):
        *points, (width, height) = zip(centres[::2], centres[1::2], strict=True)
        apart = [
            (a - c) ** 2 + (b - d) ** 2 >= 1 for (a, b), (c, d) in itertools.combinations(points, 2)
        ]
        return (
            width + height,
            *apart,
            *(x <= width for x, _ in points),
            *(y <= height for _, y in points),
        )

    model = build(lambda a, b, c, d, e, f, g, h: circles(a, b, c, d, e, f, g, h), box=(0, 3))
    assert recognised(model) is not None
    assert "Method: rectangular" in pyomo_revcvx.explain(model)


def test_explain_names_the_structure():
    text = pyomo_revcvx.explain(stock_model(random_chain(np.random.default_rng(7), 12, depth=3)))
    assert "Method: labels, because the rows and terms each hold one variable" in text


@pytest.mark.parametrize(
    ("limits", "step"),
    [([3, 10.5, 6], 1.5), ([3 / 7, 2, 5 / 7], 1 / 7), ([0.42857, 2, 0.71429], 1 / 7)],
)
def test_the_lattice_holds_every_sum_of_limits(limits, step):
    low, high = np.array([0, 0, 0, 0, *limits[1:]]), np.array([0, 0, 0, limits[0], np.inf, np.inf])
    ends = np.array([[0, 1, 2, 3, 2, 3], [0, 0, 0, 0, 1, 2]])
    found, blur = Graph(4, *ends, low, high, np.zeros(6), np.zeros(6)).lattice()
    assert found == pytest.approx(step)
    sums = np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ limits
    assert (np.abs(sums - found * np.rint(sums / found)) <= blur + 1e-15).all()
