"""Reading a reference into the text and record tables of an index, in little memory."""

import hashlib
import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gidx.errors import DataError
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Bytes, Ints, IntTable
from gidx.jit.bits import word_at
from gidx.jit.kernel import kernel
from gidx.progress import Progress
from gidx.sequences.alphabet import CODE, END, LOWER, URACIL, Alphabet
from gidx.sequences.reader import Block
from gidx.sequences.strings import Strings, as_array, as_text, offsets_of
from gidx.sequences.text import EACH_BYTE, FLAG_SPAN_BITS, START, STOP, SYMBOL, Records, Text, packed_bases
from gidx.spool import Spool
from gidx.threads import Workers
from gidx.wording import plural

log = logging.getLogger("gidx")
MARGIN = 320  # ENDs before the first record and after the last, so that no window of a seed or screen leaves the text
MAX_LETTERS = 2**40 - 2**20


@dataclass(frozen=True)
class Reference:
    alphabet: Alphabet
    records: Records
    md5s: Array
    descriptions: Strings
    letter_counts: Array  # by code
    ambiguous_runs: Array  # as in a packed text, which a protein text is not


@kernel
def _pack(symbols: Bytes, packed: Bytes, counts: Ints) -> None:
    """Pack DNA, eight symbols at a time, with A for ambiguous letters; count the bases as they are packed."""
    c = g = t = 0
    for i in range(len(symbols) >> 3):
        word = word_at(symbols, 8 * i)
        ambiguous = ((word >> 2) | (word >> 3) | (word >> 4)) & EACH_BYTE
        word &= 3 * (ambiguous ^ EACH_BYTE)
        low, high = word & EACH_BYTE, (word >> 1) & EACH_BYTE
        c += ((low & ~high) * EACH_BYTE) >> 56
        g += ((high & ~low) * EACH_BYTE) >> 56
        t += ((low & high) * EACH_BYTE) >> 56
        packed[2 * i], packed[2 * i + 1] = packed_bases(word)
    counts[1] += c
    counts[2] += g
    counts[3] += t


@kernel
def _find_runs(symbols: Bytes, origin: int, mask: int, min_value: int, runs: IntTable) -> int:
    """Find the runs of one value of `symbol & mask` that is at least `min_value`. Return their number."""
    count = i = 0
    telling = (mask & ~((min_value & -min_value) - 1)) * EACH_BYTE  # a value that counts has one of these bits
    while i < len(symbols):
        if i + 8 <= len(symbols) and not (word_at(symbols, i) & telling):
            i += 8
            continue
        value = symbols[i] & mask
        start = i
        i += 1
        if value >= min_value:
            while i < len(symbols) and (symbols[i] & mask) == value:
                i += 1
            runs[count, START] = origin + start
            runs[count, STOP] = origin + i
            runs[count, SYMBOL] = value
            count += 1
    return count


@kernel
def _flag_runs(runs: IntTable, flags: Bytes) -> None:
    for run in range(len(runs)):
        for span in range(runs[run, START] >> FLAG_SPAN_BITS, ((runs[run, STOP] - 1) >> FLAG_SPAN_BITS) + 1):
            flags[span >> 3] |= 1 << (span & 7)


class _RunSpool:
    """Runs that may continue from one stretch of symbols into the next."""

    def __init__(self, folder: str | None, mask: int, min_value: int) -> None:
        self.spool = Spool(folder, np.int64)
        self.mask = mask
        self.min_value = min_value
        self.last = np.empty((0, 3), np.int64)
        self.arena = Arena()

    def add(self, symbols: Array, origin: int) -> None:
        room = self.arena.array("runs", Ints, 3 * len(symbols)).reshape(-1, 3)
        runs = room[: _find_runs(symbols, origin, self.mask, self.min_value, room)]
        if not len(runs):
            return
        if len(self.last) and (self.last[0, STOP], self.last[0, SYMBOL]) == (runs[0, START], runs[0, SYMBOL]):
            runs[0, START] = self.last[0, START]
        else:
            self.spool.append(self.last)
        self.spool.append(runs[:-1])
        self.last = runs[-1:].copy()

    def mapped(self) -> Array:
        self.spool.append(self.last)
        return self.spool.mapped().reshape(-1, 3)


