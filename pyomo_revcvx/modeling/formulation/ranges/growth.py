"""How far out a point can lie and still beat a given value of a polynomial objective.

Say that each loose variable has a leading power `a * |x|**d`, which grows. By the inequality of
weighted means, any other monomial takes back at most a share of the leading powers, and a constant.
What is left of them must stay below the value, and that limits each variable.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict

from ....numerics.tolerances import NOMINAL_LIMIT, ROUNDING
from ...expressions.algebra import Atom, Sum
from ...expressions.intervals import Interval, Ranges, raised, scale, times

#: Pairs of a variable and its exponent, in order.
Monomial = tuple[tuple[int, int], ...]
Polynomial = dict[Monomial, float]
_MOST_MONOMIALS, _HIGHEST_POWER = 2000, 20
#: The monomials of lower degree may take back this share of what the others leave.
_TAKEN_BACK = 0.5


class _NoPolynomial(Exception):
    pass


def is_loose(variable: int, ranges: Ranges) -> bool:
    return max(-ranges.lower[variable], ranges.upper[variable]) >= NOMINAL_LIMIT


def reach_below(goal: Sum, ceiling: float, ranges: Ranges) -> dict[int, float]:
    """For loose variables, the largest size at which `goal` can be within `ceiling`."""
    try:
        monomials, least = _expanded_where_loose(goal, ranges)
        return _reach(monomials, ceiling - least, ranges)
    except (_NoPolynomial, ArithmeticError):
        return {}


def _reach(monomials: dict[Monomial, Interval], room: float, ranges: Ranges) -> dict[int, float]:
    leads: dict[int, tuple[int, float]] = {}
    harmful: dict[Monomial, float] = {}
    for monomial, weight in monomials.items():
        (variable, degree), *others = monomial
        if times(weight, _range_of(monomial, ranges))[0] < 0:
            harmful[monomial] = max(-weight[0], weight[1])
        elif not others and (size := max(weight[0], -weight[1])) > 0:
            leads[variable] = max(leads.get(variable, (0, 0.0)), (degree, size))
    if any(variable not in leads for monomial in harmful for variable, _ in monomial):
        return {}
    shares = {m: {v: power / leads[v][0] for v, power in m} for m in harmful}
    left = dict.fromkeys(leads, 1.0)

    def size_against_leads(monomial: Monomial) -> float:
        return harmful[monomial] / math.prod(leads[v][1] ** w for v, w in shares[monomial].items())

    lower = [m for m in harmful if sum(shares[m].values()) < 1 - ROUNDING]
    for monomial in harmful.keys() - set(lower):
        if sum(shares[monomial].values()) > 1 + ROUNDING:
            return {}
        for variable, share in shares[monomial].items():
            left[variable] -= share * size_against_leads(monomial)
    if min(left.values(), default=0.0) <= ROUNDING:
        return {}
    users = Counter(variable for monomial in lower for variable in shares[monomial])
    for monomial in lower:
        weights = shares[monomial]
        taken = math.prod((_TAKEN_BACK * left[v] / users[v] / w) ** w for v, w in weights.items())
        rest = 1 - sum(weights.values())
        room += rest * (size_against_leads(monomial) / taken) ** (1 / rest)
    return {
        variable: (max(room, 0.0) / (size * left[variable] * (1 - _TAKEN_BACK))) ** (1 / degree)
        for variable, (degree, size) in leads.items()
    }


def _expanded_where_loose(goal: Sum, ranges: Ranges) -> tuple[dict[Monomial, Interval], float]:
    """Monomials in the loose variables, with the ranges of their weights; and the rest's least."""
    total, least = defaultdict(float, _expanded(goal.affine_part())), 0.0
    for atom, weight in goal.terms.items():
        try:
            for monomial, coefficient in _of_atom(atom).items():
                total[monomial] += weight * coefficient
        except _NoPolynomial:
            least += scale(ranges.of_atom(atom), weight)[0]
    monomials: dict[Monomial, Interval] = defaultdict(lambda: (0.0, 0.0))
    for monomial, coefficient in total.items():
        loose = tuple(factor for factor in monomial if is_loose(factor[0], ranges))
        others = tuple(factor for factor in monomial if factor not in loose)
        low, high = scale(_range_of(others, ranges), coefficient)
        monomials[loose] = monomials[loose][0] + low, monomials[loose][1] + high
    return monomials, least + monomials.pop((), (0.0, 0.0))[0]


def _range_of(monomial: Monomial, ranges: Ranges) -> Interval:
    result = (1.0, 1.0)
    for variable, exponent in monomial:
        result = times(result, raised((ranges.lower[variable], ranges.upper[variable]), exponent))
    return result


def _expanded(total: Sum) -> Polynomial:
    result: Polynomial = defaultdict(float, {((v, 1),): c for v, c in total.linear.items()})
    result[()] = total.constant
    for atom, weight in total.terms.items():
        for monomial, coefficient in _of_atom(atom).items():
            result[monomial] += weight * coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def _of_atom(atom: Atom) -> Polynomial:
    if not atom.factors or any(e % 1 or not 0 < e <= _HIGHEST_POWER for e in atom.data):
        raise _NoPolynomial
    result: Polynomial = {(): 1.0}
    for base, exponent in atom.factors:
        for factor in [_expanded(base)] * int(exponent):
            if len(result) * len(factor) > _MOST_MONOMIALS:
                raise _NoPolynomial
            result, before = defaultdict(float), result
            for (left, a), (right, b) in itertools.product(before.items(), factor.items()):
                powers = Counter(dict(left)) + Counter(dict(right))
                result[tuple(sorted(powers.items()))] += a * b
    return result
