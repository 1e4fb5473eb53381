"""What the command hands back: the text of a `.sol` file, and tables for the screen."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...problem import Status
from .header import Header

#: AMPL's `solve_result_num`. Nothing is from 100 to 199, which Pyomo would take for optimal.
CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.TIME_LIMIT: 400,
    Status.NODE_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.UNPROVEN: 403,
}
#: Added to the codes from 400, if there is no point.
_WITHOUT_A_POINT = 70
REFUSED = 500
#: The kind of a suffix that gives objectives real numbers.
_REAL_ON_OBJECTIVES = 6


@dataclass(frozen=True)
class Solution:
    message: str
    code: int
    #: Each is empty or complete.
    values: Sequence[float] = ()
    duals: Sequence[float] = ()
    #: The index of the objective that was used, and the proven bound on it.
    objective: int | None = None
    bound: float | None = None


def code_of(status: Status, has_point: bool) -> int:
    is_open = CODES[status] >= CODES[Status.TIME_LIMIT]
    return CODES[status] + (_WITHOUT_A_POINT if is_open and not has_point else 0)


def sol_text(header: Header, solution: Solution) -> str:
    """Readers of `.sol` files take text, also in answer to a binary `.nl` file."""
    return "".join(f"{line}\n" for line in _lines(header, solution))


def _lines(header: Header, solution: Solution) -> Iterator[object]:
    yield from filter(str.strip, solution.message.splitlines())
    yield ""
    if header.options:
        yield "Options"
        yield len(header.options) + (0 if header.tolerance is None else 2)
        yield from header.options
        yield from (header.rows, len(solution.duals), header.variables, len(solution.values))
        if header.tolerance is not None:
            yield header.tolerance
    yield from (float(number) + 0.0 for number in (*solution.duals, *solution.values))
    yield f"objno {solution.objective or 0} {solution.code}"
    has_bound = solution.bound is not None and math.isfinite(solution.bound)
    if header.wants_suffixes and solution.objective is not None and has_bound:
        yield f"suffix {_REAL_ON_OBJECTIVES} 1 {len('bestbound') + 1} 0 0"
        yield "bestbound"
        yield f"{solution.objective} {solution.bound}"


def table(heads: tuple[str, str], names: Sequence[str], numbers: Sequence[float]) -> str:
    width = max(map(len, [heads[0], *names])) + 2
    cells = [heads, *zip(names, (f"{number + 0.0:.10g}" for number in numbers), strict=True)]
    return "".join(f"\n{name:<{width}}{number}" for name, number in cells)
