"""A search that has been asked for, and runs when its results are."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import IO, Any, Protocol

from gidx.alignments.results import Results
from gidx.api.alignment import PLAIN_FIELDS, Alignment, Query, alignments_in, queries_in
from gidx.errors import UsageError, require_range
from gidx.formats.summary import Summary
from gidx.formats.writer import Output, choose_output
from gidx.machine import MAX_THREADS, thread_count
from gidx.output import refuse_overwriting
from gidx.scoring.statistics import Significance
from gidx.threads import NoWorkers, Workers, thread_workers


class Run(Protocol):
    default_format: str

    @property
    def significance(self) -> Significance | None: ...

    def results(self) -> Iterator[Results]: ...

    def write(self, output: Output, command: str) -> Summary: ...


def workers_for(threads: int | None) -> AbstractContextManager[Workers]:
    require_range("`threads`", threads, 1, MAX_THREADS)
    return nullcontext(NoWorkers()) if threads == 1 else thread_workers(thread_count(threads))


class Search:
    """Iterate over it, or write it. It streams its queries, so it can be used once."""

    def __init__(
        self, start: Callable[[Workers], Run], threads: int | None, inputs: Sequence[object], is_small: bool = False
    ) -> None:
        require_range("`threads`", threads, 1, MAX_THREADS)
        self._starts = [start]
        self._threads = threads
        self._inputs = inputs
        self._is_small = is_small
        self._begun: Iterator[Alignment] | None = None

    def _workers(self) -> AbstractContextManager[Workers]:
        return nullcontext(NoWorkers()) if self._is_small else thread_workers(thread_count(self._threads))

    def _start(self, workers: Workers) -> Run:
        try:
            start = self._starts.pop()
        except IndexError:
            raise UsageError("This search has been used. Keep list(search), or search again.") from None
        return start(workers)

    def _alignments(self) -> Iterator[Alignment]:
        with self._workers() as workers:
            run = self._start(workers)
            for results in run.results():
                yield from alignments_in(results, run.significance)

    def __iter__(self) -> Iterator[Alignment]:
        """After `next`, this goes on with the rest."""
        return self._begun or self._alignments()

    def __next__(self) -> Alignment:
        self._begun = iter(self)
        return next(self._begun)

    def by_query(self) -> Iterator[Query]:
        """Every query or read in turn, aligned or not. Its primary alignment comes first."""
        with self._workers() as workers:
            run = self._start(workers)
            for results in run.results():
                yield from queries_in(results, run.significance)

    def to_columns(self) -> dict[str, list[Any]]:
        """A list for each field of the alignments, as `pandas.DataFrame` and `polars.DataFrame` take them."""
        columns: dict[str, list[Any]] = {name: [] for name in PLAIN_FIELDS}
        for alignment in self:
            for name, column in columns.items():
                column.append(getattr(alignment, name))
        return columns

    def write(
        self,
        destination: str | os.PathLike[str] | IO[Any],
        format: str | None = None,
        *,
        eqx: bool = False,
        cs: bool = False,
        columns: str | Sequence[str] | None = None,
    ) -> int:
        """Write to a path, whose extension picks the format and compression, or to an open file.

        Return the number of alignments.
        """
        if isinstance(destination, str | os.PathLike):
            refuse_overwriting(destination, self._inputs)
        with self._workers() as workers:
            run = self._start(workers)
            return run.write(choose_output(destination, format, run.default_format, eqx, cs, columns), "").alignments
