"""One batch's search, ready to run: its queries, their thresholds, and the units of work with their rules."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.context import QueryProfile
from gidx.alignments.results import Results
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.search.queries import Queries, Unit, copied, in_batch_coordinates, rooms_for, spaced_apart, units_of
from gidx.search.resolve import stage_rules
from gidx.search.settings import Settings, StageRules
from gidx.search.thresholds import query_thresholds, threshold_classes
from gidx.search.tuning import MIN_GROUPED_LETTERS, UNITS_PER_THREAD
from gidx.sequences.batches import Batch
from gidx.sequences.text import Text
from gidx.threads import Workers


class Task(NamedTuple):
    unit: Unit
    rules: StageRules


class Workload(NamedTuple):
    store: Store
    settings: Settings
    batch: Batch
    batch_profile: QueryProfile | None
    queries: Queries
    order: Array  # for each of the queries, its number in the batch
    thresholds: Array  # and its threshold
    tasks: list[Task]

    def task_numbers(self, positions: Array) -> Array:
        """The task whose unit holds each text position."""
        return np.searchsorted([task.unit.start for task in self.tasks[1:]], positions, "right")

    def named(self, alignments: Alignments) -> Alignments:
        """Give the alignments their records, and those records' thresholds."""
        alignments.name_records(self.store.records.starts, self.queries.starts)
        alignments.rows["threshold"] = self.thresholds[alignments.rows["query_id"]]
        return alignments

    def pieces(self, starts: Array, stops: Array) -> "Workload":
        """The search of some ranges of the queries, in rising order, as records of their own."""
        owners = np.searchsorted(self.queries.starts, starts, "right") - 1
        queries = copied(self.queries, starts, stops - starts, rooms_for(stops - starts))
        classes = [self.tasks[number].rules for number in self.task_numbers(starts)]
        tasks = _tasks(queries, classes, self.settings.unit_size)
        thresholds = self.thresholds[owners]
        return self._replace(queries=queries, order=self.order[owners], thresholds=thresholds, tasks=tasks)

    def spaced_results(self, alignments: Alignments) -> Results:
        queries = self.queries
        records = self.batch.records._replace(
            text=Text.plain(queries.symbols), starts=queries.starts, lengths=queries.lengths
        )
        return Results(self.store.records, records, alignments, profile=queries.profile)

    def batch_results(self, alignments: Alignments, skipped: int, discounted: int) -> Results:
        return Results(
            reference=self.store.records,
            query=self.batch.records,
            alignments=in_batch_coordinates(alignments, self.queries, self.order, self.batch.starts),
            qualities=self.batch.qualities,
            profile=self.batch_profile,
            skipped=skipped,
            discounted=discounted,
        )


def _best_matches(batch: Batch, profile: QueryProfile | None) -> Array:
    if profile is None:
        return np.zeros(len(batch), np.int64)
    best = profile.scores.matrix[: batch.alphabet.core].max(axis=0)
    return np.maximum.reduceat(best[profile.columns], batch.starts).clip(1)


def grouped_size(settings: Settings, queries: Queries, workers: Workers) -> int | None:
    """Units of proteins are so large that a whole proteome may fill only a few, which would leave threads idle."""
    if not settings.similarity:
        return None
    units = UNITS_PER_THREAD * (workers.cluster or workers).count
    return max(len(queries.symbols) // units, MIN_GROUPED_LETTERS)


def _tasks(queries: Queries, classes: list[StageRules], unit_size: int, grouped: int | None = None) -> list[Task]:
    """`classes` has each record's rules."""
    tasks = []
    first = 0
    for _, same in groupby(classes, id):
        last = first + len(list(same))
        tasks += [Task(unit, classes[first]) for unit in units_of(queries, unit_size, first, last, grouped)]
        first = last
    return tasks


def workload_of(
    store: Store, settings: Settings, batch: Batch, workers: Workers, profile: QueryProfile | None = None
) -> Workload:
    thresholds = query_thresholds(settings, batch.records, profile)
    classes = np.column_stack([threshold_classes(settings, thresholds), _best_matches(batch, profile)])
    order = np.lexsort(classes.T)
    if len(batch) > 1:
        order = order[(batch.lengths[order] > 0) | (order == 0)]  # an empty record needs no room
    queries = spaced_apart(Queries.of(batch, profile), order)
    keys = list(map(tuple, classes[order].tolist()))
    rules = {key: stage_rules(settings, *key) for key in set(keys)}
    tasks = _tasks(queries, [rules[key] for key in keys], settings.unit_size, grouped_size(settings, queries, workers))
    return Workload(store, settings, batch, profile, queries, order, thresholds[order], tasks)
