"""MAF output: with LAST's extensions, or in UCSC's strict form."""

from gidx.alignments.columns import OutputBatch
from gidx.formats.chunk import (
    PLUS,
    Header,
    OutputChunk,
    names_of,
    one_line,
    place_of,
    put_gapped,
    put_repeated,
    put_scientific,
    strand_of,
)
from gidx.formats.translated import put_translated_row
from gidx.jit.arrays import Array, Bytes, Record
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, kernel
from gidx.version import VERSION

SPACE = ord(" ")


def comments(header: Header) -> str:
    lines = [
        f"gidx version {VERSION}",
        *[f"command: {header.command}"] * bool(header.command),
        "",
        *header.notes,
        "",
    ]
    return "".join(f"# {one_line(line)}".rstrip() + "\n" for line in lines)


def header_text(header: Header) -> str:
    return "##maf version=1\n" + comments(header)


@helper
def _put_fields(out: Array, at: int, name: Array, start: int, size: int, strand: Array, length: int) -> int:
    return emit(out, at, "s ", name, " ", start, " ", size, " ", strand, " ", length, " ")


@helper
def _put_row(batch: OutputBatch, row: Record, out: Array, at: int, is_query: bool) -> int:
    if len(batch.codons):
        return put_translated_row(batch, row, out, at, is_query)
    return put_gapped(batch, row, out, at, is_query)


@kernel
def write_maf(chunk: OutputChunk, is_strict: bool, out: Bytes) -> int:
    batch = chunk.batch
    at = 0
    for r in range(len(batch.alignments.rows)):
        row = batch.alignments.rows[r]
        place = place_of(batch, row)
        reference_name, query_name = names_of(batch, row)
        at = emit(out, at, "a score=", row.score)
        if len(chunk.evalues) and not is_strict:
            at = put_scientific(out, emit(out, at, " E="), chunk.evalues[r])
        if len(chunk.pvalues) and not is_strict:
            at = put_scientific(out, emit(out, at, " pvalue="), chunk.pvalues[r])
        if row.mismap >= 0 and not is_strict:
            at = put_scientific(out, emit(out, at, " mismap="), row.mismap)
        top = (reference_name, place.reference_start, row.reference_size, PLUS, place.reference_length)
        bottom = (query_name, place.strand_start, row.query_size, strand_of(row), place.query_length)
        top_width = _put_fields(out[:0], 0, *top)
        bottom_width = _put_fields(out[:0], 0, *bottom)
        width = max(top_width, bottom_width)
        at = _put_fields(out, emit(out, at, "\n"), *top)
        at = _put_row(batch, row, out, put_repeated(out, at, SPACE, width - top_width), False)
        at = _put_fields(out, emit(out, at, "\n"), *bottom)
        start = put_repeated(out, at, SPACE, width - bottom_width)
        at = _put_row(batch, row, out, start, True)
        if len(batch.alignments.column_errors) and not is_strict:
            columns = at - start
            at = put_repeated(out, emit(out, at, "\np"), SPACE, width - 1) + columns
            for i in range(columns if at <= len(out) else 0):
                out[at - columns + i] = batch.alignments.column_errors[row.first_column + i] + 33
        at = emit(out, at, "\n\n")
    return at
