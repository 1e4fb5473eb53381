"""The solver, as `pyomo.environ.SolverFactory` and the `pyomo` command know it."""

from __future__ import annotations

import contextlib
import math
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo.common.enums import ObjectiveSense
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base import SymbolMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.label import NumericLabeler
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .loader import Loader
from .options import ALIASES, require_known, resolved
from .solver import Revcvx

if TYPE_CHECKING:
    from .verdict import Verdict

_STATUSES = {
    "optimal": (TerminationCondition.optimal, SolverStatus.ok),
    "infeasible": (TerminationCondition.infeasible, SolverStatus.warning),
    "unbounded": (TerminationCondition.unbounded, SolverStatus.warning),
    "time limit": (TerminationCondition.maxTimeLimit, SolverStatus.aborted),
    "node limit": (TerminationCondition.maxIterations, SolverStatus.aborted),
    "interrupted": (TerminationCondition.userInterrupt, SolverStatus.aborted),
    "unproven": (TerminationCondition.other, SolverStatus.warning),
}
#: Arguments about files and labels, which Pyomo's scripts pass to any solver. Nothing is written.
_NO_EFFECT = (
    "keepfiles",
    "solnfile",
    "symbolic_solver_labels",
    "file_determinism",
    "solver_io",
    "io_options",
    "save_results",
)
_KEYWORDS = (
    *_NO_EFFECT,
    *("tee", "load_solutions", "logfile", "timelimit", "warmstart", "options", "options_string"),
    *("solver_options", "suffixes", "report_timing", "raise_exception_on_nonoptimal_result"),
)
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")


class LegacyRevcvx(LegacySolverWrapper, Revcvx):
    """Pyomo's stock wrapper lets one call's options leak into the next, so `solve` is our own."""

    def __init__(self, solver_io: str | None = None, executable: Any = None, **kwds: Any) -> None:
        """The model is solved in this process, whatever format and program a framework names."""
        if executable and Path(executable).stem != "revcvx":
            raise ValueError(f"revcvx cannot run the executable {executable}. Leave it out.")
        super().__init__(**kwds)

    def solve(self, model: BlockData, **kwds: Any) -> SolverResults:  # type: ignore[override]
        for name in kwds:
            require_known(name, _KEYWORDS)
        kwds = {name: value for name, value in kwds.items() if value is not None}
        shorthand = {"time_limit": kwds.get("timelimit"), "warmstart": kwds.get("warmstart")}
        options = resolved(
            self.config,
            {name: value for name, value in shorthand.items() if value is not None},
            *(
                _as_options(kwds.get(name, {}))
                for name in ("solver_options", "options_string", "options")
            ),
        )
        streams = TextIO_or_Logger(kwds["tee"]) if "tee" in kwds else list(self.config.tee)
        with contextlib.ExitStack() as files:
            if "logfile" in kwds:
                streams.append(files.enter_context(open(kwds["logfile"], "w", encoding="utf-8")))
            verdict = self._verdict(model, options, streams)
        results = self._results(verdict)
        if kwds.get("report_timing"):
            print(
                "\n".join(
                    f"{seconds:9.3f} seconds {name}" for name, seconds in verdict.timing.items()
                )
            )
        loader, load = (
            Loader(model, verdict),
            kwds.get("load_solutions", self.config.load_solutions),
        )
        if load and verdict.values is None:
            loader.clear_import_suffixes()
        if kwds.get("raise_exception_on_nonoptimal_result") and verdict.status.value != "optimal":
            raise NoOptimalSolutionError(verdict.message)
        if verdict.values is None:
            return results
        if load:
            loader.load_solution()
            _register_solution(model, verdict, loader, kwds.get("suffixes", ()))
        if not load or isinstance(model, IBlock):  # Pyomo's solvers always leave a kernel model's
            _attach_solution(results, model, verdict, loader, kwds.get("suffixes", ()))
        return results

    def set_options(self, options: Any) -> None:
        given = {ALIASES.get(name, name): value for name, value in _as_options(options).items()}
        self.options.update({**self.options.value(), **given})

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, cap: str) -> bool:
        return cap in _CAPABILITIES

    def _results(self, verdict: Verdict) -> SolverResults:
        results = SolverResults()
        solver, problem = results.solver.add(), results.problem.add()
        solver.name = self.name
        solver.termination_condition, solver.status = _STATUSES[verdict.status.value]
        solver.termination_message = solver.message = verdict.message
        solver.wallclock_time = verdict.timing["wall_time"]
        for name, value in verdict.details.items():
            setattr(solver, name, value)
        problem.lower_bound, problem.upper_bound = -math.inf, math.inf
        if verdict.formulation is not None and verdict.bound is not None:
            statement = verdict.formulation.recognised.written
            leader = statement.leader
            problem.name, problem.sense = leader.block.name, ObjectiveSense(leader.sense)
            problem.number_of_variables = statement.own
            rows = [row for level in statement.levels for row in level.rows + level.constant_rows]
            problem.number_of_constraints = len({id(row.component) for row in rows})
            problem.number_of_objectives = int(leader.objective is not None)
            value = leader.sense * math.inf if verdict.objective is None else verdict.objective
            ends = (verdict.bound, value) if leader.sense > 0 else (value, verdict.bound)
            problem.lower_bound, problem.upper_bound = ends
        results._smap_id = None
        # Through `__dict__`, these stay out of what `results.write()` prints.
        vars(results).update(timing_info=verdict.timing, _history=verdict.history)
        return results


