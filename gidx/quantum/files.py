"""Quantum sequences in files: LASTZ's qdna and code files, tables of probabilities, motifs, FASTQ and IUPAC letters."""

import os
import re
import struct
import zlib
from array import array
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice, repeat, takewhile
from typing import NamedTuple

import numpy as np

from gidx.errors import DataError
from gidx.jit.arrays import Array
from gidx.sequences.alphabet import CODE, DNA, IUPAC
from gidx.sequences.batches import batches_of
from gidx.sequences.reader import read_blocks
from gidx.sequences.sources import Lines, Source, peeked, text_lines
from gidx.sequences.strings import as_bytes, as_text

_QDNA_ORDERS = {b"\xc4\xb4\x71\x97": ">", b"\x97\x71\xb4\xc4": "<"}
_OLD_QDNA = (b"\xf6\x56\x65\x9e", b"\x9e\x65\x56\xf6")  # then just the symbols
_SNIFFED = 1 << 16
_JASPAR_ROW = re.compile(rb"(?m)^[ \t]*+A[ \t]*+(?:[\[|:]|\d[\d.]*+[ \t])")
_HOMER_HEADER = re.compile(rb">[^\t\r\n]*+\t([^\t\r\n]++)\t *+(-?\d++\.?\d*+)(?!\S)")
_LEAST_HOMER_PROBABILITY = 0.001  # as HOMER itself has it
_NUMBER = re.compile(rb"[-+]?[\d.][\d.eE+/-]*+")
_ERROR_CELL = re.compile(rb"(?:^|[\t,;\" ])(#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|ERROR!))")
_CHECKSUM_NOTE = "# for the qdna symbols whose CRC-32 is "
SCORES_NOTE = "# quantum scores"
INFERRED_NOTE = "# distance: inferred"
SYMBOL_NOTE = "# symbol "
MODEL_NOTE = "# fitted model: "
_BY_CODE = np.array(
    [
        [base in (IUPAC | {b: b for b in "ACGT"}).get(letter, "ACGT") for base in "ACGT"]
        for letter in DNA.letters.ljust(32)
    ],
    float,
)
_PSEUDOCOUNT = 0.25  # for each base, so one site in all
_USUAL_SITES = 20  # MEME's default for nsites


class Quantum(NamedTuple):
    """One sequence. A qdna file gives `symbols`, and its probabilities only by way of a code file."""

    name: bytes
    probabilities: Array | None
    symbols: Array | None = None
    is_motif: bool = False
    min_bits: float | None = None  # a motif's own threshold

    @property
    def length(self) -> int:
        return max(len(values) for values in (self.probabilities, self.symbols) if values is not None)


def _is_numeric_row(text: bytes) -> bool:
    words = _words(text)
    return len(words) >= 4 and all(map(_NUMBER.fullmatch, words))


def kind_of(head: bytes, name: str = "") -> str:
    text = head[:_SNIFFED].replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf")
    if head[:4] in _QDNA_ORDERS or head[:4] in _OLD_QDNA:
        return "qdna"
    if b"MEME version" in text and not text.startswith((b">", b"@")):
        return "meme"
    if _HOMER_HEADER.match(text.lstrip()) and _is_numeric_row([*text.lstrip().splitlines(), b""][1]):
        return "homer"
    if text.lstrip().startswith(b"@") or re.search(rb"(?mi)^[\d ]*+[ACGTN]{5}", text):
        return "sequences"
    if _JASPAR_ROW.search(text):
        return "jaspar"
    rows = list(
        islice(takewhile(_is_numeric_row, dropwhile(lambda row: not _is_numeric_row(row), text.splitlines())), 5)
    )
    # A raw matrix has a row for each base. One of four positions looks like a table, so its name must tell.
    if len(rows) == 4 and (len(_words(rows[0])) > 4 or re.search(r"(?i)\.(pfm|jaspar)(\.\w+)?$", name)):
        return "jaspar"
    return "table" if rows or any(map(_is_heading, text.splitlines()[:3])) else "sequences"


