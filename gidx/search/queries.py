"""A batch of queries as the search takes it: spaced apart, sorted by threshold, and cut into units of work."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, shift_rows
from gidx.alignments.context import QueryProfile, ScoringContext, scoring_context
from gidx.index.store import Store
from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.kernel import kernel
from gidx.scoring.scheme import Scores
from gidx.search.extend.cover import MARK_SPACING
from gidx.search.extend.workspace import WIDEST_BAND
from gidx.search.tuning import BAND_ROWS, GAPPED_MARGIN, HALF_BAND
from gidx.sequences.alphabet import END
from gidx.sequences.batches import Batch
from gidx.sequences.strings import offsets_of

_MIN_SPACING = BAND_ROWS + HALF_BAND + 1  # the farthest that any prefilter reads past the end of a record
_UNIT_REACH = GAPPED_MARGIN + 4 * WIDEST_BAND


class Queries(NamedTuple):
    """Records in one text, with ENDs around each."""

    symbols: Array
    starts: Array
    lengths: Array
    profile: QueryProfile | None = None

    @staticmethod
    def of(batch: Batch, profile: QueryProfile | None = None) -> "Queries":
        return Queries(batch.symbols, batch.starts, batch.lengths, profile)

    def context(self, store: Store, scores: Scores, reads_case: bool = False) -> ScoringContext:
        return scoring_context(store.records.text, self.symbols, scores, self.profile, reads_case)


class Unit(NamedTuple):
    """Text positions that hold either whole records or part of one. Results do not depend on who searches which."""

    queries: Queries
    start: int
    stop: int
    is_whole: bool

    def strand_start(self, is_plus: bool) -> int:
        return self.start if is_plus else -self.stop

    def __reduce__(self) -> tuple[Any, ...]:
        """For another machine, which is sent only the letters that the unit can reach."""
        first = max(self.start - _UNIT_REACH, 0)
        near = self.queries._replace(symbols=self.queries.symbols[first : self.stop + _UNIT_REACH])
        return _unit_from, (near, first, len(self.queries.symbols), *self[1:])


def _unit_from(near: Queries, first: int, size: int, *place: Any) -> Unit:
    symbols = np.zeros(size, np.uint8)
    symbols[first : first + len(near.symbols)] = near.symbols
    return Unit(near._replace(symbols=symbols), *place)


def units_of(
    queries: Queries, size: int, first: int = 0, last: int | None = None, grouped_size: int | None = None
) -> Iterator[Unit]:
    """For the records from `first` up to `last`. Short ones share a unit, up to `grouped_size` if that is less.

    Where a record is cut depends on its own length alone, and is the same from either end.
    """
    stops = (queries.starts + queries.lengths)[:last]
    grouped_size = min(grouped_size or size, size)
    while first < len(stops):
        start = int(queries.starts[first])
        following = max(int(np.searchsorted(stops, start + grouped_size, "right")), first + 1)
        span = int(stops[following - 1]) - start
        pieces = max(-(-span // size), 1)
        for begin, end in pairwise(start + (2 * span * i + pieces) // (2 * pieces) for i in range(pieces + 1)):
            yield Unit(queries, begin, end, is_whole=pieces == 1)
        first = following


@kernel
def _copy_records(source: Bytes, source_starts: Ints, lengths: Ints, target: Bytes, target_starts: Ints) -> None:
    for record in range(len(lengths)):
        letters = source[source_starts[record] :]
        copy = target[target_starts[record] :]
        for i in range(lengths[record]):
            copy[i] = letters[i]


def copied(queries: Queries, starts: Array, lengths: Array, rooms: Array) -> Queries:
    """Ranges of the text as records of their own. Each is followed by ENDs, up to the size of its room."""
    offsets = 1 + offsets_of(rooms)

    def copy_of(values: Array) -> Array:
        copy = np.full(offsets[-1], END, values.dtype)
        width = values.itemsize
        _copy_records(values.view(np.uint8), width * starts, width * lengths, copy.view(np.uint8), width * offsets)
        return copy

    profile = queries.profile and queries.profile._replace(columns=copy_of(queries.profile.columns))
    return Queries(copy_of(queries.symbols), offsets[:-1], lengths, profile)


def spaced_apart(queries: Queries, order: Array) -> Queries:
    """The records in a new order, each placed as if it were alone.

    No prefilter then sees another record's letters, and each record has the same marks of query cover.
    """
    if len(queries.starts) == 1:
        return queries
    lengths = queries.lengths[order]
    return copied(queries, queries.starts[order], lengths, rooms_for(lengths))


def rooms_for(lengths: Array) -> Array:
    return -(-(lengths + _MIN_SPACING) // MARK_SPACING) * MARK_SPACING


def in_batch_coordinates(alignments: Alignments, queries: Queries, order: Array, batch_starts: Array) -> Alignments:
    """Undo `spaced_apart`."""
    rows = alignments.rows.copy()
    records = rows["query_id"].copy()
    shift_rows(rows, query=(batch_starts[order] - queries.starts)[records], query_id=order[records] - records)
    return alignments._replace(rows=rows).in_query_order()
