"""A short read's candidate alignments: ranked on packed words, scored without gaps, and given DP only where it may
help.

A *place* is twice the text position that the first letter of a read's strand would have, and 1 more for the minus
strand.
"""

from typing import Annotated, NamedTuple

from gidx.alignments.batch import PAIRS, Rows, kind_and_length, operation
from gidx.alignments.pair import WINDOW, Pair, load_window, pairs_score, window_score
from gidx.jit.arrays import Array, Ints, Record, fields
from gidx.jit.bits import popcount, prefetch
from gidx.jit.kernel import helper, inline
from gidx.jit.scratch import BufferFull
from gidx.jit.sorting import sort_distinct
from gidx.reads.scores import MATCH, TYPICAL_MISMATCH
from gidx.reads.seeding import Evidence, Reads, strand_start
from gidx.search.band import UNLIMITED, Drop, Space
from gidx.search.diagonals import Diagonals
from gidx.search.gapless import Anchors
from gidx.search.gapped import core_of, extend_both_ways, tidy_path
from gidx.sequences.text import bases_at

MOST_CANDIDATES = 64
CLIP_COST = 30  # for each end of a read that is left out
DROP = 170
FAULT = MATCH + TYPICAL_MISMATCH  # what a mismatch takes from a perfect score
WORD = 28
_LETTER_BITS = 0x55555555555555
_INDEX_BITS = 24

# A candidate's merit is its score less the clip costs. Its weight is its odds against the read's best merit.
Merits = Annotated[Array, fields("merit is_rescued", "weight")]
# What is known of one read. `unseen` is the highest merit that a place without hits could have.
Mates = Annotated[Array, fields("read count best perfect unseen gapped_left operations is_repetitive")]


class Bench(NamedTuple):
    """Mate m has the rows and merits from m * (MOST_CANDIDATES + 1), and its own half of the operations."""

    pair: Pair
    reads: Reads
    space: Space
    nothing_known: Diagonals
    least_merit: int
    mates: Mates
    rows: Rows
    merits: Merits
    operations: Ints
    anchor: Anchors
    places: Ints


@inline
def first_slot(m: int) -> int:
    return m * (MOST_CANDIDATES + 1)


@inline
def differences(first: int, second: int, count: int) -> int:
    """A bit for each of up to 28 pairs of packed bases that differ."""
    return ((first ^ second) | (first ^ second) >> 1) & _LETTER_BITS >> 2 * (WORD - count)


@inline
def differing_letters(bench: Bench, reference: int, offset: int, count: int) -> int:
    letters = bench.pair.reference.letters
    reference = min(max(reference, 0), 4 * len(letters) - 32)
    return differences(bases_at(letters, reference), bases_at(bench.reads.strip.letters, offset), count)


@helper
def _estimate(bench: Bench, read: int, place: int) -> tuple[int, int]:
    """The score of the best gapless stretch, to the nearest 14 letters; and the fewest faults that the whole read could
    have.
    """
    offset, length = strand_start(bench.reads, read, place & 1)[1], bench.reads.lengths[read]
    score = best = faults = best_faults = all_faults = 0
    for done in range(0, length, WORD):
        bits = differing_letters(bench, (place >> 1) + done, offset + done, min(WORD, length - done))
        for half in range(2):
            count = popcount(bits >> WORD * half & (1 << WORD) - 1)
            score += MATCH * min(max(length - done - 14 * half, 0), 14) - FAULT * count
            faults, all_faults = faults + count, all_faults + count
            best_faults, best = faults if score > best else best_faults, max(best, score)
            faults, score = faults if score > 0 else 0, max(score, 0)
    return best, min(all_faults, best_faults + 2)


