"""Pictures of a solve. They need matplotlib, the `plot` extra."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from pyomo.contrib.solver.common.results import Results
    from pyomo.core.base.block import BlockData
    from pyomo.opt import SolverResults

_BLUE, _ORANGE, _GREY = "#2a6fb0", "#d9622b", "#555555"
_GRID = 400
_SECONDS_TO_SOLVE = 10.0


def plot_progress(results: SolverResults | Results, ax: Axes | None = None) -> Axes:
    """Draw the incumbent and the bound against time, on `ax` or on new Axes, and return them."""
    history = vars(results).get("_history") if hasattr(results, "solver") else None
    if history is None:
        history = getattr(getattr(results, "extra_info", None), "history", None)
    if history is None:
        raise ValueError("plot_progress needs the results of a solve by revcvx.")
    ax = ax or _new_axes()
    for position, label, colour in ((1, "incumbent", _ORANGE), (2, "bound", _BLUE)):
        known = [(entry[0], entry[position]) for entry in history if math.isfinite(entry[position])]
        times, values = [time for time, _ in known], [value for _, value in known]
        ax.step(
            times,
            values,
            where="post",
            color=colour,
            label=label,
            marker="o",
            markevery=[-1] if known else [],
        )
    ax.set(xlabel="seconds", ylabel="objective")
    ax.set_xlim(left=0)
    ax.legend(frameon=False)
    return ax


def plot_region(model: BlockData, ax: Axes | None = None) -> Axes:
    """Draw a two-variable model's polygon, the part that is excluded, and the optimum.

    Draws on `ax` or on new Axes, and returns them. The model is solved, but not changed.
    """
    import numpy as np

    from ..modeling.answers.plane import Plane
    from ..runtime.isolation import isolated
    from ..runtime.meter import Meter

    meter = Meter(_SECONDS_TO_SOLVE)
    plane = isolated(lambda: Plane(model, meter), meter)
    ax = ax or _new_axes()
    from matplotlib.patches import Patch

    with np.errstate(all="ignore"):
        corners, window = plane.polygon()
        handles: list[Artist] = []
        if len(corners):
            (polygon,) = ax.fill(
                *corners.T, facecolor="#cfe3f5", edgecolor=_BLUE, label="linear constraints"
            )
            handles.append(polygon)
        grid = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in window))
        misses = plane.misses(*grid)
    for miss in (miss for miss in misses if miss.max() > 0):
        shade = ax.contourf(*grid, miss, [0, np.inf], colors=["#f6d5c3"])
        if len(corners) > 2:
            shade.set_clip_path(polygon)
        if miss.min() < 0:
            ax.contour(*grid, miss, [0], colors=_ORANGE, linewidths=1.5)
    if misses:
        handles.append(Patch(facecolor="#f6d5c3", edgecolor=_ORANGE, label="excluded"))
    if len(corners):
        ax.fill(*corners.T, fill=False, edgecolor=_BLUE, zorder=3)
    if plane.point is not None:
        handles += ax.plot(
            *plane.point, "k*", label=plane.point_label, ms=15, mec="white", zorder=4
        )
    ax.set(xlim=window[0], ylim=window[1], xlabel=plane.names[0], ylabel=plane.names[1])
    ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def _new_axes() -> Axes:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install the extra `plot`, or matplotlib."
        ) from error
    return pyplot.subplots(layout="constrained")[1]
