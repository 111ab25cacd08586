"""Sorting suffixes by their keys, a range of *parts* at a time.

A part holds the suffixes whose keys share their first bits. Within one, a suffix is a *record*: the next bits of its
key above its position, in one int64, so that a sort of integers does most of the work. Suffixes whose whole keys are
equal stand in order of position, which makes the result independent of threads and memory.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gidx.index.sparsity import NO_CONTEXT, Context, context_sieve, is_chosen
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, Ints, IntTable
from gidx.jit.bits import i64, leading_zeros, prefetch, trailing_zeros, word_at
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import MAX_RADIX_SORTED, RadixRoom, radix_room, radix_sort, sort_distinct
from gidx.progress import Progress
from gidx.seeds.keys import CHUNK_BITS, CHUNK_BYTES, CHUNKS, Keying, key_from, leading_key, short_key
from gidx.sequences.strings import offsets_of
from gidx.threads import Workers

Finished = TypeVar("Finished")
TAIL_BITS = 8
_MAX_PART_BITS = 11
_SCAN_SIZE = 1 << 20  # letters in one job of a scan, few enough to give many threads work
_SORT_SIZE = 1 << 18  # suffixes in one job of sorting
# A suffix in memory takes 8 bytes for its record. The workers' copies take a ninth, and their results a tenth.
BYTES_PER_SUFFIX = 10
_RECORDS_PER_COPY = 8
_RECORDS_PER_RESULT = 10  # a result takes up to 10 bytes
_BLOCK = 512
_WINDOW = 64
_MIN_BUCKET_SUFFIXES = 12  # on average; so a usual bucket fills at most one vector of tails


class Sorting(NamedTuple):
    keying: Keying
    letters: Bytes
    step: int
    context: Context
    is_chosen: Bytes  # the context's sieve
    part_bits: int
    bucket_bits: int
    key_bits: int  # in a record
    position_bits: int


class SortedParts(NamedTuple):
    positions: Array
    tails: Array  # for each suffix, the TAIL_BITS of its key after those of its bucket
    bucket_starts: Array


@dataclass
class Build:
    """What building each table needs."""

    at_once: int  # suffixes to hold in memory
    workers: Workers
    progress: Progress
    total: int
    done: int = 0

    def advance(self, suffixes: int) -> None:
        self.done += suffixes
        self.progress.update(self.done, self.total)


def bucket_count(suffixes: int) -> int:
    """Buckets hold 12 to 24 suffixes on average, which keeps their table within a third of a byte for each."""
    return 1 << max((suffixes // _MIN_BUCKET_SUFFIXES).bit_length() - 1, 1)


def plan_sorting(
    keying: Keying, letters: Array, length: int, step: int, suffixes: int, context: Context = NO_CONTEXT
) -> Sorting:
    position_bits = length.bit_length()
    key_bits = min(63 - position_bits, CHUNK_BITS - _MAX_PART_BITS)
    most = min(_MAX_PART_BITS + key_bits - TAIL_BITS, int(keying.chunk_starts[-1]))
    bucket_bits = max(1, min(bucket_count(suffixes).bit_length() - 1, most))
    part_bits = max(min(_MAX_PART_BITS, bucket_bits - 8), 1, bucket_bits + TAIL_BITS - key_bits)
    return Sorting(
        keying, letters, step, context, context_sieve(context), part_bits, bucket_bits, key_bits, position_bits
    )


@kernel
def _count(sorting: Sorting, spans: IntTable, counts: Ints) -> None:
    for span in range(len(spans)):
        for position in range(spans[span, 0] + -spans[span, 0] % sorting.step, spans[span, 1], sorting.step):
            part = short_key(sorting.keying, sorting.letters, position, sorting.part_bits)
            counts[part] += is_chosen(sorting.context, sorting.letters, position)


def _pass_sieve(sorting: Sorting, first_part: int, last_part: int) -> Array:
    """For two bytes of text, a bit for each letter of the first: whether a suffix there may lie in a range of parts."""
    per_byte = 4 if sorting.keying.is_packed else 1
    keying = sorting.keying
    unknown = max(sorting.part_bits - int(keying.bits_at_length[per_byte + 1]), 0)
    sieve = np.zeros(1 << 16, np.uint8)
    for letter in range(per_byte):
        text = np.arange(1 << 16) >> (2 * letter)
        known = (keying.tables[text & 255] | keying.tables[256 + (text >> 8)]) >> (
            CHUNK_BITS - sorting.part_bits + unknown
        )
        sieve[(known >= (first_part >> unknown)) & (known <= ((last_part - 1) >> unknown))] |= 1 << letter
    return sieve


@inline
def _sifted(sorting: Sorting, sieve: Array, start: int) -> int:
    """A bit for each of 64 positions, from one that starts a byte."""
    bits = 0
    if sorting.keying.is_packed:
        for byte in range(16):
            bits |= i64(sieve[word_at(sorting.letters, (start >> 2) + byte) & 0xFFFF]) << (4 * byte)
    else:
        for byte in range(64):
            bits |= i64(sieve[word_at(sorting.letters, start + byte) & 0xFFFF]) << byte
    return bits


@inline
def _append(sorting: Sorting, block: Array, count: int, first_part: int, cursors: Array, records: Array) -> None:
    key_bits = sorting.key_bits
    for i in range(count):
        block[_BLOCK + i] = leading_key(sorting.keying, sorting.letters, block[i], sorting.part_bits + key_bits)
    for i in range(count):
        key = block[_BLOCK + i]
        part = (key >> key_bits) - first_part
        if 0 <= part < len(cursors):
            place = cursors[part]
            records[place] = ((key & ((1 << key_bits) - 1)) << sorting.position_bits) | block[i]
            prefetch(records, place + 8)
            cursors[part] = place + 1


@kernel
def _scatter(
    sorting: Sorting, spans: IntTable, sieve: Bytes, first_part: int, cursors: Ints, records: Ints, block: Ints
) -> None:
    """Append each suffix to its part, if that is one of the len(cursors) from `first_part`."""
    step = sorting.step
    multiples = 0
    count = 0
    for bit in range(0, 64, step):
        multiples |= 1 << bit
    for span in range(len(spans)):
        position = spans[span, 0] + -spans[span, 0] % step
        stop = spans[span, 1]
        while position < stop:
            start = position & ~3
            wanted = (multiples << (position & 3)) & (-1 if stop - start >= 64 else (1 << (stop - start)) - 1)
            position = start + 63 - leading_zeros(wanted) + step
            wanted &= _sifted(sorting, sieve, start)
            if sorting.context.length:
                wanted &= _sifted(sorting, sorting.is_chosen, start - 4)
            while wanted:
                block[count] = start + trailing_zeros(wanted)
                count += 1
                wanted &= wanted - 1
            if count > _BLOCK - 64:
                _append(sorting, block, count, first_part, cursors, records)
                count = 0
    _append(sorting, block, count, first_part, cursors, records)


@helper
def _break_ties(sorting: Sorting, records: Array, low: int, high: int, offset: int) -> None:
    """Order each group of sorted records with equal keys by the key's bits from `offset` on."""
    shift = sorting.position_bits
    chunk = 0
    if offset >= sorting.keying.chunk_starts[CHUNKS]:
        return
    while sorting.keying.chunk_starts[chunk + 1] <= offset:
        chunk += 1
    while low + 1 < high:
        end = low + 1
        while end < high and ((records[end] ^ records[low]) >> shift) == 0:
            end += 1
        if end - low > 1:
            differences = 0
            for i in range(low, end):
                ahead = records[min(i + 16, end - 1)] & ((1 << shift) - 1)
                prefetch(sorting.letters, (ahead >> (2 * sorting.keying.is_packed)) + CHUNK_BYTES * chunk + 4)
                position = records[i] & ((1 << shift) - 1)
                records[i] = (
                    key_from(sorting.keying, sorting.letters, position, offset, chunk, sorting.key_bits) << shift
                ) | position
                differences |= records[i] ^ records[low]
            if differences >> shift:
                sort_distinct(records, low, end)
            _break_ties(sorting, records, low, end, offset + sorting.key_bits)
        low = end


