"""What a solve found, in the user's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ..modeling.answers.answer import Answer, Miss, answer_at
from ..modeling.answers.duals import Duals, follower_duals
from ..modeling.answers.multipliers import Multipliers, multipliers
from ..modeling.formulation.assembly import Formulation
from ..numerics.arrays import Floats
from ..problem import Result, Settings, Status
from ..runtime.isolation import isolated
from ..runtime.meter import Meter

MESSAGES = {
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
_LEFT_OPEN = (Status.UNPROVEN, Status.TIME_LIMIT, Status.NODE_LIMIT)


@dataclass
class Verdict:
    status: Status
    message: str
    formulation: Formulation | None = None
    #: The values of `variables` and then of our own, if a feasible point was found.
    values: list[float] | None = None
    objective: float | None = None
    bound: float | None = None
    #: Counts and flags, under the names that the results carry.
    details: dict[str, Any] = field(default_factory=dict)
    #: (seconds, incumbent, bound) in the user's terms.
    history: list[tuple[float, float, float]] = field(default_factory=list)
    timing: dict[str, float] = field(default_factory=dict)

    @property
    def variables(self) -> list[VarData]:
        if self.formulation is None:
            return []
        statement = self.formulation.recognised.statement
        return statement.variables[: statement.own]

    @cached_property
    def multipliers(self) -> Multipliers | None:
        if self.status is not Status.OPTIMAL or self.formulation is None or self.values is None:
            return None
        return isolated(partial(multipliers, self.formulation, self.values), Meter())

    @cached_property
    def follower_duals(self) -> dict[BlockData, Duals]:
        if self.formulation is None or self.values is None:
            return {}
        return isolated(partial(follower_duals, self.formulation, self.values), Meter())


class FinalCheck:
    """Nothing is called feasible or optimal until the user's own expressions agree."""

    def __init__(self, formulation: Formulation, settings: Settings) -> None:
        self.formulation, self.settings = formulation, settings
        self._last: tuple[Floats, Answer] | None = None
        self.first_miss: Miss | None = None

    def answer(self, point: Floats) -> Answer:
        if self._last is None or self._last[0] is not point:
            self._last = point, answer_at(self.formulation, point, self.settings.feasibility_tol)
        return self._last[1]

    def passes(self, point: Floats) -> bool:
        miss = self.answer(point).miss
        self.first_miss = self.first_miss or miss
        return miss is None


def judged(result: Result, check: FinalCheck) -> Verdict:
    formulation = check.formulation
    unit, status, settings = formulation.problem.objective_unit, result.status, check.settings
    if status is Status.INFEASIBLE:
        message = _why_infeasible(formulation, result, settings)
    elif status is Status.UNPROVEN and check.first_miss:
        message = f"Not proved: the best point found {check.first_miss}, so it is not returned."
    else:
        message = MESSAGES[status]
    found = formulation.recognised
    starved = status in _LEFT_OPEN and (found.lifted.meanings or result.bound == -math.inf)
    if starved and result.nodes and (unbounded := found.unbounded_arguments()):
        message += f" Finite bounds on {found.statement.names(unbounded)} may help."
    reported = formulation.problem.reported
    history = [
        (seconds, reported(value), reported(bound)) for seconds, value, bound in result.history
    ]
    verdict = Verdict(
        status, message, formulation, bound=reported(result.bound) + 0.0, history=history
    )
    if result.point is None:
        return verdict
    answer, sense = check.answer(result.point), math.copysign(1.0, unit)
    gap = max(0.0, sense * (answer.objective - reported(result.bound)))
    verdict.values, verdict.objective = answer.values, answer.objective
    verdict.bound = answer.objective if not gap else verdict.bound
    if status is Status.OPTIMAL and gap > settings.allowed_gap(answer.objective):
        verdict.status, verdict.message = Status.UNPROVEN, MESSAGES[Status.UNPROVEN]
    return verdict


def _why_infeasible(formulation: Formulation, result: Result, settings: Settings) -> str:
    found = formulation.recognised
    if result.rows_conflict:
        message = "Infeasible: the linear constraints and bounds conflict by themselves"
        if found.confined:
            message += ", once every root and logarithm must be defined"
        if formulation.problem.integer.any():
            message += ", with whole values of the integers"
        return message + "."
    if result.nearest is None:
        return "Infeasible."
    answer = answer_at(formulation, result.nearest, settings.feasibility_tol)
    if answer.miss is not None and found.nonlinear:
        return (
            "Infeasible: the linear constraints can hold, but not with the nonlinear ones. "
            f"The nearest point found {answer.miss}."
        )
    needs = []
    if any(found.as_read.integer):
        needs.append("whole values of the integer variables")
    if found.written_followers:
        needs.append("an optimal answer by the follower")
    if not needs:
        return "Infeasible, though a point comes within about the feasibility tolerance."
    return f"Infeasible: the constraints can hold, but not with {' and '.join(needs)}."
