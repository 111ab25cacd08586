"""What the kernels of every format take, and the pieces of text that several formats share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import floor, log10
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import (
    CIGAR_D,
    CIGAR_I,
    CIGAR_M,
    AlignmentRow,
    advanced,
    forward_start,
    opcode_and_length,
    operations_of,
)
from gidx.alignments.columns import ColumnCounts, OutputBatch, matching_run, query_symbol
from gidx.alignments.context import BUFFER_LETTERS
from gidx.jit.arrays import Array, Bytes, Ints, Reals, Record
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, inline, kernel
from gidx.sequences.strings import Strings, string_at
from gidx.sequences.text import Records, unpack_with_case

GAP = ord("-")
PLUS = np.frombuffer(b"+", np.uint8)
MINUS = np.frombuffer(b"-", np.uint8)
_CIGAR_LETTERS = np.frombuffer(b"MIDN=X", np.uint8)


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a file's header may tell."""

    reference: Records
    md5s: Array | None = None
    descriptions: Strings | None = None
    is_dna: bool = True
    is_translated: bool = False
    is_split_search: bool = False
    command: str = ""
    notes: list[str] = field(default_factory=list)  # the settings and scores, as MAF comments give them
    read_group: str | None = None
    earlier_lines: list[str] = field(default_factory=list)  # @RG and @PG, from BAM input
    soft_clips: bool = False


class OutputChunk(NamedTuple):
    """Some alignments to write."""

    batch: OutputBatch
    counts: ColumnCounts
    qualities: Ints  # of mapping
    flags: Ints  # as in SAM; they may be empty but for PAF
    evalues: Reals  # empty if they are not known
    bit_scores: Reals
    pvalues: Reals  # empty but for motifs
    serial: int  # the number of alignments written before these
    marks_mismatches: bool  # = and X in place of M
    has_cs: bool


class Place(NamedTuple):
    """An alignment's coordinates in its records, from 0."""

    reference_start: int
    reference_stop: int
    reference_length: int
    query_start: int  # on the forward strand
    query_stop: int
    query_length: int
    strand_start: int  # on the aligned strand


def rendered(write: Callable[[Array], int], estimate: int) -> Array:
    """Run a kernel that returns the size of its text, again if the estimate was too small."""
    out = np.empty(estimate, np.uint8)
    if (size := write(out)) > estimate:
        write(out := np.empty(size, np.uint8))
    return out[:size]


def one_line(text: str) -> str:
    """Text that cannot end the line or field that it is put in."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@inline
def place_of(batch: OutputBatch, row: Record) -> Place:
    start = row.reference - row.reference_origin
    query_start = forward_start(row) - row.query_origin
    query_stop = query_start + row.query_size
    query_length = batch.query.lengths[row.query_id]
    strand_start = query_start if row.query >= 0 else query_length - query_stop
    length = batch.reference.lengths[row.reference_id]
    return Place(start, start + row.reference_size, length, query_start, query_stop, query_length, strand_start)


@inline
def names_of(batch: OutputBatch, row: Record) -> tuple[Array, Array]:
    return string_at(batch.reference.names, row.reference_id), string_at(batch.query.names, row.query_id)


@inline
def strand_of(row: Record) -> Array:
    return MINUS if row.query < 0 else PLUS


@inline
def edit_distance(count: Record) -> int:
    return count.mismatches + count.inserted + count.deleted


@inline
def column_count(row: Record, count: Record) -> int:
    return row.reference_size + count.inserted - count.spliced


@helper
def put_transcript(out: Array, at: int, row: Record) -> int:
    return emit(out, at, "\tts:A:", PLUS if row.transcript > 0 else MINUS) if row.transcript else at


@helper
def put_repeated(out: Array, at: int, letter: int, count: int) -> int:
    for i in range(at, at + count if at + count <= len(out) else at):
        out[i] = letter
    return at + count


@helper
def put_decimal(out: Array, at: int, value: float, places: int) -> int:
    """A number that is not negative, to one or two decimal places."""
    unit = 10 if places == 1 else 100
    scaled = int(value * unit + 0.5)
    at = emit(out, at, scaled // unit, ".")
    return emit(out, put_repeated(out, at, ord("0"), places == 2 and scaled % unit < 10), scaled % unit)


@kernel
def put_scientific(out: Bytes, at: int, value: float) -> int:
    """A number that is not negative, to three significant digits."""
    if value < 1e-300:
        return emit(out, at, "0")
    exponent = floor(log10(value))
    digits = int(value / 10.0 ** float(exponent) * 100 + 0.5)
    digits, exponent = (100, exponent + 1) if digits >= 1000 else (digits, exponent)
    at = emit(out, at, digits // 100)
    if digits % 100:
        at = emit(out, at, ".", digits // 10 % 10)
    if digits % 10:
        at = emit(out, at, digits % 10)
    return emit(out, at, "e", exponent) if exponent else at


@kernel
def put_reference(batch: OutputBatch, out: Bytes, at: int, reference: int, length: int, case_mask: int) -> int:
    """Letters, of symbols that are first masked to keep or drop their case."""
    for done in range(0, length if at + length <= len(out) else 0, BUFFER_LETTERS):
        unpack_with_case(batch.reference.text, reference + done, min(BUFFER_LETTERS, length - done), batch.buffer)
        for i in range(min(BUFFER_LETTERS, length - done)):
            out[at + done + i] = batch.reference.decoding[batch.buffer[i] & case_mask]
    return at + length


@kernel
def put_query(batch: OutputBatch, out: Bytes, at: int, query: int, length: int, case_mask: int) -> int:
    for i in range(length if at + length <= len(out) else 0):
        out[at + i] = batch.query.decoding[query_symbol(batch, query + i) & case_mask]
    return at + length


@kernel
def put_gapped(batch: OutputBatch, row: AlignmentRow, out: Bytes, at: int, is_query: bool) -> int:
    """One of the two rows of letters and gaps."""
    reference, query = row.reference, row.query
    for packed in operations_of(batch.alignments, row):
        opcode, length = opcode_and_length(packed)
        if opcode >= CIGAR_D if is_query else opcode == CIGAR_I:
            at = put_repeated(out, at, GAP, length)
        elif is_query:
            at = put_query(batch, out, at, query, length, 255)
        else:
            at = put_reference(batch, out, at, reference, length, 255)
        reference, query = advanced(reference, query, packed)
    return at


@kernel
def put_cigar(batch: OutputBatch, row: AlignmentRow, out: Bytes, at: int, marks_mismatches: bool) -> int:
    reference, query = row.reference, row.query
    for packed in operations_of(batch.alignments, row):
        opcode, length = opcode_and_length(packed)
        done = 0
        is_match = True
        while done < length:
            run = length
            letter = opcode
            if opcode == CIGAR_M and marks_mismatches:
                run = matching_run(batch, reference + done, query + done, length - done, is_match)
                letter = 5 - is_match
            if run:
                at = emit(out, at, run, _CIGAR_LETTERS[letter : letter + 1])
            done += run
            is_match = not is_match
        reference, query = advanced(reference, query, packed)
    return at


@helper
def next_block(operations: Array, k: int) -> tuple[int, int, int, int]:
    """From the pairs at k: their length, the reference and query letters in the gaps after them, and the next k."""
    size = opcode_and_length(operations[k])[1]
    reference_gap = 0
    query_gap = 0
    k += 1
    while k < len(operations) and opcode_and_length(operations[k])[0] != CIGAR_M:
        reference_gap, query_gap = advanced(reference_gap, query_gap, operations[k])
        k += 1
    return size, reference_gap, query_gap, k
