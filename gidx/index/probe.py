"""What every kind of look-up takes and gives."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Bytes, Int16s, Ints, Record, fields
from gidx.jit.kernel import helper, inline
from gidx.jit.scratch import scratch
from gidx.seeds.keys import seed_depth
from gidx.sequences.alphabet import CODE, END
from gidx.sequences.text import EACH_BYTE, eight_symbols_at, packed_bases, symbol_at

STRIP_MARGIN = 320  # letters around the seeded ones: enough for the longest seed and for the screen's windows
CROWDED_LEAST_LENGTH = 28
WORD_SLOT = 32  # the letters of DNA that an int64 has room for
_SPARSEST_CROWDED = 256

# A seed: `length` letters of the strip from `offset`, and the suffixes that match it. `serial` counts a record's seeds.
# A compressed table may give a second range, and says how many `digits` it has read.
Seeds = Annotated[Array, fields("offset serial length low high key second_low second_high digits")]
BLOCK = 128  # seeds looked up together, so that their cache misses overlap


class Strip(NamedTuple):
    """A stretch of one strand of the query, stored as the index stores its text."""

    letters: Bytes
    reach: Int16s  # at each offset, the length of the longest seed that may start there
    origin: int  # the strand position of offset 0


class SeedRule(NamedTuple):
    """A seed is the shortest match, of at least `least_length`, that occurs at most `rareness` times."""

    rareness: int
    least_length: int
    most_length: int  # 0 for none; a seed that reaches it is used however common it is
    samples: bool = False  # take `rareness` hits of every seed that stays too common


class Hits(NamedTuple):
    """Places where a seed occurs."""

    reference: Ints
    offsets: Ints  # in the strip
    lengths: Int16s


def strip_room(size: int, origin: int) -> Strip:
    """Room for a strip whose seeds start at `size` strand positions from `origin`."""
    size += 2 * STRIP_MARGIN + 8
    return Strip(scratch.array("strip", Bytes, size), scratch.array("reach", Int16s, size), origin - STRIP_MARGIN)


def hits_room(size: int) -> Hits:
    reference = scratch.array("hits", Ints, size)
    size = len(reference)
    return Hits(reference, scratch.array("hit offsets", Ints, size), scratch.array("hit lengths", Int16s, size))


_DEPTHS = np.array([seed_depth(False), seed_depth(True)])


@helper
def fill_strip(strip: Strip, size: int, symbols: Array, core: int, masked: int, is_packed: bool) -> None:
    """Seeds stop at odd letters, and at those with any of the `masked` flags."""
    first = 0 if strip.origin + STRIP_MARGIN >= 0 else -len(symbols)
    reach, byte, depth = 0, 0, _DEPTHS[1 if is_packed else 0]
    for group in range((size + 2 * STRIP_MARGIN + 7 & ~7) - 8, -1, -8):
        start = strip.origin + group
        if is_packed and first <= start <= first + len(symbols) - 8:
            word = eight_symbols_at(symbols, start)
            if not word & (CODE & ~3 | masked) * EACH_BYTE:  # the usual case, eight letters at a time
                strip.letters[group >> 2], strip.letters[(group >> 2) + 1] = packed_bases(word & 3 * EACH_BYTE)
                for i in range(8):
                    strip.reach[group + i] = min(reach + 8 - i, depth)
                reach += 8
                continue
        for offset in range(group + 7, group - 1, -1):
            position = strip.origin + offset
            symbol = symbol_at(symbols, position) if first <= position < first + len(symbols) else END
            code = symbol & CODE
            reach = min(reach + 1, depth) if (code < core) & (symbol & masked == 0) else 0
            strip.reach[offset] = reach
            if is_packed:
                byte = byte << 2 | (code if code < core else 0)
                strip.letters[offset >> 2] = byte & 255
            else:
                strip.letters[offset] = code


@inline
def keep_hit(hits: Hits, h: int, kept: int) -> int:
    hits.reference[kept], hits.offsets[kept], hits.lengths[kept] = hits.reference[h], hits.offsets[h], hits.lengths[h]
    return kept + 1


@inline
def allowed_length(strip: Strip, rule: SeedRule, seed: Record) -> int:
    reach = strip.reach[seed.offset]
    return min(reach, rule.most_length) if rule.most_length else reach


@inline
def match_count(seed: Record) -> int:
    return seed.high - seed.low + seed.second_high - seed.second_low


@inline
def hits_to_take(rule: SeedRule, seed: Record) -> tuple[int, int]:
    """The range of a seed's matches that become hits.

    Dropping every seed that stays too common would hide sequence with many identical copies. They are used instead at a
    share of the offsets that keeps the hits for each offset near the rareness.
    """
    count = match_count(seed)
    if count <= rule.rareness or seed.length == rule.most_length:
        return 0, count
    if rule.samples:
        first = (seed.key * 0x2545F491 >> 8 & 0xFFFFFFFF) % (count - rule.rareness + 1)
        return first, first + rule.rareness
    spacing = 2
    while spacing * rule.rareness < count and spacing <= _SPARSEST_CROWDED:
        spacing *= 2
    is_used = seed.length >= CROWDED_LEAST_LENGTH and spacing <= _SPARSEST_CROWDED and seed.serial % spacing == 0
    return 0, count if is_used else 0
