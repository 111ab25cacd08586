"""Alignments together with the sequences that they refer to."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.jit.arrays import Array, fields
from gidx.sequences.strings import Strings, offsets_of
from gidx.sequences.text import Records

# One line of SAM. `row` and `mate_row` are -1 for none. The lines `first_sibling` up to `last_sibling` are a read's
# primary and supplementary alignments.
Placements = Annotated[Array, fields("query row flag quality mate_row first_sibling last_sibling")]
PAIRED, PROPER, UNMAPPED, MATE_UNMAPPED, REVERSE, MATE_REVERSE, FIRST, SECOND, SECONDARY = (
    1 << bit for bit in range(9)
)
SUPPLEMENTARY = 2048


@dataclass(frozen=True)
class Results:
    """The alignments are in order of query. All of a query's alignments are in one Results."""

    reference: Records
    query: Records
    alignments: Alignments
    has_whole_queries: bool = True  # otherwise only the aligned letters are known
    qualities: Array = field(default_factory=lambda: np.empty(0, np.uint8))  # for each query letter, or empty
    comments: Strings | None = None  # SAM tags for each query
    placements: Array | None = None
    query_kinds: Array | None = None

    def places(self, is_by_reference: bool = False) -> Array:
        """Where each alignment starts, with the whole records of one side laid end to end."""
        rows = self.alignments.rows
        side, records = ("reference", self.reference) if is_by_reference else ("query", self.query)
        positions = rows["reference"] if is_by_reference else self.alignments.query_starts
        return offsets_of(records.lengths)[rows[f"{side}_id"]] + positions - rows[f"{side}_origin"]
