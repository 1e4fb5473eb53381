"""Search among plans by the slopes at which they are cheapest.

At a plan's tangents, the cheapest plan is no dearer (Yaged 1971). A move changes the facilities,
or some slopes so that an arc opens or closes. Tangents then descend from there.
"""

from __future__ import annotations

from itertools import islice
from operator import itemgetter

import numpy as np

from ....lp.outcomes import Optimal
from ....lp.program import LinearProgram
from ....numerics.arrays import Floats, Indices
from ....numerics.tolerances import NOMINAL_WIDTH, VISIBLE
from ....problem import Problem
from ....search.points.schedule import Heuristic
from ....search.progress import Progress
from ..network import Network
from ..pricing import PricedRows
from .detours import Detours
from .facilities import Facilities
from .routing import Router

#: A tangent is the chord over this share of the load, or of a usual load if there is none.
_NEAR = 1e-3
#: A descent ends once it is this many times its last gain from the plan to beat. Likewise a fresh
#: plan, with the gain of a round of detours.
_HOPE, _ROUNDS_TO_CATCH_UP = 2.0, 6.0
#: A column that is to close costs this many times the steepest slope.
_DETERRENT = 10.0
#: When sites change, idle arcs are priced for a load between these shares of a usual one.
_HOPED_LOAD = 0.1, 1.5
#: A call makes a move for so many columns, up to a limit. Each move draws as many detours.
_COLUMNS_PER_MOVE, _MOST_MOVES = 6, 20
#: The pause after a call that finds nothing better.
_PAUSE = 1.5


