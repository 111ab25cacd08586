"""SAM output."""

import logging
import re
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import DELETION, PAIRS, advanced, kind_and_length, operations_of
from gidx.alignments.columns import Scene, matching_run
from gidx.alignments.results import PAIRED, SECONDARY, SUPPLEMENTARY, Placements
from gidx.errors import DataError
from gidx.formats.page import (
    Heading,
    Page,
    edit_distance,
    one_line,
    place_of,
    put_cigar,
    put_query,
    put_reference,
    put_repeated,
    strand_of,
)
from gidx.jit.arrays import Array, Bytes, Record
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, kernel
from gidx.sequences.alphabet import CODE
from gidx.sequences.strings import Strings, as_text, string_at
from gidx.sequences.text import Records
from gidx.version import VERSION

log = logging.getLogger("gidx")
LONGEST_REFERENCE = 2**31 - 1
LONGEST_QUERY = 2**28 - 1  # the longest operation in a CIGAR
LONGEST_NAME = 254
_NEAREST_SIBLINGS = 25  # on each side, in a supplementary line's SA tag; listing all would take quadratic space
SOFT, HARD = b"SH"
_OTHER_FORMAT = "or choose a format such as PAF or MAF"


class Sheet(NamedTuple):
    """What SAM needs besides a page."""

    lines: Placements
    has_whole_queries: bool
    qualities: Bytes
    tags: Strings  # for each query, or none at all
    read_group: Bytes


def header(heading: Heading) -> str:
    lines = ["@HD\tVN:1.6\tSO:unsorted\tGO:query"]
    digests = heading.md5s.tobytes().hex() if heading.md5s is not None else ""
    names, odd_name = map(as_text, heading.reference.names.as_list()), None
    for i, (name, length) in enumerate(zip(names, heading.reference.lengths.tolist(), strict=True)):
        if name[0] in "*=":
            raise DataError(
                "SAM output",
                f"a reference name cannot start with {name[0]}, as {name} does",
                f"Rename it, {_OTHER_FORMAT}",
            )
        if length > LONGEST_REFERENCE:
            raise DataError(
                "SAM output", f"{name} has {length:,} letters, and SAM allows 2^31 - 1", f"Cut it, {_OTHER_FORMAT}"
            )
        odd_name = odd_name or (name if re.search(r"[^!-~]|[\\,\"'`()\[\]{}<>]", name) else None)
        if length:  # SAM does not allow an empty reference, and nothing aligns to one
            lines.append(f"@SQ\tSN:{name}\tLN:{length}" + f"\tM5:{digests[32 * i : 32 * i + 32]}" * bool(digests))
    if odd_name:
        log.warning(
            "SAM forbids some characters of reference names such as %s; strict tools will reject them.", odd_name
        )
    lines += [heading.read_group] if heading.read_group else []
    # Not @CO lines, which Biopython cannot read.
    texts = {"CL": heading.command, "DS": " | ".join(" ".join(note.split()) for note in heading.notes if note)}
    tags = "".join(
        f"\t{tag}:{one_line(text).encode('ascii', 'backslashreplace').decode()}" for tag, text in texts.items() if text
    )
    lines.append(f"@PG\tID:gidx\tPN:gidx\tVN:{VERSION}{tags}")
    return "\n".join(lines) + "\n"


def check_queries(query: Records) -> None:
    names = query.names
    for faulty, cause, remedy in [
        (
            np.diff(names.offsets) > LONGEST_NAME,
            f"is longer than the {LONGEST_NAME} characters that SAM allows",
            "Shorten it",
        ),
        (names.data[names.offsets[:-1]] == ord("@"), "starts with @, which SAM keeps for its header", "Rename it"),
        (query.lengths > LONGEST_QUERY, "belongs to more letters than the 2^28 - 1 that SAM allows", "Cut the query"),
    ]:
        if faulty.any():
            raise DataError(
                "SAM output",
                f"the query name {names.text(int(faulty.argmax()))[:60]} {cause}",
                f"{remedy}, {_OTHER_FORMAT}",
            )


@helper
def _put_clip(out: Array, at: int, size: int, clip: int) -> int:
    return put_repeated(out, emit(out, at, size), clip, 1) if size else at


@helper
def _put_clipped_cigar(page: Page, row: Record, out: Array, at: int, clip: int) -> int:
    place = place_of(page.scene, row)
    at = put_cigar(page.scene, row, out, _put_clip(out, at, place.strand_start, clip), page.marks_mismatches)
    return _put_clip(out, at, place.query_length - place.strand_start - row.query_size, clip)


@helper
def _put_md(scene: Scene, row: Record, out: Array, at: int) -> int:
    reference, query, matches = row.reference, row.query, 0
    for packed in operations_of(scene.alignments, row):
        kind, length = kind_and_length(packed)
        done = 0
        while kind == PAIRS and done < length:
            run = matching_run(scene, reference + done, query + done, length - done, True)
            done, matches = done + run, matches + run
            if done < length:
                at = put_reference(scene, out, emit(out, at, matches), reference + done, 1, CODE)
                done, matches = done + 1, 0
        if kind == DELETION:
            at, matches = put_reference(scene, out, emit(out, at, matches, "^"), reference, length, CODE), 0
        reference, query = advanced(reference, query, packed)
    return emit(out, at, matches)


