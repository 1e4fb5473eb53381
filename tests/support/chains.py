"""Supply chains and projects in many spellings, with optima from methods of their own."""

import itertools
import math
import operator
from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from styles import pick


class Chain(NamedTuple):
    """Stages are numbered so that each arc leads to a later one."""

    times: list
    weights: list
    arcs: list
    #: The longest service time of each stage that has customers.
    promises: dict

    def suppliers(self, stage):
        return [i for i, j in self.arcs if j == stage]


class Style(NamedTuple):
    #: "inline", "equal" or "above", or "alone" for net times in the place of inbound times.
    net: str = "inline"
    #: "inline", "equal" or "above", or one of the last two and " squared".
    stock: str = "inline"
    #: "missing", "nominal" or "rows".
    bounds: str = "missing"
    scaled: bool = False
    profit: bool = False
    whole: bool = False


STYLES = {
    "plain": Style(),
    "net times": Style(net="equal"),
    "net times above": Style(net="above"),
    "no inbound times": Style(net="alone"),
    "stocks": Style(stock="equal"),
    "stocks above": Style(net="equal", stock="above", bounds="nominal"),
    "squared stocks": Style(stock="equal squared"),
    "squared stocks above": Style(stock="above squared", scaled=True),
    "squared stocks and net times": Style(net="equal", stock="equal squared", bounds="nominal"),
    "scaled rows": Style(scaled=True),
    "profit": Style(profit=True),
    "nominal": Style(bounds="nominal"),
    "bounds as rows": Style(bounds="rows", scaled=True),
    "whole": Style(whole=True),
    "whole net times": Style(net="equal", whole=True),
}


def random_chain(random, stages, longest=4, extra_arcs=0.5, depth=None):
    """A spanning tree, and `extra_arcs` more for each stage. Costs grow towards the customers."""
    tier = np.sort(random.permutation(np.arange(stages) % (depth or stages)))
    arcs, order = set(), random.permutation(stages).tolist()
    order.insert(1, order.pop(next(n for n, j in enumerate(order) if tier[j] != tier[order[0]])))
    for count, j in enumerate(order[1:], 1):
        apart = np.abs(tier[order[:count]] - tier[j])
        near = np.flatnonzero(apart == apart[apart > 0].min())
        arcs.add(tuple(sorted((order[random.choice(near)], j))))
    for i in random.integers(stages, size=round(extra_arcs * stages)).tolist():
        if len(later := np.flatnonzero((tier > tier[i]) & (tier <= tier[i] + 2))):
            arcs.add((i, int(random.choice(later))))
    weights = (1 + tier) * random.lognormal(1, 0.7, stages)
    ends = set(range(stages)) - {i for i, _ in arcs}
    return Chain(
        random.integers(0, longest + 1, stages).tolist(),
        weights.round(2).tolist(),
        sorted(arcs),
        {j: int(random.integers(0, longest)) for j in sorted(ends)},
    )


def stock_model(chain, style=STYLES["plain"], cost=pyo.sqrt):
    """Graves and Willems's (2000) model. `nets` and `stocks` hold each stage's expressions."""
    model, random, stages = pyo.ConcreteModel(), np.random.default_rng(0), range(len(chain.times))
    model.rows, model.x = pyo.ConstraintList(), pyo.VarList()

    def require(slack, equal=False):
        factor = pick(random, 1, -1, 7, -0.1, 24, 1e-3, -365) if style.scaled else 1
        body = factor * slack
        model.rows.add(body == 0 if equal else body >= 0 if factor > 0 else body <= 0)

    def variable(most=None, whole=style.whole):
        new = model.x.add()
        new.domain = pyo.Integers if whole else pyo.Reals
        if most is None and style.bounds == "nominal":
            most = 10.0 ** random.integers(6, 13)
        if style.bounds != "rows":
            new.bounds = 0, most
            return new
        require(new)
        if most is not None:
            require(most - new)
        return new

    outbound = [variable(chain.promises.get(j)) for j in stages]
    inbound, model.nets, model.stocks = [], [], []
    for j, time in enumerate(chain.times):
        if style.net == "alone":
            net = variable()
            inbound.append(net + outbound[j] - time)
            require(inbound[j])
        else:
            inbound.append(variable())
            net = inbound[j] + time - outbound[j]
            if style.net == "inline":
                require(net)
            else:
                net, needed = variable(whole=style.whole and time == round(time)), net
                require(net - needed, equal=style.net == "equal")
        stock = cost(net)
        if style.stock != "inline":
            stock, needed = variable(whole=False), stock
            slack = stock**2 - net if "squared" in style.stock else stock - needed
            require(slack, equal="equal" in style.stock)
        model.nets.append(net)
        model.stocks.append(stock)
    for i, j in chain.arcs:
        require(inbound[j] - outbound[i])
    total = sum(weight * stock for weight, stock in zip(chain.weights, model.stocks, strict=True))
    model.cost = pyo.Expression(expr=total)
    model.goal = pyo.Objective(expr=total)
    if style.profit:
        model.goal.expr, model.goal.sense = 100 - total, pyo.maximize
    return model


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
    scaled = chain._replace(
        times=[unit * time for time in chain.times],
        promises={j: unit * time for j, time in chain.promises.items()},
    )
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


def in_units(chain, convert):
    promises = {stage: convert(time) for stage, time in chain.promises.items()}
    return chain._replace(times=list(map(convert, chain.times)), promises=promises)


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
