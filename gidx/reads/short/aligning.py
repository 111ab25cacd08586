"""Aligning a short read at one place: without gaps, then by X-drop if that may help, then across a long indel."""

from gidx.alignments.batch import CIGAR_D, CIGAR_M, opcode_and_length, operation
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, buffer_score, diagonal_score, load_reference
from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Record
from gidx.jit.bits import popcount
from gidx.jit.kernel import helper, inline
from gidx.reads.packing import simple_letters_in, strand_start
from gidx.reads.scores import MATCH, MISMATCH_LOSS
from gidx.reads.short.workspace import ReadWorkspace, copy_row, differing_letters
from gidx.reads.tuning import (
    CLIP_COST,
    INDEL_WORD,
    LETTERS_PER_WORD_MISMATCH,
    MAX_SHORT_INDEL,
    MIN_GAPLESS_MATCHES,
    MIN_INDEL_FLANK,
    SHORT_DROP,
)
from gidx.search.extend.anchored import NO_LIMITS, align_through
from gidx.search.extend.gapped import core_of, extend_both_ways, tidy_path
from gidx.search.extend.traceback import two_piece_cost
from gidx.search.extend.workspace import UNLIMITED, Drop

_SIMPLE_DISCOUNT = MATCH - 1  # a simple repeat matches in many places, so its letters say little about which is right


@inline
def perfect_score(workspace: ReadWorkspace, read: int) -> int:
    return MATCH * workspace.reads.lengths[read] - _SIMPLE_DISCOUNT * workspace.reads.simple_letters[read]


@inline
def _simple_discount(workspace: ReadWorkspace, read: int, query: int, size: int) -> int:
    if workspace.reads.simple_letters[read] == 0:
        return 0
    return _SIMPLE_DISCOUNT * simple_letters_in(workspace.context.query, query, size)


@helper
def _best_gapless(context: ScoringContext, reference: int, query: int, length: int, hsp: Record) -> tuple[int, int]:
    """Put the best stretch in the HSP. Return its score less the clip costs, and the deepest dip along the read."""
    score = start = peak = dip = 0
    best = -UNLIMITED
    for done in range(0, length, BUFFER_LETTERS):
        for i in range(load_reference(context, reference + done, length - done)):
            score += buffer_score(context, i, query + done + i)
            dip = max(dip, peak - score)
            peak = max(peak, score)
            stop = done + i + 1
            if score < -CLIP_COST:
                score = -CLIP_COST
                start = stop
            elif score - CLIP_COST * (stop < length) >= best:
                best = score - CLIP_COST * (stop < length)
                hsp.query = query + start
                hsp.length = stop - start
    hsp.reference = reference + hsp.query - query
    return best, dip


@helper
def _reach_ends(workspace: ReadWorkspace, row: Record, query: int, length: int) -> int:
    """Take an alignment out to the read's ends where that costs less than clipping. Return its score less the clips."""
    clips = 0
    for is_left in (True, False):
        size = row.query - query if is_left else query + length - row.query - row.query_size
        reference = row.reference - size if is_left else row.reference + row.reference_size
        gain = diagonal_score(workspace.context, reference, query if is_left else query + length - size, size)
        if gain < -CLIP_COST:
            clips += 1
            continue
        end = row.first_operation + (0 if is_left else row.operation_count - 1)
        workspace.operations[end] += operation(CIGAR_M, size)
        row.reference -= size * is_left
        row.query -= size * is_left
        row.reference_size += size
        row.query_size += size
        row.score += gain
    return row.score - CLIP_COST * clips


