"""A two-variable model as geometry, for `plot_region`."""

from __future__ import annotations

import math

import numpy as np
from pyomo.core.base.block import BlockData

from ...errors import UnsupportedModelError
from ...functions.kernels import load
from ...numerics.arrays import Floats
from ...numerics.tolerances import FAR, ROUNDING
from ...problem import Settings, Status
from ...runtime.meter import Meter
from ...search.progress import Progress
from ...strategy.solve import solve
from ..curvature.inequalities import Inequality
from ..expressions.algebra import Sum
from ..expressions.compiler import compile_term
from ..formulation.formulate import formulate
from ..formulation.lifting import Product
from ..reading.components import declared_variables
from ..reading.statement import Row
from .answer import answer_at

#: An open polygon is first cut off at this many times the size of the optimum.
_HORIZON = 1e7


class Plane:
    def __init__(self, model: BlockData, meter: Meter) -> None:
        # A picture proves nothing, so curvature that cannot be proved need not stop it.
        formulation, plan = formulate(model, "auto", True, meter)
        found = formulation.recognised
        statement = found.statement
        kept = [index for index in range(statement.own) if index not in found.defined]
        if len(kept) != 2:
            raise UnsupportedModelError(
                f"{model.name}: plot_region draws two variables, and this model has {len(kept)}. "
                "Fix the others to draw a slice."
            )
        if statement.choices:
            raise UnsupportedModelError(
                f"{statement.choices[0][0].name}: plot_region cannot draw a choice."
            )
        declared = [id(variable) for variable in declared_variables(model)]
        order = {identity: position for position, identity in enumerate(declared)}
        self._axes = sorted(
            kept, key=lambda index: order.get(id(statement.variables[index]), index)
        )
        self.names = [statement.variables[index].name for index in self._axes]
        self._meanings = found.lifted.meanings
        flat = [row for row in found.linear if self._meanings.keys().isdisjoint(row.body.linear)]
        self._linear = flat + [row for follower in found.followers for row in follower.rows]
        self._linear += [
            Row(None, Sum(0.0, {i: 1.0}), found.ranges.lower[i], found.ranges.upper[i])
            for i in kept
        ]
        #: Rows with no component only tie a lifted column to its meaning.
        self._curved = [row for row in found.linear if row not in flat]
        self._curved += [
            Row(part.component, _function(part), 0.0)
            for part in found.nonlinear
            if part.component is not None
        ]
        result = solve(Progress(formulation.problem, Settings(), meter), plan)
        self.point = None
        self.point_label = "optimum" if result.status is Status.OPTIMAL else "best point found"
        if result.point is not None:
            self.point = np.array(
                answer_at(formulation, result.point, Settings.feasibility_tol).values
            )[self._axes]

    def polygon(self) -> tuple[Floats, Floats]:
        """The corners in order, and a window that shows them. An open polygon runs out of it."""
        far = _HORIZON * (1 if self.point is None else 1 + np.abs(self.point).max())
        corners = self._clipped(np.array([[-far, far], [-far, far]]))
        near = corners[np.abs(corners).max(axis=1) < far / 2]
        shown = np.vstack([near, *([] if self.point is None else [self.point])])
        shown = shown if len(shown) else np.zeros((1, 2))
        low, high = shown.min(axis=0), shown.max(axis=0)
        size = np.where(high > low, high - low, max((high - low).max(), np.abs(shown).max(), 1.0))
        opens = (corners < -far / 2).any(axis=0), (corners > far / 2).any(axis=0)
        window = np.array([low - size * (0.08 + opens[0]), high + size * (0.08 + opens[1])]).T
        return self._clipped(window + np.diff(window) * [-1, 1]), window

    def _clipped(self, box: Floats) -> Floats:
        """Cut the box down by each linear row in turn."""
        corners = np.array([box[0, [0, 1, 1, 0]], box[1, [0, 0, 1, 1]]]).T
        for row in self._linear:
            for sign, side in ((-1.0, row.lower), (1.0, row.upper)):
                if math.isinf(side) or not len(corners):
                    continue
                excess = sign * (_value(row.body, self._at(*corners.T)) - side) - ROUNDING * (
                    1 + abs(side)
                )
                kept = []
                for here, there, a, b in zip(
                    corners, np.roll(corners, -1, 0), excess, np.roll(excess, -1), strict=True
                ):
                    if a <= 0:
                        kept.append(here)
                    if a * b < 0:  # the edge crosses the row
                        kept.append(here + (there - here) * a / (a - b))
                corners = np.array(kept).reshape(-1, 2)
        return corners

    def misses(self, x: Floats, y: Floats) -> list[Floats]:
        """For each side of each nonlinear constraint, by how much it fails on a grid."""
        at = self._at(x, y)
        for column, meaning in self._meanings.items():
            if isinstance(meaning, Product):
                meaning = meaning.as_sum()
            at[column] = _value(meaning, at)
        return [
            np.nan_to_num(sign * (side - _value(row.body, at)), posinf=FAR, neginf=-FAR)
            for row in self._curved
            for sign, side in ((1.0, row.lower), (-1.0, row.upper))
            if math.isfinite(side)
        ]

    def _at(self, x: Floats, y: Floats) -> dict[int, Floats]:
        return dict(zip(self._axes, (x, y), strict=True))


def _value(total: Sum, at: dict[int, Floats]) -> Floats:
    if not total.terms:
        nothing = np.zeros(next(iter(at.values())).shape)
        return total.constant + sum((c * at[v] for v, c in total.linear.items()), nothing)
    compiled = compile_term(total)
    forms = [sum(c * at[v] for v, c in form) for form in compiled.forms]
    return load(compiled.source)[0](forms, compiled.parameters, compiled.callbacks)


def _function(part: Inequality) -> Sum:
    total = part.affine.times(1.0)
    for sign, terms in ((1.0, part.added), (-1.0, part.subtracted)):
        for term in terms:
            total.add(term, sign)
    return total
