"""`gidx map`: batches of reads in, results out, in order."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np

from gidx.alignments.results import Results
from gidx.errors import UsageError
from gidx.formats.chunk import Header
from gidx.formats.summary import Summary
from gidx.formats.writer import Output, Rendered, Renderer, check_format, write_rendered, write_results
from gidx.index.store import Store
from gidx.processes import map_batches
from gidx.progress import Progress
from gidx.reads import tuning
from gidx.reads.bam import ReadSource, merged_header_lines
from gidx.reads.inputs import ReadBatch, with_phred33
from gidx.reads.inserts import Inserts, facing_outward, normal_inserts
from gidx.reads.lanes import Lane, ReadFile, lanes_of
from gidx.reads.learning import LaneModel, first_mates, measured_inserts
from gidx.reads.mapper import Mapper
from gidx.reads.options import MapOptions
from gidx.reads.spliced.junctions import NO_JUNCTIONS, junctions_in
from gidx.running.queries import Meter
from gidx.sequences.alphabet import DNA
from gidx.sequences.batches import Batch, batches_of
from gidx.sequences.reader import read_blocks
from gidx.sequences.sources import Source, read_together, total_bytes
from gidx.threads import Workers, put_back

log = logging.getLogger("gidx")
BATCH_SIZE = 440_000  # letters; larger batches leave less of the time to Python, but a thread should need under 40 MB
_SECONDARY_PER_BATCH = 50  # with more, batches are smaller, as each seed may have so many hits
_BATCHES_AHEAD = 6
LaneBatch = tuple[Batch, Batch | None, Mapper]


def map_header(store: Store, options: MapOptions, output: Output, command: str, earlier_lines: list[str]) -> Header:
    if (options.read_group or options.copy_tags or options.soft_clip) and not output.is_sam:
        raise UsageError(
            f"`read_group`, `copy_tags` and `soft_clip` apply to SAM, BAM and CRAM, but the format is {output.format}."
        )
    return Header(
        reference=store.records,
        md5s=store.md5s,
        command=command,
        read_group=options.read_group_line,
        earlier_lines=earlier_lines,
        soft_clips=bool(options.soft_clip),
    )


def _map_batch(store: Store, job: LaneBatch) -> Results:
    reads, mates, mapper = job
    return mapper.map(store, (reads, mates))


class MapRun:
    """One mapping of some files of reads. It can be run once."""

    default_format = "sam"
    significance = None

    def __init__(
        self,
        store: Store,
        options: MapOptions,
        sources: Sequence[Source],
        workers: Workers,
        progress: Progress,
        are_mates: bool | None = None,
    ) -> None:
        """`are_mates` says that each second file has the mates of the one before, if that is known."""
        if not store.alphabet.is_dna:
            raise UsageError(f"Reads are mapped to DNA, but {store.path} holds proteins.")
        if not workers.cluster:
            store.fit_to_memory(False, total_bytes(sources), progress)
        self.store = store
        self.options = options
        self.workers = workers
        self.are_mates = are_mates
        self.junctions = junctions_in(options.junctions, store) if options.junctions else NO_JUNCTIONS
        self.meter = Meter(sources, progress, "Mapping", unit="reads")
        for first, second in zip(sources[::2], sources[1::2], strict=False):
            read_together(first, second)
        size = BATCH_SIZE // (1 + (options.secondary or 0) // _SECONDARY_PER_BATCH)
        blocks = (self.meter.counted(read_blocks(source, DNA, workers=workers)) for source in sources)
        batches = (with_phred33(batches_of(file, size), options.quality_offset) for file in blocks)
        self.files = [ReadFile(workers.ahead(file, _BATCHES_AHEAD)) for file in batches]
        self.sources = sources

    @cached_property
    def earlier_lines(self) -> list[str]:
        """The header lines that BAM input passes on."""
        sources = []
        for source, file in zip(self.sources, self.files, strict=True):
            if isinstance(source, ReadSource):
                if not source.read_header():
                    file.first()
                sources.append(source)
        return merged_header_lines(sources, keeps_read_groups=not self.options.read_group)

    def _measured_inserts(self, mapper: Mapper, batches: Iterator[ReadBatch], taken: list[ReadBatch]) -> Inserts | None:
        def noted() -> Iterator[ReadBatch]:
            yield taken[0]
            for batch in batches:
                taken.append(batch)
                yield batch

        first, mates = taken[0]
        if mates and np.array_equal(first.symbols, mates.symbols):
            log.warning(
                "The mates in %s are copies of their reads. Check that it is the right file.", mates.source.name
            )
        weight = self.workers.capacity()  # one at a time, since the first batch is usually enough
        samples = self.workers.map(partial(mapper.sample, self.store), noted(), lambda _: weight)
        return measured_inserts(first_mates(samples))

    def _lane_batches(self, lane: Lane) -> Iterator[LaneBatch]:
        if not (taken := list(islice(lane.batches, 1))):
            return
        mapper = Mapper(self.options, lane.is_paired, junctions=self.junctions)
        if lane.is_paired:
            model = LaneModel(inserts=self._inserts(self._measured_inserts(mapper, lane.batches, taken)))
        else:
            model = LaneModel(is_noisy=self.workers.run(mapper.finds_noise, self.store, taken[0]))
        source = taken[0][0].source
        has_groups = isinstance(source, ReadSource) and any(line.startswith("@RG") for line in source.header_lines)
        mapper = replace(mapper, model=model, keeps_read_groups=has_groups and not self.options.read_group)
        for batch in put_back(taken, lane.batches):
            yield *batch, mapper

    def _inserts(self, measured: Inserts | None) -> Inserts:
        if given := self.options.insert_mean_and_deviation:
            mean, deviation = given
            inserts = normal_inserts(mean, deviation or tuning.GIVEN_DEVIATION_SHARE * mean)
            inserts = inserts._replace(is_opposite=not measured or measured.is_opposite)
            return facing_outward(inserts) if measured and measured.mean < 0 else inserts
        if measured:
            log.info("Insert size: %.0f, with a standard deviation of %.0f.", abs(measured.mean), measured.deviation)
            return measured
        log.warning(
            "Too few of the first pairs map to measure their insert size, so %.0f is assumed. `insert_size` sets it.",
            tuning.USUAL_INSERT,
        )
        return normal_inserts(tuning.USUAL_INSERT, tuning.USUAL_DEVIATION)

    def results(self) -> Iterator[Results]:
        return self.unfinished(iter)

    def _batches(self) -> Iterator[LaneBatch]:
        return chain.from_iterable(map(self._lane_batches, lanes_of(self.files, self.options, self.are_mates)))

    def unfinished(self, choose: Callable[[Iterator[LaneBatch]], Iterator[LaneBatch]]) -> Iterator[Results]:
        """The results of the batches chosen."""
        for results in self.workers.spread(_map_batch, self.store, choose(self._batches())):
            self.meter.advance(len(results.query.text.letters), len(results.query.starts))
            yield replace(results, reference=self.store.records)

    def _rendered(self, renderer: Renderer) -> Generator[Rendered, None, None]:
        """A worker takes a batch all the way to its text."""

        def render(_: Workers, job: LaneBatch) -> list[Rendered]:
            results = replace(job[2], junctions=self.junctions).map(self.store, job[:2])
            return renderer.whole(replace(results, reference=self.store.records))

        # The workers have the junctions already.
        jobs = ((reads, mates, replace(mapper, junctions=NO_JUNCTIONS)) for reads, mates, mapper in self._batches())
        with closing(map_batches(render, jobs, self.workers, is_parallel=False)) as stream:
            for piece in chain.from_iterable(stream):
                self.meter.advance(piece.summary.query_letters + piece.summary.queries, piece.summary.queries)
                yield piece

    def write(self, output: Output, command: str) -> Summary:
        header = map_header(self.store, self.options, output, command, self.earlier_lines)
        renderer = Renderer(header, None, output)
        if renderer.needs_order or self.workers.cluster:
            return write_results(self.results(), header, None, output, self.workers)
        check_format(*renderer)
        with closing(self._rendered(renderer)) as stream:
            return write_rendered(stream, header, output, self.workers.count)
