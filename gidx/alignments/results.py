"""Alignments together with the sequences that they refer to."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, shift_rows
from gidx.alignments.context import QueryProfile
from gidx.jit.arrays import Array, fields
from gidx.scoring.statistics import Significance
from gidx.sequences.strings import Strings, offsets_of
from gidx.sequences.text import Records, Text
from gidx.spool import Spool
from gidx.threads import Workers

# One line of SAM. `row` and `mate_row` are -1 for none. The lines `first_sibling` up to `last_sibling` are a read's
# primary and supplementary alignments.
Placements = Annotated[Array, fields("query row flag quality mate_row first_sibling last_sibling")]
PAIRED, PROPER, UNMAPPED, MATE_UNMAPPED, REVERSE, MATE_REVERSE, FIRST, SECOND, SECONDARY = (
    1 << bit for bit in range(9)
)
SCORE_PER_BIT = 100  # of a motif
FAILED = 512  # quality control
SUPPLEMENTARY = 2048
# What stands before each of a read's tags. Those with a value for each base suit only a record that has all its bases.
TAG, PER_BASE_TAG = b"\t\n"


class ScoreTail(NamedTuple):
    """The chance that a random site scores at least so much against a motif."""

    lowest: int
    pvalues: Array  # for each score from the lowest

    def at(self, scores: Array) -> Array:
        return self.pvalues[scores - self.lowest]


@dataclass(frozen=True)
class Results:
    """The alignments are in order of query. All of a query's alignments are in one Results."""

    reference: Records
    query: Records
    alignments: Alignments
    has_whole_queries: bool = True  # otherwise only the aligned letters are known
    qualities: Array = field(default_factory=lambda: np.empty(0, np.uint8))  # for each query letter, or empty
    comments: Strings | None = None  # SAM tags for each query, each after a TAG or a PER_BASE_TAG
    placements: Array | None = None
    profile: QueryProfile | None = None
    score_tail: ScoreTail | None = None  # if the query is a motif
    genetic_code: int = 0  # if the queries are DNA and the reference proteins; see `search/translated`
    skipped: int = 0  # hits or HSPs that the guards against tandem arrays passed over
    discounted: int = 0  # alignments left out because they owe their score to simple repeats or skewed composition

    def evalues(self, significance: Significance) -> Array:
        rows = self.alignments.rows
        if self.score_tail:
            return significance.strands * significance.letters * self.score_tail.at(rows["score"])
        return significance.evalues(rows["score"] - rows["excess"], self.query.lengths[rows["query_id"]])

    def row_flags(self) -> Array:
        """For mapped reads, each alignment's SAM flag; otherwise empty."""
        if self.placements is None:
            return np.empty(0, np.int64)
        lines = self.placements[self.placements["row"] >= 0]
        return lines["flag"][np.argsort(lines["row"])]

    def places(self, is_by_reference: bool = False) -> Array:
        """Where each alignment starts, with the whole records of one side laid end to end."""
        rows = self.alignments.rows
        side, records = ("reference", self.reference) if is_by_reference else ("query", self.query)
        positions = rows["reference"] if is_by_reference else self.alignments.query_starts
        return offsets_of(records.lengths)[rows[f"{side}_id"]] + positions - rows[f"{side}_origin"]


def gathered(all_results: Iterable[Results], workers: Workers) -> Results | None:
    """Many results as one. What grows with the queries' letters goes to temporary files."""
    symbols, qualities, errors, operations = (Spool(None, dtype) for dtype in (np.uint8, np.uint8, np.uint8, np.int64))
    rows = []
    names = []
    starts = []
    lengths = []
    last = None
    queries = discounted = 0
    for last in all_results:
        moved = last.alignments.rows.copy()
        shift_rows(
            moved, query=symbols.size, query_id=queries, first_operation=operations.size, first_column=errors.size
        )
        rows.append(moved)
        names.append(last.query.names)
        starts.append(last.query.starts + symbols.size)
        lengths.append(last.query.lengths)
        queries += len(last.query.starts)
        discounted += last.discounted
        if len(last.qualities):
            qualities.append(np.zeros(symbols.size - qualities.size, np.uint8))
        additions = (
            (symbols, last.query.text.letters),
            (qualities, last.qualities),
            (errors, last.alignments.column_errors),
            (operations, last.alignments.operations),
        )
        list(workers.map(lambda addition: Spool.append(*addition), additions))
    if last is None:
        return None
    qualities.append(np.zeros(symbols.size - qualities.size if qualities.size else 0, np.uint8))
    query = Records(
        Text.plain(symbols.mapped()),
        Strings.joined(names),
        np.concatenate(starts),
        np.concatenate(lengths),
        last.query.decoding,
    )
    alignments = Alignments(np.concatenate(rows), operations.mapped(), errors.mapped())
    return replace(last, query=query, alignments=alignments, qualities=qualities.mapped(), discounted=discounted)
