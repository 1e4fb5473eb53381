"""The case studies. Figures marked SCIP were proved by SCIP 10 on the same models."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, maximum_flow

from examples import (
    budget,
    capacity,
    emissions,
    external,
    haulage,
    heat,
    interdiction,
    island,
    learning,
    market,
    network,
    quickstart,
    stock,
    technologies,
    tolls,
    transport,
    warehouses,
)

NAMES = sorted(path.stem for path in (Path(__file__).parent.parent / "examples").glob("*.py"))


def near(expected):
    return pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_it_runs_and_prints_what_its_page_shows(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    importlib.import_module(f"examples.{name}").main()
    assert name == "external" or (tmp_path / f"{name}.png").stat().st_size > 5000
    page = Path(__file__).parent.parent / "docs" / "cases" / f"{name}.md"
    assert name == "quickstart" or capsys.readouterr().out in page.read_text()


def test_quickstart():
    model = quickstart.build()
    pyo.SolverFactory("revcvx").solve(model)
    x = brentq(lambda x: 4 * x**0.5 + 5 * (7 - x / 2) ** 0.5 - 15, 0, 2)
    assert pyo.value(model.profit) == near(28 + x)


def test_budget():
    (best, local, segments), overspent = budget.compare(budget.BUDGET)
    assert best == near(115.30181)  # SCIP
    assert max(local, segments) < 0.9 * best
    assert overspent > 0.05


def test_network():
    assert pyo.value(network.solve().delivered) == near(15.221185)  # SCIP


def test_transport():
    assert pyo.value(transport.concave_plants().cost) == near(1379.15306)  # SCIP
    # With room at every plant, each town takes all from its nearest one.
    nearest = transport.DISTANCE.min(axis=0) @ np.sqrt(transport.DEMAND)
    assert pyo.value(transport.concave_lanes(capacity=999).cost) == near(nearest)
    assert 185.09 < pyo.value(transport.concave_lanes().cost) < 187.96  # SCIP's interval after 60 s


def test_warehouses():
    assert pyo.value(warehouses.solve().cost) == near(2055.75234)  # SCIP
    best = np.inf
    for choice in map(np.array, itertools.product(range(3), repeat=7)):
        held = np.sqrt(np.bincount(choice, warehouses.VARIANCE[:7])).sum()
        freight = warehouses.FREIGHT[choice, range(7)].sum()
        best = min(best, warehouses.RENT * len(set(choice)) + freight + warehouses.HOLDING * held)
    assert pyo.value(warehouses.solve(sites=range(3), stores=range(7)).cost) == near(best)


def test_stock():
    assert pyo.value(stock.solve(14).cost) == near(41345.8859)  # SCIP


def test_technologies():
    assert pyo.value(technologies.solve().cost) == near(215.702299)  # SCIP


def test_learning():
    assert pyo.value(learning.solve().cost) == near(62.498713)  # SCIP


def test_island():
    assert island.true_cost(island.solve()) == near(6048.70)  # by boxes on the whole LP, to 1e-6


def test_heat():
    """Linear costs give shortest paths. `test_networks.py` checks such optima by recursion."""
    lengths = np.zeros(heat.DISTANCE.shape)
    for pipe in heat.PIPES:
        lengths[pipe] = heat.DISTANCE[pipe]
    shortest = heat.RATE * dijkstra(lengths, indices=0) @ heat.DEMAND
    assert pyo.value(heat.solve(power=1).cost) == near(shortest)


def test_haulage():
    """With no economy of scale, the solver must find the shortest paths."""
    direct = haulage.shortest_path_loads()
    assert pyo.value(haulage.solve(power=1).cost) == near(haulage.cost_of(direct, 1))


def test_tolls():
    """Against a grid of tolls in steps of a half. A slight rebate breaks the ties."""
    towns = list(tolls.TOWNS)
    grid = np.array(list(itertools.product(np.arange(0, 12.5, 0.5), repeat=4)))
    for_each = []
    for (start, end), cars in tolls.TRIPS.items():
        costs, paid = [], []
        for used in itertools.product((0, 1), repeat=4):
            allowed = tolls.FREE | dict(itertools.compress(tolls.TOLLED.items(), used))
            lengths = np.zeros((len(towns), len(towns)))
            for road, cost in allowed.items():
                lengths[tuple(map(towns.index, road))] = cost
            paid.append(grid @ used)
            costs.append(dijkstra(lengths, directed=False)[towns.index(start), towns.index(end)])
        choice = (np.array(costs)[:, None] + 0.9999 * np.array(paid)).argmin(axis=0)
        for_each.append(cars * np.take_along_axis(np.array(paid), choice[None], 0)[0])
    best = np.sum(for_each, axis=0).max()
    assert pyo.value(tolls.solve().revenue) == near(best)


def test_market():
    """By a MILP that picks each hour's price. Plants offer in the order of their costs."""
    costs, sizes = np.array(list(market.PLANTS.values())).T
    model = market.store()
    model.at = pyo.Var(market.HOURS, costs.tolist(), domain=pyo.Binary)
    model.net, model.rows = pyo.Var(model.at.index_set()), pyo.ConstraintList()
    for t, demand in enumerate(market.DEMAND):
        model.rows.add(sum(model.at[t, :]) == 1)
        model.rows.add(sum(model.net[t, :]) == model.sold[t] - model.bought[t])
        for cost, size, top in zip(costs, sizes.tolist(), sizes.cumsum().tolist(), strict=True):
            model.rows.add(model.net[t, cost] >= (demand - top) * model.at[t, cost])
            model.rows.add(model.net[t, cost] <= (demand - top + size) * model.at[t, cost])
    model.profit = pyo.Objective(expr=sum(c * net for (_, c), net in model.net.items()), sense=-1)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert market.price_maker().profit() == near(model.profit())


def test_interdiction():
    nodes, links = [*interdiction.NODES, "source", "sink"], interdiction.LINKS
    room = np.zeros((len(nodes), len(nodes)), np.int32)
    tails, heads = np.array([list(map(nodes.index, link)) for link in links]).T
    room[-2, :3], room[-7:-2, -1] = interdiction.SUPPLY, interdiction.DEMAND
    flows = []
    for lost in itertools.combinations(range(len(links)), interdiction.LOST):
        room[tails, heads] = interdiction.CAPACITY
        room[tails[list(lost)], heads[list(lost)]] = 0
        flows.append(maximum_flow(csr_array(room), len(nodes) - 2, len(nodes) - 1).flow_value)
    assert pyo.value(interdiction.solve().delivered) == near(min(flows))


def test_emissions():
    """No price can exceed the largest profit, so a big-M of 10,000 is a valid reformulation."""
    best = pyo.value(emissions.bilevel().jobs)
    assert best == near(pyo.value(emissions.with_big_m(1e4).jobs)) == near(217.8)
    assert pyo.value(emissions.with_big_m(1500).jobs) < best - 1
    assert pyo.value(emissions.bilevel(emissions.as_if_obeyed().allowance).jobs) < best - 1


def test_capacity():
    """Only the hills would use the north and only the city the south; the centre earns 1 a pallet,
    and takes the city's pallets first, so opening it loses more than it earns."""
    assert pyo.value(capacity.bilevel().profit) == near(40 * (5 - 1) + 60 * (4 - 1.5))


def test_external():
    model, _ = external.solve()
    grid = [
        (x, brentq(lambda y, x: external.travel_time(x, y) - 5, 0.5, 10, (x,))) for x in range(11)
    ]
    assert pyo.value(model.haulage) == near(min(y + 0.1 * x for x, y in grid))
