"""Seeded freight, hub and pipeline models as people write them, each with its optimum."""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp
from styles import big_m, new_model, numbers, pick

#: Each for Pyomo and for NumPy.
SHAPES = [
    (pyo.sqrt, np.sqrt),
    (lambda x: x**0.7, lambda x: x**0.7),
    (lambda x: pyo.log(1 + x), np.log1p),
]
GROUPINGS = {"origin": lambda trip: trip[0], "destination": lambda trip: trip[1], "pair": str}
TOTALS = ["none", "equal", "at least"]


def _roads(random, towns, extra):
    ring = {tuple(sorted((i, (i + 1) % towns))) for i in range(towns)}
    more = {tuple(sorted(random.choice(towns, 2, False).tolist())) for _ in range(extra)}
    roads = sorted(ring | more)
    return roads + [road[::-1] for road in roads]


def _paths(arcs, start, end, seen=()):
    if start == end:
        yield []
        return
    for arc in arcs:
        if arc[0] == start and arc[1] not in seen:
            yield from ([arc, *rest] for rest in _paths(arcs, arc[1], end, (*seen, start)))


def _total(model, flows, style):
    if style == "none":
        return flows
    total = model.total.add()
    model.rows.add(total == flows if style == "equal" else total >= flows)
    return total


def freight(random, grouping=None, totals=None, towns=5, trips=4):
    """With no capacities each trip takes one path, so all choices of paths can be tried. Both
    directions may share a road, other traffic may use it, and it may have a fixed charge."""
    arcs, unit = _roads(random, towns, 3), pick(random, 1, 1, 0.01, 300)
    pairs = random.permutation(list(itertools.permutations(range(towns), 2)))[:trips].tolist()
    amounts = dict(zip(map(tuple, pairs), numbers(random, 1, 9, trips), strict=True))
    group = GROUPINGS[grouping or pick(random, *GROUPINGS)]
    totals, shape = totals or pick(random, *TOTALS), pick(random, *SHAPES)
    two_way, busy, charged = random.random(3) < 0.35
    links = [[a, a[::-1]] for a in arcs if a[0] < a[1]] if two_way else [[a] for a in arcs]
    goods = sorted(set(map(group, amounts)))
    model = new_model()
    model.flow = pyo.Var(goods, arcs, domain=pyo.NonNegativeReals)
    model.total, model.open = pyo.VarList(bounds=(0, None)), pyo.VarList(domain=pyo.Binary)
    for good, town in itertools.product(goods, range(towns)):
        net = sum(
            model.flow[good, a] * ((a[1] == town) - (a[0] == town)) for a in arcs if town in a
        )
        own = [trip for trip in amounts if group(trip) == good]
        need = sum(amounts[t] * ((t[1] == town) - (t[0] == town)) for t in own)
        model.rows.add(net == unit * need)
    loads = np.zeros((1, len(links)))
    for trip, amount in amounts.items():
        uses = [[bool(set(link) & set(path)) for link in links] for path in _paths(arcs, *trip)]
        loads = (loads[:, None] + amount * np.array(uses)).reshape(-1, len(links))
    goal, costs = 0, 0.0
    for link, load in zip(links, loads.T, strict=True):
        length, toll, other, charge = numbers(random, 0.5, 6, 4)
        flows, other = sum(model.flow[good, a] for good in goods for a in link), float(busy) * other
        goal += length * shape[0](_total(model, flows + unit * other, totals) / unit)
        goal += toll / 20 * flows / unit
        costs += length * shape[1](load + other) + toll / 20 * load
        if charged:
            gate = model.open.add()
            model.rows.add(flows <= big_m(random, unit * sum(amounts.values())) * gate)
            goal, costs = goal + charge * gate, costs + charge * (load > 0)
    model.goal = pyo.Objective(expr=goal)
    return model, costs.min()


