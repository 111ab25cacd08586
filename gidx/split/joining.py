"""One alignment for each chain, with long gaps between its parts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import (
    CIGAR_D,
    CIGAR_I,
    CIGAR_M,
    Alignments,
    advanced,
    append_operation,
    opcode_and_length,
    operation,
    operations_of,
    shift_rows,
)
from gidx.alignments.columns import OutputBatch, is_match, output_batch
from gidx.alignments.results import Results
from gidx.jit.arrays import Array, Ints, Record
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import order_by
from gidx.sequences.alphabet import DNA
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import SLACK, Text
from gidx.split.tuning import MAX_PAIRED_GAP

_OPERATIONS_PER_JOIN = 4  # two gaps, and pairs on each side


class _Joining(NamedTuple):
    batch: OutputBatch  # the parts, in order of chain and then along the strand
    firsts: Ints  # each chain's first part, and then the number of parts
    max_paired: int
    gains: Ints  # room for the reference letters that two parts share
    out: Alignments


@inline
def _ends_of(row: Record) -> tuple[int, int]:
    return row.reference + row.reference_size, row.query + row.query_size


@inline
def _last_operation(chain: Record) -> int:
    return chain.first_operation + chain.operation_count - 1


@helper
def _append(chain: Record, operations: Array, opcode: int, length: int) -> None:
    first = chain.first_operation
    chain.operation_count = append_operation(operations, first, first + chain.operation_count, opcode, length) - first
    sizes = advanced(chain.reference_size, chain.query_size, operation(opcode, length))
    chain.reference_size, chain.query_size = sizes


@helper
def _shorten(chain: Record, operations: Array, reference_stop: int) -> None:
    """Make the chain end with a pair, before a reference position."""
    while True:
        opcode, length = opcode_and_length(operations[_last_operation(chain)])
        removed = min(length, max(_ends_of(chain)[0] - reference_stop, 0)) if opcode == CIGAR_M else length
        operations[_last_operation(chain)] -= operation(CIGAR_M, removed)
        reference, query = advanced(0, 0, operation(opcode, removed))
        chain.reference_size -= reference
        chain.query_size -= query
        if removed < length:
            return
        chain.operation_count -= 1


@helper
def _best_cut(work: _Joining, chain: Record, part: Record) -> int:
    """The first reference position, of those that both hold, at which changing from one to the other is best."""
    start = part.reference
    reference, query = _ends_of(chain)
    gains = work.gains[: reference - start]
    gains[:] = 0
    k = _last_operation(chain)
    while reference > start:
        opcode, length = opcode_and_length(work.out.operations[k])
        sizes = advanced(0, 0, work.out.operations[k])
        reference -= sizes[0]
        query -= sizes[1]
        for i in range(max(start - reference, 0), length if opcode == CIGAR_M else 0):
            gains[reference + i - start] += is_match(work.batch, reference + i, query + i)
        k -= 1
    reference, query = part.reference, part.query
    for packed in operations_of(work.batch.alignments, part):
        opcode, length = opcode_and_length(packed)
        for i in range(min(length, start + len(gains) - reference) if opcode == CIGAR_M else 0):
            gains[reference + i - start] -= is_match(work.batch, reference + i, query + i)
        reference, query = advanced(reference, query, packed)
    total = best = cut = 0
    for i, gain in enumerate(gains):
        total += gain
        if total > best:
            best = total
            cut = i + 1
    return start + cut


@helper
def _append_gap(work: _Joining, chain: Record, reference: int, query: int) -> None:
    """Reach a pair of letters. A gap in only one sequence lies as far left as the matches allow."""
    operations = work.out.operations
    reference_end, query_end = _ends_of(chain)
    paired = min(reference - reference_end, query - query_end)
    if paired > work.max_paired:
        _append(chain, operations, CIGAR_I, query - query_end)
        _append(chain, operations, CIGAR_D, reference - reference_end)
        return
    _append(chain, operations, CIGAR_M, paired)
    total = best = after = 0
    for back in range(1, opcode_and_length(operations[_last_operation(chain)])[1]):
        total += is_match(work.batch, reference - back, query - back)
        total -= is_match(work.batch, reference_end + paired - back, query_end + paired - back)
        if total >= best:
            best = total
            after = back
        elif back > paired:
            break
    _shorten(chain, operations, reference_end + paired - after)
    _append(chain, operations, CIGAR_I, query - query_end - paired)
    _append(chain, operations, CIGAR_D, reference - reference_end - paired)
    _append(chain, operations, CIGAR_M, after)


@helper
def _append_part(work: _Joining, chain: Record, part: Record) -> None:
    cut = part.reference
    if cut < _ends_of(chain)[0]:
        cut = _best_cut(work, chain, part)
        _shorten(chain, work.out.operations, cut)
    reference, query = part.reference, part.query
    has_begun = False
    for packed in operations_of(work.batch.alignments, part):
        opcode, length = opcode_and_length(packed)
        skipped = max(cut - reference, 0)
        if not has_begun and opcode == CIGAR_M and skipped < length:
            has_begun = True
            if chain.operation_count:
                _append_gap(work, chain, reference + skipped, query + skipped)
        if has_begun:
            _append(chain, work.out.operations, opcode, length - skipped)
        reference, query = advanced(reference, query, packed)


@kernel
def _join(work: _Joining) -> None:
    used = 0
    for c, chain in enumerate(work.out.rows):
        chain.first_operation = used
        chain.operation_count = 0
        chain.reference_size = 0
        chain.query_size = 0
        for part in work.batch.alignments.rows[work.firsts[c] : work.firsts[c + 1]]:
            _append_part(work, chain, part)
        used += chain.operation_count


def _with_unknown_gaps(results: Results, firsts: Array) -> Results:
    """For parts read from MAF: texts in which each chain's parts lie at their distances, with N between them."""
    rows = results.alignments.rows.copy()
    records = {}
    for side, positions in ("reference", rows["reference"].copy()), ("query", results.alignments.query_starts):
        sizes = rows[f"{side}_size"]
        places = positions - rows[f"{side}_origin"]
        starts = np.minimum.reduceat(places, firsts[:-1])
        offsets = 1 + offsets_of(np.maximum.reduceat(places + sizes, firsts[:-1]) - starts)
        moved = places + (offsets[:-1] - starts).repeat(np.diff(firsts))
        letters = np.full(offsets[-1] + SLACK, DNA.letters.index("N"), np.uint8)
        source = getattr(results, side)
        for old, new, size in zip(positions.tolist(), moved.tolist(), sizes.tolist(), strict=True):
            letters[new : new + size] = source.text.letters[old : old + size]
        shift_rows(rows, **{side: moved - positions})
        records[side] = source._replace(text=Text.plain(letters))
    return replace(results, alignments=results.alignments._replace(rows=rows), **records)


