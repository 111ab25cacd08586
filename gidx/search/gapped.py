"""From anchors to gapped alignments, best first, without doing the same work twice."""

from typing import NamedTuple

from gidx.alignments.batch import DELETION, PAIRS, Rows, advanced, append_operation, kind_and_length, operation, reverse
from gidx.alignments.pair import WINDOW, Pair, gap_cost, load_window, pairs_score, score_profile, window_score
from gidx.jit.arrays import Array, Bytes, Ints, Record
from gidx.jit.bits import i64
from gidx.jit.kernel import helper, kernel
from gidx.search.band import DIED, MERGED, REACHED_LIMIT, ROUND, Drop, Extension, Ray, Space, drop_at
from gidx.search.cover import Cover, add_depth, add_mark, depth_at, is_outclassed, next_mark
from gidx.search.diagonals import Diagonals, add_stretch, bin_stop, find_stretch
from gidx.search.gapless import Anchors, extend_gapless
from gidx.search.xdrop import extend

CORE_TRIM = 16  # a run of matches may overshoot the best place for a gap, so its ends are left to the DP


class GappedRule(NamedTuple):
    least_score: int
    drop: Drop
    most_depth: int  # anchors are skipped where so many extensions have crossed the query, as in tandem arrays
    long_weight: int  # what a long extension adds to the depth; a short one counts only when splitting
    is_splitting: bool


class Workbench(NamedTuple):
    space: Space
    known: Diagonals
    nothing_known: Diagonals
    start: int  # alignments that would leave the text positions start to stop are left open
    stop: int
    cover: Cover


class Found(NamedTuple):
    """Room for one alignment for each anchor."""

    rows: Rows
    operations: Ints
    anchors: Ints  # the anchor of each
    is_open: Bytes


class Core(NamedTuple):
    """The part of an alignment that is taken as certain."""

    reference: int
    query: int
    length: int
    score: int


@helper
def core_of(pair: Pair, anchor: Record, room_before: int, room_after: int) -> Core:
    """An anchor's longest run of matches, less its ends.

    It may run past an anchor that was cut short, as in self-comparison.
    """
    run = score = best_run = best_score = best_end = 0
    for done in range(0, anchor.length, WINDOW):
        for i in range(load_window(pair, anchor.reference + done, anchor.length - done)):
            value = window_score(pair, i, anchor.query + done + i)
            run, score = (run + 1, score + value) if value > 0 else (0, 0)
            if run > best_run:
                best_run, best_score, best_end = run, score, done + i + 1
    start = best_end - best_run
    reference, query = anchor.reference + start, anchor.query + start
    before = after = before_score = after_score = 0
    if best_run > WINDOW:
        before_score, before = extend_gapless(pair, reference - 1, query - 1, -1, 0, room_before + start)
        after_score, after = extend_gapless(pair, reference + best_run, query + best_run, 1, 0, room_after - best_end)
    reference, query, length = reference - before, query - before, before + best_run + after
    trim = max(min(length - 1 >> 1, CORE_TRIM), 0)
    ends = pairs_score(pair, reference, query, trim) + pairs_score(
        pair, reference + length - trim, query + length - trim, trim
    )
    return Core(reference + trim, query + trim, length - 2 * trim, before_score + best_score + after_score - ends)


@helper
def _left_align_gaps(pair: Pair, reference: int, query: int, operations: Array, first: int, count: int) -> None:
    """Slide each gap as far left as the score allows, so that its place does not depend on the anchor."""
    for k in range(first, count - 1):
        if (
            kind_and_length(operations[k])[0] != PAIRS
            and kind_and_length(operations[k - 1])[0] == kind_and_length(operations[k + 1])[0] == PAIRS
        ):
            far_reference, far_query = advanced(reference, query, operations[k])
            slide = 0
            while slide + 1 < kind_and_length(operations[k - 1])[1]:
                back = slide + 1
                if pairs_score(pair, reference - back, query - back, 1) != pairs_score(
                    pair, far_reference - back, far_query - back, 1
                ):
                    break
                slide = back
            operations[k - 1] -= operation(PAIRS, slide)
            operations[k + 1] += operation(PAIRS, slide)
            reference, query = reference - slide, query - slide
        reference, query = advanced(reference, query, operations[k])


@helper
def tidy_path(pair: Pair, row: Record, operations: Array) -> None:
    """Join neighbours of one kind among the row's operations, and place its gaps."""
    first = end = row.first_operation
    for k in range(first, first + row.operation_count):
        kind, length = kind_and_length(operations[k])
        end = append_operation(operations, first, end, kind, length)
    row.operation_count = end - first
    _left_align_gaps(pair, row.reference, row.query, operations, first, end)


