"""The sparse pass over a batch, what it leaves for the dense search, and putting the two together."""

from functools import partial

import numpy as np

from gidx.alignments.batch import Alignments, shift_rows
from gidx.jit.arrays import Array, Bytes, Ints, IntTable
from gidx.jit.kernel import kernel
from gidx.search import tuning
from gidx.search.queries import Queries, units_of
from gidx.search.sparse.filling import CloseStretches, align_sparsely
from gidx.search.tuning import MIN_COVERED, MIN_UNCOVERED, UNCOVERED_OVERLAP
from gidx.search.workload import Workload
from gidx.sequences.alphabet import CODE
from gidx.threads import Workers

Ranges = tuple[Array, Array]  # starts and stops


def _merged(ranges: Array) -> Ranges:
    ranges = ranges[np.argsort(ranges[:, 0])]
    reached = np.maximum.accumulate(ranges[:, 1])
    firsts = np.flatnonzero(ranges[:, 0] > np.append(-1, reached[:-1]))
    return ranges[firsts, 0], np.append(reached[firsts[1:] - 1], reached[-1:])


def _without(ranges: Ranges, others: Ranges) -> Ranges:
    """Each set of ranges is in order, and has no overlaps."""
    edges = np.unique(np.concatenate([*ranges, *others]))

    def holds(some: Ranges) -> Array:
        return np.searchsorted(some[0], edges[:-1], "right") > np.searchsorted(some[1], edges[:-1], "right")

    is_kept = holds(ranges) & ~holds(others)
    return edges[:-1][is_kept], edges[1:][is_kept]


@kernel
def _ranges_with_bases(symbols: Bytes, starts: Ints, stops: Ints, found: IntTable) -> int:
    """Cut long runs of N out of some ranges, and drop what is then too short to hold an alignment."""
    count = 0
    for r in range(len(starts)):
        first = last = starts[r]
        bases = 0
        for position in range(starts[r], stops[r] + 1):
            is_base = position < stops[r] and (symbols[position] & CODE) < 4
            if position == stops[r] or (is_base and position - last > MIN_COVERED):
                found[count, 0] = first
                found[count, 1] = last
                count += bases >= MIN_UNCOVERED
                bases = 0
            if is_base:
                first = first if bases else position
                last = position + 1
                bases += 1
    return count


def _uncovered(queries: Queries, covered: Ranges, is_close: Array) -> Ranges:
    """All of the records that are not close, and of the others what is not covered, with a little overlap."""
    starts = np.sort(np.append(queries.starts[is_close], covered[1] - UNCOVERED_OVERLAP))
    stops = np.sort(np.append((queries.starts + queries.lengths)[is_close], covered[0] + UNCOVERED_OVERLAP))
    found = np.empty((len(starts) + (stops - starts).sum() // MIN_COVERED + 1, 2), np.int64)
    found = found[: _ranges_with_bases(queries.symbols, starts, stops, found)]
    whole = np.column_stack([queries.starts, queries.starts + queries.lengths])[~is_close]
    found = np.concatenate([found, whole])
    found = found[np.argsort(found[:, 0])]
    return found[:, 0].copy(), found[:, 1].copy()


def _close_and_uncovered(work: Workload, by_unit: list[CloseStretches]) -> tuple[Alignments, Ranges | None]:
    queries = work.queries
    covered = _merged(np.concatenate([found.covered for found in by_unit]))
    starts, stops = _without(covered, _merged(np.concatenate([found.contested for found in by_unit])))
    starts, stops = starts[stops - starts >= MIN_COVERED], stops[stops - starts >= MIN_COVERED]
    records = np.searchsorted(queries.starts, starts, "right") - 1
    is_close = np.bincount(records, stops - starts, len(queries.starts)) > tuning.MIN_COVERED_SHARE * queries.lengths
    if not is_close.any():
        return Alignments.none(), None
    close = work.named(Alignments.joined([found.alignments for found in by_unit]))
    close = close.picked(is_close[close.rows["query_id"]])
    return close, _uncovered(queries, (starts[is_close[records]], stops[is_close[records]]), is_close)


def align_close_stretches(work: Workload, workers: Workers) -> tuple[Alignments, Ranges | None]:
    """Also return the ranges that are left for the dense search, unless that is all of the queries."""
    if not (rules := work.settings.sparse):
        return Alignments.none(), None
    units = units_of(work.queries, tuning.SPARSE_UNIT)
    by_unit = list(workers.spread(partial(align_sparsely, rules), work.store, units))
    return workers.run(_close_and_uncovered, work, by_unit)


def wants_interpolation(work: Workload, close: Alignments, uncovered: Ranges | None) -> Array:
    """For each record. What a nearly identical one leaves unaligned was inserted, so a finer search finds nothing."""
    queries = work.queries
    options = work.settings.options
    count = len(queries.starts)
    if not uncovered or options.interpolate or options.is_anchored:
        return np.ones(count, bool)
    records = np.searchsorted(queries.starts, uncovered[0], "right") - 1
    is_covered = np.bincount(records, uncovered[1] - uncovered[0], count) < tuning.MAX_UNCOVERED_SHARE * queries.lengths
    scores, letters = (np.bincount(close.rows["query_id"], close.rows[name], count) for name in ("score", "query_size"))
    perfect = work.settings.scheme.core.diagonal() @ work.settings.frequencies * letters
    return ~(is_covered & (scores > tuning.NEARLY_IDENTICAL * perfect))


def with_close_stretches(
    work: Workload, close: Alignments, rest: Workload, starts: Array, dense: Alignments
) -> Alignments:
    """`dense` are the alignments of the `rest`, whose records come from the given text positions."""
    shift_rows(dense.rows, query=(starts - rest.queries.starts)[dense.rows["query_id"]])
    return work.named(Alignments.joined([close, dense]))
