"""The ten lines that open a `.nl` file."""

from __future__ import annotations

from dataclasses import dataclass

from .records import BinaryRecords, Records, TextRecords, quoted

#: By the header's kind of arithmetic. 0 stands for this machine's.
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
_MOST_OPTIONS = 9
#: With this as AMPL's second option, a tolerance follows the options.
_HAS_TOLERANCE = 3


@dataclass(frozen=True)
class Header:
    """Its counts are only claims, until the segments have borne them out."""

    #: AMPL's own, which the `.sol` file hands back.
    options: list[int]
    tolerance: float | None
    variables: int
    rows: int
    objectives: int
    logical_rows: int
    defined_variables: int
    functions: int
    row_entries: int
    objective_entries: int
    nonlinear_rows: int
    #: In constraints, in objectives, and in both.
    nonlinear_variables: list[int]
    #: Linear binaries and other linear integers; nonlinear in both, constraints and objectives.
    integer_counts: list[int]
    has_comments: bool
    wants_suffixes: bool


def read_header(data: bytes) -> tuple[Header, Records]:
    """Also returns the records that follow."""
    text = TextRecords(data)
    form = text.letter()
    if form not in (b"g", b"b"):
        start = f"starts with {quoted(form)}" if form else "is empty"
        raise text.error(f"a .nl file starts with 'g' (text) or 'b' (binary), and this {start}")
    options, tolerance = _options(text)
    variables, rows, objectives, _, _, logical_rows = _counts(text, 3, 6)
    nonlinear_rows, *_ = _counts(text, 2, 6)  # the segments show the complementarity
    _counts(text, 2, 2)  # network rows, which are rows like any other
    nonlinear_variables = _counts(text, 3, 3)
    _, functions, arithmetic, flags = _counts(text, 2, 4)
    if form == b"b" and arithmetic not in _BYTE_ORDERS:
        raise text.error("its numbers are not IEEE doubles. Write it as text")
    integer_counts = _counts(text, 5, 5)
    row_entries, objective_entries = _counts(text, 2, 2)
    _counts(text, 2, 2)  # the lengths of names
    header = Header(
        options=options,
        tolerance=tolerance,
        variables=variables,
        rows=rows,
        objectives=objectives,
        logical_rows=logical_rows,
        defined_variables=sum(_counts(text, 5, 5)),
        functions=functions,
        row_entries=row_entries,
        objective_entries=objective_entries,
        nonlinear_rows=nonlinear_rows,
        nonlinear_variables=nonlinear_variables,
        integer_counts=integer_counts,
        has_comments=text.has_comments,
        wants_suffixes=bool(flags & 1),
    )
    if form == b"g":
        return header, text
    return header, BinaryRecords(data, text.offset, _BYTE_ORDERS[arithmetic])


def _options(text: TextRecords) -> tuple[list[int], float | None]:
    first, *words = text.words() or [b"0"]
    count = text.parsed("i", first)
    if not 0 <= count <= min(len(words), _MOST_OPTIONS):
        raise text.error(f"it announces {count} options, and gives {len(words)}")
    options = [text.parsed("i", word) for word in words[:count]]
    if options[1:2] != [_HAS_TOLERANCE]:
        return options, None
    return options, text.parsed("d", words[count]) if words[count:] else 0.0


def _counts(text: TextRecords, least: int, most: int) -> list[int]:
    """Older writers leave the last ones out, and newer ones may add some."""
    counts = [text.parsed("i", word) for word in text.words()[:most]]
    if len(counts) < least or min(counts) < 0:
        raise text.error(f"this line of the header needs {least} counts, and none negative")
    return counts + [0] * (most - len(counts))
