"""Adaptive seeds of DNA in a plain table, from look-up to the ungapped prefilters, in one kernel.

The hits are those that the separate stages would give. Few pass, so this way most never leave the processor's cache.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gidx.index.adaptive import look_up_plain
from gidx.index.deep import LookupWorkspace, lookup_workspace
from gidx.index.probe import HITS_AT_ONCE, Hits, QueryWindow, SeedRule, Seeds, empty_hits
from gidx.index.table import Table, list_plain
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Bytes, ByteTable
from gidx.jit.kernel import inline, kernel
from gidx.search.prefilter.ungapped import STAGE_SIZE, UngappedPrefilter, filter_dna_hits, shifted_copies

_SEEDS_AT_ONCE = 2048
_LISTED_AT_ONCE = 2048


class _Screen(NamedTuple):
    first: UngappedPrefilter
    second: UngappedPrefilter
    window: QueryWindow
    copies: ByteTable  # of the window's letters
    stage: Bytes


@inline
def _part(hits: Hits, start: int, stop: int) -> Hits:
    return Hits(hits.reference[start:stop], hits.offsets[start:stop], hits.lengths[start:stop])


@kernel
def _screen_seeds(
    table: Table,
    rule: SeedRule,
    screen: _Screen,
    seeds: Seeds,
    first: int,
    done: int,
    workspace: LookupWorkspace,
    hits: Hits,
) -> tuple[int, int, int]:
    """Go on from `done` hits of the seed `first`, until `hits` is nearly full. Return as `list_plain` does."""
    count = 0
    while first < len(seeds) and count + _LISTED_AT_ONCE <= len(hits.reference):
        stop = (first // _SEEDS_AT_ONCE + 1) * _SEEDS_AT_ONCE
        if first % _SEEDS_AT_ONCE == 0 and done == 0:
            look_up_plain(table, screen.window, rule, seeds[first:stop], workspace)
        room = _part(hits, count, count + _LISTED_AT_ONCE)
        first, done, listed = list_plain(table, rule, seeds[:stop], first, done, room)
        count += filter_dna_hits(screen.first, table.letters, screen.copies, _part(room, 0, listed), screen.stage)
    return (
        first,
        done,
        filter_dna_hits(screen.second, table.letters, screen.copies, _part(hits, 0, count), screen.stage),
    )


def passing_adaptive_hits(
    arena: Arena,
    prefilters: Sequence[UngappedPrefilter],
    table: Table,
    window: QueryWindow,
    seeds: Array,
    rule: SeedRule,
) -> Iterator[Hits]:
    """Each buffer is overwritten by the next."""
    copies = shifted_copies(window.letters, len(window.letters))
    screen = _Screen(prefilters[0], prefilters[1], window, copies, arena.array("stage", Bytes, STAGE_SIZE))
    hits = empty_hits(arena, HITS_AT_ONCE)
    workspace = lookup_workspace()
    first = 0
    done = 0
    while first < len(seeds):
        first, done, count = _screen_seeds(table, rule, screen, seeds, first, done, workspace, hits)
        yield hits.first(count)
