"""Split boxes where the LP's point is wrong, guided by what earlier splits gained."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, max_by, sum_by
from ...problem import Problem
from ...search.progress import Progress
from ...tolerances import INFINITE, LP_TOLERANCE, NOISE, NOMINAL_WIDTH, TINY, is_whole
from .bounding import Box, Relaxed
from .reduction import by_prices

#: Stands for the error of a term that has no secant.
_UNKNOWN_ERROR = 1e20
#: A split lies this far from the LP's value towards the middle.
_PULL = 0.35
#: One split's gain counts for at most this many times the mean.
_LARGEST_SURPRISE = 1e3
#: A side that gains nothing still counts for this share of both sides' gains.
_LEAST_SHARE = 0.01
#: What a missed constraint is worth when the LP puts no price on it.
_LEAST_PRICE = 1e-4
#: A narrower range is not split.
_NARROWEST = 1e-10


class Pseudocosts:
    """The mean gain in bound per unit of distance, for both sides of each choice of split."""

    def __init__(self, kind: str, choices: int) -> None:
        self.kind, self._choices = kind, choices
        self._gains, self._counts = np.zeros(2 * choices), np.zeros(2 * choices)
        self._mean, self._seen = 1.0, 1

    def learn(self, boxes: list[Box], cutoff: float) -> None:
        """From boxes that have just been bounded."""
        for box in boxes:
            if box.origin is not None and box.origin[0] == self.kind:
                (_, entry, distance, parent), box.origin = box.origin, None
                rate = (min(box.bound, cutoff) - parent) / distance
                if 0 <= rate < np.inf:
                    rate = min(rate, _LARGEST_SURPRISE * self._mean)
                    self._gains[entry] += rate
                    self._counts[entry] += 1
                    self._seen += 1
                    self._mean += (rate - self._mean) / self._seen

    def rates(self) -> Floats:
        """The first sides of all choices, then the second. One never tried gets the mean."""
        return (self._gains + self._mean) / (self._counts + 1) + TINY

    def choose(self, down: Floats, up: Floats) -> Indices:
        """For each row of distances, the choice with the best product of expected gains."""
        rates = self.rates()
        down, up = down * rates[: self._choices], up * rates[self._choices :]
        floor = _LEAST_SHARE * (down + up)
        return ((down + floor) * (up + floor)).argmax(axis=1)


def fractions(problem: Problem, x: Floats) -> Floats:
    """For a batch of points, the fractional part of each integer column; 0 for other columns."""
    return (x - np.floor(x)) * (problem.integer & ~is_whole(x))


def open_switches(problem: Problem, relaxed: Relaxed) -> Floats:
    """For each box and column: from 0 to 1, how badly the LP's point breaks a row that the column,
    with its value rounded, would leave switched on."""
    switches, blame = problem.switches, np.zeros(relaxed.x.shape)
    for index in range(len(blame) if len(switches) else 0):
        misses = problem.misses(problem.settle(relaxed.x[index]))[switches.row].clip(0.0, INFINITE)
        weights = misses / (1 + misses) * (misses > LP_TOLERANCE)
        if relaxed.ray[index].any():
            weights = np.where(relaxed.ray[index, switches.slack] > 0, 1.0, 0.1)
        undecided = switches.undecided(relaxed.lower[index], relaxed.upper[index])
        blame[index] = max_by(switches.column, weights[switches.switch] * undecided, problem.width)
    return blame


class BoxSplitter:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        terms = problem.reverse
        splittable = problem.integer.copy()
        splittable[terms.columns] = True
        self._columns = np.flatnonzero(splittable)
        self._slot_position = self._columns.searchsorted(terms.slot_column)
        self._integer = problem.integer[self._columns]
        self._curved = np.isin(self._columns, terms.columns)
        self.pseudocosts = Pseudocosts("range", len(self._columns))

    def errors(self, relaxed: Relaxed) -> Floats:
        """What each term's distance from its secant is worth at the LP's prices."""
        terms, prices = self._problem.reverse, relaxed.prices.copy()
        missed = relaxed.shortfall > self._progress.tolerance
        # A constraint that is missed counts even when it has no price, and one that holds does not.
        prices[:, :-1] = (prices[:, :-1] + _LEAST_PRICE) * missed
        error = np.fmin(terms.heights(relaxed.planes, relaxed.x) - relaxed.terms, _UNKNOWN_ERROR)
        if self._problem.proxies:  # cuts may hold a proxy below its secant
            first = len(self._problem.reverse_rows) - self._problem.proxies
            own = (terms.owner >= first) & (terms.owner < len(self._problem.reverse_rows))
            error[:, own], prices[:, first:] = relaxed.shortfall[:, terms.owner[own]], 1.0
        return np.maximum(error, 0.0) * prices.take(terms.owner, 1)

    def split(self, relaxed: Relaxed) -> list[list[Box]]:
        """Two children for each box, the side that holds more of the LP's point first."""
        problem, progress, columns = self._problem, self._progress, self._columns
        if not (len(columns) and relaxed.boxes):
            for box in relaxed.boxes:
                progress.set_aside(box.bound)
            return []
        lower, upper, hole_start, hole_end = by_prices(problem, relaxed, progress.cutoff)
        down, up = self._distances(relaxed)
        each, choice = np.arange(len(lower)), self.pseudocosts.choose(down, up)
        column, whole = columns[choice], self._integer[choice]
        low, high = relaxed.lower[each, column], relaxed.upper[each, column]
        at = relaxed.x[each, column].clip(low, high)
        fenced = relaxed.ray[each, column] != 0
        point = np.where(
            whole & ~fenced & ((at % 1 > 0) | ~self._curved[choice]),
            at,
            self._split_point(at, low, high),
        )
        below, above = point, point
        if hole_start.size:
            same = self._slot_position[: problem.reverse.single] == choice[:, None]
            around = same & (hole_start <= point[:, None]) & (point[:, None] <= hole_end)
            below = np.where(around, hole_start, point[:, None]).min(axis=1)
            above = np.where(around, hole_end, point[:, None]).max(axis=1)
        if whole.any():
            below = np.where(whole, np.minimum(np.floor(below + _NARROWEST), high - 1), below)
            above = np.where(whole, np.maximum(np.ceil(above - _NARROWEST), below + 1), above)
        upper_below, lower_above = upper.copy(), lower.copy()
        upper_below[each, column] = np.minimum(below, upper[each, column])
        lower_above[each, column] = np.maximum(above, lower[each, column])
        empty = np.any([lower > upper_below, lower_above > upper], axis=2).tolist()
        sides = [
            (lower, upper_below, down[each, choice].tolist()),
            (lower_above, upper, up[each, choice].tolist()),
        ]
        upward = np.where(whole, at - below > above - at, at - low > high - at).tolist()

        families = []
        for index, (box, entry) in enumerate(zip(relaxed.boxes, choice.tolist(), strict=True)):
            if not sides[0][2][index] > 0:
                progress.set_aside(box.bound)
                continue
            family = [
                Box(
                    box.bound,
                    lows[index].copy(),
                    highs[index].copy(),
                    box.start,
                    (
                        self.pseudocosts.kind,
                        entry + side * len(columns),
                        distances[index],
                        box.bound,
                    ),
                    released=box.released,
                )
                for side, (lows, highs, distances) in enumerate(sides)
                if not empty[side][index]
            ]
            families.append(family[::-1] if upward[index] else family)
        return families

    def _distances(self, relaxed: Relaxed) -> tuple[Floats, Floats]:
        """How much of what is wrong with the LP's point each side of each split would mend."""
        problem, terms, columns = self._problem, self._problem.reverse, self._columns
        low, high, at = (a.take(columns, 1) for a in (relaxed.lower, relaxed.upper, relaxed.x))
        width = (
            np.minimum(high - low, NOMINAL_WIDTH)
            * (high - low > _NARROWEST + NOISE * np.abs(at))
            * (np.abs(at) < 1 / NOISE)
        )
        errors = self.errors(relaxed)
        if not terms.separable:  # a term of several arguments blames the widest ones
            widths = width.take(self._slot_position, 1) ** 2
            totals = sum_by(terms.slot_term, widths, terms.count) + TINY
            errors = (errors / totals).take(terms.slot_term, 1) * widths
        faults = sum_by(self._slot_position, errors, len(columns))
        if relaxed.ray.any():
            escaping = relaxed.ray.take(columns, 1) != 0
            escaping &= self._curved
            faults += _UNKNOWN_ERROR * escaping / (1 + np.abs(at))
        faults *= (width > 0) & (faults > NOISE)
        if not self._integer.any():
            return faults, faults
        part = fractions(problem, relaxed.x.clip(relaxed.lower, relaxed.upper)).take(columns, 1)
        faults = np.maximum(faults, open_switches(problem, relaxed).take(columns, 1))
        down, up = np.where(part > 0, part, faults), np.where(part > 0, 1 - part, faults)
        # If nothing else is wrong, it is the rounding of an integer that a large coefficient
        # magnifies. Splitting its range puts it exactly on a bound.
        rounding = self._integer * (high > low) * (np.abs(at - np.rint(at)) + LP_TOLERANCE)
        blameless = ~down.any(axis=1, keepdims=True) & ~relaxed.ray.any(axis=1, keepdims=True)
        return np.where(blameless, rounding, down), np.where(blameless, rounding, up)

    def _split_point(self, at: Floats, low: Floats, high: Floats) -> Floats:
        """Between the LP's value, where the error vanishes, and the middle, which shrinks most."""
        point = at + _PULL * ((low + high) / 2 - at)
        reach = 10 * np.maximum(1.0, np.abs(at))
        # Where the range is missing or merely nominal, fence off the part where the LP is.
        fence = np.where(high - at >= at - low, at + reach, at - reach)
        return np.where(high - low > 100 * reach, fence, point)
