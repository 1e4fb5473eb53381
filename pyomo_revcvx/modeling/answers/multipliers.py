"""Lagrange multipliers of the user's own constraints at a solution.

They are the duals of one LP: minimise the objective's linearisation over a small step, subject to
the linearised constraints that are tight. That makes them independent of how the model was
rewritten for the search. Integer variables are held at their values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyomo.core.base.constraint import ConstraintData

from ...functions.kernels import load
from ...lp.outcomes import LPFailure, Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Rows
from ...numerics.tolerances import LP_TOLERANCE, OUT_OF_RANGE, VISIBLE, row_size
from ...runtime.meter import Meter
from ..expressions.algebra import Atom, Sum
from ..expressions.compiler import compile_term
from ..expressions.intervals import Ranges
from ..formulation.assembly import Formulation
from ..formulation.units.scaling import column_units, row_factors, typical_size
from ..reading.components import is_constraint
from ..reading.statement import Row

#: A row or a kink within this share of its size may be what stops the objective.
_NEARLY_TIGHT = 1e-6
#: Cuts stop short of a smooth optimum, so stationarity may miss by this share of the slope.
_RESIDUAL = 1e-2
#: The column of a kink has this much room, so that only its pieces stop it.
_KINK_REACH = 1e3


@dataclass(frozen=True)
class Multipliers:
    """How fast the objective changes as a constraint's bound, or a variable's, is raised."""

    duals: dict[ConstraintData, float]
    reduced_costs: list[float]


def multipliers(formulation: Formulation, values: list[float]) -> Multipliers | None:
    """None for a bilevel model, and where the linearisation is not stationary."""
    if formulation.recognised.written_followers:
        return None
    try:
        # Only a point that stops short of its rows needs their slack to be overlooked.
        return _at_kinks(formulation, values, overlook_slack=False) or _at_kinks(
            formulation, values, overlook_slack=True
        )
    except LPFailure:
        return None


def _at_kinks(
    formulation: Formulation, values: list[float], overlook_slack: bool
) -> Multipliers | None:
    """A kink that the step can open is on the concave side, where any one piece will do."""
    found, opened = _Linearisation(formulation, values, smooth=set()).solve(overlook_slack)
    return _Linearisation(formulation, values, opened).solve(overlook_slack)[0] if opened else found


def _as_switched(formulation: Formulation, values: list[float]) -> Iterator[Row]:
    """The leader's rows as the integer variables leave them, and the sides of its conditions."""
    found = formulation.recognised
    for row in found.written.leader.rows:
        if not row.is_waived(values):
            released = row.released(values)
            yield replace(row, lower=row.lower - released, upper=row.upper + released)
    for argument, binary in found.conditions:
        yield Row(None, argument, lower=0.0) if values[binary] else Row(None, argument, upper=0.0)


