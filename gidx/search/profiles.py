"""The scores of a band's query letters against each reference letter, filled in as the band reaches them."""

from gidx.alignments.pair import Pair, is_end
from gidx.jit.arrays import Array
from gidx.jit.bits import trailing_zeros
from gidx.jit.kernel import helper, inline
from gidx.jit.lanes import (
    LANES,
    all_zero,
    equal_bits,
    load,
    splat,
    store,
)
from gidx.scoring.scheme import BLOCKED
from gidx.search.band import CODES, STRIDE, UNLIMITED, Ray, Space
from gidx.sequences.alphabet import COMPLEMENT, END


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
    kinds, first, end = space.kinds, space.filled[CODES], UNLIMITED
    if first >= high:
        return end
    space.filled[CODES], start = high, max(first, 1)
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
def fill_profile(pair: Pair, space: Space, cells: Array, ray: Ray, code: int, low: int, high: int) -> int:
    """Score columns low to high, and a few more, against a code. Return what `_fill_kinds` does."""
    high = min(high + STRIDE, space.columns)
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
