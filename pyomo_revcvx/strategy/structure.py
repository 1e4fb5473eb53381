"""What `auto`'s rules ask about a problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..methods.bilevel.envelope import linking_rank
from ..methods.level_set.form_space import rank
from ..methods.level_set.scope import one_function
from ..methods.route import Route
from ..problem import Problem


@dataclass
class Structure:
    """Each costly answer is found out at most once."""

    problem: Problem

    def fits(self, route: Route) -> bool:
        return route.obstacle(self.problem) is None

    @cached_property
    def one_function(self) -> bool:
        return bool(self.problem.reverse.count) and one_function(self.problem) is None

    @cached_property
    def rank(self) -> int:
        return rank(self.problem)

    @cached_property
    def linking_rank(self) -> int:
        return max(linking_rank(self.problem, follower) for follower in self.problem.followers)

    @property
    def follower_bounds(self) -> int:
        return sum(len(follower.columns) for follower in self.problem.followers)

    @property
    def dimensions(self) -> int:
        """About how many edges leave a vertex."""
        problem, rows = self.problem, self.problem.rows
        return int((problem.lower < problem.upper).sum() - (rows.lower == rows.upper).sum())

    @property
    def beyond_linear(self) -> bool:
        problem = self.problem
        return bool(not problem.is_convex or problem.convex.count or len(problem.switches))

    @property
    def separable(self) -> bool:
        return self.problem.reverse.separable

    @property
    def skewed(self) -> bool:
        """Boxes suit terms of single variables. They fit badly around forms of several."""
        return len(self.problem.form_columns) > 0 or not self.separable
