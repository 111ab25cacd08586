"""Arrays of 2-bit digits, or of bits, that count occurrences before any place with one cache miss.

A block is eight words: four 16-bit counts since the start of its superblock, then seven words of values. Superblocks
hold whole counts.
"""

from typing import NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Ints
from gidx.jit.bits import popcount, prefetch
from gidx.jit.kernel import inline, kernel

BLOCK_WORDS, SUPERBLOCK_BITS = 8, 7
DIGITS_PER_BLOCK, BITS_PER_BLOCK = 224, 448
_LOW_BITS = 0x5555555555555555
_WHOLE_WORDS = np.repeat([_LOW_BITS, 0], BLOCK_WORDS - 1)  # masks from a table, since branches would mispredict


class Ranks(NamedTuple):
    """One or more arrays of one length, each with a whole number of superblocks."""

    blocks: Ints
    superblocks: Ints
    blocks_each: int


def block_count(length: int, per_block: int) -> int:
    return ((length // per_block >> SUPERBLOCK_BITS) + 1) << SUPERBLOCK_BITS


@inline
def _below(bits: int) -> int:
    """A mask of the low bits, for any number of them."""
    return (1 << max(min(bits, 63), 0)) - 1 | (63 - bits >> 63)


@inline
def _counted_before(ranks: Ranks, block: int, value: int) -> int:
    return ranks.superblocks[4 * (block >> SUPERBLOCK_BITS) + value] + (
        ranks.blocks[BLOCK_WORDS * block] >> 16 * value & 0xFFFF
    )


@inline
def prefetch_digit(ranks: Ranks, array: int, place: int) -> None:
    prefetch(ranks.blocks, BLOCK_WORDS * (array * ranks.blocks_each + place // DIGITS_PER_BLOCK))


@inline
def digit_at(ranks: Ranks, array: int, place: int) -> int:
    block, rest = array * ranks.blocks_each + place // DIGITS_PER_BLOCK, place % DIGITS_PER_BLOCK
    return ranks.blocks[BLOCK_WORDS * block + 1 + (rest >> 5)] >> 2 * (rest & 31) & 3


@inline
def digit_rank(ranks: Ranks, array: int, place: int, digit: int) -> int:
    block, rest = array * ranks.blocks_each + place // DIGITS_PER_BLOCK, place % DIGITS_PER_BLOCK
    count, others = _counted_before(ranks, block, digit), (digit ^ 3) * _LOW_BITS
    for w in range(BLOCK_WORDS - 1):
        same = ranks.blocks[BLOCK_WORDS * block + 1 + w] ^ others
        count += popcount(same & same >> 1 & _WHOLE_WORDS[BLOCK_WORDS - 1 - (rest >> 5) + w])
    same = ranks.blocks[BLOCK_WORDS * block + 1 + (rest >> 5)] ^ others
    return count + popcount(same & same >> 1 & _LOW_BITS & (1 << 2 * (rest & 31)) - 1)


@inline
def prefetch_bit(ranks: Ranks, place: int) -> None:
    prefetch(ranks.blocks, BLOCK_WORDS * (place // BITS_PER_BLOCK))


@inline
def bit_at(ranks: Ranks, place: int) -> int:
    return ranks.blocks[BLOCK_WORDS * (place // BITS_PER_BLOCK) + 1 + (place % BITS_PER_BLOCK >> 6)] >> (place & 63) & 1


@inline
def bit_rank(ranks: Ranks, place: int) -> int:
    block, rest = place // BITS_PER_BLOCK, place % BITS_PER_BLOCK
    count = _counted_before(ranks, block, 1)
    for w in range(BLOCK_WORDS - 1):
        count += popcount(ranks.blocks[BLOCK_WORDS * block + 1 + w] & _below(rest - 64 * w))
    return count


@kernel
def _pack_blocks(values: Ints, width: int, totals: Ints, ranks: Ranks) -> None:
    per_word = 64 // width
    for block in range(ranks.blocks_each):
        header, superblock = 0, 4 * (block >> SUPERBLOCK_BITS)
        for value in range(4):
            if block % (1 << SUPERBLOCK_BITS) == 0:
                ranks.superblocks[superblock + value] = totals[value]
            header |= totals[value] - ranks.superblocks[superblock + value] << 16 * value
        ranks.blocks[BLOCK_WORDS * block] = header
        for w in range(BLOCK_WORDS - 1):
            first, word = (block * (BLOCK_WORDS - 1) + w) * per_word, 0
            for i in range(first, min(first + per_word, len(values))):
                word |= values[i] << width * (i - first)
                totals[values[i]] += 1
            ranks.blocks[BLOCK_WORDS * block + 1 + w] = word


def packed_ranks(values: Array, width: int, blocks: int, totals: Array) -> Ranks:
    """Whole superblocks of values that are `width` bits wide. `totals` carries the counts from call to call."""
    ranks = Ranks(np.empty(BLOCK_WORDS * blocks, np.int64), np.empty(4 * (blocks >> SUPERBLOCK_BITS), np.int64), blocks)
    _pack_blocks(values, width, totals, ranks)
    return ranks
