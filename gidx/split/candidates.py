"""Candidate alignments laid along an axis (the query, or the reference), and their scores at each of its letters."""

from math import exp
from typing import Annotated, NamedTuple

from gidx.alignments.batch import DELETION, INSERTION, PAIRS, Alignments, advanced, kind_and_length
from gidx.alignments.pair import Pair, gap_cost, load_window, query_kind
from gidx.jit.arrays import Array, Ints, RealTable, fields
from gidx.jit.kernel import helper, inline, kernel

# Where each operation starts: its letters, and its column.
Waypoints = Annotated[Array, fields("reference query column")]
# One axis letter of one candidate. `gain` is the paper's A, and `toll` its D: the gap just before the letter.
Cells = Annotated[Array, fields("gain toll", "odds toll_odds forward")]


class Candidates(NamedTuple):
    pair: Pair
    alignments: Alignments  # in order of `starts`
    waypoints: Waypoints
    starts: Ints  # on the axis
    stops: Ints
    is_by_reference: bool
    odds: RealTable  # exp(matrix / scale)
    scale: float


@kernel
def mark_waypoints(alignments: Alignments, waypoints: Waypoints) -> None:
    for row in alignments.rows:
        reference, query, column = row.reference, row.query, 0
        for k in range(row.first_operation, row.first_operation + row.operation_count):
            waypoints[k].reference, waypoints[k].query, waypoints[k].column = reference, query, column
            reference, query = advanced(reference, query, alignments.operations[k])
            column += kind_and_length(alignments.operations[k])[1]


@inline
def runs_backward(candidates: Candidates, c: int) -> bool:
    return not candidates.is_by_reference and candidates.alignments.rows[c].query < 0


@inline
def skipping_kind(candidates: Candidates) -> int:
    """The kind of gap that has no axis letters."""
    return INSERTION if candidates.is_by_reference else DELETION


@inline
def letters_before(candidates: Candidates, c: int, k: int) -> int:
    """A candidate's axis letters before one of its operations."""
    row, waypoint = candidates.alignments.rows[c], candidates.waypoints[k]
    return waypoint.reference - row.reference if candidates.is_by_reference else waypoint.query - row.query


@helper
def locate(candidates: Candidates, c: int, start: int, stop: int) -> tuple[int, int, int]:
    """A range of the axis, as a count of the candidate's axis letters in its own order; and the first operation to
    reach it.
    """
    first = candidates.stops[c] - stop if runs_backward(candidates, c) else start - candidates.starts[c]
    row = candidates.alignments.rows[c]
    k, count = row.first_operation, row.operation_count
    while count > 1:
        half = count >> 1
        k += half if letters_before(candidates, c, k + half) < first else 0
        count -= half
    return first, first + stop - start, k


@helper
def expand(candidates: Candidates, c: int, start: int, stop: int, cells: Array, stride: int) -> None:
    """Fill cells[0], cells[stride] and so on for a range of the axis, which is no longer than the pair's window."""
    pair, row, is_backward = candidates.pair, candidates.alignments.rows[c], runs_backward(candidates, c)
    first, last, k = locate(candidates, c, start, stop)
    origin, step = ((last - 1) * stride, -stride) if is_backward else (-first * stride, stride)
    for i in range(stop - start):
        cells[i * stride].toll, cells[i * stride].toll_odds = 0, 1.0
    while k < row.first_operation + row.operation_count and letters_before(candidates, c, k) <= last:
        kind, length = kind_and_length(candidates.alignments.operations[k])
        at = letters_before(candidates, c, k)
        low, high = max(at, first), min(at + length, last)
        if kind == skipping_kind(candidates):
            if first <= at - is_backward < last:
                cell = cells[origin + step * (at - is_backward)]
                cell.toll = -gap_cost(pair.scores.gaps, kind, length)
                cell.toll_odds = exp(cell.toll / candidates.scale)
        elif kind == PAIRS:
            query = candidates.waypoints[k].query - at
            for i in range(load_window(pair, candidates.waypoints[k].reference + low - at, max(high - low, 0))):
                cell, x, y = cells[origin + step * (low + i)], pair.window[i], query_kind(pair, query + low + i)
                cell.gain, cell.odds = pair.scores.matrix[x, y], candidates.odds[x, y]
        else:
            opening, open_cost = at + length - 1 if is_backward else at, gap_cost(pair.scores.gaps, kind, 0)
            gain = open_cost - gap_cost(pair.scores.gaps, kind, 1)
            odds = exp(gain / candidates.scale)
            for i in range(low, high):
                cells[origin + step * i].gain, cells[origin + step * i].odds = gain, odds
            if low <= opening < high:
                cell = cells[origin + step * opening]
                cell.gain, cell.odds = gain - open_cost, exp((gain - open_cost) / candidates.scale)
        k += 1