class _TextWriter:
    def __init__(self, folder: str | None, alphabet: Alphabet) -> None:
        self.alphabet = alphabet
        self.length = 0
        self.unwritten = np.empty(0, np.uint8)
        self.letters = Spool(folder, np.uint8)
        self.counts = np.zeros(CODE + 1, np.int64)
        self.ambiguous_runs = _RunSpool(folder, CODE, alphabet.core)
        self.lower_runs = _RunSpool(folder, LOWER, LOWER)
        self.add(np.full(MARGIN - 1, END, np.uint8))

    def add(self, symbols: Array) -> None:
        self.ambiguous_runs.add(symbols, self.length)
        if self.alphabet.is_dna:
            self.lower_runs.add(symbols, self.length)
            waiting = np.concatenate([self.unwritten, symbols])
            packed = np.empty(len(waiting) // 8 * 2, np.uint8)
            _pack(waiting, packed, self.counts)
            self.letters.append(packed)
            self.unwritten = waiting[4 * len(packed) :]
        else:
            self.letters.append(symbols)
            self.counts += np.bincount(symbols & CODE, minlength=CODE + 1)
        self.length += len(symbols)

    def finish(self) -> tuple[Text, Array]:
        self.add(np.full(MARGIN + -(self.length + MARGIN) % 8, END, np.uint8))
        ambiguous_runs = self.ambiguous_runs.mapped()
        letters = self.letters.mapped()
        if not self.alphabet.is_dna:
            return Text.plain(letters), ambiguous_runs
        flags = np.zeros(flag_bytes(self.length), np.uint8)
        _flag_runs(ambiguous_runs, flags)
        np.add.at(self.counts, ambiguous_runs[:, SYMBOL], ambiguous_runs[:, STOP] - ambiguous_runs[:, START])
        self.counts[0] = self.length - self.counts.sum()
        return Text(letters, self.length, True, flags, ambiguous_runs, self.lower_runs.mapped()), ambiguous_runs


def flag_bytes(length: int) -> int:
    return (length >> (FLAG_SPAN_BITS + 3)) + 1


@kernel
def _spell(symbols: Bytes, table: Bytes, letters: Bytes) -> None:
    for i in range(len(symbols)):
        letters[i] = table[symbols[i]]


class _Digests:
    """The MD5 of each record's upper-case letters, as SAM defines it."""

    def __init__(self) -> None:
        self.finished = bytearray()
        self.current = hashlib.md5(usedforsecurity=False)

    def add(self, block: Block) -> None:
        table = as_array(block.alphabet.decoding.tobytes().upper()).copy()
        table[URACIL : 2 * URACIL] = ord("U")
        spelt = np.empty_like(block.symbols)
        _spell(block.symbols, table, spelt)
        letters = spelt.data
        begin = 0
        for start in block.starts.tolist():
            self.current.update(letters[begin : start - 1])
            self.finished += self.current.digest()
            self.current = hashlib.md5(usedforsecurity=False)
            begin = start
        self.current.update(letters[begin:])

    def finish(self) -> Array:
        return np.frombuffer(self.finished + self.current.digest(), np.uint8).reshape(-1, 16)[1:]


def _unique_names(names: Strings, places: list[tuple[str, Array]], rename: bool) -> Strings:
    def place(record: int) -> tuple[str, int]:
        for file, lines in places:
            if record < len(lines):
                return file, int(lines[record])
            record -= len(lines)
        raise IndexError(record)

    # Only the names whose hashes collide become Python objects for long: there may be millions of contigs.
    count = len(names.offsets) - 1
    slab = 1 << 16
    slabs = (names.part(first, min(first + slab, count)).as_list() for first in range(0, count, slab))
    hashes = np.concatenate([np.fromiter(map(hash, listed), np.int64) for listed in slabs])
    if np.diff(np.sort(hashes)).all():
        return names
    listed = names.as_list()
    taken = set(listed)
    first_use = dict[bytes, int]()
    copies = dict[bytes, int]()
    for record, name in enumerate(listed):
        if first_use.setdefault(name, record) == record:
            continue
        if not rename:
            file, line = place(record)
            earlier = place(first_use[name])
            cause = f"the name {as_text(name)!r} is already used in {earlier[0]}, line {earlier[1]}"
            raise DataError(file, cause, "Make the names unique, or add `rename_duplicates`", line)
        while listed[record] in taken:
            copies[name] = copies.get(name, 1) + 1
            listed[record] = b"%s_%d" % (name, copies[name])
        taken.add(listed[record])
    if len(first_use) < count:
        log.warning("Made %s unique by adding _2, _3 and so on.", plural(count - len(first_use), "record name"))
    return Strings.of(listed)


def read_reference(
    blocks: Iterable[Block], folder: str | None, rename: bool, workers: Workers, progress: Progress
) -> Reference | None:
    """Return None if there are no records. `folder` holds the temporary files."""
    writer = None
    digests = _Digests()
    digesting = None
    names = []
    descriptions = Spool(folder, np.uint8)
    description_sizes = []
    starts = []
    places = []
    progress.start("Reading")
    for block in blocks:
        writer = writer or _TextWriter(folder, block.alphabet)
        if digesting:
            digesting.result()
        digesting = workers.executor.submit(digests.add, block)
        names.append(block.names)
        descriptions.append(np.maximum(block.comments.data, ord(" ")))  # a tab would part a table's column
        description_sizes.append(np.diff(block.comments.offsets))
        starts.append(block.starts + writer.length)
        places.append((block.source.name, block.lines))
        writer.add(block.symbols & (URACIL - 1))
        if writer.length > MAX_LETTERS:
            raise DataError(block.source.name, "the reference has more than 2^40 letters", "Index it in parts")
        progress.update(writer.length, int(writer.length * (block.source.expansion() or 0)) or None)
    if writer is None or digesting is None:
        return None
    digesting.result()
    all_starts = np.concatenate(starts)
    lengths = np.diff(all_starts, append=writer.length + 1) - 1
    text, ambiguous_runs = writer.finish()
    records = Records(
        text, _unique_names(Strings.joined(names), places, rename), all_starts, lengths, writer.alphabet.decoding
    )
    described = Strings(descriptions.mapped(), offsets_of(np.concatenate(description_sizes)))
    return Reference(writer.alphabet, records, digests.finish(), described, writer.counts, ambiguous_runs)
