"""Whole records in memory, a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gidx.jit.arrays import Array
from gidx.sequences.alphabet import END, Alphabet
from gidx.sequences.reader import Block
from gidx.sequences.sources import Source
from gidx.sequences.strings import Strings
from gidx.sequences.text import Records, Text

_MAX_HELD_TWICE = 1 << 22


@dataclass(frozen=True)
class Batch:
    """Records from one file. `symbols` has an END before, between and after them."""

    source: Source
    alphabet: Alphabet
    symbols: Array
    qualities: Array  # one for each symbol, or empty
    starts: Array
    lines: Array
    names: Strings
    comments: Strings

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=len(self.symbols)) - 1

    @property
    def records(self) -> Records:
        return Records(Text.plain(self.symbols), self.names, self.starts, self.lengths, self.alphabet.decoding)

    def part(self, first: int, last: int) -> "Batch":
        """Some of the records, sharing this batch's memory. There must be at least one."""
        begin = self.starts[first] - 1
        end = self.starts[last] if last < len(self) else len(self.symbols)
        return Batch(
            self.source,
            self.alphabet,
            self.symbols[begin:end],
            self.qualities[begin:end],
            self.starts[first:last] - begin,
            self.lines[first:last],
            self.names.part(first, last),
            self.comments.part(first, last),
        )


class _Letters:
    """Pieces that are becoming one array. Past a few, they are appended in place, so a chromosome is not held twice."""

    def __init__(self) -> None:
        self.size = 0
        self.pieces: list[Array] = []
        self.appended = bytearray()

    def add(self, piece: Array) -> None:
        self.size += len(piece)
        self.pieces.append(piece)
        while self.size > _MAX_HELD_TWICE and self.pieces:
            self.appended += self.pieces.pop(0).data

    def ended_by(self, last: int) -> Array:
        self.add(np.array([last], np.uint8))
        return np.frombuffer(self.appended, np.uint8) if self.appended else np.concatenate(self.pieces)


class _Gathering:
    """Blocks that are becoming a batch."""

    def __init__(self, first: Block | Batch) -> None:
        self.source = first.source
        self.alphabet = first.alphabet
        self.symbols = _Letters()
        self.qualities = _Letters()
        self.starts: list[Array] = []
        self.lines: list[Array] = []
        self.names: list[Strings] = []
        self.comments: list[Strings] = []

    def add(self, block: Block | Batch, begin: int, end: int, first: int, last: int) -> None:
        self.starts.append(block.starts[first:last] + (self.symbols.size - begin))
        self.lines.append(block.lines[first:last])
        self.names.append(block.names.part(first, last))
        self.comments.append(block.comments.part(first, last))
        self.symbols.add(block.symbols[begin:end])
        self.qualities.add(block.qualities[begin:end])

    def batch(self) -> Batch:
        symbols = self.symbols.ended_by(END)
        qualities = self.qualities.ended_by(0) if self.qualities.size else symbols[:0]
        starts = np.concatenate(self.starts)
        lines = np.concatenate(self.lines)
        names = Strings.joined(self.names)
        comments = Strings.joined(self.comments)
        return Batch(self.source, self.alphabet, symbols, qualities, starts, lines, names, comments)


def batches_of(blocks: Iterable[Block], size: int) -> Iterator[Batch]:
    """Gather one file's blocks. A batch ends with the record that brings it to `size` symbols."""
    gathering = None
    for block in blocks:
        gathering = gathering or _Gathering(block)
        begin = first = 0
        while (last := int(np.searchsorted(block.starts, begin + size - gathering.symbols.size + 1))) < len(
            block.starts
        ):
            last = max(last, first)
            end = int(block.starts[last]) - 1
            gathering.add(block, begin, end, first, last)
            yield gathering.batch()
            gathering = _Gathering(block)
            begin = end
            first = last
        gathering.add(block, begin, len(block.symbols), first, len(block.starts))
    if gathering and gathering.symbols.size:
        yield gathering.batch()


def joined(batches: Sequence[Batch]) -> Batch:
    gathering = _Gathering(batches[0])
    for batch in batches:
        gathering.add(batch, 0, len(batch.symbols) - 1, 0, len(batch))
    return gathering.batch()
