"""A MILP for switches whose rows hold free prices, with big Ms that are proved and not guessed.

A market's multipliers have no bounds, but far out they lose the leader money. So among the points
below a ceiling on the objective, an LP limits by how much each switched row can miss.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from ...problem import Problem
from ...search.linking import fully_linked
from ...search.misses import Misses
from ...search.points.local import LocalSearch
from ...search.progress import HandOver, NodeLimitReached, Progress
from ...search.relaxation import Relaxation
from ..route import Feature, Obstacle, Route, no_followers, no_products
from . import milp

#: The first ceiling is so many times the root's bound above it. Later ones grow by the factor.
_FIRST_RISE, _GROWTH, _MOST_CEILINGS = 3.0, 30.0, 4
#: In scaled units, where a typical multiplier is 1.
_GUESSED_M, _NODES_FOR_A_GUESS = 1e3, 300


def solve(problem: Problem, progress: Progress) -> None:
    """Points above the ceiling are set aside. If the bound reaches it, it is raised."""
    misses = Misses(problem, progress.meter)
    progress.raise_bound(root := misses.least_cost())
    rise = _FIRST_RISE * max(1.0, abs(root))
    for _ in range(_MOST_CEILINGS if math.isfinite(root) else 0):
        ceiling = min(root + rise, progress.cutoff)
        if progress.closed or (linked := misses.linked(ceiling)) is None:
            break
        progress.unresolved = ceiling
        milp.solve(linked, progress)
        rise *= _GROWTH
    if not progress.closed:
        _seek_with_a_guess(problem, progress)
        raise HandOver("no modest limit on some switched row can be proved")


def _seek_with_a_guess(problem: Problem, progress: Progress) -> None:
    """A guessed M proves no bound, but it finds points, and those from which the cost has none."""
    switches = replace(problem.switches, amount=problem.switches.amount.clip(max=_GUESSED_M))
    if guessed := fully_linked(replace(problem, switches=switches), math.inf):
        with contextlib.suppress(NodeLimitReached, HandOver):
            nodes = int(min(_NODES_FOR_A_GUESS, progress.nodes_left))
            milp.solve(guessed, progress.side_search(nodes))
    if progress.point is not None:
        LocalSearch(Relaxation(problem, progress.meter), progress).descend(progress.point)


def _obstacle(problem: Problem) -> Obstacle | None:
    if not (problem.has_prices and len(problem.switches)):
        return Obstacle(Feature.INTEGER, "it is for optimality conditions with free multipliers")
    if problem.reverse.count:
        return Obstacle(Feature.REVERSE, "it takes no reverse convex terms")
    return no_products(problem) or no_followers(problem)


ROUTE = Route("milp", "milp with proven limits", solve, _obstacle)
