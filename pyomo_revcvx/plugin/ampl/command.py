"""The entry point of the command `revcvx`."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from ...errors import UnsupportedModelError
from .arguments import BANNER, ENVIRONMENT, HELP, OPTIONS, UsageError, parsed
from .records import BadFile

_REPLIES = {"-v": BANNER, "--version": BANNER, "-=": OPTIONS}
_REPLIES |= dict.fromkeys(("-h", "-?", "--help"), HELP)
_REFUSED, _BAD_USAGE = 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if reply := next(filter(None, map(_REPLIES.get, arguments)), None):
        print(reply)
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold any letter
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        request = parsed(arguments, os.environ.get(ENVIRONMENT, ""))
        # Imported here, since Pyomo asks for the version before each solve.
        from .session import serve

        serve(request)
        sys.stdout.flush()
    except UsageError as error:
        return _failed(f"{error} See revcvx --help.", _BAD_USAGE)
    except BadFile as error:
        return _failed(f"{request.nl_file}: {error}.")
    except UnsupportedModelError as error:
        return _failed(f"{request.nl_file}: {error}")
    except (MemoryError, RecursionError):
        return _failed(f"{request.nl_file}: the model is too large, or nests too deeply.")
    except BrokenPipeError:  # as under `head`. Python would fail again in flushing at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _REFUSED
    except OSError as error:
        return _failed(f"{error.filename}: {error.strerror}.")
    return 0


def _failed(message: str, status: int = _REFUSED) -> int:
    print(f"revcvx: {message.removeprefix('revcvx ')}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