def _stem(source: Source) -> bytes:
    return b"_".join(as_bytes(os.path.basename(source.name).split(".")[0]).split()) or b"query"


def _numbers(name: str, line: int, words: list[bytes]) -> list[float]:
    try:
        values = [float(top) / float(bottom or 1) for top, _, bottom in (word.partition(b"/") for word in words)]
    except (ValueError, ZeroDivisionError):
        values = [-1]
    if not all(0 <= value < np.inf for value in values):
        raise DataError(
            name,
            "these are not all probabilities or counts",
            "Give numbers of 0 or more, with points for decimals",
            line,
        )
    return values


def _distribution(name: str, line: int, words: list[bytes]) -> list[float]:
    values = _numbers(name, line, words)
    if len(values) != 4 or not sum(values):
        raise DataError(name, "a position needs four numbers, not all 0", "Give one for each of A, C, G and T", line)
    return [value / sum(values) for value in values]


def _words(text: bytes) -> list[bytes]:
    return re.findall(rb"[^\s,;\"\[\]|]+", text.partition(b"#")[0])


def _cells(text: bytes) -> list[bytes]:
    """Unlike `_words`, this keeps empty cells and those with blanks in their places."""
    separator = next((mark for mark in (b"\t", b";", b",") if mark in text), None)
    return [cell.strip(b'" ') for cell in text.split(separator)]


def _is_heading(text: bytes) -> bool:
    return not text.startswith((b">", b"#")) and {b"A", b"C", b"G", b"T"} <= set(_cells(text.upper()))


def _table(source: Source, lines: Lines) -> Iterator[Quantum]:
    """A heading gives the order of the bases. If it names other columns too, those are passed over."""
    name = _stem(source)
    values = array("d")
    order = [0, 1, 2, 3]
    places: list[int] = []
    has_heading = False
    for line, text in lines:
        words = _words(text)
        if not text.startswith((b">", b"# ")) and (cell := _ERROR_CELL.search(text)):
            raise DataError(source.name, f"{as_text(cell[1])} is a spreadsheet's error", "Mend the cell", line)
        if text.startswith(b">"):
            yield from [Quantum(name, np.array(values).reshape(-1, 4))] if values else []
            name = (text[1:].split() or [name])[0]
            values = array("d")
        elif not words:
            continue
        elif not text[:1].isdigit() and sorted(b"".join(words).upper()) == list(b"ACGT"):
            order = [b"".join(words).upper().index(base) for base in b"ACGT"]
            places = []
            has_heading = True
        elif not text[:1].isdigit() and _is_heading(text):
            order = [0, 1, 2, 3]
            places = [_cells(text.upper()).index(base) for base in (b"A", b"C", b"G", b"T")]
        else:
            if places:
                cells = _cells(text)
                words = [cells[place] for place in places if place < len(cells)]
            elif has_heading and len(words) == 5:  # R and pandas write row names, with no heading for them
                words = words[1:]
            row = _distribution(source.name, line, words)
            values.extend(row[i] for i in order)
    yield from [Quantum(name, np.array(values).reshape(-1, 4))] if values else []


def _homer(source: Source, lines: Lines) -> Iterator[Quantum]:
    """A header has the consensus, the name, and a threshold in nats."""
    motifs: list[tuple[re.Match[bytes], int, list[list[float]]]] = []
    for line, text in lines:
        if text.startswith(b">"):
            if not (header := _HOMER_HEADER.match(text)):
                raise DataError(source.name, "this header lacks a name or a threshold", "Part its fields by tabs", line)
            motifs.append((header, line, []))
        elif words := _words(text):
            motifs[-1][2].append(_distribution(source.name, line, words))
    for header, line, rows in motifs:
        if not rows:
            raise DataError(source.name, "this motif has no rows", "Check that the file is whole", line)
        probabilities = np.maximum(rows, _LEAST_HOMER_PROBABILITY)
        yield Quantum(b"_".join(header[1].split()), probabilities, is_motif=True, min_bits=float(header[2]) / np.log(2))


