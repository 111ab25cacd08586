"""Records laid end to end, packed or not, and the kernels' one way to read them.

A *strand position* names a letter of an unpacked text on either strand: i is letter i, and ~i (that is, -1 - i) is
its complement. Strand positions rise along both strands, so no stage needs to know which one it is on.
"""

from typing import NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Bytes, Ints, IntTable
from gidx.jit.bits import byte_swap, i64, put_word, word_at
from gidx.jit.kernel import helper, inline, kernel
from gidx.sequences.alphabet import CODE, COMPLEMENT, END, LOWER, Alphabet
from gidx.sequences.strings import Strings

START, STOP, SYMBOL = range(3)  # the columns of a run table
FLAG_SPAN_BITS = 6  # one bit of `ambiguous_flags` covers 64 letters
EACH_BYTE = 0x0101010101010101
SLACK = 8  # `unpack` may write this far past what was asked for


class Text(NamedTuple):
    letters: (
        Bytes  # a symbol a byte; or, if packed, four bases a byte from the low bits up, with A for ambiguous letters
    )
    length: int
    is_packed: bool
    ambiguous_flags: Bytes  # if packed: a set bit says that an END or ambiguous letter may lie in its span
    ambiguous_runs: IntTable  # if packed: sorted runs of one END or ambiguous code
    lower_runs: IntTable  # if packed: sorted runs of lower case

    @staticmethod
    def plain(symbols: Array) -> "Text":
        return Text(symbols, len(symbols), False, np.empty(0, np.uint8), _NO_RUNS, _NO_RUNS)


_NO_RUNS = np.empty((0, 3), np.int64)


class Records(NamedTuple):
    """Named sequences and where they lie in a text."""

    text: Text
    names: Strings
    starts: Ints
    lengths: Ints
    decoding: Bytes


@inline
def symbol_at(symbols: Array, strand_position: int) -> int:
    minus = strand_position >> 63
    return i64(symbols[strand_position ^ minus]) ^ (minus & COMPLEMENT)


@inline
def eight_symbols_at(symbols: Array, strand_position: int) -> int:
    """The first in the lowest byte."""
    if strand_position >= 0:
        return word_at(symbols, strand_position)
    return byte_swap(word_at(symbols, ~strand_position - 7)) ^ (COMPLEMENT * EACH_BYTE)


@inline
def bases_at(letters: Array, position: int) -> int:
    """At least 28 bases of a packed text, the first in the lowest bits."""
    return word_at(letters, position >> 2) >> (2 * (position & 3))


@inline
def packed_bases(word: int) -> tuple[int, int]:
    """Eight bases, a byte each, as two bytes."""
    word |= word >> 6
    word |= word >> 12
    return word & 255, (word >> 32) & 255


@inline
def record_at(starts: Array, position: int) -> int:
    """The last record that starts at or before a position."""
    low = 0
    count = len(starts)
    while count > 1:
        half = count >> 1
        low += half if starts[low + half] <= position else 0
        count -= half
    return low


@helper
def _first_run_past(runs: Array, position: int) -> int:
    low, high = 0, len(runs)
    while low < high:
        middle = (low + high) >> 1
        if runs[middle, STOP] <= position:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _is_flagged(text: Text, start: int, stop: int) -> bool:
    for span in range(start >> FLAG_SPAN_BITS, ((stop - 1) >> FLAG_SPAN_BITS) + 1):
        if (text.ambiguous_flags[span >> 3] >> (span & 7)) & 1:
            return True
    return False


@inline
def _spread_bases(word: int) -> int:
    """Eight 2-bit bases, from the low 16 bits, as eight bytes."""
    word &= 0xFFFF
    word = (word | (word << 24)) & 0x000000FF000000FF
    word = (word | (word << 12)) & 0x000F000F000F000F
    return (word | (word << 6)) & 0x0303030303030303


@kernel
def _unpack_anywhere(text: Text, start: int, count: int, out: Bytes) -> None:
    first = min(max(start, 0), start + count)
    stop = max(min(start + count, text.length), start)
    for i in range(first - start):
        out[i] = END
    if text.is_packed and first < stop:
        last_word = len(text.letters) - 8  # it holds only padding, which the ambiguous runs turn into END
        for position in range(first, stop, 8):
            word = word_at(text.letters, min(position >> 2, last_word))
            put_word(out, position - start, _spread_bases(word >> (2 * (position & 3))))
        if _is_flagged(text, first, stop):
            run = _first_run_past(text.ambiguous_runs, first)
            while run < len(text.ambiguous_runs) and text.ambiguous_runs[run, START] < stop:
                for position in range(
                    max(text.ambiguous_runs[run, START], first), min(text.ambiguous_runs[run, STOP], stop)
                ):
                    out[position - start] = text.ambiguous_runs[run, SYMBOL] & CODE
                run += 1
    else:
        for position in range(first, stop):
            out[position - start] = text.letters[position] & CODE
    for i in range(stop - start, count):
        out[i] = END


@helper
def unpack(text: Text, start: int, count: int, out: Array) -> None:
    """Write the codes of `count` letters, with END for any outside the text. `out` needs SLACK bytes to spare."""
    stop = start + count
    is_inside = 0 <= start < stop <= text.length
    if is_inside and not text.is_packed:
        for i in range(count):
            out[i] = text.letters[start + i] & CODE
    elif is_inside and (stop >> 2) + 8 <= len(text.letters) and not _is_flagged(text, start, stop):
        for i in range(0, count, 8):
            put_word(out, i, _spread_bases(bases_at(text.letters, start + i)))
    elif count > 0:
        _unpack_anywhere(text, start, count, out)


@kernel
def unpack_with_case(text: Text, start: int, count: int, out: Bytes) -> None:
    unpack(text, start, count, out)
    first = max(start, 0)
    stop = min(start + count, text.length)
    if not text.is_packed:
        for position in range(first, stop):
            out[position - start] = text.letters[position]
    run = _first_run_past(text.lower_runs, first)
    while run < len(text.lower_runs) and text.lower_runs[run, START] < stop:
        for position in range(max(text.lower_runs[run, START], first), min(text.lower_runs[run, STOP], stop)):
            out[position - start] |= LOWER
        run += 1


@helper
def unpack_along(text: Text, origin: int, step: int, count: int, with_case: bool, out: Array) -> None:
    """Unpack the letters at origin, origin + step and so on, for a step of 1 or -1. `count` is a multiple of 16."""
    start = origin if step > 0 else origin - count + 1
    if with_case:
        unpack_with_case(text, start, count, out)
    else:
        unpack(text, start, count, out)
    if step < 0:
        for i in range(0, count >> 1, 8):
            near, far = word_at(out, i), word_at(out, count - 8 - i)
            put_word(out, i, byte_swap(far))
            put_word(out, count - 8 - i, byte_swap(near))


def symbols_of(text: Text, start: int, stop: int) -> Array:
    out = np.empty(stop - start + SLACK, np.uint8)
    unpack_with_case(text, start, stop - start, out)
    return out[: stop - start]


def no_records(alphabet: Alphabet) -> Records:
    none = np.empty(0, np.int64)
    return Records(Text.plain(np.full(1, END, np.uint8)), Strings.of([]), none, none, alphabet.decoding)