@inline
def _prefetch_ties(sorting: Sorting, records: Array, low: int) -> int:
    """Fetch the text of the tied records in a window from `low`, and return its end, which parts no group."""
    shift = sorting.position_bits
    high = min(low + _WINDOW, len(records))
    while high < len(records) and ((records[high] ^ records[high - 1]) >> shift) == 0:
        high += 1
    for i in range(low + 1, min(high, low + 8 * _WINDOW)):
        tied = -i64(((records[i] ^ records[i - 1]) >> shift) == 0) & ((1 << shift) - 1)  # a branch would mispredict
        prefetch(sorting.letters, ((records[i - 1] & tied) >> (2 * sorting.keying.is_packed)) + 7)
        prefetch(sorting.letters, ((records[i] & tied) >> (2 * sorting.keying.is_packed)) + 7)
        prefetch(sorting.letters, ((records[i] & tied) >> (2 * sorting.keying.is_packed)) + 21)
    return high


@helper
def _finish_part(sorting: Sorting, records: Array, tails: Array, bucket_sizes: Array) -> None:
    """Turn a part's sorted records into positions, in their final order."""
    shift = sorting.position_bits
    low = 0
    high = 0
    spare_bits = sorting.part_bits + sorting.key_bits - sorting.bucket_bits - TAIL_BITS
    while low < len(records):
        ahead = _prefetch_ties(sorting, records, high)
        for i in range(low, high):
            key = records[i] >> (shift + spare_bits)
            tails[i] = key & 255
            bucket_sizes[key >> TAIL_BITS] += 1
        _break_ties(sorting, records, low, high, sorting.part_bits + sorting.key_bits)
        for i in range(low, high):
            records[i] &= (1 << shift) - 1
        low, high = high, ahead


