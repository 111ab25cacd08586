"""One spliced alignment through a chain: exons are filled as in any long read, and introns by `introns.py`."""

from typing import NamedTuple

from gidx.alignments.batch import (
    CIGAR_D,
    CIGAR_M,
    CIGAR_N,
    Alignments,
    advanced,
    append_operation,
    opcode_and_length,
    operations_of,
    reverse,
)
from gidx.alignments.context import diagonal_score, gap_cost, running_score
from gidx.jit.arrays import Array, Record
from gidx.jit.kernel import helper, inline
from gidx.reads.spliced.annotated import KnownPaths, extend_by_known, follow_known
from gidx.reads.spliced.introns import (
    IntronWorkspace,
    Stretch,
    align_stretch,
    is_known,
    length_cost,
    signal_cost,
    width_of,
)
from gidx.reads.tuning import (
    END_EXON_LETTERS,
    END_EXON_REACH,
    EXACT_JUMP,
    EXON_DELETION,
    FLANK_ROWS,
    GOOD_SIGNALS,
    MAX_EXON_DELETION,
    MAX_SPLICED_CELLS,
    MAX_SPLICED_QUERY,
    MIN_END_EXON,
    MIN_INTRON,
    POOR_LINK,
    UNSPLICED_JUMP,
)
from gidx.search.anchor_chains import AnchorChains
from gidx.search.extend.anchored import FillRule, align_link
from gidx.search.extend.fill import Link
from gidx.search.extend.gapped import tidy_path
from gidx.search.extend.traceback import two_piece_cost
from gidx.search.extend.workspace import UNLIMITED, DpWorkspace, Drop, ExtensionStart
from gidx.search.extend.xdrop import extend
from gidx.search.tuning import MIN_POINT_SPACING
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.text import symbol_at


class TranscriptWorkspace(NamedTuple):
    introns: IntronWorkspace
    dp: DpWorkspace
    rule: FillRule
    known: KnownPaths
    max_intron: int
    is_stranded: bool  # every read is in its transcript's sense


class Bounds(NamedTuple):
    """Of the reference record, and of the read's strand."""

    reference_start: int
    reference_stop: int
    query_start: int
    query_stop: int


@inline
def is_jump(before: Record, after: Record) -> bool:
    return after.reference - before.reference - (after.query - before.query) >= MIN_INTRON


@helper
def exon_points(chained: AnchorChains, chain: Record, points: Array) -> int:
    """The anchors that the alignment must go through. One beside an intron may overshoot it, and is left to the DP."""
    anchors = chained.anchors
    members = chained.members[chain.first : chain.first + chain.count]
    count = 0
    for is_choosy in (True, False):
        for m in range(len(members) * (count == 0)):
            anchor = anchors[members[m]]
            is_edge = m > 0 and is_jump(anchors[members[m - 1]], anchor)
            is_edge |= m + 1 < len(members) and is_jump(anchor, anchors[members[m + 1]])
            spacing = anchor.query - points[count - 1].query if count else MIN_POINT_SPACING
            is_last = m + 1 == len(members) or (
                m + 2 < len(members) and is_jump(anchors[members[m + 1]], anchors[members[m + 2]])
            )
            if spacing > MAX_SPLICED_QUERY // 4 or (
                (spacing >= MIN_POINT_SPACING or is_last) and not (is_edge and is_choosy)
            ):
                points[count].reference = anchor.reference
                points[count].query = anchor.query
                count += 1
    return count


