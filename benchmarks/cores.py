"""Time long searches on one core and on several: `python -m benchmarks.cores [THREADS]`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import sys

import pyomo.environ as pyo

from .families import pyomo_model

#: Families, sizes and seeds that take some seconds on one core.
CASES = [
    ("budget", (200, 50), 3),
    ("transport", (14, 35), 1),
    ("transport", (14, 35), 2),
    ("ellipsoid", (38, 20), 2),
    ("bilevel", (50, 50, 40), 3),
]
REPEATS = 2


def run(case, threads):
    results = pyo.SolverFactory("revcvx").solve(pyomo_model(*case), options={"threads": threads})
    pyo.assert_optimal_termination(results)
    return results.solver.wallclock_time, results.solver.nodes


if __name__ == "__main__":
    counts = 1, int(sys.argv[1]) if sys.argv[1:] else 2
    run(("budget", (5, 2), 0), 1)  # pay for the imports first
    print(f"| model | nodes | s, 1 core | s, {counts[1]} cores | ratio |\n|---|---|---|---|---|")
    for case in CASES:
        # In turns, so that a slow spell of the machine falls on both.
        runs = [[run(case, threads) for threads in counts] for _ in range(REPEATS)]
        one, several = (statistics.mean(each[side][0] for each in runs) for side in (0, 1))
        name = f"{case[0]} {' x '.join(map(str, case[1]))}, seed {case[2]}"
        cells = name, runs[0][0][1], f"{one:.1f}", f"{several:.1f}", f"{one / several:.2f}"
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