@helper
def _best_gapless(pair: Pair, reference: int, query: int, length: int, anchor: Record) -> tuple[int, int]:
    """Put the stretch of highest merit in the anchor. Return its merit, and the deepest dip along the read."""
    merit, start, best, peak, dip = 0, 0, -UNLIMITED, 0, 0
    for done in range(0, length, WINDOW):
        for i in range(load_window(pair, reference + done, length - done)):
            merit += window_score(pair, i, query + done + i)
            peak, dip, stop = max(peak, merit), max(dip, peak - merit), done + i + 1
            if merit < -CLIP_COST:
                merit, start = -CLIP_COST, stop
            elif merit - CLIP_COST * (stop < length) >= best:
                best, anchor.query, anchor.length = merit - CLIP_COST * (stop < length), query + start, stop - start
    anchor.reference = reference + anchor.query - query
    return best, dip


@helper
def _reach_ends(bench: Bench, row: Record, query: int, length: int) -> int:
    """Take a gapped alignment out to the read's ends where that costs less than clipping. Return its merit."""
    before, after, clips = row.query - query, query + length - row.query - row.query_size, 0
    for is_left in (True, False):
        size = before if is_left else after
        reference, start = (
            (row.reference - size, query) if is_left else (row.reference + row.reference_size, query + length - size)
        )
        gain = pairs_score(bench.pair, reference, start, size)
        if gain < -CLIP_COST:
            clips += 1
            continue
        bench.operations[row.first_operation + (0 if is_left else row.operation_count - 1)] += operation(PAIRS, size)
        row.reference, row.query = row.reference - size * is_left, row.query - size * is_left
        row.reference_size += size
        row.query_size += size
        row.score += gain
    return row.score - CLIP_COST * clips


@inline
def _shares_a_diagonal(a: Record, b: Record) -> bool:
    """At either end. Strand positions make this false for opposite strands, but for a coincidence."""
    first, other = a.reference - a.query, b.reference - b.query
    at_ends = first + a.reference_size - a.query_size == other + b.reference_size - b.query_size
    return (first == other or at_ends) and (a.query < 0) == (b.query < 0)


@inline
def copy_row(source: Record, target: Record) -> None:
    target.reference, target.query, target.score = source.reference, source.query, source.score
    target.reference_size, target.query_size = source.reference_size, source.query_size
    target.first_operation, target.operation_count = source.first_operation, source.operation_count


@helper
def try_place(bench: Bench, m: int, place: int) -> None:
    """Align mate m at a place, and keep the result if it is good and new."""
    mate, anchor, first = bench.mates[m], bench.anchor[0], first_slot(m)
    query, length = strand_start(bench.reads, mate.read, place & 1)[0], bench.reads.lengths[mate.read]
    for slot in range(first, first + mate.count):
        row = bench.rows[slot]
        diagonal = row.reference - row.query
        if (place >> 1) - query in (diagonal, diagonal + row.reference_size - row.query_size) and (
            row.query < 0
        ) == place & 1:
            return
    merit, dip = _best_gapless(bench.pair, place >> 1, query, length, anchor)
    if merit < 4 * MATCH:
        return
    row, is_gapped = bench.rows[first + mate.count], False
    row.first_operation = used = max(bench.mates[0].operations, bench.mates[1].operations)
    if used == len(bench.operations):
        raise BufferFull("operations")
    if (anchor.length < length or dip > FAULT + MATCH) and mate.gapped_left:
        mate.gapped_left -= 1
        core = core_of(bench.pair, anchor, anchor.query - query, length)
        drop = Drop(DROP, DROP, 0, 0)
        extend_both_ways(
            bench.pair, bench.space, core, drop, (UNLIMITED, UNLIMITED), bench.nothing_known, row, bench.operations
        )
        tidy_path(bench.pair, row, bench.operations)
        if core.length and kind_and_length(bench.operations[row.first_operation])[0] == PAIRS:
            gapped_merit = _reach_ends(bench, row, query, length)
            is_gapped, merit = gapped_merit > merit, max(merit, gapped_merit)
    if not is_gapped:
        row.reference = anchor.reference
        row.query = anchor.query
        row.reference_size = anchor.length
        row.query_size = anchor.length
        row.score = merit + CLIP_COST * ((anchor.query > query) + (anchor.query + anchor.length < query + length))
        row.first_operation, row.operation_count, bench.operations[used] = used, 1, operation(PAIRS, anchor.length)
    if merit < bench.least_merit:
        return
    slot, mate.operations = first, row.first_operation + row.operation_count
    while slot < first + mate.count and not _shares_a_diagonal(bench.rows[slot], row):
        slot += 1
    if slot == first + MOST_CANDIDATES:  # full: it replaces the worst
        slot = first
        for other in range(first, first + MOST_CANDIDATES):
            slot = other if bench.merits[other].merit < bench.merits[slot].merit else slot
    elif slot == first + mate.count:
        mate.count, bench.merits[slot].merit = mate.count + 1, -UNLIMITED
    if merit > bench.merits[slot].merit:
        copy_row(row, bench.rows[slot])
        bench.merits[slot].merit, bench.merits[slot].is_rescued, mate.best = merit, False, max(mate.best, merit)


