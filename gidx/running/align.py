"""`gidx align`: batches of queries in, results out, in order."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from gidx.alignments.columns import best_segments
from gidx.alignments.pair import pair_of
from gidx.alignments.results import Results
from gidx.formats.notes import score_notes
from gidx.formats.page import Heading
from gidx.formats.writer import Output, Summary, write_results
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.progress import Progress
from gidx.running.queries import Meter, query_batches
from gidx.running.scores import scheme_for
from gidx.running.splitting import gathered, split_each, within_mismap
from gidx.scoring.statistics import Significance, gumbel_of
from gidx.search.driver import Aligned, Anchored, Unit, align_unit, find_anchors, finish_batch, units_of
from gidx.search.options import AlignOptions
from gidx.search.plan import MASKED, Plan, make_plan
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.batches import Batch
from gidx.sequences.repeats import mark_repeats
from gidx.sequences.sources import Source
from gidx.split.splitter import Splitter
from gidx.threads import Workers

log = logging.getLogger("gidx")
BATCH_SIZE = 1 << 20
VOLUME_BATCH_SIZE = 1 << 25  # each batch reads every volume, so batches are large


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
        self.store, self.workers, self.has_warned = store, workers, False
        self.meter = Meter(sources, progress, "Aligning")
        size = BATCH_SIZE if len(store.volumes) == 1 else VOLUME_BATCH_SIZE
        scheme, self.batches = scheme_for(
            options.scores, store, query_batches(self.meter, store.alphabet, trusts_alphabet, size), workers
        )
        scheme = scheme.with_gaps(options.gap_open, options.gap_extend)
        self.plan = make_plan(options, store, scheme, gumbel_of(scheme))

    @property
    def significance(self) -> Significance | None:
        return self.plan.significance

    def heading(self, command: str) -> Heading:
        plan, store = self.plan, self.store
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
        return Heading(
            reference=store.records, md5s=store.md5s, is_dna=store.alphabet.is_dna, command=command, notes=notes
        )

    def write(self, output: Output, command: str) -> Summary:
        return write_results(self.results(), self.heading(command), self.plan.significance, output, self.workers)

    def results(self) -> Iterator[Results]:
        options, workers = self.plan.options, self.workers
        stream = workers.map(
            self._finish, self._by_batch(self.batches), lambda job: 1 + len(job[0].symbols) // (4 * BATCH_SIZE)
        )
        if options.is_split:
            stream = split_each(((results, self._splitter(results)) for results in stream), False, workers)
        if options.one_to_one and (whole := gathered(stream)):
            stream = split_each([(whole, self._splitter(whole))], True, workers)
        yield from map(self._filtered, stream)

    def _plan_for(self, lengths: Array) -> Plan:
        return self.plan.for_queries(int(lengths.min())) if self.plan.options.evalue else self.plan

    def _splitter(self, results: Results) -> Splitter:
        return Splitter(
            self.plan.scores, self.plan.scheme.scale, self._plan_for(results.query.lengths).gapped.least_score
        )

    def _units(self, batch: Batch) -> list[tuple[Plan, Unit]]:
        units, plan = list(units_of(batch, self.plan.unit_size)), self._plan_for(batch.lengths)
        if plan.options.mask != "none" and plan.options.find_repeats:
            odds = plan.scheme.repeat_odds
            for _ in self.workers.map(
                lambda unit: mark_repeats(batch.symbols, unit.start, unit.stop, odds, REPEAT), units
            ):
                pass
        return [(plan, unit) for unit in units]

    def _search(self, job: tuple[Plan, Unit], by_volume: list[Anchored] | None = None) -> tuple[Unit, Aligned]:
        plan, unit = job
        return unit, align_unit(self.store, plan, unit, by_volume or [find_anchors(self.store, plan, 0, unit)])

    def _search_volumes(self, batch: Batch) -> Iterator[tuple[Unit, Aligned]]:
        jobs, by_volume = self._units(batch), []
        for volume in range(len(self.store.volumes)):
            with self.store.reading_volume(volume):
                find = partial(lambda v, job: find_anchors(self.store, job[0], v, job[1]), volume)
                by_volume.append(list(self.workers.map(find, jobs)))
        return self.workers.map(lambda i: self._search(jobs[i], [found[i] for found in by_volume]), range(len(jobs)))

    def _by_batch(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Aligned]]]:
        if len(self.store.volumes) == 1:
            searched = self.workers.map(self._search, (job for batch in batches for job in self._units(batch)))
        else:
            searched = (done for batch in batches for done in self._search_volumes(batch))
        for _, group in groupby(searched, lambda done: id(done[0].batch)):
            by_unit = []
            for unit, aligned in group:
                self.meter.advance(unit.stop - unit.start)
                by_unit.append(aligned)
            yield unit.batch, by_unit

    def _finish(self, job: tuple[Batch, list[Aligned]]) -> Results:
        batch, by_unit = job
        alignments, skipped = finish_batch(self.store, self._plan_for(batch.lengths), batch, by_unit)
        if skipped and not self.plan.options.is_split and not self.has_warned:
            self.has_warned = True
            log.warning(
                "%s has long tandem repeats with more alignments than can be listed, so some are left out. "
                "--split finds the best ones.",
                batch.source.name,
            )
        return Results(self.store.records, batch.records, alignments, qualities=batch.qualities)

    def _filtered(self, results: Results) -> Results:
        plan, alignments = self.plan, results.alignments
        scores = alignments.rows["score"]
        if plan.options.mask == "post":
            pair = pair_of(
                results.reference.text, results.query.text.letters, plan.scheme.scores(MASKED), reads_case=True
            )
            scores = best_segments(pair, alignments)
        if plan.options.evalue and plan.significance:
            is_kept = (
                plan.significance.evalues(scores, results.query.lengths[alignments.rows["query_id"]])
                <= plan.options.evalue
            )
        else:
            is_kept = scores >= plan.gapped.least_score
        return within_mismap(replace(results, alignments=alignments.picked(is_kept)), plan.options.max_mismap)
