"""Which read files belong together. A *lane* is one file, or two of mates, and has an insert size of its own."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gidx.errors import UsageError
from gidx.reads.bam import ReadSource
from gidx.reads.inputs import ReadBatch, interleaved, looks_interleaved, paired_files, start_as_mates
from gidx.reads.options import MapOptions
from gidx.sequences.batches import Batch

log = logging.getLogger("gidx")
_MAX_MATE_LENGTH = 500  # longer reads of one name are passes of one molecule, not mates


class Lane(NamedTuple):
    batches: Iterator[ReadBatch]
    is_paired: bool


class ReadFile:
    """Batches, of which the first can be looked at."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches = iter(batches)
        self._first: list[Batch | None] = []

    def first(self) -> Batch | None:
        if not self._first:
            self._first.append(next(self._batches, None))
        return self._first[0]

    def __iter__(self) -> Iterator[Batch]:
        return chain(filter(None, [self._first.pop()] if self._first else []), self._batches)


def check_mates(options: MapOptions, count: int) -> None:
    if count % 2:
        raise UsageError(
            f"{count} files of reads cannot be pairs. Give each file of first reads followed by that of their mates; "
            "or for single reads, `interleaved=False`."
        )
    if options.interleaved is not None:
        raise UsageError("`interleaved` and `interleaved=False` do not apply to pairs of files.")
    if options.spliced:
        raise UsageError("`spliced` is for single, long reads. Use an aligner for short RNA-seq.")
    if options.read_type == "long":
        raise UsageError("Pairs are mapped as short reads, which contradicts `read_type` long.")


def _are_mates(files: Sequence[ReadFile], options: MapOptions) -> bool:
    """An even number of files of short reads are mates even if their names differ, so that a mistake is an error."""
    if len(files) < 2 or options.interleaved is not None:
        return False
    first, second = files[0].first(), files[1].first()
    batch = first or second
    is_long = bool(batch and np.median(batch.lengths) > _MAX_MATE_LENGTH)
    is_bam = bool(batch and isinstance(batch.source, ReadSource) and batch.source.is_bam)
    if first and second and start_as_mates(first, second):
        return not first.source.has_pairs and not (is_bam and is_long)
    if is_long or is_bam or options.spliced or options.read_type == "long":
        return False
    if len(files) % 2:
        log.warning("The %d files of reads cannot be pairs of mates, so each is mapped alone.", len(files))
    return len(files) % 2 == 0


def _lane_of(file: ReadFile, options: MapOptions) -> Lane:
    if (first := file.first()) is None:
        return Lane(iter(()), False)
    is_paired = first.source.has_pairs if options.interleaved is None else options.interleaved
    is_long = options.read_type == "long" or options.spliced
    if is_paired and is_long:
        raise UsageError(f"{first.source.name} holds pairs, which are mapped as short reads. Add `interleaved=False`.")
    if is_paired is None:
        is_short = options.read_type == "short" or np.median(first.lengths) <= _MAX_MATE_LENGTH
        is_paired = is_short and not is_long and looks_interleaved(first)
    if options.insert_size and not is_paired:
        raise UsageError(f"`insert_size` applies to pairs, but {first.source.name} holds single reads.")
    return Lane(((batch, None) for batch in (interleaved(iter(file)) if is_paired else file)), bool(is_paired))


def lanes_of(files: Sequence[ReadFile], options: MapOptions, are_mates: bool | None) -> Iterator[Lane]:
    """`are_mates` is None if the files must show it."""
    if _are_mates(files, options) if are_mates is None else are_mates:
        check_mates(options, len(files))
        for first, second in zip(files[::2], files[1::2], strict=True):
            yield Lane(paired_files(iter(first), iter(second)), True)
    else:
        yield from (_lane_of(file, options) for file in files)
