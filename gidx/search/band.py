"""What a gapped extension takes and gives, and the memory that it works in."""

from typing import Annotated, NamedTuple

from gidx.jit.arrays import Array, Int16s, Int32s, Ints, fields
from gidx.jit.kernel import inline
from gidx.jit.lanes import (
    LANES,
)
from gidx.jit.scratch import scratch
from gidx.scoring.scheme import Scores
from gidx.sequences.alphabet import CODE

WIDEST_BAND = 1 << 14  # the most that drop / gap extension cost may be
ROUND = 8
SEGMENT_ROWS = 8192
UNLIMITED = 1 << 60
DIED, REACHED_LIMIT, MERGED, STORE_FULL = range(4)
CODES = CODE + 1
STRIDE = 32  # rows between unpackings of the reference, and columns added to a profile at a time

# Cell j of a row is cells[origin + j] + offset, for low <= j < high.
StoredRows = Annotated[Array, fields("origin low high offset code")]


class Space(NamedTuple):
    """`narrow` and `wide` view one memory: a row of deletion scores, a profile for each code, then the cells."""

    narrow: Int16s
    wide: Int32s
    is_wide: bool
    columns: int
    rows: StoredRows
    kinds: Int16s  # the query letter of each column
    filled: Ints  # how many columns each code's profile has; and last, how many `kinds` has


class Drop(NamedTuple):
    """The drop grows with the alignment's score, from `least` to `most`.

    Most extensions fail, and cost the square of their drop. A weak alignment gains little by crossing a dip that takes
    most of its score, and whatever lies beyond such a dip is strong enough to have an anchor of its own.
    """

    least: int
    most: int
    share: int  # of the score, in sixteenths
    full_from: int  # the score from which the drop is `most` in any case


@inline
def drop_at(drop: Drop, score: int) -> int:
    return drop.most if score >= drop.full_from else min(max(score * drop.share >> 4, drop.least), drop.most)


class Ray(NamedTuple):
    """Where an extension starts (its first letters), which way it runs, and when it stops."""

    reference: int
    query: int
    step: int
    drop: Drop
    head_start: int  # what the rest of the alignment scores
    limit: int  # stop when the band passes so many query letters


class Extension(NamedTuple):
    score: int
    reference_size: int
    query_size: int
    ending: int


def space_for(scores: Scores, drop: int, segment_rows: int = SEGMENT_ROWS) -> Space:
    """The sizes depend on the arguments alone, since they decide where long extensions start afresh."""
    gaps = scores.gaps
    band = drop // min(gaps.deletion_extend, gaps.insertion_extend) + 2 * LANES
    columns = (2 * segment_rows + 2 * band | 63) + 1 + 2 * LANES  # not a power of two, which would alias in the cache
    size = (CODES + 1) * columns + 256 * segment_rows + 1024 * band + 2 * ROUND * columns & -LANES
    is_wide = drop + 3 * ROUND * scores.highest + max(gaps) * (LANES + 2) > 24000
    memory = scratch.array("cells", Int32s, size if is_wide else size // 2)
    rows = scratch.array("stored rows", StoredRows, segment_rows + 1)[: segment_rows + 1]
    kinds = scratch.array("column kinds", Int16s, columns + STRIDE)
    filled = scratch.array("filled", Ints, CODES + 1)
    return Space(memory.view("i2")[:size], memory[:size], is_wide, columns, rows, kinds, filled)
