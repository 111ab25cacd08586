"""A reference, a query and their scores: all that is needed to score any column."""

from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_D, CIGAR_M, advanced, opcode_and_length
from gidx.jit.arrays import Array, Bytes, Int16s, Ints
from gidx.jit.bits import i64
from gidx.jit.kernel import helper, inline, kernel
from gidx.scoring.scheme import Gaps, Scores
from gidx.sequences.alphabet import COMPLEMENT, END
from gidx.sequences.text import SLACK, Text, symbol_at, unpack, unpack_with_case

BUFFER_LETTERS = 256


class ScoringContext(NamedTuple):
    reference: Text
    query: Bytes
    profile_columns: Int16s  # if not empty, each letter's column of the matrix, in place of its symbol
    scores: Scores
    reads_case: bool  # whether the scores depend on the case of reference letters
    buffer: Bytes  # room to unpack BUFFER_LETTERS reference letters


class QueryProfile(NamedTuple):
    """Position-specific scores, as for quantum DNA or for bases with qualities."""

    columns: Array  # for each query letter, its column of the matrix
    scores: Scores


def scoring_context(
    reference: Text, query: Array, scores: Scores, profile: QueryProfile | None = None, reads_case: bool = False
) -> ScoringContext:
    """A profile's scores take the place of `scores`. Only one thread at a time may use the result."""
    return ScoringContext(
        reference=reference,
        query=query,
        profile_columns=profile.columns if profile else np.empty(0, np.int16),
        scores=profile.scores if profile else scores,
        reads_case=reads_case,
        buffer=np.empty(BUFFER_LETTERS + SLACK, np.uint8),
    )


@inline
def profile_column(context: ScoringContext, strand_position: int) -> int:
    """A query letter's column of the matrix. Columns, like symbols, are complemented by xor."""
    return (
        symbol_at(context.profile_columns, strand_position)
        if len(context.profile_columns)
        else symbol_at(context.query, strand_position)
    )


@inline
def is_end(column: int) -> bool:
    return (column | COMPLEMENT) == END


@helper
def load_reference(context: ScoringContext, reference: int, count: int) -> int:
    """Unpack up to `count` reference letters into the buffer, and return how many."""
    count = min(count, BUFFER_LETTERS)
    if context.reads_case:
        unpack_with_case(context.reference, reference, count, context.buffer)
    else:
        unpack(context.reference, reference, count, context.buffer)
    return count


@inline
def buffer_score(context: ScoringContext, i: int, strand_position: int) -> int:
    return i64(context.scores.matrix[context.buffer[i], profile_column(context, strand_position)])


@inline
def gap_cost(gaps: Gaps, opcode: int, length: int) -> int:
    if opcode == CIGAR_D:
        return gaps.deletion_open + length * gaps.deletion_extend
    return gaps.insertion_open + length * gaps.insertion_extend


@kernel
def diagonal_score(context: ScoringContext, reference: int, query: int, length: int) -> int:
    score = 0
    for done in range(0, length, BUFFER_LETTERS):
        for i in range(load_reference(context, reference + done, length - done)):
            score += buffer_score(context, i, query + done + i)
    return score


class RunningScore(NamedTuple):
    """How the running score behaves along an alignment."""

    score: int
    lowest: int  # the least score of a prefix
    highest: int  # the greatest score of a prefix
    worst_drop: int
    best_segment: int


@kernel
def running_score(context: ScoringContext, reference: int, query: int, operations: Ints) -> RunningScore:
    score = lowest = highest = worst_drop = best_segment = 0
    for packed in operations:
        opcode, length = opcode_and_length(packed)
        if opcode == CIGAR_M:
            for done in range(0, length, BUFFER_LETTERS):
                for i in range(load_reference(context, reference + done, length - done)):
                    score += buffer_score(context, i, query + done + i)
                    lowest = min(lowest, score)
                    highest = max(highest, score)
                    worst_drop = max(worst_drop, highest - score)
                    best_segment = max(best_segment, score - lowest)
        else:
            score -= gap_cost(context.scores.gaps, opcode, length)
            lowest = min(lowest, score)
            worst_drop = max(worst_drop, highest - score)
        reference, query = advanced(reference, query, packed)
    return RunningScore(score, lowest, highest, worst_drop, best_segment)
