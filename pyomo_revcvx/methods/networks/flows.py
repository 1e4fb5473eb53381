"""A problem as flows: its network, within the box that its rows and its needs imply."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.tolerances import rounded_inwards
from ...problem import Problem
from ...search.linking import fully_linked
from ...search.propagation import Propagator
from ..boxes.approximation.needs import capped_by_need
from .caps import capped_by_need_to_ship
from .carriers import carriers_of, in_totals, totals_of
from .commodities import has_demands, passages_needed, pools_of
from .network import OUTSIDE, Network, find_network, whole_steps

#: A passage takes about 500 bytes at the peak.
_MOST_PASSAGES = 3_000_000


@dataclass(frozen=True)
class Flows:
    #: It has the same columns and the same optimal value as the problem that it was found in.
    problem: Problem
    network: Network
    steps: Floats | None

    @cached_property
    def has_demands(self) -> bool:
        return self.network.nodes > 1 and has_demands(self.problem, self.network)

    @cached_property
    def defeats_secants(self) -> bool:
        """Whether commodities share the arcs or sites share a target, and all terms are costs. An
        arc's range is then far wider than any load that it will carry."""
        problem, network = self.problem, self.network
        if len(problem.reverse_rows) or _covers_peaks(problem, network):
            return False
        if (np.minimum(network.tail, network.head) == OUTSIDE).all():
            return False  # mere assignments, for which the cuts on sums are quicker
        carrier, part = carriers_of(problem, network).column, network.parts()[1]
        if len(np.unique(carrier * network.nodes + part)) > len(np.unique(carrier)):
            return True
        return any(pools_of(problem, way).any() for way in (network, network.reversed()))

    @cached_property
    def passages(self) -> int:
        return passages_needed(self.problem, self.network)

    @property
    def splits_in_full(self) -> bool:
        return self.defeats_secants and self.passages <= _MOST_PASSAGES


def flows_of(problem: Problem) -> Flows | None:
    if problem.convex.count or len(problem.products) or problem.followers:
        return None
    network = find_network(problem) if problem.reverse.count and problem.reverse.separable else None
    if network is None:
        return None
    steps = whole_steps(problem, network)
    problem = in_totals(problem, network)
    problem = replace(problem, upper=capped_by_need_to_ship(problem, network))
    problem = _tightened(problem, steps)
    if sizes := [total.column for total in totals_of(problem, network) if not total.exact]:
        upper = problem.upper.copy()
        upper[sizes] = capped_by_need(problem, problem.lower, upper)[sizes]
        problem = replace(problem, upper=upper)
    # With the caps, a huge M may have become a modest one.
    return Flows(fully_linked(problem, np.inf) or problem, network, steps)


def _covers_peaks(problem: Problem, network: Network) -> bool:
    """Whether most terms are sizes that several loads must each fit. The split sees only one."""
    rows = problem.rows
    side = np.where(rows.value > 0, rows.lower[rows.row], rows.upper[rows.row])
    lifts = np.isfinite(side) & (rows.lower < rows.upper)[rows.row]
    lifts &= ~np.isin(rows.row, network.rows)
    return bool(
        (np.bincount(rows.column, lifts, problem.width)[problem.reverse.columns] > 1).mean() > 0.5
    )


def _tightened(problem: Problem, steps: Floats | None) -> Problem:
    box = Propagator.of(problem).tighten_box(problem.lower, problem.upper)
    lower, upper = on_steps(*box, steps)
    return replace(problem, lower=np.minimum(lower, upper), upper=upper)


def on_steps(lower: Floats, upper: Floats, steps: Floats | None) -> tuple[Floats, Floats]:
    if steps is None:
        return lower, upper
    size = np.where(steps > 0, steps, 1.0)
    low, high = rounded_inwards(lower / size, upper / size, steps > 0)
    return low * size, high * size
