"""Sequence files as a stream of blocks of symbols."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gidx.errors import DataError
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Bytes, Ints, dtype_of
from gidx.sequences.alphabet import DNA, MAX_FOREIGN_SHARE, PROTEIN, URACIL, Alphabet
from gidx.sequences.parsing import (
    BAD_LETTER,
    BAD_QUALITY,
    CUT_RECORD,
    NO_HEADER,
    NO_NAME,
    QUALITY_LENGTH,
    Parsed,
    ParserState,
    parse_fasta,
    parse_fastq,
)
from gidx.sequences.sources import Source, as_plain_text, peeked
from gidx.sequences.strings import Strings, as_array
from gidx.sequences.twobit import BYTE_ORDERS, as_fasta
from gidx.threads import Workers

LONGEST_HEADER = 1 << 26
_CHUNKS_AHEAD = 8
_SAMPLE_SIZE = 1 << 16
_PREAMBLE = re.compile(rb"(?:\s+|\xef\xbb\xbf|\xc2\xa0|\x1a|;[^\n]*)*+")
_FAULTS = {
    NO_NAME: ("this record has no name", "Put a name after the first character of the line"),
    NO_HEADER: ("a FASTQ record should start here, with '@'", "Check the lengths of the record above"),
    CUT_RECORD: (
        "this FASTQ record is cut short: it lacks some of its qualities",
        "Copy or download the file again, or remove the record",
    ),
    QUALITY_LENGTH: ("the qualities and the sequence differ in length", "Mend or remove the record"),
    BAD_QUALITY: ("a quality is not one of the characters '!' to '~'", "Mend or remove the record"),
}
_MAX_AMBIGUOUS_SHARE = 0.3  # about three quarters of a protein is letters other than A, C, G, T, U and N


@dataclass(frozen=True)
class Block:
    """A stretch of a file.

    Each record's letters follow an END; symbols before the first END continue the last record.
    """

    source: Source
    alphabet: Alphabet
    symbols: Array
    qualities: Array  # one for each symbol, or empty
    starts: Array  # where each record's letters begin in `symbols`
    lines: Array  # each header's line number
    names: Strings
    comments: Strings


def _detect(name: str, head: bytes, expected: Alphabet | None) -> Alphabet:
    letters = re.sub(rb"(?m)^[^A-Za-z\n]*[>;].*$|[^A-Za-z\n]+", b"", head[:_SAMPLE_SIZE]).replace(b"\n", b"").upper()
    foreign = len(letters.translate(None, DNA.letters.encode() + b"U"))
    is_protein = foreign > MAX_FOREIGN_SHARE * len(letters) and len(
        letters.translate(None, b"ACGTUN")
    ) > _MAX_AMBIGUOUS_SHARE * len(letters)
    if expected is DNA and is_protein:
        raise DataError(
            name, "this looks like protein, but DNA is needed", "Search proteins against a protein index, untranslated"
        )
    return expected or (PROTEIN if is_protein else DNA)


def _letter_fault(text: Array, alphabet: Alphabet) -> tuple[str, str]:
    """The cause and the remedy, for a text that starts with a bad letter."""
    letter = text[:4].tobytes().decode(errors="replace")[0]
    remedies = {
        "-": "Remove the gaps: gidx takes unaligned sequences",
        ".": "Remove it if it is a gap; an unknown base is N, an unknown amino acid is X, and a stop is *",
        ">": "Start each header on a line of its own",
        "@": "Check that this FASTQ record has its '+' line, and keep FASTA and FASTQ in separate files",
    }
    kind = "DNA" if alphabet.is_dna else "protein"
    remedy = remedies.get(letter, f"Remove it, or write {'N' if alphabet.is_dna else 'X'} for an unknown letter")
    return f"{letter!r} is not a {kind} letter", remedy


def _room(arena: Arena, size: int, state: Array) -> Parsed:
    def strings(name: str) -> Strings:
        offsets = arena.array(f"{name} offsets", Ints, size // 2 + 2)
        offsets[0] = 0
        return Strings(arena.array(name, Bytes, size), offsets)

    starts, lines = (arena.array(name, Ints, size // 2 + 1) for name in ("record starts", "record lines"))
    symbols = np.empty(size + 1, np.uint8)
    qualities = np.empty(size + 1, np.uint8)
    return Parsed(symbols, qualities, starts, lines, strings("names"), strings("comments"), state)


def _parsed(
    source: Source, chunks: Iterator[bytes], alphabet: Alphabet, is_fastq: bool, marks_uracil: bool
) -> Iterator[Block]:
    encoding = alphabet.encoding
    if marks_uracil and alphabet.is_dna:
        encoding = encoding.copy()
        encoding[list(b"Uu")] |= URACIL
    state = np.zeros(1, dtype_of(ParserState))
    state["line"] = 1
    arena = Arena()
    waiting: list[Array] = []
    retry_size = 0
    for chunk in chain(chunks, [None]):
        waiting.append(as_array(chunk or b""))
        if chunk is not None and sum(map(len, waiting)) <= retry_size:
            continue
        text = np.concatenate(waiting)  # unlike a bytearray, NumPy lets other threads run while it copies
        out = _room(arena, len(text) + 1, state)
        state["symbols"] = state["records"] = 0
        used = (parse_fastq if is_fastq else parse_fasta)(text, chunk is None, encoding, out)
        line, _, size, count, fault, culprit = state[0].item()
        if fault:
            cause, remedy = _letter_fault(text[culprit:], alphabet) if fault == BAD_LETTER else _FAULTS[fault]
            if source.compression and chunk is not None:  # its checksum comes only at the end
                remedy += f". If the {source.compression} file fails its own program's test (-t), copy it again"
            raise DataError(source.name, cause, remedy, line)
        waiting = [text[used:]]
        retry_size = 2 * len(waiting[0])  # doubling keeps a giant record from being parsed over and over
        if not is_fastq and len(waiting[0]) > LONGEST_HEADER:
            raise DataError(source.name, "this header is longer than 64 MB", "Check the file's line ends", line)
        names, comments = (Strings.joined([strings.part(0, count)]) for strings in (out.names, out.comments))
        starts = out.starts[:count].copy()
        lines = out.lines[:count].copy()
        qualities = out.qualities[: size * is_fastq]
        yield Block(source, alphabet, out.symbols[:size], qualities, starts, lines, names, comments)


def read_blocks(
    source: Source,
    alphabet: Alphabet | None = None,
    forced: bool = False,
    marks_uracil: bool = False,
    workers: Workers | None = None,
) -> Iterator[Block]:
    """Read FASTA, FASTQ or 2bit. With no alphabet it is detected; one that is not `forced` is checked."""
    head, chunks = peeked(source.chunks())
    if head[:4] in BYTE_ORDERS:
        chunks = as_fasta(source.name, head, chunks)
    chunks = as_plain_text(source.name, chunks, "a sequence file")
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) - _preamble_size(head) > _SAMPLE_SIZE:
            break
    start = _preamble_size(head)
    if start == len(head):
        return
    if head[start] not in b">@" or head.startswith((b"@HD\t", b"@SQ\t"), start):
        cause = "this is not FASTA, FASTQ or 2bit: a record should start here, with '>' or '@' and a name"
        remedy = "Add a header such as '>name', or check the order of the arguments"
        raise DataError(source.name, cause, remedy, head.count(b"\n", 0, start) + 1)
    is_fastq = head[start] == ord("@")
    sample = b"".join(head[start : start + _SAMPLE_SIZE].split(b"\n")[1:2]) if is_fastq else head[start:]
    alphabet = alphabet if alphabet and forced else _detect(source.name, sample, alphabet)
    head = b"\n" * head.count(b"\n", 0, start) + head[start:]
    if workers:  # so that decompressing runs beside parsing
        chunks = workers.ahead(chunks, _CHUNKS_AHEAD)
    yield from _parsed(source, chain([head], chunks), alphabet, is_fastq, marks_uracil)


def _preamble_size(text: bytes) -> int:
    found = _PREAMBLE.match(text)
    return found.end() if found else 0
