"""A large store trades in a power market for a day, and its own trades move the prices."""

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx

#: Each plant's offer: euros a MWh, and MW.
PLANTS = {
    "wind": (2, 900), "nuclear": (12, 1200), "lignite": (31, 500), "coal": (48, 450),
    "new gas": (66, 400), "old gas": (85, 300), "turbines": (124, 250), "oil": (190, 600),
}  # fmt: skip
#: In MW, hour by hour.
DEMAND = [
    2230, 2040, 1910, 1860, 1930, 2180, 2740, 3310, 3560, 3390, 3120, 2890,
    2760, 2710, 2830, 3090, 3520, 3940, 4130, 4060, 3790, 3330, 2870, 2480,
]  # fmt: skip
HOURS = range(len(DEMAND))
#: MW, MWh, and the shares that are left after charging and after each hour.
POWER, ROOM, EFFICIENCY, KEPT = 500, 3000, 0.8, 0.995


def store():
    """It starts the day empty."""
    model = pyo.ConcreteModel()
    model.bought, model.sold = (pyo.Var(HOURS, bounds=(0, POWER)) for _ in range(2))
    model.level = pyo.Var(HOURS, bounds=(0, ROOM))

    @model.Constraint(HOURS)
    def storing(_, t):
        before = KEPT * model.level[t - 1] if t else 0
        return model.level[t] == before + EFFICIENCY * model.bought[t] - model.sold[t]

    return model


def earn(model, price):
    income = sum(price[t] * (model.sold[t] - model.bought[t]) for t in HOURS)
    model.profit = pyo.Objective(expr=income, sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def price_maker(trades=None):
    """The best day in the market, or what comes of the given (bought, sold) in each hour."""
    model = store()
    for t, (bought, sold) in enumerate(trades or ()):
        model.bought[t].fix(bought)
        model.sold[t].fix(sold)
    market = model.market = pyomo_revcvx.SubModel(fixed=[model.bought, model.sold])
    market.made = pyo.Var(list(PLANTS), HOURS, bounds=lambda _, plant, t: (0, PLANTS[plant][1]))
    market.cost = pyo.Objective(expr=sum(PLANTS[p][0] * market.made[p, t] for p, t in market.made))

    @market.Constraint(HOURS)
    def balance(_, t):
        return sum(market.made[:, t]) + model.sold[t] - model.bought[t] == DEMAND[t]

    return earn(model, pyomo_revcvx.dual_of(market.balance))


def prices(model):
    return [pyomo_revcvx.dual_of(model.market.balance[t]).value for t in HOURS]


def main():
    without = prices(price_maker([(0, 0)] * len(HOURS)))
    hoped = earn(store(), without)
    taker = price_maker([(hoped.bought[t].value, hoped.sold[t].value) for t in HOURS])
    maker = price_maker()
    planned, obtained = hoped.profit() / 1000, taker.profit() / 1000
    print(f"Taking prices as given: {planned:.0f} thousand planned, {obtained:.0f} obtained")
    print(f"Knowing the market: {maker.profit() / 1000:.0f} thousand")
    figure, axes = pyplot.subplots(
        2, 2, figsize=(10, 4.4), sharex=True, sharey="row", layout="constrained"
    )
    plans = {"Taking prices as given": taker, "Knowing the market": maker}
    for (above, below), (title, model) in zip(axes.T, plans.items(), strict=True):
        edges = range(len(HOURS) + 1)
        above.stairs(without, edges, fill=True, color="#d5dfe8", label="without the store")
        above.stairs(prices(model), edges, baseline=None, color="#d9622b", lw=2, label="with it")
        above.set_title(title)
        net = [model.sold[t].value - model.bought[t].value for t in HOURS]
        below.bar([t + 0.5 for t in HOURS], net, color="#2a6fb0")
        below.set(xlabel="hour", xlim=(0, len(HOURS)), xticks=edges[::4])
    axes[0, 0].set_ylabel("price, euros a MWh")
    axes[0, 0].legend(frameon=False, loc="upper left")
    axes[1, 0].set_ylabel("net sales, MW")
    figure.savefig("market.png", dpi=100)


if __name__ == "__main__":
    main()
