"""Words as the search takes them: letters, their scores against the reference, and a threshold."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gidx.errors import DataError, UsageError, require_range
from gidx.jit.arrays import Array
from gidx.scoring.scheme import BLOCKED, QUERY_SYMBOLS, REFERENCE_SYMBOLS, Gaps, Scores
from gidx.search.queries import Queries
from gidx.sequences.alphabet import AMINO_ACID_CHOICES, CODE, COMPLEMENT, END, FIRST_END, IUPAC, Alphabet
from gidx.sequences.sources import Source, text_lines
from gidx.sequences.strings import Strings, as_bytes, as_text, offsets_of

MAX_MISMATCHES = 1000
NO_GAPS = Gaps(0, 0, 0, 0)


class WordQuery(NamedTuple):
    words: Queries
    names: Strings
    scores: Scores  # unless the words have a profile
    threshold: int

    def weights(self, word: int, is_plus: bool) -> Array:
        """[position along the reference, reference code]"""
        start = self.words.starts[word]
        profile = self.words.profile
        columns = (profile.columns if profile else self.words.symbols)[start : start + self.words.lengths[word]]
        return (profile or self).scores.matrix[: CODE + 1, columns if is_plus else columns[::-1] ^ COMPLEMENT].T


class NamedWord(NamedTuple):
    name: bytes
    letters: bytes
    file: str = ""
    line: int = 0


def given_word(word: str) -> NamedWord:
    return NamedWord(as_bytes(word), as_bytes(word))


def _choices(alphabet: Alphabet) -> dict[str, str]:
    """The reference letters that each letter of a word matches."""
    if alphabet.is_dna:
        return {base: base for base in "ACGT"} | IUPAC | {"N": "ACGT"}
    choices = {letter: letter for letter in alphabet.letters}
    return choices | {letter: letter + AMINO_ACID_CHOICES[letter] for letter in "BZJ"} | {"X": alphabet.letters}


@lru_cache
def _mismatch_scores(alphabet: Alphabet) -> Scores:
    """0 for a match, and -1 for a mismatch."""
    choices = _choices(alphabet)
    by_code = np.full((CODE + 1, CODE + 1), BLOCKED, np.int32)
    by_code[:FIRST_END, :FIRST_END] = -1
    for x, letter in enumerate(alphabet.letters):
        by_code[x, : len(alphabet.letters)] += [letter in choices.get(other, "") for other in alphabet.letters]
    return Scores(by_code[np.arange(REFERENCE_SYMBOLS)[:, None] & CODE, np.arange(QUERY_SYMBOLS) & CODE], NO_GAPS, 0)


def read_words(source: Source) -> Iterator[NamedWord]:
    """FASTA, or a word a line. A word may be written in threes or tens, as primers often are."""
    record = None
    parts: list[bytes] = []
    for line, text in text_lines(source, "a list of words"):
        letters = b"".join(text.split()).strip(b'"')
        if text.startswith(b">"):
            if record:
                yield record._replace(letters=b"".join(parts))
            record = NamedWord((text[1:].split() or [b"line%d" % line])[0], b"", source.name, line)
            parts = []
        elif not letters or text.startswith((b"#", b";")):
            continue
        elif record:
            parts.append(letters)
        elif b"\t" in text or {len(group) for group in text.split()[:-1]} not in (set(), {3}, {10}):
            raise DataError(source.name, "this line has several columns", "Give FASTA, or one word a line", line)
        else:
            yield NamedWord(letters, letters, source.name, line)
    if record:
        yield record._replace(letters=b"".join(parts))


def _check_letters(word: NamedWord, allowed: bytes) -> None:
    others = word.letters.upper().translate(None, allowed)
    if word.letters and not others:
        return
    cause = f"has {as_text(others[:1])!r}" if others else "has no letters"
    cause = f"the word {as_text(word.name)[:60]!r} {cause}"
    remedy = f"A word is made of {allowed.decode()}"
    if word.file:
        raise DataError(word.file, cause, f"{remedy}. Give FASTA, or one word a line", word.line)
    raise UsageError(f"T{cause[1:]}. {remedy}.{' For a file, give `words`.' * (b'.' in others)}")


def word_query(alphabet: Alphabet, given: Iterable[NamedWord], mismatches: int) -> WordQuery:
    if not isinstance(mismatches, int | np.integer):
        raise UsageError(f"`mismatches` takes a whole number, not {mismatches!r}.")
    require_range("`mismatches`", mismatches, 0, MAX_MISMATCHES)
    allowed = ("".join(_choices(alphabet)) + "U" * alphabet.is_dna).encode()
    words = list(given)
    for word in words:
        _check_letters(word, allowed)
    letters = Strings.of(word.letters for word in words)
    lengths = np.diff(letters.offsets)
    symbols = np.insert(alphabet.encoding[letters.data] & CODE, letters.offsets, END)
    queries = Queries(symbols, 1 + offsets_of(lengths + 1)[:-1], lengths)
    return WordQuery(queries, Strings.of(word.name for word in words), _mismatch_scores(alphabet), -int(mismatches))
