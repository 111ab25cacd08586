"""Mapping short reads: a few seeds first, and more only for those still in doubt."""

from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows, shift_rows
from gidx.alignments.results import PROPER, SECONDARY, SUPPLEMENTARY
from gidx.index.store import Store
from gidx.jit.arena import Arena, BufferFull, with_arena
from gidx.jit.arrays import Array, Bytes, Ints, Record, dtype_of
from gidx.jit.kernel import helper, inline, kernel
from gidx.reads import tuning
from gidx.reads.inserts import NO_INSERTS, Inserts
from gidx.reads.packing import Reads
from gidx.reads.placed import Placed, Traits, count_errors
from gidx.reads.scores import MISMATCH_LOSS, short_read_counting, short_read_scores
from gidx.reads.short.candidates import find_candidates
from gidx.reads.short.choosing import PrimaryChoices, choose_pair, choose_single
from gidx.reads.short.hits import ReadHits, hits_for, seeds_for
from gidx.reads.short.pairing import Pairing, best_partner, rescue
from gidx.reads.short.workspace import ReadWorkspace, copy_row, first_slot, read_workspace
from gidx.reads.tuning import (
    HOPEFUL_SHARE,
    MAX_CHEAP_READ,
    MAX_TINY_READ,
    MIN_SUPPORT,
    NEAR_MARGIN,
    SECONDARY_SHARE,
    WHOLE_SHARE,
    SeedingRound,
)
from gidx.search.extend.workspace import UNLIMITED

_EVERYWHERE = (-UNLIMITED, UNLIMITED)


class ShortRule(NamedTuple):
    inserts: Inserts = NO_INSERTS  # with these, reads 2i and 2i + 1 are mates
    secondary: int = 0
    rounds: int = len(tuning.SHORT_ROUNDS)
    margin: int = tuning.CHANCE_MARGIN


class _Round(NamedTuple):
    chosen: Ints
    hits: ReadHits
    pairing: Pairing
    max_tries: int  # of gapped alignment for each read, and of rescue
    number: int
    is_last: bool
    negligible: float
    has_long_seeds: bool  # too few fit in a read for the third round to rule out a rival to a good place


class _Outcome(NamedTuple):
    is_settled: Bytes  # by read
    choices: PrimaryChoices
    found: Alignments
    traits: Traits


@helper
def _report(workspace: ReadWorkspace, m: int, outcome: _Outcome, count: int) -> int:
    """Add the rows of a mate, the chosen one first. Return the new count."""
    mate = workspace.mates[m]
    choice = outcome.choices[m]
    found = outcome.found
    slot = choice.slot
    for rank in range(1 + workspace.secondary if slot >= 0 else 0):
        if count == len(found.rows):
            raise BufferFull("read rows")
        source = workspace.rows[slot]
        first = found.rows[count - 1].first_operation + found.rows[count - 1].operation_count if count else 0
        if first + source.operation_count > len(found.operations):
            raise BufferFull("read operations")
        for k in range(source.operation_count):
            found.operations[first + k] = workspace.operations[source.first_operation + k]
        row = found.rows[count]
        copy_row(source, row)
        row.first_operation = first
        row.query_id = mate.read
        row.mismap = choice.mismap
        traits = outcome.traits[count]
        traits.flag = SECONDARY if rank else PROPER * choice.is_proper
        traits.relatives = mate.is_repetitive
        traits.explained = 1.0  # the rest of a short read may all be adapter
        if workspace.mates[1].perfect > 0 and not choice.is_proper:  # unless the pair is broken too
            traits.relatives = max(traits.relatives, workspace.mates[0].has_repeat | workspace.mates[1].has_repeat)
            traits.explained = row.query_size / workspace.reads.lengths[mate.read]
            traits.explained *= WHOLE_SHARE if mate.is_repetitive else 1.0
        count += 1
        workspace.scores[slot].clipped_score = 0
        for other in range(first_slot(workspace, m), first_slot(workspace, m) + mate.count):
            slot = other if workspace.scores[other].clipped_score > workspace.scores[slot].clipped_score else slot
        if workspace.scores[slot].clipped_score < SECONDARY_SHARE * mate.best:
            break
    return count


