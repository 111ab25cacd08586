"""Dynamic programming with introns, along a stretch of the reference with the query in vector lanes.

Row b has used b reference letters. An intron leaves row a and enters row b, at least MIN_INTRON later, for the costs of
its two ends. Only the best score of each cell is stored; the traceback looks for the move that explains it.
"""

from typing import NamedTuple

from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_M, CIGAR_N, append_operation, reverse
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, gap_cost, load_reference
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Bytes, Int16s, Ints, IntTable
from gidx.jit.bits import i64, leading_zeros
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import (
    LANES,
    add_saturating,
    lane_numbers,
    largest,
    load,
    maximum,
    running_maximum,
    shift_in,
    splat,
    store,
)
from gidx.reads.spliced.junctions import Junctions
from gidx.reads.spliced.signals import SIGNAL_COSTS, SIGNAL_LETTERS, signal_code
from gidx.reads.tuning import INTRON_DOUBLING, INTRON_OPEN, KNOWN_END, MAX_SPLICED_CELLS, MAX_SPLICED_QUERY, MIN_INTRON
from gidx.sequences.alphabet import CODE, REPEAT
from gidx.sequences.text import symbol_at

_ZERO = 12_000  # scores are raised by this, so that 0 can stand for the impossible
_DEAD = -30_000
_UNKNOWN = 4  # rows of the profile, after the bases'
_BARRIER = 5
_WIDEST = MAX_SPLICED_QUERY + 2 * LANES


class IntronWorkspace(NamedTuple):
    context: ScoringContext
    junctions: Junctions
    signal_costs: IntTable
    letters: Bytes
    leaving: Int16s  # for each row, the cost of an intron that starts there,
    entering: Int16s  # and of one that ends there
    profile: Int16s
    carried: Int16s  # the best deletion into each cell of a row, and then the best intron
    cells: Int16s


class Stretch(NamedTuple):
    """From between two letters, rightward or leftward. With `skipped`, only the reference's two flanks are read."""

    reference: int
    query: int
    step: int
    rows: int
    query_size: int
    skipped: int  # reference letters, between the two halves of the rows
    is_minus: bool  # the transcript's strand
    has_free_end: bool


def intron_workspace(arena: Arena, context: ScoringContext, junctions: Junctions) -> IntronWorkspace:
    rows = MAX_SPLICED_CELLS // LANES + 8
    return IntronWorkspace(
        context=context,
        junctions=junctions,
        signal_costs=SIGNAL_COSTS,
        letters=arena.array("intron letters", Bytes, rows),
        leaving=arena.array("leaving costs", Int16s, rows),
        entering=arena.array("entering costs", Int16s, rows),
        profile=arena.array("intron profile", Int16s, (_BARRIER + 1) * _WIDEST),
        carried=arena.array("carried", Int16s, 2 * _WIDEST),
        cells=arena.array("spliced cells", Int16s, MAX_SPLICED_CELLS),
    )


