"""One unit of the sparse pass: seed, chain, and fill the chains that split alignment could choose."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows, forward_start
from gidx.alignments.context import ScoringContext
from gidx.index.probe import WINDOW_MARGIN
from gidx.index.store import Store
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Ints, IntTable, Record, dtype_of, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import order_by
from gidx.search.anchor_chains import AnchorChains, Anchors, ChainRule, chain_anchors, points_of
from gidx.search.extend.anchored import FillRule, Points, align_through
from gidx.search.extend.cover import MARK_BITS
from gidx.search.extend.workspace import DpWorkspace, dp_workspace
from gidx.search.hsps import seed_hits
from gidx.search.queries import Unit
from gidx.search.settings import SparseRules
from gidx.search.tuning import (
    COVER_FLANK,
    COVERED_LINK,
    RIVAL_NOISE,
    RIVAL_SHARE,
    SPARSE_DEPTH,
    SPARSE_MAX_LINK,
    SPARSE_MIN_CHAIN,
    SPARSE_STEP,
)

# For every 64 query letters: the first row across them (from 1), its chain's hits there, the rows across them, and
# whether another chain there reaches that row's end.
_Owners = Annotated[Array, fields("row hits depth is_contested")]
_CHAIN_RULE = ChainRule(SPARSE_MIN_CHAIN, max_query_gap=SPARSE_MAX_LINK, max_reference_gap=SPARSE_MAX_LINK)


class CloseStretches(NamedTuple):
    alignments: Alignments
    covered: IntTable  # ranges of text positions in which no much better alignment can have been missed
    contested: IntTable  # ranges in repeats, where that is not so after all


class _SparseWorkspace(NamedTuple):
    context: ScoringContext
    dp: DpWorkspace
    rule: FillRule
    min_score: int
    match_score: int  # the lowest
    start: int
    stop: int
    owners: _Owners
    points: Points


@inline
def _owner_number(work: _SparseWorkspace, strand_position: int) -> int:
    forward = strand_position if strand_position >= 0 else ~strand_position
    return min(max((forward - work.start) >> MARK_BITS, 0), len(work.owners) - 1)


@helper
def _could_matter(chained: AnchorChains, chain: Record, rows: Array, work: _SparseWorkspace) -> bool:
    """A chain under a better one must be nearly as good there to matter; well inside it, it must be better."""
    members = chained.members[chain.first : chain.first + chain.count]
    free = 0
    for member in members:
        free += work.owners[_owner_number(work, chained.anchors[member].query)].row == 0
    if free * SPARSE_STEP >= SPARSE_MIN_CHAIN:
        return True
    a = _owner_number(work, chained.anchors[members[0]].query)
    b = _owner_number(work, chained.anchors[members[len(members) - 1]].query)
    low, high = min(a, b), max(a, b)
    hits = 0
    depth = SPARSE_DEPTH
    for owner in work.owners[low : high + 1]:
        hits += owner.hits
        depth = min(depth, owner.depth)
    is_inside = False
    if work.owners[low].row and work.owners[low].row == work.owners[high].row:
        row = rows[work.owners[low].row - 1]
        before = work.start + (low << MARK_BITS) - forward_start(row)
        after = forward_start(row) + row.query_size - work.start - ((high + 1) << MARK_BITS)
        is_inside = min(before, after) > COVER_FLANK
    for owner in work.owners[low : high + 1]:
        owner.is_contested |= not is_inside
    needed = hits + RIVAL_NOISE if is_inside else RIVAL_SHARE * hits - RIVAL_NOISE
    return depth < SPARSE_DEPTH and chain.count >= needed


@inline
def _is_settled(work: _SparseWorkspace, before: Record, point: Record) -> bool:
    """Whether no other alignment of a link's letters could repay leaving this one and coming back."""
    size = point.query - before.query
    return size <= COVERED_LINK and not point.dip and size * work.match_score - point.score < 2 * work.min_score


@inline
def _note_covered(work: _SparseWorkspace, points: Array, covered: Array, count: int) -> int:
    first = 0
    for p in range(1, len(points) + 1):
        if p == len(points) or not _is_settled(work, points[p - 1], points[p]):
            start, stop = points[first].query, points[p - 1].query
            covered[count, 0] = start if start >= 0 else -stop
            covered[count, 1] = stop if start >= 0 else -start
            count += start < stop
            first = p
    return count


