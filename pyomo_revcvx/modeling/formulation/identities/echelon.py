"""Gaussian elimination on sparse vectors, whose entries may have any keys."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from ....runtime.meter import Meter

Key = TypeVar("Key", bound=Hashable)

#: An entry is zero once it is this share of the largest addend that went into it.
_CANCELLED = 1e-11
#: A pivot is at least this share of the largest entry that could be one.
_STABLE_PIVOT = 1e-3
#: Some seconds' worth of entries. A day on a network of 100 lines takes a tenth of it.
_MOST_WORK = 1e7


class TooDense(Exception):
    pass


class Effort:
    def __init__(self, meter: Meter) -> None:
        self._meter, self._left = meter, _MOST_WORK

    def spend(self, entries: int) -> None:
        self._meter.check()
        self._left -= entries
        if self._left < 0:
            raise TooDense


class Tally(Generic[Key]):
    """A vector that is being added up. What only rounding keeps from zero is dropped."""

    def __init__(self) -> None:
        self.entries: dict[Key, float] = {}
        self._largest: dict[Key, float] = {}

    def add(self, vector: dict[Key, float], factor: float = 1.0) -> Tally[Key]:
        entries, largest = self.entries, self._largest
        for key, value in vector.items():
            addend = factor * value
            size = largest[key] = max(abs(addend), largest.get(key, 0.0))
            total = entries[key] = entries.get(key, 0.0) + addend
            if abs(total) <= _CANCELLED * size:
                del entries[key]
        return self


class Echelon(Generic[Key]):
    """The span of some vectors. Two vectors that differ by one of those reduce to the same."""

    def __init__(self, effort: Effort, may_pivot: Callable[[Key], bool]) -> None:
        self._effort, self._may_pivot = effort, may_pivot
        #: Each is 1 at its own pivot, and 0 at those before it.
        self._vectors: list[tuple[Key, dict[Key, float]]] = []
        self._place: dict[Key, int] = {}

    def add(self, vector: dict[Key, float], preference: Callable[[Key], Any]) -> None:
        """The pivot is the key that `preference` ranks first."""
        vector = self.reduced(vector)
        if sizes := {key: abs(value) for key, value in vector.items() if self._may_pivot(key)}:
            least = _STABLE_PIVOT * max(sizes.values())
            pivot = min((key for key, size in sizes.items() if size >= least), key=preference)
            self._place[pivot] = len(self._vectors)
            self._vectors.append((pivot, {key: c / vector[pivot] for key, c in vector.items()}))

    def reduced(self, vector: dict[Key, float]) -> dict[Key, float]:
        rest, place, work = Tally[Key]().add(vector), self._place, len(vector)
        pending = sorted(place[key] for key in vector if key in place)
        while pending:
            pivot, other = self._vectors[heapq.heappop(pending)]
            if pivot in rest.entries:
                for key in other:
                    if key in place and key not in rest.entries:
                        heapq.heappush(pending, place[key])
                rest.add(other, -rest.entries[pivot])
                work += len(other)
        self._effort.spend(work)
        return rest.entries
