"""Substitute away the variables that only name a nonlinear expression.

`cost == 3*x**0.6` defines `cost`. Putting the definition in its place, with its bounds as a
constraint, changes nothing about the model, and shows which side of the equality matters.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import replace
from graphlib import TopologicalSorter

from ...runtime.meter import Meter
from ..expressions.algebra import Atom, OutOfScope, Sum
from ..expressions.intervals import Ranges
from ..reading.statement import Level, Row, Statement, refusal

#: Writing definitions out may add this many addends for each in the model, and this many more.
_GROWTH, _FREE_GROWTH = 20, 20_000
#: Past that, a variable keeps its column once its definition has this many addends.
_LONGEST_REPEATED = 30
#: So do all those inside terms, if one of their definitions has this many addends or levels.
_LARGEST_NESTED, _DEEPEST_NESTED = 500, 25
#: Only so many of a row's variables are tried as the one that it defines.
_MOST_CANDIDATES = 8


class _TooLong(Exception):
    pass


class Definitions:
    """After construction, `rows` and `objective` state the leader's problem without `defined`."""

    def __init__(
        self,
        leader: Level,
        statement: Statement,
        ranges: Ranges,
        reserved: set[int],
        meter: Meter,
        keep_nested: bool = False,
    ) -> None:
        """The variables in `reserved` are never defined. With `keep_nested`, none is substituted
        inside a term."""
        self._statement, self._ranges, self._reserved, self._meter = (
            statement,
            ranges,
            reserved,
            meter,
        )
        #: Each variable that an equality defines, after all those that its definition holds.
        self.defined: dict[int, Sum] = {}
        #: Those of them that keep a column, each in terms of the variables that remain.
        self.kept: dict[int, Sum] = {}
        self.objective, self.rows = leader.objective or Row(leader.block, Sum()), leader.rows
        self._nested: set[int] = set()
        curved = [row for row in leader.rows if row.body.terms]
        if any(row.lower == row.upper for row in curved):
            self._substitute(self._find(curved), keep_nested)
        if any(row.body.terms and self._may_cap_cost(row) for row in self.rows):
            self._substitute_caps()

    def _count_uses(self) -> None:
        self._uses: dict[int, list[Row]] = defaultdict(list)
        for row in (self.objective, *self.rows):
            inside = row.body.inner_variables()
            self._nested |= inside
            for variable in inside.union(row.body.linear):
                self._uses[variable].append(row)

    def _find(self, curved: list[Row]) -> set[Row]:
        """Fill `defined`, and return the rows that define. A linear equality that holds a defined
        variable is no longer linear, so it may define another."""
        self._count_uses()
        #: Ranges in which each defined variable has that of its definition.
        self._implied = Ranges(self._ranges.lower, self._ranges.upper)
        self._needs: dict[int, set[int]] = {}
        self._needed: set[int] = set()
        defining, pending, seen = set(), list(curved), set(curved)
        for row in pending:
            self._meter.check()
            if row.lower != row.upper or row.releases or (variable := self._choose(row)) is None:
                continue
            definition = self.defined[variable] = _solved(row.body, variable, row.lower)
            self._needs[variable] = definition.variables()
            self._needed |= self._needs[variable]
            if any(use is not row and use.lower == use.upper for use in self._uses[variable]):
                self._implied.lower[variable], self._implied.upper[variable] = self._range(variable)
            defining.add(row)
            pending += [use for use in self._uses[variable] if use not in seen]
            seen.update(self._uses[variable])
        order = TopologicalSorter(
            {v: sorted(n & self.defined.keys()) for v, n in self._needs.items()}
        )
        self.defined = {variable: self.defined[variable] for variable in order.static_order()}
        return defining

    def _range(self, variable: int) -> tuple[float, float]:
        low, high = self._implied.of(self.defined[variable])
        return max(low, self._ranges.lower[variable]), min(high, self._ranges.upper[variable])

    def _choose(self, row: Row) -> int | None:
        inside = row.body.inner_variables()
        free = [v for v in row.body.linear if v not in inside and self._may_be_defined(v)]
        others = inside.union(row.body.linear)
        ranked = sorted(free, key=self._entanglement)[:_MOST_CANDIDATES]
        ranked = [v for v in ranked if v not in self._needed or not self._reaches(others - {v}, v)]
        if not ranked or not self._bound_count(ranked[0]):
            return next(iter(ranked), None)
        # A bound that may break becomes a nonlinear row, and so does each use.
        broken = {v: self._broken_bounds(row, v, row.lower, self._implied) for v in ranked}
        return min(ranked, key=lambda v: (broken[v], v in self._nested, len(self._uses[v])))

    def _may_be_defined(self, variable: int) -> bool:
        taken = variable in self._reserved or variable in self.defined
        return not (taken or self._statement.integer[variable])

    def _reaches(self, variables: set[int], target: int) -> bool:
        """Whether the definitions of `variables` depend on `target`."""
        pending, seen = list(variables), set(variables)
        for variable in pending:
            new = self._needs.get(variable, set()) - seen
            if target in new:
                return True
            pending += new
            seen |= new
        return False

    def _bound_count(self, variable: int) -> int:
        statement = self._statement
        return math.isfinite(statement.lower[variable]) + math.isfinite(statement.upper[variable])

    def _entanglement(self, variable: int) -> tuple[bool, int, int, int]:
        """Any choice is exact; the least tied variable leaves the fewest nonlinear rows."""
        uses = self._uses[variable]
        equalities = sum(row.lower == row.upper for row in uses)
        return variable in self._nested, self._bound_count(variable), equalities, len(uses)

    def _broken_bounds(self, row: Row, variable: int, side: float, ranges: Ranges) -> int:
        """How many of the variable's bounds its definition could break."""
        if not self._bound_count(variable):
            return 0
        low, high = ranges.of(_solved(row.body, variable, side))
        return (low < self._statement.lower[variable]) + (high > self._statement.upper[variable])

    def _substitute(self, defining: set[Row], keep_nested: bool) -> None:
        rows = [row for row in self.rows if row not in defining]
        size = sum(
            len(row.body.linear) + len(row.body.terms) for row in (self.objective, *self.rows)
        )
        try:
            self._write_out(
                rows, self._to_keep(keep_nested, math.inf), _GROWTH * size + _FREE_GROWTH
            )
        except _TooLong:
            self._write_out(rows, self._to_keep(keep_nested, _LONGEST_REPEATED), math.inf)

    def _to_keep(self, keep_nested: bool, longest: float) -> set[int]:
        kept, sizes, depths = set(), Counter[int](), Counter[int]()
        for variable, definition in self.defined.items():
            parts = [definition, *definition.inner_sums()]
            size = sum(len(p.terms) + sum(sizes[v] or 1 for v in p.linear) for p in parts)
            depth = max((atom.depth for atom in definition.terms), default=0)
            depth += max((depths[v] for v in self._needs[variable]), default=0) if depth else 0
            depth = max([depth, *(depths[v] for v in definition.linear)])
            nested = variable in self._nested
            if nested and not keep_nested and (size > _LARGEST_NESTED or depth > _DEEPEST_NESTED):
                return self._to_keep(True, longest)
            if size > longest or (nested and keep_nested):
                kept.add(variable)
            else:
                sizes[variable], depths[variable] = size, depth
        return kept

    def _write_out(self, rows: list[Row], kept: set[int], budget: float) -> None:
        writer = _Writer(
            {v: d for v, d in self.defined.items() if v not in kept}, budget, self._meter
        )
        statement, implied = self._statement, Ranges(self._ranges.lower, self._ranges.upper)
        bounds = []
        for variable, definition in self.defined.items():
            if not self._bound_count(variable) and variable not in self._needed:
                continue  # nothing asks for its range, as is usual for an objective's variable
            low, high = implied.of(definition)
            sides = statement.lower[variable], statement.upper[variable]
            if variable not in kept and (low < sides[0] or high > sides[1]):
                bounds.append(Row(statement.variables[variable], definition, *sides))
            implied.lower[variable], implied.upper[variable] = (
                max(low, sides[0]),
                min(high, sides[1]),
            )
        written = list(map(writer.row, (self.objective, *rows, *bounds)))
        self.kept = {
            variable: writer.row(Row(statement.variables[variable], definition)).body
            for variable, definition in self.defined.items()
            if variable in kept
        }
        # Nothing else may hold a definition, but the model is undefined where that is.
        unused = [
            d for v, d in self.defined.items() if v not in kept and v not in writer.used and d.terms
        ]
        written += [writer.row(Row(None, Sum(terms=definition.terms))) for definition in unused]
        self.objective, *self.rows = written

    def _may_cap_cost(self, row: Row) -> bool:
        one_sided = math.isinf(row.upper - row.lower) and not row.releases
        return one_sided and not self.objective.body.linear.keys().isdisjoint(row.body.linear)

    def _substitute_caps(self) -> None:
        """If only one row stops the objective pushing a variable, that row is tight."""
        self._count_uses()
        goal, rows, caps = self.objective.body.times(1.0), [], {}
        held = self._nested.union(self.kept, *(d.variables() for d in self.kept.values()))
        for row in self.rows:
            candidates = row.body.linear if row.body.terms and self._may_cap_cost(row) else ()
            for variable in candidates:
                cost = goal.linear.get(variable)
                alone = len(self._uses[variable]) == 2 and variable not in held
                if not (cost and alone and self._may_be_defined(variable)):
                    continue
                side = row.lower if cost * row.body.linear[variable] > 0 else row.upper
                if math.isfinite(side) and not self._broken_bounds(
                    row, variable, side, self._ranges
                ):
                    caps[variable] = _solved(row.body, variable, side)
                    goal.add(caps[variable], goal.linear.pop(variable))
                    held.update(caps[variable].linear)
                    break
            else:
                rows.append(row)
        self.defined = caps | self.defined
        self.objective, self.rows = replace(self.objective, body=goal), rows


