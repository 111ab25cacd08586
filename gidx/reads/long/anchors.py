"""Anchors for long reads, and what their seeds say about each stretch of a read."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.index.lookup import hits_of, look_up
from gidx.index.probe import hits_to_take, match_count
from gidx.index.store import Store
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Ints, Record, dtype_of, fields
from gidx.jit.kernel import inline, kernel
from gidx.reads.packing import PackedReads, simple_period, strand_start
from gidx.reads.seeding import SeedSpans, SpreadSeeds, seed_spans, spread_seeds, tables_of
from gidx.reads.tuning import BIN_BITS, LARGE_REFERENCE, MAX_RIVALS, MAX_UNIQUE_COPIES, SeedingRound
from gidx.search.anchor_chains import Anchors
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import bases_at

SAMPLED = -1  # as an anchor's `copies`: more than were listed
# For each bin of a read, in letters of seed: how much was `seeded`, and how much of that is `repeated`. Of the best
# chain across it: its `rank`, and how much it has `anchored`, by seeds that were `listed` in full, and by `unique`
# ones. `depth` counts the chains aligned across the bin, and `rival_odds` adds up the close ones that were not.
Bins = Annotated[Array, fields("seeded repeated rank anchored listed unique depth", "rival_odds")]


class ReadBins(NamedTuple):
    bins: Bins
    firsts: Ints  # for each read
    read_starts: Ints
    max_depth: int


def empty_bins(reads: PackedReads, chosen: Array, secondary: int) -> ReadBins:
    counts = np.zeros(len(reads.starts), np.int64)
    counts[chosen] = (reads.lengths[chosen] >> BIN_BITS) + 1
    firsts = offsets_of(counts)
    return ReadBins(np.zeros(firsts[-1], dtype_of(Bins)), firsts, reads.starts, max(MAX_RIVALS, 1 + secondary))


@inline
def bin_number(bins: ReadBins, read: int, strand_position: int) -> int:
    forward = strand_position if strand_position >= 0 else ~strand_position
    return bins.firsts[read] + ((forward - bins.read_starts[read]) >> BIN_BITS)


@inline
def bin_of(bins: ReadBins, anchor: Record) -> Record:
    return bins.bins[bin_number(bins, anchor.group >> 1, anchor.query)]


def spans_for(reads: Array, starts: Array | int, lengths: Array, seeding: SeedingRound, min_spacing: int) -> Array:
    """Short spans are seeded more densely, to get the round's least number of seeds."""
    seeds = np.maximum(lengths // seeding.spacing, np.minimum(seeding.min_seeds, lengths // min_spacing))
    return seed_spans(reads, starts, lengths, seeds.clip(1))


@kernel
def _count_hits(reads: PackedReads, spread: SpreadSeeds) -> int:
    """Common seeds in simple repeats lose theirs, as a chain through them would cut an expansion in pieces."""
    count = 0
    for seed in spread.seeds:
        if match_count(seed) > MAX_UNIQUE_COPIES and simple_period(bases_at(reads.window.letters, seed.offset)):
            seed.high = seed.low
            seed.second_high = seed.second_low
        count += min(match_count(seed), spread.rule.rareness)
    return count


@kernel
def _describe_hits(
    reads: PackedReads, spans: SeedSpans, spread: SpreadSeeds, step: int, bins: ReadBins, anchors: Anchors
) -> None:
    """Fill in all but the anchors' reference positions."""
    rule = spread.rule
    count = 0
    for k in range(2 * len(spans)):
        span = spans[k >> 1]
        position, offset = strand_start(reads, span.read, k & 1)
        weight = min(max((span.length + span.seeds // 2) // span.seeds, step), rule.min_length)
        for seed in spread.seeds[spread.firsts[k] : spread.firsts[k + 1]]:
            query = position + seed.offset - offset + rule.min_length // 2
            copies = match_count(seed)
            if seed.length > rule.min_length:  # it had to grow, so it lies in a repeat whatever its count
                copies = max(copies, MAX_UNIQUE_COPIES + 1)
            here = bins.bins[bin_number(bins, span.read, query)]
            here.seeded += weight
            here.repeated += weight * (copies > MAX_UNIQUE_COPIES)
            start, stop = hits_to_take(rule, seed)
            for anchor in anchors[count : count + stop - start]:
                anchor.query = query
                anchor.group = 2 * span.read + (k & 1)
                anchor.weight = weight
                anchor.copies = copies if copies <= rule.rareness else SAMPLED
            count += stop - start


@kernel
def _scatter(anchors: Anchors, places: Ints, out: Anchors) -> None:
    for anchor in anchors:
        out[places[anchor.group]] = anchor
        places[anchor.group] += 1


def merged(parts: list[Array], reads: int) -> Array:
    """Anchors in order of group."""
    places = offsets_of(np.sum([np.bincount(part["group"], minlength=2 * reads) for part in parts], axis=0))
    out = np.empty(places[-1], dtype_of(Anchors))
    for part in parts:
        _scatter(part, places, out)
    return out


def find_anchors(
    arena: Arena, store: Store, reads: PackedReads, spans: Array, seeding: SeedingRound, bins: ReadBins
) -> list[Array]:
    """For each volume. They are in order of group if no read has two spans."""
    if store.letters > LARGE_REFERENCE:
        seeding = seeding._replace(rareness=2 * seeding.rareness)
    seeding = seeding._replace(rareness=max(seeding.rareness, bins.max_depth))
    spread = spread_seeds(arena, store, reads, spans, seeding, samples_alike=True)
    parts = []
    for table in tables_of(store, max_patterns=1):
        look_up(table, reads.window, spread.rule, spread.seeds)
        anchors = np.empty(_count_hits(reads, spread), dtype_of(Anchors))
        _describe_hits(reads, spans, spread, store.step, bins, anchors)
        done = 0
        for hits in hits_of(arena, table, spread.rule, spread.seeds):
            anchors["reference"][done : done + len(hits.reference)] = hits.reference + spread.rule.min_length // 2
            done += len(hits.reference)
        parts.append(anchors)
    return parts
