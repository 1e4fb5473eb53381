"""Place a depot as near a market as possible, but a given travel time away from a nature reserve.

The travel time comes from Python code, so no solver can look inside it. It is convex, being the
least time over a crossing point of times that are convex in both, and the user vouches for that.
"""

import math

import pyomo.environ as pyo
from scipy.optimize import minimize_scalar

import pyomo_revcvx  # noqa: F401


def travel_time(x, y):
    """From (x, y) to the reserve at (4, -2): at speed 2 to the river y = 0, then at speed 1."""

    def by_way_of(crossing):
        return math.hypot(x - crossing, y) / 2 + math.hypot(crossing - 4, 2)

    return minimize_scalar(
        by_way_of, bounds=(-1, 11), method="bounded", options={"xatol": 1e-10}
    ).fun


def solve():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.y = pyo.Var(bounds=(0.5, 10))
    model.travel_time = pyo.ExternalFunction(travel_time)
    model.haulage = pyo.Objective(expr=model.y + 0.1 * model.x)
    model.far_enough = pyo.Constraint(expr=model.travel_time(model.x, model.y) >= 5)
    return model, pyo.SolverFactory("revcvx").solve(model, options={"assume_convex": True})


def main():
    model, results = solve()
    print(f"Depot at ({model.x.value:.3f}, {model.y.value:.3f})")
    print(results.solver.termination_message)


if __name__ == "__main__":
    main()
