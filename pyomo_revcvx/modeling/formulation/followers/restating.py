"""Choose for each independent part of a follower how it is solved, and restate it for that."""

from __future__ import annotations

import enum
import math
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from pyomo.core.base.component import ComponentData

from ....errors import UnsupportedModelError
from ....numerics.tolerances import NOMINAL_LIMIT
from ....runtime.meter import Meter
from ...curvature.quadratics import as_squares
from ...expressions.algebra import Sum, product
from ...expressions.intervals import Ranges, value_at
from ...reading.followers import FollowerRows
from ...reading.statement import Auxiliary, Row, Statement
from ..choices.digits import WIDEST_AS_BINARIES
from ..ranges.implied import propagate_rows
from .big_ms import with_modest_ms
from .caps import with_caps
from .commodities import as_commodity
from .gating import Gating
from .leader import Leader
from .optimality import Dual
from .programs import (
    Side,
    by_variable,
    independent_parts,
    linking_variables,
    lone,
    marginal_costs,
    merged,
    prices_of,
    quadratic_part,
    sides_of,
)
from .proofs import as_flows, multiplier_caps


class Way(enum.Enum):
    """How a part is solved, as `explain` says it. All but the last make it the leader's rows."""

    DUAL = "its dual, since the leader opposes it"
    WHOLE_FLOWS = "strong duality at its whole vertices"
    CONDITIONS = "its optimality conditions"
    PATHS = "its undominated paths"


class Restated(NamedTuple):
    follower: FollowerRows
    sides: list[Side]
    way: Way
    #: By constraint, if the leader chooses them.
    duals: dict[ComponentData, Sum] | None = None


