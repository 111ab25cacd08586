"""Candidate alignments laid along an axis (the query, or the reference), and their scores at each of its letters."""

from math import exp, log
from typing import Annotated, NamedTuple

from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_M, Alignments, advanced, opcode_and_length
from gidx.alignments.context import (
    ScoringContext,
    buffer_score,
    diagonal_score,
    gap_cost,
    load_reference,
    profile_column,
)
from gidx.jit.arrays import Array, Ints, RealTable, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.split.tuning import NEAR, TRANSITION_BASE_NATS

# Where each operation starts: its letters, and its column.
Waypoints = Annotated[Array, fields("reference query column")]
# One axis letter of one candidate. `gain` is the paper's A, and `gap` its D: the gap just before the letter.
Cells = Annotated[Array, fields("gain gap", "odds gap_odds forward")]


class Candidates(NamedTuple):
    context: ScoringContext
    alignments: Alignments  # in order of `starts`
    waypoints: Waypoints
    starts: Ints  # on the axis
    stops: Ints
    existence_costs: Ints  # each one's is its query's
    is_by_reference: bool
    odds: RealTable  # exp(matrix / scale)
    scale: float
    has_transitions: bool


@kernel
def mark_waypoints(alignments: Alignments, waypoints: Waypoints) -> None:
    for row in alignments.rows:
        reference = row.reference
        query = row.query
        column = 0
        for k in range(row.first_operation, row.first_operation + row.operation_count):
            waypoints[k].reference = reference
            waypoints[k].query = query
            waypoints[k].column = column
            reference, query = advanced(reference, query, alignments.operations[k])
            column += opcode_and_length(alignments.operations[k])[1]


@inline
def runs_backward(candidates: Candidates, c: int) -> bool:
    return not candidates.is_by_reference and candidates.alignments.rows[c].query < 0


@inline
def skipping_opcode(candidates: Candidates) -> int:
    """The kind of gap that has no axis letters."""
    return CIGAR_I if candidates.is_by_reference else CIGAR_D


@inline
def letters_before(candidates: Candidates, c: int, k: int) -> int:
    """A candidate's axis letters before one of its operations."""
    row = candidates.alignments.rows[c]
    waypoint = candidates.waypoints[k]
    return waypoint.reference - row.reference if candidates.is_by_reference else waypoint.query - row.query


@inline
def transition_nats(distance: int, shift: int) -> float:
    """For going on after so many letters of both sequences, and a change of diagonal."""
    return TRANSITION_BASE_NATS + log((distance + NEAR) * (shift + NEAR))


@inline
def _gap_costs(candidates: Candidates, opcode: int, length: int) -> tuple[int, int]:
    """To open a gap, and for each letter. A long gap costs no more than a transition across it would."""
    open_cost = gap_cost(candidates.context.scores.gaps, opcode, 0)
    letter_cost = gap_cost(candidates.context.scores.gaps, opcode, 1) - open_cost
    if candidates.has_transitions and opcode != CIGAR_M and length > NEAR:
        transition = round(candidates.scale * transition_nats(0, length))
        if transition + length < open_cost + length * letter_cost:
            return transition, 1  # not 0, so that no part starts or ends in the gap
    return open_cost, letter_cost


@helper
def _duplication_turn(candidates: Candidates, k: int) -> int:
    """If an operation inserts a tandem copy, how many of its letters follow the diagonal before it; or else -1.

    The rest follow the diagonal after it, and all score as those pairs do. Otherwise a path would gain these letters
    by turning to any other copy of the place, as in an inverted repeat.
    """
    context = candidates.context
    opcode, length = opcode_and_length(candidates.alignments.operations[k])
    if not candidates.has_transitions or opcode != CIGAR_I or length <= NEAR:
        return -1
    reference, query = candidates.waypoints[k].reference, candidates.waypoints[k].query
    score = best = diagonal_score(context, reference - length, query, length)
    turn = 0
    for i in range(length):
        score += diagonal_score(context, reference + i, query + i, 1)
        score -= diagonal_score(context, reference - length + i, query + i, 1)
        if score > best:
            best = score
            turn = i + 1
    return turn if best > 0 else -1


@inline
def _fill_pairs(
    candidates: Candidates, start: tuple[int, int], count: int, cells: Array, place: int, step: int
) -> None:
    context = candidates.context
    for i in range(load_reference(context, start[0], max(count, 0))):
        cell = cells[place + step * i]
        x = context.buffer[i]
        y = profile_column(context, start[1] + i)
        cell.gain = context.scores.matrix[x, y]
        cell.odds = candidates.odds[x, y]


