"""An alignment through given pairs of letters: the links between them are filled, and its two ends extended."""

from typing import Annotated, NamedTuple

from gidx.alignments.batch import CIGAR_D, CIGAR_M, AlignmentRow, append_operation, reverse
from gidx.alignments.context import ScoringContext, diagonal_score, running_score
from gidx.jit.arrays import Array, Ints, fields
from gidx.jit.kernel import inline, kernel
from gidx.scoring.scheme import Gaps
from gidx.search.extend.diagonals import Diagonals
from gidx.search.extend.fill import Link, fill_link, fits
from gidx.search.extend.gapless import extend_gapless
from gidx.search.extend.gapped import tidy_path
from gidx.search.extend.traceback import two_piece_cost
from gidx.search.extend.workspace import UNLIMITED, DpWorkspace, Drop, ExtensionStart
from gidx.search.extend.xdrop import extend
from gidx.search.tuning import LETTERS_PER_DIAGONAL, MATCHES_LEFT_TO_FILL, MAX_MARGIN, MIN_MARGIN, RETRY_MARGIN

# Pairs of letters, rising in both sequences. The link that ends at one gets `margin` more diagonals on each side, and
# `dip` is set to the most that its score falls, if that is at least the rule's `min_dip`. `score` is set to its score.
Points = Annotated[Array, fields("reference query margin dip score")]


NO_LIMITS = (-UNLIMITED, UNLIMITED)


class FillRule(NamedTuple):
    long_gaps: Gaps
    lowest: int  # the lowest score of a pair of letters
    drop: int  # of the two extensions
    min_dip: int
    nothing_known: Diagonals
    max_dip: int = UNLIMITED  # a link whose score falls further ends the alignment


@inline
def _matches(context: ScoringContext, reference: int, query: int, step: int, limit: int) -> int:
    """The run of matches from a pair of letters, less a few, since a gap may belong inside it."""
    return max(extend_gapless(context, reference, query, step, 0, limit)[1] - MATCHES_LEFT_TO_FILL, 0)


@kernel
def align_link(
    context: ScoringContext, dp: DpWorkspace, rule: FillRule, link: Link, operations: Ints, count: int
) -> tuple[int, int, int]:
    """Return the score, the dip and the new count. The link's own margin is extra."""
    gaps = context.scores.gaps
    highest = context.scores.highest
    paired = min(link.reference_size, link.query_size)
    if link.reference_size == link.query_size:
        score = diagonal_score(context, link.reference, link.query, paired)
        if paired * highest - score <= highest + sum(gaps):  # an insertion and a deletion could do no better
            return score, 0, append_operation(operations, count, count, CIGAR_M, paired)
    reference_stop = link.reference + link.reference_size
    query_stop = link.query + link.query_size
    head = _matches(context, link.reference, link.query, 1, paired)
    tail = _matches(context, reference_stop - 1, query_stop - 1, -1, paired - head)
    paired -= head + tail
    margin = link.margin + min(MIN_MARGIN + paired // LETTERS_PER_DIAGONAL, MAX_MARGIN)
    reference = link.reference + head
    query = link.query + head
    inner = Link(reference, query, reference_stop - tail - reference, query_stop - tail - query, margin)
    first = append_operation(operations, count, count, CIGAR_M, head)
    score, count = fill_link(context, dp, inner, rule.long_gaps, rule.lowest, operations, first)
    dip = 0
    if paired * highest - score >= rule.min_dip:
        dip = running_score(context, reference, query, operations[first:count]).worst_drop
    if dip >= rule.min_dip and margin < min(RETRY_MARGIN, paired // 2):  # two indels that cancel leave the band
        inner = Link(reference, query, inner.reference_size, inner.query_size, min(RETRY_MARGIN, paired // 2))
        score, count = fill_link(context, dp, inner, rule.long_gaps, rule.lowest, operations, first)
    score += diagonal_score(context, link.reference, link.query, head)
    score += diagonal_score(context, reference_stop - tail, query_stop - tail, tail)
    return score, dip if dip >= rule.min_dip else 0, append_operation(operations, count, count, CIGAR_M, tail)


@kernel
def align_through(
    context: ScoringContext,
    dp: DpWorkspace,
    rule: FillRule,
    points: Points,
    limits: tuple[int, int],
    row: AlignmentRow,
    operations: Ints,
) -> int:
    """Fill in a row, and its operations from its `first_operation`. Return how many of the points it goes through.

    That is all of them, unless a link dips too far or is too large for the workspace. The two extensions stop
    near the `limits`, which are strand positions.
    """
    drop = Drop(rule.drop, rule.drop, 0, 0)
    first = row.first_operation
    reference, query = points[0].reference, points[0].query
    leftward = ExtensionStart(reference - 1, query - 1, -1, drop, 0, query - limits[0])
    left, count = extend(context, dp, leftward, rule.nothing_known, operations, first)
    reverse(operations, first, count)
    row.reference = reference - left.reference_size
    row.query = query - left.query_size
    score = left.score
    done = 0
    for point in points:
        link = Link(reference, query, point.reference - reference, point.query - query, point.margin)
        if not fits(dp, Link(reference, query, link.reference_size, link.query_size, link.margin + MAX_MARGIN)):
            break
        surplus = abs(link.reference_size - link.query_size)
        if surplus and two_piece_cost(context.scores.gaps, rule.long_gaps, CIGAR_D, surplus) > rule.max_dip:
            break
        link_score, point.dip, longer = align_link(context, dp, rule, link, operations, count)
        if point.dip > rule.max_dip:
            break
        count = longer
        point.score = link_score
        # The point itself is a pair, so that no gap ends the alignment or meets the next link's.
        score += link_score + diagonal_score(context, point.reference, point.query, 1)
        count = append_operation(operations, count, count, CIGAR_M, 1)
        reference, query = point.reference + 1, point.query + 1
        done += 1
    limit = limits[1]
    if done < len(points) and rule.max_dip != UNLIMITED:
        limit -= points[len(points) - 1].query - points[done].query  # so it runs as far past the next point
    rightward = ExtensionStart(reference, query, 1, drop, 0, limit - query)
    right, count = extend(context, dp, rightward, rule.nothing_known, operations, count)
    row.reference_size = reference + right.reference_size - row.reference
    row.query_size = query + right.query_size - row.query
    row.score = score + right.score
    row.mismap = -1.0
    row.operation_count = count - first
    tidy_path(context, row, operations)
    return done
