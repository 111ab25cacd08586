"""Each query's threshold. It depends on that query alone, never on its neighbours in the file."""

import numpy as np

from gidx.alignments.context import QueryProfile
from gidx.jit.arrays import Array
from gidx.search import tuning
from gidx.search.settings import Settings
from gidx.sequences.strings import offsets_of, ranges_of
from gidx.sequences.text import Records

_LONGEST_SHORT = 1000  # no query is longer and yet unable to reach the usual threshold, unless it is mostly N


def _record_sums(values: Array, lengths: Array) -> Array:
    return np.add.reduceat(values, offsets_of(lengths)[:-1])


def _short_query_scores(settings: Settings, queries: Records, profile: QueryProfile | None, chosen: Array) -> Array:
    """Thresholds that a perfect match reaches, if it is significant for the query's own length."""
    assert settings.significance
    scores = profile.scores if profile else settings.scheme.scores()
    matrix = scores.matrix[: settings.scheme.alphabet.core].astype(np.int64)
    best = matrix.max(axis=0)
    log_chances = np.log(settings.frequencies @ (matrix == best))
    lengths = queries.lengths[chosen]
    columns = (profile.columns if profile else queries.text.letters)[ranges_of(queries.starts[chosen], lengths)]
    perfect = _record_sums(np.maximum(best, 0)[columns], lengths)
    thresholds = settings.significance.min_scores(tuning.SHORT_QUERY_EVALUE, lengths)
    # Gumbel statistics allow for gaps and mismatches, so they understate an exact match. Its own chance is known.
    places = settings.significance.strands * settings.significance.letters
    is_rare = places * np.exp(_record_sums(log_chances[columns], lengths)) <= tuning.SHORT_QUERY_EVALUE
    thresholds = np.where(is_rare, np.minimum(thresholds, perfect), thresholds)
    thresholds = np.maximum(thresholds, np.ceil(tuning.SHORT_QUERY_SHARE * perfect).astype(np.int64))
    return np.where(thresholds <= perfect, thresholds, settings.min_score)


def _short_translated_scores(settings: Settings, lengths: Array) -> Array:
    """The same for DNA, whose frame is not known: a perfect match is taken to have the usual amino acids."""
    assert settings.significance
    perfect = (lengths - 1) // 3 * (settings.frequencies @ settings.scheme.core.diagonal())
    thresholds = settings.significance.min_scores(tuning.SHORT_QUERY_EVALUE, lengths)
    return np.maximum(thresholds, np.ceil(tuning.SHORT_TRANSLATED_SHARE * perfect).astype(np.int64))


def query_thresholds(settings: Settings, queries: Records, profile: QueryProfile | None) -> Array:
    """None is above the run's. A stricter E-value is applied at the end, so that it does not change the search."""
    thresholds = np.full(len(queries.starts), settings.min_score)
    lengths = queries.lengths
    if settings.options.min_score or not settings.significance:
        return thresholds
    if settings.options.evalue:
        chosen = lengths > 0
        thresholds[chosen] = settings.significance.min_scores(settings.options.evalue, lengths[chosen])
    elif (chosen := (lengths > 0) & (lengths <= _LONGEST_SHORT)).any():
        if settings.genetic_code:
            thresholds[chosen] = _short_translated_scores(settings, lengths[chosen])
        else:
            thresholds[chosen] = _short_query_scores(settings, queries, profile, chosen)
    return thresholds.clip(1, settings.min_score)


def threshold_classes(settings: Settings, thresholds: Array) -> Array:
    """The thresholds rounded down to a few values. The search uses these, and the last filter the exact ones."""
    step = max(round(tuning.THRESHOLD_STEP_NATS * settings.scheme.scale), 1)
    return np.maximum(settings.min_score + (thresholds - settings.min_score) // step * step, 1)
