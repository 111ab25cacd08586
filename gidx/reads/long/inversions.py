"""Looking on the other strand where a chain's score collapses."""

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.context import ScoringContext
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, IntTable
from gidx.jit.kernel import kernel
from gidx.reads import tuning
from gidx.reads.scores import LONG_MATCH
from gidx.search.extend.extender import extend_fully
from gidx.search.extend.gapless import GaplessBounds, GaplessRule, Hsps
from gidx.search.extend.gapped import GappedRule
from gidx.search.extend.workspace import UNLIMITED, Drop
from gidx.search.hsps import extend_gaplessly
from gidx.search.seeding.local import QUERY_START, QUERY_STOP, REFERENCE_START, REFERENCE_STOP, LocalSeed, local_hits

_MIN_HSP_MATCHES = 13  # rare by chance even in the largest window


@kernel
def _mark_best(windows: IntTable, hsps: Hsps, is_best: Bytes) -> None:
    """Of the HSPs that meet each window."""
    for window in windows:
        best = -1
        for h, hsp in enumerate(hsps):
            meets_query = window[QUERY_START] < hsp.query + hsp.length and hsp.query < window[QUERY_STOP]
            meets = window[REFERENCE_START] < hsp.reference + hsp.length and hsp.reference < window[REFERENCE_STOP]
            if meets and meets_query and (best < 0 or hsp.score >= hsps[best].score):
                best = h
        if best >= 0:
            is_best[best] = True


def find_inversions(context: ScoringContext, read_starts: Array, windows: Array) -> Alignments:
    """The best alignment that starts in each window."""
    gapless = GaplessRule(min_score=_MIN_HSP_MATCHES * LONG_MATCH, drop=tuning.LONG_DROP // 5, core=4)
    bounds = GaplessBounds(start=-UNLIMITED, stop=UNLIMITED, origin=0, record_starts=read_starts)

    def all_hsps(arena: Arena) -> Array:
        hits = local_hits(arena, context, windows, LocalSeed(exact=tuning.INVERSION_SEED))
        size = int((windows[:, QUERY_STOP] - windows[:, QUERY_START]).sum())
        return extend_gaplessly(arena, context, gapless, bounds, hits, size).hsps

    hsps = with_arena(all_hsps)
    is_best = np.zeros(len(hsps), np.uint8)
    _mark_best(windows, hsps, is_best)
    hsps = hsps[is_best.view(bool)]
    drop = Drop(initial=tuning.LONG_DROP, full=tuning.LONG_DROP, share=0, full_from=0)
    rule = GappedRule(tuning.LONG_MIN_SCORE, drop, max_depth=UNLIMITED, long_weight=0, is_splitting=False)
    return extend_fully(context, rule, hsps).alignments
