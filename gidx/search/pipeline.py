"""The search from top to bottom. Start reading at `align_batch`."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.context import QueryProfile
from gidx.alignments.results import Results
from gidx.alignments.roles import secondary_rows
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
from gidx.search.thresholds import query_thresholds
from gidx.search.tuning import GAPPED_MARGIN, INNER_ROUNDS
from gidx.search.uniting import united
from gidx.search.unseen import count_unseen_copies
from gidx.search.workload import Task, Workload, workload_of
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.batches import Batch
from gidx.sequences.repeats import mark_repeats
from gidx.split.chains import without_inserted_copies
from gidx.split.splitter import Splitter
from gidx.threads import Workers


def align_batch(
    store: Store,
    settings: Settings,
    batch: Batch,
    workers: Workers,
    profile: QueryProfile | None = None,
    advance: Callable[[int], None] = lambda letters: None,
    by_unit: Sequence[Extended] | None = None,
) -> Results:
    """With `one_to_one`, the results of all batches go on to `finish_one_to_one`.

    `by_unit` is the dense search, if shards have done it already.
    """
    options = settings.options
    work = workload_of(store, settings, batch, workers, profile)  # each query's threshold, and its rules
    close, uncovered, rest = _search_sparsely(work, workers)  # sparse seeds, chain, fill
    if by_unit is None:
        by_unit = _search_densely(rest, workers, advance)  # seed, prefilter, HSPs, cull, chain, extend
    alignments, skipped = workers.run(_join_units, rest, by_unit)
    if uncovered:
        alignments = workers.run(with_close_stretches, work, close, rest, uncovered[0], alignments)
    if uncovered or settings.has_transitions:
        alignments = workers.run(united, work.queries.context(store, settings.scheme.scores()), alignments)
    alignments, discounted = without_chance(work, alignments, workers)

    if settings.interpolation_distance:
        alignments = _interpolated(work, alignments, wants_interpolation(work, close, uncovered), workers)
    if options.is_split:
        candidates = work.spaced_results(alignments)
        alignments = _splitter(settings, work.thresholds).split_results(candidates, workers).alignments
        alignments, weak_parts = without_chance(work, alignments, workers)
        discounted += weak_parts
        if settings.has_transitions:
            count_unseen_copies(work, candidates.alignments, alignments, workers)
    results = work.batch_results(alignments, skipped, discounted)
    return results if options.one_to_one else _finished(settings, results, workers)


def finish_one_to_one(settings: Settings, all_results: Results, workers: Workers) -> Results:
    """The split along the reference, which needs the alignments of all queries."""
    if settings.has_transitions:
        all_results = without_inserted_copies(all_results)
    thresholds = query_thresholds(settings, all_results.query, all_results.profile)
    results = _splitter(settings, thresholds).split_results(all_results, workers, is_by_reference=True)
    return _finished(settings, corrected_again(settings, results, workers), workers)


def _finished(settings: Settings, results: Results, workers: Workers) -> Results:
    results = workers.run(reportable, settings, results)
    return decoded(settings, results, workers) if settings.decodes else results


def _search_sparsely(work: Workload, workers: Workers) -> tuple[Alignments, Ranges | None, Workload]:
    """Return the alignments of close stretches, the ranges that they leave, and the search of those ranges."""
    close, uncovered = align_close_stretches(work, workers)
    if work.settings.finds_repeats:
        _mark_simple_repeats(work, uncovered, workers)
    return close, uncovered, work.pieces(*uncovered) if uncovered else work


def has_separate_units(store: Store, settings: Settings) -> bool:
    """Whether the dense search of a unit needs nothing from the others."""
    return not (settings.options.chain or settings.options.is_anchored or len(store.volumes) > 1)


def search_some_units(store: Store, settings: Settings, batch: Batch, workers: Workers, some: slice) -> list[Extended]:
    """A share of the dense search, for `align_batch` to finish."""
    rest = _search_sparsely(workload_of(store, settings, batch, workers), workers)[2]
    return list(workers.spread(_search_unit, store, rest.tasks[some]))


def _search_densely(work: Workload, workers: Workers, advance: Callable[[int], None]) -> list[Extended]:
    if not work.tasks:
        advance(len(work.batch.symbols))
        return []
    if not has_separate_units(work.store, work.settings):
        hsps = find_all_hsps(work.store, work.tasks, workers)
        hsps = workers.run(select_collinear, work, hsps)
        extended = workers.spread(_extend_unit, work.store, zip(work.tasks, hsps, strict=True))
    else:
        extended = workers.spread(_search_unit, work.store, work.tasks)
    by_unit = []
    for found in extended:
        by_unit.append(found)
        advance(len(work.batch.symbols) // len(work.tasks))
    return by_unit


def _interpolated(work: Workload, alignments: Alignments, is_wanted: Array, workers: Workers) -> Alignments:
    """Add what a finer search finds between the best alignments, in the wanted records."""
    searched = None
    for _ in range(1 if work.settings.is_classical else INNER_ROUNDS):
        candidates = work.spaced_results(alignments.picked(is_wanted[alignments.rows["query_id"]]))
        backbone = candidates.alignments.picked(~workers.run(secondary_rows, candidates))
        alignments, searched = interpolate(work, alignments, backbone, searched, workers)
    return alignments


def _mark_simple_repeats(work: Workload, uncovered: Ranges | None, workers: Workers) -> None:
    """In the ranges that the dense search gets. `mask` post needs them in the batch's own text too."""
    queries = work.queries
    odds = work.settings.scheme.repeat_odds
    is_strict = not work.store.alphabet.is_dna and not work.settings.options.mask  # so repeated domains are seeded
    texts = [queries._replace(starts=uncovered[0], lengths=uncovered[1] - uncovered[0]) if uncovered else queries]
    if work.settings.options.mask == "post":
        texts = [queries] + [Queries.of(work.batch)] * (queries.symbols is not work.batch.symbols)

    def mark(unit: Unit) -> None:
        first, last = np.searchsorted(unit.queries.starts, [unit.start, unit.stop])
        starts = unit.queries.starts[first:last] if unit.is_whole else np.array([unit.start])
        stops = starts + unit.queries.lengths[first:last] if unit.is_whole else np.array([unit.stop])
        mark_repeats(unit.queries.symbols, starts, stops, odds, REPEAT, is_strict)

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


def _splitter(settings: Settings, thresholds: Array) -> Splitter:
    return Splitter(
        settings.scheme.scores(),
        settings.scheme.scale,
        thresholds,
        skips_sure=bool(settings.sparse),
        has_transitions=settings.has_transitions,
    )