@inline
def _deserves_more(workspace: ReadWorkspace, this: _Round, mate: Record) -> bool:
    """Whether the next round is worth its cost for a read in doubt."""
    length = workspace.reads.lengths[mate.read]
    if this.number == 0:
        return True
    if this.number > 1:
        return length <= MAX_TINY_READ
    if mate.best >= HOPEFUL_SHARE * mate.perfect:
        return not this.has_long_seeds
    return length <= MAX_CHEAP_READ


@inline
def _is_sure(mate: Record) -> bool:
    return mate.count == 1 and mate.unseen <= mate.best - MIN_SUPPORT * MISMATCH_LOSS


@helper
def _find_mate(workspace: ReadWorkspace, this: _Round, first: int, m: int, window: tuple[int, int]) -> None:
    find_candidates(workspace, m, this.chosen[first + m], this.hits, 2 * (first + m), this.max_tries, window)


@helper
def _find_pair(workspace: ReadWorkspace, this: _Round, first: int) -> None:
    """If one mate is sure and the other fits beside it, that one's other places could hardly matter."""
    common = this.hits.common_seeds[2 * first :]
    m = 0 if common[0] + common[1] <= common[2] + common[3] else 1
    _find_mate(workspace, this, first, m, _EVERYWHERE)
    mate = workspace.mates[m]
    other = workspace.mates[1 - m]
    tries = this.max_tries
    if _is_sure(mate) and not workspace.secondary:
        place = workspace.rows[first_slot(workspace, m)].reference
        _find_mate(workspace, this, first, 1 - m, (place - this.pairing.reach, place + this.pairing.reach))
        other.unseen = other.perfect
        rescue(workspace, this.pairing, this.max_tries)
        partner = best_partner(workspace, this.pairing, m, workspace.rows[first_slot(workspace, m)])
        if partner >= max(other.perfect - NEAR_MARGIN, 1):
            return
        tries = tries if partner else 0  # it would find nothing again
    _find_mate(workspace, this, first, 1 - m, _EVERYWHERE)
    rescue(workspace, this.pairing, tries)


@kernel
def _map_round(workspace: ReadWorkspace, this: _Round, outcome: _Outcome) -> int:
    count = 0
    size = 2 if this.pairing.inserts.deviation else 1
    for first in range(0, len(this.chosen), size):
        workspace.mates[0].operations = workspace.mates[1].operations = 0
        if size == 2:
            _find_pair(workspace, this, first)
            is_doubtful = choose_pair(workspace, this.pairing, outcome.choices, this.negligible)
        else:
            _find_mate(workspace, this, first, 0, _EVERYWHERE)
            is_doubtful = choose_single(workspace, 0, outcome.choices[0], this.negligible)
        deserves_more = False
        for mate in workspace.mates[:size]:
            deserves_more |= _deserves_more(workspace, this, mate)
        if size == 2 and this.number > 0 and (_is_sure(workspace.mates[0]) or _is_sure(workspace.mates[1])):
            deserves_more = False
        if this.is_last or not (is_doubtful and deserves_more):
            for m in range(size):
                outcome.is_settled[this.chosen[first + m]] = True
                count = _report(workspace, m, outcome, count)
    return count


def _run_round(arena: Arena, store: Store, reads: Reads, rule: ShortRule, this: _Round, is_settled: Array) -> Placed:
    workspace = read_workspace(arena, store, reads, rule.margin, rule.secondary)
    rows = np.zeros(len(arena.array("read rows", Bytes, len(this.chosen))), dtype_of(Rows))
    found = Placed.of(Alignments(rows, arena.array("read operations", Ints, 1 << 18), np.empty(0, np.uint8)))
    count = _map_round(workspace, this, _Outcome(is_settled, np.zeros(2, dtype_of(PrimaryChoices)), *found))
    used = rows["first_operation"][count - 1] + rows["operation_count"][count - 1] if count else 0
    alignments = found.alignments._replace(rows=rows[:count], operations=found.alignments.operations[:used].copy())
    return Placed(alignments, found.traits[:count])


