"""Choosing an alignment's columns by their posterior probabilities (the gamma-centroid of Frith, Hamada and Horton).

The best-scoring path draws gaps together and pairs letters that are more likely unrelated. Between its sure stretches
it is replaced by the path with the greatest sum of (probability - MIN_POSTERIOR). Its ends, and so its letters, stay.
"""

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
    operations_of,
)
from gidx.alignments.context import (
    BUFFER_LETTERS,
    ScoringContext,
    buffer_score,
    load_reference,
    running_score,
    scoring_context,
)
from gidx.alignments.results import Results
from gidx.jit.arena import Arena, BufferFull, with_arena
from gidx.jit.arrays import Array, Bytes, Ints, Reals, RealTable, Record
from gidx.jit.kernel import helper, inline, kernel
from gidx.search.extend.gapped import tidy_path
from gidx.search.posterior.band import cell_count, empty_band, lay_band
from gidx.search.posterior.forward import Band, PairOdds, backward_step, forward
from gidx.search.reporting import least_scores
from gidx.search.settings import Settings
from gidx.search.tuning import (
    DECODING_EXTEND,
    DECODING_LETTERS,
    HIDDEN_GAPS,
    MAX_DECODED,
    MAX_GAP_OPEN,
    MIN_POSTERIOR,
    SURE_RUN,
)
from gidx.sequences.strings import offsets_of
from gidx.threads import Workers

_MAX_SIDE = 4 * MAX_DECODED  # letters; a stretch that a long gap makes longer still is left as it is


class DecodingRoom(NamedTuple):
    cells: Reals
    rescales: Reals
    below: RealTable
    moves: Bytes  # for each cell, the kind of column that leaves it


class _DecodingWorkspace(NamedTuple):
    context: ScoringContext
    pair_odds: RealTable
    band: Band
    diagonals: Ints  # of the path, in each row
    room: DecodingRoom
    operations: Ints  # of the stretch in hand


@kernel
def choose_moves(band: Band, odds: PairOdds, room: DecodingRoom) -> None:
    """The backward pass, and with it the best sum from each cell on.

    For the row below, `below` has the backward odds of a pair and a deletion, and the best sums after and with a pair.
    """
    forward(band, odds, room.cells, room.rescales)
    below = room.below
    last = len(band.low) - 1
    for i in range(last, -1, -1):
        low, high = (band.low[i + 1], band.high[i + 1]) if i < last else (0, 0)
        inserted = 0.0
        to_right = -np.inf
        has_diagonal = low <= band.high[i] < high
        next_pair = below[band.high[i], 0] if has_diagonal else 0.0
        via_pair = below[band.high[i], 3] if has_diagonal else -np.inf
        for j in range(band.high[i] - 1, band.low[i] - 1, -1):
            has_below = low <= j < high
            to_pair = next_pair * odds.pairs[band.reference[i], band.query[j]] * room.rescales[i] if next_pair else 0.0
            to_deletion = below[j, 1] * room.rescales[i] if has_below else 0.0
            paired, deleted, inserted = backward_step(odds, to_pair, to_deletion, inserted)
            downward = below[j, 2] if has_below else -np.inf
            best = max(via_pair, downward, to_right)
            cell = band.origins[i] + j
            room.moves[cell] = CIGAR_M if best == via_pair else CIGAR_D if best == downward else CIGAR_I
            posterior = room.cells[3 * cell] * paired
            if i == last and j == len(band.query):  # the last pair is given
                paired = 1 / room.cells[3 * cell]
                posterior = 1.0
                best = -np.inf
            next_pair = below[j, 0] if has_below else 0.0
            via_pair = below[j, 3] if has_below else -np.inf
            below[j, 0] = paired
            below[j, 1] = deleted
            below[j, 2] = to_right = best
            below[j, 3] = 0.0 if i == last and j == len(band.query) else best + posterior - MIN_POSTERIOR


@helper
def _append_decoded(work: _DecodingWorkspace, band: Band, out: Array, first: int, count: int) -> int:
    i = j = deleted = inserted = 0
    while i < len(band.reference) or j < len(band.query):
        move = work.room.moves[band.origins[i] + j]
        deleted += move == CIGAR_D
        inserted += move == CIGAR_I
        if move == CIGAR_M:
            count = append_operation(out, first, count, CIGAR_D, deleted)
            count = append_operation(out, first, count, CIGAR_I, inserted)
            count = append_operation(out, first, count, CIGAR_M, 1)
            deleted = inserted = 0
        i += move != CIGAR_I
        j += move != CIGAR_D
    return count


@inline
def _sure_point(context: ScoringContext, reference: int, query: int, length: int, is_forced: bool) -> int:
    """How far into a run of pairs a stretch may end: after half of its first sure run. 0 if it has none."""
    run = 0
    for done in range(0, length, BUFFER_LETTERS):
        for i in range(load_reference(context, reference + done, length - done)):
            run = run + 1 if buffer_score(context, i, query + done + i) > 0 else 0
            if run == SURE_RUN:
                return done + i + 1 - SURE_RUN // 2
    return (length + 1) // 2 if is_forced else 0


