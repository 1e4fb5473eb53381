"""Starts for a model whose followers became rows: a choice of the leader, and their answers to it.

A search seldom meets those rows by itself. At an answer it is known which limits are tight, and
what is left to find is an LP. These are only guesses, which the search checks.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...lp.highs import quadratic_guess
from ...lp.mip import Demands, MixedProgram, solve_mixed
from ...lp.outcomes import Optimal
from ...lp.program import LinearProgram
from ...numerics.arrays import Floats, Rows
from ...numerics.tolerances import NOMINAL_WIDTH, is_whole
from ...runtime.meter import Meter
from ..expressions.intervals import value_at
from ..reading.followers import FollowerRows
from ..reading.linear import as_rows, unswitched
from .assembly import Formulation
from .followers.programs import linking_variables, marginal_costs, sides_of
from .followers.restating import Way
from .formulate import current_point
from .units.scaling import cost_unit, row_factors

#: A guess is not worth a larger tree.
_MOST_NODES = 100


def openings(formulation: Formulation, meter: Meter) -> Iterator[Floats]:
    """With the leader's variables as low as they may be, and then as high."""
    found = formulation.recognised
    if all(part.way is Way.PATHS for part in found.restated):
        return
    for sign in (1.0, -1.0):
        values = _choice(formulation, sign, meter)
        if values and all(_answer(formulation, f, values, meter) for f in found.written_followers):
            yield current_point(formulation, values)


def _choice(formulation: Formulation, sign: float, meter: Meter) -> list[float] | None:
    """One that meets the leader's linear rows on its own variables, and leaves each an answer."""
    found, problem = formulation.recognised, formulation.problem
    statement, followers = found.written, found.written_followers
    count, theirs = len(statement.variables), {v for each in followers for v in each.variables}
    own = [row for row in statement.leader.rows if theirs.isdisjoint(row.body.linear)]
    linked = [row for each in followers if linking_variables(each) for row in each.rows]
    rows, unit = as_rows(unswitched(own + linked, statement)), formulation.unit[:count]
    is_leaders = np.arange(count) < statement.own
    is_leaders[list(theirs)] = False
    box = problem.lower[:count], problem.upper[:count]
    cost = sign * (is_leaders & (np.abs(box[sign < 0]) < NOMINAL_WIDTH))
    rows, whole = rows.scaled(row_factors(rows, unit), unit), problem.integer[:count] & is_leaders
    x = _least(MixedProgram(cost, 0.0, rows, *box, whole), meter)
    return None if x is None else (x * unit).tolist()


def _answer(
    formulation: Formulation, follower: FollowerRows, values: list[float], meter: Meter
) -> bool:
    """Write the follower's answer into `values`, and say whether one was found."""
    statement, variables = formulation.recognised.statement, follower.variables
    position, unit = {v: i for i, v in enumerate(variables)}, formulation.unit[variables]
    for variable in variables:
        values[variable] = 0.0
    sides = [side for side in sides_of(follower, statement) if side.coefficients]
    entries = [
        {position[v]: value for v, c in side.coefficients.items() if (value := value_at(c, values))}
        for side in sides
    ]
    least = np.array([-value_at(side.rest, values) for side in sides])
    most = np.where([side.is_equality for side in sides], least, np.inf)
    rows = Rows.from_dicts(entries, least, most)
    rows, costs = rows.scaled(row_factors(rows, unit), unit), marginal_costs(follower).values()
    cost = np.array([value_at(each, values) for each in costs]) * unit
    low, high = (np.take(ends, variables) / unit for ends in (statement.lower, statement.upper))
    whole, size = np.take(statement.integer, variables), cost_unit(cost)
    program = MixedProgram(cost / size, 0.0, rows, low, high, whole)
    slopes = [{position[v]: c for v, c in each.linear.items() if v in position} for each in costs]
    if any(slopes):
        hessian = Rows.from_dicts(slopes, cost, cost).scaled(unit / size, unit)
        y = quadratic_guess(program.cost, hessian, rows, low, high, meter)
    else:
        y = _least(program, meter)
    if y is not None:
        for variable, value in zip(variables, (y * unit).tolist(), strict=True):
            values[variable] = value
    return y is not None


def _least(program: MixedProgram, meter: Meter) -> Floats | None:
    outcome = LinearProgram(program.cost, program.rows, program.lower, program.upper, meter).solve()
    if not isinstance(outcome, Optimal):
        return None
    x: Floats | None = outcome.x
    if not is_whole(outcome.x[program.integer]).all():
        x = solve_mixed(program, meter, Demands(node_limit=_MOST_NODES, one_of_many=True)).point
    return None if x is None else np.where(program.integer, np.rint(x), x)
