"""The one place where input is opened: pipes, compression, text encodings and line ends."""

import codecs
import io
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, BinaryIO

from gidx.errors import DataError
from gidx.sequences.pipes import Opener, opened_together

log = logging.getLogger("gidx")
Path = str | os.PathLike[str]
Lines = Iterable[tuple[int, bytes]]  # with their numbers
CHUNK_SIZE = 1 << 20
_SNIFFED_BYTES = 256
_LETTERS_PER_PACKED_BYTE = 3  # in a compressed file
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

_COMPRESSIONS = {b"\x1f\x8b": "gz", b"BZh": "bz2", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zst", b"P*M\x18": "zst"}
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_BINARIES = {
    HDF5_MAGIC: ("a gidx index", "Give the index first and the query second"),
    b"BAM\1": ("a BAM file", "Convert it with `samtools fastq`"),
    b"CRAM": ("a CRAM file", "Convert it with `samtools fastq`"),
    b"PK\3\4": ("a zip archive", "Unpack it first"),
}
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class _Counted(io.RawIOBase):
    """A stream that knows how much has been read from it, and its last bytes. Short reads happen only at its end."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.position = 0
        self.tail = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self.stream.readinto(buffer)  # type: ignore[attr-defined]
        self.position += count
        self.tail = (self.tail + bytes(buffer[max(0, count - len(_BGZF_END)) : count]))[-len(_BGZF_END) :]
        return count


def _opened(path: str) -> BinaryIO:
    return open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")


class Source:
    """An input file, standard input (`-`), or bytes held in memory. It is read once."""

    def __init__(self, path: Path, content: Iterable[bytes] | None = None) -> None:
        self.path = os.fspath(path)
        self._content = content
        self.is_in_memory = content is not None
        self.name = "standard input" if self.path == "-" else self.path
        self._counted: _Counted | None = None
        self.size: int | None = None
        self.open: Opener = partial(_opened, self.path)
        self.compression: str | None = None  # known once reading has begun
        self.has_phred33 = False  # for sure, as in BAM
        self.has_pairs: bool | None = None  # if the format says
        if content is None and self.path != "-":
            if os.path.isdir(path):
                raise DataError(path, "this is a folder", "Name the files in it")
            if not os.path.exists(path):
                raise DataError(path, "there is no such file", "Check the path")
            self.size = os.path.getsize(path) if os.path.isfile(path) else None

    def __reduce__(self) -> tuple[Any, ...]:
        """A batch that goes to another machine takes only its file's name along."""
        return Source, (self.name, ())

    def expansion(self) -> float | None:
        """The estimated size of the whole content, once decompressed, over the size of what has been read so far."""
        return self.size / self._counted.position if self.size and self._counted and self._counted.position else None

    def chunks(self) -> Iterator[bytes]:
        """The decompressed bytes."""
        if self._content is not None:
            yield from self._content
            return
        try:
            with self.open() as file:
                self._counted = _Counted(file)
                yield from self._decompressed(io.BufferedReader(self._counted, 1 << 16))
        except OSError as error:
            raise DataError(
                self.name, f"cannot read it ({error.strerror})", "Check the path and its permissions"
            ) from error

    def _decompressed(self, stream: io.BufferedReader) -> Iterator[bytes]:
        head = stream.peek(18)[:18]
        kind = next((kind for magic, kind in _COMPRESSIONS.items() if head.startswith(magic)), None)
        if kind is None:
            yield from iter(lambda: stream.read(CHUNK_SIZE), b"")
            return
        from xopen import xopen

        self.compression = kind
        remedy = "Copy or download it again"
        try:
            with xopen(stream, "rb", threads=0, format=kind) as file:  # type: ignore[call-overload]
                yield from iter(lambda: file.read(CHUNK_SIZE), b"")
        except Exception as error:  # each decompressor has exceptions of its own
            raise DataError(self.name, f"the {kind} data is truncated or damaged ({error})", remedy) from error
        assert self._counted is not None
        if kind == "gz" and head[12:16] == b"BC\2\0" and self._counted.tail != _BGZF_END:
            log.warning(
                "%s lacks bgzip's end-of-file block. Sequencers leave it out, but so does a cut copy.", self.name
            )


def read_together(first: Source, second: Source) -> None:
    """For files that will be read side by side. If they are pipes, one program may be writing both."""
    if all(source.size is None and not source.is_in_memory for source in (first, second)):
        first.open, second.open = opened_together(first.open, second.open)


def total_bytes(sources: Iterable[Source]) -> int | None:
    """None if one is a stream. Sequences held in memory count as nothing, since a program may send many small lots."""
    sizes = [0 if source.is_in_memory else source.size for source in sources]
    return None if None in sizes else sum(filter(None, sizes))


def letters_in(sources: Iterable[Source]) -> int | None:
    """A rough guess from the files' sizes. None if one is a stream."""
    total = 0
    for source in sources:
        if source.size is None:
            return None
        with open(source.path, "rb") as file:
            is_packed = file.read(_SNIFFED_BYTES).lstrip(codecs.BOM_UTF8 + b" \t\r\n")[:1] not in (b">", b"@", b";")
        total += source.size * (_LETTERS_PER_PACKED_BYTE if is_packed else 1)
    return total


def peeked(chunks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first chunk, and all the chunks."""
    rest = iter(chunks)
    first = next(rest, b"")
    return first, chain([first], rest)


def as_plain_text(name: str, chunks: Iterable[bytes], expected: str) -> Iterator[bytes]:
    """The same text with no byte-order mark, in an encoding compatible with ASCII, and with LF line ends."""
    head, chunks = peeked(chunks)
    for magic, (kind, remedy) in _BINARIES.items():
        if head.startswith(magic):
            raise DataError(name, f"this is {kind}, not {expected}", remedy)
    encoding = next((encoding for mark, encoding in _WIDE_ENCODINGS.items() if head.startswith(mark)), None)
    if not encoding and len(head) >= 4 and head[:4].isascii() and head[:4].count(0) == 2:
        encoding = "utf-16-le" if head[1] == head[3] == 0 else "utf-16-be" if head[0] == head[2] == 0 else None
    if encoding:
        head, chunks = peeked(_transcoded(name, chunks, encoding))
    if b"\0" in head[:4096]:
        raise DataError(name, f"this is a binary file, not {expected}", "Check the file and the order of the arguments")
    after_return = False
    for number, chunk in enumerate(chunks):
        if number == 0:
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def _transcoded(name: str, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise DataError(
            name, f"the {encoding.upper()} text is truncated or damaged", "Save it again as UTF-8"
        ) from error


def text_lines(source: Source, expected: str) -> Iterator[tuple[int, bytes]]:
    """Each line's number, and the line without the white space around it."""
    number = 0
    unfinished = list[bytes]()
    for chunk in chain(as_plain_text(source.name, source.chunks(), expected), [b"\n"]):
        *lines, rest = chunk.split(b"\n")
        if lines:
            lines[0] = b"".join([*unfinished, lines[0]])
            unfinished = []
        unfinished.append(rest)
        for line in lines:
            number += 1
            yield number, line.strip().removeprefix(codecs.BOM_UTF8)


def peeked_lines(lines: Iterator[tuple[int, bytes]]) -> tuple[bytes, Iterator[tuple[int, bytes]]]:
    """The first line that is neither blank nor a comment, and all the lines."""
    seen = []
    for line in lines:
        seen.append(line)
        if line[1] and not line[1].startswith(b"#"):
            return line[1], chain(seen, lines)
    return b"", iter(seen)
