"""Interpolation: a more sensitive search in the windows between neighbouring collinear alignments."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.pair import WINDOW, Pair, load_window
from gidx.index.probe import Hits, hits_room
from gidx.jit.arrays import Array, Int32s, IntTable
from gidx.jit.bits import popcount
from gidx.jit.kernel import helper, kernel
from gidx.jit.scratch import BufferFull, scratch
from gidx.sequences.alphabet import CODE
from gidx.sequences.text import symbol_at

REFERENCE_START, REFERENCE_STOP, QUERY_START, QUERY_STOP = range(4)
_NEIGHBOURS = 4  # alignments of other places that may lie between two collinear ones
_SHORTEST = 16
_MOST_COPIES = 8


class InnerSeed(NamedTuple):
    """An exact word, and optionally a longer one around it with few mismatches."""

    exact: int
    length: int = 0
    most_mismatches: int = 0


LASTZ_SEED, MISMATCH_SEED = InnerSeed(7), InnerSeed(5, 12, 4)


def windows_between(backbone: Alignments, distance: int) -> Array:
    """From each alignment to the next on its strand that follows it, within `distance`, in both sequences."""
    rows = backbone.rows[np.argsort(backbone.rows["query"], kind="stable")]
    windows, is_linked = [np.empty((0, 4), np.int64)], np.zeros(len(rows), bool)
    for ahead in range(1, min(_NEIGHBOURS + 2, len(rows))):
        first, second = rows[:-ahead], rows[ahead:]
        found = np.column_stack(
            [
                first["reference"] + first["reference_size"],
                second["reference"],
                first["query"] + first["query_size"],
                second["query"],
            ]
        )
        sizes = found[:, 1::2] - found[:, ::2]
        follows = (sizes.min(axis=1) > -_SHORTEST) & (sizes.max(axis=1) <= distance) & ~is_linked[:-ahead]
        follows &= (
            (first["reference_id"] == second["reference_id"])
            & (first["query_id"] == second["query_id"])
            & ((first["query"] < 0) == (second["query"] < 0))
        )
        is_linked[:-ahead] |= follows
        windows.append(found[follows & (sizes.min(axis=1) >= _SHORTEST)])
    joined = np.concatenate(windows)
    return joined[np.argsort(joined[:, QUERY_START], kind="stable")]


@helper
def _index_query(pair: Pair, window: Array, seed: InnerSeed, heads: Array, links: Array, words: Array) -> None:
    """Chain together the places where each exact word ends. `words` keeps the last 15 letters at each place."""
    word = run = 0
    for j in range(window[QUERY_STOP] - window[QUERY_START]):
        code = symbol_at(pair.query, window[QUERY_START] + j) & CODE
        word, run = (word << 2 | code & 3) & (1 << 30) - 1, run + 1 if code < 4 else 0
        words[j] = word
        if run >= max(seed.exact, seed.length):
            links[j], heads[word & (1 << 2 * seed.exact) - 1] = heads[word & (1 << 2 * seed.exact) - 1], j


@kernel
def _find_hits(
    pair: Pair, windows: IntTable, seed: InnerSeed, heads: Int32s, links: Int32s, words: Int32s, hits: Hits
) -> tuple[int, int]:
    """Return the windows done and their hits. Offsets are strand positions. `heads` is all zeros before and after."""
    count, mask = 0, (1 << 2 * seed.exact) - 1
    for w in range(len(windows)):
        window, word = windows[w], 0
        if count + _MOST_COPIES * (window[REFERENCE_STOP] - window[REFERENCE_START]) > len(hits.reference):
            if count == 0:
                raise BufferFull("hits")
            return w, count
        _index_query(pair, window, seed, heads, links, words)
        for start in range(window[REFERENCE_START], window[REFERENCE_STOP], WINDOW):
            for i in range(load_window(pair, start, window[REFERENCE_STOP] - start)):
                word = (word << 2 | pair.window[i] & 3) & (1 << 30) - 1
                j, copies = heads[word & mask] if start + i - window[REFERENCE_START] >= seed.exact - 1 else 0, 0
                while j and copies < _MOST_COPIES:
                    different = word ^ words[j]
                    if (
                        popcount((different | different >> 1) & 0x15555555 & (1 << 2 * seed.length) - 1)
                        <= seed.most_mismatches
                    ):
                        hits.reference[count], hits.lengths[count] = start + i - seed.exact + 1, seed.exact
                        hits.offsets[count] = window[QUERY_START] + j - seed.exact + 1
                        count += 1
                        copies += 1
                    j = links[j]
        for j in range(window[QUERY_STOP] - window[QUERY_START]):
            heads[words[j] & mask] = 0
    return len(windows), count


def inner_hits(pair: Pair, windows: Array, seed: InnerSeed) -> Iterator[Hits]:
    size = int((windows[:, QUERY_STOP] - windows[:, QUERY_START]).max(initial=1))
    heads, hits = np.zeros(4**seed.exact, np.int32), hits_room(1 << 16)
    links = scratch.array("inner links", Int32s, size)
    words = scratch.array("inner words", Int32s, size)
    while len(windows):
        done, count = _find_hits(pair, windows, seed, heads, links, words, hits)
        windows = windows[done:]
        yield Hits(*(array[:count] for array in hits))


def areas_around(windows: Array, alignments: Alignments) -> Array:
    """For each alignment, the area of the last window that starts before its end: the one that it came from."""
    rows = alignments.rows
    own = windows[np.maximum(np.searchsorted(windows[:, QUERY_START], rows["query"] + rows["query_size"]) - 1, 0)]
    return (own[:, REFERENCE_STOP] - own[:, REFERENCE_START]) * (own[:, QUERY_STOP] - own[:, QUERY_START])
