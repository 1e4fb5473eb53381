"""The command line and the options, in the manner of AMPL's solvers."""

from __future__ import annotations

import enum
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..options import ALIASES, DECLARED, Config, require_known, resolved
from ..solver import VERSION

BANNER = f"revcvx {'.'.join(map(str, VERSION))}"
ENVIRONMENT = "revcvx_options"
#: The command's own options: each one's largest value, and its meaning.
_OWN = {
    "objno": (None, "The objective to use, from 1, which is the default. 0 for none."),
    "outlev": (1, "1 prints the log, which is the default; 0 does not."),
    "wantsol": (15, "Add 1 to write .sol, 2 to print values, 4 duals, and 8 for no message."),
}
_MEANINGS = {
    **{name: meaning for name, (_, _, meaning) in DECLARED.items()},
    **{name: meaning for name, (_, meaning) in _OWN.items()},
    **{alias: f"Another name for {name}." for alias, name in ALIASES.items()},
    "time_limit": "Stop after this many seconds, reading the file included.",
    "threads": "The most cores to use; one unless it is given.",
    "warmstart": "Seed the incumbent with the file's initial values.",
}
del _MEANINGS["callback"], _MEANINGS["executor"]  # they take Python objects
OPTIONS = "\n".join(f"  {name:<17}{meaning}" for name, meaning in sorted(_MEANINGS.items()))
HELP = f"""\
usage: revcvx [-s] MODEL[.nl] [-AMPL] [NAME=VALUE ...]

Finds the proven global optimum of the model in a .nl file, and prints the log and the answer.
Names come from MODEL.row and MODEL.col, if they are there.

  -AMPL            write MODEL.sol, and print only the log
  -s               write MODEL.sol as well
  -v, --version    print the version
  -=               list the options
  -h, -?, --help   print this text

Options are read from the environment variable {ENVIRONMENT}, and then from the command line:

{OPTIONS}

The exit status is 0 after a solve, whatever it found, 1 if the file or the model is refused,
and 2 for a bad command line or option."""
_WORD = re.compile(r""""[^"]*"|'[^']*'|=|[^\s=]+""")


class UsageError(Exception):
    pass


class Wanted(enum.IntFlag):
    """The bits of AMPL's `wantsol`."""

    FILE, VALUES, DUALS, NO_MESSAGE = 1, 2, 4, 8


@dataclass(frozen=True)
class Request:
    nl_file: Path
    for_ampl: bool
    options: dict[str, Any]
    objno: int | None
    shows_log: bool
    wanted: Wanted


def parsed(arguments: Sequence[str], environment: str) -> Request:
    flags = {"-AMPL", "-s"}.intersection(arguments)
    words = [word for word in arguments if word not in flags]
    if not words or words[0].startswith("-"):
        raise UsageError(f"{words[0]} is not a flag of revcvx." if words else "name a .nl file.")
    own, given = {}, []
    for name, value in (*_pairs(environment), *_pairs(" ".join(words[1:]))):
        if name in _OWN:
            own[name] = _whole(name, value)
        else:
            given.append({name: value})
    try:
        for (name,) in given:
            require_known(name, _MEANINGS, listed=_MEANINGS)
        options = resolved(Config(), *given)
    except ValueError as error:
        raise UsageError(str(error).removeprefix("revcvx: ")) from None
    for_ampl = "-AMPL" in flags
    wanted = Wanted(own.get("wantsol", 0 if for_ampl else Wanted.VALUES | Wanted.DUALS))
    return Request(
        nl_file=_nl_file(words[0]),
        for_ampl=for_ampl,
        options=options,
        objno=own.get("objno"),
        shows_log=bool(own.get("outlev", 1)),
        wanted=wanted | Wanted.FILE if flags else wanted,
    )


def _nl_file(stub: str) -> Path:
    return Path(stub if stub.lower().endswith(".nl") else f"{stub}.nl")


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Between a name and its value there is an equals sign, or a space, or both."""
    words = iter(_WORD.findall(text))
    for name in words:
        value = next(words, None)
        if (value := next(words, None) if value == "=" else value) is None:
            raise UsageError(f"the option {name!r} has no value. Write name=value.")
        yield name.lower(), value.strip("'\"")


def _whole(name: str, value: str) -> int:
    most = _OWN[name][0]
    if not re.fullmatch("[0-9]{1,9}", value) or (most is not None and int(value) > most):
        span = "" if most is None else f" up to {most}"
        raise UsageError(f"{value!r} is not valid for {name}: expected a whole number{span}.")
    return int(value)
