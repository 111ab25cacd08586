"""Adaptive seeds from a compressed table: an FM index over the names of whole pattern cycles.

The key bits of one cycle form its *name*, read as 2-bit *digits*. The names at positions p, p + period, ... form a
chain, and the chains are joined in a ring. A row is a place in the ring; rows are sorted by the names before them, so a
backward-search step reads the name after them, and seeds grow to the right. The names are held in a wavelet matrix, a
*level* for each digit, which lets a seed stop at any bit. docs/index-format.md has the details.

Every row is clamped and every walk is bounded, so a damaged file gives wrong hits at worst.
"""

from typing import NamedTuple

import numpy as np

from gidx.index.container import Container
from gidx.index.probe import BLOCK, Hits, SeedRule, Seeds, Strip, allowed_length, hits_to_take, match_count
from gidx.index.ranks import (
    BITS_PER_BLOCK,
    BLOCK_WORDS,
    DIGITS_PER_BLOCK,
    SUPERBLOCK_BITS,
    Ranks,
    bit_at,
    bit_rank,
    block_count,
    digit_at,
    digit_rank,
    prefetch_bit,
    prefetch_digit,
    ranks_of,
)
from gidx.index.reference import MARGIN
from gidx.index.wide import Wide, mapped_wide, wide_at
from gidx.jit.arrays import Array, Int16s, Ints, IntTable, Record
from gidx.jit.bits import prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.scratch import scratch
from gidx.seeds.keys import Keying, key_from
from gidx.seeds.patterns import Pattern
from gidx.sequences.text import record_at

SAMPLE_SPACING = 7  # in names
_HIT_BITS = 20
_HIT = (1 << _HIT_BITS) - 1
_AHEAD = 24


class Ring(NamedTuple):
    """Where the names come from."""

    size: int
    period: int
    name_bits: int
    levels: int
    span_starts: Ints  # text positions
    span_offsets: Ints  # the indexed letters before each span


class CompressedTable(NamedTuple):
    keying: Keying
    ring: Ring
    digits: Ranks
    digit_starts: Ints  # for each level and digit, the first of its rows in the next level
    is_sampled: Ranks
    samples: Wide
    text_length: int


def ring_of(pattern: Pattern, spans: Array) -> Ring:
    sizes, bits = spans[:, 1] - spans[:, 0], sum(pattern.widths)
    return Ring(
        int(sizes.sum()), len(pattern.groups), bits, (bits + 1) // 2, spans[:, 0].copy(), sizes.cumsum() - sizes
    )


def mapped_compressed(
    container: Container, group: str, pattern: Pattern, keying: Keying, suffixes: int
) -> CompressedTable:
    def ranks(name: str, arrays: int, per_block: int) -> Ranks:
        blocks = block_count(suffixes, per_block)
        superblocks = container.array(f"{group}/{name}_counts", np.int64, 4 * arrays * (blocks >> SUPERBLOCK_BITS))
        return ranks_of(
            container.array(f"{group}/{name}", np.int64, BLOCK_WORDS * arrays * blocks), superblocks, blocks
        )

    ring = ring_of(pattern, container.checked(f"{group}/spans", np.int64, None, 2))
    return CompressedTable(
        keying,
        ring,
        ranks("digits", ring.levels, DIGITS_PER_BLOCK),
        container.checked(f"{group}/digit_starts", np.int64, 4 * ring.levels),
        ranks("is_sampled", 1, BITS_PER_BLOCK),
        mapped_wide(container, f"{group}/samples", len(container.array(f"{group}/samples"))),
        container.description["text_length"],
    )


@inline
def text_position(ring: Ring, place: int) -> int:
    """Where the name at a place in the ring starts. The first chains are one name longer than the rest."""
    length, longer = ring.size // ring.period, ring.size % ring.period
    chain = place // (length + 1) if place < longer * (length + 1) else (place - longer) // length
    letter = chain + (place - chain * length - min(chain, longer)) * ring.period
    span = record_at(ring.span_offsets, letter)
    return ring.span_starts[span] + letter - ring.span_offsets[span]


