"""Uniting the alignments that share a pair of letters, so that none ends because a pass, a unit or a window did.

The union is the better of their two ways up to the first shared pair, and the better of their two ways on from it.
"""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import (
    CIGAR_D,
    CIGAR_M,
    Alignments,
    advanced,
    append_operation,
    opcode_and_length,
    operation,
)
from gidx.alignments.context import ScoringContext, diagonal_score, gap_cost
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, Ints, Record, dtype_of, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import order_by

# A place on a row's path: after `done` letters of its operation number `step`, with the score up to there.
_Cursors = Annotated[Array, fields("step done reference query score")]
_NONE = 1 << 62  # in place of a strand position


class _UnitingWorkspace(NamedTuple):
    context: ScoringContext
    alignments: Alignments  # in order along the strands, with room for more operations
    cursors: _Cursors  # one for each row, and then two spare ones
    present: Ints  # the rows that reach the sweep's position
    is_kept: Bytes


@helper
def _advance(sweep: _UnitingWorkspace, row: Record, cursor: Record, query: int) -> None:
    """Move on to the column of a query letter, or to the end of a gap that holds it."""
    while cursor.step < row.operation_count:
        opcode, length = opcode_and_length(sweep.alignments.operations[row.first_operation + cursor.step])
        if opcode != CIGAR_D and cursor.query >= query:
            return
        size = length - cursor.done
        if opcode == CIGAR_M:
            size = min(size, query - cursor.query)
            cursor.score += diagonal_score(sweep.context, cursor.reference, cursor.query, size)
        else:
            cursor.score -= gap_cost(sweep.context.scores.gaps, opcode, length)
        cursor.reference, cursor.query = advanced(cursor.reference, cursor.query, operation(opcode, size))
        cursor.done += size
        if cursor.done == length:
            cursor.step += 1
            cursor.done = 0


@inline
def _operation_start(sweep: _UnitingWorkspace, number: int) -> tuple[int, int, int]:
    """The operation that a row's cursor is in, and where that starts."""
    cursor = sweep.cursors[number]
    step = sweep.alignments.rows[number].first_operation + cursor.step
    return step, cursor.reference - cursor.done, cursor.query - cursor.done


@helper
def _first_shared(sweep: _UnitingWorkspace, a: int, b: int) -> int:
    """The strand position of the first pair that two rows share from their cursors on."""
    rows, operations, _ = sweep.alignments
    i, a_reference, a_query = _operation_start(sweep, a)
    j, b_reference, b_query = _operation_start(sweep, b)
    floor = max(sweep.cursors[a].query, sweep.cursors[b].query)
    a_end = rows[a].first_operation + rows[a].operation_count
    b_end = rows[b].first_operation + rows[b].operation_count
    while i < a_end and j < b_end:
        a_next = advanced(a_reference, a_query, operations[i])
        b_next = advanced(b_reference, b_query, operations[j])
        are_pairs = opcode_and_length(operations[i])[0] == opcode_and_length(operations[j])[0] == CIGAR_M
        start = max(a_query, b_query, floor)
        if are_pairs and a_reference - a_query == b_reference - b_query and start < min(a_next[1], b_next[1]):
            return start
        if a_next[1] <= b_next[1]:
            a_reference, a_query = a_next
            i += 1
        else:
            b_reference, b_query = b_next
            j += 1
    return _NONE


@helper
def _splice(
    sweep: _UnitingWorkspace, left: Record, left_cursor: Record, right: Record, right_cursor: Record, used: int
) -> int:
    """Make the left row go on as the right one does, from the pair at their cursors. Return the operations in use."""
    operations = sweep.alignments.operations
    first = left.first_operation
    count = first + left_cursor.step
    if first + left.operation_count != used:  # a row that grows again and again stays where it is
        count = used
        for k in range(first, first + left_cursor.step):
            count = append_operation(operations, count, count, *opcode_and_length(operations[k]))
        first = used
    shared = right.first_operation + right_cursor.step
    length = left_cursor.done + opcode_and_length(operations[shared])[1] - right_cursor.done
    count = append_operation(operations, count, count, CIGAR_M, length)
    for k in range(shared + 1, right.first_operation + right.operation_count):
        count = append_operation(operations, count, count, *opcode_and_length(operations[k]))
    left.first_operation = first
    left.operation_count = count - first
    left.reference_size = right.reference + right.reference_size - left.reference
    left.query_size = right.query + right.query_size - left.query
    left.score = left_cursor.score + right.score - right_cursor.score
    left.threshold = min(left.threshold, right.threshold)
    return count


@helper
def _unite_pair(sweep: _UnitingWorkspace, a: int, b: int, shared: int, used: int) -> tuple[int, int]:
    """Return the row that holds the union, and the operations in use."""
    rows = sweep.alignments.rows
    spare = sweep.cursors[len(rows) :]
    for k, number in enumerate((a, b)):
        spare[k] = sweep.cursors[number]
        _advance(sweep, rows[number], spare[k], shared)
    left = 0 if spare[0].score >= spare[1].score else 1
    rests = rows[a].score - spare[0].score, rows[b].score - spare[1].score
    kept, dropped = (b, a) if left else (a, b)
    if rests[1 - left] > rests[left]:
        used = _splice(sweep, rows[kept], spare[left], rows[dropped], spare[1 - left], used)
    sweep.is_kept[dropped] = False
    return kept, used


@kernel
def _unite(sweep: _UnitingWorkspace, used: int) -> None:
    rows = sweep.alignments.rows
    count = 0
    for newest in range(len(rows)):
        position = rows[newest].query
        own = newest
        staying = 0
        for other in sweep.present[:count]:
            row = rows[other]
            if row.query + row.query_size <= position:
                continue
            start = max(row.reference, rows[own].reference)
            shared = _NONE
            if start < min(row.reference + row.reference_size, rows[own].reference + rows[own].reference_size):
                _advance(sweep, row, sweep.cursors[other], position)
                shared = _first_shared(sweep, other, own)
            if shared == _NONE:
                sweep.present[staying] = other
                staying += 1
            else:
                own, used = _unite_pair(sweep, other, own, shared, used)
        sweep.present[staying] = own
        count = staying + 1


def _united(arena: Arena, context: ScoringContext, alignments: Alignments) -> Alignments:
    rows = alignments.rows.take(order_by(alignments.rows["query"], alignments.rows["reference"]))
    used = len(alignments.operations)
    operations = arena.array("operations", Ints, 3 * used + 1)
    operations[:used] = alignments.operations
    cursors = np.zeros(len(rows) + 2, dtype_of(_Cursors))
    cursors["reference"][: len(rows)] = rows["reference"]
    cursors["query"][: len(rows)] = rows["query"]
    work = Alignments(rows, operations, alignments.column_errors)
    sweep = _UnitingWorkspace(context, work, cursors, np.empty(len(rows), np.int64), np.ones(len(rows), np.uint8))
    _unite(sweep, used)
    return work.picked(sweep.is_kept.view(bool)).compacted().in_query_order()


def united(context: ScoringContext, alignments: Alignments) -> Alignments:
    """The rows must have their records."""
    return with_arena(_united, context, alignments)
