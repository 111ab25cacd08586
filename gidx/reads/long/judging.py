"""What the seeds say about each part of a long read: its rivals that were not aligned, and whether it is a repeat."""

from math import exp

import numpy as np

from gidx.alignments.batch import Alignments, forward_start
from gidx.alignments.results import SUPPLEMENTARY
from gidx.jit.arrays import Array, Bytes, Reals, Record
from gidx.jit.kernel import helper, inline, kernel
from gidx.reads.long.anchors import ReadBins, bin_number
from gidx.reads.packing import PackedReads, Reads, simple_letters_in, strand_start
from gidx.reads.placed import Placed, Traits
from gidx.reads.scores import LONG_MATCH
from gidx.reads.tuning import (
    CHANCE_REPEATS,
    LETTERS_PER_NAT,
    LONG_MIN_SCORE,
    MAX_ADAPTERS,
    MAX_UNSEEN_COPIES,
    NEAR_END,
    SURE_CHAIN,
    UNIQUE_LETTERS_PER_NAT,
    WHOLE_SHARE,
)
from gidx.search.tuning import MAX_LINK
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import Records

_REPEAT_WEIGHT = 0.05
_MIN_PLAIN_LETTERS = LONG_MIN_SCORE // LONG_MATCH


@inline
def _is_near(a: Record, b: Record) -> bool:
    distance = max(a.reference - b.reference - b.reference_size, b.reference - a.reference - a.reference_size)
    return a.query_id == b.query_id and a.reference_id == b.reference_id and distance <= MAX_LINK


@helper
def _judge_locus(rows: Array, traits: Array, bins: ReadBins) -> None:
    """Neighbouring parts that lie close together, such as an inversion and its flanks, vouch for each other."""
    seeded = repeated = anchored = listed = unique = count = contested = letters = 0
    rival_odds = 0.0
    for row in rows:
        start = forward_start(row)
        low = bin_number(bins, row.query_id, start)
        high = bin_number(bins, row.query_id, start + row.query_size - 1) + 1
        for here in bins.bins[low:high]:
            seeded += here.seeded
            repeated += here.repeated
            anchored += here.anchored
            listed += here.listed
            unique += here.unique
            rival_odds += here.rival_odds
            contested += here.rival_odds > 0
        count += high - low
        letters += min(row.query_size, row.reference_size)
    rival_odds = rival_odds / contested if 2 * contested > count else 0.0  # a rival for a small stretch is none
    # A copy that was not seen must differ from the read in every seed whose matches were all listed.
    odds = rival_odds + min(repeated / LETTERS_PER_NAT, MAX_UNSEEN_COPIES) * exp(-listed / LETTERS_PER_NAT)
    uniqueness = (unique + 1) / (anchored + max(repeated - CHANCE_REPEATS * seeded, 0.0) + 1)
    for r in range(len(rows)):
        rows[r].mismap = (rows[r].mismap + odds) / (1 + odds)
        traits[r].relatives = max(1 - uniqueness, traits[r].relatives) * exp(
            -letters * uniqueness**2 / UNIQUE_LETTERS_PER_NAT
        )


@inline
def _unique_letters(bins: ReadBins, row: Record) -> int:
    """Those that unique seeds anchor, in bins that have no common seed."""
    start = forward_start(row)
    letters = 0
    for here in bins.bins[
        bin_number(bins, row.query_id, start) : bin_number(bins, row.query_id, start + row.query_size - 1) + 1
    ]:
        letters += 0 if here.repeated else here.unique
    return letters


@inline
def _overhang(reference: Records, reads: PackedReads, row: Record) -> int:
    """The letters that hang over the end of a reference sequence, and so could not have aligned."""
    before = row.query - strand_start(reads, row.query_id, row.query < 0)[0]
    after = reads.lengths[row.query_id] - before - row.query_size
    room_before = row.reference - row.reference_origin
    room_after = reference.lengths[row.reference_id] - room_before - row.reference_size
    return before * (room_before < NEAR_END) + after * (room_after < NEAR_END)


@kernel
def _judge(
    reference: Records,
    reads: PackedReads,
    symbols: Bytes,
    bins: ReadBins,
    parts: Alignments,
    traits: Traits,
    weights: Reals,
) -> None:
    first = 0
    for r in range(len(traits)):
        row = parts.rows[r]
        if r + 1 == len(traits) or not _is_near(row, parts.rows[r + 1]):
            _judge_locus(parts.rows[first : r + 1], traits[first : r + 1], bins)
            first = r + 1
        length = reads.lengths[row.query_id]
        traits[r].explained = (row.query_size + _overhang(reference, reads, row)) / length
        simple = simple_letters_in(symbols, row.query, row.query_size) if reads.simple_letters[row.query_id] else 0
        if 2 * simple > row.query_size and _unique_letters(bins, row) < SURE_CHAIN:
            row.mismap = max(row.mismap, 0.5)  # it only lies where the array is longest
        is_kept = row.query_size - simple >= _MIN_PLAIN_LETTERS or row.query_size >= WHOLE_SHARE * length
        weights[r] = is_kept * max(row.score, 1) * (row.query_size - simple + 1) / row.query_size


def _unaligned_repeats(reads: PackedReads, bins: ReadBins, rows: Array) -> Array:
    """For each part, the share of its read that is unaligned, times that in repeats. These hint at old relatives."""
    numbers = rows["query_id"]
    seeded, repeated = (np.diff(offsets_of(bins.bins[name])[bins.firsts])[numbers] for name in ("seeded", "repeated"))
    aligned = np.bincount(numbers, rows["query_size"])[numbers] + MAX_ADAPTERS + reads.simple_letters[numbers]
    return (1 - aligned / reads.lengths[numbers]).clip(0) * repeated / seeded.clip(1)


def judged(reference: Records, reads: Reads, bins: ReadBins, placed: Placed) -> Placed:
    """For parts in order along each read. One that is only a simple repeat is dropped.

    The primary one scores most, counting little for repeats.
    """
    placed.traits["relatives"] = _unaligned_repeats(reads.packed, bins, placed.alignments.rows)
    weights = np.empty(len(placed.traits))
    _judge(reference, reads.packed, reads.queries.symbols, bins, *placed, weights)
    placed = placed.picked(weights > 0)
    traits = placed.traits
    numbers = placed.alignments.rows["query_id"]
    weights = weights[weights > 0] * (
        1 + _REPEAT_WEIGHT - np.maximum(traits["relatives"], placed.alignments.rows["mismap"])
    )
    by_weight = np.lexsort((-weights, numbers))
    traits["flag"][by_weight] = np.where(np.diff(numbers[by_weight], prepend=-1) > 0, 0, SUPPLEMENTARY)
    excused = MAX_ADAPTERS + reads.packed.simple_letters[numbers]
    explained = np.bincount(numbers, traits["explained"])[numbers] + excused / reads.packed.lengths[numbers]
    traits["explained"] = np.minimum(explained, 1)
    return placed
