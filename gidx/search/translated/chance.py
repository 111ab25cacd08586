"""How much of a translated alignment's score is owed to simple repeats and skewed composition."""

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.columns import best_segments
from gidx.alignments.context import scoring_context
from gidx.alignments.results import Results
from gidx.alignments.translation import as_proteins
from gidx.jit.arrays import Array, Bytes, Reals, RealTable
from gidx.jit.kernel import kernel
from gidx.scoring.scheme import QUERY_SYMBOLS
from gidx.search import tuning
from gidx.search.chance import Background, background_of, discounted_scores, lambda_share
from gidx.search.settings import Settings
from gidx.search.tuning import COMPOSITION_FLANK, FRAMES_PSEUDOCOUNTS
from gidx.sequences.alphabet import CODE, FIRST_END, REPEAT
from gidx.sequences.genetic_codes import amino_acid_at, codon_table
from gidx.sequences.repeats import mark_repeats
from gidx.sequences.text import Records


@kernel
def frames_shares(
    proteins: Bytes, query: Records, codons: Bytes, rows: Rows, background: Background, counts: RealTable, shares: Reals
) -> None:
    """Lambda, as a share of the usual one, for the aligned amino acids against the codons of all three frames.

    Chance alignments move freely between the frames, so DNA rich in G and C suits proteins rich in P, A, G and R.
    """
    core = len(background.reference)
    for r, row in enumerate(rows):
        counts[:] = 0.0
        for place in range(row.reference, row.reference + row.reference_size):
            counts[0, proteins[place] & CODE] += 1
        for code in range(core):
            counts[0, code] += FRAMES_PSEUDOCOUNTS * background.reference[code]
        length = query.lengths[row.query_id]
        origin = row.query_origin if row.query >= 0 else -row.query_origin - length
        start = max(row.query - COMPOSITION_FLANK, origin)
        stop = min(row.query + row.query_size + COMPOSITION_FLANK, origin + length) - 2
        for place in range(start, stop):
            counts[1, amino_acid_at(codons, query.text.letters, place)] += 1 / (stop - start)
        total = counts[0, :core].sum()
        for code in range(core):
            counts[0, code] /= total
        shares[r] = lambda_share(background, counts)


def _all_frames_shares(settings: Settings, background: Background, results: Results) -> Array:
    core = len(background.reference)
    matrix = settings.scheme.by_code[:core, :FIRST_END]
    background = background_of(matrix, background.reference, np.zeros(FIRST_END), background.lambda_)
    counts = np.empty((3, max(CODE + 1, len(background.scores))))
    rows = results.alignments.rows
    shares = np.empty(len(rows))
    codons = codon_table(settings.genetic_code)
    frames_shares(results.reference.text.letters, results.query, codons, rows, background, counts, shares)
    return shares


def _trusted_shares(settings: Settings, results: Results) -> Array:
    """The share of each alignment's score that counts toward its E-value."""
    assert settings.background
    proteins = as_proteins(results)
    alignments = proteins.alignments
    rows = alignments.rows
    letters = proteins.query.text.letters
    mark_repeats(letters, rows["query"], rows["query"] + rows["query_size"], settings.scheme.repeat_odds, REPEAT)
    plain = scoring_context(results.reference.text, letters, settings.scheme.scores())
    # A repeat's mismatches are left out too, or a long alignment of low identity would lose far more than its repeats.
    matrix = np.where(np.arange(QUERY_SYMBOLS) & REPEAT, 0, plain.scores.matrix)
    masked = plain._replace(scores=plain.scores._replace(matrix=matrix))
    whole = best_segments(plain, alignments).clip(1)
    outside_repeats = best_segments(masked, alignments) / whole
    own_frame = discounted_scores(plain, alignments, settings.background, np.ones(len(rows), bool)) / whole
    all_frames = _all_frames_shares(settings, settings.background, results)
    shares = (np.array([outside_repeats, own_frame, all_frames]).T / tuning.USUAL_SHARES).clip(max=1)
    return (shares**tuning.SHARE_POWERS).prod(axis=1)


def without_chance(settings: Settings, results: Results) -> Alignments:
    """Set each alignment's `excess`, and keep those that reach their thresholds without it."""
    rows = results.alignments.rows
    if settings.background:
        rows["excess"] = np.rint(rows["score"] * (1 - _trusted_shares(settings, results)))
    return results.alignments.picked(rows["score"] - rows["excess"] + rows["discount"] >= settings.min_score)
