"""Running the units of work on Dask distributed."""

import logging
import os
import platform
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

from gidx.errors import DataError, GidxError, UsageError
from gidx.index.store import Store
from gidx.threads import Item, Result, Workers
from gidx.version import VERSION

log = logging.getLogger("gidx")
_CONNECTION_SECONDS = 20
_SECONDS_BETWEEN_COUNTS = 5  # of the workers


class _Address(NamedTuple):
    """How another process, perhaps on another machine, finds the same index."""

    path: str
    identity: int
    gidx_version: str


@lru_cache(maxsize=4)
def _opened(address: _Address) -> Store:
    worker = f"the worker on {platform.node()}"
    if address.gidx_version != VERSION:
        raise DataError(
            address.path, f"{worker} has gidx {VERSION}, not {address.gidx_version}", "Install one version everywhere"
        )
    if not os.path.exists(address.path):
        raise DataError(address.path, f"{worker} cannot see this index", "Put it on a shared file system, at one path")
    if (store := Store(address.path)).container.identity != address.identity:
        raise DataError(
            address.path, f"{worker} sees a different index here", "Put the same file at this path everywhere"
        )
    return store


def _with_index(job: Callable[[Store, Any], Any], address: _Address, item: Any) -> Any:
    """The index is opened when it is first used, so that a failure is that job's error."""
    return job(_opened(address), item)


class _DaskExecutor(Executor):
    """Dask's own executor only logs a failure to fetch a result, so its caller would wait for ever."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Future[Result]:
        import asyncio  # slow to import, and most runs have no cluster

        remote = self.client.submit(job, *arguments, pure=False, **keywords)

        async def fetch() -> Any:
            return await remote

        return asyncio.run_coroutine_threadsafe(fetch(), self.client.loop.asyncio_loop)


class _Cluster(Workers):
    def __init__(self, client: Any) -> None:
        super().__init__(_DaskExecutor(client), 1)
        self.client = client
        self.next_count = 0.0

    def spread(self, job: Callable[[Any, Item], Result], shared: Any, items: Iterable[Item]) -> Iterator[Result]:
        address = _Address(os.path.abspath(shared.path), shared.container.identity, VERSION)
        return self.map(partial(_with_index, job, address), items)

    def capacity(self) -> int:
        """Workers may join during a run, so they are counted now and then."""
        if time.monotonic() > self.next_count:
            self.count = max(sum(self.client.nthreads().values()), 1)
            self.next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS
        return 2 * super().capacity()


def _watch(client: Any, address: str, is_over: threading.Event) -> None:
    """Say so whenever there are no workers, since Dask then waits without end."""
    had_workers = True
    with suppress(Exception):  # a lost scheduler is the run's to report
        while not is_over.is_set():
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                log.warning("Waiting for a worker to join %s.", address)
            had_workers = has_workers
            is_over.wait(_SECONDS_BETWEEN_COUNTS)


@contextmanager
def on_cluster(address: str | None, store: Store, local: Workers) -> Iterator[Workers]:
    """Reading, splitting and writing stay with the local threads. Dask runs a unit again if its worker dies."""
    if address is None:
        yield local
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
        from distributed.comm.core import CommClosedError
    except ImportError as error:
        raise UsageError("`scheduler` needs Dask. Install it with `pip install distributed`.") from error
    if not store.is_on_disk:
        raise UsageError("`scheduler` needs an index that the workers can open. Build one with `gidx index`.")
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GidxError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`."
        ) from error
    is_over = threading.Event()
    for name in ("distributed", "distributed.client", "asyncio", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # their failures come with tracebacks
    try:
        threading.Thread(target=_watch, args=(client, address, is_over), daemon=True).start()
        while not client.nthreads():
            time.sleep(0.2)
        yield Workers(local.executor, local.count, _Cluster(client))
    except (Exception, CancelledError) as error:
        # The writer reports any OSError as its own, a closed connection too.
        is_closed = isinstance(error, CommClosedError) or isinstance(error.__cause__, CommClosedError)
        is_gone = client.status != "running" or "scheduler" in repr(error)
        if is_closed or (is_gone and not isinstance(error, GidxError)):
            raise GidxError(f"The Dask scheduler at {address} was lost. Restart it, and run this again.") from error
        if isinstance(error, KilledWorker | FutureCancelledError | CancelledError):
            reason = str(error) or "it was cancelled"
            raise GidxError(
                f"The cluster at {address} lost work that it could not redo ({reason}). Check its logs."
            ) from error
        raise
    finally:
        is_over.set()
        with suppress(Exception):
            client.close(timeout=_SECONDS_BETWEEN_COUNTS)