@inline
def _next_row(table: CompressedTable, level: int, row: int, digit: int) -> int:
    return min(
        max(table.digit_starts[4 * level + digit] + digit_rank(table.digits, level, row, digit), 0), table.ring.size
    )


@inline
def _narrowed(table: CompressedTable, level: int, seed: Record, digit: int) -> tuple[int, int]:
    low = _next_row(table, level, seed.low, digit)
    return low, max(_next_row(table, level, seed.high, digit), low)


@helper
def _read_digit(table: CompressedTable, rule: SeedRule, seed: Record, level: int, bits: int, digit: int) -> bool:
    """Lengthen a seed of `bits` bits by a digit, or by its first bit if that is enough. Say whether to go on."""
    keying, after = table.keying, bits + min(2, table.ring.name_bits - 2 * level)
    least, limit = keying.bits_at_length[rule.least_length], keying.bits_at_length[seed.length]
    low, high = _narrowed(table, level, seed, digit)
    if after == bits + 2 and bits + 1 >= least and (high - low <= rule.rareness or bits + 1 == limit):
        other_low, other_high = _narrowed(table, level, seed, digit ^ 1)
        if high - low + other_high - other_low <= rule.rareness or bits + 1 == limit:
            seed.second_low, seed.second_high, after = other_low, other_high, bits + 1
    seed.low, seed.high, seed.digits = low, high, seed.digits + 1
    if match_count(seed) <= rule.rareness and (after >= least or match_count(seed) == 0):
        seed.length = max(keying.length_at_bits[after], rule.least_length)
        return False
    return after < limit


@kernel
def look_up_compressed(table: CompressedTable, strip: Strip, rule: SeedRule, all_seeds: Seeds, pending: Ints) -> None:
    """A block of seeds takes each step together."""
    ring = table.ring
    for block in range(0, len(all_seeds), BLOCK):
        seeds = all_seeds[block : block + BLOCK]
        for i in range(len(seeds)):
            seed, pending[i] = seeds[i], i
            seed.low, seed.high, seed.second_low, seed.second_high, seed.digits = 0, ring.size, 0, 0, 0
            seed.length = allowed_length(strip, rule, seed)
        count, level, bits, chunk = len(seeds), 0, 0, 0
        while count:
            while table.keying.chunk_starts[chunk + 1] <= bits:
                chunk += 1
            waiting, next_level = 0, (level + 1) % ring.levels
            for k in range(count):
                seed = seeds[pending[k]]
                if level == 0:
                    name = key_from(table.keying, strip.letters, seed.offset, bits, chunk, ring.name_bits)
                    seed.key = name << (ring.name_bits & 1)
                if _read_digit(table, rule, seed, level, bits, seed.key >> 2 * (ring.levels - 1 - level) & 3):
                    prefetch_digit(table.digits, next_level, seed.low)
                    prefetch_digit(table.digits, next_level, seed.high)
                    pending[waiting], waiting = pending[k], waiting + 1
            count, level, bits = waiting, next_level, bits + min(2, ring.name_bits - 2 * level)


class Walks(NamedTuple):
    """Room for finding the positions of a buffer of hits. A walker is a row, above the number of its hit."""

    walkers: Ints
    queues: IntTable  # for each digit
    lengths: Ints  # of the queues
    names: Int16s  # for each hit, how many its seed has begun
    levels: Int16s  # and how many digits it has read of the last


def walks_room(size: int) -> Walks:
    assert size <= 1 << _HIT_BITS
    walkers = scratch.array("walkers", Ints, 5 * (size + 8))[: 5 * (size + 8)].reshape(5, -1)
    names = scratch.array("names begun", Int16s, size)
    levels = scratch.array("digits read", Int16s, size)
    return Walks(walkers[0], walkers[1:], np.empty(4, np.int64), names, levels)


@inline
def _row_of(walker: int) -> int:
    return walker >> _HIT_BITS & (1 << 40) - 1