class _Linearisation:
    def __init__(self, formulation: Formulation, values: list[float], smooth: set[Atom]) -> None:
        self.statement, self.values = formulation.recognised.written, values
        self.at, self.smooth = Ranges(values, values), smooth
        #: The kinks that the point is on: the column of each, and the gradients of its pieces.
        self.kinks: dict[Atom, tuple[int, list[dict[int, float]]]] = {}
        #: Variables with an infinite slope, which cannot leave their bound.
        self.steep: set[int] = set()
        leader = self.statement.leader
        self.cost = self.gradient(leader.objective.body) if leader.objective else {}
        self.components, self.rows, self.sides = [], [], []
        for row in _as_switched(formulation, values):
            level = self.at.of(row.body)[0]
            slack = _NEARLY_TIGHT * row_size(level, formulation.coefficient(row))
            tight = level <= row.lower + slack, level >= row.upper - slack
            if any(tight):
                self.components.append(row.component)
                self.rows.append(self.gradient(row.body) | self._big_m_slopes(row))
                below = min(row.lower - level, 0.0) if tight[0] else -math.inf
                above = max(row.upper - level, 0.0) if tight[1] else math.inf
                self.sides.append((below, above))
        for column, pieces in self.kinks.values():
            self.rows += [{**piece, column: -1.0} for piece in pieces]
            self.sides += [(-math.inf, 0.0)] * len(pieces)

    def gradient(self, total: Sum) -> dict[int, float]:
        gradient = Sum(0.0, dict(total.linear))
        for atom, weight in total.terms.items():
            if weight:
                gradient.add(Sum(0.0, self._kink(atom) or self._slopes(atom)), weight)
        return gradient.linear

    def _big_m_slopes(self, row: Row) -> dict[int, float]:
        """They move no step, as integers are held, but they count in the reduced costs."""
        easing = 1.0 if math.isfinite(row.lower) else -1.0
        return {
            variable: amount * (easing if holds_at == self.statement.lower[variable] else -easing)
            for variable, holds_at, amount in row.releases
            if amount < math.inf
        }

    def _slopes(self, atom: Atom) -> dict[int, float]:
        compiled = compile_term(Sum.of(atom), signed_divisors=True)
        forms = np.array([sum(c * self.values[v] for v, c in form) for form in compiled.forms])
        slopes = load(compiled.source)[1](forms, np.array(compiled.parameters), compiled.callbacks)
        gradient = Sum()
        for form, slope in zip(compiled.forms, slopes, strict=True):
            if abs(slope) < OUT_OF_RANGE:
                gradient.add(Sum(0.0, dict(form)), float(slope))
            else:
                self.steep.update(variable for variable, _ in form)
        return gradient.linear

    def _kink(self, atom: Atom) -> dict[int, float] | None:
        if atom.kind not in ("abs", "max"):
            return None
        pieces = atom.args if atom.kind == "max" else (atom.args[0], atom.args[0].times(-1.0))
        top = self.at.of_atom(atom)[0]
        tied = [
            piece
            for piece in pieces
            if self.at.of(piece)[0] >= top - _NEARLY_TIGHT * (1 + abs(top))
        ]
        if len(tied) == 1 or atom in self.smooth:
            return self.gradient(tied[0]) or None
        if atom not in self.kinks:
            gradients = [self.gradient(piece) for piece in tied]
            self.kinks[atom] = len(self.values) + len(self.kinks), gradients
        return {self.kinks[atom][0]: 1.0}

    def solve(self, overlook_slack: bool) -> tuple[Multipliers | None, set[Atom]]:
        statement, count = self.statement, len(self.values)
        width = max(1, count + len(self.kinks))
        cost, free = np.zeros(width), np.ones((2, width), bool)
        cost[list(self.cost)] = list(self.cost.values())
        x = np.array(self.values)
        free[:, :count] = np.abs(
            np.array([statement.lower, statement.upper]) - x
        ) > LP_TOLERANCE * (1 + np.abs(x))
        free[:, :count] &= ~np.array(statement.integer, bool)
        free[:, list(self.steep)] = False
        sides = np.reshape(self.sides, (-1, 2)).T
        rows = Rows.from_dicts(self.rows, *np.where(np.isinf(sides), sides, 0.0))
        unit = column_units(rows, cost, np.ones(width), np.zeros(width, bool))
        factor, worth = row_factors(rows, unit), typical_size(cost * unit)
        if not overlook_slack:
            rows = replace(rows, lower=sides[0], upper=sides[1])
        reach = np.where(np.arange(width) < count, 1.0, _KINK_REACH)
        lp = LinearProgram(
            cost * unit / worth,
            rows.scaled(factor, unit),
            -reach * free[0],
            reach * free[1],
            Meter(),
        )
        outcome = lp.solve()
        if not isinstance(outcome, Optimal):
            return None, set()
        step = outcome.x * unit
        opened = {
            atom
            for atom, (column, pieces) in self.kinks.items()
            if step[column]
            > VISIBLE + max(sum(c * step[v] for v, c in piece.items()) for piece in pieces)
        }
        if -outcome.bound > _RESIDUAL * max(np.abs(lp.cost).sum(), 1.0) and self.rows:
            return None, opened
        sense = statement.leader.sense
        written = statement.leader.rows + statement.leader.constant_rows
        duals = {row.component: 0.0 for row in written if is_constraint(row.component)}
        prices = (sense * worth * factor * outcome.duals + 0.0).tolist()
        for component, dual in zip(self.components, prices, strict=False):
            if is_constraint(component):
                duals[component] = dual
        reduced = sense * worth * outcome.reduced / unit * ~free.all(axis=0) + 0.0
        reduced[list(self.steep)] = np.nan
        return Multipliers(duals, reduced[:count].tolist()), opened
