"""Adaptive seeds from a compressed table: an FM index over the names of whole pattern cycles.

The key bits of one cycle form its *name*, read as 2-bit *digits*. The names at positions p, p + period, ... form a
chain, and the chains are joined in a circular text. A row is a place in the circular text; rows are sorted by the names
before them, so a backward-search step reads the name after them, and seeds grow to the right. The names are held in a
wavelet matrix, a *level* for each digit, which lets a seed stop at any bit. docs/index-format.md has the details.

Every row is clamped and every walk is bounded, so a damaged file gives wrong hits at worst.
"""

from typing import NamedTuple

import numpy as np

from gidx.index.container import Container
from gidx.index.probe import BLOCK, Hits, QueryWindow, SeedRule, Seeds, allowed_length, hits_to_take, match_count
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
    one_array,
    prefetch_bit,
    prefetch_digit,
    ranks_of,
)
from gidx.index.reference import MARGIN
from gidx.index.wide import Wide, mapped_wide, wide_at
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Int16s, Ints, Record
from gidx.jit.bits import leading_zeros, prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.seeds.keys import Keying, key_from
from gidx.seeds.patterns import Pattern
from gidx.sequences.text import record_at

SAMPLE_SPACING = 7  # in names
_HIT_BITS = 20
_HIT = (1 << _HIT_BITS) - 1
_ROW = (1 << 40) - 1
LOCATED_AT_ONCE = 1 << 19  # hits; so many, in order, share the lines of memory that they read
_BIN_BITS = 10
_BINS = 1 << _BIN_BITS
_AHEAD = 96  # prefetch distance; a step is so short that 24 was a fifth slower


class Bwt(NamedTuple):
    """The shape of the text whose Burrows-Wheeler transform this is."""

    size: int
    period: int
    name_bits: int
    levels: int
    span_starts: Ints  # text positions
    span_offsets: Ints  # the indexed letters before each span


class CompressedTable(NamedTuple):
    keying: Keying
    bwt: Bwt
    digits: Ranks
    digit_starts: Ints  # for each level and digit, the first of its rows in the next level
    is_sampled: Ranks
    samples: Wide
    text_length: int


