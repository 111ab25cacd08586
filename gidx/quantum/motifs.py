"""A complete scan of the reference with position weight matrices. Motifs are too short for seeds to help."""

import numpy as np

from gidx.alignments.batch import KIND_BITS, Alignments, Rows
from gidx.jit.arrays import Array, Bytes, Ints, IntTable, dtype_of
from gidx.jit.kernel import kernel
from gidx.sequences.text import SLACK, Text, unpack

_PIECE = 1 << 14


@kernel
def _scan(text: Text, start: int, weights: IntTable, threshold: int, codes: Bytes, scores: Ints) -> None:
    """Score each start. Column 4 of the weights is for odd letters, and column 5 the most that the rest can add."""
    unpack(text, start, len(scores) + len(weights), codes)
    for i in range(len(scores)):
        score = j = 0
        while j < len(weights) and score + weights[j, 5] >= threshold:
            score, j = score + weights[j, min(codes[i + j], 4)], j + 1
        scores[i] = score if j == len(weights) else threshold - 1


def scan_motif(text: Text, columns: Array, query: int, threshold: int, start: int, stop: int) -> Alignments:
    """Where a motif, given as [base, position] for the strand position `query`, scores at least the threshold."""
    size, places, found = columns.shape[1], [], []
    weights = np.column_stack([columns.T, np.full(size, -(1 << 40)), columns.max(axis=0)[::-1].cumsum()[::-1]])
    weights, codes = np.ascontiguousarray(weights), np.empty(_PIECE + size + SLACK, np.uint8)
    for first in range(start, stop, _PIECE):
        scores = np.empty(min(_PIECE, stop - first), np.int64)
        _scan(text, first, weights, threshold, codes, scores)
        places.append(first + np.flatnonzero(scores >= threshold))
        found.append(scores[scores >= threshold])
    rows = np.zeros(sum(map(len, places)), dtype_of(Rows))
    rows["reference"] = np.concatenate(places)
    rows["score"] = np.concatenate(found)
    rows["query"] = query
    rows["mismap"] = -1
    rows["reference_size"], rows["query_size"], rows["operation_count"] = size, size, 1
    return Alignments(rows, np.array([size << KIND_BITS]), np.empty(0, np.uint8))
