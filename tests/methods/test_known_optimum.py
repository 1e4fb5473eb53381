"""Give the search a known optimum, and fail at the first cut or pruning that removes it.

Incumbents near the optimum are held back, so that it stays below the cutoff throughout.
"""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from bilevel_models import random_bilevel
from bilevel_models import to_model as to_bilevel_model
from helpers import CLASSICAL, assert_optimum, force, solve
from networks import KINDS, random_network
from random_problems import dot, random_problem, to_model

from benchmarks.families import pyomo_model
from pyomo_revcvx.lp.penalties import TableauRows
from pyomo_revcvx.lp.program import LinearProgram
from pyomo_revcvx.methods.boxes import rectangular
from pyomo_revcvx.methods.boxes.cuts import cycles, submodular
from pyomo_revcvx.methods.boxes.search import BoxSearch
from pyomo_revcvx.methods.level_set import conical, cuts, polyhedral
from pyomo_revcvx.methods.networks import search as networks
from pyomo_revcvx.methods.quadratic import konno, mccormick
from pyomo_revcvx.modeling.formulation.formulate import current_point, formulate
from pyomo_revcvx.plugin import run
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search import supporting
from pyomo_revcvx.search.progress import Progress

SLACK = 1e-6


class Watch:
    """Watches solves of `model`, whose variables hold the optimum."""

    def __init__(self, model, monkeypatch):
        with np.errstate(all="ignore"):
            formulation, _ = formulate(model, "auto", False, Meter())
            self.problem = problem = formulation.problem
            self.x = problem.settle(current_point(formulation))
            self.value = problem.evaluate(self.x, problem.reverse.values(self.x))[0]
        self.checks, self._patch = 0, monkeypatch.setattr
        # A search that is held back ends unproved, and in other units the optimum is another point.
        self._patch(run._Attempts, "try_other_units", lambda _: None)
        self._wrap(Progress, "offer", self._hold_back)
        self._wrap(Progress, "prove", self._check_bound)
        self._wrap(BoxSearch, "expand", self._check_boxes)
        self._wrap(mccormick._ProductSearch, "expand", self._check_boxes)
        self._wrap(networks._FlowBounds, "_narrow", self._check_narrowing)
        self._wrap(conical._ConeSearch, "expand", self._check_cone)
        self._wrap(polyhedral._Enclosure, "cut", self._check_plane)
        self._wrap(cuts, "_cut", self._check_cut)
        self._wrap(cycles._Cycles, "separate", self._check_cut)
        self._wrap(konno._Cutter, "_add_cut", self._check_deepened_cut)
        self._wrap(submodular._Sum, "plane", self._check_marginal_plane)
        self._wrap(supporting.SupportingHyperplanes, "_add", self._check_tangents)

    def _wrap(self, owner, name, check):
        original = getattr(owner, name)
        self._patch(owner, name, lambda *args, **_: check(original, *args))

    def _require(self, holds):
        self.checks += 1
        assert holds, "the known optimum was removed"

    def _hold_back(self, offer, progress, x, *_):
        point = self.problem.settle(x)
        value = self.problem.evaluate(point, self.problem.reverse.values(point))[0]
        return value > self.value + 2e-3 * (1 + abs(self.value)) and offer(progress, x)

    def _check_bound(self, prove, progress, bound):
        holds = bound <= self.value + SLACK * (1 + abs(self.value))
        assert holds or progress._parent, "the known optimum was removed"
        prove(progress, bound)

    def _holds(self, box):
        width = len(self.x)
        inside = (box.lower[:width] - SLACK <= self.x) & (self.x <= box.upper[:width] + SLACK)
        return inside.all() and box.bound <= self.value + SLACK * (1 + abs(self.value))

    def _check_boxes(self, expand, search, boxes):
        # On a shared face the optimum may be left to a neighbour, so follow it only when inside.
        held = any(self._holds(box) and box.released is None for box in boxes)
        families = expand(search, boxes)
        if held and search.progress.unresolved == np.inf:
            self._require(any(self._holds(child) for family in families for child in family))
        return families

    def _check_narrowing(self, narrow, search, box, ascent):
        held = self._holds(box)
        narrow(search, box, ascent)
        if held:
            self._require(self._holds(box))

    def _check_cone(self, expand, search, cone):
        def weights(cone):
            at = search.frame.coordinates @ self.x - search.lp.rows.lower[-1 - len(cone.edges) : -1]
            return np.linalg.lstsq(cone.edges.T, at, rcond=None)[0]

        held, children = weights(cone).min() > -1e-12, expand(search, cone)
        if held and np.linalg.cond(cone.edges) < 1e4:
            self._require(any(weights(child).min() > -1e-4 for child in children))
        return children

    def _check_plane(self, cut, enclosure, direction, limit):
        self._require(direction @ enclosure.level.space.image(self.x) <= limit + SLACK)
        cut(enclosure, direction, limit)

    def _check_cut(self, cut, *args):
        rows = cut(*args)
        if rows is not None:
            self._require(rows.violation(self.x).max(initial=0) <= SLACK)
        return rows

    def _check_deepened_cut(self, add, cutter, normal, apex):
        if self.value < cutter._target:
            self._require(normal @ (self.x - apex) >= 1 - SLACK * np.abs(normal).sum())
        add(cutter, normal, apex)

    def _check_marginal_plane(self, plane, found, *args):
        slopes, intercept = plane(found, *args)
        height = intercept + sum(slope * self.x[column] for column, slope in slopes.items())
        self._require(height >= self.problem.reverse.values(self.x)[found.term] - SLACK)
        return slopes, intercept

    def _check_tangents(self, add, hyperplanes, planes, wanted):
        terms = self.problem.convex
        self._require((terms.heights(planes, self.x) <= self.x[terms.owner] + SLACK).all())
        return add(hyperplanes, planes, wanted)