@helper
def extend_both_ways(
    pair: Pair,
    space: Space,
    core: Core,
    drop: Drop,
    limits: tuple[int, int],
    known: Diagonals,
    row: Record,
    operations: Array,
) -> tuple[Extension, Extension]:
    """Fill in a row and its operations, which go at or after its `first_operation`; unless an extension merges."""
    first, leftward = row.first_operation, Ray(core.reference - 1, core.query - 1, -1, drop, core.score, limits[0])
    left, middle = extend(pair, space, leftward, known, operations, first)
    reverse(operations, first, middle)
    count = append_operation(operations, middle, middle, PAIRS, core.length)
    rightward = Ray(core.reference + core.length, core.query + core.length, 1, drop, core.score + left.score, limits[1])
    right, count = extend(pair, space, rightward, known, operations, count)
    if left.ending == DIED and 4 * drop_at(drop, core.score + left.score + right.score) > 5 * drop_at(
        drop, core.score + left.score
    ):
        reverse(operations, middle, count)  # the right side has earned the left a larger drop
        leftward = Ray(core.reference - 1, core.query - 1, -1, drop, core.score + right.score, limits[0])
        left, count = extend(pair, space, leftward, known, operations, count)
        reverse(operations, middle, count)
        row.first_operation = first = middle
    row.reference, row.query = core.reference - left.reference_size, core.query - left.query_size
    row.reference_size = left.reference_size + core.length + right.reference_size
    row.query_size = left.query_size + core.length + right.query_size
    row.score, row.mismap = left.score + core.score + right.score, -1.0
    row.operation_count = count - first
    return left, right


@helper
def _known_score(pair: Pair, known: Diagonals, rows: Array, reference: int, query: int) -> tuple[int, int]:
    """The score of the known alignment through a pair of letters: before that pair, and in all."""
    stretch = known.stretches[find_stretch(known, reference, query, 1)]
    before = stretch.score + pairs_score(pair, stretch.start + stretch.diagonal, stretch.start, query - stretch.start)
    return before, rows[stretch.owner].score


@helper
def _beats_merged(pair: Pair, known: Diagonals, rows: Array, row: Record, left: Extension, right: Extension) -> bool:
    """Whether following the known alignments that a row ran into would give a better alignment than they are."""
    score, rival = row.score, 0
    if left.ending == MERGED:
        before, rival = _known_score(pair, known, rows, row.reference, row.query)
        score += before
    if right.ending == MERGED:
        reference, query = row.reference + row.reference_size - 1, row.query + row.query_size - 1
        before, whole = _known_score(pair, known, rows, reference, query)
        score = score + whole - before - pairs_score(pair, reference, query, 1)
        rival = max(rival, whole)
    return score > rival


@helper
def _remember(pair: Pair, bench: Workbench, found: Found, number: int) -> None:
    row, score = found.rows[number], 0
    reference, query = row.reference, row.query
    for k in range(row.first_operation, row.first_operation + row.operation_count):
        kind, length = kind_and_length(found.operations[k])
        score -= 0 if kind == PAIRS else gap_cost(pair.scores.gaps, kind, length)
        start, stop = query, query + (length if kind != DELETION else 0)
        while start < stop:
            if kind == PAIRS and (start == query or start == bin_stop(start - 1)):
                add_stretch(
                    bench.known, reference - query + start, start, min(bin_stop(start), stop) - start, number, score
                )
            end = min(next_mark(start), stop)
            score += pairs_score(pair, reference - query + start, start, end - start) if kind == PAIRS else 0
            if end == next_mark(start):
                add_mark(bench.cover, found.rows, number, end, score)
            start = end
        reference, query = advanced(reference, query, found.operations[k])


@helper
def _is_optimal(pair: Pair, row: Record, operations: Array, drop: int) -> bool:
    """No prefix or suffix scores below zero, and no part below -drop, give or take the round that X-drop lags by."""
    profile = score_profile(
        pair, row.reference, row.query, operations[row.first_operation : row.first_operation + row.operation_count]
    )
    return (
        profile.lowest >= 0
        and profile.highest <= profile.score
        and profile.worst_drop <= drop + ROUND * pair.scores.highest
    )


@kernel
def align_anchors(pair: Pair, rule: GappedRule, anchors: Anchors, bench: Workbench, found: Found) -> tuple[int, int]:
    """Extend the anchors in the order given. Return the number of alignments, and of anchors skipped for depth."""
    count = used = skipped = 0
    for a in range(len(anchors)):
        anchor, row = anchors[a], found.rows[count]
        if find_stretch(bench.known, anchor.reference, anchor.query, anchor.length):
            continue
        if rule.is_splitting and is_outclassed(
            bench.cover, found.rows, anchor, 40 * pair.scores.highest, rule.least_score // 2
        ):
            continue
        if depth_at(bench.cover, anchor) >= rule.most_depth:
            skipped += 1
            continue
        low, high = (bench.start, bench.stop) if anchor.query >= 0 else (-bench.stop, -bench.start)
        core = core_of(pair, anchor, anchor.query - low, high - anchor.query)
        row.first_operation, limits = used, (core.query - low, high - core.query - core.length)
        left, right = extend_both_ways(pair, bench.space, core, rule.drop, limits, bench.known, row, found.operations)
        if left.ending == MERGED or right.ending == MERGED:
            if not _beats_merged(pair, bench.known, found.rows, row, left, right):
                continue
            left, right = extend_both_ways(
                pair, bench.space, core, rule.drop, limits, bench.nothing_known, row, found.operations
            )
        add_depth(bench.cover, row, i64(rule.is_splitting), rule.long_weight)
        is_open = left.ending == REACHED_LIMIT or right.ending == REACHED_LIMIT
        if is_open or (row.score >= rule.least_score and _is_optimal(pair, row, found.operations, rule.drop.most)):
            tidy_path(pair, row, found.operations)
            _remember(pair, bench, found, count)
            found.anchors[count], found.is_open[count] = a, is_open
            count, used = count + 1, row.first_operation + row.operation_count
    return count, skipped
