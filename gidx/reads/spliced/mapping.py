"""Seed densely, chain across introns, align the good chains, and choose among them."""

from math import exp
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows, forward_start
from gidx.alignments.context import scoring_context
from gidx.index.store import Store
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, Ints, dtype_of
from gidx.jit.kernel import kernel
from gidx.reads import tuning
from gidx.reads.long.anchors import ReadBins, empty_bins, find_anchors, merged, spans_for
from gidx.reads.long.chains import RankedChains, cover, fill_rule, is_worth_aligning, note_anchors, ranked
from gidx.reads.long.mapping import in_groups, placed_parts
from gidx.reads.packing import PackedReads, Reads, mixed, strand_start
from gidx.reads.placed import Placed
from gidx.reads.scores import long_read_scheme, long_read_scores
from gidx.reads.spliced.annotated import COPY_SIZE, MAX_PATH, KnownPaths
from gidx.reads.spliced.introns import intron_workspace
from gidx.reads.spliced.junctions import Junctions
from gidx.reads.spliced.transcript import Bounds, TranscriptWorkspace, align_transcript, exon_points, is_jump
from gidx.reads.tuning import LONG_MIN_SCORE, TANDEM_REACH, TANDEM_SPACING
from gidx.search.anchor_chains import AnchorChains, Anchors, ChainRule, Chains, chain_anchors
from gidx.search.extend.anchored import Points
from gidx.search.extend.workspace import dp_workspace
from gidx.sequences.alphabet import END
from gidx.sequences.text import Records, Text, record_at
from gidx.split.splitter import MIN_MISMAP


class SplicedRule(NamedTuple):
    max_intron: int
    junctions: Junctions
    secondary: int = 0
    is_stranded: bool = False


class _Sides(NamedTuple):
    reference: Records
    reads: PackedReads


@kernel
def _align_chains(
    sides: _Sides, found: RankedChains, bins: ReadBins, work: TranscriptWorkspace, points: Points, out: Alignments
) -> None:
    """Each chain has two rows, for the two strands of the transcript. A row that is not wanted scores 0."""
    used = 0
    for c in range(len(found.ranks)):
        chain = found.chained.chains[c]
        if not is_worth_aligning(found.chained, chain, found.ranks[c], bins):
            continue
        note_anchors(found.chained, chain, bins)
        count = exon_points(found.chained, chain, points)
        read = chain.group >> 1
        record = record_at(sides.reference.starts, points[0].reference)
        origin = sides.reference.starts[record]
        start = strand_start(sides.reads, read, chain.group & 1)[0]
        bounds = Bounds(origin, origin + sides.reference.lengths[record], start, start + sides.reads.lengths[read])
        out.rows[2 * c].first_operation = used
        better = align_transcript(work, points[:count], bounds, 2 * c, out)
        out.rows[better ^ 1].score = 0
        row = out.rows[better]
        if row.score >= LONG_MIN_SCORE:
            row.first_column = mixed(sides.reads.hashes[read], row.reference)  # to break ties
            used = row.first_operation + row.operation_count
            cover(bins, read, row.query, row.query + row.query_size, found.ranks[c])


def _candidates(
    arena: Arena, store: Store, reads: Reads, found: RankedChains, bins: ReadBins, rule: SplicedRule
) -> tuple[Alignments, ReadBins]:
    bins = bins._replace(bins=bins.bins.copy())  # the job may be run again
    context = reads.queries._replace(profile=None).context(store, long_read_scores())
    dp = dp_workspace(arena, context.scores, tuning.SPLICED_DROP)
    fill = fill_rule()._replace(drop=tuning.SPLICED_DROP)
    introns = intron_workspace(arena, context, rule.junctions)
    known = KnownPaths(
        introns=introns,
        dp=dp,
        rule=fill,
        copy=scoring_context(Text.plain(np.full(COPY_SIZE, END, np.uint8)), context.query, context.scores),
        path=np.empty(MAX_PATH, np.int64),
        cuts=np.empty(2 * MAX_PATH, np.int64),
        operations=np.empty(2 * COPY_SIZE, np.int64),
    )
    work = TranscriptWorkspace(introns, dp, fill, known, rule.max_intron, rule.is_stranded)
    points = arena.array("points", Points, int(found.chained.chains["count"].max(initial=1)))
    operations = arena.array("operations", Ints, (1 << 16) + 2 * len(context.query))
    out = Alignments(np.zeros(2 * len(found.ranks), dtype_of(Rows)), operations, np.empty(0, np.uint8))
    _align_chains(_Sides(store.records, reads.packed), found, bins, work, points, out)
    out = out.picked(out.rows["score"] >= LONG_MIN_SCORE).compacted()
    out.name_records(store.records.starts, reads.packed.starts)
    return out.picked(np.lexsort((out.rows["first_column"], -out.rows["score"], out.rows["query_id"]))), bins


