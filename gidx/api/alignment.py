"""One alignment as a Python object."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gidx.alignments.batch import CIGAR_D, CIGAR_I, OPCODE, OPCODE_BITS
from gidx.alignments.columns import column_counts
from gidx.alignments.results import FIRST, PROPER, SECOND, SECONDARY, SUPPLEMENTARY, Results
from gidx.alignments.roles import UNKNOWN_QUALITY, mapping_qualities, placements_of
from gidx.alignments.translation import as_proteins
from gidx.api.differences import Differences, differences
from gidx.scoring.statistics import Significance
from gidx.sequences.alphabet import COMPLEMENT
from gidx.sequences.text import symbols_of


class Columns(NamedTuple):
    """One element for each column of an alignment."""

    reference_positions: NDArray[np.int64]  # from 0; -1 at a gap
    query_positions: NDArray[
        np.int64
    ]  # on the forward strand, so they fall along a minus-strand alignment; -1 at a gap
    reference_letters: NDArray[np.bytes_]  # b"-" at a gap
    query_letters: NDArray[np.bytes_]  # complemented on the minus strand
    mismaps: NDArray[np.float64] | None  # upper bounds, a phred unit apart; None unless the search was split


@dataclass(frozen=True)
class Alignment:
    """Coordinates count from 0, exclude their ends, and are on the forward strands. It holds its own letters."""

    reference_name: str
    reference_start: int
    reference_end: int
    query_name: str
    query_start: int
    query_end: int
    strand: str
    score: int
    matches: int
    identity: float  # of the columns that pair two letters
    evalue: float | None
    mismap: float | None
    _operations: bytes = field(repr=False)
    _letters: tuple[bytes, bytes] = field(repr=False)
    _errors: bytes = field(repr=False)
    mapq: int | None = None  # None unless reads were mapped, or the search was split
    mate: int | None = None  # 1 or 2 in a pair
    role: str = "primary"  # or "supplementary" or "secondary", as in SAM
    is_proper_pair: bool = False
    transcript_strand: str | None = None  # of a read with introns: "+" if it is in the transcript's sense
    _is_translated: bool = field(default=False, repr=False)
    chain: int | None = None  # of a split alignment, counted from 1 in each query; None unless parts are joined
    pvalue: float | None = None  # of a motif's site
    _is_dna: bool = field(default=True, repr=False)

    @property
    def is_primary(self) -> bool:
        return self.role == "primary"

    @property
    def is_supplementary(self) -> bool:
        return self.role == "supplementary"

    @property
    def is_secondary(self) -> bool:
        return self.role == "secondary"

    def to_dict(self) -> dict[str, Any]:
        """The fields and the CIGAR, as plain Python values."""
        return {name: getattr(self, name) for name in PLAIN_FIELDS}

    @property
    def cigar(self) -> str:
        """Along the reference, as in SAM and PAF. If translated, it counts amino acids, and has frameshifts."""
        words = []
        for packed in np.frombuffer(self._operations, np.int64).tolist():
            length = packed >> OPCODE_BITS
            letter = "MIDN"[packed & OPCODE]
            if self._is_translated and letter == "I":
                words.append({1: "1\\", -1: "1/"}.get(length, f"{length // 3}I"))
            else:
                words.append(f"{length}{letter}")
        return "".join(words)

    @cached_property
    def _differences(self) -> Differences:
        operations = np.frombuffer(self._operations, np.int64).tolist()
        return differences(operations, *self._letters, self._is_dna, self._is_translated)

    @property
    def NM(self) -> int:
        """The edit distance, as in SAM and PAF."""
        return self._differences.distance

    @property
    def MD(self) -> str:
        """SAM's tag."""
        return self._differences.md

    @property
    def cs(self) -> str:
        """PAF's tag, in its short form."""
        return self._differences.cs

    def columns(self) -> Columns:
        """If translated, a column has an amino acid and its codon's first position. A frameshift has none."""
        operations = np.frombuffer(self._operations, np.int64)
        kinds = operations & OPCODE
        lengths = operations >> OPCODE_BITS
        width = 3 if self._is_translated else 1
        is_shift = (kinds == CIGAR_I) & (lengths < width)
        sizes = np.where(kinds == CIGAR_I, lengths.clip(0) // width, lengths)
        opcodes = np.repeat(kinds, sizes)
        is_plus = self.strand == "+"
        present = opcodes != CIGAR_I, opcodes < CIGAR_D
        along = width * (present[1].cumsum() - 1) + np.repeat((lengths * is_shift).cumsum(), sizes)
        reference = np.where(present[0], self.reference_start + present[0].cumsum() - 1, -1)
        query = np.where(present[1], self.query_start + along if is_plus else self.query_end - 1 - along, -1)
        top, bottom = np.full((2, len(opcodes)), b"-")
        top[present[0]], bottom[present[1]] = (np.frombuffer(letters, "S1") for letters in self._letters)
        return Columns(
            reference, query, top, bottom, 10 ** (np.frombuffer(self._errors, np.uint8) / -10) if self._errors else None
        )

    def rows(self) -> tuple[str, str]:
        """The reference's and the query's letters, with gaps."""
        columns = self.columns()
        return columns.reference_letters.tobytes().decode(), columns.query_letters.tobytes().decode()


PLAIN_FIELDS = [*(field.name for field in fields(Alignment) if not field.name.startswith("_")), "cigar"]


class Query(NamedTuple):
    """A query or read, with all its alignments. An unmapped one has none."""

    name: str
    length: int
    mate: int | None
    alignments: list[Alignment]


def _mate(flag: int) -> int | None:
    return 1 if flag & FIRST else 2 if flag & SECOND else None


def _flags_and_qualities(results: Results) -> tuple[list[int], list[int]]:
    """For each row."""
    rows = results.alignments.rows
    if results.placements is None and len(rows) <= 1:  # the usual case in a small search, where every step counts
        return [0], mapping_qualities(rows["mismap"]).tolist()
    lines = placements_of(results) if results.placements is None else results.placements
    lines = lines[lines["row"] >= 0]
    lines = lines[np.argsort(lines["row"])]
    return lines["flag"].tolist(), lines["quality"].tolist()


def queries_in(results: Results, significance: Significance | None) -> Iterator[Query]:
    alignments = alignments_in(results, significance)
    lengths = results.query.lengths.tolist()
    is_paired = results.placements is not None and bool((results.placements["flag"] & SECOND).any())
    for number, count in enumerate(np.bincount(results.alignments.rows["query_id"], minlength=len(lengths)).tolist()):
        own = sorted(islice(alignments, count), key=lambda alignment: not alignment.is_primary)
        yield Query(results.query.names.text(number), lengths[number], 1 + number % 2 if is_paired else None, own)


def alignments_in(results: Results, significance: Significance | None) -> Iterator[Alignment]:
    flags, qualities = _flags_and_qualities(results)
    reference = results.reference
    query = results.query
    alignments = results.alignments
    rows = alignments.rows
    proteins = as_proteins(results) if results.genetic_code else None
    counts = column_counts(proteins or results)
    evalues = results.evalues(significance) if significance else None
    pvalues = results.score_tail.at(rows["score"]) if results.score_tail else None
    is_dna = bool(reference.decoding[2] == ord("G"))
    for r, start in enumerate(alignments.query_starts.tolist()):
        row = dict(zip(rows.dtype.names or (), rows[r].item(), strict=True))
        top = symbols_of(reference.text, row["reference"], row["reference"] + row["reference_size"])
        bottom = query.text.letters[start : start + row["query_size"]]
        letters = query.decoding[bottom if row["query"] >= 0 else bottom[::-1] ^ COMPLEMENT]
        if proteins:
            translated = proteins.alignments.rows[r]
            letters = reference.decoding[proteins.query.text.letters[translated["query"] :][: translated["query_size"]]]
        matches, mismatches, _, _, inserted, *_ = counts[r].item()
        reference_start = row["reference"] - row["reference_origin"]
        query_start = start - row["query_origin"]
        yield Alignment(
            reference.names.text(row["reference_id"]),
            reference_start,
            reference_start + len(top),
            query.names.text(row["query_id"]),
            query_start,
            query_start + len(bottom),
            "+" if row["query"] >= 0 else "-",
            row["score"],
            matches,
            matches / (matches + mismatches),
            None if evalues is None else float(evalues[r]),
            row["mismap"] if row["mismap"] >= 0 else None,
            alignments.operations[row["first_operation"] :][: row["operation_count"]].tobytes(),
            (
                reference.decoding[top].tobytes(),
                letters.tobytes(),
            ),
            alignments.column_errors[row["first_column"] :][: len(top) + inserted].tobytes(),
            mapq=None if qualities[r] == UNKNOWN_QUALITY else qualities[r],
            mate=_mate(flags[r]),
            role="secondary" if flags[r] & SECONDARY else "supplementary" if flags[r] & SUPPLEMENTARY else "primary",
            is_proper_pair=bool(flags[r] & PROPER),
            transcript_strand={1: "+", -1: "-"}.get(row["transcript"]),
            _is_translated=proteins is not None,
            chain=row["chain"] or None,
            pvalue=None if pvalues is None else float(pvalues[r]),
            _is_dna=is_dna,
        )
