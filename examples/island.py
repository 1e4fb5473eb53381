"""How much wind, sun, storage and gas an island should build, judged over six weeks of hours."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

HOURS = 6 * 168
#: By plant: a usual size in MW (MWh for storage), what that costs for an hour, and the exponent.
PLANTS = {
    "wind": (100, 1900, 0.7),
    "sun": (100, 800, 0.9),
    "storage": (400, 600, 0.85),
    "gas": (100, 900, 0.6),
}
FUEL, LOST_LOAD = 70, 3000
#: Storage keeps this share of what goes in, and takes so many hours to fill or to empty.
EFFICIENCY, DURATION = 0.87, 4
COLOURS = {"wind": "#2a6fb0", "sun": "#e8b23a", "storage": "#4f9d69", "gas": "#8fa6bb"}


def weather():
    """The load in MW, and what a MW of wind and of sun gives in each hour."""
    random, day = np.random.default_rng(4), 2 * np.pi * np.arange(HOURS) / 24
    gusts = np.convolve(random.normal(size=HOURS + 71), 0.95 ** np.arange(72), "valid")
    clouds = random.uniform(0.4, 1, HOURS // 24).repeat(24)
    shares = {"wind": (0.35 + 0.08 * gusts).clip(0, 1), "sun": (-np.cos(day)).clip(0) * clouds}
    return (100 - 20 * np.cos(day - 0.8)).round(1), {k: v.round(3) for k, v in shares.items()}


LOAD, SHARE = weather()


def investment(model, linear=False):
    """With `linear`, each unit costs what it does in a plant of the usual size."""
    return sum(
        cost * (model.size[plant] / usual) ** (1 if linear else exponent)
        for plant, (usual, cost, exponent) in PLANTS.items()
    )


def build(linear=False):
    model, hours = pyo.ConcreteModel(), range(HOURS)
    model.size = pyo.Var(list(PLANTS), bounds=(0, 3000))
    model.output = pyo.Var(list(PLANTS), hours, domain=pyo.NonNegativeReals)
    model.charge, model.level, model.shed = (pyo.Var(hours, bounds=(0, None)) for _ in range(3))
    model.rows = pyo.ConstraintList()
    for t in hours:
        shares = {"storage": 1 / DURATION, "gas": 1} | {k: v[t] for k, v in SHARE.items()}
        for plant, share in shares.items():
            model.rows.add(model.output[plant, t] <= share * model.size[plant])
        model.rows.add(model.charge[t] <= model.size["storage"] / DURATION)
        model.rows.add(model.level[t] <= model.size["storage"])
        stored = EFFICIENCY * model.charge[t] - model.output["storage", t]
        model.rows.add(model.level[t] == model.level[(t - 1) % HOURS] + stored)
        supply = sum(model.output[plant, t] for plant in PLANTS) + model.shed[t]
        model.rows.add(supply == LOAD[t] + model.charge[t])
    running = sum(FUEL * model.output["gas", t] + LOST_LOAD * model.shed[t] for t in hours)
    model.running = pyo.Expression(expr=running / HOURS)
    model.cost = pyo.Objective(expr=investment(model, linear) + model.running)
    return model


def solve(linear=False):
    model = build(linear)
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def true_cost(model):
    return pyo.value(investment(model) + model.running)


def main():
    plans = {"From linear costs": solve(linear=True), "The optimum": solve()}
    figure, axes = pyplot.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    week = range(168, 336)
    for place, (title, model) in enumerate(plans.items()):
        built = ", ".join(plant for plant in PLANTS if model.size[plant].value > 1)
        print(f"{title}: {built}; {true_cost(model) / LOAD.mean():.1f} for each MWh")
        sizes = [model.size[plant].value for plant in PLANTS]
        shade = ("#8fa6bb", "#d9622b")[place]
        axes[0].bar(np.arange(4) + 0.4 * place - 0.2, sizes, 0.4, color=shade, label=title)
        outputs = [[model.output[plant, t].value for t in week] for plant in PLANTS]
        ax = axes[1 + place]
        ax.stackplot(week, outputs, colors=COLOURS.values(), labels=list(PLANTS))
        ax.plot(week, LOAD[week], "k", linewidth=0.8)
        ax.set(title=title, xlabel="hour", ylabel="MW", ylim=(0, 450))
    linear, best = map(true_cost, plans.values())
    print(f"Linear costs lose {linear / best - 1:.0%}.")
    axes[0].set(title="Sizes", ylabel="MW, or MWh", xticks=range(4), xticklabels=list(PLANTS))
    axes[0].legend(frameon=False)
    axes[1].legend(frameon=False, ncols=4, loc="upper center", columnspacing=0.8, handlelength=1)
    figure.savefig("island.png", dpi=100)


if __name__ == "__main__":
    main()
