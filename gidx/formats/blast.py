"""BLAST's tabular format (-outfmt 6), with a choice of columns.

As in BLAST, on the minus strand the reference's coordinates run backward; or the query's, if it is translated.
"""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gidx.alignments.columns import OutputBatch, output_batch
from gidx.alignments.ranking import pair_numbers
from gidx.alignments.results import Results
from gidx.alignments.translation import as_proteins
from gidx.errors import UsageError
from gidx.formats.chunk import OutputChunk, names_of, put_decimal, put_gapped, put_scientific
from gidx.jit.arrays import Array, Bytes, Ints, RealTable
from gidx.jit.bits import emit
from gidx.jit.kernel import helper, kernel
from gidx.jit.sorting import order_by
from gidx.sequences.strings import Strings, as_array, string_at

STANDARD = tuple("qseqid sseqid pident length mismatch gapopen qstart qend sstart send evalue bitscore".split())
_ALIASES = {"qacc": "qseqid", "qaccver": "qseqid", "sacc": "sseqid", "saccver": "sseqid", "salltitles": "stitle"}
_WHOLE, _TENTHS, _HUNDREDTHS, _SCIENTIFIC, _STRAND, _QUERY, _SUBJECT, _TITLE, _QUERY_ROW, _SUBJECT_ROW = range(10)
_COMPLEMENTS = as_array(bytes.maketrans(b"ACGTRYKMBVDHacgtrykmbvdh", b"TGCAYRMKVBHDtgcayrmkvbhd"))


class _HitFacts:
    """What the columns are worked out from, for all the rows of a chunk."""

    def __init__(self, results: Results, chunk: OutputChunk) -> None:
        self.chunk = chunk
        self.counts = chunk.counts
        self.rows = rows = results.alignments.rows
        self.is_translated = bool(results.genetic_code)
        self.columns = rows["reference_size"] + chunk.counts["inserted"] - chunk.counts["spliced"]
        self.query_lengths = results.query.lengths[rows["query_id"]]
        self.subject_lengths = results.reference.lengths[rows["reference_id"]]
        self.query_starts = results.alignments.query_starts - rows["query_origin"]
        is_minus = rows["query"] < 0
        self.is_subject_reversed = is_minus & (not self.is_translated)
        self.query_range = self._range(self.query_starts, rows["query_size"], is_minus & self.is_translated)
        subject_starts = rows["reference"] - rows["reference_origin"]
        self.subject_range = self._range(subject_starts, rows["reference_size"], self.is_subject_reversed)

    @staticmethod
    def _range(starts: Array, sizes: Array, is_reversed: Array) -> Array:
        ends = np.array([starts + 1, starts + sizes])
        return np.where(is_reversed, ends[::-1], ends)

    @cached_property
    def frames(self) -> Array:
        first = self.query_range[0]
        frames = np.where(self.rows["query"] < 0, -1 - (self.query_lengths - first) % 3, 1 + (first - 1) % 3)
        return frames * self.is_translated

    @cached_property
    def covered_by_subject(self) -> Array:
        """How many query letters lie in at least one of the alignments with a row's subject."""
        pairs = np.unique(pair_numbers(self.rows), return_inverse=True)[1]
        starts = pairs * (self.query_lengths.max(initial=0) + 1) + self.query_starts
        order = order_by(starts)
        reached = np.maximum.accumulate((starts + self.rows["query_size"])[order])
        added = reached - np.maximum(starts[order], np.append(0, reached[:-1]))
        return np.bincount(pairs[order], added)[pairs]


def _percent(parts: Array, wholes: Array) -> Array:
    """As in BLAST, only the whole is 100."""
    return np.where(parts < wholes, np.minimum(100 * parts / wholes, 99), 100)


