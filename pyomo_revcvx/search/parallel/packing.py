"""Turn a running search into bytes, and back.

Its `Progress` and `Meter` stay behind. The large arrays that it had when it was first packed, which
hold the problem, are named by their contents, so they travel to each worker only once.
"""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from ...functions.kernels import Callback
from ...numerics.arrays import Floats
from ...problem import Problem
from ...runtime.meter import Meter
from ..progress import Progress

#: A smaller array costs less to send than to name.
_SMALLEST_NAMED = 2048

Arrays = dict[bytes, Floats]


def packed(progress: Progress, search: object, arrays: Arrays, first: bool = False) -> bytes:
    """The `first` time, this fills `arrays`."""
    stream = io.BytesIO()
    packer = _Packer(stream, arrays, first)
    packer.dump(progress.problem)
    packer.dump(search)
    return stream.getvalue()


def unpacked(
    data: bytes, arrays: Arrays, progress_for: Callable[[Problem], Progress]
) -> tuple[Progress, Any]:
    unpacker = _Unpacker(data, arrays)
    unpacker.progress = progress_for(unpacker.load())
    return unpacker.progress, unpacker.load()


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, arrays: Arrays, first: bool) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._arrays, self._first = arrays, first
        #: By an array's id: the array, so that the id stays its own, and its name if it has one.
        self._seen: dict[int, tuple[Floats, tuple[bytes, int] | None]] = {}

    def persistent_id(self, thing: object) -> object:
        if type(thing) is not np.ndarray:
            return type(thing).__name__ if isinstance(thing, Progress | Meter) else None
        if thing.nbytes < _SMALLEST_NAMED or not thing.flags.c_contiguous:
            return None
        if id(thing) not in self._seen:
            name = hashlib.sha256(f"{thing.dtype}{thing.shape}".encode() + thing.tobytes()).digest()
            if self._first:
                self._arrays[name] = thing.copy()
            # Equal arrays must stay apart, since one may be changed in place.
            self._seen[id(thing)] = thing, (name, len(self._seen)) if name in self._arrays else None
        return self._seen[id(thing)][1]

    def reducer_override(self, thing: object) -> Any:
        """A user's function may be a lambda, or live in a script that no worker can import."""
        if not isinstance(thing, Callback):
            return NotImplemented
        from loky import wrap_non_picklable_objects

        functions = thing.function, thing.gradient
        wrapped = [each and wrap_non_picklable_objects(each, False) for each in functions]
        return Callback, (thing.name, *wrapped)


class _Unpacker(pickle.Unpickler):
    progress: Progress

    def __init__(self, data: bytes, arrays: Arrays) -> None:
        super().__init__(io.BytesIO(data))
        self._arrays, self._copies = arrays, dict[tuple[bytes, int], Floats]()

    def persistent_load(self, name: Any) -> object:
        if isinstance(name, str):
            return self.progress if name == Progress.__name__ else self.progress.meter
        if name not in self._copies:
            self._copies[name] = self._arrays[name[0]].copy()
        return self._copies[name]
