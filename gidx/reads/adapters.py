"""Finding where mates read through a short insert into adapter, without knowing the adapter."""

from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.bits import popcount, word_at
from gidx.jit.kernel import helper, inline, kernel
from gidx.reads.tuning import ADAPTER_START, LETTERS_PER_OVERLAP_MISMATCH, MIN_READ
from gidx.sequences.text import EACH_BYTE, eight_symbols_at, symbol_at


@inline
def _differing_bases(first: int, second: int) -> int:
    """Among eight."""
    bits = first ^ second
    return popcount((bits | (bits >> 1)) & EACH_BYTE)


@helper
def _reads_through(symbols: Array, first: int, second: int, size: int, length: int) -> bool:
    """The mates' first `size` letters are the two strands of one insert, and both go on alike, as adapters do."""
    mismatches = 0
    for i in range(size):
        mismatches += (symbols[first + i] & 3) != (symbol_at(symbols, i - second - size) & 3)
    rest = min(length - size, ADAPTER_START)
    differences = 0
    for i in range(size, size + rest):
        differences += (symbols[first + i] & 3) != (symbols[second + i] & 3)
    return LETTERS_PER_OVERLAP_MISMATCH * mismatches <= size and LETTERS_PER_OVERLAP_MISMATCH * differences <= rest


@kernel
def cut_at_adapters(symbols: Bytes, starts: Ints, lengths: Ints) -> None:
    """Shorten the lengths of such mates, which are side by side, to that of their insert."""
    for read in range(0, len(starts), 2):
        first = starts[read]
        second = starts[read + 1]
        length = min(lengths[read], lengths[read + 1])
        for size in range(length - 1, MIN_READ - 1, -1):
            is_near = _differing_bases(word_at(symbols, first), eight_symbols_at(symbols, -second - size)) <= 1
            if is_near and _reads_through(symbols, first, second, size, length):
                lengths[read] = size
                lengths[read + 1] = size
                break
