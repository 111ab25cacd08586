"""The search from top to bottom. Start reading at `align_batch`."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.context import QueryProfile
from gidx.alignments.results import Results
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.search.collinear import select_collinear
from gidx.search.extend.extender import NO_ESTIMATES, Extended, extend_fully, extend_within, without_shared_ends
from gidx.search.extend.workspace import WIDEST_BAND
from gidx.search.hsps import FoundHsps, find_hsps
from gidx.search.interpolate import interpolate
from gidx.search.posterior.decoding import decoded
from gidx.search.prefilter.banded import passing_hsps
from gidx.search.queries import Queries, Unit, units_of
from gidx.search.reporting import corrected_again, reportable, without_chance
from gidx.search.settings import Settings
from gidx.search.sparse.stage import Ranges, align_close_stretches, wants_interpolation, with_close_stretches
from gidx.search.tuning import GAPPED_MARGIN, INNER_ROUNDS
from gidx.search.workload import Task, Workload, workload_of
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.batches import Batch
from gidx.sequences.repeats import mark_repeats
from gidx.split.splitter import Splitter
from gidx.threads import Workers


def align_batch(
    store: Store,
    settings: Settings,
    batch: Batch,
    workers: Workers,
    profile: QueryProfile | None = None,
    advance: Callable[[int], None] = lambda letters: None,
) -> Results:
    """With `one_to_one`, the results of all batches go on to `finish_one_to_one`."""
    options = settings.options
    work = workload_of(store, settings, batch, profile)  # each query's threshold, and the rules that follow from it
    close, uncovered = align_close_stretches(work, workers)  # sparse seeds, chain, fill
    if settings.finds_repeats:
        _mark_simple_repeats(work, uncovered, workers)

    rest = work.pieces(*uncovered) if uncovered else work
    alignments, skipped = _search_densely(rest, workers, advance)  # seed, prefilter, HSPs, cull, chain, extend
    alignments, discounted = without_chance(rest, alignments, workers)
    if uncovered:
        alignments = workers.run(with_close_stretches, work, close, rest, uncovered[0], alignments)

    if settings.interpolation_distance:
        alignments = _interpolated(work, alignments, wants_interpolation(work, close, uncovered), workers)
    if options.is_split:
        alignments = _splitter(settings).split_results(work.spaced_results(alignments), workers).alignments
        alignments, weak_parts = without_chance(work, alignments, workers)
        discounted += weak_parts
    results = work.batch_results(alignments, skipped, discounted)
    return results if options.one_to_one else _finished(settings, results, workers)


def finish_one_to_one(settings: Settings, all_results: Results, workers: Workers) -> Results:
    """The split along the reference, which needs the alignments of all queries."""
    results = _splitter(settings).split_results(all_results, workers, is_by_reference=True)
    return _finished(settings, corrected_again(settings, results), workers)


def _finished(settings: Settings, results: Results, workers: Workers) -> Results:
    results = workers.run(reportable, settings, results)
    return decoded(settings, results, workers) if settings.decodes else results


def _search_densely(work: Workload, workers: Workers, advance: Callable[[int], None]) -> tuple[Alignments, int]:
    """Also return how much the guards against tandem arrays skipped."""
    options = work.settings.options
    if not work.tasks:
        advance(len(work.batch.symbols))
        return Alignments.none(), 0
    if options.chain or options.is_anchored or len(work.store.volumes) > 1:
        hsps = find_all_hsps(work.store, work.tasks, workers)
        hsps = workers.run(select_collinear, work, hsps)
        extended = workers.spread(_extend_unit, work.store, zip(work.tasks, hsps, strict=True))
    else:
        extended = workers.spread(_search_unit, work.store, work.tasks)  # no stage needs to wait for other units
    by_unit = []
    for found in extended:
        by_unit.append(found)
        advance(len(work.batch.symbols) // len(work.tasks))
    return workers.run(_join_units, work, by_unit)


def _interpolated(work: Workload, alignments: Alignments, is_wanted: Array, workers: Workers) -> Alignments:
    """For the records where it `is_wanted`."""
    searched = None
    for _ in range(1 if work.settings.options.min_score else INNER_ROUNDS):
        candidates = work.spaced_results(alignments.picked(is_wanted[alignments.rows["query_id"]]))
        backbone = _splitter(work.settings).split_results(candidates, workers, is_weighed=False)
        alignments, searched = interpolate(work, alignments, backbone.alignments, searched, workers)
    return alignments


def _mark_simple_repeats(work: Workload, uncovered: Ranges | None, workers: Workers) -> None:
    """In the ranges that the dense search gets. `mask` post needs them in the batch's own text too."""
    queries = work.queries
    odds = work.settings.scheme.repeat_odds
    texts = [queries._replace(starts=uncovered[0], lengths=uncovered[1] - uncovered[0]) if uncovered else queries]
    if work.settings.options.mask == "post":
        texts = [queries] + [Queries.of(work.batch)] * (queries.symbols is not work.batch.symbols)

    def mark(unit: Unit) -> None:
        first, last = np.searchsorted(unit.queries.starts, [unit.start, unit.stop])
        starts = unit.queries.starts[first:last] if unit.is_whole else np.array([unit.start])
        stops = starts + unit.queries.lengths[first:last] if unit.is_whole else np.array([unit.stop])
        mark_repeats(unit.queries.symbols, starts, stops, odds, REPEAT)

    list(workers.map(mark, (unit for text in texts for unit in units_of(text, work.settings.unit_size))))


