"""Seeded networks as people write them, with cycles, negative costs and side rows."""

import numpy as np
import pyomo.environ as pyo

KINDS = ["plain", "whole", "side rows", "budget", "charges", "products", "two-way"]
COSTS = [pyo.sqrt, lambda x: x**0.7, lambda x: pyo.log(1 + x), lambda x: x - x**2 / 200]


def random_network(seed, kind, nodes=6, arcs=14):
    """A ring makes it feasible. Rows come in any sign, scale and order."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    ring = {(i, (i + 1) % nodes) for i in range(nodes)}
    links = sorted(ring | {tuple(random.choice(nodes, 2, False).tolist()) for _ in range(arcs)})
    goods = range(2 if kind == "products" else 1)
    demand = random.integers(0, 5, (len(goods), nodes)) + (np.arange(nodes) > 3)
    demand = demand * (1 if kind == "whole" else random.uniform(0.7, 1.3, nodes))
    demand[:, :2] = 0
    total = float(demand.sum())
    room = {a: total if a in ring else float(random.integers(2, 9)) for a in links}
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(links, goods, bounds=lambda _, i, j, g: (0, room[i, j]))
    load = {a: sum(model.flow[a, g] for g in goods) for a in links}
    straight = [a for a in links if kind == "two-way" and random.random() < 0.3]
    for a in straight:
        model.flow[a, 0].setlb(-2.5)
    rows, delivered = [], 0
    if kind == "budget":
        model.served = pyo.Var(range(2, nodes), bounds=lambda _, v: (0, float(demand[0, v])))
        delivered = sum(float(random.uniform(1, 3)) * each for each in model.served.values())
    for g in goods:
        for v in range(nodes):
            net = sum(model.flow[a, g] * ((a[1] == v) - (a[0] == v)) for a in links if v in a)
            scale = float(random.choice([1, -1, 3, -0.01, 250]))
            if v < 2:
                rows.append(abs(scale) * net >= -abs(scale) * float(np.ceil(0.7 * total)))
            elif kind == "budget":
                rows.append(scale * net == scale * model.served[v])
            else:
                rows.append(scale * net == scale * float(demand[g, v]))
    shape = COSTS[seed % len(COSTS)]
    cost = sum(float(random.uniform(-0.4, 0.6)) * load[a] for a in links)
    cost += sum(float(random.uniform(1, 6)) * shape(load[a]) for a in links if a not in straight)
    if kind == "side rows":
        spare = [a for a in links if a not in ring]
        rows += [sum(float(random.uniform(0.5, 2)) * load[a] for a in spare) <= 4 for _ in range(2)]
    if kind == "charges":
        model.open = pyo.Var(links, within=pyo.Binary)
        rows += [load[a] <= room[a] * model.open[a] for a in links]
        cost += sum(float(random.uniform(-1, 6)) * each for each in model.open.values())
    if kind == "budget":
        rows.append(cost <= 12)
    model.goal = pyo.Objective(expr=-delivered if kind == "budget" else cost)
    order = random.permutation(len(rows))
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[order[i]])
    return model


def lot_sizing(block, periods, seed):
    """Put the rows on `block`. Return the cost, and its least value by Wagner and Whitin."""
    random = np.random.default_rng(seed)
    demand, setup = random.integers(20, 120, periods), random.uniform(15, 35, periods)
    block.make = pyo.Var(range(periods), within=pyo.NonNegativeReals)
    block.stock = pyo.Var(range(periods), within=pyo.NonNegativeReals)
    block.balance = pyo.Constraint(
        range(periods),
        rule=lambda b, t: (b.stock[t - 1] if t else 0) + b.make[t] == int(demand[t]) + b.stock[t],
    )
    best = [0.0]
    for end in range(1, periods + 1):
        lots = {start: demand[start:end] for start in range(end)}
        best.append(
            min(
                best[start] + setup[start] * lot.sum() ** 0.6 + 0.7 * lot @ np.arange(len(lot))
                for start, lot in lots.items()
            )
        )
    costs = (float(setup[t]) * block.make[t] ** 0.6 + 0.7 * block.stock[t] for t in range(periods))
    return sum(costs), best[-1]


def lot_sizing_model(periods, seed=0):
    model = pyo.ConcreteModel()
    cost, best = lot_sizing(model, periods, seed)
    model.goal = pyo.Objective(expr=cost)
    return model, best
