"""Working memory for kernels, which cannot allocate."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gidx.jit.arrays import Array, dtype_of

Result = TypeVar("Result")
_ALIGNMENT = 64


class BufferFull(Exception):
    """Raised by a kernel, with the name of the scratch array that proved too small."""


class _Scratch(threading.local):
    """Each thread's named arrays. They are reused from call to call, and hold leftovers."""

    def __init__(self) -> None:
        self._memory: dict[str, Array] = {}

    def array(self, name: str, annotation: Any, least: int) -> Array:
        """An array of at least `least` elements, aligned to a cache line."""
        dtype = dtype_of(annotation)
        if len(self._memory.get(name, ())) < least * dtype.itemsize:
            self._allocate(name, least * dtype.itemsize)
        memory = self._memory[name]
        return memory[: len(memory) - len(memory) % dtype.itemsize].view(dtype)

    def _allocate(self, name: str, size: int) -> None:
        memory = np.empty(size + _ALIGNMENT, np.uint8)
        self._memory[name] = memory[-memory.ctypes.data % _ALIGNMENT :][:size]

    def with_room(self, job: Callable[[], Result]) -> Result:
        """Run a job, and again with a larger array whenever one proves too small. The job fetches its own arrays."""
        while True:
            try:
                return job()
            except BufferFull as full:
                (name,) = full.args
                self._allocate(name, 4 * len(self._memory[name]))


scratch = _Scratch()
