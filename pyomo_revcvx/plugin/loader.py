"""Hand a solution, and its multipliers, back to the model."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.suffix import Suffix
from pyomo.core.base.var import VarData

if TYPE_CHECKING:
    from .verdict import Verdict

#: In Pyomo 6.9 the class has another name, `get_vars` is `get_primals`, and no `load_solution`.
_Base: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class Loader(_Base):
    def __init__(self, model: BlockData, verdict: Verdict) -> None:
        self._pyomo_model, self._verdict = model, verdict

    def get_number_of_solutions(self) -> int:
        return int(self._verdict.values is not None)

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        if self._verdict.values is None:
            raise NoSolutionError
        assert self._verdict.formulation is not None
        values = self._by_variable(self._verdict.values, None)
        for boolean, binary in self._verdict.formulation.recognised.statement.booleans:
            values[boolean] = values.get(binary, binary.value)
        wanted = values if vars_to_load is None else (v for v in vars_to_load if v in values)
        return ComponentMap(
            (v, bool(values[v]) if v.is_logical_type() else values[v]) for v in wanted
        )

    get_primals = get_vars

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def get_duals(
        self, cons_to_load: Sequence[ConstraintData] | None = None
    ) -> dict[ConstraintData, float]:
        if self._verdict.multipliers is None:
            raise NoDualsError
        duals = self._verdict.multipliers.duals
        return dict(duals) if cons_to_load is None else {row: duals[row] for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        if self._verdict.multipliers is None:
            raise NoReducedCostsError
        return self._by_variable(self._verdict.multipliers.reduced_costs, vars_to_load)

    def load_import_suffixes(self) -> None:
        """Where there are no multipliers, the Suffixes are left empty."""
        suffixes = self.clear_import_suffixes()
        with contextlib.suppress(NoDualsError, NoReducedCostsError):
            if "dual" in suffixes:
                suffixes["dual"].update(self.get_duals())
            if "rc" in suffixes:
                suffixes["rc"].update(self.get_reduced_costs())
        self._load_follower_duals()

    def _load_follower_duals(self) -> None:
        from ..modeling.reading.components import import_suffixes

        formulation = self._verdict.formulation
        for level in formulation.recognised.as_read.followers if formulation else ():
            for suffix in import_suffixes(level.block):
                if suffix.local_name == "dual":
                    suffix.update(self._verdict.follower_duals.get(level.block, {}))

    def clear_import_suffixes(self) -> dict[str, Suffix]:
        """An earlier solve's values must not pass for this one's. Returns the Suffixes by name."""
        from ..modeling.reading.components import import_suffixes

        by_name: dict[str, Suffix] = {}
        for suffix in import_suffixes(self._pyomo_model):
            suffix.clear()
            by_name.setdefault(suffix.local_name, suffix)
        return by_name

    def _by_variable(self, numbers: list[float], wanted: Sequence[VarData] | None) -> ComponentMap:
        """NaN marks a variable that has no such number."""
        pairs = zip(self._verdict.variables, numbers, strict=False)
        known = ComponentMap((variable, number) for variable, number in pairs if number == number)
        return (
            known if wanted is None else ComponentMap((v, known[v]) for v in wanted if v in known)
        )
