"""Let several routes take turns on one problem, and give most turns to the one that does best.

Each rival has a thread only so that it can pause anywhere, even inside HiGHS. One runs at a time,
and turns are counted in work, so a solve repeats exactly. They share the incumbent and the bound.
"""

from __future__ import annotations

import bisect
import contextlib
import contextvars
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..lp.highs import solve_work
from ..lp.outcomes import LPFailure
from ..methods.route import Route
from ..problem import Problem
from ..search.progress import HandOver, Progress

#: Routes are compared by the bounds that they would reach with this many times the work so far.
_HORIZON = 4.0
#: No route gets less than this share of the work, since an outlook can be wrong.
_LEAST_SHARE = 0.02
#: The plan's own steps get at least the geometric mean of this and all the work so far. They often
#: end with a rush that their outlook does not show.
_HEAD_START = 1e5
#: A trial goes on until twice the work that the first bound took, within this share of all work.
_TRIAL_AFTER_FIRST_BOUND, _MOST_ON_TRIAL = 2.0, 0.75
#: The plan's own steps have a trial too, since without a bound they have no outlook.
_MOST_ON_OWN_TRIAL = 0.5
#: A rival's entry may be put off by this factor, and so many nodes count as work on the root.
_LONGEST_WAIT, _ROOT_NODES = 20.0, 5
#: With a small gap, a wider model than this gets longer, as an LP's work grows with the square.
_USUAL_WIDTH = 4000
#: A later turn adds this share to what the route has had.
_GROWTH = 0.5
#: A route's bound is recorded each time that its work has grown by this factor.
_FINEST_RECORD = 1.1


class Rival(NamedTuple):
    route: Route
    #: It enters once this much work has been done, and its first turn is as long as `trial`.
    entry: float
    trial: float
    #: It waits longer while the gap is below this share of the incumbent's value.
    small_gap: float = 0.0
    #: On a large model it waits longer still, for the work of so many solves of the whole LP.
    lps: float = 0.0

    def entry_for(self, problem: Problem) -> float:
        """A first solve takes about a pivot for each row."""
        return max(
            self.entry, self.lps * solve_work(problem.rows, problem.width, len(problem.rows))
        )


class _Cancelled(BaseException):
    pass


@dataclass
class _Runner:
    rival: Rival | None
    go: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(0))
    thread: threading.Thread | None = None
    done: bool = False
    has_led: bool = False
    work: float = 0.0
    unresolved: float = math.inf
    #: Its own bound, and the work that it had done, each time that the bound rose.
    bounds: list[float] = field(default_factory=lambda: [-math.inf])
    works: list[float] = field(default_factory=lambda: [0.0])

    def is_on_trial(self, spent: float) -> bool:
        most = _MOST_ON_TRIAL if self.rival else _MOST_ON_OWN_TRIAL
        first_bound = self.works[1] if len(self.works) > 1 else math.inf
        return self.work < min(_TRIAL_AFTER_FIRST_BOUND * first_bound, most * spent)

    def outlook(self, more_work: float) -> float:
        """Its bound after more work, if each doubling gains as much as it lately has."""
        pace = min(self._pace(2.0), self._pace(1 + _GROWTH))
        return self.bounds[-1] + pace * math.log2(1 + more_work / (self.work + 1))

    def _pace(self, factor: float) -> float:
        """The gain for each doubling of its work, while that grew by the last `factor`."""
        earlier = self.bounds[bisect.bisect(self.works, self.work / factor) - 1]
        return (self.bounds[-1] - earlier) / math.log2(factor) if math.isfinite(earlier) else 0.0


