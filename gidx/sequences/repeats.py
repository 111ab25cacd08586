"""A finder of simple repeats: the tandem-repeat HMM of Frith (2011), without gaps, in a SIMD lane a period."""

from typing import NamedTuple

import numpy as np

from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, Floats, Ints
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import LANES, load, splat, store, total
from gidx.sequences.alphabet import CODE, FIRST_END

PERIODS = 96
_SHORT_PERIODS = 16  # a longer unit of a protein may be a real domain
# The probabilities are Frith's defaults.
ENTER = 0.005
LEAVE = 0.05
DECAY = 0.9  # a period is so many times as likely as the one before
_PREDICTED_ODDS = 2  # a letter counts as predicted if those before it make it so many times as likely
_CONTEXT = 400  # letters on each side of a stretch, beyond which the model has forgotten
_STRETCH = 1 << 14
_ROW = _STRETCH + 2 * _CONTEXT + PERIODS
_ENTRY = DECAY ** np.arange(PERIODS)[::-1]  # the longest period first, as the letters lie in the text


class RepeatModel(NamedTuple):
    odds: Floats  # of a letter, given the one a period before it: [code * 32 + earlier code]
    entry: Floats
    rows: Floats  # for each code, its odds against each letter of the stretch
    states: Floats
    outside: Floats  # at each letter, the forward probability of being outside a repeat
    rescales: Floats
    is_strict: bool  # only short periods count, and only the letters that the earlier ones predict
    is_predicted: Bytes


@inline
def _row_for(model: RepeatModel, symbols: Array, code: int, filled: int) -> int:
    if not ((filled >> code) & 1):
        for i in range(PERIODS):
            model.rows[code * _ROW + i] = 0
        for i in range(len(symbols)):
            model.rows[code * _ROW + PERIODS + i] = model.odds[code * (CODE + 1) + (symbols[i] & CODE)]
    return filled | (1 << code)


@helper
def _mark_record(model: RepeatModel, symbols: Array, first: int, last: int, flag: int) -> None:
    """Flag those of symbols[first:last] that are more likely in a repeat than not."""
    zero = splat(model.states, 0.0)
    stay = splat(model.states, 1 - LEAVE)
    states = model.states
    leave = np.float32(LEAVE)
    remain = np.float32(1 - ENTER)
    longest = PERIODS - _SHORT_PERIODS if model.is_strict else 0
    filled = 0
    outside = np.float32(1)
    inside = np.float32(0)
    for k in range(longest, PERIODS, LANES):
        store(states, k, zero)
    for i in range(len(symbols)):
        filled = _row_for(model, symbols, symbols[i] & CODE, filled)
        row = (symbols[i] & CODE) * _ROW + i
        entering = splat(states, outside)
        sums = zero
        expected = inside * (1 - leave) + outside * (1 - remain)
        outside = outside * remain + inside * leave
        for k in range(longest, PERIODS, LANES):
            state = (load(states, k) * stay + load(model.entry, k) * entering) * load(model.rows, row + k)
            store(states, k, state)
            sums = sums + state
        inside = total(sums)
        model.is_predicted[i] = inside > _PREDICTED_ODDS * expected or not model.is_strict
        if i % 16 == 15:
            model.rescales[i >> 4] = rescale = np.float32(1) / outside
            outside = outside * rescale
            inside = inside * rescale
            for k in range(longest, PERIODS, LANES):
                store(states, k, load(states, k) * rescale)
        model.outside[i] = outside
    outside = np.float32(1) / (outside + inside * leave)
    for k in range(longest, PERIODS, LANES):
        store(states, k, splat(states, outside * leave))
    for i in range(len(symbols) - 1, first - 1, -1):
        row = (symbols[i] & CODE) * _ROW + i
        sums = zero
        symbols[i] |= flag if i < last and model.outside[i] * outside <= 0.5 and model.is_predicted[i] else 0
        if i % 16 == 15:
            outside *= model.rescales[i >> 4]
            for k in range(longest, PERIODS, LANES):
                store(states, k, load(states, k) * model.rescales[i >> 4])
        leaving = splat(states, outside * leave)
        for k in range(longest, PERIODS, LANES):
            state = load(states, k) * load(model.rows, row + k)
            store(states, k, state * stay + leaving)
            sums = sums + state * load(model.entry, k)
        outside = outside * remain + total(sums)


@helper
def _mark_range(model: RepeatModel, symbols: Array, start: int, stop: int, flag: int) -> None:
    while start < stop:
        begin, end = start, start
        while begin > max(start - _CONTEXT, 0) and (symbols[begin - 1] & CODE) < FIRST_END:
            begin -= 1
        while end < min(stop, start + _STRETCH) + _CONTEXT and (symbols[end] & CODE) < FIRST_END:
            end += 1
        last = min(end, stop, start + _STRETCH)
        _mark_record(model, symbols[begin:end], start - begin, last - begin, flag)
        start = last + (last == end)


@kernel
def _mark(model: RepeatModel, symbols: Bytes, starts: Ints, stops: Ints, flag: int) -> None:
    for i in range(len(starts)):
        _mark_range(model, symbols, starts[i], stops[i], flag)


def mark_repeats(
    symbols: Array, starts: Array | int, stops: Array | int, odds: Array, flag: int, is_strict: bool = False
) -> None:
    """Set a flag on the simple repeats in some ranges of a text that ends with an END.

    `odds` are those of each pair of codes being related. Threads may mark different ranges of one text at once.
    `is_strict` marks only the letters that follow from those before them, with a short period.
    """
    with_arena(_mark_in, symbols, np.array(starts, ndmin=1), np.array(stops, ndmin=1), odds, flag, is_strict)


def _mark_in(
    arena: Arena, symbols: Array, starts: Array, stops: Array, odds: Array, flag: int, is_strict: bool
) -> None:
    entry = _ENTRY / _ENTRY[-_SHORT_PERIODS if is_strict else 0 :].sum()
    model = RepeatModel(
        odds=odds.astype(np.float32).ravel(),
        entry=(ENTER * entry).astype(np.float32),
        rows=arena.array("repeat rows", Floats, FIRST_END * _ROW),
        states=arena.array("repeat states", Floats, PERIODS),
        outside=arena.array("outside", Floats, _ROW),
        rescales=arena.array("rescales", Floats, _ROW // 16 + 1),
        is_strict=is_strict,
        is_predicted=arena.array("predicted", Bytes, _ROW),
    )
    _mark(model, symbols, starts, stops, flag)
