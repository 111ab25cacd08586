"""Totals over what was written."""

from dataclasses import dataclass

import numpy as np

from gidx.alignments.results import Results
from gidx.jit.arrays import Array


@dataclass
class Summary:
    queries: int = 0
    query_letters: int = 0
    aligned_queries: int = 0
    aligned_letters: int = 0  # query letters within at least one alignment
    alignments: int = 0
    pairs: int = 0
    matches: int = 0
    discounted: int = 0

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(*map(sum, zip(vars(self).values(), vars(other).values(), strict=True)))

    def add_queries(self, results: Results) -> None:
        rows = results.alignments.rows
        lengths = results.query.lengths
        starts = results.places()
        starts, stops = np.sort(starts), np.sort(starts + rows["query_size"])
        self.queries += len(lengths)
        self.query_letters += int(lengths.sum())
        self.aligned_queries += int(np.count_nonzero(np.bincount(rows["query_id"])))
        self.aligned_letters += int((stops - np.maximum(starts, np.r_[starts[:1], stops[:-1]])).sum())
        self.discounted += results.discounted

    def add_columns(self, counts: Array) -> None:
        self.matches += int(counts["matches"].sum())
        self.pairs += int(counts["matches"].sum() + counts["mismatches"].sum())
