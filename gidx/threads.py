"""Jobs on a pool of workers, with results in order and a bound on the work in flight."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain
from queue import SimpleQueue
from typing import Any, TypeVar

from gidx.errors import GidxError

Item = TypeVar("Item")
Result = TypeVar("Result")
_UNITS_PER_JOB = 16  # a batch of queries has about this many
_MAX_OVERLAP = 256
_MIN_THREADS_TO_READ_AHEAD = 6


class Workers:
    def __init__(self, executor: Executor, count: int, cluster: "Workers | None" = None) -> None:
        self.executor = executor
        self.count = count
        self.cluster = cluster
        self.jobs_per_worker = 3  # in flight, so that one slow job does not stop the rest
        self.may_fork = False  # only a command does: a program that calls gidx may have threads of its own

    def capacity(self) -> int:
        return self.jobs_per_worker * self.count

    def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        """One job, waited for. It takes a worker's turn, so that no more cores are busy than were asked for."""
        return self.executor.submit(job, *arguments).result()

    def spread(self, job: Callable[[Any, Item], Result], shared: Any, items: Iterable[Item]) -> Iterator[Result]:
        """job(shared, item) for each item, on the cluster if there is one; so the job and its items must pickle.

        `shared` is the index, which a cluster's workers open for themselves.
        """
        return self.cluster.spread(job, shared, items) if self.cluster else self.map(partial(job, shared), items)

    def map(
        self, job: Callable[[Item], Result], items: Iterable[Item], weight: Callable[[Item], int] = lambda _: 1
    ) -> Iterator[Result]:
        """Like `map`. Items are taken only while those in flight weigh less than the capacity."""
        return _in_order(self.executor, job, items, weight, self.capacity)

    def ahead(self, items: Iterable[Item], count: int, weight: Callable[[Item], int] = lambda _: 1) -> Iterator[Item]:
        """The same items. With many workers, a thread of its own keeps `count` of them ready, or that weight."""
        return _read_ahead(items, count, weight) if self.count >= _MIN_THREADS_TO_READ_AHEAD else iter(items)

    def overlap(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, for jobs that hand their work to these workers. While one waits, the next keeps them busy."""

        def capacity() -> int:
            return 2 + (self.cluster or self).capacity() // _UNITS_PER_JOB

        with thread_workers(_MAX_OVERLAP) as waiters:
            yield from _in_order(waiters.executor, job, items, lambda _: 1, capacity)


def put_back(taken: list[Item], rest: Iterable[Item]) -> Iterator[Item]:
    """Items that were looked at, and then the rest. The list is emptied as it goes, so that they can be freed."""
    return chain((taken.pop(0) for _ in range(len(taken))), rest)


def _in_order(
    executor: Executor,
    job: Callable[[Item], Result],
    items: Iterable[Item],
    weight: Callable[[Item], int],
    capacity: Callable[[], int],
) -> Iterator[Result]:
    pending: deque[tuple[Future[Result], int]] = deque()
    load = 0
    try:
        for item in items:
            pending.append((executor.submit(job, item), weight(item)))
            load += pending[-1][1]
            del item  # it may be a chromosome
            while pending and (load >= capacity() or pending[0][0].done()):
                load -= pending[0][1]
                yield pending.popleft()[0].result()
        while pending:
            yield pending.popleft()[0].result()
    finally:
        for future, _ in pending:
            future.cancel()


def _read_ahead(items: Iterable[Item], count: int, weight: Callable[[Item], int]) -> Iterator[Item]:
    ready = SimpleQueue[tuple[list[Item], BaseException | None]]()
    room = SimpleQueue[bool]()

    def read() -> None:
        try:
            for item in items:
                places = weight(item)
                ready.put(([item], None))
                if not all(room.get() for _ in range(places)):
                    return
            ready.put(([], None))
        except BaseException as error:
            ready.put(([], error))

    for _ in range(count - 1):
        room.put(True)
    threading.Thread(target=read, daemon=True).start()  # it may wait on a pipe for ever
    try:
        while (message := ready.get())[0]:
            for _ in range(weight(message[0][0])):
                room.put(True)
            yield message[0].pop()
        if message[1]:
            raise message[1]
    finally:
        room.put(False)


class _Threads(ThreadPoolExecutor):
    def submit(self, job: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Future[Result]:
        try:
            return super().submit(job, *arguments, **keywords)
        except RuntimeError as error:
            if "start new thread" not in str(error):
                raise
            raise GidxError("The system allows no more threads. Give fewer `threads`, or raise its limits.") from error


class _ThisThread(Executor):
    def submit(self, job: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Future[Result]:
        future = Future[Result]()
        future.set_result(job(*arguments, **keywords))
        return future


class NoWorkers(Workers):
    """For a job so small that handing it to a thread would take longer than doing it."""

    def __init__(self) -> None:
        super().__init__(_ThisThread(), 1)

    def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        return job(*arguments)

    def map(
        self, job: Callable[[Item], Result], items: Iterable[Item], weight: Callable[[Item], int] = lambda _: 1
    ) -> Iterator[Result]:
        return map(job, items)

    def overlap(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(job, items)


@contextmanager
def thread_workers(count: int) -> Iterator[Workers]:
    executor = _Threads(count, "gidx")
    try:
        yield Workers(executor, count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)  # waiting would make Ctrl-C slow
