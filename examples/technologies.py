"""Choose the technology and size of each heat plant, with quantity discounts on the fuels."""

import pyomo.environ as pyo
from matplotlib import pyplot
from pyomo.gdp import Disjunction

import pyomo_revcvx  # noqa: F401

DEMAND = 95.0
#: The largest plant that each site has room for.
ROOM = {"harbour": 45, "mill": 40, "station": 30, "school": 25}
#: By fuel: a plant's fixed charge, the factor of its size to the power 0.6, and its fuel per unit.
PLANT = {"gas": (6, 2.0, 1.1), "wood": (14, 4.2, 1.25), "power": (10, 6.5, 0.33)}
#: By fuel: the least quantity for each price, which then applies to all of it.
PRICES = {
    "gas": [(0, 1.6), (70, 1.5)],
    "wood": [(0, 1.2), (50, 1.0), (100, 0.72)],
    "power": [(0, 2.9), (20, 2.6)],
}
COLOURS = {"gas": "#8fa6bb", "wood": "#d9622b", "power": "#2a6fb0"}


def solve(prices=PRICES):
    model = pyo.ConcreteModel()
    model.size = pyo.Var(list(ROOM), list(PLANT), bounds=lambda _, site, fuel: (0, ROOM[site]))
    model.capital = pyo.Var(list(ROOM), domain=pyo.NonNegativeReals)
    model.bought = pyo.Var(list(PLANT), domain=pyo.NonNegativeReals)
    model.bill = pyo.Var(list(PLANT), domain=pyo.NonNegativeReals)

    def plant(m, site):
        def only(chosen):
            return [m.size[site, fuel] == 0 for fuel in PLANT if fuel != chosen]

        built = [
            [m.capital[site] >= charge + factor * m.size[site, fuel] ** 0.6, *only(fuel)]
            for fuel, (charge, factor, _) in PLANT.items()
        ]
        return [*built, only(None)]

    def tariff(m, fuel):
        bought, bill = m.bought[fuel], m.bill[fuel]
        return [[bought >= least, bill == price * bought] for least, price in prices[fuel]]

    model.plant = Disjunction(list(ROOM), rule=plant)
    model.tariff = Disjunction(list(PLANT), rule=tariff)
    model.fuel = pyo.Constraint(
        list(PLANT), rule=lambda m, fuel: m.bought[fuel] == PLANT[fuel][2] * sum(m.size[:, fuel])
    )
    model.heat = pyo.Constraint(expr=sum(model.size.values()) == DEMAND)
    model.cost = pyo.Objective(expr=sum(model.capital.values()) + sum(model.bill.values()))
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def true_cost(model):
    """With the discounts that the plan happens to earn."""
    bought = {fuel: model.bought[fuel].value for fuel in PLANT}
    bills = [
        amount * min(price for least, price in PRICES[fuel] if amount >= least - 1e-6)
        for fuel, amount in bought.items()
    ]
    return pyo.value(sum(model.capital.values())) + sum(bills)


def main():
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained", sharey=True)
    list_prices = {fuel: tiers[:1] for fuel, tiers in PRICES.items()}
    plans = {"Planned at list prices": solve(list_prices), "Planned with discounts": solve()}
    for ax, (title, model) in zip(axes, plans.items(), strict=True):
        sizes = {fuel: pyo.value(sum(model.size[:, fuel])) for fuel in PLANT}
        built = ", ".join(f"{fuel} {size:.0f}" for fuel, size in sizes.items() if size > 1e-6)
        print(f"{title}: {built}; true cost {true_cost(model):.1f}")
        ax.barh(list(ROOM), list(ROOM.values()), color="none", edgecolor="#bbbbbb")
        for (site, fuel), size in model.size.items():
            if size.value > 1e-6:
                ax.bar_label(
                    ax.barh(site, size.value, color=COLOURS[fuel]), [fuel], padding=-40, color="w"
                )
        ax.set(title=title, xlabel="size, within the site's room")
    figure.savefig("technologies.png", dpi=100)


if __name__ == "__main__":
    main()
