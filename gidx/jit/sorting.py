"""Sorting, inside kernels and between them."""

import numpy as np

from gidx.jit.arrays import Array
from gidx.jit.kernel import helper

_MIN_PACKED = 200  # with fewer items, packing the keys costs more than it saves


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
    for i in range(low + 1, high):
        value = values[i]
        place = i
        while place > low and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
