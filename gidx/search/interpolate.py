"""Interpolation: a more sensitive search in the windows between neighbouring collinear alignments."""

from functools import partial

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Ints, IntTable
from gidx.jit.kernel import kernel
from gidx.scoring.statistics import Significance
from gidx.search import tuning
from gidx.search.extend.extender import extend_within
from gidx.search.extend.gapless import GaplessBounds
from gidx.search.hsps import extend_gaplessly, select_hsps
from gidx.search.reporting import without_chance
from gidx.search.seeding.local import QUERY_START, QUERY_STOP, REFERENCE_START, REFERENCE_STOP, local_hits
from gidx.search.uniting import united
from gidx.search.workload import Workload
from gidx.threads import Workers


def _windows_between(rows: Array, distance: int) -> tuple[Array, Array, Array]:
    """From each alignment to the next on its strand that follows it, within `distance`, in both sequences.

    The rows are in order along the strands. Also return which of them have such a neighbour before, and after.
    """
    windows = [np.empty((0, 4), np.int64)]
    is_led, is_linked = np.zeros((2, len(rows)), bool)
    for ahead in range(1, min(tuning.INNER_NEIGHBOURS + 2, len(rows))):
        first, second = rows[:-ahead], rows[ahead:]
        found = np.empty((len(first), 4), np.int64)
        found[:, REFERENCE_START] = first["reference"] + first["reference_size"]
        found[:, REFERENCE_STOP] = second["reference"]
        found[:, QUERY_START] = first["query"] + first["query_size"]
        found[:, QUERY_STOP] = second["query"]
        sizes = found[:, 1::2] - found[:, ::2]
        shorter = np.minimum(first["query_size"], second["query_size"])
        follows = (sizes.min(axis=1) > -shorter) & (sizes.max(axis=1) <= distance)
        follows &= ~is_linked[:-ahead]
        follows &= (first["reference_id"] == second["reference_id"]) & (first["query_id"] == second["query_id"])
        follows &= (first["query"] < 0) == (second["query"] < 0)
        is_linked[:-ahead] |= follows
        is_led[ahead:] |= follows
        windows.append(found[follows & (sizes.min(axis=1) >= tuning.INNER_MIN_WINDOW)])
    return np.concatenate(windows), is_led, is_linked


def _flanks(work: Workload, rows: Array, is_before: bool) -> Array:
    """Windows of the same size in both sequences, or as much of that as their records have."""
    references = work.store.records
    query_starts = work.queries.starts[rows["query_id"]]
    query_lengths = work.queries.lengths[rows["query_id"]]
    sides = (
        (rows["reference"], rows["reference_size"], rows["reference_origin"], references.lengths[rows["reference_id"]]),
        (
            rows["query"],
            rows["query_size"],
            np.where(rows["query"] < 0, -query_starts - query_lengths, query_starts),
            query_lengths,
        ),
    )
    columns = []
    for starts, sizes, origins, lengths in sides:
        if is_before:
            columns += [np.maximum(starts - tuning.INNER_FLANK, origins), starts]
        else:
            columns += [starts + sizes, np.minimum(starts + sizes + tuning.INNER_FLANK, origins + lengths)]
    windows = np.column_stack(columns)
    return windows[(windows[:, 1::2] - windows[:, ::2]).min(axis=1) >= tuning.INNER_MIN_WINDOW]


def _windows_around(work: Workload, backbone: Alignments) -> Array:
    """In order along the strands."""
    rows = backbone.rows[np.argsort(backbone.rows["query"], kind="stable")]
    between, is_led, is_linked = _windows_between(rows, work.settings.interpolation_distance)
    parts = [between]
    if not work.settings.is_classical:
        # One that was found in a small window does not vouch for its flanks, unless it is strong anyway.
        is_strong = rows["score"] >= work.settings.min_score
        parts += [_flanks(work, rows[is_strong & ~is_led], True), _flanks(work, rows[is_strong & ~is_linked], False)]
    windows = np.concatenate(parts)
    return windows[np.argsort(windows[:, QUERY_START], kind="stable")]


@kernel
def _find_windows(windows: IntTable, boxes: IntTable, found: Ints) -> None:
    """For each box, which is laid out as a window is, the smallest window that it meets; or -1."""
    for b, box in enumerate(boxes):
        found[b] = -1
        least = 0
        for w, window in enumerate(windows):
            meets_query = window[QUERY_START] <= box[QUERY_STOP] and box[QUERY_START] <= window[QUERY_STOP]
            if meets_query and window[REFERENCE_START] <= box[REFERENCE_STOP]:
                area = (window[REFERENCE_STOP] - window[REFERENCE_START]) * (window[QUERY_STOP] - window[QUERY_START])
                if box[REFERENCE_START] <= window[REFERENCE_STOP] and (found[b] < 0 or area < least):
                    found[b] = w
                    least = area


