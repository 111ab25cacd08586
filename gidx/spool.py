"""Large arrays that take no private memory."""

import mmap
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