def _groups(store: Store, lengths: Array, seeding: SeedingRound) -> int:
    """How many reads, an even number, may be seeded at once."""
    seeds = 2 * store.step * len(store.patterns) * len(store.volumes) * seeds_for(lengths, seeding).mean()
    return 2 * max(1, int(tuning.HITS_AT_ONCE / (2 * seeds * seeding.rareness)))


def map_short(store: Store, reads: Reads, chosen: Array, rule: ShortRule) -> Placed:
    """The primary and secondary alignments of the chosen reads."""
    reach = (
        max(-rule.inserts.low, rule.inserts.high) + 2 * reads.packed.lengths.max(initial=0) + 2 * tuning.MAX_SHORT_INDEL
    )
    pairing = Pairing(rule.inserts, 2.0 * max(store.letters, 1), store.records.starts, int(reach))
    is_settled = np.zeros(len(reads.packed.starts), np.uint8)
    has_long_seeds = store.rare_length(tuning.SEED_SURPLUS_BITS) > tuning.MAX_TELLING_SEED
    parts = []
    for number, seeding in enumerate(tuning.SHORT_ROUNDS[: rule.rounds]):
        seeding = seeding._replace(rareness=max(seeding.rareness, 1 + rule.secondary))
        waiting = chosen[is_settled[chosen] == 0]
        size = _groups(store, reads.packed.lengths[waiting], seeding) if len(waiting) else 1
        for first in range(0, len(waiting), size):
            group = waiting[first : first + size]
            this = _Round(
                chosen=group,
                hits=with_arena(hits_for, store, reads.packed, group, seeding),
                pairing=pairing,
                max_tries=tuning.FIRST_ROUND_TRIES << number,
                number=number,
                is_last=number + 1 == rule.rounds,
                negligible=tuning.NEGLIGIBLE_ODDS[number],
                has_long_seeds=has_long_seeds,
            )
            parts.append(with_arena(_run_round, store, reads, rule, this, is_settled))
    placed = Placed.joined(parts)
    context = reads.queries.context(store, short_read_scores())
    count_errors(context, short_read_counting(), *placed)
    return placed


def map_clipped_ends(store: Store, reads: Reads, primary: Alignments) -> Placed:
    """Supplementary alignments: each long clipped end is mapped as a read of its own."""
    rows = primary.rows
    read_starts = reads.packed.starts[rows["query_id"]]
    aligned_starts = primary.query_starts
    starts = np.concatenate([read_starts, aligned_starts + rows["query_size"]])
    stops = np.concatenate([aligned_starts, read_starts + reads.packed.lengths[rows["query_id"]]])
    is_long = stops - starts >= tuning.MIN_SUPPLEMENTARY
    if not is_long.any():
        return Placed.joined([])
    owners = np.tile(rows["query_id"], 2)[is_long]
    pieces = reads.pieces(owners, starts[is_long], (stops - starts)[is_long])
    # A poly-A tail is no junction, however well it matches.
    chosen = np.flatnonzero(pieces.packed.lengths - pieces.packed.simple_letters >= tuning.MIN_SUPPLEMENTARY)
    placed = map_short(
        store,
        pieces,
        chosen,
        ShortRule(rounds=2, margin=tuning.CHANCE_MARGIN + tuning.SUPPLEMENTARY_MARGIN),
    )
    numbers = placed.alignments.rows["query_id"].copy()
    shift_rows(
        placed.alignments.rows,
        query=(starts[is_long] - pieces.packed.starts)[numbers],
        query_id=owners[numbers] - numbers,
    )
    placed.traits["flag"] = SUPPLEMENTARY
    placed.traits["explained"] = placed.alignments.rows["query_size"] / pieces.packed.lengths[numbers]
    return placed
