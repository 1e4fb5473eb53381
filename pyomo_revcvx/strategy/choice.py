"""Which routes run on a problem: those of the method that was asked for, or `auto`'s choice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..methods.bilevel import complementarity, linking, tightness, value_function
from ..methods.boxes import milp, rectangular
from ..methods.decomposition import search as decomposition
from ..methods.differences import search as differences
from ..methods.level_set import conical, cuts, edge, polyhedral
from ..methods.networks import search as networks
from ..methods.quadratic import konno, mccormick
from ..methods.route import Obstacle, Route
from ..problem import Problem
from . import parts
from .plan import Plan
from .race import Rival
from .rules import RULES, Rule
from .structure import Structure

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


class Misfit(Exception):
    """The named method cannot take the problem. Those that are `fitting` can."""

    def __init__(self, obstacle: Obstacle, fitting: list[str]) -> None:
        super().__init__(obstacle.cause)
        self.obstacle, self.fitting = obstacle, fitting


def plan(problem: Problem, method: str) -> Plan:
    if method == "auto":
        return _automatic(Structure(problem))
    steps = _routes_of(method, problem)
    if not steps:
        *_, obstacle = (route.obstacle(problem) for route in ROUTES if route.method == method)
        assert obstacle is not None
        raise Misfit(obstacle, [name for name in METHODS if _routes_of(name, problem)])
    if problem.is_convex and not problem.followers:
        return _automatic(Structure(problem))
    last_resort = "complementarity" if problem.followers else "rectangular"
    if method != last_resort:
        steps += _routes_of(last_resort, problem)
    return Plan(steps, "it was asked for")


def _routes_of(method: str, problem: Problem) -> list[Route]:
    return [route for route in ROUTES if route.method == method and not route.obstacle(problem)]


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
    Rival(linking.ROUTE, entry=1e5, trial=6e5),
    Rival(decomposition.ROUTE, entry=1.5e6, trial=5e5),
    Rival(rectangular.ROUTE, entry=1.5e6, trial=2e5, lps=_LPS_BEFORE_ANOTHER),
    Rival(complementarity.ROUTE, entry=1.5e6, trial=5e5),
    Rival(milp.AFTER_CUTS, entry=2e6, trial=5e5, lps=_LPS_BEFORE_ANOTHER),
    Rival(tightness.ROUTE, entry=2e6, trial=3e6),
)


@dataclass
class _Steps:
    """A later rule is asked only if its steps are wanted, since most solves end at the first."""

    first: Plan
    structure: Structure
    later_rules: Sequence[Rule]

    def __iter__(self) -> Iterator[Route]:
        yield from self.first.steps
        for rule in self.later_rules:
            if plan := rule(self.structure):
                yield from plan.steps


def _automatic(structure: Structure) -> Plan:
    place, first = next((n, plan) for n, rule in enumerate(RULES) if (plan := rule(structure)))
    has_rivals = first.admits or structure.problem.reverse.count or structure.problem.followers
    rivals = [rival for rival in _RIVALS if not first.admits or first.admits(rival.route)]
    steps = _Steps(first, structure, RULES[place + 1 :])
    return first._replace(steps=steps, rivals=rivals if has_rivals else ())