def _windows_of(windows: Array, rows: Array, reference_sizes: Array, query_sizes: Array) -> tuple[Array, Array]:
    """The window of each alignment or HSP, and whether it has one."""
    reference, query = rows["reference"], rows["query"]
    found = np.empty(len(rows), np.int64)
    _find_windows(windows, np.column_stack([reference, reference + reference_sizes, query, query + query_sizes]), found)
    return windows[found], found >= 0


def _window_thresholds(significance: Significance, windows: Array) -> Array:
    areas = (windows[:, 1::2] - windows[:, ::2]).prod(axis=1)
    return significance.scores_by_area(tuning.CHANCE_PER_WINDOW, areas.clip(tuning.INNER_MIN_AREA))


def _search_windows(work: Workload, job: tuple[int, Array]) -> Alignments:
    """Alignments in windows of one strand, each significant for its window's area."""
    task, windows = job
    stage_rules = work.tasks[task].rules
    rules = stage_rules.interpolation
    assert rules
    start = int(windows[:, QUERY_START].min())
    stop = int(windows[:, QUERY_STOP].max())
    context = work.queries.context(work.store, rules.hsps.scores, rules.hsps.reads_case)
    margin = rules.hsps.margin
    bounds = GaplessBounds(start=start - margin, stop=stop + margin, origin=0, record_starts=work.queries.starts)

    def find_hsps(arena: Arena) -> Array:
        hits = local_hits(arena, context, windows, rules.seed)
        size = min(stop - start, tuning.MAX_UNIT)
        return extend_gaplessly(arena, context, rules.hsps.gapless, bounds, hits, size).hsps

    hsps = select_hsps(context, rules.hsps, with_arena(find_hsps))
    low, high = (start, stop) if start >= 0 else (-stop, -start)
    context = work.queries.context(work.store, stage_rules.scores)
    own_windows, _ = _windows_of(windows, hsps, hsps["length"], hsps["length"])
    limits = own_windows[:, QUERY_START:] + np.array([-tuning.INNER_OVERRUN, tuning.INNER_OVERRUN])
    found = work.named(
        extend_within(context, rules.gapped, hsps, low - margin, high + margin, limits=limits).alignments
    )
    rows = found.rows
    significance = work.settings.significance
    if significance and not work.settings.options.has_threshold:
        own_windows, is_inside = _windows_of(windows, rows, rows["reference_size"], rows["query_size"])
        lowered = np.minimum(rows["threshold"], _window_thresholds(significance, own_windows))
        rows["threshold"] = np.where(is_inside, lowered, rows["threshold"])
    return found.picked(rows["score"] >= rows["threshold"])


def _jobs(work: Workload, windows: Array) -> list[tuple[int, Array]]:
    """Groups of windows, with a task that has their rules. A record's groups depend on that record alone."""
    if not len(windows):
        return []
    starts = windows[:, QUERY_START]
    forward = np.where(starts < 0, ~starts, starts)
    tasks = work.task_numbers(forward)
    records = np.searchsorted(work.queries.starts, forward, "right") - 1
    is_whole = np.array([task.unit.is_whole for task in work.tasks])[tasks]
    pieces = (forward - work.queries.starts[records] + 1) // tuning.MAX_UNIT
    keys = np.column_stack([starts < 0, np.where(is_whole, ~tasks, records), pieces * ~is_whole])
    cuts = np.flatnonzero(np.diff(keys, axis=0).any(axis=1)) + 1
    return list(zip(tasks[np.append(0, cuts)].tolist(), np.split(windows, cuts), strict=True))


def interpolate(
    work: Workload, alignments: Alignments, backbone: Alignments, searched: Array | None, workers: Workers
) -> tuple[Alignments, Array]:
    """Add what lies around the backbone: the alignments that no better one covers.

    Windows that were `searched` before are not searched again. Also return all the windows.
    """
    windows = _windows_around(work, backbone)
    fresh = windows
    if searched is not None:
        keys, old_keys = (
            np.ascontiguousarray(table).view(f"V{table.shape[1] * 8}")[:, 0] for table in (windows, searched)
        )
        fresh = windows[~np.isin(keys, old_keys)]
    inner = Alignments.joined(list(workers.map(partial(_search_windows, work), _jobs(work, fresh))))
    inner = without_chance(work, inner, workers)[0]
    context = work.queries.context(work.store, work.settings.scheme.scores())
    return workers.run(united, context, Alignments.joined([alignments, inner])), windows
