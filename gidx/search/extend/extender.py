"""Gapped extension of a set of HSPs, as a job with a workspace of its own."""

from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.context import ScoringContext
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Ints, dtype_of
from gidx.jit.sorting import order_by
from gidx.search.extend.cover import MARK_SPACING, empty_cover
from gidx.search.extend.diagonals import empty_diagonals, no_diagonals
from gidx.search.extend.gapped import GappedOutput, GappedRule, GappedWorkspace, extend_hsps
from gidx.search.extend.workspace import WIDEST_BAND, dp_workspace

_USUAL_MAX_OPERATIONS = 1 << 20
_STRETCHES_PER_HSP = 4
NO_ESTIMATES = np.empty(0, np.int64)
_NO_LIMITS = np.empty((0, 2), np.int64)


class Extended(NamedTuple):
    alignments: Alignments
    open_hsps: Array  # those whose alignments run on past the limits, with the scores that these had reached
    skipped: int  # hits or HSPs that the guards against tandem arrays passed over


def _extend(
    arena: Arena, context: ScoringContext, rule: GappedRule, hsps: Array, estimates: Array, limits: Array, span: range
) -> Extended:
    start, stop = span.start, span.stop
    expected_stretches = max(_STRETCHES_PER_HSP * len(hsps), (stop - start) // MARK_SPACING)
    workspace = GappedWorkspace(
        dp=dp_workspace(arena, context.scores, rule.drop.full),
        known=empty_diagonals(arena, expected_stretches),
        nothing_known=no_diagonals(),
        start=start,
        stop=stop,
        cover=empty_cover(start, stop),
        limits=limits,
    )
    found = GappedOutput(
        rows=np.zeros(len(hsps), dtype_of(Rows)),
        operations=arena.array("operations", Ints, _USUAL_MAX_OPERATIONS + expected_stretches),
        hsps=np.empty(len(hsps), np.int64),
        is_open=np.empty(len(hsps), np.uint8),
    )
    count, skipped = extend_hsps(context, rule, hsps, estimates, workspace, found)
    rows = found.rows[:count]
    is_open = found.is_open[:count].view(bool)
    open_hsps = hsps[found.hsps[:count][is_open]]
    open_hsps["score"] = rows["score"][is_open]
    closed = Alignments(rows[~is_open], found.operations, np.empty(0, np.uint8))
    return Extended(closed.compacted(), open_hsps, skipped)


def extend_within(
    context: ScoringContext,
    rule: GappedRule,
    hsps: Array,
    start: int,
    stop: int,
    estimates: Array = NO_ESTIMATES,
    limits: Array = _NO_LIMITS,
) -> Extended:
    """Extend HSPs, best first, within the text positions `start` to `stop`.

    The banded prefilter gives `estimates` of their gapped scores, which rank them better than their own scores do.
    With `limits`, each HSP has its own range of strand positions, and no alignment is left open.
    """
    ranks = -(estimates if len(estimates) else hsps["score"])
    order = order_by(ranks, hsps["query"], hsps["reference"], hsps["length"])
    estimates = estimates[order] if len(estimates) else estimates
    limits = limits[order] if len(limits) else limits
    return with_arena(_extend, context, rule, hsps.take(order), estimates, limits, range(start, stop))


def extend_fully(context: ScoringContext, rule: GappedRule, hsps: Array) -> Extended:
    """With limits so far out that no alignment is left open."""
    return extend_within(context, rule, hsps, -4 * WIDEST_BAND, len(context.query) + 4 * WIDEST_BAND)


def without_shared_ends(alignments: Alignments) -> Alignments:
    """Of alignments that start, or end, at the same pair of letters, keep the best."""
    rows = alignments.rows
    is_kept = np.ones(len(rows), bool)
    for is_end in (False, True):
        reference = rows["reference"] + is_end * rows["reference_size"]
        query = rows["query"] + is_end * rows["query_size"]
        order = order_by(query, reference, -rows["score"])
        is_shared = (np.diff(reference[order]) == 0) & (np.diff(query[order]) == 0)
        is_kept[order[1:][is_shared]] = False
    return alignments.picked(is_kept)
