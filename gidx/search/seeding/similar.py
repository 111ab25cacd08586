"""Protein seeds that stand for all the words that score well against the query's, as in BLAST.

The threshold is set by a number of hits, so that one dial serves any matrix and any size of reference.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gidx.alignments.context import ScoringContext
from gidx.index.lookup import AnyTable, hits_of, look_up_words
from gidx.index.probe import Hits, QueryWindow, SeedRule
from gidx.jit.arena import Arena, BufferFull
from gidx.jit.arrays import Array, Bytes, Int32s, Ints, IntTable
from gidx.jit.kernel import inline, kernel
from gidx.jit.lanes import MAX_BYTE_LANES
from gidx.jit.sorting import sort_in_place
from gidx.search.prefilter.shared_word import (
    OFFSET,
    OFFSET_BITS,
    REFERENCE_BITS,
    WordScreen,
    WordUsers,
    screen_word_hits,
)
from gidx.search.tuning import COMMON_WORD, MAX_SIMILAR_WORDS, MIN_WORD_HITS, WORD_LENGTHS, WORD_WINDOW
from gidx.sequences.alphabet import REPEAT

SWEEPS = 5  # each takes the words of some first letters, which bounds the memory
_USUAL_MAX_WORDS = 1 << 22  # memory that is not written costs nothing
_MAX_WORDS_PER_KEY = 16  # or else most of the counts would be of nothing
_USUAL_MAX_HITS = 1 << 22


class Similarity(NamedTuple):
    length: int
    threshold: int
    max_hits: int  # a word with more is a repeat, and is left to the adaptive seeds
    letters: IntTable  # for each query letter, the reference letters from the best down
    scores: IntTable  # and their scores


def similarity_for(matrix: Array, frequencies: Array, reference_letters: int, hits: float) -> Similarity:
    """For about so many chance `hits` at each query position."""
    chance_match = frequencies @ frequencies
    fitting = [size for size in WORD_LENGTHS if reference_letters * chance_match**size >= MIN_WORD_HITS]
    length = max(fitting, default=WORD_LENGTHS[0])
    one = np.bincount((matrix - matrix.min()).ravel(), np.outer(frequencies, frequencies).ravel())
    spread = np.ones(1)
    for _ in range(length):
        spread = np.convolve(spread, one)
    word_hits = reference_letters * chance_match**length
    affordable = hits * min(word_hits / MIN_WORD_HITS, 1)  # in a small reference, the words are the cost
    too_many = np.count_nonzero(reference_letters * spread[::-1].cumsum() > affordable)
    order = np.ascontiguousarray(np.argsort(-matrix.T, axis=1, kind="stable"))
    scores = np.ascontiguousarray(np.take_along_axis(matrix.T, order, axis=1), np.int64)
    max_hits = round(COMMON_WORD * max(word_hits, 1))
    return Similarity(length, int(too_many + length * matrix.min()), max_hits, order, scores)


@inline
def _add_words(rule: Similarity, letters: Array, sweep: int, stack: Array, keys: Array, count: int) -> int:
    """Depth first, best letter first. Return the new count.

    For each place, the stack has the rank of its letter, the word and the score before it, and the most after it.
    """
    ranks = stack[0]
    stems = stack[1]
    totals = stack[2]
    rests = stack[3]
    last = rule.length - 1
    rests[last] = 0
    for place in range(last, 0, -1):
        rests[place - 1] = rests[place] + rule.scores[letters[place], 0]
    threshold = min(rule.threshold, rests[0] + rule.scores[letters[0], 0])
    place = ranks[0] = stems[0] = totals[0] = 0
    stop = count + MAX_SIMILAR_WORDS
    while place >= 0 and count < stop:
        letter = letters[place]
        rank = ranks[place]
        if rank == rule.scores.shape[1] or totals[place] + rule.scores[letter, rank] + rests[place] < threshold:
            place -= 1
            continue
        ranks[place] += 1
        word = stems[place] | (rule.letters[letter, rank] << (8 * place))
        if place == last:
            keys[count] = word << OFFSET_BITS
            count += 1
        elif place or word % SWEEPS == sweep:
            totals[place + 1] = totals[place] + rule.scores[letter, rank]
            place += 1
            stems[place] = word
            ranks[place] = 0
    return count


@kernel
def similar_words(rule: Similarity, letters: Bytes, own_keys: Ints, sweep: int, stack: IntTable, keys: Ints) -> int:
    """Those whose first letters belong to a sweep. Return their number.

    A key is a word shifted above its offset. The query's own come sorted, so a word that recurs is worked out once.
    """
    count = size = 0
    for k, own in enumerate(own_keys):
        if count + MAX_SIMILAR_WORDS > len(keys):
            raise BufferFull("similar words")
        offset = own & OFFSET
        source = count - size
        if k == 0 or (own ^ own_keys[k - 1]) > OFFSET:
            source = count
            size = _add_words(rule, letters[offset:], sweep, stack, keys, count) - count
        for i in range(size):
            keys[count + i] = (keys[source + i] & ~OFFSET) | offset
        count += size
    return count


@inline
def _word_number(rule: Similarity, key: int) -> int:
    """Numbers rise with the keys, and leave no room between the words of one sweep's first letters."""
    core = rule.scores.shape[1]
    number = 0
    for place in range(rule.length - 1, 0, -1):
        number = number * core + ((key >> (OFFSET_BITS + 8 * place)) & 255)
    return number * _first_letters(core) + ((key >> OFFSET_BITS) & 255) // SWEEPS


