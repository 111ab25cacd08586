"""Choosing among a long read's chains: where more seeds are needed, and which chains to align.

A chain's *rank* is its score, counting little for sampled seeds, whose hits say nothing about which copy is best.
"""

from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.context import ScoringContext
from gidx.jit.arena import Arena, BufferFull
from gidx.jit.arrays import Array, Bytes, Ints, IntTable, Record, dtype_of
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import order_by
from gidx.reads.long.anchors import SAMPLED, ReadBins, bin_number, bin_of
from gidx.reads.packing import PackedReads, mixed
from gidx.reads.scores import LONG_LONG_GAPS, LONG_MISMATCH
from gidx.reads.seeding import SeedSpans
from gidx.reads.tuning import (
    BIN_BITS,
    LETTERS_PER_NAT,
    LONG_DROP,
    LONG_MIN_SCORE,
    MAX_HOLE,
    MAX_INVERSION_WINDOW,
    MAX_UNIQUE_COPIES,
    MIN_CHAIN_SCORE,
    MIN_DIP,
    MIN_DUPLICATION_FLANK,
    MIN_INVERSION,
    MIN_UNCOVERED,
    NOISE_LETTERS,
    NOISE_ROOTS,
    SAMPLED_DISCOUNT,
    SURE_CHAIN,
)
from gidx.search.anchor_chains import AnchorChains, points_of
from gidx.search.extend.anchored import NO_LIMITS, FillRule, Points, align_through
from gidx.search.extend.diagonals import no_diagonals
from gidx.search.extend.shifting import shift_long_gaps
from gidx.search.extend.workspace import DpWorkspace, dp_workspace
from gidx.search.seeding.local import QUERY_START, QUERY_STOP, REFERENCE_START, REFERENCE_STOP
from gidx.search.tuning import MAX_LINK


class RankedChains(NamedTuple):
    chained: AnchorChains  # in order of read, and then from the highest rank down
    ranks: Ints


class FilledChains(NamedTuple):
    alignments: Alignments
    has_dips: Bytes  # for each row, whether split alignment might cut it
    windows: IntTable  # the other strand of the links whose scores collapsed


class _FillWorkspace(NamedTuple):
    context: ScoringContext
    dp: DpWorkspace
    rule: FillRule
    points: Points
    counts: Ints  # of the rows, operations and windows made


_ROWS, _OPERATIONS, _WINDOWS = range(3)


@kernel
def _rank(chained: AnchorChains, hashes: Ints, ranks: Ints, tie_breakers: Ints) -> None:
    for c in range(len(ranks)):
        chain = chained.chains[c]
        listed = total = 0
        for member in chained.members[chain.first : chain.first + chain.count]:
            anchor = chained.anchors[member]
            listed += anchor.weight * (anchor.copies != SAMPLED)
            total += anchor.weight
        ranks[c] = chain.score * (listed * SAMPLED_DISCOUNT + total - listed) // (total * SAMPLED_DISCOUNT)
        start = chained.anchors[chained.members[chain.first]].reference
        tie_breakers[c] = mixed(hashes[chain.group >> 1], start) & 0xFF


def ranked(chained: AnchorChains, reads: PackedReads) -> RankedChains:
    chains = chained.chains
    ranks, tie_breakers = np.empty((2, len(chains)), np.int64)
    _rank(chained, reads.hashes, ranks, tie_breakers)
    order = order_by(chains["group"] >> 1, -ranks, tie_breakers)
    return RankedChains(chained._replace(chains=chains[order]), ranks[order])


@inline
def _is_outdone(rank: int, best: int) -> bool:
    return rank < best - NOISE_LETTERS - NOISE_ROOTS * sqrt(best)


@inline
def _bin_range(bins: ReadBins, read: int, first: int, last: int) -> tuple[int, int]:
    """The bins from one strand position to a later one."""
    a, b = bin_number(bins, read, first), bin_number(bins, read, last)
    return min(a, b), max(a, b) + 1


