"""Sequences held in Python, turned into FASTA or FASTQ so that they pass through the same reader as files."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np

from gidx.errors import DataError, UsageError
from gidx.quantum.files import Quantum
from gidx.running.quantum import QuantumSource
from gidx.sequences.sources import CHUNK_SIZE, Source
from gidx.sequences.strings import as_bytes
from gidx.words.query import NamedWord, read_words

Sequences = str | bytes | Mapping[str, Any] | Iterable[Any]
WordList = Sequences | os.PathLike[str]
_NAME = "the sequences given"
_HIGHEST_PHRED = 93
_PLAIN_SHARE = 0.8
_LONGEST_NAME = 15  # that could be taken for a sequence
_FEW_RECORDS = 100
_FEW_LETTERS = 30_000


def _as_bytes(value: object) -> bytes:
    return bytes(value) if isinstance(value, bytes | bytearray) else as_bytes(str(value))


def _is_record(item: object) -> bool:
    return hasattr(item, "seq") or hasattr(item, "sequence")


def _qualities_of(record: Any) -> object:
    if phreds := getattr(record, "letter_annotations", {}).get("phred_quality"):
        return phreds
    found = (getattr(record, name, None) for name in ("qualities", "quality", "qual"))
    return next((qualities for qualities in found if qualities is not None and len(qualities)), None)


def _parts(item: Any, number: int) -> tuple[object, object, object]:
    """The name, the letters, and the qualities or None."""
    if isinstance(item, str | bytes) or _is_table(item):
        return f"query{number}", item, None
    if _is_record(item):  # of Biopython, dnaio, pysam or pyfastx
        name = getattr(item, "id", None) or getattr(item, "name", None) or item.query_name
        return name, item.seq if hasattr(item, "seq") else item.sequence, _qualities_of(item)
    if isinstance(item, tuple | list) and len(item) in (2, 3):
        return item[0], item[1], item[2] if len(item) == 3 else None
    raise UsageError(
        f"A sequence must be a string, (name, letters), (name, letters, qualities) or a record, "
        f"not {type(item).__name__}."
    )


def _quality_text(qualities: Any, number: int) -> bytes:
    if isinstance(qualities, str | bytes):
        return _as_bytes(qualities)
    try:
        return bytes(min(int(phred), _HIGHEST_PHRED) + 33 for phred in qualities)
    except (TypeError, ValueError) as error:
        raise DataError(_NAME, f"record {number} has odd qualities", "Give phred+33 text, or numbers") from error


def _file_text(items: Iterable[Any], keeps_qualities: bool) -> Iterator[bytes]:
    text = bytearray()
    is_fastq = None
    for number, item in enumerate(items, 1):
        *texts, qualities = _parts(item, number)
        if _is_table(texts[1]) or isinstance(texts[1], list):
            cause = f"record {number} is a list or an array, and letters are needed here"
            raise DataError(_NAME, cause, "For quantum DNA, give `Index.align` NumPy arrays alone")
        name, letters = map(_as_bytes, texts)
        if len(name.splitlines()) > 1 or b">" in letters or b";" in letters or b"+" in letters:
            cause = f"record {number} has a line break in its name, or '>', '+' or ';' in its letters"
            raise DataError(_NAME, cause, "Give only names and letters")
        has_qualities = keeps_qualities and qualities is not None
        is_fastq = has_qualities if is_fastq is None else is_fastq
        quality_text = _quality_text(qualities, number) if has_qualities else b""
        if letters and (has_qualities != is_fastq or (is_fastq and len(quality_text) != len(letters))):
            cause = f"the qualities of record {number} do not fit"
            raise DataError(_NAME, cause, "Give one for each letter of every read, or none at all")
        text += b"@%s\n%s\n+\n%s\n" % (name, letters, quality_text) if is_fastq else b">%s\n%s\n" % (name, letters)
        if len(text) >= CHUNK_SIZE:
            yield from (bytes(text[i : i + CHUNK_SIZE]) for i in range(0, len(text), CHUNK_SIZE))
            text.clear()
    yield bytes(text)


def _names_a_file(sequences: Sequences) -> bool:
    """A string of letters alone is a sequence, whatever files there are."""
    return isinstance(sequences, str) and not sequences.isalpha() and os.path.isfile(sequences)


def _is_table(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2


def _is_named_pair(sequences: Sequences) -> bool:
    """Whether a tuple is one (name, letters), and not two sequences."""
    if not (isinstance(sequences, tuple) and len(sequences) in (2, 3) and isinstance(sequences[0], str)):
        return False
    name, letters = sequences[:2]
    if not isinstance(letters, str):
        return _is_table(letters)
    is_mostly_bases = sum(map(letters.upper().count, "ACGTUN")) > _PLAIN_SHARE * len(letters)
    is_word = len(name) < _LONGEST_NAME < len(letters) and (name.islower() != letters.islower() or name.strip("ACGTUN"))
    return bool(re.search(r"[^A-Za-z*\s]", name) or (is_word and is_mostly_bases))


def _items(sequences: Sequences) -> Iterable[Any]:
    if hasattr(sequences, "__fspath__") or _names_a_file(sequences):
        raise UsageError(f"{sequences!r} is a path, and sequences are needed here. Use align_files or map_files.")
    if isinstance(sequences, str | bytes) or _is_table(sequences) or hasattr(sequences, "reverse_complement_rna"):
        return [("query", sequences)]  # the last kind is a Bio.Seq
    if _is_record(sequences) or _is_named_pair(sequences):
        return [sequences]
    if not isinstance(sequences, Iterable):
        raise UsageError(f"Sequences are needed here, not {type(sequences).__name__}.")
    return sequences.items() if isinstance(sequences, Mapping) else sequences


def source_of(sequences: Sequences, keeps_qualities: bool = False) -> Source:
    return Source(_NAME, _file_text(_items(sequences), keeps_qualities))


def _quantum_records(items: Iterable[Any]) -> Iterator[Quantum]:
    for number, item in enumerate(items, 1):
        name, values, _ = _parts(item, number)
        table = np.asarray(values) if _is_table(values) else np.empty((0, 0))
        is_numbers = table.shape[1] == 4 and table.dtype.kind in "biuf" and np.isfinite(table).all()
        if not (is_numbers and (table >= 0).all() and table.any(axis=1).all()):
            cause = f"record {number} is not an array of probabilities or counts, of the shape (length, 4)"
            raise DataError(_NAME, cause, "Give each position a row for A, C, G and T: 0 or more, and not all 0")
        yield Quantum((_as_bytes(name).split() or [b"query"])[0], table / table.sum(axis=1, keepdims=True))


def query_source(sequences: Sequences) -> Source:
    """Like `source_of`, but the sequences may be quantum."""
    items = iter(_items(sequences))
    first = list(islice(items, 1))
    if first and _is_table(_parts(first[0], 1)[1]):
        return QuantumSource(_NAME, _quantum_records(chain(first, items)))
    return Source(_NAME, _file_text(chain(first, items), False))


def is_small(sequences: Sequences) -> bool:
    """Whether threads would not be worth starting."""
    items = _items(sequences)
    if not isinstance(items, Collection) or len(items) > _FEW_RECORDS:
        return False
    letters = (_parts(item, 0)[1] for item in items)
    return sum(len(text if isinstance(text, np.ndarray) else _as_bytes(text)) for text in letters) < _FEW_LETTERS


def words_in(words: WordList) -> Iterator[NamedWord]:
    """A word that has no name is named by its letters."""
    if isinstance(words, os.PathLike) or (isinstance(words, str) and _names_a_file(words)):
        yield from read_words(Source(words))
        return
    items = [words] if isinstance(words, str | bytes) else _items(list(words) if isinstance(words, tuple) else words)
    for number, item in enumerate(items, 1):
        name, letters, _ = (item, item, None) if isinstance(item, str | bytes) else _parts(item, number)
        yield NamedWord(_as_bytes(name), _as_bytes(letters))
