"""Getting an index into memory in order, which is far quicker than letting a search fetch it at random."""

import mmap
import os
import resource
from contextlib import suppress

import numpy as np

from gidx.index.container import Container
from gidx.progress import Progress

_PIECE = 1 << 26
_PROBES = 4  # pages of each piece


def _reads_wait(container: Container, places: list[int]) -> bool:
    """Whether any of these bytes must come from the disk. A quick disk may answer a read that will not wait."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
    try:
        for place in places:
            os.preadv(container.descriptor, [bytearray(1)], place, os.RWF_NOWAIT)
    except BlockingIOError:
        return True
    return resource.getrusage(resource.RUSAGE_SELF).ru_inblock > before


def _touch_waits(container: Container, place: int) -> bool:
    """Touch a byte, and say whether its page had to come from the disk."""
    page = place - place % mmap.PAGESIZE
    container.mapping.madvise(mmap.MADV_RANDOM, page, 1)  # reading ahead would make the next probe look cached
    before = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
    container.mapping[place]
    after = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
    container.mapping.madvise(mmap.MADV_NORMAL, page, 1)
    return after > before


def _is_cached(container: Container, start: int, size: int) -> bool:
    """By a few probes. `mincore` would not do: Linux hides from it the files that the user cannot write."""
    places = [start + (size - 1) * probe // _PROBES for probe in range(1, _PROBES + 1)]
    if hasattr(os, "RWF_NOWAIT"):
        with suppress(OSError, NotImplementedError):  # some file systems and older kernels refuse the flag
            return not _reads_wait(container, places)
    return not any(_touch_waits(container, place) for place in places)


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
