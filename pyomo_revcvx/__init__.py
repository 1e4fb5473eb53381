"""Proven global optima of linear programs with reverse convex constraints, for Pyomo.

Importing this package registers the solver: `pyomo.environ.SolverFactory("revcvx")`.
"""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory as _SolverFactory
from pyomo.core.base.block import BlockData as _BlockData
from pyomo.core.base.component import ComponentData as _ComponentData

from .errors import UnsupportedModelError
from .modeling.submodel import SubModel, dual_of
from .plugin.legacy import LegacyRevcvx as _LegacyRevcvx
from .plugin.plots import plot_progress, plot_region
from .plugin.solver import VERSION as _VERSION
from .plugin.solver import Revcvx as _Revcvx

__all__ = [
    "SubModel",
    "UnsupportedModelError",
    "dual_of",
    "explain",
    "find_conflict",
    "plot_progress",
    "plot_region",
]
__version__ = ".".join(map(str, _VERSION))

_SolverFactory.register("revcvx", doc="Global solver for reverse convex programs")(
    _Revcvx, _LegacyRevcvx
)


def explain(model: _BlockData) -> str:
    """Say what is recognised in `model`, why, and which method a solve will run.

    Raises `UnsupportedModelError` where a solve would. The model is not changed.
    """
    from .modeling.answers.explain import explain_model

    return explain_model(model)


def find_conflict(model: _BlockData, time_limit: float | None = None) -> list[_ComponentData]:
    """Constraints and variables of `model` that cannot hold together, and can without any one.

    A variable stands for its bounds. The list is empty if the model is feasible, and the model is
    not changed. After `time_limit` seconds the smallest conflict so far is returned, with a
    warning. If there is none yet, `TimeoutError` is raised.
    """
    from .plugin.conflict import conflict_in

    return conflict_in(model, time_limit)