_COLUMNS: dict[str, tuple[int, Callable[[_HitFacts], Array | int]]] = {
    "qseqid": (_QUERY, lambda hits: 0),
    "sseqid": (_SUBJECT, lambda hits: 0),
    "pident": (_HUNDREDTHS, lambda hits: 100 * hits.counts["matches"] / hits.columns),
    "length": (_WHOLE, lambda hits: hits.columns),
    "mismatch": (_WHOLE, lambda hits: hits.counts["mismatches"]),
    "gapopen": (_WHOLE, lambda hits: hits.counts["insertions"] + hits.counts["deletions"]),
    "qstart": (_WHOLE, lambda hits: hits.query_range[0]),
    "qend": (_WHOLE, lambda hits: hits.query_range[1]),
    "sstart": (_WHOLE, lambda hits: hits.subject_range[0]),
    "send": (_WHOLE, lambda hits: hits.subject_range[1]),
    "evalue": (_SCIENTIFIC, lambda hits: hits.chunk.evalues),
    "bitscore": (_TENTHS, lambda hits: hits.chunk.bit_scores.clip(0)),
    "score": (_WHOLE, lambda hits: hits.rows["score"] - hits.rows["excess"]),
    "qlen": (_WHOLE, lambda hits: hits.query_lengths),
    "slen": (_WHOLE, lambda hits: hits.subject_lengths),
    "nident": (_WHOLE, lambda hits: hits.counts["matches"]),
    "gaps": (_WHOLE, lambda hits: hits.counts["inserted"] + hits.counts["deleted"]),
    "qcovhsp": (_WHOLE, lambda hits: _percent(hits.rows["query_size"], hits.query_lengths)),
    "scovhsp": (_WHOLE, lambda hits: _percent(hits.rows["reference_size"], hits.subject_lengths)),
    "qcovs": (_WHOLE, lambda hits: _percent(hits.covered_by_subject, hits.query_lengths)),
    "qframe": (_WHOLE, lambda hits: hits.frames),
    "sstrand": (_STRAND, lambda hits: hits.is_subject_reversed),
    "stitle": (_TITLE, lambda hits: 0),
    "qseq": (_QUERY_ROW, lambda hits: hits.is_subject_reversed),
    "sseq": (_SUBJECT_ROW, lambda hits: hits.is_subject_reversed),
}


def column_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """From a list, or from text with commas or spaces. As in BLAST, `std` is the usual twelve, and 6 may come first."""
    words = re.findall(r"[^\s,]+", given if isinstance(given, str) else " ".join(map(str, given)))
    names: list[str] = []
    for word in (words[1:] or ["std"]) if words[:1] == ["6"] else words:
        names += STANDARD if word == "std" else [_ALIASES.get(word, word)]
    for name in names or [""]:
        if name not in _COLUMNS:
            raise UsageError(f"`columns` has no column {name!r}. There are: std, {', '.join(_COLUMNS)}.")
    return tuple(names)


class _HitTable(NamedTuple):
    kinds: Ints  # of the columns
    values: RealTable  # [column, row]
    descriptions: Strings  # of the reference's records; there may be none
    letters: OutputBatch  # if translated, with the query as amino acids


@helper
def _put_row(table: _HitTable, r: int, is_query: bool, is_reversed: bool, out: Array, at: int) -> int:
    end = put_gapped(table.letters, table.letters.alignments.rows[r], out, at, is_query)
    for i in range((end - at + 1) // 2 if is_reversed and end <= len(out) else 0):
        out[at + i], out[end - 1 - i] = _COMPLEMENTS[out[end - 1 - i]], _COMPLEMENTS[out[at + i]]
    return end


@helper
def _put_number(kind: int, value: float, out: Array, at: int) -> int:
    if kind == _SCIENTIFIC:
        return put_scientific(out, at, value)
    if kind == _TENTHS or kind == _HUNDREDTHS:
        return put_decimal(out, at, value, 1 if kind == _TENTHS else 2)
    if kind == _STRAND:
        return emit(out, at, "minus") if value else emit(out, at, "plus")
    if value < 0:
        at = emit(out, at, "-")
    return emit(out, at, int(abs(value) + 0.5))


@kernel
def _write_table(batch: OutputBatch, table: _HitTable, out: Bytes) -> int:
    at = 0
    for r in range(len(batch.alignments.rows)):
        row = batch.alignments.rows[r]
        subject_name, query_name = names_of(batch, row)
        for column in range(len(table.kinds)):
            kind = table.kinds[column]
            if column:
                at = emit(out, at, "\t")
            if kind == _QUERY:
                at = emit(out, at, query_name)
            elif kind == _SUBJECT or kind == _TITLE:
                at = emit(out, at, subject_name)
            elif kind == _QUERY_ROW or kind == _SUBJECT_ROW:
                at = _put_row(table, r, kind == _QUERY_ROW, table.values[column, r] != 0, out, at)
            else:
                at = _put_number(kind, table.values[column, r], out, at)
            if kind == _TITLE and len(table.descriptions.data):
                description = string_at(table.descriptions, row.reference_id)
                if len(description):
                    at = emit(out, at, " ", description)
        at = emit(out, at, "\n")
    return at


def blast_writer(
    results: Results, chunk: OutputChunk, names: tuple[str, ...], descriptions: Strings | None
) -> Callable[[Array], int]:
    """The chunk must hold all of a query's alignments with a subject, or none."""
    hits = _HitFacts(results, chunk)
    values = np.empty((len(names), len(hits.rows)))
    for column, name in enumerate(names):
        values[column] = _COLUMNS[name][1](hits)
    kinds = np.array([_COLUMNS[name][0] for name in names])
    has_codons = hits.is_translated and ("qseq" in names or "sseq" in names)
    letters = output_batch(as_proteins(results)) if has_codons else chunk.batch
    table = _HitTable(kinds, values, descriptions or Strings.of([]), letters)
    return lambda out: _write_table(chunk.batch, table, out)
