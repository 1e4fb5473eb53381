"""An agency shares out emission allowances, and each firm then makes its most profitable plan.

The agency wants jobs; the firms want profit. Also shows a plausible big-M giving a wrong answer.
"""

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx

#: For each firm's products: profit in euros, tonnes emitted, jobs, and the most that can be sold.
PRODUCTS = {
    "steel": {"ingots": (3000, 2.0, 1.0, 40), "tools": (1200, 1.0, 3.0, 30)},
    "paper": {"pulp": (500, 1.0, 0.5, 50), "books": (600, 1.5, 3.0, 40)},
    "glass": {"lenses": (2400, 1.2, 3.0, 20), "bottles": (700, 1.0, 0.8, 60)},
}
PROFIT, EMITS, JOBS, MARKET = range(4)
CAP = 150.0


def total(model, firm, attribute):
    return sum(data[attribute] * model.make[firm, name] for name, data in PRODUCTS[firm].items())


def agency():
    model = pyo.ConcreteModel()
    model.allowance = pyo.Var(list(PRODUCTS), bounds=(0, CAP))
    pairs = [(firm, name) for firm in PRODUCTS for name in PRODUCTS[firm]]
    model.make = pyo.Var(pairs, bounds=lambda _, firm, name: (0, PRODUCTS[firm][name][MARKET]))
    model.cap = pyo.Constraint(expr=sum(model.allowance.values()) <= CAP)
    model.jobs = pyo.Objective(
        expr=sum(total(model, firm, JOBS) for firm in PRODUCTS), sense=pyo.maximize
    )
    return model


def firm_rule(block, firm):
    model = block.model()
    block.profit = pyo.Objective(expr=total(model, firm, PROFIT), sense=pyo.maximize)
    block.permit = pyo.Constraint(expr=total(model, firm, EMITS) <= model.allowance[firm])


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def bilevel(allowances=None):
    """The agency's best allowances, or what the firms do with the given ones."""
    model = agency()
    model.firm = pyomo_revcvx.SubModel(list(PRODUCTS), fixed=model.allowance, rule=firm_rule)
    for firm, allowance in (allowances or {}).items():
        model.allowance[firm].fix(allowance.value)
    return solved(model)


def as_if_obeyed():
    """The agency's plan if it could also choose what the firms make."""
    model = agency()
    model.permit = pyo.Constraint(
        list(PRODUCTS), rule=lambda m, f: total(m, f, EMITS) <= m.allowance[f]
    )
    return solved(model)


def with_big_m(big):
    """The firms' optimality conditions as a MILP, which assumes that no price exceeds `big`."""
    model = agency()
    model.prices, model.switches = pyo.VarList(bounds=(0, big)), pyo.VarList(domain=pyo.Binary)
    model.conditions = pyo.ConstraintList()

    def price_of(slack):
        price, priced = model.prices.add(), model.switches.add()
        for condition in (slack >= 0, price <= big * priced, slack <= big * (1 - priced)):
            model.conditions.add(condition)
        return price

    for firm, products in PRODUCTS.items():
        carbon = price_of(model.allowance[firm] - total(model, firm, EMITS))
        for name, data in products.items():
            made = model.make[firm, name]
            model.conditions.add(
                data[EMITS] * carbon + price_of(data[MARKET] - made) - price_of(made)
                == data[PROFIT]
            )
    return solved(model)


def main():
    best, hoped = bilevel(), as_if_obeyed()
    outcome = bilevel(hoped.allowance)
    print(f"Bilevel optimum: {pyo.value(best.jobs):.1f} jobs")
    planned, obtained = pyo.value(hoped.jobs), pyo.value(outcome.jobs)
    print(f"Ignoring the firms: {planned:.1f} jobs planned, {obtained:.1f} obtained")
    print(f"Big-M of 1,500: 'optimal' with {pyo.value(with_big_m(1500).jobs):.1f} jobs")
    figure, ax = pyplot.subplots(figsize=(6.4, 2.8), layout="constrained")
    plans = {
        "ignoring the firms: planned": hoped,
        "ignoring the firms: obtained": outcome,
        "bilevel optimum": best,
    }
    left = [0.0] * len(plans)
    for firm, colour in zip(PRODUCTS, ("#2a6fb0", "#d9622b", "#8fa6bb"), strict=True):
        jobs = [pyo.value(total(plan, firm, JOBS)) for plan in plans.values()]
        ax.barh(list(plans), jobs, left=left, label=firm, color=colour)
        left = [start + width for start, width in zip(left, jobs, strict=True)]
    ax.invert_yaxis()
    ax.set_xlabel("jobs")
    ax.legend(frameon=False, loc="lower right")
    figure.savefig("emissions.png", dpi=100)


if __name__ == "__main__":
    main()
