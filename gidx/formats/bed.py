"""BED12: one line for each alignment, with a block for each exon or each part of a chain.

The score is the mapping quality. A motif's site has two more fields: its own score, and its p-value.
"""

from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_N, opcode_and_length, operations_of
from gidx.formats.chunk import OutputChunk, names_of, place_of, put_scientific, strand_of
from gidx.jit.arrays import Array, Bytes, Record
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, inline, kernel

_MIN_SHOWN_DELETION = 50  # in a chain; the usual least size of a structural variant


@inline
def _parts_blocks(row: Record, packed: int) -> bool:
    opcode, length = opcode_and_length(packed)
    return opcode == CIGAR_N or (opcode == CIGAR_D and row.chain > 0 and length >= _MIN_SHOWN_DELETION)


@helper
def _put_blocks(out: Array, at: int, row: Record, operations: Array, puts_sizes: bool) -> int:
    start = position = 0
    at = emit(out, at, "\t")
    for packed in operations:
        opcode, length = opcode_and_length(packed)
        if _parts_blocks(row, packed):
            at = emit(out, at, position - start if puts_sizes else start, ",")
            start = position + length
        position += length * (opcode != CIGAR_I)
    return emit(out, at, position - start if puts_sizes else start, ",")


@kernel
def write_bed(chunk: OutputChunk, out: Bytes) -> int:
    batch = chunk.batch
    at = 0
    for r in range(len(batch.alignments.rows)):
        row = batch.alignments.rows[r]
        place = place_of(batch, row)
        reference_name, query_name = names_of(batch, row)
        blocks = 1
        for packed in operations_of(batch.alignments, row):
            blocks += _parts_blocks(row, packed)
        start, stop = place.reference_start, place.reference_stop
        at = emit(out, at, reference_name, "\t", start, "\t", stop, "\t", query_name, "\t", chunk.qualities[r], "\t")
        at = emit(out, at, strand_of(row), "\t", start, "\t", stop, "\t0\t", blocks)
        for puts_sizes in (True, False):
            at = _put_blocks(out, at, row, operations_of(batch.alignments, row), puts_sizes)
        if len(chunk.pvalues):
            at = put_scientific(out, emit(out, at, "\t", row.score, "\t"), chunk.pvalues[r])
        at = emit(out, at, "\n")
    return at
