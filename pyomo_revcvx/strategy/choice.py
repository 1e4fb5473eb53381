"""Which routes run on a problem: those of the method that was asked for, or `auto`'s choice."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..methods.bilevel import complementarity, linking, tightness, value_function
from ..methods.bilevel.envelope import linking_rank
from ..methods.boxes import milp, rectangular
from ..methods.differences import search as differences
from ..methods.level_set import conical, cuts, edge, polyhedral
from ..methods.level_set.form_space import rank
from ..methods.level_set.scope import one_function
from ..methods.networks import search as networks
from ..methods.quadratic import konno, mccormick
from ..methods.route import Obstacle, Route
from ..problem import Problem
from . import parts
from .plan import Plan
from .race import Rival

#: Every route that the option `method` can ask for. A new one needs only a line here.
ROUTES = (
    conical.ROUTE,
    edge.ROUTE,
    mccormick.ROUTE,
    rectangular.ROUTE,
    linking.FOR_INTEGER_FOLLOWERS,
    value_function.ROUTE,
    polyhedral.ROUTE,
    konno.ROUTE,
    cuts.ROUTE,
    complementarity.ROUTE,
)
METHODS = tuple(dict.fromkeys(route.method for route in ROUTES))

# `auto`'s thresholds. `python -m benchmarks.thresholds` times the routes on both sides of each,
# in the family that is named here, and docs/performance.md has the result.

#: `budget`, `ellipsoid`: edges win while few leave a vertex, and for longer where boxes fit badly.
_EDGE_DIMENSIONS, _EDGE_DIMENSIONS_IF_SKEWED = 13, 16
#: `ellipsoid`: with more rows there are too many vertices, and each costs too much.
_EDGE_ROWS = 60
#: The vertices that take about as long as the next route would on a model of that size.
_EDGE_VERTICES, _EDGE_VERTICES_IF_SKEWED = 400, 4000
#: `coupled`: boxes bound a term of several forms so weakly that edges stay ahead much longer.
_EDGE_DIMENSIONS_IF_COUPLED, _EDGE_VERTICES_IF_COUPLED = 40, 200_000
#: `ellipsoid`, `lowrank`, `coupled`: the polytope's vertices multiply with the rank, and the
#: weaker the boxes that it competes with, the longer it wins.
_RANK_IF_DENSE_QUADRATIC, _RANK_IF_SEPARABLE, _RANK_IF_COUPLED = 7, 8, 9
#: `ellipsoid`: Konno's cuts finish within so many or hardly ever. Then boxes do better.
_CUTS_BEFORE_BOXES = 2
#: `bilevel`: a box over the linking forms has 2**rank corners, each an LP of the follower. That
#: pays if the follower has this many bounds to branch on, and three for each corner.
_LINKING_RANK, _LARGE_FOLLOWER, _BOUNDS_PER_CORNER = 5, 40, 3


class Misfit(Exception):
    """The named method cannot take the problem. Those that are `fitting` can."""

    def __init__(self, obstacle: Obstacle, fitting: list[str]) -> None:
        super().__init__(obstacle.cause)
        self.obstacle, self.fitting = obstacle, fitting


def plan(problem: Problem, method: str) -> Plan:
    if method == "auto":
        return _automatic(_Structure(problem))
    steps = _routes_of(method, problem)
    if not steps:
        *_, obstacle = (route.obstacle(problem) for route in ROUTES if route.method == method)
        assert obstacle is not None
        raise Misfit(obstacle, [name for name in METHODS if _routes_of(name, problem)])
    if problem.is_convex and not problem.followers:
        return _automatic(_Structure(problem))
    last_resort = "complementarity" if problem.followers else "rectangular"
    if method != last_resort:
        steps += _routes_of(last_resort, problem)
    return Plan(steps, "it was asked for")


def _routes_of(method: str, problem: Problem) -> list[Route]:
    return [route for route in ROUTES if route.method == method and not route.obstacle(problem)]


@dataclass
class _Structure:
    """What the rules ask about a problem, each found out at most once."""

    problem: Problem

    def fits(self, route: Route) -> bool:
        return route.obstacle(self.problem) is None

    @cached_property
    def one_function(self) -> bool:
        return bool(self.problem.reverse.count) and one_function(self.problem) is None

    @cached_property
    def rank(self) -> int:
        return rank(self.problem)

    @cached_property
    def linking_rank(self) -> int:
        return max(linking_rank(self.problem, follower) for follower in self.problem.followers)

    @property
    def follower_bounds(self) -> int:
        return sum(len(follower.columns) for follower in self.problem.followers)

    @property
    def dimensions(self) -> int:
        """About how many edges leave a vertex."""
        problem, rows = self.problem, self.problem.rows
        return int((problem.lower < problem.upper).sum() - (rows.lower == rows.upper).sum())

    @property
    def beyond_linear(self) -> bool:
        problem = self.problem
        return bool(not problem.is_convex or problem.convex.count or len(problem.switches))

    @property
    def separable(self) -> bool:
        return self.problem.reverse.separable

    @property
    def skewed(self) -> bool:
        """Boxes suit terms of single variables. They fit badly around forms of several."""
        return len(self.problem.form_columns) > 0 or not self.separable


def _integer_follower(it: _Structure) -> Plan | None:
    if not it.fits(linking.FOR_INTEGER_FOLLOWERS):
        return None
    return Plan([linking.ROUTE], "only the leader's integers reach a follower that has integers")


def _few_forms_reach_a_large_follower(it: _Structure) -> Plan | None:
    if not it.fits(complementarity.ROUTE) or it.linking_rank > _LINKING_RANK:
        return None
    if it.follower_bounds < max(_LARGE_FOLLOWER, _BOUNDS_PER_CORNER * 2**it.linking_rank):
        return None
    reason = f"the leader reaches a large follower through only {it.linking_rank} forms"
    return Plan([value_function.ROUTE], reason)


def _any_follower(it: _Structure) -> Plan | None:
    if not it.fits(complementarity.ROUTE):
        return None
    if it.linking_rank <= _LINKING_RANK:
        return Plan([complementarity.ROUTE], "the follower is small")
    return Plan([complementarity.ROUTE], "many leader variables reach the follower")


def _differences(it: _Structure) -> Plan | None:
    step = differences.first_step(it.problem)
    reason = "the rows and terms each hold one variable, or the difference of two"
    return Plan([step], reason) if step else None


def _shared_arcs(it: _Structure) -> Plan | None:
    step = networks.first_step(it.problem)
    return Plan([step], "many flows share the arcs of a network") if step else None


def _linear_with_integers(it: _Structure) -> Plan | None:
    problem = it.problem
    if it.beyond_linear or not problem.integer.any():
        return None
    return Plan([milp.ROUTE], "the model is linear, with integers") if it.fits(milp.ROUTE) else None


def _integers_beside_other_work(it: _Structure) -> Plan | None:
    problem = it.problem
    if not (it.beyond_linear and problem.integer.any() and it.fits(milp.ROUTE)):
        return None
    reason = "one tree can split integers and ranges; a MILP takes over if integers dominate"
    first = rectangular.UNTIL_INTEGERS_DOMINATE
    if problem.convex.count and not problem.reverse.count:
        first = replace(rectangular.HYPERPLANES, run=first.run)
        reason = "every nonlinear term is convex; a MILP takes over if integers dominate"
    return Plan([first, milp.ROUTE], reason)


def _few_dimensions(it: _Structure) -> Plan | None:
    dimensions = _EDGE_DIMENSIONS_IF_SKEWED if it.skewed else _EDGE_DIMENSIONS
    small = len(it.problem.rows) <= _EDGE_ROWS and it.dimensions <= dimensions
    if not (small and it.one_function and it.fits(edge.ROUTE)):
        return None
    vertices = _EDGE_VERTICES_IF_SKEWED if it.skewed else _EDGE_VERTICES
    return Plan([edge.ROUTE.within(most_vertices=vertices)], "the polyhedron has few dimensions")


def _low_rank(it: _Structure) -> Plan | None:
    if not (it.one_function and it.skewed):
        return None
    highest = _RANK_IF_SEPARABLE if it.separable else _RANK_IF_COUPLED
    if mccormick.has_few_variables(it.problem):
        highest = _RANK_IF_DENSE_QUADRATIC
    return Plan([polyhedral.ROUTE], f"the rank is only {it.rank}") if it.rank <= highest else None


def _coupled_on_a_small_polyhedron(it: _Structure) -> Plan | None:
    small = it.dimensions <= _EDGE_DIMENSIONS_IF_COUPLED
    if not (it.one_function and not it.separable and small and it.rank > _RANK_IF_COUPLED):
        return None
    step = edge.ROUTE.within(most_vertices=_EDGE_VERTICES_IF_COUPLED)
    reason = "the terms are not separable, and the polyhedron is small"
    return Plan([step], reason) if it.fits(edge.ROUTE) else None


def _dense_quadratic(it: _Structure) -> Plan | None:
    reason = "the function is a dense quadratic, for which cuts go deep"
    if not it.fits(konno.ROUTE) or it.rank <= _RANK_IF_DENSE_QUADRATIC:
        return None
    step = konno.ROUTE
    if it.fits(mccormick.ROUTE):
        step = step.within(most_cuts=_CUTS_BEFORE_BOXES, most_bounds=0)
    return Plan([step], reason)


def _quadratic_of_high_rank(it: _Structure) -> Plan | None:
    if not it.fits(mccormick.ROUTE):
        return None
    return Plan(
        [mccormick.ROUTE], "the quadratic has a high rank, so boxes go around its variables"
    )


def _anything_else(it: _Structure) -> Plan | None:
    problem = it.problem
    if problem.followers:
        return None
    if problem.is_convex and problem.convex.count:
        return Plan([rectangular.HYPERPLANES], "every nonlinear term is convex")
    if problem.is_convex and not problem.integer.any():
        return Plan([rectangular.SIMPLEX], "the model is linear")
    if len(problem.products):
        reason = "it alone takes products of variables"
    elif not it.one_function:
        reason = "it alone takes integers, convex constraints and several reverse convex ones"
    elif it.separable:
        reason = "each term has a single form"
    else:
        reason = "the rank is too high for the others"
    return Plan([rectangular.ROUTE], reason)


_Rule = Callable[[_Structure], Plan | None]
#: Every rule that applies adds its steps, and the first gives the reason. Cheap routes that win on
#: small structures come first, each within a budget.
_RULES: Sequence[_Rule] = (
    _integer_follower,
    _few_forms_reach_a_large_follower,
    _any_follower,
    _differences,
    _shared_arcs,
    _linear_with_integers,
    _integers_beside_other_work,
    _few_dimensions,
    _low_rank,
    _coupled_on_a_small_polyhedron,
    _dense_quadratic,
    _quadratic_of_high_rank,
    _anything_else,
)


#: `transport` and `plants` are within this gap when the networks' routes are due, and the tree
#: finishes first. `lots` and `pipes` are at five times that.
_SECANTS_DO_WELL = 0.1
#: A route that starts from the whole LP waits until the work of so many such LPs has been done.
_LPS_BEFORE_ANOTHER = 20
#: Each enters if it fits, once so much work is done, so that a quick solve pays nothing for it.
#: 1e5 is some tens of milliseconds. MILPs are slow to start, and wait twenty times as long.
_RIVALS = (
    Rival(parts.route(lambda part: plan(part, "auto")), entry=1e5, trial=5e5),
    Rival(networks.BY_NODES, entry=1e5, trial=3e5, small_gap=_SECANTS_DO_WELL),
    Rival(networks.BY_ARCS, entry=1e5, trial=2e5, small_gap=_SECANTS_DO_WELL),
    Rival(differences.ROUTE, entry=1e5, trial=2e5, small_gap=_SECANTS_DO_WELL),
    Rival(linking.ROUTE, entry=1e5, trial=2e5),
    Rival(rectangular.ROUTE, entry=1.5e6, trial=2e5, lps=_LPS_BEFORE_ANOTHER),
    Rival(complementarity.ROUTE, entry=1.5e6, trial=5e5),
    Rival(milp.AFTER_CUTS, entry=2e6, trial=5e5, lps=_LPS_BEFORE_ANOTHER),
    Rival(tightness.ROUTE, entry=2e6, trial=3e6),
)


@dataclass
class _Steps:
    """A later rule is asked only if its steps are wanted, since most solves end at the first."""

    first: Plan
    structure: _Structure
    later_rules: Sequence[_Rule]

    def __iter__(self) -> Iterator[Route]:
        yield from self.first.steps
        for rule in self.later_rules:
            if plan := rule(self.structure):
                yield from plan.steps


def _automatic(structure: _Structure) -> Plan:
    place, first = next((n, plan) for n, rule in enumerate(_RULES) if (plan := rule(structure)))
    has_rivals = structure.problem.reverse.count or structure.problem.followers
    steps = _Steps(first, structure, _RULES[place + 1 :])
    return Plan(steps, first.reason, _RIVALS if has_rivals else ())
