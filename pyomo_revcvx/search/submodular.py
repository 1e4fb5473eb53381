"""Cuts for the concave cost of a sum, such as a plant's cost of all that it ships.

A secant knows only the range of the sum. But with each addend `x[j]` in `[0, u[j]]`, the cost of
`sum(x)` is submodular on the corners of that box, so for any order of the addends it lies above
the plane that charges each its marginal cost in that order (Edmonds 1970, Lovász 1983). That
holds at the corners, and a concave function is least there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Indices, Rows
from ..functions.extension import Extension
from ..functions.secants import secants
from ..functions.terms import Terms
from ..lp.outcomes import Optimal
from ..problem import Problem
from .local import LocalSearch
from .progress import Progress
from .propagation import Propagator
from .relaxation import Relaxation

_FEWEST_ADDENDS = 4
_MOST_SUMS = 300


@dataclass(frozen=True)
class _Sum:
    """The argument of `term` is `least + spans @ shares`, for shares of the addends' ranges."""

    term: int
    columns: Indices
    #: An addend's share is `(x - start) * rate`.
    start: Floats
    rate: Floats
    spans: Floats
    least: float
    extension: Extension

    def plane(self, x: Floats, reduced: Floats) -> tuple[dict[int, float], float]:
        """The plane above the term that is lowest at `x`. Ties go to the cheaper addend."""
        shares = (x[self.columns] - self.start) * self.rate
        order = np.lexsort((reduced[self.columns] / self.rate / self.spans, -shares.round(7)))
        totals = self.least + np.append(0.0, self.spans[order].cumsum())
        values = self.extension(totals[:, None])
        slopes = np.diff(values) * self.rate[order]
        intercept = values[0] - slopes @ self.start[order]
        return dict(zip(self.columns[order].tolist(), slopes.tolist(), strict=True)), float(intercept)


def with_cuts(problem: Problem, progress: Progress) -> Problem:
    """An equivalent problem with a tighter relaxation, or `problem` if it has no such cost."""
    rows = problem.rows
    if not (problem.has_savings and (np.bincount(rows.row, minlength=len(rows))[rows.lower == rows.upper] > _FEWEST_ADDENDS).any()):
        return problem
    lower, upper, possible = Propagator(problem).tighten(problem.lower[None], problem.upper[None], np.inf, 3)
    problem = replace(problem, lower=lower[0], upper=upper[0])
    sums = _find_sums(problem) if possible[0] else []
    if not sums:
        return problem
    proxied = _with_proxies(problem, [found.term for found in sums])
    relaxation = Relaxation(proxied, progress.meter)
    relaxation.impose(secants(proxied.reverse, proxied.lower, proxied.upper))
    lp, first_cut = relaxation.lp, len(relaxation.lp.rows)
    bounds: list[float] = []
    centre, local = None, LocalSearch(Relaxation(problem, progress.meter), progress)
    idle = np.zeros(0, int)
    while isinstance(solution := relaxation.solve(proxied.lower, proxied.upper), Optimal):
        x = solution.x
        progress.raise_bound(solution.bound)
        progress.offer(x)
        if len(bounds) % 4 == 3:  # the gap must be known, to judge when to stop
            local.descend(x)
        bounds.append(solution.bound)
        idle = np.where(solution.duals[first_cut:] == 0, idle + 1, 0)
        gap = progress.cutoff - bounds[-1]
        if gap <= 0 or (len(bounds) > 3 and bounds[-1] - bounds[-4] < gap / 10) or len(bounds) > 100:
            break
        # Cuts at an average of the solutions are deeper than those at an extreme one.
        centre = x if centre is None else (centre + x) / 2
        cuts, sides = [], []
        for proxy, found in enumerate(sums, problem.width):
            for point in (centre, x):
                slopes, intercept = found.plane(point, solution.reduced)
                if x[proxy] - intercept - x[list(slopes)] @ list(slopes.values()) > 1e-7:
                    cuts.append({proxy: 1.0, **{column: -slope for column, slope in slopes.items() if slope}})
                    sides.append(intercept)
                    break
        if not cuts:
            break
        keep = (idle < 3) | (lp.rows.violation(x)[first_cut:] > -1e-7)
        lp.keep_rows(np.append(np.ones(first_cut, bool), keep))
        lp.add_rows(Rows.from_dicts(cuts, np.full(len(cuts), -np.inf), sides))
        idle = np.append(idle[keep], np.zeros(len(cuts), int))
    if not bounds or bounds[-1] - bounds[0] < (progress.cutoff - bounds[0]) / 10 < np.inf:
        return problem
    useful = lp.rows.select(np.append(np.zeros(first_cut, bool), idle < 3))
    return proxied.extended(np.zeros(0), np.zeros(0), useful)


