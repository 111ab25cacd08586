"""Following annotated introns where the recurrence cannot: around tiny exons, and across tiny introns.

The exons are copied end to end, the read is aligned to that copy, and the introns are then put into its operations.
"""

from typing import NamedTuple

from gidx.alignments.batch import CIGAR_I, CIGAR_N, append_operation, opcode_and_length
from gidx.alignments.context import BUFFER_LETTERS, ScoringContext, load_reference
from gidx.jit.arrays import Array, Ints
from gidx.jit.kernel import helper
from gidx.reads.spliced.introns import IntronWorkspace, Stretch, first_from, length_cost
from gidx.reads.tuning import FLANK_ROWS, KNOWN_END, KNOWN_STEP, MAX_KNOWN_PATHS, MAX_SPLICED_QUERY, MIN_INTRON
from gidx.search.extend.anchored import FillRule, align_link
from gidx.search.extend.fill import Link
from gidx.search.extend.workspace import UNLIMITED, DpWorkspace, Drop, ExtensionStart
from gidx.search.extend.xdrop import extend
from gidx.sequences.alphabet import END

MAX_PATH = 4  # introns
COPY_MARGIN = 64  # ENDs on each side of the copy
COPY_SIZE = 2 * (MAX_SPLICED_QUERY + COPY_MARGIN + FLANK_ROWS)


class KnownPaths(NamedTuple):
    introns: IntronWorkspace
    dp: DpWorkspace
    rule: FillRule
    copy: ScoringContext  # whose reference holds the exons in hand
    path: Ints  # numbers of junctions
    cuts: Ints  # for each intron of the path, the letters of the copy before it, and its length
    operations: Ints  # along the copy


@helper
def _copy_exon(work: KnownPaths, start: int, stop: int, size: int) -> int:
    """Append to the copy, and return its new size."""
    context = work.introns.context
    letters = work.copy.reference.letters
    for first in range(start, stop, BUFFER_LETTERS):
        for i in range(load_reference(context, first, stop - first)):
            letters[COPY_MARGIN + size] = context.buffer[i]
            size += 1
    letters[COPY_MARGIN + size] = END
    return size


@helper
def _with_introns(along_copy: Array, cuts: Array, operations: Array, count: int) -> int:
    first = count
    done = cut = 0
    for packed in along_copy:
        opcode, length = opcode_and_length(packed)
        while length:
            if opcode != CIGAR_I and cut < len(cuts) and done == cuts[cut]:
                count = append_operation(operations, first, count, CIGAR_N, cuts[cut + 1])
                cut += 2
            size = length if opcode == CIGAR_I or cut == len(cuts) else min(length, cuts[cut] - done)
            count = append_operation(operations, first, count, opcode, size)
            done += 0 if opcode == CIGAR_I else size
            length -= size
    return count


@helper
def _align_path(work: KnownPaths, link: Link, introns: int) -> tuple[int, int]:
    """Return the score, less the introns' costs, and the number of operations along the copy."""
    junctions = work.introns.junctions
    position = link.reference
    size = 0
    for k in range(introns):
        size = _copy_exon(work, position, junctions.starts[work.path[k]], size)
        position = junctions.partners[work.path[k]]
        work.cuts[2 * k] = size
        work.cuts[2 * k + 1] = position - junctions.starts[work.path[k]]
    size = _copy_exon(work, position, link.reference + link.reference_size, size)
    along_copy = Link(COPY_MARGIN, link.query, size, link.query_size, 0)
    score, _, count = align_link(work.copy, work.dp, work.rule, along_copy, work.operations, 0)
    return score - length_cost(link.reference_size - size) - 2 * KNOWN_END - KNOWN_STEP * (introns - 1), count


@helper
def follow_known(work: KnownPaths, link: Link, best: int, operations: Array, first: int, count: int) -> int:
    """Replace a link's operations, from `first`, if a path of annotated introns scores more than `best`."""
    junctions = work.introns.junctions
    stop = link.reference + link.reference_size
    slack = link.query_size // 4 + FLANK_ROWS // 4
    depth = tried = 0
    work.path[0] = first_from(junctions.starts, link.reference)
    while depth >= 0 and tried < MAX_KNOWN_PATHS:
        j = work.path[depth]
        skipped = 0
        for k in work.path[:depth]:
            skipped += junctions.partners[k] - junctions.starts[k]
        if j == len(junctions.starts) or junctions.starts[j] - link.reference - skipped > link.query_size + slack:
            depth -= 1
            if depth >= 0:
                work.path[depth] += 1
            continue
        length = junctions.partners[j] - junctions.starts[j]
        is_inside = junctions.partners[j] < stop
        fits = abs(link.reference_size - skipped - length - link.query_size) <= slack
        if is_inside and fits and (depth > 0 or length < MIN_INTRON):
            tried += 1
            score, size = _align_path(work, link, depth + 1)
            if score > best:
                best = score
                count = _with_introns(work.operations[:size], work.cuts[: 2 * depth + 2], operations, first)
        if is_inside and depth + 1 < MAX_PATH:
            depth += 1
            work.path[depth] = first_from(junctions.starts, junctions.partners[j] + 1)
        else:
            work.path[depth] += 1
    return count


@helper
def extend_by_known(
    work: KnownPaths, start: Stretch, plain: tuple[int, int], operations: Array, first: int
) -> tuple[int, int, int]:
    """Look for an annotated last exon, however short or far, near the end of a plain extension of a score and size.

    Return the letters used of the reference and of the query, and the new count; or -1 for that. The operations run
    outward.
    """
    junctions = work.introns.junctions
    best, reached = plain
    step = start.step
    near = junctions.starts if step > 0 else junctions.stops
    far = junctions.partners if step > 0 else junctions.stop_partners
    middle = start.reference + step * reached
    drop = Drop(work.rule.drop, work.rule.drop, 0, 0)
    size = min(start.query_size + FLANK_ROWS, MAX_SPLICED_QUERY)
    found = (0, 0, -1)
    for j in range(first_from(near, middle - FLANK_ROWS), first_from(near, middle + FLANK_ROWS)):
        before = (near[j] - start.reference) * step
        if not 0 <= before < size:
            continue
        if step > 0:
            _copy_exon(work, far[j], far[j] + size - before, _copy_exon(work, start.reference, near[j], 0))
        else:
            _copy_exon(work, near[j], start.reference, _copy_exon(work, far[j] - size + before, far[j], 0))
        outset = ExtensionStart(
            COPY_MARGIN + (size - 1) * (step < 0), start.query - (step < 0), step, drop, 0, UNLIMITED
        )
        extension, count = extend(work.copy, work.dp, outset, work.rule.nothing_known, work.operations, 0)
        if extension.reference_size > before and extension.score - KNOWN_STEP > best:
            best = extension.score - KNOWN_STEP
            work.cuts[0] = before
            work.cuts[1] = abs(far[j] - near[j])
            count = _with_introns(work.operations[:count], work.cuts[:2], operations, first)
            found = (extension.reference_size + work.cuts[1], extension.query_size, count)
    return found
