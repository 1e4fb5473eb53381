"""Keep NumPy's BLAS to the cores that a solve may use."""

from __future__ import annotations

import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

#: What the builds of OpenBLAS, and MKL, call the functions that get and set their threads.
_NAMES = [
    (f"{prefix}openblas_get_num_threads{suffix}", f"{prefix}openblas_set_num_threads{suffix}")
    for prefix in ("scipy_", "")
    for suffix in ("64_", "")
] + [("MKL_Get_Max_Threads", "MKL_Set_Num_Threads")]

_lock = threading.Lock()
#: While any solve runs: the number from before the first, and then each one's limit.
_limits: list[int] = []


@contextlib.contextmanager
def limited_blas(threads: int) -> Iterator[None]:
    """The setting is the whole process's, so solves that overlap share the lowest limit."""
    if (controls := blas_controls()) is None:
        yield
        return
    get, set_to = controls
    with _lock:
        _limits[:] = [*(_limits or [get()]), threads]
        set_to(min(_limits))
    try:
        yield
    finally:
        with _lock:
            del _limits[_limits.index(threads, 1)]
            set_to(min(_limits))
            if len(_limits) == 1:
                _limits.clear()


@cache
def blas_controls() -> tuple[Callable[[], int], Callable[[int], None]] | None:
    """They are found through NumPy's own extension, or on Windows in the library beside it."""
    extension = (
        sys.modules.get("numpy._core._multiarray_umath")
        or sys.modules["numpy.core._multiarray_umath"]
    )
    beside = (Path(np.__file__).parent.parent / "numpy.libs").glob("*openblas*")
    for path in (extension.__file__, *beside):
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(str(path))
            for getter, setter in _NAMES:
                if hasattr(library, getter) and hasattr(library, setter):
                    return getattr(library, getter), getattr(library, setter)
    return None