def bwt_of(pattern: Pattern, spans: Array) -> Bwt:
    sizes = spans[:, 1] - spans[:, 0]
    bits = sum(pattern.widths)
    return Bwt(int(sizes.sum()), len(pattern.groups), bits, (bits + 1) // 2, spans[:, 0].copy(), sizes.cumsum() - sizes)


def mapped_compressed(
    container: Container, group: str, pattern: Pattern, keying: Keying, suffixes: int
) -> CompressedTable:
    def ranks(name: str, arrays: int, per_block: int) -> Ranks:
        blocks = block_count(suffixes, per_block)
        superblocks = container.array(f"{group}/{name}_counts", np.int64, 4 * arrays * (blocks >> SUPERBLOCK_BITS))
        return ranks_of(
            container.array(f"{group}/{name}", np.int64, BLOCK_WORDS * arrays * blocks), superblocks, blocks
        )

    bwt = bwt_of(pattern, container.checked(f"{group}/spans", np.int64, None, 2))
    return CompressedTable(
        keying,
        bwt,
        ranks("digits", bwt.levels, DIGITS_PER_BLOCK),
        container.checked(f"{group}/digit_starts", np.int64, 4 * bwt.levels),
        ranks("is_sampled", 1, BITS_PER_BLOCK),
        mapped_wide(container, f"{group}/samples", len(container.array(f"{group}/samples"))),
        container.description["text_length"],
    )


@inline
def text_position(bwt: Bwt, place: int) -> int:
    """Where the name at a place in the circular text starts. The first chains are one name longer than the rest."""
    length = bwt.size // bwt.period
    longer = bwt.size % bwt.period
    is_longer = place < longer * (length + 1)
    chain = (place if is_longer else place - longer) // (length + is_longer)
    letter = chain + (place - chain * length - min(chain, longer)) * bwt.period
    span = record_at(bwt.span_offsets, letter)
    return bwt.span_starts[span] + letter - bwt.span_offsets[span]


@inline
def _next_row(table: CompressedTable, level: int, row: int, digit: int) -> int:
    return min(
        max(table.digit_starts[4 * level + digit] + digit_rank(table.digits, level, row, digit), 0), table.bwt.size
    )


@inline
def _narrowed(table: CompressedTable, level: int, seed: Record, digit: int) -> tuple[int, int]:
    low = _next_row(table, level, seed.low, digit)
    return low, max(_next_row(table, level, seed.high, digit), low)


@helper
def _read_digit(table: CompressedTable, rule: SeedRule, seed: Record, level: int, bits: int, digit: int) -> bool:
    """Lengthen a seed of `bits` bits by a digit, or by its first bit if that is enough. Say whether to go on."""
    keying = table.keying
    after = bits + min(2, table.bwt.name_bits - 2 * level)
    min_bits = keying.bits_at_length[rule.min_length]
    limit = keying.bits_at_length[seed.length]
    low, high = _narrowed(table, level, seed, digit)
    if after == bits + 2 and bits + 1 >= min_bits and (high - low <= rule.rareness or bits + 1 == limit):
        other_low, other_high = _narrowed(table, level, seed, digit ^ 1)
        if high - low + other_high - other_low <= rule.rareness or bits + 1 == limit:
            seed.second_low = other_low
            seed.second_high = other_high
            after = bits + 1
    seed.low = low
    seed.high = high
    seed.digits += 1
    if match_count(seed) <= rule.rareness and (after >= min_bits or match_count(seed) == 0):
        seed.length = max(keying.length_at_bits[after], rule.min_length)
        return False
    return after < limit


@kernel
def look_up_compressed(
    table: CompressedTable, window: QueryWindow, rule: SeedRule, all_seeds: Seeds, pending: Ints
) -> None:
    """A block of seeds takes each step together."""
    bwt = table.bwt
    for block in range(0, len(all_seeds), BLOCK):
        seeds = all_seeds[block : block + BLOCK]
        for i in range(len(seeds)):
            seed = seeds[i]
            pending[i] = i
            seed.low = 0
            seed.high = bwt.size
            seed.second_low = 0
            seed.second_high = 0
            seed.digits = 0
            seed.length = allowed_length(window, rule, seed)
        count = len(seeds)
        level = 0
        bits = 0
        chunk = 0
        while count:
            while table.keying.chunk_starts[chunk + 1] <= bits:
                chunk += 1
            waiting = 0
            next_level = (level + 1) % bwt.levels
            for k in range(count):
                seed = seeds[pending[k]]
                if level == 0:
                    name = key_from(table.keying, window.letters, seed.offset, bits, chunk, bwt.name_bits)
                    seed.key = name << (bwt.name_bits & 1)
                if _read_digit(table, rule, seed, level, bits, (seed.key >> (2 * (bwt.levels - 1 - level))) & 3):
                    prefetch_digit(table.digits, next_level, seed.low)
                    prefetch_digit(table.digits, next_level, seed.high)
                    pending[waiting] = pending[k]
                    waiting += 1
            count = waiting
            bits += min(2, bwt.name_bits - 2 * level)
            level = next_level


class LfWorkspace(NamedTuple):
    """Room for finding the positions of a buffer of hits. A cursor is a row, above the number of its hit."""

    cursors: Ints
    queues: Ints  # one as long as `cursors` for each digit
    ends: Ints  # of the queues
    bins: Ints  # for sorting
    names: Int16s  # for each hit, how many its seed has begun
    levels: Int16s  # and how many digits it has read of the last


def lf_workspace(arena: Arena, size: int, levels: int) -> LfWorkspace:
    assert size <= (1 << _HIT_BITS)
    return LfWorkspace(
        cursors=arena.array("cursors", Ints, size + _AHEAD),
        queues=arena.array("cursor queues", Ints, 4 * (size + _AHEAD)),
        ends=np.empty(4, np.int64),
        bins=np.empty(levels * _BINS, np.int64),
        names=arena.array("names begun", Int16s, size),
        levels=arena.array("digits read", Int16s, size),
    )


@inline
def _row_of(cursor: int) -> int:
    return (cursor >> _HIT_BITS) & _ROW


@helper
def _lf_step(table: CompressedTable, level: int, lf: LfWorkspace, count: int) -> None:
    """LF mapping: move cursors to the next level. Queuing them by digit sorts them, so memory is read in order."""
    cursors = lf.cursors
    digits = one_array(table.digits, level)
    starts = table.digit_starts[4 * level :]
    for digit in range(4):
        lf.ends[digit] = digit * len(cursors)
    last = table.bwt.size - 1
    for k in range(count):
        prefetch_digit(digits, 0, _row_of(cursors[k + _AHEAD]))
        cursor = cursors[k]
        digit = digit_at(digits, 0, _row_of(cursor))
        row = min((starts[digit] + digit_rank(digits, 0, _row_of(cursor), digit)) & _ROW, last)
        end = lf.ends[digit]
        lf.ends[digit] = end + 1
        lf.queues[end] = (row << _HIT_BITS) | (cursor & _HIT)
    count = 0
    for digit in range(4):
        queue = lf.queues[digit * len(cursors) : lf.ends[digit]]
        for k in range(len(queue)):
            cursors[count + k] = queue[k]
        count += len(queue)


@helper
def _retire_sampled(table: CompressedTable, names: int, lf: LfWorkspace, count: int, places: Array) -> int:
    """Give hits whose cursors stand on samples their places in the text. Return how many go on."""
    cursors = lf.cursors
    arrived = lf.queues
    waiting = 0
    done = 0
    for k in range(count):
        prefetch_bit(table.is_sampled, _row_of(cursors[k + _AHEAD]))
        cursors[waiting] = arrived[done] = cursor = cursors[k]
        is_done = bit_at(table.is_sampled, _row_of(cursor)) | (names == SAMPLE_SPACING - 1)
        waiting = waiting + 1 - is_done
        done += is_done
    samples = lf.queues[len(cursors) :]
    for k in range(done):
        prefetch_bit(table.is_sampled, _row_of(arrived[min(k + _AHEAD, done - 1)]))
        samples[k] = min(max(bit_rank(table.is_sampled, _row_of(arrived[k])), 0), len(table.samples.low) - 1)
    for k in range(done):
        prefetch(table.samples.low, samples[min(k + _AHEAD, done - 1)])
        places[arrived[k] & _HIT] = wide_at(table.samples, samples[k]) - names
    return waiting


@helper
def _make_cursors(bwt: Bwt, rows: Array, lf: LfWorkspace) -> None:
    """In order of level, and then roughly of row, so that the first steps read memory in order.

    Each bin is left with its end.
    """
    shift = max(64 - leading_zeros(bwt.size) - _BIN_BITS, 0)
    lf.bins[:] = 0
    for hit in range(len(rows)):
        lf.bins[(lf.levels[hit] - 1) * _BINS + (rows[hit] >> shift)] += 1
    start = 0
    for number in range(len(lf.bins)):
        size = lf.bins[number]
        lf.bins[number] = start
        start += size
    for hit in range(len(rows)):
        number = (lf.levels[hit] - 1) * _BINS + (rows[hit] >> shift)
        lf.cursors[lf.bins[number]] = (rows[hit] << _HIT_BITS) | hit
        lf.bins[number] += 1


@helper
def _locate(table: CompressedTable, rows: Array, lf: LfWorkspace) -> None:
    """Walk each hit's row on to a sample, all together, and replace it with the hit's text position."""
    bwt = table.bwt
    _make_cursors(bwt, rows, lf)
    for level in range(1, bwt.levels):  # each joins where its seed stopped, and goes on to the end of that name
        _lf_step(table, level, lf, lf.bins[level * _BINS - 1])
    count = len(rows)
    for names in range(SAMPLE_SPACING):
        count = _retire_sampled(table, names, lf, count, rows)
        for level in range(bwt.levels):
            _lf_step(table, level, lf, count)
    for hit in range(len(rows)):
        place = rows[hit] - lf.names[hit]
        position = text_position(bwt, place if 0 <= place < bwt.size else place % bwt.size)
        rows[hit] = min(position, table.text_length - MARGIN)


@kernel
def list_compressed(
    table: CompressedTable, rule: SeedRule, seeds: Seeds, first: int, done: int, hits: Hits, lf: LfWorkspace
) -> tuple[int, int, int]:
    count = 0
    levels = table.bwt.levels
    while first < len(seeds) and count < len(hits.reference):
        seed = seeds[first]
        start, stop = hits_to_take(rule, seed)
        size = min(stop - start - done, len(hits.reference) - count)
        names = (seed.digits + levels - 1) // levels
        for row in range(seed.low + start + done, seed.low + start + done + size):
            hits.reference[count] = row if row < seed.high else row - seed.high + seed.second_low
            hits.offsets[count] = seed.offset
            hits.lengths[count] = seed.length
            lf.levels[count] = seed.digits - (names - 1) * levels
            lf.names[count] = names
            count += 1
        first, done = (first, done + size) if done + size < stop - start else (first + 1, 0)
    _locate(table, hits.reference[:count], lf)
    return first, done, count
