"""From a long read's candidate alignments to its parts, by split alignment."""

from dataclasses import replace

import numpy as np

from gidx.alignments.batch import CIGAR_I, Alignments, advanced, forward_start, opcode_and_length, operations_of
from gidx.alignments.results import Results
from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.kernel import kernel
from gidx.reads.packing import mixed
from gidx.reads.scores import long_read_scheme, long_read_scores
from gidx.reads.tuning import (
    DELETION_PER_FLANK,
    LONG_MIN_SCORE,
    MIN_SPANNED_INSERTION,
    SPANNED_SHARE,
)
from gidx.split.rejoining import Rejoining
from gidx.split.splitter import MIN_MISMAP, Splitter, split_jobs


@kernel
def _mark_spanned(candidates: Alignments, firsts: Ints, is_spanned: Bytes) -> None:
    """A collinear chain keeps the letters that it spans, so an inserted copy is not mapped to its source."""
    for r in range(len(firsts) - 1):
        rows = candidates.rows[firsts[r] : firsts[r + 1]]
        for row in rows if len(rows) > 1 else rows[:0]:
            reference, query = row.reference, row.query
            for packed in operations_of(candidates, row):
                opcode, length = opcode_and_length(packed)
                flank = min(query - row.query, row.query + row.query_size - query - length)
                if opcode == CIGAR_I and min(length, flank) >= MIN_SPANNED_INSERTION:
                    start = query if query >= 0 else -query - length
                    for k in range(len(rows)):
                        other = forward_start(rows[k])
                        overlap = min(other + rows[k].query_size, start + length) - max(other, start)
                        outside = rows[k].query_size - overlap
                        is_inside = overlap >= SPANNED_SHARE * rows[k].query_size and 2 * outside < flank
                        middle = rows[k].reference + rows[k].reference_size // 2
                        distance = abs(middle - reference)
                        is_inversion = (rows[k].query < 0) != (query < 0) and distance < 2 * length
                        is_spanned[firsts[r] + k] |= is_inside and not is_inversion
                reference, query = advanced(reference, query, packed)


@kernel
def _tie_breakers(candidates: Alignments, hashes: Ints, values: Ints) -> None:
    for r in range(len(values)):
        values[r] = mixed(hashes[candidates.rows[r].query_id], candidates.rows[r].reference)


def choose_parts(results: Results, has_dips: Array, hashes: Array, max_hole: int) -> Alignments:
    """`has_dips` says for each read whether the score of any of its candidates falls far."""
    candidates = results.alignments
    tie_breakers = np.empty(len(candidates.rows), np.int64)
    _tie_breakers(candidates, hashes, tie_breakers)
    candidates = candidates.picked(np.lexsort((tie_breakers, candidates.rows["query_id"])))
    is_spanned = np.zeros(len(candidates.rows), np.uint8)
    _mark_spanned(candidates, np.searchsorted(candidates.rows["query_id"], np.arange(len(hashes) + 1)), is_spanned)
    candidates = candidates.picked(is_spanned == 0)

    reads = candidates.rows["query_id"]
    is_alone = (np.bincount(reads)[reads] == 1) & ~has_dips[reads] & (candidates.rows["score"] >= 2 * LONG_MIN_SCORE)
    alone = candidates.picked(is_alone)
    alone.rows["mismap"] = MIN_MISMAP
    if is_alone.all():
        return alone
    # Here an N scores nothing, so that no run of them is a reason to cut.
    rejoining = Rejoining(max_hole=max_hole, deletion_per_flank=DELETION_PER_FLANK)
    splitter = Splitter(long_read_scores(unknown_score=0), long_read_scheme().scale, LONG_MIN_SCORE, rejoining)
    jobs = split_jobs(replace(results, alignments=candidates.picked(~is_alone)), is_by_reference=False)
    parts = (splitter.split(job)._replace(column_errors=alone.column_errors) for job in jobs)
    return Alignments.joined([alone, *parts])


def other_places(candidates: Alignments, parts: Alignments, text_length: int, max_count: int) -> Alignments:
    """For each read, its best candidates that lie apart, in the reference, from its parts."""
    rows = candidates.rows
    part_starts = parts.rows["query_id"] * text_length + parts.rows["reference"]
    starts = rows["query_id"] * text_length + rows["reference"]
    begun = np.searchsorted(np.sort(part_starts), starts + rows["reference_size"])
    ended = np.searchsorted(np.sort(part_starts + parts.rows["reference_size"]), starts, "right")
    is_good = (rows["score"] >= LONG_MIN_SCORE) & np.isin(rows["query_id"], parts.rows["query_id"])
    apart = np.flatnonzero((begun == ended) & is_good)
    apart = apart[np.lexsort((-rows["score"][apart], rows["query_id"][apart]))]
    reads = rows["query_id"][apart]
    return candidates.picked(apart[np.arange(len(apart)) - np.searchsorted(reads, reads) < max_count])
