"""Gapped X-drop extension of a protein against DNA, with frameshifts (Zhang, Pearson and Miller 1997).

Cell (i, j) has used i amino acids and j bases. A codon may follow one that ends a base earlier or later, at a cost.
"""

from typing import Annotated, NamedTuple

from gidx.alignments.batch import (
    CIGAR_D,
    CIGAR_I,
    CIGAR_M,
    Alignments,
    append_operation,
    opcode_and_length,
    operation,
    reverse,
)
from gidx.alignments.context import gap_cost
from gidx.alignments.translation import is_frameshift
from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Array, Bytes, Int32s, Ints, Record, fields
from gidx.jit.bits import i64
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import (
    LANES,
    Lanes,
    all_zero,
    gather,
    greater_bits,
    keep_above,
    largest,
    load,
    maximum,
    shift_in,
    shift_in_by,
    splat,
    store,
)
from gidx.scoring.scheme import Scores
from gidx.search.extend.gapless import Hsps
from gidx.search.extend.workspace import Drop, drop_at
from gidx.sequences.alphabet import CODE, END
from gidx.sequences.genetic_codes import amino_acid_at
from gidx.sequences.text import Records, record_at

# Cell j of a row is cells[origin + j], for low <= j < high.
FrameRows = Annotated[Array, fields("origin low high")]
_START = 1 << 28  # the score of the first cell, far above that of a dead one, which is 0
_LONGEST_STEP = 4  # bases: a codon and a skipped base
_FORBIDDING_COST = 1 << 20
_SURE_WINDOW = 7  # amino acids


class FrameshiftRule(NamedTuple):
    scores: Scores
    frameshift_cost: int
    codons: Bytes
    drop: Drop
    handicap: int  # the drop grows only with what an alignment scores beyond this
    intact_bonus: int  # an alignment has frameshifts only if they gain more than this in all


class FrameshiftWorkspace(NamedTuple):
    reference: Records
    query: Records
    cells: Int32s
    rows: FrameRows
    deleted: Int32s  # by column
    amino_acids: Int32s  # of the codon that ends in each column


class _Arm(NamedTuple):
    """Where an extension starts, between letters, and how many it may use."""

    reference: int
    query: int
    step: int
    amino_acids: int
    bases: int


@inline
def _scores_of_row(rule: FrameshiftRule, work: FrameshiftWorkspace, side: _Arm, i: int) -> Array:
    letter = work.reference.text.letters[side.reference + i - 1 if side.step > 0 else side.reference - i]
    return rule.scores.matrix[letter & CODE]


@inline
def _cell(work: FrameshiftWorkspace, i: int, j: int) -> int:
    row = work.rows[i]
    return i64(work.cells[row.origin + j]) if row.low <= j < row.high else 0


@inline
def _translate_block(rule: FrameshiftRule, work: FrameshiftWorkspace, side: _Arm, block: int) -> None:
    for j in range(block, block + LANES):
        start = side.query + j - 3 if side.step > 0 else side.query - j
        is_inside = 1 < j <= side.bases
        work.amino_acids[j] = amino_acid_at(rule.codons, work.query.text.letters, start) if is_inside else END


