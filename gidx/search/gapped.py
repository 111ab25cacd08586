"""From anchors to gapped alignments, best first, without doing the same work twice."""

from typing import NamedTuple

from gidx.alignments.batch import PAIRS, Rows, advanced, forward_start, kind_and_length, operation
from gidx.alignments.pair import WINDOW, Pair, gap_cost, load_window, pairs_score, score_profile, window_score
from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.kernel import helper, inline, kernel
from gidx.search.diagonals import Diagonals, add_stretch, bin_stop, find_stretch
from gidx.search.gapless import Anchors, extend_gapless
from gidx.search.xdrop import MERGED, REACHED_LIMIT, UNLIMITED, Extension, Ray, Space, append_operation, extend, reverse

LONG_ALIGNMENT = 8192
DEPTH_BIN_BITS = 10


class GappedRule(NamedTuple):
    least_score: int
    drop: int
    trial_score: int  # an anchor is extended in full only if it reaches this with the smaller `trial_drop`
    trial_drop: int
    most_depth: int  # anchors are skipped where the query lies in so many long alignments, as in tandem arrays


class Workbench(NamedTuple):
    space: Space
    known: Diagonals
    nothing_known: Diagonals
    start: int  # alignments that would leave the text positions start to stop are left open
    stop: int
    depths: Ints  # long alignments over each bin of the query, from `start`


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
def _core_of(pair: Pair, anchor: Array, room_before: int, room_after: int) -> Core:
    """An anchor's longest run of matches. It may run past an anchor that was cut short, as in self-comparison."""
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
        before_score, before, _ = extend_gapless(pair, reference - 1, query - 1, -1, 0, room_before + start)
        after_score, after, _ = extend_gapless(pair, reference + best_run, query + best_run, 1, 0, room_after - best_end)
    return Core(reference - before, query - before, before + best_run + after, before_score + best_score + after_score)


@inline
def _ray(core: Core, step: int, drop: int, limit: int, goal: int) -> Ray:
    shift = core.length if step > 0 else -1
    return Ray(core.reference + shift, core.query + shift, step, drop, limit, goal)


@helper
def passes_trial(pair: Pair, space: Space, core: Core, drop: int, goal: int, known: Diagonals, operations: Array) -> bool:
    goal -= core.score
    for step in (-1, 1):
        if goal > 0:
            goal -= extend(pair, space, _ray(core, step, drop, UNLIMITED, goal), known, operations, 0)[0].score
    return goal <= 0


@helper
def _left_align_gaps(pair: Pair, reference: int, query: int, operations: Array, first: int, count: int) -> None:
    """Slide each gap as far left as the score allows, so that its place does not depend on the anchor."""
    for k in range(first, count - 1):
        kind, length = kind_and_length(operations[k])
        if kind != PAIRS and kind_and_length(operations[k - 1])[0] == kind_and_length(operations[k + 1])[0] == PAIRS:
            far_reference, far_query = advanced(reference, query, operations[k])
            slide = 0
            while slide + 1 < kind_and_length(operations[k - 1])[1]:
                back = slide + 1
                if pairs_score(pair, reference - back, query - back, 1) != pairs_score(pair, far_reference - back, far_query - back, 1):
                    break
                slide = back
            operations[k - 1] -= operation(PAIRS, slide)
            operations[k + 1] += operation(PAIRS, slide)
            reference, query = reference - slide, query - slide
        reference, query = advanced(reference, query, operations[k])


@helper
def tidy_path(pair: Pair, row: Array, operations: Array, count: int) -> None:
    """Join neighbours of one kind among the row's operations, which end at `count`, and place its gaps."""
    first = end = row.first_operation
    for k in range(first, count):
        kind, length = kind_and_length(operations[k])
        end = append_operation(operations, first, end, kind, length)
    row.operation_count = end - first
    _left_align_gaps(pair, row.reference, row.query, operations, first, end)


@helper
def extend_both_ways(
    pair: Pair, space: Space, core: Core, drop: int, limits: tuple[int, int], known: Diagonals, row: Array, operations: Array
) -> tuple[Extension, Extension]:
    """Fill in a row, whose `first_operation` is given, and its operations; unless an extension merges."""
    first = row.first_operation
    left, count = extend(pair, space, _ray(core, -1, drop, limits[0], UNLIMITED), known, operations, first)
    reverse(operations, first, count)
    count = append_operation(operations, first, count, PAIRS, core.length)
    right, count = extend(pair, space, _ray(core, 1, drop, limits[1], UNLIMITED), known, operations, count)
    row.reference, row.query = core.reference - left.reference_size, core.query - left.query_size
    row.reference_size = left.reference_size + core.length + right.reference_size
    row.query_size = left.query_size + core.length + right.query_size
    row.score, row.mismap = left.score + core.score + right.score, -1.0
    if left.ending != MERGED and right.ending != MERGED:
        tidy_path(pair, row, operations, count)
    return left, right


