"""The mismap probability that is owed to copies of a part which the search did not align.

Common seeds are dropped and rivals are skipped, so split alignment sees only a few copies of a repeat. The index still
counts them all. A part's reference letters are cut into words, and each word is counted in the reference. At worst the
copies are nested: the rth other copy has every word that occurs more than r times. It loses by each word of the part
that it lacks and the query has, and wins by each word of the query that it has and the part lacks.
"""

from math import exp
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_M, OPCODE_BITS, Alignments, advanced, opcode_and_length, operations_of
from gidx.alignments.columns import column_counts
from gidx.alignments.context import ScoringContext, load_reference
from gidx.index.lookup import look_up, word_rule
from gidx.index.probe import WINDOW_MARGIN
from gidx.index.store import Store
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, ByteTable, Ints
from gidx.jit.kernel import helper, kernel
from gidx.search.seeding.policy import place_seeds, seeding_for
from gidx.search.tuning import ASSUMED_ERRORS, COPY_WORD, COPY_WORD_ROUNDS, COPY_WORD_SPACING, FIRST_COPY_WORDS
from gidx.search.workload import Workload
from gidx.sequences.alphabet import CODE, END
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import symbol_at
from gidx.split.chains import chain_keys, chained
from gidx.split.splitter import MIN_MISMAP
from gidx.threads import Workers

_MAX_NATS = 100
_LETTERS_AT_ONCE = 1 << 16
_PARTS_AT_ONCE = 256
_RANKS_PER_STEP = 8  # the copies are weighed in groups that grow by an eighth


class _PartWords(NamedTuple):
    """One word a row, with END after it. Those of part p are from firsts[p] up to firsts[p + 1]."""

    firsts: Ints
    starts: Ints  # in the reference
    reference: ByteTable
    query: ByteTable


@kernel
def _copy_words(context: ScoringContext, parts: Alignments, words: _PartWords) -> None:
    """Spread each part's words evenly along its reference letters."""
    length = words.reference.shape[1] - 1
    for p, row in enumerate(parts.rows):
        count = words.firsts[p + 1] - words.firsts[p]
        reference, query = row.reference, row.query
        span = max(row.reference_size - length + 1, 1)
        w = 0
        for packed in operations_of(parts, row):
            next_reference, next_query = advanced(reference, query, packed)
            while w < count and row.reference + w * span // count < next_reference:
                start = row.reference + w * span // count
                words.starts[words.firsts[p] + w] = start
                query_start = query + (start - reference if opcode_and_length(packed)[0] == CIGAR_M else 0)
                for i in range(load_reference(context, start, min(length, row.reference + row.reference_size - start))):
                    words.reference[words.firsts[p] + w, i] = context.buffer[i] & CODE
                for i in range(min(length, row.query + row.query_size - query_start)):
                    words.query[words.firsts[p] + w, i] = symbol_at(context.query, query_start + i) & CODE
                w += 1
            reference, query = next_reference, next_query


def _count_some(arena: Arena, store: Store, words: Array) -> Array:
    """Each word's count on both strands, and a sum of its suffixes' numbers, which is the same for words that the first
    seed pattern does not tell apart. A word with no seed, as at an N, counts as absent.
    """
    text = np.concatenate([[END], words.ravel()], dtype=np.uint8, casting="unsafe")
    seeding = seeding_for(store, word_rule(COPY_WORD))
    counts = np.zeros((2, len(words)), np.int64)
    for start in (1, 1 - len(text)):
        window, seeds = place_seeds(arena, seeding, text, start, len(text) - 2)
        seeds = seeds[seeds["group"] == 0]
        positions = seeds["offset"] - WINDOW_MARGIN + start
        owners = (np.where(positions < 0, ~positions, positions) - 1) // words.shape[1]
        for tables in store.volumes:
            look_up(tables[0], window, seeding.rule, seeds)
            for low, high in (seeds["low"], seeds["high"]), (seeds["second_low"], seeds["second_high"]):
                np.add.at(counts[0], owners, high - low)
                np.add.at(counts[1], owners, high * (high > low))
    return counts


def _counts(store: Store, words: Array) -> Array:
    step = _LETTERS_AT_ONCE // words.shape[1]
    lots = [with_arena(_count_some, store, words[first : first + step]) for first in range(0, len(words), step)]
    return np.concatenate([np.empty((2, 0), np.int64), *lots], axis=1)


