"""Solve a mixed-integer linear program with HiGHS's own branch and cut."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Mask, Rows
from ..meter import Meter
from .highs import ModelStatus, new_highs, run_interruptibly
from .outcomes import LPFailure, Optimal
from .program import LinearProgram

_STOPPED = (ModelStatus.kTimeLimit, ModelStatus.kSolutionLimit, ModelStatus.kInterrupt)


@dataclass(frozen=True)
class MixedProgram:
    """Minimise `cost' x + offset`. The relaxation must not be unbounded."""

    cost: Floats
    offset: float
    rows: Rows
    lower: Floats
    upper: Floats
    integer: Mask


@dataclass(frozen=True)
class MixedOutcome:
    #: Each improving solution, the best last.
    points: list[Floats]
    bound: float
    nodes: int


def solve_mixed(
    program: MixedProgram,
    meter: Meter,
    rel_gap: float = 0.0,
    abs_gap: float = 0.0,
    node_limit: int | None = None,
    start: Floats | None = None,
) -> MixedOutcome:
    """The bound is +inf if the program is infeasible, and valid also when a limit stops HiGHS."""
    if not program.integer.any():  # HiGHS would solve an LP, and report no bound
        lp = LinearProgram(program.cost, program.rows, program.lower, program.upper, meter)
        outcome = lp.solve()
        found = [outcome.x] if isinstance(outcome, Optimal) else []
        return MixedOutcome(found, outcome.bound + program.offset, 1)
    options: dict[str, Any] = {
        "time_limit": meter.check(),
        "mip_rel_gap": rel_gap,
        "mip_abs_gap": abs_gap,
        "mip_feasibility_tolerance": 1e-8,
        "mip_improving_solution_save": True,
    }
    if node_limit is not None:
        options["mip_max_nodes"] = min(node_limit, 2**31 - 1)
    box = program.lower, program.upper
    highs = new_highs(program.cost, program.rows, *box, options, program.integer)
    highs.changeObjectiveOffset(program.offset)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    run_interruptibly(highs, meter)
    status, info = highs.getModelStatus(), highs.getInfo()
    meter.lps += 1
    meter.pivots += max(0, info.simplex_iteration_count)
    nodes = max(1, info.mip_node_count)
    if status == ModelStatus.kInfeasible:
        return MixedOutcome([], math.inf, nodes)
    if status != ModelStatus.kOptimal and status not in _STOPPED:
        raise LPFailure(f"HiGHS ended the mixed-integer solve with {status}")
    points = [np.array(saved.col_value) for saved in highs.getSavedMipSolutions()]
    solution = highs.getSolution()
    if solution.value_valid:
        points.append(np.array(solution.col_value))
    return MixedOutcome(points, info.mip_dual_bound if info.valid else -math.inf, nodes)
