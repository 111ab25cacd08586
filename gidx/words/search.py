"""Finding every site of some words: by the index where that is quicker, and otherwise by a scan."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import tee
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gidx.index.lookup import AnyTable, hits_of, look_up_words, word_rule
from gidx.index.probe import HITS_AT_ONCE, Hits, Seeds
from gidx.index.store import Store
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, dtype_of
from gidx.jit.sorting import order_by
from gidx.progress import SILENT, Progress
from gidx.search.seeding.neighbourhood import ball_hits, ball_of
from gidx.sequences.alphabet import FIRST_END
from gidx.sequences.strings import ranges_of
from gidx.sequences.text import START, STOP, SYMBOL
from gidx.threads import Workers
from gidx.words.checking import Sites, WordCheck, check_hits, empty_byte_scores, scan
from gidx.words.planning import Plan, Planner, WordSeed
from gidx.words.query import WordQuery

log = logging.getLogger("gidx")
Result = TypeVar("Result")
_JOB_COST = 2e7  # nanoseconds
_JOB_WORDS = 256
_MAX_SITES = 1 << 20  # that one job holds to sort them; a word with more is scanned, which needs no sorting
_SCAN_SIZE = 1 << 19
_SLOW_SCAN = 10_000  # letters; in a smaller reference a scan is not worth a message


class _SeededJob(NamedTuple):
    first: int  # word
    plans: list[list[Plan]]  # for each word and strand


class _ScanJob(NamedTuple):
    word: int
    start: int


def _in_order(found: list[Array]) -> Array:
    """By word, position and strand, and each once."""
    sites = np.concatenate([np.empty(0, dtype_of(Sites)), *found])
    sites = sites.take(order_by(sites["word"], sites["reference"], sites["is_minus"]))
    table = sites.view(np.int64).reshape(len(sites), sites.itemsize // 8)
    return sites.compress(np.diff(table, axis=0, prepend=-1).any(axis=1))


class WordSearch(Generic[Result]):
    """`finish` is run by the workers on each lot of sites. The lots are in order of word, position and strand."""

    def __init__(self, store: Store, query: WordQuery, strand: str | None, finish: Callable[[Array], Result]) -> None:
        self.store = store
        self.query = query
        self.strands = store.strands(strand)
        self.finish = finish
        self.planner = Planner(store)
        self.known_plans: dict[bytes, list[Plan]] = {}
        self.has_scanned = False
        self.edge_starts = lru_cache(maxsize=8)(self._edge_starts)

    def run(self, workers: Workers, progress: Progress = SILENT) -> Iterator[Result]:
        progress.start("Searching", "words")
        yield from self._results(self._jobs(), workers, progress)

    def _results(self, jobs: Iterator[_SeededJob | _ScanJob], workers: Workers, progress: Progress) -> Iterator[Result]:
        jobs, same_jobs = tee(jobs)
        for result, job in zip(workers.map(self._do, jobs), same_jobs, strict=True):
            if result is None:
                assert isinstance(job, _SeededJob)
                yield from self._results(self._smaller_jobs(job), workers, progress)
            else:
                yield result
            progress.update(job[0], len(self.query.words.starts))

    def _plans(self, word: int) -> list[Plan]:
        """Words that differ only in their plain bases share their plans."""
        words = self.query.words
        symbols = words.symbols[words.starts[word] : words.starts[word] + words.lengths[word]]
        is_plain = symbols < self.store.alphabet.core
        key = np.where(is_plain, symbols & (self.store.sparsity > 1), symbols).tobytes()
        if key not in self.known_plans or words.profile:
            weights = (self.query.weights(word, is_plus) for is_plus in self.strands)
            self.known_plans[key] = [self.planner.plan(strand, self.query.threshold) for strand in weights]
        return self.known_plans[key]

    def _jobs(self) -> Iterator[_SeededJob | _ScanJob]:
        job = _SeededJob(0, [])
        cost = 0.0
        for word in range(len(self.query.words.starts)):
            plans = self._plans(word)
            is_seeded = all(plan.seeds for plan in plans)
            if is_seeded:
                job.plans.append(plans)
                cost += sum(plan.cost for plan in plans)
            if not is_seeded or cost >= _JOB_COST or len(job.plans) == _JOB_WORDS:
                yield from [job] if job.plans else []
                job = _SeededJob(word + 1, [])
                cost = 0.0
            if not is_seeded:
                yield from self._scan_jobs(word)
        yield from [job] if job.plans else []

    def _smaller_jobs(self, job: _SeededJob) -> Iterator[_SeededJob | _ScanJob]:
        if len(job.plans) == 1:
            return self._scan_jobs(job.first)
        return (_SeededJob(word, [plans]) for word, plans in enumerate(job.plans, job.first))

    def _scan_jobs(self, word: int) -> Iterator[_ScanJob]:
        length = self.store.records.text.length
        if not self.has_scanned and length > _SLOW_SCAN and not self.query.words.profile:
            self.has_scanned = True
            log.info(
                "This index cannot narrow down the places of %s, so the whole reference is scanned for it and any "
                "like it. That is slower, and finds the same.",
                self.query.names.text(word)[:60],
            )
        return (_ScanJob(word, start) for start in range(0, length, _SCAN_SIZE))

    def _do(self, job: _SeededJob | _ScanJob) -> Result | None:
        """None if there are too many sites."""
        words = self.query.words
        context = words.context(self.store, self.query.scores)
        check = WordCheck(context, words.starts, words.lengths, self.query.threshold, empty_byte_scores())
        found = with_arena(self._scan if isinstance(job, _ScanJob) else self._look_up, check, job)
        return None if found is None else self.finish(_in_order(found))

    def _scan(self, arena: Arena, check: WordCheck, job: _ScanJob) -> list[Array] | None:
        sites = arena.array("scanned sites", Sites, _SCAN_SIZE)
        return [sites[: scan(check, job.word, is_plus, job.start, sites)].copy() for is_plus in self.strands]

    def _look_up(self, arena: Arena, check: WordCheck, job: _SeededJob) -> list[Array] | None:
        sites = arena.array("sites", Sites, HITS_AT_ONCE)
        found = []
        count = 0
        for hits in self._hits(arena, check, job):
            found.append(sites[: check_hits(check, hits, sites)].copy())
            count += len(found[-1])
            if count > _MAX_SITES:
                return None
        return found

    def _hits(self, arena: Arena, check: WordCheck, job: _SeededJob) -> Iterator[Hits]:
        words = self.query.words
        by_shape: dict[WordSeed, list[int]] = defaultdict(list)
        for word, plans in enumerate(job.plans, job.first):
            start = int(words.starts[word])
            length = int(words.lengths[word])
            for is_plus, plan in zip(self.strands, plans, strict=True):
                query = start if is_plus else -start - length
                for seed in plan.seeds:
                    by_shape[WordSeed(0, *seed[1:])].append(query + seed.offset)
                edges = self.edge_starts(length)
                for first in range(0, len(edges), HITS_AT_ONCE):
                    some = edges[first : first + HITS_AT_ONCE]
                    yield Hits(some, np.full(len(some), query), np.empty(0, np.int16))
        for tables in self.store.volumes:
            for shape, positions in by_shape.items():
                yield from self._seed_hits(arena, check, tables[0], shape, np.array(positions))

    def _seed_hits(
        self, arena: Arena, check: WordCheck, table: AnyTable, shape: WordSeed, positions: Array
    ) -> Iterator[Hits]:
        if self.store.alphabet.is_dna:
            seeds = np.zeros(len(positions), dtype_of(Seeds))
            seeds["offset"] = positions
            ball = ball_of(self.store.patterns[0], shape.length, shape.threshold, shape.max_words)
            return ball_hits(arena, table, check.context, ball, 0, seeds)
        letters = np.zeros((len(positions), 8), np.uint8)
        letters[:, : shape.length] = self.query.words.symbols[positions[:, None] + np.arange(shape.length)]
        seeds = look_up_words(arena, table, letters.view(np.int64).ravel(), shape.length)
        seeds["offset"] = positions[seeds["offset"]]
        return hits_of(arena, table, word_rule(shape.length), seeds)

    def _edge_starts(self, length: int) -> Array:
        """Where a word would hold few enough ambiguous bases to pass as mismatches. Seeds cannot find those places."""
        most = -self.query.threshold
        if self.query.words.profile or not most:
            return np.empty(0, np.int64)
        runs = self.store.records.text.ambiguous_runs
        runs = runs[runs[:, SYMBOL] < FIRST_END]
        sizes = runs[:, STOP] - runs[:, START]
        entering = ranges_of(runs[:, START] - length + 1, np.where(sizes <= most, sizes + length - 1, most))
        return np.concatenate([entering, ranges_of(runs[:, STOP] - most, np.where(sizes <= most, 0, most))])
