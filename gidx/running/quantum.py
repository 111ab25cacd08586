"""Recognising a run's quantum queries, and streaming them with their scores."""

import logging
import os
from collections.abc import Iterator, Sequence
from itertools import chain

from gidx.alignments.context import QueryProfile
from gidx.errors import UsageError
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.quantum.files import (
    SCORES_NOTE,
    Quantum,
    checksum_note,
    kind_of,
    noted_checksum,
    noted_code,
    quantum_records,
    read_code,
)
from gidx.quantum.query import QuantumBatch, Scorer, symbol_scorer
from gidx.running.scores import FALLBACK, given_scheme, scheme_for
from gidx.scoring.scheme import Scheme
from gidx.search.conflicts import check_quantum
from gidx.search.options import AlignOptions
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source, peeked
from gidx.threads import Workers, put_back

log = logging.getLogger("gidx")
_BATCH_SIZE = 1 << 18  # a quantum letter takes about a hundred bytes while it is scored
_READ_AHEAD = 1 << 20


class QuantumSource(Source):
    """Records that are held in memory as probabilities."""

    def __init__(self, name: str, records: Iterator[Quantum]) -> None:
        super().__init__(name, ())
        self.records = records


def _looks_quantum(source: Source) -> bool:
    """A pipe cannot be looked into beforehand."""
    if not (source.size and os.path.isfile(source.path)):
        return isinstance(source, QuantumSource)
    return kind_of(peeked(Source(source.path).chunks())[0], source.name) != "sequences"


def is_quantum(sources: Sequence[Source], options: AlignOptions) -> bool:
    if options.scores and os.path.isfile(options.scores):
        if peeked(Source(options.scores).chunks())[0].startswith(SCORES_NOTE.encode()):
            return True
    return options.asks_for_quantum or any(map(_looks_quantum, sources))


def _records(sources: Sequence[Source], code: Array | None) -> Iterator[tuple[Source, Quantum]]:
    for source in sources:
        for record in source.records if isinstance(source, QuantumSource) else quantum_records(source, code):
            yield source, record


class QuantumInput:
    """The records of some files, which are all motifs or all sequences. They can be read once."""

    def __init__(self, sources: Sequence[Source], options: AlignOptions) -> None:
        self.options = options
        noted = noted_code(options.scores)
        self.scores = options.scores if noted is None else None
        code = read_code(Source(options.code)) if options.code else noted
        records = _records(sources, code)
        first = next(records, None)
        self.is_motifs = bool(first and first[1].is_motif)
        if first and code is not None and first[1].symbols is None:
            raise UsageError(f"`{'code' if options.code else 'scores'}` is for a qdna file, but the query is not one.")
        made_for = noted_checksum(options.code or options.scores)
        if first and made_for and first[1].symbols is not None and made_for != checksum_note(first[1].symbols):
            log.warning("%s was made for another qdna file than %s.", options.code or options.scores, first[0].name)
        check_quantum(options, self.is_motifs)
        self.records = self._of_one_kind(chain([first] if first else [], records))

    def _of_one_kind(self, records: Iterator[tuple[Source, Quantum]]) -> Iterator[tuple[Source, Quantum]]:
        for source, record in records:
            if record.is_motif != self.is_motifs:
                raise UsageError("Motifs and sequences cannot be searched in one run.")
            yield source, record

    def batches(self, by_symbol: Array | None = None) -> Iterator[QuantumBatch]:
        """The split along the reference needs one profile, and so one batch."""
        waiting: list[Quantum] = []
        size = 0
        for source, record in self.records:
            waiting.append(record)
            size += record.length + 1
            if size >= _BATCH_SIZE and not self.options.one_to_one:
                yield QuantumBatch.of(source, waiting, by_symbol)
                waiting = []
                size = 0
        if waiting:
            yield QuantumBatch.of(source, waiting, by_symbol)

    def _fitted(self, store: Store, workers: Workers) -> tuple[Scorer, Iterator[QuantumBatch]]:
        """The scores are chosen for the likeliest bases, as for any DNA. Return the batches too, as it reads ahead."""
        sample: list[QuantumBatch] = []
        rest = self.batches()
        while sum(len(query.values) for query in sample) < _READ_AHEAD and (query := next(rest, None)):
            sample.append(query)
        scorer = Scorer.of(scheme_for(self.scores, store, (query.batch for query in sample), workers)[0])
        if scorer.scheme.name == "auto":
            scorer = scorer.at_true_distance(sample)
        return scorer, put_back(sample, rest)

    def scored(self, store: Store, workers: Workers) -> tuple[Scheme, Iterator[tuple[Batch, QueryProfile]]]:
        options = self.options
        if not store.alphabet.is_dna:
            raise UsageError("Quantum queries and motifs are DNA, but the index holds proteins.")
        if self.is_motifs:
            return given_scheme(FALLBACK), iter(())
        given = symbol_scorer(self.scores)
        scorer, batches = (given, self.batches(given.by_symbol)) if given else self._fitted(store, workers)
        scorer = scorer._replace(scheme=scorer.scheme.with_gaps(options.gap_open, options.gap_extend))
        return scorer.scheme, (part for query in batches for part in scorer.profiled(query, bool(options.one_to_one)))
