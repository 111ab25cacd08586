"""The last stage: which alignments are reported."""

from dataclasses import replace

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.columns import best_segments
from gidx.alignments.context import scoring_context
from gidx.alignments.results import Results
from gidx.jit.arrays import Array
from gidx.search.chance import discounted_scores
from gidx.search.settings import Settings
from gidx.search.workload import Workload
from gidx.sequences.alphabet import MASKED, REPEAT
from gidx.threads import Workers

_ROWS_AT_ONCE = 2000


def within_mismap(results: Results, max_mismap: float | None) -> Results:
    if max_mismap is None:
        return results
    return replace(results, alignments=results.alignments.picked(results.alignments.rows["mismap"] <= max_mismap))


def least_scores(settings: Settings, results: Results) -> Array:
    """What each alignment must score to be reported."""
    rows = results.alignments.rows
    if settings.options.evalue and settings.significance:
        lengths = results.query.lengths[rows["query_id"]]
        return settings.significance.min_scores(settings.options.evalue, lengths) + rows["excess"]
    return settings.min_score - rows["discount"]


def reportable(settings: Settings, results: Results) -> Results:
    options = settings.options
    scores = results.alignments.rows["score"]
    if options.mask == "post":
        masked = settings.scheme.scores(MASKED)
        context = scoring_context(results.reference.text, results.query.text.letters, masked, reads_case=True)
        scores = best_segments(context, results.alignments)
    is_kept = scores >= least_scores(settings, results)
    return within_mismap(replace(results, alignments=results.alignments.picked(is_kept)), options.max_mismap)


def without_chance(work: Workload, alignments: Alignments, workers: Workers) -> tuple[Alignments, int]:
    """Drop the alignments that reach their threshold only by simple repeats or skewed composition, and count them."""
    settings = work.settings
    if not (background := settings.background):
        return alignments, 0
    masked = settings.scheme.scores(REPEAT)

    def is_kept(part: slice) -> Array:
        rows = alignments.rows[part]
        is_long = (work.discounts[rows["query_id"]] == 0) | bool(settings.options.evalue)
        scores = discounted_scores(
            work.queries.context(work.store, masked), alignments.picked(part), background, is_long
        )
        if not settings.scheme.alphabet.is_dna:  # hits are ranked by their E-values, so those are corrected too
            rows["excess"] = (rows["score"] - np.rint(scores)).clip(0)
        return scores + rows["discount"] >= settings.min_score

    parts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(alignments.rows) + 1, _ROWS_AT_ONCE))
    kept = alignments.picked(np.concatenate(list(workers.map(is_kept, parts))))
    return kept, len(alignments.rows) - len(kept.rows)
