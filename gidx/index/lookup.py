"""The one interface to plain and compressed tables."""

from collections.abc import Iterator

import numpy as np

from gidx.index.compressed import CompressedTable, list_compressed, look_up_compressed, walks_room
from gidx.index.probe import BLOCK, Hits, SeedRule, Strip, hits_room
from gidx.index.table import Table, list_plain, look_up_plain
from gidx.jit.arrays import Array
from gidx.seeds.keys import CHUNKS

AnyTable = Table | CompressedTable
_HITS_AT_ONCE = 1 << 16


def look_up(table: AnyTable, strip: Strip, rule: SeedRule, seeds: Array) -> None:
    """Give each seed its length and its matches. A seed comes with its offset, and has room for the least length."""
    if isinstance(table, Table):
        look_up_plain(table, strip, rule, seeds, np.empty(CHUNKS + BLOCK, np.int64))
    else:
        look_up_compressed(table, strip, rule, seeds, np.empty(BLOCK, np.int64))


def hits_of(table: AnyTable, rule: SeedRule, seeds: Array) -> Iterator[Hits]:
    """The hits of seeds that were looked up, in the seeds' order. Each buffer is overwritten by the next."""
    hits, first, done = hits_room(_HITS_AT_ONCE), 0, 0
    while first < len(seeds):
        if isinstance(table, Table):
            first, done, count = list_plain(table, rule, seeds, first, done, hits)
        else:
            first, done, count = list_compressed(table, rule, seeds, first, done, hits, walks_room(len(hits.reference)))
        yield Hits(hits.reference[:count], hits.offsets[:count], hits.lengths[:count])
