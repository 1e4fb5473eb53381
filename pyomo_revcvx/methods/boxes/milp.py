"""HiGHS's MIP solver on a relaxation that is refined until the gap closes.

Interpolants stand for the reverse convex terms, and tangents for the convex ones. Each solution
makes them exact where it lies. A plain MILP needs one round.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...functions.secants import secants
from ...lp.mip import Demands, MixedProgram, Watcher, solve_mixed
from ...lp.outcomes import Excluded, Optimal
from ...lp.ranges import by_optimising
from ...numerics.arrays import Floats
from ...problem import Problem
from ...search.idle import idle_states
from ...search.linking import LARGEST_M
from ...search.points.local import LocalSearch
from ...search.progress import HandOver, Progress
from ...search.propagation import Propagator
from ...search.relaxation import Relaxation
from ..route import Feature, Obstacle, Route, no_followers, no_products
from .approximation.interpolants import Interpolants
from .approximation.needs import capped_by_need
from .approximation.tangents import Tangents
from .cuts.submodular import with_cuts

_ROOT_CUT_ROUNDS, _PROPAGATION_ROUNDS = 15, 10
#: HiGHS may use this share of the gap. The rest is for the approximation of the terms.
_GAP_SHARE = 0.5
#: A convex term gets this many tangents around the continuous optimum, and then in each round
#: around the incumbent. More make each MILP slower by more than they save in rounds.
_FIRST_TANGENTS, _LATER_TANGENTS = 10, 6
#: No tangent is added for less than this share of the gap, divided among the terms.
_TANGENT_SHARE = 0.1
#: Where some integers leave no point, the cuts at this many of the last LP solutions show that.
_FAILED_STEPS = 5
#: A round that can no longer close the gap goes on for this many nodes, in search of better points.
#: The number doubles from round to round.
_GRACE_NODES = 100
#: Beside a bound or a side this far out, HiGHS can call a feasible MILP infeasible.
#: Under the strict tolerance, the rounding of the second is enough for that.
_FARTHEST_LIMIT, _FARTHEST_IF_STRICT = 1e9, 1e6


def solve(problem: Problem, progress: Progress) -> None:
    relaxation = Relaxation(problem, progress.meter)
    if (box := _root_box(problem, progress, relaxation)) is not None:
        _Rounds(problem, progress, relaxation, *box).run()


def solve_after_cuts(problem: Problem, progress: Progress) -> None:
    solve(with_cuts(problem, progress), progress)


def _root_box(
    problem: Problem, progress: Progress, relaxation: Relaxation
) -> tuple[Floats, Floats] | None:
    """A box that holds an optimum if one is below the cutoff. None if none is."""
    terms, box = problem.reverse, (problem.lower, problem.upper)
    if _too_wide(problem, *box):
        box = Propagator.of(problem).tighten_box(*box, rounds=_PROPAGATION_ROUNDS)
        box = box[0], capped_by_need(problem, *box)
    relaxation.impose(secants(terms, *box))
    root = relaxation.solve(*box)
    if isinstance(root, Optimal):
        progress.raise_bound(root.bound)
    if problem.convex.count:
        box = Propagator.of(problem).tighten_box(*box, progress.cutoff, _PROPAGATION_ROUNDS)
        relaxation.lp.set_bounds(*box)
    columns = np.union1d(terms.columns, problem.convex.slot_column[: problem.convex.single])
    columns = columns[np.isin(columns, terms.columns) | np.isinf(box[1] - box[0])[columns]]
    found = by_optimising(relaxation.below(progress.cutoff), columns, []) if len(columns) else box
    if isinstance(root, Excluded) or found is None:
        progress.raise_bound(math.inf)
        return None
    if not isinstance(root, Optimal) or not np.isfinite(secants(terms, *found).intercepts).all():
        raise HandOver("the relaxation is unbounded")
    if np.abs(root.x).max() >= _FARTHEST_LIMIT:
        raise HandOver("the relaxation rests on a nominal bound")
    if _too_wide(problem, *found):
        raise HandOver("a concave term's range is too wide to interpolate")
    return found


def _without_far_limits(program: MixedProgram, strict: bool) -> MixedProgram:
    """A relaxation of it, which is bounded if the root's LP stays clear of those limits."""
    farthest = _FARTHEST_IF_STRICT if strict else _FARTHEST_LIMIT

    def near(limits: Floats, outwards: float) -> Floats:
        return np.where(limits * outwards < farthest, limits, outwards * np.inf)

    rows = replace(
        program.rows, lower=near(program.rows.lower, -1), upper=near(program.rows.upper, 1)
    )
    return replace(program, rows=rows, lower=near(program.lower, -1), upper=near(program.upper, 1))


def _too_wide(problem: Problem, lower: Floats, upper: Floats) -> bool:
    """A segment's length is the M of its binary."""
    return not ((upper - lower)[problem.reverse.columns] <= LARGEST_M).all()