@helper
def _nearest_match(workspace: ReadWorkspace, reference: int, offset: int, size: int) -> int:
    """The shift, other than 0, at which a word of the read matches best, and of those the least; or 0 for none."""
    fewest = (size - MIN_INDEL_FLANK + LETTERS_PER_WORD_MISMATCH // 2) // LETTERS_PER_WORD_MISMATCH + 1
    found = 0
    for distance in range(1, MAX_SHORT_INDEL + 1):
        for shift in (distance, -distance):
            mismatches = popcount(differing_letters(workspace, reference + shift, offset, size))
            if mismatches < fewest:
                fewest = mismatches
                found = shift
    return found


@helper
def _is_within_record(workspace: ReadWorkspace, first: int, last: int) -> bool:
    for start in range(first, last + 1, BUFFER_LETTERS):
        for i in range(load_reference(workspace.context, start, last + 1 - start)):
            if workspace.context.buffer[i] > 3:
                return False
    return True


@helper
def _cross_indel(workspace: ReadWorkspace, read: int, is_left: bool, row: Record, other: Record) -> int:
    """Look for a clipped end across a long indel, and take it in if that pays. Return the gain in clipped score.

    The gain is that of the end's own match. An insertion that copies its neighbours thus counts as well explained.
    """
    context = workspace.context
    query, offset = strand_start(workspace.reads, read, row.query < 0)
    length = workspace.reads.lengths[read]
    start = query if is_left else row.query + row.query_size
    clip = row.query - query if is_left else query + length - start
    if clip < MIN_INDEL_FLANK:
        return 0
    diagonal = row.reference - row.query + (0 if is_left else row.reference_size - row.query_size)
    size = min(clip, INDEL_WORD)
    word = start if is_left else start + clip - size
    shift = _nearest_match(workspace, diagonal + word, offset + word - query, size)
    if shift == 0 and clip >= 2 * size:  # the very end may be adapter, or have errors
        word = start + (clip - size) // 2
        shift = _nearest_match(workspace, diagonal + word, offset + word - query, size)
    if shift == 0:
        return 0
    hsp = workspace.hsp[0]
    matched = _best_gapless(context, diagonal + shift + start, start, clip, hsp)[0]
    matched += CLIP_COST * (hsp.query + hsp.length < start + clip if is_left else hsp.query > start)
    gain = matched + CLIP_COST - two_piece_cost(context.scores.gaps, workspace.fill.long_gaps, CIGAR_D, abs(shift))
    gain -= _simple_discount(workspace, read, hsp.query, hsp.length)

    first, last = workspace.points[0], workspace.points[1]
    first.query = hsp.query if is_left else row.query
    first.reference = hsp.reference if is_left else row.reference
    last.query = (row.query + row.query_size if is_left else hsp.query + hsp.length) - 1
    last.reference = (row.reference + row.reference_size if is_left else hsp.reference + hsp.length) - 1
    last.margin = abs(row.reference_size - row.query_size)
    if (
        gain <= 0
        or last.reference <= first.reference
        or not _is_within_record(workspace, first.reference, last.reference)
    ):
        return 0
    other.first_operation = row.first_operation + row.operation_count
    if (
        align_through(context, workspace.dp, workspace.fill, workspace.points, NO_LIMITS, other, workspace.operations)
        < 2
    ):
        return 0
    # A gap that can slide to the read's end has no flank to show where it lies.
    for end in (other.first_operation, other.first_operation + other.operation_count - 1):
        if opcode_and_length(workspace.operations[end])[1] < MIN_INDEL_FLANK // 2:
            return 0
    _reach_ends(workspace, other, query, length)
    copy_row(other, row)
    return gain


@helper
def align_at(
    workspace: ReadWorkspace, mate: Record, place: int, may_have_gaps: bool, row: Record, spare: Record
) -> int:
    """Fill in a row, and return its clipped score."""
    context = workspace.context
    hsp = workspace.hsp[0]
    query = strand_start(workspace.reads, mate.read, place & 1)[0]
    length = workspace.reads.lengths[mate.read]
    score, dip = _best_gapless(context, place >> 1, query, length, hsp)
    if score < MIN_GAPLESS_MATCHES * MATCH:
        return -UNLIMITED
    row.first_operation = used = max(workspace.mates[0].operations, workspace.mates[1].operations)
    if used == len(workspace.operations):
        raise BufferFull("operations")
    gapped_score = -UNLIMITED
    tries_gaps = may_have_gaps and (hsp.length < length or dip > MISMATCH_LOSS + MATCH)
    mate.gapped_left -= tries_gaps
    tries_gaps = tries_gaps and mate.gapped_left >= 0
    if tries_gaps:
        core = core_of(context, hsp, hsp.query - query, length)
        drop = Drop(SHORT_DROP, SHORT_DROP, 0, 0)
        limits = (UNLIMITED, UNLIMITED)
        extend_both_ways(
            context, workspace.dp, core, drop, limits, workspace.fill.nothing_known, row, workspace.operations
        )
        tidy_path(context, row, workspace.operations)
        if core.length and opcode_and_length(workspace.operations[row.first_operation])[0] == CIGAR_M:
            gapped_score = _reach_ends(workspace, row, query, length)
    if gapped_score <= score:
        row.reference = hsp.reference
        row.query = hsp.query
        row.reference_size = row.query_size = hsp.length
        row.score = score + CLIP_COST * ((hsp.query > query) + (hsp.query + hsp.length < query + length))
        row.first_operation = used
        row.operation_count = 1
        workspace.operations[used] = operation(CIGAR_M, hsp.length)
    score = max(score, gapped_score) - _simple_discount(workspace, mate.read, row.query, row.query_size)
    if tries_gaps and score >= mate.min_score // 2:
        score += _cross_indel(workspace, mate.read, True, row, spare)
        score += _cross_indel(workspace, mate.read, False, row, spare)
    return score
