"""The last stage: which alignments are reported."""

from dataclasses import replace
from functools import partial

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.columns import best_segments
from gidx.alignments.context import scoring_context
from gidx.alignments.results import Results
from gidx.jit.arrays import Array
from gidx.search.adjustment import adjusted_scores, adjustment_of, self_scores
from gidx.search.chance import discounted_scores
from gidx.search.hit_filters import chosen_hits
from gidx.search.queries import Queries, copied
from gidx.search.settings import Settings
from gidx.search.workload import Workload
from gidx.sequences.alphabet import CODE, MASKED, REPEAT
from gidx.sequences.repeats import mark_repeats
from gidx.split.chains import chained, within_mismap
from gidx.threads import Workers

_ROWS_AT_ONCE = 2000


def least_scores(settings: Settings, results: Results) -> Array:
    """What each alignment must score to be reported."""
    rows = results.alignments.rows
    if settings.options.evalue and settings.significance:
        lengths = results.query.lengths[rows["query_id"]]
        return settings.significance.min_scores(settings.options.evalue, lengths) + rows["excess"]
    return rows["threshold"].copy()


def reportable(settings: Settings, results: Results) -> Results:
    options = settings.options
    scores = results.alignments.rows["score"]
    if options.mask == "post":
        masked = settings.scheme.scores(MASKED)
        context = scoring_context(results.reference.text, results.query.text.letters, masked, reads_case=True)
        scores = best_segments(context, results.alignments)
    is_kept = scores >= least_scores(settings, results)
    kept = results.alignments.picked(is_kept)
    kept = within_mismap(chained(kept) if settings.joins else kept, options.max_mismap)
    return replace(results, alignments=chosen_hits(options, replace(results, alignments=kept)))


def _protein_scores(settings: Settings, results: Results, part: slice) -> Array:
    """Adjusted for repeats and composition. None is above what its query would score against itself."""
    rule = adjustment_of(settings.scheme)
    query = results.query
    alignments = results.alignments.picked(part)
    rows = alignments.rows.copy()
    records, numbers = np.unique(rows["query_id"], return_inverse=True)
    lengths = query.lengths[records]
    own = copied(Queries(query.text.letters, query.starts, query.lengths), query.starts[records], lengths, lengths + 1)
    own.symbols[:] &= CODE
    if settings.finds_repeats:
        mark_repeats(own.symbols, own.starts, own.starts + lengths, settings.scheme.repeat_odds, REPEAT, is_strict=True)
    rows["query"] += own.starts[numbers] - rows["query_origin"]
    scores = adjusted_scores(rule, results.reference.text.letters, own.symbols, alignments._replace(rows=rows))
    return np.minimum(scores, self_scores(rule, own.symbols, own.starts, lengths)[numbers])


def _is_above_chance(settings: Settings, results: Results, is_long: Array, part: slice) -> Array:
    """Hits of proteins are ranked by E-value, so their `excess` is set too."""
    assert settings.background
    alignments = results.alignments.picked(part)
    rows = alignments.rows
    is_judged = is_long[part] | bool(settings.options.evalue)  # a short query's threshold has weighed its letters
    if settings.scheme.alphabet.is_dna:
        masked = settings.scheme.scores(REPEAT)
        context = scoring_context(results.reference.text, results.query.text.letters, masked, results.profile)
        return discounted_scores(context, alignments, settings.background, is_judged) >= rows["threshold"]
    scores = np.rint(_protein_scores(settings, results, part))
    rows["excess"] = np.where(is_judged, (rows["score"] - scores).clip(0), 0)
    return rows["score"] - rows["excess"] >= rows["threshold"]


def _above_chance(settings: Settings, results: Results, is_long: Array, workers: Workers) -> Alignments:
    parts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(is_long) + 1, _ROWS_AT_ONCE))
    is_kept = workers.map(partial(_is_above_chance, settings, results, is_long), parts)
    return results.alignments.picked(np.concatenate(list(is_kept)))


def without_chance(work: Workload, alignments: Alignments, workers: Workers) -> tuple[Alignments, int]:
    """Drop the alignments that reach their threshold only by simple repeats or skewed composition, and count them."""
    settings = work.settings
    if not settings.background:
        return alignments, 0
    is_long = work.thresholds[alignments.rows["query_id"]] == settings.min_score
    results = work.spaced_results(alignments)
    if profile := results.profile:
        is_repeat = (work.queries.symbols & REPEAT) != 0
        results = replace(results, profile=profile._replace(columns=profile.columns ^ is_repeat))
    kept = _above_chance(settings, results, is_long, workers)
    return kept, len(alignments.rows) - len(kept.rows)


def corrected_again(settings: Settings, results: Results, workers: Workers) -> Results:
    """For proteins after the split along the reference: a part's composition is not that of its whole alignment."""
    if not settings.background or settings.scheme.alphabet.is_dna:
        return results
    rows = results.alignments.rows
    kept = _above_chance(settings, results, rows["threshold"] == settings.min_score, workers)
    return replace(results, alignments=kept, discounted=results.discounted + len(rows) - len(kept.rows))