@inline
def _first_letters(core: int) -> int:
    return -(-core // SWEEPS)


@kernel
def group_by_word(rule: Similarity, keys: Ints, counts: Int32s, grouped: Ints, firsts: Ints) -> int:
    """A counting sort. Note where each word's keys start, and where the last end. Return the number of words."""
    counts[:] = 0
    for key in keys:
        counts[_word_number(rule, key)] += 1
    words = total = 0
    for number in range(len(counts)):
        count = counts[number]
        firsts[words] = total
        words += count > 0
        counts[number] = total
        total += count
    firsts[words] = total
    for key in keys:
        number = _word_number(rule, key)
        grouped[counts[number]] = key
        counts[number] += 1
    return words


def _grouped(arena: Arena, rule: Similarity, keys: Array) -> tuple[Array, Array]:
    """The keys by word, and where each word's start."""
    core = rule.scores.shape[1]
    possible = core ** (rule.length - 1) * _first_letters(core)
    if possible > _MAX_WORDS_PER_KEY * len(keys):
        keys.sort()
        return keys, np.flatnonzero(np.concatenate([[True], (keys[1:] ^ keys[:-1]) > OFFSET, [True]]))
    grouped = arena.array("similar words", Ints, _USUAL_MAX_WORDS, "grouped")[: len(keys)]
    firsts = np.empty(possible + 1, np.int64)
    return grouped, firsts[: 1 + group_by_word(rule, keys, np.empty(possible, np.int32), grouped, firsts)]


def _own_keys(rule: Similarity, query: Array, window: QueryWindow, seeds: Array) -> Array:
    """Simple repeats have none."""
    offsets = seeds["offset"]
    is_plain = (query[window.origin + offsets] & REPEAT) == 0
    keys = offsets = offsets[is_plain & (window.max_lengths[offsets] >= rule.length)]
    for place in range(rule.length):
        keys = keys | (window.letters[offsets + place].astype(np.int64) << (8 * place + OFFSET_BITS))
    return np.sort(keys)


def _sweep(
    arena: Arena, table: AnyTable, rule: Similarity, screen: WordScreen, users: WordUsers, letters: Array
) -> Array:
    words = users.keys[users.firsts[:-1]] >> OFFSET_BITS
    seeds = look_up_words(arena, table, words, rule.length)
    seeds["group"] = 0
    stage = arena.array("word stage", Bytes, sum(WORD_WINDOW) * MAX_BYTE_LANES)
    found = arena.array("window hits", Ints, _USUAL_MAX_HITS)
    count = 0
    for hits in hits_of(arena, table, SeedRule(rule.max_hits, rule.length, 0), seeds):
        count = screen_word_hits(screen, letters, users, hits, stage, found, count)
    sort_in_place(arena, found[:count])
    return found[:count]


def similar_hits(
    arena: Arena,
    table: AnyTable,
    rule: Similarity,
    screen: WordScreen,
    context: ScoringContext,
    window: QueryWindow,
    seeds: Array,
) -> Iterator[Hits]:
    """Those whose windows pass the screen, in order along the query in each sweep."""
    own_keys = _own_keys(rule, context.query, window, seeds)
    stack = np.empty((4, rule.length), np.int64)
    for sweep in range(SWEEPS):
        keys = arena.array("similar words", Ints, _USUAL_MAX_WORDS)
        keys = keys[: similar_words(rule, window.letters, own_keys, sweep, stack, keys)]
        if not len(keys):
            continue
        keys, firsts = _grouped(arena, rule, keys)
        users = WordUsers(window.letters, keys, firsts, np.zeros(len(window.max_lengths), np.int16))
        found = _sweep(arena, table, rule, screen, users, context.reference.letters)
        lengths = np.full(len(found), rule.length, np.int16)
        yield Hits(found & ((1 << REFERENCE_BITS) - 1), found >> REFERENCE_BITS, lengths)
