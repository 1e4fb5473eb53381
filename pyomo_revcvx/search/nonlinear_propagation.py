"""Tighten boxes through the terms and products, forwards and backwards."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..functions.ranges import around_minimum, least_between
from ..functions.terms import Terms
from ..numerics.arrays import Floats, Mask
from ..numerics.tolerances import (
    NOMINAL_WIDTH,
    OUT_OF_RANGE,
    ROUNDING,
    TINY,
    VISIBLE,
    rounded_inwards,
)
from ..problem import Problem
from .propagation import Propagator

_SHARES = np.linspace(0.0, 1.0, 9)[:, None, None]
#: A range wider than this is sampled evenly in its logarithm.
_WIDE = 1e3
#: Rounds go on while some bound moves by this share of its range.
_WORTH_A_ROUND = 0.1


def propagation_for(problem: Problem) -> tuple[Propagator | NonlinearPropagator, int, int]:
    """A propagator, its rounds, and the most boxes in a batch over which its overhead spreads.

    One reverse convex function tells a box little that its secants do not.
    """
    functions = problem.reverse_functions - problem.proxies + bool(problem.convex.count)
    if len(problem.products) or (functions > 1 and problem.reverse.count):
        return NonlinearPropagator(problem), 6, 96
    return Propagator.of(problem), 2, 32


class NonlinearPropagator:
    """Each reverse convex term gets a column of its own here, so the rows are all linear.

    A box need only keep the points whose lifted columns have their true values.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        terms, count, width = problem.reverse, len(problem.reverse_rows), problem.width
        own, in_rows = width + np.arange(terms.count), terms.owner < count
        rows = problem.reverse_rows.with_entries(
            terms.owner[in_rows], own[in_rows], np.ones(in_rows.sum())
        )
        self._linear = Propagator(
            problem.rows.stacked(rows),
            np.append(problem.integer, np.zeros(terms.count, bool)),
            np.append(problem.cost, -1.0 * ~in_rows),
            problem.offset,
        )
        convex, columns = problem.convex, problem.convex.slot_column[: problem.convex.single]
        #: Each convex term of one argument falls up to the first, and rises from the second on.
        self._valley = around_minimum(convex, problem.lower[columns], problem.upper[columns])
        self._floor = least_between(convex, *self._valley)

    def tighten(
        self, lower: Floats, upper: Floats, cutoff: float, rounds: int
    ) -> tuple[Floats, Floats, Mask]:
        """As `Propagator.tighten`."""
        problem, width = self._problem, self._problem.width
        own = np.full((len(lower), problem.reverse.count), np.inf)
        low, high = np.hstack([lower, -own]), np.hstack([upper, own])
        possible = np.ones(len(lower), bool)
        for _ in range(rounds):
            before = np.minimum(high - low, OUT_OF_RANGE)[:, :width]
            possible &= self._apply(self._forwards, low, high)
            low, high, by_rows = self._linear.tighten(low, high, cutoff, 1)
            possible &= by_rows & self._apply(self._backwards, low, high)
            after = np.minimum(high - low, OUT_OF_RANGE)[:, :width]
            if not (after < (1 - _WORTH_A_ROUND) * before - VISIBLE)[possible].any():
                break
        return low[:, :width], high[:, :width], possible

    def _apply(self, step: Callable[[_Narrowing], None], low: Floats, high: Floats) -> Mask:
        """Run a step in place. Bounds that cross only by rounding are left as they were."""
        narrowing = _Narrowing(low, high)
        step(narrowing)
        new_low, new_high = narrowing.new_low, narrowing.new_high
        width, integer = self._problem.width, self._problem.integer
        new_low[:, :width], new_high[:, :width] = rounded_inwards(
            new_low[:, :width], new_high[:, :width], integer
        )
        crossed = new_low > new_high
        np.copyto(low, new_low, where=~crossed)
        np.copyto(high, new_high, where=~crossed)
        return ~np.asarray((new_low - new_high > VISIBLE * (1 + np.abs(new_high))).any(axis=1))

    def _forwards(self, box: _Narrowing) -> None:
        problem = self._problem
        if (reverse := problem.reverse).single:
            ends = box.of(reverse.slot_column[: reverse.single])
            highest = reverse.single_values(ends).max(axis=0)  # a convex term is greatest at an end
            box.narrow(problem.width + np.arange(reverse.single), -np.inf, highest)
        if (convex := problem.convex).single:
            low, high = box.of(convex.slot_column[: convex.single])
            left, right = self._valley
            lowest = convex.single_values(np.where(high <= left, high, low))
            lowest = np.where((high <= left) | (low >= right), lowest, self._floor)
            box.narrow(convex.owner[: convex.single], lowest, np.inf)
        if len(products := problem.products):
            left, right = box.of(products.left), box.of(products.right)
            corners = np.nan_to_num(left[:, None] * right, nan=0.0, posinf=np.inf, neginf=-np.inf)
            least = corners.min(axis=(0, 1))
            least = np.where(products.left == products.right, least.clip(0.0), least)
            box.narrow(
                products.result, products.weight * least, products.weight * corners.max(axis=(0, 1))
            )

    def _backwards(self, box: _Narrowing) -> None:
        problem = self._problem
        if problem.reverse.single:
            needed = box.low[:, problem.width : problem.width + problem.reverse.single]
            _where_high_enough(problem.reverse, needed, box)
        if problem.convex.single:
            allowed = box.high.take(problem.convex.owner[: problem.convex.single], 1)
            _where_low_enough(problem.convex, allowed, self._valley, box)
        if len(products := problem.products):
            result = box.of(products.result) / products.weight
            for factor, other in ((products.left, products.right), (products.right, products.left)):
                box.narrow(factor, *_quotient(result, box.of(other)))
            if (square := products.left == products.right).any():
                size = np.sqrt(result[1][:, square].clip(0.0))
                box.narrow(products.left[square], -size, size)