@kernel
def _choose(rows: Rows, scale: float, is_chosen: Bytes) -> None:
    """Best first, a row is chosen unless it overlaps a chosen one, whose rival it is, if it lies elsewhere."""
    first = 0
    for r in range(len(rows)):
        row = rows[r]
        first = first if rows[first].query_id == row.query_id else r
        is_chosen[r] = True
        row.mismap = MIN_MISMAP
        for k in range(first, r):
            other = rows[k]
            stop = min(forward_start(row) + row.query_size, forward_start(other) + other.query_size)
            if is_chosen[k] and 2 * (stop - max(forward_start(row), forward_start(other))) > min(
                row.query_size, other.query_size
            ):
                is_chosen[r] = False
                shared = min(row.reference + row.reference_size, other.reference + other.reference_size)
                if shared <= max(row.reference, other.reference):
                    other.mismap = 1 - 1 / (1 / (1 - other.mismap) + exp((row.score - other.score) / scale))


@kernel
def _thin_tandem_repeats(anchors: Anchors, reads: PackedReads) -> int:
    """A seed's hits lie together. Return how many anchors are left."""
    kept = first = 0
    while first < len(anchors):
        anchor = anchors[first]
        last = first + 1
        near = 0
        while last < len(anchors) and anchors[last].query == anchor.query:
            near += abs(anchors[last].reference - anchor.reference) < TANDEM_REACH
            last += 1
        seed = (anchor.query - strand_start(reads, anchor.group >> 1, anchor.group & 1)[0]) // anchor.weight
        if near < 2 or seed % TANDEM_SPACING == 0:
            for a in range(first, last):
                anchors[kept] = anchors[a]
                kept += 1
        first = last
    return kept


@kernel
def _cut_long_jumps(chained: AnchorChains, max_intron: int, out: Chains) -> int:
    """Lone chance anchors can carry a chain over more than the longest intron. Return the new number of chains."""
    count = 0
    for chain in chained.chains:
        first = solid = chain.first
        stop = chain.first + chain.count
        for m in range(chain.first + 1, stop + 1):
            before = chained.anchors[chained.members[m - 1]]
            is_end = m == stop
            if not is_end and is_jump(before, chained.anchors[chained.members[m]]):
                continue
            earlier = chained.anchors[chained.members[solid]]
            is_cut = before.reference - earlier.reference - (before.query - earlier.query) > max_intron
            for is_made, end, following in ((is_cut, solid + 1, m - 1), (is_end, stop, stop)):
                if is_made:
                    out[count].group = chain.group
                    out[count].first = first
                    out[count].count = end - first
                    out[count].score = chain.score * (end - first) // chain.count
                    count += 1
                    first = following
            solid = m
    return count


def map_spliced(store: Store, reads: Reads, chosen: Array, rule: SplicedRule) -> Placed:
    packed = reads.packed
    chain_rule = ChainRule(
        min_score=tuning.MIN_CHAIN_SCORE,
        max_query_gap=tuning.MAX_SPLICED_QUERY // 2,
        max_reference_gap=rule.max_intron,
        letters_per_deletion_cost=tuning.INTRON_LETTERS_PER_COST,
        jump_cost=tuning.INTRON_JUMP_COST,
    )
    bins = empty_bins(packed, chosen, rule.secondary)
    parts = []
    for spans in in_groups(
        spans_for(chosen, 0, packed.lengths[chosen], tuning.SPLICED_ROUND, tuning.MIN_DENSE_SPACING)
    ):
        anchors = merged(with_arena(find_anchors, store, packed, spans, tuning.SPLICED_ROUND, bins), len(packed.starts))
        anchors = anchors[: _thin_tandem_repeats(anchors, packed)]
        chained = chain_anchors(store.records, anchors, chain_rule)
        cut = np.empty(len(anchors), chained.chains.dtype)
        found = ranked(chained._replace(chains=cut[: _cut_long_jumps(chained, rule.max_intron, cut)]), packed)
        candidates, seen = with_arena(_candidates, store, reads, found, bins, rule)
        is_chosen = np.empty(len(candidates.rows), np.uint8)
        _choose(candidates.rows, tuning.SPLICED_SCALE * long_read_scheme().scale, is_chosen)
        parts.append(placed_parts(store, reads, seen, candidates.picked(is_chosen > 0), candidates, rule.secondary))
    return Placed.joined(parts)
