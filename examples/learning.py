"""When to invest in a technology that gets cheaper with every unit that has been built."""

import math

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

#: The new capacity that each five years need.
NEED = {2030: 8, 2035: 12, 2040: 18, 2045: 24, 2050: 28, 2055: 30}
#: By technology: today's unit cost, the capacity built so far, and the saving from each doubling.
TECHNOLOGY = {"gas": (1.0, 400, 0.0), "wind": (1.2, 30, 0.1), "geothermal": (2.1, 1, 0.2)}
#: An industry can build at most this many times all that it has built before.
GROWTH = 2.0
DISCOUNT = 0.85
COLOURS = {"gas": "#8fa6bb", "wind": "#2a6fb0", "geothermal": "#d9622b"}


def unit_cost(model, technology, year):
    today, built, saving = TECHNOLOGY[technology]
    return today * (experience(model, technology, year) / built) ** math.log2(1 - saving)


def experience(model, technology, year):
    return TECHNOLOGY[technology][1] + sum(model.new[technology, y] for y in NEED if y < year)


def build():
    model = pyo.ConcreteModel()
    model.new = pyo.Var(list(TECHNOLOGY), list(NEED), domain=pyo.NonNegativeReals)
    model.need = pyo.Constraint(list(NEED), rule=lambda m, y: sum(m.new[:, y]) == NEED[y])
    model.growth = pyo.Constraint(
        list(TECHNOLOGY),
        list(NEED),
        rule=lambda m, t, y: m.new[t, y] <= GROWTH * experience(m, t, y),
    )
    model.cost = pyo.Objective(
        expr=sum(
            DISCOUNT**period * unit_cost(model, technology, year) * model.new[technology, year]
            for period, year in enumerate(NEED)
            for technology in TECHNOLOGY
        )
    )
    return model


def solve():
    model = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def cheapest_each_time():
    model = build()
    for year, need in NEED.items():
        for technology in sorted(TECHNOLOGY, key=lambda t: pyo.value(unit_cost(model, t, year))):
            most = GROWTH * pyo.value(experience(model, technology, year))
            model.new[technology, year] = min(need, most)
            need -= min(need, most)
    return model


def main():
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3), layout="constrained")
    plans = {"The cheapest each time": cheapest_each_time(), "The optimum": solve()}
    years = list(map(str, NEED))
    for ax, (title, model) in zip(axes, plans.items(), strict=False):
        totals = {t: pyo.value(sum(model.new[t, :])) for t in TECHNOLOGY}
        built = ", ".join(f"{t} {total:.0f}" for t, total in totals.items() if total > 0.5)
        print(f"{title}: {built}; cost {pyo.value(model.cost):.1f}")
        below = [0.0] * len(NEED)
        for technology, colour in COLOURS.items():
            new = [model.new[technology, year].value for year in NEED]
            ax.bar(years, new, bottom=below, color=colour)
            below = [a + b for a, b in zip(below, new, strict=True)]
        ax.set(title=title, ylabel="new capacity", ylim=(0, 32))
    for technology, colour in COLOURS.items():
        costs = [pyo.value(unit_cost(plans["The optimum"], technology, year)) for year in NEED]
        axes[2].plot(years, costs, "o-", color=colour, label=technology)
    axes[2].set(title="Unit costs in the optimum", ylim=(0, None))
    axes[2].legend(frameon=False)
    figure.savefig("learning.png", dpi=100)


if __name__ == "__main__":
    main()
