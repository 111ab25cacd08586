"""Portable SIMD values: 32 lanes of bytes, or 16 lanes of anything wider.

A kernel may use `widest` lanes instead, which are twice as many with AVX-512, if its results stay the same.
Lanes take `+ - * & | ^` with lanes of the same type, and `<< >>` with a number.
"""

from typing import Any

from gidx.jit.arrays import Array
from gidx.jit.kernel import intrinsic

Lanes = Any
LANES = 16
BYTE_LANES = 32
MAX_BYTE_LANES = 64
WIDENED_LANES = 8


@intrinsic
def load(array: Array, index: int) -> Lanes:
    """The elements from `index` on."""


@intrinsic
def widest(like: Array) -> Lanes:
    """Zeros, in lanes that fill 64 bytes with AVX-512, and otherwise the usual ones."""


@intrinsic
def lane_count(lanes: Lanes) -> int:
    """A constant."""


@intrinsic
def last_lanes(lanes: Lanes) -> Lanes:
    """The usual number of them, from `widest` lanes."""


@intrinsic
def load_as(array: Array, index: int, like: Lanes) -> Lanes:
    """Like `load`, with as many lanes as `like` has."""


@intrinsic
def load_widened(array: Array, index: int) -> Lanes:
    """WIDENED_LANES unsigned elements, as 64-bit integers."""


@intrinsic
def store(array: Array, index: int, lanes: Lanes) -> None:
    """Overwrite the elements from `index` on."""


@intrinsic
def splat(like: Array | Lanes, value: Any) -> Lanes:
    """One value in every lane, with the type of `like`."""


@intrinsic
def converted(like: Array, lanes: Lanes) -> Lanes:
    """Signed integers, lengthened or cut to the element type of `like`."""


@intrinsic
def lane_numbers(like: Array | Lanes) -> Lanes:
    """0, 1, 2 and so on, with the element type of `like`."""


@intrinsic
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater of each pair."""


@intrinsic
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The lesser of each pair."""


@intrinsic
def add_saturating(a: Lanes, b: Lanes) -> Lanes:
    """Signed sums that stop at the type's limits."""


@intrinsic
def keep_above(lanes: Lanes, floor: Lanes) -> Lanes:
    """Zero in every lane that does not exceed `floor`."""


@intrinsic
def largest(lanes: Lanes) -> int:
    """The greatest of lanes that are not negative."""


@intrinsic
def total(lanes: Lanes) -> Any:
    """The sum of floating-point lanes, added in the same order on every processor."""


@intrinsic
def shift_in(before: Lanes, lanes: Lanes) -> Lanes:
    """Move each value up one lane, and fill the lowest from the highest of `before`."""


@intrinsic
def shift_in_by(before: Lanes, lanes: Lanes, distance: int) -> Lanes:
    """Like `shift_in`, by a constant number of lanes."""


@intrinsic
def gather(table: Array, indices: Lanes) -> Lanes:
    """table[index], for a table of at least 32 integers of 32 bits, and indices below 32."""


@intrinsic
def running_maximum(lanes: Lanes) -> tuple[Lanes, Lanes]:
    """In each lane, the greatest value at or below it; and the greatest of all. Negative ones may become 0."""


@intrinsic
def all_zero(lanes: Lanes) -> bool:
    """Whether no bit is set."""


@intrinsic
def count_bits(lanes: Lanes) -> int:
    """The number of set bits in byte lanes."""


@intrinsic
def equal_bits(a: Lanes, b: Lanes) -> int:
    """Bit k is set where lane k of `a` equals that of `b`."""


@intrinsic
def greater_bits(a: Lanes, b: Lanes) -> int:
    """Bit k is set where lane k of `a` exceeds that of `b`."""


@intrinsic
def look_up(table: Lanes, indices: Lanes) -> Lanes:
    """table[index] for bytes below 16; `table` holds its 16 entries again and again."""


@intrinsic
def interleave_low(a: Lanes, b: Lanes) -> Lanes:
    """In each 16 bytes: a0 b0 a1 b1 ... a7 b7."""


@intrinsic
def interleave_high(a: Lanes, b: Lanes) -> Lanes:
    """In each 16 bytes: a8 b8 a9 b9 ... a15 b15."""
