"""Cuts for the concave cost of a sum, such as a plant's, in the objective or a budget.

A secant knows only the range of the sum. But with each addend `x[j]` in `[0, u[j]]`, the cost of
`sum(x)` is submodular on the corners of that box, so for any order of the addends it lies above
the plane that charges each its marginal cost in that order (the Lovász extension). That
holds at the corners, and a concave function is least there.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....functions.extension import Extension
from ....functions.terms import Terms
from ....lp.outcomes import LPFailure, Optimal
from ....numerics.arrays import NO_ROWS, Floats, Indices, Rows
from ....numerics.tolerances import NOMINAL_WIDTH, ROUNDING, VISIBLE
from ....problem import Problem
from ....runtime.meter import Meter
from ....search.progress import Progress
from ....search.propagation import Propagator
from .rounds import cuts_in_use

_FEWEST_ADDENDS = 4
#: Finding a sum, or its plane, in the meter's units.
_WORK_PER_SUM = 200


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
        return dict(zip(self.columns[order].tolist(), slopes.tolist(), strict=True)), float(
            intercept
        )


def with_cuts(problem: Problem, progress: Progress) -> Problem:
    """An equivalent problem with a tighter relaxation, or `problem` if cuts do not help."""
    rows = problem.rows
    lengths = np.bincount(rows.row, minlength=len(rows))
    has_long_equality = (lengths[rows.lower == rows.upper] > _FEWEST_ADDENDS).any()
    has_others = problem.convex.count or problem.proxies or len(problem.products)
    if has_others or not (problem.reverse.count and has_long_equality):
        return problem
    lower, upper = Propagator.of(problem).tighten_box(problem.lower, problem.upper)
    problem = replace(problem, lower=lower, upper=upper)
    if sums := _find_sums(problem, progress.meter):
        proxied = _with_proxies(problem, [found.term for found in sums])
        with contextlib.suppress(LPFailure):
            separate = partial(_violated_cuts, sums, problem.width, progress.meter)
            cuts = cuts_in_use(proxied, progress, separate)
            return problem if cuts is None else proxied.with_rows(cuts)
    return problem


def _violated_cuts(
    sums: list[_Sum], first_proxy: int, meter: Meter, solution: Optimal, centre: Floats
) -> Rows:
    x, cuts, sides = solution.x, [], []
    for proxy, found in enumerate(sums, first_proxy):
        meter.spend(_WORK_PER_SUM)
        for point in (centre, x):
            slopes, intercept = found.plane(point, solution.reduced)
            if x[proxy] - intercept - x[list(slopes)] @ list(slopes.values()) > VISIBLE:
                cuts.append(
                    {proxy: 1.0} | {column: -slope for column, slope in slopes.items() if slope}
                )
                sides.append(intercept)
                break
    return Rows.from_dicts(cuts, np.full(len(cuts), -np.inf), sides)


def _find_sums(problem: Problem, meter: Meter) -> list[_Sum]:
    """Each term whose argument an equality ties to several bounded addends."""
    terms, rows = problem.reverse, problem.rows
    sums: list[_Sum] = []
    lengths, starts = np.bincount(rows.row, minlength=len(rows)), rows.starts()
    unbounded = rows.magnitude(1.0 * ~(problem.upper - problem.lower < 10 * NOMINAL_WIDTH)) > 0
    curved = np.zeros(problem.width)
    curved[terms.columns] = 1.0
    alone = np.bincount(rows.row, curved[rows.column], len(rows)) == 1
    suitable = (rows.lower == rows.upper) & (lengths > _FEWEST_ADDENDS) & ~unbounded & alone
    entries = np.flatnonzero(suitable[rows.row] & (curved[rows.column] > 0))
    entry_of = dict(zip(rows.column[entries].tolist(), entries.tolist(), strict=True))
    for term, column in enumerate(terms.slot_column[: terms.single].tolist()):
        if column not in entry_of:
            continue
        meter.spend(_WORK_PER_SUM)
        entry = entry_of[column]
        row = rows.row[entry]
        others = np.setdiff1d(np.arange(starts[row], starts[row + 1]), entry)
        columns, weights = rows.column[others], -rows.value[others] / rows.value[entry]
        # With mixed signs, as in a distance, the cuts seldom repay their rows.
        if terms.owner[term] < len(problem.reverse_rows) and not (weights > 0).all():
            continue
        low, high = problem.lower[columns], problem.upper[columns]
        start, end = np.where(weights > 0, low, high), np.where(weights > 0, high, low)
        least, moving = rows.lower[row] / rows.value[entry] + weights @ start, low < high
        spans = (weights * (end - start))[moving]
        ends = problem.lower[[column]], problem.upper[[column]]
        extension = Extension(terms.select(np.arange(terms.count) == term).compacted(), *ends)
        if (
            extension.lower_wall[0] <= least + ROUNDING
            and least + spans.sum() <= extension.upper_wall[0]
        ):
            found = _Sum(
                term=term,
                columns=columns[moving],
                start=start[moving],
                rate=1 / (end - start)[moving],
                spans=spans,
                least=least,
                extension=extension,
            )
            sums.append(found)
    return sums


def _with_proxies(problem: Problem, chosen: list[int]) -> Problem:
    """Put a column in the place of each chosen term, with the constraint `term - column >= 0`."""
    terms, count, added = problem.reverse, len(problem.reverse_rows), len(chosen)
    owner = np.where(terms.owner == count, count + added, terms.owner)
    owner[chosen] = count + np.arange(added)
    groups = [
        replace(group, owner=owner[span])
        for group, span in zip(terms.groups, terms.spans, strict=True)
    ]
    everywhere = np.full(added, np.inf)
    rows = Rows(
        np.arange(added),
        problem.width + np.arange(added),
        -np.ones(added),
        np.zeros(added),
        everywhere,
    )
    home, proxy = terms.owner[chosen], problem.width + np.arange(added)
    in_row = home < count
    own_rows = problem.reverse_rows.with_entries(home[in_row], proxy[in_row], np.ones(in_row.sum()))
    # A row's tolerance is shared among its proxies.
    sizes = np.append(problem.reverse_size / np.bincount(home, minlength=count + 1)[:-1], 1.0)
    return replace(
        problem.extended(-everywhere, everywhere, NO_ROWS),
        cost=np.append(problem.cost, np.where(in_row, 0.0, -1.0)),
        reverse=Terms(groups),
        reverse_rows=own_rows.stacked(rows),
        reverse_size=np.append(problem.reverse_size, sizes[home]),
        proxies=added,
    )
