"""Keeping the promise of DNA's E-values in simple repeats and skewed composition. Proteins have `adjustment.py`."""

from math import exp
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, operations_of
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, load_reference, running_score
from gidx.jit.arrays import Array, IntTable, Reals, RealTable, Record
from gidx.jit.kernel import helper, kernel
from gidx.search import tuning
from gidx.search.tuning import COMPOSITION_FLANK
from gidx.sequences.alphabet import CODE, FIRST_END
from gidx.sequences.text import symbol_at

_NEWTON_STEPS = 6  # from the usual lambda; more change the third digit at most


class Background(NamedTuple):
    """The composition that the statistics assume, and how far an alignment's own is trusted."""

    scores: Reals  # the distinct ones
    score_numbers: IntTable  # for each pair of core letters
    reference: Reals
    query: Reals
    lambda_: float  # without gaps
    pseudocounts: float
    noise: float
    power: float


def background_of(matrix: Array, reference: Array, query: Array, lambda_: float) -> Background:
    scores, numbers = np.unique(matrix, return_inverse=True)
    return Background(
        scores.astype(float), numbers.reshape(matrix.shape), reference, query, lambda_, *tuning.DNA_COMPOSITION
    )


@helper
def _count_letters(context: ScoringContext, row: Record, background: Background, counts: Array) -> None:
    """The frequencies in an alignment and its flanks: of the reference in row 0, and of the query in row 1."""
    core = len(background.reference)
    for code in range(core):
        counts[0, code] = background.pseudocounts * background.reference[code]
        counts[1, code] = background.pseudocounts * background.query[code]
    for side in range(2):
        start = row.query if side else row.reference
        size = row.query_size if side else row.reference_size
        for step in (-1, 1):
            first = start if step > 0 else start - 1
            for i in range(COMPOSITION_FLANK + size * (step > 0)):
                if side:
                    code = symbol_at(context.query, first + step * i) & CODE
                else:
                    if i % BUFFER_LETTERS == 0:
                        load_reference(
                            context, first + i if step > 0 else first - i - BUFFER_LETTERS + 1, BUFFER_LETTERS
                        )
                    code = (
                        context.buffer[i % BUFFER_LETTERS if step > 0 else BUFFER_LETTERS - 1 - i % BUFFER_LETTERS]
                        & CODE
                    )
                if code >= FIRST_END:
                    break
                counts[side, min(code, core)] += 1
        total = 0.0
        for code in range(core):
            total += counts[side, code]
        for code in range(core):
            counts[side, code] /= total


@helper
def _lambda_share(background: Background, counts: Array) -> float:
    """Karlin and Altschul's lambda for these frequencies, as a share of the usual one; at most 1."""
    lambda_ = background.lambda_
    chances = counts[2]
    chances[:] = 0.0
    for x in range(len(background.reference)):
        for y in range(len(background.query)):
            chances[background.score_numbers[x, y]] += counts[0, x] * counts[1, y]
    for _ in range(_NEWTON_STEPS):
        total = slope = 0.0
        for k in range(len(background.scores)):
            term = chances[k] * exp(lambda_ * background.scores[k])
            total += term
            slope += term * background.scores[k]
        if total <= 1:
            break
        if slope <= 0:
            return 0.0
        lambda_ -= (total - 1) / slope
    return max(lambda_, 0.0) / background.lambda_


@kernel
def _discounted_scores(
    context: ScoringContext, alignments: Alignments, background: Background, counts: RealTable, scores: Reals
) -> None:
    """`scores` come in as 1 where composition is to count, and otherwise 0."""
    for r in range(len(scores)):
        row = alignments.rows[r]
        share = 1.0
        if scores[r]:
            _count_letters(context, row, background, counts)
            share = _lambda_share(background, counts)
            share = 1.0 if share > background.noise else share**background.power
        scores[r] = (
            share * running_score(context, row.reference, row.query, operations_of(alignments, row)).best_segment
        )


def discounted_scores(context: ScoringContext, alignments: Alignments, background: Background, is_long: Array) -> Array:
    """The score of each alignment's best part under the context's masked scores, scaled down for its composition.

    That is done only where `is_long`, as a short query's own letters were weighed in setting its threshold.
    """
    scores = is_long.astype(float)
    counts = np.zeros((3, max(len(background.reference) + 1, len(background.scores))))
    _discounted_scores(context, alignments, background, counts, scores)
    return scores
