"""The last stage: which alignments are reported."""

from dataclasses import replace

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.columns import best_segments
from gidx.alignments.context import ScoringContext, scoring_context
from gidx.alignments.results import Results
from gidx.jit.arrays import Array
from gidx.search.chance import discounted_scores
from gidx.search.settings import Settings
from gidx.search.workload import Workload
from gidx.sequences.alphabet import MASKED, REPEAT
from gidx.sequences.repeats import mark_repeats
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


def _is_above_chance(settings: Settings, context: ScoringContext, alignments: Alignments, is_long: Array) -> Array:
    """The context's scores mask repeats. Hits of proteins are ranked by E-value, so their `excess` is set too."""
    assert settings.background
    rows = alignments.rows
    scores = discounted_scores(context, alignments, settings.background, is_long | bool(settings.options.evalue))
    if not settings.scheme.alphabet.is_dna:
        rows["excess"] = (rows["score"] - np.rint(scores)).clip(0)
    return scores + rows["discount"] >= settings.min_score


def without_chance(work: Workload, alignments: Alignments, workers: Workers) -> tuple[Alignments, int]:
    """Drop the alignments that reach their threshold only by simple repeats or skewed composition, and count them."""
    settings = work.settings
    if not settings.background:
        return alignments, 0
    masked = settings.scheme.scores(REPEAT)

    def is_kept(part: slice) -> Array:
        some = alignments.picked(part)
        is_long = work.discounts[some.rows["query_id"]] == 0
        return _is_above_chance(settings, work.queries.context(work.store, masked), some, is_long)

    parts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(alignments.rows) + 1, _ROWS_AT_ONCE))
    kept = alignments.picked(np.concatenate(list(workers.map(is_kept, parts))))
    return kept, len(alignments.rows) - len(kept.rows)


def corrected_again(settings: Settings, results: Results) -> Results:
    """For proteins after the split along the reference: a part's composition is not that of its whole alignment."""
    if not settings.background or settings.scheme.alphabet.is_dna:
        return results
    alignments = results.alignments
    letters = results.query.text.letters.copy()
    if settings.finds_repeats:
        starts = alignments.query_starts
        mark_repeats(letters, starts, starts + alignments.rows["query_size"], settings.scheme.repeat_odds, REPEAT)
    context = scoring_context(results.reference.text, letters, settings.scheme.scores(REPEAT))
    kept = alignments.picked(_is_above_chance(settings, context, alignments, alignments.rows["discount"] == 0))
    return replace(results, alignments=kept, discounted=results.discounted + len(alignments.rows) - len(kept.rows))
