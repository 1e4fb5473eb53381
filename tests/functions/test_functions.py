"""Compiled terms against plain NumPy, and the planes that bound them."""

import numpy as np
import pytest
from random_problems import KINDS, NUMPY, random_problem, to_model
from scipy.spatial import HalfspaceIntersection

from pyomo_revcvx.functions.rays import last_inside
from pyomo_revcvx.functions.secants import secants
from pyomo_revcvx.modeling.formulation.formulate import current_point, formulate
from pyomo_revcvx.runtime.meter import Meter
from pyomo_revcvx.search.polytope import Polytope

pytestmark = pytest.mark.usefixtures("quiet_numpy")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.seeds(3)
def test_values_tangents_and_secants(kind, seed):
    source, random = random_problem(seed, kind), np.random.default_rng(seed)
    source.level = None
    model = to_model(source)
    formulation, _ = formulate(model, "auto", False, Meter())
    problem, terms = formulation.problem, formulation.problem.reverse
    points = random.uniform(problem.lower, problem.upper, (50, problem.width))

    plain = random.uniform(formulation.recognised.ranges.lower, formulation.recognised.ranges.upper)
    for variable, value in zip(formulation.recognised.statement.variables, plain, strict=True):
        variable.value = value
    at, x = np.array([y.value for y in model.y.values()]), current_point(formulation)
    expected = source.cost @ at - source.function(at, NUMPY)
    assert problem.evaluate(x, terms.values(x))[0] * problem.objective_unit == pytest.approx(
        expected
    )

    tangents, values = terms.tangents(points[0]), terms.values(points)
    assert terms.heights(tangents, points[0]) == pytest.approx(values[0])
    assert (terms.heights(tangents, points) <= values + 1e-9).all()
    assert (
        terms.heights(secants(terms, problem.lower, problem.upper), points) >= values - 1e-9
    ).all()


def test_rays_stop_just_inside_or_at_their_reach():
    radii = np.array([1e-6, 1.0, 1e6, 5.0])
    steps = last_inside(lambda t: np.cosh(t / radii) - 2, np.array([np.inf, np.inf, np.inf, 3.0]))
    roots = np.arccosh(2) * radii
    assert steps == pytest.approx([*roots[:3], 3.0], rel=1e-7)
    assert (steps <= roots * (1 + 1e-15)).all()
    assert last_inside(lambda t: np.exp(-t) - 2, np.array([np.inf])) == np.inf


@pytest.mark.seeds(4)
def test_the_polytope_keeps_the_vertices_that_qhull_finds(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 4
    polytope, planes = Polytope(size), []
    for axis in np.eye(size):
        planes += [np.append(axis, -1.0), np.append(-axis, 0.0)]
    for normal in random.normal(size=(30, size)):
        limit = normal.sum() / 2 + 0.4 * np.linalg.norm(normal)
        polytope.cut(normal, limit)
        planes.append(np.append(normal, -limit))
    expected = HalfspaceIntersection(np.array(planes), np.full(size, 0.5)).intersections
    found = polytope.vertices[~np.isnan(polytope.vertices[:, 0])]
    assert len(found) == len(expected) == len(polytope)
    assert np.linalg.norm(found[:, None] - expected, axis=2).min(axis=0).max() < 1e-8
