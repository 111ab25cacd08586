"""Adaptive seeds from a plain table: a subset suffix array, its buckets, and a byte of further key for each suffix.

Lengths are in key bits here. A damaged file gives wrong hits, but never a read outside its arrays.
"""

from typing import NamedTuple

import numpy as np

from gidx.index.probe import BLOCK, WORD_SLOT, Hits, SeedRule, Seeds, Strip, allowed_length, hits_to_take
from gidx.index.reference import MARGIN
from gidx.index.suffixes import TAIL_BITS
from gidx.index.wide import Wide, wide_at
from gidx.jit.arrays import Array, Bytes, Ints, IntTable, Record
from gidx.jit.bits import i64, popcount, prefetch, trailing_zeros
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import BYTE_LANES, equal_bits, greater_bits, load, splat
from gidx.seeds.keys import CHUNK_BITS, CHUNKS, Keying, chunk_key, compare_keys, leading_key

TAIL_SLACK = BYTE_LANES
_CLOSE = 10  # with the default rareness, a search that is this close leaves one vector of tails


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
def _bucket_range(table: Table, key: int, bits: int) -> tuple[int, int]:
    spare = table.bucket_bits - bits
    first = key >> (TAIL_BITS + spare) << spare
    high = min(wide_at(table.buckets, first + (1 << spare)), len(table.positions.low))
    return min(wide_at(table.buckets, first), high), high


@inline
def _first_tail_from(tails: Array, low: int, high: int, value: int) -> int:
    """The last steps of a binary search would mispredict, so they are a count in vector lanes."""
    while high - low > 2 * BYTE_LANES:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if tails[middle] < value else (low, middle)
    limit, second = splat(tails, value), min(low + BYTE_LANES, high)
    less = greater_bits(limit, load(tails, low)) | greater_bits(limit, load(tails, second)) << BYTE_LANES
    return high if value > 255 else low + min(trailing_zeros(~less), high - low)


@inline
def _tail_range(table: Table, low: int, high: int, key: int, bits: int) -> tuple[int, int]:
    """Narrow part of a bucket to the suffixes that share `bits` with the key."""
    spare = table.bucket_bits + TAIL_BITS - bits
    value = (key & 255) >> spare << spare
    if high - low <= BYTE_LANES:
        tails = load(table.tails, low) & (255 >> spare << spare)
        same = equal_bits(tails, splat(tails, value)) & ((1 << (high - low)) - 1)
        low += trailing_zeros(same | 1 << (high - low))
        return low, low + popcount(same)
    low = _first_tail_from(table.tails, low, high, value)
    return low, _first_tail_from(table.tails, low, high, value + (1 << spare))


@helper
def _whole_range(table: Table, key: int, bits: int) -> tuple[int, int]:
    low, high = _bucket_range(table, key, min(bits, table.bucket_bits))
    return _tail_range(table, low, high, key, bits) if bits > table.bucket_bits else (low, high)


@helper
def _first_not_less(table: Table, low: int, high: int, chunks: Array, bits: int, past_equals: bool) -> int:
    shift = 2 * table.keying.is_packed
    while low < high:
        middle = (low + high) >> 1
        prefetch(table.letters, position_at(table, (low + middle) >> 1) >> shift)
        prefetch(table.letters, position_at(table, (middle + high) >> 1 if middle + 1 < high else middle) >> shift)
        shared, is_less = compare_keys(table.keying, table.letters, position_at(table, middle), chunks, bits)
        if is_less or (past_equals and shared == bits):
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _deep_range(table: Table, low: int, high: int, chunks: Array, bits: int) -> tuple[int, int]:
    low = _first_not_less(table, low, high, chunks, bits, False)
    return low, _first_not_less(table, low, high, chunks, bits, True)


@inline
def _shared(table: Table, suffix: int, is_inside: bool, chunks: Array, bits: int) -> int:
    return compare_keys(table.keying, table.letters, position_at(table, suffix), chunks, bits)[0] if is_inside else -1


@helper
def _deep_rare_range(table: Table, seed: Record, place: int, chunks: Array, rareness: int) -> tuple[int, int, int]:
    """From the key's place among more than `rareness` suffixes, take its neighbours, most alike first.

    The first one too many shows how long the seed must be.
    """
    low, high, limit = seed.low, seed.high, table.keying.bits_at_length[seed.length]
    left = right = kept_left = kept_right = place
    left_shares = _shared(table, left - 1, left > low, chunks, limit)
    right_shares = _shared(table, right, right < high, chunks, limit)
    bits = limit + 1
    for _ in range(rareness + 1):
        shared = max(left_shares, right_shares)
        if shared < limit and shared + 1 < bits:
            bits, kept_left, kept_right = shared + 1, left, right
        if left_shares > right_shares:
            left -= 1
            left_shares = _shared(table, left - 1, left > low, chunks, limit)
        else:
            right += 1
            right_shares = _shared(table, right, right < high, chunks, limit)
    if bits > limit:
        return (
            _first_not_less(table, low, left, chunks, limit, False),
            _first_not_less(table, right, high, chunks, limit, True),
            limit,
        )
    return kept_left, kept_right, bits