def watched(seed, monkeypatch):
    """A random problem with the oracle's optimum, or None if it has none."""
    problem = random_problem(seed)
    point = problem.optimum(-1e-9)[1]
    if point is None:
        return None, None
    model = to_model(problem)
    for variable, value in zip(model.y.values(), point, strict=True):
        variable.set_value(float(value), skip_validation=True)
    return model, Watch(model, monkeypatch)


@pytest.mark.parametrize("method", CLASSICAL)
def test_random_problems(method):
    checks = 0
    for seed in range(40_000, 40_025):
        with pytest.MonkeyPatch.context() as monkeypatch:
            model, watch = watched(seed, monkeypatch)
            if model is not None:
                solve(model, method=method, node_limit=25)
                checks += watch.checks
    assert checks > 20


@pytest.mark.parametrize(
    ("family", "sizes"),
    [
        ("budget", (14, 5)),
        ("transport", (4, 10)),
        ("plants", (5, 10)),
        ("location", (4, 8)),
        ("network", (8, 16)),
        ("ellipsoid", (9, 5)),
        ("coupled", (20, 8, 3)),
    ],
)
def test_larger_families(family, sizes, monkeypatch):
    """Here the point is the solver's own, but any feasible one below the cutoff must survive."""
    model = pyomo_model(family, sizes, 1)
    solve(model)
    watch = Watch(model, monkeypatch)
    solve(model, method="rectangular", node_limit=150)
    assert watch.checks > 3


@pytest.mark.parametrize(("family", "sizes"), [("ellipsoid", (9, 5)), ("lowrank", (12, 6, 3))])
@pytest.mark.seeds(4)
def test_konnos_cuts(family, sizes, seed, monkeypatch):
    """A lenient threshold, as if the incumbent were near the optimum, gives the deepest cuts."""
    model = pyomo_model(family, sizes, seed)
    solve(model, method="edge")
    watch = Watch(model, monkeypatch)
    worse = watch.value + 3e-3 * (1 + abs(watch.value))

    def cut_near_the_optimum(cutter):
        cutter._progress.cutoff = min(cutter._progress.cutoff, worse)
        cutter._threshold()
        starts = cutter._known[:8] if len(cutter._known) else cutter.maxima
        maxima = [cutter._climb(0 * x) for x in starts[:1]] + list(starts)
        return min(maxima, key=cutter._quadratic)

    monkeypatch.setattr(konno._Cutter, "_best_maximum", cut_near_the_optimum)
    solve(model, method="cuts", node_limit=4)
    assert watch.checks


