"""An integer variable as a sum of binaries."""

from __future__ import annotations

from functools import partial

from ...expressions.algebra import (
    Sum,
)
from ...expressions.intervals import Interval
from ...reading.statement import Auxiliary, Statement

#: An integer with up to this many steps multiplies exactly, through its binary digits.
WIDEST_AS_BINARIES = 63


def in_binaries(variable: int, ends: Interval, statement: Statement) -> Sum:
    """New binaries, as the digits of an integer variable. The caller equates the two."""
    digits = Sum(ends[0])
    for place in range(int(ends[1] - ends[0]).bit_length()):
        name = f"{statement.variables[variable].name}.digit[{place}]"
        digit = Auxiliary(name, partial(_digit, variable, ends[0], place))
        digits.linear[statement.add_variable(digit, 0.0, 1.0, True)] = 2.0**place
    return digits


def _digit(variable: int, least: float, place: int, values: list[float]) -> float:
    return float(round(values[variable] - least) >> place & 1)
