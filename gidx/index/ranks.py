"""Arrays of 2-bit digits, or of bits, that count occurrences before any place with one cache miss.

A block is eight words: four 16-bit counts since the start of its superblock, then seven words of values. Superblocks
hold whole counts.
"""

from typing import NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.bits import i64, popcount, prefetch
from gidx.jit.kernel import inline, kernel
from gidx.jit.lanes import BYTE_LANES, count_bits, load

BLOCK_WORDS = 8
SUPERBLOCK_BITS = 7
DIGITS_PER_BLOCK = 224
BITS_PER_BLOCK = 448


def _digit_masks() -> Array:
    """For each place in a block, a bit of each digit before it: the low one in the first half, and then the high."""
    digits = np.arange(-32, DIGITS_PER_BLOCK)
    is_before = (digits >= 0) & (digits < np.arange(DIGITS_PER_BLOCK)[:, None])
    bits = is_before[:, :, None] & ((digits[:, None] >= 96) == np.arange(2))
    return np.packbits(bits, bitorder="little")


_DIGIT_MASKS = _digit_masks()
_OTHER_DIGITS = ((np.arange(4, dtype=np.uint8) ^ 3) * 0x55).repeat(BYTE_LANES)  # xor turns a digit into 3


class Ranks(NamedTuple):
    """One or more arrays of one length, each with a whole number of superblocks."""

    blocks: Ints
    bytes: Bytes  # the same memory
    superblocks: Ints
    blocks_each: int


def ranks_of(blocks: Array, superblocks: Array, blocks_each: int) -> Ranks:
    return Ranks(blocks, blocks.view(np.uint8), superblocks, blocks_each)


def block_count(length: int, per_block: int) -> int:
    return (((length // per_block) >> SUPERBLOCK_BITS) + 1) << SUPERBLOCK_BITS


@inline
def _below(bits: int) -> int:
    """A mask of the low bits, for any number of them."""
    return ((1 << max(min(bits, 63), 0)) - 1) | ((63 - bits) >> 63)


@inline
def _counted_before(ranks: Ranks, block: int, value: int) -> int:
    return ranks.superblocks[4 * (block >> SUPERBLOCK_BITS) + value] + (
        (ranks.blocks[BLOCK_WORDS * block] >> (16 * value)) & 0xFFFF
    )


@inline
def one_array(ranks: Ranks, array: int) -> Ranks:
    first = array * ranks.blocks_each
    superblocks = ranks.superblocks[4 * (first >> SUPERBLOCK_BITS) :]
    return Ranks(ranks.blocks[BLOCK_WORDS * first :], ranks.bytes[8 * BLOCK_WORDS * first :], superblocks, 0)


@inline
def prefetch_digit(ranks: Ranks, array: int, place: int) -> None:
    prefetch(ranks.blocks, BLOCK_WORDS * (array * ranks.blocks_each + place // DIGITS_PER_BLOCK))


@inline
def digit_at(ranks: Ranks, array: int, place: int) -> int:
    block = array * ranks.blocks_each + place // DIGITS_PER_BLOCK
    rest = place % DIGITS_PER_BLOCK
    return (ranks.blocks[BLOCK_WORDS * block + 1 + (rest >> 5)] >> (2 * (rest & 31))) & 3


@inline
def digit_rank(ranks: Ranks, array: int, place: int, digit: int) -> int:
    block = array * ranks.blocks_each + place // DIGITS_PER_BLOCK
    rest = place % DIGITS_PER_BLOCK
    at = 8 * BLOCK_WORDS * block
    masks = 8 * BLOCK_WORDS * rest
    others = load(_OTHER_DIGITS, BYTE_LANES * digit)
    first = load(ranks.bytes, at) ^ others
    second = load(ranks.bytes, at + BYTE_LANES) ^ others
    first = first & (first >> 1) & load(_DIGIT_MASKS, masks)
    second = second & (second << 1) & load(_DIGIT_MASKS, masks + BYTE_LANES)
    return _counted_before(ranks, block, digit) + count_bits(first | second)


@inline
def prefetch_bit(ranks: Ranks, place: int) -> None:
    prefetch(ranks.blocks, BLOCK_WORDS * (place // BITS_PER_BLOCK))


@inline
def bit_at(ranks: Ranks, place: int) -> int:
    return (
        ranks.blocks[BLOCK_WORDS * (place // BITS_PER_BLOCK) + 1 + ((place % BITS_PER_BLOCK) >> 6)] >> (place & 63)
    ) & 1


@inline
def bit_rank(ranks: Ranks, place: int) -> int:
    block = place // BITS_PER_BLOCK
    rest = place % BITS_PER_BLOCK
    count = _counted_before(ranks, block, 1)
    for w in range(BLOCK_WORDS - 1):
        count += popcount(ranks.blocks[BLOCK_WORDS * block + 1 + w] & _below(rest - 64 * w))
    return count


@kernel
def _pack_blocks(values: Bytes, width: int, totals: Ints, ranks: Ranks) -> None:
    per_word = 64 // width
    for block in range(ranks.blocks_each):
        header = 0
        superblock = 4 * (block >> SUPERBLOCK_BITS)
        for value in range(4):
            if block % (1 << SUPERBLOCK_BITS) == 0:
                ranks.superblocks[superblock + value] = totals[value]
            header |= (totals[value] - ranks.superblocks[superblock + value]) << (16 * value)
        ranks.blocks[BLOCK_WORDS * block] = header
        for w in range(BLOCK_WORDS - 1):
            first = (block * (BLOCK_WORDS - 1) + w) * per_word
            word = 0
            for i in range(first, min(first + per_word, len(values))):
                word |= i64(values[i]) << (width * (i - first))
                totals[values[i]] += 1
            ranks.blocks[BLOCK_WORDS * block + 1 + w] = word


def packed_ranks(values: Array, width: int, blocks: int, totals: Array) -> Ranks:
    """Whole superblocks of values that are `width` bits wide. `totals` carries the counts from call to call."""
    ranks = ranks_of(
        np.empty(BLOCK_WORDS * blocks, np.int64), np.empty(4 * (blocks >> SUPERBLOCK_BITS), np.int64), blocks
    )
    _pack_blocks(values, width, totals, ranks)
    return ranks
