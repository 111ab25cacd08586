"""From the stored scores of a band back to the operations of its best path."""

from gidx.alignments.batch import DELETION, INSERTION, PAIRS, append_operation, reverse
from gidx.alignments.pair import Pair, gap_cost
from gidx.jit.arrays import Array
from gidx.jit.kernel import helper, inline
from gidx.search.band import UNLIMITED, Extension, Space


@inline
def _score_at(space: Space, cells: Array, i: int, j: int) -> int:
    row = space.rows[i]
    return cells[row.origin + j] + row.offset if row.low <= j < row.high and cells[row.origin + j] else -UNLIMITED


@inline
def _gap_into(pair: Pair, space: Space, cells: Array, i: int, j: int, score: int) -> tuple[int, int]:
    """The kind and length of the shortest gap that explains a cell's score."""
    gaps = pair.scores.gaps
    for length in range(1, max(i, j) + 1):
        if length <= i and _score_at(space, cells, i - length, j) == score + gap_cost(gaps, DELETION, length):
            return DELETION, length
        if length <= j and _score_at(space, cells, i, j - length) == score + gap_cost(gaps, INSERTION, length):
            return INSERTION, length
    raise AssertionError("the traceback lost its way")


@helper
def trace(
    pair: Pair, space: Space, cells: Array, best: Extension, last_row: int, operations: Array, count: int
) -> tuple[Extension, int]:
    """Append the path to the best cell, up to its last pair of letters at or above `last_row`. Return where that is."""
    score, i, j, ending = best
    first, kept_score, kept_i, kept_j = count, 0, 0, 0
    while i > 0 or j > 0:
        paired = 0
        while i > 0 and j > 0:
            before = _score_at(space, cells, i - 1, j - 1)
            if before + cells[(space.rows[i].code + 1) * space.columns + j] != score:
                break
            if kept_i == 0 and i <= last_row:
                kept_score, kept_i, kept_j = score, i, j
            paired += kept_i > 0
            score, i, j = before, i - 1, j - 1
        count = append_operation(operations, first, count, PAIRS, paired)
        if i > 0 or j > 0:
            kind, length = _gap_into(pair, space, cells, i, j, score)
            score += gap_cost(pair.scores.gaps, kind, length)
            i, j = (i - length, j) if kind == DELETION else (i, j - length)
            count = append_operation(operations, first, count, kind, length if kept_i else 0)
    reverse(operations, first, count)
    return Extension(kept_score, kept_i, kept_j, ending), count
