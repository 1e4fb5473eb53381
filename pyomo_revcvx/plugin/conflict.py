"""`find_conflict`: leave parts of an infeasible model out, for as long as it stays infeasible."""

from __future__ import annotations

import contextlib
import logging
import math
from functools import partial

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ..errors import UnsupportedModelError
from ..modeling.answers.conflicts import all_suspects, among_linear_rows, without
from ..modeling.reading.excerpt import Excerpt
from ..modeling.reading.model import read_statement
from ..problem import Status
from ..runtime.isolation import isolated
from ..runtime.meter import Meter, OutOfTime
from .options import Config, resolved
from .run import run
from .verdict import Verdict

#: Without its bounds a part can be far harder than the model. It gets so many nodes at least,
#: and so many times those of the first proof.
_LEAST_NODES, _NODES_PER_FIRST_NODE = 5_000, 20
#: A part that cannot be decided without bounds is searched for a point within these multiples.
_REACHES = (10.0, 1e3)
_logger = logging.getLogger("pyomo_revcvx")


def conflict_in(model: BlockData, time_limit: float | None) -> list[ComponentData]:
    meter = Meter(resolved(Config(), {"time_limit": time_limit})["time_limit"])
    try:
        search = _Search(model, meter)
        if not search.start():
            return []
    except OutOfTime:
        raise TimeoutError(
            f"revcvx: the time limit passed before {model.name} was proved feasible or infeasible."
        ) from None
    with contextlib.suppress(OutOfTime):
        search.shrink()
    conflict = search.conflict()
    if doubtful := [part for part in conflict if id(part) not in search.needed]:
        _logger.warning(
            "find_conflict: these %d parts conflict, but %d of them, such as %s, may not be "
            "needed for that. The time limit passed, or the model is undecided without them.",
            *(len(conflict), len(doubtful), doubtful[0].name),
        )
    return conflict


class _Search:
    """Once `start` has said so, what is not left out is always proved infeasible."""

    def __init__(self, model: BlockData, meter: Meter) -> None:
        self._model, self._meter, self._options = model, meter, resolved(Config())
        self._statement = read_statement(model, meter, self._options["feasibility_tol"])
        self._rows, self._variables, _ = all_suspects(model, self._statement)
        #: By id. Without one that is needed, the rest has a point.
        self._left_out: set[int] = set()
        self.needed: set[int] = set()

    def conflict(self) -> list[ComponentData]:
        return self._kept(self._rows + self._variables)

    def start(self) -> bool:
        """Whether the model is infeasible."""
        linear = isolated(partial(among_linear_rows, self._statement, self._meter), self._meter)
        if linear is not None:
            named = set(map(id, linear.rows + linear.variables))
            others = set(map(id, self.conflict())) - named
            if self._is_feasible(others) is False:
                self._left_out, self.needed = others, named if linear.is_minimal else set()
                return True
        verdict = self._solved(Excerpt(self._model))
        if verdict.values is None and verdict.status is not Status.INFEASIBLE:
            raise RuntimeError(
                f"revcvx cannot tell whether {self._model.name} is feasible. {verdict.message}"
            )
        nodes = _NODES_PER_FIRST_NODE * verdict.details["nodes"]
        self._options["node_limit"] = max(_LEAST_NODES, nodes)
        return verdict.values is None

    def shrink(self) -> None:
        """Rows go first, while the bounds still keep each part easy."""
        self._options["node_limit"] = self._options["node_limit"] or _LEAST_NODES
        self._drop(self._open(self._rows))
        self._drop(self._open(self._variables))

    def _kept(self, parts: list[ComponentData]) -> list[ComponentData]:
        return [part for part in parts if id(part) not in self._left_out]

    def _open(self, parts: list[ComponentData]) -> list[int]:
        return [id(part) for part in self._kept(parts) if id(part) not in self.needed]

    def _drop(self, group: list[int], is_needed: bool = False) -> bool:
        """All of the group or else its halves, so that k of n parts take about 2k log(n/k) solves.
        Says whether all went. What is needed once stays so, as the rest only gets fewer."""
        if not group:
            return True
        is_feasible = is_needed or self._is_feasible(self._left_out.union(group))
        if is_feasible is False:
            self._left_out.update(group)
            return True
        if len(group) > 1:
            half = len(group) // 2
            first_went = self._drop(group[:half])
            self._drop(group[half:], is_needed=first_went and bool(is_feasible))
        elif is_feasible:
            self.needed.update(group)
        return False

    def _is_feasible(self, left_out: set[int]) -> bool | None:
        """None if that is not decided. Within finite reach, only a point proves anything."""
        for reach in (math.inf, *_REACHES):
            with contextlib.suppress(UnsupportedModelError):
                verdict = self._solved(without(left_out, self._statement, reach))
                if verdict.values is not None:
                    return True
                if verdict.status is Status.INFEASIBLE and reach == math.inf:
                    return False
        return None

    def _solved(self, excerpt: Excerpt) -> Verdict:
        seconds = self._meter.check()
        options = {**self._options, "time_limit": seconds if seconds < math.inf else None}
        verdict = run(excerpt, options, [])
        if verdict.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if verdict.status is Status.TIME_LIMIT and verdict.values is None:
            raise OutOfTime
        return verdict
