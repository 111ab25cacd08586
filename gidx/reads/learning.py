"""What a lane's first reads show: the insert size of pairs, and whether long reads are noisy."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np

from gidx.index.store import Store
from gidx.jit.arrays import Array, dtype_of, fields
from gidx.reads import tuning
from gidx.reads.inserts import Inserts, estimate_inserts
from gidx.reads.long.mapping import LongRule, map_long
from gidx.reads.packing import Reads
from gidx.reads.placed import Placed
from gidx.reads.short.mapping import ShortRule, map_short

# One for each read. `pairs` is 0 if it did not map; `tip` is its 5' end in the reference.
SampledReads = Annotated[Array, fields("length pairs record tip is_minus", "errors relatives mismap")]
_SURE_MISMAP = 0.01


class LaneModel(NamedTuple):
    inserts: Inserts | None = None
    is_noisy: bool = False  # the lane is of noisy long reads


NOTHING_LEARNT = LaneModel()


def _sampled(store: Store, reads: Reads, placed: Placed) -> Array:
    placed = placed.picked(placed.is_primary)
    rows = placed.alignments.rows
    sample = np.zeros(len(reads.packed.lengths), dtype_of(SampledReads))
    sample["length"] = reads.packed.lengths
    numbers = rows["query_id"]
    for name in ("pairs", "errors", "relatives"):
        sample[name][numbers] = placed.traits[name]
    sample["mismap"][numbers] = rows["mismap"]
    sample["record"][numbers] = np.searchsorted(store.records.starts, rows["reference"], "right")
    sample["is_minus"][numbers] = rows["query"] < 0
    sample["tip"][numbers] = rows["reference"] + rows["reference_size"] * (rows["query"] < 0)
    return sample


def sample_mates(store: Store, reads: Reads) -> Array:
    """Map each mate quickly, and alone."""
    return _sampled(store, reads, map_short(store, reads, np.arange(len(reads.packed.starts)), ShortRule(rounds=1)))


def _is_sure(sample: Array) -> Array:
    return (sample["pairs"] > 0) & (sample["mismap"] < _SURE_MISMAP)


def _is_native(sample: Array) -> Array:
    return _is_sure(sample) & (sample["relatives"] == 0) & (sample["errors"] <= tuning.POOR_ERRORS * sample["pairs"])


def first_mates(batches: Iterable[Array]) -> Array:
    """Enough of them to learn from, however the reads were batched."""
    parts = [np.empty(0, dtype_of(SampledReads))]
    for batch in batches:
        parts.append(batch)
        seen = np.concatenate(parts)
        has_natives = _is_native(seen).cumsum() >= tuning.SAMPLE_NATIVES
        has_natives[: tuning.SAMPLE_READS - 1] = False
        is_enough = has_natives | ((seen["length"] + 1).cumsum() >= tuning.MAX_SAMPLE_LETTERS)
        is_enough[::2] = False  # mates stay together
        if is_enough.any():
            return seen[: is_enough.argmax() + 1]
    return np.concatenate(parts)


def measured_inserts(sample: Array) -> Inserts | None:
    mates = sample.reshape(-1, 2)
    is_sure = _is_sure(mates).all(axis=1) & (mates["record"][:, 0] == mates["record"][:, 1])
    if np.count_nonzero(is_sure & _is_native(mates).all(axis=1)) >= tuning.MIN_INSERT_SAMPLE:
        is_sure &= _is_native(mates).all(axis=1)
    first, second = mates[is_sure].T
    distances = (second["tip"] - first["tip"]) * np.where(first["is_minus"], -1, 1)
    return estimate_inserts(distances, first["is_minus"] != second["is_minus"])


def are_noisy(store: Store, reads: Reads, is_long: Array) -> bool:
    """By the middles of the first long reads, if those hold most of the letters."""
    lengths = reads.packed.lengths
    if 2 * lengths[is_long].sum() <= lengths.sum():
        return False
    chosen = np.flatnonzero(is_long)[: tuning.SAMPLE_LONG_READS]
    sizes = np.minimum(lengths[chosen], tuning.SAMPLED_LENGTH)
    pieces = reads.pieces(chosen, reads.packed.starts[chosen] + (lengths[chosen] - sizes) // 2, sizes)
    sample = _sampled(store, pieces, map_long(store, pieces, np.arange(len(chosen)), LongRule()))
    sample = sample[sample["pairs"] > 0]
    return not len(sample) or bool(np.median(sample["errors"] / sample["pairs"]) > tuning.NOISY_ERROR_RATE)