@helper
def _spliced_link(
    work: TranscriptWorkspace, link: Link, is_minus: bool, operations: Array, count: int
) -> tuple[int, int]:
    """First with only the intron's flanks. If the read fits those poorly, an exon may lie anywhere between."""
    size = link.query_size
    rows = min(2 * (size + size // 4 + FLANK_ROWS), link.reference_size)
    rows = link.reference_size if link.reference_size < rows + FLANK_ROWS else rows
    stretch = Stretch(link.reference, link.query, 1, rows, size, link.reference_size - rows, is_minus, False)
    score, _, _, end = align_stretch(work.introns, stretch, operations, count)
    loss = size * work.introns.context.scores.highest - score - length_cost(link.reference_size)
    if stretch.skipped and loss > POOR_LINK + size and (link.reference_size + 1) * width_of(size) <= MAX_SPLICED_CELLS:
        stretch = Stretch(link.reference, link.query, 1, link.reference_size, size, 0, is_minus, False)
        score, _, _, end = align_stretch(work.introns, stretch, operations, count)
    return score, end


@helper
def _exact_jump(work: TranscriptWorkspace, link: Link) -> int:
    """After how many query letters one jump leaves the link without a difference, or -1."""
    context = work.introns.context
    before = 0
    while before < link.query_size and diagonal_score(context, link.reference + before, link.query + before, 1) > 0:
        before += 1
    shift = link.reference_size - link.query_size
    for i in range(before, link.query_size):
        if diagonal_score(context, link.reference + shift + i, link.query + i, 1) <= 0:
            return -1
    return before


@helper
def _fill_link(work: TranscriptWorkspace, link: Link, is_minus: bool, operations: Array, first: int) -> int:
    """With an intron, a deletion or annotated exons, whichever is best. Return the new count."""
    context = work.introns.context
    shift = link.reference_size - link.query_size
    may_be_spliced = shift >= MIN_INTRON and link.query_size <= MAX_SPLICED_QUERY
    score = -UNLIMITED
    count = first
    if may_be_spliced:
        score, count = _spliced_link(work, link, is_minus, operations, first)
        exact = link.query_size * context.scores.highest - length_cost(shift) - EXACT_JUMP
        before = _exact_jump(work, link) if exact > score else -1
        if before >= 0:  # rather than gaps that make up signals
            score = exact
            count = append_operation(operations, first, first, CIGAR_M, before)
            count = append_operation(operations, first, count, CIGAR_N, shift)
            count = append_operation(operations, first, count, CIGAR_M, link.query_size - before)
    if not may_be_spliced or shift <= MAX_EXON_DELETION:
        plain, _, end = align_link(context, work.dp, work.rule, link, operations, count)
        if may_be_spliced:
            plain += max(
                two_piece_cost(context.scores.gaps, work.rule.long_gaps, CIGAR_D, shift) - EXON_DELETION - shift, 0
            )
        if plain > score:
            score = plain
            for k in range(end - count):
                operations[first + k] = operations[count + k]
            count = first + end - count
    if len(work.introns.junctions.starts) and shift > 0 and link.query_size <= MAX_SPLICED_QUERY:
        count = follow_known(work.known, link, score, operations, first, count)
    return count


@helper
def _extend_end(work: TranscriptWorkspace, start: Stretch, operations: Array, first: int) -> tuple[int, int, int]:
    """Outward, across an intron if that pays. `start` has all the room that there is.

    Return the letters used of the reference and of the query, and the new count. The operations are in rising order.
    """
    context = work.introns.context
    step = start.step
    drop = Drop(work.rule.drop, work.rule.drop, 0, 0)
    outset = ExtensionStart(start.reference - (step < 0), start.query - (step < 0), step, drop, 0, UNLIMITED)
    plain, count = extend(context, work.dp, outset, work.rule.nothing_known, operations, first)
    if plain.query_size < start.query_size and len(work.introns.junctions.starts):
        references, queries, end = extend_by_known(
            work.known, start, (plain.score, plain.reference_size), operations, first
        )
        if end >= 0:
            if step < 0:
                reverse(operations, first, end)
            return references, queries, end
    if step < 0:
        reverse(operations, first, count)
    size = min(plain.query_size + END_EXON_LETTERS, start.query_size)
    rows = min(start.rows, min(END_EXON_REACH, work.max_intron) + size)
    if start.query_size - plain.query_size < MIN_END_EXON or size > 4 * END_EXON_LETTERS:
        return plain.reference_size, plain.query_size, count
    stretch = Stretch(start.reference, start.query, step, rows, size, 0, start.is_minus, True)
    score, references, queries, end = align_stretch(work.introns, stretch, operations, count)
    if score <= plain.score:
        return plain.reference_size, plain.query_size, count
    for k in range(end - count):
        operations[first + k] = operations[count + k]
    middle = first + end - count
    reference = start.reference + step * references - (step < 0)
    outset = ExtensionStart(reference, start.query + step * queries - (step < 0), step, drop, 0, UNLIMITED)
    if step < 0:
        reverse(operations, first, middle)
    rest, count = extend(context, work.dp, outset, work.rule.nothing_known, operations, middle)
    if step < 0:
        reverse(operations, first, count)
    return references + rest.reference_size, queries + rest.query_size, count


@helper
def _is_tail(work: TranscriptWorkspace, start: int, stop: int) -> bool:
    """Whether some letters of the read are nearly all a simple repeat, which could match anywhere."""
    plain = 0
    for position in range(start, stop):
        plain += not symbol_at(work.introns.context.query, position) & REPEAT
    return plain < MIN_END_EXON and 2 * plain < stop - start


@helper
def _trim_and_score(work: TranscriptWorkspace, row: Record, is_minus: bool, out: Alignments) -> int:
    """Keep the best run of exons, and return the cost of its signals.

    The score is not charged for the introns' lengths, or a processed pseudogene would beat its gene. A jump with no
    signals, such as a deletion, says little of the strand, or else chance signals beside it would choose.
    """
    operations = operations_of(out, row)
    reference, query = row.reference, row.query
    start = (0, reference, query)
    total = lengths = signals = best = best_signals = exon = 0
    exon_start = (reference, query)
    first = row.first_operation
    for k in range(len(operations) + 1):
        if k == len(operations) or opcode_and_length(operations[k])[0] == CIGAR_N:
            score = running_score(work.introns.context, exon_start[0], exon_start[1], operations[exon:k]).score
            is_outer = (exon == 0) != (k == len(operations))
            total += 0 if is_outer and _is_tail(work, exon_start[1], query) else score
            if total > best:
                best = total
                best_signals = signals
                row.score = total + lengths
                row.first_operation = first + start[0]
                row.operation_count = k - start[0]
                row.reference = start[1]
                row.query = start[2]
                row.reference_size = reference - row.reference
                row.query_size = query - row.query
            if k == len(operations):
                break
            length = opcode_and_length(operations[k])[1]
            cost = signal_cost(work.introns, reference, reference + length, is_minus)
            charge = length_cost(length)
            if is_known(work.introns.junctions, reference, reference + length):
                cost = charge = 0  # it has paid its way already
            total -= min(cost, UNSPLICED_JUMP) + charge
            lengths += charge
            signals += cost
            exon = k + 1
            exon_start = (reference + length, query)
            if total <= 0 and charge:
                total = lengths = signals = 0
                start = (exon, reference + length, query)
        reference, query = advanced(reference, query, operations[k])
    return best_signals


@helper
def _align_on_strand(
    work: TranscriptWorkspace, points: Array, bounds: Bounds, is_minus: bool, row: Record, out: Alignments
) -> int:
    """Return the cost of the splice signals."""
    context = work.introns.context
    operations = out.operations
    reference, query = points[0].reference, points[0].query
    room = Stretch(
        reference, query, -1, reference - bounds.reference_start, query - bounds.query_start, 0, is_minus, True
    )
    references, queries, count = _extend_end(work, room, operations, row.first_operation)
    row.reference = reference - references
    row.query = query - queries
    for point in points:
        link = Link(reference, query, point.reference - reference, point.query - query, 0)
        count = _fill_link(work, link, is_minus, operations, count)
        count = append_operation(operations, count, count, CIGAR_M, 1)
        reference, query = point.reference + 1, point.query + 1
    room = Stretch(reference, query, 1, bounds.reference_stop - reference, bounds.query_stop - query, 0, is_minus, True)
    count = _extend_end(work, room, operations, count)[2]
    row.operation_count = count - row.first_operation
    row.score = 0
    tidy_path(context, row, operations)
    return _trim_and_score(work, row, is_minus, out)


@inline
def _intron_count(out: Alignments, row: Record) -> int:
    count = 0
    for packed in operations_of(out, row):
        count += opcode_and_length(packed)[0] == CIGAR_N
    return count


@helper
def _likelier_strand(work: TranscriptWorkspace, points: Array) -> bool:
    """Whether, across the chain's jumps, the minus strand's signals lie nearer to where an intron could be."""
    votes = 0
    for p in range(1, len(points)):
        before = points[p - 1]
        after = points[p]
        if is_jump(before, after):
            length = after.reference - before.reference - (after.query - before.query)
            for start in range(before.reference, after.reference - length):
                votes += signal_cost(work.introns, start, start + length, True) <= GOOD_SIGNALS
                votes -= signal_cost(work.introns, start, start + length, False) <= GOOD_SIGNALS
    return votes > 0


@helper
def _tail_score(work: TranscriptWorkspace, out: Alignments, row: Record) -> int:
    """What a row earns in the simple repeats at its two ends, unless it has little else."""
    context = work.introns.context
    start = row.query
    stop = row.query + row.query_size
    while start < stop and symbol_at(context.query, start) & REPEAT:
        start += 1
    while start < stop and symbol_at(context.query, stop - 1) & REPEAT:
        stop -= 1
    if 2 * (stop - start) < row.query_size:
        return 0
    score = 0
    reference, query = row.reference, row.query
    for packed in operations_of(out, row):
        opcode, length = opcode_and_length(packed)
        if opcode == CIGAR_M:
            head = min(max(start - query, 0), length)
            tail = min(max(query + length - stop, 0), length)
            score += diagonal_score(context, reference, query, head)
            score += diagonal_score(context, reference + length - tail, query + length - tail, tail)
        elif opcode != CIGAR_N and not start <= query < stop:
            score -= gap_cost(context.scores.gaps, opcode, length)
        reference, query = advanced(reference, query, packed)
    return max(score, 0)


@helper
def align_transcript(work: TranscriptWorkspace, points: Array, bounds: Bounds, r: int, out: Alignments) -> int:
    """Try one strand of transcript, and the other unless the signals are good. Return the better row: r or r + 1.

    Its score is for comparing loci. Ordinary signals cost nothing there, and a poly-A tail earns nothing, or else a
    processed pseudogene would beat its gene.
    """
    is_minus = points[0].query < 0 if work.is_stranded else _likelier_strand(work, points)
    better = r
    refund = 0
    for attempt in range(2):
        row = out.rows[r + attempt]
        signals = _align_on_strand(work, points, bounds, is_minus, row, out)
        introns = _intron_count(out, row)
        row.transcript = (introns > 0) * (-1 if is_minus != (row.query < 0) else 1)
        if attempt == 0 or row.score > out.rows[r].score:
            better = r + attempt
            refund = min(signals, GOOD_SIGNALS * introns)
        if attempt == 0 and (work.is_stranded or (introns and signals <= GOOD_SIGNALS * introns)):
            break
        out.rows[r + 1].first_operation += (attempt == 0) * (row.first_operation + row.operation_count)
        is_minus = not is_minus
    out.rows[better].score += refund - _tail_score(work, out, out.rows[better])
    return better
