"""The one interface to plain and compressed tables."""

from collections.abc import Iterator

import numpy as np

from gidx.index.adaptive import look_up_plain
from gidx.index.compressed import CompressedTable, list_compressed, look_up_compressed, walks_room
from gidx.index.deep import look_up_room
from gidx.index.probe import BLOCK, WORD_SLOT, Hits, SeedRule, Seeds, Strip, hits_room
from gidx.index.suffixes import TAIL_BITS
from gidx.index.table import Table, list_plain, look_up_short_words
from gidx.jit.arrays import Array, Int16s
from gidx.jit.scratch import scratch

AnyTable = Table | CompressedTable
_HITS_AT_ONCE = 1 << 16


def look_up(table: AnyTable, strip: Strip, rule: SeedRule, seeds: Array) -> None:
    """Give each seed its length and its matches. A seed comes with its offset, and has room for the least length."""
    if isinstance(table, Table):
        look_up_plain(table, strip, rule, seeds, look_up_room())
    else:
        look_up_compressed(table, strip, rule, seeds, np.empty(BLOCK, np.int64))


def word_rule(length: int) -> SeedRule:
    return SeedRule(1 << 30, length, length)


def look_up_words(table: AnyTable, words: Array, length: int) -> Array:
    """A seed for each packed word of DNA that the table has. Its offset is the word's number."""
    seeds = scratch.array("word seeds", Seeds, len(words) + 1)[: len(words)]
    if isinstance(table, Table) and table.keying.bits_at_length[length] <= table.bucket_bits + TAIL_BITS:
        return seeds[: look_up_short_words(table, words.view(np.uint8), length, seeds, np.empty((3, BLOCK), np.int64))]
    letters = np.append(words, np.zeros(16, np.int64)).view(np.uint8)
    reach = scratch.array("word reach", Int16s, WORD_SLOT * len(words) + 1)
    reach[::WORD_SLOT], seeds["offset"] = length, WORD_SLOT * np.arange(len(words))
    look_up(table, Strip(letters, reach, 0), word_rule(length), seeds)
    present = seeds[(seeds["high"] > seeds["low"]) | (seeds["second_high"] > seeds["second_low"])]
    present["offset"] //= WORD_SLOT
    return present


def hits_of(table: AnyTable, rule: SeedRule, seeds: Array) -> Iterator[Hits]:
    """The hits of seeds that were looked up, in the seeds' order. Each buffer is overwritten by the next."""
    hits, first, done = hits_room(_HITS_AT_ONCE), 0, 0
    while first < len(seeds):
        if isinstance(table, Table):
            first, done, count = list_plain(table, rule, seeds, first, done, hits)
        else:
            first, done, count = list_compressed(table, rule, seeds, first, done, hits, walks_room(len(hits.reference)))
        yield Hits(hits.reference[:count], hits.offsets[:count], hits.lengths[:count])
