"""Large arrays that take no private memory."""

import mmap
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gidx.output import temporary_errors_named

HUGE_PAGE = 1 << 21  # Linux caches and maps a file in huge pages if it was written a whole one at a time


class Spool:
    """An array that grows in a nameless file and is then mapped."""

    def __init__(self, folder: str | None, dtype: Any) -> None:
        self.folder = folder
        with temporary_errors_named(folder):
            self.file = tempfile.TemporaryFile(dir=folder)
        self.dtype = np.dtype(dtype)
        self.size = 0
        self.buffer = np.empty(HUGE_PAGE, np.uint8)  # which costs nothing until it is written
        self.buffered = 0

    def append(self, values: NDArray[Any]) -> None:
        rest = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        while len(rest):
            size = min(len(rest), HUGE_PAGE - self.buffered)
            self.buffer[self.buffered : self.buffered + size] = rest[:size]
            rest = rest[size:]
            self.buffered = (self.buffered + size) % HUGE_PAGE
            if not self.buffered:
                with temporary_errors_named(self.folder):
                    self.file.write(self.buffer.data)
        self.size += values.size

    def parts(self, size: int) -> Iterator[NDArray[Any]]:
        """Read it once, in order."""
        with temporary_errors_named(self.folder), self.file as file:
            file.write(self.buffer[: self.buffered].data)
            file.seek(0)
            while data := file.read(size * self.dtype.itemsize):
                yield np.frombuffer(data, self.dtype)

    def mapped(self) -> NDArray[Any]:
        with temporary_errors_named(self.folder), self.file as file:
            file.write(self.buffer[: self.buffered].data)
            file.flush()
            return np.frombuffer(
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if file.tell() else b"", self.dtype
            )


def file_backed(folder: str | None, dtype: Any, count: int) -> NDArray[Any]:
    """A writable array of zeros in a nameless file. Its room is taken now, lest a full disk crash a later write."""
    size = max(count, 1) * np.dtype(dtype).itemsize
    with temporary_errors_named(folder), tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        return np.frombuffer(mmap.mmap(file.fileno(), size), dtype, count)
