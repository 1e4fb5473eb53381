"""Read the segments of a `.nl` file into plain data, and check that none is missing.

Nothing is sized by a count in the file: each list grows as its records arrive.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Container, Sized
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ...runtime.meter import Meter
from .header import Header
from .operators import LISTED, OPERATORS, REFUSED, SLOPES, Operator
from .records import Records, quoted

#: Writers chain binary operators, so this is far more than a model's functions may nest.
DEEPEST_NESTING = 10_000
#: Each use of a defined variable is written out, so a few lines could double a model many times.
MOST_TERMS_WRITTEN_OUT = 50_000_000
_CONSTANTS = {b"n": "d", b"l": "i", b"s": "h"}
_ITEMS_BETWEEN_CHECKS = 4096

Linear = list[tuple[int, float]]


class Expression(NamedTuple):
    place: str
    #: In prefix order: constants, indices of variables, and operators with their operands' count.
    items: list[float | int | tuple[Operator, int]]


class Complements(NamedTuple):
    """A row may be positive only at a variable's lower bound, and negative only at its upper."""

    variable: int
    at_lower: bool
    at_upper: bool


@dataclass
class Segments:
    #: The nonlinear parts, by index.
    rows: dict[int, Expression] = field(default_factory=dict)
    objectives: dict[int, Expression] = field(default_factory=dict)
    logical_rows: dict[int, Expression] = field(default_factory=dict)
    #: Each uses only those before it.
    defined: dict[int, tuple[Linear, Expression]] = field(default_factory=dict)
    linear_rows: dict[int, Linear] = field(default_factory=dict)
    linear_objectives: dict[int, Linear] = field(default_factory=dict)
    maximised: set[int] = field(default_factory=set)
    sides: list[tuple[float, float] | Complements] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    start: dict[int, float] = field(default_factory=dict)
    #: Those of the variables, by name.
    suffixes: dict[str, dict[int, float]] = field(default_factory=dict)


def read_segments(header: Header, records: Records, meter: Meter) -> Segments:
    return _Reader(header, records, meter).read()


