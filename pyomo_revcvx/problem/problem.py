"""A problem, the settings of its solve, and the result."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..functions.terms import Terms
from ..numerics.arrays import NO_ROWS, Floats, Indices, Mask, Rows
from ..numerics.tolerances import INFINITE, LAST_DIGITS, NOISE, TINY, allowed_gap, snapped
from .lifted import NO_PRODUCTS, Products, Stage
from .roads import Roads
from .switches import NO_SWITCHES, Switches

#: Stands for a term that overflows, so that a row which is switched off can still be added up.
_OVERFLOW = 1e200


@dataclass(frozen=True)
class Follower:
    """Minimises `cost' x[columns]` over its equality `rows` and the bounds of its own columns.

    An inequality is an equality with an activity column, so only bounds can be slack.
    """

    columns: Indices
    cost: Floats
    rows: Mask
    lower: Floats
    upper: Floats
    #: Whether its integer columns are whole in its own problem. If not, it solves an LP.
    discrete: bool = False
    #: With these, tolls add to its cost. Then every follower has them, and the leader is linear.
    roads: Roads | None = None


class Exponential(NamedTuple):
    """What the user minimises is `weight * product + constant`. The problem's own objective is the
    product's logarithm, with the sign of the weight."""

    weight: float
    constant: float


