"""What to charge on the fast roads, when each group of drivers takes its cheapest route."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx

TOWNS = {
    "Ash": (0, 2), "Birch": (2, 3.6), "Cedar": (2.2, 1.8), "Dale": (1.8, 0), "Elm": (4.6, 3.4),
    "Fir": (4.8, 1.7), "Glen": (4.4, -0.2), "Holly": (7, 2.2), "Ivy": (6.8, 0.2),
}  # fmt: skip
#: What a trip along each road is worth in time and fuel, either way.
TOLLED = {("Ash", "Cedar"): 2, ("Cedar", "Fir"): 2, ("Fir", "Holly"): 2, ("Fir", "Ivy"): 2}
FREE = {
    ("Ash", "Birch"): 6, ("Ash", "Dale"): 7, ("Birch", "Cedar"): 4, ("Birch", "Elm"): 7,
    ("Cedar", "Dale"): 3, ("Dale", "Glen"): 8, ("Elm", "Fir"): 3, ("Elm", "Holly"): 7,
    ("Fir", "Glen"): 4, ("Glen", "Ivy"): 5, ("Holly", "Ivy"): 5,
}  # fmt: skip
#: In thousands of cars a day.
TRIPS = {
    ("Ash", "Holly"): 9,
    ("Ash", "Ivy"): 5,
    ("Birch", "Ivy"): 4,
    ("Dale", "Holly"): 6,
    ("Cedar", "Elm"): 7,
}
ROADS = TOLLED | FREE
#: Each direction of a road, with the road.
LANES = {lane: road for road in ROADS for lane in (road, road[::-1])}


def build():
    model = pyo.ConcreteModel()
    model.toll = pyo.Var(list(TOLLED), bounds=(0, 20))
    drivers = model.drivers = pyomo_revcvx.SubModel(fixed=model.toll)
    drivers.cars = pyo.Var(list(TRIPS), list(LANES), domain=pyo.NonNegativeReals)

    @drivers.Constraint(list(TRIPS), list(TOWNS))
    def balance(_, start, end, town):
        net = sum(drivers.cars[start, end, :, town]) - sum(drivers.cars[start, end, town, :])
        return net == TRIPS[start, end] * ((town == end) - (town == start))

    paid = sum(model.toll[road] * traffic(model, road) for road in TOLLED)
    driving = sum(cost * traffic(model, road) for road, cost in ROADS.items())
    drivers.cost = pyo.Objective(expr=driving + paid)
    model.revenue = pyo.Objective(expr=paid, sense=pyo.maximize)
    return model


def traffic(model, road):
    return sum(model.drivers.cars[trip, lane] for trip in TRIPS for lane in (road, road[::-1]))


def solve(same_everywhere=False):
    model = build()
    if same_everywhere:
        first, *others = model.toll.values()
        model.same = pyo.Constraint(range(len(others)), rule=lambda _, i: others[i] == first)
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def main():
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
    plans = {"The best single toll": solve(same_everywhere=True), "A toll for each road": solve()}
    for ax, (title, model) in zip(axes, plans.items(), strict=True):
        print(f"{title}: {pyo.value(model.revenue):.0f} thousand a day")
        for road in ROADS:
            ends = np.array([TOWNS[town] for town in road])
            colour = "#d9622b" if road in TOLLED else "#8fa6bb"
            ax.plot(*ends.T, color=colour, lw=0.5 + pyo.value(traffic(model, road)) / 4)
            if road in TOLLED:
                ax.text(
                    *np.add(ends.mean(axis=0), (0, 0.2)),
                    f"{model.toll[road].value:.3g}",
                    color=colour,
                )
        for town, place in TOWNS.items():
            box = {"boxstyle": "round", "fc": "white", "ec": "#8fa6bb"}
            ax.text(*place, town, ha="center", va="center", size=8, bbox=box)
        ax.set(title=title, xlim=(-0.5, 7.5), ylim=(-0.6, 4), xticks=[], yticks=[])
    figure.savefig("tolls.png", dpi=100)


if __name__ == "__main__":
    main()
