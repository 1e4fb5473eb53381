"""Proven global optima of linear programs with reverse convex constraints, for Pyomo.

Importing this package registers the solver: `pyomo.environ.SolverFactory("revcvx")`.
"""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory as _SolverFactory
from pyomo.core.base.block import BlockData as _BlockData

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
