"""A short read's candidate alignments: its places are ranked on packed words, and the best of them aligned."""

from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Record
from gidx.jit.bits import popcount, prefetch
from gidx.jit.kernel import helper, inline
from gidx.jit.sorting import sort_distinct
from gidx.reads.packing import WORD, strand_start
from gidx.reads.scores import MATCH, MISMATCH_LOSS, WORST_MISMATCH
from gidx.reads.short.aligning import align_at, perfect_score
from gidx.reads.short.hits import ReadHits
from gidx.reads.short.workspace import ReadWorkspace, copy_row, differing_letters, first_slot
from gidx.reads.tuning import (
    LETTERS_PER_FREE_MISMATCH,
    MIN_ESTIMATE,
    MIN_READ,
    MIN_SUPPORT,
    RESCUE_SLOTS,
    SECONDARY_SHARE,
    SPARE_MISMATCHES,
    WEAKEST_ESTIMATE,
)
from gidx.search.extend.workspace import UNLIMITED
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.text import symbol_at

_GAP_MISMATCHES = 2  # a gap or a clip costs about as much as these
_HALF_WORD = WORD // 2
_INDEX_BITS = 24  # a key for sorting has the estimate, then the mismatches, then the number of the place
_MISMATCH_BITS = 12
_MAX_MISMATCHES = (1 << _MISMATCH_BITS) - 1


