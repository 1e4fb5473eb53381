"""Random supply chains, and the model of their safety stock in many spellings."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

#: What scaled rows are multiplied by.
_FACTORS = 1, -1, 7, -0.1, 24, 1e-3, -365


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
        factor = _FACTORS[random.integers(len(_FACTORS))] if style.scaled else 1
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


def in_units(chain, convert):
    promises = {stage: convert(time) for stage, time in chain.promises.items()}
    return chain._replace(times=list(map(convert, chain.times)), promises=promises)
