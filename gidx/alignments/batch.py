"""Alignments as arrays: one row of coordinates each, and packed edit operations."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Array, Bytes, Ints, Record, dtype_of, fields, record_of
from gidx.jit.kernel import inline
from gidx.jit.sorting import order_by
from gidx.sequences.strings import offsets_of, ranges_of

# An operation is length << OPCODE_BITS | kind. An insertion has only query letters, a deletion only reference letters,
# as has an intron (N).
CIGAR_M, CIGAR_I, CIGAR_D, CIGAR_N = range(4)
OPCODE_BITS = 2
OPCODE = 3

# `reference` is a text position and `query` a strand position. An origin is where letter 0 of the record lies in its
# text, or would lie: a text read from MAF holds only the aligned letters. `threshold` is the score that the row needs
# to be reported. `mismap` is negative until it is computed. `excess` is the part of the score that is owed to
# composition, which its E-value leaves out. `transcript` is 1 if a spliced read is on its transcript's strand, -1 if on
# the other, and otherwise 0. `chain` numbers a query's chains from 1, and is 0 if the parts are not joined.
Rows = Annotated[
    Array,
    fields(
        "reference query reference_size query_size score first_operation operation_count first_column "
        "reference_id query_id reference_origin query_origin threshold excess transcript chain",
        "mismap",
    ),
]
AlignmentRow = Annotated[Record, record_of(Rows)]


class Alignments(NamedTuple):
    rows: Rows
    operations: Ints
    column_errors: Bytes  # each column's mismap probability on the phred scale; empty until it is computed

    @staticmethod
    def none() -> "Alignments":
        return Alignments(np.empty(0, dtype_of(Rows)), np.empty(0, np.int64), np.empty(0, np.uint8))

    @staticmethod
    def joined(parts: Sequence["Alignments"]) -> "Alignments":
        if len(parts) < 2:
            return parts[0] if parts else Alignments.none()
        whole = Alignments(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
        counts = [len(part.rows) for part in parts]
        for field, sizes in (
            ("first_operation", [len(p.operations) for p in parts]),
            ("first_column", [len(p.column_errors) for p in parts]),
        ):
            whole.rows[field] += offsets_of(np.array(sizes))[:-1].repeat(counts)
        return whole

    def picked(self, choice: Array | slice) -> "Alignments":
        """Some of the rows, sharing this batch's other arrays."""
        if isinstance(choice, slice):
            return self._replace(rows=self.rows[choice])
        # Indexing would copy the records a field at a time.
        return self._replace(rows=self.rows.compress(choice) if choice.dtype == bool else self.rows.take(choice))

    def compacted(self) -> "Alignments":
        """A copy with only the operations that its rows use."""
        rows = self.rows.copy()
        operations = self.operations[ranges_of(rows["first_operation"], rows["operation_count"])]
        rows["first_operation"] = offsets_of(rows["operation_count"])[:-1]
        return Alignments(rows, operations, self.column_errors)

    @property
    def query_starts(self) -> Array:
        """The text position of each alignment's first query letter on the forward strand."""
        return np.where(self.rows["query"] < 0, -self.rows["query"] - self.rows["query_size"], self.rows["query"])

    def name_records(self, reference_starts: Array, query_starts: Array) -> None:
        """Give each row its two records, from where they start in the texts."""
        sides = ("reference", reference_starts, self.rows["reference"]), ("query", query_starts, self.query_starts)
        for side, starts, positions in sides:
            self.rows[f"{side}_id"] = np.maximum(np.searchsorted(starts, positions, "right") - 1, 0)
            self.rows[f"{side}_origin"] = starts[self.rows[f"{side}_id"]]

    def in_query_order(self) -> "Alignments":
        rows = self.rows
        place = self.query_starts - rows["query_origin"]
        reference_place = rows["reference"] - rows["reference_origin"]
        in_query = rows["query_id"], place, -rows["score"], rows["query"] < 0
        return self.picked(order_by(*in_query, rows["reference_id"], reference_place, rows["query_size"]))


def shift_rows(rows: Array, **shifts: int | Array) -> None:
    """Add to some fields, as when their arrays are joined to others. The two texts' origins move with them."""
    for field, shift in shifts.items():
        rows[field] += np.where(rows[field] < 0, -shift, shift) if field == "query" else shift
        if field in ("reference", "query"):
            rows[f"{field}_origin"] += shift


@inline
def operation(opcode: int, length: int) -> int:
    return (length << OPCODE_BITS) | opcode


@inline
def opcode_and_length(packed: int) -> tuple[int, int]:
    return packed & OPCODE, packed >> OPCODE_BITS


@inline
def advanced(reference: int, query: int, packed: int) -> tuple[int, int]:
    """Both positions after an operation."""
    opcode, length = opcode_and_length(packed)
    return reference + (length if opcode != CIGAR_I else 0), query + (length if opcode < CIGAR_D else 0)


@inline
def append_operation(operations: Array, first: int, count: int, opcode: int, length: int) -> int:
    """Add to the list operations[first:count], and return the new count."""
    if count > first and (operations[count - 1] & OPCODE) == opcode:
        operations[count - 1] += operation(CIGAR_M, length)
        return count
    if count == len(operations):
        raise BufferFull("operations")
    operations[count] = operation(opcode, length)
    return count + (length > 0)


@inline
def reverse(operations: Array, first: int, count: int) -> None:
    for k in range((count - first) >> 1):
        operations[first + k], operations[count - 1 - k] = operations[count - 1 - k], operations[first + k]


@inline
def operations_of(alignments: Alignments, row: Record) -> Array:
    return alignments.operations[row.first_operation : row.first_operation + row.operation_count]


@inline
def forward_start(row: Record) -> int:
    """The text position of the alignment's first query letter on the forward strand."""
    return row.query if row.query >= 0 else -row.query - row.query_size
