"""A cheap test of hits before gapless extension: the best gapless score within a window, a vector of hits at a time.

Each hit has a byte lane, so scores are scaled down to fit. Ambiguous bases count as A.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gidx.index.probe import Hits, QueryWindow, keep_hit
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Bytes, ByteTable, Int8s
from gidx.jit.bits import i64, prefetch, put_word, trailing_zeros, word_at
from gidx.jit.kernel import inline, kernel
from gidx.jit.lanes import (
    BYTE_LANES,
    MAX_BYTE_LANES,
    Lanes,
    add_saturating,
    greater_bits,
    lane_count,
    load,
    load_as,
    look_up,
    maximum,
    splat,
    widest,
)
from gidx.scoring.scheme import Scheme
from gidx.search.prefilter.staging import (
    PREFETCH_HITS,
    filled_vectors,
    first_lanes,
    look_up_code,
    stage_protein_hits,
    transpose,
    word_place,
)
from gidx.search.tuning import DNA_WINDOWS, MATCH_ERROR_WEIGHT, PROTEIN_WINDOW, ROUNDING_MARGIN
from gidx.sequences.text import Text

WORD_LETTERS = 32
STAGE_SIZE = 2 * max(left + right for left, right, _ in (*DNA_WINDOWS, PROTEIN_WINDOW)) * 8 * MAX_BYTE_LANES


class UngappedPrefilter(NamedTuple):
    table: Int8s  # scaled scores, by query letter and then reference letter; each 16 are repeated to fill a vector
    cutoff: int
    left_words: int
    right_words: int
    end_bonus: int  # what an extension that reaches the window's edge is allowed for the letters beyond


def byte_scores(scheme: Scheme, threshold: float, choices: range) -> tuple[Array, int]:
    """Scale the threshold to the one of the choices that rounds the scores least. Return their table, and it."""
    scores = (scheme.core if scheme.alphabet.is_dna else scheme.by_code).T.ravel()
    cutoffs = np.array(choices)
    exact = (scores * cutoffs[:, None].astype(float) / threshold).clip(-127, 127)
    best = (
        (np.abs(np.rint(exact) - exact) * np.where(scores > 0, MATCH_ERROR_WEIGHT, 1) / cutoffs[:, None])
        .sum(axis=1)
        .argmin()
    )
    table = np.where(scores > 0, np.maximum(np.rint(exact[best]), 1), np.rint(exact[best])).astype(np.int8)
    return filled_vectors(table), choices[best]


def ungapped_prefilters(scheme: Scheme, threshold: float) -> tuple[UngappedPrefilter, ...]:
    """However the scores are rounded, an exact match that scores the threshold passes."""
    is_dna = scheme.alphabet.is_dna
    table, scaled_threshold = byte_scores(scheme, threshold, range(64, 127))
    letters = np.flatnonzero(scheme.core.diagonal() > 0)
    size = 4 if is_dna else len(scheme.by_code)
    scaled_matches = table.reshape(-1, MAX_BYTE_LANES)[:, :16].reshape(size, size).diagonal()[letters].astype(int)
    if not len(letters):
        return ()
    exact_match = math.floor(threshold * (scaled_matches / scheme.core.diagonal()[letters]).min())
    prefilters = []
    for left_words, right_words, bonus_share in DNA_WINDOWS if is_dna else [PROTEIN_WINDOW]:
        end_bonus = int(scaled_threshold * bonus_share)
        full_window = right_words * (WORD_LETTERS if is_dna else 8) * int(scaled_matches.min()) + end_bonus
        cutoff = min(int(scaled_threshold * ROUNDING_MARGIN), exact_match, full_window)
        prefilters.append(UngappedPrefilter(table, cutoff, left_words, right_words, end_bonus))
    return tuple(prefilters)


@kernel
def _shift_copies(letters: Bytes, copies: ByteTable) -> None:
    """Copy k lacks the first k bases, so that a word from any base on starts at a byte."""
    for k in range(4):
        for i in range(copies.shape[1]):
            copies[k, i] = ((letters[i] | (i64(letters[i + 1]) << 8)) >> (2 * k)) & 255


def shifted_copies(letters: Array, bases: int) -> Array:
    copies = np.empty((4, bases // 4 - 1), np.uint8)
    _shift_copies(letters, copies)
    return copies


@inline
def _best_score(table: Lanes, stage: Array, first_word: int, words: int, leftward: bool, end_bonus: int) -> Lanes:
    """Each word of the reference has a group of the stage, and the query's has the next."""
    width = lane_count(table)
    score = best = splat(table, 0)
    for w in range(words):
        at = 16 * width * (first_word + (words - 1 - w if leftward else w))
        for b in range(8):
            row = at + (7 - b if leftward else b) * width
            reference = load_as(stage, row, table)
            query = load_as(stage, row + 8 * width, table)
            even = (reference & 0x33) | ((query << 2) & 0xCC)
            odd = ((reference >> 2) & 0x33) | (query & 0xCC)
            letters = (even & 15, odd & 15, even >> 4, odd >> 4)
            for k in range(4):
                score = add_saturating(score, look_up(table, letters[3 - k if leftward else k]))
                best = maximum(best, score)
    return maximum(best, add_saturating(score, splat(table, end_bonus)))