@kernel
def _fill_chains(chained: AnchorChains, work: _SparseWorkspace, out: CloseStretches) -> tuple[int, int]:
    """Return the numbers of rows and of covered ranges."""
    rows, operations, _ = out.alignments
    count = used = ranges = 0
    for chain in chained.chains:
        if not _could_matter(chained, chain, rows, work):
            continue
        for member in chained.members[chain.first : chain.first + chain.count]:
            owner = work.owners[_owner_number(work, chained.anchors[member].query)]
            owner.hits += owner.row == 0
        points = work.points[: points_of(chained, chain, work.points, True)]
        low = points[0].query - SPARSE_MAX_LINK
        high = points[len(points) - 1].query + SPARSE_MAX_LINK
        done = 0
        while done < len(points):
            row = rows[count]
            row.first_operation = used
            points[done].margin = 0
            size = align_through(work.context, work.dp, work.rule, points[done:], (low, high), row, operations)
            if row.score >= work.min_score:
                ranges = _note_covered(work, points[done : done + size], out.covered, ranges)
                count += 1
                used += row.operation_count
                a = _owner_number(work, row.query)
                b = _owner_number(work, row.query + row.query_size - 1)
                for owner in work.owners[min(a, b) : max(a, b) + 1]:
                    owner.row = owner.row if owner.row else count
                    owner.depth += 1
            low = points[done + size - 1].query - SPARSE_MAX_LINK
            done += size
    return count, ranges


def _anchors(arena: Arena, store: Store, rules: SparseRules, unit: Unit) -> Array:
    middle = rules.hsps.seeding.rule.min_length // 2
    parts = [np.empty(0, dtype_of(Anchors))]
    for is_plus in rules.hsps.strands:
        for hits in seed_hits(arena, store, 0, rules.hsps, unit, is_plus):
            anchors = np.empty(len(hits.reference), dtype_of(Anchors))
            anchors["reference"] = hits.reference + middle
            anchors["query"] = queries = hits.offsets + (unit.strand_start(is_plus) - WINDOW_MARGIN + middle)
            records = np.searchsorted(unit.queries.starts, queries if is_plus else ~queries, "right")
            anchors["group"] = 2 * records + is_plus
            anchors["weight"] = SPARSE_STEP
            parts.append(anchors)
    return np.concatenate([part.view(np.int64) for part in parts]).view(dtype_of(Anchors))


def _fill(arena: Arena, store: Store, rules: SparseRules, unit: Unit, chained: AnchorChains) -> CloseStretches:
    size = int(chained.chains["count"].sum()) + 1
    work = _SparseWorkspace(
        context=unit.queries.context(store, rules.scores),
        dp=dp_workspace(arena, rules.scores, rules.fill.drop),
        rule=rules.fill,
        min_score=rules.min_score,
        match_score=int(rules.scores.matrix.diagonal()[:4].min()),
        start=unit.start,
        stop=unit.stop,
        owners=np.zeros(((unit.stop - unit.start) >> MARK_BITS) + 1, dtype_of(_Owners)),
        points=arena.array("points", Points, size),
    )
    operations = arena.array("operations", Ints, 1 << 20)
    alignments = Alignments(np.zeros(size, dtype_of(Rows)), operations, np.empty(0, np.uint8))
    out = CloseStretches(alignments, np.empty((size, 2), np.int64), np.empty((0, 2), np.int64))
    count, ranges = _fill_chains(chained, work, out)
    edges = np.flatnonzero(np.diff(work.owners["is_contested"], prepend=0, append=0)).reshape(-1, 2)
    contested = unit.start + (edges << MARK_BITS)
    return CloseStretches(alignments.picked(slice(count)).compacted(), out.covered[:ranges].copy(), contested)


def align_sparsely(rules: SparseRules, store: Store, unit: Unit) -> CloseStretches:
    chained = chain_anchors(store.records, with_arena(_anchors, store, rules, unit), _CHAIN_RULE)
    best_first = chained._replace(chains=chained.chains[order_by(-chained.chains["score"])])
    return with_arena(_fill, store, rules, unit, best_first)
