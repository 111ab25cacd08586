"""The search, for one unit of work: a stretch of a batch of queries, on both strands."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.pair import Pair, pair_of
from gidx.index.lookup import AnyTable
from gidx.index.probe import STRIP_MARGIN, Hits
from gidx.index.store import Store
from gidx.jit.arrays import Array, Ints, dtype_of
from gidx.jit.scratch import scratch
from gidx.search.anchors import best_chains, consistent_anchors, forward_starts
from gidx.search.band import UNLIMITED, WIDEST_BAND, space_for
from gidx.search.cover import empty_cover
from gidx.search.cull import culled
from gidx.search.diagonals import empty_diagonals, no_diagonals, twin_diagonals
from gidx.search.filters import keep_alike, keep_twins, weigh_by_entropy
from gidx.search.gapless import Anchors, GaplessRule, Stretch, Tally, extend_hits
from gidx.search.gapped import Found, GappedRule, Workbench, align_anchors
from gidx.search.hits import screened_hits
from gidx.search.interpolate import QUERY_START, QUERY_STOP, areas_around, inner_hits
from gidx.search.options import number_pair
from gidx.search.plan import Plan
from gidx.search.promise import promising
from gidx.search.words import ball_hits
from gidx.sequences.alphabet import Alphabet
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source
from gidx.sequences.strings import Strings

_GAPLESS_MARGIN = 1 << 12  # how far past its unit an anchor may run
_GAPPED_MARGIN = 1 << 15  # and an alignment, before it is left open
_REACH = _GAPPED_MARGIN + 4 * WIDEST_BAND


class Unit(NamedTuple):
    """Text positions that hold either whole records or part of one. Results do not depend on who searches which."""

    batch: Batch
    start: int
    stop: int
    is_whole: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """For another machine, which is sent only the letters that the unit can reach."""
        first, batch = max(self.start - _REACH, 0), self.batch
        return _unit_from, (
            batch.alphabet,
            len(batch.symbols),
            batch.starts,
            first,
            batch.symbols[first : self.stop + _REACH],
            *self[1:],
        )


def _unit_from(alphabet: Alphabet, size: int, starts: Array, first: int, near: Array, *place: Any) -> Unit:
    symbols, nameless = np.zeros(size, np.uint8), Strings.of([])
    symbols[first : first + len(near)] = near
    return Unit(Batch(Source("query", ()), alphabet, symbols, symbols[:0], starts, starts, nameless, nameless), *place)


class Anchored(NamedTuple):
    anchors: Array
    skipped: int  # hits or anchors that the guards against tandem arrays passed over


class Aligned(NamedTuple):
    alignments: Alignments
    open_anchors: Array  # those whose alignments run on past the unit, with the scores that these had reached
    skipped: int


def units_of(batch: Batch, size: int) -> Iterator[Unit]:
    first, stops = 0, batch.starts + batch.lengths
    while first < len(batch):
        start, length = int(batch.starts[first]), int(stops[first] - batch.starts[first])
        last = max(int(np.searchsorted(stops, start + size, "right")), first + 1)
        pieces = -(-length // size) if length > size else 1
        span = int(stops[last - 1]) - start
        for i in range(pieces):
            yield Unit(batch, start + span * i // pieces, start + span * (i + 1) // pieces, pieces == 1)
        first = last


def _hits(store: Store, plan: Plan, tables: Sequence[AnyTable], pair: Pair, start: int, size: int) -> Iterator[Hits]:
    twins = number_pair("--twins", plan.options.twins)
    alike = number_pair("--seed-filter", plan.options.seed_filter)
    if plan.balls:
        walks = zip(tables, plan.balls, strict=True)
        found: Iterable[Hits] = (
            hits
            for table, (ball, depths) in walks
            for hits in ball_hits(table, pair, ball, start, size, plan.seeding.step, depths)
        )
    else:
        found = screened_hits(
            plan.seeding, plan.screens, pair.reference, tables, pair.query, start, size, store.patterns
        )
    seen = twin_diagonals(size) if twins else None
    for hits in found:
        if alike:
            hits = hits._replace(
                reference=hits.reference[: keep_alike(pair, start - STRIP_MARGIN, alike[1], alike[0], hits)]
            )
        if twins and seen:
            hits = hits._replace(reference=hits.reference[: keep_twins(seen, *twins, hits)])
        yield hits


def extended(pair: Pair, rule: GaplessRule, stretch: Stretch, found: Iterable[Hits], size: int) -> Anchored:
    """Extend hits without gaps. They come from about `size` query letters."""
    anchors = scratch.array("anchors", Anchors, 1 << 16)
    tally = np.zeros(1, dtype_of(Tally))
    seen = empty_diagonals(size)
    tally["record"] = -1
    for hits in found:
        extend_hits(pair, rule, stretch, hits, seen, anchors, tally)
    return Anchored(anchors[: tally["anchors"][0]].copy(), int(tally["skipped"][0]))


def _find_anchors(store: Store, plan: Plan, tables: Sequence[AnyTable], unit: Unit) -> Anchored:
    batch, size, by_strand = unit.batch, unit.stop - unit.start, []
    pair = pair_of(store.records.text, batch.symbols, plan.gapless_scores, plan.kinds, plan.options.mask == "gapless")
    for start in (unit.start if is_plus else -unit.stop for is_plus in plan.is_plus):
        stretch = Stretch(start - _GAPLESS_MARGIN, start + size + _GAPLESS_MARGIN, start - STRIP_MARGIN, batch.starts)
        by_strand.append(extended(pair, plan.gapless, stretch, _hits(store, plan, tables, pair, start, size), size))
    found = np.concatenate([strand.anchors for strand in by_strand])
    if plan.options.entropy:
        weigh_by_entropy(pair, plan.gapless.least_score, found, np.empty(4, np.int64))
        found = found[found["score"] >= plan.gapless.least_score]
    return Anchored(culled(found, plan.cull) if plan.cull else found, sum(strand.skipped for strand in by_strand))


def find_anchors(store: Store, plan: Plan, volume: int, unit: Unit) -> Anchored:
    return scratch.with_room(lambda: _find_anchors(store, plan, store.volumes[volume], unit))


def choose_anchors(
    store: Store, plan: Plan, units: Sequence[Unit], by_unit: Sequence[Sequence[Anchored]]
) -> list[Anchored]:
    """The stages that must see all of a batch's anchors, from every volume.

    Each anchor goes back to the unit of its middle.
    """
    options, batch = plan.options, units[0].batch
    anchors = np.unique(np.concatenate([found.anchors for by_volume in by_unit for found in by_volume]))
    if plan.cull and len(store.volumes) > 1:
        anchors = culled(anchors, plan.cull)
    if options.chain:
        anchors = best_chains(store, batch, anchors)
    if options.method == "anchored":
        anchors = consistent_anchors(
            store, batch, anchors, options.anchor_share, plan.gapless.least_score, plan.anchor_distance
        )
    middles = forward_starts(anchors) + anchors["length"] // 2
    order = np.argsort(middles, kind="stable")
    parts = np.split(anchors[order], np.searchsorted(middles[order], [unit.start for unit in units[1:]]))
    return [
        Anchored(part, sum(found.skipped for found in by_volume))
        for part, by_volume in zip(parts, by_unit, strict=True)
    ]


def align_in_order(pair: Pair, rule: GappedRule, anchors: Array, start: int, stop: int) -> Aligned:
    """Extend anchors, highest score first, within the text positions `start` to `stop`."""
    anchors = anchors[np.lexsort((anchors["length"], anchors["reference"], anchors["query"], -anchors["score"]))]
    return scratch.with_room(lambda: _align(pair, rule, anchors, start, stop))


def align_whole(pair: Pair, rule: GappedRule, anchors: Array) -> Aligned:
    """With limits so far out that no alignment is left open."""
    return align_in_order(pair, rule, anchors, -4 * WIDEST_BAND, len(pair.query) + 4 * WIDEST_BAND)


def _align(pair: Pair, rule: GappedRule, anchors: Array, start: int, stop: int) -> Aligned:
    known = empty_diagonals(max(4 * len(anchors), stop - start >> 6))
    space = space_for(pair.scores, rule.drop.most)
    bench = Workbench(space, known, no_diagonals(), start, stop, empty_cover(start, stop))
    rows = np.zeros(len(anchors), dtype_of(Rows))
    operations = scratch.array("operations", Ints, 1 << 18)
    found = Found(rows, operations, np.empty(len(anchors), np.int64), np.empty(len(anchors), np.uint8))
    count, skipped = align_anchors(pair, rule, anchors, bench, found)
    is_open = found.is_open[:count].view(bool)
    open_anchors = anchors[found.anchors[:count][is_open]]
    open_anchors["score"] = rows["score"][:count][is_open]
    closed = Alignments(rows[:count][~is_open], operations, np.empty(0, np.uint8)).compacted()
    return Aligned(closed, open_anchors, skipped)


def search_unit(store: Store, plan: Plan, unit: Unit, found: Anchored | None = None) -> Aligned:
    """All the stages that a unit can do alone; from its anchors on, if they are given."""
    found = found or find_anchors(store, plan, 0, unit)
    margin = _GAPPED_MARGIN + 2 * WIDEST_BAND * unit.is_whole
    pair = plan.pair(store, unit.batch)
    anchors = promising(pair, plan.promise, found.anchors) if plan.promise else found.anchors
    aligned = align_in_order(pair, plan.gapped, anchors, unit.start - margin, unit.stop + margin)
    return aligned._replace(skipped=aligned.skipped + found.skipped)


def interpolate(store: Store, plan: Plan, batch: Batch, windows: Array) -> Alignments:
    """Alignments in windows of one strand, each with the discount that lowers its threshold to scale * ln(area)."""
    assert plan.inner
    pair, inner, scale, least = plan.pair(store, batch), plan.inner, plan.scheme.scale, plan.gapped.least_score
    start, stop = int(windows[:, QUERY_START].min()), int(windows[:, QUERY_STOP].max())
    stretch = Stretch(start - _GAPLESS_MARGIN, stop + _GAPLESS_MARGIN, 0, batch.starts)
    size = min(stop - start, 1 << 16)
    anchors = scratch.with_room(
        lambda: extended(pair, inner.gapless, stretch, inner_hits(pair, windows, inner.seed), size)
    ).anchors
    lowest = least if plan.options.min_score or plan.options.evalue else min(round(scale * math.log(1000)), least)
    rule = plan.gapped._replace(least_score=lowest, drop=plan.gapped.drop._replace(full_from=UNLIMITED))
    start, stop = (start, stop) if start >= 0 else (-stop, -start)
    found = align_in_order(pair, rule, culled(anchors, 2), start - _GAPPED_MARGIN, stop + _GAPPED_MARGIN).alignments
    found.rows["discount"] = least - np.rint(scale * np.log(areas_around(windows, found))).clip(lowest, least)
    found.name_records(store.records.starts, batch.starts)
    return found.picked(found.rows["score"] + found.rows["discount"] >= least)


def without_shared_ends(alignments: Alignments) -> Alignments:
    """Of alignments that start, or end, at the same pair of letters, keep the best."""
    rows, is_kept = alignments.rows, np.ones(len(alignments.rows), bool)
    for ends in (0, 1):
        reference, query = rows["reference"] + ends * rows["reference_size"], rows["query"] + ends * rows["query_size"]
        order = np.lexsort((-rows["score"], reference, query))
        is_kept[order[1:][(np.diff(reference[order]) == 0) & (np.diff(query[order]) == 0)]] = False
    return alignments.picked(is_kept)


def finish_batch(store: Store, plan: Plan, batch: Batch, by_unit: Sequence[Aligned]) -> tuple[Alignments, int]:
    """Complete the alignments that units left open, and drop redundant ones. Also return how much was skipped."""
    anchors = np.concatenate([aligned.open_anchors for aligned in by_unit])
    if len(anchors):
        long = align_whole(plan.pair(store, batch), plan.gapped, anchors)
        by_unit = [*by_unit, long]
    alignments = without_shared_ends(Alignments.joined([aligned.alignments for aligned in by_unit]))
    alignments.name_records(store.records.starts, batch.starts)
    return alignments.in_query_order(), sum(aligned.skipped for aligned in by_unit)
