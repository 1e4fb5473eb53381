"""The links whose loss hurts a supply network most, once the shipments have been replanned."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx

#: Plants, two tiers of depots, and towns.
TIERS = [[(tier, place) for place in range(size)] for tier, size in enumerate((3, 4, 4, 5))]
NODES = [node for tier in TIERS for node in tier]
SUPPLY, DEMAND = 45, 20
_random = np.random.default_rng(3)


def position(node):
    return node[0], (node[1] + 0.5) / len(TIERS[node[0]])


#: Each link joins near nodes of neighbouring tiers, and has a capacity.
LINKS = [
    (a, b)
    for a in NODES
    for b in NODES
    if b[0] == a[0] + 1 and abs(position(a)[1] - position(b)[1]) < 0.4
]
CAPACITY = _random.integers(8, 32, len(LINKS)).tolist()
LOST = 3


def solve(lost=None):
    """The worst links to lose, or what is delivered without the `lost` ones."""
    links, model = range(len(LINKS)), pyo.ConcreteModel()
    model.lost = pyo.Var(links, domain=pyo.Binary)
    model.few = pyo.Constraint(expr=sum(model.lost.values()) <= LOST)
    plan = model.plan = pyomo_revcvx.SubModel(fixed=model.lost)
    plan.flow = pyo.Var(links, domain=pyo.NonNegativeReals)
    plan.room = pyo.Constraint(
        links, rule=lambda _, i: plan.flow[i] <= CAPACITY[i] * (1 - model.lost[i])
    )
    plan.balance, delivered = pyo.ConstraintList(), 0
    for node in NODES:
        net = sum(plan.flow[i] * ((b == node) - (a == node)) for i, (a, b) in enumerate(LINKS))
        if node in TIERS[0]:
            plan.balance.add(-net <= SUPPLY)
        elif node in TIERS[-1]:
            plan.balance.add(net <= DEMAND)
            delivered += net
        else:
            plan.balance.add(net == 0)
    plan.delivered = pyo.Objective(expr=delivered, sense=pyo.maximize)
    model.delivered = pyo.Objective(expr=delivered)
    for link in links if lost is not None else ():
        model.lost[link].fix(int(link in lost))
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def main():
    print(f"Intact: {pyo.value(solve(lost=[]).delivered):.0f} delivered")
    largest = np.argsort(CAPACITY, kind="stable")[-LOST:].tolist()
    cases = {"Without the three largest links": solve(largest), "Without the worst three": solve()}
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for ax, (title, model) in zip(axes, cases.items(), strict=True):
        print(f"{title}: {pyo.value(model.delivered):.0f} delivered")
        for index, link in enumerate(LINKS):
            ends = np.array([position(node) for node in link]).T
            if model.lost[index].value:
                ax.plot(*ends, "--", color="#d9622b", lw=2)
            else:
                ax.plot(*ends, color="#8fa6bb", lw=0.4 + model.plan.flow[index].value / 6)
        ax.scatter(*np.transpose([position(node) for node in NODES]), color="#2a6fb0", zorder=3)
        ax.set(title=title, yticks=[])
        ax.set_xticks(range(4), ["plants", "depots", "depots", "towns"])
    figure.savefig("interdiction.png", dpi=100)


if __name__ == "__main__":
    main()