@helper
def _distinct_places(bench: Bench, evidence: Evidence, strand: int, read: int) -> int:
    """List the places of a read's hits at the start of `bench.places`, by way of a hash table at its end."""
    size, count, places = 16, 0, bench.places
    while size < 2 * (evidence.firsts[strand + 2] - evidence.firsts[strand]):
        size *= 2
    if 2 * size > len(places):
        raise BufferFull("places")
    for i in range(size, 2 * size):
        places[i] = UNLIMITED
    for is_minus in range(2):
        offset = strand_start(bench.reads, read, is_minus)[1]
        for h in range(evidence.firsts[strand + is_minus], evidence.firsts[strand + is_minus + 1]):
            place = 2 * (evidence.hits.reference[h] - evidence.hits.offsets[h] + offset) + is_minus
            slot = place * 0x2545F4914F6CDD1D >> 32 & size - 1
            while places[size + slot] != UNLIMITED and places[size + slot] != place:
                slot = slot + 1 & size - 1
            prefetch(bench.pair.reference.letters, place >> 3)
            prefetch(bench.pair.reference.letters, (place >> 3) + 40)
            places[count], count = place, count + (places[size + slot] == UNLIMITED)
            places[size + slot] = place
    return count


@helper
def find_candidates(bench: Bench, m: int, read: int, evidence: Evidence, strand: int, most_gapped: int) -> None:
    mate, length = bench.mates[m], bench.reads.lengths[read]
    mate.read, mate.count, mate.best, mate.perfect, mate.gapped_left = read, 0, 0, MATCH * length, most_gapped
    mate.unseen = mate.perfect - FAULT * min(evidence.least_faults[strand], evidence.least_faults[strand + 1])
    count = _distinct_places(bench, evidence, strand, read)
    keys, best_estimate, kept = bench.places[count:], 0, 0
    for i in range(count):
        estimate, faults = _estimate(bench, read, bench.places[i])
        best_estimate = max(best_estimate, estimate)
        keys[kept] = (-estimate << 12 | min(faults, 4095)) << _INDEX_BITS | i
        kept += 3 * estimate >= best_estimate
    sort_distinct(keys, 0, kept)
    mate.is_repetitive, tried = False, 0
    for k in range(kept):
        estimate, faults = -(keys[k] >> _INDEX_BITS + 12), keys[k] >> _INDEX_BITS & 4095
        if 3 * estimate < best_estimate or tried == MOST_CANDIDATES - 8:
            break
        mate.is_repetitive |= k > 1 and 2 * estimate > best_estimate
        if mate.perfect - FAULT * (faults - 3) >= mate.best:
            try_place(bench, m, bench.places[keys[k] & (1 << _INDEX_BITS) - 1])
            tried += 1
