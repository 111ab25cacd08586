"""Mapping long reads: seed, chain, seed again where in doubt, fill the good chains, and split."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.results import SECONDARY, Results
from gidx.index.store import Store
from gidx.jit.arena import with_arena
from gidx.jit.arrays import Array
from gidx.reads import tuning
from gidx.reads.long.anchors import ReadBins, empty_bins, find_anchors, merged, spans_for
from gidx.reads.long.chains import RankedChains, doubtful_spans, fill_chains, ranked
from gidx.reads.long.duplications import with_duplications_joined
from gidx.reads.long.inversions import find_inversions
from gidx.reads.long.judging import judged
from gidx.reads.long.parts import choose_parts, other_places
from gidx.reads.packing import Reads
from gidx.reads.placed import Placed, count_errors
from gidx.reads.scores import LONG_READ_COUNTING, long_read_scores
from gidx.search.anchor_chains import ChainRule, chain_anchors
from gidx.search.extend.extender import without_shared_ends
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import Text

_CHAIN_RULE = ChainRule(min_score=tuning.MIN_CHAIN_SCORE)


class LongRule(NamedTuple):
    secondary: int = 0
    max_hole: int = tuning.MAX_HOLE


def map_long(store: Store, reads: Reads, chosen: Array, rule: LongRule) -> Placed:
    """The chosen reads are in rising order."""
    packed = reads.packed
    bins = empty_bins(packed, chosen, rule.secondary)
    spans = spans_for(chosen, 0, packed.lengths[chosen], tuning.SPARSE_ROUND, tuning.MIN_SPARSE_SPACING)
    by_volume = with_arena(find_anchors, store, packed, spans, tuning.SPARSE_ROUND, bins)
    anchors = merged(by_volume, len(packed.starts)) if len(by_volume) > 1 else by_volume[0]
    found = ranked(chain_anchors(store.records, anchors, _CHAIN_RULE), packed)

    spans = doubtful_spans(found, packed, chosen, bins)
    spans = spans_for(spans["read"], spans["start"], spans["length"], tuning.DENSE_ROUND, tuning.MIN_DENSE_SPACING)
    is_doubtful = np.zeros(len(packed.starts), bool)
    is_doubtful[spans["read"]] = True
    is_sure = ~is_doubtful[found.chained.chains["group"] >> 1]
    sure = RankedChains(found.chained._replace(chains=found.chained.chains[is_sure]), found.ranks[is_sure])
    parts = [_align(store, reads, sure, bins, rule)]
    for group in in_groups(spans):
        first, last = np.searchsorted(anchors["group"], [2 * group["read"][0], 2 * group["read"][-1] + 2])
        sparse = anchors[first:last][is_doubtful[anchors["group"][first:last] >> 1]]
        dense = with_arena(find_anchors, store, packed, group, tuning.DENSE_ROUND, bins)
        found = ranked(chain_anchors(store.records, merged([sparse, *dense], len(packed.starts)), _CHAIN_RULE), packed)
        parts.append(_align(store, reads, found, bins, rule))
    return Placed.joined(parts)


def in_groups(spans: Array) -> list[Array]:
    """The spans of whole reads, with a bounded number of seeds."""
    firsts = np.flatnonzero(np.diff(spans["read"], prepend=-1))
    totals = offsets_of(spans["seeds"])[firsts] // tuning.DENSE_SEEDS_AT_ONCE
    cuts = firsts[np.diff(totals, prepend=-1) > 0].tolist()
    return [spans[first:last] for first, last in pairwise([*cuts, len(spans)])]


def _align(store: Store, reads: Reads, found: RankedChains, bins: ReadBins, rule: LongRule) -> Placed:
    packed = reads.packed
    context = reads.queries._replace(profile=None).context(store, long_read_scores())
    filled, bins = with_arena(fill_chains, context, found, bins)
    has_dips = np.zeros(len(packed.starts), bool)
    has_dips[filled.alignments.rows["query_id"][filled.has_dips > 0]] = True
    inversions = [find_inversions(context, packed.starts, filled.windows)] if len(filled.windows) else []
    candidates = without_shared_ends(Alignments.joined([filled.alignments, *inversions]))
    candidates.name_records(store.records.starts, packed.starts)

    text = Text.plain(reads.queries.symbols)
    records = store.records._replace(text=text, starts=packed.starts, lengths=packed.lengths)
    parts = choose_parts(Results(store.records, records, candidates), has_dips, packed.hashes, rule.max_hole)
    return placed_parts(store, reads, bins, with_duplications_joined(parts), candidates, rule.secondary)


def placed_parts(
    store: Store, reads: Reads, bins: ReadBins, parts: Alignments, candidates: Alignments, secondary: int
) -> Placed:
    """The chosen parts, scored and judged, and up to `secondary` of each read's other candidates."""
    context = reads.queries._replace(profile=None).context(store, long_read_scores())
    placed = Placed.of(parts.picked(np.lexsort((parts.query_starts, parts.rows["query_id"]))))
    count_errors(context, LONG_READ_COUNTING, *placed)
    placed = judged(store.records, reads, bins, placed)
    if not secondary:
        return placed
    others = Placed.of(other_places(candidates, placed.alignments, store.records.text.length, secondary))
    count_errors(context, LONG_READ_COUNTING, *others)
    others.traits["flag"] = SECONDARY
    return Placed.joined([placed, others])
