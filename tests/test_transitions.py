"""Transitions between collinear parts, and the uniting of alignments, against naive enumeration."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import codes_of, dna, mutated

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.context import scoring_context
from gidx.alignments.results import Results
from gidx.jit.arrays import dtype_of
from gidx.scoring.files import load_scheme
from gidx.search.uniting import united
from gidx.search.unseen import WordCounts, unseen_odds
from gidx.sequences.alphabet import DNA
from gidx.sequences.strings import Strings
from gidx.sequences.text import Records, Text
from gidx.split.splitter import Splitter
from gidx.threads import NoWorkers

SCHEME = load_scheme("10,-10").with_gaps(20, 10)
SCALE = 2.5  # so that short candidates repay a transition, and some do not repay a fresh start
MIN_SCORE = 36


def records(codes):
    padded = np.append(codes, np.zeros(300, np.uint8))
    return Records(Text.plain(padded), Strings.of([b"s"]), np.zeros(1, np.int64), np.array([len(codes)]), DNA.decoding)


def batch_of(paths, score_of):
    """Each path is (reference start, query start, operations as (opcode, length))."""
    rows = np.zeros(len(paths), dtype_of(Rows))
    operations = []
    for row, (reference, query, steps) in zip(rows, paths, strict=True):
        row["reference"], row["query"], row["score"] = reference, query, score_of(reference, query, steps)
        row["reference_size"] = sum(length for opcode, length in steps if opcode != 1)
        row["query_size"] = sum(length for opcode, length in steps if opcode != 2)
        row["first_operation"], row["operation_count"] = len(operations), len(steps)
        operations += [4 * length + opcode for opcode, length in steps]
    rows["mismap"] = -1
    return Alignments(rows, np.array(operations, np.int64), np.empty(0, np.uint8))


GAPLESS = st.tuples(st.integers(0, 5), st.integers(0, 14), st.integers(2, 9))


@given(st.lists(GAPLESS, min_size=2, max_size=4, unique_by=lambda drawn: drawn[0]), st.integers(0, 99))
def test_split_with_transitions_against_enumeration(drawn, seed):
    query = codes_of(dna(seed, 24))
    reference = np.concatenate([codes_of(mutated(seed + k, dna(seed, 24), 0.15)) for k in range(6)])
    found = [(24 * copy + start, start, size) for copy, start, size in drawn]

    def cost(before, after):
        if before is None:
            return MIN_SCORE - 1
        (r, q, size), (next_r, next_q, next_size) = found[before], found[after]
        if min(next_r - r, next_q - q, next_r + next_size - r - size, next_q + next_size - q - size) <= 0:
            return MIN_SCORE - 1
        gaps = next_r - r - size, next_q - q - size
        nats = 3 + math.log(max(min(gaps), 0) + 10) + math.log(abs(gaps[0] - gaps[1]) + 10)
        return min(round(SCALE * nats), MIN_SCORE - 1)

    def score(c, start, stop):
        shift = found[c][0] - found[c][1]
        return sum(10 if reference[j + shift] == query[j] else -10 for j in range(start, stop))

    parts = [
        (c, a, b)
        for c, (_, q, size) in enumerate(found)
        for a in range(q, q + size)
        for b in range(a + 1, q + size + 1)
    ]

    @cache
    def onward(last, position, banned=None):
        """The best score and the sum of odds of what may follow, leaving out the paths through a banned pair."""
        best, total = 0, 1.0
        for c, a, b in parts:
            if a >= position and not (banned and banned[0] == c and a <= banned[1] < b):
                gain = score(c, a, b) - cost(last, c)
                rest = onward(c, b, banned)
                best, total = max(best, gain + rest[0]), total + math.exp(gain / SCALE) * rest[1]
        return best, total

    candidates = batch_of([(r, q, [(0, size)]) for r, q, size in found], lambda *_: 0)
    splitter = Splitter(SCHEME.scores(), SCALE, MIN_SCORE, has_transitions=True)
    chosen = splitter.split_results(Results(records(reference), records(query), candidates), NoWorkers()).alignments
    numbers = [[r - q for r, q, _ in found].index(row["reference"] - row["query"]) for row in chosen.rows]
    best, total = onward(None, 0)
    assert chosen.rows["score"].sum() - sum(map(cost, [None, *numbers], numbers)) == best
    for c, row in zip(numbers, chosen.rows, strict=True):
        errors = [onward(None, 0, (c, j))[1] / total for j in range(row["query"], row["query"] + row["query_size"])]
        assert row["mismap"] == pytest.approx(min(errors), rel=1e-3, abs=1e-9)


STEPS = st.lists(st.tuples(st.sampled_from([1, 2]), st.integers(1, 3), st.integers(1, 9)), max_size=3)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 20), st.integers(1, 9), STEPS), min_size=2, max_size=5))
def test_united_alignments_are_true_disjoint_and_no_worse(drawn):
    reference, query = codes_of(dna(1, 100)), codes_of(mutated(2, dna(1, 100), 0.2))

    def pairs_of(r, q, steps):
        pairs = set()
        for opcode, length in steps:
            pairs |= {(r + i, q + i) for i in range(length * (opcode == 0))}
            r, q = r + length * (opcode != 1), q + length * (opcode != 2)
        return pairs

    def score_of(r, q, steps):
        gaps = sum(20 + 10 * length for opcode, length in steps if opcode)
        return sum(10 if reference[i] == query[j] else -10 for i, j in pairs_of(r, q, steps)) - gaps

    paths = [
        (start + shift, start, [(0, first), *(step for kind, gap, size in more for step in ((kind, gap), (0, size)))])
        for shift, start, first, more in drawn
    ]
    context = scoring_context(records(reference).text, records(query).text.letters, SCHEME.scores())
    out = united(context, batch_of(paths, score_of))
    seen = set()
    for row in out.rows:
        steps = [
            (packed & 3, packed >> 2) for packed in out.operations[row["first_operation"] :][: row["operation_count"]]
        ]
        pairs = pairs_of(row["reference"], row["query"], steps)
        assert row["score"] == score_of(row["reference"], row["query"], steps)
        assert max(pairs) == (row["reference"] + row["reference_size"] - 1, row["query"] + row["query_size"] - 1)
        assert not pairs & seen and pairs <= set().union(*(pairs_of(*path) for path in paths))
        seen |= pairs
    assert out.rows["score"].max() >= max(score_of(*path) for path in paths)


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(-1, 8)), min_size=1, max_size=9), st.integers(1, 4))
def test_unseen_odds_are_the_sum_over_nested_copies(words, seen):
    own, query = np.array(words).T.copy()
    expected = sum(
        math.exp(2 * sum((q >= rank) - (q < 0) for o, q in words if 0 < o <= rank)) for rank in range(seen, 8)
    )
    assert unseen_odds(WordCounts(32 * np.arange(len(words)), own, query), seen, 8, 2.0) == pytest.approx(expected)
