"""What an alignment's columns hold."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_D, CIGAR_M, CIGAR_N, Alignments, advanced, opcode_and_length, operations_of
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, running_score
from gidx.alignments.results import Results
from gidx.alignments.translation import as_proteins
from gidx.jit.arrays import Array, Bytes, Ints, dtype_of, fields
from gidx.jit.bits import i64
from gidx.jit.kernel import helper, inline, kernel
from gidx.sequences.alphabet import CODE
from gidx.sequences.genetic_codes import codon_table
from gidx.sequences.text import SLACK, Records, symbol_at, unpack

# `unknown` counts the pairs with an N or X, which are also among the `mismatches`.
ColumnCounts = Annotated[
    Array, fields("matches mismatches unknown insertions inserted deletions deleted introns spliced")
]


class OutputBatch(NamedTuple):
    """Results as kernels take them."""

    reference: Records
    query: Records
    alignments: Alignments
    likeness: Bytes  # by code: 0 for an unknown letter; equal for equal letters
    buffer: Bytes
    codons: Bytes  # empty unless the alignments are translated


def output_batch(results: Results) -> OutputBatch:
    """Only one thread at a time may use the result."""
    letters = results.reference.decoding[: CODE + 1]
    is_dna = letters[2] == ord("G")
    likeness = np.where((letters == ord("X")) | (is_dna & (letters == ord("N"))), 0, letters).astype(np.uint8)
    return OutputBatch(
        results.reference,
        results.query,
        results.alignments,
        likeness,
        np.empty(BUFFER_LETTERS + SLACK, np.uint8),
        codon_table(results.genetic_code) if results.genetic_code else likeness[:0],
    )


@inline
def query_symbol(batch: OutputBatch, strand_position: int) -> int:
    return symbol_at(batch.query.text.letters, strand_position)


@helper
def reference_code(batch: OutputBatch, reference: int) -> int:
    unpack(batch.reference.text, reference, 1, batch.buffer)
    return i64(batch.buffer[0]) & CODE


@inline
def is_match(batch: OutputBatch, reference: int, query: int) -> bool:
    letter = batch.likeness[reference_code(batch, reference)]
    return letter != 0 and letter == batch.likeness[query_symbol(batch, query) & CODE]


@kernel
def matching_run(batch: OutputBatch, reference: int, query: int, length: int, are_matches: bool) -> int:
    """How many pairs, from the given one and up to `length`, are all matches or all mismatches."""
    done = 0
    size = 32
    while done < length:
        size = min(size, length - done)
        unpack(batch.reference.text, reference + done, size, batch.buffer)
        for i in range(size):
            letter = batch.likeness[batch.buffer[i]]
            if (
                (letter == batch.likeness[query_symbol(batch, query + done + i) & CODE]) & (letter != 0)
            ) != are_matches:
                return done + i
        done += size
        size = min(2 * size, BUFFER_LETTERS)
    return length


@kernel
def _count_columns(batch: OutputBatch, counts: ColumnCounts) -> None:
    for r in range(len(counts)):
        row = batch.alignments.rows[r]
        count = counts[r]
        reference, query = row.reference, row.query
        for packed in operations_of(batch.alignments, row):
            opcode, length = opcode_and_length(packed)
            if opcode == CIGAR_M:
                matches = unknown = 0
                for done in range(0, length, BUFFER_LETTERS):
                    unpack(batch.reference.text, reference + done, min(BUFFER_LETTERS, length - done), batch.buffer)
                    for i in range(min(BUFFER_LETTERS, length - done)):
                        a = batch.likeness[batch.buffer[i]]
                        b = batch.likeness[query_symbol(batch, query + done + i) & CODE]
                        matches += (a == b) & (a != 0)
                        unknown += (a == 0) | (b == 0)
                count.matches += matches
                count.mismatches += length - matches
                count.unknown += unknown
            elif opcode == CIGAR_D:
                count.deletions += 1
                count.deleted += length
            elif opcode == CIGAR_N:
                count.introns += 1
                count.spliced += length
            else:
                count.insertions += 1
                count.inserted += length
            reference, query = advanced(reference, query, packed)


def column_counts(results: Results) -> Array:
    batch = output_batch(as_proteins(results) if results.genetic_code else results)
    counts = np.zeros(len(batch.alignments.rows), dtype_of(ColumnCounts))
    _count_columns(batch, counts)
    return counts


@kernel
def _best_segments(context: ScoringContext, alignments: Alignments, scores: Ints) -> None:
    for r in range(len(scores)):
        row = alignments.rows[r]
        scores[r] = running_score(context, row.reference, row.query, operations_of(alignments, row)).best_segment


def best_segments(context: ScoringContext, alignments: Alignments) -> Array:
    """The score of each alignment's best part."""
    scores = np.empty(len(alignments.rows), np.int64)
    _best_segments(context, alignments, scores)
    return scores
