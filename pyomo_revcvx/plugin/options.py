"""The options, declared once."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, NonNegativeInt
from pyomo.contrib.solver.common.config import SolverConfig


def _methods() -> tuple[str, ...]:
    # Imported here, so that importing the package, as every `pyomo` command does, stays light.
    from ..strategy.choice import METHODS

    return ("auto", *METHODS)


def _method(given: object) -> str:
    if given != "auto" and given not in _methods():
        raise ValueError(f"expected one of {', '.join(_methods())}")
    return str(given)


def _executor(given: object) -> object:
    if not isinstance(given, Executor):
        raise ValueError("expected a concurrent.futures.Executor, such as client.get_executor()")
    return given


def _callback(given: object) -> object:
    if not callable(given):
        raise ValueError("expected a function of one argument")
    return given


def _number(least: float, most: float) -> Callable[[Any], float]:
    def convert(given: Any) -> float:
        if not least <= float(given) <= most:
            raise ValueError(f"expected a number from {least:g} to {most:g}")
        return float(given)

    return convert


#: Each option's domain, default and meaning. Pyomo itself declares `time_limit` and `threads`.
DECLARED: dict[str, tuple[Callable[[Any], Any], Any, str]] = {
    "method": (_method, "auto", "The algorithm; `auto` chooses from the model's structure."),
    "rel_gap": (_number(0, math.inf), 1e-4, "Stop when the gap is this share of the objective."),
    "abs_gap": (_number(0, math.inf), 1e-6, "Stop when the gap is this small."),
    "feasibility_tol": (_number(1e-9, 1e-1), 1e-6, "How far a row may miss, relative to its size."),
    "node_limit": (NonNegativeInt, None, "Stop after this many nodes."),
    "assume_convex": (Bool, False, "Vouch for curvature that cannot be proved."),
    "warmstart": (Bool, False, "Seed the incumbent with the variables' current values."),
    "executor": (_executor, None, "Where the workers run, in place of processes of our own."),
    "callback": (_callback, None, "Called with each better point; `True` stops the solve."),
}
_DOMAINS = {name: domain for name, (domain, _, _) in DECLARED.items()}
_DOMAINS |= {"time_limit": _number(0, math.inf), "threads": NonNegativeInt}
#: What frameworks call these options when they address other solvers.
ALIASES = {"mipgap": "rel_gap", "mip_rel_gap": "rel_gap", "timelimit": "time_limit"}


class Config(SolverConfig):
    def __init__(
        self,
        description: str | None = None,
        doc: str | None = None,
        implicit: bool = False,
        implicit_domain: Any = None,
        visibility: int = 0,
    ) -> None:
        super().__init__(description, doc, implicit, implicit_domain, visibility)
        for name, (domain, default, meaning) in DECLARED.items():
            self.declare(name, ConfigValue(default=default, domain=domain, description=meaning))


def resolved(config: ConfigDict, *overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The options for one solve: `config`, its `solver_options`, then `overrides` in order."""
    options = {name: config[name] for name in _DOMAINS}
    for given in (config.solver_options, *overrides):
        options |= checked(given)
    for name, (_, default, _) in DECLARED.items():
        options[name] = default if options[name] is None else options[name]
    return options


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options under their own names, with values of their own types."""
    options: dict[str, Any] = {}
    for spelling, value in given.items():
        require_known(spelling, [*_DOMAINS, *ALIASES])
        name = ALIASES.get(spelling, spelling)
        try:
            value = None if value is None else _DOMAINS[name](value)
        except (TypeError, ValueError, OverflowError) as error:
            hint = _suggestion(str(value), _methods()) if name == "method" else ""
            raise ValueError(
                f"revcvx: {value!r} is not valid for {spelling}: {error}.{hint}"
            ) from None
        if options.get(name) is None:
            options[name] = value
        elif value not in (None, options[name]):
            both = " and ".join(each for each in given if ALIASES.get(each, each) == name)
            raise ValueError(f"revcvx: {both} are the same option, and their values differ.")
    return options


def require_known(name: str, known: Collection[str], listed: Iterable[str] = _DOMAINS) -> None:
    if name not in known:
        names = ", ".join(sorted(listed))
        hint = _suggestion(str(name), known)
        raise ValueError(f"revcvx has no option {name!r}.{hint} The options are: {names}.")


def _suggestion(name: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(name.lower(), list(known), n=1, cutoff=0.4)
    if not nearest:
        return ""
    own = ALIASES.get(nearest[0])
    return f" Did you mean {own if own in known else nearest[0]!r}?"
