"""`gidx align`: batches of queries in, results out, in order."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.columns import best_segments
from gidx.alignments.pair import pair_of
from gidx.alignments.results import Results
from gidx.formats.notes import score_notes
from gidx.formats.page import Heading
from gidx.formats.writer import Output, Summary, write_results
from gidx.index.store import Store, StoreLink
from gidx.progress import Progress
from gidx.quantum.query import quantum_gumbel
from gidx.running.quantum import load_query, motif_results
from gidx.running.queries import Meter, query_batches
from gidx.running.scores import scheme_for
from gidx.running.splitting import gathered, split_each, within_mismap
from gidx.scoring.statistics import Significance, gumbel_of
from gidx.search.driver import (
    Aligned,
    Anchored,
    Unit,
    choose_anchors,
    find_anchors,
    finish_batch,
    interpolate,
    search_unit,
    units_of,
    without_shared_ends,
)
from gidx.search.interpolate import QUERY_START, windows_between
from gidx.search.options import AlignOptions
from gidx.search.plan import MASKED, Plan, for_quantum, make_plan
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.batches import Batch
from gidx.sequences.repeats import mark_repeats
from gidx.sequences.sources import Source
from gidx.split.splitter import Splitter
from gidx.threads import Workers

log = logging.getLogger("gidx")
BATCH_SIZE = 1 << 20
VOLUME_BATCH_SIZE = 1 << 25  # each batch reads every volume, so batches are large
Job = tuple[Plan, Unit, Anchored | None]


def _anchors_of(store: StoreLink, volume: int, job: Job) -> Anchored:
    return find_anchors(store(), job[0], volume, job[1])


def _search(store: StoreLink, job: Job) -> Aligned:
    return search_unit(store(), *job)


def heading_of(store: Store, plan: Plan, command: str) -> Heading:
    settings: dict[str, object] = {
        "e": plan.gapped.least_score,
        "d": plan.gapless.least_score,
        "y": plan.gapless.drop,
        "z": plan.gapped.drop.most,
        "m": plan.seeding.rule.rareness,
        "k": plan.seeding.step,
        "C": plan.cull,
    }
    notes = score_notes(plan.scheme, settings, plan.significance)
    return Heading(reference=store.records, md5s=store.md5s, is_dna=store.alphabet.is_dna, command=command, notes=notes)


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
    ) -> None:
        self.store, self.workers, self.has_warned, options = store, workers, False, options.with_preset()
        if not workers.cluster:
            store.fit_to_memory(is_by_volume=True)
        self.meter = Meter(sources, progress, "Aligning")
        self.quantum = load_query(sources, options)
        if self.quantum:
            self.batches: Iterator[Batch] = iter([self.quantum.batch] * bool(len(self.quantum.batch)))
            scheme = self.quantum.scheme.with_gaps(options.gap_open, options.gap_extend)
            gumbel = quantum_gumbel(self.quantum, scheme) or gumbel_of(scheme)
            scores = self.quantum.scores._replace(gaps=scheme.gaps)
            self.plan = for_quantum(make_plan(options, store, scheme, gumbel), store, scores, self.quantum.kinds)
            return
        batches = query_batches(
            self.meter, store.alphabet, trusts_alphabet, BATCH_SIZE if len(store.volumes) == 1 else VOLUME_BATCH_SIZE
        )
        scheme, self.batches = scheme_for(options.scores, store, batches, workers)
        scheme = scheme.with_gaps(options.gap_open, options.gap_extend)
        self.plan = make_plan(options, store, scheme, gumbel_of(scheme))

    @property
    def significance(self) -> Significance | None:
        return self.plan.significance

    def write(self, output: Output, command: str) -> Summary:
        heading = heading_of(self.store, self.plan, command)
        log.debug("%s", "; ".join(heading.notes[:2]))
        return write_results(self.results(), heading, self.plan.significance, output, self.workers)

    def results(self) -> Iterator[Results]:
        if self.quantum and self.quantum.is_motifs:
            return motif_results(self.store, self.quantum, self.plan.options, self.workers)
        return finished(self.plan, self.unfinished(iter), self.workers)

    def unfinished(self, choose: Callable[[Iterator[Batch]], Iterator[Batch]]) -> Iterator[Results]:
        """For the batches chosen, all that can be done for one without the others."""
        done = self.workers.map(
            self._finish, self._by_batch(choose(self.batches)), lambda job: 1 + len(job[0].symbols) // (4 * BATCH_SIZE)
        )
        stream = (self._interpolated(*job) for job in done) if self.plan.inner else (results for _, results in done)
        return _split(self.plan, stream, False, self.workers) if self.plan.options.is_split else stream

    def _units(self, batch: Batch) -> list[Job]:
        units = list(units_of(batch, self.plan.unit_size))
        plan = self.plan.for_queries(batch.lengths)
        if plan.options.mask != "none" and plan.options.find_repeats:
            odds = plan.scheme.repeat_odds
            for _ in self.workers.map(
                lambda unit: mark_repeats(batch.symbols, unit.start, unit.stop, odds, REPEAT), units
            ):
                pass
        return [(plan, unit, None) for unit in units]

    def _anchors(self, jobs: list[Job]) -> list[Anchored]:
        """For the stages that need all of a batch's anchors first. Volumes are searched in turn."""
        by_volume = []
        for volume in range(len(self.store.volumes)):
            with self.store.reading_volume(volume):
                by_volume.append(list(self.workers.spread(partial(_anchors_of, StoreLink(self.store), volume), jobs)))
        return choose_anchors(self.store, jobs[0][0], [job[1] for job in jobs], list(zip(*by_volume, strict=True)))

    def _by_batch(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Aligned]]]:
        options, waiting, by_unit = self.plan.options, deque[tuple[Unit, bool]](), []

        def jobs() -> Iterator[Job]:
            for units in map(self._units, batches):
                if len(self.store.volumes) > 1 or options.chain or options.method == "anchored":
                    units = [(*job[:2], found) for job, found in zip(units, self._anchors(units), strict=True)]
                waiting.extend((job[1], job is units[-1]) for job in units)
                yield from units

        for aligned in self.workers.spread(partial(_search, StoreLink(self.store)), jobs()):
            unit, is_last = waiting.popleft()
            self.meter.advance(unit.stop - unit.start)
            by_unit.append(aligned)
            if is_last:
                yield unit.batch, by_unit
                by_unit = []

    def _interpolated(self, batch: Batch, results: Results) -> Results:
        """Add what lies between the alignments that split alignment would choose."""
        assert self.plan.inner
        (backbone,) = _split(self.plan, [results], False, self.workers)
        windows = windows_between(backbone.alignments, self.plan.inner.distance)
        groups = np.split(windows, np.flatnonzero(np.diff(windows[:, QUERY_START] >> 16)) + 1) if len(windows) else []
        inner = self.workers.map(partial(interpolate, self.store, self.plan, batch), groups)
        return replace(
            results, alignments=without_shared_ends(Alignments.joined([results.alignments, *inner])).in_query_order()
        )

    def _finish(self, job: tuple[Batch, list[Aligned]]) -> tuple[Batch, Results]:
        batch, by_unit = job
        alignments, skipped = finish_batch(self.store, self.plan.for_queries(batch.lengths), batch, by_unit)
        if skipped and not self.plan.options.is_split and not self.has_warned:
            self.has_warned = True
            log.warning(
                "%s has long tandem repeats with more alignments than can be listed, so some are left out. "
                "--split finds the best ones.",
                batch.source.name,
            )
        return batch, Results(
            self.store.records, batch.records, alignments, qualities=batch.qualities, query_kinds=self.plan.kinds
        )


