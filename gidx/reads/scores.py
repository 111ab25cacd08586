"""Scores for reads. Those of short reads are in phred units: ten times the decimal logarithm of the odds."""

from dataclasses import replace
from functools import cache

import numpy as np

from gidx.alignments.context import QueryProfile
from gidx.jit.arrays import Array, Bytes, Int16s, Ints
from gidx.jit.bits import i64
from gidx.jit.kernel import kernel
from gidx.reads.placed import ErrorCounting
from gidx.reads.tuning import ERRORS_PER_GAP, MAX_PLACEHOLDER_QUALITY
from gidx.scoring.scheme import BLOCKED, QUERY_SYMBOLS, REFERENCE_SYMBOLS, Gaps, Scheme, Scores, core_scheme
from gidx.sequences.alphabet import CODE, DNA, FIRST_END

MATCH = 6
TYPICAL_MISMATCH = 20
MISMATCH_LOSS = MATCH + TYPICAL_MISMATCH  # what a mismatch takes from a perfect score
WORST_MISMATCH = -26
SHORT_GAPS = Gaps(28, 4, 28, 4)
SHORT_LONG_GAPS = Gaps(60, 1, 60, 1)  # the second piece of the gap cost, from 11 letters on
_VARIATION = 0.002  # between the sample and the reference
_UNKNOWN = -2  # an N tells nothing, but runs of them should not align
_USUAL_QUALITY = 20  # for reads that have none
_QUALITIES = 94
_PHRED_OFFSET = 33

LONG_MATCH = 5
LONG_MISMATCH = -10
LONG_GAPS = Gaps(10, 4, 10, 4)
LONG_LONG_GAPS = Gaps(100, 1, 100, 1)  # from 30 letters on; its opening keeps a long indel from breaking up


@cache
def short_read_scores() -> Scores:
    """A base of quality q has the column QUERY_SYMBOLS + 4q + its code. Plain symbols have the usual quality."""
    errors = np.minimum(10 ** (np.arange(_QUALITIES) / -10) + _VARIATION, 0.75)
    matches, mismatches = (np.rint(10 * np.log10(4 * odds)) for odds in (1 - errors, errors / 3))
    columns = np.arange(QUERY_SYMBOLS + 4 * _QUALITIES)
    is_plain = columns < QUERY_SYMBOLS
    rows = np.arange(REFERENCE_SYMBOLS)[:, None] & CODE
    codes = np.where(is_plain, columns & CODE, columns & 3)
    qualities = np.where(is_plain, _USUAL_QUALITY, (columns - QUERY_SYMBOLS) >> 2)
    matrix = np.where(rows == codes, matches[qualities], mismatches[qualities])
    matrix = np.where(np.maximum(rows, codes) > 3, _UNKNOWN, matrix)
    return Scores(np.where(np.maximum(rows, codes) >= FIRST_END, BLOCKED, matrix).astype(np.int32), SHORT_GAPS, MATCH)


@cache
def short_read_counting() -> ErrorCounting:
    """A base is wrong at the rate that its scores imply, and that error counts as much as its mismatch costs."""
    matrix = short_read_scores().matrix[:4]
    costs = -matrix.min(axis=0).clip(-TYPICAL_MISMATCH, 0)
    chances = np.where(matrix.max(axis=0) > 0, 0.75 * 10 ** (matrix.min(axis=0) / 10), 0)
    return ErrorCounting(SHORT_LONG_GAPS, TYPICAL_MISMATCH, chances * costs / TYPICAL_MISMATCH, 0.0)


LONG_READ_COUNTING = ErrorCounting(LONG_LONG_GAPS, -LONG_MISMATCH, np.zeros(QUERY_SYMBOLS), ERRORS_PER_GAP)


@kernel
def _fill_columns(symbols: Bytes, qualities: Bytes, starts: Ints, lengths: Ints, columns: Int16s) -> None:
    for i in range(len(symbols)):
        with_quality = QUERY_SYMBOLS + 4 * (i64(qualities[i]) - _PHRED_OFFSET) + (symbols[i] & 3)
        columns[i] = with_quality if ((symbols[i] & CODE) < 4) & (qualities[i] > 0) else i64(symbols[i])
    for read in range(len(starts)):
        i = starts[read]
        stop = i + lengths[read]
        while i < stop and qualities[i] <= _PHRED_OFFSET + MAX_PLACEHOLDER_QUALITY:
            i += 1
        for j in range(starts[read], stop if i == stop else 0):
            columns[j] = symbols[j]


def quality_profile(symbols: Array, qualities: Array, starts: Array, lengths: Array) -> QueryProfile | None:
    """A read with only placeholder qualities counts as having none."""
    if not len(qualities):
        return None
    columns = np.empty(len(symbols), np.int16)
    _fill_columns(symbols, qualities, starts, lengths, columns)
    return QueryProfile(columns, short_read_scores())


@cache
def long_read_scheme(unknown_score: int = -1) -> Scheme:
    """For about 4% substitutions and 4% indels. It serves accurate reads too. A run of N is cheaper than two gaps."""
    scheme = core_scheme("long reads", DNA, np.where(np.eye(4), LONG_MATCH, LONG_MISMATCH), LONG_GAPS)
    return replace(scheme, unknown_score=unknown_score)


@cache
def long_read_scores(unknown_score: int = -1) -> Scores:
    return long_read_scheme(unknown_score).scores()
