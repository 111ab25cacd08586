"""A reference, a query and their scores: all that is needed to score any column."""

from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import DELETION, PAIRS, advanced, kind_and_length
from gidx.jit.arrays import Array, Bytes, Int16s
from gidx.jit.bits import i64
from gidx.jit.kernel import helper, inline
from gidx.jit.scratch import scratch
from gidx.scoring.scheme import Gaps, Scores
from gidx.sequences.alphabet import COMPLEMENT, END
from gidx.sequences.text import SLACK, Text, symbol_at, unpack, unpack_with_case

WINDOW = 256


class Pair(NamedTuple):
    reference: Text
    query: Bytes
    query_kinds: Int16s  # if not empty, each letter's column of the matrix, in place of its symbol
    scores: Scores
    reads_case: bool  # whether the scores depend on the case of reference letters
    window: Bytes  # room to unpack WINDOW reference letters


def pair_of(
    reference: Text, query: Array, scores: Scores, kinds: Array | None = None, reads_case: bool = False
) -> Pair:
    """The result belongs to the calling thread."""
    kinds = np.empty(0, np.int16) if kinds is None else kinds
    return Pair(reference, query, kinds, scores, reads_case, scratch.array("window", Bytes, WINDOW + SLACK))


@inline
def query_kind(pair: Pair, strand_position: int) -> int:
    """A query letter's column of the matrix. Kinds, like symbols, are complemented by xor."""
    return (
        symbol_at(pair.query_kinds, strand_position)
        if len(pair.query_kinds)
        else symbol_at(pair.query, strand_position)
    )


@inline
def is_end(kind: int) -> bool:
    return kind | COMPLEMENT == END


@helper
def load_window(pair: Pair, reference: int, count: int) -> int:
    """Unpack up to `count` reference letters into the window, and return how many."""
    count = min(count, WINDOW)
    if pair.reads_case:
        unpack_with_case(pair.reference, reference, count, pair.window)
    else:
        unpack(pair.reference, reference, count, pair.window)
    return count


@inline
def window_score(pair: Pair, i: int, strand_position: int) -> int:
    return i64(pair.scores.matrix[pair.window[i], query_kind(pair, strand_position)])


@inline
def gap_cost(gaps: Gaps, kind: int, length: int) -> int:
    if kind == DELETION:
        return gaps.deletion_open + length * gaps.deletion_extend
    return gaps.insertion_open + length * gaps.insertion_extend


@helper
def pairs_score(pair: Pair, reference: int, query: int, length: int) -> int:
    score = 0
    for done in range(0, length, WINDOW):
        for i in range(load_window(pair, reference + done, length - done)):
            score += window_score(pair, i, query + done + i)
    return score


class Profile(NamedTuple):
    """How the running score behaves along an alignment."""

    score: int
    lowest: int  # the least score of a prefix
    highest: int  # the greatest score of a prefix
    worst_drop: int
    best_segment: int


@helper
def score_profile(pair: Pair, reference: int, query: int, operations: Array) -> Profile:
    score = lowest = highest = worst_drop = best_segment = 0
    for packed in operations:
        kind, length = kind_and_length(packed)
        if kind == PAIRS:
            for done in range(0, length, WINDOW):
                for i in range(load_window(pair, reference + done, length - done)):
                    score += window_score(pair, i, query + done + i)
                    lowest, highest = min(lowest, score), max(highest, score)
                    worst_drop = max(worst_drop, highest - score)
                    best_segment = max(best_segment, score - lowest)
        else:
            score -= gap_cost(pair.scores.gaps, kind, length)
            lowest, worst_drop = min(lowest, score), max(worst_drop, highest - score)
        reference, query = advanced(reference, query, packed)
    return Profile(score, lowest, highest, worst_drop, best_segment)
