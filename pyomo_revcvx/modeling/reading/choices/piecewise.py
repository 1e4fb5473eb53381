"""Pyomo's `PiecewiseLinearFunction`, as a mix of the corners of one of its simplices.

Each simplex has weights of its own, and a code that a few binaries spell. The relaxation is the
hull of the function's graph (Vielma, Ahmed and Nemhauser 2010).
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numvalue import is_fixed

from ....numerics.arrays import Floats, Indices
from ....numerics.tolerances import LP_TOLERANCE, ROUNDING
from ....runtime.meter import Meter
from ...expressions.algebra import Atom, OutOfScope, Sum, power
from ...expressions.intervals import value_at
from ..reader import number
from ..statement import Auxiliary, Literal, Row, Statement, refusal


class _Graph(NamedTuple):
    """By simplex and corner."""

    corners: Floats
    heights: Floats
    #: In one variable: where, by how much, and whether the point itself is past the jump.
    #: The heights are without them.
    jumps: list[tuple[float, float, bool]]


def add_piecewise_functions(statement: Statement, meter: Meter) -> None:
    """Put a variable in the place of each call."""
    calls = _Calls(statement, meter)
    for level in statement.levels:
        for row in list(filter(None, (level.objective, *level.rows))):
            if not _has_call(row.body):
                continue
            try:
                if level is not statement.leader:
                    cause = "a follower cannot use a PiecewiseLinearFunction"
                    raise OutOfScope(cause, "Write its pieces as rows.")
                row.body = calls.replaced(row.body, row)
            except OutOfScope as problem:
                raise refusal(row.component, problem) from None


def _has_call(total: Sum) -> bool:
    return bool(total.terms) and any(atom.kind == "piecewise" for atom in total.atoms())


class _Calls:
    def __init__(self, statement: Statement, meter: Meter) -> None:
        self._statement, self._meter, self._graph = statement, meter, cache(_graph)
        self._done: dict[tuple[Atom, Literal | None], Sum] = {}

    def replaced(self, total: Sum, row: Row) -> Sum:
        result = total.affine_part()
        for atom, weight in total.terms.items():
            if (atom, row.condition) not in self._done:
                self._done[atom, row.condition] = self._term(atom, row)
            result.add(self._done[atom, row.condition], weight)
        return result

    def _term(self, atom: Atom, row: Row) -> Sum:
        if atom.kind == "if" and any(map(_has_call, atom.args[1:])):
            cause = "a branch of Expr_if holds a PiecewiseLinearFunction"
            raise OutOfScope(cause, "Use a Disjunction, or give its value a variable.")
        args = tuple(self.replaced(arg, row) for arg in atom.args)
        if atom.kind != "piecewise":
            return Sum.of(Atom(atom.kind, args, atom.data))
        self._meter.check()
        (function,) = atom.data
        graph = self._graph(function)
        if len(args) != graph.corners.shape[2]:
            cause = f"{function.name} takes {graph.corners.shape[2]} arguments, not {len(args)}"
            raise OutOfScope(cause, "Correct the call.")
        note = f"{function.name}, as a choice among {len(graph.corners)} pieces"
        self._statement.choices.append((row.component, note))
        # In one variable, Pyomo evaluates nothing a last digit beyond the ends. Roots keep a point
        # inside. They cannot in a Disjunct, where the ends move in by less than an LP can see.
        ends = float(graph.corners.min()), float(graph.corners.max())
        if len(args) == 1 and row.condition:
            hair = ROUNDING * (ends[1] - ends[0])
            graph = graph._replace(corners=graph.corners.clip(ends[0] + hair, ends[1] - hair))
        result = self._mix(self._statement.text(atom), graph, args, row)
        for at, size, is_past in graph.jumps:
            beyond = Sum(-at).add(args[0])
            step = Sum.of(Atom("step", (beyond if is_past else beyond.times(-1.0),)))
            result.add(step if is_past else Sum(1.0).add(step, -1.0), size)
        if len(args) == 1 and row.condition is None:
            for end, sign in zip(ends, (1.0, -1.0), strict=True):
                result.terms[power(Sum(-sign * end).add(args[0], sign), 0.5)] = 0.0
        return result

    def _mix(self, name: str, graph: _Graph, args: tuple[Sum, ...], row: Row) -> Sum:
        """The arguments are tied to the weights only where `row` holds."""
        statement, (corners, heights, _) = self._statement, graph
        locate = _Locator(corners, args)
        weights = [
            statement.add_variable(
                Auxiliary(
                    f"{name}.weight[{piece},{corner}]", partial(locate.weight, piece, corner)
                ),
                0.0,
                1.0,
            )
            for piece, corner in np.ndindex(heights.shape)
        ]

        def mixed(numbers: Floats) -> Sum:
            # From the least, so that a far origin costs no digits. Rounding makes no coefficient.
            least, noise = float(numbers.min()), ROUNDING * np.ptp(numbers)
            above = zip(weights, (numbers - least).ravel().tolist(), strict=True)
            return Sum(least, {weight: c for weight, c in above if c > noise})

        zero = Row(None, Sum(), 0.0, 0.0)
        rows = [replace(zero, body=Sum(-1.0, dict.fromkeys(weights, 1.0)))]
        for axis, arg in enumerate(args):
            body = mixed(corners[..., axis]).add(arg, -1.0)
            rows.append(replace(zero, body=body, condition=row.condition))
        for digit, is_set in enumerate(_codes(corners.mean(axis=1)).T):
            share = mixed(is_set[:, None] * np.ones(heights.shape))
            variable = Auxiliary(f"{name}.digit[{digit}]", partial(_rounded, share))
            binary = statement.add_variable(variable, 0.0, 1.0, integer=True)
            rows.append(replace(zero, body=Sum(0.0, {binary: -1.0}).add(share)))
        height, ends = mixed(heights), (float(heights.min()), float(heights.max()))
        result = statement.add_variable(Auxiliary(name, partial(value_at, height)), *ends)
        rows.append(replace(zero, body=Sum(0.0, {result: -1.0}).add(height)))
        statement.leader.rows += rows
        return Sum(0.0, {result: 1.0})


def _rounded(share: Sum, values: list[float]) -> float:
    return float(round(value_at(share, values)))


def _codes(centres: Floats) -> Floats:
    """For each piece, its digits. Each halves what those before it leave, across its longest side.
    Halves are mirrored, so that neighbours mostly differ in one digit."""
    codes = np.zeros((len(centres), (len(centres) - 1).bit_length()))
    low, high = centres.min(axis=0), centres.max(axis=0)
    scaled = (centres - low) / np.where(high > low, high - low, 1.0)
    groups: list[tuple[Indices, Floats]] = [(np.arange(len(centres)), np.ones(len(low)))]
    for digit in range(codes.shape[1]):
        halves = []
        for members, ways in (group for group in groups if len(group[0]) > 1):
            axis = np.ptp(scaled[members], axis=0).argmax()
            order = members[np.argsort(ways[axis] * scaled[members, axis], kind="stable")]
            first, second = np.array_split(order, 2)
            codes[second, digit] = 1.0
            halves += [(first, ways), (second, np.where(np.arange(len(low)) == axis, -ways, ways))]
        groups = halves
    return codes


class _Locator:
    """The weights of a given point, for a warm start."""

    def __init__(self, corners: Floats, args: tuple[Sum, ...]) -> None:
        self._corners, self._args = corners, args
        self._nearest = lru_cache(1)(self._find)

    def weight(self, piece: int, corner: int, values: list[float]) -> float:
        nearest, shares = self._nearest(tuple(value_at(arg, values) for arg in self._args))
        return float(shares[corner]) if piece == nearest else 0.0

    def _find(self, point: tuple[float, ...]) -> tuple[int, Floats]:
        origins = self._corners[:, :1]
        inverses = np.linalg.pinv(self._corners[:, 1:] - origins)
        others = ((np.nan_to_num(point) - origins) @ inverses)[:, 0]
        shares = np.column_stack([1 - others.sum(axis=1), others])
        nearest = int(shares.min(axis=1).argmax())
        return nearest, shares[nearest]


def _graph(function: Any) -> _Graph:
    if not function._simplices or len(function._simplices) != len(function._linear_functions):
        raise OutOfScope(f"{function.name} lacks pieces", "Give each simplex a function.")
    points = [tuple(map(number, point)) for point in function._points]
    corners = np.array([[points[index] for index in each] for each in function._simplices])
    if corners.shape[1] != corners.shape[2] + 1:
        raise OutOfScope(f"the pieces of {function.name} are not simplices", "Triangulate them.")
    probes = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
    pieces = zip(function._linear_functions, probes.tolist(), strict=True)
    levels = np.array([[_height(function, piece, at) for at in own] for piece, own in pieces])
    if not np.isfinite(levels).all():
        raise OutOfScope(f"{function.name} holds a NaN or an infinite number", "Check its data.")
    heights = levels[:, :-1]
    # Pyomo keeps slopes and intercepts, which lose digits far from the origin.
    distance = np.abs(corners).max(axis=1) / np.fmax(np.ptp(corners, axis=1), LP_TOLERANCE)
    noise = LP_TOLERANCE * np.ptp(heights) + ROUNDING * np.abs(heights).max()
    noise += ROUNDING * (np.ptp(heights, axis=1) * distance.max(axis=1)).max()
    if np.abs(heights.mean(axis=1) - levels[:, -1]).max() > noise:
        raise OutOfScope(f"a piece of {function.name} is not linear", "Check its linear_functions.")
    if corners.shape[2] == 1:
        return _without_jumps(function.name, corners, heights, noise)
    at_point: dict[tuple[float, ...], list[float]] = defaultdict(list)
    for point, height in zip(corners.reshape(heights.size, -1).tolist(), heights.flat, strict=True):
        at_point[tuple(point)].append(height)
    for point, own in at_point.items():
        if max(own) - min(own) > noise:
            raise OutOfScope(f"{function.name} jumps at {point}", "Write it as a Disjunction.")
    return _Graph(corners, heights, [])


def _height(function: Any, piece: Any, point: list[float]) -> float:
    if not is_fixed(height := piece(*point)):
        advice = "Make each of its variables an argument."
        raise OutOfScope(f"a piece of {function.name} holds a variable of its own", advice)
    return number(height)


def _without_jumps(name: str, corners: Floats, heights: Floats, noise: float) -> _Graph:
    """Where two pieces meet, Pyomo takes the one that is listed first."""
    starts, ends = corners[..., 0].T.tolist()
    order = sorted(range(len(starts)), key=lambda piece: (starts[piece], ends[piece]))
    pairs, jumps, level = list(itertools.pairwise(order)), [], heights.copy()
    if any(map(float.__gt__, starts, ends)) or any(ends[a] > starts[b] for a, b in pairs):
        advice = "Give each as (lower end, upper end), one beside the other."
        raise OutOfScope(f"the pieces of {name} overlap, or run backwards", advice)
    risen = 0.0
    for before, after in pairs:
        size = float(heights[after, 0] - heights[before, 1])
        if ends[before] == starts[after] and abs(size) > noise:
            jumps.append((starts[after], size, after < before))
            risen += size
        level[after] -= risen
    return _Graph(corners, level, jumps)
