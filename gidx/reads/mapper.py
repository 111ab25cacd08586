"""Read mapping from top to bottom. Start reading at `Mapper.map`."""

from dataclasses import dataclass, replace

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.results import FAILED, Results
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.reads import tuning
from gidx.reads.adapters import cut_at_adapters
from gidx.reads.foreign import foreign_odds, with_foreign_odds
from gidx.reads.inputs import ReadBatch, as_pairs
from gidx.reads.inserts import NO_INSERTS
from gidx.reads.learning import NOTHING_LEARNT, LaneModel, are_noisy, sample_mates
from gidx.reads.long.mapping import LongRule, map_long
from gidx.reads.options import MapOptions
from gidx.reads.packing import Reads, pack_reads
from gidx.reads.placed import Placed, placements_for
from gidx.reads.scores import quality_profile
from gidx.reads.short.mapping import ShortRule, map_clipped_ends, map_short
from gidx.reads.spliced.junctions import NO_JUNCTIONS, Junctions
from gidx.reads.spliced.mapping import SplicedRule, map_spliced
from gidx.reads.tags import failed_quality_control, sam_tags
from gidx.search.queries import Queries
from gidx.sequences.alphabet import DNA, END
from gidx.sequences.text import no_records


@dataclass(frozen=True)
class Mapper:
    """All that is needed to map any batch. It pickles, for a cluster."""

    options: MapOptions
    is_paired: bool
    model: LaneModel = NOTHING_LEARNT
    junctions: Junctions = NO_JUNCTIONS
    keeps_read_groups: bool = False

    def map(self, store: Store, batch: ReadBatch) -> Results:
        """The results come without the reference, which must not be sent back from another machine."""
        unaligned = self._unaligned(batch)
        is_long = self._is_long(unaligned.query.lengths)
        reads = _packed(unaligned, is_long, self.is_paired)
        parts = []
        if not is_long.all():
            parts += self._map_short(store, reads, np.flatnonzero(~is_long))
        if is_long.any():
            parts.append(self._map_long(store, reads, np.flatnonzero(is_long)))
        placed = with_foreign_odds(Placed.joined(parts), len(is_long))
        placed = placed.picked(np.argsort(placed.alignments.rows["query_id"], kind="stable"))
        rows = placed.alignments.rows
        rows["reference_id"] = np.maximum(np.searchsorted(store.records.starts, rows["reference"], "right") - 1, 0)
        rows["reference_origin"] = store.records.starts[rows["reference_id"]]
        rows["query_origin"] = unaligned.query.starts[rows["query_id"]]
        lines = placements_for(placed, len(is_long), self.is_paired)
        is_failed = np.column_stack([failed_quality_control(part.comments) for part in batch if part]).ravel()
        lines["flag"] |= FAILED * is_failed[lines["query"]]
        return replace(unaligned, alignments=placed.alignments, placements=lines)

    def sample(self, store: Store, batch: ReadBatch) -> Array:
        """A quick look at a batch of pairs, to learn the insert size from."""
        unaligned = self._unaligned(batch)
        return sample_mates(store, _packed(unaligned, self._is_long(unaligned.query.lengths), is_paired=True))

    def finds_noise(self, store: Store, batch: ReadBatch) -> bool:
        is_long = self._is_long(batch[0].lengths)
        if self.options.spliced or not is_long.any():
            return False
        return are_noisy(store, _packed(self._unaligned(batch), is_long), is_long)

    def _map_long(self, store: Store, reads: Reads, chosen: Array) -> Placed:
        secondary = self.options.secondary or 0
        if self.options.spliced:
            rule = SplicedRule(
                self.options.longest_intron or tuning.MAX_INTRON, self.junctions, secondary, bool(self.options.stranded)
            )
            return map_spliced(store, reads, chosen, rule)
        max_hole = tuning.MAX_NOISY_HOLE if self.model.is_noisy else tuning.MAX_HOLE
        return map_long(store, reads, chosen, LongRule(secondary, max_hole))

    def _map_short(self, store: Store, reads: Reads, chosen: Array) -> list[Placed]:
        placed = map_short(
            store, reads, chosen, ShortRule(self.model.inserts or NO_INSERTS, self.options.secondary or 0)
        )
        rows = placed.alignments.rows
        clipped = reads.packed.lengths[rows["query_id"]] - rows["query_size"]
        is_clipped = placed.is_primary & (clipped >= tuning.MIN_SUPPLEMENTARY)
        if not is_clipped.any():
            return [placed]
        is_native = foreign_odds(placed, len(reads.packed.starts)) < 1
        ends = map_clipped_ends(store, reads, placed.alignments.picked(is_clipped & is_native))
        junctions = ends.alignments.rows["query_id"][ends.traits["explained"] >= tuning.WHOLE_SHARE]
        placed.traits["explained"][np.isin(rows["query_id"], junctions)] = 1
        return [placed, ends]

    def _is_long(self, lengths: Array) -> Array:
        if self.options.spliced:
            return np.ones(len(lengths), bool)
        if self.is_paired or self.options.read_type:
            return np.full(len(lengths), self.options.read_type == "long")
        return lengths > (tuning.MAX_SHORT_NOISY_READ if self.model.is_noisy else tuning.MAX_SHORT_READ)

    def _unaligned(self, work: ReadBatch) -> Results:
        batch = work[0]
        records = batch.records
        order = np.arange(len(batch))
        if self.is_paired:
            batch, order, names = as_pairs(*work)
            records = batch.records._replace(names=names, starts=batch.starts[order], lengths=batch.lengths[order])
        tags = None
        if self.options.copy_tags or self.keeps_read_groups:
            tags = sam_tags(batch.comments.picked(order), bool(self.options.copy_tags), self.keeps_read_groups)
        return Results(no_records(DNA), records, Alignments.none(), qualities=batch.qualities, comments=tags)


def _packed(unaligned: Results, is_long: Array, is_paired: bool = False) -> Reads:
    """Only short reads are scored by their qualities."""
    text, names, starts, lengths, _ = unaligned.query
    symbols = text.letters
    if is_paired:
        symbols = symbols.copy()
        lengths = lengths.copy()
        cut_at_adapters(symbols, starts, lengths)
        symbols[starts + lengths] = END
    profile = None if is_long.all() else quality_profile(symbols, unaligned.qualities, starts, lengths)
    return pack_reads(Queries(symbols, starts, lengths, profile), names)
