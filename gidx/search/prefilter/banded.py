"""A cheap test of DNA HSPs before gapped extension: the best gapped score within a band, a vector of HSPs at a time.

As in `ungapped.py`, each HSP has a byte lane, scores are scaled down to fit, and ambiguous bases count as some base.
Cells are kept relative to their lane's best score, so the sum has no upper limit.
"""

from typing import NamedTuple

import numpy as np

from gidx.alignments.context import ScoringContext, is_end
from gidx.jit.arrays import Array, Bytes, ByteTable, Int8s
from gidx.jit.bits import byte_swap, prefetch, put_word, word_at
from gidx.jit.kernel import inline, kernel
from gidx.jit.lanes import (
    MAX_BYTE_LANES,
    Lanes,
    add_saturating,
    lane_count,
    load_as,
    look_up,
    maximum,
    splat,
    store,
    widest,
)
from gidx.scoring.scheme import Gaps, Scheme
from gidx.search.extend.gapless import Hsps
from gidx.search.prefilter.staging import transpose, word_place
from gidx.search.prefilter.ungapped import byte_scores
from gidx.search.tuning import BAND_ROWS, HALF_BAND
from gidx.sequences.alphabet import CODE, END
from gidx.sequences.text import EACH_BYTE, eight_symbols_at, symbol_at, unpack_along

_CUTOFFS = range(96, 192)  # to which the threshold may be scaled; half of one fits a byte
_ROUND = 8  # rows between rebasings, in which the best score must not rise by more than a byte holds
_LOWEST = -128


class BandedPrefilter(NamedTuple):
    """An HSP passes if the scores on the two sides of its middle add up to the cutoff."""

    table: Int8s
    gaps: Gaps  # scaled, as the changes that a gap's first and later letters make
    cutoff: int
    end_bonus: int  # what a side that reaches the last row is allowed for the letters beyond
    rows: int
    half_band: int
    threshold: int  # the cutoff before it was scaled


class _Stage(NamedTuple):
    """Rows of lanes."""

    reference: Bytes
    query: Bytes  # times four, from half a band before the start
    cells: Int8s  # by diagonal
    deletions: Int8s


def banded_prefilter(scheme: Scheme, threshold: float, end_bonus: float) -> BandedPrefilter:
    table, cutoff = byte_scores(scheme, threshold, _CUTOFFS)
    opens = np.array(scheme.gaps[::2])
    extends = np.array(scheme.gaps[1::2])
    costs = np.column_stack([opens + extends, extends]).ravel() * cutoff / threshold
    gaps = Gaps(*(-np.rint(costs).clip(0, 127).astype(int)).tolist())
    return BandedPrefilter(
        table, gaps, cutoff, int(min(end_bonus * cutoff / threshold, 127)), BAND_ROWS, HALF_BAND, int(threshold)
    )


@inline
def _query_word(query: Array, position: int, step: int) -> int:
    """Eight letters from a strand position on, as bases times four. An END counts as A."""
    first = position if step > 0 else position - 7
    word = 0
    if -len(query) <= first and first + 8 <= len(query) and not -8 < first < 0:
        word = eight_symbols_at(query, first)
        word = word if step > 0 else byte_swap(word)
    if word == 0 or word & ((CODE & ~3) * EACH_BYTE):
        word = 0
        for k in range(8):
            place = position + step * k
            symbol = symbol_at(query, place) if -len(query) <= place < len(query) else END
            word |= (0 if is_end(symbol) else symbol & 3) << (8 * k)
    return (word & (3 * EACH_BYTE)) << 2


@inline
def _stage_side(
    context: ScoringContext, prefilter: BandedPrefilter, stage: _Stage, place: int, start: tuple[int, int], step: int
) -> None:
    """Put one HSP's words at its place in each group."""
    width = lane_count(widest(prefilter.table))
    reference, query = start
    unpack_along(context.reference, reference, step, prefilter.rows, False, context.buffer)
    for i in range(0, prefilter.rows, 8):
        put_word(stage.reference, i * width + place, word_at(context.buffer, i) & (3 * EACH_BYTE))
    for j in range(0, prefilter.rows + prefilter.half_band, 8):
        word = _query_word(context.query, query + step * j, step)
        put_word(stage.query, (prefilter.half_band + j) * width + place, word)


