"""The search, for one unit of work: a stretch of a batch of queries, on both strands."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.pair import Pair, pair_of
from gidx.index.lookup import AnyTable
from gidx.index.probe import STRIP_MARGIN
from gidx.index.store import Store
from gidx.jit.arrays import Array, Ints, dtype_of
from gidx.jit.scratch import scratch
from gidx.scoring.scheme import Scores
from gidx.search.cover import empty_cover
from gidx.search.cull import culled
from gidx.search.diagonals import empty_diagonals, no_diagonals
from gidx.search.gapless import Anchors, Stretch, Tally, extend_hits
from gidx.search.gapped import Found, GappedRule, Workbench, align_anchors
from gidx.search.hits import screened_hits
from gidx.search.plan import Plan
from gidx.search.xdrop import WIDEST_BAND, space_for
from gidx.sequences.batches import Batch
from gidx.sequences.text import Text

_GAPLESS_MARGIN = 1 << 12  # how far past its unit an anchor may run
_GAPPED_MARGIN = 1 << 15  # and an alignment, before it is left open


class Unit(NamedTuple):
    """Text positions that hold either whole records or part of one. Results do not depend on who searches which."""

    batch: Batch
    start: int
    stop: int
    is_whole: bool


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


def _find_anchors(store: Store, plan: Plan, tables: Sequence[AnyTable], unit: Unit) -> Anchored:
    batch, size = unit.batch, unit.stop - unit.start
    pair = pair_of(store.records.text, batch.symbols, plan.gapless_scores, reads_case=plan.options.mask == "gapless")
    anchors, tally, seen = (
        scratch.array("anchors", Anchors, 1 << 16),
        np.zeros(1, dtype_of(Tally)),
        empty_diagonals(size),
    )
    for is_plus in plan.is_plus:
        start = unit.start if is_plus else -unit.stop
        stretch = Stretch(start - _GAPLESS_MARGIN, start + size + _GAPLESS_MARGIN, start - STRIP_MARGIN, batch.starts)
        tally["record"] = -1
        for hits in screened_hits(plan.seeding, plan.screens, store.records.text, tables, batch.symbols, start, size):
            extend_hits(pair, plan.gapless, stretch, hits, seen, anchors, tally)
    found = anchors[: tally["anchors"][0]]
    return Anchored(culled(found, plan.cull) if plan.cull else found.copy(), int(tally["skipped"][0]))


def find_anchors(store: Store, plan: Plan, volume: int, unit: Unit) -> Anchored:
    return scratch.with_room(lambda: _find_anchors(store, plan, store.volumes[volume], unit))


def align_in_order(
    text: Text, scores: Scores, rule: GappedRule, symbols: Array, anchors: Array, start: int, stop: int
) -> Aligned:
    """Extend anchors, highest score first, within the text positions `start` to `stop`."""
    anchors = anchors[np.lexsort((anchors["length"], anchors["reference"], anchors["query"], -anchors["score"]))]
    return scratch.with_room(lambda: _align(pair_of(text, symbols, scores), rule, anchors, start, stop))


def align_whole(text: Text, scores: Scores, rule: GappedRule, symbols: Array, anchors: Array) -> Aligned:
    """With limits so far out that no alignment is left open."""
    return align_in_order(text, scores, rule, symbols, anchors, -4 * WIDEST_BAND, len(symbols) + 4 * WIDEST_BAND)


def _align(pair: Pair, rule: GappedRule, anchors: Array, start: int, stop: int) -> Aligned:
    known, space = empty_diagonals(max(4 * len(anchors), stop - start >> 6)), space_for(pair.scores, rule.drop.most)
    bench = Workbench(space, known, no_diagonals(), start, stop, empty_cover(start, stop))
    rows, operations = np.zeros(len(anchors), dtype_of(Rows)), scratch.array("operations", Ints, 1 << 18)
    found = Found(rows, operations, np.empty(len(anchors), np.int64), np.empty(len(anchors), np.uint8))
    count, skipped = align_anchors(pair, rule, anchors, bench, found)
    is_open = found.is_open[:count].view(bool)
    open_anchors = anchors[found.anchors[:count][is_open]]
    open_anchors["score"] = rows["score"][:count][is_open]
    closed = Alignments(rows[:count][~is_open], operations, np.empty(0, np.uint8)).compacted()
    return Aligned(closed, open_anchors, skipped)


def align_unit(store: Store, plan: Plan, unit: Unit, by_volume: Sequence[Anchored]) -> Aligned:
    anchors = np.concatenate([found.anchors for found in by_volume])
    if plan.cull and len(by_volume) > 1:
        anchors = culled(anchors, plan.cull)
    margin = _GAPPED_MARGIN + 2 * WIDEST_BAND * unit.is_whole
    aligned = align_in_order(
        store.records.text,
        plan.scores,
        plan.gapped,
        unit.batch.symbols,
        anchors,
        unit.start - margin,
        unit.stop + margin,
    )
    return aligned._replace(skipped=aligned.skipped + sum(found.skipped for found in by_volume))


def without_shared_ends(alignments: Alignments) -> Alignments:
    """Of alignments that start, or end, at the same pair of letters, keep the best."""
    rows, is_kept = alignments.rows, np.ones(len(alignments.rows), bool)
    for ends in (0, 1):
        reference, query = rows["reference"] + ends * rows["reference_size"], rows["query"] + ends * rows["query_size"]
        order = np.lexsort((-rows["score"], reference, query))
        is_kept[order[1:][(np.diff(reference[order]) == 0) & (np.diff(query[order]) == 0)]] = False
    return alignments.picked(is_kept)


def name_records(alignments: Alignments, store: Store, batch: Batch) -> None:
    rows = alignments.rows
    for side, starts, positions in (
        ("reference", store.records.starts, rows["reference"]),
        ("query", batch.starts, alignments.query_starts),
    ):
        rows[f"{side}_id"] = np.maximum(np.searchsorted(starts, positions, "right") - 1, 0)
        rows[f"{side}_origin"] = starts[rows[f"{side}_id"]]


def finish_batch(store: Store, plan: Plan, batch: Batch, by_unit: Sequence[Aligned]) -> tuple[Alignments, int]:
    """Complete the alignments that units left open, and drop redundant ones. Also return how much was skipped."""
    anchors = np.concatenate([aligned.open_anchors for aligned in by_unit])
    if len(anchors):
        long = align_whole(store.records.text, plan.scores, plan.gapped, batch.symbols, anchors)
        by_unit = [*by_unit, long]
    alignments = without_shared_ends(Alignments.joined([aligned.alignments for aligned in by_unit]))
    name_records(alignments, store, batch)
    return alignments.in_query_order(), sum(aligned.skipped for aligned in by_unit)
