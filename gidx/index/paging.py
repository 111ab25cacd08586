"""Getting an index into memory in order, which is far quicker than letting a search fetch it at random."""

import mmap
import os
from contextlib import suppress

import numpy as np

from gidx.index.container import Container
from gidx.progress import Progress

_PIECE = 1 << 26
_PROBES = 4  # pages of each piece


def _is_cached(container: Container, start: int, size: int) -> bool:
    """By reads that may not wait for the disk. `mincore` would not do: it hides files that the user cannot write."""
    if not hasattr(os, "RWF_NOWAIT"):
        return False
    try:
        for probe in range(1, _PROBES + 1):
            os.preadv(container.descriptor, [bytearray(1)], start + (size - 1) * probe // _PROBES, os.RWF_NOWAIT)
    except OSError:
        return False
    return True


def load(container: Container, prefix: str, progress: Progress) -> None:
    """Read the datasets whose names start with a prefix, where they are not in memory.

    One MADV_WILLNEED would fetch a single read-ahead window, so the pages are touched.
    """
    extents = container.extents(prefix)
    pieces = [(start + done, min(_PIECE, size - done)) for start, size in extents for done in range(0, size, _PIECE)]
    cold = [piece for piece in pieces if not _is_cached(container, *piece)]
    total = sum(size for _, size in cold)
    if total > _PIECE:
        progress.start("Loading the index", "bytes")
    done = 0
    pages = np.frombuffer(container.mapping, np.uint8)
    for start, size in cold:
        with suppress(AttributeError, OSError):  # huge pages make look-ups a tenth faster, where the system has them
            container.mapping.madvise(mmap.MADV_HUGEPAGE, start, size)
        container.mapping.madvise(mmap.MADV_SEQUENTIAL, start, size)
        pages[start : start + size : mmap.PAGESIZE].max()
        container.mapping.madvise(mmap.MADV_NORMAL, start, size)
        done += size
        if total > _PIECE:
            progress.update(done, total)
