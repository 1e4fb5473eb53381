"""The objective and the side rows, as sums of functions of one span each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...functions.ranges import around_minimum, least_between
from ...functions.terms import Terms
from ...numerics.arrays import Floats, Indices, Mask, Rows, ragged, sum_by
from ...numerics.tolerances import FAR, VISIBLE
from .graph import Graph


@dataclass(frozen=True)
class Functions:
    """`rows` have a column for each span and then one for each term. A row's function is its
    activity less its upper side. The first is the objective, and the others must be at most 0."""

    rows: Rows
    terms: Terms
    #: Each term's argument is `scale * spans[span] + shift`, within `domain`.
    span: Indices
    scale: Floats
    shift: Floats
    domain: Floats
    spans: int

    def arguments(self, term: Indices | slice, spans: Floats) -> Floats:
        arguments = self.scale[term] * spans + self.shift[term]
        return np.minimum(np.maximum(arguments, self.domain[0][term]), self.domain[1][term])

    def with_terms(self, spans: Floats) -> Floats:
        arguments = self.arguments(slice(None), spans[self.span])
        return np.append(spans, self.terms.single_values(arguments))

    def values(self, spans: Floats) -> Floats:
        return self.rows.activity(self.with_terms(spans)) - self.rows.upper

    def priced(self, prices: Floats, graph: Graph) -> Costs:
        """The rows added up with `prices`, none of them negative."""
        weights = self.rows.combine(prices, self.spans + self.terms.count)
        slope, weight = np.split(weights, [self.spans])
        return Costs(self, graph, slope, weight, -float(prices @ self.rows.upper))

    def each(self, graph: Graph) -> list[Costs]:
        return [self.priced(prices, graph) for prices in np.eye(len(self.rows))]

    @cached_property
    def valleys(self) -> tuple[Floats, Floats, Floats]:
        """Each term falls up to the first argument, and rises from the second on. It is never
        below the third."""
        left, right = around_minimum(self.terms, *self.domain)
        return left, right, least_between(self.terms, left, right)


@dataclass(frozen=True)
class Costs:
    """A cost for each span: a slope, and terms that are concave where their weight is negative."""

    functions: Functions
    graph: Graph
    slope: Floats
    weight: Floats
    constant: float

    @property
    def costly(self) -> Mask:
        return (self.slope != 0) | (self._terms[0] >= 0)

    @cached_property
    def directions(self) -> tuple[Mask, Mask]:
        """Whether each span's cost never falls on its range, and whether it never rises."""
        functions, graph, span = self.functions, self.graph, self.functions.span
        ends = np.array([graph.low[span], graph.high[span]]).clip(-FAR, FAR)
        slopes = functions.terms.single_slopes(functions.arguments(slice(None), ends))
        slopes = np.where(self.weight == 0, 0.0, slopes * functions.scale * self.weight)
        extremes = np.array([slopes.min(axis=0), slopes.max(axis=0)])
        least, most = self.slope + sum_by(span, extremes, functions.spans)
        return least >= 0, most <= 0

    def at(self, span: Indices, values: Floats, sign: int = 0) -> Floats:
        """The costs of spans, in any order and with repeats, each at a value of its own. A `sign`
        of 1 takes only the convex terms, and one of -1 all the rest."""
        total = self.slope.take(span) * values if sign <= 0 else np.zeros(len(span))
        for place, term in self._terms_of(span, sign):
            total[place] += self._weighted(term, values[place])
        return total

    def of(self, times: Floats) -> Floats:
        """The cost of each span."""
        return self.at(np.arange(len(self.slope)), self.graph.spans(times))

    def least(self, span: Indices, low: Floats, high: Floats) -> Floats:
        """Likewise a lower bound on each of some finite ranges. It is infinite for empty ones."""
        low, high = np.maximum(low, self.graph.low[span]), np.minimum(high, self.graph.high[span])
        low, high = self.graph.on_steps(span, low, high)
        rising, falling = self.directions
        least = self.at(span, np.where(rising.take(span), low, high))
        turns = np.flatnonzero(~(rising | falling).take(span))
        if len(turns):
            least[turns] = self._least_if_turning(span[turns], np.array([low[turns], high[turns]]))
        return np.where(low > high + VISIBLE, np.inf, np.fmax(least, -FAR).clip(max=FAR))

    def _least_if_turning(self, span: Indices, ends: Floats) -> Floats:
        """A concave cost is least at an end. A convex one lies above its chord over one half of the
        range, extended over the other half. It also lies above its terms' least values."""
        concave = np.array([self.at(span, end, -1) for end in ends])
        if (self.weight <= 0).all():
            return concave.min(axis=0)
        middle = ends.mean(axis=0)
        extended = 2 * self.at(span, middle, 1) - [self.at(span, end, 1) for end in ends[::-1]]
        by_chords = np.minimum((concave + extended).min(axis=0), self.at(span, middle))
        by_parts = concave.min(axis=0)
        for place, term in self._terms_of(span, 1):
            left, right, floor = (each[term] for each in self.functions.valleys)
            arguments = self.functions.arguments(term, ends[:, place])
            monotone = (arguments <= left).all(axis=0) | (arguments >= right).all(axis=0)
            at_an_end = np.minimum(*(self._weighted(term, end[place]) for end in ends))
            by_parts[place] += np.where(monotone, at_an_end, self.weight[term] * floor)
        return np.fmax(by_chords, by_parts)

    @cached_property
    def _terms(self) -> Indices:
        """A column for each span, which lists its terms and then -1."""
        terms = np.flatnonzero(self.weight)
        counts = np.bincount(self.functions.span[terms], minlength=len(self.slope))
        span, rank = ragged(np.zeros_like(counts), counts)
        table = np.full((max(1, counts.max()), len(counts)), -1)
        table[rank, span] = terms[np.argsort(self.functions.span[terms])]
        return table

    def _terms_of(self, span: Indices, sign: int) -> Iterator[tuple[Indices | slice, Indices]]:
        """Places in `span` with a term for each, until all its terms of that `sign` have come."""
        for terms in self._terms:
            term = np.where(sign * self.weight[terms] < 0, -1, terms).take(span)
            place = slice(None) if term.min(initial=0) >= 0 else np.flatnonzero(term >= 0)
            yield place, term[place]

    def _weighted(self, term: Indices, values: Floats) -> Floats:
        arguments = self.functions.arguments(term, values)
        return self.weight.take(term) * self.functions.terms.chosen_values(term, arguments)
