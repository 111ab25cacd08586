"""Sorting inside kernels."""

from gidx.jit.arrays import Array
from gidx.jit.kernel import helper


@helper
def sort_distinct(values: Array, low: int, high: int) -> None:
    """Sort values[low:high], no two of which are equal."""
    while high - low > 16:
        # The scrambled choice of pivot keeps regular input, such as a tandem array's, from being a worst case.
        pick = low + ((values[low] ^ values[high - 1] >> 7) * 0x2545F4914F6CDD1D >> 20 & 0xFFFFFFFFFF) % (high - low)
        pivot, split = values[pick], low
        values[pick] = values[high - 1]
        for i in range(low, high - 1):
            value = values[i]
            values[i], values[split] = values[split], value
            split += value < pivot
        values[high - 1], values[split] = values[split], pivot
        if split - low < high - split:
            sort_distinct(values, low, split)
            low = split + 1
        else:
            sort_distinct(values, split + 1, high)
            high = split
    for i in range(low + 1, high):
        value, place = values[i], i
        while place > low and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
