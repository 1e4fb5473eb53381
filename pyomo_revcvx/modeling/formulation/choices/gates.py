"""A binary times a linear form, exactly: a variable that is the form or zero."""

from __future__ import annotations

from collections import defaultdict
from functools import partial

from ...expressions.algebra import Form, Sum, product
from ...expressions.intervals import EVERYTHING, Interval, Ranges, scale, value_at
from ...reading.statement import Auxiliary, Literal, Row, Statement


def linear(form: Form, constant: float = 0.0) -> Sum:
    return Sum(constant, dict(form))


class Gates:
    """Knows what each literal implies about the forms, and makes no variable that it can spare."""

    def __init__(self, statement: Statement, ranges: Ranges, rows: list[Row]) -> None:
        self._statement, self._ranges = statement, ranges
        #: The rows that give the new variables their meaning. `finish` completes them.
        self.rows: list[Row] = []
        self._implied: dict[Literal, dict[Form, Interval]] = defaultdict(dict)
        self._taught: dict[Row, list[tuple[Literal, Form]]] = defaultdict(list)
        #: `literal * (form - anchor)` as a variable, by the literal and form and then the anchor.
        self._gates: dict[tuple[Literal, Form], dict[float, int]] = defaultdict(dict)
        #: For a literal: a set that holds it, of which one is true, or one if a parent literal is.
        self._choice_of: dict[Literal, tuple[tuple[Literal, ...], Literal | None]] = {}
        for row in rows:
            self._note_choice(row)
        for row in rows:
            self.learn(row)

    def new_variable(self, meaning: Sum, interval: Interval, integer: bool = False) -> int:
        variable = Auxiliary(self._statement.text(meaning), partial(value_at, meaning))
        self._ranges.add_variable(interval)
        return self._statement.add_variable(variable, *interval, integer)

    def range_if(self, literal: Literal, form: Form) -> Interval:
        if form == ((literal.variable, 1.0),):
            return literal.value, literal.value
        known = self._implied[literal]
        parts = [scale(self.range_if(literal, ((v, 1.0),)), c) for v, c in form if len(form) > 1]
        added = (sum(low for low, _ in parts), sum(high for _, high in parts))
        ends = [
            self._ranges.of_form(form),
            known.get(form, EVERYTHING),
            added if parts else EVERYTHING,
        ]
        low, high = max(low for low, _ in ends), min(high for _, high in ends)
        return min(low, high), high

    def pinned_if(self, literal: Literal, form: Form) -> float | None:
        low, high = self.range_if(literal, form)
        return low if low == high else None

    def pins(self, row: Row) -> bool:
        """Whether a gate may be spared on the word of `row`, which must then stay as it is."""
        return any(self.pinned_if(*taught) is not None for taught in self._taught.get(row, ()))

    def times_form(self, literal: Literal, form: Form) -> Sum:
        """`literal * form`."""
        gates = self._gates.get((literal, form))
        anchor = next(iter(gates)) if gates else self.anchor(literal, form)
        return self.offset(literal, form, anchor).add(literal.truth(), anchor)

    def anchor(self, literal: Literal, form: Form) -> float:
        """The value from which a form is best measured."""
        if (idle := self.pinned_if(literal.negated(), form)) is not None:
            return idle
        low, high = self.range_if(literal, form)
        return min(max(0.0, low), high)

    def offset(self, literal: Literal, form: Form, anchor: float) -> Sum:
        """`literal * (form - anchor)`."""
        if (level := self.pinned_if(literal, form)) is not None:
            return literal.truth().times(level - anchor)
        if self.pinned_if(literal.negated(), form) == anchor:
            return linear(form, -anchor)
        gates = self._gates[literal, form]
        if anchor not in gates:
            low, high = self.range_if(literal, form)
            meaning = product(literal.truth(), linear(form, -anchor))
            gate = gates[anchor] = self.new_variable(
                meaning, (min(low - anchor, 0.0), max(high - anchor, 0.0))
            )
            self._require(Sum(0.0, {gate: 1.0}), literal.negated(), (low - anchor, high - anchor))
        return Sum(0.0, {gates[anchor]: 1.0})

    def finish(self) -> None:
        """Tie each gate to its form.

        Where one of several literals holds, their gates add up to the form. That is the convex
        hull of the choice (Balas 1985), and needs no bounds.
        """
        tied: set[tuple[Literal, Form]] = set()
        while pending := [key for key, gates in self._gates.items() if gates and key not in tied]:
            for literal, form in pending:
                members, parent = self._choice_of.get(literal, ((literal, literal.negated()), None))
                gated = [member for member in members if self._gates.get((member, form))]
                if (literal, form) in tied:
                    continue
                if len(gated) < 2:
                    self._tie(literal, form, next(iter(self._gates[literal, form])))
                    tied.add((literal, form))
                    continue
                rest = self.times_form(parent, form) if parent else linear(form)
                for member in members:
                    rest.add(self.times_form(member, form), -1.0)
                self.rows.append(Row(None, rest, 0.0, 0.0))
                tied.update((member, form) for member in members)
        for (literal, form), gates in self._gates.items():
            for anchor in list(gates)[1:]:
                self._tie(literal, form, anchor)

    def _tie(self, literal: Literal, form: Form, anchor: float) -> None:
        difference = linear(form, -anchor).add(Sum(0.0, {self._gates[literal, form][anchor]: -1.0}))
        low, high = self.range_if(literal.negated(), form)
        self._require(difference, literal, (low - anchor, high - anchor))

    def _require(self, body: Sum, literal: Literal, otherwise: Interval) -> None:
        """`body` is zero where `literal` holds, and within `otherwise` elsewhere."""
        below, above = Row(None, body, lower=0.0), Row(None, body, upper=0.0)
        for row, amount in ((below, -otherwise[0]), (above, otherwise[1])):
            row.releases = (literal.release(amount),) if amount > 0 else ()
            low, high = self._ranges.of(body)
            if low < row.lower or high > row.upper:
                self.rows.append(row)

    def _note_choice(self, row: Row) -> None:
        """Is it `sum(binaries) == 1`, or `== another binary`?"""
        body = row.body
        if row.lower != row.upper or body.terms or row.condition or len(body.linear) < 2:
            return
        members = tuple(Literal(variable) for variable, c in body.linear.items() if c == 1)
        parents = [Literal(variable) for variable, c in body.linear.items() if c == -1]
        plain = len(members) + len(parents) == len(body.linear) and len(members) > 1
        one_in_all = len(parents) < 2 and len(parents) + row.lower - body.constant == 1
        if plain and one_in_all and all(map(self._statement.is_binary, body.linear)):
            self._choice_of |= dict.fromkeys(members, (members, parents[0] if parents else None))

    def learn(self, row: Row) -> None:
        """Note what a linear row says about a form where one literal holds."""
        if row.body.terms or not row.body.linear:
            return
        switches = [Literal(r.variable, int(r.holds_at)) for r in row.releases]
        switches += [row.condition] if row.condition else []
        binaries = list(filter(self._statement.is_binary, row.body.linear))
        if len(switches) == 1 and self._statement.is_binary(switches[0].variable):
            self._imply(switches[0], row.body, row)
        elif not switches and len(binaries) == 1 and len(row.body.linear) > 1:
            rest = row.body.affine_part()
            coefficient = rest.linear.pop(binaries[0])
            for value in (0, 1):
                self._imply(Literal(binaries[0], value), Sum(coefficient * value).add(rest), row)

    def _imply(self, literal: Literal, body: Sum, row: Row) -> None:
        form, factor = body.form()
        low, high = scale((row.lower - body.constant, row.upper - body.constant), 1 / factor)
        least, most = self._ranges.of_form(form)
        found = {form: (low, high)}
        if len(form) > 1 and form not in self._ranges.known and (high <= least or low >= most):
            for variable, c in form:  # a sum at an end of its range has each addend at one
                bounds = self._ranges.lower if (c > 0) == (high <= least) else self._ranges.upper
                found[((variable, 1.0),)] = bounds[variable], bounds[variable]
        members, parent = self._choice_of.get(literal, ((), None))
        same = [literal]
        if len(members) == 2 and parent is None:
            same += [member.negated() for member in members if member != literal]
        for each in same:
            for part, ends in found.items():
                before = self._implied[each].get(part, EVERYTHING)
                self._implied[each][part] = max(before[0], ends[0]), min(before[1], ends[1])
                self._taught[row].append((each, part))
