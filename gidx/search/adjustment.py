"""Protein scores adjusted for the composition of the two sequences (Yu, Wootton and Altschul 2003).

The target frequencies are the nearest to the matrix's own that have the two compositions as their margins. Each score
then changes by a term for its row and one for its column.
"""

from functools import lru_cache
from math import log
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_M, OPCODE_BITS, Alignments, advanced, opcode_and_length, operations_of
from gidx.alignments.context import gap_cost
from gidx.jit.arrays import Array, Bytes, Ints, Reals, RealTable, Record
from gidx.jit.kernel import helper, kernel
from gidx.scoring.scheme import Scheme, Scores
from gidx.search import tuning
from gidx.sequences.alphabet import CODE, FIRST_END, REPEAT

_SCALING_ROUNDS = 8  # more change a score by less than a hundredth


class Adjustment(NamedTuple):
    scores: Scores
    scale: float
    odds: RealTable  # of each pair of core letters
    priors: RealTable  # pseudocounts: row 0 for the reference, and row 1 for the query


@lru_cache(maxsize=16)
def adjustment_of(scheme: Scheme) -> Adjustment:
    assert scheme.model
    model = scheme.model
    priors = tuning.PROTEIN_PSEUDOCOUNTS * np.array([model.reference, model.query])
    return Adjustment(scheme.scores(), model.scale, np.exp(scheme.core / model.scale), priors)


@kernel
def _count_letters(symbols: Bytes, starts: Ints, stops: Ints, flank: int, counts: RealTable) -> None:
    for r in range(len(starts)):
        start = starts[r]
        while start > starts[r] - flank and (symbols[start - 1] & CODE) < FIRST_END:
            start -= 1
        stop = stops[r]
        while stop < stops[r] + flank and (symbols[stop] & CODE) < FIRST_END:
            stop += 1
        for i in range(start, stop):
            counts[r, symbols[i] & CODE] += 1


def letter_counts(symbols: Array, starts: Array, sizes: Array) -> Array:
    """By code, for each range of a text together with its flanks."""
    counts = np.zeros((len(starts), CODE + 1))
    _count_letters(symbols, starts.copy(), starts + sizes, tuning.COMPOSITION_FLANK, counts)
    return counts


@helper
def _fit_terms(rule: Adjustment, frequencies: Array, terms: Array) -> None:
    """By scaling the rows and the columns in turn. `frequencies` come in as counts. Both have a row for each side."""
    core = len(rule.odds)
    for side in range(2):
        total = 0.0
        for x in range(core):
            frequencies[side, x] += rule.priors[side, x]
            total += frequencies[side, x]
        for x in range(core):
            frequencies[side, x] /= total
            terms[side, x] = 1.0
    for _ in range(_SCALING_ROUNDS):
        for x in range(core):
            total = 0.0
            for y in range(core):
                total += rule.odds[x, y] * frequencies[1, y] * terms[1, y]
            terms[0, x] = 1 / total
        for y in range(core):
            total = 0.0
            for x in range(core):
                total += rule.odds[x, y] * frequencies[0, x] * terms[0, x]
            terms[1, y] = 1 / total
    for side in range(2):
        for x in range(core):
            terms[side, x] = rule.scale * log(terms[side, x])


@helper
def _best_segment(rule: Adjustment, texts: tuple[Array, Array], row: Record, operations: Array, terms: Array) -> float:
    core = len(rule.odds)
    score = best = 0.0
    reference, query = row.reference, row.query
    for packed in operations:
        opcode, length = opcode_and_length(packed)
        if opcode != CIGAR_M:
            score = max(score - gap_cost(rule.scores.gaps, opcode, length), 0.0)
        for k in range(length if opcode == CIGAR_M else 0):
            x = texts[0][reference + k] & CODE
            y = texts[1][query + k] & CODE
            pair = float(rule.scores.matrix[x, y])
            if x < core and y < core:
                pair += terms[0, x] + terms[1, y]
            if texts[1][query + k] & REPEAT:
                pair = min(pair, 0.0)
            score = max(score + pair, 0.0)
            best = max(best, score)
        reference, query = advanced(reference, query, packed)
    return best


class CountedText(NamedTuple):
    symbols: Bytes
    counts: RealTable  # for each alignment, by code


@kernel
def _adjust(
    rule: Adjustment, reference: CountedText, query: CountedText, alignments: Alignments, work: RealTable, scores: Reals
) -> None:
    frequencies = work[:2]
    terms = work[2:]
    for r in range(len(scores)):
        for x in range(len(rule.odds)):
            frequencies[0, x] = reference.counts[r, x]
            frequencies[1, x] = query.counts[r, x]
        _fit_terms(rule, frequencies, terms)
        row = alignments.rows[r]
        scores[r] = _best_segment(rule, (reference.symbols, query.symbols), row, operations_of(alignments, row), terms)


def adjusted_scores(
    rule: Adjustment, reference: Array, query: Array, alignments: Alignments, query_counts: Array | None = None
) -> Array:
    """The score of each alignment's best part. A query letter that is marked as a REPEAT earns nothing.

    `query_counts` take the place of the query's own composition.
    """
    rows = alignments.rows
    if query_counts is None:
        query_counts = letter_counts(query, rows["query"], rows["query_size"])
    reference_side = CountedText(reference, letter_counts(reference, rows["reference"], rows["reference_size"]))
    scores = np.empty(len(rows))
    _adjust(rule, reference_side, CountedText(query, query_counts), alignments, np.empty((4, len(rule.odds))), scores)
    return scores / tuning.USUAL_ADJUSTMENT


def self_scores(rule: Adjustment, symbols: Array, starts: Array, lengths: Array) -> Array:
    """Of each record against itself."""
    rows = np.zeros(len(starts), Alignments.none().rows.dtype)
    rows["reference"] = rows["query"] = starts
    rows["reference_size"] = rows["query_size"] = lengths
    rows["first_operation"] = np.arange(len(rows))
    rows["operation_count"] = 1
    return adjusted_scores(rule, symbols, symbols, Alignments(rows, lengths << OPCODE_BITS, np.empty(0, np.uint8)))
