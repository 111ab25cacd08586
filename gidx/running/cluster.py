"""Running the units of work on Dask distributed."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from gidx.errors import GidxError, UsageError
from gidx.index.store import Store
from gidx.threads import Workers

log = logging.getLogger("gidx")
_CONNECTION_SECONDS = 20


class _Cluster(Workers):
    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False), 1)
        self.client, self.next_count = client, 0.0

    def capacity(self) -> int:
        """Workers may join during a run, so they are counted now and then."""
        if time.monotonic() > self.next_count:
            self.count = max(sum(self.client.nthreads().values()), 1)
            self.next_count = time.monotonic() + 5
        return 2 * super().capacity()


@contextmanager
def on_cluster(address: str | None, store: Store, local: Workers) -> Iterator[Workers]:
    """Reading, splitting and writing stay with the local threads. Dask runs a unit again if its worker dies."""
    if address is None:
        yield local
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
    except ImportError as error:
        raise UsageError("--scheduler needs Dask. Install it with `pip install distributed`.") from error
    if not store.is_on_disk:
        raise UsageError("--scheduler needs an index that the workers can open. Build one with `gidx index`.")
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GidxError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`."
        ) from error
    with client:
        if not client.nthreads():
            log.info("Waiting for a worker to join %s.", address)
        while not client.nthreads():
            time.sleep(0.2)
        try:
            yield Workers(local.executor, local.count, _Cluster(client))
        except (KilledWorker, FutureCancelledError, CancelledError) as error:
            raise GidxError(
                f"The cluster at {address} lost work that it could not redo ({error}). Check its logs."
            ) from error
