"""Which of a query's alignments is primary, which are supplementary, and which secondary."""

import numpy as np

from gidx.alignments.results import REVERSE, SECONDARY, SUPPLEMENTARY, UNMAPPED, Placements, Results
from gidx.jit.arrays import Array, Bytes, Ints, dtype_of
from gidx.jit.kernel import kernel
from gidx.jit.sorting import order_by

UNKNOWN_QUALITY = 255
HIGHEST_QUALITY = 60
_EVEN_ODDS = 0.49  # a hair under a half, to allow for rounding


def mapping_qualities(mismaps: Array) -> Array:
    qualities = np.minimum(0.5 - 10 * np.log10(np.maximum(mismaps, 1e-10)), HIGHEST_QUALITY).astype(np.int64)
    # At even odds the phred scale says 3, but pipelines take 0 to mean that a query has equal places.
    return np.where(mismaps < 0, UNKNOWN_QUALITY, np.where(mismaps > _EVEN_ODDS, 0, qualities))


@kernel
def _mark_secondary(firsts: Ints, lasts: Ints, edges: Ints, is_taken: Bytes, is_secondary: Bytes) -> None:
    """Best first, an alignment is secondary if better ones that are not cover more than half of its query letters."""
    for i in range(len(firsts)):
        covered = 0
        for k in range(firsts[i], lasts[i]):
            covered += is_taken[k] * (edges[k + 1] - edges[k])
        is_secondary[i] = 2 * covered > edges[lasts[i]] - edges[firsts[i]]
        for k in range(firsts[i], firsts[i] if is_secondary[i] else lasts[i]):
            is_taken[k] = 1


def secondary_rows(results: Results) -> Array:
    """For each row, whether better ones cover most of its query letters."""
    rows = results.alignments.rows
    by_score = order_by(-rows["score"])
    starts = results.places()[by_score]
    edges, numbers = np.unique(np.concatenate([starts, starts + rows["query_size"][by_score]]), return_inverse=True)
    is_marked = np.empty(len(rows), np.uint8)
    _mark_secondary(numbers[: len(rows)], numbers[len(rows) :], edges, np.zeros(len(edges), np.uint8), is_marked)
    is_secondary = np.empty(len(rows), bool)
    is_secondary[by_score] = is_marked
    return is_secondary


def placements_of(results: Results) -> Array:
    """For each query: its best alignment, then the supplementary ones along it, then the secondary; or one unmapped
    line.
    """
    rows = results.alignments.rows
    lengths = results.query.lengths
    by_score = np.lexsort((-rows["score"], rows["query_id"]))
    is_secondary = secondary_rows(results)[by_score]
    flags = np.zeros(len(rows), np.int64)
    is_best = np.diff(rows["query_id"][by_score], prepend=-1) != 0
    flags[by_score] = np.where(is_best, 0, np.where(is_secondary, SECONDARY, SUPPLEMENTARY))
    unaligned = np.flatnonzero(np.bincount(rows["query_id"], minlength=len(lengths)) == 0)
    lines = np.zeros(len(rows) + len(unaligned), dtype_of(Placements))
    lines["query"] = np.concatenate([rows["query_id"], unaligned])
    lines["mate_row"] = -1
    lines["row"] = np.concatenate([np.arange(len(rows)), np.full(len(unaligned), -1)])
    lines["flag"] = np.concatenate([flags | ((rows["query"] < 0) * REVERSE), np.full(len(unaligned), UNMAPPED)])
    lines["quality"][: len(rows)] = mapping_qualities(rows["mismap"])
    return with_siblings(lines)


def with_siblings(lines: Array) -> Array:
    """The lines in their order, each knowing its query's primary and supplementary lines."""
    keys = 3 * lines["query"] + np.where(lines["flag"] & SECONDARY, 2, (lines["flag"] & SUPPLEMENTARY) > 0)
    order = np.argsort(keys, kind="stable")
    lines = lines[order]
    keys = keys[order]
    lines["first_sibling"], lines["last_sibling"] = (
        np.searchsorted(keys, 3 * lines["query"] + rank) for rank in (0, 2)
    )
    return lines
