"""From HSPs to gapped alignments, best first, without doing the same work twice."""

from typing import NamedTuple

from gidx.alignments.batch import (
    CIGAR_D,
    CIGAR_I,
    CIGAR_M,
    AlignmentRow,
    Rows,
    advanced,
    append_operation,
    opcode_and_length,
    operation,
    reverse,
)
from gidx.alignments.context import (
    BUFFER_LETTERS,
    ScoringContext,
    buffer_score,
    diagonal_score,
    gap_cost,
    load_reference,
    running_score,
)
from gidx.jit.arrays import Array, Bytes, Ints, IntTable, Record
from gidx.jit.bits import i64
from gidx.jit.kernel import helper, kernel
from gidx.search.extend.cover import (
    Cover,
    add_depth,
    add_mark,
    depth_at,
    is_outclassed,
    lead_over_cover,
    next_mark,
    score_near,
)
from gidx.search.extend.diagonals import Diagonals, add_stretch, bin_stop, find_stretch
from gidx.search.extend.gapless import Hsps, extend_gapless
from gidx.search.extend.workspace import (
    DIED,
    MERGED,
    REACHED_LIMIT,
    ROUND,
    DpWorkspace,
    Drop,
    Extension,
    ExtensionStart,
    drop_at,
)
from gidx.search.extend.xdrop import extend
from gidx.search.tuning import CORE_TRIM, LEADING_DROP_SIXTEENTHS, NATS_PER_RIVAL, RIVAL_HANDICAP, RIVAL_MARGIN_NATS


class GappedRule(NamedTuple):
    min_score: int
    drop: Drop
    max_depth: int  # HSPs are skipped where so many extensions have crossed the query, as in tandem arrays
    long_weight: int  # what a long extension adds to the depth; a short one counts only when splitting
    is_splitting: bool
    nat: float = 0.0  # as a score; it is needed only with estimates


class GappedWorkspace(NamedTuple):
    dp: DpWorkspace
    known: Diagonals
    nothing_known: Diagonals
    start: int  # alignments that would leave the text positions start to stop are left open
    stop: int
    cover: Cover
    limits: IntTable  # if not empty, the strand positions at which each HSP's alignment is cut off


class GappedOutput(NamedTuple):
    """Room for one alignment for each HSP."""

    rows: Rows
    operations: Ints
    hsps: Ints  # the HSP of each
    is_open: Bytes


class Core(NamedTuple):
    """The part of an alignment that is taken as certain."""

    reference: int
    query: int
    length: int
    score: int


@helper
def core_of(context: ScoringContext, hsp: Record, room_before: int, room_after: int) -> Core:
    """An HSP's longest run of matches, less its ends.

    It may run past an HSP that was cut short, as in self-comparison.
    """
    run = score = best_run = best_score = best_end = 0
    for done in range(0, hsp.length, BUFFER_LETTERS):
        for i in range(load_reference(context, hsp.reference + done, hsp.length - done)):
            value = buffer_score(context, i, hsp.query + done + i)
            run, score = (run + 1, score + value) if value > 0 else (0, 0)
            if run > best_run:
                best_run = run
                best_score = score
                best_end = done + i + 1
    start = best_end - best_run
    reference, query = hsp.reference + start, hsp.query + start
    before = after = before_score = after_score = 0
    if best_run > BUFFER_LETTERS:
        before_score, before = extend_gapless(context, reference - 1, query - 1, -1, 0, room_before + start)
        after_score, after = extend_gapless(
            context, reference + best_run, query + best_run, 1, 0, room_after - best_end
        )
    reference -= before
    query -= before
    length = before + best_run + after
    trim = max(min((length - 1) >> 1, CORE_TRIM), 0)
    ends = diagonal_score(context, reference, query, trim) + diagonal_score(
        context, reference + length - trim, query + length - trim, trim
    )
    return Core(reference + trim, query + trim, length - 2 * trim, before_score + best_score + after_score - ends)


