"""Choosing seeds that cannot miss a place of a word, at the least cost.

A place may lose at most a *budget* from the word's best score. Cut the word into pieces, and share the budget plus one
among them: some piece then loses less than its share. So the balls of the pieces hold a seed of every place.
"""

from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from gidx.index.store import Store
from gidx.jit.arrays import Array, IntTable, Reals
from gidx.jit.kernel import kernel
from gidx.search.seeding.neighbourhood import LONGEST_WORD

_MAX_BALL = 1 << 20
_MAX_BUDGET = 1 << 16
_MAX_PIECES = 6  # besides as many as leave each piece without a mismatch
_MIN_PIECE = 3
_LEADING_TRIED = 8  # starts of a seed in a single piece, as a motif's first columns often say little
_LONGEST_PEPTIDE_SEED = 7  # what one chunk of a key holds
# Measured, in nanoseconds.
_SCANNED_LETTER = 2.0
_PLAIN_COSTS = (40.0, 10.0)  # of looking a word up, and of a hit
_COMPRESSED_COSTS = (500.0, 300.0)


class WordSeed(NamedTuple):
    offset: int  # in the word
    length: int
    threshold: int  # of its ball
    max_words: int


class Plan(NamedTuple):
    cost: float  # in nanoseconds
    seeds: tuple[WordSeed, ...]  # none, if the reference is to be scanned


@kernel
def count_balls(losses: IntTable, groups: IntTable, by_loss: Reals, words: Reals) -> None:
    """For each length of seed, the words that lose less than len(by_loss). A group of bases loses as its best one.

    `groups` has, for each position and base, the first base of its group.
    """
    by_loss[:] = 0.0
    by_loss[0] = 1.0
    for position in range(len(words)):
        total = 0.0
        for loss in range(len(by_loss) - 1, -1, -1):
            count = 0.0
            for group in range(4):
                least = len(by_loss)
                for base in range(4):
                    if groups[position, base] == group:
                        least = min(least, losses[position, base])
                if least <= loss:
                    count += by_loss[loss - least]
            by_loss[loss] = count
            total += count
        words[position] = total


class Planner:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.suffixes = sum(store.description["suffixes"])
        look_up, self.hit_cost = _COMPRESSED_COSTS if store.description["compressed"] else _PLAIN_COSTS
        self.look_up_cost = look_up * len(store.volumes)
        pattern = store.patterns[0].groups
        cycle = [pattern[i % len(pattern)] for i in range(LONGEST_WORD)]
        self.groups = np.array([[groups.index(group) for group in groups] for groups in cycle])
        self.group_counts = np.array([len(set(groups)) for groups in cycle])
        self.hits_per_word = self.suffixes / self.group_counts.astype(float).cumprod()

    def plan(self, weights: Array, threshold: int) -> Plan:
        """For one strand of a word, given as its score at each position against each code."""
        core = weights[:, : self.store.alphabet.core].astype(np.int64)
        best = core.max(axis=1)
        losses = np.ascontiguousarray(best[:, None] - core)
        budget = int(best.sum()) - threshold
        plans = [Plan(_SCANNED_LETTER * self.store.records.text.length, ())]
        for count in sorted({*range(1, _MAX_PIECES + 1), budget + 1}) if 0 <= budget < _MAX_BUDGET else ():
            if count <= min(budget + 1, max(len(best) // _MIN_PIECE, 1)):
                cuts = [len(best) * piece // count for piece in range(count + 1)]
                shares = [(budget + 1 + piece) // count for piece in range(count)]
                pieces = zip(pairwise(cuts), shares, strict=True)
                parts = [self._piece(losses, best, start, stop, share) for (start, stop), share in pieces]
                plans.append(Plan(sum(part.cost for part in parts), sum((part.seeds for part in parts), ())))
        return min(plans)

    def _piece(self, losses: Array, best: Array, start: int, stop: int, share: int) -> Plan:
        """An index of every Nth position needs a seed at each of N offsets in a row."""
        step = self.store.step
        seed_at = self._ball if self.store.alphabet.is_dna else self._peptide
        plans = [Plan(inf, ())]
        for first in self._first_offsets(losses[start:stop] < share, stop - start == len(best)):
            parts = [seed_at(losses[:stop], best, start + first + i, share) for i in range(step)]
            plans.append(Plan(sum(part.cost for part in parts), sum((part.seeds for part in parts), ())))
        return min(plans)

    def _first_offsets(self, is_possible: Array, is_whole_word: bool) -> list[int]:
        """In a sparse index, a seed must follow letters that are sure to have the index's context."""
        if self.store.sparsity == 1:
            return list(range(_LEADING_TRIED if is_whole_word else 1))
        kinds = np.add(is_possible[:, 0::2].any(axis=1), 2 * is_possible[:, 1::2].any(axis=1))
        context = self.store.description["context"]
        found = "".join("-RYN"[kind] for kind in kinds.tolist()).find(context)
        return [] if found < 0 else [found + len(context)]

    def _ball(self, losses: Array, best: Array, offset: int, share: int) -> Plan:
        size = min(len(losses) - offset, LONGEST_WORD)
        if size < 1:
            return Plan(inf, ())
        words = np.empty(size)
        count_balls(losses[offset:], self.groups, np.empty(share), words)
        is_read = self.group_counts[:size] > 1
        costs = words * (self.look_up_cost + self.hit_cost * self.hits_per_word[:size])
        costs[~is_read | (words > _MAX_BALL)] = inf
        last = int(costs.argmin())
        threshold = int(best[offset : offset + last + 1] @ is_read[: last + 1]) - share + 1
        return Plan(float(costs[last]), (WordSeed(offset, last + 1, threshold, 1 << int(words[last]).bit_length()),))

    def _peptide(self, losses: Array, best: Array, offset: int, share: int) -> Plan:
        """Only exact seeds, of letters that match one amino acid each."""
        is_plain = (losses[offset:][:_LONGEST_PEPTIDE_SEED] < share).sum(axis=1) == 1
        length = int(np.append(is_plain, False).argmin())
        if not length:
            return Plan(inf, ())
        return Plan(
            self.look_up_cost + self.hit_cost * self.hits_per_word[length - 1], (WordSeed(offset, length, 0, 1),)
        )
