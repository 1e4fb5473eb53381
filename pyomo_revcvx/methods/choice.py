"""Which methods fit a problem, and which of them `auto` runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from ..lp.tableau import MOST_TABLEAU_ENTRIES
from ..problem import Problem
from ..search.progress import Progress
from .bilevel import complementarity, value_function
from .bilevel.envelope import linking_rank
from .boxes import milp, rectangular
from .level_set import conical, cuts, edge, mccormick, polyhedral
from .level_set.form_space import form_space

METHODS = ("conical", "edge", "rectangular", "polyhedral", "cuts", "complementarity")
#: A rank that would take more operations than this to find is too high to matter.
_MOST_RANK_WORK = 2e8


class Step(NamedTuple):
    name: str
    run: Callable[[Problem, Progress], None]


class Plan(NamedTuple):
    """Each step runs only if the one before it leaves the gap open."""

    steps: list[Step]
    reason: str


class Misfit(Exception):
    """The named method cannot take the problem, because of `feature`."""

    def __init__(self, feature: str, cause: str, fitting: list[str]) -> None:
        super().__init__(cause)
        self.feature, self.cause, self.fitting = feature, cause, fitting


_STEPS = {
    name: Step(name, module.solve)
    for name, module in zip(
        METHODS, (conical, edge, rectangular, polyhedral, cuts, complementarity), strict=True
    )
}
_RECTANGULAR = _STEPS["rectangular"]
_VALUE_FUNCTION = [Step("rectangular", value_function.solve), _STEPS["complementarity"]]


@dataclass
class Structure:
    problem: Problem

    @property
    def functions(self) -> int:
        """Reverse convex constraints, counting a concave cost as one."""
        return len(self.problem.reverse_rows) + self.problem.has_savings

    @cached_property
    def rank(self) -> int:
        """The dimension in which the one function varies. Many forms are just counted."""
        forms = len(self.problem.reverse.columns)
        if forms > 40 and (
            forms**2 * self.problem.width > _MOST_RANK_WORK or not len(self.problem.form_columns)
        ):
            return forms + 1
        return form_space(self.problem).rank

    @cached_property
    def freedom(self) -> int:
        """About how many edges leave a vertex."""
        problem = self.problem
        return int(
            (problem.lower < problem.upper).sum() - (problem.rows.lower == problem.rows.upper).sum()
        )

    @cached_property
    def linking_rank(self) -> int:
        problem = self.problem
        return max(linking_rank(problem, follower) for follower in problem.followers)

    @cached_property
    def dense_quadratic(self) -> bool:
        """Whether the one function is a sum of squares of forms, in not too many variables."""
        problem = self.problem
        plain = self.functions == 1 and not (problem.integer.any() or problem.convex.count)
        if not (plain and len(problem.form_columns) and problem.reverse.quadratic):
            return False
        return (
            problem.width <= 1000
            and len(mccormick.variables_of(problem)) <= mccormick.MOST_VARIABLES
        )

    @property
    def tableau_fits(self) -> bool:
        size = self.problem.width + len(self.problem.rows)
        return size * size <= MOST_TABLEAU_ENTRIES


def plan(problem: Problem, method: str) -> Plan:
    structure = Structure(problem)
    if method != "auto" and (obstacle := _obstacle(structure, method)):
        raise Misfit(*obstacle, [name for name in METHODS if not _obstacle(structure, name)])
    if problem.followers:
        return _for_followers(structure, method)
    if not problem.reverse.count:
        return _for_convex(problem)
    if method == "auto":
        return _automatic(structure)
    first = [] if method == "rectangular" else [_STEPS[method]]
    return Plan([*first, *_rectangular(structure)], "it was asked for")


def _obstacle(structure: Structure, method: str) -> tuple[str, str] | None:
    """The feature that rules `method` out, and how to say so."""
    problem = structure.problem
    if method == "complementarity":
        return None if problem.followers else ("model", "it is for bilevel models only")
    if problem.followers:
        if method != "rectangular":
            return "follower", "it cannot take a follower"
        if structure.linking_rank > value_function.HIGHEST_RANK:
            limit = value_function.HIGHEST_RANK
            return (
                "follower",
                f"more than {limit} forms of the leader's variables reach this follower",
            )
    if method == "rectangular":
        return None
    if problem.integer.any():
        return "integer", "it cannot take an integer variable"
    if problem.convex.count:
        return "convex", "it cannot take a convex constraint or a convex cost"
    if structure.functions > 1:
        return "second reverse", "it takes only one reverse convex constraint or concave cost"
    highest = {"polyhedral": polyhedral.HIGHEST_RANK, "conical": conical.HIGHEST_RANK}.get(method)
    if structure.functions and highest and structure.rank > highest:
        return "reverse", f"the rank is {structure.rank}, and it takes at most {highest}"
    if structure.functions and not highest and not structure.tableau_fits:
        return "reverse", "it needs a dense tableau, and this model is too large for one"
    return None


def _for_followers(structure: Structure, method: str) -> Plan:
    if method != "auto":
        return Plan(
            _VALUE_FUNCTION if method == "rectangular" else [_STEPS[method]], "it was asked for"
        )
    rank = structure.linking_rank
    choices = sum(len(follower.columns) for follower in structure.problem.followers)
    if rank <= 5 and choices >= max(40, 3 * 2**rank):
        # Boxes stall where the follower is on the edge of infeasibility. Unless it is very
        # large, complementarity then has a fair chance, so it gets a turn.
        turns = [
            Step("rectangular", partial(value_function.solve, most_nodes=600)),
            Step("complementarity", partial(complementarity.solve, most_nodes=4000)),
        ]
        reason = f"the leader reaches a large follower through only {rank} forms"
        return Plan(turns * (choices < 100) + _VALUE_FUNCTION, reason)
    reason = "the follower is small" if rank <= 5 else "many leader variables reach the follower"
    return Plan([_STEPS["complementarity"]], reason)


def _for_convex(problem: Problem) -> Plan:
    if problem.convex.count:
        return Plan(
            [Step("supporting hyperplanes", rectangular.solve)], "every nonlinear term is convex"
        )
    if len(problem.switches):
        return _automatic(Structure(problem))
    if problem.integer.any():
        return Plan([Step("milp", milp.solve), _RECTANGULAR], "the model is linear, with integers")
    return Plan([Step("simplex", rectangular.solve)], "the model is linear")


def _automatic(structure: Structure) -> Plan:
    problem = structure.problem
    separable = problem.reverse.separable
    if problem.integer.any() and separable and not problem.convex.count:
        first = Step("rectangular", rectangular.solve_unless_integers_dominate)
        steps = [first, Step("milp", milp.solve), _RECTANGULAR]
        return Plan(
            steps, "one tree can split integers and ranges; a MILP takes over if integers dominate"
        )
    if problem.integer.any() or problem.convex.count or structure.functions > 1:
        return Plan(
            [_RECTANGULAR],
            "it alone takes integers, convex constraints and several reverse convex ones",
        )
    return _for_one_function(structure)


def _for_one_function(structure: Structure) -> Plan:
    """Cheap methods that win on small structures go first, each within a budget."""
    problem, separable = structure.problem, structure.problem.reverse.separable
    steps, reasons = [], []
    # Boxes suit terms of single variables. They fit badly around forms of several.
    skewed = len(problem.form_columns) > 0 or not separable
    if (
        structure.tableau_fits
        and len(problem.rows) <= 60
        and structure.freedom <= (16 if skewed else 13)
    ):
        steps.append(Step("edge", partial(edge.solve, most_vertices=4000 if skewed else 400)))
        reasons.append("the polyhedron has few dimensions")
    if skewed and structure.rank <= (7 if structure.dense_quadratic else 8 if separable else 9):
        steps.append(_STEPS["polyhedral"])
        reasons.append(f"the rank is only {structure.rank}")
    elif not separable and structure.tableau_fits and structure.freedom <= 40:
        steps.append(Step("edge", partial(edge.solve, most_vertices=200_000)))
        reasons.append("the terms are not separable, and the polyhedron is small")
    boxes = _rectangular(structure)
    if len(boxes) > 1:
        reasons.append("the quadratic has a high rank, so boxes go around its variables")
    reasons.append(
        "each term has a single form" if separable else "the rank is too high for the others"
    )
    return Plan([*steps, *boxes], reasons[0])


def _rectangular(structure: Structure) -> list[Step]:
    in_variables = structure.dense_quadratic and 3 * structure.rank >= len(
        mccormick.variables_of(structure.problem)
    )
    return [Step("rectangular", mccormick.solve)] * in_variables + [_RECTANGULAR]
