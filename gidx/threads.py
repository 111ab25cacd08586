"""Jobs on a pool of workers, with results in order and a bound on the work in flight."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    def __init__(self, executor: Executor, count: int, cluster: "Workers | None" = None) -> None:
        self.executor, self.count, self.cluster = executor, count, cluster

    def capacity(self) -> int:
        return 3 * self.count

    def spread(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, but on the cluster if there is one; so the job and its items must pickle."""
        return (self.cluster or self).map(job, items)

    def map(
        self, job: Callable[[Item], Result], items: Iterable[Item], weight: Callable[[Item], int] = lambda _: 1
    ) -> Iterator[Result]:
        """Like `map`. Items are taken only while those in flight weigh less than the capacity."""
        pending: deque[tuple[Future[Result], int]] = deque()
        load = 0
        try:
            for item in items:
                pending.append((self.executor.submit(job, item), weight(item)))
                load += pending[-1][1]
                del item  # it may be a chromosome
                while pending and (load >= self.capacity() or pending[0][0].done()):
                    load -= pending[0][1]
                    yield pending.popleft()[0].result()
            while pending:
                yield pending.popleft()[0].result()
        finally:
            for future, _ in pending:
                future.cancel()


@contextmanager
def thread_workers(count: int) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(count, "gidx")
    try:
        yield Workers(executor, count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)  # waiting would make Ctrl-C slow
