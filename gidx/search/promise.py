"""A cheap test of DNA anchors before gapped extension: the best gapped score within a band, 32 anchors at a time.

As in `screen.py`, each anchor has a byte lane, scores are scaled down to fit, and odd bases count as some base.
"""

from typing import NamedTuple

import numpy as np

from gidx.alignments.pair import Pair
from gidx.jit.arrays import Array, Bytes, Int8s
from gidx.jit.bits import prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import BYTE_LANES, Lanes, add_saturating, greater_bits, load, look_up, maximum, splat, store
from gidx.jit.scratch import scratch
from gidx.scoring.scheme import Gaps, Scheme
from gidx.search.gapless import Anchors
from gidx.search.screen import byte_scores
from gidx.sequences.text import symbol_at, unpack_along

START = -64  # the score of an empty alignment, which leaves room above it for a mark of up to 191
_LOWEST = -128
_ROWS, _HALF_BAND = 128, 24


class Promise(NamedTuple):
    """An anchor passes if the scores on the two sides of its middle add up to the mark."""

    table: Int8s
    gaps: Gaps  # scaled, as the changes that a gap's first and later letters make
    mark: int
    hope: int  # what a side that reaches the last row is allowed for the letters beyond
    rows: int
    half_band: int
    sure_score: int  # anchors that score so much need no test


class _Stage(NamedTuple):
    """Rows of 32 lanes."""

    reference: Bytes
    query: Bytes  # times four, from half a band before the start
    cells: Int8s  # by diagonal
    deletions: Int8s


def promise_for(scheme: Scheme, threshold: float, hope: float) -> Promise:
    table, mark = byte_scores(scheme, threshold, range(96, 128 - START))
    opens, extends = np.array(scheme.gaps[::2]), np.array(scheme.gaps[1::2])
    costs = np.column_stack([opens + extends, extends]).ravel() * mark / threshold
    gaps = Gaps(*(-np.rint(costs).clip(0, 127).astype(int)).tolist())
    return Promise(table, gaps, mark, int(min(hope * mark / threshold, 127)), _ROWS, _HALF_BAND, int(threshold))


@helper
def _stage_side(pair: Pair, promise: Promise, stage: _Stage, lane: int, reference: int, query: int, step: int) -> None:
    unpack_along(pair.reference, reference, step, promise.rows, False, pair.window)
    for i in range(promise.rows):
        stage.reference[i * BYTE_LANES + lane] = pair.window[i] & 3
    place = query if query >= 0 else ~query
    room = len(pair.query) - place if (query >= 0) == (step > 0) else place + 1
    for j in range(promise.rows + promise.half_band):
        symbol = symbol_at(pair.query, query + step * j) if j < room else 0
        stage.query[(promise.half_band + j) * BYTE_LANES + lane] = (symbol & 3) << 2


@inline
def _side_scores(promise: Promise, stage: _Stage) -> Lanes:
    table, gaps, width = load(promise.table, 0), promise.gaps, (2 * promise.half_band + 1) * BYTE_LANES
    lowest, best = splat(table, _LOWEST), splat(table, START)
    deletion_first = splat(table, gaps.deletion_open)
    deletion_next = splat(table, gaps.deletion_extend)
    insertion_first = splat(table, gaps.insertion_open)
    insertion_next = splat(table, gaps.insertion_extend)
    for d in range(0, width + BYTE_LANES, BYTE_LANES):
        store(stage.cells, d, best if d == promise.half_band * BYTE_LANES else lowest)
        store(stage.deletions, d, lowest)
    top = lowest
    for i in range(0, promise.rows * BYTE_LANES, BYTE_LANES):
        letters, inserted, top = load(stage.reference, i), lowest, lowest
        for d in range(0, width, BYTE_LANES):
            paired = add_saturating(load(stage.cells, d), look_up(table, letters | load(stage.query, i + d)))
            deleted = load(stage.deletions, d + BYTE_LANES)
            own = maximum(paired, deleted)
            store(stage.cells, d, maximum(own, inserted))
            store(
                stage.deletions, d, maximum(add_saturating(own, deletion_first), add_saturating(deleted, deletion_next))
            )
            inserted = maximum(add_saturating(own, insertion_first), add_saturating(inserted, insertion_next))
            top = maximum(top, own)
        best = maximum(best, top)
    return maximum(best, add_saturating(top, splat(table, promise.hope)))


@kernel
def _test_anchors(pair: Pair, promise: Promise, anchors: Anchors, stage: _Stage, passes: Bytes) -> None:
    for group in range(0, len(anchors), BYTE_LANES):
        size, total = min(BYTE_LANES, len(anchors) - group), splat(promise.table, 0)
        for step in (-1, 1):
            for lane in range(size):
                prefetch(pair.reference.letters, anchors[min(group + lane + 8, len(anchors) - 1)].reference >> 2)
                anchor = anchors[group + lane]
                offset = (anchor.length >> 1) - (step < 0)
                _stage_side(pair, promise, stage, lane, anchor.reference + offset, anchor.query + offset, step)
            total = add_saturating(total, _side_scores(promise, stage))
        passed = greater_bits(total, splat(total, promise.mark + 2 * START - 1))
        for lane in range(size):
            passes[group + lane] = passed >> lane & 1


def promising(pair: Pair, promise: Promise, anchors: Array) -> Array:
    is_kept, size = anchors["score"] >= promise.sure_score, (promise.rows + 2 * promise.half_band + 2) * BYTE_LANES
    room = scratch.array("promise", Bytes, 4 * size)[: 4 * size].reshape(4, size)
    room[1] = 0
    doubtful = anchors[~is_kept]
    passes = np.empty(len(doubtful), np.uint8)
    _test_anchors(pair, promise, doubtful, _Stage(room[0], room[1], *room[2:].view(np.int8)), passes)
    is_kept[~is_kept] = passes
    return anchors[is_kept]
