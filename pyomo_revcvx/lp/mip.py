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
#: How far HiGHS may let a row miss, or an integer be from whole.
_FEASIBILITY = 1e-8
#: HiGHS takes costs of 1e-7 for zero. It sees those of the second size clearly, and above the third
#: its duals lose their digits.
_FAINT_COST, _CLEAR_COST, _LARGEST_COST = 1e-6, 1e-2, 1e13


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
    resolution: float = 1.0,
) -> MixedOutcome:
    """The bound is +inf if the program is infeasible, and valid also when a limit stops HiGHS.

    HiGHS's tolerances are absolute, so the costs are magnified until they cannot blur a difference
    of `resolution` in the objective. The bound is lowered by what they still might.
    """
    if not program.integer.any():  # HiGHS would solve an LP, and report no bound
        lp = LinearProgram(program.cost, program.rows, program.lower, program.upper, meter)
        outcome = lp.solve()
        found = [outcome.x] if isinstance(outcome, Optimal) else []
        return MixedOutcome(found, outcome.bound + program.offset, 1)
    factor = _magnification(program.cost, resolution)
    options: dict[str, Any] = {
        "time_limit": meter.check(),
        "mip_rel_gap": rel_gap,
        "mip_abs_gap": abs_gap * factor,
        "mip_feasibility_tolerance": _FEASIBILITY,
        "mip_improving_solution_save": True,
    }
    if node_limit is not None:
        options["mip_max_nodes"] = min(node_limit, 2**31 - 1)
    cost, offset = _without_faint_costs(program, factor)
    highs = new_highs(cost, program.rows, program.lower, program.upper, options, program.integer)
    highs.changeObjectiveOffset(offset)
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
    bound = (info.mip_dual_bound - _FAINT_COST) / factor if info.valid else -math.inf
    return MixedOutcome(points, bound, nodes)


def _magnification(cost: Floats, resolution: float) -> float:
    """A power of two, which keeps whole costs whole."""
    sizes = np.abs(cost[cost != 0])
    wanted = _CLEAR_COST / min(resolution, sizes.min(initial=np.inf))
    return 2.0 ** math.floor(math.log2(min(max(wanted, 1.0), _LARGEST_COST / sizes.max(initial=1))))


def _without_faint_costs(program: MixedProgram, factor: float) -> tuple[Floats, float]:
    """The magnified objective. A cost that HiGHS would take for zero counts at its least."""
    cost = program.cost * factor
    ends = np.where(cost > 0, program.lower, program.upper)
    faint = (np.abs(cost) < _FAINT_COST) & (cost != 0)
    if np.isinf(ends[faint]).any():
        raise LPFailure("the costs span more than HiGHS's mixed-integer solver can tell apart")
    return np.where(faint, 0.0, cost), program.offset * factor + float(cost[faint] @ ends[faint])