def _unit_hsps(volume: int, store: Store, task: Task) -> FoundHsps:
    return find_hsps(store, volume, task.rules.hsps, task.unit)


def find_all_hsps(store: Store, tasks: Sequence[Task], workers: Workers) -> list[FoundHsps]:
    """Volumes are searched in turn, so that only one need be in memory."""
    found: list[FoundHsps] = []
    for volume in range(len(store.volumes)):
        with store.reading_volume(volume):
            found += workers.spread(partial(_unit_hsps, volume), store, tasks)
    return found


def _extend_unit(store: Store, job: tuple[Task, FoundHsps]) -> Extended:
    (unit, rules), found = job
    context = unit.queries.context(store, rules.scores)
    hsps, estimates = passing_hsps(context, rules.banded, found.hsps) if rules.banded else (found.hsps, NO_ESTIMATES)
    margin = GAPPED_MARGIN + 2 * WIDEST_BAND * unit.is_whole
    extended = extend_within(context, rules.gapped, hsps, unit.start - margin, unit.stop + margin, estimates)
    return extended._replace(skipped=extended.skipped + found.skipped)


def _search_unit(store: Store, task: Task) -> Extended:
    return _extend_unit(store, (task, _unit_hsps(0, store, task)))


def _join_units(work: Workload, by_unit: Sequence[Extended]) -> tuple[Alignments, int]:
    """Complete the alignments that units left open, and drop redundant ones. Also return how much was skipped."""
    parts = list(by_unit)
    for _, same_rules in groupby(zip(work.tasks, by_unit, strict=True), lambda done: id(done[0].rules)):
        tasks, extended = zip(*same_rules, strict=True)
        hsps = np.concatenate([found.open_hsps for found in extended])
        if len(hsps):
            rules = tasks[0].rules
            parts.append(extend_fully(work.queries.context(work.store, rules.scores), rules.gapped, hsps))
    alignments = without_shared_ends(Alignments.joined([part.alignments for part in parts]))
    return work.named(alignments).in_query_order(), sum(part.skipped for part in parts)


def _splitter(settings: Settings) -> Splitter:
    return Splitter(
        settings.scheme.scores(), settings.scheme.scale, settings.min_score, skips_sure=bool(settings.sparse)
    )