def _words_of(work: Workload, parts: Alignments, spacing: int, max_count: int) -> _PartWords:
    store = work.store
    length = COPY_WORD + store.step - 1 + 2 * (store.sparsity - 1)  # room for a sparse index to have a seed
    firsts = offsets_of((parts.rows["reference_size"] // spacing).clip(1, max_count))
    reference, query = np.full((2, firsts[-1], length + 1), END, np.uint8)
    words = _PartWords(firsts, np.empty(firsts[-1], np.int64), reference, query)
    _copy_words(work.queries.context(store, work.settings.scheme.scores()), parts, words)
    return words


def _seen_copies(candidates: Alignments, parts: Alignments) -> Array:
    """How many candidates lie across the middle half of each part, its own among them."""
    starts = np.sort(candidates.query_starts)
    stops = np.sort(candidates.query_starts + candidates.rows["query_size"])
    places = parts.query_starts + parts.rows["query_size"] * np.array([[1], [2], [3]]) // 4
    return (np.searchsorted(starts, places, "right") - np.searchsorted(stops, places, "right")).min(axis=0)


def _has_unseen_copies(work: Workload, parts: Alignments, seen: Array) -> Array:
    """Whether half of a sample of each part's words are commoner than the copies seen."""
    words = _words_of(work, parts, COPY_WORD, FIRST_COPY_WORDS)
    sizes = np.diff(words.firsts)
    is_common = _counts(work.store, words.reference)[0] > seen.repeat(sizes)
    return 2 * np.add.reduceat(is_common, words.firsts[:-1]) >= sizes


class WordCounts(NamedTuple):
    """For one part: where each word starts, how often the reference has it, and how often it has the query's word
    there, or -1 if that is the same word.
    """

    starts: Ints
    own: Ints
    query: Ints


@helper
def _net_losses(counts: WordCounts, rank: int) -> int:
    """Words that overlap may hold the same difference, so they count once."""
    losses = 0
    next_loss = next_win = 0
    for w, start in enumerate(counts.starts):
        if 0 < counts.own[w] <= rank:
            if counts.query[w] < 0 and start >= next_loss:
                losses += 1
                next_loss = start + COPY_WORD
            elif counts.query[w] >= rank and start >= next_win:
                losses -= 1
                next_win = start + COPY_WORD
    return losses


@kernel
def unseen_odds(counts: WordCounts, seen: int, copies: int, nats_per_word: float) -> float:
    """The odds of the copies after the first `seen`, against the part."""
    odds = 0.0
    rank = seen
    while rank < copies:
        following = min(rank + 1 + rank // _RANKS_PER_STEP, copies)
        odds += (following - rank) * exp(min(-nats_per_word * _net_losses(counts, rank), _MAX_NATS))
        rank = following
    return odds


def _nats_per_word(work: Workload, parts: Alignments) -> Array:
    """The odds that the query has its source's letter, against another copy's. Half of all errors are transitions."""
    counts = column_counts(work.spaced_results(parts))
    return np.log(2 * counts["matches"].clip(1) / (counts["mismatches"] + ASSUMED_ERRORS * counts["matches"] + 1))


def _odds_by_words(work: Workload, parts: Alignments, seen: Array, max_words: int) -> Array:
    words = _words_of(work, parts, COPY_WORD_SPACING, max_words)
    own, suffixes = _counts(work.store, words.reference)
    query = np.full(len(own), -1)
    differs = (words.query != words.reference).any(axis=1)
    others, other_suffixes = _counts(work.store, words.query[differs])
    query[differs] = np.where(other_suffixes == suffixes[differs], -1, others)
    odds = np.empty(len(parts.rows))
    for p, nats in enumerate(_nats_per_word(work, parts).clip(0).tolist()):
        span = slice(words.firsts[p], words.firsts[p + 1])
        counts = WordCounts(words.starts[span], own[span], query[span])
        copies = np.sort(counts.own)[len(counts.own) // 2]  # a copy has at least half of the words
        odds[p] = unseen_odds(counts, seen[p], copies, nats)
    return odds


def _part_odds(work: Workload, parts: Alignments, seen: Array) -> Array:
    """-1 for a part that has no unseen copies. More words are counted only while there is doubt."""
    odds = np.where(_has_unseen_copies(work, parts, seen), np.inf, -1)
    counted = 0
    for max_words in COPY_WORD_ROUNDS:
        has_more = parts.rows["reference_size"] > counted * COPY_WORD_SPACING
        if len(chosen := np.flatnonzero(has_more & (odds > MIN_MISMAP))):
            odds[chosen] = _odds_by_words(work, parts.picked(chosen), seen[chosen], max_words)
        counted = max_words
    return odds


def count_unseen_copies(work: Workload, candidates: Alignments, parts: Alignments, workers: Workers) -> None:
    """Raise the mismap probabilities of the parts, and of their columns."""
    rows = parts.rows
    if not len(rows):
        return
    seen = _seen_copies(candidates, parts)
    lots = (slice(first, first + _PARTS_AT_ONCE) for first in range(0, len(rows), _PARTS_AT_ONCE))
    odds = np.concatenate(list(workers.map(lambda lot: _part_odds(work, parts.picked(lot), seen[lot]), lots)))
    if odds.max() <= MIN_MISMAP:
        return
    # Another copy would have to start afresh, where this one follows a collinear part that has no such doubt.
    chains = chain_keys(chained(parts).rows)
    is_anchored = np.isin(chains, chains[odds <= MIN_MISMAP])
    saved = is_anchored * (work.thresholds[rows["query_id"]] - rows["threshold"])
    odds *= np.exp(-saved / work.settings.scheme.scale)
    for p in np.flatnonzero(odds > MIN_MISMAP).tolist():
        _add_odds(parts, p, odds[p])


def _add_odds(parts: Alignments, p: int, odds: float) -> None:
    row = parts.rows[p]
    rivals = row["mismap"] + odds * (1 - row["mismap"])
    row["mismap"] = rivals / (rivals + 1 - row["mismap"])
    lengths = parts.operations[row["first_operation"] :][: row["operation_count"]] >> OPCODE_BITS
    errors = parts.column_errors[row["first_column"] :][: lengths.sum()]
    np.minimum(errors, int(-10 * np.log10(row["mismap"])), out=errors)
