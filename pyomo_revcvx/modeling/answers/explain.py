"""Say in a few lines what was recognised in a model, and which method will run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ...methods.decomposition.search import few_sizes
from ...methods.level_set.form_space import rank
from ...methods.networks.search import BY_ARCS, network_with_demands
from ...problem import Problem
from ...runtime.isolation import isolated
from ...runtime.meter import Meter
from ...strategy.parts import count_parts
from ...strategy.plan import Plan
from ..curvature.inequalities import Inequality
from ..formulation.assembly import Formulation
from ..formulation.followers.programs import prices_of, quadratic_part
from ..formulation.formulate import formulate
from ..formulation.recognised import Recognised
from ..reading.components import family_name, is_constraint
from ..reading.followers import FollowerRows
from ..reading.statement import Statement

_MOST_LISTED = 6


def explain_model(model: BlockData) -> str:
    meter = Meter()
    return isolated(lambda: description(*formulate(model, "auto", False, meter)), meter)


def description(formulation: Formulation, plan: Plan) -> str:
    return "\n".join(_lines(formulation, plan))


def _lines(formulation: Formulation, plan: Plan) -> Iterator[str]:
    found, problem = formulation.recognised, formulation.problem
    statement = found.statement
    own = statement.own
    integers = sum(statement.integer[:own])
    written = found.as_read.leader.rows + statement.leader.constant_rows
    linear = sum(is_constraint(row.component) and not row.body.terms for row in written)
    variables = _count(own, "variable")
    if integers:
        variables += f" ({integers} integer)"
    yield f"Model: {variables}, {_count(linear, 'linear constraint')}."
    yield from _choice_lines(statement)
    if defined := [
        index for index in found.defined if index < own and index not in found.lifted.meanings
    ]:
        yield f"Substituted by their definitions: {statement.names(defined)}."
    if linear_now := sorted({family_name(c) for c in found.linearised}):
        yield f"Products made linear by complementarity: in {', '.join(linear_now)}."
    yield _objective_line(found)
    families: dict[tuple[str, str], list[Inequality]] = {}
    for part in (part for part in found.nonlinear if part.component is not None):
        kind = _kind(part, "reverse convex", "convex", "convex and concave terms together")
        families.setdefault((family_name(part.component), kind), []).append(part)
    for (family, kind), parts in list(families.items())[:_MOST_LISTED]:
        name = parts[0].component.name if len(parts) == 1 else f"{family} ({len(parts)} rows)"
        yield f"Constraint {name}: {kind} ({_shapes(parts)})."
    if len(families) > _MOST_LISTED:
        yield f"... and {len(families) - _MOST_LISTED} more groups of nonlinear constraints."
    if meanings := found.lifted.meanings:
        products = len(problem.products)
        yield (
            f"Lifted: {_count(len(meanings), 'column')} for subexpressions, "
            f"{products} of them products: {statement.names(list(meanings))}."
        )
    if found.confined:
        listed = ", ".join(f"{statement.text(argument)} >= 0" for argument in found.confined[:3])
        if len(found.confined) > 3:
            listed += ", ..."
        yield f"Added, so that every term is defined: {listed}."
    if found.written_followers:
        yield from _follower_lines(found)
    if problem.reverse_functions == 1 and not len(problem.products):
        forms = _count(len(problem.reverse.columns), "linear form")
        separable = "separable" if problem.reverse.separable else "not separable"
        yield f"Structure: {separable} in {forms}; rank {rank(problem)} with the linear part."
    if plan.rivals and not problem.followers:
        yield from _rival_lines(problem, statement, plan)
    yield _method_line(plan)


def _rival_lines(problem: Problem, statement: Statement, plan: Plan) -> Iterator[str]:
    if (parts := count_parts(problem)) > 1:
        yield f"Parts: {parts:,} share no variable, and are solved separately if that is faster."
    if found := few_sizes(problem):
        named = [column for column in found.sizes.tolist() if column < statement.own]
        blocks = int(found.block.max()) + 1
        yield (
            f"Sizes: {statement.names(named, _MOST_LISTED) or 'a few sums'}. Once they are fixed, "
            f"an LP of {_count(int(found.operating.sum()), 'variable')} is left"
            + (f", in {blocks:,} independent blocks." if blocks > 1 else ".")
        )
    if any(rival.route.method == BY_ARCS.method for rival in plan.rivals):
        yield from _network_lines(problem)


def _network_lines(problem: Problem) -> Iterator[str]:
    if network := network_with_demands(problem):
        others = len(problem.rows) - network.nodes + len(problem.reverse_rows)
        yield (
            f"Network: {_count(network.nodes, 'node')} and {_count(len(network.columns), 'arc')}, "
            f"beside {_count(others, 'other row')}. Flows are split by demand if that is faster."
        )


def _choice_lines(statement: Statement) -> Iterator[str]:
    switched = [
        row for row in statement.leader.rows if row.releases and is_constraint(row.component)
    ]
    choices = [choice for choice in statement.choices if choice[0] is not None] + [
        (row.component, "a row that a big M switches") for row in switched
    ]
    families: dict[tuple[str, str], list[ComponentData]] = {}
    for component, reading in choices:
        families.setdefault((family_name(component), reading), []).append(component)
    for (family, reading), members in list(families.items())[:_MOST_LISTED]:
        name = members[0].name if len(members) == 1 else f"{family} ({len(members)} of them)"
        yield f"Choice {name}: {reading}."
    if len(families) > _MOST_LISTED:
        yield f"... and {len(families) - _MOST_LISTED} more groups of choices."


def _method_line(plan: Plan) -> str:
    first, *later = dict.fromkeys(step.method for step in plan.steps)
    line = f"Method: {first}, because {plan.reason}."
    return f"{line} If it stalls: {', then '.join(later)}." if later else line


def _follower_lines(found: Recognised) -> Iterator[str]:
    """Who decides which variables."""
    statement = found.statement

    def decided(variables: list[int]) -> str:
        return statement.names(variables, _MOST_LISTED) or "nothing"

    followers = found.written_followers
    theirs = {variable for follower in followers for variable in follower.variables}
    yield f"The leader decides {decided(sorted(set(range(statement.own)) - theirs))}."
    for follower in followers[:_MOST_LISTED]:
        yield (
            f"Follower {follower.block.name}: {_program_kind(follower, statement)} with "
            f"{_count(len(follower.variables), 'variable')} and "
            f"{_count(len(follower.rows), 'constraint')}. It decides {decided(follower.variables)}."
        )
    if len(followers) > _MOST_LISTED:
        yield f"... and {len(followers) - _MOST_LISTED} more followers."
    ways = Counter(part.way.value for part in found.restated)
    ways["a MILP at each of the leader's choices"] = sum(each.discrete for each in found.followers)
    for way, count in (+ways).items():
        yield f"Solved through {way}: {_count(count, 'independent part')} of the followers."


def _program_kind(follower: FollowerRows, statement: Statement) -> str:
    kind = "a convex quadratic program" if quadratic_part(follower).terms else "a linear program"
    if any(statement.integer[variable] for variable in follower.variables):
        kind = "an integer program"
    return f"{kind}, priced by the leader," if prices_of(follower) else kind


def _objective_line(found: Recognised) -> str:
    objective, sense = found.objective, found.statement.leader.sense
    if found.statement.leader.objective is None:
        return "Objective: none, so any feasible point is optimal."
    hard, easy = ("concave", "convex") if sense > 0 else ("convex", "concave")
    kind = _kind(objective, hard, easy, "convex and concave terms together")
    shapes = f" ({_shapes([objective])})" if objective.shapes else ""
    if not found.lifted.meanings.keys().isdisjoint(objective.affine.linear):
        shapes += " once lifted"
    aim = "minimised" if sense > 0 else "maximised"
    return f"Objective {objective.component.name}: {kind}{shapes}, {aim}."


def _kind(part: Inequality, added: str, subtracted: str, both: str) -> str:
    if part.added:
        return both if part.subtracted else added
    return subtracted if part.subtracted else "linear"


def _shapes(parts: list[Inequality]) -> str:
    shapes: Counter[str] = Counter()
    for part in parts:
        shapes.update(part.shapes)
    return "; ".join(
        shape if count == 1 else f"{count} x {shape}" for shape, count in shapes.items()
    )


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
