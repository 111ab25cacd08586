"""The one interface to plain and compressed tables."""

from collections.abc import Iterator

import numpy as np

from gidx.index.adaptive import look_up_plain
from gidx.index.compressed import LOCATED_AT_ONCE, CompressedTable, lf_workspace, list_compressed, look_up_compressed
from gidx.index.deep import lookup_workspace
from gidx.index.probe import BLOCK, HITS_AT_ONCE, Hits, QueryWindow, SeedRule, Seeds, empty_hits, word_slot
from gidx.index.suffixes import TAIL_BITS
from gidx.index.table import Table, list_plain, look_up_short_words
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Int16s

AnyTable = Table | CompressedTable


def look_up(table: AnyTable, window: QueryWindow, rule: SeedRule, seeds: Array) -> None:
    """Give each seed its length and its matches. A seed comes with its offset, and has room for the least length."""
    if isinstance(table, Table):
        look_up_plain(table, window, rule, seeds, lookup_workspace())
    else:
        look_up_compressed(table, window, rule, seeds, np.empty(BLOCK, np.int64))


def word_rule(length: int) -> SeedRule:
    return SeedRule(1 << 30, length, length)


def look_up_words(arena: Arena, table: AnyTable, words: Array, length: int) -> Array:
    """A seed for each packed word that the table has. Its offset is the word's number."""
    seeds = arena.array("word seeds", Seeds, len(words) + 1)[: len(words)]
    if isinstance(table, Table) and table.keying.bits_at_length[length] <= table.bucket_bits + TAIL_BITS:
        return seeds[: look_up_short_words(table, words.view(np.uint8), length, seeds, np.empty((3, BLOCK), np.int64))]
    slot = word_slot(table.keying.is_packed)
    letters = np.append(words, np.zeros(16, np.int64)).view(np.uint8)
    max_lengths = arena.array("word lengths", Int16s, slot * len(words) + 1)
    max_lengths[::slot] = length
    seeds["offset"] = slot * np.arange(len(words))
    look_up(table, QueryWindow(letters, max_lengths, 0), word_rule(length), seeds)
    present = seeds[(seeds["high"] > seeds["low"]) | (seeds["second_high"] > seeds["second_low"])]
    present["offset"] //= slot
    return present


def hits_of(arena: Arena, table: AnyTable, rule: SeedRule, seeds: Array) -> Iterator[Hits]:
    """The hits of seeds that were looked up, in the seeds' order. Each buffer is overwritten by the next."""
    size = HITS_AT_ONCE if isinstance(table, Table) else LOCATED_AT_ONCE
    hits = empty_hits(arena, size)
    first = 0
    done = 0
    while first < len(seeds):
        if isinstance(table, Table):
            first, done, count = list_plain(table, rule, seeds, first, done, hits)
        else:
            lf = lf_workspace(arena, size, table.bwt.levels)
            first, done, count = list_compressed(table, rule, seeds, first, done, hits, lf)
        yield hits.first(count)