@pytest.mark.parametrize(
    ("kind", "route"),
    [(kind, route) for kind in KINDS for route in (networks.BY_ARCS, rectangular.ROUTE)]
    + [("whole", networks.BY_NODES)],
)
@pytest.mark.seeds(2)
def test_networks(kind, route, seed, monkeypatch):
    model = random_network(100 + seed, kind, nodes=7, arcs=20)
    solve(model, method="rectangular", rel_gap=1e-8)
    watch = Watch(model, monkeypatch)
    force(monkeypatch, route)
    solve(model, node_limit=25)
    assert watch.checks


def quadratic_on_a_box(seed, size=7):
    """An indefinite one, with its variables at the best stationary point of any face."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size)) * (1 - 0.7 * np.eye(size))
    matrix, low = matrix + matrix.T, random.uniform(-2, 1, size)
    box = np.array([low, low + random.uniform(0.5, 3, size)])
    slopes = random.normal(size=size) - matrix @ box.mean(axis=0)
    points = []
    for face in map(np.array, itertools.product((0, 1, 2), repeat=size)):
        x, free = box[face % 2, np.arange(size)] * (face < 2), face == 2
        x[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(slopes + matrix @ x)[free])
        points.append(x.clip(*box))
    best = min(points, key=lambda x: x @ matrix @ x / 2 + slopes @ x)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(size), bounds=lambda _, i: tuple(box[:, i]), initialize=dict(enumerate(best))
    )
    x = np.array(list(model.x.values()))
    model.goal = pyo.Objective(
        expr=sum(x[i] * dot(matrix[i] / 2, x) for i in range(size)) + dot(slopes, x)
    )
    return model


@pytest.mark.seeds(6)
def test_products_and_their_cycles(seed, monkeypatch):
    model = quadratic_on_a_box(seed)
    assert_optimum(model.clone(), pyo.value(model.goal))
    watch = Watch(model, monkeypatch)
    solve(model, node_limit=40)
    assert watch.checks > 2


def test_supporting_hyperplanes(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(-3, 3), initialize={0: 1, 1: 2})
    model.goal = pyo.Objective(expr=-model.x[0] - 2 * model.x[1])
    model.disc = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 5)
    watch = Watch(model, monkeypatch)
    solve(model, node_limit=30)
    assert watch.checks > 5


@pytest.mark.parametrize("method", ["complementarity", "rectangular"])
@pytest.mark.seeds(8)
def test_bilevel_bounds(seed, method, monkeypatch):
    model = to_bilevel_model(*random_bilevel(2000 + seed), seed)
    if pyo.check_optimal_termination(results := solve(model)):
        Watch(model, monkeypatch)
        held_back = solve(model, method=method, node_limit=60)
        assert held_back.problem.lower_bound <= results.problem.upper_bound + 1e-6


def test_the_watch_catches_a_cut_that_is_too_deep(monkeypatch):
    monkeypatch.setattr(cuts, "_depth", lambda *_: 3.0)
    with pytest.raises(AssertionError, match="known optimum"):
        for seed in range(40_000, 40_025):
            with pytest.MonkeyPatch.context() as inner:
                if (model := watched(seed, inner)[0]) is not None:
                    solve(model, method="cuts", node_limit=25)


def test_the_watch_catches_bounds_that_are_too_high(monkeypatch):
    model = pyomo_model("budget", (14, 5), 1)
    solve(model)
    Watch(model, monkeypatch)
    set_bounds = LinearProgram.set_bounds
    monkeypatch.setattr(
        LinearProgram, "set_bounds", lambda lp, low, high: set_bounds(lp, low, (low + high) / 2)
    )
    with pytest.raises(AssertionError, match="known optimum"):
        solve(model, method="rectangular", node_limit=150)


def test_the_watch_catches_penalties_that_are_too_high(monkeypatch):
    model = pyomo_model("budget", (30, 10), 1)
    solve(model)
    Watch(model, monkeypatch)
    solve(model, method="rectangular", node_limit=150)
    honest = TableauRows.penalties
    monkeypatch.setattr(
        TableauRows, "penalties", lambda rows: honest(replace(rows, prices=100 * rows.prices))
    )
    with pytest.raises(AssertionError, match="known optimum"):
        solve(model, method="rectangular", node_limit=150)