@helper
def _load_chunks(keying: Keying, strip: Strip, offset: int, bits: int, chunks: Array) -> None:
    chunk = 0
    while chunk < CHUNKS and keying.chunk_starts[chunk] < bits:
        chunks[chunk] = chunk_key(keying, strip.letters, offset, chunk)
        chunk += 1


@inline
def _rare_range(table: Table, strip: Strip, rule: SeedRule, seed: Record, chunks: Array) -> tuple[int, int, int]:
    """The suffixes and bits of the seed at one offset; or of the longest one allowed, if none is rare enough.

    Negative bits say that the seed needs at least so many, and that only the text can narrow its suffixes down.
    """
    keying, key, stored = table.keying, seed.key, table.bucket_bits + TAIL_BITS
    least, limit = keying.bits_at_length[rule.least_length], keying.bits_at_length[seed.length]
    bits = min(limit, table.bucket_bits)
    low, high = (seed.low, seed.high) if bits == table.bucket_bits else _bucket_range(table, key, bits)
    if high - low <= rule.rareness and least <= bits:
        while bits > least:
            wider_low, wider_high = _bucket_range(table, key, bits - 1)
            if wider_high - wider_low > rule.rareness:
                break
            low, high, bits = wider_low, wider_high, bits - 1
        return low, high, bits
    if high - low <= BYTE_LANES and least <= bits and limit > stored:  # the usual case, without branches
        differences = load(table.tails, low) ^ splat(table.tails, key & 255)
        for spare in range(TAIL_BITS):
            same = greater_bits(splat(differences, 1 << spare), differences) & ((1 << (high - low)) - 1)
            bits += popcount(same) > rule.rareness
        if bits < stored:
            low, high = _tail_range(table, low, high, key, bits + 1)
            return low, high, bits + 1
    while bits < limit:
        bits = max(bits + 1, least)
        if bits > stored:
            low, high = _tail_range(table, low, high, key, stored)
            if high - low > rule.rareness:
                low, high = _whole_range(table, key, stored)
                return low, high, -bits if high - low > rule.rareness else bits
            _load_chunks(keying, strip, seed.offset, bits, chunks)
            low, high = _deep_range(table, low, high, chunks, bits)
            return low, high, bits
        low, high = _tail_range(table, low, high, key, bits)
        if high - low <= rule.rareness:
            return low, high, bits
    low, high = _whole_range(table, key, bits)
    return low, high, bits


@helper
def _close_in(table: Table, rareness: int, seeds: Array, pending: Array, count: int) -> None:
    """Cut large buckets down to the suffixes around each key's place, with enough on each side to tell what is rare.

    The binary searches advance together, so that their cache misses overlap.
    """
    while count:
        waiting = 0
        for k in range(count):
            seed = seeds[pending[k]]
            middle = (seed.low + seed.high) >> 1
            is_before = i64(table.tails[middle] < seed.key & 255)
            seed.low += (middle + 1 - seed.low) * is_before
            seed.high -= (seed.high - middle) * (1 - is_before)
            prefetch(table.tails, (seed.low + seed.high) >> 1)
            pending[waiting] = pending[k]
            if seed.high - seed.low > _CLOSE:
                waiting += 1
            else:
                low, high = _bucket_range(table, seed.key, table.bucket_bits)
                seed.low = max(low, seed.low - rareness - 1)
                seed.high = min(high, seed.high + rareness + 1)
        count = waiting


class Room(NamedTuple):
    """For each seed of a block."""

    pending: Ints
    deep: Ints
    chunks: IntTable


def look_up_room() -> Room:
    return Room(np.empty(BLOCK, np.int64), np.empty(BLOCK, np.int64), np.empty((BLOCK, CHUNKS), np.int64))


@inline
def _settle(table: Table, rule: SeedRule, seed: Record, found: tuple[int, int, int]) -> None:
    seed.low, seed.high, bits = found
    if seed.high - seed.low <= rule.rareness:
        seed.length = max(table.keying.length_at_bits[bits], rule.least_length)


