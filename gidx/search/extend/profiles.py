"""The scores of a band's query letters against each reference letter, filled in as the band reaches them."""

from gidx.alignments.context import ScoringContext, is_end
from gidx.jit.arrays import Array
from gidx.jit.bits import trailing_zeros
from gidx.jit.kernel import helper, inline
from gidx.jit.lanes import (
    LANES,
    all_zero,
    converted,
    equal_bits,
    gather,
    load,
    maximum,
    splat,
    store,
)
from gidx.scoring.scheme import BLOCKED
from gidx.search.extend.workspace import CODES, STRIDE, UNLIMITED, DpWorkspace, ExtensionStart
from gidx.sequences.alphabet import CODE, COMPLEMENT, END


@inline
def _copy_columns(source: Array, query: int, step: int, letters: Array) -> None:
    """From a strand position on. What lies past the source's edge is left as it was."""
    minus = query >> 63
    place = query ^ minus
    flip = minus & COMPLEMENT
    if (step > 0) == (query >= 0):
        for j in range(min(len(letters), len(source) - place)):
            letters[j] = source[place + j] ^ flip
    else:
        for j in range(min(len(letters), place + 1)):
            letters[j] = source[place - j] ^ flip


@inline
def _fill_columns(context: ScoringContext, dp: DpWorkspace, outset: ExtensionStart, high: int) -> int:
    """Return the column of the query's END, if it was met. Every later column is an END too."""
    letters = dp.profile_columns
    first = dp.filled[CODES]
    end = UNLIMITED
    if first >= high:
        return end
    dp.filled[CODES] = high
    start = max(first, 1)
    if not (first and is_end(letters[first - 1])):
        if len(context.profile_columns):
            _copy_columns(
                context.profile_columns, outset.query + outset.step * (start - 1), outset.step, letters[start:high]
            )
        else:
            _copy_columns(context.query, outset.query + outset.step * (start - 1), outset.step, letters[start:high])
        letters[0] = (
            0 if is_end(letters[1]) else letters[1]
        )  # it pairs with nothing, and this keeps the first vector uniform
        for j in range(first, high, LANES):
            ends = equal_bits(load(letters, j) | COMPLEMENT, splat(letters, END))
            end = min(end, j + trailing_zeros(ends)) if ends else end
        start = end + 1
    for j in range(start, high):
        letters[j] = END
    return end


@helper
def fill_profile(
    context: ScoringContext, dp: DpWorkspace, cells: Array, outset: ExtensionStart, code: int, low: int, high: int
) -> int:
    """Score columns low to high, and a few more, against a code. Return what `_fill_columns` does."""
    high = min(high + STRIDE, dp.columns)
    end = _fill_columns(context, dp, outset, high)
    scores = context.scores.matrix[code]
    blocked = BLOCKED if dp.is_wide else -32768
    origin = (code + 1) * dp.columns
    for j in range(max(low, dp.filled[code]), high, LANES):
        letters = load(dp.profile_columns, j)
        family = dp.profile_columns[j] & ~3
        if not dp.is_wide and all_zero((letters ^ family) >> 2):  # as with plain bases: two bits choose the score
            a, b = max(scores[family], blocked), max(scores[family + 1], blocked)
            c = max(scores[family + 2], blocked)
            d = max(scores[family + 3], blocked)
            odd = letters & 1
            upper = (letters >> 1) & 1
            store(dp.narrow, origin + j, odd * (b - a) + upper * (c - a) + (odd & upper) * (d - c - b + a) + a)
        elif all_zero(letters & ~CODE):  # as with amino acids
            found = gather(scores, converted(scores, letters))
            store(cells, origin + j, converted(cells, maximum(found, splat(found, blocked))))
        else:
            for column in range(j, j + LANES):
                cells[origin + column] = max(scores[dp.profile_columns[column]], blocked)
    dp.filled[code] = high
    return end
