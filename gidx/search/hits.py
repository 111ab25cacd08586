"""Seed hits: where the query's adaptive seeds occur in the reference."""

from typing import NamedTuple

from gidx.index.probe import STRIP_MARGIN, Hits, Matches, SeedRule, Strip, fill_strip, uses_crowded
from gidx.index.table import Table, look_up_plain, position_at
from gidx.jit.arrays import Bytes, Ints
from gidx.jit.kernel import kernel
from gidx.jit.scratch import BufferFull
from gidx.sequences.alphabet import CODE, FIRST_END
from gidx.sequences.text import symbol_at

BLOCK = 128  # seeds looked up together


class Seeding(NamedTuple):
    rule: SeedRule
    step: int
    core: int
    masked: int  # the flags of query letters that may not be in a seed
    is_packed: bool


@kernel
def choose_offsets(seeding: Seeding, symbols: Bytes, size: int, strip: Strip, offsets: Ints, serials: Ints) -> int:
    """Fill the strip, list the offsets where seeds start, and return their number. The step restarts in each record."""
    fill_strip(strip, size, symbols, seeding.core, seeding.masked, seeding.is_packed)
    count = serial = wait = 0
    for offset in range(STRIP_MARGIN, STRIP_MARGIN + size):
        if symbol_at(symbols, strip.origin + offset) & CODE >= FIRST_END:
            serial = wait = 0
        elif wait:
            wait -= 1
        else:
            offsets[count], serials[count] = offset, serial
            count += strip.reach[offset] >= seeding.rule.least_length
            serial, wait = serial + 1, seeding.step - 1
    return count


class Lookup(NamedTuple):
    """The seeds to look up, and room to do it."""

    strip: Strip
    rule: SeedRule
    offsets: Ints
    serials: Ints
    matches: Matches
    chunks: Ints
    pending: Ints


@kernel
def find_hits(table: Table, lookup: Lookup, first: int, hits: Hits) -> tuple[int, int]:
    """Look up seeds from number `first` until the hits fill up. Return the next seed's number and the count of hits."""
    rule, count = lookup.rule, 0
    for block in range(first, len(lookup.offsets), BLOCK):
        matches = lookup.matches[: min(BLOCK, len(lookup.offsets) - block)]
        for i in range(len(matches)):
            reach = lookup.strip.reach[lookup.offsets[block + i]]
            matches[i].offset = lookup.offsets[block + i]
            matches[i].length = min(reach, rule.most_length) if rule.most_length else reach
        look_up_plain(table, lookup.strip, rule, matches, lookup.chunks, lookup.pending)
        for i in range(len(matches)):
            offset, length, low, high = matches[i].offset, matches[i].length, matches[i].low, matches[i].high
            if high - low > rule.rareness and not uses_crowded(rule, lookup.serials[block + i], length, high - low):
                continue
            if count + high - low > len(hits.reference):
                if count == 0:
                    raise BufferFull("hits")
                return block + i, count
            for suffix in range(low, high):
                hits.reference[count], hits.offsets[count], hits.lengths[count] = (
                    position_at(table, suffix),
                    offset,
                    length,
                )
                count += 1
    return len(lookup.offsets), count
