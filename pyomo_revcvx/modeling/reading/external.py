"""Call a user's `ExternalFunction` with numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.external import ExternalFunction, PythonCallbackFunction


@dataclass(frozen=True, eq=False)
class ExternalCall:
    """An ExternalFunction with its constant arguments filled in."""

    function: ExternalFunction
    given: tuple[Any, ...]
    varying: tuple[int, ...]

    def __call__(self, *values: float) -> float:
        return self.function.evaluate(self._arguments(values))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a Python callback would bring its whole model, and lose its number."""
        function = self.function
        if not isinstance(function, PythonCallbackFunction):
            return ExternalCall, (function, self.given, self.varying)
        callables = {"function": function._fcn, "gradient": function._grad, "fgh": function._fgh}
        return _rebuilt, (callables, self.given, self.varying)

    def gradient(self, *values: float) -> list[float]:
        fixed = [position not in self.varying for position in range(len(self.given))]
        gradient = self.function.evaluate_fgh(self._arguments(values), fixed, fgh=1)[1]
        return [gradient[position] for position in self.varying]

    def _arguments(self, values: Sequence[float]) -> list[Any]:
        supplied = dict(zip(self.varying, values, strict=True))
        return [supplied.get(position, given) for position, given in enumerate(self.given)]


def _rebuilt(
    callables: dict[str, Callable[..., Any] | None],
    given: tuple[Any, ...],
    varying: tuple[int, ...],
) -> ExternalCall:
    """Pyomo passes each callback's number as its last argument."""
    function = ExternalFunction(**callables)
    return ExternalCall(function, (*given[:-1], function._fcn_id), varying)