@inline
def width_of(query_size: int) -> int:
    return (query_size // LANES + 1) * LANES


@inline
def length_cost(length: int) -> int:
    return INTRON_OPEN + INTRON_DOUBLING * (64 - leading_zeros(length))


@inline
def _distance(stretch: Stretch, row: int) -> int:
    return row + stretch.skipped * (row > stretch.rows // 2)


@inline
def first_from(positions: Array, position: int) -> int:
    low, high = 0, len(positions)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if positions[middle] < position else (low, middle)
    return low


@inline
def _holds(positions: Array, position: int) -> bool:
    k = first_from(positions, position)
    return k < len(positions) and positions[k] == position


@inline
def is_known(junctions: Junctions, start: int, stop: int) -> bool:
    for j in range(first_from(junctions.starts, start), first_from(junctions.starts, start + 1)):
        if junctions.partners[j] == stop:
            return True
    return False


@helper
def signal_cost(work: IntronWorkspace, start: int, stop: int, is_minus: bool) -> int:
    """Of the two ends of an intron in the reference."""
    total = 0
    for is_last in range(2):
        load_reference(work.context, stop - SIGNAL_LETTERS if is_last else start, SIGNAL_LETTERS)
        code = 0
        for letter in work.context.buffer[:SIGNAL_LETTERS]:
            code = signal_code(code, letter)
        cost = work.signal_costs[4 * is_minus + is_last, code]
        is_annotated = _holds(work.junctions.stops, stop) if is_last else _holds(work.junctions.starts, start)
        total += cost // 4 + KNOWN_END if is_annotated else cost
    return total


@helper
def _read_reference(work: IntronWorkspace, stretch: Stretch) -> None:
    rows = stretch.rows
    half = rows // 2 + 1 if stretch.skipped else rows
    for first, last in ((0, half), (half, rows)):
        for row in range(first, last, BUFFER_LETTERS):
            size = min(last - row, BUFFER_LETTERS)
            distance = row + stretch.skipped * (first > 0)
            load_reference(work.context, stretch.reference + (distance if stretch.step > 0 else -distance - size), size)
            for k in range(size):
                work.letters[row + (k if stretch.step > 0 else size - 1 - k)] = min(work.context.buffer[k], _UNKNOWN)
    table = 4 * stretch.is_minus + 2 * (stretch.step < 0)
    first_costs = work.signal_costs[table]
    last_costs = work.signal_costs[table + 1]
    code = 0
    for row in range(rows):
        code = signal_code(code, work.letters[row])
        work.leaving[max(row + 1 - SIGNAL_LETTERS, 0)] = first_costs[code]
        work.entering[row + 1] = last_costs[code]
    if stretch.skipped:
        work.letters[half - 1] = _BARRIER
    span = rows + stretch.skipped
    for is_last in range(2):
        known = work.junctions.stops if (is_last == 1) == (stretch.step > 0) else work.junctions.starts
        costs = work.entering if is_last else work.leaving
        low = stretch.reference if stretch.step > 0 else stretch.reference - span
        previous = -1
        for position in known[first_from(known, low) : first_from(known, low + span + 1)]:
            distance = abs(position - stretch.reference)
            row = distance - stretch.skipped * (distance >= half)
            if _distance(stretch, row) == distance and row >= 0 and position != previous:
                costs[row] = costs[row] // 4 + KNOWN_END
            previous = position
    for row in range(MIN_INTRON, rows + 1):
        work.entering[row] += length_cost(row if stretch.has_free_end else max(span - stretch.query_size, 1))


@helper
def _read_query(work: IntronWorkspace, stretch: Stretch) -> None:
    """At a free end, a simple repeat earns nothing, or a poly-A tail would find an exon."""
    width = width_of(stretch.query_size)
    work.profile[: (_BARRIER + 1) * width] = _DEAD
    for i in range(stretch.query_size):
        symbol = symbol_at(work.context.query, stretch.query + (i if stretch.step > 0 else -1 - i))
        for letter in range(_BARRIER):
            score = work.context.scores.matrix[letter, symbol & CODE]
            work.profile[letter * width + i + 1] = min(score, 0) if stretch.has_free_end and symbol & REPEAT else score


@helper
def _fill(work: IntronWorkspace, stretch: Stretch) -> int:
    """Return the row in which the best score is first reached."""
    gaps = work.context.scores.gaps
    width = width_of(stretch.query_size)
    cells = work.cells
    for i in range(width):
        cells[i] = _ZERO - (gap_cost(gaps, CIGAR_I, i) if i else 0)
        work.carried[i] = work.carried[width + i] = 0
    nothing = splat(cells, 0)
    ramp = lane_numbers(cells) * splat(cells, gaps.insertion_extend)
    best = _ZERO
    best_row = 0
    for row in range(1, stretch.rows + 1):
        letter = work.letters[row - 1]
        source = max(row - MIN_INTRON, 0)
        leaving = splat(cells, -i64(work.leaving[source]) if row >= MIN_INTRON else _DEAD)
        entering = splat(cells, -i64(work.entering[row]) if row >= MIN_INTRON else _DEAD)
        extending = splat(cells, _DEAD if letter == _BARRIER else -gaps.deletion_extend)
        before = inserted = highest = nothing
        for i in range(0, width, LANES):
            above = load(cells, (row - 1) * width + i)
            paired = add_saturating(shift_in(before, above), load(work.profile, letter * width + i))
            before = above
            deleted = add_saturating(
                maximum(above - splat(cells, gaps.deletion_open), load(work.carried, i)), extending
            )
            intron = maximum(load(work.carried, width + i), add_saturating(load(cells, source * width + i), leaving))
            store(work.carried, i, deleted)
            store(work.carried, width + i, intron)
            score = maximum(maximum(paired, deleted), maximum(add_saturating(intron, entering), nothing))
            slope = ramp + splat(cells, i * gaps.insertion_extend)
            running, greatest = running_maximum(score + slope)
            score = maximum(score, maximum(running, inserted) - slope - splat(cells, gaps.insertion_open))
            inserted = maximum(inserted, greatest)
            store(cells, row * width + i, score)
            highest = maximum(highest, score)
        if stretch.has_free_end and largest(highest) > best:
            best = largest(highest)
            best_row = row
    return best_row


@helper
def _trace_back(work: IntronWorkspace, stretch: Stretch, row: int, i: int, operations: Array, count: int) -> int:
    """From the far end inward."""
    gaps = work.context.scores.gaps
    width = width_of(stretch.query_size)
    cells = work.cells
    first = count
    while row or i:
        here = row * width + i
        score = i64(cells[here])
        if row and i and cells[here - width - 1] + work.profile[work.letters[row - 1] * width + i] == score:
            count = append_operation(operations, first, count, CIGAR_M, 1)
            row -= 1
            i -= 1
            continue
        for length in range(1, max(row, i) + 1):
            if length <= i and cells[here - length] - gap_cost(gaps, CIGAR_I, length) == score:
                count = append_operation(operations, first, count, CIGAR_I, length)
                i -= length
                break
            if length > row:
                continue
            source = i64(cells[here - length * width])
            letters = _distance(stretch, row) - _distance(stretch, row - length)
            is_intron = length >= MIN_INTRON and source - work.leaving[row - length] - work.entering[row] == score
            if is_intron or (letters == length and source - gap_cost(gaps, CIGAR_D, length) == score):
                count = append_operation(operations, first, count, CIGAR_N if is_intron else CIGAR_D, letters)
                row -= length
                break
    return count


@kernel
def align_stretch(work: IntronWorkspace, stretch: Stretch, operations: Ints, count: int) -> tuple[int, int, int, int]:
    """Return the score, the letters used of the reference and of the query, and the new count."""
    _read_reference(work, stretch)
    _read_query(work, stretch)
    best_row = _fill(work, stretch)
    row = best_row if stretch.has_free_end else stretch.rows
    scores = work.cells[row * width_of(stretch.query_size) :]
    i = stretch.query_size
    for other in range(stretch.query_size * stretch.has_free_end):
        i = other if scores[other] > scores[i] else i
    end = _trace_back(work, stretch, row, i, operations, count)
    if stretch.step > 0:
        reverse(operations, count, end)
    return scores[i] - _ZERO, _distance(stretch, row), i, end