def _split(plan: Plan, stream: Iterable[Results], is_by_reference: bool, workers: Workers) -> Iterator[Results]:
    def splitter(results: Results) -> Splitter:
        return Splitter(plan.scores, plan.scheme.scale, plan.for_queries(results.query.lengths).gapped.least_score)

    return split_each(((results, splitter(results)) for results in stream), is_by_reference, workers)


def _filtered(plan: Plan, results: Results) -> Results:
    alignments, options = results.alignments, plan.options
    scores = alignments.rows["score"]
    if options.mask == "post":
        scores = best_segments(
            pair_of(results.reference.text, results.query.text.letters, plan.scheme.scores(MASKED), reads_case=True),
            alignments,
        )
    if options.evalue and plan.significance:
        is_kept = (
            plan.significance.evalues(scores, results.query.lengths[alignments.rows["query_id"]]) <= options.evalue
        )
    else:
        is_kept = scores + alignments.rows["discount"] >= plan.gapped.least_score
    return within_mismap(replace(results, alignments=alignments.picked(is_kept)), options.max_mismap)


def finished(plan: Plan, stream: Iterable[Results], workers: Workers) -> Iterator[Results]:
    """The steps after each query's own: the split along the reference, which needs all queries, and the filters."""
    if plan.options.one_to_one and (whole := gathered(stream)):
        stream = _split(plan, [whole], True, workers)
    for results in stream:
        yield _filtered(plan, results)
