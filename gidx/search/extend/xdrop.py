"""The gapped extender: affine X-drop, a row at a time in SIMD lanes, with traceback in bounded memory.

Cell (i, j) aligns i reference letters with j query letters. A cell dies, and is stored as 0, if it scores less than the
best minus the drop. The best is brought up to date, and the band trimmed, once in each *round* of rows: rows would
otherwise wait for each other. Live cells are kept positive by an offset that each row records, so 16-bit lanes
serve alignments of any length. Only the cells' scores are stored; traceback works out each step from them.

When the store fills up, the path to the best cell so far is fixed except for its last eighth, and the extension starts
afresh from there. Memory therefore does not grow with the alignment.
"""

from gidx.alignments.context import ScoringContext
from gidx.jit.arrays import Array, Ints, Record
from gidx.jit.bits import i64, trailing_zeros
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import (
    LANES,
    Lanes,
    all_zero,
    equal_bits,
    lane_count,
    largest,
    last_lanes,
    load,
    load_as,
    maximum,
    shift_in,
    splat,
    store,
    widest,
)
from gidx.scoring.scheme import Gaps
from gidx.search.extend.diagonals import Diagonals, find_stretch
from gidx.search.extend.profiles import fill_profile
from gidx.search.extend.recurrence import LaneCosts, lane_costs, next_cells, set_row
from gidx.search.extend.traceback import trace
from gidx.search.extend.workspace import (
    CODES,
    DIED,
    MERGED,
    NARROW_CEILING,
    REACHED_LIMIT,
    ROUND,
    STORE_FULL,
    STRIDE,
    UNLIMITED,
    WIDE_CEILING,
    DpWorkspace,
    Extension,
    ExtensionStart,
    drop_at,
)
from gidx.sequences.alphabet import END, FIRST_END
from gidx.sequences.text import unpack_along


@inline
def _column_of(dp: DpWorkspace, cells: Array, i: int, score: int) -> int:
    row = dp.rows[i]
    for j in range(row.low, row.high, LANES):
        found = equal_bits(load(cells, row.origin + j), splat(cells, score - row.offset))
        if found:
            return j + trailing_zeros(found)
    return 0


@inline
def _insert_onward(
    cells: Array, costs: LaneCosts, floor: Lanes, carry: Lanes, here: int, high: int, columns: int
) -> int:
    """Lengthen a row with insertions until its last lane is dead, and return its new end."""
    zero = splat(cells, 0)
    while cells[here + high - 1] and high < columns:
        cell, below, carry, _ = next_cells(costs, zero, zero, carry, floor)
        store(cells, here + high, cell)
        store(cells, high, below)
        high += LANES
    return high


@inline
def _fill_span(
    cells: Array, costs: LaneCosts, floor: Lanes, places: tuple[int, int, int], span: range, state: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes, int]:
    """`state` is the last vector read from the row above, and the carry. Return the new state, and the best cell."""
    above, here, profile = places
    before, carry = state
    top = splat(floor, 0)
    for j in span:
        over = load_as(cells, above + j, floor)
        paired = shift_in(before, over) + load_as(cells, profile + j, floor)
        cell, below, carry, own = next_cells(costs, paired, load_as(cells, j, floor), carry, floor)
        store(cells, here + j, cell)
        store(cells, j, below)
        before = over
        top = maximum(top, own)
    return before, carry, largest(top)