def _jaspar(source: Source, lines: Lines) -> Iterator[Quantum]:
    name = _stem(source)
    rows = dict[bytes, list[float]]()
    line = 0
    for line, text in lines:
        words = _words(text.replace(b":", b" "))
        if text.startswith(b">") and not rows:
            name = (text[1:].split() or [name])[0]
        elif words:
            if _NUMBER.fullmatch(words[0]):  # a raw matrix has no labels
                words.insert(0, b"ACGT"[len(rows) :][:1])
            is_even = all(len(row) == len(words) - 1 for row in rows.values())
            if words[0].upper() not in {b"A", b"C", b"G", b"T"} - set(rows) or len(words) < 2 or not is_even:
                raise DataError(source.name, "a motif needs rows of one length for A, C, G and T", "Mend the row", line)
            rows[words[0].upper()] = _numbers(source.name, line, words[1:])
            if len(rows) == 4:
                counts = np.array([rows.pop(base) for base in (b"A", b"C", b"G", b"T")]).T + _PSEUDOCOUNT
                yield Quantum(name, counts / counts.sum(axis=1, keepdims=True), is_motif=True)
    if rows:
        raise DataError(source.name, "the last motif lacks some rows", "Check that the file is whole", line)


def _meme(source: Source, lines: Lines) -> Iterator[Quantum]:
    name = _stem(source)
    rest = iter(lines)
    for line, text in rest:
        if text.startswith(b"MOTIF") and len(text.split()) > 1:
            name = text.split()[1]
        elif text.startswith(b"letter-probability matrix"):
            width, sites = (re.search(rb"\b%s=\s*(\d+)" % key, text) for key in (b"w", b"nsites"))
            rows: list[list[float]] = []
            while (not width or len(rows) < int(width[1])) and _is_numeric_row((row := next(rest, (0, b"")))[1]):
                rows.append(_distribution(source.name, row[0], _words(row[1])))
            if not rows or (width and len(rows) < int(width[1])):
                raise DataError(
                    source.name,
                    "this motif has too few rows of four probabilities",
                    "Check that the file is whole, and of DNA",
                    line,
                )
            count = int(sites[1]) if sites else _USUAL_SITES
            yield Quantum(name, (np.array(rows) * count + _PSEUDOCOUNT) / (count + 4 * _PSEUDOCOUNT), is_motif=True)


def _qdna(source: Source, data: bytes, code: Array | None) -> Quantum:
    if data[:4] in _OLD_QDNA:
        start = 4
        name_at = 0
        length = len(data) - 4
    else:
        start, name_at, length = struct.unpack_from(f"{_QDNA_ORDERS[data[:4]]}3I", data.ljust(24, b"\xff"), 12)
    if start + length > len(data) or b"\0" in data[start : start + length]:
        raise DataError(source.name, "the qdna data is truncated or damaged", "Copy it again")
    name = data[name_at:].partition(b"\0")[0].split()[:1] if name_at else []
    symbols = np.frombuffer(data, np.uint8, length, start)
    if code is not None and (missing := symbols[code[symbols].sum(axis=1) == 0]).size:
        raise DataError(
            source.name, f"the code file lacks the symbol {missing[0]:02X}", "Give the code file that belongs to it"
        )
    return Quantum(name[0] if name else _stem(source), None if code is None else code[symbols], symbols)


def _sequences(source: Source) -> Iterator[Quantum]:
    for batch in batches_of(read_blocks(source, DNA), 1 << 20):
        probabilities = _BY_CODE[batch.symbols & CODE]
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        if len(batch.qualities):
            errors = np.minimum(10 ** ((33 - batch.qualities[:, None].astype(float)) / 10), 0.75)
            probabilities = probabilities * (1 - errors) + (1 - probabilities) * errors / 3
        for name, start, length in zip(batch.names.as_list(), batch.starts, batch.lengths, strict=True):
            yield Quantum(name, probabilities[start : start + length])


