"""Where to lay the pipes of a heat network, when twice the flow costs far less than twice."""

import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_revcvx  # noqa: F401

_random = np.random.default_rng(4)
#: In km. The plant is at node 0, and every other node is a district.
PLACES = np.vstack([[0.0, 3.0], _random.uniform((1, 0), (12, 6), (35, 2))])
#: In MW.
DEMAND = np.append(0, _random.integers(1, 9, len(PLACES) - 1))
DISTANCE = np.linalg.norm(PLACES[:, None] - PLACES, axis=2)
#: A pipe may join a node to one of its six nearest, in either direction.
_NEAR = {(i, int(j)) for i in range(len(PLACES)) for j in DISTANCE[i].argsort()[1:7]}
PIPES = sorted(_NEAR | {(j, i) for i, j in _NEAR})
#: A km of pipe for `q` MW costs `RATE * q**POWER` million.
RATE, POWER = 0.4, 0.5


def cost(model, power=POWER):
    return sum(RATE * float(DISTANCE[pipe]) * model.heat[pipe] ** power for pipe in PIPES)


def solve(power=POWER):
    model = pyo.ConcreteModel()
    model.heat = pyo.Var(PIPES, domain=pyo.NonNegativeReals)

    @model.Constraint(range(1, len(PLACES)))
    def balance(m, node):
        return sum(m.heat[:, node]) - sum(m.heat[node, :]) == int(DEMAND[node])

    model.cost = pyo.Objective(expr=cost(model, power))
    pyo.assert_optimal_termination(pyo.SolverFactory("revcvx").solve(model))
    return model


def main():
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 3), layout="constrained")
    plans = {"Planned with linear costs": solve(power=1), "The optimum": solve()}
    for ax, (title, model) in zip(axes, plans.items(), strict=True):
        laid = [pipe for pipe in PIPES if model.heat[pipe].value > 0.01]
        length = sum(DISTANCE[pipe] for pipe in laid)
        print(f"{title}: {length:.1f} km of pipe, for {pyo.value(cost(model)):.1f} million")
        for pipe in laid:
            width = 0.6 * model.heat[pipe].value ** 0.5
            ax.plot(*PLACES[list(pipe)].T, color="#d9622b", lw=width, solid_capstyle="round")
        ax.scatter(*PLACES.T, s=8 * DEMAND, color="#2a6fb0", zorder=3)
        ax.scatter(*PLACES[0], s=120, color="black", marker="s", zorder=3)
        ax.set(title=title, aspect="equal", xticks=[], yticks=[])
    figure.savefig("heat.png", dpi=100)


if __name__ == "__main__":
    main()