@kernel
def _find_doubtful(found: RankedChains, reads: PackedReads, chosen: Ints, bins: ReadBins, spans: SeedSpans) -> int:
    anchors, members, chains = found.chained
    for c in range(len(chains)):
        chain = chains[c]
        ends = anchors[members[chain.first]], anchors[members[chain.first + chain.count - 1]]
        low, high = _bin_range(bins, chain.group >> 1, ends[0].query, ends[1].query)
        for here in bins.bins[low:high]:
            here.rank = max(here.rank, found.ranks[c])
            here.depth += not _is_outdone(found.ranks[c], here.rank)
    count = 0
    for read in chosen:
        length = reads.lengths[read]
        start = 0
        for stop in range(0, length + (1 << BIN_BITS), 1 << BIN_BITS):
            is_end = stop >= length
            here = bins.bins[bins.firsts[read] + (min(stop, length) >> BIN_BITS)]
            if is_end or (here.rank >= SURE_CHAIN and here.depth <= bins.max_depth):
                if min(stop, length) - start >= min(MIN_UNCOVERED, length):
                    spans[count].read = read
                    spans[count].start = start
                    spans[count].length = min(stop, length) - start
                    count += 1
                start = stop + (1 << BIN_BITS)
            if is_end:
                break
    for here in bins.bins:
        here.rank = here.depth = 0
    return count


