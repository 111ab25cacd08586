"""Sorting, inside kernels and between them."""

from typing import NamedTuple

import numpy as np

from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Int32s, Ints
from gidx.jit.bits import leading_zeros
from gidx.jit.kernel import helper, kernel

_MIN_PACKED = 200  # with fewer items, packing the keys costs more than it saves

MAX_RADIX_SORTED = 1 << 22  # which bounds the memory for a copy
_CACHED_DIGIT_BITS = 16  # values that need no more have a bucket each, and stay in the cache
_WIDE_DIGIT_BITS = 11  # for more values
_SMALL_BUCKET = 24
_MAX_COUNTS = 6 << _CACHED_DIGIT_BITS  # for all the digits of 63 bits


def order_by(*keys: Array) -> Array:
    """The stable order by integer keys, the first foremost. Packed in one number, they suit NumPy's vector sort."""
    count = len(keys[0])
    if count > _MIN_PACKED:
        packed = np.arange(count)
        bits = count.bit_length()
        for key in reversed(keys):
            least = int(key.min())
            packed |= (key.astype(np.int64) - least) << bits
            bits += (int(key.max()) - least).bit_length()
        if bits < 64:
            packed.sort()
            return packed & ((1 << count.bit_length()) - 1)
        if len(keys) > 1:
            order = order_by(*keys[len(keys) // 2 :])
            return order[order_by(*(key[order] for key in keys[: len(keys) // 2]))]
    return np.lexsort(keys[::-1])


@helper
def _insertion_sort(values: Array, low: int, high: int) -> None:
    for i in range(low + 1, high):
        value = values[i]
        place = i
        while place > low and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@helper
def _spread(values: Array, spare: Array, counts: Array) -> None:
    """Put the values into buckets by their first bits that differ, and do so again in each large bucket."""
    differences = descents = 0
    for i in range(1, len(values)):
        differences |= values[i] ^ values[0]
        descents += values[i] < values[i - 1]
    if not descents:
        return
    bits = 64 - leading_zeros(len(values))
    bits = min(bits if bits <= _CACHED_DIGIT_BITS else _WIDE_DIGIT_BITS, 64 - leading_zeros(differences))
    shift = 64 - leading_zeros(differences) - bits
    mask = (1 << bits) - 1
    counts[: mask + 2] = 0
    for i in range(len(values)):
        spare[i] = values[i]
        counts[((values[i] >> shift) & mask) + 1] += 1
    fullest = 0
    for digit in range(mask + 1):
        fullest = max(fullest, counts[digit + 1])
        counts[digit + 1] += counts[digit]
    for i in range(len(values)):
        digit = (spare[i] >> shift) & mask
        values[counts[digit]] = spare[i]
        counts[digit] += 1
    start = 0
    for digit in range(mask + 1 if fullest > _SMALL_BUCKET else 0):
        if counts[digit] - start > _SMALL_BUCKET:
            _spread(values[start : counts[digit]], spare, counts[mask + 2 :])
        start = counts[digit]


class RadixRoom(NamedTuple):
    spare: Ints
    counts: Int32s


def radix_room(arena: Arena, size: int = MAX_RADIX_SORTED) -> RadixRoom:
    return RadixRoom(arena.array("unsorted", Ints, size), arena.array("digit counts", Int32s, _MAX_COUNTS))


@kernel
def radix_sort(values: Ints, room: RadixRoom) -> None:
    """For integers that are not negative, and no more of them than the room was made for."""
    _spread(values, room.spare, room.counts)
    _insertion_sort(values, 0, len(values))


def sort_in_place(arena: Arena, values: Array) -> None:
    """For integers that are not negative. On some processors NumPy's sort takes four times as long."""
    if len(values) > MAX_RADIX_SORTED:
        values.sort()
    else:
        radix_sort(values, radix_room(arena))


@helper
def sort_distinct(values: Array, low: int, high: int) -> None:
    """Sort values[low:high], no two of which are equal."""
    while high - low > 16:
        # The scrambled choice of pivot keeps regular input, such as a tandem array's, from being a worst case.
        pick = low + ((((values[low] ^ (values[high - 1] >> 7)) * 0x2545F4914F6CDD1D) >> 20) & 0xFFFFFFFFFF) % (
            high - low
        )
        pivot = values[pick]
        split = low
        values[pick] = values[high - 1]
        for i in range(low, high - 1):
            value = values[i]
            values[i] = values[split]
            values[split] = value
            split += value < pivot
        values[high - 1] = values[split]
        values[split] = pivot
        if split - low < high - split:
            sort_distinct(values, low, split)
            low = split + 1
        else:
            sort_distinct(values, split + 1, high)
            high = split
    _insertion_sort(values, low, high)
