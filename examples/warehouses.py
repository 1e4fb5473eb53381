"""Warehouse location with fixed costs and square-root safety stock."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

RANDOM = np.random.default_rng(5)
SITE_AT, STORE_AT = RANDOM.uniform(1, 9, (8, 2)), RANDOM.uniform(0, 10, (30, 2))
DEMAND = RANDOM.integers(5, 25, len(STORE_AT))
VARIANCE = (0.5 * DEMAND) ** 2
FREIGHT = np.linalg.norm(SITE_AT[:, None] - STORE_AT, axis=2) * DEMAND
SITES, STORES = range(len(SITE_AT)), range(len(STORE_AT))
RENT, HOLDING = 60.0, 14.0


def solve(holding=HOLDING, sites=SITES, stores=STORES):
    model = pyo.ConcreteModel()
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.serves = pyo.Var(sites, stores, domain=pyo.Binary)
    model.served = pyo.Constraint(stores, rule=lambda m, s: sum(m.serves[:, s]) == 1)
    model.only_if_open = pyo.Constraint(
        sites, stores, rule=lambda m, w, s: m.serves[w, s] <= m.open[w]
    )
    # Independent demands pool: a warehouse's safety stock is the root of their summed variance.
    model.stock = pyo.Expression(
        expr=sum(pyo.sqrt(sum(VARIANCE[s] * model.serves[w, s] for s in stores)) for w in sites)
    )
    freight = sum(FREIGHT[pair] * serves for pair, serves in model.serves.items())
    model.running = pyo.Expression(expr=RENT * sum(model.open.values()) + freight)
    model.cost = pyo.Objective(expr=model.running + holding * model.stock)
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def true_cost(model):
    return pyo.value(model.running + HOLDING * model.stock)


def main():
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
    plans = {"Safety stock ignored": solve(holding=0), "Safety stock counted": solve()}
    for ax, (title, model) in zip(axes, plans.items(), strict=True):
        is_open = [site.value > 0.5 for site in model.open.values()]
        print(f"{title}: {sum(is_open)} warehouses, true cost {true_cost(model):.1f}")
        for site, store in (pair for pair, serves in model.serves.items() if serves.value > 0.5):
            ax.plot(*np.array([SITE_AT[site], STORE_AT[store]]).T, color="#8fa6bb", linewidth=1)
        ax.scatter(*STORE_AT.T, s=2 * DEMAND, color="#2a6fb0", zorder=2)
        faces = np.where(is_open, "#d9622b", "white")
        ax.scatter(*SITE_AT.T, s=110, marker="s", c=faces, edgecolors="#d9622b", zorder=3)
        ax.set(title=title, aspect="equal", xticks=[], yticks=[])
    figure.savefig("warehouses.png", dpi=100)


if __name__ == "__main__":
    main()
