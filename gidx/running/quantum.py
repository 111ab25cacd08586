"""Quantum queries in a run."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.pair import pair_of
from gidx.alignments.results import Results
from gidx.errors import UsageError
from gidx.index.store import Store
from gidx.quantum.files import kind_of, read_code, read_quantum
from gidx.quantum.motifs import scan_motif
from gidx.quantum.query import QuantumQuery, quantum_query
from gidx.search.options import AlignOptions, ball_threshold
from gidx.search.words import LONGEST_WORD, Words, ball_of, grown_words
from gidx.seeds.patterns import parse_pattern
from gidx.sequences.sources import Source, peeked
from gidx.sequences.text import Text
from gidx.threads import Workers

_SCAN_SIZE = 1 << 22
_MOST_LISTED = 4**10
_NOT_FOR_QUANTUM = "mask transitions min_length rareness preset fixed method sensitivity"
_NOT_FOR_MOTIFS = (
    "split one_to_one chain interpolate evalue gap_open gap_extend gapless_score gapless_drop gapped_drop cull "
    "max_length query_step entropy twins seed_filter"
)


def load_query(sources: Sequence[Source], options: AlignOptions) -> QuantumQuery | None:
    """None for ordinary sequences.

    A pipe cannot be looked into beforehand, so it is quantum only if an option says so.
    """
    is_asked = options.quantum or options.ball or options.code
    if not is_asked and all(
        kind_of(peeked(Source(s.path).chunks())[0]) == "sequences" for s in sources if s.size and os.path.isfile(s.path)
    ):
        return None
    code = read_code(Source(options.code)) if options.code else None
    query = quantum_query(
        sources[0], [sequence for source in sources for sequence in read_quantum(source, code)], options.scores
    )
    for name in _NOT_FOR_QUANTUM.split() + _NOT_FOR_MOTIFS.split() * query.is_motifs:
        if getattr(options, name) != getattr(AlignOptions, name):
            raise UsageError(
                f"--{name.replace('_', '-')} does not apply to {'motifs' if query.is_motifs else 'quantum queries'}."
            )
    return query


def motif_results(store: Store, query: QuantumQuery, options: AlignOptions, workers: Workers) -> Iterator[Results]:
    """A percentage is of the motif's best score."""
    batch, text = query.batch, store.records.text
    for m in range(len(batch)):
        start, size = int(batch.starts[m]), int(batch.lengths[m])
        columns, motif = query.columns[:, start - m - 1 :][:, :size], batch.part(m, m + 1)
        least = options.min_score or ball_threshold(options.ball or "80%", int(columns.max(axis=0).sum()))
        strands = [
            (columns, 1) if is_plus else (columns[::-1, ::-1], -1 - size) for is_plus in store.strands(options.strand)
        ]
        jobs = [
            (*strand, least, first, min(first + _SCAN_SIZE, text.length))
            for strand in strands
            for first in range(0, text.length, _SCAN_SIZE)
        ]
        found = Alignments.joined(list(workers.map(lambda job: scan_motif(text, *job), jobs)))
        found.name_records(store.records.starts, motif.starts)
        yield Results(store.records, motif.records, found.in_query_order())


def list_ball(query: QuantumQuery, ball: str) -> Iterator[tuple[str, int]]:
    """The DNA words in the ball of the query's first sequence, and their scores."""
    length = int(query.batch.lengths[:1].sum())
    if not 0 < length <= LONGEST_WORD:
        raise UsageError(f"A word has 1 to {LONGEST_WORD} letters, not {length}.")
    shape = ball_of(parse_pattern("1"), length, ball_threshold(ball, query.scores.highest * length), _MOST_LISTED + 1)
    pair = pair_of(Text.plain(query.batch.symbols), query.batch.symbols, query.scores, query.kinds)
    (words,) = grown_words(pair, shape, 1, Words(*np.zeros((3, 1), np.int64)), 0, length)
    if len(words.values) > _MOST_LISTED:
        raise UsageError(f"This ball has more than {_MOST_LISTED:,} words. Raise --ball.")
    order = np.argsort(-words.scores, kind="stable")
    for word, score in zip(words.values[order].tolist(), words.scores[order].tolist(), strict=True):
        yield "".join("ACGT"[word >> 2 * i & 3] for i in range(length)), score
