"""LAST's tabular format."""

from gidx.alignments.batch import operations_of
from gidx.formats.chunk import OutputChunk, names_of, next_block, place_of, put_scientific, strand_of
from gidx.jit.arrays import Bytes
from gidx.jit.bits import emit
from gidx.jit.kernel import kernel


@kernel
def write_tab(chunk: OutputChunk, out: Bytes) -> int:
    batch = chunk.batch
    at = 0
    for r in range(len(batch.alignments.rows)):
        row = batch.alignments.rows[r]
        place = place_of(batch, row)
        reference_name, query_name = names_of(batch, row)
        at = emit(
            out, at, row.score, "\t", reference_name, "\t", place.reference_start, "\t", row.reference_size, "\t+\t"
        )
        at = emit(
            out, at, place.reference_length, "\t", query_name, "\t", place.strand_start, "\t", row.query_size, "\t"
        )
        at = emit(out, at, strand_of(row), "\t", place.query_length, "\t")
        k = 0
        while k < row.operation_count:
            size, reference_gap, query_gap, k = next_block(operations_of(batch.alignments, row), k)
            at = (
                emit(out, at, size, ",", reference_gap, ":", query_gap, ",")
                if k < row.operation_count
                else emit(out, at, size)
            )
        if len(chunk.evalues):
            at = put_scientific(out, emit(out, at, "\tE="), chunk.evalues[r])
        if len(chunk.pvalues):
            at = put_scientific(out, emit(out, at, "\tpvalue="), chunk.pvalues[r])
        if row.mismap >= 0:
            at = put_scientific(out, emit(out, at, "\tmismap="), row.mismap)
        at = emit(out, at, "\n")
    return at
