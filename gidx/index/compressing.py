"""Building a compressed table.

The circular text's digits are written backward, as packed text, so that the plain table's sorter orders the rows by
their first 252 digits of context, a range at a time. `cover.py` orders those still tied. The rows are then streamed
into the samples and the first level, and the later levels are made from files that are read and written in order.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gidx.errors import UsageError
from gidx.index.compressed import SAMPLE_SPACING, Bwt, bwt_of, text_position
from gidx.index.container import ContainerWriter
from gidx.index.cover import (
    BYTES_PER_SAMPLE,
    ROOT_BITS,
    DifferenceCover,
    compare_digits,
    ranked_cover,
    sample_count,
    sort_rows,
)
from gidx.index.ranks import BITS_PER_BLOCK, BLOCK_WORDS, DIGITS_PER_BLOCK, SUPERBLOCK_BITS, block_count, packed_ranks
from gidx.index.reference import MARGIN
from gidx.index.suffixes import BYTES_PER_SUFFIX, Build, SortedParts, plan_sorting, sorted_suffixes
from gidx.index.wide import WideWriter
from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.bits import prefetch
from gidx.jit.kernel import kernel
from gidx.machine import readable_size
from gidx.seeds.keys import CHUNK_BITS, Keying, keying_of, leading_key, seed_depth
from gidx.seeds.patterns import Pattern, parse_pattern
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import Text
from gidx.spool import Spool, file_backed

log = logging.getLogger("gidx")
_SLICE = 1 << 20  # rows in one call of a kernel, few enough for Ctrl-C to feel prompt
_AHEAD = 24  # prefetch distance: enough work to hide one cache miss
_SORTED_DIGITS = seed_depth(True)
_MAX_SAMPLES = (1 << 31) - 1


def compressed_size(pattern: Pattern) -> float:
    """Bytes for each suffix."""
    return 64 * ((sum(pattern.widths) + 1) // 2 / DIGITS_PER_BLOCK + 1 / BITS_PER_BLOCK) + 4 / SAMPLE_SPACING


def _slices(count: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + _SLICE, count)) for first in range(0, count, _SLICE))


@kernel
def _write_backward(bwt: Bwt, keying: Keying, letters: Bytes, first: int, last: int, backward: Bytes) -> None:
    for j in range(first, last):
        name = leading_key(keying, letters, text_position(bwt, (-1 - j) % bwt.size), bwt.name_bits) << (
            bwt.name_bits & 1
        )
        for place in range(j * bwt.levels, (j + 1) * bwt.levels):
            backward[place >> 2] |= (name & 3) << (2 * (place & 3))
            name >>= 2


class _FinishedRows(NamedTuple):
    """What is kept of a range of sorted rows."""

    names: Ints  # the first level's digit lowest
    is_sampled: Bytes
    samples: Ints


@kernel
def _finish_rows(cover: DifferenceCover, rows: Ints, spacing: int, spare: Ints, out: _FinishedRows) -> int:
    """The rows come as places among the digits. Return the number of samples."""
    levels = cover.levels
    count = 0
    low = 0
    while low < len(rows):
        prefetch(cover.backward, (rows[min(low + _AHEAD, len(rows) - 1)] - levels) >> 2)
        high = low + 1
        while high < len(rows) and not compare_digits(cover.backward, rows[low], rows[high], _SORTED_DIGITS)[1]:
            prefetch(cover.backward, rows[min(high + _AHEAD, len(rows) - 1)] >> 2)
            high += 1
        if levels > 1:
            for r in range(low, high):
                rows[r] //= levels
        if high - low > 1:
            sort_rows(cover, rows[low:high], spare)
        for r in range(low, high):
            row = rows[r]
            stop = (row if row else cover.size) * levels
            name = 0
            for place in range(stop - levels, stop):
                name = (name << 2) | ((cover.backward[place >> 2] >> (2 * (place & 3))) & 3)
            out.names[r] = name
            out.is_sampled[r] = spacing == 1 or row % SAMPLE_SPACING == 0
            out.samples[count] = cover.size - row if row else 0
            count += out.is_sampled[r]
        low = high
    return count


class _RanksWriter:
    """Arrays of one length, one after another."""

    def __init__(self, container: ContainerWriter, name: str, arrays: int, length: int, width: int) -> None:
        self.per_block = BITS_PER_BLOCK // width
        self.width = width
        self.blocks_each = block_count(length, self.per_block)
        self.blocks = container.reserve(name, np.int64, BLOCK_WORDS * arrays * self.blocks_each)
        self.superblocks = container.reserve(
            f"{name}_counts", np.int64, 4 * arrays * (self.blocks_each >> SUPERBLOCK_BITS)
        )
        self.waiting = np.empty(0, np.uint8)
        self.totals = np.zeros(4, np.int64)

    def _write(self, superblocks: int) -> None:
        blocks = superblocks << SUPERBLOCK_BITS
        ranks = packed_ranks(self.waiting[: blocks * self.per_block], self.width, blocks, self.totals)
        self.blocks.append(ranks.blocks)
        self.superblocks.append(ranks.superblocks)
        self.waiting = self.waiting[blocks * self.per_block :]

    def append(self, values: Array) -> None:
        self.waiting = np.append(self.waiting, values)
        self._write(len(self.waiting) // (self.per_block << SUPERBLOCK_BITS))

    def end_array(self) -> Array:
        """Return how often each value occurred."""
        self._write(1)
        totals = self.totals
        self.totals = np.zeros(4, np.int64)
        return totals


def _name_type(levels: int) -> np.dtype[np.unsignedinteger]:
    return np.min_scalar_type(4**levels - 1)


def _write_level(writer: _RanksWriter, names: Iterator[Array], later_levels: int, folder: str) -> Iterator[Array]:
    """Return the rest of each name, in the order of the next level."""
    spools = [Spool(folder, _name_type(later_levels)) for _ in range(4 * (later_levels > 0))]
    for part in names:
        digits = (part & 3).astype(np.uint8)
        writer.append(digits)
        for digit, spool in enumerate(spools):
            spool.append(np.compress(digits == digit, part) >> 2)
    return (part for spool in spools for part in spool.parts(_SLICE))


def temporary_size(pattern: Pattern) -> float:
    """Bytes for each suffix, at most: two files of names, or one beside the backward text."""
    levels = (sum(pattern.widths) + 1) // 2
    names = _name_type(levels - 1).itemsize * (levels > 1)
    return names + max(levels / 4, names)


def _sorted_names(
    container: ContainerWriter, group: str, bwt: Bwt, text: Text, keying: Keying, folder: str, build: Build
) -> Iterator[Array]:
    """The names of the rows, in order. The samples are written on the way."""
    memory = BYTES_PER_SUFFIX * build.at_once
    backward_size = bwt.size * bwt.levels // 4
    if backward_size > max(memory * 3 // 4, _SLICE):
        log.warning(
            "This build reads %s at random, which is too much for `memory`, and will be very slow unless the machine "
            "has that to spare. Raise `memory`, or give `volume_size`.",
            readable_size(backward_size),
        )
    memory = max(memory - backward_size, memory // 4)
    most = min(max(memory // BYTES_PER_SAMPLE, _SLICE), _MAX_SAMPLES)
    root_bits = next((bits for bits in ROOT_BITS if sample_count(bwt.size, bits) <= most), ROOT_BITS[-1])
    names = bwt.size and bwt.size + 4**root_bits + 2 * MARGIN  # the start is repeated, so that contexts run on around
    backward = file_backed(folder, np.uint8, names * bwt.levels // 4 + 16)
    list(build.workers.map(lambda part: _write_backward(bwt, keying, text.letters, *part, backward), _slices(names)))
    digits = keying_of(parse_pattern("[A/C/G/T]"), True)
    cover, is_periodic = ranked_cover(backward, bwt.size, bwt.levels, root_bits, digits, build.workers)
    spacing = 1 if is_periodic else SAMPLE_SPACING  # a walk might never leave the rows that are the same
    is_sampled = _RanksWriter(container, f"{group}/is_sampled", 1, bwt.size, 1)
    samples = WideWriter(container, f"{group}/samples", -(-bwt.size // spacing), bwt.size)

    def finish(parts: SortedParts) -> _FinishedRows:
        size = len(parts.positions)
        out = _FinishedRows(np.empty(size, np.int64), np.empty(size, np.uint8), np.empty(size + 1, np.int64))
        count = _finish_rows(cover, parts.positions, spacing, np.empty(size, np.int64), out)
        return _FinishedRows(out.names.astype(_name_type(bwt.levels)), out.is_sampled, out.samples[:count].copy())

    length = bwt.size * bwt.levels
    sorting = plan_sorting(digits, backward, length + MARGIN, bwt.levels, bwt.size)
    at_once = max(memory - cover.ranks.nbytes, memory // 2) * 3 // 4 // 8  # the rest is for rows on their way out
    for rows in sorted_suffixes(sorting, np.array([[0, length]]), at_once, build.workers, finish):
        is_sampled.append(rows.is_sampled)
        samples.append(rows.samples)
        container.start_flush()
        build.advance(len(rows.names))
        yield rows.names
    is_sampled.end_array()


def write_compressed(
    container: ContainerWriter, group: str, text: Text, pattern: Pattern, spans: Array, folder: str, build: Build
) -> None:
    bwt = bwt_of(pattern, spans)
    if bwt.name_bits > CHUNK_BITS:
        raise UsageError(
            f"The seed pattern {pattern.text} is too heavy for `compressed`, which allows {CHUNK_BITS} bits a cycle."
        )
    container.add(f"{group}/spans", spans)
    writer = _RanksWriter(container, f"{group}/digits", bwt.levels, bwt.size, 2)
    names = _sorted_names(container, group, bwt, text, keying_of(pattern, text.is_packed), folder, build)
    starts = []
    for later_levels in reversed(range(bwt.levels)):
        names = _write_level(writer, names, later_levels, folder)
        starts.append(offsets_of(writer.end_array())[:-1])
    container.add(f"{group}/digit_starts", np.concatenate(starts))
