"""Getting many short sequences into byte lanes, one sequence to a lane.

Each gives an 8-byte word to a *group* of the stage. Transposed, a group is 8 rows, of which row k has byte k of every
word.
"""

from gidx.index.probe import Hits
from gidx.jit.arrays import Array
from gidx.jit.bits import prefetch, put_word, word_at
from gidx.jit.kernel import inline
from gidx.jit.lanes import (
    MAX_BYTE_LANES,
    Lanes,
    interleave_high,
    interleave_low,
    lane_count,
    lane_numbers,
    load_as,
    look_up,
    splat,
    store,
)

PREFETCH_HITS = 64  # enough work to hide one cache miss


@inline
def word_place(lane: int, like: Lanes) -> int:
    """Where in its group a word must be put, for `transpose` to leave it in a lane."""
    return ((lane & 15) >> 1) * lane_count(like) + (lane & ~15) + 8 * (lane & 1)


@inline
def first_lanes(count: int) -> int:
    """A bit for each of 1 to 64 lanes."""
    return ~(-2 << (count - 1))


def filled_vectors(table: Array) -> Array:
    """Each 16 entries repeated, as `look_up` takes them."""
    return table.reshape(-1, 16).repeat(MAX_BYTE_LANES // 16, axis=0).ravel()


@inline
def look_up_code(table: Array, row: int, codes: Lanes) -> Lanes:
    """In a row of 32 entries, from `filled_vectors`. A look-up takes 16, so both halves are tried."""
    low = look_up(load_as(table, 2 * row * MAX_BYTE_LANES, codes), codes & 15)
    high = look_up(load_as(table, (2 * row + 1) * MAX_BYTE_LANES, codes), codes & 15)
    is_high = look_up(splat(low, 0) - (lane_numbers(low) & 1), (codes >> 4) & 1)
    return low ^ ((low ^ high) & is_high)


@inline
def _interleave(rows: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    a, b, c, d, e, f, g, h = rows
    return (
        interleave_low(a, e),
        interleave_high(a, e),
        interleave_low(b, f),
        interleave_high(b, f),
        interleave_low(c, g),
        interleave_high(c, g),
        interleave_low(d, h),
        interleave_high(d, h),
    )


@inline
def transpose(stage: Array, groups: int, like: Lanes) -> None:
    width = lane_count(like)
    for at in range(0, 8 * width * groups, 8 * width):
        rows = (
            load_as(stage, at, like),
            load_as(stage, at + width, like),
            load_as(stage, at + 2 * width, like),
            load_as(stage, at + 3 * width, like),
            load_as(stage, at + 4 * width, like),
            load_as(stage, at + 5 * width, like),
            load_as(stage, at + 6 * width, like),
            load_as(stage, at + 7 * width, like),
        )
        a, b, c, d, e, f, g, h = _interleave(_interleave(_interleave(_interleave(rows))))
        store(stage, at, a)
        store(stage, at + width, b)
        store(stage, at + 2 * width, c)
        store(stage, at + 3 * width, d)
        store(stage, at + 4 * width, e)
        store(stage, at + 5 * width, f)
        store(stage, at + 6 * width, g)
        store(stage, at + 7 * width, h)


@inline
def stage_protein_hits(
    reference: Array, hits: Hits, first: int, window: tuple[int, int], stage: Array, like: Lanes
) -> int:
    """Stage the hits from `first` on that share its offset, up to one for each lane. Return how many that was.

    The `window` is the letters before a hit and from it on; together they are whole words.
    """
    before, after = window
    width = lane_count(like)
    count = len(hits.reference)
    offset = hits.offsets[first]
    size = 0
    while size < min(width, count - first) and hits.offsets[first + size] == offset:
        ahead = hits.reference[min(first + size + PREFETCH_HITS, count - 1)]
        prefetch(reference, ahead - before)
        prefetch(reference, ahead + after - 1)
        start = max(hits.reference[first + size] - before, 0)
        for k in range(0, before + after, 8):
            put_word(stage, k * width + word_place(size, like), word_at(reference, start + k))
        size += 1
    transpose(stage, (before + after) >> 3, like)
    return size