@inline
def _score_side(prefilter: BandedPrefilter, stage: _Stage, table: Lanes, out: Array, column: int) -> None:
    """Fill a column of `out`: what each round adds to the best score, and then how far short of it the last row is."""
    gaps = prefilter.gaps
    width = lane_count(table)
    band = (2 * prefilter.half_band + 1) * width
    lowest = splat(table, _LOWEST)
    best = zero = splat(table, 0)
    deletion_first = splat(table, gaps.deletion_open)
    deletion_next = splat(table, gaps.deletion_extend)
    insertion_first = splat(table, gaps.insertion_open)
    insertion_next = splat(table, gaps.insertion_extend)
    for d in range(0, band + width, width):
        store(stage.cells, d, best if d == prefilter.half_band * width else lowest)
        store(stage.deletions, d, lowest)
    top = lowest
    for i in range(0, prefilter.rows * width, width):
        letters = load_as(stage.reference, i, table)
        inserted = lowest
        top = lowest
        for d in range(0, band, width):
            scores = look_up(table, letters | load_as(stage.query, i + d, table))
            deleted = load_as(stage.deletions, d + width, table)
            own = maximum(add_saturating(load_as(stage.cells, d, table), scores), deleted)
            store(stage.cells, d, maximum(own, inserted))
            store(
                stage.deletions, d, maximum(add_saturating(own, deletion_first), add_saturating(deleted, deletion_next))
            )
            inserted = maximum(add_saturating(own, insertion_first), add_saturating(inserted, insertion_next))
            top = maximum(top, own)
        best = maximum(best, top)
        if (i // width + 1) % _ROUND == 0:
            store(out[i // width // _ROUND], column, best)
            change = zero - best
            for d in range(0, band, width):
                store(stage.cells, d, add_saturating(load_as(stage.cells, d, table), change))
                store(stage.deletions, d, add_saturating(load_as(stage.deletions, d, table), change))
            top = add_saturating(top, change)
            best = zero
    store(out[len(out) - 1], column, zero - top)


@kernel
def _score_sides(
    context: ScoringContext, prefilter: BandedPrefilter, hsps: Hsps, stage: _Stage, out: ByteTable
) -> None:
    """The left sides get the first half of the columns of `out`, and the right sides the second."""
    table = load_as(prefilter.table, 0, widest(prefilter.table))
    width = lane_count(table)
    for group in range(0, len(hsps), width):
        for side in range(2):
            for lane in range(min(width, len(hsps) - group)):
                prefetch(context.reference.letters, hsps[min(group + lane + 8, len(hsps) - 1)].reference >> 2)
                hsp = hsps[group + lane]
                offset = (hsp.length >> 1) - 1 + side
                start = hsp.reference + offset, hsp.query + offset
                _stage_side(context, prefilter, stage, word_place(lane, table), start, 2 * side - 1)
            transpose(stage.reference, prefilter.rows >> 3, table)
            transpose(
                stage.query[prefilter.half_band * width :], (prefilter.rows + prefilter.half_band + 7) >> 3, table
            )
            _score_side(prefilter, stage, table, out, side * (out.shape[1] >> 1) + group)


def passing_hsps(context: ScoringContext, prefilter: BandedPrefilter, hsps: Array) -> tuple[Array, Array]:
    """Also return an estimate of each one's gapped score."""
    room = np.zeros((4, (prefilter.rows + 2 * prefilter.half_band + 8) * MAX_BYTE_LANES), np.uint8)
    stage = _Stage(room[0], room[1], *room[2:].view(np.int8))
    out = np.empty((prefilter.rows // _ROUND + 1, 2, len(hsps) + MAX_BYTE_LANES), np.uint8)
    _score_sides(context, prefilter, hsps, stage, out.reshape(len(out), -1))
    gains = out[:-1, :, : len(hsps)].sum(axis=(0, 1), dtype=np.int64)
    shortfalls = out[-1, :, : len(hsps)].astype(np.int64)
    scores = gains + np.maximum(prefilter.end_bonus - shortfalls, 0).sum(axis=0)
    estimates = np.maximum(scores * prefilter.threshold // prefilter.cutoff, hsps["score"])
    is_kept = estimates >= prefilter.threshold
    return hsps.compress(is_kept), estimates[is_kept]
