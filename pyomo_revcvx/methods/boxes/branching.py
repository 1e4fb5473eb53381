"""Split boxes where the LP's point is wrong, guided by what earlier splits gained."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.arrays import NO_ROWS, Floats, Indices, Rows, max_by, sum_by
from ...numerics.tolerances import INFINITE, LP_TOLERANCE, NOISE, NOMINAL_WIDTH, TINY, is_whole
from ...problem import Problem
from ...search.progress import Progress
from .basics import Watcher
from .bounding import Box, Relaxed, Split
from .reduction import Reduced, by_prices

#: Stands for the error of a term that has no secant.
_UNKNOWN_ERROR = 1e20
#: A split lies this far from the LP's value towards the middle.
_PULL = 0.25
#: One split's gain counts for at most this many times the mean.
_LARGEST_SURPRISE = 1e3
#: A side that gains nothing still counts for this share of both sides' gains.
_LEAST_SHARE = 0.01
#: What a missed constraint is worth when the LP puts no price on it.
_LEAST_PRICE = 1e-4
#: A narrower range is not split.
_NARROWEST = 1e-10
#: How much a proven gain counts beside the one that the pseudocosts expect.
_PROVEN_SHARE = 0.5


class Pseudocosts:
    """The mean gain in bound per unit of distance, for both sides of each choice of split."""

    def __init__(self, kind: str, choices: int) -> None:
        self.kind = kind
        self._gains, self._counts = np.zeros(2 * choices), np.zeros(2 * choices)
        self._mean, self._seen = 1.0, 1

    def learn(self, boxes: list[Box], cutoff: float) -> None:
        """From boxes that have just been bounded."""
        for box in boxes:
            if box.origin is not None and box.origin.kind == self.kind:
                entry, split, box.origin = box.origin.entry, box.origin, None
                rate = (min(box.bound, cutoff) - split.parent_bound) / split.distance
                if 0 <= rate < np.inf:
                    rate = min(rate, _LARGEST_SURPRISE * self._mean)
                    self._gains[entry] += rate
                    self._counts[entry] += 1
                    self._seen += 1
                    self._mean += (rate - self._mean) / self._seen

    def rates(self) -> Floats:
        """The first sides of all choices, then the second. One never tried gets the mean."""
        return (self._gains + self._mean) / (self._counts + 1) + TINY

    def choose(self, down: Floats, up: Floats, proven: Floats) -> Indices:
        """For each row of distances, the choice with the best product of expected gains.

        `proven` has the gains that are certain, for the first sides and for the second.
        """
        expected = np.array([down, up]) * self.rates().reshape(2, 1, -1)
        down, up = expected + _PROVEN_SHARE * (proven - expected)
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


def _forms_to_pass_on(problem: Problem) -> Rows:
    """The forms in terms of their variables, if they outnumber those, as the distances between
    points do their coordinates. Then the variables are the smaller space to search."""
    rows = problem.rows.select(np.isin(np.arange(len(problem.rows)), problem.form_rows))
    own = ~np.isin(rows.column, problem.form_columns)
    variables = np.unique(rows.column[own])
    bounded = (problem.upper - problem.lower)[variables] < NOMINAL_WIDTH
    nonconvex = np.isin(problem.form_columns, problem.nonconvex_columns)
    if len(variables) >= len(rows) or not (bounded.all() and nonconvex.all()):
        return NO_ROWS
    return Rows(rows.row[own], rows.column[own], rows.value[own], rows.lower, rows.upper)


class BoxSplitter:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        terms = problem.reverse
        splittable = problem.integer.copy()
        splittable[problem.nonconvex_columns] = True
        forms = _forms_to_pass_on(problem)
        splittable[forms.column] = True
        self._columns = np.flatnonzero(splittable)
        self._slot_position = self._columns.searchsorted(terms.slot_column)
        self._integer = problem.integer[self._columns]
        self._curved = np.isin(self._columns, problem.nonconvex_columns)
        self._forms = replace(forms, column=self._columns.searchsorted(forms.column))
        self._form_position = self._columns.searchsorted(problem.form_columns)[: len(forms)]
        self._root_width = np.ones(len(self._columns))
        self.pseudocosts = Pseudocosts("range", len(self._columns))
        self.watcher = Watcher(splittable)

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

    def product_errors(self, relaxed: Relaxed) -> Floats:
        errors = self._problem.products.errors(relaxed.x)
        return errors * (relaxed.product_prices + _LEAST_PRICE) * (errors > LP_TOLERANCE)

    def total_errors(self, relaxed: Relaxed) -> Floats:
        """For each box, about how much its bound would rise if the LP were exact at its point."""
        total = self.errors(relaxed).sum(axis=1)
        return (
            total + self.product_errors(relaxed).sum(axis=1)
            if len(self._problem.products)
            else total
        )

    def worst_first(self, relaxed: Relaxed) -> Indices:
        """The columns of the terms and products, by their errors in the first box."""
        problem, terms, products = self._problem, self._problem.reverse, self._problem.products
        errors = np.bincount(
            terms.slot_column, self.errors(relaxed)[0, terms.slot_term], problem.width
        )
        for factor in (products.left, products.right) if len(products) else ():
            errors = errors + np.bincount(factor, self.product_errors(relaxed)[0], problem.width)
        columns = problem.nonconvex_columns
        return columns[np.argsort(-errors[columns], kind="stable")]

    def note_root(self, relaxed: Relaxed) -> None:
        width = (relaxed.upper - relaxed.lower)[0, self._columns]
        self._root_width = np.where(width < NOMINAL_WIDTH, width, 1.0) + TINY
        self.watcher.measure_by(self._columns, self._root_width)

    def _faults_of_products(self, relaxed: Relaxed, width: Floats) -> Floats:
        """A product blames its factors by how much of their first ranges is left."""
        products, count = self._problem.products, len(self._columns)
        left, right = (
            self._columns.searchsorted(products.left),
            self._columns.searchsorted(products.right),
        )
        share = (width / self._root_width) ** 2
        errors = self.product_errors(relaxed) / (share.take(left, 1) + share.take(right, 1) + TINY)
        return share * (sum_by(left, errors, count) + sum_by(right, errors, count))

    def _passed_to_variables(self, faults: Floats, width: Floats) -> Floats:
        """Each form's fault goes to its variables, by how much of its range they make up."""
        forms = self._forms
        parts = (np.abs(forms.value) * width.take(forms.column, 1)) ** 2
        shares = faults.take(self._form_position, 1) / (sum_by(forms.row, parts, len(forms)) + TINY)
        faults[:, self._form_position] = 0.0
        return faults + sum_by(forms.column, parts * shares.take(forms.row, 1), faults.shape[1])

    def split(self, relaxed: Relaxed) -> list[list[Box]]:
        """Two children for each box, the side that holds more of the LP's point first."""
        problem, progress, columns = self._problem, self._progress, self._columns
        if len(problem.products):
            lost = problem.products.out_of_reach(relaxed.lower, relaxed.upper)
            progress.set_aside(relaxed.bound[lost].min(initial=np.inf))
            relaxed = relaxed.select(~lost)
        if not (len(columns) and relaxed.boxes):
            for box in relaxed.boxes:
                progress.set_aside(box.bound)
            return []
        reduced = by_prices(problem, relaxed, progress.cutoff)
        self.watcher.note(reduced.removed, len(relaxed.boxes))
        down, up = self._distances(relaxed)
        proven = reduced.least_losses.take(columns, 2) * (down > 0)
        each, choice = np.arange(len(down)), self.pseudocosts.choose(down, up, proven)
        column = columns[choice]
        below, above, upward = self._ends_of_children(relaxed, reduced, choice)

        lower, upper = reduced.lower, reduced.upper
        upper_below, lower_above = upper.copy(), lower.copy()
        upper_below[each, column] = np.minimum(below, upper[each, column])
        lower_above[each, column] = np.maximum(above, lower[each, column])
        distances = down[each, choice].tolist()
        first = self._children(relaxed.boxes, lower, upper_below, choice, distances)
        second = self._children(
            relaxed.boxes, lower_above, upper, choice + len(columns), up[each, choice].tolist()
        )
        families = []
        for index, box in enumerate(relaxed.boxes):
            if not distances[index] > 0:  # nothing is wrong that a split could mend
                progress.set_aside(box.bound)
                continue
            pair = (second[index], first[index]) if upward[index] else (first[index], second[index])
            families.append([child for child in pair if child is not None])
        return families

    def _ends_of_children(
        self, relaxed: Relaxed, reduced: Reduced, choice: Indices
    ) -> tuple[Floats, Floats, list[bool]]:
        """Where the lower child ends and the upper begins, and whether the upper goes first."""
        each, column, whole = np.arange(len(choice)), self._columns[choice], self._integer[choice]
        low, high = relaxed.lower[each, column], relaxed.upper[each, column]
        at = relaxed.x[each, column].clip(low, high)
        escaping = relaxed.ray[each, column] != 0
        at_the_point = whole & ~escaping & ((at % 1 > 0) | ~self._curved[choice])
        below = above = point = np.where(at_the_point, at, self._split_point(at, low, high))
        if reduced.hole_start.size:  # a hole around the split is left out of both children
            start, end, middle = reduced.hole_start, reduced.hole_end, point[:, None]
            same = self._slot_position[: self._problem.reverse.single] == choice[:, None]
            around = same & (start <= middle) & (middle <= end)
            below = np.where(around, start, middle).min(axis=1)
            above = np.where(around, end, middle).max(axis=1)
        if whole.any():
            below = np.where(whole, np.minimum(np.floor(below + _NARROWEST), high - 1), below)
            above = np.where(whole, np.maximum(np.ceil(above - _NARROWEST), below + 1), above)
        upward = np.where(whole, at - below > above - at, at - low > high - at)
        return below, above, upward.tolist()

    def _children(
        self,
        parents: list[Box],
        lower: Floats,
        upper: Floats,
        entries: Indices,
        distances: list[float],
    ) -> list[Box | None]:
        """One for each parent, or None where its box would be empty."""
        kind, empty = self.pseudocosts.kind, np.asarray((lower > upper).any(axis=1)).tolist()
        return [
            None
            if empty[index]
            else Box(
                parent.bound,
                lower[index].copy(),
                upper[index].copy(),
                start=parent.start,
                origin=Split(kind, entry, distances[index], parent.bound),
                released=parent.released,
                multipliers=parent.multipliers,
            )
            for index, (parent, entry) in enumerate(zip(parents, entries.tolist(), strict=True))
        ]

    def _distances(self, relaxed: Relaxed) -> tuple[Floats, Floats]:
        """How much of what is wrong with the LP's point each side of each split would mend."""
        problem, terms, columns = self._problem, self._problem.reverse, self._columns
        low, high, at = (a.take(columns, 1) for a in (relaxed.lower, relaxed.upper, relaxed.x))
        splittable = (high - low > _NARROWEST + NOISE * np.abs(at)) & (np.abs(at) < 1 / NOISE)
        width = np.where(splittable, np.minimum(high - low, NOMINAL_WIDTH), 0.0)
        errors = self.errors(relaxed)
        if not terms.separable:  # a term of several arguments blames the widest ones
            widths = width.take(self._slot_position, 1) ** 2
            totals = sum_by(terms.slot_term, widths, terms.count) + TINY
            errors = (errors / totals).take(terms.slot_term, 1) * widths
        faults = sum_by(self._slot_position, errors, len(columns))
        if len(problem.products):
            faults += self._faults_of_products(relaxed, width)
        if len(self._forms):
            faults = self._passed_to_variables(faults, width)
        if relaxed.ray.any():
            escaping = relaxed.ray.take(columns, 1) != 0
            escaping &= self._curved
            if len(problem.products):  # a product with no plane escapes while its factors rest
                loose = np.isinf(high - low) & np.isin(columns, problem.products.factors)
                escaping |= (
                    loose
                    & relaxed.ray.any(axis=1, keepdims=True)
                    & ~escaping.any(axis=1, keepdims=True)
                )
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
