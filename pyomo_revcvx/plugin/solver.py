"""The solver, as Pyomo's new interface (`pyomo.contrib.solver`) knows it."""

from __future__ import annotations

import datetime
import importlib.util
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from .loader import Loader
from .options import Config, require_known, resolved

if TYPE_CHECKING:
    from .verdict import Verdict

VERSION = (0, 1, 0)
_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "time limit": TerminationCondition.maxTimeLimit,
    "node limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    "unproven": TerminationCondition.unknown,
}


class Revcvx(SolverBase):
    """The proven global optimum of a linear program with reverse convex constraints."""

    CONFIG = Config()

    def __init__(self, **kwds: Any) -> None:
        for name in kwds.keys() - {"name"}:
            require_known(name, self.CONFIG)
        super().__init__(**kwds)

    def available(self) -> Availability:
        found = all(importlib.util.find_spec(name) for name in ("highspy", "numpy"))
        return Availability.FullLicense if found else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: BlockData, **kwds: Any) -> Results:
        started = datetime.datetime.now(datetime.timezone.utc)
        for name in kwds:
            require_known(name, self.config)
        config = self.config(value=kwds, preserve_implicit=True)
        given = {name: config[name] for name in kwds if name in resolved(config)}
        log = io.StringIO()
        verdict = self._verdict(model, resolved(config, given), [log, *config.tee])

        results = Results()
        results.termination_condition = _CONDITIONS[verdict.status.value]
        optimal = verdict.status.value == "optimal"
        if verdict.values is not None:
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if verdict.formulation and verdict.formulation.recognised.statement.leader.objective:
            results.incumbent_objective, results.objective_bound = verdict.objective, verdict.bound
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.solution_loader = Loader(model, verdict)
        if "iteration_count" in results:  # as in Pyomo 6.9
            results.iteration_count = verdict.details["pivots"]
        results.timing_info.set_value({"start_timestamp": started, **verdict.timing})
        results.extra_info.set_value(
            {**verdict.details, "message": verdict.message, "history": verdict.history}
        )
        if config.load_solutions and verdict.values is None:
            results.solution_loader.clear_import_suffixes()
        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise NoOptimalSolutionError(
                f"{verdict.message} {NoOptimalSolutionError.default_message}"
            )
        if config.load_solutions:
            if verdict.values is None:
                raise NoFeasibleSolutionError(
                    f"{verdict.message} {NoFeasibleSolutionError.default_message}"
                )
            results.solution_loader.load_solution()
        return results

    def _verdict(
        self, model: BlockData, options: Mapping[str, Any], streams: Sequence[TextIO]
    ) -> Verdict:
        # Imported here, so that importing the package, as every `pyomo` command does, stays light.
        from .run import run

        verdict = run(model, options, streams)
        StaleFlagManager.mark_all_as_stale()
        return verdict
