"""Listing the ball of one quantum word."""

from collections.abc import Iterator

import numpy as np

from gidx.alignments.context import scoring_context
from gidx.errors import UsageError
from gidx.jit.arena import Arena
from gidx.quantum.query import QuantumBatch, Scorer
from gidx.search.options import ball_threshold
from gidx.search.seeding.neighbourhood import LONGEST_WORD, Words, ball_of, grown_words
from gidx.seeds.patterns import parse_pattern
from gidx.sequences.text import Text

_MAX_LISTED = 4**10


def list_ball(query: QuantumBatch, scorer: Scorer, ball: str) -> Iterator[tuple[str, int]]:
    """The DNA words in the ball of the query's first sequence, and their scores."""
    length = int(query.batch.lengths[:1].sum())
    if not 0 < length <= LONGEST_WORD:
        raise UsageError(f"A word has 1 to {LONGEST_WORD} letters, not {length}.")
    batch, profile = next(scorer.profiled(query))
    threshold = ball_threshold(ball, round(scorer.rows(query).max()) * length)
    shape = ball_of(parse_pattern("1"), length, threshold, _MAX_LISTED + 1)
    context = scoring_context(Text.plain(batch.symbols), batch.symbols, profile.scores, profile)
    (words,) = grown_words(Arena(), context, shape, 1, Words(*np.zeros((3, 1), np.int64)), 0, length)
    if len(words.values) > _MAX_LISTED:
        raise UsageError(f"This ball has more than {_MAX_LISTED:,} words. Raise `ball`.")
    order = np.argsort(-words.scores, kind="stable")
    for word, score in zip(words.values[order].tolist(), words.scores[order].tolist(), strict=True):
        yield "".join("ACGT"[(word >> (2 * i)) & 3] for i in range(length)), score
