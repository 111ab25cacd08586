"""Mapping short reads, single or paired: a few seeds first, and more only for those still in doubt."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.pair import pair_of
from gidx.alignments.results import (
    FIRST,
    MATE_REVERSE,
    MATE_UNMAPPED,
    PAIRED,
    PROPER,
    REVERSE,
    SECOND,
    SECONDARY,
    UNMAPPED,
    Placements,
    Results,
)
from gidx.alignments.roles import mapping_qualities, with_siblings
from gidx.index.store import Store
from gidx.jit.arrays import Array, Bytes, Ints, dtype_of
from gidx.jit.kernel import helper, kernel
from gidx.jit.scratch import BufferFull, scratch
from gidx.reads.candidates import DROP, MOST_CANDIDATES, Bench, Mates, Merits, copy_row, find_candidates, first_slot
from gidx.reads.pairing import Inserts, Verdicts, estimate_inserts, judge_pair, judge_single, rescue
from gidx.reads.scores import quality_kinds, short_read_scores
from gidx.reads.seeding import Effort, Evidence, Reads, both_strands, evidence_for
from gidx.search.band import space_for
from gidx.search.diagonals import no_diagonals
from gidx.search.gapless import Anchors

_EFFORTS = (Effort(26, 3, 12, 0), Effort(9, 6, 50, 0), Effort(5, 12, 300, 5))
_HITS_AT_ONCE = 1 << 20  # at worst
_NO_INSERTS = Inserts(True, 0.0, 0.0, 0.0)


class _Round(NamedTuple):
    chosen: Ints  # reads; mates stand side by side
    evidence: Evidence
    inserts: Inserts  # with no deviation for single reads
    record_starts: Ints
    most_tries: int  # of gapped alignment for each read, and of rescue
    is_last: bool
    secondary: int


class _Outcome(NamedTuple):
    """`is_settled` and `is_proper` are by read. A read's rows are adjacent, with the chosen one first."""

    is_settled: Bytes
    is_proper: Bytes
    verdicts: Verdicts
    found: Alignments


@helper
def _report(bench: Bench, slot: int, read: int, mismap: float, found: Alignments, count: int) -> int:
    source, row = bench.rows[slot], found.rows[count]
    first = found.rows[count - 1].first_operation + found.rows[count - 1].operation_count if count else 0
    if first + source.operation_count > len(found.operations):
        raise BufferFull("read operations")
    for k in range(source.operation_count):
        found.operations[first + k] = bench.operations[source.first_operation + k]
    copy_row(source, row)
    row.first_operation, row.query_id, row.mismap = first, read, mismap
    return count + 1


@kernel
def _map_round(bench: Bench, this: _Round, outcome: _Outcome) -> int:
    count, size = 0, 2 if this.inserts.deviation else 1
    for first in range(0, len(this.chosen), size):
        bench.mates[0].operations = bench.mates[1].operations = 0
        for m in range(size):
            find_candidates(bench, m, this.chosen[first + m], this.evidence, 2 * (first + m), this.most_tries)
        if size == 2:
            rescue(bench, this.inserts, this.record_starts, this.most_tries)
            is_doubtful = judge_pair(bench, this.inserts, this.record_starts, outcome.verdicts)
        else:
            is_doubtful = judge_single(bench, 0, outcome.verdicts[0])
        for m in range(size if this.is_last or not is_doubtful else 0):
            read, verdict, mate = this.chosen[first + m], outcome.verdicts[m], bench.mates[m]
            outcome.is_settled[read], outcome.is_proper[read] = True, verdict.is_proper
            slot, mismap = verdict.slot, verdict.mismap
            for _ in range(1 + this.secondary if slot >= 0 else 0):
                count = _report(bench, slot, read, mismap, outcome.found, count)
                bench.merits[slot].merit, mismap = 0, 1.0
                for other in range(first_slot(m), first_slot(m) + mate.count):
                    slot = other if bench.merits[other].merit > bench.merits[slot].merit else slot
                if 5 * bench.merits[slot].merit < 4 * mate.best:
                    break
    return count


def _run_round(store: Store, results: Results, reads: Reads, this: _Round, flags: Array) -> Alignments:
    scores, slots = short_read_scores(), 2 * (MOST_CANDIDATES + 1)
    bench = Bench(
        pair_of(store.records.text, results.query.text.letters, scores, results.query_kinds),
        reads,
        space_for(scores, DROP),
        no_diagonals(),
        round(10 * math.log10(2 * max(store.letters, 1))) + 25,  # a chance match is then unlikely
        np.zeros(2, dtype_of(Mates)),
        np.zeros(slots, dtype_of(Rows)),
        np.zeros(slots, dtype_of(Merits)),
        scratch.array("operations", Ints, 1 << 18),
        np.zeros(1, dtype_of(Anchors)),
        scratch.array("places", Ints, 1 << 16),
    )
    rows = np.zeros(len(this.chosen) * (1 + this.secondary), dtype_of(Rows))
    found = Alignments(rows, scratch.array("read operations", Ints, 1 << 16), np.empty(0, np.uint8))
    count = _map_round(bench, this, _Outcome(flags[0], flags[1], np.zeros(2, dtype_of(Verdicts)), found))
    return found.picked(slice(count)).compacted()