def hubs(random, towns=4, trips=3):
    """Freight goes to a hub, along links between hubs, and on to its town."""
    nodes, shape = range(towns), pick(random, *SHAPES)
    places = random.uniform(0, 9, (towns, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2).round(2)
    pairs = random.permutation(list(itertools.permutations(nodes, 2)))[:trips].tolist()
    amounts = dict(zip(map(tuple, pairs), numbers(random, 1, 9, trips), strict=True))
    origins, links = sorted({i for i, _ in amounts}), list(itertools.permutations(nodes, 2))
    count, totals = pick(random, None, 2, 3), pick(random, *TOTALS)
    rent = np.array(numbers(random, 0, 15, towns)) * (count is None)
    model = new_model()
    model.hub, model.total = pyo.Var(nodes, domain=pyo.Binary), pyo.VarList(bounds=(0, None))
    collect = model.collect = pyo.Var(origins, nodes, bounds=(0, None))
    haul = model.haul = pyo.Var(origins, links, bounds=(0, None))
    deliver = model.deliver = pyo.Var(list(amounts), nodes, bounds=(0, None))
    if count:
        model.rows.add(sum(model.hub.values()) == count)
    for trip, amount in amounts.items():
        model.rows.add(sum(deliver[trip, k] for k in nodes) == amount)
    for i, k in itertools.product(origins, nodes):
        inflow = collect[i, k] + sum(haul[i, :, k])
        model.rows.add(inflow == sum(haul[i, k, :]) + sum(deliver[i, :, k]))
        model.rows.add(inflow <= sum(a for t, a in amounts.items() if t[0] == i) * model.hub[k])
    goal = sum(float(rent[k]) * model.hub[k] for k in nodes)
    goal += sum(float(distance[key]) * x for key, x in collect.items())
    goal += sum(float(distance[key[1:]]) * x for key, x in deliver.items())
    for link in links:
        goal += float(distance[link]) * shape[0](
            _total(model, sum(haul[:, link[0], link[1]]), totals)
        )
    model.goal, best = pyo.Objective(expr=goal), np.inf
    for size in [count] if count else range(1, towns + 1):
        for chosen in itertools.combinations(nodes, size):
            ways = [w for n in range(size) for w in itertools.permutations(chosen, n + 1)]
            uses = np.array([[k in set(itertools.pairwise(w)) for k in links] for w in ways])
            loads, access = np.zeros((1, len(links))), np.zeros(1)
            for (i, j), amount in amounts.items():
                own = np.array([amount * (distance[i, w[0]] + distance[w[-1], j]) for w in ways])
                loads = (loads[:, None] + amount * uses).reshape(-1, len(links))
                access = (access[:, None] + own).ravel()
            costs = access + shape[1](loads) @ [distance[link] for link in links]
            best = min(best, costs.min() + rent[list(chosen)].sum())
    return model, best


def pipelines(random, towns=6):
    """Sources share a target, and stores may pay. The data are whole, so some optimum is too, and a
    binary for each amount in each pipe makes it a MILP."""
    arcs, shape, unit = _roads(random, towns, 3), pick(random, *SHAPES), pick(random, 1, 0.1, 40)
    sites = random.permutation(towns)[:5].tolist()
    sign, room = np.array([1, 1, 1, -1, -1]), np.append(random.integers(2, 5, 3), [5, 6])
    target, lengths = (
        int(random.integers(5, min(room[:3].sum(), 11) + 1)),
        numbers(random, 1, 6, len(arcs)),
    )
    prices = numbers(random, 1, 3, 3) + numbers(random, -1.5, 1, 2)
    charges, exact = numbers(random, 0, 6, 5), random.random() < 0.3
    model = new_model()
    model.pipe, model.site = pyo.Var(arcs, bounds=(0, None)), pyo.Var(range(5), bounds=(0, None))
    model.open = pyo.Var(range(5), domain=pyo.Binary)
    for town in range(towns):
        own = sum(int(sign[s]) * model.site[s] for s in range(5) if sites[s] == town)
        model.rows.add(own + sum(model.pipe[:, town]) == sum(model.pipe[town, :]))
    goal = sum(w * shape[0](model.pipe[a] / unit) for a, w in zip(arcs, lengths, strict=True))
    for s in range(5):
        model.rows.add(model.site[s] <= int(room[s]) * unit * model.open[s])
        goal += prices[s] * model.site[s] / unit + charges[s] * model.open[s]
    captured = model.site[0] + model.site[1] + model.site[2]
    model.rows.add(captured == target * unit if exact else captured >= target * unit)
    model.goal = pyo.Objective(expr=goal)
    inflow = np.array(
        [
            [(j == town) - (i == town) for i, j in arcs] + list(sign * (np.array(sites) == town))
            for town in range(towns)
        ]
    )
    most = [11] * len(arcs) + room.tolist()
    which, amount = np.array([(n, k) for n, m in enumerate(most) for k in range(1, m + 1)]).T
    costs = np.append(lengths, np.zeros(5))[which] * shape[1](amount)
    costs += np.append(np.zeros(len(arcs)), prices)[which] * amount
    costs += np.append(np.zeros(len(arcs)), charges)[which]
    is_source = (which >= len(arcs)) & (which < len(arcs) + 3)
    rows = [
        LinearConstraint(inflow[:, which] * amount, 0, 0),
        LinearConstraint(is_source * amount, target, target if exact else np.inf),
        LinearConstraint(1.0 * (which == np.arange(len(most))[:, None]), 0, 1),
    ]
    options = {"integrality": 1, "bounds": Bounds(0, 1), "options": {"mip_rel_gap": 0}}
    return model, milp(costs, constraints=rows, **options).fun


FAMILIES = [freight, hubs, pipelines]
