"""A plain table: a subset suffix array, its buckets, and a byte of further key for each suffix.

A damaged file gives wrong hits, but never a read outside its arrays.
"""

from typing import NamedTuple

from gidx.index.probe import BLOCK, Hits, SeedRule, Seeds, hits_to_take, word_slot
from gidx.index.reference import MARGIN
from gidx.index.suffixes import TAIL_BITS
from gidx.index.wide import Wide, wide_at
from gidx.jit.arrays import Array, Bytes, IntTable
from gidx.jit.bits import popcount, prefetch, trailing_zeros
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import (
    BYTE_LANES,
    LANES,
    WIDENED_LANES,
    equal_bits,
    greater_bits,
    load,
    load_widened,
    minimum,
    splat,
    store,
)
from gidx.seeds.keys import CHUNK_BITS, Keying, chunk_key

TAIL_SLACK = BYTE_LANES
_PREFETCH_SEEDS = 24  # enough work to hide one cache miss


class Table(NamedTuple):
    keying: Keying
    letters: Bytes
    text_length: int
    positions: Wide
    tails: Bytes
    buckets: Wide  # the first suffix of each bucket, and the number of suffixes
    bucket_bits: int


@inline
def position_at(table: Table, suffix: int) -> int:
    return min(wide_at(table.positions, suffix), table.text_length - MARGIN)


@inline
def bucket_range(table: Table, key: int, bits: int) -> tuple[int, int]:
    spare = table.bucket_bits - bits
    first = (key >> (TAIL_BITS + spare)) << spare
    high = min(wide_at(table.buckets, first + (1 << spare)), len(table.positions.low))
    return min(wide_at(table.buckets, first), high), high


@inline
def first_tail_from(tails: Array, low: int, high: int, value: int) -> int:
    """The last steps of a binary search would mispredict, so they are a count in vector lanes."""
    while high - low > 2 * BYTE_LANES:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if tails[middle] < value else (low, middle)
    limit = splat(tails, value)
    second = min(low + BYTE_LANES, high)
    less = greater_bits(limit, load(tails, low)) | (greater_bits(limit, load(tails, second)) << BYTE_LANES)
    return high if value > 255 else low + min(trailing_zeros(~less), high - low)


@inline
def tail_range(table: Table, low: int, high: int, key: int, bits: int) -> tuple[int, int]:
    """Narrow part of a bucket to the suffixes that share `bits` with the key."""
    spare = table.bucket_bits + TAIL_BITS - bits
    value = ((key & 255) >> spare) << spare
    if high - low <= BYTE_LANES:
        tails = load(table.tails, low) & ((255 >> spare) << spare)
        same = equal_bits(tails, splat(tails, value)) & ((1 << (high - low)) - 1)
        low += trailing_zeros(same | (1 << (high - low)))
        return low, low + popcount(same)
    low = first_tail_from(table.tails, low, high, value)
    return low, first_tail_from(table.tails, low, high, value + (1 << spare))


@helper
def whole_range(table: Table, key: int, bits: int) -> tuple[int, int]:
    low, high = bucket_range(table, key, min(bits, table.bucket_bits))
    return tail_range(table, low, high, key, bits) if bits > table.bucket_bits else (low, high)


@kernel
def look_up_short_words(table: Table, words: Bytes, length: int, seeds: Seeds, room: IntTable) -> int:
    """For words whose keys the buckets and tails hold whole. Each one present becomes a seed; return their number."""
    bits = table.keying.bits_at_length[length]
    count = 0
    keys = room[0]
    lows = room[1]
    highs = room[2]
    for block in range(0, len(seeds), BLOCK):
        size = min(BLOCK, len(seeds) - block)
        for i in range(size):
            key = chunk_key(table.keying, words, word_slot(table.keying.is_packed) * (block + i), 0)
            keys[i] = key = key >> (CHUNK_BITS - table.bucket_bits - TAIL_BITS)
            prefetch(table.buckets.low, key >> TAIL_BITS)
        for i in range(size):
            lows[i], highs[i] = bucket_range(table, keys[i], min(bits, table.bucket_bits))
            prefetch(table.tails, lows[i])
        for i in range(size):
            low, high = lows[i], highs[i]
            if bits > table.bucket_bits:
                low, high = tail_range(table, low, high, keys[i], bits)
            seeds[count].offset = block + i
            seeds[count].low = low
            seeds[count].high = high
            count += high > low
    for seed in seeds[:count]:
        seed.length = length
        seed.second_low = 0
        seed.second_high = 0
    return count


@kernel
def list_plain(table: Table, rule: SeedRule, seeds: Seeds, first: int, done: int, hits: Hits) -> tuple[int, int, int]:
    count = 0
    last_vector = -1 if len(table.positions.high) else len(table.positions.low) - LANES
    for s in range(first, len(seeds)):
        seed = seeds[s]
        ahead = seeds[min(s + _PREFETCH_SEEDS, len(seeds) - 1)]
        prefetch(table.positions.low, ahead.low)
        prefetch(table.positions.low, max(ahead.high, ahead.low + WIDENED_LANES) - 1)
        prefetch(seeds, s + 2 * _PREFETCH_SEEDS)
        start, stop = hits_to_take(rule, seed)
        size = min(stop - start - done, len(hits.reference) - count)
        offset = seed.offset
        length = seed.length
        low = seed.low + start + done
        if size <= LANES and low <= last_vector and count + LANES <= len(hits.reference):
            # A loop of so few steps, and of a length that cannot be predicted, costs more than a whole vector.
            for i in (0, max(size - WIDENED_LANES, 0)):
                positions = load_widened(table.positions.low, low + i)
                store(hits.reference, count + i, minimum(positions, splat(positions, table.text_length - MARGIN)))
                store(hits.offsets, count + i, splat(positions, offset))
            store(hits.lengths, count, splat(hits.lengths, length))
        else:
            for i in range(size):
                hits.reference[count + i] = position_at(table, low + i)
                hits.offsets[count + i] = offset
                hits.lengths[count + i] = length
        count += size
        if done + size < stop - start:
            return s, done + size, count
        done = 0
    return len(seeds), 0, count