@helper
def locate(candidates: Candidates, c: int, start: int, stop: int) -> tuple[int, int, int]:
    """A range of the axis, as a count of the candidate's axis letters in its own order; and the first operation to
    reach it.
    """
    first = candidates.stops[c] - stop if runs_backward(candidates, c) else start - candidates.starts[c]
    row = candidates.alignments.rows[c]
    k = row.first_operation
    count = row.operation_count
    while count > 1:
        half = count >> 1
        k += half if letters_before(candidates, c, k + half) < first else 0
        count -= half
    return first, first + stop - start, k


@helper
def expand(candidates: Candidates, c: int, start: int, stop: int, cells: Array, stride: int) -> None:
    """Fill cells[0], cells[stride] and so on for a range of the axis, which is no longer than the context's buffer."""
    row = candidates.alignments.rows[c]
    is_backward = runs_backward(candidates, c)
    first, last, k = locate(candidates, c, start, stop)
    origin, step = ((last - 1) * stride, -stride) if is_backward else (-first * stride, stride)
    for i in range(stop - start):
        cells[i * stride].gap = 0
        cells[i * stride].gap_odds = 1.0
    while k < row.first_operation + row.operation_count and letters_before(candidates, c, k) <= last:
        opcode, length = opcode_and_length(candidates.alignments.operations[k])
        at = letters_before(candidates, c, k)
        low, high = max(at, first), min(at + length, last)
        if opcode == skipping_opcode(candidates):
            if first <= at - is_backward < last:
                cell = cells[origin + step * (at - is_backward)]
                open_cost, letter_cost = _gap_costs(candidates, opcode, length)
                cell.gap = -open_cost - length * letter_cost
                cell.gap_odds = exp(cell.gap / candidates.scale)
        else:
            open_cost, letter_cost = _gap_costs(candidates, opcode, length)
            turn = length if opcode == CIGAR_M else _duplication_turn(candidates, k)
            if turn >= 0:
                query = candidates.waypoints[k].query - at
                reference = candidates.waypoints[k].reference - at
                middle = min(max(at + turn, low), high)
                _fill_pairs(candidates, (reference + low, query + low), middle - low, cells, origin + step * low, step)
                if middle < high:
                    turned = reference + middle - length, query + middle
                    _fill_pairs(candidates, turned, high - middle, cells, origin + step * middle, step)
            else:
                odds = exp(-letter_cost / candidates.scale)
                for i in range(low, high):
                    cells[origin + step * i].gain = -letter_cost
                    cells[origin + step * i].odds = odds
            opening = at + length - 1 if is_backward else at
            if opcode != CIGAR_M and low <= opening < high:
                cell = cells[origin + step * opening]
                cell.gain -= open_cost
                cell.odds = exp(cell.gain / candidates.scale)
        k += 1


@helper
def score_and_dip(candidates: Candidates, c: int, start: int, stop: int) -> tuple[int, int]:
    """The sum of what `expand` would give, and the most that the score falls on the way."""
    context = candidates.context
    row = candidates.alignments.rows[c]
    is_backward = runs_backward(candidates, c)
    first, last, k = locate(candidates, c, start, stop)
    score = peak = dip = 0
    while k < row.first_operation + row.operation_count and letters_before(candidates, c, k) <= last:
        opcode, length = opcode_and_length(candidates.alignments.operations[k])
        at = letters_before(candidates, c, k)
        low, high = max(at, first), min(at + length, last)
        if opcode == skipping_opcode(candidates):
            open_cost, letter_cost = _gap_costs(candidates, opcode, length)
            score -= (open_cost + length * letter_cost) * (first <= at - is_backward < last)
        elif opcode == CIGAR_M:
            query = candidates.waypoints[k].query - at + low
            for i in range(load_reference(context, candidates.waypoints[k].reference + low - at, max(high - low, 0))):
                score += buffer_score(context, i, query + i)
                peak = max(peak, score)
                dip = max(dip, peak - score)
        elif low < high:
            has_opening = low <= (at + length - 1 if is_backward else at) < high
            open_cost, letter_cost = _gap_costs(candidates, opcode, length)
            score -= open_cost * has_opening + (high - low) * letter_cost
        dip = max(dip, peak - score)
        k += 1
    return score, dip


@helper
def operation_at(candidates: Candidates, c: int, position: int) -> tuple[int, int]:
    """The operation that holds one of a candidate's axis letters, and how many of its letters come before that."""
    first, _, k = locate(candidates, c, position, position + 1)
    row = candidates.alignments.rows[c]
    while k + 1 < row.first_operation + row.operation_count and letters_before(candidates, c, k + 1) <= first:
        k += 1
    return k, first - letters_before(candidates, c, k)


@helper
def is_paired(candidates: Candidates, c: int, position: int) -> bool:
    """Whether a candidate has one of its axis letters in a pair."""
    k, _ = operation_at(candidates, c, position)
    return opcode_and_length(candidates.alignments.operations[k])[0] == CIGAR_M