@helper
def _place_deep(table: Table, rareness: int, seeds: Array, room: Room, count: int) -> None:
    """Close each deep seed's second range on its key's place. The binary searches advance together."""
    shift = 2 * table.keying.is_packed
    while count:
        for i in room.pending[:count]:
            prefetch(table.letters, position_at(table, seeds[i].second_low + seeds[i].second_high >> 1) >> shift)
        waiting = 0
        for i in room.pending[:count]:
            seed, middle = seeds[i], seeds[i].second_low + seeds[i].second_high >> 1
            limit = table.keying.bits_at_length[seed.length]
            is_less = i64(
                compare_keys(table.keying, table.letters, position_at(table, middle), room.chunks[i], limit)[1]
            )
            seed.second_low += (middle + 1 - seed.second_low) * is_less
            seed.second_high -= (seed.second_high - middle) * (1 - is_less)
            prefetch(table.positions.low, seed.second_low + seed.second_high >> 1)
            if seed.second_low < seed.second_high:
                room.pending[waiting], waiting = i, waiting + 1
            else:
                for suffix in range(
                    max(seed.low, middle - rareness // 2 - 1), min(seed.high, middle + rareness // 2 + 2)
                ):
                    prefetch(table.letters, position_at(table, suffix) >> shift)
        count = waiting


@helper
def _look_up_deep(table: Table, strip: Strip, rule: SeedRule, seeds: Array, room: Room, count: int) -> None:
    for k in range(count):
        room.pending[k] = i = room.deep[k]
        seeds[i].second_low, seeds[i].second_high = seeds[i].low, seeds[i].high
        _load_chunks(table.keying, strip, seeds[i].offset, table.keying.bits_at_length[seeds[i].length], room.chunks[i])
    _place_deep(table, rule.rareness, seeds, room, count)
    for i in room.deep[:count]:
        seed = seeds[i]
        low, high, bits = _deep_rare_range(table, seed, seed.second_low, room.chunks[i], rule.rareness)
        if bits < seed.digits:
            (low, high), bits = _deep_range(table, seed.low, seed.high, room.chunks[i], seed.digits), seed.digits
        seed.second_low = seed.second_high = 0
        _settle(table, rule, seed, (low, high, bits))


@kernel
def look_up_plain(table: Table, strip: Strip, rule: SeedRule, all_seeds: Seeds, room: Room) -> None:
    """The stages run over a block of seeds at a time."""
    pending = room.pending
    for block in range(0, len(all_seeds), BLOCK):
        seeds, large = all_seeds[block : block + BLOCK], 0
        for seed in seeds:
            seed.length, seed.second_low, seed.second_high = allowed_length(strip, rule, seed), 0, 0
            seed.key = leading_key(table.keying, strip.letters, seed.offset, table.bucket_bits + TAIL_BITS)
            prefetch(table.buckets.low, seed.key >> TAIL_BITS)
        for i in range(len(seeds)):
            low, high = _bucket_range(table, seeds[i].key, table.bucket_bits)
            seeds[i].low, seeds[i].high = low, high
            is_large = high - low > 2 * rule.rareness + 2 + _CLOSE
            prefetch(table.tails, (low + high) >> 1 if is_large else low)
            prefetch(table.tails, (low + high) >> 1 if is_large else high)
            pending[large], large = i, large + is_large
        _close_in(table, rule.rareness, seeds, pending, large)
        deep = 0
        for i in range(len(seeds)):
            seed = seeds[i]
            low, high, bits = _rare_range(table, strip, rule, seed, room.chunks[0])
            if bits >= 0:
                _settle(table, rule, seed, (low, high, bits))
            else:
                seed.low, seed.high, seed.digits, room.deep[deep], deep = low, high, -bits, i, deep + 1
                prefetch(table.positions.low, low + high >> 1)
        _look_up_deep(table, strip, rule, seeds, room, deep)


@kernel
def look_up_short_words(table: Table, words: Bytes, length: int, seeds: Seeds, room: IntTable) -> int:
    """For words whose keys the buckets and tails hold whole. Each one present becomes a seed; return their number."""
    bits, count, keys, lows, highs = table.keying.bits_at_length[length], 0, room[0], room[1], room[2]
    for block in range(0, len(seeds), BLOCK):
        size = min(BLOCK, len(seeds) - block)
        for i in range(size):
            key = chunk_key(table.keying, words, WORD_SLOT * (block + i), 0)
            keys[i] = key = key >> (CHUNK_BITS - table.bucket_bits - TAIL_BITS)
            prefetch(table.buckets.low, key >> TAIL_BITS)
        for i in range(size):
            lows[i], highs[i] = _bucket_range(table, keys[i], min(bits, table.bucket_bits))
            prefetch(table.tails, lows[i])
        for i in range(size):
            low, high = lows[i], highs[i]
            if bits > table.bucket_bits:
                low, high = _tail_range(table, low, high, keys[i], bits)
            seeds[count].offset, seeds[count].low, seeds[count].high = block + i, low, high
            count += high > low
    for seed in seeds[:count]:
        seed.length, seed.second_low, seed.second_high = length, 0, 0
    return count


@kernel
def list_plain(table: Table, rule: SeedRule, seeds: Seeds, first: int, done: int, hits: Hits) -> tuple[int, int, int]:
    count = 0
    for s in range(first, len(seeds)):
        seed, ahead = seeds[s], seeds[min(s + 24, len(seeds) - 1)]
        prefetch(table.positions.low, ahead.low)
        prefetch(table.positions.low, ahead.high - 1)
        start, stop = hits_to_take(rule, seed)
        size, offset, length = min(stop - start - done, len(hits.reference) - count), seed.offset, seed.length
        for suffix in range(seed.low + start + done, seed.low + start + done + size):
            hits.reference[count], hits.offsets[count], hits.lengths[count] = position_at(table, suffix), offset, length
            count += 1
        if done + size < stop - start:
            return s, done + size, count
        done = 0
    return len(seeds), 0, count
