"""Splitting a set of alignments, along the query or along the reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidx.alignments.batch import KIND, KIND_BITS, PAIRS, Alignments, advanced, kind_and_length, operation
from gidx.alignments.pair import WINDOW, Pair, pair_of, score_profile
from gidx.alignments.results import Results
from gidx.jit.arrays import Array, Bytes, ByteTable, dtype_of
from gidx.jit.kernel import kernel
from gidx.jit.scratch import scratch
from gidx.scoring.scheme import Scores
from gidx.sequences.strings import offsets_of
from gidx.split.candidates import (
    Candidates,
    Cells,
    Waypoints,
    letters_before,
    locate,
    mark_waypoints,
    runs_backward,
    skipping_kind,
)
from gidx.split.recurrence import (
    SUREST,
    Members,
    Parts,
    Pieces,
    Spans,
    States,
    Trellis,
    choose_parts,
    cut_spans,
    weigh_parts,
)

LEAST_MISMAP = 1e-10  # below this, rounding errors would show
_JOB_LETTERS = 1 << 18
_ERRORS = np.r_[10 ** (-np.arange(SUREST) / 10), 0]
COMBINED_ERRORS = (-10 * np.log10((_ERRORS[:, None] + _ERRORS).clip(10 ** (-SUREST / 10), 1)) + 1e-9).astype(np.uint8)


@kernel
def _cut(
    candidates: Candidates, parts: Parts, letter_errors: Bytes, gap_errors: Bytes, combined: ByteTable, out: Alignments
) -> None:
    """Make an alignment of each part. Errors that the candidates already had are added to the new ones."""
    source, used, columns = candidates.alignments, 0, 0
    for p in range(len(parts)):
        part, c = parts[p], parts[p].candidate
        row, is_backward = out.rows[p], runs_backward(candidates, c)
        first, last, k = locate(candidates, c, part.start, part.stop)
        origin, step = (part.first_error + last - 1, -1) if is_backward else (part.first_error - first, 1)
        end, earlier, surest = row.first_operation + row.operation_count, row.first_column, 0
        row.first_operation, row.first_column = used, columns
        while k < end and letters_before(candidates, c, k) < last:
            kind, length = kind_and_length(source.operations[k])
            at = letters_before(candidates, c, k)
            skip = 0
            is_skipping = kind == skipping_kind(candidates)
            if is_skipping:
                length = length if at > first else 0
            else:
                skip = max(first - at, 0)
                length = min(length, last - at) - skip
            if length > 0:
                waypoint = candidates.waypoints[k]
                if used == row.first_operation:
                    row.reference, row.query = advanced(waypoint.reference, waypoint.query, operation(kind, skip))
                reference, query = advanced(waypoint.reference, waypoint.query, operation(kind, skip + length))
                row.reference_size, row.query_size = reference - row.reference, query - row.query
                out.operations[used] = operation(kind, length)
                for i in range(length):
                    error = (
                        gap_errors[origin + step * (at - is_backward)]
                        if is_skipping
                        else letter_errors[origin + step * (at + skip + i)]
                    )
                    if len(source.column_errors):
                        error = combined[error, source.column_errors[earlier + waypoint.column + skip + i]]
                    out.column_errors[columns + i], surest = error, max(surest, error)
                used, columns = used + 1, columns + length
            k += 1
        row.operation_count = used - row.first_operation
        row.score = score_profile(
            candidates.pair, row.reference, row.query, out.operations[row.first_operation : used]
        ).score
        floor = 10 ** (-(surest + 1) / 10) if surest < SUREST else LEAST_MISMAP
        row.mismap = min(max(part.mismap + max(row.mismap, 0.0) * (row.mismap > LEAST_MISMAP), floor), 1.0)


@dataclass(frozen=True)
class Job:
    """Candidates that overlap no others, in order of their starts."""

    results: Results
    alignments: Alignments
    starts: Array
    stops: Array
    is_by_reference: bool


def jobs_of(results: Results, is_by_reference: bool) -> Iterator[Job]:
    """At least one job, however few the alignments."""
    rows, starts = results.alignments.rows, results.places(is_by_reference)
    order = np.argsort(starts, kind="stable")
    starts, sizes = starts[order], rows["reference_size" if is_by_reference else "query_size"][order]
    stops = starts + sizes
    breaks = np.flatnonzero(starts[1:] >= np.maximum.accumulate(stops)[:-1]) + 1
    breaks = breaks[np.diff(offsets_of(sizes)[breaks] // _JOB_LETTERS, prepend=0) > 0]
    for first, last in zip([0, *breaks], [*breaks, len(rows)], strict=True):
        yield Job(
            results,
            results.alignments.picked(order[first:last]),
            starts[first:last],
            stops[first:last],
            is_by_reference,
        )


@dataclass(frozen=True)
class Splitter:
    scores: Scores
    scale: float
    least_score: int  # the existence cost is one less, so that every part chosen scores at least this

    @cached_property
    def _odds(self) -> Array:
        return np.exp(np.minimum(self.scores.matrix / self.scale, 200))

    def split(self, job: Job) -> Alignments:
        pair = pair_of(job.results.reference.text, job.results.query.text.letters, self.scores, job.results.query_kinds)
        return scratch.with_room(lambda: self._split(pair, job))

    def _split(self, pair: Pair, job: Job) -> Alignments:
        alignments = job.alignments.compacted()
        waypoints = np.empty(len(alignments.operations), dtype_of(Waypoints))
        mark_waypoints(alignments, waypoints)
        candidates = Candidates(
            pair, alignments, waypoints, job.starts, job.stops, job.is_by_reference, self._odds, self.scale
        )
        trellis = Trellis(
            self.least_score - 1,
            max(1, min(WINDOW, int(250 * self.scale / self.scores.highest))),  # so that no value overflows in a span
            scratch.array("spans", Spans, 1 << 14),
            scratch.array("members", Members, 1 << 16),
            np.empty(len(job.starts), dtype_of(States)),
            scratch.array("pieces", Pieces, 1 << 14),
            scratch.array("split cells", Cells, 1 << 14),
        )
        trellis = trellis._replace(spans=trellis.spans[: cut_spans(candidates, trellis)])
        parts = scratch.array("parts", Parts, 1 << 12)
        parts = parts[: choose_parts(candidates, trellis, parts)][::-1].copy()
        offsets = offsets_of(parts["stop"] - parts["start"])
        parts["first_error"] = offsets[:-1]
        letter_errors, gap_errors = np.empty((2, offsets[-1]), np.uint8)
        weigh_parts(candidates, trellis, parts, letter_errors, gap_errors)
        # Parts of one candidate share at most one operation each, and no columns.
        rows = alignments.rows[parts["candidate"]]
        kinds, lengths = alignments.operations & KIND, alignments.operations >> KIND_BITS
        columns = np.empty(offsets[-1] + lengths[kinds != PAIRS].sum(), np.uint8)
        out = Alignments(rows, np.empty(len(alignments.operations) + len(parts), np.int64), columns)
        _cut(candidates, parts, letter_errors, gap_errors, COMBINED_ERRORS, out)
        return out.compacted()
