"""The index as a database: letters by region, and checks of the file."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from gidx.errors import DataError, UsageError
from gidx.index.container import REBUILD
from gidx.index.store import Store
from gidx.sequences.alphabet import COMPLEMENT
from gidx.sequences.sources import Source, text_lines
from gidx.sequences.strings import as_bytes, as_text
from gidx.sequences.text import symbols_of

_PIECE = 60 << 16
_POSITION = r"[\d,]*|[\d,]+(?:\.\d*)?(?:[kKmMgG]|[eE]\+?\d\d?)"


class Region(NamedTuple):
    record: int
    start: int  # from 0
    stop: int
    is_minus: bool = False


def record_named(store: Store, name: str) -> int:
    if (record := store.record_numbers.get(as_bytes(name))) is None:
        raise DataError(store.path, f"there is no sequence named {name!r}", "List the names with `gidx info --json`")
    return record


def _position(text: str) -> int:
    """Such as 1500, 1.5k or 15e2."""
    return int(Decimal(text.lower().replace("e+", "e").replace("k", "e3").replace("m", "e6").replace("g", "e9")))


def parse_region(store: Store, region: str) -> Region:
    """NAME, NAME:FROM or NAME:FROM-TO, from 1 and inclusive, as in samtools. {NAME} sets off a name with colons."""
    found = re.fullmatch(rf"(?s)(\{{.*\}}|.*?)(?::({_POSITION})(?:-({_POSITION}))?)?", region)
    assert found
    name = found[1]
    first = (found[2] or "").replace(",", "")
    last = (found[3] or "").replace(",", "")
    if as_bytes(region) in store.record_numbers:
        if name != region and as_bytes(name) in store.record_numbers:
            raise UsageError(
                f"{region} is both a name and a region. Write {{{region}}} or {{{name}}}{region[len(name) :]}."
            )
        name = region
        first = ""
        last = ""
    elif name.startswith("{") and name.endswith("}") and as_bytes(name) not in store.record_numbers:
        name = name[1:-1]
    record = record_named(store, name)
    start = max(_position(first or "1") - 1, 0)
    stop = _position(last) if last else int(store.records.lengths[record])
    if last and stop <= start:
        raise UsageError(f"The region {region} ends before it starts.")
    return Region(record, start, max(start, stop))


def listed_regions(store: Store, source: Source) -> Iterator[tuple[str, Region]]:
    """With their titles, from lines of BED or of regions. As in samtools, a minus strand's title ends in /rc."""
    for line, text in text_lines(source, "a list of regions"):
        fields = [field.strip(b'" ') for field in (text.split(b"\t") if b"\t" in text else text.split())]
        is_bed = len(fields) >= 3 and fields[1].isdigit() and fields[2].isdigit()
        is_heading = text.startswith((b"#", b"track ", b"browser ")) and fields[0] not in store.record_numbers
        if not text or is_heading:
            continue
        if not is_bed and len(fields) == 1:
            yield as_text(text), parse_region(store, as_text(text))
            continue
        if not is_bed or int(fields[1]) > int(fields[2]):
            cause = "this range ends before it starts" if is_bed else "this is neither BED nor a region"
            raise DataError(source.name, cause, "Give NAME, START and END", line)
        if fields[0] not in store.record_numbers:
            cause = f"the index has no sequence named {as_text(fields[0])!r}"
            raise DataError(source.name, cause, "List the names with `gidx info --json`", line)
        region = Region(store.record_numbers[fields[0]], int(fields[1]), int(fields[2]), fields[5:6] == [b"-"])
        yield f"{as_text(fields[0])}:{region.start + 1}-{region.stop}{'/rc' * region.is_minus}", region


def letters_of(store: Store, region: Region) -> Iterator[bytes]:
    """In pieces of a multiple of 60 letters. The region is cut at its record's end."""
    if region.is_minus and not store.alphabet.is_dna:
        raise UsageError("Proteins have no minus strand.")
    origin = int(store.records.starts[region.record])
    start = origin + region.start
    stop = origin + min(region.stop, int(store.records.lengths[region.record]))
    for done in range(0, stop - start, _PIECE):
        size = min(_PIECE, stop - start - done)
        first = stop - done - size if region.is_minus else start + done
        symbols = symbols_of(store.records.text, first, first + size)
        yield store.alphabet.decode(symbols[::-1] ^ COMPLEMENT if region.is_minus else symbols)


def fasta_of(title: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
    yield b">%s\n" % as_bytes(title)
    for piece in pieces:
        whole = len(piece) - len(piece) % 60
        lines = np.frombuffer(piece, np.uint8)[:whole].reshape(-1, 60)
        yield np.insert(lines, 60, ord("\n"), axis=1).tobytes() + (piece[whole:] + b"\n") * (whole < len(piece))


def verify(store: Store) -> int:
    """Check every dataset against its checksum, and return their number."""
    if damaged := [name for name in store.container.names if not store.container.is_intact(name)]:
        raise DataError(store.path, f"the index is damaged in {', '.join(damaged)}", REBUILD)
    return len(store.container.names)