class _Reader:
    def __init__(self, header: Header, records: Records, meter: Meter) -> None:
        self._header, self._records, self._meter = header, records, meter
        self._found = Segments()
        self._functions: dict[int, str] = {}
        #: The terms of each defined variable, and of all their uses so far, when written out.
        self._sizes: dict[int, int] = {}
        self._written_out = 0

    def read(self) -> Segments:
        header, found = self._header, self._found
        by_letter: dict[bytes, Callable[[], None]] = {
            b"F": self._function,
            b"S": self._suffix,
            b"V": self._defined_variable,
            b"C": partial(self._row, found.rows, header.rows, "constraint"),
            b"L": partial(self._row, found.logical_rows, header.logical_rows, "logical constraint"),
            b"O": self._objective,
            b"d": partial(self._guess, {}, header.rows, "constraint"),
            b"x": partial(self._guess, found.start, header.variables, "variable"),
            b"r": self._sides,
            b"b": self._bounds,
            b"k": self._column_counts,
            b"K": self._column_counts,
            b"J": partial(self._linear, found.linear_rows, header.rows, "constraint"),
            b"G": partial(self._linear, found.linear_objectives, header.objectives, "objective"),
        }
        while letter := self._records.letter():
            self._meter.check()
            if letter not in by_letter:
                raise self._records.error(f"no segment starts with {quoted(letter)}")
            by_letter[letter]()
        self._require_everything()
        return found

    def _require_everything(self) -> None:
        header, found = self._header, self._found
        entries = [
            sum(map(len, by.values())) for by in (found.linear_rows, found.linear_objectives)
        ]
        for what, count, claimed in (
            ("constraints (C)", len(found.rows), header.rows),
            ("logical constraints (L)", len(found.logical_rows), header.logical_rows),
            ("objectives (O)", len(found.objectives), header.objectives),
            ("constraints' sides (r)", len(found.sides), header.rows),
            ("variables' bounds (b)", len(found.bounds), header.variables),
            ("constraints' coefficients (J)", entries[0], header.row_entries),
            ("objectives' coefficients (G)", entries[1], header.objective_entries),
        ):
            if count < claimed:
                raise self._records.error(
                    f"the file ends with {count} of the {claimed} {what} that its header announces"
                )

    def _index(self, index: int, count: int, what: str, seen: Container[int] = ()) -> int:
        if not 0 <= index < count:
            raise self._records.error(f"there is no {what} {index}; the header announces {count}")
        if index in seen:
            raise self._records.error(f"{what} {index} is given twice")
        return index

    def _count(self, count: int, least: int = 0) -> int:
        if count < least:
            raise self._records.error(f"the count {count} is less than {least}")
        return count

    def _finite(self, number: float) -> float:
        if abs(number) > sys.float_info.max:
            raise self._records.error("the number is infinite")
        return float(number)

    def _pairs(self, count: int, among: int, what: str, kind: str = "d") -> Linear:
        pairs: dict[int, float] = {}
        for _ in range(self._count(count)):
            index, number = self._records.fields("i" + kind)
            pairs[self._index(index, among, what, pairs)] = number
        return list(pairs.items())

    def _terms(self, count: int, among: int) -> Linear:
        terms = self._pairs(count, among, "variable")
        return [(index, self._finite(coefficient)) for index, coefficient in terms]

    def _function(self) -> None:
        index, _, _, name = self._records.fields("iiis")
        self._functions[self._index(index, self._header.functions, "function")] = name

    def _suffix(self) -> None:
        kind, count, name = self._records.fields("iis")
        if not 0 <= kind < 8:
            raise self._records.error(f"{kind} is not a kind of suffix")
        header, (is_real, owner) = self._header, divmod(kind, 4)
        among, what = (
            (header.variables, "variable"),
            (header.rows + header.logical_rows, "constraint"),
            (header.objectives, "objective"),
            (1, "problem"),
        )[owner]
        values = self._pairs(count, among, what, "d" if is_real else "n")
        if what == "variable":
            self._found.suffixes.setdefault(name, {}).update(values)

    def _defined_variable(self) -> None:
        header, (index, count, _) = self._header, self._records.fields("iii")
        among = header.variables + header.defined_variables
        if self._index(index, among, "variable", self._sizes) < header.variables:
            raise self._records.error(f"variable {index} is a column, and cannot be defined")
        terms = self._terms(count, among)
        size = sum(self._size_of(variable) for variable, _ in terms)
        expression, more = self._expression()
        self._found.defined[index], self._sizes[index] = (terms, expression), size + more

    def _row(self, into: dict[int, Expression], among: int, what: str) -> None:
        index = self._index(self._records.fields("i")[0], among, what, into)
        into[index] = self._expression()[0]

    def _objective(self) -> None:
        found, (index, sense) = self._found, self._records.fields("ii")
        self._index(index, self._header.objectives, "objective", found.objectives)
        if sense not in (0, 1):
            raise self._records.error(f"the sense is {sense}, and neither 0 nor 1")
        if sense:
            found.maximised.add(index)
        found.objectives[index] = self._expression()[0]

    def _guess(self, into: dict[int, float], among: int, what: str) -> None:
        into.update(self._pairs(self._records.fields("i")[0], among, what))

    def _linear(self, into: dict[int, Linear], among: int, what: str) -> None:
        index, count = self._records.fields("ii")
        self._index(index, among, what, into)
        into[index] = self._terms(count, self._header.variables)

    def _column_counts(self) -> None:
        for _ in range(self._count(self._records.fields("i")[0], -1)):
            self._records.fields("i")

    def _sides(self) -> None:
        self._begin_ranges(self._found.sides)
        for _ in range(self._header.rows):
            kind = self._records.letter()
            self._found.sides.append(self._complements() if kind == b"5" else self._range(kind))

    def _bounds(self) -> None:
        self._begin_ranges(self._found.bounds)
        for _ in range(self._header.variables):
            self._found.bounds.append(self._range(self._records.letter()))

    def _begin_ranges(self, earlier: Sized) -> None:
        self._records.fields("")
        if earlier:
            raise self._records.error("this segment is given twice")

    def _range(self, kind: bytes) -> tuple[float, float]:
        if kind not in (b"0", b"1", b"2", b"3", b"4"):
            cause = f"a range is due, and none starts with {quoted(kind)}"
            raise self._records.error(cause if kind else "the file ends too soon")
        ends = self._records.fields({b"0": "dd", b"3": ""}.get(kind, "d"))
        lower = -math.inf if kind in b"13" else ends[0]
        upper = math.inf if kind in b"23" else ends[-1]
        if lower == math.inf or upper == -math.inf:
            raise self._records.error(f"no number lies from {lower} to {upper}")
        return lower, upper

    def _complements(self) -> Complements:
        ends, number = self._records.fields("ii")
        if not 0 <= ends <= 3:
            raise self._records.error(f"{ends} is not a kind of complementarity")
        variable = self._index(number - 1, self._header.variables, "variable")
        return Complements(variable, bool(ends & 1), bool(ends & 2))

    def _expression(self) -> tuple[Expression, int]:
        """Also returns its size when it is written out."""
        expression, size = Expression(self._records.place, []), 0
        #: How many operands each open operator still awaits.
        awaited = [1]
        while awaited:
            item = self._item()
            expression.items.append(item)
            size += self._size_of(item) if isinstance(item, int) else 1
            awaited[-1] -= 1
            if isinstance(item, tuple):
                awaited.append(item[1])
            if len(awaited) > DEEPEST_NESTING + 1:
                raise self._records.error(f"operators nest more than {DEEPEST_NESTING:,} deep")
            while awaited and not awaited[-1]:
                awaited.pop()
            if not len(expression.items) % _ITEMS_BETWEEN_CHECKS:
                self._meter.check()
        return expression, size

    def _size_of(self, variable: int) -> int:
        if 0 <= variable < self._header.variables:
            return 1
        if variable not in self._sizes:
            raise self._records.error(f"variable {variable} is neither a column nor defined above")
        self._written_out += self._sizes[variable]
        if self._written_out > MOST_TERMS_WRITTEN_OUT:
            raise self._records.error(
                f"the defined variables come to over {MOST_TERMS_WRITTEN_OUT:,} terms when they "
                "are written out. Make some of them variables, with equalities"
            )
        return self._sizes[variable]

    def _item(self) -> float | int | tuple[Operator, int]:
        records = self._records
        letter = records.letter()
        if letter in _CONSTANTS:
            return self._finite(records.fields(_CONSTANTS[letter])[0])
        if letter == b"v":
            return int(records.fields("i")[0])
        if letter == b"o":
            return self._operator(records.fields("i")[0])
        if letter == b"f":
            index = records.fields("ii")[0]
            name = self._functions.get(index, index)
            raise records.error(f"revcvx cannot take the imported function {name}")
        cause = f"an expression is due, and none starts with {quoted(letter)}"
        raise records.error(cause if letter else "the file ends too soon")

    def _operator(self, code: int) -> tuple[Operator, int]:
        if code in REFUSED:
            raise self._records.error(f"revcvx cannot take the operator {REFUSED[code]}")
        if code not in OPERATORS:
            raise self._records.error(f"o{code} is not an operator that revcvx knows")
        operator = OPERATORS[code]
        if operator.operands not in (LISTED, SLOPES):
            return operator, operator.operands
        count = self._count(self._records.fields("i")[0], 1)
        return operator, count if operator.operands == LISTED else 2 * count
