"""Two products share a budget, and each gets cheaper by the unit the more of it is made."""

import pyomo.environ as pyo

import pyomo_revcvx


def build():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 8))
    model.y = pyo.Var(bounds=(0, 8))
    model.profit = pyo.Objective(expr=3 * model.x + 4 * model.y, sense=pyo.maximize)
    model.labour = pyo.Constraint(expr=model.x + 2 * model.y <= 14)
    model.budget = pyo.Constraint(expr=4 * pyo.sqrt(model.x) + 5 * pyo.sqrt(model.y) <= 15)
    return model


def main():
    model = build()
    pyo.SolverFactory("revcvx").solve(model, tee=True)
    print(f"x = {model.x.value:.4f}, y = {model.y.value:.4f}")
    figure = pyomo_revcvx.plot_region(model).figure
    figure.set_size_inches(5.2, 4)
    figure.savefig("quickstart.png", dpi=90)
    print("The picture is in quickstart.png.")


if __name__ == "__main__":
    main()
