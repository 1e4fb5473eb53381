"""Show each better point to the user's `callback`, and stop where it says so."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..lp.outcomes import LPFailure
from ..methods.bilevel.answers import all_content
from ..modeling.answers.answer import answer_at
from ..modeling.answers.evaluation import evaluate
from ..modeling.formulation.assembly import Formulation
from ..numerics.arrays import Floats
from ..numerics.tolerances import is_noise
from ..problem import Settings, Status
from ..runtime.isolation import on_callers_thread
from ..runtime.meter import Meter, OutOfTime
from ..search.progress import Observer, Progress
from .verdict import Verdict

_STOPPED = "Stopped by the callback."


@dataclass(frozen=True)
class Point:
    """A feasible point that is better than all before it. It stays valid after the call."""

    objective: float
    #: No feasible point is better than this. It is infinite until one is proved.
    bound: float
    seconds: float
    _by_id: dict[int, float] = field(repr=False)

    def value(self, var: Any) -> Any:
        """The value of a variable, or of an expression, at this point."""
        if getattr(var, "is_indexed", bool)():
            raise TypeError(f"{var.name} is indexed. Ask for the value of one of its members.")
        if not getattr(var, "is_variable_type", bool)():
            return evaluate(var, self._by_id)[0]
        level = self._by_id.get(id(var), var.value)
        return bool(level) if var.is_logical_type() and level is not None else level


class Watch:
    """One for all attempts of a solve. The search never sees the callback: a stop, or an error in
    the callback, reaches it as Ctrl-C does, and `settled` puts the verdict right afterwards."""

    def __init__(self, callback: Callable[[Point], object], meter: Meter) -> None:
        self._callback, self._meter = callback, meter
        self._best = math.inf
        self._stopped_at: Verdict | None = None
        self._error: BaseException | None = None

    def consider(self, formulation: Formulation, progress: Progress) -> None:
        """Show the incumbent if it passes the checks that an answer must pass."""
        problem, point = progress.problem, progress.point
        if self._stopped_at or point is None:
            return
        # The checks have a meter of their own, so that watching does not change the search.
        meter = Meter(threads=self._meter.threads)
        meter.deadline = self._meter.deadline
        with contextlib.suppress(LPFailure, OutOfTime):
            answer = answer_at(formulation, point, progress.settings.feasibility_tol)
            if answer.miss is None and all_content(problem, meter, point):
                found = answer.values, answer.objective, problem.reported(progress.bound)
                self._show(Verdict(Status.INTERRUPTED, _STOPPED, formulation, *found))

    def settled(self, verdict: Verdict) -> Verdict:
        """After a stop, the answer is the point at which the callback asked for it."""
        if self._stopped_at is None and verdict.values is not None:
            # The last repair of a point is not the search's doing, and may improve it.
            self._show(replace(verdict, status=Status.INTERRUPTED, message=_STOPPED))
        if self._error is not None:
            raise self._error
        if (stop := self._stopped_at) is None:
            return verdict
        seconds, value, bound = stop.history[-1]
        earlier = [entry for entry in verdict.history if entry[0] < seconds]
        return replace(stop, history=[*earlier, (seconds, value, bound)])

    def _show(self, verdict: Verdict) -> None:
        assert verdict.formulation and verdict.values is not None
        assert verdict.objective is not None and verdict.bound is not None
        statement = verdict.formulation.recognised.statement
        sense = statement.leader.sense
        cost = sense * verdict.objective
        if cost >= self._best or is_noise(self._best - cost, abs(cost)):
            return
        self._best = cost
        by_id = dict(zip(map(id, verdict.variables), verdict.values, strict=False))
        for boolean, binary in statement.booleans:
            by_id[id(boolean)] = by_id.get(id(binary), binary.value)
        bound = float(sense * min(sense * verdict.bound, cost)) + 0.0
        point = Point(verdict.objective, bound, self._meter.elapsed, by_id)
        if on_callers_thread(lambda: self._asks_to_stop(point)):
            history = [(point.seconds, point.objective, bound)]
            self._stopped_at = replace(verdict, bound=bound, history=history)
            self._meter.interrupt()

    def _asks_to_stop(self, point: Point) -> bool:
        try:
            reply = self._callback(point)
        except BaseException as error:
            self._error = error
            return True
        # Not just any true value: `lambda point: file.write(...)` returns a count.
        return isinstance(reply, bool | np.bool_) and bool(reply)


class WatchedProgress(Progress):
    def __init__(
        self,
        watch: Watch,
        formulation: Formulation,
        settings: Settings,
        meter: Meter,
        observer: Observer | None,
    ) -> None:
        super().__init__(formulation.problem, settings, meter, observer)
        self._watch, self._formulation = watch, formulation

    def keep(self, point: Floats, value: float) -> bool:
        if is_kept := super().keep(point, value):
            self._watch.consider(self._formulation, self)
        return is_kept