class Reporter(Watcher):
    """Passes on the bound and the nodes of a MILP that relaxes all that is not set aside."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        #: Those of this round that have been counted.
        self.nodes = 0

    def goes_on(self, bound: float, nodes: int) -> bool:
        progress = self._progress
        progress.nodes += int(min(max(nodes - 1 - self.nodes, 0), progress.nodes_left))
        self.nodes = max(self.nodes, nodes - 1)
        progress.prove(min(bound, progress.unresolved))
        progress.report()
        return not self.is_done

    @property
    def is_done(self) -> bool:
        """No bound passes that of the points which were set aside."""
        return self._progress.closed or self._progress.bound >= self._progress.unresolved


class _Rounds(Reporter):
    def __init__(
        self,
        problem: Problem,
        progress: Progress,
        relaxation: Relaxation,
        lower: Floats,
        upper: Floats,
    ) -> None:
        super().__init__(progress)
        self._problem, self._box = problem, (lower, upper)
        self._local = LocalSearch(relaxation, progress)
        self._interpolants = Interpolants(problem, lower, upper)
        self._tangents = Tangents(problem, idle_states(problem, lower, upper))
        if problem.convex.count:
            self._cut_root(relaxation)
        self._grace, self._refined = _GRACE_NODES, False
        #: In this round: the MILP's last point, its value there, and the node that found it.
        self._last: tuple[Floats, float, int] | None = None

    def _cut_root(self, relaxation: Relaxation) -> None:
        """Kaplan's hyperplanes, so that the first MILP knows the continuous optimum."""
        relaxation.impose(secants(self._problem.reverse, *self._box))
        root = relaxation.solve(*self._box)
        for _ in range(_ROOT_CUT_ROUNDS):
            if not (isinstance(root, Optimal) and relaxation.hyperplanes.cut(root.x)):
                break
            root = relaxation.solve(*self._box)
        if isinstance(root, Optimal):
            self._progress.raise_bound(root.bound)
            self._tangents.keep(relaxation.hyperplanes.binding(root.x))
            self._spread_tangents(root.x, _FIRST_TANGENTS)

    def _spread_tangents(self, centre: Floats, count: int) -> None:
        accuracy = _TANGENT_SHARE * self._smallest_gap() / max(1, self._problem.convex.count)
        self._tangents.spread(*self._box, centre, count, accuracy)

    def run(self) -> None:
        progress, strict = self._progress, False
        while not self.is_done:
            resolution = self._smallest_gap()
            self._solve_once(resolution, strict)
            if self.is_done:
                return
            if self._last is not None:
                self._refined |= self._interpolants.refine(self._last[0])
            if progress.point is not None:
                self._refined |= self._interpolants.refine(progress.point)
                self._spread_tangents(progress.point, _LATER_TANGENTS)
            if not (self._refined or self._smallest_gap() < resolution / 2):
                progress.count_nodes()  # if a limit stopped HiGHS, this reports it
                if strict:
                    raise HandOver("HiGHS's tolerances leave the gap open")
                strict = True

    def _solve_once(self, resolution: float, strict: bool) -> None:
        problem, progress, settings = self._problem, self._progress, self._progress.settings
        progress.count_nodes()
        self.nodes, self._refined, self._last = 0, False, None
        rel_gap, abs_gap = settings.rel_gap, settings.abs_gap / abs(problem.objective_unit)
        if problem.exponential:
            rel_gap, abs_gap = 0.0, resolution
        demands = Demands(
            rel_gap=_GAP_SHARE * rel_gap,
            abs_gap=_GAP_SHARE * abs_gap,
            node_limit=progress.nodes_left + 1,
            cutoff=progress.cutoff,
            resolution=resolution,
            strict=strict or self._interpolants.has_short_segments,
            one_of_many=bool(problem.convex.count or problem.reverse.count),
        )
        program = self._interpolants.program(self._tangents.rows)
        program = _without_far_limits(program, demands.strict)
        outcome = solve_mixed(program, progress.meter, demands, self)
        self.goes_on(outcome.bound, outcome.nodes)
        self._grace *= 2

    def _smallest_gap(self) -> float:
        """The gap that the optimum will allow: by the incumbent, or as a guess by the bound."""
        progress = self._progress
        return progress.allowed_gap(progress.bound if progress.point is None else progress.value)

    def found(self, x: Floats, value: float) -> None:
        """Take what the point offers with its integers fixed, and learn the convex terms there."""
        problem, progress = self._problem, self._progress
        point = x[: problem.width]
        self._last = point, value, self.nodes
        taken = progress.offer(point)
        if value >= progress.cutoff and (taken or not problem.convex.count):
            return
        improved = self._local.descend(point)
        for each in (point, *self._local.trail[-1 if improved else -_FAILED_STEPS :]):
            self._refined |= self._tangents.add_at(each)

    def goes_on(self, bound: float, nodes: int) -> bool:
        is_open = super().goes_on(bound, nodes)
        if self._last is None or not self._refined:
            return is_open
        _, value, found_at = self._last
        return is_open and (value >= self._progress.cutoff or nodes < found_at + self._grace)


def _obstacle(problem: Problem) -> Obstacle | None:
    if not problem.reverse.separable:
        return Obstacle(Feature.REVERSE, "it takes only reverse convex terms of one form each")
    return no_products(problem) or no_followers(problem)


ROUTE = Route("milp", "milp", solve, _obstacle)
AFTER_CUTS = replace(ROUTE, run=solve_after_cuts)