@helper
def _put_sibling(page: Page, line: Record, out: Array, at: int) -> int:
    """One entry of an SA tag. Its CIGAR has the right extent, but sums the gaps up."""
    row = page.scene.alignments.rows[line.row]
    place, name = place_of(page.scene, row), string_at(page.scene.reference.names, row.reference_id)
    at = _put_clip(
        out, emit(out, at, name, ",", place.reference_start + 1, ",", strand_of(row), ","), place.strand_start, SOFT
    )
    at = emit(out, at, min(row.reference_size, row.query_size), "M")
    at = _put_clip(
        out, at, abs(row.reference_size - row.query_size), ord("D") if row.reference_size > row.query_size else ord("I")
    )
    at = _put_clip(out, at, place.query_length - place.strand_start - row.query_size, SOFT)
    return emit(out, at, ",", line.quality, ",", edit_distance(page.counts[line.row]), ";")


@helper
def _put_places(page: Page, line: Record, out: Array, at: int, clip: int) -> int:
    """The fields RNAME to TLEN. An unmapped read stands at its mate's place."""
    scene, rows = page.scene, page.scene.alignments.rows
    own, mate = line.row if line.row >= 0 else line.mate_row, line.mate_row
    if own < 0:
        return emit(out, at, "*\t0\t0\t*\t*\t0\t0\t")
    start = rows[own].reference - rows[own].reference_origin
    at = emit(
        out, at, string_at(scene.reference.names, rows[own].reference_id), "\t", start + 1, "\t", line.quality, "\t"
    )
    at = _put_clipped_cigar(page, rows[own], out, at, clip) if line.row >= 0 else emit(out, at, "*")
    if not line.flag & PAIRED:
        return emit(out, at, "\t*\t0\t0\t")
    if mate < 0 or line.row < 0:
        return emit(out, at, "\t=\t", start + 1, "\t0\t")
    mate_start = rows[mate].reference - rows[mate].reference_origin
    if rows[mate].reference_id != rows[own].reference_id:
        return emit(
            out, at, "\t", string_at(scene.reference.names, rows[mate].reference_id), "\t", mate_start + 1, "\t0\t"
        )
    # From 5' end to 5' end, as samtools fixmate has it.
    tip = start + rows[own].reference_size * (rows[own].query < 0)
    mate_tip = mate_start + rows[mate].reference_size * (rows[mate].query < 0)
    return emit(out, at, "\t=\t", mate_start + 1, "\t", mate_tip - tip, "\t")


@helper
def _put_read(page: Page, sheet: Sheet, line: Record, out: Array, at: int, clip: int) -> int:
    """The fields SEQ and QUAL."""
    scene = page.scene
    start, size = scene.query.starts[line.query], scene.query.lengths[line.query]
    if line.row >= 0 and clip == HARD:
        start, size = scene.alignments.rows[line.row].query, scene.alignments.rows[line.row].query_size
    elif line.row >= 0 and scene.alignments.rows[line.row].query < 0:
        start = -start - size
    if size == 0:
        return emit(out, at, "*\t*")
    at = emit(out, put_query(scene, out, at, start, size, CODE), "\t")
    if len(sheet.qualities) == 0 or sheet.qualities[start if start >= 0 else ~start] == 0:
        return emit(out, at, "*")
    for i in range(size if at + size <= len(out) else 0):
        out[at + i] = sheet.qualities[start + i if start >= 0 else ~(start + i)]
    return at + size


@kernel
def write_sam(page: Page, sheet: Sheet, out: Bytes) -> int:
    scene, at = page.scene, 0
    for number in range(len(sheet.lines)):
        line = sheet.lines[number]
        is_primary = not line.flag & (SECONDARY | SUPPLEMENTARY)
        clip = SOFT if is_primary and sheet.has_whole_queries else HARD
        at = emit(out, at, string_at(scene.query.names, line.query), "\t", line.flag, "\t")
        at = _put_read(page, sheet, line, out, _put_places(page, line, out, at, clip), clip)
        if line.row >= 0:
            row = scene.alignments.rows[line.row]
            at = _put_md(scene, row, out, emit(out, at, "\tNM:i:", edit_distance(page.counts[line.row]), "\tMD:Z:"))
            at = emit(out, at, "\tAS:i:", min(row.score, LONGEST_REFERENCE))
        if line.mate_row >= 0:
            at = _put_clipped_cigar(page, scene.alignments.rows[line.mate_row], out, emit(out, at, "\tMC:Z:"), SOFT)
        if line.last_sibling - line.first_sibling > 1 and not line.flag & SECONDARY:
            at = emit(out, at, "\tSA:Z:")
            reach = len(sheet.lines) if is_primary else _NEAREST_SIBLINGS
            if not is_primary:
                at = _put_sibling(page, sheet.lines[line.first_sibling], out, at)
            for other in range(max(line.first_sibling + 1, number - reach), min(line.last_sibling, number + reach + 1)):
                at = _put_sibling(page, sheet.lines[other], out, at) if other != number else at
        if len(sheet.read_group):
            at = emit(out, at, "\tRG:Z:", sheet.read_group)
        if is_primary and len(sheet.tags.offsets) > 1 and len(string_at(sheet.tags, line.query)):
            at = emit(out, at, "\t", string_at(sheet.tags, line.query))
        at = emit(out, at, "\n")
    return at
