"""A landlord allots warehouse space, and a shipper then routes its goods at least cost."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx

WAREHOUSES = ["north", "centre", "south"]
#: The landlord's fee for each pallet handled, and its cost for each pallet place held ready.
FEE = {"north": 5.0, "centre": 2.0, "south": 4.0}
UPKEEP = {"north": 1.0, "centre": 1.0, "south": 1.5}
#: For each region: its pallets, the shipper's cost through each warehouse, and by a rival route.
REGIONS = {
    "hills": (40, {"north": 8, "centre": 7, "south": 13}, 10),
    "city": (60, {"north": 12, "centre": 6, "south": 9}, 11),
    "coast": (30, {"north": 14, "centre": 9, "south": 11}, 10),
    "plain": (50, {"north": 11, "centre": 8, "south": 12}, 9),
}
LARGEST = 100


def landlord():
    model = pyo.ConcreteModel()
    model.space = pyo.Var(WAREHOUSES, bounds=(0, LARGEST))
    model.route = pyo.Var([*WAREHOUSES, "rival"], list(REGIONS), domain=pyo.NonNegativeReals)
    model.profit = pyo.Objective(
        expr=sum(FEE[w] * sum(model.route[w, :]) - UPKEEP[w] * model.space[w] for w in WAREHOUSES),
        sense=pyo.maximize,
    )
    return model


def add_routing(block, model):
    block.served = pyo.Constraint(
        list(REGIONS), rule=lambda _, r: sum(model.route[:, r]) == REGIONS[r][0]
    )
    block.fits = pyo.Constraint(
        WAREHOUSES, rule=lambda _, w: sum(model.route[w, :]) <= model.space[w]
    )


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def bilevel(spaces=None):
    """The landlord's best allotment, or what the shipper does with the given one."""
    model = landlord()
    model.shipper = pyomo_revcvx.SubModel(fixed=model.space)
    model.shipper.cost = pyo.Objective(
        expr=sum(
            REGIONS[r][1].get(w, REGIONS[r][2]) * pallets for (w, r), pallets in model.route.items()
        )
    )
    add_routing(model.shipper, model)
    for warehouse, space in (spaces or {}).items():
        model.space[warehouse].fix(space.value)
    return solved(model)


def as_if_obeyed():
    """The landlord's plan if it could also choose the routes."""
    model = landlord()
    add_routing(model, model)
    return solved(model)


def main():
    best, hoped = bilevel(), as_if_obeyed()
    outcome = bilevel(hoped.space)
    print(f"Bilevel optimum: profit {pyo.value(best.profit):.0f}")
    planned, obtained = pyo.value(hoped.profit), pyo.value(outcome.profit)
    print(f"Ignoring the shipper: {planned:.0f} planned, {obtained:.0f} obtained")
    figure, axes = pyplot.subplots(1, 2, figsize=(7, 3), sharey=True, layout="constrained")
    for ax, model, title in zip(
        axes, (outcome, best), ("Ignoring the shipper", "Bilevel optimum"), strict=True
    ):
        used = np.array([pyo.value(sum(model.route[w, :])) for w in WAREHOUSES])
        ax.bar(
            WAREHOUSES,
            [model.space[w].value for w in WAREHOUSES],
            color="#f6d5c3",
            label="left empty",
        )
        ax.bar(WAREHOUSES, used, color="#2a6fb0", label="used")
        ax.set_title(title)
    axes[0].set_ylabel("pallet places")
    axes[1].legend(frameon=False)
    figure.savefig("capacity.png", dpi=100)


if __name__ == "__main__":
    main()