class _Writer:
    """Writes definitions out, the latest first, so that each is added once to a sum."""

    def __init__(self, definitions: dict[int, Sum], budget: float, meter: Meter) -> None:
        self._definitions, self._budget, self._meter = definitions, budget, meter
        self._rank = {variable: -rank for rank, variable in enumerate(definitions)}
        self._atoms: dict[Atom, Atom] = {}
        self.used: set[int] = set()

    def row(self, row: Row) -> Row:
        self._meter.check()
        if not row.body.terms and self._rank.keys().isdisjoint(row.body.linear):
            return row
        try:
            return replace(row, body=self._sum(row.body))
        except OutOfScope as problem:
            raise refusal(row.component, problem) from None

    def _sum(self, total: Sum) -> Sum:
        result = Sum(total.constant, dict(total.linear), dict(total.terms))
        pending = [(self._rank[v], v) for v in total.linear if v in self._rank]
        heapq.heapify(pending)
        while pending:
            variable = heapq.heappop(pending)[1]
            if variable not in result.linear:
                continue
            definition = self._definitions[variable]
            self.used.add(variable)
            self._budget -= len(definition.linear) + len(definition.terms)
            if self._budget < 0:
                raise _TooLong
            for inner in filter(self._rank.__contains__, definition.linear):
                heapq.heappush(pending, (self._rank[inner], inner))
            result.add(definition, result.linear.pop(variable))
        terms, result.terms = result.terms, {}
        for atom, weight in terms.items():
            written = self._atom(atom)
            result.terms[written] = result.terms.get(written, 0.0) + weight
        return result

    def _atom(self, atom: Atom) -> Atom:
        if atom not in self._atoms:
            plain = atom.depth == 1 and all(
                self._rank.keys().isdisjoint(a.linear) for a in atom.args
            )
            self._atoms[atom] = (
                atom if plain else Atom(atom.kind, tuple(map(self._sum, atom.args)), atom.data)
            )
        return self._atoms[atom]


def _solved(body: Sum, variable: int, side: float) -> Sum:
    """What `variable` equals when `body == side`."""
    coefficient = body.linear[variable]
    definition = Sum(side / coefficient).add(body, -1 / coefficient)
    del definition.linear[variable]
    return definition
