"""One run of the command: read the files, solve, and hand the answer back."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import UnsupportedModelError
from ...runtime.meter import Meter, OutOfTime
from ...strategy.solve import STOPS
from ..run import run
from ..verdict import MESSAGES
from .arguments import BANNER, Request, UsageError, Wanted
from .header import Header, read_header
from .records import BadFile, Records
from .segments import read_segments
from .solution import REFUSED, Solution, code_of, sol_text, table
from .translation import Names, translated

#: In bytes. The model in memory takes some thirty times the room of its file.
LARGEST_FILE = 500_000_000


def serve(request: Request) -> None:
    meter = Meter(request.options["time_limit"])
    header, records = read_header(_contents(request.nl_file))
    try:
        solution, names = _solved(request, header, records, meter)
    except (OutOfTime, KeyboardInterrupt) as stop:
        status = STOPS[type(stop)]
        solution, names = Solution(f"{BANNER}: {MESSAGES[status]}", code_of(status, False)), None
    except (BadFile, UnsupportedModelError) as refusal:
        _write(request, header, Solution(f"{BANNER}: {refusal}", REFUSED))
        raise
    _write(request, header, solution)
    # The log ends with the same words, and AMPL prints them from the file.
    is_logged = request.shows_log and names is not None
    if not (is_logged or request.for_ampl or Wanted.NO_MESSAGE in request.wanted):
        print(solution.message)
    if names and solution.values and Wanted.VALUES in request.wanted:
        print(table(("variable", "value"), names.variables, solution.values))
    if names and solution.duals and Wanted.DUALS in request.wanted:
        print(table(("constraint", "dual"), names.rows, solution.duals))


def _solved(
    request: Request, header: Header, records: Records, meter: Meter
) -> tuple[Solution, Names]:
    segments = read_segments(header, records, meter)
    names, objective = _names(request.nl_file, header), _objective(request, header)
    model = translated(header, segments, names, objective, meter)
    del segments
    if request.shows_log:
        print(BANNER)
    verdict = run(model, _with_time_left(request.options, meter), [sys.stdout] * request.shows_log)
    message = f"{BANNER}: {verdict.message}"
    code = code_of(verdict.status, verdict.values is not None)
    if verdict.values is None:
        return Solution(message, code, objective=objective, bound=verdict.bound), names
    if objective is not None:
        name = names.objectives[objective]
        message += f"\nObjective {name} {verdict.objective:.10g}, bound {verdict.bound:.10g}."
    by_id = dict(zip(map(id, verdict.variables), verdict.values, strict=False))
    values, duals = [by_id[id(column)] for column in model.x.values()], []
    if request.wanted & (Wanted.FILE | Wanted.DUALS) and (multipliers := verdict.multipliers):
        by_index = {index: multipliers.duals.get(row, 0.0) for index, row in model.rows.items()}
        duals = [by_index.get(index, 0.0) for index in range(header.rows)]
    return Solution(message, code, values, duals, objective, verdict.bound), names


def _with_time_left(options: Mapping[str, Any], meter: Meter) -> Mapping[str, Any]:
    return options if options["time_limit"] is None else {**options, "time_limit": meter.check()}


def _objective(request: Request, header: Header) -> int | None:
    number = min(1, header.objectives) if request.objno is None else request.objno
    if number > header.objectives:
        raise UsageError(f"objno is {number}, and the model has {header.objectives} objectives.")
    return number - 1 if number else None


def _write(request: Request, header: Header, solution: Solution) -> None:
    if Wanted.FILE in request.wanted:
        request.nl_file.with_suffix(".sol").write_text(sol_text(header, solution), "utf-8")


def _contents(path: Path) -> bytes:
    if not path.is_file():
        raise BadFile("there is no such file")
    if path.stat().st_size > LARGEST_FILE:
        raise BadFile(f"the file has more than {LARGEST_FILE:,} bytes")
    return path.read_bytes()


def _names(nl_file: Path, header: Header) -> Names:
    """Call once the segments have borne the header out. The defaults are AMPL's."""
    (variables,) = _listed(nl_file.with_suffix(".col"), _svar=header.variables)
    counts = {"_scon": header.rows, "_slogcon": header.logical_rows, "_sobj": header.objectives}
    return Names(variables, *_listed(nl_file.with_suffix(".row"), **counts))


def _listed(path: Path, **counts: int) -> list[list[str]]:
    """The names in a file, in groups. A file with another count belongs to another model."""
    names, due = [], sum(counts.values())
    if path.is_file():
        try:
            lines = _contents(path).decode("utf-8-sig", "replace").splitlines()
        except (BadFile, OSError):
            lines = []
        names = list(filter(None, map(str.strip, lines)))
        if len(names) != due:
            print(f"revcvx: {path} is not used: it does not hold {due} names.", file=sys.stderr)
    if len(names) != due:
        names = [f"{word}[{i + 1}]" for word, count in counts.items() for i in range(count)]
    remaining = iter(names)
    return [[next(remaining) for _ in range(count)] for count in counts.values()]
