"""Gapless X-drop extension of hits into anchors."""

from typing import Annotated, NamedTuple

from gidx.alignments.pair import WINDOW, Pair, load_window, window_score
from gidx.index.probe import Hits
from gidx.jit.arrays import Array, Ints, Record, fields
from gidx.jit.bits import prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.scratch import BufferFull
from gidx.search.diagonals import Diagonals, add_stretch, bin_stop, find_stretch, prefetch_stretch
from gidx.sequences.alphabet import CODE
from gidx.sequences.text import record_at, unpack_along, unpack_with_case

# A gapless alignment. `query` is a strand position.
Anchors = Annotated[Array, fields("reference query length score")]
# What carries over from one set of hits to the next.
Tally = Annotated[Array, fields("anchors credit position record skipped")]
_STRIDE = 48
_BURST = 8192  # the most credit, in query letters' worth


class GaplessRule(NamedTuple):
    least_score: int
    drop: int
    core: int
    masked: int  # the flags of reference letters that may not be in a seed
    allowance: int  # letters of extension for each query letter; this bounds the work in tandem arrays


class Stretch(NamedTuple):
    """The strand positions that extensions may cover, and where the hits' offsets count from."""

    start: int
    stop: int
    origin: int
    record_starts: Ints


@inline
def extend_gapless(pair: Pair, reference: int, query: int, step: int, drop: int, limit: int) -> tuple[int, int]:
    """Return the best score and its length. The letters given are the first."""
    score = best = length = 0
    for done in range(0, limit, _STRIDE):
        unpack_along(pair.reference, reference + step * done, step, _STRIDE, pair.reads_case, pair.window)
        for i in range(min(_STRIDE, limit - done)):
            score += window_score(pair, i, query + step * (done + i))
            if score < best - drop:
                return best, length
            length, best = done + i + 1 if score > best else length, max(best, score)
    return best, length


@helper
def _is_whole_seed(pair: Pair, rule: GaplessRule, reference: int, length: int) -> bool:
    """The index stores odd letters and ends as A, so a few hits only seem to match."""
    if rule.masked:
        unpack_with_case(pair.reference, reference, min(length, WINDOW), pair.window)
    else:
        load_window(pair, reference, length)
    faults = 0
    for i in range(min(length, WINDOW)):
        faults |= (pair.window[i] & CODE >= rule.core) | pair.window[i] & rule.masked
    return faults == 0


@inline
def _earn_credit(rule: GaplessRule, stretch: Stretch, tally: Record, query: int) -> bool:
    """Move on to a query position, and say whether its hits may be extended. Each record starts with full credit."""
    record = record_at(stretch.record_starts, query if query >= 0 else ~query)
    earned = query - tally.position if record == tally.record and query > tally.position else _BURST
    tally.credit = min((tally.credit if earned < _BURST else 0) + earned * rule.allowance, _BURST * rule.allowance)
    tally.position, tally.record = query, record
    return tally.credit > 0


@kernel
def extend_hits(
    pair: Pair, rule: GaplessRule, stretch: Stretch, hits: Hits, seen: Diagonals, anchors: Anchors, tallies: Tally
) -> None:
    tally, is_allowed = tallies[0], True
    for h in range(len(hits.reference)):
        reference, query = hits.reference[h], stretch.origin + hits.offsets[h]
        ahead = min(h + 8, len(hits.reference) - 1)
        prefetch(pair.reference.letters, hits.reference[ahead] >> 2 * pair.reference.is_packed)
        prefetch_stretch(seen, hits.reference[ahead], stretch.origin + hits.offsets[ahead])
        if find_stretch(seen, reference, query, 1):
            continue
        if query != tally.position:
            is_allowed = _earn_credit(rule, stretch, tally, query)
        if not is_allowed:
            tally.skipped += 1
            continue
        right, right_length = extend_gapless(pair, reference, query, 1, rule.drop, stretch.stop - query)
        left, left_length = extend_gapless(pair, reference - 1, query - 1, -1, rule.drop, query - stretch.start)
        tally.credit -= left_length + right_length
        if left + right < rule.least_score or not _is_whole_seed(pair, rule, reference, hits.lengths[h]):
            continue
        if tally.anchors == len(anchors):
            raise BufferFull("anchors")
        anchor = anchors[tally.anchors]
        anchor.reference, anchor.query = reference - left_length, query - left_length
        anchor.length, anchor.score = left_length + right_length, left + right
        tally.anchors += 1
        start = anchor.query
        while start < query + right_length:
            stop = min(bin_stop(start), query + right_length)
            add_stretch(seen, reference - query + start, start, stop - start, 0, 0)
            start = stop