@helper
def _step(table: CompressedTable, level: int, walks: Walks, count: int) -> None:
    """Move walkers to the next level. Queuing them by digit sorts them by row, so that memory is read in order."""
    walkers, lengths = walks.walkers, walks.lengths
    for digit in range(4):
        lengths[digit] = 0
    for k in range(count):
        prefetch_digit(table.digits, level, _row_of(walkers[min(k + _AHEAD, count - 1)]))
        row = _row_of(walkers[k])
        digit = digit_at(table.digits, level, row)
        row = min(_next_row(table, level, row, digit), table.ring.size - 1)
        walks.queues[digit, lengths[digit]] = row << _HIT_BITS | walkers[k] & _HIT
        lengths[digit] += 1
    count = 0
    for digit in range(4):
        length = lengths[digit]
        for k in range(length):
            walkers[count + k] = walks.queues[digit, k]
        count += length


@helper
def _retire_sampled(table: CompressedTable, names: int, walks: Walks, count: int, places: Array) -> int:
    """Give the hits whose walkers stand on samples their places in the ring. Return how many walk on."""
    walkers, arrived, waiting, done = walks.walkers, walks.queues[0], 0, 0
    for k in range(count):
        prefetch_bit(table.is_sampled, _row_of(walkers[min(k + _AHEAD, count - 1)]))
        walkers[waiting] = arrived[done] = walker = walkers[k]
        is_done = bit_at(table.is_sampled, _row_of(walker)) | (names == SAMPLE_SPACING - 1)
        waiting, done = waiting + 1 - is_done, done + is_done
    samples = walks.queues[1]
    for k in range(done):
        prefetch_bit(table.is_sampled, _row_of(arrived[min(k + _AHEAD, done - 1)]))
        samples[k] = min(max(bit_rank(table.is_sampled, _row_of(arrived[k])), 0), len(table.samples.low) - 1)
    for k in range(done):
        prefetch(table.samples.low, samples[min(k + _AHEAD, done - 1)])
        places[arrived[k] & _HIT] = wide_at(table.samples, samples[k]) - names
    return waiting


@helper
def _locate(table: CompressedTable, rows: Array, walks: Walks) -> None:
    """Walk each hit's row on to a sample, all together, and replace it with the hit's text position."""
    ring, count = table.ring, 0
    for level in range(1, ring.levels + 1):  # each joins where its seed stopped, and goes on to the end of that name
        for hit in range(len(rows)):
            walks.walkers[count] = rows[hit] << _HIT_BITS | hit
            count += walks.levels[hit] == level
        if level < ring.levels:
            _step(table, level, walks, count)
    for names in range(SAMPLE_SPACING):
        count = _retire_sampled(table, names, walks, count, rows)
        for level in range(ring.levels):
            _step(table, level, walks, count)
    for hit in range(len(rows)):
        position = text_position(ring, (rows[hit] - walks.names[hit]) % ring.size)
        rows[hit] = min(position, table.text_length - MARGIN)


@kernel
def list_compressed(
    table: CompressedTable, rule: SeedRule, seeds: Seeds, first: int, done: int, hits: Hits, walks: Walks
) -> tuple[int, int, int]:
    count, levels = 0, table.ring.levels
    while first < len(seeds) and count < len(hits.reference):
        seed = seeds[first]
        start, stop = hits_to_take(rule, seed)
        size, names = min(stop - start - done, len(hits.reference) - count), (seed.digits + levels - 1) // levels
        for row in range(seed.low + start + done, seed.low + start + done + size):
            hits.reference[count] = row if row < seed.high else row - seed.high + seed.second_low
            hits.offsets[count], hits.lengths[count] = seed.offset, seed.length
            walks.names[count], walks.levels[count] = names, seed.digits - (names - 1) * levels
            count += 1
        first, done = (first, done + size) if done + size < stop - start else (first + 1, 0)
    _locate(table, hits.reference[:count], walks)
    return first, done, count
