"""PAF output."""

from gidx.alignments.batch import CIGAR_D, CIGAR_M, CIGAR_N, advanced, opcode_and_length, operations_of
from gidx.alignments.columns import OutputBatch, matching_run
from gidx.alignments.results import PAIRED, SECOND, SECONDARY
from gidx.formats.chunk import (
    OutputChunk,
    column_count,
    edit_distance,
    names_of,
    place_of,
    put_cigar,
    put_query,
    put_reference,
    put_scientific,
    put_transcript,
    strand_of,
)
from gidx.formats.translated import put_translated_cigar
from gidx.jit.arrays import Array, Bytes, Record
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, kernel
from gidx.sequences.alphabet import CODE


@helper
def _put_cs(batch: OutputBatch, row: Record, out: Array, at: int) -> int:
    reference = row.reference
    query = row.query
    first = at
    for packed in operations_of(batch.alignments, row):
        opcode, length = opcode_and_length(packed)
        if opcode == CIGAR_M:
            done = 0
            while done < length:
                run = matching_run(batch, reference + done, query + done, length - done, True)
                if run:
                    at = emit(out, at, ":", run)
                else:
                    at = put_reference(batch, out, emit(out, at, "*"), reference + done, 1, CODE)
                    at = put_query(batch, out, at, query + done, 1, CODE)
                done += max(run, 1)
        elif opcode == CIGAR_D:
            at = put_reference(batch, out, emit(out, at, "-"), reference, length, CODE)
        elif opcode == CIGAR_N:
            at = put_reference(batch, out, emit(out, at, "~"), reference, 2, CODE)
            at = put_reference(batch, out, emit(out, at, length), reference + length - 2, 2, CODE)
        else:
            at = put_query(batch, out, emit(out, at, "+"), query, length, CODE)
        reference, query = advanced(reference, query, packed)
    for i in range(first, min(at, len(out))):
        out[i] |= 32  # lower case, which leaves the digits and signs as they are
    return at


@kernel
def write_paf(chunk: OutputChunk, out: Bytes) -> int:
    batch = chunk.batch
    at = 0
    for r in range(len(batch.alignments.rows)):
        row = batch.alignments.rows[r]
        count = chunk.counts[r]
        place = place_of(batch, row)
        reference_name, query_name = names_of(batch, row)
        at = emit(out, at, query_name)
        if chunk.flags[r] & PAIRED:
            at = emit(out, at, "/", 2 if chunk.flags[r] & SECOND else 1)
        at = emit(out, at, "\t", place.query_length, "\t", place.query_start, "\t", place.query_stop, "\t")
        at = emit(
            out, at, strand_of(row), "\t", reference_name, "\t", place.reference_length, "\t", place.reference_start
        )
        at = emit(out, at, "\t", place.reference_stop, "\t", count.matches, "\t", column_count(row, count), "\t")
        at = emit(out, at, chunk.qualities[r], "\tNM:i:", edit_distance(count), "\tAS:i:", row.score)
        at = emit(out, at, "\ttp:A:S") if chunk.flags[r] & SECONDARY else emit(out, at, "\ttp:A:P")
        if len(chunk.evalues):
            at = put_scientific(out, emit(out, at, "\tev:f:"), chunk.evalues[r])
        if len(chunk.pvalues):
            at = put_scientific(out, emit(out, at, "\tpv:f:"), chunk.pvalues[r])
        at = emit(out, put_transcript(out, at, row), "\tcg:Z:")
        if len(batch.codons):
            at = put_translated_cigar(batch, row, out, at)
        else:
            at = put_cigar(batch, row, out, at, chunk.marks_mismatches)
        if chunk.has_cs:
            at = _put_cs(batch, row, out, emit(out, at, "\tcs:Z:"))
        at = emit(out, at, "\n")
    return at
