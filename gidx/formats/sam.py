"""SAM output."""

import logging
import re
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_D, CIGAR_M, advanced, opcode_and_length, operations_of
from gidx.alignments.columns import OutputBatch, matching_run
from gidx.alignments.results import PAIRED, PER_BASE_TAG, SECONDARY, SUPPLEMENTARY, TAG, Placements
from gidx.errors import DataError
from gidx.formats.chunk import (
    Header,
    OutputChunk,
    edit_distance,
    one_line,
    place_of,
    put_cigar,
    put_query,
    put_reference,
    put_repeated,
    put_transcript,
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


class SamContext(NamedTuple):
    """What SAM needs besides a page."""

    lines: Placements
    has_whole_queries: bool
    qualities: Bytes
    tags: Strings  # for each query, or none at all
    read_group: Bytes
    soft_clips: bool  # the supplementary lines too


def header_text(header: Header) -> str:
    lines = ["@HD\tVN:1.6\tSO:unsorted\tGO:query"]
    digests = header.md5s.tobytes().hex() if header.md5s is not None else ""
    names = map(as_text, header.reference.names.as_list())
    odd_name = None
    for i, (name, length) in enumerate(zip(names, header.reference.lengths.tolist(), strict=True)):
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
    lines += [header.read_group] if header.read_group else []
    lines += header.earlier_lines
    programs = [found[1] for line in header.earlier_lines if (found := re.match(r"@PG.*?\tID:([^\t]+)", line))]
    program = next(name for name in chain(["gidx"], (f"gidx.{n}" for n in count(1))) if name not in programs)
    previous = f"\tPP:{programs[-1]}" if programs else ""
    # Not @CO lines, which Biopython cannot read.
    texts = {"CL": header.command, "DS": " | ".join(" ".join(note.split()) for note in header.notes if note)}
    tags = "".join(
        f"\t{tag}:{one_line(text).encode('ascii', 'backslashreplace').decode()}" for tag, text in texts.items() if text
    )
    lines.append(f"@PG\tID:{program}\tPN:gidx{previous}\tVN:{VERSION}{tags}")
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
def _put_clipped_cigar(chunk: OutputChunk, row: Record, out: Array, at: int, clip: int) -> int:
    place = place_of(chunk.batch, row)
    at = put_cigar(chunk.batch, row, out, _put_clip(out, at, place.strand_start, clip), chunk.marks_mismatches)
    return _put_clip(out, at, place.query_length - place.strand_start - row.query_size, clip)


@helper
def _put_md(batch: OutputBatch, row: Record, out: Array, at: int) -> int:
    reference = row.reference
    query = row.query
    matches = 0
    for packed in operations_of(batch.alignments, row):
        opcode, length = opcode_and_length(packed)
        done = 0
        while opcode == CIGAR_M and done < length:
            run = matching_run(batch, reference + done, query + done, length - done, True)
            done += run
            matches += run
            if done < length:
                at = put_reference(batch, out, emit(out, at, matches), reference + done, 1, CODE)
                done += 1
                matches = 0
        if opcode == CIGAR_D:
            at = put_reference(batch, out, emit(out, at, matches, "^"), reference, length, CODE)
            matches = 0
        reference, query = advanced(reference, query, packed)
    return emit(out, at, matches)


@helper
def _put_sibling(chunk: OutputChunk, line: Record, out: Array, at: int) -> int:
    """One entry of an SA tag. Its CIGAR has the right extent, but sums the gaps up."""
    row = chunk.batch.alignments.rows[line.row]
    place = place_of(chunk.batch, row)
    name = string_at(chunk.batch.reference.names, row.reference_id)
    at = _put_clip(
        out, emit(out, at, name, ",", place.reference_start + 1, ",", strand_of(row), ","), place.strand_start, SOFT
    )
    at = emit(out, at, min(row.reference_size, row.query_size), "M")
    at = _put_clip(
        out, at, abs(row.reference_size - row.query_size), ord("D") if row.reference_size > row.query_size else ord("I")
    )
    at = _put_clip(out, at, place.query_length - place.strand_start - row.query_size, SOFT)
    return emit(out, at, ",", line.quality, ",", edit_distance(chunk.counts[line.row]), ";")


@helper
def _put_places(chunk: OutputChunk, line: Record, out: Array, at: int, clip: int) -> int:
    """The fields RNAME to TLEN. An unmapped read stands at its mate's place."""
    rows = chunk.batch.alignments.rows
    batch = chunk.batch
    own = line.row if line.row >= 0 else line.mate_row
    mate = line.mate_row
    if own < 0:
        return emit(out, at, "*\t0\t0\t*\t*\t0\t0\t")
    start = rows[own].reference - rows[own].reference_origin
    at = emit(
        out, at, string_at(batch.reference.names, rows[own].reference_id), "\t", start + 1, "\t", line.quality, "\t"
    )
    at = _put_clipped_cigar(chunk, rows[own], out, at, clip) if line.row >= 0 else emit(out, at, "*")
    if not (line.flag & PAIRED):
        return emit(out, at, "\t*\t0\t0\t")
    if mate < 0 or line.row < 0:
        return emit(out, at, "\t=\t", start + 1, "\t0\t")
    mate_start = rows[mate].reference - rows[mate].reference_origin
    if rows[mate].reference_id != rows[own].reference_id:
        return emit(
            out, at, "\t", string_at(batch.reference.names, rows[mate].reference_id), "\t", mate_start + 1, "\t0\t"
        )
    # From 5' end to 5' end, as samtools fixmate has it.
    tip = start + rows[own].reference_size * (rows[own].query < 0)
    mate_tip = mate_start + rows[mate].reference_size * (rows[mate].query < 0)
    return emit(out, at, "\t=\t", mate_start + 1, "\t", mate_tip - tip, "\t")


@helper
def _put_read(chunk: OutputChunk, sam: SamContext, line: Record, out: Array, at: int, clip: int) -> int:
    """The fields SEQ and QUAL."""
    batch = chunk.batch
    start = batch.query.starts[line.query]
    size = batch.query.lengths[line.query]
    if line.row >= 0 and clip == HARD:
        start = batch.alignments.rows[line.row].query
        size = batch.alignments.rows[line.row].query_size
    elif line.row >= 0 and batch.alignments.rows[line.row].query < 0:
        start = -start - size
    if size == 0:
        return emit(out, at, "*\t*")
    at = emit(out, put_query(batch, out, at, start, size, CODE), "\t")
    if len(sam.qualities) == 0 or sam.qualities[start if start >= 0 else ~start] == 0:
        return emit(out, at, "*")
    for i in range(size if at + size <= len(out) else 0):
        out[at + i] = sam.qualities[start + i if start >= 0 else ~(start + i)]
    return at + size


@helper
def _put_tags(chunk: OutputChunk, sam: SamContext, line: Record, out: Array, at: int, is_whole: bool) -> int:
    tags = string_at(sam.tags, line.query)
    has_own_ts = line.row >= 0 and chunk.batch.alignments.rows[line.row].transcript != 0
    first = 0
    while first < len(tags):
        last = first + 1
        while last < len(tags) and tags[last] != TAG and tags[last] != PER_BASE_TAG:
            last += 1
        is_taken = has_own_ts and tags[first + 1] == ord("t") and tags[first + 2] == ord("s")
        if not is_taken and (is_whole or tags[first] == TAG):
            at = emit(out, at, "\t", tags[first + 1 : last])
        first = last
    return at


@kernel
def write_sam(chunk: OutputChunk, sam: SamContext, out: Bytes) -> int:
    batch = chunk.batch
    at = 0
    for number in range(len(sam.lines)):
        line = sam.lines[number]
        is_primary = not (line.flag & (SECONDARY | SUPPLEMENTARY))
        is_whole = is_primary or (sam.soft_clips and (line.flag & SUPPLEMENTARY) != 0)
        clip = SOFT if is_whole and sam.has_whole_queries else HARD
        at = emit(out, at, string_at(batch.query.names, line.query), "\t", line.flag, "\t")
        at = _put_read(chunk, sam, line, out, _put_places(chunk, line, out, at, clip), clip)
        if line.row >= 0:
            row = batch.alignments.rows[line.row]
            at = _put_md(batch, row, out, emit(out, at, "\tNM:i:", edit_distance(chunk.counts[line.row]), "\tMD:Z:"))
            at = emit(out, at, "\tAS:i:", min(row.score, LONGEST_REFERENCE))
            at = put_transcript(out, at, row)
        if line.mate_row >= 0:
            at = _put_clipped_cigar(chunk, batch.alignments.rows[line.mate_row], out, emit(out, at, "\tMC:Z:"), SOFT)
        if line.last_sibling - line.first_sibling > 1 and not (line.flag & SECONDARY):
            at = emit(out, at, "\tSA:Z:")
            reach = len(sam.lines) if is_primary else _NEAREST_SIBLINGS
            if not is_primary:
                at = _put_sibling(chunk, sam.lines[line.first_sibling], out, at)
            for other in range(max(line.first_sibling + 1, number - reach), min(line.last_sibling, number + reach + 1)):
                at = _put_sibling(chunk, sam.lines[other], out, at) if other != number else at
        if len(sam.read_group):
            at = emit(out, at, "\tRG:Z:", sam.read_group)
        if len(sam.tags.offsets) > 1:
            at = _put_tags(chunk, sam, line, out, at, is_whole)
        at = emit(out, at, "\n")
    return at
