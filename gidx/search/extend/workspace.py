"""What a gapped extension takes and gives, and the memory that it works in."""

from typing import Annotated, NamedTuple

from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Int16s, Int32s, Ints, fields
from gidx.jit.kernel import inline
from gidx.jit.lanes import LANES
from gidx.scoring.scheme import Scores
from gidx.sequences.alphabet import CODE

WIDEST_BAND = 1 << 14  # the most that drop / gap extension cost may be
ROUND = 8  # rows between trimmings of the band, for which rows must wait for each other
SEGMENT_ROWS = 8192  # stored for traceback, which bounds the memory of a long alignment
UNLIMITED = 1 << 60
DIED, REACHED_LIMIT, MERGED, STORE_FULL = range(4)
CODES = CODE + 1
STRIDE = 32  # rows between unpackings of the reference, and columns added to a profile at a time
NARROW_CEILING = 32000  # a little under the limits of the lanes
WIDE_CEILING = 1 << 29
_USUAL_ROW_CELLS = 256  # there is room for a whole segment of such rows
_WIDEST_ROWS = 1024  # and for so many of the widest
_MAX_NARROW_RANGE = 24000  # of live scores in 16 bits, which leaves room for the best to rise between rescalings

# Cell j of a row is cells[origin + j] + offset, for low <= j < high.
StoredRows = Annotated[Array, fields("origin low high offset code")]


class DpWorkspace(NamedTuple):
    """`narrow` and `wide` view one memory: a row of deletion scores, a profile for each code, then the cells."""

    narrow: Int16s
    wide: Int32s
    is_wide: bool
    columns: int
    rows: StoredRows
    profile_columns: Int16s  # the query letter of each column
    filled: Ints  # how many columns each code's profile has; and last, how many `profile_columns` has


class Drop(NamedTuple):
    """The drop grows with the alignment's score, from `initial` to `full`.

    Most extensions fail, and cost the square of their drop. A weak alignment gains little by crossing a dip that takes
    most of its score, and whatever lies beyond such a dip is strong enough to have an HSP of its own.
    """

    initial: int
    full: int
    share: int  # of the score, in sixteenths
    full_from: int  # the score from which the drop is `full` in any case


@inline
def drop_at(drop: Drop, score: int) -> int:
    return drop.full if score >= drop.full_from else min(max((score * drop.share) >> 4, drop.initial), drop.full)


class ExtensionStart(NamedTuple):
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


def dp_workspace(arena: Arena, scores: Scores, drop: int, segment_rows: int = SEGMENT_ROWS) -> DpWorkspace:
    """The sizes depend on the arguments alone, since they decide where long extensions start afresh."""
    gaps = scores.gaps
    band = drop // min(gaps.deletion_extend, gaps.insertion_extend) + 2 * LANES
    columns = ((2 * segment_rows + 2 * band) | 63) + 1 + 2 * LANES  # a power of two would alias in the cache
    stored_cells = _USUAL_ROW_CELLS * segment_rows + _WIDEST_ROWS * band + 2 * ROUND * columns
    size = ((CODES + 1) * columns + stored_cells) // LANES * LANES
    is_wide = drop + 3 * ROUND * scores.highest + max(gaps) * (2 * LANES + 2) > _MAX_NARROW_RANGE
    memory = arena.array("cells", Int32s, size if is_wide else size // 2)
    return DpWorkspace(
        narrow=memory.view("i2")[:size],
        wide=memory,
        is_wide=is_wide,
        columns=columns,
        rows=arena.array("stored rows", StoredRows, segment_rows + 1),
        profile_columns=arena.array("profile columns", Int16s, columns + STRIDE),
        filled=arena.array("filled", Ints, CODES + 1),
    )
