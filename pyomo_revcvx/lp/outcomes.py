"""How an LP solve can end. Each outcome has a proven `bound`; only `Optimal` has a point."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..numerics.arrays import Floats


class LPFailure(Exception):
    """HiGHS gave no answer that could be verified, warm or cold. Nothing may be concluded."""


@dataclass(slots=True)
class Optimal:
    """For every feasible `z`, the cost is at least `bound + sum(reduced * (z - best))` plus each
    dual times its row's slack, where `best` is the bound that each reduced cost favours."""

    x: Floats
    bound: float
    duals: Floats
    reduced: Floats


@dataclass(slots=True)
class Excluded:
    """No feasible point costs less than the cutoff. The bound is +inf if there is none at all."""

    bound: float = math.inf


@dataclass(slots=True)
class Unbounded:
    """The cost falls along `ray` from any feasible point. There may be no such point."""

    ray: Floats
    bound: float = -math.inf


Outcome = Optimal | Excluded | Unbounded
