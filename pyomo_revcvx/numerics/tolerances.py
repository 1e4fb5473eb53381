"""What feasible, whole, zero, tight and closed mean. The manual's page on tolerances follows this.

The user's tolerances are in the user's units. The search works in scaled units, and holds itself to
a stricter test than the final check, so that what it accepts is not rejected afterwards.
"""

from __future__ import annotations

import numpy as np

from .arrays import Floats, Mask

#: A bound of this size or more is no bound, here as in HiGHS.
INFINITE = 1e20
#: Stands in for a missing bound, far beyond any value that a solver can return.
FAR = 1e30
#: In scaled units: beside a value this large, an LP's tolerance is lost in the rounding.
OUT_OF_RANGE = 1e12
#: In scaled units: a range this wide only says "no bound".
NOMINAL_WIDTH = 1e6
#: In the user's units: a limit this large may only say so too.
NOMINAL_LIMIT = 1e6

# Zero.

#: Twice the spacing of floats near 1: what one or two operations can lose.
LAST_DIGITS = 4e-16
#: What a short formula can lose, such as 0.3 - 0.1*3.
FEW_DIGITS = 1e-15
#: What a long sum or a factorisation can lose, as a share of the numbers that went in.
NOISE = 1e-13
#: How far an LP's point may miss a scaled row, and its duals a scaled cost: HiGHS's best.
LP_TOLERANCE = 1e-9
#: In scaled units: a slack, a violation or a step that an LP is sure to see.
VISIBLE = 100 * LP_TOLERANCE
#: In scaled units: a step, a width or a rate that is far below what an LP can resolve.
NEGLIGIBLE = 1e-11
#: Keeps a divisor or a logarithm's argument off zero, without changing any other value.
TINY = 1e-300


def is_noise(value: Floats | float, magnitude: Floats | float) -> Mask:
    """Whether `value` could be rounding alone, from numbers of the size `magnitude`."""
    return np.abs(value) <= NOISE * magnitude  # type: ignore[return-value]


# Feasible.

#: The final check allows this share of the numbers that a row adds up, on top of the tolerance.
ROUNDING = 10 * NOISE
#: The share of `feasibility_tol` that the search may use. The rest covers the way back to the
#: user's own expressions.
SEARCH_SHARE = 0.1
#: A model is infeasible only if it stays so with each row eased by the first share of its
#: tolerance. If it does not, the second is tried, for a point that misses by less.
EASED_SHARES = (0.5, 0.02)
#: What a solver leaves wrong in a value, as a share of it or of 1, when it means it to be exact.
FIXED_NOISE = 1e-10
#: A strict inequality in a condition holds by this share of its size: more than the search's
#: tolerance, so that no row is missed to reach the other side of a jump.
STRICT_MARGIN = 5e-7
#: The search believes a small bound down to this share of the row's coefficient.
_SMALLEST_TELLING_BOUND = 1e-3


def row_size(bound: float, coefficient: float, whole_part: float = 0.0) -> float:
    """What `feasibility_tol` is relative to: the bound, less what the integer variables take of it.

    So a big M is never a tolerance. If little is left, the largest `coefficient` counts, up to 1.
    """
    return max(min(abs(bound), abs(bound - whole_part)), min(1.0, coefficient))


def search_size(
    bound: Floats | float, coefficient: Floats | float, has_integers: Mask | bool
) -> Floats:
    """At most `row_size`, whatever values the integer variables take."""
    least = np.minimum(1.0, coefficient)
    believed = np.minimum(least, coefficient * np.where(bound > 0, _SMALLEST_TELLING_BOUND, 1.0))
    size = np.maximum(bound, believed)
    return np.where(has_integers, np.minimum(size, least), size)


def allowed_miss(tolerance: float, size: float, level: float, magnitude: float) -> float:
    """For a row whose value is `level`, and whose inexact addends reach `magnitude`."""
    return tolerance * size + ROUNDING * magnitude + LAST_DIGITS * abs(level)


# Whole. A point is only ever judged with its integer variables exactly whole.

#: A value or a bound this near a whole number stands for it, as in other solvers.
WHOLE = 1e-6


def _whole_margin(values: Floats) -> Floats:
    return WHOLE + NOISE * np.minimum(np.abs(values), 1 / ROUNDING)


def rounded_down(limits: Floats) -> Floats:
    """The largest whole numbers that upper `limits` admit. Rounding errors never lose one."""
    return np.floor(limits + _whole_margin(limits))


def whole_range(lower: float, upper: float) -> tuple[float, float]:
    """What `rounded_inwards` makes of one integer's range."""
    low, high = rounded_down(np.array([-lower, upper])).tolist()
    return 0.0 - low, high


def rounded_inwards(lower: Floats, upper: Floats, integer: Mask) -> tuple[Floats, Floats]:
    if not integer.any():
        return lower, upper
    return (
        np.where(integer, 0.0 - rounded_down(-lower), lower),
        np.where(integer, rounded_down(upper), upper),
    )


def is_whole(values: Floats) -> Mask:
    return np.abs(values - np.rint(values)) <= _whole_margin(values)


# Tight.


def is_tight(values: Floats, bounds: Floats) -> Mask:
    """Whether values are on their bounds, as nearly as an LP can put them there."""
    return np.abs(values - bounds) <= LP_TOLERANCE + NOISE * np.abs(values)


def snapped(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """`x` within its bounds, and on a bound that it only misses by noise.

    A root magnifies noise at its bound: (1e-16)**0.3 is 1e-5.
    """
    x = np.where(x < lower + NEGLIGIBLE, lower, x)
    return np.where(x > upper - NEGLIGIBLE, upper, x)


# A content follower.


def is_content(multipliers: Floats, values: Floats, bounds: Floats) -> Mask:
    """Whether each of a follower's bounds has no multiplier, or is tight.

    That is complementary slackness, taken bound by bound, so no large cost can hide a small one.
    """
    return (multipliers == 0) | is_tight(values, bounds)


def allowed_regret(size: float) -> float:
    """In scaled units, what an integer follower may lose, where its costs add up to `size`."""
    return 10 * LP_TOLERANCE + NOISE * size


# A closed gap.

#: The search closes this share of the gap, and keeps the rest for the user's own objective.
GAP_SHARE = 0.9
#: The LPs cannot close a gap below this share of the objective, or of the size that follows.
_SMALLEST_GAP, _SMALLEST_OBJECTIVE = LP_TOLERANCE, 1e-3


def allowed_gap(objective: float, rel_gap: float, abs_gap: float) -> float:
    size = abs(objective)
    return max(abs_gap, rel_gap * size, _SMALLEST_GAP * max(size, _SMALLEST_OBJECTIVE))
