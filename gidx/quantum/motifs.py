"""The sites of position weight matrices, and their p-values."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from gidx.alignments.batch import OPCODE_BITS, Alignments, Rows
from gidx.alignments.context import QueryProfile
from gidx.alignments.results import SCORE_PER_BIT, Results, ScoreTail
from gidx.errors import DataError
from gidx.index.store import Store
from gidx.jit.arrays import Array, dtype_of
from gidx.quantum.files import Quantum
from gidx.quantum.query import QuantumBatch
from gidx.scoring.scheme import BLOCKED, QUERY_SYMBOLS, REFERENCE_SYMBOLS, Scores
from gidx.search.options import AlignOptions, ball_threshold
from gidx.search.queries import Queries
from gidx.search.statistics import frequencies_of
from gidx.search.tuning import MOTIF_BALL
from gidx.sequences.alphabet import END
from gidx.sequences.sources import Source
from gidx.sequences.strings import as_text
from gidx.threads import Workers
from gidx.words.checking import Sites
from gidx.words.query import NO_GAPS, WordQuery
from gidx.words.search import WordSearch

log = logging.getLogger("gidx")
_LONGEST_MOTIF = 2000


def score_tail(weights: Array, frequencies: Array) -> ScoreTail:
    """For random bases of the given frequencies. The weights are [position, base]."""
    chances = np.ones(1)
    for column in (weights - weights.min(axis=1, keepdims=True)).tolist():
        longer = np.zeros(len(chances) + max(column))
        for score, frequency in zip(column, frequencies.tolist(), strict=True):
            longer[score : score + len(chances)] += frequency * chances
        chances = longer
    return ScoreTail(int(weights.min(axis=1).sum()), chances[::-1].cumsum()[::-1].clip(max=1))


def _threshold(motif: Quantum, tail: ScoreTail, options: AlignOptions) -> int:
    best = tail.lowest + len(tail.pvalues) - 1
    if options.min_score:
        return options.min_score
    if options.pvalue:
        if tail.pvalues[-1] > options.pvalue:
            message = "No site of %s can reach `pvalue`: its best possible one has %.2g."
            log.warning(message, as_text(motif.name), tail.pvalues[-1])
        return tail.lowest + int(np.count_nonzero(tail.pvalues > options.pvalue))
    if options.ball is None and motif.min_bits is not None:
        return int(np.ceil(SCORE_PER_BIT * motif.min_bits))
    return ball_threshold(MOTIF_BALL if options.ball is None else options.ball, best)


def _profile(weights: Array) -> QueryProfile:
    """No site has an ambiguous letter."""
    matrix = np.full((REFERENCE_SYMBOLS, QUERY_SYMBOLS + 4 * len(weights)), BLOCKED, np.int32)
    matrix[:4, QUERY_SYMBOLS::4] = weights.T
    matrix[:4, QUERY_SYMBOLS + 3 :: 4] = weights.T[::-1]
    columns = np.r_[END, QUERY_SYMBOLS + 4 * np.arange(len(weights)), END].astype(np.int16)
    return QueryProfile(columns, Scores(matrix, NO_GAPS, int(weights.max())))


def _alignments(sites: Array, length: int) -> Alignments:
    rows = np.zeros(len(sites), dtype_of(Rows))
    rows["reference"] = sites["reference"]
    rows["score"] = sites["score"]
    rows["query"] = np.where(sites["is_minus"], -1 - length, 1)
    rows["mismap"] = -1
    rows["reference_size"] = length
    rows["query_size"] = length
    rows["operation_count"] = 1
    return Alignments(rows, np.array([length << OPCODE_BITS]), np.empty(0, np.uint8))


def motif_results(
    store: Store, motifs: Iterable[tuple[Source, Quantum]], options: AlignOptions, workers: Workers
) -> Iterator[Results]:
    """Each motif's sites are in order of score."""
    for source, motif in motifs:
        if motif.length > _LONGEST_MOTIF:
            cause = f"the motif {as_text(motif.name)} has more than {_LONGEST_MOTIF} positions"
            raise DataError(source.name, cause, "Give it as a table, to be aligned with gaps")
        batch, probabilities = QuantumBatch.of(source, [motif], None)
        weights = np.rint(SCORE_PER_BIT * np.log2(4 * probabilities)).astype(np.int64)
        tail = score_tail(weights, frequencies_of(store.core_counts))
        profile = _profile(weights)
        query = WordQuery(Queries.of(batch, profile), batch.names, profile.scores, _threshold(motif, tail, options))
        sites = WordSearch(store, query, options.strand, lambda sites: sites).run(workers)
        found = _alignments(np.concatenate([np.empty(0, dtype_of(Sites)), *sites]), motif.length)
        found.name_records(store.records.starts, batch.starts)
        yield Results(store.records, batch.records, found.in_query_order(), score_tail=tail)