@helper
def _known_score(pair: Pair, known: Diagonals, rows: Array, reference: int, query: int) -> tuple[int, int]:
    """The score of the known alignment through a pair of letters: before that pair, and in all."""
    stretch = known.stretches[find_stretch(known, reference, query, 1)]
    before = stretch.score + pairs_score(pair, stretch.start + stretch.diagonal, stretch.start, query - stretch.start)
    return before, rows[stretch.owner].score


@helper
def _beats_merged(pair: Pair, known: Diagonals, rows: Array, row: Array, left: Extension, right: Extension) -> bool:
    """Whether following the known alignments that a row ran into would give a better alignment than they are."""
    score, rival = row.score, 0
    if left.ending == MERGED:
        before, rival = _known_score(pair, known, rows, row.reference, row.query)
        score += before
    if right.ending == MERGED:
        reference, query = row.reference + row.reference_size - 1, row.query + row.query_size - 1
        before, whole = _known_score(pair, known, rows, reference, query)
        score, rival = score + whole - before - pairs_score(pair, reference, query, 1), max(rival, whole)
    return score > rival


@helper
def _remember(pair: Pair, bench: Workbench, found: Found, number: int) -> None:
    row, score = found.rows[number], 0
    reference, query = row.reference, row.query
    for k in range(row.first_operation, row.first_operation + row.operation_count):
        kind, length = kind_and_length(found.operations[k])
        start = query
        while kind == PAIRS and start < query + length:
            size = min(bin_stop(start), query + length) - start
            add_stretch(bench.known, reference - query + start, start, size, number, score)
            score += pairs_score(pair, reference - query + start, start, size)
            start += size
        score -= 0 if kind == PAIRS else gap_cost(pair.scores.gaps, kind, length)
        reference, query = advanced(reference, query, found.operations[k])
    if row.query_size >= LONG_ALIGNMENT:
        start = max(forward_start(row) - bench.start, 0)
        for place in range((start >> DEPTH_BIN_BITS) + 1, min(start + row.query_size >> DEPTH_BIN_BITS, len(bench.depths))):
            bench.depths[place] += 1


@helper
def _is_optimal(pair: Pair, row: Array, operations: Array, drop: int) -> bool:
    """No prefix or suffix scores below zero, and no part below -drop."""
    profile = score_profile(pair, row.reference, row.query, operations[row.first_operation : row.first_operation + row.operation_count])
    return profile.lowest >= 0 and profile.highest <= profile.score and profile.worst_drop <= drop


@kernel
def align_anchors(pair: Pair, rule: GappedRule, anchors: Anchors, bench: Workbench, found: Found) -> tuple[int, int]:
    """Extend the anchors in the order given. Return the number of alignments, and of anchors skipped for depth."""
    count = used = skipped = 0
    for a in range(len(anchors)):
        anchor, row = anchors[a], found.rows[count]
        if find_stretch(bench.known, anchor.reference, anchor.query, anchor.length):
            continue
        middle = anchor.query + anchor.length // 2
        if bench.depths[(middle if middle >= 0 else ~middle) - bench.start >> DEPTH_BIN_BITS] >= rule.most_depth:
            skipped += 1
            continue
        low, high = (bench.start, bench.stop) if anchor.query >= 0 else (-bench.stop, -bench.start)
        core = _core_of(pair, anchor, anchor.query - low, high - anchor.query)
        if anchor.score < rule.trial_score:
            if not passes_trial(pair, bench.space, core, rule.trial_drop, rule.trial_score, bench.known, found.operations):
                continue
        row.first_operation, limits = used, (core.query - low, high - core.query - core.length)
        left, right = extend_both_ways(pair, bench.space, core, rule.drop, limits, bench.known, row, found.operations)
        if left.ending == MERGED or right.ending == MERGED:
            if not _beats_merged(pair, bench.known, found.rows, row, left, right):
                continue
            left, right = extend_both_ways(pair, bench.space, core, rule.drop, limits, bench.nothing_known, row, found.operations)
        is_open = left.ending == REACHED_LIMIT or right.ending == REACHED_LIMIT
        if is_open or (row.score >= rule.least_score and _is_optimal(pair, row, found.operations, rule.drop)):
            _remember(pair, bench, found, count)
            found.anchors[count], found.is_open[count] = a, is_open
            count, used = count + 1, used + row.operation_count
    return count, skipped
