"""Seeds that stand for many DNA words: with transitions allowed anywhere, or a quantum word's ball."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gidx.alignments.pair import Pair, is_end, query_kind
from gidx.index.lookup import AnyTable, hits_of, look_up_words, word_rule
from gidx.index.probe import STRIP_MARGIN, Hits, Seeds, Strip
from gidx.jit.arrays import Array, Ints, IntTable
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.scratch import scratch
from gidx.seeds.patterns import Pattern
from gidx.sequences.text import bases_at

LONGEST_WORD = 28
_WORDS_AT_ONCE = 1 << 16
_TRANSITION = 2  # a base xor this is its transition


class Words(NamedTuple):
    """Word i has its letters in values[i], two bits each, and stands for the seed at offsets[i]."""

    values: Ints
    offsets: Ints
    scores: Ints  # for a ball: of the letters so far


def _words_room(name: str, size: int) -> Words:
    return Words(*(scratch.array(f"{name} {part}", Ints, size)[:size] for part in Words._fields))


def _hits(table: AnyTable, words: Words, count: int, length: int) -> Iterator[Hits]:
    seeds = look_up_words(table, words.values[:count], length)
    seeds["offset"] = words.offsets[seeds["offset"]]
    return hits_of(table, word_rule(length), seeds)


@kernel
def _vary(strip: Strip, seeds: Seeds, changes: Ints, words: Words) -> None:
    for s in range(len(seeds)):
        offset = seeds[s].offset
        word = bases_at(strip.letters, offset)
        for c in range(len(changes)):
            words.values[s * len(changes) + c], words.offsets[s * len(changes) + c] = word ^ changes[c], offset


def transition_hits(
    table: AnyTable, pattern: Pattern, strip: Strip, seeds: Array, length: int, transitions: int
) -> Iterator[Hits]:
    """Hits of fixed-length seeds with up to so many transitions where the pattern would allow none."""
    cycle = (pattern.groups[i % len(pattern.groups)] for i in range(length))
    flips = [
        _TRANSITION << 2 * i
        for i, groups in enumerate(cycle)
        if all(groups[c] != groups[c ^ _TRANSITION] for c in range(4))
    ]
    changes = np.array([0, *flips, *(a | b for a in flips for b in flips if a < b and transitions > 1)])
    words, at_once = _words_room("variants", _WORDS_AT_ONCE), _WORDS_AT_ONCE // len(changes)
    for first in range(0, len(seeds), at_once):
        part = seeds[first : first + at_once]
        _vary(strip, part, changes, words)
        yield from _hits(table, words, len(part) * len(changes), length)


class Ball(NamedTuple):
    """The DNA words that score at least a threshold against a quantum word, over the places that the pattern reads."""

    places: Ints
    groups: IntTable  # for each place and base, the first base that the pattern does not tell from it
    threshold: int
    most_words: int  # for each query position


def ball_of(pattern: Pattern, length: int, threshold: int, most_words: int) -> Ball:
    cycle = [pattern.groups[i % len(pattern.groups)] for i in range(length)]
    places = [i for i, groups in enumerate(cycle) if max(groups)]
    return Ball(
        np.array(places),
        np.array([[cycle[i].index(group) for group in cycle[i]] for i in places]),
        threshold,
        most_words,
    )


@helper
def _score_places(pair: Pair, ball: Ball, query: int, table: Array) -> bool:
    """For each place: the best score of each group of bases, and in column 4 the most that later ones can add."""
    for i in range(ball.places[len(ball.places) - 1] + 1):
        if is_end(query_kind(pair, query + i)):
            return False
    rest = 0
    for p in range(len(ball.places) - 1, -1, -1):
        kind, table[p, 4] = query_kind(pair, query + ball.places[p]), rest
        for base in range(4):
            table[p, base] = -(1 << 40)
        for base in range(4):
            table[p, ball.groups[p, base]] = max(table[p, ball.groups[p, base]], pair.scores.matrix[base, kind])
        rest += max(table[p, 0], table[p, 1], table[p, 2], table[p, 3])
    return True


@inline
def _next_best(table: Array, p: int, tried: int) -> int:
    best = -1
    for base in range(4):
        best = base if not tried >> base & 1 and (best < 0 or table[p, base] > table[p, best]) else best
    return best


@kernel
def _grow_words(
    pair: Pair, ball: Ball, origin: int, stems: Words, depths: Ints, table: IntTable, grown: Words
) -> tuple[int, int]:
    """Lengthen stems from depths[0] places to depths[1], best base first, while the threshold is still within reach.

    Return how many stems were used, which are all those of their query positions, and how many words they gave.
    Columns 5 to 7 of the table are the stack: the bases tried, the word, and its score.
    """
    count, offset, allowed, is_whole, first, last = 0, -1, 0, False, depths[0], depths[1]
    for s in range(len(stems.values)):
        if stems.offsets[s] != offset:
            if count + ball.most_words > len(grown.values):
                return s, count
            offset, allowed = stems.offsets[s], ball.most_words
            is_whole = _score_places(pair, ball, origin + offset, table)
        p, table[first, 5], table[first, 6], table[first, 7] = first, 0, stems.values[s], stems.scores[s]
        while is_whole and p >= first and allowed:
            base = _next_best(table, p, table[p, 5])
            if base < 0 or table[p, 7] + table[p, base] + table[p, 4] < ball.threshold:
                p -= 1
                continue
            table[p, 5] |= 1 << base
            word, score = table[p, 6] | base << 2 * ball.places[p], table[p, 7] + table[p, base]
            if p + 1 == last:
                grown.values[count], grown.offsets[count], grown.scores[count] = word, offset, score
                count, allowed = count + 1, allowed - 1
            else:
                p += 1
                table[p, 5], table[p, 6], table[p, 7] = 0, word, score
    return len(stems.values), count


def grown_words(pair: Pair, ball: Ball, origin: int, stems: Words, first: int, last: int) -> Iterator[Words]:
    grown = _words_room(f"ball {last}", _WORDS_AT_ONCE + ball.most_words)
    table = np.empty((len(ball.places), 8), np.int64)
    while len(stems.values):
        used, count = _grow_words(pair, ball, origin, stems, np.array([first, last]), table, grown)
        stems = Words(*(array[used:] for array in stems))
        yield Words(*(array[:count] for array in grown))


def ball_hits(
    table: AnyTable, pair: Pair, ball: Ball, start: int, size: int, step: int, depths: list[int]
) -> Iterator[Hits]:
    """Walk each ball and the index together: at each depth, only the words that the reference has are grown further."""

    def walk(stems: Words, first: int, depths: list[int]) -> Iterator[Hits]:
        length = int(ball.places[depths[0] - 1]) + 1
        for words in grown_words(pair, ball, start - STRIP_MARGIN, stems, first, depths[0]):
            if len(depths) == 1:
                yield from _hits(table, words, len(words.values), length)
            else:
                present = look_up_words(table, words.values, length)["offset"]
                yield from walk(Words(*(array[present] for array in words)), depths[0], depths[1:])

    offsets = np.arange(STRIP_MARGIN, STRIP_MARGIN + size, step)
    return walk(Words(np.zeros_like(offsets), offsets, np.zeros_like(offsets)), 0, depths)
