"""Known introns, from BED, GTF, GFF3 or STAR's SJ.out.tab."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gidx.errors import DataError
from gidx.index.store import Store
from gidx.jit.arrays import Array, Ints
from gidx.options import FileName
from gidx.sequences.sources import Source, text_lines
from gidx.sequences.strings import as_text
from gidx.sequences.text import symbols_of
from gidx.wording import plural

log = logging.getLogger("gidx")
_TRANSCRIPT = re.compile(rb'transcript_id[ =]"?([^";]+)|Parent=([^;]+)')
_GTF_FIELDS = 9
_BED12_FIELDS = 12
_STAR_LINE = re.compile(rb"\S+\s+\d+\s+\d+\s+[012]\s+[0-6]\s+[01](\s+\d+){3}\s*")
_SIGNALS = {b"GTAG", b"GCAG", b"ATAC", b"CTAC", b"CTGC", b"GTAT"}  # on either strand
_SIGNALS_CHECKED = 1000
_MIN_SIGNAL_SHARE = 0.5  # real annotations have over 0.9, and a file that is one base off has hardly any


class Junctions(NamedTuple):
    """Text positions, in order: of each intron's first letter, and just past its last."""

    starts: Ints
    stops: Ints
    partners: Ints  # the stop of the intron that has each start
    stop_partners: Ints  # and the start for each stop


NO_JUNCTIONS = Junctions(*np.empty((4, 0), np.int64))


_remembered: WeakKeyDictionary[Store, tuple[object, Junctions]] = WeakKeyDictionary()


def _introns(source: Source) -> Iterator[tuple[bytes, int, int]]:
    """A line of BED with fewer than 12 fields is an intron itself. A transcript with no exons has its CDS lines."""
    exons: dict[tuple[bytes, bytes], list[tuple[int, int]]] = defaultdict(list)
    coding: dict[tuple[bytes, bytes], list[tuple[int, int]]] = defaultdict(list)
    for line, text in text_lines(source, "BED or GTF"):
        if text.startswith(b"##FASTA"):
            break
        if not text or text.startswith((b"#", b"track", b"browser")):
            continue
        words = text.split(b"\t") if b"\t" in text else text.split(None, _GTF_FIELDS - 1)
        try:
            if _STAR_LINE.fullmatch(text):
                yield words[0], int(words[1]) - 1, int(words[2])
            elif len(words) >= _GTF_FIELDS and not words[2].isdigit():
                found = _TRANSCRIPT.search(words[8]) if words[2] in (b"exon", b"CDS") else None
                for transcript in (found[1] or found[2]).split(b",") if found else ():
                    (exons if words[2] == b"exon" else coding)[words[0], transcript].append(
                        (int(words[3]) - 1, int(words[4]))
                    )
            elif len(words := text.split(b"\t") if b"\t" in text else text.split()) >= _BED12_FIELDS:
                sizes, starts = (map(int, field.strip(b'", ').split(b",")) for field in words[10:12])
                for start, size in zip(starts, sizes, strict=True):
                    exons[words[0], b"line %d" % line].append((int(words[1]) + start, int(words[1]) + start + size))
            else:
                yield words[0], int(words[1]), int(words[2])
        except (ValueError, IndexError) as error:
            raise DataError(source.name, "this is neither BED nor GTF", "Check the line's fields", line) from error
    for (name, _), parts in (coding | exons).items():
        yield from ((name, before[1], after[0]) for before, after in pairwise(sorted(parts)) if before[1] < after[0])


def _signal_share(store: Store, introns: Array) -> float:
    def letters(start: int) -> bytes:
        return store.alphabet.decode(symbols_of(store.records.text, start, start + 2)).upper()

    sample = introns[:: len(introns) // _SIGNALS_CHECKED + 1].tolist()
    return sum(letters(start) + letters(stop - 2) in _SIGNALS for start, stop in sample) / len(sample)


def junctions_in(path: FileName, store: Store) -> Junctions:
    """The last file read for an index is remembered, for a program that maps read by read."""
    source = Source(path)
    if source.size is None:
        return read_junctions(source, store)
    key = os.path.realpath(path), source.size, os.stat(path).st_mtime_ns
    known = _remembered.get(store)
    if known is None or known[0] != key:
        known = _remembered[store] = key, read_junctions(source, store)
    return known[1]


def read_junctions(source: Source, store: Store) -> Junctions:
    places = []
    strays = []
    for name, start, stop in _introns(source):
        record = store.record_numbers.get(name)
        if record is None or not 0 <= start < stop <= store.records.lengths[record]:
            strays.append(name)
        else:
            places.append((store.records.starts[record] + start, store.records.starts[record] + stop))
    if not places:
        cause = (
            f"none of its introns lie in the reference (the first is in {as_text(strays[0])})"
            if strays
            else "it has no introns, nor a transcript with two exons"
        )
        remedy = "Give a file with the reference's sequence names" if strays else "Give exons a transcript_id or Parent"
        raise DataError(source.name, cause, remedy)
    if strays:
        left_out = plural(len(strays), "intron")
        log.warning("%s: left out %s outside the reference, as in %s.", source.name, left_out, as_text(strays[0]))
    introns = np.unique(np.array(places, np.int64), axis=0)
    log.info("Read %s from %s.", plural(len(introns), "intron"), source.name)
    if (share := _signal_share(store, introns)) < _MIN_SIGNAL_SHARE:
        log.warning(
            "Only %.0f%% of the introns in %s have splice signals. Check that it is for this assembly, and that BED "
            "counts from 0.",
            100 * share,
            source.name,
        )
    by_stop = introns[np.argsort(introns[:, 1], kind="stable")]
    return Junctions(*(column.copy() for column in (introns[:, 0], by_stop[:, 1], introns[:, 1], by_stop[:, 0])))
