"""Anchors from maximal exact matches, and the choice of anchors by chaining."""

import numpy as np

from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.scoring.scheme import BLOCKED, QUERY_SYMBOLS, REFERENCE_SYMBOLS, Gaps, Scores
from gidx.search.chain import Chained, chain
from gidx.sequences.alphabet import CODE, Alphabet
from gidx.sequences.batches import Batch


def identity_scores(alphabet: Alphabet) -> Scores:
    """With these, gapless extension finds maximal exact matches, and a score is a length."""
    rows, columns = np.arange(REFERENCE_SYMBOLS)[:, None] & CODE, np.arange(QUERY_SYMBOLS) & CODE
    return Scores(
        np.where((rows == columns) & (rows < alphabet.core), 1, BLOCKED).astype(np.int32), Gaps(0, 1, 0, 1), 1
    )


def forward_starts(anchors: Array) -> Array:
    return np.where(anchors["query"] < 0, -anchors["query"] - anchors["length"], anchors["query"])


def query_ids(batch: Batch, anchors: Array) -> Array:
    return np.searchsorted(batch.starts, forward_starts(anchors), "right") - 1


def _chained(store: Store, batch: Batch, anchors: Array, letter_cost: float) -> tuple[Chained, Array]:
    """Chain for each strand of each pair of records.

    Anchors may overlap a little, so only their middles are chained.
    """
    records = np.searchsorted(store.records.starts, anchors["reference"], "right")
    pairs = (2 * query_ids(batch, anchors) + (anchors["query"] < 0)) * (len(store.records.starts) + 1) + records
    middles, cut = anchors.copy(), anchors["length"] // 3
    for field, change in ("reference", cut), ("query", cut), ("length", -2 * cut):
        middles[field] += change
    chained = chain(middles, np.unique(pairs, return_inverse=True)[1], letter_cost)
    return chained, anchors[chained.order]


def best_chains(store: Store, batch: Batch, anchors: Array) -> Array:
    """The anchors of the best collinear chain, for each strand of each pair of records."""
    chained, anchors = _chained(store, batch, anchors, 0)
    best = np.full(len(anchors), len(anchors))
    np.minimum.at(best, chained.groups, chained.chains)
    return anchors[chained.chains == best[chained.groups]]


def consistent_anchors(
    store: Store, batch: Batch, anchors: Array, share: float | None, least: int, distance: int
) -> Array:
    """Matches of a share of the longest, or all; each scores as its chain does, so the best chains are extended first.

    A link across `distance` letters of each sequence costs as much as the shortest match is worth.
    """
    if share and len(anchors):
        queries = query_ids(batch, anchors)
        longest = np.zeros(len(batch), np.int64)
        np.maximum.at(longest, queries, anchors["length"])
        anchors = anchors[anchors["length"] >= share * longest[queries]]
    chained, anchors = _chained(store, batch, anchors, least / (2 * distance))
    anchors["score"] = (chained.scores[chained.chains] << 20) + np.minimum(anchors["length"], (1 << 20) - 1)
    return anchors


def is_contained(starts: Array, stops: Array) -> Array:
    """For each range, whether another one holds it."""
    order = np.lexsort((-stops, starts))
    starts, stops, found = starts[order], stops[order], np.zeros(len(order), bool)
    found[order[1:]] = np.maximum.accumulate(stops)[:-1] >= stops[1:]
    found[order[:-1][(starts[1:] == starts[:-1]) & (stops[1:] == stops[:-1])]] = True
    return found
