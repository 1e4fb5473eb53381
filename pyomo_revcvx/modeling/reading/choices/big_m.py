"""Recognise rows that integer variables switch off by a big M."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...expressions.algebra import Sum

#: A coefficient is a big M if it is this many times everything else in its row.
_DOMINANCE = 16.0


class Release(NamedTuple):
    """A row is eased by `amount` for each step that an integer variable takes from `holds_at`."""

    variable: int
    holds_at: float
    amount: float


def find_releases(
    body: Sum, side: float, direction: int, integer_ranges: dict[int, tuple[float, float]]
) -> list[Release]:
    """The big Ms in `direction * (body - side) >= 0`, if it has any.

    They are the largest coefficients, each of an integer variable with a bound at which the row is
    strictest. With all of them there, the rest of the row must be small beside them, side included.
    """
    inside = body.inner_variables()
    candidates, rest = [], max(map(abs, body.terms.values()), default=0.0)
    for variable, coefficient in body.linear.items():
        low, high = integer_ranges.get(variable, (-math.inf, math.inf))
        strictest = low if direction * coefficient > 0 else high
        if math.isfinite(strictest) and variable not in inside:
            candidates.append(Release(variable, strictest, abs(coefficient)))
        else:
            rest = max(rest, abs(coefficient))
    candidates.sort(key=lambda release: -release.amount)
    left = side - body.constant
    for count, release in enumerate(candidates, 1):
        left -= body.linear[release.variable] * release.holds_at
        others = max(rest, candidates[count].amount if count < len(candidates) else 0.0)
        if release.amount >= _DOMINANCE * max(others, abs(left)) > 0:
            return candidates[:count]
    return []