@helper
def _estimate(workspace: ReadWorkspace, read: int, place: int) -> tuple[int, int]:
    """The score of the best gapless stretch, to half a word; and the fewest mismatches that the read could have."""
    query, offset = strand_start(workspace.reads, read, place & 1)
    length = workspace.reads.lengths[read]
    has_simple = workspace.reads.simple_letters[read] > 0
    score = best = mismatches = best_mismatches = all_mismatches = 0
    for done in range(0, length, WORD):
        bits = differing_letters(workspace, (place >> 1) + done, offset + done, min(WORD, length - done))
        for half in range(2):
            count = popcount((bits >> (WORD * half)) & ((1 << WORD) - 1))
            start = done + _HALF_WORD * half
            size = min(max(length - start, 0), _HALF_WORD)
            is_simple = (
                has_simple and size > 0 and symbol_at(workspace.context.query, query + start + size // 2) & REPEAT
            )
            score += (1 if is_simple else MATCH) * size - MISMATCH_LOSS * count
            mismatches += count
            all_mismatches += count
            best_mismatches = mismatches if score > best else best_mismatches
            best = max(best, score)
            mismatches = mismatches if score > 0 else 0
            score = max(score, 0)
    return best, min(all_mismatches, best_mismatches + _GAP_MISMATCHES)


@inline
def _end_diagonals(row: Record) -> tuple[int, int]:
    return row.reference - row.query, row.reference + row.reference_size - row.query - row.query_size


@inline
def _shares_a_diagonal(a: Record, b: Record) -> bool:
    a_start, a_end = _end_diagonals(a)
    b_start, b_end = _end_diagonals(b)
    return (a_start == b_start or a_end == b_end) and (a.query < 0) == (b.query < 0)


@helper
def try_place(workspace: ReadWorkspace, m: int, place: int, may_have_gaps: bool) -> None:
    """Align mate m at a place, and keep the result if it is good and new."""
    mate = workspace.mates[m]
    first = first_slot(workspace, m)
    diagonal = (place >> 1) - strand_start(workspace.reads, mate.read, place & 1)[0]
    for row in workspace.rows[first : first + mate.count]:
        if diagonal in _end_diagonals(row) and (row.query < 0) == (place & 1):
            return
    row = workspace.rows[first + mate.count]
    clipped_score = align_at(workspace, mate, place, may_have_gaps, row, workspace.rows[first + mate.count + 1])
    if clipped_score < mate.min_score:
        return
    slot = first
    mate.operations = row.first_operation + row.operation_count
    while slot < first + mate.count and not _shares_a_diagonal(workspace.rows[slot], row):
        slot += 1
    if slot == first + workspace.max_candidates:  # full: it replaces the worst
        slot = first
        for other in range(first, first + workspace.max_candidates):
            slot = other if workspace.scores[other].clipped_score < workspace.scores[slot].clipped_score else slot
    elif slot == first + mate.count:
        mate.count += 1
        workspace.scores[slot].clipped_score = -UNLIMITED
    if clipped_score > workspace.scores[slot].clipped_score:
        copy_row(row, workspace.rows[slot])
        workspace.scores[slot].is_rescued = False
        workspace.scores[slot].clipped_score = clipped_score
        mate.best = max(mate.best, clipped_score)


@helper
def _distinct_places(workspace: ReadWorkspace, found: ReadHits, strand: int, read: int, window: tuple[int, int]) -> int:
    """List the places of a read's hits in a window at the start of `workspace.places`, by a hash table after them."""
    size = 16
    count = 0
    places = workspace.places
    while size < 2 * (found.firsts[strand + 2] - found.firsts[strand]):
        size *= 2
    if 2 * size > len(places):
        raise BufferFull("places")
    for i in range(size, 2 * size):
        places[i] = UNLIMITED
    for is_minus in range(2):
        offset = strand_start(workspace.reads, read, is_minus)[1]
        for h in range(found.firsts[strand + is_minus], found.firsts[strand + is_minus + 1]):
            if not window[0] <= found.hits.reference[h] <= window[1]:
                continue
            place = 2 * (found.hits.reference[h] - found.hits.offsets[h] + offset) + is_minus
            slot = ((place * 0x2545F4914F6CDD1D) >> 32) & (size - 1)
            while places[size + slot] != UNLIMITED and places[size + slot] != place:
                slot = (slot + 1) & (size - 1)
            first_byte = place >> 3
            prefetch(workspace.context.reference.letters, first_byte)
            prefetch(workspace.context.reference.letters, first_byte + (workspace.reads.lengths[read] >> 2))
            places[count] = place
            count += places[size + slot] == UNLIMITED
            places[size + slot] = place
    return count


@inline
def _min_score(workspace: ReadWorkspace, mate: Record) -> int:
    length = workspace.reads.lengths[mate.read]
    if length < MIN_READ or not workspace.admits_short:
        return workspace.min_clipped_score
    allowance = (MATCH - WORST_MISMATCH) * (length // LETTERS_PER_FREE_MISMATCH)
    return min(workspace.min_clipped_score, max(mate.perfect - allowance, mate.perfect // 2))


@helper
def _support(workspace: ReadWorkspace, m: int, found: ReadHits, strand: int) -> int:
    """How many unique seeds, that do not overlap, hit a mate's best candidate."""
    mate = workspace.mates[m]
    slot = first_slot(workspace, m)
    while workspace.scores[slot].clipped_score < mate.best:
        slot += 1
    row = workspace.rows[slot]
    is_minus = row.query < 0
    query, offset = strand_start(workspace.reads, mate.read, is_minus)
    diagonal = row.reference - row.query + query - offset
    support = reached = 0
    for h in range(found.firsts[strand + is_minus], found.firsts[strand + is_minus + 1]):
        is_near = abs(found.hits.reference[h] - found.hits.offsets[h] - diagonal) <= abs(
            row.reference_size - row.query_size
        )
        if is_near and found.hits.lengths[h] and found.hits.offsets[h] >= reached:
            support += 1
            reached = found.hits.offsets[h] + found.hits.lengths[h]
    return support


@helper
def find_candidates(
    workspace: ReadWorkspace, m: int, read: int, found: ReadHits, strand: int, max_gapped: int, window: tuple[int, int]
) -> None:
    mate = workspace.mates[m]
    mate.read = read
    mate.count = 0
    mate.best = 0
    mate.perfect = perfect_score(workspace, read)
    mate.min_score = _min_score(workspace, mate)
    mate.gapped_left = max_gapped + workspace.secondary
    mate.unseen = mate.perfect - MISMATCH_LOSS * min(found.min_mismatches[strand], found.min_mismatches[strand + 1])
    count = _distinct_places(workspace, found, strand, read, window)
    keys = workspace.places[count:]
    best_estimate = kept = 0
    min_estimate = min(MIN_ESTIMATE, mate.perfect // WEAKEST_ESTIMATE)
    for i in range(count):
        estimate, mismatches = _estimate(workspace, read, workspace.places[i])
        best_estimate = max(best_estimate, estimate)
        keys[kept] = (((-estimate << _MISMATCH_BITS) | min(mismatches, _MAX_MISMATCHES)) << _INDEX_BITS) | i
        kept += WEAKEST_ESTIMATE * estimate >= best_estimate and estimate >= min_estimate
    sort_distinct(keys, 0, kept)
    mate.is_repetitive = False
    tried = 0
    close = best_estimate - MISMATCH_LOSS
    for k in range(kept):
        estimate = -(keys[k] >> (_INDEX_BITS + _MISMATCH_BITS))
        mismatches = (keys[k] >> _INDEX_BITS) & _MAX_MISMATCHES
        if WEAKEST_ESTIMATE * estimate < best_estimate or tried == workspace.max_candidates - RESCUE_SLOTS:
            break
        mate.is_repetitive |= k > 1 and 2 * estimate > best_estimate
        wanted = SECONDARY_SHARE * mate.best if workspace.secondary else mate.best
        if k == 0 and estimate < mate.perfect - MISMATCH_LOSS * mismatches:  # it ends somewhere in a half word
            close -= MATCH * _HALF_WORD
        if estimate >= close or mate.perfect - MISMATCH_LOSS * (mismatches - SPARE_MISMATCHES) >= wanted:
            may_have_gaps = mate.best < mate.perfect or workspace.secondary > 0  # or else a gap makes a weak rival
            try_place(workspace, m, workspace.places[keys[k] & ((1 << _INDEX_BITS) - 1)], may_have_gaps)
            tried += 1
    support = _support(workspace, m, found, strand) if mate.count else 0
    if mate.gapped_left < 0:  # some places were not aligned in full
        mate.unseen = max(mate.unseen, mate.best)
    elif support >= MIN_SUPPORT:
        mate.unseen = min(mate.unseen, mate.best - MISMATCH_LOSS * support)
    mate.has_repeat = found.common_seeds[strand] + found.common_seeds[strand + 1] > 0
    mate.is_repetitive |= support < MIN_SUPPORT and mate.has_repeat