class _Narrowing:
    """Reads a batch of boxes, and collects narrower bounds for them."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high, self.new_low, self.new_high = low, high, low.copy(), high.copy()

    def of(self, columns: np.ndarray) -> Floats:
        return np.array([self.low.take(columns, 1), self.high.take(columns, 1)])

    def narrow(self, columns: np.ndarray, least: Floats | float, most: Floats | float) -> None:
        """Each bound is eased by its rounding. One that is NaN or out of range is ignored."""
        for ends, new, bound, sign in (
            (self.low, self.new_low, least, 1),
            (self.high, self.new_high, most, -1),
        ):
            if isinstance(bound, float):
                continue
            eased = bound - sign * ROUNDING * np.abs(bound)
            gain = sign * (eased - ends.take(columns, 1))
            box, position = ((gain > VISIBLE) & (np.abs(bound) < OUT_OF_RANGE)).nonzero()
            (np.maximum if sign > 0 else np.minimum).at(
                new, (box, columns[position]), eased[box, position]
            )


def _quotient(top: Floats, divisor: Floats) -> tuple[Floats, Floats]:
    """The range of `top / divisor`. A divisor that can be zero limits only a top that cannot."""
    low, high = divisor
    one_sign = (low > 0) | (high < 0)
    touches = ((low == 0) != (high == 0)) & ((top[0] > 0) | (top[1] < 0))
    signed = np.array([np.where(low == 0, TINY, low), np.where(high == 0, -TINY, high)])
    corners = top[:, None] / signed
    known = (one_sign | touches) & ~np.isnan(corners).all(axis=(0, 1))
    least, most = np.fmin.reduce(corners, axis=(0, 1)), np.fmax.reduce(corners, axis=(0, 1))
    return np.where(known, least, -np.inf), np.where(known, most, np.inf)


def _grid(ends: Floats) -> Floats:
    """Points from one end of each range to the other. A missing end is put far out."""
    low, high = ends.clip(-NOMINAL_WIDTH, NOMINAL_WIDTH).clip(*ends)
    grid = low + _SHARES * (high - low)
    if (wide := high - low > _WIDE).any():
        spread = np.sinh(np.arcsinh(low) + _SHARES * (np.arcsinh(high) - np.arcsinh(low)))
        grid = np.where(wide, spread.clip(low, high), grid)
    grid[0], grid[-1] = low, high
    return grid


def _where_high_enough(terms: Terms, needed: Floats, box: _Narrowing) -> None:
    """A convex term stays below its chords, so from an end at which it is too low, it is too low
    up to where the chords reach what is `needed`."""
    columns = terms.slot_column[: terms.single]
    ends = box.of(columns)
    if not (terms.single_values(ends) < needed).any():
        return
    grid = _grid(ends)
    gaps = terms.single_values(grid) - needed
    high_enough, stride = gaps >= 0, needed.size
    # From each end: the first sample that is high enough, and the one before, as flat positions.
    first = np.array([high_enough.argmax(axis=0), high_enough[::-1].argmax(axis=0)])
    after = np.array([first[0], len(grid) - 1 - first[1]]) * stride
    after += np.arange(stride).reshape(needed.shape)
    before = after + np.array([-stride, stride])[:, None, None] * (first > 0)
    short, start = gaps.take(before), grid.take(before)
    crossing = start + (grid.take(after) - start) * short / (short - gaps.take(after))
    box.narrow(columns, *np.where((first > 0) & (grid[[0, -1]] == ends), crossing, np.nan))


def _where_low_enough(
    terms: Terms, allowed: Floats, valley: tuple[Floats, Floats], box: _Narrowing
) -> None:
    """A convex term stays above its tangents, so it is too high beyond where one passes what is
    `allowed`. Each sample that is too high gives one."""
    columns = terms.slot_column[: terms.single]
    ends = box.of(columns)
    if not (terms.single_values(ends) > allowed).any():
        return
    grid = _grid(ends)
    excess, slopes = terms.single_values(grid) - allowed, terms.single_slopes(grid)
    step = np.nan_to_num(excess / slopes, nan=0.0, posinf=0.0, neginf=0.0)
    least = np.where((excess > 0) & (grid < valley[0]), grid - step, -np.inf).max(axis=0)
    most = np.where((excess > 0) & (grid > valley[1]), grid - step, np.inf).min(axis=0)
    box.narrow(columns, least, most)
