"""Gapless X-drop extension of hits into HSPs."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, load_reference
from gidx.index.probe import Hits
from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Array, Ints, Record, fields
from gidx.jit.bits import prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.search.extend.diagonals import Diagonals, add_stretch, bin_stop, find_stretch, prefetch_stretch
from gidx.search.tuning import BUDGET_BURST
from gidx.sequences.alphabet import CODE, COMPLEMENT
from gidx.sequences.text import record_at, unpack_along, unpack_with_case

# High-scoring segment pairs: gapless alignments. Seed hits and MEMs have the same layout.
# `query` is a strand position.
Hsps = Annotated[Array, fields("reference query length score")]
# What carries over from one set of hits to the next.
Tally = Annotated[Array, fields("hsps credit position record skipped")]
_STRIDE = 48  # letters unpacked at a time; most extensions of chance hits end within them
NO_BUDGET = 1 << 40


class GaplessRule(NamedTuple):
    min_score: int
    drop: int
    core: int
    masked: int = 0  # the flags of reference letters that may not be in a seed
    budget: int = NO_BUDGET  # letters of extension for each query letter; this bounds the work in tandem arrays


class GaplessBounds(NamedTuple):
    """The strand positions that extensions may cover, and where the hits' offsets count from."""

    start: int
    stop: int
    origin: int
    record_starts: Ints


def forward_starts(hsps: Array) -> Array:
    return np.where(hsps["query"] < 0, -hsps["query"] - hsps["length"], hsps["query"])


def query_ids(query_starts: Array, hsps: Array) -> Array:
    return np.searchsorted(query_starts, forward_starts(hsps), "right") - 1


@inline
def _extend_along(
    context: ScoringContext, columns: Array, start: tuple[int, int], step: int, drop: int, limit: int
) -> tuple[int, int]:
    reference, query = start
    minus = query >> 63
    place = query ^ minus
    flip = minus & COMPLEMENT
    direction = -step if minus else step
    score = best = length = 0
    for done in range(0, limit, _STRIDE):
        unpack_along(context.reference, reference + step * done, step, _STRIDE, context.reads_case, context.buffer)
        best_i = -1
        for i in range(min(_STRIDE, limit - done)):
            score += context.scores.matrix[context.buffer[i], columns[place] ^ flip]
            place += direction
            if score + drop < best:
                break
            best_i = i if score > best else best_i
            best = max(best, score)
        length = length if best_i < 0 else done + best_i + 1
        if score + drop < best:
            break
    return best, length


@inline
def extend_gapless(
    context: ScoringContext, reference: int, query: int, step: int, drop: int, limit: int
) -> tuple[int, int]:
    """Return the best score and its length. The letters given are the first."""
    if len(context.profile_columns):
        return _extend_along(context, context.profile_columns, (reference, query), step, drop, limit)
    return _extend_along(context, context.query, (reference, query), step, drop, limit)


@helper
def _is_whole_seed(context: ScoringContext, rule: GaplessRule, reference: int, length: int) -> bool:
    """The index stores ambiguous letters and ends as A, so a few hits only seem to match."""
    if rule.masked:
        unpack_with_case(context.reference, reference, min(length, BUFFER_LETTERS), context.buffer)
    else:
        load_reference(context, reference, length)
    unseedable = 0
    for i in range(min(length, BUFFER_LETTERS)):
        unseedable |= ((context.buffer[i] & CODE) >= rule.core) | (context.buffer[i] & rule.masked)
    return unseedable == 0


@inline
def _earn_credit(rule: GaplessRule, bounds: GaplessBounds, tally: Record, query: int) -> bool:
    """Move on to a query position, and say whether its hits may be extended. Each record starts with full credit."""
    record = record_at(bounds.record_starts, query if query >= 0 else ~query)
    earned = query - tally.position if record == tally.record and query > tally.position else BUDGET_BURST
    tally.credit = min(
        (tally.credit if earned < BUDGET_BURST else 0) + earned * rule.budget, BUDGET_BURST * rule.budget
    )
    tally.position = query
    tally.record = record
    return tally.credit > 0


@kernel
def extend_hits(
    context: ScoringContext,
    rule: GaplessRule,
    bounds: GaplessBounds,
    hits: Hits,
    seen: Diagonals,
    hsps: Hsps,
    tallies: Tally,
) -> None:
    tally = tallies[0]
    is_allowed = True
    for h in range(len(hits.reference)):
        reference, query = hits.reference[h], bounds.origin + hits.offsets[h]
        ahead = min(h + 8, len(hits.reference) - 1)
        prefetch(context.reference.letters, hits.reference[ahead] >> (2 * context.reference.is_packed))
        prefetch_stretch(seen, hits.reference[ahead], bounds.origin + hits.offsets[ahead])
        if find_stretch(seen, reference, query, 1):
            continue
        if query != tally.position:
            is_allowed = _earn_credit(rule, bounds, tally, query)
        if not is_allowed:
            tally.skipped += 1
            continue
        right, right_length = extend_gapless(context, reference, query, 1, rule.drop, bounds.stop - query)
        left, left_length = extend_gapless(context, reference - 1, query - 1, -1, rule.drop, query - bounds.start)
        tally.credit -= left_length + right_length
        if left + right < rule.min_score or not _is_whole_seed(context, rule, reference, hits.lengths[h]):
            continue
        if tally.hsps == len(hsps):
            raise BufferFull("hsps")
        hsp = hsps[tally.hsps]
        hsp.reference = reference - left_length
        hsp.query = query - left_length
        hsp.length = left_length + right_length
        hsp.score = left + right
        tally.hsps += 1
        start = hsp.query
        while start < query + right_length:
            stop = min(bin_stop(start), query + right_length)
            add_stretch(seen, reference - query + start, start, stop - start, 0, 0)
            start = stop
