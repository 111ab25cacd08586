"""BLAST's tabular format (-outfmt 6). As in BLAST, the reference's coordinates run backward for the minus strand."""

from gidx.formats.page import Page, names_of, place_of, put_decimal, put_scientific
from gidx.jit.arrays import Bytes
from gidx.jit.bits import emit
from gidx.jit.kernel import kernel


@kernel
def write_blast(page: Page, out: Bytes) -> int:
    scene, at = page.scene, 0
    for r in range(len(scene.alignments.rows)):
        row, count = scene.alignments.rows[r], page.counts[r]
        place, (reference_name, query_name) = place_of(scene, row), names_of(scene, row)
        columns, first, last = row.reference_size + count.inserted, place.reference_start + 1, place.reference_stop
        at = put_decimal(out, emit(out, at, query_name, "\t", reference_name, "\t"), 100 * count.matches / columns, 2)
        at = emit(out, at, "\t", columns, "\t", count.mismatches, "\t", count.insertions + count.deletions, "\t")
        at = emit(out, at, place.query_start + 1, "\t", place.query_stop, "\t")
        at = emit(out, at, last if row.query < 0 else first, "\t", first if row.query < 0 else last, "\t")
        at = put_decimal(
            out, emit(out, put_scientific(out, at, page.evalues[r]), "\t"), max(page.bit_scores[r], 0.0), 1
        )
        at = emit(out, at, "\n")
    return at
