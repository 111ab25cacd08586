"""A round of seeds for short reads: their hits, and what those rule out."""

from typing import NamedTuple

import numpy as np

from gidx.index.lookup import hits_of, look_up
from gidx.index.probe import Hits, match_count
from gidx.index.store import Store
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Ints
from gidx.jit.kernel import kernel
from gidx.reads.packing import PackedReads
from gidx.reads.seeding import SpreadSeeds, seed_spans, spread_seeds, tables_of
from gidx.reads.tuning import MAX_UNIQUE_HITS, UNIQUE_GROWTH, SeedingRound
from gidx.sequences.strings import offsets_of

_USUAL_SEED = 16  # letters, which the spacing does not count


class ReadHits(NamedTuple):
    """Strand k (twice a read's place among those chosen, and 1 more for minus) has hits[firsts[k] : firsts[k + 1]]."""

    hits: Hits
    firsts: Ints
    min_mismatches: Ints  # for each strand: any place without a hit differs from the read in at least so many letters
    common_seeds: Ints  # for each strand, those of repeats. Their hits have a length of 0.


class _SeedCounts(NamedTuple):
    """For each strand."""

    hits: Ints
    listed: Ints  # seeds that do not overlap and whose matches were all listed
    common: Ints


@kernel
def _weigh_seeds(spread: SpreadSeeds, step: int, context_length: int, counts: _SeedCounts) -> None:
    seeds, firsts, rule = spread
    for k in range(len(firsts) - 1):
        mismatches = members = stop = 0
        reached = -1
        for s in range(firsts[k], firsts[k + 1]):
            seed = seeds[s]
            counts.hits[k] += min(match_count(seed), rule.rareness)
            if s == firsts[k] or seed.group != seeds[s - 1].group:
                members = stop = 0
            members += match_count(seed) <= rule.rareness
            stop = max(stop, seed.offset + seed.length)
            if members == step and seed.offset - context_length - step + 1 >= reached:
                mismatches += 1
                reached = stop
            elif members == step:
                reached = min(reached, stop)
            if match_count(seed) > MAX_UNIQUE_HITS or seed.length > rule.min_length + UNIQUE_GROWTH:
                counts.common[k] += 1
                seed.length = 0
        counts.listed[k] = mismatches


def seeds_for(lengths: Array, seeding: SeedingRound) -> Array:
    return np.maximum((lengths - _USUAL_SEED) // seeding.spacing + 1, seeding.min_seeds)


def hits_for(arena: Arena, store: Store, reads: PackedReads, chosen: Array, seeding: SeedingRound) -> ReadHits:
    lengths = reads.lengths[chosen]
    spans = seed_spans(chosen, 0, lengths, seeds_for(lengths, seeding))
    spread = spread_seeds(arena, store, reads, spans, seeding, samples_alike=False)
    tables = list(tables_of(store))
    counts = np.zeros((len(tables), len(_SeedCounts._fields), 2 * len(chosen)), np.int64)
    parts = []
    for table, own in zip(tables, counts, strict=True):
        look_up(table, reads.window, spread.rule, spread.seeds)
        _weigh_seeds(spread, store.step, store.context.length, _SeedCounts(*own))
        parts += [Hits(*(array.copy() for array in hits)) for hits in hits_of(arena, table, spread.rule, spread.seeds)]
    totals = _SeedCounts(*counts.sum(axis=0))
    hits = Hits(*map(np.concatenate, zip(Hits(chosen[:0], chosen[:0], np.empty(0, np.int16)), *parts, strict=True)))
    if len(tables) > 1:
        order = np.argsort(np.concatenate([np.arange(len(own[0])).repeat(own[0]) for own in counts]), kind="stable")
        hits = Hits(*(array[order] for array in hits))
    listed = counts[:, 1].reshape(len(store.volumes), len(store.patterns), -1).max(axis=1).min(axis=0)
    return ReadHits(hits, offsets_of(totals.hits), listed, totals.common)