def doubtful_spans(found: RankedChains, reads: PackedReads, chosen: Array, bins: ReadBins) -> Array:
    """The stretches that no sure chain covers, or that too many close ones do."""
    spans = np.zeros(len(chosen) + reads.lengths[chosen].sum() // MIN_UNCOVERED, dtype_of(SeedSpans))
    return spans[: _find_doubtful(found, reads, chosen, bins, spans)]


@helper
def is_worth_aligning(chained: AnchorChains, chain: Record, rank: int, bins: ReadBins) -> bool:
    """A close rival that is one too many counts against the mapping quality instead."""
    members = chained.members[chain.first : chain.first + chain.count]
    total = free = crowded = 0
    for member in members:
        anchor = chained.anchors[member]
        here = bin_of(bins, anchor)
        total += anchor.weight
        if not _is_outdone(rank, here.rank):
            crowded += anchor.weight * (here.depth >= bins.max_depth)
            free += anchor.weight * (here.depth < bins.max_depth)
    if free >= min(2 * MIN_CHAIN_SCORE, total // 2 + 1):
        return True
    if 2 * crowded > total:
        low, high = _bin_range(
            bins, chain.group >> 1, chained.anchors[members[0]].query, chained.anchors[members[len(members) - 1]].query
        )
        for here in bins.bins[low:high]:
            here.rival_odds += exp(min(rank - here.rank, 0) / LETTERS_PER_NAT)
    return False


@helper
def note_anchors(chained: AnchorChains, chain: Record, bins: ReadBins) -> None:
    for member in chained.members[chain.first : chain.first + chain.count]:
        anchor = chained.anchors[member]
        here = bin_of(bins, anchor)
        here.anchored += anchor.weight * (here.depth == 0)
        if here.depth == 0 and anchor.copies != SAMPLED:
            here.listed += anchor.weight
            here.unique += anchor.weight * (anchor.copies <= MAX_UNIQUE_COPIES)


@inline
def cover(bins: ReadBins, read: int, start: int, stop: int, rank: int) -> None:
    low, high = _bin_range(bins, read, start, stop - 1)
    for here in bins.bins[low:high]:
        here.rank = max(here.rank, rank)
        here.depth += 1


@inline
def _points_in_one_copy(points: Array) -> int:
    """A chain may jump along a concatemer, by an insertion as long as all that it aligns. It is cut there."""
    span = points[len(points) - 1].reference - points[0].reference
    for p in range(1, len(points)):
        insertion = points[p].query - points[p - 1].query - (points[p].reference - points[p - 1].reference)
        if insertion > max(span - MIN_DUPLICATION_FLANK, MIN_DUPLICATION_FLANK):
            return p
    return len(points)


@helper
def _note_row(points: Array, row: Record, rank: int, bins: ReadBins, work: _FillWorkspace, out: FilledChains) -> None:
    """Cover the bins that a row aligns, and list its links that may hold an inversion."""
    start = row.query
    for p in range(1, len(points)):
        before = points[p - 1]
        after = points[p]
        if before.query < row.query:
            continue
        sizes = after.reference - before.reference, after.query - before.query
        if after.dip and min(sizes) >= MIN_INVERSION and max(sizes) <= MAX_INVERSION_WINDOW:
            window = out.windows[work.counts[_WINDOWS]]
            window[REFERENCE_START] = before.reference
            window[REFERENCE_STOP] = after.reference
            window[QUERY_START] = -after.query
            window[QUERY_STOP] = -before.query
            work.counts[_WINDOWS] += 1
        if after.dip > MAX_HOLE and min(sizes) > MAX_HOLE:  # another chain may do better here
            cover(bins, row.query_id, start, before.query + 1, rank)
            start = after.query
    cover(bins, row.query_id, start, row.query + row.query_size, rank)


@kernel
def _fill_chains(found: RankedChains, bins: ReadBins, work: _FillWorkspace, out: FilledChains) -> None:
    chained = found.chained
    for c in range(len(chained.chains)):
        chain = chained.chains[c]
        rank = found.ranks[c]
        if not is_worth_aligning(chained, chain, rank, bins):
            continue
        note_anchors(chained, chain, bins)
        count = points_of(chained, chain, work.points, False)
        done = 0
        while done < count:
            if work.counts[_ROWS] == len(out.has_dips) or work.counts[_WINDOWS] + count > len(out.windows):
                raise BufferFull("candidates")
            row = out.alignments.rows[work.counts[_ROWS]]
            row.query_id = chain.group >> 1
            row.first_operation = work.counts[_OPERATIONS]
            work.points[done].margin = 0
            points = work.points[done : done + _points_in_one_copy(work.points[done:count])]
            size = align_through(work.context, work.dp, work.rule, points, NO_LIMITS, row, out.alignments.operations)
            dip = 0
            for point in points[:size]:
                dip = max(dip, point.dip)
            if dip:
                shift_long_gaps(work.context, work.dp, work.rule, row, out.alignments.operations)
            _note_row(points[:size], row, rank, bins, work, out)
            if dip or row.score >= LONG_MIN_SCORE:
                out.has_dips[work.counts[_ROWS]] = dip >= LONG_MIN_SCORE
                work.counts[_ROWS] += 1
                work.counts[_OPERATIONS] = row.first_operation + row.operation_count
            done += size


def fill_rule() -> FillRule:
    return FillRule(LONG_LONG_GAPS, LONG_MISMATCH, LONG_DROP, MIN_DIP, no_diagonals())


def fill_chains(
    arena: Arena, context: ScoringContext, found: RankedChains, bins: ReadBins
) -> tuple[FilledChains, ReadBins]:
    """Align the chains that could be chosen. Also return the bins, with what the chains showed."""
    bins = bins._replace(bins=bins.bins.copy())  # the job may be run again
    longest = int(found.chained.chains["count"].max(initial=1))
    work = _FillWorkspace(
        context=context,
        dp=dp_workspace(arena, context.scores, LONG_DROP, segment_rows=3 * MAX_LINK // 2),
        rule=fill_rule(),
        points=arena.array("points", Points, longest),
        counts=np.zeros(3, np.int64),
    )
    size = len(arena.array("candidates", Bytes, len(found.ranks) + longest + 1))
    operations = arena.array("operations", Ints, (1 << 16) + 2 * len(context.query))
    alignments = Alignments(np.zeros(size, dtype_of(Rows)), operations, np.empty(0, np.uint8))
    out = FilledChains(alignments, np.empty(size, np.uint8), np.empty((size, 4), np.int64))
    _fill_chains(found, bins, work, out)
    rows, used, windows = work.counts
    alignments = alignments._replace(rows=alignments.rows[:rows], operations=operations[:used].copy())
    return FilledChains(alignments, out.has_dips[:rows], out.windows[:windows]), bins