def _align(
    store: Store, results: Results, inserts: Inserts, secondary: int, efforts: tuple[Effort, ...]
) -> tuple[Alignments, Array]:
    query = results.query
    reads = both_strands(query.text.letters, query.starts, query.lengths)
    flags = np.zeros((2, len(query.starts)), np.uint8)
    parts = []
    for number, effort in enumerate(efforts, 1):
        waiting = np.flatnonzero(flags[0] == 0)
        seeds = (
            2
            * store.step
            * len(store.patterns)
            * len(store.volumes)
            * (query.lengths.mean() // effort.spacing + effort.least_seeds)
        )
        size = 2 * max(1, int(_HITS_AT_ONCE / (2 * seeds * effort.rareness)))
        for first in range(0, len(waiting), size):
            chosen = waiting[first : first + size]
            evidence = evidence_for(store, reads, chosen, effort)
            this = _Round(
                chosen, evidence, inserts, store.records.starts, 4 << number, number == len(efforts), secondary
            )
            parts.append(scratch.with_room(lambda this=this: _run_round(store, results, reads, this, flags)))  # type: ignore[misc]
    alignments = Alignments.joined(parts)
    alignments = alignments.picked(np.argsort(alignments.rows["query_id"], kind="stable"))
    rows = alignments.rows
    rows["reference_id"] = np.maximum(np.searchsorted(store.records.starts, rows["reference"], "right") - 1, 0)
    rows["reference_origin"], rows["query_origin"] = (
        store.records.starts[rows["reference_id"]],
        query.starts[rows["query_id"]],
    )
    return alignments, flags[1]


def _primary_rows(rows: Array, reads: int) -> Array:
    """For each read, the number of its chosen row, or -1."""
    primary, firsts = np.full(reads, -1), np.flatnonzero(np.diff(rows["query_id"], prepend=-1))
    primary[rows["query_id"][firsts]] = firsts
    return primary


def _placements(rows: Array, is_proper: Array, is_paired: bool) -> Array:
    primary = _primary_rows(rows, len(is_proper))
    unmapped, is_minus = np.flatnonzero(primary < 0), np.append(rows["query"] < 0, False)
    lines = np.zeros(len(rows) + len(unmapped), dtype_of(Placements))
    read = np.append(rows["query_id"], unmapped)
    row = np.append(np.arange(len(rows)), primary[unmapped])
    flag = (row < 0) * UNMAPPED | is_minus[row] * REVERSE | (row != primary[read]) * SECONDARY
    mate = primary[read ^ 1] if is_paired else -1
    if is_paired:
        flag |= PAIRED | np.where(read & 1, SECOND, FIRST) | (mate < 0) * MATE_UNMAPPED | is_minus[mate] * MATE_REVERSE
        flag |= (is_proper[read] & (row == primary[read])) * PROPER
    lines["query"], lines["row"], lines["flag"], lines["mate_row"] = read, row, flag, mate
    lines["quality"][: len(rows)] = mapping_qualities(rows["mismap"])
    return with_siblings(lines)


def _with_kinds(results: Results) -> Results:
    return replace(results, query_kinds=quality_kinds(results.query.text.letters, results.qualities))


def map_short(store: Store, unaligned: Results, inserts: Inserts | None, secondary: int) -> Results:
    """With inserts, reads 2i and 2i + 1 are mates."""
    alignments, is_proper = _align(store, _with_kinds(unaligned), inserts or _NO_INSERTS, secondary, _EFFORTS)
    return replace(unaligned, alignments=alignments, placements=_placements(alignments.rows, is_proper, bool(inserts)))


def _sure_pairs(store: Store, unaligned: Results) -> Array:
    """Map the mates apart, and return the rows of the pairs whose mates are both sure and on one record."""
    rows = _align(store, _with_kinds(unaligned), _NO_INSERTS, 0, _EFFORTS[:1])[0].rows
    rows = rows[rows["mismap"] < 0.01]
    numbers = _primary_rows(rows, len(unaligned.query.starts)).reshape(-1, 2)
    pairs = rows[numbers[numbers.min(axis=1) >= 0]]
    return pairs[pairs["reference_id"][:, 0] == pairs["reference_id"][:, 1]]


def measure_inserts(store: Store, samples: list[Results]) -> Inserts | None:
    if not samples:
        return None
    pairs = np.concatenate([_sure_pairs(store, sample) for sample in samples])
    is_minus = pairs["query"] < 0
    tips = pairs["reference"] + pairs["reference_size"] * is_minus
    distances = (tips[:, 1] - tips[:, 0]) * np.where(is_minus[:, 0], -1, 1)
    return estimate_inserts(distances, is_minus[:, 0] != is_minus[:, 1], 2 * store.letters)