@kernel
def _sort_parts(sorting: Sorting, bounds: Ints, records: Ints, room: RadixRoom, tails: Bytes, buckets: Ints) -> None:
    """Parts too large for the room are sorted already. `buckets` gets the rank of each bucket's first suffix."""
    per_part = 1 << (sorting.bucket_bits - sorting.part_bits)
    buckets[:] = 0
    for part in range(len(bounds) - 1):
        low = bounds[part] - bounds[0]
        high = bounds[part + 1] - bounds[0]
        if high - low <= len(room.spare):
            radix_sort(records[low:high], room)
        _finish_part(sorting, records[low:high], tails[low:high], buckets[part * per_part :])
    rank = bounds[0]
    for bucket in range(len(buckets)):
        size = buckets[bucket]
        buckets[bucket] = rank
        rank += size


def _slices(spans: Array) -> list[Array]:
    """The spans, shared out in pieces that each cover at most _SCAN_SIZE of the text."""
    slices = []
    size = max(_SCAN_SIZE, int(np.ptp(spans)) >> 8) if len(spans) else _SCAN_SIZE  # each slice has a row of counts
    for start in range(int(spans.min(initial=0)), int(spans.max(initial=0)), size):
        first = np.searchsorted(spans[:, 1], start, "right")
        last = np.searchsorted(spans[:, 0], start + size)
        if first < last:
            slices.append(spans[first:last].clip(start, start + size))
    return slices


def _groups(offsets: Array, first: int, last: int, size: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges of parts, each with at most `size` suffixes or a single part."""
    while first < last:
        end = min(last, max(first + 1, int(np.searchsorted(offsets, offsets[first] + size, "right")) - 1))
        yield first, end
        first = end


@kernel
def _count_chosen(context: Context, letters: Bytes, spans: IntTable) -> int:
    count = 0
    for span in range(len(spans)):
        for position in range(spans[span, 0], spans[span, 1]):
            count += is_chosen(context, letters, position)
    return count


def count_suffixes(letters: Array, spans: Array, step: int, context: Context, workers: Workers) -> int:
    if context.length:
        return sum(workers.map(partial(_count_chosen, context, letters), _slices(spans)))
    return int((-(-spans[:, 1] // step) - -(-spans[:, 0] // step)).sum())


def job_weight(at_once: int, workers: Workers, suffixes: int) -> int:
    """A large part counts as several jobs, so that results that wait for the writer stay within their share of memory.

    As many may wait in `Workers.ahead` as among the workers.
    """
    usual = max(at_once // (_RECORDS_PER_RESULT * 2 * workers.capacity()), _SORT_SIZE)
    return max(-(-suffixes // usual), 1)


def sorted_suffixes(
    sorting: Sorting, spans: Array, at_once: int, workers: Workers, finish: Callable[[SortedParts], Finished]
) -> Iterator[Finished]:
    """The suffixes that start in the spans, in order. About `at_once` are held at a time, or the largest part.

    Each range of them goes through `finish` on its worker.
    """
    slices = _slices(spans)
    parts = 1 << sorting.part_bits
    counts = np.zeros((len(slices), parts), np.int64)
    for _ in workers.map(lambda i: _count(sorting, slices[i], counts[i]), range(len(slices))):
        pass
    offsets = offsets_of(counts.sum(axis=0))
    passes = list(_groups(offsets, 0, parts, at_once))
    records = np.empty(max(offsets[last] - offsets[first] for first, last in passes), np.int64)
    most_copied = min(max(at_once // (_RECORDS_PER_COPY * workers.count), _SORT_SIZE), MAX_RADIX_SORTED)

    def weight(group: tuple[int, int]) -> int:
        return job_weight(at_once, workers, int(offsets[group[1]] - offsets[group[0]]))

    def scatter(sieve: Array, first: int, cursors: Array, i: int) -> None:
        _scatter(sorting, slices[i], sieve, first, cursors[i], records, np.empty(2 * _BLOCK, np.int64))

    def sort(arena: Arena, origin: int, group: tuple[int, int]) -> Finished:
        bounds = offsets[group[0] : group[1] + 1]
        positions = records[bounds[0] - origin : bounds[-1] - origin]
        tails = np.empty(bounds[-1] - bounds[0], np.uint8)
        buckets = np.empty((len(bounds) - 1) << (sorting.bucket_bits - sorting.part_bits), np.int64)
        if len(positions) > most_copied:  # so it is one part
            positions.sort()
        _sort_parts(sorting, bounds, positions, radix_room(arena, most_copied), tails, buckets)
        return finish(SortedParts(positions, tails, buckets))

    for first, last in passes:
        shares = counts[:, first:last]
        cursors = offsets[first:last] - offsets[first] + shares.cumsum(axis=0) - shares
        for _ in workers.map(partial(scatter, _pass_sieve(sorting, first, last), first, cursors), range(len(slices))):
            pass
        groups = _groups(offsets, first, last, _SORT_SIZE)
        yield from workers.map(partial(with_arena, sort, offsets[first]), groups, weight)
