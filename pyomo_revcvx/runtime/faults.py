"""A fault in a route or a heuristic costs the user that one, and never the solve.

Points and bounds count only once they are handed to the `Progress`, each complete and valid. So
work that is cut short leaves nothing to undo, as with a time limit.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator

from .meter import Meter, Stop

_LOGGER = logging.getLogger("pyomo_revcvx")


@contextlib.contextmanager
def contained(name: str, meter: Meter, note: Callable[[str], None]) -> Iterator[None]:
    """Adds `name` to `meter.failed`, and warns of it once."""
    try:
        yield
    except Stop:
        raise
    except Exception as error:
        if name not in meter.failed:
            cause = f"{type(error).__name__}: {error}"
            warning = f"revcvx goes on without {name}, which failed with {cause}"
            note(f"Warning: {warning}")
            _LOGGER.warning(warning, extra={"fault": error})
            _LOGGER.debug("The traceback of %s:", name, exc_info=error)
            meter.failed.add(name)
