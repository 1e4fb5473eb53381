"""Convex terms whose argument a binary pins, as a unit that is not built makes nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Indices
from ..numerics.tolerances import NEGLIGIBLE
from ..problem import Problem
from .propagation import Propagator

#: Probing stops at this many entries of the rows, summed over the binaries' two values.
_MOST_WORK = 2e7
_PROBES_AT_ONCE, _ROUNDS = 64, 3


class Idle(NamedTuple):
    """Each of `terms` has its one argument at `argument` wherever its `binary` is at `value`."""

    terms: Indices
    binary: Indices
    value: Floats
    argument: Floats
    height: Floats


def idle_states(problem: Problem, lower: Floats, upper: Floats) -> Idle | None:
    """Found by fixing each binary in turn, and propagating the rows."""
    terms = problem.convex
    binaries = np.flatnonzero(problem.integer & (lower == 0) & (upper == 1))
    work = 2 * len(binaries) * (len(problem.rows.value) + problem.width)
    if not (terms.single and 0 < work <= _MOST_WORK):
        return None
    columns = terms.slot_column[: terms.single]
    binary, value, argument = (
        np.full(terms.single, -1),
        np.zeros(terms.single),
        np.zeros(terms.single),
    )
    for start in range(0, len(binaries), _PROBES_AT_ONCE):
        probed = binaries[start : start + _PROBES_AT_ONCE].repeat(2)
        values, each = np.arange(len(probed)) % 2, np.arange(len(probed))
        low, high = np.tile(lower, (len(probed), 1)), np.tile(upper, (len(probed), 1))
        low[each, probed] = high[each, probed] = values
        low, high, _ = Propagator(problem.rows, problem.integer).tighten(low, high, np.inf, _ROUNDS)
        pinned = (high - low)[:, columns] <= NEGLIGIBLE
        # The binary that pins the least else is the term's own, and is off most often.
        spread = np.where(pinned, (low == high).sum(axis=1, keepdims=True), np.inf)
        probe, new = spread.argmin(axis=0), pinned.any(axis=0) & (binary < 0)
        binary[new], value[new] = probed[probe[new]], values[probe[new]]
        argument[new] = low[probe[new], columns[new]]
    height = terms.single_values(argument)
    found = np.flatnonzero((binary >= 0) & (lower < upper)[columns] & np.isfinite(height))
    return Idle(found, binary[found], value[found], argument[found], height[found])
