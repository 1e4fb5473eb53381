"""Range reduction for basic columns. They have no reduced cost, but move only if others do."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...lp.penalties import Penalties, TableauRows, Watch
from ...numerics.arrays import Floats, Indices, Mask, sum_by
from ...numerics.tolerances import FAR, NOMINAL_WIDTH, ROUNDING, VISIBLE, is_tight
from ...problem import Problem
from ...search.points.schedule import Allowance
from ...search.progress import Progress
from .bounding import Relaxed

# Where a term's loss is sampled, beside the penalty's kinks. A root bends most near an end.
_SHARES = np.array([0.0, 0.02, 0.12, 0.35, 0.65, 0.88, 0.98, 1.0])[:, None]
#: So many basic columns of each box get penalties. More save hardly any nodes.
_WATCHED = 10
#: Penalties pay if they take this much of a range off each box. They take over 1 on separable
#: models, and next to nothing where cuts or integers make the LP degenerate.
_WORTHWHILE = 0.5
#: The pause after a batch in which they do not, and the work of the few nodes before the first.
_PAUSE, _FIRST_WAIT = 3.0, 5000


class Watcher:
    """Says which batches get penalties. They remove nothing until there is a cutoff."""

    def __init__(self, columns: Mask, progress: Progress) -> None:
        self._watch, self._progress = Watch(1.0 * columns, _WATCHED), progress
        self._allowance = Allowance(progress.meter, _PAUSE, _FIRST_WAIT)
        self.is_on = bool(columns.any())
        #: The meter's work when the last batch began, if that one is watched.
        self._began: float | None = None

    def measure_by(self, columns: Indices, widths: Floats) -> None:
        """The columns furthest inside their ranges, as shares of these widths, are watched."""
        self._watch.weights[columns] = 1 / np.maximum(widths, VISIBLE)

    def next_watch(self) -> Watch | None:
        self.note(0.0, 1)  # if the last batch came to no split
        if not (self.is_on and self._progress.cutoff < math.inf and self._allowance.is_due):
            return None
        self._began = self._progress.meter.work
        return self._watch

    def note(self, removed: float, boxes: int) -> None:
        if self._began is not None:
            work, self._began = self._progress.meter.work - self._began, None
            self._allowance.note(work, removed >= _WORTHWHILE * boxes)


def by_penalties(
    problem: Problem,
    relaxed: Relaxed,
    tableau: TableauRows,
    lower: Floats,
    upper: Floats,
    room: Floats,
) -> tuple[Floats, Floats]:
    """For each row of the tableau: the range in which its column loses at most `room`, and the
    least that it loses below the LP's point and above it. `lower` and `upper` are already reduced.
    """
    box, column, terms = tableau.variant, tableau.column, problem.reverse
    drifts = _drifts(problem, tableau)
    penalties = _narrowed(problem, relaxed, tableau, lower, upper, drifts).penalties()
    ends = penalties.within(room)
    ends = np.array([np.fmax(ends[0], lower[box, column]), np.fmin(ends[1], upper[box, column])])
    least = np.zeros(ends.shape)
    term_of = np.full(problem.width, -1)
    term_of[terms.slot_column[: terms.single]] = np.arange(terms.single)
    width = ends[1] - ends[0]
    # On a nominal range, rounding would swamp the loss.
    curved = ((term_of[column] >= 0) & (width >= 0) & (width < NOMINAL_WIDTH)).nonzero()[0]
    if len(curved):
        term = term_of[column[curved]]
        drift = drifts[curved, terms.owner[term]]
        grid, totals = _totals(
            problem, relaxed, (box[curved], term), penalties.take(curved), drift, ends[:, curved]
        )
        # Each total is concave, so between two samples it is least at one of them.
        floors = np.minimum(totals[:-1], totals[1:]).max(axis=1)
        ends[:, curved] = _range_within(grid, totals - room[curved], floors <= room[curved])
        centre = penalties.centre[curved]
        for side, part in enumerate((grid[:-1] < centre, grid[1:] > centre)):
            least[side, curved] = floors.min(axis=0, where=part, initial=np.inf)
    if (whole := problem.integer[column]).any():
        nearest = np.array([np.floor(penalties.centre), np.ceil(penalties.centre)])
        least = np.where(whole, np.maximum(least, penalties.at(nearest)), least)
    return ends, np.minimum(least, room.clip(0.0, FAR))


def _drifts(problem: Problem, tableau: TableauRows) -> Floats:
    """How far each row's column rises for a unit that the terms of each constraint lose.

    What such a term lies below its secant is part of the slack in the constraint's row. That slack
    moves the basic columns too, and must not be paid for twice. The objective, last, has no row.
    """
    first = problem.width + len(problem.rows)
    slacks = slice(first, first + len(problem.reverse_rows))
    prices = tableau.prices[tableau.variant, slacks]
    drifts = np.zeros((len(prices), prices.shape[1] + 1))
    np.divide(tableau.moves[:, slacks], prices, out=drifts[:, :-1], where=prices > 0)
    return drifts


def _narrowed(
    problem: Problem,
    relaxed: Relaxed,
    tableau: TableauRows,
    lower: Floats,
    upper: Floats,
    drifts: Floats,
) -> TableauRows:
    """The rows on the reduced boxes. A term's loss is concave and never negative, so from its bound
    to the far end of what is left of its range, it rises at least as fast as the chord from 0."""
    terms, width = problem.reverse, problem.width
    from_upper = tableau.from_upper[:, :width]
    narrow = replace(tableau, widths=tableau.widths.copy(), prices=tableau.prices.copy())
    narrow.widths[:, :width] = np.where(from_upper, relaxed.upper - lower, upper - relaxed.lower)
    if not terms.single:
        return narrow
    columns, owner = terms.slot_column[: terms.single], terms.owner[: terms.single]
    far = np.where(from_upper, lower, upper).take(columns, 1)
    errors = relaxed.slopes[:, : terms.single] * far + relaxed.intercepts[:, : terms.single]
    losses = (errors - terms.single_values(far)) * relaxed.prices.take(owner, 1) - ROUNDING
    rates = losses / np.maximum(narrow.widths.take(columns, 1), VISIBLE)
    resting = is_tight(relaxed.x, np.where(from_upper, relaxed.upper, relaxed.lower))
    rates = np.where(resting.take(columns, 1) & (rates > 0) & (rates < np.inf), rates, 0.0)
    narrow.prices[:, :width] += sum_by(columns, rates, width)
    if len(problem.reverse_rows):
        narrow.moves = tableau.moves.copy()
        pushes = drifts.take(owner, 1) * rates[tableau.variant]
        narrow.moves[:, :width] += sum_by(columns, pushes, width)
        narrow.moves[np.arange(len(pushes)), tableau.column] = 0.0
    return narrow


def _totals(
    problem: Problem,
    relaxed: Relaxed,
    places: tuple[Indices, Indices],
    penalties: Penalties,
    drift: Floats,
    ends: Floats,
) -> tuple[Floats, Floats]:
    """Samples of each range, and there the term's loss plus each piece of the penalty.

    `places` are the boxes and the terms. No piece is dearer than the constraint's own slack, so the
    drift takes back at most the whole loss, and the sum stays concave.
    """
    (box, term), terms = places, problem.reverse
    slope, intercept = relaxed.slopes[places], relaxed.intercepts[places]
    price = relaxed.prices[box, terms.owner[term]]
    at_centre = (slope * penalties.centre + intercept - relaxed.terms[places]) * price
    kinks = penalties.kinks() + drift * np.where(np.isfinite(at_centre), at_centre, 0.0)
    evenly = ends[0] * (1 - _SHARES) + ends[1] * _SHARES
    grid = np.concatenate([evenly, kinks, penalties.centre[None]]).clip(*ends)
    grid.sort(axis=0)
    values = terms.chosen_values(np.tile(term, len(grid)), grid.ravel()).reshape(grid.shape)
    losses = (slope * grid + intercept - values) * price
    losses[:, ~np.isfinite(losses).all(axis=0)] = 0.0  # the term has no secant
    return grid, losses[:, None] + penalties.pieces(grid - drift * losses)


def _range_within(grid: Floats, excess: Floats, possible: Floats) -> Floats:
    """From the first `possible` interval of the grid to the last, less where a chord of some
    `excess` is positive. It is empty if there is none."""
    each = np.arange(grid.shape[1])
    outer = np.array([possible.argmax(axis=0), len(possible) - possible[::-1].argmax(axis=0)])
    inner = outer + np.array([[1], [-1]])
    here, there, at = excess[inner, :, each], excess[outer, :, each], grid[inner, each]
    # Measured from the side that stays, so that a distant sample cannot round it away.
    share = np.where(there > 0, here / (here - there), 1.0).min(axis=-1)
    ends = np.where(share < 1, at + share * (grid[outer, each] - at), grid[outer, each])
    return np.where(possible.any(axis=0), ends, [[np.inf], [-np.inf]])