@helper
def _decode_row(work: _DecodingWorkspace, row: Record, operations: Array, out: Array, first: int) -> int:
    """Write the new operations from `first`, and return where they end."""
    gap_open = min(HIDDEN_GAPS * (len(operations) // 2) / (2 * row.query_size), MAX_GAP_OPEN)
    odds = PairOdds(work.pair_odds, 1 - 2 * gap_open, gap_open, DECODING_EXTEND)
    reference, query = row.reference, row.query
    start = reference, query
    count = first
    held = 0
    for k in range(len(operations)):
        opcode, length = opcode_and_length(operations[k])
        cut = 0
        if opcode == CIGAR_M:
            is_full = reference - start[0] + length > MAX_DECODED or held + 4 > len(work.operations)
            is_edge = k == 0 or k == len(operations) - 1
            cut = _sure_point(work.context, reference, query, length, is_full or is_edge)
            cut = 1 if k == 0 and cut == (length + 1) // 2 else cut
        held = append_operation(work.operations, 0, held, opcode, cut if cut else length)
        if cut:
            size = max(reference + cut - start[0], query + cut - start[1])
            if held > 3 and size < _MAX_SIDE:  # a single gap between sure pairs is where it belongs
                band = lay_band(work.context, start[0], start[1], work.operations[:held], work.band, work.diagonals)
                if cell_count(band) > len(work.room.moves):
                    raise BufferFull("decoding cells")
                choose_moves(band, odds, work.room)
                count = _append_decoded(work, band, out, first, count)
            else:
                for packed in work.operations[:held]:
                    count = append_operation(out, first, count, *opcode_and_length(packed))
            kept = max(length - cut - DECODING_LETTERS, 0) if k < len(operations) - 1 else length - cut
            count = append_operation(out, first, count, CIGAR_M, kept)
            start = reference + cut + kept, query + cut + kept
            held = append_operation(work.operations, 0, 0, CIGAR_M, length - cut - kept)
        reference, query = advanced(reference, query, operations[k])
    return count


@helper
def _carry_errors(old: Array, old_errors: Array, new: Array, errors: Array) -> int:
    """Each column takes the mismap probability of the old column of its query letter, or of the letter before it."""
    k = left = place = count = error = 0
    for packed in new:
        opcode, length = opcode_and_length(packed)
        for _ in range(length):
            if opcode != CIGAR_D:
                while left == 0:
                    old_opcode, left = opcode_and_length(old[k])
                    place += left * (old_opcode == CIGAR_D)
                    left *= old_opcode != CIGAR_D
                    k += 1
                error = old_errors[place]
                place += 1
                left -= 1
            errors[count] = error
            count += 1
    return count


@kernel
def _decode(work: _DecodingWorkspace, least: Ints, source: Alignments, out: Alignments) -> tuple[int, int]:
    """An alignment that would fall below its threshold keeps its best path. Return the operations and columns used."""
    used = columns = 0
    for r, row in enumerate(out.rows):
        old = operations_of(source, row)
        end = _decode_row(work, row, old, out.operations, used) if len(old) > 3 else used
        score = (
            running_score(work.context, row.reference, row.query, out.operations[used:end]).score if end > used else 0
        )
        row.first_operation = used
        if end > used and score >= least[r]:
            row.score = score
            row.operation_count = end - used
            tidy_path(work.context, row, out.operations)
        else:
            for packed in old:
                used = append_operation(out.operations, used, used, *opcode_and_length(packed))
        used = row.first_operation + row.operation_count
        old_errors = source.column_errors[row.first_column :]
        row.first_column = columns
        columns += _carry_errors(old, old_errors, operations_of(out, row), out.column_errors[columns:])
    return used, columns


def _decode_part(arena: Arena, settings: Settings, results: Results, odds: Array, part: Alignments) -> Alignments:
    scores = settings.scheme.scores()
    moves = arena.array("decoding cells", Bytes, 1 << 18)
    work = _DecodingWorkspace(
        context=scoring_context(results.reference.text, results.query.text.letters, scores, results.profile),
        pair_odds=odds,
        band=empty_band(_MAX_SIDE, _MAX_SIDE),
        diagonals=np.empty(_MAX_SIDE + 1, np.int64),
        room=DecodingRoom(
            cells=arena.array("forward cells", Reals, 3 * len(moves)),
            rescales=np.empty(_MAX_SIDE + 1),
            below=np.empty((_MAX_SIDE + 2, 4)),
            moves=moves,
        ),
        operations=np.empty(MAX_DECODED, np.int64),
    )
    operations = arena.array("operations", Ints, 4 * int(part.rows["operation_count"].sum()) + 1)
    errors = np.empty((part.rows["reference_size"] + part.rows["query_size"]).sum(), np.uint8)
    rows = part.rows.copy()
    least = least_scores(settings, replace(results, alignments=part))
    used, columns = _decode(work, least, part, Alignments(rows, operations, errors))
    return Alignments(rows, operations[:used].copy(), errors[:columns].copy())


def decoded(settings: Settings, results: Results, workers: Workers) -> Results:
    """For split alignments."""
    scheme = settings.scheme
    assert scheme.model
    matrix = results.profile.scores.matrix[:4] if results.profile else scheme.core
    odds = np.pad(np.exp(matrix / scheme.model.scale), (0, 1), constant_values=1)
    alignments = results.alignments
    jobs = offsets_of(alignments.rows["query_size"])[:-1] // (MAX_DECODED * 100)
    parts = (alignments._replace(rows=rows) for rows in np.split(alignments.rows, np.flatnonzero(np.diff(jobs)) + 1))
    done = workers.map(lambda part: with_arena(_decode_part, settings, results, odds, part), parts)
    return replace(results, alignments=Alignments.joined(list(done)))
