"""One solve, from the user's model to a verdict in the user's terms. Both interfaces call this."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TextIO

from ..isolation import isolated
from ..meter import Meter, OutOfTime
from ..modeling.answer import answer_at
from ..modeling.assembly import Formulation
from ..modeling.explain import description
from ..modeling.formulate import current_point, formulate
from ..modeling.inequalities import ASSUMED
from ..modeling.multipliers import Multipliers, multipliers
from ..problem import Result, Settings, Status
from ..solve import solve
from .log import Log, gap_text

_MESSAGES = {
    Status.OPTIMAL: "Optimal: the point is feasible, and the gap is closed.",
    Status.UNBOUNDED: "Unbounded: there are feasible points with ever better objective values.",
    Status.TIME_LIMIT: "Stopped at the time limit.",
    Status.NODE_LIMIT: "Stopped at the node limit.",
    Status.INTERRUPTED: "Interrupted.",
    Status.UNPROVEN: (
        "Not proved: part of the search could not be resolved, so the gap stays open. "
        "Finite bounds on the variables, and numbers of similar size, usually help."
    ),
}


@dataclass
class Verdict:
    status: Status
    message: str
    formulation: Formulation | None = None
    #: The values of `variables`, if a feasible point was found.
    values: list[float] | None = None
    objective: float | None = None
    bound: float | None = None
    #: Counts and flags, under the names that the results carry.
    details: dict[str, Any] = field(default_factory=dict)
    #: (seconds, incumbent, bound) in the user's terms.
    history: list[tuple[float, float, float]] = field(default_factory=list)
    timing: dict[str, float] = field(default_factory=dict)

    @property
    def variables(self) -> list[Any]:
        return self.formulation.recognised.statement.variables if self.formulation else []

    @cached_property
    def multipliers(self) -> Multipliers | None:
        if self.status is not Status.OPTIMAL or self.formulation is None or self.values is None:
            return None
        return isolated(partial(multipliers, self.formulation, self.values), Meter())


def run(model: Any, options: Mapping[str, Any], streams: Sequence[TextIO]) -> Verdict:
    meter, log = Meter(options["time_limit"]), Log(streams)
    verdict, result = isolated(lambda: _run(model, options, meter, log), meter)
    found = verdict.formulation and verdict.formulation.recognised
    assumed = bool(
        found and any(ASSUMED in part.shapes for part in (found.objective, *found.nonlinear))
    )
    if assumed:
        verdict.message += " This rests on curvature that was assumed (assume_convex), not proved."
    method = ", then ".join(result.methods)
    verdict.details = {
        "method": method,
        "nodes": result.nodes,
        "lp_solves": meter.lps,
        "pivots": meter.pivots,
        "assumed_convex": assumed,
    }
    verdict.timing = {"wall_time": meter.elapsed, "highs_time": meter.highs_seconds}
    if log:
        value, bound = (math.inf if x is None else x for x in (verdict.objective, verdict.bound))
        if verdict.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
            log.row(meter.elapsed, result.nodes, 0, value, bound)
        log.write(f"\n{verdict.message}")
        if verdict.objective is not None:
            log.write(f"Objective {value:.10g}, bound {bound:.10g}, gap {gap_text(value, bound)}.")
        work = f"{result.nodes:,} nodes, {meter.lps:,} LPs, {meter.pivots:,} pivots"
        log.write(f"Method {method or 'none'}: {work}, {meter.elapsed:.3f} s.")
    return verdict


def _run(model: Any, options: Mapping[str, Any], meter: Meter, log: Log) -> tuple[Verdict, Result]:
    try:
        formulation, plan = formulate(model, options["method"], options["assume_convex"], meter)
    except (OutOfTime, KeyboardInterrupt) as stop:
        status = Status.TIME_LIMIT if isinstance(stop, OutOfTime) else Status.INTERRUPTED
        return Verdict(status, _MESSAGES[status]), Result(status)
    if log:
        log.write(description(formulation, plan))
    names = "rel_gap", "abs_gap", "feasibility_tol", "node_limit"
    settings = Settings(**{name: options[name] for name in names})
    start = current_point(formulation) if options["warmstart"] else None
    result = solve(formulation.problem, plan, settings, meter, start, log or None)
    return _judged(formulation, result, settings), result


def _judged(formulation: Formulation, result: Result, settings: Settings) -> Verdict:
    """Nothing is called feasible or optimal until the user's own expressions agree."""
    unit, status = formulation.problem.objective_unit, result.status
    message = (
        _why_infeasible(formulation, result, settings)
        if status is Status.INFEASIBLE
        else _MESSAGES[status]
    )
    history = [(seconds, value * unit, bound * unit) for seconds, value, bound in result.history]
    verdict = Verdict(
        status, message, formulation, bound=result.bound * unit + 0.0, history=history
    )
    if result.point is None:
        return verdict
    answer = answer_at(formulation, result.point, settings.feasibility_tol)
    if answer.broken is not None:
        verdict.status = Status.UNPROVEN if status is Status.OPTIMAL else status
        fault = f"misses {answer.broken.name} by {answer.miss:.3g}"
        fault = fault if answer.miss < math.inf else f"leaves {answer.broken.name} undefined"
        verdict.message = f"Not proved: the best point found {fault}, so it is not returned."
        return verdict
    sense = math.copysign(1.0, unit)
    gap = max(0.0, sense * answer.objective - result.bound * abs(unit))
    verdict.values, verdict.objective = answer.values, answer.objective
    verdict.bound = answer.objective if not gap else verdict.bound
    if status is Status.OPTIMAL and gap > settings.allowed_gap(answer.objective):
        verdict.status, verdict.message = Status.UNPROVEN, _MESSAGES[Status.UNPROVEN]
    return verdict


def _why_infeasible(formulation: Formulation, result: Result, settings: Settings) -> str:
    found = formulation.recognised
    if result.rows_conflict:
        domains = ", once every root and logarithm must be defined" * bool(found.confined)
        domains += ", with whole values of the integers" * bool(formulation.problem.integer.any())
        return f"Infeasible: the linear constraints and bounds conflict by themselves{domains}."
    if result.nearest is None:
        return "Infeasible."
    answer = answer_at(formulation, result.nearest, settings.feasibility_tol)
    if answer.broken is not None and found.nonlinear:
        return (
            "Infeasible: the linear constraints can hold, but not with the nonlinear ones. "
            f"The nearest point found misses {answer.broken.name} by {answer.miss:.6g}."
        )
    needs = ["whole values of the integer variables"] * any(found.statement.integer)
    needs += ["an optimal answer by the follower"] * bool(found.followers)
    if not needs:
        return "Infeasible, though a point comes within about the feasibility tolerance."
    return f"Infeasible: the constraints can hold, but not with {' and '.join(needs)}."
