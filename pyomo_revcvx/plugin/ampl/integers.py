"""Which variables are integers. A `.nl` file says so only by their order.

They come in groups, each of which ends with its integers: nonlinear in both constraints and
objectives, in constraints only, in objectives only, and linear. JuMP counts and orders the middle
two in a way of its own, which shows in where the variables occur.
"""

from __future__ import annotations

from collections.abc import Iterable

from .header import Header
from .records import BadFile
from .segments import Expression, Segments


def integer_variables(header: Header, found: Segments) -> list[int]:
    in_rows, in_objectives, in_both = header.nonlinear_variables
    groups = [range(in_both, in_rows), range(in_rows, max(in_rows, in_objectives))]
    binary, integer, *nonlinear = header.integer_counts
    if min(in_rows, in_objectives) > in_both and any(nonlinear[1:]):
        groups = _middle_groups(header, found, groups)
    linear = range(max(in_both, *(group.stop for group in groups)), header.variables)
    counted = list(
        zip([range(in_both), *groups, linear], [*nonlinear, binary + integer], strict=True)
    )
    if linear.start > linear.stop or any(count > len(group) for group, count in counted):
        raise BadFile("the header's counts of nonlinear and integer variables do not fit together")
    return [index for group, count in counted for index in group[len(group) - count :]]


def binary_variables(header: Header) -> range:
    binary, integer, *_ = header.integer_counts
    return range(header.variables - integer - binary, header.variables - integer)


def _middle_groups(header: Header, found: Segments, standard: list[range]) -> list[range]:
    in_rows, in_objectives, in_both = header.nonlinear_variables
    of_rows = _columns(found.rows.values(), header)
    of_objectives = _columns(found.objectives.values(), header)
    fits_the_standard = all(v < in_rows for v in of_rows) and all(
        v < in_both or v in standard[1] for v in of_objectives
    )
    # For JuMP, every variable of a nonlinear row or objective is nonlinear.
    curved = [terms for row, terms in found.linear_rows.items() if row < header.nonlinear_rows]
    of_rows |= {v for terms in curved for v, _ in terms}
    of_objectives |= {v for terms in found.linear_objectives.values() for v, _ in terms}
    end = in_rows + in_objectives - in_both
    jumps = [range(in_both, in_rows), range(in_rows, end)]
    if in_objectives <= in_rows:
        jumps = [range(in_objectives, end), range(in_both, in_objectives)]
    only = sorted(of_rows - of_objectives), sorted(of_objectives - of_rows)
    fits_jump = end <= header.variables and list(only) == list(map(list, jumps))
    # If both fit: JuMP alone writes no comments, and a start for every variable.
    looks_like_jump = not header.has_comments and len(found.start) == header.variables
    if fits_jump and (looks_like_jump or not fits_the_standard):
        return jumps
    if fits_the_standard:
        return standard
    raise BadFile(
        "the nonlinear variables are not in the order that the header announces, "
        "so there is no telling which are integers"
    )


def _columns(expressions: Iterable[Expression], header: Header) -> set[int]:
    items = (item for expression in expressions for item in expression.items)
    return {item for item in items if isinstance(item, int) and item < header.variables}
