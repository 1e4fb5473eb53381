"""By how much each switched row can miss among the points below a ceiling on the cost, by LPs."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..lp.outcomes import Unbounded
from ..lp.program import LinearProgram
from ..numerics.arrays import Floats, Indices, Rows
from ..numerics.tolerances import NEGLIGIBLE
from ..problem import Problem
from ..runtime.meter import Meter
from .linking import LARGEST_M, fully_linked

#: Rows share about so many LPs. Looser limits cost HiGHS less than an LP for each would.
_GROUPS = 37
#: Following rays may take so many LPs for one row.
_MOST_LPS_FOR_A_ROW = 100
#: A limit is raised by this share of itself and of 1, to stay clear of HiGHS's tolerances.
_MARGIN = 1e-2
#: In scaled units: a limit this far out is likely to be nominal.
_FAR = 1e3
_OUTWARDS = np.array([[-1.0], [1.0]])


class Misses:
    """Its LP has the linear rows that always hold, and last the cost. For a convex problem."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self._problem, switches, self._budget = problem, problem.switches, 0
        rows = problem.rows.only_entries(~np.isin(problem.rows.column, switches.slack))
        is_switched = np.isin(np.arange(len(rows)), switches.row)
        always, switched = rows.select(~is_switched), rows.select(is_switched)
        #: A switch's row misses by its end, less its level.
        self._levels = replace(switched, value=switched.value * switches.side[switched.row])
        self._ends = np.where(switches.side > 0, switched.lower, -switched.upper)
        self._floors = self._ends - _greatest(self._levels, always, problem)
        cost = Rows.from_dense(problem.cost[None], [-np.inf], [np.inf])
        self._lp = LinearProgram(
            problem.cost, always.stacked(cost), problem.lower, problem.upper, meter
        )
        self._held = problem.integer.copy()
        self._held[problem.convex.columns] = self._held[problem.convex.owner] = True

    def least_cost(self) -> float:
        self._lp.set_cost(self._problem.cost)
        return self._lp.solve().bound + self._problem.offset

    def linked(self, ceiling: float) -> Problem | None:
        """A problem without switches that keeps an optimum, if that is below `ceiling`.

        None if some row has no modest limit.
        """
        problem, switches, lp = self._problem, self._problem.switches, self._lp
        top = np.array([ceiling - problem.offset])
        lp.set_row_bounds(len(lp.rows) - 1, np.array([-np.inf]), top)
        worst, keep = np.full(len(switches), np.inf), np.ones(len(switches), bool)
        sharing = np.flatnonzero(np.abs(self._floors) < LARGEST_M)
        for first in range(min(_GROUPS, len(sharing))):
            self._limit_together(sharing[first::_GROUPS], worst)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for switch in np.flatnonzero(_padded(worst) > LARGEST_M).tolist():
            worst[switch] = self._worst_alone(switch)
            if _padded(worst[switch]) > LARGEST_M:
                if (waiver := self._sure_waiver(switch)) is None:
                    return None
                column, value = waiver
                lower[column], upper[column], keep[switch] = value, value, False
        amount = np.minimum(switches.amount, _padded(worst)[switches.switch])
        limited = replace(switches, amount=amount).select(keep)
        return fully_linked(replace(problem, lower=lower, upper=upper, switches=limited), math.inf)

    def _level(self, group: Indices | list[int]) -> Floats:
        weights = np.zeros(len(self._ends))
        weights[group] = 1.0
        return self._levels.combine(weights, self._problem.width)

    def _limit_together(self, group: Indices, worst: Floats) -> None:
        """No row misses by more than all do, when the others miss least. Rows on a ray are left."""
        while len(group):
            self._lp.set_cost(self._level(group))
            outcome = self._lp.solve(primal=True)
            if not isinstance(outcome, Unbounded):
                total = (self._ends - self._floors)[group].sum() - outcome.bound
                worst[group] = self._floors[group] + total
                return
            if (still := _rates(self._levels, _cleaned(outcome.ray))[group] >= 0).all():
                return
            group = group[still]

    def _sure_waiver(self, switch: int) -> tuple[int, float] | None:
        """The binary and its value, if the row always misses, as one at a nominal bound does."""
        problem, switches = self._problem, self._problem.switches
        releases = switches.switch == switch
        if switches.amount[releases].tolist() != [math.inf]:
            return None
        (column,), (holds_at,) = switches.column[releases], switches.holds_at[releases]
        if holds_at not in (0, 1) or not 0 <= problem.lower[column] <= problem.upper[column] <= 1:
            return None
        self._lp.set_cost(-self._level([switch]))
        misses = self._ends[switch] + self._lp.solve(primal=True).bound > 1
        return (int(column), 1.0 - holds_at) if misses else None

    def _worst_alone(self, switch: int) -> float:
        """A nominal limit, as on a bid, hides a ray. So the far limits may be left out."""
        lp, level, worst = self._lp, self._level([switch]), math.inf
        ends = np.hstack([[lp.lower, lp.upper], [lp.rows.lower, lp.rows.upper]])
        for far in (math.inf, _FAR):
            if _padded(worst) > LARGEST_M:
                self._budget = _MOST_LPS_FOR_A_ROW
                worst = min(worst, self._ends[switch] - self._least(level, ends, far))
        self._impose(ends)
        return worst

    def _least(self, level: Floats, ends: Floats, far: float) -> float:
        """A bound on `level` at the optimum whose switched rows miss least in all, if that is
        within `ends`. Those beyond `far` are left out of the LP, but for the ceiling.

        Two multipliers can rise together at no cost, as those of a pinned variable's bounds do.
        Going back along such a ray would lessen the misses, so at that optimum something stops it.
        """
        left_out = (ends * _OUTWARDS >= far) & (ends[0] < ends[1])
        left_out[:, -1] = False
        self._impose(np.where(left_out, _OUTWARDS * np.inf, ends))
        self._budget -= 1
        self._lp.set_cost(level)
        outcome = self._lp.solve(primal=True)
        if not isinstance(outcome, Unbounded):
            return outcome.bound
        if not self._can_go_back(ray := _cleaned(outcome.ray)):
            return -math.inf
        rates = np.append(ray, _rates(self._lp.rows, ray))
        least, stops = math.inf, np.where(rates > 0, ends[0], ends[1])
        for index in np.flatnonzero((rates != 0) & np.isfinite(stops)).tolist():
            if self._budget <= 0 or least == -math.inf:
                return -math.inf
            tight = ends.copy()
            tight[:, index] = stops[index]
            least = min(least, self._least(level, tight, far))
        return least

    def _can_go_back(self, ray: Floats) -> bool:
        """Without a higher cost, a change of an integer or a convex term, or a wider miss."""
        widens = _rates(self._levels, ray) > 0
        return not (_rates(self._lp.rows, ray)[-1] or ray[self._held].any() or widens.any())

    def _impose(self, ends: Floats) -> None:
        """Of the columns, and then of the rows."""
        width = self._problem.width
        self._lp.set_bounds(ends[0, :width], ends[1, :width])
        self._lp.set_row_bounds(0, ends[0, width:], ends[1, width:])


