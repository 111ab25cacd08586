"""Sequences held in Python, turned into FASTA so that they pass through the same reader as files."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gidx.errors import DataError, UsageError
from gidx.sequences.sources import CHUNK_SIZE, Source
from gidx.sequences.strings import as_bytes

Sequences = str | bytes | Mapping[str, Any] | Iterable[Any]
_NAME = "the sequences given"


def _as_bytes(value: object) -> bytes:
    return bytes(value) if isinstance(value, bytes | bytearray) else as_bytes(str(value))


def _is_record(item: object) -> bool:
    return hasattr(item, "seq") or hasattr(item, "sequence")


def _named(item: Any, number: int) -> tuple[object, object]:
    if isinstance(item, str | bytes):
        return f"query{number}", item
    if _is_record(item):  # of Biopython, dnaio, pysam or pyfastx
        return getattr(item, "id", None) or item.name, item.seq if hasattr(item, "seq") else item.sequence
    if isinstance(item, tuple | list) and len(item) == 2:
        return item[0], item[1]
    raise UsageError(f"A sequence must be a string, a (name, letters) pair or a record, not {type(item).__name__}.")


def _fasta(items: Iterable[Any]) -> Iterator[bytes]:
    text = bytearray()
    for number, item in enumerate(items, 1):
        name, letters = map(_as_bytes, _named(item, number))
        if len(name.splitlines()) > 1 or b">" in letters or b";" in letters:
            raise DataError(
                _NAME,
                f"record {number} has a line break in its name, or '>' or ';' in its letters",
                "Give only names and letters",
            )
        text += b">%s\n%s\n" % (name, letters)
        if len(text) >= CHUNK_SIZE:
            yield from (bytes(text[i : i + CHUNK_SIZE]) for i in range(0, len(text), CHUNK_SIZE))
            text.clear()
    yield bytes(text)


def source_of(sequences: Sequences) -> Source:
    if hasattr(sequences, "__fspath__"):
        raise UsageError(f"{sequences!r} is a path, and sequences are needed here. Use the method for files.")
    if isinstance(sequences, str | bytes) or hasattr(sequences, "reverse_complement_rna"):  # the last is a Bio.Seq
        sequences = [("query", sequences)]
    items = sequences.items() if isinstance(sequences, Mapping) else [sequences] if _is_record(sequences) else sequences
    return Source(_NAME, _fasta(items))