@helper
def _left_align_gaps(
    context: ScoringContext, reference: int, query: int, operations: Array, first: int, count: int
) -> None:
    """Slide each gap as far left as the score allows, so that its place does not depend on the HSP."""
    for k in range(first, count - 1):
        if (
            opcode_and_length(operations[k])[0] in (CIGAR_I, CIGAR_D)
            and opcode_and_length(operations[k - 1])[0] == opcode_and_length(operations[k + 1])[0] == CIGAR_M
        ):
            far_reference, far_query = advanced(reference, query, operations[k])
            slide = 0
            while slide + 1 < opcode_and_length(operations[k - 1])[1]:
                back = slide + 1
                if diagonal_score(context, reference - back, query - back, 1) != diagonal_score(
                    context, far_reference - back, far_query - back, 1
                ):
                    break
                slide = back
            operations[k - 1] -= operation(CIGAR_M, slide)
            operations[k + 1] += operation(CIGAR_M, slide)
            reference, query = reference - slide, query - slide
        reference, query = advanced(reference, query, operations[k])


@kernel
def tidy_path(context: ScoringContext, row: AlignmentRow, operations: Ints) -> None:
    """Join neighbours of one kind among the row's operations, and place its gaps."""
    first = end = row.first_operation
    for k in range(first, first + row.operation_count):
        opcode, length = opcode_and_length(operations[k])
        end = append_operation(operations, first, end, opcode, length)
    row.operation_count = end - first
    _left_align_gaps(context, row.reference, row.query, operations, first, end)


@helper
def extend_both_ways(
    context: ScoringContext,
    dp: DpWorkspace,
    core: Core,
    drop: Drop,
    limits: tuple[int, int],
    known: Diagonals,
    row: Record,
    operations: Array,
) -> tuple[Extension, Extension]:
    """Fill in a row and its operations, which go at or after its `first_operation`; unless an extension merges."""
    first = row.first_operation
    leftward = ExtensionStart(core.reference - 1, core.query - 1, -1, drop, core.score, limits[0])
    left, middle = extend(context, dp, leftward, known, operations, first)
    reverse(operations, first, middle)
    count = append_operation(operations, middle, middle, CIGAR_M, core.length)
    rightward = ExtensionStart(
        core.reference + core.length, core.query + core.length, 1, drop, core.score + left.score, limits[1]
    )
    right, count = extend(context, dp, rightward, known, operations, count)
    if left.ending == DIED and 4 * drop_at(drop, core.score + left.score + right.score) > 5 * drop_at(
        drop, core.score + left.score
    ):
        reverse(operations, middle, count)  # the right side has earned the left a larger drop
        leftward = ExtensionStart(core.reference - 1, core.query - 1, -1, drop, core.score + right.score, limits[0])
        left, count = extend(context, dp, leftward, known, operations, count)
        reverse(operations, middle, count)
        row.first_operation = first = middle
    row.reference = core.reference - left.reference_size
    row.query = core.query - left.query_size
    row.reference_size = left.reference_size + core.length + right.reference_size
    row.query_size = left.query_size + core.length + right.query_size
    row.score = left.score + core.score + right.score
    row.mismap = -1.0
    row.operation_count = count - first
    return left, right


@helper
def _known_score(context: ScoringContext, known: Diagonals, rows: Array, reference: int, query: int) -> tuple[int, int]:
    """The score of the known alignment through a pair of letters: before that pair, and in all."""
    stretch = known.stretches[find_stretch(known, reference, query, 1)]
    before = stretch.score + diagonal_score(
        context, stretch.start + stretch.diagonal, stretch.start, query - stretch.start
    )
    return before, rows[stretch.owner].score


@helper
def _beats_merged(
    context: ScoringContext, known: Diagonals, rows: Array, row: Record, left: Extension, right: Extension
) -> bool:
    """Whether following the known alignments that a row ran into would give a better alignment than they are."""
    score = row.score
    rival = 0
    if left.ending == MERGED:
        before, rival = _known_score(context, known, rows, row.reference, row.query)
        score += before
    if right.ending == MERGED:
        reference = row.reference + row.reference_size - 1
        query = row.query + row.query_size - 1
        before, whole = _known_score(context, known, rows, reference, query)
        score = score + whole - before - diagonal_score(context, reference, query, 1)
        rival = max(rival, whole)
    return score > rival