def _find_sums(problem: Problem) -> list[_Sum]:
    """Each cost term whose argument an equality ties to several bounded addends."""
    terms, rows, sums = problem.reverse, problem.rows, []
    lengths, starts = np.bincount(rows.row, minlength=len(rows)), rows.starts()
    unbounded = rows.magnitude(1.0 * ~(problem.upper - problem.lower < 1e7)) > 0
    curved = np.zeros(problem.width)
    curved[terms.columns] = 1.0
    alone = np.bincount(rows.row, curved[rows.column], len(rows)) == 1
    suitable = (rows.lower == rows.upper) & (lengths > _FEWEST_ADDENDS) & ~unbounded & alone
    entries = np.flatnonzero(suitable[rows.row] & (curved[rows.column] > 0))
    entry_of = dict(zip(rows.column[entries].tolist(), entries.tolist(), strict=True))
    for term in np.flatnonzero(terms.owner[: terms.single] == len(problem.reverse_rows)).tolist():
        column = int(terms.slot_column[term])
        if column not in entry_of or len(sums) == _MOST_SUMS:
            continue
        entry = entry_of[column]
        row = rows.row[entry]
        others = np.setdiff1d(np.arange(starts[row], starts[row + 1]), entry)
        columns, weights = rows.column[others], -rows.value[others] / rows.value[entry]
        low, high = problem.lower[columns], problem.upper[columns]
        start, end = np.where(weights > 0, low, high), np.where(weights > 0, high, low)
        least, moving = rows.lower[row] / rows.value[entry] + weights @ start, low < high
        spans = (weights * (end - start))[moving]
        ends = problem.lower[[column]], problem.upper[[column]]
        extension = Extension(terms.select(np.arange(terms.count) == term).compacted(), *ends)
        if extension.lower_wall[0] <= least + 1e-12 and least + spans.sum() <= extension.upper_wall[0]:
            sums.append(_Sum(term, columns[moving], start[moving], 1 / (end - start)[moving], spans, least, extension))
    return sums


def _with_proxies(problem: Problem, chosen: list[int]) -> Problem:
    """Give each chosen cost term a column, with the constraint `term - column >= 0`."""
    terms, count, added = problem.reverse, len(problem.reverse_rows), len(chosen)
    owner = np.where(terms.owner == count, count + added, terms.owner)
    owner[chosen] = count + np.arange(added)
    groups = [replace(group, owner=owner[span]) for group, span in zip(terms.groups, terms.spans, strict=True)]
    everywhere = np.full(added, np.inf)
    rows = Rows(np.arange(added), problem.width + np.arange(added), -np.ones(added), np.zeros(added), everywhere)
    return replace(
        problem.extended(-everywhere, everywhere, Rows.from_dicts([], [], [])),
        cost=np.append(problem.cost, -np.ones(added)),
        reverse=Terms(groups),
        reverse_rows=problem.reverse_rows.stacked(rows),
        reverse_size=np.append(problem.reverse_size, np.ones(added)),
        proxies=added,
    )
