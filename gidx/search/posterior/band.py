"""The band around an alignment's path, within which its alternatives are summed."""

import numpy as np

from gidx.alignments.batch import CIGAR_I, CIGAR_M, opcode_and_length
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, load_reference, profile_column
from gidx.jit.arrays import Array
from gidx.jit.kernel import helper, inline
from gidx.search.posterior.forward import Band
from gidx.search.tuning import DECODING_MARGIN, DECODING_ROWS
from gidx.sequences.alphabet import CODE


def empty_band(reference_size: int, query_size: int) -> Band:
    rows = np.empty((3, reference_size + 1), np.int64)
    return Band(np.empty(reference_size, np.uint8), np.empty(query_size, np.int16), *rows)


@inline
def cell_count(band: Band) -> int:
    last = len(band.low) - 1
    return band.origins[last] + band.high[last]


@helper
def lay_band(
    context: ScoringContext, reference: int, query: int, operations: Array, room: Band, diagonals: Array
) -> Band:
    """For a path that starts at the given letters. `diagonals` is room for the path's diagonal in each row."""
    i = j = diagonals[0] = 0
    for packed in operations:
        opcode, length = opcode_and_length(packed)
        j += length * (opcode == CIGAR_I)
        for _ in range(length * (opcode != CIGAR_I)):
            i += 1
            j += opcode == CIGAR_M
            diagonals[i] = j - i
    band = Band(room.reference[:i], room.query[:j], room.low[: i + 1], room.high, room.origins)
    for done in range(0, i, BUFFER_LETTERS):
        for k in range(load_reference(context, reference + done, i - done)):
            band.reference[done + k] = min(context.buffer[k] & CODE, 4)
    for k in range(j):
        column = profile_column(context, query + k)
        band.query[k] = column if len(context.profile_columns) else min(column & CODE, 4)
    for row in range(i + 1):
        lowest = highest = diagonals[row]
        for diagonal in diagonals[max(row - DECODING_ROWS, 0) : min(row + DECODING_ROWS, i) + 1]:
            lowest = min(lowest, diagonal)
            highest = max(highest, diagonal)
        band.low[row] = max(row + lowest - DECODING_MARGIN, 0)
        band.high[row] = max(min(row + highest + DECODING_MARGIN, j) + 1, band.high[row - 1] if row else 0)
    for row in range(i - 1, -1, -1):
        band.low[row] = min(band.low[row], band.low[row + 1])
    size = 0
    for row in range(i + 1):
        band.origins[row] = size - band.low[row]
        size += band.high[row] - band.low[row]
    return band
