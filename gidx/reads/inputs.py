"""Read files as batches of reads or of pairs, with their qualities made fit for SAM."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gidx.errors import DataError, UsageError
from gidx.jit.arrays import Array
from gidx.sequences.batches import Batch, joined
from gidx.sequences.strings import Strings, ranges_of

log = logging.getLogger("gidx")
ReadBatch = tuple[Batch, Batch | None]  # reads, and their mates if those have a file of their own
_PHRED64_BEST = range(ord("a"), ord("k") + 1)  # its best quality lies from 33 to 43
_PHRED64_POOR = ord("O")  # and it has some of 15 or less, which phred+33 consensus reads of 46 and up have not


def _quality_offset(name: str, qualities: Array) -> int:
    if not len(qualities) or qualities.min() < 64 or qualities.max() not in _PHRED64_BEST:
        return 33
    if qualities.min() <= _PHRED64_POOR:
        log.info("%s has phred+64 qualities; they are converted to phred+33.", name)
        return 64
    log.warning("%s has only very high qualities, and is read as phred+33. `quality_offset` 64 changes that.", name)
    return 33


def with_phred33(batches: Iterable[Batch], offset: int | None) -> Iterator[Batch]:
    """With no offset given, the first batch shows it."""
    for batch in batches:
        if batch.source.has_phred33:
            if offset == 64:
                raise UsageError(
                    f"`quality_offset` 64 does not apply to {batch.source.name}, whose qualities have no offset."
                )
            offset = 33
        present = batch.qualities[batch.qualities > 0] if offset != 33 else batch.qualities[:0]
        if offset is None:
            offset = _quality_offset(batch.source.name, present)
        if offset == 64 and len(present):
            if present.min() < 64:
                record = (
                    np.searchsorted(batch.starts, ((batch.qualities > 0) & (batch.qualities < 64)).argmax(), "right")
                    - 1
                )
                remedy = "Give `quality_offset` 33 if the file is phred+33"
                raise DataError(
                    batch.source.name, "this read has a quality too low for phred+64", remedy, int(batch.lines[record])
                )
            batch = replace(batch, qualities=np.where(batch.qualities > 0, batch.qualities - 31, 0).astype(np.uint8))
        yield batch


def _stem_lengths(names: Strings, separators: bytes) -> Array:
    """Without an ending such as /1 on a first mate and /2 on its second."""
    stops = names.offsets[1:]
    lengths = np.diff(names.offsets)
    has_ending = (lengths > 2) & np.isin(names.data[stops - 2], list(separators))
    has_ending &= names.data[stops - 1] == ord("1") + np.arange(len(stops)) % 2
    return lengths - 2 * has_ending.reshape(-1, 2).all(axis=1).repeat(2)


def _stems(names: Strings, separators: bytes) -> tuple[Strings, Array]:
    """For names of mates side by side: what they share, and for each pair whether it is out of step."""
    lengths = _stem_lengths(names, separators)
    stems = Strings(names.data[ranges_of(names.offsets[:-1], lengths)], np.append(0, lengths.cumsum()))
    common = np.minimum(lengths[::2], lengths[1::2])
    differs = stems.data[ranges_of(stems.offsets[:-1:2], common)] != stems.data[ranges_of(stems.offsets[1::2], common)]
    return stems, (lengths[::2] != lengths[1::2]) | np.logical_or.reduceat(differs, common.cumsum() - common)


def looks_interleaved(batch: Batch) -> bool:
    return len(batch) > 1 and not _stems(batch.names.part(0, 2), b"/")[1][0]


def start_as_mates(first: Batch, second: Batch) -> bool:
    return not _stems(Strings.joined([first.names.part(0, 1), second.names.part(0, 1)]), b"/._")[1][0]


def _rechunked(batches: Iterator[Batch], waiting: list[Batch], count: int) -> Batch | None:
    """Take up to `count` records, from those waiting and then from the batches."""
    while sum(map(len, waiting)) < count and (batch := next(batches, None)):
        waiting.append(batch)
    if not waiting:
        return None
    whole = joined(waiting) if len(waiting) > 1 else waiting[0]
    waiting[:] = [whole.part(count, len(whole))] if count < len(whole) else []
    return whole.part(0, min(count, len(whole)))


def _unpaired(batch: Batch, record: int, remedy: str) -> DataError:
    return DataError(
        batch.source.name, f"the read {batch.names.text(record)} has no mate", remedy, int(batch.lines[record])
    )


def _check_last_pair(first: Batch, second: Batch | None) -> None:
    """A missing read puts all later ones out of step. Workers find that too, but perhaps after the file has ended."""
    if second:
        last = Strings.joined([batch.names.part(len(batch) - 1, len(batch)) for batch in (first, second)])
    else:
        last = first.names.part(len(first) - 2, len(first))
    if _stems(Strings.joined([last]), b"/._" if second else b"/")[1][0]:
        as_pairs(first, second)


def paired_files(firsts: Iterator[Batch], seconds: Iterator[Batch]) -> Iterator[tuple[Batch, Batch]]:
    waiting: list[Batch] = []
    remedy = "The two files must have the same reads in the same order; check that both are whole"
    for first in firsts:
        second = _rechunked(seconds, waiting, len(first))
        if second is None or len(second) < len(first):
            if second:
                as_pairs(first.part(0, len(second)), second)  # a read missing earlier is the better thing to report
            raise _unpaired(first, len(second or ()), remedy)
        _check_last_pair(first, second)
        yield first, second
    if extra := _rechunked(seconds, waiting, 1):
        raise _unpaired(extra, 0, remedy)


def interleaved(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The same reads in batches of even size."""
    odd: list[Batch] = []
    for batch in batches:
        batch = joined([*odd, batch]) if odd else batch
        odd = [batch.part(len(batch) - 1, len(batch))] * (len(batch) % 2)
        if len(batch) > 1:
            even = batch.part(0, len(batch) - len(odd))
            _check_last_pair(even, None)
            yield even
    if odd:
        raise _unpaired(
            odd[0], 0, "An interleaved file has an even number of reads; give `interleaved=False` if it is not one"
        )


def as_pairs(first: Batch, second: Batch | None) -> tuple[Batch, Array, Strings]:
    """The reads in one batch, the order that puts mates side by side, and in that order the names that mates share."""
    if second and bool(len(first.qualities)) != bool(len(second.qualities)):
        raise DataError(
            second.source.name,
            "one file of the pair has qualities and the other has none",
            "Give two FASTQ or two FASTA files",
        )
    both = joined([first, second]) if second else first
    order = np.arange(len(both)).reshape(2, -1).T.ravel() if second else np.arange(len(both))
    names = both.names.picked(order)
    stems, is_off = _stems(names, b"/._" if second else b"/")
    if is_off.any():
        pair = int(is_off.argmax())
        cause = f"the read {names.text(2 * pair + 1)} is not the mate of {names.text(2 * pair)}"
        remedy = "Put the mates in the same order, with none missing"
        if second and first.lines[pair] == 1:
            remedy += "; or if the files hold single reads, give `interleaved=False`"
        raise DataError((second or first).source.name, cause, remedy, int(both.lines[order[2 * pair + 1]]))
    return both, order, stems