@dataclass(frozen=True)
class Problem:
    """Minimise `cost' x + offset - savings(x)` over `rows` and the box `lower`, `upper`, where

    - `reverse_rows[i](x) + (the terms of reverse that i owns)(x) >= reverse_rows.lower[i]`;
    - `savings` adds the remaining terms of `reverse`, whose owner is `len(reverse_rows)`;
    - each term of `convex` is at most the column that owns it, and a lower value of that column
      never harms a row or the cost;
    - each of `products` holds, and `stages` give the lifted columns their values;
    - the slack of each of `switches` is at most what the integer columns release;
    - each follower acts optimally.

    Every term is convex on the box. A linear form of several variables is a column of its own:
    `form_rows` define `form_columns`, whose bounds follow from the other rows and bounds.
    """

    cost: Floats
    offset: float
    rows: Rows
    lower: Floats
    upper: Floats
    integer: Mask
    reverse: Terms
    reverse_rows: Rows
    convex: Terms
    form_columns: Indices
    form_rows: Indices
    #: What `feasibility_tol` is relative to, for each of `rows` and of `reverse_rows`.
    row_size: Floats
    reverse_size: Floats
    #: The user's objective over this one; negative when the user maximises.
    objective_unit: float = 1.0
    followers: tuple[Follower, ...] = ()
    #: How many of the last `reverse_rows` only tie a term to a column of its own.
    proxies: int = 0
    switches: Switches = NO_SWITCHES
    products: Products = NO_PRODUCTS
    stages: tuple[Stage, ...] = ()
    #: Whether some nonlinear function is held from both sides, so that it leaves no interior.
    has_nonlinear_equality: bool = False
    #: Whether its switches state optimality conditions, and the leader uses their multipliers.
    has_prices: bool = False
    exponential: Exponential | None = None
    #: Rows that break a symmetry. They hold at some optimum, but not at every feasible point.
    orderings: Rows = NO_ROWS
    #: Rows that hold at every settled point. They bound a convex term's column by further terms,
    #: which take that column as an argument.
    implied_rows: Indices = field(default_factory=lambda: np.zeros(0, np.intp))

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def has_savings(self) -> bool:
        """Whether the objective has a concave part."""
        return self.reverse.owners > len(self.reverse_rows)

    @property
    def reverse_functions(self) -> int:
        """Reverse convex constraints, counting a concave cost as one."""
        return len(self.reverse_rows) + self.has_savings

    @property
    def is_convex(self) -> bool:
        """But for its integers and followers."""
        return not (self.reverse.count or len(self.products))

    def reported(self, value: float) -> float:
        """An objective value in the user's terms."""
        if self.exponential is None or value == math.inf:
            return value * self.objective_unit
        weight, constant = self.exponential
        product = float(np.exp(math.copysign(self.objective_unit, weight) * value))
        return math.copysign(1.0, self.objective_unit) * (weight * product + constant)

    def allowed_gap(self, value: float, settings: Settings) -> float:
        gap = settings.allowed_gap(self.reported(value))
        if self.exponential is not None:
            size = (
                self.reported(value) * math.copysign(1.0, self.objective_unit)
                - self.exponential.constant
            )
            gap = math.log1p(gap / max(abs(size), TINY))
        return gap / abs(self.objective_unit)

    def extended(self, lower: Floats, upper: Floats, rows: Rows) -> Problem:
        """With more continuous columns at the end, which cost nothing, and more rows."""
        return replace(
            self,
            cost=np.append(self.cost, np.zeros(len(lower))),
            rows=self.rows.stacked(rows),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.zeros(len(lower), bool)),
            row_size=np.append(self.row_size, np.ones(len(rows))),
        )

    def with_rows(self, rows: Rows) -> Problem:
        return self.extended(np.zeros(0), np.zeros(0), rows)

    def settle(self, x: Floats, round_integers: bool = True, snap: bool = True) -> Floats:
        """Rid an LP's point of its rounding noise, and give the columns that follow from the
        others their true values: each lifted column's and convex term's, and each slack's cap."""
        point = x[: self.width]
        point = (
            snapped(point, self.lower, self.upper) if snap else point.clip(self.lower, self.upper)
        )
        if round_integers:
            np.rint(point, out=point, where=self.integer)
        for stage in self.stages:
            stage.apply(point)
        self.set_convex_columns(point)
        if len(self.switches):
            released = self.switches.released(point, point)
            point[self.switches.slack] = np.minimum(released, _OVERFLOW * INFINITE)
        return point

    def set_convex_columns(self, x: Floats) -> None:
        if self.convex.count:
            for _ in range(2 if len(self.implied_rows) else 1):
                x[..., self.convex.owner] = np.minimum(self.convex.values(x), _OVERFLOW)

    def evaluate(self, x: Floats, term_values: Floats) -> tuple[Floats, Floats]:
        """The objective at `x`, and each reverse convex constraint's shortfall over its size.

        `x` may be a batch of points.
        """
        sums = self.reverse.by_owner(term_values, len(self.reverse_rows) + 1)
        objective = x @ self.cost + self.offset - sums[..., -1]
        shortfall = self.reverse_rows.lower - self.reverse_rows.activity(x) - sums[..., :-1]
        return objective, shortfall / self.reverse_size

    def objective(self, point: Floats) -> float:
        return float(self.evaluate(point, self.reverse.values(point))[0])

    def gradient(self, point: Floats) -> Floats:
        """Of the objective."""
        if not self.has_savings:
            return self.cost
        terms = self.reverse
        slopes = terms.touching(point)[0].slopes * (
            terms.owner[terms.slot_term] == len(self.reverse_rows)
        )
        return self.cost - np.bincount(terms.slot_column, slopes, self.width)

    def misses(self, point: Floats) -> Floats:
        """By how much more than rounding a settled point misses each row, the reverse ones last."""
        rows, count = self.rows.stacked(self.reverse_rows), len(self.reverse_rows)
        # A binary's coefficient is added exactly but for the last digits, however large it is.
        binary = self.integer & (np.abs(point) <= 1)
        rounding = rows.magnitude(point * np.where(binary, LAST_DIGITS, NOISE))
        excess = rows.violation(point) - rounding
        values = self.reverse.values(point)
        gains = self.reverse.by_owner(values + NOISE * np.abs(values).clip(0, INFINITE), count + 1)
        excess[len(self.rows) :] -= gains[:count]
        return excess

    def linearised(self, point: Floats) -> tuple[Rows, Indices]:
        """All constraints with tangents at `point` for their terms, and the columns that must not
        move for that to hold."""
        reverse, count = self.reverse, len(self.reverse_rows)
        planes, pinned = reverse.touching(point)
        owner = reverse.owner[reverse.slot_term]
        in_rows = owner < count
        rows = self.reverse_rows.plus_entries(
            owner[in_rows], reverse.slot_column[in_rows], planes.slopes[in_rows]
        )
        rows = replace(rows, lower=rows.lower - reverse.by_owner(planes.intercepts, count + 1)[:-1])
        planes, pinned_too = self.convex.touching(point)
        rows = self.rows.stacked(rows).stacked(self.convex.below_owners(planes))
        rows = rows.stacked(self.products.linearised(point))
        return rows, np.concatenate([pinned, pinned_too])


@dataclass(frozen=True)
class Settings:
    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    feasibility_tol: float = 1e-6
    node_limit: int | None = None

    def allowed_gap(self, objective: float) -> float:
        """In the user's units."""
        return allowed_gap(objective, self.rel_gap, self.abs_gap)


class Status(enum.Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit"
    NODE_LIMIT = "node limit"
    INTERRUPTED = "interrupted"
    UNPROVEN = "unproven"


@dataclass(frozen=True)
class Result:
    """Objective values here are those of the `Problem`, which is always minimised."""

    status: Status
    point: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf
    methods: tuple[str, ...] = ()
    nodes: int = 0
    #: (seconds, incumbent, bound), each time that one of the two moved noticeably.
    history: list[tuple[float, float, float]] = field(default_factory=list)
    #: For an infeasible problem whose linear rows can hold: the point that came nearest.
    nearest: Floats | None = None
    #: For an infeasible problem: whether the linear rows conflict by themselves.
    rows_conflict: bool = False
