"""The gapped extender: affine X-drop, a row at a time in SIMD lanes, with traceback in bounded memory.

Cell (i, j) aligns i reference letters with j query letters. A cell dies, and is stored as 0, if it scores less than the
best minus the drop. The best is brought up to date, and the band trimmed, once in each *round* of rows: rows would
otherwise wait for each other. Live cells are kept positive by an offset that each row records, so 16-bit lanes
serve alignments of any length. Only the cells' scores are stored; traceback works out each step from them.

When the store fills up, the path to the best cell so far is fixed except for its last eighth, and the extension starts
afresh from there. Memory therefore does not grow with the alignment.
"""

from typing import Annotated, NamedTuple

from gidx.alignments.batch import DELETION, INSERTION, KIND, PAIRS, operation
from gidx.alignments.pair import Pair, gap_cost, is_end
from gidx.jit.arrays import Array, Int16s, Int32s, Ints, Record, fields
from gidx.jit.bits import i64, trailing_zeros
from gidx.jit.kernel import helper, inline
from gidx.jit.lanes import (
    LANES,
    Lanes,
    all_zero,
    equal_bits,
    keep_above,
    lane_numbers,
    largest,
    load,
    maximum,
    running_maximum,
    shift_in,
    splat,
    store,
)
from gidx.jit.scratch import BufferFull, scratch
from gidx.scoring.scheme import BLOCKED, Gaps, Scores
from gidx.search.diagonals import Diagonals, find_stretch
from gidx.sequences.alphabet import CODE, COMPLEMENT, END, FIRST_END
from gidx.sequences.text import unpack_along

