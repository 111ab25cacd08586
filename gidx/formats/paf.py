"""PAF output."""

from gidx.alignments.batch import DELETION, PAIRS, advanced, kind_and_length, operations_of
from gidx.alignments.columns import Scene, matching_run
from gidx.formats.page import (
    Page,
    edit_distance,
    names_of,
    place_of,
    put_cigar,
    put_query,
    put_reference,
    put_scientific,
    strand_of,
)
from gidx.jit.arrays import Array, Bytes, Record
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, kernel
from gidx.sequences.alphabet import CODE


@helper
def _put_cs(scene: Scene, row: Record, out: Array, at: int) -> int:
    reference, query, first = row.reference, row.query, at
    for packed in operations_of(scene.alignments, row):
        kind, length = kind_and_length(packed)
        if kind == PAIRS:
            done = 0
            while done < length:
                run = matching_run(scene, reference + done, query + done, length - done, True)
                if run:
                    at = emit(out, at, ":", run)
                else:
                    at = put_reference(scene, out, emit(out, at, "*"), reference + done, 1, CODE)
                    at = put_query(scene, out, at, query + done, 1, CODE)
                done += max(run, 1)
        elif kind == DELETION:
            at = put_reference(scene, out, emit(out, at, "-"), reference, length, CODE)
        else:
            at = put_query(scene, out, emit(out, at, "+"), query, length, CODE)
        reference, query = advanced(reference, query, packed)
    for i in range(first, min(at, len(out))):
        out[i] |= 32  # lower case, which leaves the digits and signs as they are
    return at


@kernel
def write_paf(page: Page, out: Bytes) -> int:
    scene, at = page.scene, 0
    for r in range(len(scene.alignments.rows)):
        row, count = scene.alignments.rows[r], page.counts[r]
        place, (reference_name, query_name) = place_of(scene, row), names_of(scene, row)
        at = emit(out, at, query_name, "\t", place.query_length, "\t", place.query_start, "\t", place.query_stop, "\t")
        at = emit(
            out, at, strand_of(row), "\t", reference_name, "\t", place.reference_length, "\t", place.reference_start
        )
        at = emit(
            out, at, "\t", place.reference_stop, "\t", count.matches, "\t", row.reference_size + count.inserted, "\t"
        )
        at = emit(out, at, page.qualities[r], "\tNM:i:", edit_distance(count), "\tAS:i:", row.score)
        if len(page.evalues):
            at = put_scientific(out, emit(out, at, "\tev:f:"), page.evalues[r])
        at = put_cigar(scene, row, out, emit(out, at, "\tcg:Z:"), page.marks_mismatches)
        if page.has_cs:
            at = _put_cs(scene, row, out, emit(out, at, "\tcs:Z:"))
        at = emit(out, at, "\n")
    return at
