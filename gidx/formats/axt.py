"""UCSC's AXT."""

from gidx.formats.page import Page, names_of, place_of, put_gapped, strand_of
from gidx.jit.arrays import Bytes
from gidx.jit.bits import emit
from gidx.jit.kernel import kernel


@kernel
def write_axt(page: Page, out: Bytes) -> int:
    scene, at = page.scene, 0
    for r in range(len(scene.alignments.rows)):
        row = scene.alignments.rows[r]
        place, (reference_name, query_name) = place_of(scene, row), names_of(scene, row)
        at = emit(
            out,
            at,
            page.serial + r,
            " ",
            reference_name,
            " ",
            place.reference_start + 1,
            " ",
            place.reference_stop,
            " ",
        )
        at = emit(out, at, query_name, " ", place.strand_start + 1, " ", place.strand_start + row.query_size, " ")
        at = put_gapped(scene, row, out, emit(out, at, strand_of(row), " ", row.score, "\n"), False)
        at = emit(out, put_gapped(scene, row, out, emit(out, at, "\n"), True), "\n\n")
    return at