@inline
def _fill_row(cells: Array, gaps: Gaps, floor: int, row: Record, here: int, profile: int) -> tuple[Lanes, int]:
    """Fill the cells below a stored row, in the widest lanes that fit. Return the carry out of them, and the best."""
    places = row.origin, here, profile
    wide = widest(cells)
    width = lane_count(wide)
    stop = row.high - ((row.high - row.low) & (width - 1))
    span = range(row.low, stop, width)
    before, carry, top = _fill_span(cells, lane_costs(gaps, wide), splat(wide, floor), places, span, (wide, wide))
    state = last_lanes(before), last_lanes(carry)
    if stop == row.high:
        return state[1], top
    span = range(stop, stop + LANES, LANES)
    _, last_carry, last_top = _fill_span(cells, lane_costs(gaps, cells), splat(cells, floor), places, span, state)
    return last_carry, max(top, last_top)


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
def _sweep(
    context: ScoringContext, dp: DpWorkspace, cells: Array, outset: ExtensionStart, known: Diagonals
) -> tuple[Extension, int]:
    """Fill rows until the band dies or something else stops it. Return the best cell, and the number of rows."""
    costs = lane_costs(context.scores.gaps, cells)
    highest = context.scores.highest
    zero = splat(cells, 0)
    base = (
        outset.drop.full + (ROUND + 2) * highest + 2
    )  # where a best score of 0 is stored, so that live cells stay positive
    ceiling = (
        (WIDE_CEILING if dp.is_wide else NARROW_CEILING)
        - 2 * LANES * context.scores.gaps.insertion_extend
        - ROUND * highest
    )
    for code in range(CODES + 1):
        dp.filled[code] = 0

    here = (CODES + 1) * dp.columns
    floor = splat(cells, base - drop_at(outset.drop, outset.head_start) - 1)
    cell, below, carry, _ = next_cells(costs, shift_in(splat(cells, base), zero), zero, zero, floor)
    store(cells, here, cell)
    store(cells, 0, below)
    set_row(dp.rows[0], here, 0, _insert_onward(cells, costs, floor, carry, here, LANES, dp.columns), -base, END)

    i = 0
    best = 0
    best_row = 0
    end_column = UNLIMITED
    ending = DIED
    while i % ROUND == 0:  # a round that stops short has met the reference's end
        row = dp.rows[i]
        _trim(cells, row)
        if row.low == row.high:
            break
        if best - row.offset > ceiling:
            _lower(cells, row, best - row.offset - base)
        is_full = i + ROUND >= len(dp.rows) or row.origin + (ROUND + 1) * dp.columns > len(cells)
        if row.high > outset.limit or is_full or row.high + 2 * LANES > dp.columns:
            ending = REACHED_LIMIT if row.high > outset.limit else STORE_FULL
            break
        if i % STRIDE == 0:
            if best_row > max(i - STRIDE, 0) and known.stretches[0].next:
                j = _column_of(dp, cells, best_row, best)
                if find_stretch(
                    known, outset.reference + outset.step * (best_row - 1), outset.query + outset.step * (j - 1), 1
                ):
                    ending = MERGED
                    break
            unpack_along(
                context.reference, outset.reference + outset.step * i, outset.step, STRIDE, False, context.buffer
            )
        # Near the query's end, a cell that could not beat the best even with perfect matches is as good as dead.
        drop = min(drop_at(outset.drop, outset.head_start + best), highest * max(min(end_column - row.low, 1 << 30), 0))
        lowest = best - row.offset - drop - 1
        floor = splat(cells, lowest)
        low = row.low
        offset = row.offset
        if context.buffer[i % STRIDE] >= FIRST_END:
            break
        for _ in range(ROUND):
            code = i64(context.buffer[i % STRIDE])
            row = dp.rows[i]
            if code >= FIRST_END:
                break
            if dp.filled[code] < row.high:
                end_column = min(end_column, fill_profile(context, dp, cells, outset, code, low, row.high))
            here = row.origin + row.high - low
            high = row.high
            carry, top = _fill_row(cells, context.scores.gaps, lowest, row, here, (code + 1) * dp.columns)
            i += 1
            set_row(
                dp.rows[i],
                here,
                low,
                _insert_onward(cells, costs, floor, carry, here, high, dp.columns),
                offset,
                code,
            )
            best_row = i if top + offset > best else best_row
            best = max(best, top + offset)
    return Extension(best, best_row, _column_of(dp, cells, best_row, best), ending), i


@helper
def _extend(
    context: ScoringContext,
    dp: DpWorkspace,
    cells: Array,
    outset: ExtensionStart,
    known: Diagonals,
    operations: Array,
    count: int,
) -> tuple[Extension, int]:
    score = reference_size = query_size = 0
    while True:
        reference = outset.reference + outset.step * reference_size
        query = outset.query + outset.step * query_size
        rest = ExtensionStart(
            reference, query, outset.step, outset.drop, outset.head_start + score, outset.limit - query_size
        )
        part, rows = _sweep(context, dp, cells, rest, known)
        goes_on = part.ending == STORE_FULL and part.reference_size > rows // 4
        if part.ending != MERGED:
            last_row = part.reference_size - (part.reference_size // 8 if goes_on else 0)
            part, count = trace(context, dp, cells, context.scores.gaps, part, last_row, operations, count)
        score += part.score
        reference_size += part.reference_size
        query_size += part.query_size
        if not goes_on or part.reference_size == 0:
            return Extension(
                score, reference_size, query_size, DIED if part.ending == STORE_FULL else part.ending
            ), count


@kernel
def extend(
    context: ScoringContext, dp: DpWorkspace, outset: ExtensionStart, known: Diagonals, operations: Ints, count: int
) -> tuple[Extension, int]:
    """Extend, and append the operations from the start outward; neighbours may be of one kind. Return the new count.

    The extension stops, as MERGED and without a full path, if its best cell comes to lie on a `known` stretch.
    """
    if dp.is_wide:
        return _extend(context, dp, dp.wide, outset, known, operations, count)
    return _extend(context, dp, dp.narrow, outset, known, operations, count)
