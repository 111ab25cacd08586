"""Chains: runs of collinear parts. One may span a part that aligns elsewhere, and ends at an inversion."""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.results import Results
from gidx.jit.arrays import Array, Ints, Record, dtype_of, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import order_by
from gidx.sequences.strings import offsets_of
from gidx.split.collinear import gaps_between, is_collinear, shares_strand
from gidx.split.tuning import MAX_GAP, MAX_TARGET_CHANGE

# For each part: the best total of a chain that ends with it, the part before it there, and the rank of its chain.
_Ends = Annotated[Array, fields("total previous rank")]


class _ChainedParts(NamedTuple):
    """In order along the queries."""

    rows: Rows
    starts: Ints
    ends: _Ends


@inline
def _in_strand_order(rows: Array, earlier: int, later: int) -> tuple[Record, Record]:
    return (rows[later], rows[earlier]) if rows[later].query < 0 else (rows[earlier], rows[later])


@kernel
def _sum_chains(parts: _ChainedParts) -> None:
    """Reference letters that two parts share count once."""
    rows = parts.rows
    for p, end in enumerate(parts.ends):
        end.total = rows[p].score
        end.previous = -1
        end.rank = -1
        for earlier in range(p - 1, -1, -1):
            distance = parts.starts[p] - parts.starts[earlier] - rows[earlier].query_size
            if rows[earlier].query_id != rows[p].query_id or distance > MAX_GAP:
                break
            first, second = _in_strand_order(rows, earlier, p)
            if shares_strand(first, second) and is_collinear(first, second):
                overlap = max(-gaps_between(first, second)[0], 0)
                density = min(first.score / first.reference_size, second.score / second.reference_size)
                total = parts.ends[earlier].total + rows[p].score - int(overlap * density)
                if total > end.total:
                    end.total = total
                    end.previous = earlier


@helper
def _can_span(parts: _ChainedParts, earlier: int, later: int, rank: int) -> bool:
    """Not across an inversion; nor across a better chain, unless that is simply inserted here."""
    first, second = _in_strand_order(parts.rows, earlier, later)
    reference_gap = gaps_between(first, second)[0]
    gap_start = first.reference - first.reference_origin + first.reference_size
    for between in range(earlier + 1, later):
        row = parts.rows[between]
        start = row.reference - row.reference_origin
        inside = min(start + row.reference_size, gap_start + reference_gap) - max(start, gap_start)
        is_turned = row.reference_id == first.reference_id and (row.query < 0) != (first.query < 0)
        if is_turned and 2 * inside > row.reference_size:
            return False
        if 0 <= parts.ends[between].rank < rank and abs(reference_gap) > MAX_TARGET_CHANGE:
            return False
    return True


@kernel
def _follow_chains(parts: _ChainedParts, best_first: Ints) -> None:
    """Follow each end back, and leave `previous` only where the chain goes on."""
    for rank, last in enumerate(best_first):
        p = last
        while p >= 0 and parts.ends[p].rank < 0:
            end = parts.ends[p]
            end.rank = rank
            earlier = end.previous
            if earlier >= 0 and (parts.ends[earlier].rank >= 0 or not _can_span(parts, earlier, p, rank)):
                end.previous = -1
            p = earlier


@kernel
def _number_chains(rows: Rows, previous: Ints) -> None:
    count = 0
    for p, row in enumerate(rows):
        if p and rows[p - 1].query_id != row.query_id:
            count = 0
        if previous[p] < 0:
            count += 1
        row.chain = count if previous[p] < 0 else rows[previous[p]].chain


def chained(parts: Alignments) -> Alignments:
    """A copy in which the parts of a split alignment, which are in query order, have their chains' numbers."""
    rows = parts.rows.copy()
    work = _ChainedParts(rows, parts.query_starts - rows["query_origin"], np.empty(len(rows), dtype_of(_Ends)))
    _sum_chains(work)
    _follow_chains(work, order_by(-work.ends["total"]))
    _number_chains(rows, work.ends["previous"].copy())
    return parts._replace(rows=rows)


def chain_keys(rows: Array) -> Array:
    """A number for each chain of each query."""
    return rows["query_id"] * (rows["chain"].max(initial=0) + 1) + rows["chain"]


def inserted_parts(results: Results) -> Array:
    """For each row of chained results, whether its chain lies in a gap of another."""
    rows = results.alignments.rows
    starts = results.places()
    _, firsts, chains = np.unique(chain_keys(rows), return_index=True, return_inverse=True)
    stops = np.zeros(len(firsts), np.int64)
    np.maximum.at(stops, chains, starts + rows["query_size"])
    order = np.argsort(starts[firsts])
    is_inserted = np.empty(len(firsts), bool)
    is_inserted[order] = stops[order] <= np.maximum.accumulate(np.append(0, stops[order]))[:-1]
    return is_inserted[chains]


def without_inserted_copies(results: Results) -> Results:
    """Leave out each inserted part whose source is mostly aligned in place, however well it matches that."""
    is_inserted = inserted_parts(replace(results, alignments=chained(results.alignments)))
    rows = results.alignments.rows
    order = np.argsort(rows["reference"][~is_inserted])
    starts = rows["reference"][~is_inserted][order]
    stops = np.maximum.accumulate(starts + rows["reference_size"][~is_inserted][order])
    starts = np.maximum(starts, np.append(0, stops)[:-1])
    totals = offsets_of(stops - starts)

    def covered_before(places: Array) -> Array:
        following = np.searchsorted(starts, places)
        return totals[following] - (np.append(0, stops)[following] - places).clip(0)

    covered = covered_before(rows["reference"] + rows["reference_size"]) - covered_before(rows["reference"])
    is_copy = is_inserted & (2 * covered > rows["reference_size"])
    return replace(results, alignments=results.alignments.picked(~is_copy))


def within_mismap(parts: Alignments, max_mismap: float | None) -> Alignments:
    """A chain ends where a part is dropped, or else that part would look like a difference between the sequences."""
    if max_mismap is None:
        return parts
    is_kept = parts.rows["mismap"] <= max_mismap
    kept = parts.picked(is_kept)
    if kept.rows["chain"].any():
        order = order_by(parts.rows["query_id"], parts.rows["chain"])
        earlier, later = order[:-1], order[1:]
        chains = parts.rows[["query_id", "chain"]]
        goes_on = (chains[earlier] == chains[later]) & is_kept[earlier]
        previous = np.full(len(order), -1)
        previous[later[goes_on]] = (is_kept.cumsum() - 1)[earlier[goes_on]]
        _number_chains(kept.rows, previous[is_kept])
    return kept
