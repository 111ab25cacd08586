"""Quantum sequences as a query: their likeliest bases, and a column of scores for each distinct distribution."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gidx.alignments.context import QueryProfile
from gidx.errors import DataError, UsageError
from gidx.jit.arrays import Array
from gidx.quantum.files import Quantum
from gidx.scoring.files import MatrixText
from gidx.scoring.scheme import QUERY_SYMBOLS, Scheme, Scores, gapless_lambda
from gidx.sequences.alphabet import CODE, DNA, END
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source, text_lines
from gidx.sequences.strings import Strings, offsets_of

_MAX_COLUMNS = (2**15 - QUERY_SYMBOLS) // 4
_EQUAL = np.full(4, 0.25)
_DOUBT_SHARE = 0.5  # against simulated truth, taking out all of it lost pairs, and taking out none lost precision
_LEAST_ODDS_SHARE = 0.5  # of the likeliest base's, lest a query that overstates its doubt be allowed no mismatches


class QuantumBatch(NamedTuple):
    batch: Batch  # of the likeliest bases
    values: Array  # [letter, base], without the ENDs: probabilities, or else the scores of a qdna file's symbols

    @staticmethod
    def of(source: Source, sequences: Sequence[Quantum], by_symbol: Array | None) -> "QuantumBatch":
        values = np.concatenate([np.empty((0, 4)), *(_values(source, record, by_symbol) for record in sequences)])
        known = [record.probabilities for record in sequences if record.probabilities is not None]
        likeliest = (values if by_symbol is None or not known else np.concatenate(known)).argmax(axis=1)
        ends = offsets_of(np.array([record.length for record in sequences], np.int64))
        symbols = np.insert(likeliest.astype(np.uint8), ends, END)
        starts = ends[:-1] + np.arange(1, len(ends))
        names = Strings.of(record.name for record in sequences)
        return QuantumBatch(Batch(source, DNA, symbols, symbols[:0], starts, starts, names, names), values)

    def part(self, first: int, last: int) -> "QuantumBatch":
        bounds = offsets_of(self.batch.lengths)
        return QuantumBatch(self.batch.part(first, last), self.values[bounds[first] : bounds[last]])


def _values(source: Source, record: Quantum, by_symbol: Array | None) -> Array:
    if by_symbol is None:
        if record.probabilities is None:
            raise UsageError(
                "A qdna file needs `scores` with a column for each of its symbols, or `code` with their probabilities."
            )
        return record.probabilities
    if record.symbols is None:
        raise UsageError("`scores` is for the symbols of a qdna file, but the query is not one.")
    rows = by_symbol[record.symbols]
    if np.isnan(rows).any():
        cause = f"there are no scores for its symbol {record.symbols[np.isnan(rows[:, 0])][0]:02X}"
        raise DataError(source.name, cause, "Give the scores that belong to the query")
    return rows


class Scorer(NamedTuple):
    """How quantum letters score against bases."""

    scheme: Scheme  # for the gap costs, the scale and the statistics
    odds: Array | None  # [base of the query, base of the reference]
    by_symbol: Array | None = None  # or else the scores of each symbol of a qdna file

    @staticmethod
    def of(scheme: Scheme) -> "Scorer":
        if not scheme.alphabet.is_dna:
            raise UsageError(f"`scores` {scheme.name} cannot score quantum DNA. Name DNA scores, or leave them out.")
        return Scorer(scheme, np.exp(scheme.core.T / scheme.scale))

    def at_true_distance(self, sample: Iterable[QuantumBatch]) -> "Scorer":
        """From scores that suit the likeliest bases, take out the distance that is only the query's own doubt."""
        assert self.odds is not None
        doubts = np.eye(4)  # [likeliest base, true base]
        for _, values in sample:
            doubts += np.eye(4)[values.argmax(axis=1)].T @ values
        doubts += doubts[::-1, ::-1].copy()  # the same on both strands
        odds = np.linalg.pinv(doubts / doubts.sum(axis=1, keepdims=True)) @ self.odds
        odds = odds.clip(_LEAST_ODDS_SHARE * self.odds, self.odds / _LEAST_ODDS_SHARE)
        return self._replace(odds=self.odds + _DOUBT_SHARE * (odds - self.odds))

    def rows(self, query: QuantumBatch) -> Array:
        """The logarithm of a base's odds against each possible letter, weighted by that letter's probability."""
        return query.values if self.odds is None else self.scheme.scale * np.log(query.values @ self.odds)

    def profiled(self, query: QuantumBatch, may_round: bool = False) -> Iterator[tuple[Batch, QueryProfile]]:
        """Records share a batch only if their scores need no rounding to fit one profile, so none affects another."""
        count = len(query.batch)
        if distinct := _distinct(self.rows(query), may_round or count == 1):
            yield query.batch, _profile(self.scheme, query.batch, *distinct)
        else:
            yield from self.profiled(query.part(0, count // 2))
            yield from self.profiled(query.part(count // 2, count))


def _symbol_scores(choice: str | os.PathLike[str] | None) -> tuple[MatrixText, Array] | None:
    """From a LASTZ score file with a column for each quantum symbol. Unlisted symbols have NaN."""
    if choice is None or not os.path.isfile(choice):
        return None
    if next(iter(text_lines(Source(choice), "a score file")), (0, b""))[1].startswith(b"##maf"):
        return None
    text = MatrixText(os.fspath(choice)).read(text_lines(Source(choice), "a score file"))
    if set("ACGT") <= set(text.columns) <= set(DNA.letters):
        return None
    if not set("ACGT") <= set(text.rows):
        raise DataError(
            choice, "quantum scores need a row for each of A, C, G and T", "Make them with `gidx quantum scores`"
        )
    return text, np.array([[text.scores.get((base, chr(symbol)), np.nan) for base in "ACGT"] for symbol in range(256)])


def _scheme_from_symbols(text: MatrixText, by_symbol: Array) -> Scheme:
    """Each base stands in for the symbol that it scores best against."""
    known = by_symbol[~np.isnan(by_symbol[:, 0])]
    core = known[known.argmax(axis=0)].T.astype(int)
    if exponent := gapless_lambda(known.T, _EQUAL, np.full(len(known), 1 / len(known))):
        text.settings.setdefault("scale", (f"{1 / exponent:.4f}", 0))
    return text.finished(
        DNA, {(x, y): int(core[i, j]) for i, x in enumerate("ACGT") for j, y in enumerate("ACGT")}, int(core.max())
    )


def symbol_scorer(choice: str | os.PathLike[str] | None) -> Scorer | None:
    """None unless `choice` is a file of scores for the symbols of a qdna file."""
    found = _symbol_scores(choice)
    return Scorer(_scheme_from_symbols(*found), None, found[1]) if found else None


def _distinct(rows: Array, may_round: bool) -> tuple[Array, Array] | None:
    """The distinct rows of scores, rounded as little as lets their number fit a profile."""
    for unit in 2 ** np.arange(40 if may_round else 1):
        rounded = np.rint(rows / unit).astype(np.int64)
        keys = (rounded * np.array([0x2545F4914F6CDD1D, 0x1B873593CC9E2D51, 0x27D4EB2F165667C5, 1])).sum(axis=1)
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        if len(firsts) <= _MAX_COLUMNS:
            return rounded[firsts] * unit, numbers
    return None


def _profile(scheme: Scheme, batch: Batch, distinct: Array, numbers: Array) -> QueryProfile:
    """Each distinct row has four columns. As for symbols, xor 3 gives the complement; and xor 1 the masked letter."""
    plain = scheme.scores()
    added = np.tile(plain.matrix[:, :1], 4 * len(distinct))  # ambiguous reference letters score as they do against A
    for code in np.flatnonzero((np.arange(len(added)) & CODE) < 4):
        added[code, ::4] = distinct[:, code & 3]
        added[code, 3::4] = distinct[:, 3 - (code & 3)]
    added[:, 1::4] = added[:, ::4].clip(max=0)
    added[:, 2::4] = added[:, 3::4].clip(max=0)
    highest = max(plain.highest, int(distinct.max(initial=1)))
    columns = np.insert((QUERY_SYMBOLS + 4 * numbers).astype(np.int16), offsets_of(batch.lengths), END)
    return QueryProfile(columns, Scores(np.hstack([plain.matrix, added]), scheme.gaps, highest))
