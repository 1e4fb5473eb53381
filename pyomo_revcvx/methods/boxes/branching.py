"""Split boxes where the LP's point is wrong, guided by what earlier splits gained."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.arrays import NO_ROWS, Floats, Indices, Mask, Rows, sum_by
from ...numerics.tolerances import NOISE, NOMINAL_WIDTH, TINY
from ...problem import Problem
from ...search.progress import Progress
from .basics import Watcher
from .bounding import Box, Relaxed, Split
from .handler import UNKNOWN_ERROR, Handler, curved_columns, splittable_columns
from .reduction import Reduced, by_prices

#: A split lies this far from the LP's value towards the middle.
_PULL = 0.25
#: One split's gain counts for at most this many times the mean.
_LARGEST_SURPRISE = 1e3
#: A side that gains nothing still counts for this share of both sides' gains.
_LEAST_SHARE = 0.01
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


def _forms_to_pass_on(problem: Problem, curved: Indices) -> Rows:
    """The forms in terms of their variables, if they outnumber those, as the distances between
    points do their coordinates. Then the variables are the smaller space to search."""
    rows = problem.rows.select(np.isin(np.arange(len(problem.rows)), problem.form_rows))
    own = ~np.isin(rows.column, problem.form_columns)
    variables = np.unique(rows.column[own])
    bounded = (problem.upper - problem.lower)[variables] < NOMINAL_WIDTH
    nonconvex = np.isin(problem.form_columns, curved)
    if len(variables) >= len(rows) or not (bounded.all() and nonconvex.all()):
        return NO_ROWS
    return Rows(rows.row[own], rows.column[own], rows.value[own], rows.lower, rows.upper)


class BoxSplitter:
    """Splits the range of one of its `columns`, by what the handlers blame on each."""

    def __init__(self, problem: Problem, progress: Progress, handlers: list[Handler]) -> None:
        self._problem, self._progress, self._handlers = problem, progress, handlers
        self.curved = curved_columns(handlers)
        forms = _forms_to_pass_on(problem, self.curved)
        columns = self.columns = np.union1d(splittable_columns(handlers), forms.column)
        self._slot_position = columns.searchsorted(problem.reverse.slot_column)
        self._integer, self._is_curved = problem.integer[columns], np.isin(columns, self.curved)
        self._forms = replace(forms, column=columns.searchsorted(forms.column))
        self._form_position = columns.searchsorted(problem.form_columns)[: len(forms)]
        self.root_width = np.ones(len(columns))
        self.pseudocosts = Pseudocosts("range", len(columns))
        self.watcher = Watcher(np.bincount(columns, minlength=problem.width) > 0, progress)

    def note_root(self, relaxed: Relaxed) -> None:
        width = (relaxed.upper - relaxed.lower)[0, self.columns]
        self.root_width = np.where(width < NOMINAL_WIDTH, width, 1.0) + TINY
        self.watcher.measure_by(self.columns, self.root_width)

    def escaping(self, relaxed: Relaxed) -> Mask:
        """Which of the curved columns move along each box's ray."""
        return (relaxed.ray.take(self.columns, 1) != 0) & self._is_curved

    def _passed_to_variables(self, faults: Floats, width: Floats) -> Floats:
        """Each form's fault goes to its variables, by how much of its range they make up."""
        forms = self._forms
        parts = (np.abs(forms.value) * width.take(forms.column, 1)) ** 2
        shares = faults.take(self._form_position, 1) / (sum_by(forms.row, parts, len(forms)) + TINY)
        faults[:, self._form_position] = 0.0
        return faults + sum_by(forms.column, parts * shares.take(forms.row, 1), faults.shape[1])

    def split(self, relaxed: Relaxed) -> list[list[Box]]:
        """Two children for each box, the side that holds more of the LP's point first."""
        problem, progress, columns = self._problem, self._progress, self.columns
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
        each, column, whole = np.arange(len(choice)), self.columns[choice], self._integer[choice]
        low, high = relaxed.lower[each, column], relaxed.upper[each, column]
        at = relaxed.x[each, column].clip(low, high)
        escaping = relaxed.ray[each, column] != 0
        at_the_point = whole & ~escaping & ((at % 1 > 0) | ~self._is_curved[choice])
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
                slants=parent.slants,
                climb=parent.climb,
            )
            for index, (parent, entry) in enumerate(zip(parents, entries.tolist(), strict=True))
        ]

    def _distances(self, relaxed: Relaxed) -> tuple[Floats, Floats]:
        """How much of what is wrong with the LP's point each side of each split would mend."""
        low, high, at = (a.take(self.columns, 1) for a in (relaxed.lower, relaxed.upper, relaxed.x))
        splittable = (high - low > _NARROWEST + NOISE * np.abs(at)) & (np.abs(at) < 1 / NOISE)
        width = np.where(splittable, np.minimum(high - low, NOMINAL_WIDTH), 0.0)
        faults = np.zeros(width.shape)
        for handler in self._handlers:
            faults += handler.blame(relaxed, width)
        if len(self._forms):
            faults = self._passed_to_variables(faults, width)
        if relaxed.ray.any():
            faults += UNKNOWN_ERROR * self.escaping(relaxed) / (1 + np.abs(at))
        down = up = faults * ((width > 0) & (faults > NOISE))
        for handler in self._handlers:
            down, up = handler.distances(relaxed, down, up)
        return down, up

    def _split_point(self, at: Floats, low: Floats, high: Floats) -> Floats:
        """Between the LP's value, where the error vanishes, and the middle, which shrinks most."""
        point = at + _PULL * ((low + high) / 2 - at)
        reach = 10 * np.maximum(1.0, np.abs(at))
        # Where the range is missing or merely nominal, fence off the part where the LP is.
        fence = np.where(high - at >= at - low, at + reach, at - reach)
        return np.where(high - low > 100 * reach, fence, point)
