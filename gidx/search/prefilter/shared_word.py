"""The gapless window score of protein hits that share a word.

The word's places in the reference are staged once, one to a byte lane. Each query position that stands for the word
then costs one table look-up for each letter of the window. That look-up takes 16 entries, so reference letters are
merged into 16 classes.
"""

from typing import NamedTuple

import numpy as np

from gidx.index.probe import Hits
from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Array, Bytes, Int8s, Int16s, Ints
from gidx.jit.bits import i64, prefetch, trailing_zeros
from gidx.jit.kernel import inline, kernel
from gidx.jit.lanes import (
    MAX_BYTE_LANES,
    Lanes,
    add_saturating,
    greater_bits,
    lane_count,
    load_as,
    look_up,
    maximum,
    splat,
    store,
    widest,
)
from gidx.scoring.scheme import Scheme
from gidx.search.prefilter.staging import (
    filled_vectors,
    first_lanes,
    look_up_code,
    stage_protein_hits,
)
from gidx.search.tuning import MAX_WINDOW_HITS, WINDOW_END_BONUS, WINDOW_SHARE, WORD_WINDOW
from gidx.sequences.alphabet import CODE

OFFSET_BITS = 20  # a query position's part of a packed number
OFFSET = (1 << OFFSET_BITS) - 1
REFERENCE_BITS = 62 - OFFSET_BITS
_CLASSES = 16
_MIDDLE = WORD_WINDOW[0] + 2  # where the two sides meet, inside the word
_CUTOFF = 120  # what the threshold is scaled to
_PREFETCH_USERS = 4


class WordScreen(NamedTuple):
    classes: Bytes  # of the reference's codes, in the form that `look_up_code` takes
    table: Int8s  # scaled scores, by query code and then class; each 16 are repeated to fill a vector
    cutoff: int
    end_bonus: int  # what a side that reaches the window's edge is allowed for the letters beyond


class WordUsers(NamedTuple):
    """Word w stands for the query positions in the low bits of keys[firsts[w] : firsts[w + 1]]."""

    letters: Bytes  # of the query window
    keys: Ints
    firsts: Ints
    passed: Int16s  # for each position, how many of its hits have passed


def letter_classes(scheme: Scheme, frequencies: Array) -> Array:
    """Merge, again and again, the two classes whose merging loses least information about the query's letter."""
    pairs = np.outer(frequencies, frequencies) * np.exp(scheme.core / scheme.scale)

    def information(rows: Array) -> Array:
        return (rows * np.log(rows / rows.sum(axis=-1, keepdims=True) + 1e-300)).sum(axis=-1)

    classes = np.arange(len(pairs))
    while len(rows := np.eye(classes.max() + 1)[classes].T @ pairs) > _CLASSES:
        losses = information(rows)[:, None] + information(rows) - information(rows[:, None] + rows)
        losses[np.tril_indices(len(rows))] = np.inf
        kept, merged = np.unravel_index(losses.round(9).argmin(), losses.shape)
        classes = np.where(classes == merged, kept, classes - (classes > merged))
    return classes


def word_screen(scheme: Scheme, frequencies: Array, threshold: float) -> WordScreen:
    """A class scores the mean odds of its letters. An ambiguous letter joins the class whose best score is least."""
    classes = letter_classes(scheme, frequencies)
    weights = np.eye(_CLASSES)[classes].T * frequencies
    odds = weights @ np.exp(scheme.by_code[: len(classes)] / scheme.scale) / weights.sum(axis=1, keepdims=True)
    scores = (
        np.rint(scheme.scale * np.log(odds + 1e-300) * _CUTOFF / (WINDOW_SHARE * threshold))
        .clip(-128, 127)
        .astype(np.int8)
    )
    by_code = np.append(classes, [scores.max(axis=1).argmin()] * (CODE + 1 - len(classes))).astype(np.uint8)
    return WordScreen(filled_vectors(by_code), filled_vectors(scores.T), _CUTOFF, round(WINDOW_END_BONUS * _CUTOFF))


@inline
def _best_score(screen: WordScreen, stage: Array, query: Array, first: int, count: int, step: int) -> Lanes:
    score = best = widest(screen.table)
    for k in range(count):
        place = first + step * k
        scores = load_as(screen.table, MAX_BYTE_LANES * i64(query[place]), score)
        score = add_saturating(score, look_up(scores, load_as(stage, place * lane_count(score), score)))
        best = maximum(best, score)
    return maximum(best, add_saturating(score, splat(score, screen.end_bonus)))


@kernel
def screen_word_hits(
    screen: WordScreen, reference: Bytes, users: WordUsers, hits: Hits, stage: Bytes, found: Ints, count: int
) -> int:
    """The hits' offsets are the numbers of their words. Add those that pass to `found`, and return its new count.

    There a hit is its query position, shifted above its reference position.
    """
    before, after = WORD_WINDOW
    like = widest(stage)
    group = 0
    while group < len(hits.reference):
        word = hits.offsets[group]
        size = stage_protein_hits(reference, hits, group, WORD_WINDOW, stage, like)
        for at in range(0, (before + after) * lane_count(like), lane_count(like)):
            store(stage, at, look_up_code(screen.classes, 0, load_as(stage, at, like)))
        for k in range(users.firsts[word], users.firsts[word + 1]):
            prefetch(users.letters, users.keys[min(k + _PREFETCH_USERS, len(users.keys) - 1)] & OFFSET)
            offset = users.keys[k] & OFFSET
            query = users.letters[offset - before :]
            left = _best_score(screen, stage, query, _MIDDLE - 1, _MIDDLE, -1)
            right = _best_score(screen, stage, query, _MIDDLE, before + after - _MIDDLE, 1)
            passed = greater_bits(add_saturating(left, right), splat(left, screen.cutoff - 1)) & first_lanes(size)
            while passed and users.passed[offset] < MAX_WINDOW_HITS:
                if count == len(found):
                    raise BufferFull("window hits")
                found[count] = (offset << REFERENCE_BITS) | hits.reference[group + trailing_zeros(passed)]
                users.passed[offset] += 1
                count += 1
                passed &= passed - 1
        group += size
    return count
