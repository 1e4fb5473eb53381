"""What the methods of this family take."""

from __future__ import annotations

from ...lp.tableau import MOST_TABLEAU_ENTRIES
from ...problem import Problem
from ..route import Feature, Obstacle, no_followers, no_products
from .form_space import rank


def one_function(problem: Problem) -> Obstacle | None:
    """They know one gain over a polyhedron, and nothing else."""
    if obstacle := no_followers(problem) or no_products(problem):
        return obstacle
    if problem.integer.any():
        return Obstacle(Feature.INTEGER, "it cannot take an integer variable")
    if problem.convex.count:
        return Obstacle(Feature.CONVEX, "it cannot take a convex constraint or a convex cost")
    if problem.reverse_functions > 1:
        cause = "it takes only one reverse convex constraint or concave cost"
        return Obstacle(Feature.SECOND_REVERSE, cause)
    return None


def low_rank(problem: Problem, highest: int) -> Obstacle | None:
    if (obstacle := one_function(problem)) or not problem.reverse.count:
        return obstacle
    if (found := rank(problem)) > highest:
        return Obstacle(Feature.REVERSE, f"the rank is {found}, and it takes at most {highest}")
    return None


def dense_tableau(problem: Problem) -> Obstacle | None:
    if (obstacle := one_function(problem)) or not problem.reverse.count:
        return obstacle
    if (problem.width + len(problem.rows)) ** 2 > MOST_TABLEAU_ENTRIES:
        cause = "it needs a dense tableau, and this model is too large for one"
        return Obstacle(Feature.REVERSE, cause)
    return None
