"""Many byte strings in two arrays, so that names need no Python objects."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.kernel import inline, kernel


class Strings(NamedTuple):
    data: Bytes
    offsets: Ints  # string i is data[offsets[i] : offsets[i + 1]]

    @staticmethod
    def of(items: Iterable[bytes]) -> "Strings":
        listed = list(items)
        return Strings(as_array(b"".join(listed)), offsets_of(np.fromiter(map(len, listed), np.int64, len(listed))))

    @staticmethod
    def joined(parts: Sequence["Strings"]) -> "Strings":
        data = np.concatenate([part.data[part.offsets[0] : part.offsets[-1]] for part in parts])
        return Strings(data, offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])))

    def part(self, first: int, last: int) -> "Strings":
        return Strings(self.data, self.offsets[first : last + 1])

    def picked(self, indices: Array) -> "Strings":
        lengths = self.offsets[indices + 1] - self.offsets[indices]
        return Strings(self.data[ranges_of(self.offsets[indices], lengths)], offsets_of(lengths))

    def as_list(self) -> list[bytes]:
        data = self.data[self.offsets[0] : self.offsets[-1]].tobytes()
        offsets = (self.offsets - self.offsets[0]).tolist()
        return [data[offsets[i] : offsets[i + 1]] for i in range(len(offsets) - 1)]

    def text(self, i: int) -> str:
        return as_text(self.data[self.offsets[i] : self.offsets[i + 1]].tobytes())


@inline
def string_at(strings: Strings, i: int) -> Array:
    return strings.data[strings.offsets[i] : strings.offsets[i + 1]]


def as_array(data: bytes) -> Array:
    return np.frombuffer(data, np.uint8)


def as_text(data: bytes) -> str:
    """Bytes that are not UTF-8 survive the trip through `as_bytes`."""
    return data.decode(errors="surrogateescape")


def as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def offsets_of(lengths: Array) -> Array:
    """0 and the running total of the lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:], dtype=np.int64)
    return offsets


@kernel
def _fill_ranges(starts: Ints, lengths: Ints, indices: Ints) -> None:
    at = 0
    for r in range(len(starts)):
        for i in range(lengths[r]):
            indices[at + i] = starts[r] + i
        at += lengths[r]


def ranges_of(starts: Array, lengths: Array) -> Array:
    """The indices of several ranges, one range after another."""
    indices = np.empty(lengths.sum(), np.int64)
    _fill_ranges(np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(lengths, np.int64), indices)
    return indices
