"""Choosing among a query's hits, as BLAST's users do: by identity, coverage and rank."""

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.columns import column_counts
from gidx.alignments.ranking import subject_ranks
from gidx.alignments.results import Results
from gidx.jit.arrays import Array
from gidx.search.options import AlignOptions
from gidx.split.chains import chain_keys


def _is_self_hit(results: Results) -> Array:
    rows = results.alignments.rows
    is_self = results.query.lengths[rows["query_id"]] == results.reference.lengths[rows["reference_id"]]
    queries = results.query.names.picked(rows["query_id"][is_self]).as_list()
    subjects = results.reference.names.picked(rows["reference_id"][is_self]).as_list()
    is_self[is_self] = [query == subject for query, subject in zip(queries, subjects, strict=True)]
    return is_self


def _chain_totals(rows: Array, values: Array) -> Array:
    """For each row, the sum over its chain, so that a chain is kept or dropped whole."""
    if not rows["chain"].any():
        return values
    chains = np.unique(chain_keys(rows), return_inverse=True)[1]
    return np.bincount(chains, values)[chains]


def chosen_hits(options: AlignOptions, results: Results) -> Alignments:
    """The filters come first, so that `max_hits` counts only the subjects that pass them."""
    rows = results.alignments.rows
    is_kept = np.ones(len(rows), bool)
    if options.min_identity:
        counts = column_counts(results)
        columns = _chain_totals(rows, rows["reference_size"] + counts["inserted"])
        is_kept &= 100 * _chain_totals(rows, counts["matches"]) >= options.min_identity * columns
    for side, records, least in (
        ("query", results.query, options.min_query_cover),
        ("reference", results.reference, options.min_subject_cover),
    ):
        if least:
            is_kept &= 100 * _chain_totals(rows, rows[f"{side}_size"]) >= least * records.lengths[rows[f"{side}_id"]]
    if options.self_hits is False:
        is_kept &= ~_is_self_hit(results)
    kept = results.alignments if is_kept.all() else results.alignments.picked(is_kept)
    return kept.picked(subject_ranks(kept.rows) < options.max_hits) if options.max_hits else kept