@inline
def _keep_passed(prefilter: UngappedPrefilter, scores: Lanes, hits: Hits, group: int, size: int, kept: int) -> int:
    passed = greater_bits(scores, splat(scores, prefilter.cutoff - 1)) & first_lanes(size)
    while passed:
        kept = keep_hit(hits, group + trailing_zeros(passed), kept)
        passed &= passed - 1
    return kept


@inline
def _filter_dna_hits(
    prefilter: UngappedPrefilter, words: tuple[int, int], reference: Array, query: Array, hits: Hits, stage: Array
) -> int:
    left_words, right_words = words
    table = load_as(prefilter.table, 0, widest(prefilter.table))
    width = lane_count(table)
    count = len(hits.reference)
    kept = 0
    for group in range(0, count, width):
        size = min(width, count - group)
        ahead = min(PREFETCH_HITS, count - group - size)
        for h in range(group, group + size):
            coming = hits.reference[h + ahead] >> 2
            prefetch(reference, coming - 8 * left_words + 1)
            prefetch(reference, coming + 8 * right_words + 2)
            middle = (hits.reference[h] + (hits.lengths[h] >> 1) + 1) >> 2
            offset = hits.offsets[h] + 4 * middle - hits.reference[h] - left_words * WORD_LETTERS
            start = max(middle - 8 * left_words, 0)
            copy = query[offset & 3]
            place = word_place(h - group, table)
            for w in range(left_words + right_words):
                put_word(stage, place + 16 * width * w, word_at(reference, start + 8 * w))
                put_word(stage, place + 16 * width * w + 8 * width, word_at(copy, (offset >> 2) + 8 * w))
        transpose(stage, 2 * (left_words + right_words), table)
        left = _best_score(table, stage, 0, left_words, True, prefilter.end_bonus)
        right = _best_score(table, stage, left_words, right_words, False, prefilter.end_bonus)
        kept = _keep_passed(prefilter, add_saturating(left, right), hits, group, size, kept)
    return kept


@kernel
def filter_dna_hits(prefilter: UngappedPrefilter, reference: Bytes, query: ByteTable, hits: Hits, stage: Bytes) -> int:
    """Move the hits that pass to the front, and return their number. `query` has the window's `shifted_copies`.

    The two sides meet where a byte of the reference starts, near the seed's middle, so that no word needs shifting.
    """
    if prefilter.left_words == prefilter.right_words == 1:  # nearly all hits; with constants the loops unroll
        return _filter_dna_hits(prefilter, (1, 1), reference, query, hits, stage)
    return _filter_dna_hits(prefilter, (prefilter.left_words, prefilter.right_words), reference, query, hits, stage)


@inline
def _best_protein_score(
    prefilter: UngappedPrefilter, stage: Array, query: Array, first: int, count: int, step: int
) -> Lanes:
    score = best = splat(prefilter.table, 0)
    for k in range(first, first + step * count, step):
        score = add_saturating(score, look_up_code(prefilter.table, query[k], load(stage, k * BYTE_LANES)))
        best = maximum(best, score)
    return maximum(best, add_saturating(score, splat(score, prefilter.end_bonus)))


@kernel
def filter_protein_hits(prefilter: UngappedPrefilter, reference: Bytes, query: Bytes, hits: Hits, stage: Bytes) -> int:
    """Like `filter_dna_hits`. The hits of a group share their query letters, and a word holds eight letters."""
    like = splat(stage, 0)
    count = len(hits.reference)
    kept = 0
    group = 0
    left_words, right_words, _ = PROTEIN_WINDOW  # with constants the loops unroll
    before = 8 * left_words
    while group < count:
        offset = hits.offsets[group]
        size = stage_protein_hits(reference, hits, group, (before, 8 * right_words), stage, like)
        left = _best_protein_score(prefilter, stage, query[offset - before :], before - 1, before, -1)
        right = _best_protein_score(prefilter, stage, query[offset - before :], before, 8 * right_words, 1)
        kept = _keep_passed(prefilter, add_saturating(left, right), hits, group, size, kept)
        group += size
    return kept


def passing_hits(
    arena: Arena, prefilters: Sequence[UngappedPrefilter], reference: Text, window: QueryWindow, found: Iterable[Hits]
) -> Iterator[Hits]:
    stage = arena.array("stage", Bytes, STAGE_SIZE)
    filter_hits = filter_dna_hits if reference.is_packed else filter_protein_hits
    is_shifted = reference.is_packed and prefilters
    query = shifted_copies(window.letters, len(window.letters)) if is_shifted else window.letters
    for hits in found:
        for prefilter in prefilters:
            hits = hits.first(filter_hits(prefilter, reference.letters, query, hits, stage))
        yield hits
