"""`gidx align`: batches of queries in, results out, in order."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from gidx.alignments.context import QueryProfile
from gidx.alignments.results import Results, gathered
from gidx.formats.chunk import Header
from gidx.formats.notes import QUANTUM_NOTE, score_notes
from gidx.formats.summary import Summary
from gidx.formats.writer import Output, warn_unless_chained, write_results
from gidx.index.store import Store
from gidx.processes import map_batches, may_fork
from gidx.progress import Progress
from gidx.quantum.motifs import motif_results
from gidx.running.quantum import QuantumInput, is_quantum
from gidx.running.queries import Meter, query_batches
from gidx.running.scores import scheme_for
from gidx.scoring.statistics import Significance
from gidx.search.conflicts import check_options
from gidx.search.options import AlignOptions
from gidx.search.pipeline import align_batch, finish_one_to_one
from gidx.search.presets import preset_scores
from gidx.search.resolve import resolve, stage_rules
from gidx.search.settings import Settings
from gidx.search.translated.pipeline import align_translated
from gidx.sequences.alphabet import DNA
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source, total_bytes
from gidx.sequences.text import no_records
from gidx.threads import Workers

log = logging.getLogger("gidx")
BATCH_SIZE = 1 << 21  # enough units to share among threads, in little memory
VOLUME_BATCH_SIZE = 1 << 25  # each batch reads every volume, so batches are large
_MAX_SENT_LETTERS = 1 << 23  # a longer batch stays here, where it has all the threads and is held once
_MAX_REMEMBERED = 64
ProfiledBatch = tuple[Batch, QueryProfile | None]


def header_of(store: Store, settings: Settings, command: str) -> Header:
    """The settings have the letters of LAST's options."""
    rules = stage_rules(settings, settings.min_score)
    values: dict[str, object] = {
        "e": settings.min_score,
        "d": rules.hsps.gapless.min_score,
        "y": rules.hsps.gapless.drop,
        "z": rules.gapped.drop.full,
        "m": settings.seeding.rule.rareness,
        "k": settings.seeding.step,
        "C": settings.cull,
    }
    if settings.genetic_code:
        values |= {"F": settings.frameshift_cost, "G": settings.genetic_code}
    notes = score_notes(settings.scheme, values, settings.significance)
    notes[2:2] = [QUANTUM_NOTE] if settings.is_quantum else []
    return Header(
        reference=store.records,
        md5s=store.md5s,
        descriptions=store.descriptions,
        is_dna=store.alphabet.is_dna,
        is_translated=bool(settings.genetic_code),
        is_split_search=settings.options.is_split,
        command=command,
        notes=notes,
    )


def finished(settings: Settings, stream: Iterable[Results], workers: Workers) -> Iterator[Results]:
    """The results of all batches, with the stage that must wait for the last of them."""
    if not settings.options.one_to_one:
        yield from stream
    elif whole := gathered(stream, workers):
        yield finish_one_to_one(settings, whole, workers)


class AlignRun:
    """One search of some query files. It can be run once."""

    default_format = "maf"

    def __init__(
        self,
        store: Store,
        options: AlignOptions,
        sources: Sequence[Source],
        workers: Workers,
        progress: Progress,
        trusts_alphabet: bool = False,
        resolved: dict[object, Settings] | None = None,
    ) -> None:
        """`resolved` keeps the settings from run to run, for a program that makes many small ones."""
        check_options(options)
        self.store = store
        self.options = options
        self.workers = workers
        self.has_warned = options.is_split  # of hits that are left out
        if not workers.cluster:
            store.fit_to_memory(True, total_bytes(sources), progress)
        self.meter = Meter(sources, progress, "Aligning")
        self.quantum = QuantumInput(sources, options) if is_quantum(sources, options) else None
        self.batches: Iterator[ProfiledBatch]
        if self.quantum:
            scheme, self.batches = self.quantum.scored(store, workers)
            self.settings = resolve(options, store, scheme, is_quantum=True)
        else:
            size = BATCH_SIZE if len(store.volumes) == 1 else VOLUME_BATCH_SIZE
            batches = query_batches(self.meter, DNA if options.translate else store.alphabet, trusts_alphabet, size)
            scheme, batches = scheme_for(preset_scores(options), store, batches, workers)
            scheme = scheme.with_gaps(options.gap_open, options.gap_extend)
            self.batches = ((batch, None) for batch in batches)
            resolved = {} if resolved is None else resolved
            if len(resolved) >= _MAX_REMEMBERED:
                resolved.clear()
            self.settings = resolved.get((options, scheme)) or resolve(options, store, scheme)
            resolved[options, scheme] = self.settings

    @property
    def significance(self) -> Significance | None:
        return self.settings.significance

    def write(self, output: Output, command: str) -> Summary:
        header = header_of(self.store, self.settings, command)
        log.debug("%s", "; ".join(header.notes[:2]))
        if self.options.join:
            warn_unless_chained(output)
        if output.format == "vcf" and self.options.is_split and not self.settings.joins:
            log.warning("Long indels lie between blocks, so without `join` they are not called.")
        return write_results(self.results(), header, self.significance, output, self.workers)

    def results(self) -> Iterator[Results]:
        if self.quantum and self.quantum.is_motifs:
            return motif_results(self.store, self.quantum.records, self.options, self.workers)
        return finished(self.settings, self.unfinished(self.batches), self.workers)

    def unfinished(self, batches: Iterator[ProfiledBatch]) -> Iterator[Results]:
        """For some batches, all that can be done for one without the others."""
        for source, results in self._aligned(batches):
            if results.skipped and not self.has_warned:
                self.has_warned = True
                log.warning(
                    "Parts of %s have more copies in the reference than can be listed, so some hits may be left out. "
                    "`split` finds the best one, and a higher `rareness` lists more.",
                    source.name,
                )
            yield results

    def _aligned(self, jobs: Iterator[ProfiledBatch]) -> Iterator[tuple[Source, Results]]:
        if len(self.store.volumes) > 1:  # two batches at once would need two volumes in memory
            yield from map(self._align, jobs)
        elif not (self.store.alphabet.is_dna and may_fork(self.workers)):  # proteins leave little for Python to do
            yield from self.workers.overlap(self._align, jobs)
        else:
            for is_long, some in groupby(jobs, lambda job: len(job[0].symbols) > _MAX_SENT_LETTERS):
                align = partial(self.workers.overlap, self._align) if is_long else self._aligned_elsewhere
                yield from align(some)

    def _aligned_elsewhere(self, jobs: Iterator[ProfiledBatch]) -> Iterator[tuple[Source, Results]]:
        def align(workers: Workers, job: ProfiledBatch) -> tuple[Source, Results]:
            results = align_batch(self.store, self.settings, job[0], workers, job[1])
            return job[0].source, replace(results, reference=no_records(DNA))

        for source, results in map_batches(align, jobs, self.workers, is_parallel=True):
            self.meter.advance(len(results.query.text.letters))
            yield source, replace(results, reference=self.store.records)

    def _align(self, job: ProfiledBatch) -> tuple[Source, Results]:
        batch, profile = job
        if self.options.translate:
            results = align_translated(self.store, self.settings, batch, self.workers)
            self.meter.advance(len(batch.symbols))
            return batch.source, results
        return batch.source, align_batch(self.store, self.settings, batch, self.workers, profile, self.meter.advance)