def quantum_records(source: Source, code: Array | None = None) -> Iterator[Quantum]:
    head, chunks = peeked(source.chunks())
    kind = kind_of(head, source.name)
    again = Source(source.name, chunks)
    if kind == "qdna":
        yield _qdna(source, b"".join(chunks), code)
    elif kind == "sequences":
        yield from _sequences(again)
    else:
        read = {"table": _table, "jaspar": _jaspar, "meme": _meme, "homer": _homer}[kind]
        yield from read(source, text_lines(again, "a quantum sequence"))


def read_quantum(source: Source, code: Array | None = None) -> list[Quantum]:
    return list(quantum_records(source, code))


def read_code(source: Source) -> Array:
    """The probabilities of each of 256 symbols; zeros for those not listed."""
    return _code(source, text_lines(source, "a quantum code file"))


def noted_code(choice: str | os.PathLike[str] | None) -> Array | None:
    """The code that a score file holds if its distance is left to be inferred."""
    if choice is None or not os.path.isfile(choice):
        return None
    source = Source(choice)
    comments = list(takewhile(lambda line: line[1].startswith(b"#"), text_lines(source, "a score file")))
    if not any(text.startswith(INFERRED_NOTE.encode()) for _, text in comments):
        return None
    prefix = SYMBOL_NOTE.encode()
    return _code(source, ((line, text.removeprefix(prefix)) for line, text in comments if text.startswith(prefix)))


def _code(source: Source, lines: Lines) -> Array:
    code = np.zeros((256, 4))
    for line, text in lines:
        if words := [] if text.startswith(b"#") else text.split():
            if not re.fullmatch(rb".|[0-9A-Fa-f]{2}", words[0]):
                raise DataError(
                    source.name,
                    f"{as_text(words[0])[:20]!r} is not a symbol",
                    "Give a character or two hexadecimal digits",
                    line,
                )
            code[words[0][0] if len(words[0]) == 1 else int(words[0], 16)] = _distribution(
                source.name, line, words[1:5]
            )
    return code


def model_note(source: Source) -> tuple[str, Source]:
    """The line on which `gidx quantum infer` gave its model, or nothing; and the source, to be read from its start."""
    head, chunks = peeked(source.chunks())
    found = re.search(rb"(?m)^(?:\xef\xbb\xbf)?(%s[ -~]*)" % MODEL_NOTE.encode(), head[:_SNIFFED])
    return found[1].decode() + "\n" if found else "", Source(source.name, chunks)


def checksum_note(symbols: Array) -> str:
    """A line for a code file or a score file, by which a qdna file that is not its own is known."""
    return f"{_CHECKSUM_NOTE}{zlib.crc32(symbols.astype(np.uint8).tobytes()):08x}\n"


def noted_checksum(path: str | os.PathLike[str] | None) -> str:
    """That line of a file, or nothing."""
    if path is None or not os.path.isfile(path):
        return ""
    found = re.search(rb"(?m)^%s\w{8}" % _CHECKSUM_NOTE.encode(), peeked(Source(path).chunks())[0][:_SNIFFED])
    return found[0].decode() + "\n" if found else ""


def qdna_bytes(name: bytes, symbols: Array) -> bytes:
    return (
        struct.pack(">7I", 0xC4B47197, 0x200, 0x14, 29 + len(name), 28, len(symbols), 0)
        + name
        + b"\0"
        + symbols.astype(np.uint8).tobytes()
    )


def code_text(alphabet: Array) -> str:
    """Symbols are numbered from 1."""
    return "# symbol p(A) p(C) p(G) p(T)\n" + "".join(
        f"{i:02X} {' '.join(f'{p:.6f}' for p in row)}\n" for i, row in enumerate(alphabet, 1)
    )


def table_text(name: str, probabilities: Array, origins: Sequence[str] = ()) -> str:
    """Each position's origin, if given, follows it as a comment."""
    ends = (f"\t# {origin}\n" for origin in origins) if origins else repeat("\n", len(probabilities))
    rows = zip(probabilities.tolist(), ends, strict=True)
    return f">{name}\n" + "".join("\t".join(f"{p:.6g}" for p in row) + end for row, end in rows)
