"""Splitting a set of alignments, along the query or along the reference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gidx.alignments.batch import CIGAR_M, OPCODE, OPCODE_BITS, Alignments, advanced, opcode_and_length, operation
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, running_score, scoring_context
from gidx.alignments.results import Results
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, ByteTable, dtype_of
from gidx.jit.kernel import kernel
from gidx.scoring.scheme import Scores
from gidx.sequences.strings import offsets_of
from gidx.split.candidates import (
    Candidates,
    Cells,
    Waypoints,
    is_paired,
    letters_before,
    locate,
    mark_waypoints,
    runs_backward,
    skipping_opcode,
)
from gidx.split.collinear import transitions_of
from gidx.split.recurrence import SUREST, Parts, choose_parts, weigh_parts
from gidx.split.rejoining import Rejoining, rejoin
from gidx.split.trellis import Members, Overlaps, Pieces, Spans, States, Trellis, cut_spans, mark_sure_spans
from gidx.split.tuning import TRANSITION_STRETCH
from gidx.threads import Workers

MIN_MISMAP = 1e-10  # below this, rounding errors would show
_JOB_LETTERS = 1 << 18  # enough that the cost of a call does not show
_MAX_EXPONENT = 200  # of the odds of one column, and 250 of a span, so that no float overflows
_MAX_SPAN_EXPONENT = 250
_ERRORS = np.r_[10 ** (-np.arange(SUREST) / 10), 0]
COMBINED_ERRORS = (-10 * np.log10((_ERRORS[:, None] + _ERRORS).clip(10 ** (-SUREST / 10), 1)) + 1e-9).astype(np.uint8)
_USUAL_MAX_SPANS = 1 << 17  # memory that is not written costs nothing


@kernel
def _trim_to_pairs(candidates: Candidates, parts: Parts) -> None:
    """A part may have been chosen to start or end in a duplication."""
    for part in parts:
        while part.start < part.stop and not is_paired(candidates, part.candidate, part.start):
            part.start += 1
        while part.start < part.stop and not is_paired(candidates, part.candidate, part.stop - 1):
            part.stop -= 1


@kernel
def _cut(
    candidates: Candidates, parts: Parts, letter_errors: Bytes, gap_errors: Bytes, combined: ByteTable, out: Alignments
) -> None:
    """Make an alignment of each part. Errors that the candidates already had are added to the new ones."""
    source = candidates.alignments
    used = 0
    columns = 0
    for p in range(len(parts)):
        part = parts[p]
        c = parts[p].candidate
        row = out.rows[p]
        is_backward = runs_backward(candidates, c)
        first, last, k = locate(candidates, c, part.start, part.stop)
        origin, step = (part.first_error + last - 1, -1) if is_backward else (part.first_error - first, 1)
        end = row.first_operation + row.operation_count
        earlier = row.first_column
        surest = 0
        row.first_operation = used
        row.first_column = columns
        while k < end and letters_before(candidates, c, k) < last:
            opcode, length = opcode_and_length(source.operations[k])
            at = letters_before(candidates, c, k)
            skip = 0
            is_skipping = opcode == skipping_opcode(candidates)
            if is_skipping:
                length = length if at > first else 0
            else:
                skip = max(first - at, 0)
                length = min(length, last - at) - skip
            if length > 0:
                waypoint = candidates.waypoints[k]
                if used == row.first_operation:
                    row.reference, row.query = advanced(waypoint.reference, waypoint.query, operation(opcode, skip))
                reference, query = advanced(waypoint.reference, waypoint.query, operation(opcode, skip + length))
                row.reference_size = reference - row.reference
                row.query_size = query - row.query
                out.operations[used] = operation(opcode, length)
                for i in range(length):
                    error = (
                        gap_errors[origin + step * (at - is_backward)]
                        if is_skipping
                        else letter_errors[origin + step * (at + skip + i)]
                    )
                    if len(source.column_errors):
                        error = combined[error, source.column_errors[earlier + waypoint.column + skip + i]]
                    out.column_errors[columns + i] = error
                    surest = max(surest, error)
                used += 1
                columns += length
            k += 1
        row.operation_count = used - row.first_operation
        row.score = running_score(
            candidates.context, row.reference, row.query, out.operations[row.first_operation : used]
        ).score
        floor = 10 ** (-(surest + 1) / 10) if surest < SUREST else MIN_MISMAP
        row.mismap = min(max(part.mismap + max(row.mismap, 0.0) * (row.mismap > MIN_MISMAP), floor), 1.0)


def _thresholds(parts: Array, existence_costs: Array) -> Array:
    """A part must repay the cheaper of its transitions, if it has any."""
    costs = parts["cost"].copy()
    is_transition = (costs < existence_costs)[1:]
    costs[:-1] = np.minimum(costs[:-1], np.where(is_transition, costs[1:], costs[:-1]))
    return costs + 1


@dataclass(frozen=True)
class SplitJob:
    """Candidates that overlap no others, in order of their starts."""

    results: Results
    alignments: Alignments
    starts: Array
    stops: Array
    is_by_reference: bool


def split_jobs(results: Results, is_by_reference: bool, has_transitions: bool = False) -> Iterator[SplitJob]:
    """At least one job, however few the alignments. Where transitions are lost depends on their own record alone."""
    rows = results.alignments.rows
    starts = results.places(is_by_reference)
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    sizes = rows["reference_size" if is_by_reference else "query_size"][order]
    stops = starts + sizes
    breaks = np.flatnonzero(starts[1:] >= np.maximum.accumulate(stops)[:-1]) + 1
    is_needed = np.zeros(len(breaks), bool)
    if has_transitions:
        records = rows["reference_id" if is_by_reference else "query_id"][order]
        lengths = (results.reference if is_by_reference else results.query).lengths
        stretches = (starts - offsets_of(lengths)[records]) // TRANSITION_STRETCH
        firsts = np.append(0, breaks)[: len(rows)]
        is_inside = np.diff(records[firsts]) == 0
        is_needed = is_inside & (np.diff(stretches[firsts]) > 0)
        breaks, is_needed = breaks[is_needed | ~is_inside], is_needed[is_needed | ~is_inside]
    breaks = breaks[is_needed | (np.diff(offsets_of(sizes)[breaks] // _JOB_LETTERS, prepend=0) > 0)]
    for first, last in zip([0, *breaks], [*breaks, len(rows)], strict=True):
        yield SplitJob(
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
    min_score: int | Array  # for all queries, or for each. The existence cost is one less.
    rejoining: Rejoining | None = None
    skips_sure: bool = False  # take a stretch that has one good candidate as one step, with the surest columns
    has_transitions: bool = False  # between collinear candidates

    def split_results(self, results: Results, workers: Workers, is_by_reference: bool = False) -> Results:
        parts = list(workers.map(self.split, split_jobs(results, is_by_reference, self.has_transitions)))
        return replace(results, alignments=Alignments.joined(parts).in_query_order())

    def split(self, job: SplitJob) -> Alignments:
        context = scoring_context(
            job.results.reference.text, job.results.query.text.letters, self.scores, job.results.profile
        )
        return with_arena(self._split, context, job)

    def _split(self, arena: Arena, context: ScoringContext, job: SplitJob) -> Alignments:
        alignments = job.alignments.compacted()
        waypoints = np.empty(len(alignments.operations), dtype_of(Waypoints))
        mark_waypoints(alignments, waypoints)
        odds = np.exp(np.minimum(context.scores.matrix / self.scale, _MAX_EXPONENT))
        costs = np.broadcast_to(self.min_score, len(job.results.query.starts))[alignments.rows["query_id"]] - 1
        candidates = Candidates(
            context,
            alignments,
            waypoints,
            job.starts,
            job.stops,
            costs,
            job.is_by_reference,
            odds,
            self.scale,
            self.has_transitions,
        )
        trellis = Trellis(
            longest_span=max(1, min(BUFFER_LETTERS, int(_MAX_SPAN_EXPONENT * self.scale / context.scores.highest))),
            transitions=transitions_of(candidates),
            spans=arena.array("spans", Spans, _USUAL_MAX_SPANS),
            members=arena.array("members", Members, 8 * _USUAL_MAX_SPANS),
            states=np.zeros(len(job.starts), dtype_of(States)),
            pieces=arena.array("pieces", Pieces, _USUAL_MAX_SPANS),
            cells=arena.array("split cells", Cells, _USUAL_MAX_SPANS),
            overlaps=arena.array("overlaps", Overlaps, _USUAL_MAX_SPANS),
        )
        trellis = trellis._replace(spans=trellis.spans[: cut_spans(candidates, trellis)])
        if self.skips_sure:
            mark_sure_spans(candidates, trellis)
        parts = arena.array("parts", Parts, _USUAL_MAX_SPANS)
        parts = parts[: choose_parts(candidates, trellis, parts)][::-1].copy()
        if self.has_transitions:
            _trim_to_pairs(candidates, parts)
            parts = parts[parts["start"] < parts["stop"]]
        if self.rejoining:
            parts = parts[: rejoin(candidates, self.rejoining, parts)]
        offsets = offsets_of(parts["stop"] - parts["start"])
        parts["first_error"] = offsets[:-1]
        letter_errors, gap_errors = np.zeros((2, offsets[-1]), np.uint8)
        weigh_parts(candidates, trellis, parts, letter_errors, gap_errors)
        # Parts of one candidate share at most one operation each, and no columns.
        rows = alignments.rows[parts["candidate"]]
        rows["threshold"] = _thresholds(parts, costs[parts["candidate"]])
        opcodes = alignments.operations & OPCODE
        lengths = alignments.operations >> OPCODE_BITS
        columns = np.empty(offsets[-1] + lengths[opcodes != CIGAR_M].sum(), np.uint8)
        out = Alignments(rows, np.empty(len(alignments.operations) + len(parts), np.int64), columns)
        _cut(candidates, parts, letter_errors, gap_errors, COMBINED_ERRORS, out)
        return out.compacted()
