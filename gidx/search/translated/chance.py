"""How much of a translated alignment's score is owed to simple repeats and skewed composition."""

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.columns import best_segments
from gidx.alignments.context import scoring_context
from gidx.alignments.results import Results
from gidx.alignments.translation import as_proteins
from gidx.jit.arrays import Array, Bytes, RealTable
from gidx.jit.kernel import kernel
from gidx.search.adjustment import adjusted_scores, adjustment_of
from gidx.search.settings import Settings
from gidx.search.tuning import COMPOSITION_FLANK
from gidx.sequences.alphabet import CODE, REPEAT
from gidx.sequences.genetic_codes import amino_acid_at, codon_table
from gidx.sequences.repeats import mark_repeats
from gidx.sequences.text import Records


@kernel
def count_frames(query: Records, codons: Bytes, rows: Rows, counts: RealTable) -> None:
    """Count the codons of all three frames, in each alignment and its flanks.

    Chance alignments move freely between the frames, so DNA rich in G and C suits proteins rich in P, A, G and R.
    """
    for r, row in enumerate(rows):
        length = query.lengths[row.query_id]
        origin = row.query_origin if row.query >= 0 else -row.query_origin - length
        start = max(row.query - COMPOSITION_FLANK, origin)
        stop = min(row.query + row.query_size + COMPOSITION_FLANK, origin + length) - 2
        for place in range(start, stop):
            counts[r, amino_acid_at(codons, query.text.letters, place)] += 1


def _excess(settings: Settings, results: Results) -> Array:
    """What is lost by the harsher of two adjustments: for the alignment's own amino acids, and for all frames."""
    proteins = as_proteins(results)
    alignments = proteins.alignments
    rows = alignments.rows
    reference = results.reference.text
    letters = proteins.query.text.letters
    plain = best_segments(scoring_context(reference, letters, settings.scheme.scores()), alignments)
    stops = rows["query"] + rows["query_size"]
    mark_repeats(letters, rows["query"], stops, settings.scheme.repeat_odds, REPEAT, is_strict=True)
    frames = np.zeros((len(rows), CODE + 1))
    count_frames(results.query, codon_table(settings.genetic_code), results.alignments.rows, frames)
    rule = adjustment_of(settings.scheme)
    adjusted = [adjusted_scores(rule, reference.letters, letters, alignments, counts) for counts in (None, frames)]
    return np.rint(plain - np.minimum(*adjusted)).clip(0)


def without_chance(settings: Settings, results: Results) -> Alignments:
    """Set each alignment's `excess`, and keep those that reach their thresholds without it."""
    rows = results.alignments.rows
    if settings.background:
        rows["excess"] = _excess(settings, results)
    return results.alignments.picked(rows["score"] - rows["excess"] >= rows["threshold"])
