"""The order of a hit table: each query's subjects by their best alignments."""

import numpy as np

from gidx.jit.arrays import Array
from gidx.jit.sorting import order_by


def _by_score(rows: Array) -> Array:
    return order_by(rows["query_id"], rows["excess"] - rows["score"], -rows["score"], rows["reference_id"])


def pair_numbers(rows: Array) -> Array:
    """A number for each pair of a query and a subject."""
    return rows["query_id"] * (rows["reference_id"].max(initial=0) + 1) + rows["reference_id"]


def subject_ranks(rows: Array) -> Array:
    """For each row, how many of its query's subjects are better than its own. Ties go by the reference's order."""
    order = _by_score(rows)
    _, bests, subjects = np.unique(pair_numbers(rows)[order], return_index=True, return_inverse=True)
    is_best = np.zeros(len(rows), bool)
    is_best[bests] = True
    subjects_before = is_best.cumsum() - is_best
    queries = rows["query_id"][order]
    ranks = np.empty(len(rows), np.int64)
    ranks[order] = subjects_before[bests[subjects]] - subjects_before[np.searchsorted(queries, queries)]
    return ranks


def best_first(rows: Array) -> Array:
    """The order in which a subject's rows lie together, and the best of each query and of each subject is first."""
    return order_by(rows["query_id"], subject_ranks(rows), rows["excess"] - rows["score"], -rows["score"])
