"""What a method says for itself: its name, what it refuses and why, and how to run it."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..problem import Problem


class Feature(enum.Enum):
    """The part of a model to name in a refusal."""

    OBJECTIVE = enum.auto()
    FOLLOWER = enum.auto()
    INTEGER = enum.auto()
    CONVEX = enum.auto()
    REVERSE = enum.auto()
    SECOND_REVERSE = enum.auto()
    PRODUCT = enum.auto()


class Obstacle(NamedTuple):
    feature: Feature
    #: Completes "the method does not fit, because".
    cause: str


@dataclass(frozen=True)
class Route:
    #: As the option `method` and the results give it. One method may have several routes.
    method: str
    #: As the log gives it.
    name: str
    #: Takes a `Problem` and a `Progress`.
    run: Callable[..., None]
    #: What keeps the route from taking a problem, if anything does.
    obstacle: Callable[[Problem], Obstacle | None]

    def within(self, **limits: float) -> Route:
        """The route with limits on its effort, after which it hands over."""
        return replace(self, run=partial(self.run, **limits))


def no_followers(problem: Problem) -> Obstacle | None:
    return Obstacle(Feature.FOLLOWER, "it cannot take a follower") if problem.followers else None


def no_products(problem: Problem) -> Obstacle | None:
    if len(problem.products):
        return Obstacle(Feature.PRODUCT, "it cannot take a product of variables")
    return None
