"""What both paths give: alignments, each with its role and with what is known of its trustworthiness."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_M, CIGAR_N, Alignments, advanced, opcode_and_length, operations_of
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, buffer_score, load_reference, profile_column
from gidx.alignments.results import (
    FIRST,
    MATE_REVERSE,
    MATE_UNMAPPED,
    PAIRED,
    PROPER,
    REVERSE,
    SECOND,
    SECONDARY,
    SUPPLEMENTARY,
    UNMAPPED,
    Placements,
)
from gidx.alignments.roles import mapping_qualities, with_siblings
from gidx.jit.arrays import Array, Reals, dtype_of, fields
from gidx.jit.kernel import kernel
from gidx.scoring.scheme import Gaps
from gidx.search.extend.traceback import two_piece_cost

# `flag` has the SAM bits PROPER, SECONDARY and SUPPLEMENTARY. `errors` counts gaps, and mismatches at good bases.
# `expected` is how many of those sequencing should have made. `relatives` runs from 0, for a unique place, to 1 in a
# repeat. `explained` is the share of the read that its alignments and adapters account for.
Traits = Annotated[Array, fields("flag pairs", "errors expected relatives explained")]
_UNKNOWN_COST = 2  # a column that costs no more has an N, or a base that means nothing
_MAX_GAP_MATCHES = (
    50  # in the reported score a gap costs at most so many matches, so that a long indel keeps it positive
)


class Placed(NamedTuple):
    """Each row's mismap probability counts only the other places in the reference."""

    alignments: Alignments
    traits: Array

    @staticmethod
    def of(alignments: Alignments) -> "Placed":
        return Placed(alignments, np.zeros(len(alignments.rows), dtype_of(Traits)))

    @staticmethod
    def joined(parts: Sequence["Placed"]) -> "Placed":
        parts = parts or [Placed.of(Alignments.none())]
        return Placed(Alignments.joined([p.alignments for p in parts]), np.concatenate([p.traits for p in parts]))

    def picked(self, choice: Array) -> "Placed":
        return Placed(self.alignments.picked(choice), self.traits[choice])

    @property
    def is_primary(self) -> Array:
        return (self.traits["flag"] & (SECONDARY | SUPPLEMENTARY)) == 0

    def primary_rows(self, reads: int) -> Array:
        """For each read, the number of its primary row, or -1."""
        primary = np.full(reads, -1)
        numbers = np.flatnonzero(self.is_primary)
        primary[self.alignments.rows["query_id"][numbers]] = numbers
        return primary


class ErrorCounting(NamedTuple):
    long_gaps: Gaps
    mismatch_cost: int  # a mismatch that costs less is part of an error
    by_column: Reals  # the errors expected of a query letter, by its column of the matrix
    per_gap: float  # and those that each gap stands for


@kernel
def count_errors(context: ScoringContext, model: ErrorCounting, alignments: Alignments, traits: Traits) -> None:
    """Also give each row its final score."""
    highest = context.scores.highest
    long_gaps, mismatch_cost, by_column, per_gap = model
    for r in range(len(traits)):
        row = alignments.rows[r]
        if row.operation_count == 1 and row.score == highest * row.query_size:
            traits[r].pairs = row.query_size
            continue
        reference, query = row.reference, row.query
        score = costs = pairs = 0
        expected = 0.0
        for packed in operations_of(alignments, row):
            opcode, length = opcode_and_length(packed)
            if opcode == CIGAR_M:
                pairs += length
                for done in range(0, length, BUFFER_LETTERS):
                    for i in range(load_reference(context, reference + done, length - done)):
                        value = buffer_score(context, i, query + done + i)
                        score += value
                        expected += by_column[profile_column(context, query + done + i)]
                        costs += min(-value, mismatch_cost) if value < -_UNKNOWN_COST else 0
            elif opcode != CIGAR_N:
                score -= min(two_piece_cost(context.scores.gaps, long_gaps, opcode, length), _MAX_GAP_MATCHES * highest)
                costs += mismatch_cost
                expected += per_gap
            reference, query = advanced(reference, query, packed)
        row.score = score
        traits[r].pairs = pairs
        traits[r].expected = expected
        traits[r].errors = costs / mismatch_cost


def placements_for(placed: Placed, reads: int, is_paired: bool) -> Array:
    """The lines of SAM. With pairs, reads 2i and 2i + 1 are mates."""
    rows = placed.alignments.rows
    primary = placed.primary_rows(reads)
    unmapped = np.flatnonzero(primary < 0)
    is_minus = np.append(rows["query"] < 0, False)
    read = np.append(rows["query_id"], unmapped)
    row = np.append(np.arange(len(rows)), primary[unmapped])
    flags = np.append(placed.traits["flag"], np.full(len(unmapped), UNMAPPED)) | (is_minus[row] * REVERSE)
    lines = np.zeros(len(read), dtype_of(Placements))
    lines["mate_row"] = -1
    if is_paired:
        lines["mate_row"] = mate = primary[read ^ 1]
        flags |= PAIRED | np.where(read & 1, SECOND, FIRST)
        flags |= ((mate < 0) * MATE_UNMAPPED) | (is_minus[mate] * MATE_REVERSE)
        is_supplementary = (flags & SUPPLEMENTARY) > 0
        flags[is_supplementary] |= placed.traits["flag"][primary[read[is_supplementary]]] & PROPER
    lines["query"] = read
    lines["row"] = row
    lines["flag"] = flags
    lines["quality"][: len(rows)] = mapping_qualities(rows["mismap"])
    return with_siblings(lines)