WIDEST_BAND = 1 << 14  # the most that drop / gap extension cost may be
ROUND = 8
SEGMENT_ROWS = 8192
UNLIMITED = 1 << 60
DIED, REACHED_LIMIT, MERGED, _STORE_FULL = range(4)
_CODES = CODE + 1
_STRIDE = 32  # rows between unpackings of the reference, and columns added to a profile at a time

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
    size = (_CODES + 1) * columns + 256 * segment_rows + 1024 * band + 2 * ROUND * columns & -LANES
    is_wide = drop + 3 * ROUND * scores.highest + max(gaps) * (LANES + 2) > 24000
    memory = scratch.array("cells", Int32s, size if is_wide else size // 2)
    rows = scratch.array("stored rows", StoredRows, segment_rows + 1)[: segment_rows + 1]
    kinds = scratch.array("column kinds", Int16s, columns + _STRIDE)
    filled = scratch.array("filled", Ints, _CODES + 1)
    return Space(memory.view("i2")[:size], memory[:size], is_wide, columns, rows, kinds, filled)


@inline
def _copy_kinds(source: Array, query: int, step: int, kinds: Array) -> None:
    """From a strand position on. What lies past the source's edge is left as it was."""
    minus = query >> 63
    place, flip = query ^ minus, minus & COMPLEMENT
    if (step > 0) == (query >= 0):
        for j in range(min(len(kinds), len(source) - place)):
            kinds[j] = source[place + j] ^ flip
    else:
        for j in range(min(len(kinds), place + 1)):
            kinds[j] = source[place - j] ^ flip


@inline
def _fill_kinds(pair: Pair, space: Space, ray: Ray, high: int) -> int:
    """Return the column of the query's END, if it was met. Every later column is an END too."""
    kinds, first, end = space.kinds, space.filled[_CODES], UNLIMITED
    if first >= high:
        return end
    space.filled[_CODES], start = high, max(first, 1)
    if not (first and is_end(kinds[first - 1])):
        if len(pair.query_kinds):
            _copy_kinds(pair.query_kinds, ray.query + ray.step * (start - 1), ray.step, kinds[start:high])
        else:
            _copy_kinds(pair.query, ray.query + ray.step * (start - 1), ray.step, kinds[start:high])
        kinds[0] = 0 if is_end(kinds[1]) else kinds[1]  # it pairs with nothing, and this keeps the first vector uniform
        for j in range(first, high, LANES):
            ends = equal_bits(load(kinds, j) | COMPLEMENT, splat(kinds, END))
            end = min(end, j + trailing_zeros(ends)) if ends else end
        start = end + 1
    for j in range(start, high):
        kinds[j] = END
    return end


@helper
def _fill_profile(pair: Pair, space: Space, cells: Array, ray: Ray, code: int, low: int, high: int) -> int:
    """Score columns low to high, and a few more, against a code. Return what `_fill_kinds` does."""
    high = min(high + _STRIDE, space.columns)
    end, scores = _fill_kinds(pair, space, ray, high), pair.scores.matrix[code]
    blocked, origin = BLOCKED if space.is_wide else -32768, (code + 1) * space.columns
    for j in range(max(low, space.filled[code]), high, LANES):
        kinds, family = load(space.kinds, j), space.kinds[j] & ~3
        if not space.is_wide and all_zero((kinds ^ family) >> 2):  # as with plain bases: two bits choose the score
            a, b = max(scores[family], blocked), max(scores[family + 1], blocked)
            c, d = max(scores[family + 2], blocked), max(scores[family + 3], blocked)
            odd, upper = kinds & 1, kinds >> 1 & 1
            store(space.narrow, origin + j, odd * (b - a) + upper * (c - a) + (odd & upper) * (d - c - b + a) + a)
        else:
            for column in range(j, j + LANES):
                cells[origin + column] = max(scores[space.kinds[column]], blocked)
    space.filled[code] = high
    return end


class _Costs(NamedTuple):
    deletion_first: Lanes
    deletion_next: Lanes
    ramp: Lanes  # the cost of extending an insertion from lane 0 to each lane
    ramp_and_open: Lanes
    stride: Lanes  # and across all the lanes


@inline
def _cells(
    costs: _Costs, paired: Lanes, deleted: Lanes, carry: Lanes, floor: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One vector of the recurrence. Adding the ramp turns the best insertion into a running maximum.

    Return the cells, the deletion scores of the row below, the carry into the next vector, and candidates for the best.
    """
    own = maximum(paired, deleted)
    prefix, greatest = running_maximum(own + costs.ramp)
    cell = keep_above(maximum(own, maximum(prefix, carry) - costs.ramp_and_open), floor)
    below = maximum(cell - costs.deletion_first, deleted - costs.deletion_next)
    return cell, below, maximum(carry, greatest) - costs.stride, own


@inline
def _set_row(row: Record, origin: int, low: int, high: int, offset: int, code: int) -> None:
    row.origin, row.low, row.high, row.offset, row.code = origin, low, high, offset, code


@inline
def _column_of(space: Space, cells: Array, i: int, score: int) -> int:
    row = space.rows[i]
    for j in range(row.low, row.high, LANES):
        found = equal_bits(load(cells, row.origin + j), splat(cells, score - row.offset))
        if found:
            return j + trailing_zeros(found)
    return 0


@inline
def _costs_of(gaps: Gaps, cells: Array) -> _Costs:
    ramp = lane_numbers(cells) * gaps.insertion_extend
    first = splat(cells, gaps.deletion_open + gaps.deletion_extend)
    following = splat(cells, gaps.deletion_extend)
    return _Costs(first, following, ramp, ramp + gaps.insertion_open, splat(cells, LANES * gaps.insertion_extend))


@inline
def _insert_onward(cells: Array, costs: _Costs, floor: Lanes, carry: Lanes, here: int, high: int, columns: int) -> int:
    """Lengthen a row with insertions until its last lane is dead, and return its new end."""
    zero = splat(cells, 0)
    while cells[here + high - 1] and high < columns:
        cell, below, carry, _ = _cells(costs, zero, zero, carry, floor)
        store(cells, here + high, cell)
        store(cells, high, below)
        high += LANES
    return high


@inline
def _fill_row(cells: Array, costs: _Costs, floor: Lanes, row: Record, here: int, profile: int) -> tuple[Lanes, int]:
    """Fill the cells below a stored row. Return the carry out of them, and the best."""
    above, before = row.origin, splat(cells, 0)
    carry = top = before
    for j in range(row.low, row.high, LANES):
        over = load(cells, above + j)
        cell, below, carry, own = _cells(
            costs, shift_in(before, over) + load(cells, profile + j), load(cells, j), carry, floor
        )
        store(cells, here + j, cell)
        store(cells, j, below)
        before, top = over, maximum(top, own)
    return carry, largest(top)


@inline
def _trim(cells: Array, row: Record) -> None:
    while row.low < row.high and all_zero(load(cells, row.origin + row.low)):
        row.low += LANES
    while row.high - row.low > LANES and all_zero(load(cells, row.origin + row.high - LANES)):
        if cells[row.origin + row.high - LANES - 1]:
            break
        row.high -= LANES


@inline
def _lower(cells: Array, row: Record, excess: int) -> None:
    """Move part of a row's scores into its offset."""
    zero = splat(cells, 0)
    for j in range(row.low, row.high, LANES):
        store(cells, row.origin + j, maximum(load(cells, row.origin + j) - excess, zero))
        store(cells, j, maximum(maximum(load(cells, j), zero) - excess, zero))
    row.offset += excess


@helper
def _sweep(pair: Pair, space: Space, cells: Array, ray: Ray, known: Diagonals) -> tuple[Extension, int]:
    """Fill rows until the band dies or something else stops it. Return the best cell, and the number of rows."""
    costs, highest, zero = _costs_of(pair.scores.gaps, cells), pair.scores.highest, splat(cells, 0)
    base = (
        ray.drop.most + (ROUND + 2) * highest + 2
    )  # where a best score of 0 is stored, so that live cells stay positive
    ceiling = (1 << 29 if space.is_wide else 32000) - LANES * pair.scores.gaps.insertion_extend - ROUND * highest
    for code in range(_CODES + 1):
        space.filled[code] = 0

    here, floor = (_CODES + 1) * space.columns, splat(cells, base - drop_at(ray.drop, ray.head_start) - 1)
    cell, below, carry, _ = _cells(costs, shift_in(splat(cells, base), zero), zero, zero, floor)
    store(cells, here, cell)
    store(cells, 0, below)
    _set_row(space.rows[0], here, 0, _insert_onward(cells, costs, floor, carry, here, LANES, space.columns), -base, END)

    i, best, best_row, end_column, ending = 0, 0, 0, UNLIMITED, DIED
    while i % ROUND == 0:  # a round that stops short has met the reference's end
        row = space.rows[i]
        _trim(cells, row)
        if row.low == row.high:
            break
        if best - row.offset > ceiling:
            _lower(cells, row, best - row.offset - base)
        is_full = i + ROUND >= len(space.rows) or row.origin + (ROUND + 1) * space.columns > len(cells)
        if row.high > ray.limit or is_full or row.high + 2 * LANES > space.columns:
            ending = REACHED_LIMIT if row.high > ray.limit else _STORE_FULL
            break
        if i % _STRIDE == 0:
            if best_row > max(i - _STRIDE, 0) and known.stretches[0].next:
                j = _column_of(space, cells, best_row, best)
                if find_stretch(known, ray.reference + ray.step * (best_row - 1), ray.query + ray.step * (j - 1), 1):
                    ending = MERGED
                    break
            unpack_along(pair.reference, ray.reference + ray.step * i, ray.step, _STRIDE, False, pair.window)
        # Near the query's end, a cell that could not beat the best even with perfect matches is as good as dead.
        drop = min(drop_at(ray.drop, ray.head_start + best), highest * max(min(end_column - row.low, 1 << 30), 0))
        floor, low, offset = splat(cells, best - row.offset - drop - 1), row.low, row.offset
        if pair.window[i % _STRIDE] >= FIRST_END:
            break
        for _ in range(ROUND):
            code, row = i64(pair.window[i % _STRIDE]), space.rows[i]
            if code >= FIRST_END:
                break
            if space.filled[code] < row.high:
                end_column = min(end_column, _fill_profile(pair, space, cells, ray, code, low, row.high))
            here, high = row.origin + row.high - low, row.high
            carry, top = _fill_row(cells, costs, floor, row, here, (code + 1) * space.columns)
            i += 1
            _set_row(
                space.rows[i],
                here,
                low,
                _insert_onward(cells, costs, floor, carry, here, high, space.columns),
                offset,
                code,
            )
            best_row, best = i if top + offset > best else best_row, max(best, top + offset)
    return Extension(best, best_row, _column_of(space, cells, best_row, best), ending), i


@inline
def _score_at(space: Space, cells: Array, i: int, j: int) -> int:
    row = space.rows[i]
    return cells[row.origin + j] + row.offset if row.low <= j < row.high and cells[row.origin + j] else -UNLIMITED


@inline
def append_operation(operations: Array, first: int, count: int, kind: int, length: int) -> int:
    """Add to the list operations[first:count], and return the new count."""
    if count > first and operations[count - 1] & KIND == kind:
        operations[count - 1] += operation(PAIRS, length)
        return count
    if count == len(operations):
        raise BufferFull("operations")
    operations[count] = operation(kind, length)
    return count + (length > 0)


@inline
def reverse(operations: Array, first: int, count: int) -> None:
    for k in range((count - first) >> 1):
        operations[first + k], operations[count - 1 - k] = operations[count - 1 - k], operations[first + k]


@inline
def _gap_into(pair: Pair, space: Space, cells: Array, i: int, j: int, score: int) -> tuple[int, int]:
    """The kind and length of the shortest gap that explains a cell's score."""
    gaps = pair.scores.gaps
    for length in range(1, max(i, j) + 1):
        if length <= i and _score_at(space, cells, i - length, j) == score + gap_cost(gaps, DELETION, length):
            return DELETION, length
        if length <= j and _score_at(space, cells, i, j - length) == score + gap_cost(gaps, INSERTION, length):
            return INSERTION, length
    raise AssertionError("the traceback lost its way")


@helper
def _trace(
    pair: Pair, space: Space, cells: Array, best: Extension, last_row: int, operations: Array, count: int
) -> tuple[Extension, int]:
    """Append the path to the best cell, up to its last pair of letters at or above `last_row`. Return where that is."""
    score, i, j, ending = best
    first, kept_score, kept_i, kept_j = count, 0, 0, 0
    while i > 0 or j > 0:
        paired = 0
        while i > 0 and j > 0:
            before = _score_at(space, cells, i - 1, j - 1)
            if before + cells[(space.rows[i].code + 1) * space.columns + j] != score:
                break
            if kept_i == 0 and i <= last_row:
                kept_score, kept_i, kept_j = score, i, j
            paired += kept_i > 0
            score, i, j = before, i - 1, j - 1
        count = append_operation(operations, first, count, PAIRS, paired)
        if i > 0 or j > 0:
            kind, length = _gap_into(pair, space, cells, i, j, score)
            score += gap_cost(pair.scores.gaps, kind, length)
            i, j = (i - length, j) if kind == DELETION else (i, j - length)
            count = append_operation(operations, first, count, kind, length if kept_i else 0)
    reverse(operations, first, count)
    return Extension(kept_score, kept_i, kept_j, ending), count


@helper
def _extend(
    pair: Pair, space: Space, cells: Array, ray: Ray, known: Diagonals, operations: Array, count: int
) -> tuple[Extension, int]:
    score = reference_size = query_size = 0
    while True:
        reference, query = ray.reference + ray.step * reference_size, ray.query + ray.step * query_size
        rest = Ray(reference, query, ray.step, ray.drop, ray.head_start + score, ray.limit - query_size)
        part, rows = _sweep(pair, space, cells, rest, known)
        goes_on = part.ending == _STORE_FULL and part.reference_size > rows // 4
        if part.ending != MERGED:
            last_row = part.reference_size - (part.reference_size // 8 if goes_on else 0)
            part, count = _trace(pair, space, cells, part, last_row, operations, count)
        score += part.score
        reference_size, query_size = reference_size + part.reference_size, query_size + part.query_size
        if not goes_on or part.reference_size == 0:
            return Extension(
                score, reference_size, query_size, DIED if part.ending == _STORE_FULL else part.ending
            ), count


@helper
def extend(
    pair: Pair, space: Space, ray: Ray, known: Diagonals, operations: Array, count: int
) -> tuple[Extension, int]:
    """Extend, and append the operations from the start outward; neighbours may be of one kind. Return the new count.

    The extension stops, as MERGED and without a full path, if its best cell comes to lie on a `known` stretch.
    """
    if space.is_wide:
        return _extend(pair, space, space.wide, ray, known, operations, count)
    return _extend(pair, space, space.narrow, ray, known, operations, count)