def joined_chains(results: Results) -> Results:
    """A chain has the sum of its parts' scores, and the least of their mismap probabilities."""
    rows = results.alignments.rows
    if not rows["chain"].any():
        return results
    places = results.places()
    rows = rows.take(order_by(rows["query_id"], rows["chain"], np.where(rows["query"] < 0, -places, places)))
    is_first = (np.diff(rows["query_id"], prepend=-1) != 0) | (np.diff(rows["chain"], prepend=-1) != 0)
    firsts = np.append(np.flatnonzero(is_first), len(rows))
    results = replace(results, alignments=results.alignments._replace(rows=rows))
    if not results.has_whole_queries:
        results = _with_unknown_gaps(results, firsts)
        rows = results.alignments.rows

    chains = rows.take(firsts[:-1])
    chains["score"] = np.add.reduceat(rows["score"], firsts[:-1])
    chains["mismap"] = np.minimum.reduceat(rows["mismap"], firsts[:-1])
    operations = np.empty(rows["operation_count"].sum() + _OPERATIONS_PER_JOIN * len(rows), np.int64)
    out = Alignments(chains, operations, np.empty(0, np.uint8))
    overlaps = ((rows["reference"] + rows["reference_size"])[:-1] - rows["reference"][1:])[~is_first[1:]]
    gains = np.empty(overlaps.max(initial=0), np.int64)
    _join(_Joining(output_batch(results), firsts, MAX_PAIRED_GAP * results.has_whole_queries, gains, out))
    return replace(results, alignments=out)
