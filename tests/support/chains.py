"""Supply chains and projects, with optima from methods of their own."""

import itertools
import math
import operator
from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from styles import pick

from benchmarks.supply import Style, in_units, random_chain, stock_model


def all_plans(chain):
    """For whole stage times: each choice of whole service times, and its net times, with each
    inbound time as early as it can be."""
    plans = np.zeros((1, 0), int), np.zeros((1, 0), int)
    for j, time in enumerate(chain.times):
        outbound, nets = plans
        ready = outbound[:, chain.suppliers(j)].max(axis=1, initial=0) + time
        plan, own = np.nonzero(
            np.arange(ready.max() + 1)
            <= np.minimum(ready, chain.promises.get(j, math.inf))[:, None]
        )
        plans = np.c_[outbound[plan], own], np.c_[nets[plan], ready[plan] - own]
    return plans


def by_enumeration(chain, cost=np.sqrt):
    return float((cost(all_plans(chain)[1]) @ chain.weights).min())


def by_edges(chain, cost, used, most):
    """With continuous times, under a concave or linear row `used(nets) <= most`.

    Times that keep their whole parts and the order of their fractions form a simplex, on which the
    net times are linear. The optimum is on an edge of one (Hillestad 1974), where some times rise
    together by a day."""
    outbound, nets = all_plans(chain)
    meets = used(nets) <= most
    steps = outbound[meets][:, None] - outbound[~meets]
    first, second = np.nonzero(np.isin(steps, (0, 1)).all(2) | np.isin(steps, (0, -1)).all(2))
    inside, outside = nets[meets][first], nets[~meets][second]
    for _ in range(60):
        middle = (inside + outside) / 2
        holds = (used(middle) <= most)[:, None]
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    return float((cost(np.vstack([nets[meets], inside])) @ chain.weights).min())


def by_dynamic_program(chain, shape=np.sqrt):
    """On a spanning tree with whole times (Graves and Willems 2000)."""
    span = np.arange(sum(chain.times) + 1)

    @cache
    def subtree(stage, parent):
        """Its least cost, for each inbound time (row) and outbound time (column) of `stage`."""
        net = span[:, None] + chain.times[stage] - span
        allowed = (net >= 0) & (span <= chain.promises.get(stage, math.inf))
        cost = np.where(allowed, chain.weights[stage] * shape(net.clip(0)), np.inf)
        for i, j in chain.arcs:
            if j == stage and i != parent:
                cost += np.minimum.accumulate(subtree(i, stage).min(axis=0))[:, None]
            if i == stage and j != parent:
                cost += np.minimum.accumulate(subtree(j, stage).min(axis=1)[::-1])[::-1]
        return cost

    return float(subtree(0, None).min())


class Project(NamedTuple):
    """Shortening a task from its normal duration costs its weight times the root of the saving."""

    normal: list
    shortest: list
    weights: list
    arcs: list
    deadline: float

    def length(self, durations):
        """Along the last axis."""
        finish = np.array(durations, float)
        for i, j in sorted(self.arcs, key=lambda arc: arc[1]):
            finish[..., j] = np.maximum(
                finish[..., j], finish[..., i] + np.asarray(durations)[..., j]
            )
        return finish.max(axis=-1)

    def by_enumeration(self):
        ranges = map(range, self.shortest, np.add(self.normal, 1))
        durations = np.array(list(itertools.product(*ranges)))
        on_time = durations[self.length(durations) <= self.deadline]
        return float((np.sqrt(self.normal - on_time) @ self.weights).min())