class SlopeSearch:
    """Plans come from shortest paths, until one breaks a row. From then on LPs find them."""

    def __init__(self, problem: Problem, network: Network, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        self._facilities = Facilities(problem, network)
        self._curves = PricedRows(problem, np.zeros(len(problem.rows), bool), problem.cost).curves
        columns = np.union1d(problem.reverse.columns, np.flatnonzero(self._facilities.charges))
        self._columns = columns = columns[(problem.lower < problem.upper)[columns]]
        self._low = problem.lower[columns].clip(-NOMINAL_WIDTH)
        self._high = problem.upper[columns].clip(None, NOMINAL_WIDTH)
        self._is_charged = self._facilities.charges[columns] > 0
        self._moves = min(1 + len(columns) // _COLUMNS_PER_MOVE, _MOST_MOVES)
        self._router: Router | None = None
        if (network.least > 0).any() and (problem.lower[network.columns] >= 0).all():
            self._router = Router(problem, network, progress.meter)
        self._detours = Detours(problem, network, self._cost, progress.meter)
        self._lp: LinearProgram | None = None
        self._last_start: Floats | None = None
        self._random = np.random.default_rng(0)

    @property
    def applies(self) -> bool:
        return self._facilities.suffice and len(self._columns) > 0

    def heuristics(self, settling: float = 0.0) -> list[Heuristic[Floats]]:
        """Each takes an estimate of the relaxation's point, which is poor for `settling` work."""
        moves = [
            Heuristic("slope scaling", self.follow, _PAUSE),
            Heuristic("a fresh plan", self.start_afresh, _PAUSE, settling),
        ]
        if self._problem.integer.any():
            moves.append(Heuristic("opening and closing", self.switch, _PAUSE))
        return [*moves, Heuristic("detours", self.divert, _PAUSE)]

    def follow(self, estimate: Floats) -> Floats | None:
        """A plan from the mean costs of the estimate's loads (Kim and Pardalos 1999)."""
        loads, start = self._loads(estimate), self._facilities.rounded(estimate)
        slopes = self._means(np.maximum(loads, _NEAR * self._usual(loads)))
        x = self._descended(slopes, start, np.inf)
        if x is not None and self._router is not None:
            x = self._router.rerouted(self._facilities.unlocked(x), self._cost, self._random)
            self._progress.offer(x := self._facilities.charged(x))
        return x

    def start_afresh(self, estimate: Floats) -> None:
        """Take detours from the estimate's plan, while that is catching up with the incumbent."""
        if estimate is self._last_start or (x := self.follow(estimate)) is None:
            return
        self._last_start, objective = estimate, self._problem.objective
        value, gain = objective(x), np.inf
        while VISIBLE < value - self._progress.value < _ROUNDS_TO_CATCH_UP * gain:
            x = self._diverted(x)
            gain, value = value - objective(x), objective(x)

    def switch(self, _: Floats) -> None:
        """Change the facilities, or price a column so that it opens or closes."""
        random = self._random
        for _move in range(self._moves):
            if (x := self._progress.point) is None:
                return
            loads = self._loads(x)
            hoped = self._usual(loads) * random.uniform(*_HOPED_LOAD)
            slopes = np.where(
                loads > VISIBLE, self._tangents(loads), self._means(0 * loads + hoped)
            )
            closing, opening = (
                random.permutation(np.flatnonzero(self._is_charged & among))[: random.integers(2)]
                for among in (loads > VISIBLE, loads <= VISIBLE)
            )
            slopes[opening] = self._tangents(0 * loads + hoped)[opening] * random.uniform(0.5, 1)
            slopes[closing] = _DETERRENT * np.abs(slopes).max()
            x = self._facilities.moved(x, random)
            self._descended(slopes, x, self._progress.value)

    def divert(self, _: Floats) -> None:
        if self._progress.point is not None:
            self._diverted(self._progress.point)

    def _diverted(self, x: Floats) -> Floats:
        """Take the best of some random detours, even at a loss, and all the others that pay."""
        for _move in range(self._moves):
            drawn = filter(None, islice(self._detours.around(x, self._random), self._moves))
            moved = x.copy()
            for rank, (loss, columns, changes) in enumerate(sorted(drawn, key=itemgetter(0))):
                if (loss < 0 or not rank) and (moved[columns] == x[columns]).all():
                    moved[columns] += changes
            slopes = self._tangents(self._loads(moved))
            if (better := self._descended(slopes, x, self._problem.objective(x))) is not None:
                x = better
        return x

    def _loads(self, x: Floats) -> Floats:
        return x[self._columns].clip(self._low, self._high) - self._low

    def _usual(self, loads: Floats) -> float:
        used = loads[loads > VISIBLE]
        return float(used.mean() if len(used) else np.median(self._high - self._low))

    def _cost(self, columns: Indices, at: Floats) -> Floats:
        cost = self._problem.cost[columns] * at + self._facilities.charges[columns] * (at > 0)
        return cost + self._curves(columns, at)

    def _slopes(self, below: Floats, above: Floats) -> Floats:
        """Of the chords between two loads, each counted from the lower bound."""
        above = np.minimum(self._low + above, self._high)
        below = np.minimum(self._low + below, above - _NEAR * (above - self._low))
        rises = self._cost(self._columns, above) - self._cost(self._columns, below)
        return np.nan_to_num(rises / (above - below), nan=0.0, posinf=0.0, neginf=0.0)

    def _tangents(self, loads: Floats) -> Floats:
        return self._slopes(loads, np.where(loads > VISIBLE, loads, _NEAR * self._usual(loads)))

    def _means(self, loads: Floats) -> Floats:
        return self._slopes(0 * loads, loads)

    def _descended(self, slopes: Floats, start: Floats, to_beat: float) -> Floats | None:
        """The plan that tangents lead to, if it costs less than `to_beat`. It is offered."""
        progress, first, value = self._progress, slopes, np.inf
        while (x := self._cheapest(slopes, start)) is not None:
            new_value = self._problem.objective(x)
            gain, value = value - new_value, new_value
            if not gain > VISIBLE or value - _HOPE * gain > to_beat:
                break
            slopes = self._tangents(self._loads(x))
        if x is None or not value < to_beat - VISIBLE:
            return None
        if self._router is not None and not progress.is_feasible(self._problem.settle(x)):
            self._router = None
            return self._descended(first, start, to_beat)
        progress.offer(x)
        return x

    def _cheapest(self, slopes: Floats, start: Floats) -> Floats | None:
        """With the integers of `start`, but for the fixed charges."""
        problem, start = self._problem, self._facilities.unlocked(start)
        cost = problem.cost.copy()
        cost[self._columns] = slopes
        if self._router is not None:
            x = self._router.cheapest(cost, start)
            return None if x is None else self._facilities.charged(x)
        lower, upper = (
            np.where(problem.integer, np.rint(start), end) for end in (problem.lower, problem.upper)
        )
        if self._lp is None:
            self._lp = LinearProgram(cost, problem.rows, lower, upper, self._progress.meter)
        self._lp.set_cost(cost)
        self._lp.set_bounds(lower, upper)
        outcome = self._lp.solve(primal=True)
        if not isinstance(outcome, Optimal):
            return None
        return self._facilities.charged(problem.settle(outcome.x))
