"""Hand a solution, and its multipliers, back to the model."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.suffix import Suffix
from pyomo.core.base.var import VarData

if TYPE_CHECKING:
    from .verdict import Verdict


class Loader(SolutionLoader):
    def __init__(self, model: BlockData, verdict: Verdict) -> None:
        self._pyomo_model, self._verdict = model, verdict

    def get_number_of_solutions(self) -> int:
        return int(self._verdict.values is not None)

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        if self._verdict.values is None:
            raise NoSolutionError
        return self._by_variable(self._verdict.values, vars_to_load)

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
        with contextlib.suppress(NoDualsError, NoReducedCostsError):
            super().load_import_suffixes()

    def clear_import_suffixes(self) -> None:
        """After a solve with no point, an earlier solve's multipliers would pass for its own."""
        for suffix in self._pyomo_model.component_objects(Suffix, active=True):
            if suffix.import_enabled() and suffix.local_name in ("dual", "rc"):
                suffix.clear()

    def _by_variable(self, numbers: list[float], wanted: Sequence[VarData] | None) -> ComponentMap:
        """NaN marks a variable that has no such number."""
        pairs = zip(self._verdict.variables, numbers, strict=True)
        known = ComponentMap((variable, number) for variable, number in pairs if number == number)
        return (
            known if wanted is None else ComponentMap((v, known[v]) for v in wanted if v in known)
        )