@inline
def _next_cells(
    rule: FrameshiftRule, above: tuple[Lanes, Lanes], scores: Lanes, deleted: Lanes, earlier: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """One vector of a row, from the vectors above it and before that.

    An insertion keeps its frame, so the best *source* of one is a running maximum over every third cell.
    Return the cells, their deletion scores, and their sources, which are `earlier` to the next vector.
    """
    gaps = rule.scores.gaps
    before, over = above
    shifted = maximum(shift_in_by(before, over, 2), shift_in_by(before, over, 4)) - rule.frameshift_cost
    paired = maximum(shift_in_by(before, over, 3), shifted) + scores
    deleted = maximum(over - gaps.deletion_open, deleted) - gaps.deletion_extend
    own = maximum(paired, deleted)
    dead = splat(own, 0)
    sources = maximum(own, shift_in_by(earlier, dead, 3) - gaps.insertion_extend)
    sources = maximum(sources, shift_in_by(dead, sources, 3) - gaps.insertion_extend)
    sources = maximum(sources, shift_in_by(dead, sources, 6) - 2 * gaps.insertion_extend)
    sources = maximum(sources, shift_in_by(dead, sources, 12) - 4 * gaps.insertion_extend)
    inserted = shift_in_by(earlier, sources, 3) - (gaps.insertion_open + gaps.insertion_extend)
    return maximum(own, inserted), deleted, sources


@helper
def _fill(rule: FrameshiftRule, work: FrameshiftWorkspace, side: _Arm, head_start: int) -> tuple[int, int, int]:
    """Return the best score, and its cell."""
    cells = work.cells
    dead = splat(cells, 0)
    best = _START
    best_i = known = 0
    store(cells, 0, shift_in(splat(cells, _START), dead))
    store(work.deleted, 0, dead)
    above = work.rows[0].origin = 0
    low = work.rows[0].low = 0
    high = work.rows[0].high = LANES
    for i in range(1, side.amino_acids + 1):
        floor = splat(cells, best - drop_at(rule.drop, head_start + best - _START - rule.handicap) - 1)
        scores = _scores_of_row(rule, work, side, i)
        here = above + high - low
        before = sources = top = dead
        goes_on = True
        j = low
        while j < high or (goes_on and j <= side.bases):
            if here + j + LANES > len(cells) or max(i, j + LANES) >= len(work.rows):
                raise BufferFull("frameshift cells")
            if j == known:
                _translate_block(rule, work, side, j)
                known += LANES
            over = load(cells, above + j) if j < high else dead
            deleted = load(work.deleted, j) if j < high else dead
            pairs = gather(scores, load(work.amino_acids, j))
            cell, deleted, sources = _next_cells(rule, (before, over), pairs, deleted, sources)
            store(cells, here + j, keep_above(cell, floor))
            store(work.deleted, j, deleted)
            top = maximum(top, cell)
            # The next vector is needed if a pair or an insertion from these last cells could be alive in it.
            opened = sources - rule.scores.gaps.insertion_open
            goes_on = (greater_bits(maximum(over + rule.scores.highest, opened), floor) >> (LANES - _LONGEST_STEP)) != 0
            before = over
            j += LANES
        high = j
        while low < high and all_zero(load(cells, here + low)):
            low += LANES
        if low == high:
            break
        while all_zero(load(cells, here + high - LANES)):
            high -= LANES
        best_i = i if largest(top) > best else best_i
        best = max(best, largest(top))
        row = work.rows[i]
        above = row.origin = here
        row.low = low
        row.high = high
    best_j = work.rows[best_i].low
    while _cell(work, best_i, best_j) != best:
        best_j += 1
    return best - _START, best_i, best_j


@inline
def _append(operations: Array, count: int, packed: int) -> int:
    """Unlike `append_operation`, this keeps a frameshift apart from an insertion."""
    if count == len(operations):
        raise BufferFull("operations")
    operations[count] = packed
    return count + 1


@helper
def _trace_back(
    rule: FrameshiftRule, work: FrameshiftWorkspace, side: _Arm, end: tuple[int, int], operations: Array, count: int
) -> int:
    """Add the operations from the far end inward, and return the new count."""
    first = count
    i, j = end
    while i:
        score = _cell(work, i, j)
        before = score - _scores_of_row(rule, work, side, i)[work.amino_acids[j]]
        shift = 0
        if _cell(work, i - 1, j - 3) != before:
            shift = 1 if _cell(work, i - 1, j - 4) == before + rule.frameshift_cost else -1
        if _cell(work, i - 1, j - 3 - shift) == before + abs(shift) * rule.frameshift_cost:
            count = append_operation(operations, first, count, CIGAR_M, 1)
            count = _append(operations, count, operation(CIGAR_I, shift)) if shift else count
            i -= 1
            j -= 3 + shift
            continue
        for length in range(1, max(i, j) + 1):
            if length <= i and _cell(work, i - length, j) - gap_cost(rule.scores.gaps, CIGAR_D, length) == score:
                count = _append(operations, count, operation(CIGAR_D, length))
                i -= length
                break
            if _cell(work, i, j - 3 * length) - gap_cost(rule.scores.gaps, CIGAR_I, length) == score:
                count = _append(operations, count, operation(CIGAR_I, 3 * length))
                j -= 3 * length
                break
    return count


@inline
def _join_sides(out: Array, middle: int, end: int) -> int:
    """The second side was traced inward, so it is turned round. Return the new end."""
    reverse(out, middle, end)
    if middle == end or opcode_and_length(out[middle])[0] != CIGAR_M:
        return end
    out[middle - 1] += out[middle]
    for k in range(middle, end - 1):
        out[k] = out[k + 1]
    return end - 1


@helper
def _extend_both_ways(rule: FrameshiftRule, work: FrameshiftWorkspace, row: Record, min_score: int, out: Array) -> bool:
    """From the pair at the row's start. Say whether it reaches the threshold."""
    reference, query = row.reference, row.query
    length = work.query.lengths[row.query_id]
    start = row.query_origin if query >= 0 else -row.query_origin - length
    stop = row.reference_origin + work.reference.lengths[row.reference_id]
    leftward = _Arm(reference, query, -1, reference - row.reference_origin, query - start)
    rightward = _Arm(reference + 1, query + 3, 1, stop - reference - 1, start + length - query - 3)
    codon = amino_acid_at(rule.codons, work.query.text.letters, query)
    middle = i64(rule.scores.matrix[work.reference.text.letters[reference] & CODE, codon])
    first = row.first_operation
    right, right_i, right_j = _fill(rule, work, rightward, middle)
    count = _trace_back(rule, work, rightward, (right_i, right_j), out, first)
    count = append_operation(out, first, count, CIGAR_M, 1)
    left, i, j = _fill(rule, work, leftward, middle + right)
    end = _trace_back(rule, work, leftward, (i, j), out, count)
    if drop_at(rule.drop, middle + left + right - rule.handicap) > drop_at(rule.drop, middle + right - rule.handicap):
        for k in range(end - count):  # the left side has earned the right a larger drop
            out[first + k] = out[count + k]
        count = append_operation(out, first, first + end - count, CIGAR_M, 1)
        right, right_i, right_j = _fill(rule, work, rightward, middle + left)
        end = _trace_back(rule, work, rightward, (right_i, right_j), out, count)
        end = _join_sides(out, count, end)
    else:
        end = _join_sides(out, count, end)
        reverse(out, first, end)
    row.reference = reference - i
    row.query = query - j
    row.reference_size = i + 1 + right_i
    row.query_size = j + 3 + right_j
    row.score = left + middle + right
    row.operation_count = end - first
    return row.score >= min_score


@inline
def _query_end(row: Record) -> int:
    return row.query + row.query_size


@helper
def _extend(rule: FrameshiftRule, work: FrameshiftWorkspace, rows: Array, min_score: int, out: Array) -> bool:
    """Like `_extend_both_ways`, for the last of a pair's rows, and without frameshifts that gain little."""
    row = rows[len(rows) - 1]
    reference, query = row.reference, row.query
    if not _extend_both_ways(rule, work, row, min_score, out):
        return False
    shifts = 0
    for packed in out[row.first_operation : row.first_operation + row.operation_count]:
        opcode, length = opcode_and_length(packed)
        shifts += is_frameshift(opcode, length)
    if not (shifts and rule.intact_bonus):
        return True
    least = max(row.score - rule.intact_bonus, min_score)
    for other in rows[: len(rows) - 1]:
        if other.score >= least and (other.query == row.query or _query_end(other) == _query_end(row)):
            return False
    for cost in (_FORBIDDING_COST, rule.frameshift_cost):
        row.reference, row.query = reference, query
        attempt = FrameshiftRule(rule.scores, cost, rule.codons, rule.drop, rule.handicap, 0)
        if _extend_both_ways(attempt, work, row, least, out):
            break
    return True


@helper
def _surest_pair(rule: FrameshiftRule, work: FrameshiftWorkspace, hsp: Record) -> int:
    """The middle of the best window. An HSP's own middle may lie between two frameshifts that cancel."""
    score = best = 0
    surest = hsp.length // 2
    for k in range(hsp.length):
        for place, sign in ((k, 1), (k - _SURE_WINDOW, -1)):
            if place >= 0:
                codon = amino_acid_at(rule.codons, work.query.text.letters, hsp.query + 3 * place)
                score += sign * rule.scores.matrix[work.reference.text.letters[hsp.reference + place] & CODE, codon]
        if k >= _SURE_WINDOW - 1 and score > best:
            best = score
            surest = k - _SURE_WINDOW // 2
    return surest


@kernel
def extend_with_frameshifts(
    rule: FrameshiftRule, work: FrameshiftWorkspace, hsps: Hsps, min_scores: Ints, out: Alignments
) -> int:
    """The HSPs of each pair of records lie together, best first. One within a known alignment is skipped."""
    count = used = first_of_pair = 0
    for hsp in hsps:
        row = out.rows[count]
        surest = _surest_pair(rule, work, hsp)
        row.reference = hsp.reference + surest
        row.query = hsp.query + 3 * surest
        row.reference_id = record_at(work.reference.starts, row.reference)
        row.query_id = record_at(work.query.starts, row.query if row.query >= 0 else ~row.query)
        earlier = out.rows[first_of_pair]
        if earlier.reference_id != row.reference_id or earlier.query_id != row.query_id:
            first_of_pair = count
        is_known = False
        for other in out.rows[first_of_pair:count]:
            holds_query = other.query <= row.query < other.query + other.query_size
            is_known |= holds_query and other.reference <= row.reference < other.reference + other.reference_size
        row.reference_origin = work.reference.starts[row.reference_id]
        row.query_origin = work.query.starts[row.query_id]
        row.first_operation = used
        row.mismap = -1.0
        pair = out.rows[first_of_pair : count + 1]
        if not is_known and _extend(rule, work, pair, min_scores[row.query_id], out.operations):
            used += row.operation_count
            count += 1
    return count
