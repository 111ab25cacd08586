"""What is known of the read, or the two mates, in hand.

A *place* is twice the text position that the first letter of a read's strand would have, and 1 more for the minus
strand. A *clipped score* is an alignment's score, less a cost for each clipped end, with little for simple repeats.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import Rows
from gidx.alignments.context import ScoringContext
from gidx.index.store import Store
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Ints, Record, dtype_of, fields
from gidx.jit.kernel import inline
from gidx.reads.packing import PackedReads, Reads, differences
from gidx.reads.scores import SHORT_LONG_GAPS, WORST_MISMATCH, short_read_scores
from gidx.reads.tuning import CHANCE_MARGIN, MAX_CANDIDATES, SHORT_DROP
from gidx.search.extend.anchored import FillRule, Points
from gidx.search.extend.diagonals import no_diagonals
from gidx.search.extend.gapless import Hsps
from gidx.search.extend.workspace import UNLIMITED, DpWorkspace, dp_workspace
from gidx.sequences.text import bases_at

# A candidate's weight is its odds against the read's best.
CandidateScores = Annotated[Array, fields("clipped_score is_rescued", "weight")]
# `unseen` is the highest clipped score that a place without hits could have. A mate `is_repetitive` if its best place
# has relatives, and `has_repeat` if any of its seeds is common.
Mates = Annotated[
    Array, fields("read count best perfect min_score unseen gapped_left operations is_repetitive has_repeat")
]
_SPARE_SLOTS = 2  # for a new alignment, and for an alternative to it


class ReadWorkspace(NamedTuple):
    """Mate m has the rows and scores from `first_slot(workspace, m)`."""

    context: ScoringContext
    reads: PackedReads
    dp: DpWorkspace
    fill: FillRule
    chance_score: int  # that an unrelated read would reach somewhere
    min_clipped_score: int
    admits_short: bool  # whether a read that could hardly reach that needs less
    secondary: int
    max_candidates: int
    mates: Mates
    rows: Rows
    scores: CandidateScores
    operations: Ints
    hsp: Hsps
    points: Points
    places: Ints


def read_workspace(arena: Arena, store: Store, reads: Reads, margin: int, secondary: int) -> ReadWorkspace:
    chance_score = round(10 * math.log10(2 * max(store.letters, 1)))
    max_candidates = MAX_CANDIDATES + secondary
    scores = short_read_scores()
    return ReadWorkspace(
        context=reads.queries.context(store, scores),
        reads=reads.packed,
        dp=dp_workspace(arena, scores, SHORT_DROP),
        fill=FillRule(SHORT_LONG_GAPS, WORST_MISMATCH, SHORT_DROP, min_dip=UNLIMITED, nothing_known=no_diagonals()),
        chance_score=chance_score,
        min_clipped_score=chance_score + margin,
        admits_short=margin <= CHANCE_MARGIN,
        secondary=secondary,
        max_candidates=max_candidates,
        mates=np.zeros(2, dtype_of(Mates)),
        rows=np.zeros(2 * (max_candidates + _SPARE_SLOTS), dtype_of(Rows)),
        scores=np.zeros(2 * (max_candidates + _SPARE_SLOTS), dtype_of(CandidateScores)),
        operations=arena.array("operations", Ints, 1 << 18),
        hsp=np.zeros(1, dtype_of(Hsps)),
        points=np.zeros(2, dtype_of(Points)),
        places=arena.array("places", Ints, 1 << 18),
    )


@inline
def first_slot(workspace: ReadWorkspace, m: int) -> int:
    return m * (workspace.max_candidates + _SPARE_SLOTS)


@inline
def differing_letters(workspace: ReadWorkspace, reference: int, offset: int, count: int) -> int:
    letters = workspace.context.reference.letters
    reference = min(max(reference, 0), 4 * len(letters) - 32)
    return differences(bases_at(letters, reference), bases_at(workspace.reads.window.letters, offset), count)


@inline
def copy_row(source: Record, target: Record) -> None:
    target.reference = source.reference
    target.query = source.query
    target.score = source.score
    target.reference_size = source.reference_size
    target.query_size = source.query_size
    target.first_operation = source.first_operation
    target.operation_count = source.operation_count