def random_project(random, tasks, longest=5, depth=None):
    chain = random_chain(random, tasks, longest, depth=depth)
    normal = np.add(chain.times, 2)
    shortest = normal - random.integers(1, 2 + normal // 2)
    weights = random.lognormal(2, 0.5, tasks).round(2)
    project = Project(normal.tolist(), shortest.tolist(), weights.tolist(), chain.arcs, 0)
    return project._replace(deadline=(project.length(normal) + 2 * project.length(shortest)) // 3)


def project_model(project, savings=False, whole=False):
    """With a start for each task, and its duration or else its saving."""
    model, tasks = pyo.ConcreteModel(), range(len(project.normal))
    room = np.subtract(project.normal, project.shortest).tolist()
    model.start = pyo.Var(tasks, domain=pyo.NonNegativeReals)
    model.x = pyo.Var(tasks, domain=pyo.Integers if whole else pyo.Reals)
    durations = []
    for j, x in model.x.items():
        x.bounds = (0, room[j]) if savings else (project.shortest[j], project.normal[j])
        durations.append(project.normal[j] - x if savings else x)
    model.rows = pyo.ConstraintList()
    for i, j in project.arcs:
        model.rows.add(model.start[j] >= model.start[i] + durations[i])
    for j in tasks:
        model.rows.add(model.start[j] + durations[j] <= project.deadline)
    costs = [
        w * pyo.sqrt(n - d)
        for w, n, d in zip(project.weights, project.normal, durations, strict=True)
    ]
    model.goal = pyo.Objective(expr=sum(costs))
    return model


#: Each in Pyomo and in NumPy. All rise, and the last is not concave.
COSTS = [
    (pyo.sqrt, np.sqrt),
    (lambda net: net**0.7,) * 2,
    (lambda net: pyo.log(1 + net), np.log1p),
    (lambda net: pyo.sqrt(net) + 0.3 * net, lambda net: np.sqrt(net) + 0.3 * net),
    (lambda net: pyo.sqrt(net) + net**2 / 9, lambda net: np.sqrt(net) + net**2 / 9),
]


def safety_stock(random):
    """For the harness. Only whole times can be enumerated under side rows or other curvatures."""
    chain = random_chain(random, int(random.integers(3, 8)), longest=3)
    whole = random.random() < 0.5
    net = pick(random, "inline", "equal", "above", "alone")
    cost, numpy_cost = pick(random, *COSTS[: None if whole else 4])
    squares = ["equal squared", "above squared"] * (cost is pyo.sqrt)
    stock = pick(random, "inline", "inline", "equal", "above", *squares)
    unit = 1 if whole else pick(random, 1, 1 / 7, 24, math.pi)
    scaled = in_units(chain, lambda time: unit * time)
    style = Style(net, stock, "missing", random.random() < 0.3, random.random() < 0.3, whole)
    model, nets = stock_model(scaled, style, cost), all_plans(chain)[1]
    for _ in range(random.integers(3) if whole else 0):
        rates = random.integers(0, 3, len(chain.times))
        linear = random.random() < 0.5
        used = (nets if linear else numpy_cost(nets)) @ rates
        most = float(np.quantile(used, 0.2)) + 0.01
        if rates.any():
            parts = model.nets if linear else model.stocks
            model.rows.add(sum(map(operator.mul, rates.tolist(), parts)) <= most)
            nets = nets[used <= most]
    best = float((numpy_cost(unit * nets) @ chain.weights).min())
    return model, 100 - best if style.profit else best


def limited_stock(random):
    """Continuous times under one side row, which binds if it can."""
    chain = random_chain(random, int(random.integers(3, 6)), longest=3)
    cost, numpy_cost = pick(random, *COSTS[:4])
    net, stock = pick(random, "inline", "equal", "alone"), pick(random, "inline", "above")
    model = stock_model(chain, Style(net, stock), cost)
    parts, shape = pick(random, (model.nets, np.asarray), (model.stocks, numpy_cost))
    rates, nets = random.uniform(0.1, 3, len(parts)).round(1), all_plans(chain)[1]
    used = shape(nets) @ rates
    unlimited = used[(numpy_cost(nets) @ chain.weights).argmin()]
    most = float(used.min() + random.uniform(0.2, 0.9) * (unlimited - used.min())) + 0.01
    model.rows.add(sum(map(operator.mul, rates.tolist(), parts)) <= most)
    return model, by_edges(chain, numpy_cost, lambda nets: shape(nets) @ rates, most)


def ageing_stock(random, stages=5, style=None):
    """Convex costs hold the optimum between whole days. The cost is level there, so a grid of 40
    steps to the day comes within about 1e-5 of it."""
    chain = random_chain(random, stages, longest=3, extra_arcs=0, depth=4)
    style = style or Style(pick(random, "inline", "equal", "alone"))
    model = stock_model(chain, style, lambda net: pyo.sqrt(net) + net**2 / 2)
    fine = in_units(chain, lambda days: 40 * days)
    return model, by_dynamic_program(fine, lambda net: np.sqrt(net / 40) + (net / 40) ** 2 / 2)


def crashing(random):
    project = random_project(random, int(random.integers(3, 7)))
    return project_model(project, *random.random(2) < 0.5), project.by_enumeration()
