"""Commodities that share arcs, hubs and pipelines: how they are found, planned and bounded."""

import freight
import known_optima
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import assert_optimum, force, solve, status

from pyomo_revcvx import explain
from pyomo_revcvx.methods.networks import flows, search
from pyomo_revcvx.methods.networks.paths import Graph
from pyomo_revcvx.methods.networks.plans.slopes import SlopeSearch
from pyomo_revcvx.modeling.formulation.formulate import formulate
from pyomo_revcvx.problem import Settings
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.progress import Progress


def flows_in(model):
    with np.errstate(all="ignore"):
        return flows.flows_of(formulate(model, "auto", False, Meter())[0].problem)


@pytest.mark.parametrize("totals", freight.TOTALS)
@pytest.mark.parametrize("grouping", freight.GROUPINGS)
@pytest.mark.seeds(1)
def test_every_way_of_writing_freight_is_split_in_full(grouping, totals, seed, monkeypatch):
    random = np.random.default_rng([seed, len(grouping), len(totals)])
    model, best = freight.freight(random, grouping, totals)
    assert flows_in(model).splits_in_full
    force(monkeypatch, search.BY_ARCS)
    assert_optimum(model, best, node_limit=60)


@pytest.mark.parametrize("family", [freight.hubs, freight.pipelines])
@pytest.mark.seeds(2)
def test_sites_are_chosen_in_a_small_tree(family, seed, monkeypatch):
    model, best = family(np.random.default_rng(seed))
    force(monkeypatch, search.BY_ARCS)
    assert_optimum(model, best, node_limit=200)


@pytest.mark.seeds(2)
def test_capacities_against_plain_secants(seed, monkeypatch):
    """The busiest road is narrowed, once by a bound and once by a row over its flows."""
    model, _ = freight.freight(np.random.default_rng(seed), "origin", "equal")
    solve(model)
    total = max(model.total.values(), key=pyo.value)
    total.setub(0.8 * total.value)
    busiest = max(model.flow, key=lambda key: model.flow[key].value)[1:]
    carried = sum(model.flow[:, busiest[0], busiest[1]])
    model.rows.add(carried <= 0.7 * pyo.value(carried))
    assert status(solve(model, method="rectangular", rel_gap=1e-7)) == "optimal"
    force(monkeypatch, search.BY_ARCS)
    assert_optimum(model, pyo.value(model.goal))


@pytest.mark.parametrize("family", freight.FAMILIES)
def test_plans_alone_come_near_the_optimum(family):
    model, best = family(np.random.default_rng(1))
    found = flows_in(model)
    progress = Progress(found.problem, Settings(), Meter())
    with np.errstate(all="ignore"):
        for heuristic in 15 * SlopeSearch(found.problem, found.network, progress).heuristics():
            heuristic.run(found.problem.upper)
    assert found.problem.reported(progress.value) == pytest.approx(best, rel=0.05)


def test_a_split_too_large_to_hold_is_made_in_part(monkeypatch):
    model, best = freight.freight(np.random.default_rng(0), "origin", "none")
    monkeypatch.setattr(flows, "_MOST_PASSAGES", 10)
    assert not flows_in(model).splits_in_full
    force(monkeypatch, search.BY_ARCS)
    assert_optimum(model, best)


def ring(towns, periods=1):
    """Each town sends a unit to the next. A road's size covers its load in each period."""
    roads = [(i, (i + step) % towns) for i in range(towns) for step in (1, 2)]
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(periods), range(towns), roads, bounds=(0, None))
    model.size, model.rows = pyo.Var(roads, bounds=(0, None)), pyo.ConstraintList()
    for t in range(periods):
        for good, town in np.ndindex(towns, towns):
            need = (town == (good + 1) % towns) - (town == good)
            model.rows.add(sum(x[t, good, :, town]) - sum(x[t, good, town, :]) == need)
        for i, j in roads:
            model.rows.add(sum(x[t, :, i, j]) <= model.size[i, j])
    model.goal = pyo.Objective(expr=sum(map(pyo.sqrt, model.size.values())))
    return model


def test_shared_arcs_go_first_unless_sizes_cover_many_periods():
    assert "many flows share the arcs" in explain(ring(13))
    assert "many flows share the arcs" not in explain(ring(13, periods=2))
    assert assert_optimum(ring(13), 13).solver.method.startswith("lagrangian")


def test_assignments_are_left_to_the_cuts():
    for seed in range(4):
        model, _ = known_optima.single_sourcing(np.random.default_rng(seed))
        assert not flows_in(model).defeats_secants


def test_roads_that_are_too_narrow_make_it_infeasible():
    model = ring(13)
    model.rows.add(sum(model.size.values()) <= 12)
    assert status(solve(model)) == "infeasible"


def test_a_flow_that_pays_to_circle_is_not_capped():
    """Two units must leave. Each round trip earns 1, and the way back takes up to 9."""
    model = pyo.ConcreteModel()
    model.out, model.back = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 9))
    model.on, model.rows = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
    model.rows.add(model.back - model.out == -2)
    model.rows.add(model.out - model.back - model.on == 1)
    model.rows.add(model.on >= 1)
    model.goal = pyo.Objective(expr=pyo.sqrt(model.out) - model.back)
    found = flows_in(model)
    assert found.problem.objective(found.problem.upper) == pytest.approx(
        (11**0.5 - 9) / found.problem.objective_unit
    )


def test_paths_take_the_shorter_of_parallel_arcs_and_no_closed_one():
    graph = Graph(np.array([0, 0, 1, 0, 0]), np.array([1, 1, 2, 2, 3]), 4)
    distance, last = graph.tree(np.array([5.0, 2.0, 0.0, 3.0, np.inf]), 0)
    assert distance.tolist() == [0, 2, 2, np.inf]
    assert graph.traced(last, np.array([2]))[1].tolist() == [2, 1]