def _as_options(options: Any) -> Mapping[str, Any]:
    """Options come as a mapping, or from the command line as `name=value name=value`."""
    if hasattr(options, "set_value"):  # the command line's block, which holds its --timelimit
        return {name: value for name, value in options.value().items() if value is not None}
    if not isinstance(options, str):
        return options
    words = shlex.split(options.strip().strip("'\""))
    if bad := [word for word in words if "=" not in word]:
        raise ValueError(f"revcvx: the option {bad[0]!r} is not written as name=value.")
    return dict(word.split("=", 1) for word in words)


def _entries(
    model: BlockData, verdict: Verdict, loader: Loader, suffixes: Iterable[str]
) -> dict[str, list[tuple[ComponentData, dict[str, float | None]]]]:
    """The solution in the legacy layout: for each kind of component, (component, values) pairs."""
    from ..modeling.reading.components import import_suffixes

    assert verdict.formulation is not None
    wanted = {*suffixes, *(suffix.local_name for suffix in import_suffixes(model))}
    variables = [(variable, {"Value": value}) for variable, value in loader.get_vars().items()]
    if "rc" in wanted and verdict.multipliers:
        costs = loader.get_reduced_costs()
        for variable, values in variables:
            values.update({"Rc": costs[variable]} if variable in costs else {})
    duals = loader.get_duals() if "dual" in wanted and verdict.multipliers else {}
    goal = verdict.formulation.recognised.statement.leader.objective
    return {
        "variable": variables,
        "constraint": [(row, {"Dual": dual}) for row, dual in duals.items()],
        "objective": [(goal.component, {"Value": verdict.objective})] if goal else [],
    }


def _describe(solution: Solution | ModelSolution, verdict: Verdict) -> None:
    assert verdict.objective is not None and verdict.bound is not None
    optimal = verdict.status.value == "optimal"
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    solution.gap = abs(verdict.objective - verdict.bound)


def _register_solution(
    model: BlockData, verdict: Verdict, loader: Loader, suffixes: Iterable[str]
) -> None:
    """Record a loaded solution where `store_to` and the `pyomo` command look for it."""
    if isinstance(getattr(model, "solutions", None), ModelSolutions):
        solution = ModelSolution()
        _describe(solution, verdict)
        for kind, pairs in _entries(model, verdict, loader, suffixes).items():
            solution._entry[kind] = {id(pair[0]): pair for pair in pairs}
        model.solutions.solutions, model.solutions.index = [solution], 0


def _attach_solution(
    results: SolverResults,
    model: BlockData,
    verdict: Verdict,
    loader: Loader,
    suffixes: Iterable[str],
) -> None:
    """Store the solution in the results, for `model.solutions.load_from`."""
    solution, symbols = Solution(), SymbolMap()
    symbols.default_labeler = NumericLabeler("x")
    _describe(solution, verdict)
    for kind, pairs in _entries(model, verdict, loader, suffixes).items():
        for component, values in pairs:
            getattr(solution, kind)[symbols.getSymbol(component)] = values
    if isinstance(model, IBlock):  # where a kernel model's `load_solution` looks
        solution.symbol_map = symbols
    results.solution.insert(solution)
    results._smap_id, results._smap = id(symbols), symbols