def _greatest(levels: Rows, rows: Rows, problem: Problem) -> Floats:
    """On the box, or by a row with the same entries: the other side of a complementary one."""
    limits = dict(zip(_spellings(rows, 1.0), rows.upper.tolist(), strict=True))
    for spelling, limit in zip(_spellings(rows, -1.0), (-rows.lower).tolist(), strict=True):
        limits[spelling] = min(limit, limits.get(spelling, math.inf))
    by_rows = [limits.get(spelling, math.inf) for spelling in _spellings(levels, 1.0)]
    return np.minimum(by_rows, levels.activity_range(problem.lower, problem.upper)[1])


def _spellings(rows: Rows, sign: float) -> list[frozenset[tuple[int, float]]]:
    entries = list(zip(rows.column.tolist(), (sign * rows.value).tolist(), strict=True))
    starts = rows.starts().tolist()
    return [frozenset(entries[start:end]) for start, end in pairwise(starts)]


def _padded(worst: Floats | float) -> Floats:
    return np.where(worst <= 0, 0.0, worst + _MARGIN * (1 + worst))


def _cleaned(ray: Floats) -> Floats:
    return np.where(np.abs(ray) > NEGLIGIBLE, ray, 0.0)


def _rates(rows: Rows, ray: Floats) -> Floats:
    """Along a ray. One that is only rounding is zero."""
    rates = rows.activity(ray)
    return np.where(np.abs(rates) > NEGLIGIBLE * rows.magnitude(ray), rates, 0.0)