class Restating:
    """After construction, `statement.leader` holds the parts that are `restated`, and the
    `remaining` followers are linear."""

    def __init__(
        self, statement: Statement, followers: list[FollowerRows], freely: bool, meter: Meter
    ) -> None:
        """A plain linear follower is restated only if that may be done `freely`."""
        self._statement, self._freely, self._meter = statement, freely, meter
        self.restated: list[Restated] = []
        self.remaining: list[FollowerRows] = []
        self._leader: Leader | None = None
        self._theirs = {variable for follower in followers for variable in follower.variables}
        if not (freely and self._as_commodities(followers)):
            for follower in followers:
                self.remaining += self._parts_that_remain(self._plainly_switched(follower))
        if any(follower.discrete for follower in self.remaining):
            # The search for those can fix only integers.
            self.remaining = [each for each in self.remaining if not self._needs_conditions(each)]
        if self._leader:
            statement.leader = self._leader.restated()

    @property
    def leader(self) -> Leader:
        self._leader = self._leader or Leader(self._statement.leader, self._theirs)
        return self._leader

    @cached_property
    def _ranges(self) -> Ranges:
        """Of the leader's variables, wherever the model is feasible."""
        statement = self._statement
        ranges = statement.ranges()
        propagate_rows([row for level in statement.levels for row in level.rows], statement, ranges)
        return ranges

    def _as_commodities(self, followers: list[FollowerRows]) -> bool:
        """All parts or none, since the search over paths takes nothing else but a linear leader."""
        if not any(each.products for each in followers):
            return False
        statement, leader, commodities = self._statement, self.leader, []
        if (rows := leader.plain_rows(statement)) is None:
            return False
        parts = [part for follower in followers for part in independent_parts(follower)]
        if all(leader.opposition(part) is not None for part in parts):
            return False  # the duals make that a plain MILP
        for part in parts:
            self._meter.check()
            if (commodity := as_commodity(part, statement, leader, self._ranges)) is None:
                return False
            commodities.append(commodity)
        if not any(each.part.products and each.roads.demands for each in commodities):
            return False
        leader.replace_rows(rows)
        for each in commodities:
            self.remaining.append(each.as_follower(statement, leader, self._ranges))
            self.restated.append(Restated(each.part, each.sides, Way.PATHS))
        return True

    def _plainly_switched(self, follower: FollowerRows) -> FollowerRows:
        capped = with_caps(follower, self._statement, lambda each: self.leader.holds(each))
        return with_modest_ms(capped, self._statement, self._meter)

    def _parts_that_remain(self, follower: FollowerRows) -> list[FollowerRows]:
        statement = self._statement
        may_be_interdicted = self._freely and any(statement.integer)
        has_integers = any(statement.integer[variable] for variable in follower.variables)
        is_plain = not (has_integers or may_be_interdicted or _has_products(follower))
        if is_plain and follower.variables:
            return [follower]
        parts = independent_parts(follower)
        left = [each for each in map(self._taken, parts) if each is not None]
        linear = [part for part in left if not part.discrete]
        return [part for part in left if part.discrete] + ([merged(linear)] if linear else [])

    def _taken(self, part: FollowerRows) -> FollowerRows | None:
        """What is left for the search to take as a follower."""
        self._meter.check()
        statement, quadratic = self._statement, quadratic_part(part)
        if not part.variables:  # the leader must keep such a row, or the follower has no answer
            self.leader.rows += [replace(row, expression=None) for row in part.rows]
            return None
        if any(statement.integer[v] for v in part.variables) and not self._relaxes(part):
            return self._as_discrete(part)
        if quadratic.terms:
            require_convex(part, quadratic)
        elif any(row.body.terms for row in part.rows):
            gating = Gating(part, statement, self._ranges)
            binary = all(statement.is_binary(leader) for _, leader in part.products)
            if binary and not gating.unbounded_factors(NOMINAL_LIMIT):
                return gating.linear_follower()
        elif (part.products or self._freely) and self._by_its_dual(part):
            return None
        elif not part.products:
            return part
        elif self._by_whole_flows(part):
            return None
        self._by_conditions(part)
        return None

    def _relaxes(self, part: FollowerRows) -> bool:
        """Whether its LP has whole vertices, so that a whole answer is optimal if it is there."""
        flows = as_flows(part.variables, sides_of(part, self._statement))
        whole = all(self._statement.integer[leader] for leader in linking_variables(part))
        is_linear = not quadratic_part(part).terms
        return bool(flows and whole and is_linear and not any(value % 1 for value in flows.data))

    def _as_discrete(self, part: FollowerRows) -> FollowerRows:
        statement, name = self._statement, part.block.name
        integer = statement.names([v for v in part.variables if statement.integer[v]][:1])
        if quadratic_part(part).terms:
            raise UnsupportedModelError(
                f"{name}: its objective is quadratic, and its variable {integer} is integer. "
                "A follower may have either, but not both."
            )
        ranges = self._ranges
        for leader in sorted(linking_variables(part).union(v for _, v in part.products)):
            if not statement.integer[leader]:
                raise UnsupportedModelError(
                    f"{name}: the leader's continuous variable {statement.names([leader])} reaches "
                    f"a follower whose variable {integer} is integer, so the optimum may not be "
                    "attained. Make the leader's variable a bounded integer."
                )
            if math.isinf(ranges.upper[leader] - ranges.lower[leader]):
                raise UnsupportedModelError(
                    f"{name}: the leader's variable {statement.names([leader])} reaches a follower "
                    "that has integers, so it needs finite bounds."
                )
        if _has_products(part):
            gating = Gating(part, statement, ranges)
            if unbounded := gating.unbounded_factors():
                raise UnsupportedModelError(
                    f"{name}: it has integers, and the leader's variables multiply "
                    f"{statement.names(unbounded)}. Give those finite bounds."
                )
            part = gating.linear_follower()
            self.leader.rows += gating.leader_rows
        return replace(part, discrete=True)

    def _needs_conditions(self, follower: FollowerRows) -> bool:
        if all(self._statement.integer[leader] for leader in linking_variables(follower)):
            return False
        self._by_conditions(follower)
        return True

    def _cost_ranges(self, part: FollowerRows) -> dict[int, tuple[float, float]]:
        costs = marginal_costs(part)
        ranges = self._ranges if part.products else Ranges([], [])
        return {variable: ranges.of(cost) for variable, cost in costs.items()}

    def _by_its_dual(self, part: FollowerRows) -> bool:
        """A leader who gains by the follower's cost also chooses the best multipliers (Wood 1993).

        The follower's rows stay, to keep it feasible. Its answer is found afterwards.
        """
        linking = linking_variables(part)
        if not (linking or part.products) or not all(map(self._statement.is_binary, linking)):
            return False
        if (opposition := self.leader.opposition(part)) is None:
            return False
        sides = sides_of(part, self._statement)
        if (caps := multiplier_caps(part.variables, sides, self._cost_ranges(part))) is None:
            return False
        dual = Dual(part, sides, self._statement, caps)
        self.leader.replace_cost(part, dual.value().times(-opposition))
        self._add(Restated(part, sides, Way.DUAL), dual.rows)
        return True

    def _by_whole_flows(self, part: FollowerRows) -> bool:
        """The leader's best among a follower's optimal answers is a vertex. If that is a few steps
        of each flow, price times flow is linear in binaries (Labbé, Marcotte and Savard 1998)."""
        statement, every_side = self._statement, sides_of(part, self._statement)
        # Nominal capacities are left out, once it is clear below that no vertex reaches them.
        sides = [side for side in every_side if not _is_nominal(side)]
        flows = None if linking_variables(part) else as_flows(part.variables, sides)
        step = flows and flows.step()
        if not (flows and step and self.leader.is_linear_in(part)):
            return False
        if any(statement.integer[v] for v in part.variables) and step % 1:
            return False
        ranges, costs = (
            dict(zip(part.variables, flows.ranges, strict=True)),
            self._cost_ranges(part),
        )
        for variable, (low, high) in ranges.items():
            # A cycle that is free for the follower could pay the leader without limit.
            dear = costs[variable][0] > 0 or (
                costs[variable][0] == 0 and self.leader.ignores(variable)
            )
            if low < 0 or not (high < math.inf or dear):
                return False
        largest, prices = flows.largest_at_a_vertex(), by_variable(part.products)
        counts = {variable: round(min(ranges[variable][1], largest) / step) for variable in prices}
        if max(counts.values()) > WIDEST_AS_BINARIES:
            return False
        if len(sides) < len(every_side) and largest >= NOMINAL_LIMIT:
            return False
        dual = Dual(part, sides, statement, {})
        excess, amounts = Sum(0.0, dict(part.cost)).add(dual.value(), -1.0), {}
        for variable, count in counts.items():
            name = f"{statement.variables[variable].name}.steps"
            steps = Auxiliary(name, partial(value_at, lone(variable, 1 / step)))
            amount = amounts[variable] = lone(statement.add_variable(steps, 0.0, count, True), step)
            dual.rows.append(Row(None, lone(variable, -1.0).add(amount), 0.0, 0.0))
            excess.add(product(amount, prices[variable]))
        self.leader.amounts |= amounts
        self._add(
            Restated(part, every_side, Way.WHOLE_FLOWS), [*dual.rows, Row(None, excess, 0.0, 0.0)]
        )
        return True

    def _by_conditions(self, part: FollowerRows) -> None:
        """With fixed sides, the conditions also give price times flow without any product: it is
        the dual's value, less the linear cost and twice the quadratic one."""
        sides = sides_of(part, self._statement)
        dual = Dual(part, sides, self._statement, {})
        dual.add_complementarity()
        if prices_of(part) and not linking_variables(part):
            revenue = dual.value().add(Sum(0.0, part.cost), -1.0).add(quadratic_part(part), -2.0)
            self.leader.replace_revenue(part, revenue)
        self._add(Restated(part, sides, Way.CONDITIONS), dual.rows)

    def _add(self, restated: Restated, rows: list[Row]) -> None:
        self.restated.append(restated)
        self.leader.rows += [replace(row, expression=None) for row in restated.follower.rows] + rows


def _is_nominal(side: Side) -> bool:
    """Whether it is a bound that a variable below the nominal limit is sure to keep."""
    if side.is_equality or len(side.coefficients) != 1:
        return False
    (coefficient,) = side.coefficients.values()
    return not side.is_linked and side.rest.constant >= NOMINAL_LIMIT * abs(coefficient.constant)


def _has_products(follower: FollowerRows) -> bool:
    return bool(follower.products) or any(row.body.terms for row in follower.rows)


def require_convex(part: FollowerRows, quadratic: Sum) -> None:
    for atom, weight in as_squares(quadratic).terms.items():
        if weight < 0 or atom.args[0] != atom.args[-1]:
            assert part.objective is not None
            raise UnsupportedModelError(
                f"{part.objective.name}: it is not convex in the follower's own variables, or not "
                "concave if it is maximised. A follower's quadratic objective must be."
            )
