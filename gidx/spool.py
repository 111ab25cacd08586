"""Large arrays that take no private memory."""

import mmap
import os
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Spool:
    """An array that grows in a nameless file and is then mapped."""

    def __init__(self, folder: str | None, dtype: Any) -> None:
        self.file, self.dtype = tempfile.TemporaryFile(dir=folder), np.dtype(dtype)
        self.size = 0

    def append(self, values: NDArray[Any]) -> None:
        self.file.write(np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data)
        self.size += values.size

    def mapped(self) -> NDArray[Any]:
        with self.file as file:
            file.flush()
            return np.frombuffer(
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if file.tell() else b"", self.dtype
            )


def file_backed(folder: str | None, dtype: Any, count: int) -> NDArray[Any]:
    """A writable array of zeros in a nameless file. Its room is taken now, lest a full disk crash a later write."""
    size = max(count, 1) * np.dtype(dtype).itemsize
    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        return np.frombuffer(mmap.mmap(file.fileno(), size), dtype, count)
