"""What the alignments found so far cover in the query, and so which HSPs are not worth extending."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import forward_start
from gidx.jit.arrays import Array, Record, dtype_of, fields
from gidx.jit.kernel import helper, inline
from gidx.search.tuning import BAND_ROWS, COVER_FLANK, LONG_ALIGNMENT

MARK_BITS = 6  # marks are about as far apart as a weak HSP is long
MARK_SPACING = 1 << MARK_BITS

# At every 64th query letter: the best alignment across it (from 1), its score up to there, how many other alignments
# cross it, and the weight of all the extensions that do.
Marks = Annotated[Array, fields("owner score rivals depth")]


class Cover(NamedTuple):
    marks: Marks
    start: int  # the text position of mark 0, a multiple of the marks' spacing


def empty_cover(start: int, stop: int) -> Cover:
    start = (start >> MARK_BITS) << MARK_BITS
    return Cover(np.zeros(((stop - start) >> MARK_BITS) + 2, dtype_of(Marks)), start)


@inline
def next_mark(query: int) -> int:
    return (query | (MARK_SPACING - 1)) + 1


@inline
def _mark_number(cover: Cover, boundary: int) -> int:
    """The mark at, or before, a boundary between letters of the forward strand."""
    return min(max((boundary - cover.start) >> MARK_BITS, 0), len(cover.marks) - 1)


@helper
def add_mark(cover: Cover, rows: Array, number: int, query: int, score: int) -> None:
    """Note an alignment's score before a strand position that is a multiple of the marks' spacing."""
    mark = cover.marks[_mark_number(cover, abs(query))]
    row = rows[number]
    mark.rivals += mark.owner > 0
    if mark.owner == 0 or row.score > rows[mark.owner - 1].score:
        mark.owner = number + 1
        mark.score = score


@helper
def add_depth(cover: Cover, row: Record, short_weight: int, long_weight: int) -> None:
    """Count an extension, whether or not its alignment is kept."""
    start = forward_start(row)
    for number in range(_mark_number(cover, start) + 1, _mark_number(cover, start + row.query_size - 1) + 1):
        cover.marks[number].depth += long_weight if row.query_size >= LONG_ALIGNMENT else short_weight


@inline
def _forward_range(hsp: Record) -> tuple[int, int]:
    start = hsp.query if hsp.query >= 0 else -hsp.query - hsp.length
    return start, start + hsp.length


@inline
def depth_at(cover: Cover, hsp: Record) -> int:
    start, stop = _forward_range(hsp)
    return min(cover.marks[_mark_number(cover, start)].depth, cover.marks[_mark_number(cover, stop - 1) + 1].depth)


@helper
def lead_over_cover(cover: Cover, rows: Array, hsp: Record) -> int:
    """How much more an HSP scores than the one alignment across it does in as many letters there; or else 0."""
    start, stop = _forward_range(hsp)
    first = _mark_number(cover, start)
    last = _mark_number(cover, stop - 1) + 1
    owner = cover.marks[first].owner
    if owner == 0 or cover.marks[last].owner != owner:
        return 0
    gain = (cover.marks[last].score - cover.marks[first].score) * (1 if rows[owner - 1].query >= 0 else -1)
    return hsp.score - gain * hsp.length // ((last - first) * MARK_SPACING)


@helper
def is_outclassed(cover: Cover, rows: Array, hsp: Record, handicap: int, allowance: int) -> bool:
    """Whether an HSP lies well inside an alignment that split alignment would not leave for it.

    Leaving and coming back costs two existence costs. An HSP is the best part of its alignment, so it must come
    within `handicap` a letter of the covering alignment and beat it by the `allowance`. Long rivals thus get through.
    """
    start, stop = _forward_range(hsp)
    owner = cover.marks[_mark_number(cover, start)].owner
    if owner == 0 or cover.marks[_mark_number(cover, stop - 1) + 1].owner != owner:
        return False
    row = rows[owner - 1]
    if start - COVER_FLANK < forward_start(row) or stop + COVER_FLANK > forward_start(row) + row.query_size:
        return False
    return lead_over_cover(cover, rows, hsp) + handicap * hsp.length // 256 < allowance


@inline
def _score_up_to(cover: Cover, row: Record, number: int, step: int) -> int:
    """The score of a mark's owner, along the forward strand, up to BAND_ROWS letters to one side of the mark."""
    owner = cover.marks[number].owner
    for _ in range(BAND_ROWS // MARK_SPACING):
        boundary = cover.start + (number + step) * MARK_SPACING
        if not forward_start(row) < boundary < forward_start(row) + row.query_size:
            return row.score if step > 0 else 0
        if cover.marks[_mark_number(cover, boundary)].owner != owner:
            break
        number = _mark_number(cover, boundary)
    return cover.marks[number].score if row.query >= 0 else row.score - cover.marks[number].score


@helper
def score_near(cover: Cover, rows: Array, hsp: Record) -> tuple[int, int]:
    """What the best alignment over an HSP's middle scores in the letters that the banded prefilter saw, or 0.

    Also return how many rivals that alignment has there.
    """
    start, stop = _forward_range(hsp)
    number = _mark_number(cover, (start + stop + MARK_SPACING) >> 1)
    mark = cover.marks[number]
    if mark.owner == 0:
        return 0, 0
    row = rows[mark.owner - 1]
    return _score_up_to(cover, row, number, 1) - _score_up_to(cover, row, number, -1), mark.rivals