@helper
def _remember(context: ScoringContext, workspace: GappedWorkspace, found: GappedOutput, number: int) -> None:
    row = found.rows[number]
    score = 0
    reference, query = row.reference, row.query
    for k in range(row.first_operation, row.first_operation + row.operation_count):
        opcode, length = opcode_and_length(found.operations[k])
        score -= 0 if opcode == CIGAR_M else gap_cost(context.scores.gaps, opcode, length)
        start, stop = query, query + (length if opcode != CIGAR_D else 0)
        while start < stop:
            if opcode == CIGAR_M and (start == query or start == bin_stop(start - 1)):
                add_stretch(
                    workspace.known, reference - query + start, start, min(bin_stop(start), stop) - start, number, score
                )
            end = min(next_mark(start), stop)
            score += diagonal_score(context, reference - query + start, start, end - start) if opcode == CIGAR_M else 0
            if end == next_mark(start):
                add_mark(workspace.cover, found.rows, number, end, score)
            start = end
        reference, query = advanced(reference, query, found.operations[k])


@helper
def _is_optimal(context: ScoringContext, row: Record, operations: Array, drop: int) -> bool:
    """No prefix or suffix scores below zero, and no part below -drop, give or take the round that X-drop lags by."""
    running = running_score(
        context, row.reference, row.query, operations[row.first_operation : row.first_operation + row.operation_count]
    )
    return (
        running.lowest >= 0
        and running.highest <= running.score
        and running.worst_drop <= drop + ROUND * context.scores.highest
    )


@kernel
def extend_hsps(
    context: ScoringContext,
    rule: GappedRule,
    hsps: Hsps,
    estimates: Ints,
    workspace: GappedWorkspace,
    found: GappedOutput,
) -> tuple[int, int]:
    """Extend the HSPs in the order given. Return the number of alignments, and of HSPs skipped for depth.

    `estimates` of their gapped scores may be empty.
    """
    count = used = skipped = 0
    for a in range(len(hsps)):
        hsp = hsps[a]
        row = found.rows[count]
        if find_stretch(workspace.known, hsp.reference, hsp.query, hsp.length):
            continue
        if rule.is_splitting and is_outclassed(
            workspace.cover, found.rows, hsp, RIVAL_HANDICAP * context.scores.highest, rule.min_score // 2
        ):
            continue
        drop = rule.drop
        if len(estimates):
            best_near, rivals = score_near(workspace.cover, found.rows, hsp)
            is_behind = estimates[a] + (RIVAL_MARGIN_NATS - NATS_PER_RIVAL * rivals) * rule.nat < best_near
            if is_behind and lead_over_cover(workspace.cover, found.rows, hsp) < rule.min_score:
                continue
            if estimates[a] > best_near:
                initial = min(max((estimates[a] * LEADING_DROP_SIXTEENTHS) >> 4, drop.initial), drop.full)
                drop = Drop(initial, drop.full, drop.share, drop.full_from)
        if depth_at(workspace.cover, hsp) >= rule.max_depth:
            skipped += 1
            continue
        low, high = (workspace.start, workspace.stop) if hsp.query >= 0 else (-workspace.stop, -workspace.start)
        if len(workspace.limits):
            low, high = workspace.limits[a, 0], workspace.limits[a, 1]
        core = core_of(context, hsp, hsp.query - low, high - hsp.query)
        row.first_operation = used
        limits = (core.query - low, high - core.query - core.length)
        left, right = extend_both_ways(
            context, workspace.dp, core, drop, limits, workspace.known, row, found.operations
        )
        if left.ending == MERGED or right.ending == MERGED:
            if not _beats_merged(context, workspace.known, found.rows, row, left, right):
                continue
            left, right = extend_both_ways(
                context, workspace.dp, core, drop, limits, workspace.nothing_known, row, found.operations
            )
        add_depth(workspace.cover, row, i64(rule.is_splitting), rule.long_weight)
        is_open = (left.ending == REACHED_LIMIT or right.ending == REACHED_LIMIT) and not len(workspace.limits)
        if is_open or (row.score >= rule.min_score and _is_optimal(context, row, found.operations, rule.drop.full)):
            tidy_path(context, row, found.operations)
            _remember(context, workspace, found, count)
            found.hsps[count] = a
            found.is_open[count] = is_open
            count += 1
            used = row.first_operation + row.operation_count
    return count, skipped