class Race:
    """The plan's own steps run on the calling thread, and the rivals run while those pause.

    `started` hears of a rival once its bound is the best.
    """

    def __init__(
        self,
        progress: Progress,
        rivals: Sequence[Rival],
        started: Callable[[Route], None],
        own_share: float = 0.0,
    ) -> None:
        self._progress, self._started, self._own_share = progress, started, own_share
        self._home = self._running = _Runner(None)
        self._waiting = list(rivals)
        self._runners = [self._home]
        self._start = self._counted = progress.meter.work
        self._turn_ends = self._next_entry()
        self._raised: BaseException | None = None
        self._cancelled = False
        self._outer_check = progress.meter.on_check

    def run(self, steps: Callable[[], None]) -> None:
        if self._waiting:
            self._progress.meter.on_check = self._pause
        try:
            with contextlib.suppress(_Cancelled):
                steps()
                self._home.done = True
                self._schedule()
        finally:
            self._cancelled, self._progress.meter.on_check = True, self._outer_check
            for runner in self._runners:
                if runner.thread is not None:
                    runner.go.release()
                    runner.thread.join()

    def withdraw(self, route: Route) -> None:
        """The steps have come to a route that was to be a rival."""
        self._waiting = [rival for rival in self._waiting if rival.route.name != route.name]

    def _next_entry(self) -> float:
        return self._start + min((rival.entry for rival in self._waiting), default=math.inf)

    def _pause(self) -> None:
        if self._outer_check:
            self._outer_check()
        runner = self._running
        self._take_stock()
        if self._progress.meter.work < self._turn_ends:
            return
        if runner is not self._home:
            self._home.go.release()
            runner.go.acquire()
        elif not self._progress.closed:
            self._schedule()
            self._cancelled = self._progress.closed
        if self._cancelled:
            raise _Cancelled

    def _schedule(self) -> None:
        """Hand out turns, until the next is the calling thread's or nothing is left to do."""
        self._end_turn()
        while not self._progress.closed and (runner := self._next_runner()):
            if runner is self._home:
                break
            self._begin_turn(runner)
            if runner.thread is None:
                in_context = contextvars.copy_context().run
                runner.thread = threading.Thread(target=in_context, args=(self._work, runner))
                runner.thread.start()
            else:
                runner.go.release()
            self._home.go.acquire()
            self._end_turn()
            if self._raised is not None:
                self._running = self._home
                raise self._raised
        self._begin_turn(self._home)

    def _next_runner(self) -> _Runner | None:
        spent = self._progress.meter.work - self._start
        active = [runner for runner in self._runners if not runner.done]
        for runner in active:
            if runner.is_on_trial(spent) or runner.work < self._least_work(runner, spent):
                return runner
        best = self._best(active, _HORIZON * spent)
        for rival in [
            each for each in self._waiting if not best or self._is_due(each, best, spent)
        ]:
            self._waiting.remove(rival)
            with self._progress.containing(rival.route.name):
                if rival.route.obstacle(self._progress.problem) is None:
                    self._runners.append(_Runner(rival))
                    return self._runners[-1]
        return best

    def _best(self, active: list[_Runner], more_work: float) -> _Runner | None:
        """Of those whose outlook is as good as any, the one that has had least."""
        highest = max((runner.outlook(more_work) for runner in active), default=-math.inf)
        least = highest - self._progress.allowed_gap(highest) if math.isfinite(highest) else highest
        level = [runner for runner in active if runner.outlook(more_work) >= least]
        return min(level, key=lambda runner: runner.work, default=None)

    def _least_work(self, runner: _Runner, spent: float) -> float:
        own_claim = max(math.sqrt(_HEAD_START * spent), self._own_share * spent)
        return max(own_claim if runner is self._home else 0.0, _LEAST_SHARE * spent)

    def _is_due(self, rival: Rival, best: _Runner, spent: float) -> bool:
        """A rival waits while the root is being worked on, or the best route is doing well."""
        progress = self._progress
        if spent < rival.entry_for(progress.problem):
            return False
        promising = progress.nodes <= _ROOT_NODES or best.outlook(spent) >= progress.cutoff
        if progress.value - progress.bound < rival.small_gap * abs(progress.value):
            size = max(1.0, progress.problem.width / _USUAL_WIDTH) ** 2
            return spent >= rival.entry * _LONGEST_WAIT * size
        return not promising or spent >= rival.entry * _LONGEST_WAIT

    def _begin_turn(self, runner: _Runner) -> None:
        progress = self._progress
        self._running = runner
        length = runner.rival.trial if runner.rival and not runner.work else _GROWTH * runner.work
        self._turn_ends = progress.meter.work + length
        progress.own_bound, progress.unresolved = runner.bounds[-1], runner.unresolved

    def _end_turn(self) -> None:
        self._take_stock()
        runner, progress = self._running, self._progress
        runner.unresolved = progress.unresolved
        if runner.rival and not runner.has_led and runner.bounds[-1] >= progress.bound > -math.inf:
            runner.has_led = True
            self._started(runner.rival.route)

    def _take_stock(self) -> None:
        progress, runner = self._progress, self._running
        runner.work += progress.meter.work - self._counted
        self._counted = progress.meter.work
        if progress.own_bound > runner.bounds[-1]:
            if len(runner.works) > 1 and runner.work < _FINEST_RECORD * runner.works[-2]:
                del runner.bounds[-1], runner.works[-1]
            runner.bounds.append(progress.own_bound)
            runner.works.append(runner.work)

    def _work(self, runner: _Runner) -> None:
        assert runner.rival is not None
        route, progress = runner.rival.route, self._progress
        leaves = contextlib.suppress(HandOver, LPFailure, _Cancelled)
        try:
            with np.errstate(all="ignore"), progress.containing(route.name), leaves:
                progress.note(f"Trying in turns: {route.name}.")
                route.run(progress.narrowed_problem(), progress)
        except BaseException as error:
            self._raised = error
        runner.done = True
        self._home.go.release()
